"""Meeting equality constraints from their values alone.

A linear model at each chain puts every child on the equalities. A child that still misses them is moved again in the
next generations, by Broyden's method, and each of those moves is an evaluation like any other.
"""

from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp

from jaxmoo._typing import Array, Float, Int
from jaxmoo.core import Population, tree, where
from jaxmoo.core.population import as_evaluated, margins, with_margins
from jaxmoo.core.types import Genes, Indices, Mask
from jaxmoo.models import slopes
from jaxmoo.models.slopes import Slopes
from jaxmoo.selection import order
from jaxmoo.variation.continuous import Vectors
from jaxmoo.variation.vectors import UnitBox

Residuals: TypeAlias = Float[Array, "n equalities"]
_SECANTS, _ROUNDS = 64, 6  # that a fit sees at least, and its rounds
_PASSES = 3  # of a projection, each with the variables that the last left free
_MOST_MOVES = 4  # of a child that misses, besides two for each equality
_NEAR = 0.01  # a secant that is so near to a chain and so short is as good as any


class Balance(NamedTuple):
    slopes: Slopes  # at each chain
    steps: Vectors  # the latest secants
    changes: Residuals
    middles: Vectors
    last: Genes  # the last children, with the models that placed them
    residuals: Residuals
    models: Slopes
    moves: Int[Array, " n"]  # how often each has been moved again, or is about to be
    waits: Mask  # it is to be moved again
    failed: Mask

    @classmethod
    def unknown(cls, box: UnitBox, count: int, children: Population, equalities: int) -> "Balance":
        n, kept = children.size, max(children.size, _SECANTS)

        def zeros(*shape: int) -> Array:
            return jnp.zeros(shape, box.half.dtype)

        secants = zeros(kept, box.width), zeros(kept, equalities), zeros(kept, box.width)
        last = children.genes, zeros(n, equalities), zeros(n, equalities, box.width), jnp.zeros(n, jnp.int32)
        return cls(zeros(count, equalities, box.width), *secants, *last, jnp.zeros(n, bool), jnp.zeros(n, bool))


def residuals(rows: Population, known: Balance) -> Residuals:
    """0 where they are not known."""
    values = margins(rows)[:, -known.changes.shape[1] :]
    return jnp.where(rows.evaluated[:, None] & jnp.isfinite(values), values, 0)


def _misses(rows: Population, equalities: int) -> Mask:
    """Whether the inequalities leave some of the violation unexplained."""
    others = jnp.maximum(margins(rows)[:, :-equalities], 0).sum(1)
    return rows.evaluated & (as_evaluated(rows)[1] > 1.0001 * others)


def projected(box: UnitBox, genes: Genes, origins: Vectors, missed: Residuals, models: Slopes) -> Genes:
    """Onto the zeros of linear models through the `origins`. A real moves less the nearer it is to a bound."""
    start = box.points(genes)

    def one_pass(x: Vectors, _: None) -> tuple[Vectors, None]:
        left, share = missed + (models * (x - origins)[:, None]).sum(2), jnp.clip(x - box.low, 0, 1)
        ease = jnp.where(box.grain > 0, 0, share * (1 - share) + 1e-6)
        return jnp.clip(x + jnp.nan_to_num(slopes.shortest_step(models, left, ease)), box.low, box.low + 1), None

    return box.moved(genes, jax.lax.scan(one_pass, start, length=_PASSES)[0] - start)


def _nearest_models(box: UnitBox, known: Balance, chains: Population, rows: Population) -> Slopes:
    gaps = ((box.points(chains.genes)[:, None] - box.points(rows.genes)[None]) ** 2).sum(2)
    return order.gather(known.slopes, order.least_rows(gaps)[0])


def through_best(box: UnitBox, known: Balance, chains: Population, members: Population, genes: Genes) -> Genes:
    """Projected as children of the first member would be."""
    origins = members.take(jnp.zeros(tree.count(genes), jnp.int32))
    models = _nearest_models(box, known, chains, origins)
    moved = projected(box, genes, box.points(origins.genes), residuals(origins, known), models)
    return where(_is_lost(known, members).any(), genes, moved)


def _is_lost(known: Balance, members: Population) -> Mask:
    """A failure teaches the models nothing. If they have yet to prove right, they might lead there again and again."""
    return known.failed & ~members.feasible[0]


def only_met(rows: Population, equalities: int) -> Population:
    """The rows that meet the equalities, as if there were none."""
    return with_margins(rows.only(~_misses(rows, equalities)), margins(rows)[:, :-equalities]) if equalities else rows


def placed(
    box: UnitBox, known: Balance, genes: Genes, chains: Population, members: Population, parent: Indices
) -> tuple[Genes, Balance]:
    """The children on the equalities, with one that waits in the place of its successor."""
    parents = chains.join(members).take(parent)
    genes, origins = where(known.waits, (known.last, known.last), (genes, parents.genes))
    missed = where(known.waits, known.residuals, residuals(parents, known))
    models = where(known.waits, known.models, _nearest_models(box, known, chains, parents))
    moved = projected(box, genes, box.points(origins), missed, models)
    moves = jnp.where(known.waits, known.moves + 1, 0)
    after = known._replace(models=models, moves=moves, waits=jnp.zeros_like(known.waits))
    return where(known.waits | (parents.evaluated & ~_is_lost(known, members)), moved, genes), after


def with_rows(box: UnitBox, known: Balance, chains: Population, rows: Population) -> Balance:
    """Rows that have no parents are compared with each other."""
    others = rows.take(jnp.roll(order.indices(rows.size), 1))
    return _with_secants(box, known, chains, rows, others.genes, residuals(others, known), others.evaluated)


def _with_secants(
    box: UnitBox, known: Balance, chains: Population, rows: Population, origins: Genes, missed: Residuals, counts: Mask
) -> Balance:
    ends, starts, kept = box.points(rows.genes), box.points(origins), len(known.steps)
    counts &= rows.evaluated & box.is_all_that_differs(rows.genes, origins)
    new = jnp.where(counts[:, None], ends - starts, 0), residuals(rows, known) - missed, 0.5 * (starts + ends)
    old = known.steps, known.changes, known.middles
    steps, changes, middles = (jnp.concatenate(pair)[:kept] for pair in zip(new, old, strict=True))
    size, away = (steps**2).sum(1)[None], ((box.points(chains.genes)[:, None] - middles[None]) ** 2).sum(2)
    # Rounding spoils the shortest secants, and curvature the longest and the farthest.
    weights = size / (size + 1e-7) / (_NEAR**2 + away + 0.25 * size)
    fit = slopes.fitted(known.slopes, steps, changes, weights / (weights.max(1, keepdims=True) + 1e-30), _ROUNDS)
    return known._replace(slopes=jnp.where(jnp.isfinite(fit), fit, 0), steps=steps, changes=changes, middles=middles)


def judged(box: UnitBox, known: Balance, chains: Population, children: Population, parents: Population) -> Balance:
    """A child waits if it misses, and has moves left."""
    missed, again = residuals(children, known), known.moves > 0
    parents = where(parents.evaluated, parents, children.take(jnp.roll(order.indices(children.size), 1)))
    origins = where(again, (known.last, known.residuals), (parents.genes, residuals(parents, known)))
    known = _with_secants(box, known, chains, children, *origins, again | parents.evaluated)

    steps = box.points(children.genes) - box.points(known.last)
    errors = missed - known.residuals - (known.models * steps[:, None]).sum(2)
    size = (steps**2).sum(1)
    update = errors[:, :, None] * (steps / jnp.where(size > 0, size, 1)[:, None])[:, None]
    models = jnp.where(again[:, None, None] & jnp.isfinite(update), known.models + update, known.models)
    has_hope = (known.moves < _MOST_MOVES + 2 * missed.shape[1]) & (~again | (size > 0)) & (models != 0).any((1, 2))
    waits, failed = _misses(children, missed.shape[1]) & has_hope, children.occupied & ~children.evaluated
    return known._replace(last=children.genes, residuals=missed, models=models, waits=waits, failed=failed)
