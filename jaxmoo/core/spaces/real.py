"""Boxes of real numbers, searched directly or through a binary code."""

from typing import Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxmoo._typing import PyTree
from jaxmoo.core.checks import check_int, default_float, first, flag, is_traced
from jaxmoo.core.module import field
from jaxmoo.core.precision import X64
from jaxmoo.core.spaces.base import Space, row_sums
from jaxmoo.core.spaces.bounds import Bounded, Bounds, Shape, real_bounds
from jaxmoo.core.spaces.discrete import Binary, places_on
from jaxmoo.core.spaces.grid import Stepped, grid
from jaxmoo.core.spaces.linear import LinearLimits
from jaxmoo.core.spaces.polytope import Linear, Polytope, parsed
from jaxmoo.core.spaces.weights import boxes, rounded
from jaxmoo.core.types import ArrayLike, Column, Key, Scores
from jaxmoo.kernels.bits import uniform, words


class _Box(Bounded):
    def _example(self) -> jax.ShapeDtypeStruct:
        return jax.ShapeDtypeStruct(self.lower.shape, default_float())

    def _fault(self, x: np.ndarray) -> tuple[np.ndarray, str]:
        # A bound that went through float32 still counts as the bound.
        with np.errstate(over="ignore"):
            x, lower, upper = (np.asarray(each).astype(self.lower.dtype) for each in (x, self.lower, self.upper))
            narrowed = (x == lower.astype(np.float32)) | (x == upper.astype(np.float32))
        return ~((lower <= x) & (x <= upper) | narrowed), "within the bounds"

    def _nearest(self, x: Column) -> tuple[Column, Scores]:
        lower, upper, x = self.lower[None], self.upper[None], x.astype(self.lower.dtype)
        inside = jnp.where(jnp.isnan(x), lower, jnp.clip(x, lower, upper))
        half, size = 0.5 * upper - 0.5 * lower, jnp.maximum(-lower, upper)
        gap = jnp.abs(0.5 * x - 0.5 * inside)
        rounding = jnp.maximum(1e-6 * half, 2 * jnp.finfo(x.dtype).eps * size)
        rounding = jnp.where(getattr(self, "log", False), 1e-6 * inside, rounding)
        share = jnp.nan_to_num(gap / jnp.where(half > 0, half, jnp.maximum(size, 1)), nan=1)
        return inside, row_sums(jnp.where(gap <= rounding, 0, jnp.clip(share, 1e-9, 1e9)))

    def _coordinates(self, x: Column) -> Column:
        lower, upper = 0.5 * self.lower[None], 0.5 * self.upper[None]
        return (0.5 * x - lower) / jnp.where(upper > lower, upper - lower, 1)

    def _between(self, fraction: Column, from_upper: Column) -> Column:
        """Points at a fraction of the range, at most a half, from either bound. No range overflows."""
        lower, upper = self.lower[None], self.upper[None]
        step = fraction * upper - fraction * lower
        return jnp.clip(jnp.where(from_upper, upper - step, lower + step), lower, upper)


class Real(_Box, Stepped):
    """Real variables between a lower and an upper bound, both included.

    Args:
        lower: The lower bound, as one number or as an array with a bound for each variable.
        upper: The upper bound, in the same form.
        shape: The shape of the array of variables, to which the bounds broadcast. An integer gives a vector of that
            length. With None, it is the shape of the bounds.
        log: If true, the search is uniform in the logarithm, so every power of ten gets the same attention. The bounds
            must then be positive.
        step: If given, the only values are `lower`, `lower + step` and so on, as far as `upper`. It broadcasts like the
            bounds, and cannot be combined with `log`.
        linear: Linear rules `lb <= A @ x <= ub` that every design keeps, as a `scipy.optimize.LinearConstraint`,
            anything else with `A`, `lb` and `ub`, or a list of those. `A` has a column for each variable, and equal
            ends make an equality. Rules that nothing can meet are refused. It does not go with `log` or `step`.

    Attributes:
        lower, upper: The bounds, as arrays of the space's shape.
        log: Whether the scale is logarithmic.

    >>> Real(0, 1, shape=3).upper.tolist()
    [1.0, 1.0, 1.0]
    """

    log: bool = field(static=True)

    def __init__(
        self,
        lower: ArrayLike,
        upper: ArrayLike,
        shape: Shape | None = None,
        *,
        log: bool = False,
        step: ArrayLike | None = None,
        linear: Linear | None = None,
    ) -> None:
        if linear is not None:
            if step is not None or flag("log", log) or is_traced((lower, upper)):
                raise ValueError("linear does not go together with step, log=True or traced bounds")
            least, most = bounds = real_bounds(lower, upper, shape)
            polytope = Polytope(*parsed(linear, least.size), np.ravel(least), np.ravel(most))
            super().__init__(bounds, log=False, _rule=LinearLimits(polytope, False, None) if len(polytope.A) else None)
            return
        if step is not None:
            if flag("log", log):
                raise ValueError("step and log=True do not go together; list the values with Ordered instead")
            steps = grid(lower, upper, step, shape, whole=False)
            with np.errstate(over="ignore"):  # a run in 32 bits refuses such bounds
                super().__init__(steps.bounds, log=False, _grid=steps)
            return
        super().__init__(real_bounds(lower, upper, shape), log=flag("log", log))
        low = self.lower
        if log and not is_traced(low) and (small := np.less(low, np.finfo(low.dtype).tiny)).any():
            index, at = first(small)
            given = self._declared_bounds()[0][index]
            cure = f"; rescale the variable, or {X64}" if given > 0 and low.dtype == np.float32 else ""
            raise ValueError(f"lower{at} must be positive in {low.dtype} when log=True, got {given!s}{cure}")

    @staticmethod
    def around(params: PyTree[ArrayLike], radius: PyTree[ArrayLike]) -> PyTree["Real"]:
        """Return a space shaped like a network's weights, in which each weight may move from its given value.

        Your function and the results get each array in its own dtype, while the search works in the run's precision.

        Args:
            params: The weights, as a pytree of float arrays.
            radius: How far each weight may move in either direction. It is one number, or a pytree like `params` or
                like its upper levels, whose leaves broadcast. A radius of 0 fixes a weight.

        >>> Real.around({"w": np.ones(2, np.float16)}, 0.5)["w"].lower.tolist()
        [0.5, 0.5]
        """
        return boxes(params, radius, Weights)

    @property
    def _coded(self) -> bool:
        return self.log or self._grid is not None

    def _genome(self) -> Space:
        if self._grid is not None:
            return places_on(self._grid)
        return self._replace(lower=jnp.log(self.lower), upper=jnp.log(self.upper), log=False) if self.log else self

    def _decode(self, genes: Column) -> Column:
        return jnp.clip(jnp.exp(genes), self.lower[None], self.upper[None]) if self.log else super()._decode(genes)

    def _encode(self, x: Column) -> Column:
        return jnp.log(jnp.clip(x, self.lower[None], self.upper[None])) if self.log else super()._encode(x)

    def _coordinates(self, x: Column) -> Column:
        return self._genome()._coordinates(self._encode(x)) if self._coded else super()._coordinates(x)

    def _sample(self, key: Key, n: int) -> Column:
        u = uniform(words(key, (n, *self.lower.shape)), self.lower.dtype)
        return self._between(jnp.minimum(u, 1 - u), u > 0.5)


class Weights(Real):
    """A leaf of `Real.around`. Its bounds and genes have the run's precision, and its values at most `dtype`'s."""

    dtype: str = field(static=True)

    def __init__(self, bounds: Bounds, dtype: str) -> None:
        Bounded.__init__(self, bounds, log=False, dtype=dtype)

    @property
    def _coded(self) -> bool:
        return self._example().dtype != default_float()

    def _example(self) -> jax.ShapeDtypeStruct:
        return jax.ShapeDtypeStruct(self.lower.shape, jax.dtypes.canonicalize_dtype(jnp.dtype(self.dtype)))

    def _genome(self) -> Self:
        return self._replace(dtype="float64")

    def _decode(self, genes: Column) -> Column:
        dtype = self._example().dtype
        return rounded(genes, dtype).astype(dtype) if self._coded else genes

    def _encode(self, x: Column) -> Column:
        return x.astype(default_float())

    def _fault(self, x: np.ndarray) -> tuple[np.ndarray, str]:
        with np.errstate(over="ignore"):
            return super()._fault(x.astype(jnp.dtype(self.dtype)))

    def _nearest(self, x: Column) -> tuple[Column, Scores]:
        inside, gaps = super()._nearest(self._decode(self._encode(x)))
        return inside.astype(self._example().dtype), gaps

    def _in_precision(self, label: str) -> Self:
        return Real._in_precision(self._genome(), label)._replace(dtype=self.dtype)


class BinaryCoded(_Box):
    """Real variables that are searched as one string of bits, as in classic genetic algorithms.

    Your function and the results see the decoded real values. A variable's bits are all zeros at `lower`, and all ones
    at `upper`.

    Args:
        lower, upper, shape: The bounds and the shape of the variables, as for `Real`.
        bits: The number of bits for each variable, at most 32.

    Attributes:
        lower, upper: The bounds, as arrays of the space's shape.
        bits: The number of bits for each variable.
    """

    bits: int = field(static=True)
    _coded = True

    def __init__(self, lower: ArrayLike, upper: ArrayLike, bits: int = 30, *, shape: Shape | None = None) -> None:
        super().__init__(real_bounds(lower, upper, shape), bits=check_int("bits", bits, 1, 32))

    def _genome(self) -> Space:
        return Binary(self.lower.size * self.bits)

    def _place_values(self) -> np.ndarray:
        values = 2 ** np.arange(self.bits, dtype=np.uint32)[::-1]
        return values.reshape((1,) * (self.lower.ndim + 1) + (self.bits,))

    def _decode(self, genes: Column) -> Column:
        digits = genes.reshape(len(genes), *self.lower.shape, self.bits)
        high = digits[..., :1]
        # Counting from the nearer bound hits both exactly, and keeps float32's precision there.
        steps = jnp.where(digits ^ high, self._place_values(), 0).sum(-1, dtype=jnp.uint32)
        return self._between(steps.astype(self.lower.dtype) / float(2**self.bits - 1), high[..., 0])

    def _encode(self, x: Column) -> Column:
        lower, upper, x = 0.5 * self.lower[None], 0.5 * self.upper[None], 0.5 * x
        fraction = jnp.minimum(x - lower, upper - x) / jnp.where(upper > lower, upper - lower, 1)
        steps = jnp.round(jnp.maximum(fraction, 0) * float(2**self.bits - 1)).astype(jnp.uint32)
        steps = jnp.minimum(steps, 2 ** (self.bits - 1) - 1)
        digits = ((steps[..., None] & self._place_values()) != 0) ^ (x - lower > upper - x)[..., None]
        return digits.reshape(len(x), -1)
