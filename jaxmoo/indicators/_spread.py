"""The diversity metric Δ of the NSGA-II paper."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp

from jaxmoo.indicators._expansions import Expansion, subtract, take
from jaxmoo.indicators._inputs import Inputs, Maximize, in_blocks, minimised, over_sets, unless_broken, with_front
from jaxmoo.indicators._pieces import Chain, distance, front_chain, jumps, set_chain

_MISSED = 2.0  # the upper bound of Δ, so reaching a piece in any way beats missing it


def spread(f: Any, front: Any, *, mask: Any = None, maximize: Maximize = False) -> jax.Array:
    """The diversity metric Δ, for two objectives: 0 for an even set that reaches the ends of `front`.

    Δ = (d_f + d_l + Σ|d_i - d̄|) / (d_f + d_l + Σ d_i), where d_i are the Euclidean gaps between
    consecutive non-dominated rows, d̄ is their mean, and d_f and d_l are the distances from the
    outermost rows to the ends of `front`. Dominated rows are dropped, and repeated ones are gaps of
    zero. An empty set gives inf. Deb, Pratap, Agarwal and Meyarivan (2002), "A fast and elitist
    multiobjective genetic algorithm: NSGA-II", Eq. 1.

    On a disconnected front it is a weighted average over the pieces, as in Deb, Agrawal, Pratap and
    Meyarivan (2000). Pieces are found from the gaps in `front` and weigh by their length. A row
    belongs to the nearest piece, and a piece with no row scores 2.

    >>> front = [[0, 4], [1, 3], [2, 2], [3, 1], [4, 0]]
    >>> round(float(spread([[0, 4], [2, 2], [4, 0]], front)), 3)
    0.0
    >>> round(float(spread([[0, 4], [1, 3], [4, 0]], front)), 3)
    0.5
    """
    inputs = with_front(f, front, mask, maximize)
    if (n_obj := len(inputs.signs)) != 2:
        raise ValueError(f"spread is defined for two objectives, but f has {n_obj}; use spacing or igd")
    return _spread(inputs)


@jax.jit
def _spread(inputs: Inputs) -> jax.Array:
    f, points, valid = minimised(inputs)
    batch, n = valid.shape[:-1], len(points[0])
    front = front_chain(points)
    jump = jumps(front.gaps)
    piece = jnp.cumsum(jump, dtype=int)
    size, length, start, end = _by_piece(front, piece, jnp.where(jump, 0, front.gaps), n)
    # One step of the front stands in for the extent of an isolated point, which has no length.
    step = length.sum() / jnp.maximum(jnp.maximum(size - 1, 0).sum(), 1)
    extent = jnp.where(size == 1, step, 0)
    weight = jnp.where(step > 0, length + extent, size)

    def one(f: Expansion, valid: jax.Array) -> jax.Array:
        found = set_chain(f, valid)
        # Nearest points never go back along the front, except by rounding.
        home = jax.lax.cummax(piece[_nearest(found, front, batch)])
        inside = found.valid & (jnp.diff(home, prepend=-1) == 0)
        count, total, first, last = _by_piece(found, home, jnp.where(inside, found.gaps, 0), n)
        mean = total / jnp.maximum(count - 1, 1)
        uneven = jax.ops.segment_sum(jnp.where(inside, jnp.abs(found.gaps - mean[home]), 0), home, n)
        ends = distance(first, start) + distance(last, end)
        whole = ends + total + extent
        delta = jnp.where(count > 0, (ends + uneven) / jnp.where(whole > 0, whole, 1), _MISSED)
        return jnp.where(valid.any(), (weight / weight.sum() * delta).sum(), jnp.inf)

    return unless_broken(over_sets(one, batch)(f, valid), points)


def _by_piece(
    links: Chain, piece: jax.Array, gaps: jax.Array, n: int
) -> tuple[jax.Array, jax.Array, Expansion, Expansion]:
    """For each of `n` possible pieces: its number of points, its length, and its first and last point."""
    add = partial(jax.ops.segment_sum, segment_ids=piece, num_segments=n)
    count = add(links.valid.astype(int))
    stop = jnp.cumsum(count)
    first, last = (take(links.points, jnp.clip(i, 0, len(piece) - 1)) for i in (stop - count, stop - 1))
    return count.astype(gaps.dtype), add(gaps), first, last


def _nearest(found: Chain, front: Chain, batch: tuple[int, ...]) -> jax.Array:
    """The index of the point of `front` that is nearest to each of `found`."""
    length = front.gaps.sum()
    scale = 1 / jnp.where(length > 0, length, 1)  # keeps the squares in range

    def one(row: Expansion) -> jax.Array:
        x, y = (subtract(take(front.points, (..., k)), take(row, k)) * scale for k in range(2))
        return jnp.argmin(jnp.where(front.valid, x * x + y * y, jnp.inf))

    return in_blocks(one, found.points, front.points[0].size, batch)
