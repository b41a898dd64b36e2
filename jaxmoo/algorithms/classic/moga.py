import jax.numpy as jnp
import numpy as np

from jaxmoo.algorithms.base import Generational
from jaxmoo.core import Indices, Key, Number, Population, Scores, Spaces, option, real
from jaxmoo.selection import density, fitness, mating


class MOGA(Generational[None]):
    """MOGA ranks each member by how many others dominate it, and shares fitness within each rank.

    It is from Fonseca and Fleming, "Genetic algorithms for multiobjective optimization", 1993. The objectives are
    scaled by their ranges in the population. The original's goals and its restriction on mating are left out.

    Args:
        sigma: The distance in scaled objectives within which members share fitness. None takes the paper's estimate, at
            which the niches just cover a front.
    """

    sigma: Number | None = option(default=None, check=real(1e-30))

    def _fitness(self, members: Population) -> Scores:
        n, n_obj = members.f.shape
        rank = fitness.dominator_count(self.dominance(members))
        sigma = covering_radius(n, n_obj) if self.sigma is None else self.sigma
        share = 1 / density.niche_count(density.distances(fitness.scaled(members)), sigma, group=rank)
        # Sharing moves fitness about within a rank, and leaves the rank's total alone.
        total, count = (fitness.group_sums(each, rank, n)[rank] for each in (share, jnp.ones_like(share)))
        return (n - mating.mean_position(rank)) * share * count / total

    def choose_parents(self, key: Key, space: Spaces, members: Population, memory: None) -> Indices:
        return mating.stochastic_universal(key, self._fitness(members), self.pop_size)


def covering_radius(n: int, n_obj: int) -> float:
    """The sigma that solves n sigma**m = (1 + sigma)**m - 1, or 1 if that is less."""
    sigma = np.geomspace(1e-6, 1, 10_000)
    enough = n * sigma**n_obj >= (1 + sigma) ** n_obj - 1
    return float(sigma[enough.argmax()]) if n_obj > 1 and enough.any() else 1.0 if n_obj > 1 else 1 / n
