"""Fitness from objectives or from dominance. Lower is better throughout.

`beats[i, j]` says that i dominates j, as in `dominance_matrix`.
"""

import jax.numpy as jnp
from jax import lax

from jaxmoo._typing import Array, Float
from jaxmoo.core import Population, default_float
from jaxmoo.core.random import uniform
from jaxmoo.core.types import ArrayLike, Beats, Key, Objectives, Ranks, Scores
from jaxmoo.kernels.pairs import column_any as dominated  # noqa: F401
from jaxmoo.kernels.pairs import column_sums
from jaxmoo.kernels.peeling import peel
from jaxmoo.kernels.sums import group_sums, running_sum  # noqa: F401


def normalize(f: ArrayLike, mask: ArrayLike | None = None) -> Objectives:
    """Each column scaled so that the finite rows in `mask` span [0, 1]. Rows that are not finite become 1.

    Where those rows are all alike, the unit is the distance to the farthest other row.
    """
    f = 0.5 * jnp.asarray(f, default_float())  # so that no range overflows
    finite = jnp.isfinite(f).all(1, keepdims=True)
    counts = finite if mask is None else finite & jnp.asarray(mask)[:, None]
    low = jnp.where(counts, f, jnp.inf).min(0, keepdims=True)
    span = jnp.where(counts, f, -jnp.inf).max(0, keepdims=True) - low
    if mask is not None:
        span = jnp.where(span > 0, span, jnp.where(finite, jnp.abs(f - low), 0).max(0, keepdims=True))
    return jnp.where(finite & counts.any(), (f - low) / jnp.where(span > 0, span, 1), 1)


def scaled(rows: Population) -> Objectives:
    """The objectives, with each one's range among the evaluated rows as its unit."""
    return normalize(jnp.where(rows.evaluated[:, None], rows.f, jnp.nan))


def random_weights(key: Key, n: int, n_obj: int) -> Float[Array, "n m"]:
    """Murata and Ishibuchi's weights: uniform numbers, divided by their sum."""
    # XLA's CUDA compiler can fail when it fuses the draws' reshape into the division by a row's sum.
    draws = lax.optimization_barrier(uniform(key, (n, n_obj)))
    return draws / draws.sum(1, keepdims=True)


def weighted_sum(f: ArrayLike, weights: ArrayLike) -> Float[Array, "..."]:
    """The sum of objectives times weights, over the last axis. The other axes broadcast."""
    f, weights = jnp.asarray(f, default_float()), jnp.asarray(weights, default_float())
    return jnp.multiply(*jnp.broadcast_arrays(f, weights)).sum(-1)


def front_rank(beats: ArrayLike) -> Ranks:
    """Goldberg's rank: 0 for the undominated, 1 for those that only they dominate, and so on."""
    table = jnp.asarray(beats)
    return peel(lambda left: ~(table & left[:, None]).any(0), jnp.ones(len(table), bool), len(table))


def dominator_sum(beats: Beats, values: Scores | Ranks) -> Scores | Ranks:
    """The sum of `values` over each point's dominators."""
    return column_sums(jnp.where(beats, values[:, None], 0))


def dominator_count(beats: ArrayLike) -> Ranks:
    """How many dominate each point; Fonseca and Fleming's rank is one more."""
    return column_sums(jnp.asarray(beats).astype(jnp.int32))


def strength_fitness(beats: ArrayLike) -> Ranks:
    """SPEA2's raw fitness: the sum of a point's dominators' strengths, each the number that it dominates."""
    beats = jnp.asarray(beats)
    return dominator_sum(beats, dominator_count(beats.T))


def accumulated_rank(beats: ArrayLike) -> Scores:
    """Lu and Yen's rank: one plus the sum of the dominators' ranks. It doubles along a chain, up to 1e30."""
    table = jnp.asarray(beats)

    def deepen(ranks: tuple[Array, Array]) -> tuple[Array, Array]:
        return jnp.minimum(1 + dominator_sum(table, ranks[0]), 1e30), ranks[0]

    ones = jnp.ones(len(table), default_float())
    return lax.while_loop(lambda ranks: (ranks[0] != ranks[1]).any(), deepen, (ones, 0 * ones))[0]
