from typing import TypeAlias

import jax.numpy as jnp

from jaxmoo.algorithms.base import Algorithm, Next
from jaxmoo.core import Indices, Key, Population, Ranks, Scores, Spaces, flag, option
from jaxmoo.selection import mating, survival

Standing: TypeAlias = tuple[Ranks, Scores]  # each member's front and crowding distance


class NSGA2(Algorithm[Standing]):
    """NSGA-II keeps the best non-dominated fronts, and prefers the less crowded members within a front.

    It is from Deb, Pratap, Agarwal and Meyarivan, "A fast and elitist multiobjective genetic algorithm: NSGA-II", IEEE
    Transactions on Evolutionary Computation 6(2), 2002. The defaults are the paper's. The paper does not say how to
    treat ties. Here, repeats of an objective vector get a crowding distance of 0.

    Args:
        prune: How to thin out the last front that only partly fits in the population. If true, its points are dropped
            one at a time, and their neighbours' crowding is updated after each (Kukkonen and Deb 2006). This departs
            from the paper, and spreads the front more evenly.
        keep_worst: If true, a front's worst point in each objective is protected like its best, as the paper says. If
            false, only the best is protected, as in its authors' code. This matters only with three or more objectives.
            False cannot be combined with `prune`.

    >>> import jaxmoo as moo
    >>> result = moo.minimize(moo.problems.get("sch"), NSGA2(pop_size=20), seed=0, generations=100)
    >>> result.f.shape
    (20, 2)
    """

    prune: bool = option(default=False, check=flag, static=True)
    keep_worst: bool = option(default=True, check=flag, static=True)

    compares_all_pairs = False
    survives_outsiders = True

    def _check_options(self) -> None:
        super()._check_options()
        if self.prune and not self.keep_worst:
            raise ValueError("prune=True protects both ends of each objective, so it cannot go with keep_worst=False")

    def first_memory(self, key: Key, space: Spaces, members: Population) -> Standing:
        return jnp.zeros(self.pop_size, jnp.int32), jnp.zeros_like(members.violation)

    def choose_parents(self, key: Key, space: Spaces, members: Population, memory: Standing) -> Indices:
        rank, distance = memory
        return mating.crowded_tournament(key, rank, distance, self.pop_size)

    def survive(
        self, key: Key, space: Spaces, members: Population, children: Population, memory: Standing
    ) -> Next[Standing]:
        merged = self.merge(space, children, members)
        kept, rank, distance = survival.survivors(
            self.constraint_rule, merged, self.pop_size, self.prune, self.keep_worst
        )
        return merged.take(kept), (rank, distance)
