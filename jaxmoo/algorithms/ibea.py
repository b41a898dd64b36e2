from typing import TypeAlias

import jax.numpy as jnp

from jaxmoo.algorithms.base import Algorithm, Next
from jaxmoo.core import Indices, Key, Number, Population, Ranks, Scores, Spaces, option, real
from jaxmoo.selection import fitness, mating, order, truncation

Standing: TypeAlias = tuple[Ranks, Scores]  # each member's place among the infeasible, or 0, and its fitness


class IBEA(Algorithm[Standing]):
    """IBEA, the indicator-based algorithm, drops the points that others dominate or nearly dominate.

    It is from Zitzler and Künzli, "Indicator-based selection in multiobjective search", 2004. This is the paper's
    adaptive form, with the additive epsilon indicator. The paper has no constraints. Here, infeasible points are
    dropped first.

    Args:
        kappa: The scaling factor of the fitness. With a smaller one, a point's fitness depends more on its strongest
            rival alone. It must be at least 0.0125, since float32 overflows below that.
    """

    kappa: Number = option(default=0.05, check=real(0.0125))

    survives_outsiders = True

    def first_memory(self, key: Key, space: Spaces, members: Population) -> Standing:
        return jnp.zeros(self.pop_size, jnp.int32), jnp.zeros_like(members.violation)

    def choose_parents(self, key: Key, space: Spaces, members: Population, memory: Standing) -> Indices:
        return mating.crowded_tournament(key, *memory, self.pop_size)

    def survive(
        self, key: Key, space: Spaces, members: Population, children: Population, memory: Standing
    ) -> Next[Standing]:
        merged = self.merge(space, children, members)
        excess = merged.feasible.sum(dtype=jnp.int32) - self.pop_size
        # Scaled to [0, 1], the largest indicator value is 1, so the paper's c is too.
        points = fitness.normalize(merged.f, merged.feasible)
        alive, score = truncation.drop_by_epsilon(points, merged.feasible, excess, self.kappa)
        # Dropping leaves no place free, so the infeasible fill up only where nothing was dropped.
        severity = jnp.where(merged.evaluated, self.constraint_rule.severity(merged), merged.violation)
        kept = order.ascending(jnp.where(alive, -1, severity))[: self.pop_size]
        # They come last and in order, so their places serve as ranks in the tournament.
        return merged.take(kept), (jnp.where(alive[kept], 0, order.indices(self.pop_size)), score[kept])
