"""Values such as 1e10, which a function returns for a design that it could not evaluate.

A cliff in one objective may be honest, as the price of a dear material is. So the lower a cliff, the clearer it must be
that the designs on top of it are of no use.
"""

import jax.numpy as jnp

from jaxmoo._typing import Array, Bool, Float
from jaxmoo.core import Population
from jaxmoo.core.types import Mask

_LEAST = 900  # people write 999 or more; without this, any step up from a rounded zero would be a cliff
_CLIFF, _ABSURD = 100, 1e5  # times the largest size below


def placeholders(rows: Population, limits: Float[Array, "n constraints"]) -> Mask:
    """The evaluated rows whose objectives or constraints only stand for a failure."""
    worst = _above_a_cliff(rows.f.T, rows.evaluated).all(0) | _tied_for_worst(rows.f.T, rows.evaluated)
    return (worst & (rows.feasible & ~worst).any()) | _on_a_mesa(rows, jnp.concatenate([rows.f, limits], 1).T)


def _highest(values: Array, among: Array) -> Array:
    return jnp.where(among, values, -jnp.inf).max(-1, keepdims=True)


def _towers(values: Array, below: Array, times: float) -> Array:
    return (values > _LEAST) & (below > 0) & (values / times > below)


def _above_a_cliff(costs: Float[Array, "m n"], good: Mask) -> Bool[Array, "m n"]:
    below = _highest(jnp.abs(costs)[:, None], good[None, None] & (costs[:, None] < costs[:, :, None]))[..., 0]
    # Honest values that span many magnitudes have gaps too, but seldom one that is wider than all that lies above it.
    edges = good[None] & _towers(costs, below, _CLIFF) & (costs / below > _highest(costs, good[None]) / costs)
    return good[None] & (costs >= -_highest(-costs, edges))


def _tied_for_worst(costs: Float[Array, "m n"], good: Mask) -> Mask:
    """In every objective, and farther from the other rows than those are from each other. Any size counts, even 0."""
    worst, best = _highest(costs, good[None]), -_highest(-costs, good[None])
    tied = good & (costs == worst).all(0)
    is_apart = (_highest(costs, (good & ~tied)[None]) < 0.5 * worst + 0.5 * best).any()
    return tied & is_apart & (tied.sum(dtype=jnp.int32) >= 2)


def _on_a_mesa(rows: Population, values: Float[Array, "outputs n"]) -> Mask:
    """On a cliff with a nearly flat top, in any one output."""
    good = rows.evaluated[None]
    worst = _highest(values, good)
    top = good & (values > 0.9 * worst)
    below = _highest(jnp.abs(values), good & ~top)
    top &= _towers(worst, below, _CLIFF)
    rivals = rows.feasible & ~top.any(0)
    useful = rows.feasible & ~(rivals[:, None] & (rows.f[:, None] <= rows.f[None]).all(2)).any(0)
    is_useless = jnp.where(top, jnp.where(useful, 1, -1)[None], 0).sum(1, keepdims=True) < 0
    return (top & (is_useless | _towers(worst, below, _ABSURD))).any(0)
