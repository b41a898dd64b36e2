import jax
import jax.numpy as jnp

from jaxmoo.algorithms.base import Algorithm, Next
from jaxmoo.core import Indices, Key, Number, Population, Scores, Spaces, default_float, flag, option, real
from jaxmoo.selection import density, fitness, mating, order

_NEAREST = 1e-6  # the floor of the distance to a neighbour


class NRSGA(Algorithm[Scores]):
    """The non-dominated rank based sorting genetic algorithm: within a front, fewer dominators and more room win.

    Ghosh and Das, "Non-dominated rank based sorting genetic algorithms", 2008. The paper leaves open
    where distance is measured and what a distance of zero means: here it is between objectives, and
    at least 1e-6. Survivors are sorted by front first, which is the order of the paper's fitness.

    Args:
        epsilon: The step in fitness from a front's worst down to the next front's start.
        normalize: Measure distances with each objective scaled by its range in the first front.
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
