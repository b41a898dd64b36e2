from typing import TYPE_CHECKING, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxmoo._typing import Array, Float, PyTree
from jaxmoo.algorithms.base import Algorithm, Next
from jaxmoo.core import Population, Spaces, default_float, integer, option, random, tree, where
from jaxmoo.core.parallel import either
from jaxmoo.core.population import margins
from jaxmoo.core.types import Count, Genes, Key, Number, Objectives, Scores
from jaxmoo.selection import anchors, order
from jaxmoo.variation import mirrored, optimizers, pulls, response
from jaxmoo.variation.mirrored import Reals
from jaxmoo.variation.pulls import Pulls
from jaxmoo.variation.response import Parts, Response

if TYPE_CHECKING:
    import optax

_AVERAGING = 0.1  # the centre that is shown averages about the last tenth of the run
_SPRING, _SLACKENING = 0.03, 120.0  # the share of the way to its neighbours' mean that a centre goes, and its half-life
_STEEPEST = 4.0  # pair, in mean slopes


class Centres(NamedTuple):
    genes: Genes  # around which the samples lie
    average: Reals
    optimizer: PyTree[Array]
    deviation: Number  # in radii
    response: Response
    pulls: Pulls
    generation: Count


class MOES(Algorithm[Centres]):
    """Evolution strategies along the front suit a network's weights, and other large or noisy real problems.

    Each member is a centre that descends to its own place on the front. It estimates its gradient from pairs of samples
    on opposite sides of it, as in Salimans et al., "Evolution strategies as a scalable alternative to reinforcement
    learning", 2017, and it also heeds its neighbours' gradients. The places are those of smooth Tchebycheff functions
    (Lin et al. 2024), so concave parts of the front are found too. The objectives need no scaling.

    The samples' distance adapts: it grows until the function turns rough at that scale, so it depends little on the
    bounds. The centres start in the middle of the space, which for `Real.around` is the weights that you gave, or at
    `initial=`. The search is local, so it does not suit a function with many separate valleys.

    The members are the centres, averaged over the latest steps and then evaluated. No sample becomes a member by luck.
    A centre is drawn away from samples that break a constraint or fail, and its member is its latest feasible design.
    Variables that are not `Real`, or that have a step, change slowly: one pair of each centre tries a mutant of them.

    Args:
        pop_size: The number of centres, which is the most points that the front can have.
        pairs: The number of pairs around each centre, at least 3. A generation takes `pop_size * (2 * pairs + 2)`
            evaluations, since each centre is evaluated along with a near copy, which shows the noise.
        optimizer: An optax optimiser, such as `optax.adam(0.01)`. It gets one centre and its gradient, both shaped like
            the space. The gradient's entries are about 1 in size, so the learning rate is about the step of a variable.
            None means Adam, with steps that adapt to the samples' distance and shorten as the run goes on.

    >>> MOES().ask_size
    100
    """

    pop_size: int = option(default=10, check=integer(2), static=True, kw_only=False)
    pairs: int = option(default=4, check=integer(3), static=True)
    optimizer: "optax.GradientTransformation | None" = option(default=None, check=optimizers.checked)

    selects_parents, needs_each_violation = False, True

    @property
    def ask_size(self) -> int:
        return self.pop_size * (mirrored.COPIES + 2 * self.pairs)

    def first_memory(self, key: Key, space: Spaces, members: Population) -> Centres:
        if self.crossover is not None or (self.mutation is not None and not _has_others(space)):
            raise ValueError("MOES moves reals along their gradients, so crossover and mutation would have no effect")
        genes = tree.on_rules(space, mirrored.placed(space, members.genes, mirrored.middle(space, self.pop_size)))
        start, deviation = mirrored.reals(space, genes), jnp.asarray(response.FIRST, default_float())
        unknown = Response.unknown(*members.f.shape), Pulls.none(*members.violations.shape)
        return Centres(genes, start, optimizers.first(self.optimizer, start), deviation, *unknown, jnp.int32(0))

    def breed(self, key: Key, space: Spaces, members: Population, memory: Centres) -> tuple[Genes, Centres]:
        sampling, mutation = random.split(key)
        centres, each = mirrored.reals(space, memory.genes), self.ask_size // self.pop_size
        rows = mirrored.rows(sampling, space, memory.average, centres, memory.deviation, self.pairs)
        genes = jax.tree.map(lambda leaf: jnp.repeat(leaf, each, 0), memory.genes)
        if _has_others(space):
            mutants = self.mutate(mutation, space, Population(memory.genes, members.f, members.violation))
            place = jnp.arange(self.ask_size) % each
            is_last = (place == each - 1) | (place == each - 1 - self.pairs)
            genes = where(is_last, jax.tree.map(lambda leaf: jnp.repeat(leaf, each, 0), mutants), genes)
        return mirrored.placed(space, genes, rows), memory

    def survive(
        self, key: Key, space: Spaces, members: Population, children: Population, memory: Centres
    ) -> Next[Centres]:
        return either(
            members.evaluated.any(),
            lambda: self._stepped(space, members, children, memory),
            lambda: self.take_outsiders(key, space, members, children, memory),
        )

    def _stepped(self, space: Spaces, members: Population, rows: Population, memory: Centres) -> Next[Centres]:
        n, age, each = self.pop_size, memory.generation.astype(default_float()), self.ask_size // self.pop_size
        f = jnp.where(rows.evaluated[:, None] & jnp.isfinite(rows.f), 0.5 * rows.f, jnp.nan)
        parts, share = Parts.of(f - jnp.nanmin(f, 0, keepdims=True), n), 1 / (1 + _AVERAGING * age)
        plain = parts._replace(even=parts.even[:, :-1]) if _has_others(space) else parts
        seen = response.updated(memory.response, plain, age)
        weights = anchors.weights(seen.points - anchors.spread(rows.f.shape[1], n)) / seen.span[None]
        slope = (weights * seen.slope).sum(1, keepdims=True)
        limits = Parts.of(jnp.where(rows.evaluated[:, None], margins(rows), jnp.nan), n)
        pull, pulled = pulls.weights(memory.pulls, limits, slope, age, share)
        slopes = (parts.odd * weights[:, None]).sum(2) + (limits.odd * pull[:, None]).sum(2)
        size = slope + (pull * pulled.slope).sum(1, keepdims=True)
        slopes = jnp.clip(jnp.nan_to_num(slopes / jnp.where(size > 0, size, 1)), -_STEEPEST, _STEEPEST)
        slopes += Parts.of((~rows.evaluated).astype(f.dtype)[:, None], n).odd[..., 0]  # away from a side that failed
        length = response.step_length(memory.deviation, seen, slope.mean(), age)
        centres, state = self._descended(space, rows, memory, slopes, length)

        genes = memory.genes
        if _has_others(space):
            mutants = rows.take(slice(each - 1, None, each))
            genes = where(_mutant_wins(parts, weights, rows.violation), mutants.genes, genes)
        genes = tree.on_rules(space, mirrored.placed(space, genes, centres))
        average = jax.tree.map(lambda a, b: a + (share * b - share * a), memory.average, mirrored.reals(space, genes))

        shown = rows.take(slice(None, None, each))
        deviation = response.next_deviation(memory.deviation, seen, plain, age)
        memory = Centres(genes, average, state, deviation, seen, pulled, memory.generation + 1)
        return where(shown.violation > members.violation, members, shown), memory

    def _descended(
        self, space: Spaces, rows: Population, memory: Centres, slopes: Float[Array, "n pairs"], length: Number
    ) -> tuple[Reals, PyTree[Array]]:
        """The centres after a step, and the optimiser's state."""
        centres, near = mirrored.reals(space, memory.genes), anchors.neighbourhoods(rows.f.shape[1], self.pop_size)
        own = mirrored.gradients(space, mirrored.reals(space, rows.genes), centres, memory.deviation, slopes)
        gradient = mirrored.mixed(near / np.linalg.norm(near, axis=1, keepdims=True) / self.pairs**0.5, own)
        steps, state = optimizers.steps(self.optimizer, gradient, memory.optimizer, centres)
        if self.optimizer is None:
            steps = jax.tree.map(lambda step, radius: length * radius * step, steps, mirrored.radii(space))
        # The neighbours average a centre's noise away, and draw it out of a place where it has stuck.
        spring = _SPRING / (1 + memory.generation.astype(near.dtype) / _SLACKENING)
        gaps = mirrored.mixed(spring * (near - np.eye(len(near), dtype=near.dtype)), jax.tree.map(_from_first, centres))
        return mirrored.moved(space, centres, jax.tree.map(jnp.add, steps, gaps)), state

    def take_outsiders(
        self, key: Key, space: Spaces, members: Population, outsiders: Population, memory: Centres
    ) -> Next[Centres]:
        """Each centre goes to the outsider that suits its place best, if that is better than its own member."""
        n, rows = self.pop_size, members.without_x().join(outsiders.without_x())
        places = order.indices(rows.size)[None]
        is_open = ((places == order.indices(n)[:, None]) | (places >= n)) & rows.evaluated[None]
        best = anchors.nearest(anchors.spread(rows.f.shape[1], n), rows, is_open)
        chosen, moves, lost = outsiders.take(jnp.maximum(best - n, 0)), best >= n, ~is_open.any(1)
        genes = where(moves, chosen.genes, where(lost, tree.sample(key, space, n), memory.genes))
        average = where(moves | lost, mirrored.reals(space, genes), memory.average)
        return where(moves | ~members.occupied, chosen, members), memory._replace(genes=genes, average=average)


def _from_first(rows: Array) -> Array:
    """Sums of these are not rounded by a variable's own size."""
    return rows - rows[:1]


def _has_others(space: Spaces) -> bool:
    return not all(map(tree.is_continuous, tree.leaves(space)))


def _mutant_wins(parts: Parts, weights: Objectives, violation: Scores) -> Array:
    """The last pair against the mean of the others."""
    _, first, second = mirrored.sides(violation, len(weights))
    costs, broken = (parts.even * weights[:, None]).sum(2), first + second
    usual = jnp.median(broken[:, :-1], 1)
    is_tied = (broken[:, -1] == usual) & (costs[:, -1] <= jnp.nanmean(costs[:, :-1], 1))
    return (broken[:, -1] < usual) | is_tied
