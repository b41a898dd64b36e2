"""Crowding distance."""

import operator
from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxmoo._typing import Array, Bool, Shaped
from jaxmoo.kernels.platform import gather, scatter, unfused
from jaxmoo.kernels.sorting import argsort, indices, reorder, running_total, sort_key
from jaxmoo.kernels.types import Flags, FloatRows, Floats, IntRows, Ints, Mask, Reals


class Neighbours(NamedTuple):
    """Each point's neighbours within its front. All but `few` have a row per objective.

    Links index the flattened table. A point at either end of its front is its own neighbour there.
    """

    below: IntRows
    above: IntRows
    halves: FloatRows  # half of each value, so that no difference overflows
    span: FloatRows  # half the range of the point's front
    varies: Bool[Array, "m n"]  # false where the front is flat, and so has no boundary
    few: Mask  # the front has one or two points


def link_fronts(values: FloatRows, orders: IntRows, rank: Ints) -> Neighbours:
    """Link each point to its neighbours. `values` and `orders` have a row per objective; ranks lie in [0, n)."""
    m, n = values.shape
    sizes = jnp.zeros(n, jnp.int32).at[rank].add(1, mode="promise_in_bounds", wrap_negative_indices=False)
    size, row = gather(sizes, rank), n * indices(m)[:, None]
    last = gather(running_total(sizes), rank)[None] + row - 1
    first = last - size[None] + 1

    # One sort groups every objective's order by front.
    order = reorder((orders + row).ravel(), (rank[None] + row).ravel(), bound=m * n)
    place = scatter(indices(m * n), order).reshape(m, n)
    below, above = gather(order, jnp.maximum(place - 1, first)), gather(order, jnp.minimum(place + 1, last))
    halves = 0.5 * values
    low, high = follow(halves, gather(order, first)), follow(halves, gather(order, last))
    return Neighbours(below, above, halves, high - low, high > low, size <= 2)


def with_finite_spans(neighbours: Neighbours, rank: Ints) -> Neighbours:
    """For tables that may hold infinities: measure each front's range without them."""
    table, finite = neighbours.halves.T, jnp.isfinite(neighbours.halves.T)
    low = jax.ops.segment_min(jnp.where(finite, table, jnp.inf), rank, len(rank))
    high = jax.ops.segment_max(jnp.where(finite, table, -jnp.inf), rank, len(rank))
    return neighbours._replace(span=gather(high - low, rank).T)


def without_upper_ends(neighbours: Neighbours) -> Neighbours:
    """The point that is highest in an objective gains nothing from it, where it would gain infinity."""
    return neighbours._replace(varies=neighbours.varies & (neighbours.above != own_links(neighbours)))


def crowding(neighbours: Neighbours) -> Floats:
    """The sum over objectives of the gap between a point's neighbours, relative to its front's range."""
    low, high = follow(neighbours.halves, neighbours.below), follow(neighbours.halves, neighbours.above)
    return unfused(_summed_gaps, neighbours, low, high)


def _summed_gaps(neighbours: Neighbours, low: FloatRows, high: FloatRows) -> Floats:
    own = own_links(neighbours)
    gaps = gap(low, high, neighbours.span, (neighbours.below == own) | (neighbours.above == own), neighbours.varies)
    return jnp.where(neighbours.few, jnp.inf, reduce(operator.add, gaps))  # XLA's own sum is slow over few rows


def gap(low: Reals, high: Reals, span: Reals, at_end: Flags, varies: Flags) -> Reals:
    """What one objective adds to the distance of a point between `low` and `high`."""
    share = jnp.where(high > low, (high - low) / jnp.where(span > 0, span, 1), 0)
    return jnp.where(varies, jnp.where(at_end, jnp.inf, share), 0)


def follow(table: Shaped[Array, "m n"], links: IntRows) -> Shaped[Array, "m n"]:
    return gather(table.ravel(), links)


def own_links(neighbours: Neighbours) -> IntRows:
    return indices(neighbours.below.size).reshape(neighbours.below.shape)


def best_first(rank: Ints, distance: Floats) -> Ints:
    """The order of the crowded comparison: lower rank first, then larger distance."""
    return reorder(argsort(sort_key(-distance)), rank, bound=len(rank))
