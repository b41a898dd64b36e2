"""Thinning a front by crowding distance, one point at a time (Kukkonen and Deb 2006)."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxmoo.kernels.crowding import Neighbours, crowding, follow, gap, link_fronts, own_links
from jaxmoo.kernels.platform import by_platform, gather, read, repeat, scalar_loops, scatter, write
from jaxmoo.kernels.sorting import indices, reorder, sort_key

_SCANNED_UP_TO = 512  # above this, a scan for each dropped point costs more than the rounds


def prune(neighbours: Neighbours, front: jax.Array, excess: jax.Array) -> jax.Array:
    """Drop `excess` points of `front`, always the most crowded next. Dropped points get distance -1."""
    on_cpu = scalar_loops(_one_by_one) if len(front) <= _SCANNED_UP_TO else _in_rounds
    return by_platform(on_cpu, _in_rounds, neighbours, front, excess)


def thinned(values: jax.Array, orders: jax.Array, front: jax.Array, size: int) -> jax.Array:
    """`prune` of one front to `size` points. Points outside it get distance -1 too."""
    neighbours = link_fronts(values, orders, (~front).astype(jnp.int32))
    return jnp.where(front, prune(neighbours, front, front.sum(dtype=jnp.int32) - size), -1)


def _tie_order(n: int) -> np.ndarray:
    # Scattered, since in index order a run of equal distances would lose one point a round.
    return np.argsort(np.arange(n) * 0.6180339887498949 % 1).astype(np.int32)


def _in_rounds(neighbours: Neighbours, front: jax.Array, excess: jax.Array) -> jax.Array:
    """Dropping a point only raises its neighbours' distances. So a point that is more crowded than all
    its neighbours, and among the `excess` most crowded, goes whatever happens elsewhere. Each round
    drops all such points at once, which gives the one-at-a-time result in a few rounds.
    """
    n, own = len(front), own_links(neighbours)

    def one_round(carry: tuple[jax.Array, ...]) -> tuple[jax.Array, ...]:
        below, above, distance, excess = carry
        key = sort_key(jnp.where(front & (distance >= 0), distance, jnp.nan))
        place = scatter(indices(n), reorder(jnp.asarray(_tie_order(n)), key))
        least = (jnp.minimum(gather(place, below % n), gather(place, above % n)) >= place[None]) | ~neighbours.varies
        drop = least.all(0) & (place < excess)

        def skip_dropped(links: jax.Array) -> jax.Array:
            beyond = follow(links, links)
            return jnp.where(gather(drop, links % n), jnp.where(beyond == links, own, beyond), links)

        below, above = skip_dropped(below), skip_dropped(above)
        distance = jnp.where(drop | (distance < 0), -1, crowding(neighbours._replace(below=below, above=above)))
        return below, above, distance, excess - drop.sum(dtype=jnp.int32)

    start: tuple[jax.Array, ...] = (neighbours.below, neighbours.above, crowding(neighbours), excess)
    return lax.while_loop(lambda carry: carry[3] > 0, one_round, start)[2]


def _one_by_one(neighbours: Neighbours, front: jax.Array, excess: jax.Array) -> jax.Array:
    """Scalar loops on flattened chains. `scores` holds the distances in the order that settles ties."""
    (m, n), order = neighbours.halves.shape, _tie_order(len(front))
    turn, point = jnp.asarray(np.argsort(order).astype(np.int32)), jnp.asarray(order)
    scores = gather(sort_key(jnp.where(front, crowding(neighbours), jnp.nan)), order)
    gone = scores.dtype.type(np.iinfo(scores.dtype).max)
    flat = Neighbours(*(table.ravel() for table in neighbours))

    def drop(_: Any, carry: tuple[jax.Array, ...]) -> tuple[jax.Array, ...]:
        below, above, scores, touched = carry
        i = read(point, _lowest(scores, gone))
        below, above, touched = _unlinked(below, above, touched, i, n)

        def rescore(t: Any, scores: jax.Array) -> jax.Array:
            j = read(touched, t) - (t >> 1) * n
            return write(scores, read(turn, j), sort_key(_distance(flat._replace(below=below, above=above), j)))

        return below, above, write(repeat(2 * m, rescore, scores), read(turn, i), gone), touched

    start: tuple[jax.Array, ...] = (flat.below, flat.above, scores, jnp.zeros(2 * m, jnp.int32))
    below, above, scores, _ = repeat(excess, drop, start)
    distance = crowding(neighbours._replace(below=below.reshape(m, n), above=above.reshape(m, n)))
    return jnp.where(gather(scores, turn) == gone, -1, distance)


def _lowest(scores: jax.Array, top: Any) -> Any:
    def visit(k: Any, best: tuple[Any, Any]) -> tuple[Any, Any]:
        return jnp.where(read(scores, k) < best[1], k, best[0]), jnp.minimum(read(scores, k), best[1])

    return repeat(len(scores), visit, (np.int32(0), top))[0]


def _unlinked(below: jax.Array, above: jax.Array, touched: jax.Array, i: jax.Array, n: int) -> tuple[jax.Array, ...]:
    """The links without point `i` of `n`, and in `touched` its two neighbours in each objective."""
    m = len(touched) // 2

    def note(k: Any, touched: jax.Array) -> jax.Array:
        return write(write(touched, 2 * k, read(below, k * n + i)), 2 * k + 1, read(above, k * n + i))

    touched = repeat(m, note, touched)

    def bridge(k: Any, links: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        low, high, own = read(touched, 2 * k), read(touched, 2 * k + 1), k * n + i
        below = write(links[0], high, jnp.where(low == own, high, low))
        return below, write(links[1], low, jnp.where(high == own, low, high))

    return *repeat(m, bridge, (below, above)), touched


def _distance(flat: Neighbours, j: jax.Array) -> jax.Array:
    """The crowding distance of point `j` alone."""
    n = len(flat.few)

    def add(k: Any, total: jax.Array) -> jax.Array:
        own = k * n + j
        low, high = read(flat.below, own), read(flat.above, own)
        ends = read(flat.halves, low), read(flat.halves, high)
        return total + gap(*ends, read(flat.span, own), (low == own) | (high == own), read(flat.varies, own))

    distance = repeat(len(flat.below) // n, add, jnp.zeros((), flat.halves.dtype))
    return jnp.where(read(flat.few, j), jnp.inf, distance)
