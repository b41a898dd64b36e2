"""The diversity metric Δ of the NSGA-II paper, over two-objective fronts that may break into pieces."""

from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp

from jaxmoo._typing import Array, Float
from jaxmoo.core.types import ArrayLike, Mask, Maximize, Ranks, Scores
from jaxmoo.indicators._expansions import Expansion, subtract, take
from jaxmoo.indicators._inputs import (
    Inputs,
    PerSet,
    in_blocks,
    indicator,
    minimised,
    over_sets,
    unless_broken,
    with_front,
)
from jaxmoo.kernels.sums import group_sums

PerPiece: TypeAlias = Float[Array, " pieces"]

_MISSED = 2.0  # the upper bound of Δ, so reaching a piece in any way beats missing it
_WINDOW = 10  # gaps on each side that tell how finely the front is sampled there


class Chain(NamedTuple):
    """Non-dominated points by rising first objective. They come first, and the rest is padding."""

    points: Expansion
    valid: Mask
    gaps: Scores  # from the point before; zero for the first point and for padding


@indicator
def spread(f: ArrayLike, front: ArrayLike, *, mask: ArrayLike | None = None, maximize: Maximize = False) -> PerSet:
    """Return the diversity metric Δ, for two objectives. It is 0 for an even set that reaches both ends of a front.

    The formula is `Δ = (d_f + d_l + Σ|d_i - d̄|) / (d_f + d_l + Σ d_i)`. The `d_i` are the Euclidean gaps between
    consecutive non-dominated rows, and `d̄` is their mean. `d_f` and `d_l` are the distances from the outermost rows to
    the ends of `front`. Dominated rows are dropped, and a repeated row is a gap of zero. An empty set gives infinity.
    This is equation 1 of Deb, Pratap, Agarwal and Meyarivan (2002), "A fast and elitist multiobjective genetic
    algorithm: NSGA-II".

    On a disconnected front, Δ is a weighted average over the pieces, as in Deb, Agrawal, Pratap and Meyarivan (2000).
    The pieces are found from the gaps in `front`, and are weighted by their lengths. Each row belongs to the nearest
    piece, and a piece with no row scores 2.

    Args:
        front: The reference front, usually the true one, with a row for each point. It should be dense and regular.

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
def _spread(inputs: Inputs) -> PerSet:
    f, points, valid = minimised(inputs)
    batch, n = valid.shape[:-1], len(points[0])
    front = _front_chain(points)
    jump = _jumps(front.gaps)
    piece = jnp.cumsum(jump, dtype=int)
    size, length, start, end = _by_piece(front, piece, jnp.where(jump, 0, front.gaps), n)
    # One step of the front stands in for the extent of an isolated point, which has no length.
    step = length.sum() / jnp.maximum(jnp.maximum(size - 1, 0).sum(), 1)
    extent = jnp.where(size == 1, step, 0)
    weight = jnp.where(step > 0, length + extent, size)

    def one(f: Expansion, valid: Array) -> Array:
        found = _set_chain(f, valid)
        span = front.gaps.sum()
        scale = 1 / jnp.where(span > 0, span, 1)  # keeps the squares in range

        def nearest(row: Expansion) -> Array:
            """The index of the point of `front` that is nearest to `row`."""
            x, y = (subtract(take(front.points, (..., k)), take(row, k)) * scale for k in range(2))
            return jnp.argmin(jnp.where(front.valid, x * x + y * y, jnp.inf))

        # Nearest points never go back along the front, except by rounding.
        home = jax.lax.cummax(piece[in_blocks(nearest, found.points, front.points[0].size, batch)])
        inside = found.valid & (jnp.diff(home, prepend=-1) == 0)
        count, total, first, last = _by_piece(found, home, jnp.where(inside, found.gaps, 0), n)
        mean = total / jnp.maximum(count - 1, 1)
        uneven = group_sums(jnp.where(inside, jnp.abs(found.gaps - mean[home]), 0), home, n)
        ends = _distance(first, start) + _distance(last, end)
        whole = ends + total + extent
        delta = jnp.where(count > 0, (ends + uneven) / jnp.where(whole > 0, whole, 1), _MISSED)
        return jnp.where(valid.any(), (weight / weight.sum() * delta).sum(), jnp.inf)

    return unless_broken(over_sets(one, batch)(f, valid), points)


def _by_piece(links: Chain, piece: Ranks, gaps: Scores, n: int) -> tuple[PerPiece, PerPiece, Expansion, Expansion]:
    """For each of `n` possible pieces: its number of points, its length, and its first and last point."""
    count = jax.ops.segment_sum(links.valid.astype(int), piece, n)
    stop = jnp.cumsum(count)
    first, last = (take(links.points, jnp.clip(i, 0, len(piece) - 1)) for i in (stop - count, stop - 1))
    return count.astype(gaps.dtype), group_sums(gaps, piece, n), first, last


def _set_chain(f: Expansion, valid: Mask) -> Chain:
    """The non-dominated rows of a set, repeats included."""
    index = jnp.arange(len(valid))
    order = jnp.lexsort((*_keys(f, 1), *_keys(f, 0), ~valid))
    f, valid = take(f, order), valid[order]
    # In that order a row is new and non-dominated if its second objective is the lowest so far.
    place = jnp.zeros_like(index).at[jnp.lexsort(_keys(f, 1))].set(index)
    original = jax.lax.cummax(jnp.where(place == jax.lax.cummin(place), index, 0))
    return _link(f, valid & _same(f, take(f, original)))


def _front_chain(front: Expansion) -> Chain:
    """The distinct points of a reference front, without the clearly dominated ones.

    A piece often starts level with the end of the one before, so rounding alone can make its first
    point dominated.
    """
    front = take(front, jnp.lexsort((*_keys(front, 1), *_keys(front, 0))))
    index = jnp.arange(len(front[0]))
    height = subtract(take(front, (..., 1)), take(front, (0, 1)))
    level = height - jax.lax.cummin(height) <= -1e-4 * height.min()
    return _link(front, level & ((index == 0) | ~_same(front, take(front, index - 1))))


def _keys(f: Expansion, objective: int) -> Expansion:
    return take(f[::-1], (..., objective))


def _same(a: Expansion, b: Expansion) -> Mask:
    return (jnp.stack(a) == jnp.stack(b)).all((0, 2))


def _link(f: Expansion, keep: Mask) -> Chain:
    index = jnp.arange(len(keep))
    f, valid = take(f, jnp.argsort(~keep)), index < keep.sum()
    return Chain(f, valid, jnp.where(valid, _distance(f, take(f, jnp.maximum(index - 1, 0))), 0))


def _distance(a: Expansion, b: Expansion) -> Scores:
    return jnp.hypot(*subtract(a, b).T)


def _jumps(gaps: Scores) -> Mask:
    """Which gaps of a chain without repeats lie between two pieces.

    A jump stands out from the gaps around it. One threshold for the whole front would not do: ZDT1
    at 10,000 even steps of f1 starts with a gap 80 times its median one.
    """
    padded = jnp.pad(gaps, _WINDOW)

    def shifted(by: int) -> Array:
        return padded[_WINDOW + by : _WINDOW + by + len(gaps)]

    def continued(side: int) -> Array:
        """The gap that one side leads up to. Gaps grow fast towards a vertical tangent."""
        near, far = shifted(side), shifted(2 * side)
        return jnp.where(near > 0, near * jnp.clip(_ratio(near, far), 1, 2) ** 2, jnp.inf)

    around = jnp.stack([shifted(by) for by in range(-_WINDOW, _WINDOW + 1) if by], axis=-1)
    # Typical ratio of one gap to the next: 1 for a smooth sampling, 3 for a random one, whose chance
    # holes are not jumps.
    ratios = _ratio(jnp.maximum(gaps, shifted(1)), jnp.minimum(gaps, shifted(1)))
    roughness = jnp.clip(_quantile(ratios, 0.5), 1, 3)
    sudden = gaps > 3 * jnp.minimum(continued(-1), continued(1))
    return sudden & (gaps > 2 * roughness**2 * _quantile(around, 0.75)) & (gaps > 0.01 * gaps.sum())


def _ratio(a: Scores, b: Scores) -> Scores:
    return jnp.where(b > 0, a / jnp.where(b > 0, b, 1), 0)


def _quantile(values: Float[Array, "*rows k"], q: float) -> Float[Array, "*rows"]:
    """Of the positive entries along the last axis, rounding down; zeros are padding."""
    last = (values > 0).sum(-1, keepdims=True, dtype=values.dtype) - 1
    index = values.shape[-1] - 1 - jnp.ceil((1 - q) * jnp.maximum(last, 0)).astype(int)
    return jnp.take_along_axis(jnp.sort(values), index, -1)[..., 0]
