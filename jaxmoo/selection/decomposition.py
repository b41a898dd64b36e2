"""Scalar subproblems, and offering children to them.

A scalarising function takes the gaps to the ideal point and the weights, each as an array per objective.
"""

from collections.abc import Callable, Iterable
from functools import reduce
from typing import TypeAlias

import jax
import jax.numpy as jnp
from jax import lax

from jaxmoo._typing import Array, Float, Int
from jaxmoo.core.types import Mask, Number, Objectives, Point, Ranks, Scores
from jaxmoo.kernels.nearest import ENTRIES_AT_ONCE
from jaxmoo.kernels.platform import gather, shortcut, unfused
from jaxmoo.kernels.sorting import indices

Scalarising: TypeAlias = Callable[[list[Array], list[Array]], Array]
Weights: TypeAlias = Float[Array, "subproblems m"]
Offers: TypeAlias = Int[Array, "children subproblems"]


def tchebycheff(gaps: list[Array], weights: list[Array], floors: Iterable[Number]) -> Array:
    """The largest weighted gap. No objective's weight counts as less than its floor."""
    terms = zip(gaps, weights, floors, strict=True)
    return reduce(jnp.maximum, (gap * jnp.maximum(weight, floor) for gap, weight, floor in terms))


def pbi(gaps: list[Array], weights: list[Array], theta: Number, steep: bool = False) -> Array:
    """Penalty-based boundary intersection: the distance along the direction, plus `theta` times that from it.

    A `steep` penalty grows without bound toward a right angle. Otherwise an objective whose unit is too
    large makes its end of the front look near the ideal point, and every subproblem moves there.
    """
    pairs = list(zip(gaps, weights, strict=True))
    norm = lax.rsqrt(sum(weight**2 for weight in weights))
    along = norm * sum(gap * weight for gap, weight in pairs)
    across = jnp.sqrt(sum((gap - along * norm * weight) ** 2 for gap, weight in pairs))
    if steep:
        tangent = across / (along + 1e-6 * across + 1e-30)
        across *= 1 + 2 * tangent**2
    return along + theta * across


def mean_deviation(gaps: Objectives, mask: Mask) -> Point:
    """Of each objective among the rows in `mask`. One stray point moves it far less than it moves the range."""
    share = mask[:, None].astype(gaps.dtype) / jnp.maximum(mask.sum(dtype=gaps.dtype), 1)
    return (share * jnp.abs(gaps - (share * gaps).sum(0, keepdims=True))).sum(0)


def best_offers(
    cost: Scalarising, gaps: Objectives, violation: Scores, offers: Offers | None, weights: Weights
) -> tuple[Ranks, Scores]:
    """For each subproblem, the best child whose row of `offers` names it, or -1; and that child's cost."""
    if offers is None:
        return _best_of_all(cost, gaps, violation, weights)
    n, target = len(weights), offers.ravel()
    costs = unfused(cost, list(gaps.T[:, :, None]), [gather(column, offers) for column in weights.T])
    child = jnp.broadcast_to(indices(len(gaps))[:, None], offers.shape).ravel()

    def least_violating() -> Mask:
        return violation[child] <= gather(jax.ops.segment_min(violation[child], target, n), target)

    running = shortcut(~violation.any(), lambda: jnp.ones(offers.size, bool), least_violating)
    value = jnp.where(running, jnp.nan_to_num(costs, nan=jnp.inf).ravel(), jnp.inf)
    least = jax.ops.segment_min(value, target, n)
    running &= value <= gather(least, target)
    return jax.ops.segment_max(jnp.where(running, child, -1), target, n), least


def _best_of_all(cost: Scalarising, gaps: Objectives, violation: Scores, weights: Weights) -> tuple[Ranks, Scores]:
    running = violation <= violation.min()

    def best(weight: Point) -> tuple[Array, Array]:
        value = jnp.where(running, jnp.nan_to_num(cost(list(gaps.T), list(weight)), nan=jnp.inf), jnp.inf)
        return jnp.where(running & (value <= value.min()), indices(len(gaps)), -1).max(), value.min()

    return lax.map(best, weights, batch_size=max(ENTRIES_AT_ONCE // len(gaps), 1))
