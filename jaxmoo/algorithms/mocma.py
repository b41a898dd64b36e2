from typing import NamedTuple

import jax.numpy as jnp

from jaxmoo.algorithms.base import Next, Resampling, share_of_population
from jaxmoo.core import Population, Size, Spaces, default_float, flag, integer, option, random, tree, where
from jaxmoo.core.parallel import either
from jaxmoo.core.types import Genes, Indices, Key, Mask
from jaxmoo.selection import density, fitness, mating, order, survival
from jaxmoo.variation import continuous, covariance
from jaxmoo.variation.covariance import Strategies

_SAMPLED = 0.3, 0.6  # the share of children that take a Gaussian step: that of the continuous variables, within these
_MOST_FULL = 100  # variables that get a full matrix by default
_MOST_ENTRIES = 2**26  # of all members' matrices


class Lineages(NamedTuple):
    strategies: Strategies  # a row for each member
    parents: Indices  # of the last ask's children
    sampled: Mask  # which of those took a Gaussian step
    asked: Genes


class MOCMA(Resampling[Lineages | None]):
    """MO-CMA-ES lets each member learn the size and shape of its own Gaussian steps.

    It suits real variables that interact or differ in scale. Survivors are chosen by their hypervolume. Variables that
    are not `Real`, or that have a step, change only in the children of two parents, by their crossover and mutation.
    The reals of such children are mutated only if you give `mutation`.

    It is from Igel, Hansen and Roth, "Covariance matrix adaptation for multi-objective optimization", 2007. A step
    counts as a success if its child survives, as in Voss, Hansen and Igel, "Improved step size adaptation for the
    MO-CMA-ES", 2010.

    It departs from these papers in four ways. First, more parents come from the better fronts, and from their ends and
    gaps. Second, two children in five take no Gaussian step, but lie on the line through their parent and a nearby
    member. Third, steps end at the bounds, without a penalty. Fourth, the step size adapts half as fast with up to 16
    variables, and faster with more than about 64.

    The diagonal form has no evaluations to spare, so it has three more rules. Only its first front breeds. A child that
    its parent beats is no success. No step is much longer than the population is wide.

    Args:
        pop_size: The population size. Each member learns by itself, so a smaller population converges sooner. For a
            denser front, pass `archive=` to `minimize`.
        offspring: The number of children in each generation. None means half of `pop_size`.
        diagonal: If true, learn only a scale for each variable, and not how the variables interact. Time and memory are
            then linear in the number of variables. None does so with more than 100 continuous variables.
        resample: The share of each generation that goes to evaluating members again, at most 0.9. Without that, lucky
            members of a noisy problem shorten the steps until the search stalls. None means 0.25 when `minimize` runs a
            stochastic problem, and otherwise 0.
    """

    pop_size: int = option(default=40, check=integer(2), static=True, kw_only=False)
    offspring: Size = share_of_population(lambda n: n // 2)
    diagonal: bool | None = option(default=None, check=flag, static=True)

    _resamples_unasked = True

    @property
    def ask_size(self) -> int:
        return self.offspring

    def _is_diagonal(self, space: Spaces) -> bool:
        return continuous.count(space) > _MOST_FULL if self.diagonal is None else self.diagonal

    def first_memory(self, key: Key, space: Spaces, members: Population) -> Lineages | None:
        if not (n := continuous.count(space)):
            return None
        if self.crossover is not None and all(map(tree.is_continuous, tree.leaves(space))):
            raise ValueError("MOCMA recombines reals along lines, so crossover would have no effect")
        diagonal = self._is_diagonal(space)
        if not diagonal and (entries := self.pop_size * n**2) > _MOST_ENTRIES:
            raise ValueError(
                f"a full covariance matrix of {n:,} variables for each of {self.pop_size:,} members makes {entries:,} "
                f"values, and the limit is {_MOST_ENTRIES:,}; use diagonal=True"
            )
        first = order.indices(self.offspring)
        strategies = covariance.isotropic(self.pop_size, n, diagonal)
        return Lineages(strategies, first, jnp.zeros(self.offspring, bool), members.take(first).genes)

    def breed(
        self, key: Key, space: Spaces, members: Population, memory: Lineages | None
    ) -> tuple[Genes, Lineages | None]:
        choice, courting, crossing, kind, stepping, draw = random.split(key, 6)
        parents, points = self._parents(choice, space, members), fitness.scaled(members)
        mates = mating.favouring_near(courting, density.distances(points[parents], points))
        genes, own = self._crossed(crossing, space, members, parents, mates), members.take(parents)
        # Until the population is full, the children are random, as are those of a failed parent.
        bred = members.occupied.all() & own.evaluated
        if memory is not None:
            reals = continuous.count(space) / tree.variable_count(space)
            sampled = bred & random.bernoulli(kind, bred.shape, min(max(reals, _SAMPLED[0]), _SAMPLED[1]))
            steps = covariance.steps(stepping, memory.strategies.take(parents))
            genes = where(sampled, continuous.moved(space, own.genes, steps), genes)
        children = either(bred.all(), lambda: genes, lambda: where(bred, genes, tree.sample(draw, space, len(bred))))
        children = tree.on_rules(space, children)  # so that `survive` knows them again
        return children, memory and Lineages(memory.strategies, parents, sampled, children)

    def _parents(self, key: Key, space: Spaces, members: Population) -> Indices:
        if self.constraint_rule.selects_parents:
            return self.constraint_rule.select_parents(key, space, members, self.offspring)
        best_first, rank, _ = survival.survivors(self.constraint_rule, members, self.pop_size)
        count = (rank == 0).sum(dtype=jnp.int32) if self._is_diagonal(space) else self.pop_size
        return mating.favouring_first(key, best_first, count, self.offspring)

    def _crossed(self, key: Key, space: Spaces, members: Population, parents: Indices, mates: Indices) -> Genes:
        variation, along, mutation = random.split(key, 3)
        others, own = self.vary_pairs(variation, space, members, jnp.stack([parents, mates])), members.take(parents)
        if not continuous.count(space):
            return others
        # From half the distance behind the parent, as far as the mate.
        share = 1.5 * random.uniform(along, (self.offspring, 1)) - 0.5
        genes = continuous.moved(
            space, own.genes, share * continuous.difference(space, members.take(mates).genes, own.genes)
        )
        if self.mutation is not None:
            genes = self.mutate(mutation, space, Population(genes, own.f, own.violation))
        return continuous.with_others(space, genes, others)

    def survive(
        self, key: Key, space: Spaces, members: Population, children: Population, memory: Lineages | None
    ) -> Next[Lineages | None]:
        merged, kept, chosen = self._selected(key, space, members, children)
        if memory is None:
            return merged.take(chosen), None
        # A repair or an asynchronous run may tell other designs than were asked for.
        as_asked = (continuous.difference(space, children.genes, memory.asked) == 0).all(1)
        parents = either(
            as_asked.all(),
            lambda: memory.parents,
            lambda: jnp.where(as_asked, memory.parents, _nearest(space, children, members)),
        )
        own, survived = members.take(parents), memory.sampled & kept[: self.offspring]
        if self._is_diagonal(space):  # or a good start would keep long steps for as long as they beat random members
            survived &= ~self.constraint_rule.beats(own, children)
        # A step that changes nothing was too short, or lies on a plateau.
        level = memory.sampled & (children.f == own.f).all(1) & (children.violation == own.violation)
        trials, successes = (
            fitness.group_sums(each.astype(default_float()), parents, self.pop_size)
            for each in (memory.sampled, survived | level)
        )
        steps = continuous.difference(space, children.genes, own.genes) / memory.strategies.size[parents][:, None]
        strategies = covariance.with_outcomes(memory.strategies, trials, successes)
        if self._is_diagonal(space):  # lines can draw the members together much faster than failures shorten steps
            spread = continuous.difference(space, members.genes, members.take(slice(1)).genes)
            strategies = covariance.within(strategies, spread)
        inherited = strategies.take(parents)
        inherited = where(survived, covariance.with_success(inherited, steps), inherited)
        return merged.take(chosen), memory._replace(strategies=inherited.join(strategies).take(chosen))

    def take_outsiders(
        self, key: Key, space: Spaces, members: Population, outsiders: Population, memory: Lineages | None
    ) -> Next[Lineages | None]:
        merged, _, chosen = self._selected(key, space, members, outsiders)
        if memory is None:
            return merged.take(chosen), None
        # Each takes the strategy of the nearest member. The last ask's parents have lost their places.
        source = jnp.concatenate([_nearest(space, outsiders, members), order.indices(self.pop_size)])[chosen]
        sampled = jnp.zeros_like(memory.sampled)
        return merged.take(chosen), memory._replace(strategies=memory.strategies.take(source), sampled=sampled)

    def _selected(
        self, key: Key, space: Spaces, members: Population, rows: Population
    ) -> tuple[Population, Mask, Indices]:
        """The rows and then the members, which of them survive as evaluated members, and the next members' places."""
        merged = self.merge(space, rows, members)
        kept = survival.by_hypervolume(key, self.constraint_rule, merged, self.pop_size)
        return merged, kept & merged.evaluated, order.chosen_first(kept)[: self.pop_size]


def _nearest(space: Spaces, rows: Population, members: Population) -> Indices:
    """The member that is nearest to each row in the continuous variables."""
    origin = members.take(slice(1)).genes
    distance = density.distances(*(continuous.difference(space, each.genes, origin) for each in (rows, members)))
    return jnp.where(members.occupied[None], distance, jnp.inf).argmin(1).astype(jnp.int32)
