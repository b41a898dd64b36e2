import jax
import jax.numpy as jnp

from jaxmoo.algorithms.base import Algorithm, Next
from jaxmoo.core import Indices, Key, Number, Population, Scores, Spaces, default_float, flag, option, real
from jaxmoo.selection import density, fitness, mating, order

_NEAREST = 1e-6  # the floor of the distance to a neighbour


class NRSGA(Algorithm[Scores]):
    """NRSGA ranks members by fronts, and within a front prefers those with fewer dominators and more room.

    It is from Ghosh and Das, "Non-dominated rank based sorting genetic algorithms", 2008. The paper does not say where
    distance is measured, or what a distance of zero means. Here it is measured between objectives, and is at least
    1e-6. Survivors are sorted by front first, which is the order of the paper's fitness.

    Args:
        epsilon: The drop in fitness from the worst member of one front to the start of the next front.
        normalize: If true, distances are measured with each objective scaled by its range in the first front.
    """

    epsilon: Number = option(default=0.5, check=real(0))
    normalize: bool = option(default=True, check=flag, static=True)

    survives_outsiders = True

    def first_memory(self, key: Key, space: Spaces, members: Population) -> Scores:
        return jnp.zeros_like(members.violation)

    def choose_parents(self, key: Key, space: Spaces, members: Population, memory: Scores) -> Indices:
        return mating.stochastic_universal(key, memory, self.pop_size)

    def survive(
        self, key: Key, space: Spaces, members: Population, children: Population, memory: Scores
    ) -> Next[Scores]:
        merged = self.merge(space, children, members)
        beats, usable = self.dominance(merged), merged.evaluated
        front, rank = fitness.front_rank(beats), fitness.dominator_count(beats)
        ahead = ((front[:, None] == front[None]) & (rank[:, None] <= rank[None])).sum(0, dtype=default_float())
        distance = density.objective_distances(merged, front == 0 if self.normalize else None)
        nearest = density.kth_neighbour(distance, 1, usable)
        loss = ahead + jnp.where(usable, 1 / jnp.maximum(nearest, _NEAREST), 0)
        fall = jnp.maximum(jax.ops.segment_max(loss, front, merged.size), 0) + self.epsilon
        kept = order.by_group(front, merged.size, ties=order.ascending(loss))[: self.pop_size]
        score = (self.pop_size - (fitness.running_sum(fall) - fall)[front] - loss)[kept]
        return merged.take(kept), score - jnp.minimum(score.min(), 0)
