from typing import NamedTuple

import jax.numpy as jnp
from jax import lax

from jaxmoo._typing import Array, Float
from jaxmoo.algorithms.base import Archiving, Next
from jaxmoo.core import Count, Genes, Key, Mask, Population, Scores, Spaces, default_float, flag, option, random
from jaxmoo.selection import fitness, mating, order


class Grades(NamedTuple):
    population: Population
    fitness: Scores
    elite_fitness: Float[Array, ""]  # what every elite has after a generation


class DPGA(Archiving[Grades]):
    """DPGA, the distance-based Pareto genetic algorithm, rewards a child for its lead over the nearest elite point.

    It is from Osyczka and Kundu, "A new method to solve generalized multicriteria optimization problems using the
    simple genetic algorithm", 1995. Distances are relative to the elite point's objectives. Here those divisors are at
    least a thousandth of the objective's range. Fitness only ever grows, which would in time give all parents the same
    chance, so the lowest fitness is subtracted first.

    The result is the elite set. That has no limit in the paper, and is cut to `pop_size` here.

    Args:
        normalize: If true, each objective is measured from its lowest value among the elite and the children. False
            follows the paper, where an objective counts for less the farther its values are from zero.
    """

    normalize: bool = option(default=True, check=flag, static=True)

    def first_memory(self, key: Key, space: Spaces, members: Population) -> Grades:
        return Grades(members, jnp.zeros_like(members.violation), jnp.ones((), default_float()))

    def breed(self, key: Key, space: Spaces, members: Population, memory: Grades) -> tuple[Genes, Grades]:
        choice, variation = random.split(key)
        parents = mating.proportionate(choice, memory.fitness - memory.fitness.min(), self.pop_size)
        return self.vary(variation, space, memory.population, parents), memory

    def survive(
        self, key: Key, space: Spaces, members: Population, children: Population, memory: Grades
    ) -> Next[Grades]:
        merged = members.join(children)
        beats, usable = self.dominance(merged), merged.evaluated
        f = jnp.where(usable[:, None], fitness.scaled(merged) if self.normalize else merged.f, 0)
        unit = jnp.maximum(jnp.maximum(jnp.abs(f), 1e-3 * jnp.ptp(f, 0, keepdims=True)), 1e-30)

        def grade(carry: tuple[Mask, Scores], i: Count) -> tuple[tuple[Mask, Scores], None]:
            elite, score = carry
            distance = jnp.where(elite, jnp.linalg.norm((f - f[i][None]) / unit, axis=1), jnp.inf)
            nearest, joins = distance.argmin(), usable[i] & ~(elite & beats[:, i]).any()
            step = jnp.where(elite.any(), distance[nearest], 0)
            behind = jnp.where(usable[i], jnp.maximum(score[nearest] - step, 0), 0)
            own = jnp.where(joins, score[nearest] + step, behind)
            return (jnp.where(joins, (elite & ~beats[i]).at[i].set(True), elite), score.at[i].set(own)), None

        own = order.indices(merged.size)
        start = (usable & (own < members.size), jnp.full(merged.size, memory.elite_fitness))
        (elite, score), _ = lax.scan(grade, start, own[members.size :])
        top = jnp.where(elite, score, memory.elite_fitness).max()
        return self.archived(key, members, children), Grades(children, score[members.size :], top)
