"""Rules for comparing infeasible candidates. Pass one, or its name, as an algorithm's `constraints=`.

Under every rule a failed evaluation loses to every other, and a result's `rank` and `optimal` follow
Deb's rule on the values as they were evaluated.
"""

from collections.abc import Sequence
from functools import reduce
from typing import ClassVar

import jax.numpy as jnp

from jaxmoo._typing import Array, Float, PyTree
from jaxmoo.core import Population, Record, integer, option, real, tree
from jaxmoo.core.checks import known
from jaxmoo.core.population import rescored
from jaxmoo.core.types import Beats, Indices, Key, Mask, Number, Scores
from jaxmoo.kernels.bits import below, chance, split, words
from jaxmoo.kernels.pairs import beats, column_sums, dominates, every_pair
from jaxmoo.kernels.sorting import sort_key
from jaxmoo.selection import density, mating
from jaxmoo.selection.fitness import normalize

__all__ = ["CoelloMontes", "Deb", "FonsecaFleming", "Jimenez", "Penalty"]


class Rule(Record):
    """How candidates compare. Algorithms use `beats`, `dominance` and `severity`."""

    by_constraint: ClassVar[bool] = False  # it compares each constraint's violation, not their sum
    selects_parents: ClassVar[bool] = False

    def beats(self, a: Population, b: Population) -> Mask:
        """Whether each row of `a` beats the same row of `b`."""
        return self._wins(self._columns(a), self._columns(b))

    def dominance(self, a: Population, b: Population) -> Beats:
        """Whether row i of `a` beats row j of `b`."""
        return every_pair(self._wins, self._columns(a), self._columns(b))

    def severity(self, rows: Population) -> Scores:
        """What orders the infeasible, for algorithms that need one number. Lower is better."""
        return rows.violation

    def penalised(self, told: Population) -> Population:
        """The candidates as selection sees them."""
        return told

    def select_parents(self, key: Key, space: tree.Spaces, pool: Population, n: int) -> Indices:
        raise NotImplementedError

    def _columns(self, rows: Population) -> PyTree[Array]:
        return list(jnp.moveaxis(rows.f, -1, 0)), sort_key(rows.violation)

    def _wins(self, a: PyTree[Array], b: PyTree[Array]) -> Array:
        return beats(a, b)


class Deb(Rule):
    """Constrained domination (Deb et al. 2002): feasible beats infeasible, and then less violation wins."""


class FonsecaFleming(Deb):
    """Constraints as goals of higher priority (Fonseca and Fleming 1998).

    A candidate wins if its violations Pareto-dominate the other's, or if they are equal and its
    objectives dominate. So candidates that violate different constraints are incomparable.
    """

    by_constraint = True

    def _columns(self, rows: Population) -> PyTree[Array]:
        # 0 for an evaluation, 1 for a failure and 2 for an empty place.
        trouble = (~rows.evaluated).astype(jnp.int32) + (~rows.occupied).astype(jnp.int32)
        # Without constraints, only a repair that left the space gives a violation.
        violations = list(jnp.moveaxis(rows.violations, -1, 0)) or [jnp.where(rows.evaluated, rows.violation, 0)]
        return list(jnp.moveaxis(rows.f, -1, 0)), violations, trouble

    def _wins(self, a: PyTree[Array], b: PyTree[Array]) -> Array:
        equal = reduce(jnp.logical_and, map(jnp.equal, a[1], b[1]))
        return (a[2] < b[2]) | ((a[2] + b[2] == 0) & (dominates(a[1], b[1]) | (equal & dominates(a[0], b[0]))))

    def severity(self, rows: Population) -> Scores:
        return 1 + column_sums(self.dominance(rows, rows).astype(rows.f.dtype))


class CoelloMontes(Deb):
    """The dominance-based tournament of Coello and Montes (2002), in place of the algorithm's own mating.

    Of two infeasible candidates, one whose violations Pareto-dominate wins, and otherwise the smaller
    sum; that is Deb's order, which survival keeps. With probability 1 - `ratio` a coin decides
    instead, which keeps some infeasible parents. The original has one objective; here dominance
    decides between feasible candidates, and then a coin.
    """

    ratio: Number = option(default=0.9, check=real(0, 1), kw_only=False)
    selects_parents = True

    def select_parents(self, key: Key, space: tree.Spaces, pool: Population, n: int) -> Indices:
        draws = words(key, (3, n))
        a, b = below(draws[:2], pool.size)
        return jnp.where(chance(draws[2], self.ratio) & self.beats(pool.take(b), pool.take(a)), b, a)


class Jimenez(Deb):
    """The niched tournament of Jimenez et al. (1999), in place of the algorithm's own mating.

    Feasible beats infeasible. Two of a kind each meet `sample` random members of that kind; if just
    one is beaten by any, the other wins, and otherwise the lower niche count in decision space, with
    radius `sigma`. This follows Konak, Coit and Smith (2006). Survival keeps Deb's order.
    """

    sample: int = option(default=10, check=integer(1), static=True, kw_only=False)
    sigma: Number = option(default=0.1, check=real(1e-30), kw_only=False)
    selects_parents = True

    def select_parents(self, key: Key, space: tree.Spaces, pool: Population, n: int) -> Indices:
        draw, *samples = split(key, 3)
        a, b = below(words(draw, (2, n)), pool.size)
        feasible, wins = pool.feasible, self.dominance(pool, pool)
        masks = zip(samples, (feasible, ~feasible), strict=True)
        kinds = [mating.proportionate(key, mask, n * self.sample) for key, mask in masks]
        rivals = jnp.where(feasible[a][:, None], *(kind.reshape(n, -1) for kind in kinds))
        a_beaten, b_beaten = (wins[rivals, each[:, None]].any(1) for each in (a, b))
        niche = density.niche_count(density.distances(density.decision_points(space, pool.x)), self.sigma)
        a_wins = jnp.where(a_beaten != b_beaten, b_beaten, niche[a] <= niche[b])
        return jnp.where(jnp.where(feasible[a] != feasible[b], feasible[a], a_wins), a, b)


class Penalty(Deb):
    """A static penalty: selection sees `f + weight * violation**power`, and no constraints.

    `weight` is one number or one per objective. If it is too small, the run ends infeasible.
    """

    weight: Number | Sequence[float] = option(default=1e3, check=real(0), kw_only=False)
    power: Number = option(default=1, check=real(1e-30), kw_only=False)

    def penalised(self, told: Population) -> Population:
        n_obj, evaluated, weight = told.f.shape[1], told.evaluated, jnp.asarray(self.weight)
        if weight.shape not in ((), (n_obj,)):
            raise ValueError(f"weight must be one number or one for each of the {n_obj} objectives")
        largest = jnp.finfo(told.f.dtype).max
        penalty = weight.reshape(1, -1) * jnp.minimum(told.violation[:, None] ** self.power, largest)
        return rescored(told, jnp.minimum(told.f + penalty, largest), jnp.where(evaluated, 0, told.violation))


_RULES = {rule.__name__.lower(): rule for rule in (Deb, FonsecaFleming, CoelloMontes, Jimenez, Penalty)}


def as_rule(name: str, constraints: object) -> Rule:
    if isinstance(constraints, str):
        return _RULES[known("constraint rule", constraints, _RULES)]()
    if not isinstance(constraints, Rule):
        raise ValueError(
            f"{name} must be a rule such as constraints.FonsecaFleming(), or its name, got {constraints!r}; "
            "the constraints themselves go in Evaluation(f, g, h)"
        )
    return constraints


def feasible_first(rule: Rule, rows: Population, cost: Float[Array, "... n"]) -> Float[Array, "... n"]:
    """Deb's (2000) rule for a cost within [0, 1]: infeasible rows come after all others."""
    severity = jnp.where(rows.evaluated & ~rows.feasible, rule.severity(rows), jnp.nan)
    behind = jnp.where(rows.evaluated, 1.5 + normalize(severity[:, None])[:, 0], 3)
    feasible, behind = (jnp.broadcast_to(each, cost.shape) for each in (rows.feasible, behind))
    return jnp.where(feasible, cost, behind)
