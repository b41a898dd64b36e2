"""Spaces with finitely many points."""

import jax
import jax.numpy as jnp
import numpy as np

from jaxmoo.core.checks import default_float, whole
from jaxmoo.core.module import field
from jaxmoo.core.spaces.base import Space, row_sums
from jaxmoo.core.spaces.bounds import Bounded, Shape, as_shape, integer_bounds
from jaxmoo.core.types import AnyArray, ArrayLike, Column, Key, Scores
from jaxmoo.kernels.bits import coins, shuffled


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


class Integer(Bounded):
    """Integers from `lower` to `upper`, both included. The bounds broadcast to `shape`.

    Near values are taken to be alike. For unordered options use `Choice`.
    """

    _discrete = True

    def __init__(self, lower: ArrayLike, upper: ArrayLike, shape: Shape | None = None) -> None:
        super().__init__(integer_bounds(lower, upper, shape))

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
        return (x - self.lower[None]).astype(float) / jnp.maximum(self.upper - self.lower, 1).astype(float)[None]


class _Sized(Space):
    n: int = field(static=True)
    _discrete = True

    def __init__(self, n: int) -> None:
        super().__init__(n=whole("n", n, 1))


class Binary(_Sized):
    """A string of `n` bits, as a boolean array."""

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


class Choice(_Sized):
    """An index below `n` for one of `n` unordered options, or an array of such indices."""

    shape: tuple[int, ...] = field(static=True)

    def __init__(self, n: int, shape: Shape = ()) -> None:
        Space.__init__(self, n=whole("n", n, 1, 2**20), shape=as_shape(shape))

    def _example(self) -> jax.ShapeDtypeStruct:
        return jax.ShapeDtypeStruct(self.shape, jnp.int32)

    def _sample(self, key: Key, n: int) -> Column:
        return jax.random.randint(key, (n, *self.shape), 0, self.n, jnp.int32)

    def _fault(self, x: np.ndarray) -> tuple[np.ndarray, str]:
        return _outside(x, 0, self.n - 1), f"whole numbers from 0 to {self.n - 1}"

    def _nearest(self, x: Column) -> tuple[Column, Scores]:
        inside, gaps = _nearest_index(x, self.n)
        return inside.astype(jnp.int32), gaps

    def _coordinates(self, x: Column) -> Column:
        return jax.nn.one_hot(x, self.n) * 0.5**0.5


class Permutation(_Sized):
    """An ordering of 0, 1, ..., n - 1."""

    def _example(self) -> jax.ShapeDtypeStruct:
        return jax.ShapeDtypeStruct((self.n,), jnp.int32)

    def _sample(self, key: Key, n: int) -> Column:
        return jax.vmap(lambda key: shuffled(key, self.n))(jax.random.split(key, n))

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
