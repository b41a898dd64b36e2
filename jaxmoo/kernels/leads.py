"""Survival by a quick estimate of each point's own hypervolume, for any number of objectives, without a loop to poll.

From a point, a ray runs nearly along each objective until it enters what a rival dominates. The product of the rays'
lengths stands for the volume that the point alone dominates. `points` has a row for each objective, and spans about 1.
"""

from functools import reduce

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmoo.kernels.pairs import column_minima, column_sums, every_pair
from jaxmoo.kernels.platform import gather, scatter, unfused
from jaxmoo.kernels.sorting import argsort, indices, positions, sort_key
from jaxmoo.kernels.types import FloatRows, Floats, Ints, Mask

_SLOPE, _REFERENCE = 16, 1.5  # a ray goes so much farther along its own objective than along each other
_ROUNDS = 3
_TOP = np.int32(np.iinfo(np.int32).max)


def best_first(points: FloatRows, feasible: Mask, severity: Floats, n: int) -> Ints:
    """The indices of the `n` best points, in order.

    The undominated come first, by their volumes. Then come the others by how many dominate them, then later copies, and
    last the infeasible by their `severity`.
    """
    size, points = len(feasible), points.astype(jnp.float32)
    columns = [positions(feasible), *jnp.where(feasible[None], points, jnp.inf)]

    def beaten(a: list[Array], b: list[Array]) -> Array:
        no_worse = reduce(jnp.logical_and, (u <= v for u, v in zip(a[1:], b[1:], strict=True)))
        equal = reduce(jnp.logical_and, (u == v for u, v in zip(a[1:], b[1:], strict=True)))
        return jnp.where(equal, size * (a[0] < b[0]).astype(jnp.int32), no_worse.astype(jnp.int32))

    count = column_sums(every_pair(beaten, columns, columns))
    behind = jnp.where(feasible, count, size * size + jnp.maximum(sort_key(severity.astype(jnp.float32)) >> 1, 0))
    return _thinned(points, feasible & (count == 0), behind, n)[:n]


def _thinned(points: FloatRows, front: Mask, behind: Ints, n: int) -> Ints:
    """Of two close points only one must go. So a round drops those of the smallest that a near rival outlasts.

    In the last round a point has only the larger ones as rivals. Otherwise a tight cluster could vanish whole.
    """
    (m, size), own = points.shape, positions(front)
    index_bits, slopes = (1 << (size - 1).bit_length()) - 1, np.where(np.eye(m), 1, _SLOPE).astype(np.float32)
    points = jnp.where(front[None], points, 0)

    def lengths(points: FloatRows, own: Ints) -> Array:
        """The bits of a positive float are in its order. The lowest ones give way to the rival's index."""
        gaps = (
            (row[:, None, None] - row[None, None]) * slope[None, :, None]
            for row, slope in zip(points, slopes, strict=True)
        )
        bits = lax.bitcast_convert_type(reduce(jnp.maximum, gaps), jnp.int32) & ~index_bits | own[:, None, None]
        return jnp.where(own[:, None, None] == own[None, None], _TOP, bits)

    table = unfused(lengths, points, own).reshape(size, m * size)
    reach = jnp.maximum(_REFERENCE - points, 0.01)

    def one_round(carry: tuple[Mask, Ints], is_last: Array) -> tuple[tuple[Mask, Ints], Ints]:
        alive, place = carry
        limits = jnp.tile(jnp.where(is_last, place, size), m)
        least = column_minima(table, (jnp.where(alive, place, size), limits)).reshape(m, size)
        free = jnp.fmin(lax.bitcast_convert_type(least, jnp.float32), reach)
        volume = reduce(jnp.add, jnp.log(jnp.maximum(free, 1e-30)))
        rival = jnp.minimum(reduce(jnp.minimum, least) & index_bits, size - 1)
        theirs = gather(volume, rival)
        loses = (theirs > volume) | ((theirs == volume) & (rival < own))
        ranking = argsort(jnp.where(alive, -sort_key(jnp.maximum(volume + 70 * m, 1)), behind))
        place = scatter(own, ranking)
        return (alive & ~(loses & (place >= n)), place), ranking

    return lax.scan(one_round, (front, own), indices(_ROUNDS) == _ROUNDS - 1)[1][-1]


def leads(points: FloatRows, rivals: FloatRows) -> Floats:
    """How far the nearest rival would have to improve, in all objectives at once, to dominate each point."""

    def margin(a: list[Array], b: list[Array]) -> Array:
        return reduce(jnp.maximum, (u - v for u, v in zip(a, b, strict=True)))

    return column_minima(every_pair(margin, list(rivals), list(points)))
