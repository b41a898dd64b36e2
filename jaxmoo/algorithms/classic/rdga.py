import jax.numpy as jnp

from jaxmoo.algorithms.base import Archiving, Next, Working
from jaxmoo.core import Genes, Key, Number, Population, Ranks, Scores, Spaces, integer, option, random, real, where
from jaxmoo.selection import density, fitness, mating, order


class RDGA(Archiving[Working]):
    """RDGA, the rank-density genetic algorithm, minimises each member's rank and the crowding of its grid cell.

    Half of the parents are chosen by tournaments on their accumulated rank, and half on their cell's density. A child
    replaces its parent if it dominates it. It also does so if it is better in the measure that chose the parent, unless
    the parent's cell dominates its own. The result is the archive, which here holds at most `pop_size` points.

    It is from Lu and Yen, "Rank-density-based multiobjective genetic algorithm and benchmark test function study",
    2003, in the steps that Konak, Coit and Smith (2006) give.

    Args:
        divisions: The number of the grid's cells along each objective.
        elite_rate: The probability that a parent comes from the archive.
    """

    divisions: int = option(default=10, check=integer(1, 2**20), static=True)
    elite_rate: Number = option(default=0.2, check=real(0, 1))

    selects_parents = False

    def first_memory(self, key: Key, space: Spaces, members: Population) -> Working:
        return Working(members)

    def _measures(self, rows: Population) -> tuple[density.Cells, Scores, Ranks]:
        usable = rows.evaluated
        cells = density.grid_cells(rows.f, self.divisions, usable)
        crowd = jnp.where(usable, density.cell_counts(cells, usable, self.divisions), rows.size + 1)
        return cells, fitness.accumulated_rank(self.dominance(rows)), crowd

    def breed(self, key: Key, space: Spaces, members: Population, memory: Working) -> tuple[Genes, Working]:
        on_rank, on_density, elite, coins, variation = random.split(key, 5)
        n, population = self.pop_size, memory.population
        _, rank, crowd = self._measures(population)
        even = order.indices(n) % 2 == 0
        chosen = jnp.where(even, mating.tournament(on_rank, rank, n), mating.tournament(on_density, crowd, n))
        elites = members.take(mating.any_of(elite, members.occupied, (n,)))
        pool = where(random.bernoulli(coins, (n,), self.elite_rate), elites, population.take(chosen))

        cells, rank, _ = self._measures(pool)
        near = (jnp.abs(cells[:, None] - cells[None]) <= 1).all(2)
        # The best of the others in the same or an adjacent cell; a parent with none is only mutated.
        cost = jnp.where(density.diagonal(near), 1e31, jnp.where(near, rank[None], jnp.inf))
        pairs = jnp.stack([order.indices(n), cost.argmin(1).astype(jnp.int32)])
        return self.vary_pairs(variation, space, pool, pairs), Working(pool)  # row i is the parent of child i

    def survive(
        self, key: Key, space: Spaces, members: Population, children: Population, memory: Working
    ) -> Next[Working]:
        n, parents = self.pop_size, memory.population
        cells, rank, crowd = self._measures(children.join(parents))
        better = jnp.where(order.indices(n) % 2 == 0, rank[:n] < rank[n:], crowd[:n] < crowd[n:])
        behind = (cells[n:] <= cells[:n]).all(1) & (cells[n:] < cells[:n]).any(1)
        forbidden = behind | ~(children.violation <= parents.violation)
        replaces = self.constraint_rule.beats(children, parents) | (better & ~forbidden)
        return self.archived(key, members, children), Working(where(replaces, children, parents))
