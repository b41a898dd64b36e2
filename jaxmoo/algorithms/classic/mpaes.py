from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxmoo._typing import Array, Bool, Float, Int
from jaxmoo.algorithms.base import GridArchiving, Next
from jaxmoo.algorithms.classic.paes import on_plateau
from jaxmoo.core import Genes, Key, Population, Spaces, integer, option, random, where
from jaxmoo.selection import density, fitness, mating, order


class Slots(NamedTuple):
    population: Population  # each slot's current solution
    origin: Population  # the scores of where its search began
    trail: Population  # the scores of its search's mutants, with a column per move
    moves: Int[Array, " n"]
    fails: Int[Array, " n"]
    trials: Int[Array, " n"]  # of recombination; -1 during a search
    parents: Float[Array, "2 n m"]  # the objectives of the two parents of each slot's last trial


class MPAES(GridArchiving[Slots]):
    """M-PAES alternates between crossover and short `PAES` searches from every member.

    It is from Knowles and Corne, "M-PAES: a memetic algorithm for multiobjective optimization", 2000. Here the members
    work side by side, and each moves on to its next phase without waiting for the others. Every mutant and every trial
    child counts as an evaluation.

    A search's local archive holds its own mutants and the current global archive, except for the points that dominate
    its start. The result is the global archive.

    Args:
        moves: The largest number of mutants in one search.
        fails: A search also ends after this many mutants that its current solution dominates.
        trials: The largest number of children that are tried for one place, before a member of the archive takes it.
        divisions: The number of the grid's cells along each objective.
    """

    moves: int = option(default=10, check=integer(1, 1000), static=True)
    fails: int = option(default=3, check=integer(1, 1000))
    trials: int = option(default=5, check=integer(1, 1000))
    divisions: int = option(default=16, check=integer(1, 1000), static=True)

    def first_memory(self, key: Key, space: Spaces, members: Population) -> Slots:
        zeros = jnp.zeros(self.pop_size, jnp.int32)
        trail = members.without_x().take(jnp.zeros((self.pop_size, self.moves), int))
        return Slots(members, members.without_x(), trail, zeros, zeros, zeros - 1, jnp.stack([members.f, members.f]))

    def breed(self, key: Key, space: Spaces, members: Population, memory: Slots) -> tuple[Genes, Slots]:
        choice, variation, step = random.split(key, 3)
        n, pool = self.pop_size, memory.population.join(members)
        parents = mating.any_of(choice, pool.occupied, (2, n))
        children = self.vary_pairs(variation, space, pool, parents)
        genes = where(memory.trials < 0, self.mutate(step, space, memory.population), children)
        return genes, memory._replace(parents=pool.f[parents])

    def _accepts(self, archive: Population, slot: tuple[Population, ...], mutant: Population) -> Bool[Array, ""]:
        """PAES's test for one slot, against its local archive."""
        current, origin, trail = slot
        mutant, current, origin = (jax.tree.map(lambda v: v[None], p.without_x()) for p in (mutant, current, origin))
        local = archive.only(~self.dominance(archive, origin)[:, 0]).join(trail).join(current)
        both = local.join(mutant)
        cells = density.grid_cells(both.f, self.divisions, both.occupied)
        crowd = (density.same_cell(cells[-2:], cells[:-1]) & local.occupied[None]).sum(1)
        wins = (self.dominance(mutant, local)[0] & local.occupied).any() | ~current.occupied[0]
        return ~self.dominance(local, mutant).any() & (wins | (crowd[1] < crowd[0]))

    def survive(self, key: Key, space: Spaces, members: Population, children: Population, memory: Slots) -> Next[Slots]:
        cut, rescue = random.split(key)
        n, current, searching = self.pop_size, memory.population, memory.trials < 0

        # A search moves to its mutant if PAES would.
        accepted = jax.vmap(self._accepts, (None, 0, 0))(members.without_x(), memory[:3], children)
        accepted |= on_plateau(self.constraint_rule, current, children)
        better, worse = self.constraint_rule.beats(children, current), self.constraint_rule.beats(current, children)
        moves, fails = memory.moves + 1, jnp.where(better, 0, memory.fails + worse.astype(jnp.int32))
        trail = memory.trail.put((order.indices(n), memory.moves), children.without_x().only(~worse))

        # A trial succeeds if the archive does not dominate it and its cell is no fuller than a parent's.
        in_archive = jnp.pad(members.occupied, (0, 3 * n))
        everyone = jnp.concatenate([members.f, children.f, *memory.parents])
        cells = density.grid_cells(everyone, self.divisions, in_archive)
        crowd = density.cell_counts(cells, in_archive, self.divisions).reshape(4, n)
        dominated = fitness.dominated(self.dominance(members, children))
        settles = (~dominated & (crowd[1] <= crowd[2:].max(0))) | (memory.trials + 1 >= self.trials)
        a, b = mating.any_of(rescue, members.occupied, (2, n))
        settled = where(dominated, members.take(jnp.where(crowd[0, a] <= crowd[0, b], a, b)), children)

        starts = ~searching & settles
        population = where(searching, where(accepted | better, children, current), where(starts, settled, current))
        goes_on = searching & (moves < self.moves) & (fails < self.fails)
        return self.archived(cut, members, children), memory._replace(
            population=population,
            origin=where(starts | ~current.occupied, population.without_x(), memory.origin),
            trail=trail.only(goes_on[:, None]),
            moves=jnp.where(goes_on, moves, 0),
            fails=jnp.where(goes_on, fails, 0),
            trials=jnp.where(goes_on | starts, -1, memory.trials + 1),
        )
