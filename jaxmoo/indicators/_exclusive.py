"""The volume that each point alone dominates, on the device and on the host.

Every length here is a difference of two inputs. Measured from a far reference point, neighbours would
round to one place.
"""

import itertools

import jax
import jax.numpy as jnp
import numpy as np

from jaxmoo._typing import Array, Bool, Float
from jaxmoo.core.pareto import non_dominated_rank
from jaxmoo.core.types import AnyArray, Mask, Ranks, Scores
from jaxmoo.indicators._expansions import Expansion, subtract, take
from jaxmoo.kernels.sums import group_sums

_HARMLESS = 1e4  # times the volume of the points' own box, up to which float64 bears moocore's subtractions
_MOST_CUTS = 10  # each doubles the work


def swept(f: Expansion, ref: Expansion, inside: Mask) -> Scores:
    """For up to three objectives, in linear memory.

    The third axis is cut into slabs and the first into strips. Where a slab and a strip cross, the
    lowest point that reaches them has the height up to the second lowest to itself.
    """
    n, n_obj = f[0].shape
    axes = [_axis(take(f, (..., k)), take(ref, k), inside) for k in range(n_obj)]
    best = inside & (non_dominated_rank(jnp.stack([place for place, _ in axes], 1)) == 0)
    # A missing objective has every point at 0 and the reference at 1.
    axes += [(jnp.zeros(n, jnp.int32), (jnp.arange(2, dtype=f[0].dtype),))] * (3 - n_obj)
    (x, xs), (y, ys), (z, zs) = axes
    top, slabs = len(ys[0]) - 1, _steps(zs)
    order, levels = jnp.argsort(x).astype(jnp.int32), jnp.arange(len(slabs), dtype=jnp.int32)
    strips = _between(xs, x[order], jnp.append(x[order][1:], jnp.int32(len(xs[0]) - 1)))

    def step(carry: tuple[Array, ...], point: tuple[Array, Array]) -> tuple[tuple[Array, ...], None]:
        (lowest, second, owner, shares), (i, strip) = carry, point
        new = jnp.where(best[i] & (z[i] <= levels), y[i], top)
        owner = jnp.where(new < lowest, i, owner)
        lowest, second = jnp.minimum(lowest, new), jnp.minimum(second, jnp.maximum(lowest, new))
        volumes = jnp.where(strip > 0, slabs * _between(ys, lowest, second) * strip, 0)
        added = group_sums(volumes, owner, n)
        # Without `abs`, XLA adds each slab's small volume straight to a large total, where it is rounded away.
        return (lowest, second, owner, shares + (jnp.abs(added) if n_obj == 3 else added)), None

    empty = jnp.full_like(levels, top)
    start: tuple[Array, ...] = (empty, empty, jnp.zeros_like(levels), jnp.zeros_like(strips))
    return jax.lax.scan(step, start, (order, strips))[0][-1]


def _axis(values: Expansion, end: Expansion, inside: Mask) -> tuple[Ranks, Expansion]:
    """Each point's place in a rising list of the values, and that list. Points outside lie at its `end`."""
    zero = jnp.zeros((), values[0].dtype)
    terms = itertools.zip_longest(values, end, fillvalue=zero)
    values = tuple(jnp.append(jnp.where(inside, term, last), last) for term, last in terms)
    order = jnp.lexsort(values[::-1])
    rising, index = take(values, order), jnp.arange(len(order), dtype=jnp.int32)
    first = jax.lax.cummax(jnp.where(jnp.append(True, _steps(rising) > 0), index, 0))
    return jnp.zeros_like(index).at[order].set(first)[:-1], rising


def _steps(rising: Expansion) -> Scores:
    return subtract(tuple(term[1:] for term in rising), tuple(term[:-1] for term in rising))


def _between(rising: Expansion, low: Ranks, high: Ranks) -> Scores:
    return sum((term[high] - term[low] for term in rising[1:]), rising[0][high] - rising[0][low])


def on_host(f: Expansion, ref: Expansion, inside: Bool[AnyArray, "*batch n"]) -> Float[np.ndarray, "*batch n"]:
    """For any number of objectives, through moocore. Each set has its own `ref`."""
    inside, shares = np.asarray(inside), np.zeros(inside.shape)
    rows, ends = ([np.asarray(term, np.float64) for term in each] for each in (f, ref))
    for index in np.ndindex(inside.shape[:-1]):
        if (kept := inside[index]).any():
            # From an origin among the points, one float64 holds even the differences of large integers.
            origin = np.median(rows[0][index][kept], axis=0)
            points, end = (sum((term[index] for term in each[1:]), each[0][index] - origin) for each in (rows, ends))
            shares[index][kept] = _of_one_set(points[kept], end)
    with np.errstate(over="ignore"):
        return shares.astype(f[0].dtype)


def _of_one_set(points: Float[np.ndarray, "n m"], ref: Float[np.ndarray, " m"]) -> Float[np.ndarray, " n"]:
    import moocore

    if len(ref) <= 3:
        points, ref = _widened(points, ref)
        return moocore.hv_contributions(points, ref=ref)
    shares, best = np.zeros(len(points)), moocore.is_nondominated(points, keep_weakly=True)
    shares[best] = _in_regions(points[best], ref)
    return shares


def _in_regions(points: Float[np.ndarray, "n m"], ref: Float[np.ndarray, " m"]) -> Float[np.ndarray, " n"]:
    """Above three objectives moocore subtracts whole hypervolumes, which a far reference makes too large.

    So a far axis is cut just past the points. Beyond the cut, a volume is that of the points without
    that objective, times the length that is left.
    """
    import moocore

    span = np.ptp(points, axis=0)
    cut = points.max(0) + span
    stretch = np.divide(ref - points.min(0), span, out=np.ones_like(span), where=(span > 0) & (cut < ref))
    order = np.argsort(stretch)
    far = order[np.cumsum(np.log(stretch[order])) > np.log(_HARMLESS)][-_MOST_CUTS:]
    near, shares = np.where(np.isin(np.arange(len(ref)), far), cut, ref), np.zeros(len(points))
    for chosen in itertools.product((False, True), repeat=len(far)):
        beyond = far[list(chosen)]
        rest, end = _widened(np.delete(points, beyond, 1), np.delete(near, beyond))
        # Rounding must leave nothing to a point that another covers, since the length would magnify it.
        _, kind, copies = np.unique(rest, axis=0, return_inverse=True, return_counts=True)
        alone = moocore.is_nondominated(rest) & (copies[kind.ravel()] == 1)
        if alone.any():
            parts = moocore.hv_contributions(rest, ref=end, ignore_dominated=False)
            shares[alone] += parts[alone] * np.prod((ref - near)[beyond])
    return shares


def _widened(points: np.ndarray, ref: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """moocore needs two objectives, and sides of length 1 change no volume."""
    missing = max(2 - len(ref), 0)
    return np.pad(points, ((0, 0), (0, missing))), np.append(ref, np.ones(missing))
