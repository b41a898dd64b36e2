"""Keys and random draws, by what they mean. `kernels.bits` makes them fast."""

from typing import cast

import jax
import jax.numpy as jnp
import numpy as np

from jaxmoo._typing import Array, Bool, Float, Int
from jaxmoo.core.checks import default_float
from jaxmoo.core.types import Key, KeyLike, Number
from jaxmoo.kernels import bits
from jaxmoo.kernels.bits import THREEFRY, coins, shuffled, split

__all__ = ["THREEFRY", "as_key", "bernoulli", "coins", "integers", "is_key", "shuffled", "split", "uniform"]


def is_key(leaf: object) -> bool:
    return isinstance(leaf, jax.Array) and jnp.issubdtype(leaf.dtype, jax.dtypes.prng_key)


def as_key(key: KeyLike) -> Key:
    """One Threefry key, from an integer or a JAX key of any style or generator."""
    key = cast(Array, key if isinstance(key, Array) else np.asarray(key))
    if not is_key(key):
        if key.shape == (2,) and key.dtype == np.uint32:
            return jax.random.wrap_key_data(key, impl=THREEFRY)
        if key.shape == () and jnp.issubdtype(key.dtype, jnp.integer):
            return jax.random.key(key, impl=THREEFRY)
    elif key.shape == ():
        if jax.random.key_impl(key) == THREEFRY:
            return key
        return jax.random.wrap_key_data(jax.random.bits(key, (2,), jnp.uint32), impl=THREEFRY)
    raise ValueError(f"key must be one JAX key or an integer, got {key.dtype}{list(key.shape)}")


def integers(key: Key, shape: tuple[int, ...], n: int) -> Int[Array, "..."]:
    """From 0 to n - 1."""
    return bits.below(bits.words(key, shape), n)


def uniform(key: Key, shape: tuple[int, ...]) -> Float[Array, "..."]:
    """Strictly between 0 and 1."""
    return bits.uniform(bits.words(key, shape), default_float())


def bernoulli(key: Key, shape: tuple[int, ...], probability: Number) -> Bool[Array, "..."]:
    return bits.chance(bits.words(key, shape), probability)
