"""Scalar subproblems, and offering children to them.

A scalarising function takes the gaps to the ideal point and the weights, each as an array per objective.
"""

from collections.abc import Callable
from functools import reduce
from typing import TypeAlias

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from jaxmoo.core.types import Number, Objectives, Ranks, Scores
from jaxmoo.kernels.platform import gather, unfused
from jaxmoo.kernels.sorting import indices

Scalarising: TypeAlias = Callable[[list[Array], list[Array]], Array]
Offers: TypeAlias = Int[Array, "children subproblems"]


def tchebycheff(gaps: list[Array], weights: list[Array]) -> Array:
    return reduce(jnp.maximum, (gap * jnp.maximum(weight, 1e-6) for gap, weight in zip(gaps, weights, strict=True)))


def pbi(gaps: list[Array], weights: list[Array], theta: Number) -> Array:
    """Penalty-based boundary intersection: the distance along the direction, plus `theta` times that from it."""
    pairs = list(zip(gaps, weights, strict=True))
    norm = lax.rsqrt(sum(weight**2 for weight in weights))
    along = norm * sum(gap * weight for gap, weight in pairs)
    return along + theta * jnp.sqrt(sum((gap - along * norm * weight) ** 2 for gap, weight in pairs))


def best_offers(
    cost: Scalarising, gaps: Objectives, violation: Scores, offers: Offers, weights: Float[Array, "subproblems m"]
) -> tuple[Ranks, Scores]:
    """For each subproblem, the best child whose row of `offers` names it, or -1; and that child's cost."""
    n, target = len(weights), offers.ravel()
    costs = unfused(cost, list(gaps.T[:, :, None]), [gather(column, offers) for column in weights.T])
    child = jnp.broadcast_to(indices(len(gaps))[:, None], offers.shape).ravel()
    running = jnp.ones(offers.size, bool)
    for value in (violation[child], jnp.nan_to_num(costs, nan=jnp.inf).ravel()):
        least = jax.ops.segment_min(jnp.where(running, value, jnp.inf), target, n)
        running &= value <= least[target]
    return jax.ops.segment_max(jnp.where(running, child, -1), target, n), least
