"""The volume that only one point of a front dominates, and dropping the least valuable points.

`points` has a row per objective, the reference point is 1 in each, and among the `alive` points
none dominates another.
"""

from collections.abc import Callable
from functools import reduce
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxmoo.kernels.pairs import column_minima
from jaxmoo.kernels.platform import by_platform, gather, read, repeat, scalar_loops, scatter, unfused, write
from jaxmoo.kernels.sorting import argsort, chosen_first, indices, running_max, sort_key

Contribution = Callable[[Any, jax.Array], jax.Array]  # of point i, given which points are alive


def exact_contribution(points: jax.Array) -> Contribution:
    """For up to three objectives.

    Point p alone dominates a box from which the others cut columns. One that is no worse than p in x
    lowers a staircase in y and z; one that is worse in x caps y or z from its own x on.
    """
    points = jnp.pad(points, ((0, 3 - len(points)), (0, 0)))
    tables, starts = lax.map(lambda row: _along(row, points), points)
    return lambda i, alive: by_platform(scalar_loops(_walked), _dense, i, alive, points, tables, starts)


def _along(row: jax.Array, points: jax.Array) -> tuple[tuple[jax.Array, jax.Array], jax.Array]:
    """The points in the order of one objective, and for each point the first place with its value."""
    order = argsort(sort_key(row))
    value, own = gather(row, order), indices(len(row))
    first = running_max(jnp.where(jnp.append(True, value[1:] != value[:-1]), own, -1))
    return (order, gather(points.T, order)), scatter(first, order)


def _dense(i: Any, alive: jax.Array, points: jax.Array, tables: Any, starts: jax.Array) -> jax.Array:
    px, py, pz = points[:, i]
    by_x, by_y = ((tables[0][axis], *tables[1][axis].T) for axis in (0, 1))
    (order, x, y, z), others = by_x, alive & (indices(len(alive)) != i)
    y_caps = jnp.append(1, lax.cummin(jnp.where(others[order] & (z <= pz), y, 1)))
    z_caps = jnp.append(1, lax.cummin(jnp.where(others[order] & (y <= py), z, 1)))
    widths = jnp.diff(jnp.clip(x, px, 1), prepend=px, append=jnp.ones_like(px))
    order, x, y, z = by_y
    stairs = jnp.append(1, lax.cummin(jnp.where(others[order] & (x <= px), z, 1)))
    edges = jnp.clip(jnp.concatenate([py[None], y, jnp.ones_like(y[:1])]), py, 1)
    depths = jnp.diff(jnp.minimum(edges[None], y_caps[:, None]), axis=1)
    return (widths[:, None] * depths * jnp.maximum(jnp.minimum(stairs[None], z_caps[:, None]) - pz, 0)).sum()


def _walked(i: Any, alive: jax.Array, points: jax.Array, tables: Any, starts: jax.Array) -> jax.Array:
    """The same by short walks from the point along each objective, which end where its box does."""
    n, one = len(alive), jnp.ones((), points.dtype)
    orders, coordinates, starts, flat = (array.ravel() for array in (*tables, starts, points))
    px, py, pz = (read(flat, axis * n + i) for axis in range(3))

    def at(axis: int, k: Any) -> tuple[Any, ...]:
        """The k-th point along an axis. Dead points, p itself and places past the end cut nothing."""
        place = axis * n + jnp.minimum(k, n - 1)
        j = read(orders, place)
        counts = (k < n) & (j != i) & read(alive, j)
        return tuple(
            jnp.where(counts | ((c == axis) & (k < n)), read(coordinates, 3 * place + c), one) for c in range(3)
        )

    def first(axis: int, k: Any, found: Callable[..., Any]) -> Any:
        return lax.while_loop(lambda k: (k < n) & ~found(*at(axis, k)), lambda k: k + 1, k)

    def section(y_cap: Any, z_cap: Any) -> tuple[Any, Any]:
        """The area under the staircase, and the y at which it ends."""

        def tread(carry: tuple[Any, ...]) -> tuple[Any, ...]:
            k, area, near, top = carry
            x, y, z = at(1, k)
            far = jnp.minimum(y, y_cap)
            return k + 1, area + (far - near) * (top - pz), far, jnp.where(x <= px, jnp.minimum(top, z), top)

        start: tuple[Any, ...] = (read(starts, n + i), 0 * one, py, z_cap)
        return lax.while_loop(lambda carry: (carry[2] < y_cap) & (carry[3] > pz), tread, start)[1:3]

    def slab(carry: tuple[Any, ...]) -> tuple[Any, ...]:
        k, volume, left, y_cap, z_cap = carry
        area, y_cap = section(y_cap, z_cap)
        k = first(0, k, lambda x, y, z: ((z <= pz) & (y < y_cap)) | ((y <= py) & (z < z_cap)))
        x, y, z = at(0, k)
        caps = jnp.where(z <= pz, jnp.minimum(y, y_cap), y_cap), jnp.where(y <= py, jnp.minimum(z, z_cap), z_cap)
        return k + 1, volume + (x - left) * area, x, *caps

    roof = at(2, first(2, read(starts, 2 * n + i), lambda x, y, z: (x <= px) & (y <= py)))[2]
    start: tuple[Any, ...] = (read(starts, i), 0 * one, px, one, roof)
    return lax.while_loop(lambda carry: (carry[2] < 1) & (carry[3] > py) & (carry[4] > pz), slab, start)[1]


def ray_slopes(draws: jax.Array) -> jax.Array:
    """From uniform points of the unit cube, a row per objective: one over where each one's ray leaves the cube."""
    return draws.max(0, keepdims=True) / draws


def estimated_contribution(points: jax.Array, slopes: jax.Array) -> Contribution:
    """For any number of objectives: the mean over rays from the point of (their free length)**m, which is unbiased."""
    m, n = points.shape

    def lengths(gaps: jax.Array, slopes: jax.Array) -> jax.Array:
        return reduce(jnp.maximum, (gap[:, None] * slope[None] for gap, slope in zip(gaps, slopes, strict=True)))

    def contribution(i: Any, alive: jax.Array) -> jax.Array:
        own = lax.dynamic_slice_in_dim(points, i, 1, axis=1)
        gaps = jnp.where((alive & (indices(n) != i))[None], points - own, jnp.inf)
        free = jnp.minimum(column_minima(unfused(lengths, gaps, slopes)), ((1 - own) * slopes).min(0))
        # The m-th root keeps the order, and many objectives from underflowing.
        longest = jnp.maximum(free.max(), 1e-30)
        return longest * jnp.exp(jnp.log(lax.integer_pow(jnp.maximum(free, 0) / longest, m).mean()) / m)

    return contribution


def drop_least(
    contribution: Contribution, alive: jax.Array, excess: jax.Array, gains: jax.Array | None = None
) -> jax.Array:
    """Drop the point of least worth, `excess` times. A point's worth must never fall when another goes.

    So an old value is a lower bound, and only the lowest needs measuring again (Minoux 1978). If row i
    of `gains` is what the others gain when i goes, and worth is minus their sum, the bounds stay tight.
    """
    n, listed = len(alive), chosen_first(alive)

    def measure(k: Any, values: jax.Array) -> jax.Array:
        return write(values, read(listed, k), contribution(read(listed, k), alive))

    def step(carry: tuple[Any, ...]) -> tuple[Any, ...]:
        bounds, alive, excess = carry
        i, runner_up = by_platform(scalar_loops(_scan_lowest), _find_lowest, bounds)
        value = contribution(i, alive)
        drops = ~(value > runner_up)
        bounds = write(bounds, i, jnp.where(drops, jnp.inf, value))
        if gains is not None:  # less a margin for rounding, so that they remain bounds
            bounds = jnp.where(drops, (1 + 4 * jnp.finfo(value.dtype).eps) * bounds + read(gains, i), bounds)
        return bounds, write(alive, i, ~drops), excess - drops.astype(jnp.int32)

    if gains is None:
        unknown = jnp.full(n, jnp.inf, jax.eval_shape(contribution, np.int32(0), alive).dtype)
        bounds = repeat(jnp.where(excess > 0, alive.sum(dtype=jnp.int32), 0), measure, unknown)
    else:
        bounds = jnp.where(alive, -(1 + 1e-5) * jnp.where(alive[:, None], gains, 0).sum(0), jnp.inf)
    start: tuple[Any, ...] = (bounds, alive, excess)
    return lax.while_loop(lambda carry: carry[2] > 0, step, start)[1]


def _find_lowest(values: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The index of the lowest value, and the second lowest."""
    i = lax.argmin(values, 0, jnp.int32)
    return i, values.at[i].set(jnp.inf).min()


def _scan_lowest(values: jax.Array) -> tuple[Any, Any]:
    def visit(k: Any, carry: tuple[Any, ...]) -> tuple[Any, ...]:
        i, lowest, second = carry
        value = read(values, k)
        lower = value < lowest
        return (
            jnp.where(lower, k, i),
            jnp.where(lower, value, lowest),
            jnp.where(lower, lowest, jnp.where(value < second, value, second)),
        )

    top = values.dtype.type(np.inf)
    i, _, second = repeat(len(values), visit, (np.int32(0), top, top))
    return i, second
