"""Ranking two and three objectives on a CPU, one point at a time.

Points are distinct and in lexicographic order, and only those marked in `counts` take part.
"""

from typing import cast

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmoo.kernels.platform import ZERO, read, repeat, write
from jaxmoo.kernels.types import Ints, Mask, Triple

_LANES = 8  # fronts that one sweep finds


def bisect_fronts(y: Ints, counts: Mask) -> Ints:
    """Each point joins the first front whose lowest `y` is higher than its own. O(n log n)."""
    n = len(y)

    def place(i: Array, carry: Triple) -> Triple:
        lowest, rank, stride = carry

        def halve(search: tuple[Array, Array]) -> tuple[Array, Array]:
            front, step = search
            return jnp.where(read(lowest, front + step - 1) <= read(y, i), front + step, front), step >> 1

        front, _ = lax.while_loop(lambda search: search[1] > 0, halve, (ZERO, jnp.where(read(counts, i), stride, 0)))
        lowest = write(lowest, jnp.where(read(counts, i), front, len(lowest) - 1), read(y, i))
        return lowest, write(rank, i, front), jnp.where(front + 1 >= 2 * stride, 2 * stride, stride)

    lowest = jnp.full(2 ** n.bit_length() + 1, np.iinfo(y.dtype).max, y.dtype)
    return repeat(n, place, (lowest, jnp.zeros(n, jnp.int32), cast(Array, np.int32(1))))[1]


def sweep_fronts(y: Ints, z: Ints, counts: Mask, needed: int, most: int) -> tuple[Ints, Mask]:
    """Ranks, and which points are still unranked once `needed` are ranked or `most` fronts are found.

    `y` is a dense rank. Each front has a Fenwick tree of its lowest `z` up to every `y`, which says in
    O(log n) whether the front dominates a point. One vector holds a node of several fronts' trees.
    """
    n = len(y)
    top = z.dtype.type(np.iinfo(z.dtype).max)
    spare = jnp.maximum(counts.sum(dtype=jnp.int32) - needed, 0)

    def sweep(carry: Triple) -> Triple:
        rank, left, fronts = carry
        nodes = jnp.where(left, y + 1, 0)

        def place(i: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            trees, lanes = carry
            node, value = read(nodes, i), read(z, i)

            def descend(query: tuple[Array, Array]) -> tuple[Array, Array]:
                node, lowest = query
                here = lax.dynamic_slice(trees, [node * _LANES], [_LANES], allow_negative_indices=False)
                return node & (node - 1), jnp.minimum(lowest, here)

            _, lowest = lax.while_loop(lambda query: query[0] > 0, descend, (node, jnp.full(_LANES, top)))
            lane = (lowest <= value).sum(dtype=jnp.int32)

            def ascend(update: tuple[Array, Array]) -> tuple[Array, Array]:
                node, trees = update
                return jnp.minimum(node + (node & -node), n + 1), write(trees, node * _LANES + lane, value)

            def lowers(update: tuple[Array, Array]) -> Array:
                return (update[0] <= n) & (read(update[1], update[0] * _LANES + lane) > value)

            first = jnp.where((node > 0) & (lane < _LANES), node, n + 1)
            return lax.while_loop(lowers, ascend, (first, trees))[1], write(lanes, i, lane)

        lanes = repeat(n, place, (jnp.full((n + 3) * _LANES, top), jnp.zeros(n, jnp.int32)))[1]
        return rank + lanes, lanes == _LANES, fronts + _LANES

    start = (jnp.zeros(n, jnp.int32), counts, ZERO)
    return lax.while_loop(lambda carry: (carry[1].sum(dtype=jnp.int32) > spare) & (carry[2] < most), sweep, start)[:2]
