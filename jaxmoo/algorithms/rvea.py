from typing import NamedTuple

import jax.numpy as jnp
from jax import lax

from jaxmoo.algorithms.base import DirectionBased, Next
from jaxmoo.core import Count, Genes, Key, Number, Point, Population, Scores, Spaces, option, random, real, where
from jaxmoo.selection import density, mating, niching
from jaxmoo.selection.niching import Directions
from jaxmoo.variation.breeding import CrossoverFn
from jaxmoo.variation.real import SBX


class Vectors(NamedTuple):
    original: Directions
    units: Directions  # adapted to the objectives' ranges
    spacing: Scores  # each one's least angle to another
    ideal: Point
    generation: Count


class RVEA(DirectionBased[Vectors]):
    """The reference vector guided algorithm: each direction keeps the point of least angle-penalised distance.

    Cheng, Jin, Olhofer and Sendhoff, "A reference vector guided evolutionary algorithm for many-objective
    optimization", 2016. A direction that attracts no point stays empty. The paper's penalty grows until
    the budget ends; here it grows until `horizon`, so that a run can be continued.

    Args:
        horizon: The generation at which the penalty is full. Set it to the run's length.
        alpha: How late the penalty grows.
        adapt_every: The share of `horizon` between adaptations of the vectors to the objectives' ranges.
    """

    horizon: Number = option(default=250, check=real(1))
    alpha: Number = option(default=2, check=real(0))
    adapt_every: Number = option(default=0.1, check=real(0))

    survives_outsiders = True

    def crossover_for_reals(self) -> CrossoverFn:
        return SBX(eta=30, prob=1)

    def first_memory(self, key: Key, space: Spaces, members: Population) -> Vectors:
        units = niching.unit(self.direction_weights(members))
        return Vectors(units, units, _spacing(units), jnp.full_like(units[0], jnp.inf), jnp.zeros((), jnp.int32))

    def breed(self, key: Key, space: Spaces, members: Population, memory: Vectors) -> tuple[Genes, Vectors]:
        choice, variation = random.split(key)
        parents = mating.any_of(choice, members.occupied, (self.pop_size,))
        return self.vary(variation, space, members, parents), memory._replace(generation=memory.generation + 1)

    def survive(
        self, key: Key, space: Spaces, members: Population, children: Population, memory: Vectors
    ) -> Next[Vectors]:
        merged = self.merge(space, children, members)
        ideal = niching.ideal_point(memory.ideal, merged)
        gaps = niching.translated(merged, ideal)
        heading = niching.unit(gaps)
        niche, nearest = niching.associate(heading, memory.units)

        angle = _angle(jnp.linalg.norm(heading - nearest, axis=1))
        progress = jnp.minimum(memory.generation.astype(gaps.dtype) / self.horizon, 1) ** self.alpha
        distance = (1 + gaps.shape[1] * progress * angle / memory.spacing[niche]) * (gaps * heading).sum(1)
        severity = jnp.where(merged.feasible, 0, self.constraint_rule.severity(merged))
        members = niching.best_in_niche(merged, niche, self.pop_size, severity, distance)

        period = jnp.maximum(jnp.round(self.adapt_every * self.horizon), 1).astype(jnp.int32)
        due = (memory.generation > 0) & (memory.generation % period == 0)
        return members, lax.cond(due, lambda: _adapted(memory, members, ideal), lambda: memory)._replace(ideal=ideal)


def _adapted(vectors: Vectors, members: Population, ideal: Point) -> Vectors:
    span = jnp.where(members.feasible[:, None], niching.translated(members, ideal), 0).max(0)
    units = niching.unit(vectors.original * jnp.maximum(span, 1e-12 * span.max())[None])
    return where(span.max() > 0, vectors._replace(units=units, spacing=_spacing(units)), vectors)


def _angle(chord: Scores) -> Scores:
    return 2 * jnp.arcsin(jnp.minimum(chord / 2, 1))  # exact for small angles, unlike the arccosine


def _spacing(units: Directions) -> Scores:
    return jnp.maximum(_angle(density.kth_neighbour(density.distances(units))), 1e-12)
