import jax.numpy as jnp
from jax import lax

from jaxmoo._typing import Array, Int
from jaxmoo.algorithms.base import Generational
from jaxmoo.core import Population, Spaces, integer, option, random, real
from jaxmoo.core.types import Count, Indices, Key, Mask, Number, Scores, Size
from jaxmoo.selection import density, fitness


class NPGA(Generational[None]):
    """NPGA, the niched Pareto genetic algorithm, chooses parents by comparing two candidates with a random sample.

    If the sample dominates only one of the two, the other wins. Otherwise the one in the emptier niche wins. Niches are
    counted among the parents chosen so far, so the tournaments run one after another.

    It is from Horn, Nafpliotis and Goldberg, "A niched Pareto genetic algorithm for multiobjective optimization", 1994.

    Args:
        sample: The size of the sample, which is drawn with replacement. None means a tenth of `pop_size`.
        sigma: The radius of a niche, with each objective scaled by its range.
    """

    sample: Size = option(
        default=None, check=integer(1), resolve=lambda self, _, n: n or -(-self.pop_size // 10), static=True
    )
    sigma: Number = option(default=0.1, check=real(1e-30))

    def _winners(self, members: Population, contests: Int[Array, "n 2"], samples: Int[Array, "n sample"]) -> Indices:
        beaten = self.dominance(members)[samples[:, :, None], contests[:, None]].any(1)
        shares = density.sharing(density.distances(fitness.scaled(members)), self.sigma)

        def decide(niche: Scores, contest: tuple[Indices, Mask]) -> tuple[Scores, Count]:
            (a, b), (a_beaten, b_beaten) = contest
            winner = jnp.where(jnp.where(a_beaten != b_beaten, b_beaten, niche[a] <= niche[b]), a, b)
            return niche + shares[winner], winner

        return lax.scan(decide, jnp.zeros_like(members.violation), (contests, beaten))[1]

    def choose_parents(self, key: Key, space: Spaces, members: Population, memory: None) -> Indices:
        draws = random.integers(key, (self.pop_size, 2 + self.sample), self.pop_size)
        return self._winners(members, draws[:, :2], draws[:, 2:])
