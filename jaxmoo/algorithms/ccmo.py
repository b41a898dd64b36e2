from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp

from jaxmoo._typing import Array, Float, Int
from jaxmoo.algorithms.base import Next, Resampling
from jaxmoo.core import Population, Scores, Spaces, flag, option, random
from jaxmoo.core.population import as_evaluated, rescored, where
from jaxmoo.core.types import Genes, Indices, Key
from jaxmoo.selection import mating, order, strength, survival
from jaxmoo.selection.constraints import Deb, Rule
from jaxmoo.variation import continuous, moves

Moves: TypeAlias = Int[Array, " n"]
_CROSSED, _SHIFTED, _REDRAWN = range(3)
_LEAST_SHARE = 0.1  # of the children, for each move
_LEARNING = 0.1  # the weight of the last generation in `success`


class Coevolution(NamedTuple):
    helpers: Population  # as they were told; `_unconstrained` is how they compete
    fitness: Scores
    helper_fitness: Scores
    move: Moves  # how each child of the last ask was made
    success: Float[Array, " 2"]  # the recent share of survivors among crossed and among shifted children


def _unconstrained(rows: Population) -> Population:
    """Without violations or penalties. Failed evaluations and empty places stay what they are."""
    return rescored(rows, as_evaluated(rows)[0], jnp.where(rows.evaluated, 0, rows.violation))


class CCMO(Resampling[Coevolution]):
    """CCMO crosses infeasible regions with the help of a second population that ignores the constraints.

    The second population, the helpers, is as large as the first. Each population breeds half of the children, and each
    selects its survivors from all of them. The result is the first population. CCMO is also a sound choice without
    constraints, because it mixes several ways of making children.

    It is from Tian, Zhang, Xiao, Zhang and Jin, "A coevolutionary framework for constrained multiobjective optimization
    problems", IEEE Transactions on Evolutionary Computation 25(1), 2021. The paper picks either crossover or
    differential evolution to suit each problem. Here both are used, in proportion to how often their children have
    lately survived.

    A differential child is a parent plus half the difference of two other members, and is then mutated. It can
    therefore follow variables that must change together. One child in ten is a parent with one variable drawn afresh,
    which can escape a local front. Variables that are not `Real`, or that have a step, always use their crossover and
    mutation.

    Args:
        mix: If false, children come from crossover and mutation alone. Use that if your own operators keep a rule, such
            as a fixed sum.
        hypervolume: If true, survivors are chosen as in `SMSEMOA`, and parents by front and crowding distance. If
            false, both are chosen as in `SPEA2` with scaled objectives, which is the paper's way. That is quicker with
            more than three objectives.
    """

    mix: bool = option(default=True, check=flag, static=True)
    hypervolume: bool = option(default=True, check=flag, static=True)

    def first_memory(self, key: Key, space: Spaces, members: Population) -> Coevolution:
        zeros = jnp.zeros_like(members.violation)
        return Coevolution(members, zeros, zeros, jnp.full(self.pop_size, _REDRAWN, jnp.int32), zeros[:2] + 0.5)

    def breed(self, key: Key, space: Spaces, members: Population, memory: Coevolution) -> tuple[Genes, Coevolution]:
        own, other, draw = random.split(key, 3)
        crossed, shifted = memory.success + 1e-3
        share = jnp.clip(shifted / (shifted + crossed), _LEAST_SHARE, 1 - 2 * _LEAST_SHARE)
        lot = random.uniform(draw, (self.pop_size,))
        move = jnp.where(lot < share, _SHIFTED, jnp.where(lot < 1 - _LEAST_SHARE, _CROSSED, _REDRAWN)).astype(jnp.int32)
        half = self.pop_size // 2
        ours = self._children(own, space, members, memory.fitness, move[half:])
        theirs = self._children(other, space, _unconstrained(memory.helpers), memory.helper_fitness, move[:half])
        return jax.tree.map(lambda *leaves: jnp.concatenate(leaves), theirs, ours), memory._replace(move=move)

    def _children(self, key: Key, space: Spaces, pool: Population, fitness: Scores, move: Moves) -> Genes:
        choice, variation, donors, mutation, fresh = random.split(key, 5)
        chosen = mating.tournament(choice, fitness, len(move))
        crossed, parents = self.vary(variation, space, pool, chosen), pool.take(chosen)
        if not self.mix:
            return crossed
        plus, minus = (pool.take(row[: len(move)]).genes for row in mating.three_others(donors, pool.size)[:2])
        shifted = Population(moves.shifted(space, parents.genes, plus, minus), parents.f, parents.violation)
        mixed = where(move == _REDRAWN, moves.redrawn(fresh, space, parents.genes), crossed)
        mixed = where(move == _SHIFTED, self.mutate(mutation, space, shifted), mixed)
        return continuous.with_others(space, mixed, crossed)

    def survive(
        self, key: Key, space: Spaces, members: Population, children: Population, memory: Coevolution
    ) -> Next[Coevolution]:
        members, memory, kept = self._select(key, space, members, children, memory)
        survived = (order.indices(children.size)[:, None] == kept[None]).any(1)
        made = jnp.stack([memory.move == _CROSSED, memory.move == _SHIFTED])
        lived, tried = (mask.sum(1, dtype=memory.success.dtype) for mask in (made & survived[None], made))
        rate = jnp.where(tried > 0, lived / jnp.maximum(tried, 1), memory.success)
        return members, memory._replace(success=memory.success + _LEARNING * (rate - memory.success))

    def take_outsiders(
        self, key: Key, space: Spaces, members: Population, outsiders: Population, memory: Coevolution
    ) -> Next[Coevolution]:
        return self._select(key, space, members, outsiders, memory)[:2]

    def _select(
        self, key: Key, space: Spaces, members: Population, rows: Population, memory: Coevolution
    ) -> tuple[Population, Coevolution, Indices]:
        """The next members and helpers, and where both came from, counting `rows` first."""
        ours, theirs = self.merge(space, rows, members), self.merge(space, rows, memory.helpers)
        kept, fitness = self._best(key, self.constraint_rule, ours)
        helpers, helper_fitness = self._best(key, Deb(), _unconstrained(theirs))
        memory = memory._replace(helpers=theirs.take(helpers), fitness=fitness, helper_fitness=helper_fitness)
        return ours.take(kept), memory, jnp.concatenate([kept, helpers])

    def _best(self, key: Key, rule: Rule, rows: Population) -> tuple[Indices, Scores]:
        """The survivors, and their fitness for mating. Lower is better."""
        if not self.hypervolume:
            return strength.survivors(rule.dominance(rows, rows), rows, self.pop_size)
        kept = order.chosen_first(survival.by_hypervolume(key, rule, rows, self.pop_size))[: self.pop_size]
        best_first = survival.survivors(rule, rows.take(kept), self.pop_size)[0]
        return kept[best_first], jnp.arange(self.pop_size, dtype=rows.f.dtype)
