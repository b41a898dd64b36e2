import jax.numpy as jnp

from jaxmoo.algorithms.base import Algorithm, Next
from jaxmoo.core import Indices, Key, Population, Scores, Spaces, flag, option
from jaxmoo.selection import mating, strength


class SPEA2(Algorithm[Scores]):
    """SPEA2 ranks points by the strength of those that dominate them, and then by their distance to neighbours.

    It is from Zitzler, Laumanns and Thiele, "SPEA2: improving the strength Pareto evolutionary algorithm", 2001. The
    archive and the population both have `pop_size` members, and the result is the archive.

    Args:
        normalize: If true, distances are measured with each objective scaled by its range among the non-dominated
            points. False follows the paper.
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
        kept, fitness = strength.survivors(self.dominance(merged), merged, self.pop_size, self.normalize)
        return merged.take(kept), fitness
