from typing import NamedTuple

import jax.numpy as jnp
from jax import lax

from jaxmoo.algorithms.base import GridArchiving, Next
from jaxmoo.core import Count, Genes, Indices, Key, Population, Spaces, integer, option, random, where
from jaxmoo.selection import archive, fitness, mating, order

_FIXED_SHARE = 0.3  # of the memory, which keeps its random entries for good


class Cycle(NamedTuple):
    population: Population  # the micro population
    stock: Population  # the population memory: its fixed part, then its replaceable part
    sampled: Indices  # the entries that this cycle began with
    tells: Count


class MicroGA(GridArchiving[Cycle]):
    """The micro-genetic algorithm evolves a tiny population, and restarts it again and again from a memory.

    Each cycle begins by evaluating a sample of the memory, and then evolves it for a few generations.

    It is from Coello Coello and Toscano Pulido, "A micro-genetic algorithm for multiobjective optimization", 2001. Here
    a cycle has a fixed length. The memory is refreshed from random members of the archive, and not from one member of
    each region.

    Args:
        pop_size: The size of the archive, which is the result. The memory is half as large.
        micro_size: The size of the tiny population, and so the number of evaluations in each generation.
        iterations: The number of generations in a cycle.
        refresh: The number of cycles between two refreshes of the memory from the archive. It hides the method of
            that name, so for a problem that changes, call `Algorithm.refresh(algorithm, state, evaluation)`.
        divisions: The number of cells along each objective in the archive's grid.
    """

    micro_size: int = option(default=4, check=integer(2), resolve=lambda self, _, n: min(n, self.pop_size), static=True)
    iterations: int = option(default=4, check=integer(1, 10**4))
    refresh: int = option(default=25, check=integer(1, 10**5))  # type: ignore[assignment]
    divisions: int = option(default=25, check=integer(1, 2**20), static=True)

    @property
    def ask_size(self) -> int:
        return self.micro_size

    def first_memory(self, key: Key, space: Spaces, members: Population) -> Cycle:
        stock = members.take(slice(max(self.micro_size, self.pop_size // 2)))
        micro = members.take(slice(self.micro_size))
        return Cycle(micro, stock, order.indices(self.micro_size), jnp.zeros((), jnp.int32))

    def breed(self, key: Key, space: Spaces, members: Population, memory: Cycle) -> tuple[Genes, Cycle]:
        draw, choice, variation = random.split(key, 3)
        micro, restarts = memory.population, memory.tells % (self.iterations + 1) == 0
        sampled = jnp.where(restarts, random.shuffled(draw, memory.stock.size)[: self.micro_size], memory.sampled)
        a, b = random.integers(choice, (2, self.micro_size), self.micro_size)
        children = self.vary(variation, space, micro, jnp.where(self.dominance(micro)[b, a], b, a))
        return where(restarts, memory.stock.take(sampled).genes, children), memory._replace(sampled=sampled)

    def survive(self, key: Key, space: Spaces, members: Population, children: Population, memory: Cycle) -> Next[Cycle]:
        elitism, ending = random.split(key)
        phase, old = memory.tells % (self.iterations + 1), memory.population
        # One non-dominated parent joins the children, in place of one that the most others dominate.
        elite = old.take(mating.any_of(elitism, archive.undominated(old, self.dominance(old)), (1,)))
        worst = fitness.dominator_count(self.dominance(children.join(elite), children)).argmax()
        bred = children.put(worst[None], elite)
        stock = memory.stock.put(jnp.where(phase == 0, memory.sampled, memory.stock.size), children)
        memory = Cycle(where(phase == 0, children, bred), stock, memory.sampled, memory.tells + 1)
        ends = (phase == self.iterations) | ~members.occupied.any()
        return lax.cond(ends, self._end_cycle, lambda _, *unchanged: unchanged, ending, members, memory)

    def _end_cycle(self, key: Key, members: Population, memory: Cycle) -> Next[Cycle]:
        pick, cut, slots, draw = random.split(key, 4)
        micro, stock = memory.population, memory.stock
        best = archive.undominated(micro, self.dominance(micro))
        winners = micro.only(best).take(order.by_group(~best, 2, ties=random.shuffled(pick, micro.size))[:2])
        members = self.archived(cut, members, winners)

        fixed = min(int(_FIXED_SHARE * stock.size), stock.size - 2)
        rivals = fixed + random.shuffled(slots, stock.size - fixed)[:2]
        wins = self.constraint_rule.beats(winners, stock.take(rivals))
        stock = stock.put(jnp.where(wins, rivals, stock.size), winners)
        due = memory.tells % ((self.iterations + 1) * self.refresh) == 0
        fresh = members.take(mating.any_of(draw, members.occupied, (stock.size,)))
        return members, memory._replace(stock=where(due & (order.indices(stock.size) >= fixed), fresh, stock))
