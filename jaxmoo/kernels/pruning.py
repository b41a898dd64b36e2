"""Thinning a front by crowding distance, one point at a time (Kukkonen and Deb 2006)."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmoo._typing import Int
from jaxmoo.kernels.crowding import Neighbours, crowding, follow, gap, link_fronts, own_links
from jaxmoo.kernels.platform import ZERO, by_platform, gather, read, repeat, scalar_loops, scatter, write
from jaxmoo.kernels.sorting import indices, reorder, sort_key
from jaxmoo.kernels.types import Carry, Count, FloatRows, Floats, IntRows, Mask, Triple

_SCANNED_UP_TO = 512  # above this, a scan for each dropped point costs more than the rounds


def prune(neighbours: Neighbours, front: Mask, excess: Count) -> Floats:
    """Drop `excess` points of `front`, always the most crowded next. Dropped points get distance -1."""
    on_cpu = scalar_loops(_one_by_one) if len(front) <= _SCANNED_UP_TO else _in_rounds
    return by_platform(on_cpu, _in_rounds, neighbours, front, excess)


def thinned(values: FloatRows, orders: IntRows, front: Mask, size: int) -> Floats:
    """`prune` of one front to `size` points. Points outside it get distance -1 too."""
    neighbours = link_fronts(values, orders, (~front).astype(jnp.int32))
    return jnp.where(front, prune(neighbours, front, front.sum(dtype=jnp.int32) - size), -1)


def _tie_order(n: int) -> Int[np.ndarray, " n"]:
    # Scattered, since in index order a run of equal distances would lose one point a round.
    return np.argsort(np.arange(n) * 0.6180339887498949 % 1).astype(np.int32)


def _in_rounds(neighbours: Neighbours, front: Mask, excess: Count) -> Floats:
    """Dropping a point only raises its neighbours' distances. So a point that is more crowded than all
    its neighbours, and among the `excess` most crowded, goes whatever happens elsewhere. Each round
    drops all such points at once, which gives the one-at-a-time result in a few rounds.
    """
    n, own = len(front), own_links(neighbours)

    def one_round(carry: Carry) -> Carry:
        below, above, distance, excess = carry
        key = sort_key(jnp.where(front & (distance >= 0), distance, jnp.nan))
        place = scatter(indices(n), reorder(jnp.asarray(_tie_order(n)), key))
        least = (jnp.minimum(gather(place, below % n), gather(place, above % n)) >= place[None]) | ~neighbours.varies
        drop = least.all(0) & (place < excess)

        def skip_dropped(links: Array) -> Array:
            beyond = follow(links, links)
            return jnp.where(gather(drop, links % n), jnp.where(beyond == links, own, beyond), links)

        below, above = skip_dropped(below), skip_dropped(above)
        distance = jnp.where(drop | (distance < 0), -1, crowding(neighbours._replace(below=below, above=above)))
        return below, above, distance, excess - drop.sum(dtype=jnp.int32)

    start: Carry = (neighbours.below, neighbours.above, crowding(neighbours), excess)
    return lax.while_loop(lambda carry: carry[3] > 0, one_round, start)[2]


def _one_by_one(neighbours: Neighbours, front: Mask, excess: Count) -> Floats:
    """Scalar loops on the flattened tables. `scores` holds the distances in the order that settles ties."""
    (m, n), order = neighbours.halves.shape, _tie_order(len(front))
    turn, point = jnp.asarray(np.argsort(order).astype(np.int32)), jnp.asarray(order)
    scores = gather(sort_key(jnp.where(front, crowding(neighbours), jnp.nan)), order)
    gone = scores.dtype.type(np.iinfo(scores.dtype).max)
    below, above, halves, span, varies, few = (table.ravel() for table in neighbours)

    def distance_of(j: Array, below: Array, above: Array) -> Array:
        """The crowding distance of point `j` alone."""

        def add(k: Array, total: Array) -> Array:
            own = k * n + j
            low, high = read(below, own), read(above, own)
            ends = read(halves, low), read(halves, high)
            return total + gap(*ends, read(span, own), (low == own) | (high == own), read(varies, own))

        distance = repeat(m, add, jnp.zeros((), halves.dtype))
        return jnp.where(read(few, j), jnp.inf, distance)

    def unlinked(i: Array, below: Array, above: Array, touched: Array) -> Triple:
        """The links without point `i`, and in `touched` its two neighbours in each objective."""

        def note(k: Array, touched: Array) -> Array:
            return write(write(touched, 2 * k, read(below, k * n + i)), 2 * k + 1, read(above, k * n + i))

        touched = repeat(m, note, touched)

        def bridge(k: Array, links: tuple[Array, Array]) -> tuple[Array, Array]:
            low, high, own = read(touched, 2 * k), read(touched, 2 * k + 1), k * n + i
            below = write(links[0], high, jnp.where(low == own, high, low))
            return below, write(links[1], low, jnp.where(high == own, low, high))

        return *repeat(m, bridge, (below, above)), touched

    def drop(_: Array, carry: tuple[Array, Array, Array, Array]) -> tuple[Array, Array, Array, Array]:
        below, above, scores, touched = carry

        def lowest(k: Array, best: tuple[Array, Array]) -> tuple[Array, Array]:
            return jnp.where(read(scores, k) < best[1], k, best[0]), jnp.minimum(read(scores, k), best[1])

        i = read(point, repeat(n, lowest, (ZERO, gone))[0])
        below, above, touched = unlinked(i, below, above, touched)

        def rescore(t: Array, scores: Array) -> Array:
            j = read(touched, t) - (t >> 1) * n
            return write(scores, read(turn, j), sort_key(distance_of(j, below, above)))

        return below, above, write(repeat(2 * m, rescore, scores), read(turn, i), gone), touched

    below, above, scores, _ = repeat(excess, drop, (below, above, scores, jnp.zeros(2 * m, jnp.int32)))
    distance = crowding(neighbours._replace(below=below.reshape(m, n), above=above.reshape(m, n)))
    return jnp.where(gather(scores, turn) == gone, -1, distance)
