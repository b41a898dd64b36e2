import jax.numpy as jnp

from jaxmoo.algorithms.base import Algorithm, Next
from jaxmoo.core import Indices, Key, Population, Scores, Spaces, flag, option
from jaxmoo.selection import density, fitness, mating, order, truncation


class SPEA2(Algorithm[Scores]):
    """The improved strength Pareto evolutionary algorithm.

    Zitzler, Laumanns and Thiele, "SPEA2: improving the strength Pareto evolutionary algorithm", 2001.
    The archive and the population have the same size, and the result is the archive.

    Args:
        normalize: Measure distances with each objective scaled by its range among the non-dominated.
            False is the paper.
    """

    normalize: bool = option(default=True, check=flag, static=True)

    survives_outsiders = True

    def first_memory(self, key: Key, space: Spaces, members: Population) -> Scores:
        return jnp.zeros_like(members.violation)

    def choose_parents(self, key: Key, space: Spaces, members: Population, memory: Scores) -> Indices:
        return mating.tournament(key, memory, self.pop_size)

    def survive(
        self, key: Key, space: Spaces, members: Population, children: Population, memory: Scores
    ) -> Next[Scores]:
        merged = self.merge(space, children, members)
        usable = merged.evaluated
        raw = fitness.strength_fitness(self.dominance(merged) & merged.occupied[None])
        best = (raw == 0) & merged.occupied
        distance = density.objective_distances(merged, best if self.normalize else None)
        crowd = 1 / (density.kth_neighbour(distance, int(merged.size**0.5), usable) + 2)
        cut = best & ~truncation.cut_by_neighbours(distance, best, self.pop_size)
        # Two keys, since float32 would lose the density next to a large raw fitness.
        raw = jnp.where(cut | ~merged.occupied, merged.size**2, raw)
        kept = order.by_group(raw, ties=order.ascending(crowd))[: self.pop_size]
        return merged.take(kept), raw[kept].astype(crowd.dtype) + crowd[kept]
