"""Spaces with finitely many points."""

from collections.abc import Iterable
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxmoo.core.checks import check_int, default_float, first, flag, is_traced
from jaxmoo.core.module import field, option
from jaxmoo.core.spaces.base import Space, row_sums
from jaxmoo.core.spaces.bounds import Shape, as_shape, integer_bounds
from jaxmoo.core.spaces.grid import Grid, Stepped, grid
from jaxmoo.core.spaces.levels import ListedLevels
from jaxmoo.core.spaces.options import MOST, Options
from jaxmoo.core.spaces.restriction import Ones
from jaxmoo.core.types import AnyArray, ArrayLike, Column, Key, Scores
from jaxmoo.kernels.bits import coins, shuffled

_LOG_PLACES = 2**22  # the genes of a logarithmic integer, which float32 holds exactly


def _outside(x: np.ndarray, lower: ArrayLike, upper: ArrayLike) -> np.ndarray:
    return ~((np.asarray(lower) <= x) & (x <= np.asarray(upper)) & (x == np.floor(x)))


def _nearest_whole(x: Column, lower: AnyArray, upper: AnyArray) -> tuple[Column, Scores]:
    real, is_real = default_float(), jnp.issubdtype(x.dtype, jnp.floating)
    inside = jnp.clip((jnp.round(jnp.nan_to_num(x)) if is_real else x).astype(lower.dtype), lower, upper)
    moved = inside.astype(x.dtype) != x if is_real else inside != x.astype(lower.dtype)
    gap = jnp.nan_to_num(jnp.abs(x.astype(real) - inside.astype(real)), nan=1)
    share = jnp.maximum(gap / jnp.maximum(upper - lower, 1).astype(real), 1e-9)
    return inside, row_sums(jnp.where(moved, share, 0))


def _nearest_index(x: Column, n: int) -> tuple[Column, Scores]:
    zero = np.zeros((1,) * x.ndim, jax.dtypes.canonicalize_dtype(np.int64))
    return _nearest_whole(x, zero, zero + n - 1)


class Integer(Stepped):
    """Integer variables between a lower and an upper bound, both included.

    The search assumes that nearby values behave alike. For options that have no order, use `Choice`.

    Args:
        lower, upper, shape: The bounds and the shape of the variables, as for `Real`.
        step: If given, the only values are `lower`, `lower + step` and so on, as far as `upper`. It broadcasts like the
            bounds.
        log: If true, the search is uniform in the logarithm, as suits a width from 8 to 1,024. `lower` must then be at
            least 1. Above 200,000, it may step over some integers.

    Attributes:
        lower, upper: The bounds, as arrays of the space's shape.
    """

    _log: bool = option(default=False, static=True, init=False)
    _discrete = True

    def __init__(
        self,
        lower: ArrayLike,
        upper: ArrayLike,
        shape: Shape | None = None,
        *,
        step: ArrayLike | None = None,
        log: bool = False,
    ) -> None:
        if flag("log", log) and step is not None:
            raise ValueError("step and log=True do not go together; list the values with Ordered instead")
        if step is None:
            super().__init__(integer_bounds(lower, upper, shape), _log=bool(log))
        else:
            steps = grid(lower, upper, step, shape, whole=True)
            super().__init__(steps.bounds, _grid=steps)
        if log and not is_traced(self.lower) and (small := np.less(self.lower, 1)).any():
            index, at = first(small)
            raise ValueError(f"lower{at} must be at least 1 when log=True, got {self.lower[index]}")

    @property
    def log(self) -> bool:
        """Whether the scale is logarithmic."""
        return self._log

    @property
    def _coded(self) -> bool:
        return self._log or self._grid is not None

    def _genome(self) -> Space:
        if self._log:
            return Integer(0, _LOG_PLACES, self.lower.shape)
        return self if self._grid is None else places_on(self._grid)

    def _logs(self) -> tuple[Column, Column]:
        """Where the scale starts, and its length. Half a unit past each bound gives the ends their full share."""
        lower, upper = (jnp.asarray(end, float)[None] for end in (self.lower, self.upper))
        return lower - 0.5, jnp.log1p((upper - lower + 1) / (lower - 0.5))

    def _decode(self, genes: Column) -> Column:
        if not self._log:
            return super()._decode(genes)
        start, length = self._logs()
        above = jnp.floor(start * jnp.expm1(genes.astype(float) / _LOG_PLACES * length)).astype(self.lower.dtype)
        return jnp.clip(above, 0, (self.upper - self.lower)[None]) + self.lower[None]

    def _encode(self, x: Column) -> Column:
        if not self._log:
            return super()._encode(x)
        start, length = self._logs()
        share = jnp.log1p(((x - self.lower[None]).astype(float) + 0.5) / start) / length
        return jnp.round(jnp.clip(share, 0, 1) * _LOG_PLACES).astype(self.lower.dtype)

    def _text(self) -> str:
        return f"{super()._text()[:-1]}, log=True)" if self._log else super()._text()

    def _example(self) -> jax.ShapeDtypeStruct:
        return jax.ShapeDtypeStruct(self.lower.shape, jax.dtypes.canonicalize_dtype(np.int64))

    def _sample(self, key: Key, n: int) -> Column:
        values = (self.upper - self.lower + 1)[None]
        return jnp.add(self.lower[None], jax.random.randint(key, (n, *self.lower.shape), 0, values, self.lower.dtype))

    def _fault(self, x: np.ndarray) -> tuple[np.ndarray, str]:
        return _outside(x, self.lower, self.upper), "whole numbers within the bounds"

    def _nearest(self, x: Column) -> tuple[Column, Scores]:
        return _nearest_whole(x, self.lower[None], self.upper[None])

    def _coordinates(self, x: Column) -> Column:
        if self._coded:
            return super()._coordinates(x)
        return (x - self.lower[None]).astype(float) / jnp.maximum(self.upper - self.lower, 1).astype(float)[None]


def places_on(grid: Grid) -> Integer:
    return Integer(0, grid.top, grid.shape)


class _Sized(Space):
    n: int = field(static=True)
    _discrete = True

    def __init__(self, n: int) -> None:
        super().__init__(n=check_int("n", n, 1))


class Binary(_Sized):
    """A string of bits, which your function gets as an array of booleans.

    Args:
        n: The number of bits.
        ones: If given, how many bits are set, as a number or as a pair of the least and the most. Use it to choose a
            subset. The default operators then swap, add and drop members.

    Attributes:
        n: The number of bits.
    """

    def __init__(self, n: int, *, ones: int | tuple[int, int] | None = None) -> None:
        super().__init__(n)
        if ones is not None:
            ends = [*ones] if np.iterable(ones) else [ones, ones]
            if len(ends) != 2:
                raise ValueError(f"ones must be a number, or a pair of the least and the most, got {ones!r}")
            least = check_int("ones", ends[0], 0, self.n)
            vars(self)["_rule"] = Ones(self.n, least, check_int("the most of ones", ends[1], max(least, 1), self.n))

    def _example(self) -> jax.ShapeDtypeStruct:
        return jax.ShapeDtypeStruct((self.n,), jnp.bool_)

    def _sample(self, key: Key, n: int) -> Column:
        return coins(key, (n, self.n))

    def _fault(self, x: np.ndarray) -> tuple[np.ndarray, str]:
        return _outside(x, 0, 1), "zeros and ones"

    def _nearest(self, x: Column) -> tuple[Column, Scores]:
        inside, gaps = _nearest_index(x, 2)
        return inside.astype(bool), gaps

    def _coordinates(self, x: Column) -> Column:
        return x.astype(float)


class Listed(_Sized):
    """One of `n` options. Its values are the options if all of them are numbers, and otherwise their indices."""

    shape: tuple[int, ...] = field(static=True)
    _options: Options | None = option(default=None, static=True, init=False)
    _index_type: ClassVar[type] = np.int64

    @property
    def options(self) -> tuple[object, ...]:
        """The options as a tuple, in the order that their indices follow."""
        return tuple(range(self.n)) if self._options is None else self._options.values

    @property
    def _levels(self) -> ListedLevels | None:
        return None if self._options is None else self._options.table

    def _example(self) -> jax.ShapeDtypeStruct:
        dtype = self._index_type if self._levels is None else self._levels.dtype
        return jax.ShapeDtypeStruct(self.shape, jax.dtypes.canonicalize_dtype(dtype))

    def _fault(self, x: np.ndarray) -> tuple[np.ndarray, str]:
        wanted = f"whole numbers from 0 to {self.n - 1}"
        if self._options is not None:
            wanted = f"one of {self._options.listing}, or its index"
        return _outside(x, 0, self.n - 1), wanted

    def _nearest(self, x: Column) -> tuple[Column, Scores]:
        inside, gaps = _nearest_index(x, self.n)
        return inside.astype(self._example().dtype), gaps

    def _text(self) -> str:
        if self._options is None:
            return super()._text()
        return f"{type(self).__name__}({self._options.listing}, shape={self.shape})"


class Choice(Listed):
    """One of several options that have no order, such as materials.

    If all the options are numbers, a traced function gets the chosen number. Otherwise it gets the option's index. The
    function of a `HostProblem`, `Result.front` and tables always have the option itself.

    Args:
        n: A list of the options. An integer stands for the options 0 to `n - 1`.
        shape: The shape of an array of such choices. The default is a single choice.

    Attributes:
        n: The number of options.
        shape: The shape, as a tuple.

    >>> Choice(["steel", "aluminium"]).n
    2
    """

    _index_type = np.int32

    def __init__(self, n: int | Iterable[object], shape: Shape = ()) -> None:
        if np.iterable(n):
            options = Options(n)
            Space.__init__(self, n=len(options.values), shape=as_shape(shape), _options=options)
        else:
            Space.__init__(self, n=check_int("n", n, 1, MOST), shape=as_shape(shape))

    def _genome(self) -> Space:
        return self if self._options is None else Choice(self.n, self.shape)

    def _sample(self, key: Key, n: int) -> Column:
        return jax.random.randint(key, (n, *self.shape), 0, self.n, jnp.int32)

    def _coordinates(self, x: Column) -> Column:
        return jax.nn.one_hot(self._encode(x), self.n) * 0.5**0.5


class Ordered(Listed):
    """One of several options whose neighbours in the list are alike, such as the sizes in a catalogue.

    If all the options are numbers, a traced function gets the chosen number. Otherwise it gets the option's index.

    Args:
        options: A list of the options, in their order.
        shape: The shape of an array of such choices. The default is a single choice.

    Attributes:
        n: The number of options.
        shape: The shape, as a tuple.

    >>> Ordered([1, 1.5, 4]).options
    (1.0, 1.5, 4.0)
    """

    def __init__(self, options: Iterable[object], shape: Shape = ()) -> None:
        listed = Options(options)
        Space.__init__(self, n=len(listed.values), shape=as_shape(shape), _options=listed)

    def _genome(self) -> Space:
        return Integer(0, self.n - 1, self.shape)


class Permutation(_Sized):
    """An ordering of the integers from 0 to `n - 1`, such as a tour or a schedule.

    Args:
        n: The number of elements.

    Attributes:
        n: The number of elements.
    """

    def _example(self) -> jax.ShapeDtypeStruct:
        return jax.ShapeDtypeStruct((self.n,), jnp.int32)

    def _sample(self, key: Key, n: int) -> Column:
        return jax.vmap(lambda key: shuffled(key, self.n))(jax.random.split(key, n))

    def _first(self) -> AnyArray:
        return np.arange(self.n, dtype=np.int32)

    def _fault(self, x: np.ndarray) -> tuple[np.ndarray, str]:
        return np.sort(x) != np.arange(self.n), f"a permutation of 0 to {self.n - 1}"

    def _nearest(self, x: Column) -> tuple[Column, Scores]:
        inside, gaps = _nearest_index(x, self.n)
        inside = inside.astype(jnp.int32)
        missing = jnp.ones(x.shape, bool).at[jnp.arange(len(x))[:, None], inside].set(False)
        ranks = jax.lax.cond(missing.any(), lambda: x.argsort().argsort().astype(jnp.int32), lambda: inside)
        return ranks, gaps + missing.astype(gaps.dtype).mean(1)

    def _coordinates(self, x: Column) -> Column:
        return jnp.argsort(x).astype(float) / max(self.n - 1, 1)  # where each element stands
