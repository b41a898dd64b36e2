from typing import TypeAlias

import jax.numpy as jnp

from jaxmoo._typing import Array, Float
from jaxmoo.algorithms.base import Generational
from jaxmoo.core import Genes, Key, Number, Population, Real, Scores, Spaces, option, random, real
from jaxmoo.selection import density, fitness, mating
from jaxmoo.selection.constraints import feasible_first
from jaxmoo.variation import breeding

Weights: TypeAlias = Float[Array, "n m"]


class WBGA(Generational[Weights]):
    """WBGA, the weight-based genetic algorithm, judges each candidate by weights that it carries itself.

    Fitness sharing between the weights keeps them varied, and only candidates with similar weights mate. A candidate
    whose weight is all on one objective is judged by that alone. The population therefore gathers at the ends of the
    front and converges poorly, so give the run an `archive`.

    It is from Hajela and Lin, "Genetic search strategies in multicriterion optimal design", 1992. The original codes a
    choice among fixed weights in the bit string. Here the weights are real genes, scaled to sum to one.

    Args:
        sigma: The distance between two weight vectors within which their candidates share fitness and may mate.
    """

    sigma: Number = option(default=0.2, check=real(1e-30))

    selects_parents = False

    def first_memory(self, key: Key, space: Spaces, members: Population) -> Weights:
        return fitness.random_weights(key, *members.f.shape)

    def _fitness(self, members: Population, weights: Weights) -> Scores:
        cost = feasible_first(self.constraint_rule, members, fitness.weighted_sum(fitness.scaled(members), weights))
        return mating.below_worst(cost) / density.niche_count(density.distances(weights), self.sigma)

    def breed(self, key: Key, space: Spaces, members: Population, memory: Weights) -> tuple[Genes, Weights]:
        choice, partners, variation, reweighting = random.split(key, 4)
        weights, shared = memory, self._fitness(members, memory)
        first = mating.stochastic_universal(choice, shared, -(-self.pop_size // 2))
        near = density.distances(weights[first], weights) < self.sigma
        second = mating.among(partners, jnp.where(near, shared[None] + 1e-30, 0))
        parents = jnp.concatenate([first, second])[: self.pop_size]
        box = Real(1e-6, 1, weights.shape[1])
        weights = breeding.breed(reweighting, box, weights, parents, breeding.resolve(box, None, None))
        return self.vary(variation, space, members, parents), weights / weights.sum(1, keepdims=True)
