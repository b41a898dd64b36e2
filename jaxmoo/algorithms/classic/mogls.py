from typing import NamedTuple

import jax.numpy as jnp

from jaxmoo._typing import Array, Float, Int
from jaxmoo.algorithms.base import Archiving, Next
from jaxmoo.algorithms.classic.rwga import weighted_parents
from jaxmoo.core import Genes, Key, Number, Population, Spaces, integer, option, random, real, where
from jaxmoo.selection import fitness, mating


class Searches(NamedTuple):
    population: Population  # where each slot's last search ended
    current: Population  # where its present search stands; empty until the child is evaluated
    weights: Float[Array, "n m"]
    misses: Int[Array, " n"]


class MOGLS(Archiving[Searches]):
    """MOGLS improves each child by a local search, under the random weights that chose its parents.

    The search tries mutants of its current point, and each counts as an evaluation. The searches run side by side. When
    one ends, it starts on its next child at once, and does not wait for the others. The result is the archive, which
    holds at most `pop_size` points.

    It is from Ishibuchi and Murata, "A multi-objective genetic local search algorithm and its application to flowshop
    scheduling", 1998. It is not Jaszkiewicz's algorithm of the same name.

    Args:
        patience: A search ends after this many mutants in a row that are no better.
        elite_rate: The probability that a search starts from a member of the archive, and not from a child.
    """

    patience: int = option(default=2, check=integer(1))
    elite_rate: Number = option(default=0.15, check=real(0, 1))

    def first_memory(self, key: Key, space: Spaces, members: Population) -> Searches:
        weights = fitness.random_weights(key, *members.f.shape)
        return Searches(members, members, weights, jnp.zeros(self.pop_size, jnp.int32))

    def breed(self, key: Key, space: Spaces, members: Population, memory: Searches) -> tuple[Genes, Searches]:
        choice, variation, elite, coins, step = random.split(key, 5)
        n, ended = self.pop_size, memory.misses >= self.patience
        parents, weights = weighted_parents(self.constraint_rule, choice, memory.population, n)
        children = self.vary_pairs(variation, space, memory.population, parents)
        from_archive = ended & random.bernoulli(coins, (n,), self.elite_rate)
        elites = members.take(mating.any_of(elite, members.occupied, (n,)))
        current = where(from_archive, elites, memory.current.only(~ended))
        weights, misses = where(ended, weights, memory.weights), jnp.where(ended, 0, memory.misses)
        memory = Searches(memory.population, current, weights, misses)
        return where(current.occupied, self.mutate(step, space, current), children), memory

    def survive(
        self, key: Key, space: Spaces, members: Population, children: Population, memory: Searches
    ) -> Next[Searches]:
        n, current = self.pop_size, memory.current
        cost = fitness.weighted_sum(fitness.scaled(children.join(current)).reshape(2, n, -1), memory.weights[None])
        feasible = children.feasible & current.feasible
        better = jnp.where(feasible, cost[0] < cost[1], self.constraint_rule.beats(children, current))
        current, misses = where(better, children, current), jnp.where(better, 0, memory.misses + 1)
        population = where((misses >= self.patience) | ~memory.population.occupied, current, memory.population)
        return self.archived(key, members, children), Searches(population, current, memory.weights, misses)
