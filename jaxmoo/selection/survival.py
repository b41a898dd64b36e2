"""Choosing who goes on to the next generation."""

import jax
import jax.numpy as jnp

from jaxmoo.core import Indices, Mask, Objectives, Population, Ranks, Scores
from jaxmoo.kernels import crowding, pruning
from jaxmoo.kernels.copies import copies
from jaxmoo.kernels.platform import gather
from jaxmoo.kernels.ranking import front_ranks, unsorted_ranks
from jaxmoo.kernels.sorting import argsort, by_objective, column_orders, repeats, sort_key
from jaxmoo.selection.constraints import Rule
from jaxmoo.selection.fitness import front_rank


def distinct(rows: Population) -> Population:
    """With an empty place for each later copy of an evaluated candidate."""
    return rows.only(~copies(jax.tree.leaves(rows.x), rows.evaluated))


def ranks(rule: Rule, rows: Population, needed: int) -> Ranks:
    """Fronts under a constraint rule, exact as far as they hold `needed` rows."""
    if rule.by_constraint:
        return front_rank(rule.dominance(rows, rows))
    return unsorted_ranks(sort_key(by_objective(rows.f, rows.evaluated)), sort_key(rows.violation), needed)


def last_front(rank: Ranks, n: int) -> tuple[Mask, Mask]:
    """The masks of the fronts that fit whole before the `n`-th best point's, and of that front."""
    last = rank[argsort(rank, bound=len(rank))[n - 1]]
    return rank < last, rank == last


def survivors(
    rule: Rule, rows: Population, n: int, prune: bool = False, keep_worst: bool = True
) -> tuple[Indices, Ranks, Scores]:
    """`crowded_survival` under a constraint rule."""
    rank = ranks(rule, rows, n) if rule.by_constraint else None
    return crowded_survival(rows.f, rows.violation, n, prune, rank, keep_worst)


def crowded_survival(
    f: Objectives, violation: Scores, n: int, prune: bool = False, rank: Ranks | None = None, keep_worst: bool = True
) -> tuple[Indices, Ranks, Scores]:
    """The `n` best by front and then by crowding distance: their indices, ranks and distances.

    Of several points with the same objectives, one stands for all and the others get distance 0.
    Left in the sort, two copies of an extreme point would both get infinity and stay for good.
    Without `keep_worst`, which `prune` needs, only the lowest point in each objective gets infinity.
    """
    values = by_objective(f, jnp.isfinite(violation))
    keys = sort_key(values)
    orders = column_orders(keys)
    rank = front_ranks(keys, orders, sort_key(violation), n) if rank is None else rank
    repeated = repeats([*keys, rank], orders[0])
    # With a repeat there are fewer fronts than points, so the last rank is free for the repeats.
    neighbours = crowding.link_fronts(values, orders, jnp.where(repeated, len(rank) - 1, rank))
    if prune:
        admitted, last = last_front(rank, n)
        last &= ~repeated
        distance = pruning.prune(neighbours, last, (admitted | last).sum(dtype=jnp.int32) - n)
    else:
        distance = crowding.crowding(neighbours if keep_worst else crowding.without_upper_ends(neighbours))
    kept = crowding.best_first(rank, jnp.where(repeated, -2, distance))[:n]  # repeats go first
    return kept, gather(rank, kept), gather(jnp.where(repeated, 0, distance), kept)
