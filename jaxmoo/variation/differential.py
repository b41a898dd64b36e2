"""Differential evolution's trial vectors."""

import jax.numpy as jnp
from jaxtyping import Array, Int

from jaxmoo.core import Real
from jaxmoo.core.types import Column, Key, Number
from jaxmoo.kernels.bits import below, chance, uniform, words
from jaxmoo.kernels.platform import gather
from jaxmoo.kernels.sorting import indices


def rand_1_bin(key: Key, box: Real, genes: Column, donors: Int[Array, "3 n"], scale: Number, rate: Number) -> Column:
    """DE/rand/1/bin. A value past a bound lands at random between the base and that bound."""
    target = genes.reshape(len(genes), -1)
    lower, upper = box.lower.reshape(1, -1), box.upper.reshape(1, -1)
    base, plus, minus = (gather(target, row) for row in donors)
    mutant, (crossing, landing) = base + scale * (plus - minus), words(key, (2, *target.shape))
    bound, u = jnp.clip(mutant, lower, upper), uniform(landing, target.dtype)
    mutant = jnp.where(
        mutant == bound, mutant, jnp.clip(u * base + (1 - u) * jnp.where(mutant > base, upper, lower), lower, upper)
    )
    forced = indices(target.shape[1])[None] == below(words(key, (len(target), 1), stream=1), target.shape[1])
    return jnp.where(forced | chance(crossing, rate), mutant, target).reshape(genes.shape)
