import jax.numpy as jnp

from jaxmoo._typing import Array, Float
from jaxmoo.algorithms.base import Algorithm, Next
from jaxmoo.core import Indices, Key, Population, Ranks, Spaces, random
from jaxmoo.core.pareto import dominance_matrix
from jaxmoo.selection import density, fitness, mating, order, survival
from jaxmoo.variation.breeding import CrossoverFn
from jaxmoo.variation.real import UniformOrBlend


class RayTaiSeow(Algorithm[None]):
    """Ray, Tai and Seow's algorithm ranks members three times: by objectives, by violations, and by both.

    The first two rankings choose the parents, and the third chooses the elite that survives. By default, a third of the
    children get their real variables from uniform crossover, and the rest from a blend of their parents.

    It is from Ray, Tai and Seow, "An evolutionary algorithm for multiobjective optimization", 2001. The rankings and
    the elitism are as Deb et al. (2002) describe them. The mating could not be checked against the original. The
    original stops breeding once the elite fills the population. Here a full generation is always bred, and an elite
    that is too large is cut at random.
    """

    needs_each_violation = survives_outsiders = True

    def crossover_for_reals(self) -> CrossoverFn:
        return UniformOrBlend()

    def choose_parents(self, key: Key, space: Spaces, members: Population, memory: None) -> Indices:
        first, second, pairs = *random.split(key), -(-self.pop_size // 2)
        by_objectives, by_constraints = (_ranks(members, table) for table in (members.f, members.violations))
        a = mating.rank_based(first, by_objectives, pairs)
        b, c = mating.rank_based(second, by_constraints, 2 * pairs).reshape(2, pairs)
        distance = density.distances(density.decision_points(space, members.x))
        niche = (distance < distance.mean(0, keepdims=True)).sum(0, dtype=jnp.int32)
        met = members.violations <= 0

        def merit(mate: Indices) -> list[Ranks]:
            feasible, overlap = members.feasible[mate], (met[mate] & met[a]).sum(1, dtype=jnp.int32)
            rank = jnp.where(feasible, by_objectives[mate], by_constraints[mate])
            return [(~feasible).astype(jnp.int32), rank, jnp.where(feasible, niche[mate], overlap)]

        c_wins = jnp.zeros(pairs, bool)
        for ours, theirs in reversed(list(zip(merit(c), merit(b), strict=True))):
            c_wins = (ours < theirs) | ((ours == theirs) & c_wins)
        return jnp.concatenate([a, jnp.where(c_wins, c, b)])[: self.pop_size]

    def survive(self, key: Key, space: Spaces, members: Population, children: Population, memory: None) -> Next[None]:
        merged = survival.distinct(children.join(members))
        elite = merged.feasible & (_ranks(merged, jnp.hstack([merged.f, merged.violations])) == 0)
        group = jnp.select([elite, ~merged.occupied, order.indices(merged.size) < children.size], [0, 3, 1], 2)
        kept = order.by_group(group, 4, ties=random.shuffled(key, merged.size))[: self.pop_size]
        return merged.take(kept), memory


def _ranks(rows: Population, table: Float[Array, "n columns"]) -> Ranks:
    """Fronts by `table` alone, with failures and empty places last."""
    table = jnp.pad(table, ((0, 0), (0, 1)))  # there may be no constraints
    return fitness.front_rank(dominance_matrix(jnp.where(rows.evaluated[:, None], table, jnp.nan)))
