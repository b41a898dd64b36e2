import jax
import jax.numpy as jnp

from jaxmoo.algorithms.base import Generational
from jaxmoo.core import Indices, Key, Number, Population, Scores, Spaces, option, real
from jaxmoo.selection import density, fitness, mating


class NSGA(Generational[None]):
    """NSGA, the forerunner of NSGA-II, ranks members by fronts and shares fitness in decision space.

    It is from Srinivas and Deb, "Multiobjective optimization using nondominated sorting in genetic algorithms", 1994.
    Parents are chosen by stochastic universal sampling, where the paper has stochastic remainder selection.

    Args:
        sigma: The distance between `parts.decision_points` within which members share fitness. None takes Deb and
            Goldberg's value for ten niches.
    """

    sigma: Number | None = option(default=None, check=real(1e-30))

    def _fitness(self, space: Spaces, members: Population) -> Scores:
        rank, points = fitness.front_rank(self.dominance(members)), density.decision_points(space, members.x)
        sigma = 0.5 / 10 ** (1 / points.shape[1]) if self.sigma is None else self.sigma
        niche = density.niche_count(density.distances(points), sigma, alpha=2, group=rank)
        # Each front starts just below the lowest shared fitness of the one before.
        fall = 0.99 / jnp.maximum(jax.ops.segment_max(niche, rank, self.pop_size), 1)
        return self.pop_size * (jnp.cumprod(fall) / fall)[rank] / niche

    def choose_parents(self, key: Key, space: Spaces, members: Population, memory: None) -> Indices:
        return mating.stochastic_universal(key, self._fitness(space, members), self.pop_size)
