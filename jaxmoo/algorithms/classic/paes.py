import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxmoo.algorithms.base import GridArchiving, Next, Working
from jaxmoo.core import Genes, Key, Mask, Population, Spaces, default_float, integer, option, random, where
from jaxmoo.selection import density
from jaxmoo.selection.constraints import Rule


class PAES(GridArchiving[Working]):
    """PAES, the (1+1) Pareto archived evolution strategy, has one parent and tries one mutant at a time.

    If neither dominates the other, an archive with a grid decides between them. The grid is laid anew over the archive
    and the mutant at every step. A generation is a single evaluation, so give the budget in `evaluations`.

    It is from Knowles and Corne, "Approximating the nondominated front using the Pareto archived evolution strategy",
    2000. As in the authors' code, a mutant that scores the same as its parent replaces it, so the search can cross
    plateaus.

    Args:
        pop_size: The size of the archive, which is the result.
        depth: How many times the grid halves each objective's range.
    """

    depth: int = option(default=4, check=integer(1, 20), static=True)

    selects_parents = False

    @property
    def divisions(self) -> int:
        return 2**self.depth

    @property
    def ask_size(self) -> int:
        return 1

    def first_memory(self, key: Key, space: Spaces, members: Population) -> Working:
        return Working(members.take(slice(1)))  # the one current solution

    def breed(self, key: Key, space: Spaces, members: Population, memory: Working) -> tuple[Genes, Working]:
        return self.mutate(key, space, memory.population), memory

    def survive(
        self, key: Key, space: Spaces, members: Population, children: Population, memory: Working
    ) -> Next[Working]:
        parent, rivals = memory.population, members.without_x().join(memory.population.without_x())
        same = (rivals.f == children.f).all(1) & (rivals.violation == children.violation)
        discarded = self.dominance(rivals, children.without_x()).any() | same[-1]

        def consider() -> tuple[Population, Mask]:
            beaten = self.dominance(children.without_x(), rivals)[0]
            staying = members.occupied & ~beaten[:-1]
            everyone = jnp.concatenate([members.f, parent.f, children.f])
            cells = density.grid_cells(everyone, self.divisions, jnp.append(staying, np.array([False, True])))
            crowd = density.cell_counts(cells, jnp.append(staying, np.array([False, False])), self.divisions)
            # A free place if there is one, and otherwise a random member of a fullest cell.
            claim = jnp.where(staying, crowd[:-2], members.size + 1).astype(default_float())
            place = (claim + random.uniform(key, claim.shape) / 2).argmax()
            enters = ~same.any() & (crowd[-1].astype(claim.dtype) < claim[place])
            moves = (beaten & rivals.occupied).any() | beaten[-1] | (crowd[-1] < crowd[-2])
            archive = members.only(staying).put(jnp.where(enters, place, members.size)[None], children)
            return archive, moves

        archive, moves = lax.cond(discarded, lambda: (members, jnp.zeros((), bool)), consider)
        return archive, Working(where(moves | on_plateau(self.constraint_rule, parent, children), children, parent))


def on_plateau(rule: Rule, parents: Population, mutants: Population) -> Mask:
    """Which mutants score as their parents do, are as infeasible, or failed as they did."""
    alike = (mutants.violation == parents.violation) & ((mutants.f == parents.f).all(1) | ~parents.feasible)
    return alike & ~rule.beats(parents, mutants)
