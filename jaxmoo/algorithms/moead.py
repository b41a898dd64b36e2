from functools import partial
from typing import Literal, NamedTuple, TypeAlias, get_args

import jax.numpy as jnp
from jax import lax

from jaxmoo._typing import Array, Int
from jaxmoo.algorithms.base import DirectionBased, Next, crowded_best
from jaxmoo.core import Population, Spaces, flag, integer, option, random, real, where
from jaxmoo.core.checks import one_of
from jaxmoo.core.types import Genes, Indices, Key, Number, Objectives, Point
from jaxmoo.selection import density, mating, niching, order
from jaxmoo.selection.decomposition import Offers, Scalarising, best_offers, mean_deviation, pbi, tchebycheff
from jaxmoo.selection.niching import Directions
from jaxmoo.variation.breeding import CrossoverFn
from jaxmoo.variation.real import SBX

Decomposition: TypeAlias = Literal["tchebycheff", "pbi"]
_DECOMPOSITIONS = (None, *get_args(Decomposition))


class Subproblems(NamedTuple):
    weights: Directions
    neighbours: Int[Array, "n neighbours"]  # nearest first
    ideal: Point
    turn: Indices  # the subproblems that the last ask bred for


class MOEAD(DirectionBased[Subproblems]):
    """MOEA/D splits the problem into single-objective subproblems, one for each reference direction.

    Each subproblem holds one member. A child that is bred for one subproblem may also replace the members of its
    neighbours.

    It is from Zhang and Li, "MOEA/D: a multiobjective evolutionary algorithm based on decomposition", 2007. The
    original breeds one child at a time, so that the next child can already descend from it. Pass `offspring=1` for
    that. By default all subproblems breed at once, and each then takes the best child that it is offered.

    Args:
        decomposition: How a subproblem turns the objectives into one number: `"tchebycheff"`, or `"pbi"` for
            penalty-based boundary intersection. None means the first for two objectives, and the second for more.
        theta: The weight of PBI's penalty on a point's distance from the direction.
        neighbours: The number of subproblems in a neighbourhood.
        local_rate: The probability that parents come from the neighbourhood, and not from the whole population.
        offspring: The number of children in each generation. None means `pop_size`.
        normalize: How the objectives are scaled. None makes the run independent of their units: each is divided by its
            mean deviation among the members, and PBI's penalty grows faster at wide angles, which keeps the scaled
            search from collapsing. False is the original, which suits objectives of like sizes. True only divides by
            the members' largest distance from the ideal point, and can collapse to one end of the front.
    """

    decomposition: Decomposition | None = option(default=None, check=partial(one_of, _DECOMPOSITIONS), static=True)
    theta: Number = option(default=5, check=real(0))
    neighbours: int = option(default=20, check=integer(1), static=True)
    local_rate: Number = option(default=0.9, check=real(0, 1))
    offspring: int | None = option(default=None, check=integer(1), static=True)
    normalize: bool | None = option(default=None, check=flag, static=True)

    compares_all_pairs = selects_parents = False

    @property
    def ask_size(self) -> int:
        return min(self.offspring or self.pop_size, self.pop_size)

    def crossover_for_reals(self) -> CrossoverFn:
        return SBX(eta=20, prob=1)

    def first_memory(self, key: Key, space: Spaces, members: Population) -> Subproblems:
        weights = self.direction_weights(members)
        near = density.nearest_points(weights, min(self.neighbours, self.pop_size))
        return Subproblems(weights, near, jnp.full_like(weights[0], jnp.inf), order.indices(self.ask_size))

    def _scalarised(self, members: Population, gaps: Objectives) -> tuple[Objectives, Scalarising]:
        """The gaps of the members and then the children, scaled; and the subproblems' cost of such gaps."""
        n, n_obj = members.f.shape
        floors: list[Number] = [1e-6] * n_obj
        if self.normalize is None:
            reach, spread = jnp.maximum(gaps.max(0), 1e-30), mean_deviation(gaps[:n], members.evaluated)
            spread = jnp.where(spread > 0, spread, reach)
            # Where the members have bunched up, a fixed floor would reject the children that spread out again.
            gaps, floors = gaps / spread[None], list(1e-3 * (spread / reach))
        elif self.normalize:
            gaps /= jnp.maximum(gaps[:n].max(0, keepdims=True), 1e-30)
        if (self.decomposition or ("pbi" if n_obj > 2 else "tchebycheff")) == "pbi":
            return gaps, partial(pbi, theta=self.theta, steep=self.normalize is None)
        return gaps, partial(tchebycheff, floors=floors)

    def breed(self, key: Key, space: Spaces, members: Population, memory: Subproblems) -> tuple[Genes, Subproblems]:
        choice, variation = random.split(key)
        turn = (memory.turn + self.ask_size) % self.pop_size
        parents = mating.two_neighbours(choice, memory.neighbours, turn, self.local_rate)
        children, own = self.vary_pairs(variation, space, members, parents), members.take(turn)
        return where(own.occupied, children, own.genes), memory._replace(turn=turn)

    def survive(
        self, key: Key, space: Spaces, members: Population, children: Population, memory: Subproblems
    ) -> Next[Subproblems]:
        # A subproblem's first point is its own, and is offered to no other.
        started = members.occupied[memory.turn]
        offers = jnp.where(started[:, None], memory.neighbours[memory.turn], memory.turn[:, None])
        return self._replace_members(members, children, offers, memory)

    def take_outsiders(
        self, key: Key, space: Spaces, members: Population, outsiders: Population, memory: Subproblems
    ) -> Next[Subproblems]:
        best = crowded_best(self, space, outsiders, members)
        members = where(members.occupied, members, best)
        offer = partial(self._replace_members, members, outsiders, None, memory)
        return lax.cond(jnp.isfinite(memory.ideal).all(), offer, lambda: (best, memory))

    def _replace_members(
        self, members: Population, children: Population, offers: Offers | None, memory: Subproblems
    ) -> Next[Subproblems]:
        """Each subproblem takes the best of the children offered to it, if that is better. None offers all."""
        n, merged = self.pop_size, members.join(children)
        ideal = niching.ideal_point(memory.ideal, merged)
        gaps, cost_of = self._scalarised(members, niching.translated(merged, ideal))
        best, cost = best_offers(cost_of, gaps[n:], children.violation, offers, memory.weights)
        rivals, own_cost = children.take(jnp.maximum(best, 0)), cost_of(list(gaps[:n].T), list(memory.weights.T))
        tied = rivals.violation == members.violation
        better = jnp.where(tied, cost <= own_cost, self.constraint_rule.beats(rivals, members))
        return where((best >= 0) & better, rivals, members), memory._replace(ideal=ideal)
