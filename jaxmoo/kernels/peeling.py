"""Data-parallel ranking, for any platform.

Points are distinct and in lexicographic order, and only those marked in `counts` take part. `rest`
has a row for each objective after the first. `by_pairs` alone takes any points, with all their objectives.
"""

import operator
from collections.abc import Callable
from functools import partial, reduce
from typing import cast

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmoo._typing import Bool, Int, Shaped, UInt32
from jaxmoo.kernels.platform import by_platform, repeat, unfused
from jaxmoo.kernels.sorting import indices
from jaxmoo.kernels.types import IntRows, Ints, Mask

_WORD = 32


def peel(undominated: Callable[[Mask], Mask], counts: Mask, needed: int) -> Ints:
    """Take off one front after another; `undominated(left)` marks the next."""
    spare = jnp.maximum(counts.sum(dtype=jnp.int32) - needed, 0)

    def step(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        rank, left = carry
        left = left & ~undominated(left)
        return rank + left.astype(jnp.int32), left

    start = (jnp.zeros(len(counts), jnp.int32), counts)
    return lax.while_loop(lambda carry: carry[1].sum(dtype=jnp.int32) > spare, step, start)[0]


def by_minima(y: Ints, counts: Mask, needed: int) -> Ints:
    """Two objectives: a front is the points that lower the running minimum of `y`."""
    top = np.iinfo(y.dtype).max

    def undominated(left: Array) -> Array:
        return y < lax.cummin(jnp.pad(jnp.where(left, y, top)[:-1], (1, 0), constant_values=top))

    return peel(undominated, counts, needed)


def by_bits(rest: IntRows, counts: Mask, needed: int) -> Ints:
    """The dominance matrix with 32 dominators to a word, peeled with bitwise operations."""
    table = [*rest, indices(len(counts))]
    return _peel_bits(_no_worse([_in_words(row) for row in table], [*rest, table[-1] - 1]), counts, needed)


def by_pairs(keys: IntRows, counts: Mask, needed: int) -> Ints:
    """As `by_bits`, without sorting first."""
    half = 4 * keys.dtype.itemsize
    # A point that is no worse than another equals it exactly when both of these sums agree.
    sums = [part.sum(0, dtype=keys.dtype) for part in (keys >> half, keys & (2**half - 1))]

    def ranked(table: list[Array], sums: list[Array], counts: Array) -> Array:
        differs = reduce(operator.or_, (_in_words(row) != row[None, None] for row in sums))
        return _peel_bits(_no_worse([_in_words(row) for row in table], table) & differs, counts, needed)

    return unfused(ranked, list(keys), sums, counts)


def _peel_bits(dominates: Bool[Array, "words 32 n"], counts: Mask, needed: int) -> Ints:
    dominators = _to_words(dominates)
    return peel(lambda left: ~(dominators & _to_words(_in_words(left))).any(0), counts, needed)


def by_blocks(rest: IntRows, counts: Mask) -> Ints:
    """A rank is one more than the highest among the dominators. Linear memory and quadratic time."""
    n = len(counts)
    # A CPU wants tiles that fit its cache, and an accelerator few launches.
    on_cpu = partial(_by_blocks, block=256, stretch=256 * min(8, 1 + n // 4096))
    return by_platform(on_cpu, partial(_by_blocks, block=512, stretch=512 * min(64, 1 + n // 2048)), rest, counts)


def _by_blocks(rest: IntRows, counts: Mask, block: int, stretch: int) -> Ints:
    """Each block meets all earlier points, a stretch at a time, and then settles within itself."""
    n = len(counts)
    rows, counts = [jnp.pad(row, (0, -n % stretch)) for row in rest], jnp.pad(counts, (0, -n % stretch))

    def part(array: Array, i: Array, size: int) -> Array:
        return lax.dynamic_slice(array, [i * size], [size], allow_negative_indices=False)

    def highest(rivals: list[Array], points: list[Array], depth: Array) -> Array:
        # A reduction over 32 vectorises; one over all rivals does not.
        tiles = [_in_words(row) for row in rivals], points, _in_words(depth)
        return unfused(lambda a, b, depth: jnp.where(_no_worse(a, b), depth, 0).max(1), *tiles).max(0)

    def one_block(b: Array, depths: Array) -> Array:
        """`depths` is rank + 1 for the counted points of earlier blocks, and 0 elsewhere."""
        points, counted = [part(row, b, block) for row in rows], part(counts, b, block)

        def meet(s: Array, rank: Array) -> Array:
            rivals = [part(row, s, stretch) for row in rows]
            return jnp.maximum(rank, highest(rivals, points, part(depths, s, stretch)))

        def settle(carry: tuple[Array, Array]) -> tuple[Array, Array]:
            rank = carry[0]
            inside = highest([*points, indices(block)], [*points, indices(block) - 1], jnp.where(counted, rank + 1, 0))
            return jnp.maximum(rank, inside), (inside > rank).any()

        rank = repeat((b * block + stretch - 1) // stretch, meet, jnp.zeros(block, jnp.int32))
        rank, _ = lax.while_loop(lambda carry: carry[1], settle, (rank, cast(Array, np.True_)))
        return lax.dynamic_update_slice(depths, jnp.where(counted, rank + 1, 0), [b * block])

    return repeat(-(-n // block), one_block, jnp.zeros(len(counts), jnp.int32))[:n] - 1


def _no_worse(rivals: list[Int[Array, "words 32 1"]], points: list[Ints]) -> Bool[Array, "words 32 n"]:
    return reduce(operator.and_, (rival <= point[None, None] for rival, point in zip(rivals, points, strict=True)))


def _in_words(row: Shaped[Array, " n"]) -> Shaped[Array, "words 32 1"]:
    return jnp.pad(row, (0, -len(row) % _WORD)).reshape(-1, _WORD, 1)


def _to_words(flags: Bool[Array, "words 32 n"]) -> UInt32[Array, "words n"]:
    bits = np.uint32(1) << lax.broadcasted_iota(jnp.uint32, flags.shape, 1)
    return lax.reduce(jnp.where(flags, bits, np.uint32(0)), np.uint32(0), lax.bitwise_or, (1,))
