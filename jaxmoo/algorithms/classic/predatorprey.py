from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxmoo._typing import Array, Int
from jaxmoo.algorithms.base import Algorithm, Next, share_of_population
from jaxmoo.core import Count, Genes, Indices, Key, Population, Size, Spaces, random, where
from jaxmoo.selection import fitness, order
from jaxmoo.selection.constraints import feasible_first


class Predators(NamedTuple):
    nodes: Indices
    caught: Indices  # the nodes that the last ask refills


class PredatorPrey(Algorithm[Predators]):
    """In the predator-prey model, each predator removes the nearby member that is worst in its own objective.

    The members are the prey. They sit on a twisted torus, which can have any number of nodes, and the first generations
    fill it. A member that is caught is replaced by a child of two of its neighbours.

    It is from Laumanns, Rudolph and Schwefel, "A spatial predator-prey approach to multi-objective optimization", 1998.
    Here the predators hunt at the same time, and not in turn. Children come from the space's usual operators, and not
    from the paper's shrinking Gaussian mutation.

    Args:
        predators: The number of predators, and so of children in each generation. The objectives are dealt out to them
            in turn. None means a tenth of `pop_size`, and at least 2.
    """

    predators: Size = share_of_population(lambda n: max(2, n // 10))

    compares_all_pairs = selects_parents = False

    @property
    def ask_size(self) -> int:
        return self.predators

    def _neighbours(self, nodes: Indices) -> Int[Array, "chosen 4"]:
        width = round(self.pop_size**0.5)
        return (nodes[:, None] + np.array([[-1, 1, -width, width]], np.int32)) % self.pop_size

    def first_memory(self, key: Key, space: Spaces, members: Population) -> Predators:
        return Predators(random.integers(key, (self.predators,), self.pop_size), order.indices(self.predators))

    def _catch(self, members: Population, predators: Indices, turn: Count) -> Indices:
        around, n_obj = self._neighbours(predators), members.f.shape[1]
        # With fewer predators than objectives, the assignment moves on at random so that none is left out.
        objective = (order.indices(self.predators) + (turn % n_obj if self.predators < n_obj else 0)) % n_obj
        cost = feasible_first(self.constraint_rule, members, fitness.scaled(members).T)[objective[:, None], around]
        return around[order.indices(self.predators), cost.argmax(1)]

    def breed(self, key: Key, space: Spaces, members: Population, memory: Predators) -> tuple[Genes, Predators]:
        moves, variation = random.split(key)
        each, draws = order.indices(self.predators), random.integers(moves, (4, self.predators), 2**20)
        walk, donors = draws[0] % 4, draws[1:3] % 4
        caught = self._catch(members, memory.nodes, draws[3, 0])
        children = self.vary_pairs(variation, space, members, self._neighbours(caught)[each[None], donors])
        vacant = order.chosen_first(~members.occupied)[: self.predators]
        filling = ~members.occupied[vacant]
        memory = Predators(self._neighbours(memory.nodes)[each, walk], jnp.where(filling, vacant, caught))
        return where(filling, members.take(vacant).genes, children), memory

    def survive(
        self, key: Key, space: Spaces, members: Population, children: Population, memory: Predators
    ) -> Next[Predators]:
        # Where two predators caught the same prey, the first one's replacement stays.
        second = order.repeated(memory.caught)
        return members.put(jnp.where(second, self.pop_size, memory.caught), children), memory
