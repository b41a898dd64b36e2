import jax.numpy as jnp

from jaxmoo._typing import Array, Float, Int
from jaxmoo.algorithms.base import Archiving, Next, Working, share_of_population
from jaxmoo.core import Genes, Key, Population, Size, Spaces, random
from jaxmoo.selection import fitness, mating
from jaxmoo.selection.constraints import Rule, feasible_first


class RWGA(Archiving[Working]):
    """RWGA, the random-weight genetic algorithm, chooses each pair of parents under new random weights.

    It is from Murata and Ishibuchi, "MOGA: multi-objective genetic algorithms", 1995. The result is its archive of
    non-dominated points. That has no limit in the paper, and holds `pop_size` points here.

    Args:
        elites: The number of random children that are replaced by random members of the archive in each generation.
            None means a tenth of `pop_size`.
    """

    elites: Size = share_of_population(lambda n: -(-n // 10), least=0)

    def first_memory(self, key: Key, space: Spaces, members: Population) -> Working:
        return Working(members)

    def breed(self, key: Key, space: Spaces, members: Population, memory: Working) -> tuple[Genes, Working]:
        choice, variation = random.split(key)
        parents, _ = weighted_parents(self.constraint_rule, choice, memory.population, -(-self.pop_size // 2))
        return self.vary(variation, space, memory.population, parents.ravel()[: self.pop_size]), memory

    def survive(
        self, key: Key, space: Spaces, members: Population, children: Population, memory: Working
    ) -> Next[Working]:
        cut, leaving, entering = random.split(key, 3)
        members = self.archived(cut, members, children)
        elites = members.take(mating.any_of(entering, members.occupied, (self.elites,)))
        return members, Working(children.put(random.shuffled(leaving, self.pop_size)[: self.elites], elites))


def weighted_parents(
    rule: Rule, key: Key, pool: Population, pairs: int
) -> tuple[Int[Array, "2 n"], Float[Array, "n m"]]:
    """Two rows of parents by roulette, and the random weights that each pair was chosen under."""
    draw, *spins = random.split(key, 3)
    weights = fitness.random_weights(draw, pairs, pool.f.shape[1])
    cost = feasible_first(rule, pool, fitness.weighted_sum(fitness.scaled(pool)[None], weights[:, None]))
    return jnp.stack([mating.among(spin, mating.below_worst(cost)) for spin in spins]), weights
