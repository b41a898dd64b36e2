"""Changing each entry of a table with a small probability."""

import math
from collections.abc import Callable
from typing import TypeAlias

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmoo._typing import Int, Shaped, UInt32
from jaxmoo.kernels.bits import chance, two_words, uniform, words
from jaxmoo.kernels.platform import by_platform, gather, scalar_loops
from jaxmoo.kernels.types import Key, Triple, Value

Table: TypeAlias = Shaped[Array, "n width"]
# New values for some entries, from their values, their columns and a random word for each.
Change: TypeAlias = Callable[[Shaped[Array, " k"], Int[Array, " k"], UInt32[Array, " k"]], Shaped[Array, " k"]]


def change_at_rate(key: Key, table: Table, rate: Value, change: Change) -> Table:
    n, width = table.shape

    def at(values: Array, position: Array, word: Array) -> Array:
        return change(values, lax.rem(position, np.int32(width)), word)

    def dense(flat: Array) -> Array:
        hit, word = two_words(key, (flat.size,))
        return jnp.where(chance(hit, rate), at(flat, jnp.arange(flat.size, dtype=jnp.int32), word), flat)

    def sparse(flat: Array) -> Array:
        """Visit only the entries that change: the gaps between them are geometric. One batch is usually enough."""
        size, batch = len(flat), n + 3 * math.isqrt(n) + 1

        @scalar_loops
        def walk(start: Array, gaps: Array) -> tuple[Array, Array]:
            # Stopping at the end keeps the sum from overflowing.
            return lax.scan(lambda last, gap: (jnp.minimum(last + gap + 1, size),) * 2, start, gaps)

        def one_batch(carry: Triple) -> Triple:
            flat, last, stream = carry
            gap_word, word = words(key, (2, batch), stream)
            gaps = jnp.log(uniform(gap_word, rate.dtype)) / jnp.log1p(-rate)
            last, position = walk(last, jnp.where(rate > 0, jnp.minimum(gaps, 2.0**30), 2.0**30).astype(jnp.int32))
            new = at(gather(flat, jnp.minimum(position, size - 1)), position, word)
            return flat.at[position].set(new, mode="drop", wrap_negative_indices=False), last, stream + 1

        return lax.while_loop(lambda carry: carry[1] < size - 1, one_batch, (flat, jnp.int32(-1), jnp.int32(0)))[0]

    return by_platform(dense if width <= 4 or table.size <= 64 else sparse, dense, table.ravel()).reshape(n, width)
