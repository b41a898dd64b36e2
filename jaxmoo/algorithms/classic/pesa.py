import jax.numpy as jnp

from jaxmoo.algorithms.base import GridArchiving, Next, share_of_population
from jaxmoo.core import Indices, Key, Population, Scores, Size, Spaces, default_float, integer, option
from jaxmoo.selection import density, mating


class PESA(GridArchiving[None]):
    """The Pareto envelope-based selection algorithm: parents come from the archive's emptier cells.

    Corne, Knowles and Oates, "The Pareto envelope-based selection algorithm for multiobjective
    optimization", 2000. `pop_size` is the size of the archive, which is the result. A generation's
    children enter it together and then it is cut, where the paper adds them one by one.

    Args:
        offspring: The size of the internal population, and of an ask. None is a tenth of the archive.
        divisions: The grid's cells along each objective.
    """

    offspring: Size = share_of_population(lambda n: max(2, n // 10))
    divisions: int = option(default=32, check=integer(1, 2**20), static=True)

    @property
    def ask_size(self) -> int:
        return self.offspring

    def _entry_odds(self, squeeze: Scores) -> Scores:
        """How likely a member is to enter a contest, given the number in its cell."""
        return jnp.ones_like(squeeze)

    def choose_parents(self, key: Key, space: Spaces, members: Population, memory: None) -> Indices:
        cells = density.grid_cells(members.f, self.divisions, members.occupied)
        squeeze = density.cell_counts(cells, members.occupied, self.divisions).astype(default_float())
        odds = jnp.where(members.occupied, self._entry_odds(squeeze), 0)
        a, b = mating.proportionate(key, odds, 2 * self.offspring).reshape(2, -1)
        return jnp.where(squeeze[a] <= squeeze[b], a, b)

    def survive(self, key: Key, space: Spaces, members: Population, children: Population, memory: None) -> Next[None]:
        return self.archived(key, members, children), memory


class PESA2(PESA):
    """PESA-II: the contests are between cells, and a random member of the winning cell mates.

    Corne, Jerram, Knowles and Oates, "PESA-II: region-based selection in evolutionary multiobjective
    optimization", 2001. The arguments, and the one departure, are those of `PESA`.
    """

    def _entry_odds(self, squeeze: Scores) -> Scores:
        return 1 / squeeze  # every occupied cell is then drawn equally often
