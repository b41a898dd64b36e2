from collections.abc import Callable
from functools import partial
from typing import NamedTuple, Self, TypeVar

import jax
import jax.numpy as jnp

from jaxmoo._typing import Array, Bool, Float
from jaxmoo.algorithms.adaptive import balance, chains, constants, credit, moves, plans
from jaxmoo.algorithms.adaptive.balance import Balance
from jaxmoo.algorithms.adaptive.chains import Chains
from jaxmoo.algorithms.adaptive.constants import Constants
from jaxmoo.algorithms.adaptive.credit import Credit
from jaxmoo.algorithms.adaptive.moves import Experience
from jaxmoo.algorithms.adaptive.plans import Plans
from jaxmoo.algorithms.base import Next, Resampling, share_of_population
from jaxmoo.algorithms.surrogate import MOST_MEMBERS, Models, Surrogate, proposed, refitted
from jaxmoo.core import Population, Size, Spaces, default_float, integer, option, random, real, tree, where
from jaxmoo.core.evaluation import Evaluation, Table, signed_excess
from jaxmoo.core.messages import warn
from jaxmoo.core.parallel import any_in_batch, either
from jaxmoo.core.population import constraint_count
from jaxmoo.core.types import Count, Genes, Key, Mask, Number, Scores
from jaxmoo.selection import order, survival
from jaxmoo.variation import continuous
from jaxmoo.variation.local import is_any
from jaxmoo.variation.vectors import UnitBox

T = TypeVar("T")
_USUAL_HORIZON = 25_000
_TOO_LATE = 0.6  # of the run, for the chains to start afresh
_LEAST_STEP = 1e-5  # of a variable's range, that counts as progress


class Adaptation(NamedTuple):
    chains: Chains
    credit: Credit
    experience: Experience
    plan: Plans  # of the last ask
    spent: Count
    balance: Balance | None
    models: Models | None


class Adaptive(Resampling[Adaptation]):
    """The algorithm that `"auto"` usually takes. It has many kinds of move, and gives the budget to those that pay.

    The members are the designs with the most hypervolume so far. Besides them, a few chains each descend to one place
    on the front. A chain may cross infeasible regions, is annealed if the space is discrete, and starts afresh when all
    have stalled. The chains breed most of the children at first, and the members fill in the front towards the end.

    Numbers are moved by crossover, differential steps, steps like those that worked before, estimated slopes and steps
    to the bounds. Permutations, bits and choices get small changes, which are random or copied from good designs. If
    you give `crossover` or `mutation`, they make one more kind of move.

    The design is jaxmoo's own. Moves get their shares by probability matching (Goldberg 1990), and a chain minimises
    the smooth Tchebycheff function of Lin et al. (2024).

    Children are put on equality constraints by linear models, which are fitted to the values so far. A child that still
    misses is moved again, and each such move counts as an evaluation.

    Args:
        offspring: The number of children in each generation. None means `pop_size`. With only a few thousand
            evaluations, fewer children give a better front.
        horizon: The number of evaluations that the run is planned for. A longer run goes on in rounds, each of which is
            as long as all before it.
        modelled: The number of evaluations at the start that the models of `Surrogate` choose. None means no model.
        chains: The number of chains.
        equalities: The number of equality constraints. Only an ask and tell loop needs it, as `minimize` counts them.

    >>> import jaxmoo as moo
    >>> Adaptive(offspring=10, horizon=5000).ask_size
    10
    """

    offspring: Size = share_of_population(lambda n: n)
    horizon: Number = option(default=_USUAL_HORIZON, check=real(1))
    modelled: int | None = option(default=None, check=integer(1))
    chains: int = option(default=10, check=integer(2, 1000), static=True)
    equalities: int = option(default=0, check=integer(0), static=True)

    selects_parents = False

    def _check_options(self) -> None:
        if self._models and self.pop_size > MOST_MEMBERS:
            raise ValueError(f"modelled needs a pop_size of at most {MOST_MEMBERS}, got {self.pop_size:,}")
        super()._check_options()

    @property
    def ask_size(self) -> int:
        return self.offspring

    @property
    def _models(self) -> bool:
        return self.modelled is not None

    @property
    def _surrogate(self) -> Surrogate:
        given = {name: getattr(self, name) for name in ("crossover", "mutation", "constraints", "_gate")}
        return Surrogate(self.pop_size, batch=self.offspring)._replace(**given)

    def _constants(self, space: Spaces) -> Constants:
        """A short run favours its best members more, forgets sooner, and is less patient with its chains."""
        c, haste = self._tuned(space), _USUAL_HORIZON / self.horizon
        hurry, short = jnp.minimum(haste, 10), jnp.clip(haste - 1, 0, 1.5)
        if "add" in self._moves(space):  # however short the run, each bit should be tried, although few pay
            extra = c.trying * short * (1 - c.floor)
            c = c._replace(floor=c.floor + extra, add_floor=c.add_floor + 4 * extra / c.floor)
        return c._replace(
            pressure=c.pressure + jnp.minimum(c.haste * haste, 5),
            warm=c.warm * jnp.minimum(haste, 1),
            fading=jnp.maximum(c.fading, c.forgetting * short),
            busy=c.busy * hurry,
            stalled=c.stalled * hurry,
        )

    def _tuned(self, space: Spaces) -> Constants:
        return constants.SMOOTH if continuous.count(space) else constants.DISCRETE

    def _moves(self, space: Spaces) -> tuple[str, ...]:
        return moves.names(space, self.crossover is not None or self.mutation is not None)

    def _first_genes(self, key: Key, space: Spaces, genes: Genes) -> Genes:
        return moves.of_all_densities(key, space, genes)

    def _with_equalities(self, count: Callable[[], int]) -> Self:
        return self._replace(equalities=count())

    def _keeps_constraints(self) -> bool:
        return self.equalities > 0 or self._models or super()._keeps_constraints()

    def _check_told(self, told: Evaluation) -> None:
        if (given := told.h.shape[1]) != self.equalities:
            message = f"Adaptive has equalities={self.equalities}, but was told {given} in h"
            if self.equalities:
                raise ValueError(message)
            warn(f"{message}, so it will hardly meet them; pass equalities={given}, and n_constraints to init")

    def _constraint_table(self, told: Evaluation) -> Table:
        table = signed_excess(told)
        return jnp.concatenate([table[:, : -self.equalities], told.h], 1) if self.equalities else table

    def _progress(self, memory: Adaptation) -> Float[Array, ""]:
        """From 0 to 1 over the horizon, and then again in each later round."""
        rounds = memory.spent.astype(default_float()) / self.horizon
        return jnp.where(rounds < 1, rounds, rounds / 2 ** jnp.floor(jnp.log2(jnp.maximum(rounds, 1))) - 1)

    def _is_modelling(self, memory: Adaptation) -> Bool[Array, ""]:
        return memory.spent < (0 if self.modelled is None else self.modelled)

    def first_memory(self, key: Key, space: Spaces, members: Population) -> Adaptation:
        if self.equalities > (kept := constraint_count(members) or 0):
            raise ValueError(f"Adaptive has equalities={self.equalities}, but init was given n_constraints={kept}")
        rows, box, known = members.take(order.indices(self.chains) % members.size), UnitBox.of(space), None
        if self.equalities and box is not None and continuous.count(space):
            known = Balance.unknown(box, self.chains, members.take(slice(self.offspring)), self.equalities)
        modelled = balance.only_met(members, self.equalities)
        return Adaptation(
            Chains.empty(rows, self._constants(space)),
            Credit.none(len(self._moves(space))),
            moves.inexperience(space, rows),
            Plans.from_chains(self.offspring, self.chains),
            jnp.zeros((), jnp.int32),
            known,
            self._surrogate.first_memory(key, space, modelled) if self._models else None,
        )

    def breed(self, key: Key, space: Spaces, members: Population, memory: Adaptation) -> tuple[Genes, Adaptation]:
        (genes, plan), box, known = self._moved(key, space, members, memory), UnitBox.of(space), memory.balance

        def placed(x: Genes) -> Genes:
            return (
                x if box is None or known is None else balance.through_best(box, known, memory.chains.rows, members, x)
            )

        if (models := memory.models) is not None:
            due = self._is_modelling(memory) & (known is None or ~known.waits.all())
            met = balance.only_met(members, self.equalities)
            genes, models = _if(
                due, partial(proposed, self._surrogate, key, space, met, models, placed), (genes, models)
            )
            plan = plan._replace(parent=jnp.where(due, self.chains, plan.parent))
            memory = memory._replace(models=models)
        if box is not None and known is not None:
            plan = where(known.waits, memory.plan, plan)
            genes, known = balance.placed(box, known, genes, memory.chains.rows, members, plan.parent)
        return genes, memory._replace(plan=plan, balance=known)

    def _moved(self, key: Key, space: Spaces, members: Population, memory: Adaptation) -> tuple[Genes, Plans]:
        planning, stepping, changing, crossing, draw = random.split(key, 5)
        c, every, pool = self._constants(space), self._moves(space), memory.chains.rows.join(members)
        (low, span), n = chains.frame(pool), self.offspring
        points, known = chains.scaled(pool, low, span), jnp.maximum(members.evaluated.sum(dtype=jnp.int32), 1)
        plan, mates = plans.drawn(
            planning, n, every, memory.chains, memory.credit, points, known, self._progress(memory), c
        )
        parents = pool.take(plan.parent)
        genes, box = parents.genes, UnitBox.of(space)
        if box is not None:
            rows = order.gather(box.points(pool.genes), jnp.concatenate([plan.parent[None], mates]))
            usual = order.gather(memory.credit.lengths.ravel(), plan.account(self.chains, len(every)))
            weights = chains.weights(order.gather(points, plan.parent), plan.home, self.chains, c) / span
            length = jnp.exp(usual + plan.stretch)
            steps = moves.steps(stepping, box, every, plan, rows, length, weights, memory.experience, c)
            genes = box.moved(genes, steps)
        genes = moves.changed(changing, space, every, plan, genes, pool.take(mates[0]).genes, memory.experience, c)
        if moves.OPERATORS[0] in every:
            crossed = self.vary_pairs(crossing, space, pool, jnp.stack([plan.parent, mates[0]]))
            genes = where(is_any(plan.move, every, *moves.OPERATORS), crossed, genes)

        def with_random() -> Genes:
            return where(parents.evaluated, genes, self._first_genes(draw, space, tree.sample(draw, space, n)))

        return either(parents.evaluated.all(), lambda: genes, with_random), plan

    def _survivors(self, space: Spaces, members: Population, rows: Population) -> tuple[Population, Mask, Scores]:
        """Also which of the rows are among them, and by how much each leads the members."""
        merged = self.merge(space, rows, members)
        kept, lead = survival.by_estimated_volume(
            merged, self.constraint_rule.severity(merged), rows.size, self.pop_size
        )
        return merged.take(kept), (kept[:, None] == order.indices(rows.size)[None]).any(0), lead

    def survive(
        self, key: Key, space: Spaces, members: Population, children: Population, memory: Adaptation
    ) -> Next[Adaptation]:
        offering, annealing, keeping = random.split(key, 3)
        c, plan, box, known = self._constants(space), memory.plan, UnitBox.of(space), memory.balance
        own, progress, every = chains.with_unit(memory.chains, children), self._progress(memory), self._moves(space)
        pool, by_member = own.rows.join(members), plan.parent >= self.chains
        parents, done = pool.take(plan.parent), children.evaluated
        if box is not None and known is not None:
            known = balance.judged(box, known, own.rows, children, parents)
            done &= ~known.waits

        frame = chains.frame(pool)
        compared = children.without_x().join(parents.without_x()).join(pool.without_x().take(plan.home))
        costs = chains.costs(own, chains.scaled(compared, *frame), compared.violation, jnp.tile(plan.home, 3), c)
        cost, before, to_beat = costs.reshape(3, -1)
        is_offered = by_member & ~own.restarted & (random.uniform(offering, done.shape) < c.foreign)
        passes = done & (~by_member | is_offered) & (cost <= to_beat)
        if not continuous.count(space):
            own, passes = chains.annealed(annealing, own, cost - to_beat, done & ~by_member, progress, c)
        own, best, took = chains.advanced(own, children, plan.home, passes, cost - to_beat, self.horizon, c)

        members, survived, lead = self._survivors(space, members, children)
        gain, tried = jnp.clip(before - cost, 0, 1) ** c.chain_power, parents.evaluated & ~self._is_modelling(memory)
        rewards = jnp.where(by_member, jnp.where(survived, lead**c.member_power + gain, 0), gain)
        rewards = jnp.where(done & tried, rewards, 0)
        accounts = credit.settled(memory.credit, plan.account(self.chains, len(every)), tried, rewards, plan.stretch, c)

        generation = memory.spent.astype(lead.dtype) / self.offspring
        learnt = moves.with_designs(keeping, space, memory.experience, own.rows.genes, generation, c)
        if box is not None:
            counts, usual = (done & parents.evaluated)[:, None], jnp.exp(accounts.lengths[0, every.index("downhill")])
            steps = jnp.where(counts, box.points(children.genes) - box.points(parents.genes), 0)
            changes = jnp.where(counts, children.f - parents.f, 0)
            learnt, steps = moves.with_secants(learnt, plan.home, steps, changes, usual, c), order.gather(steps, best)
            learnt = moves.with_steps(learnt, steps, took)
            # Once the chains have met in one point, their costs measure nothing but rounding.
            has_moved = took & ((steps**2).sum(1) > _LEAST_STEP**2)
            gains = jnp.where(has_moved, order.gather(jnp.clip(to_beat - cost, 0, 1), best), 0)
            own, stalls = chains.restarted(own, gains.mean(), children.size, progress < _TOO_LATE, c)
            accounts = credit.restarted(accounts, stalls)

        after = Adaptation(own, accounts, learnt, plan, memory.spent + children.size, known, memory.models)
        if self._models:
            after = _if(self._is_modelling(memory), partial(self._informed, space, members, children, after), after)
        return members, after

    def take_outsiders(
        self, key: Key, space: Spaces, members: Population, outsiders: Population, memory: Adaptation
    ) -> Next[Adaptation]:
        members, box = self._survivors(space, members, outsiders)[0], UnitBox.of(space)
        memory = self._informed(space, members, outsiders, memory)
        if box is not None and memory.balance is not None:
            memory = memory._replace(balance=balance.with_rows(box, memory.balance, memory.chains.rows, outsiders))
        return members, memory

    def _informed(self, space: Spaces, members: Population, rows: Population, memory: Adaptation) -> Adaptation:
        """After rows that no move made."""
        own = chains.adopting(memory.chains, members, self._constants(space))
        if (models := memory.models) is not None:
            models = refitted(self._surrogate, space, balance.only_met(members, self.equalities), rows, models)
        return memory._replace(chains=own, models=models)


def _if(due: Bool[Array, ""], costly: Callable[[], T], otherwise: T) -> T:
    """A branch that stays one under `vmap`."""
    return jax.lax.cond(any_in_batch(due), lambda: where(due, costly(), otherwise), lambda: otherwise)
