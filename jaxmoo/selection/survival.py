"""Choosing who goes on to the next generation."""

from typing import TypeAlias

import jax
import jax.numpy as jnp

from jaxmoo.core import Indices, Key, Mask, Number, Objectives, Population, Ranks, Scores
from jaxmoo.core.staging import traced_once
from jaxmoo.kernels import crowding, dense, leads, pruning
from jaxmoo.kernels.copies import copies, originals
from jaxmoo.kernels.platform import gather, shortcut, unfused
from jaxmoo.kernels.ranking import first_front, front_ranks, pairwise_order, unsorted_ranks
from jaxmoo.kernels.sorting import argsort, by_objective, column_orders, indices, reorder, repeats, sort_key, steps_up
from jaxmoo.selection.constraints import Rule
from jaxmoo.selection.fitness import front_rank, normalize
from jaxmoo.selection.truncation import drop_by_hypervolume

_Standing: TypeAlias = tuple[Indices, Ranks, Scores]  # the best points in order, with their fronts and distances


@traced_once
def distinct(rows: Population) -> Population:
    """With an empty place for each later copy of an evaluated candidate."""
    return rows.only(~copies(jax.tree.leaves(rows.x), rows.evaluated))


def first_copies(rows: Population, others: Population) -> Indices:
    """For each of `others`, the first evaluated row with its design. If there is none, the index is past the rows."""
    x = jax.tree.map(lambda *leaves: jnp.concatenate(leaves), rows.x, others.x)
    return originals(jax.tree.leaves(x), jnp.concatenate([rows.evaluated, others.evaluated]))[rows.size :]


@traced_once
def ranks(rule: Rule, rows: Population, needed: int) -> Ranks:
    """Fronts under a constraint rule, exact as far as they hold `needed` rows."""
    if rule.by_constraint:
        return front_rank(rule.dominance(rows, rows))
    return unsorted_ranks(sort_key(by_objective(rows.f, rows.evaluated)), sort_key(rows.violation), needed)


def best_feasible(rule: Rule, rows: Population) -> Mask:
    """The feasible rows of the first front."""
    if rule.by_constraint:
        return rows.feasible & (ranks(rule, rows, 1) == 0)
    return first_front(sort_key(by_objective(rows.f, rows.evaluated)), rows.feasible)


def last_front(rank: Ranks, n: int) -> tuple[Mask, Mask]:
    """The masks of the fronts that fit whole before the `n`-th best point's, and of that front."""

    def by_sorting() -> tuple[Mask, Mask]:
        last = rank[argsort(rank, bound=len(rank))[n - 1]]
        return rank < last, rank == last

    return dense.if_few(len(rank), by_sorting, lambda: dense.last_front(rank, n))


@traced_once
def by_hypervolume(key: Key, rule: Rule, rows: Population, n: int, margin: Number = 0.5, rays: int = 64) -> Mask:
    """The `n` best by front and then by contribution, with the reference point `margin` ranges beyond that front."""
    admitted, last = last_front(ranks(rule, rows, n), n)
    points = normalize(rows.f, last) / (1 + margin)
    excess = (admitted | last).sum(dtype=jnp.int32) - n
    return admitted | drop_by_hypervolume(key, points, last, excess, rays)


@traced_once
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
    keys, penalty = sort_key(values), sort_key(violation)

    def by_sorting() -> _Standing:
        orders = column_orders(keys)
        fronts = front_ranks(keys, orders, penalty, n) if rank is None else rank
        # An infeasible point with the same objectives could stand between two copies.
        order = shortcut((penalty == 0).all(), lambda: orders[0], lambda: reorder(orders[0], fronts, len(f)))
        repeated = repeats([*keys, fronts], order)
        # With a repeat there are fewer fronts than points, so the last rank is free for the repeats.
        neighbours = crowding.link_fronts(values, orders, jnp.where(repeated, len(f) - 1, fronts))
        if prune:
            admitted, last = last_front(fronts, n)
            last &= ~repeated
            distance = pruning.prune(neighbours, last, (admitted | last).sum(dtype=jnp.int32) - n)
        else:
            distance = crowding.crowding(neighbours if keep_worst else crowding.without_upper_ends(neighbours))
        best = crowding.best_first(fronts, jnp.where(repeated, -2, distance))[:n]
        return best, gather(fronts, best), gather(jnp.where(repeated, 0, distance), best)

    def by_pairs() -> _Standing:
        fronts = pairwise_order(keys, penalty, n) if rank is None else rank
        distance = dense.crowding(keys, fronts, keep_worst)
        best = dense.best_first(fronts, distance)[:n]
        fronts = steps_up(gather(fronts, best)) if rank is None else gather(fronts, best)
        return best, fronts, gather(jnp.maximum(distance, 0), best)

    return by_sorting() if prune else dense.if_few_to_crowd(len(f), len(keys), by_sorting, by_pairs)


@traced_once
def by_estimated_volume(rows: Population, severity: Scores, new: int, n: int) -> tuple[Indices, Scores]:
    """The `n` best in order, and how far each of the first `new` rows leads the others, in shares of their ranges."""
    known = rows.feasible & (indices(rows.size) >= new)
    points = normalize(
        jnp.where(rows.feasible[:, None], rows.f, jnp.nan), jnp.where(known.sum() > 1, known, rows.feasible)
    )
    points = unfused(lambda points: jnp.clip(points, -1e15, 1e15).T, points)
    lead = leads.leads(points[:, :new], jnp.where(known[None], points, jnp.inf)[:, new:])
    lead = jnp.where(rows.feasible[:new], jnp.clip(lead, 0, 1), 0)
    return leads.best_first(points, rows.feasible, jnp.where(rows.evaluated, severity, rows.violation), n), lead
