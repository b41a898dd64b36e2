"""Rules that say how an algorithm compares candidates that break constraints.

Pass a rule, or its name, to an algorithm as `constraints=`. Under every rule, a failed evaluation loses to every other
candidate. The rule steers only the search: a result's `rank` and `optimal` always follow Deb's rule, on the values that
your function returned.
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
        """Return a bool for each row, which is true if that row of `a` beats the same row of `b`.

        Args:
            a, b: Two populations of the same size.
        """
        return self._wins(self._columns(a), self._columns(b))

    def dominance(self, a: Population, b: Population) -> Beats:
        """Whether row i of `a` beats row j of `b`."""
        return every_pair(self._wins, self._columns(a), self._columns(b))

    def severity(self, rows: Population) -> Scores:
        """Return one number for each row, by which infeasible candidates can be sorted. Lower is better.

        Args:
            rows: A `Population`.
        """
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
    """The default rule: a feasible candidate beats an infeasible one, and otherwise less violation wins.

    Between two feasible candidates, dominance decides. This is the constrained domination of Deb et al. (2002).

    Every rule has the methods below. Your own algorithm reaches them through `self.constraint_rule`.
    """


class FonsecaFleming(Deb):
    """A rule that treats the constraints as goals of higher priority than the objectives.

    A candidate wins if its violations of the separate constraints dominate the other's. If their violations are equal,
    it wins if its objectives dominate. So neither of two candidates wins if they break different constraints. The rule
    is from Fonseca and Fleming (1998).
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
    """A tournament that lets some infeasible candidates become parents.

    It replaces the algorithm's own choice of parents, and is from Coello and Montes (2002). Of two infeasible
    candidates, the one whose violations dominate wins, and otherwise the one with the smaller sum. That is the same
    order as Deb's, which also chooses the survivors. The original has one objective. Here dominance decides between
    feasible candidates, and a coin decides if neither dominates.

    Args:
        ratio: The probability that the better candidate wins a tournament. Otherwise a coin decides.
    """

    ratio: Number = option(default=0.9, check=real(0, 1), kw_only=False)
    selects_parents = True

    def select_parents(self, key: Key, space: tree.Spaces, pool: Population, n: int) -> Indices:
        draws = words(key, (3, n))
        a, b = below(draws[:2], pool.size)
        return jnp.where(chance(draws[2], self.ratio) & self.beats(pool.take(b), pool.take(a)), b, a)


class Jimenez(Deb):
    """A tournament for parents that compares candidates with a random sample, and then by crowding.

    It replaces the algorithm's own choice of parents. A feasible candidate beats an infeasible one. If both are
    feasible, or both infeasible, each is compared with a sample of members of the same kind. If the sample beats only
    one of them, the other wins. Otherwise the one with the lower niche count in decision space wins. Deb's rule chooses
    the survivors.

    The rule is from Jimenez et al. (1999), as Konak, Coit and Smith (2006) describe it.

    Args:
        sample: The number of random members with which the two candidates are compared.
        sigma: The radius of a niche, as a distance between `parts.decision_points`.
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
    """A rule that adds a penalty for violation to every objective.

    Selection sees `f + weight * violation**power`, and no constraints.

    Args:
        weight: The factor of the penalty, as one number or one for each objective. If it is too small, the run ends
            with infeasible members.
        power: The exponent of the violation.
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
