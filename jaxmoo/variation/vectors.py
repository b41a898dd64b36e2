"""Steps in all the real and integer genes at once, by one formula whose terms make many kinds of move."""

from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxmoo._typing import Array, Float
from jaxmoo.core import Genes, Integer, Real, Spaces, default_float, tree
from jaxmoo.core.types import Indices, Key, Mask, Scores
from jaxmoo.kernels.bits import words
from jaxmoo.kernels.platform import unfused
from jaxmoo.kernels.sorting import indices
from jaxmoo.variation.continuous import Vectors
from jaxmoo.variation.groups import Group


class UnitBox(NamedTuple):
    """The reals and then the integers, with each one's range as its unit. Halves keep a wide range from overflowing."""

    groups: list[Group]
    half: Float[Array, "1 variables"]
    low: Float[Array, "1 variables"]  # the lower bounds in those units
    grain: Float[Array, "1 variables"]  # the shortest step that changes a variable, which is 0 for a real

    @classmethod
    def of(cls, space: Spaces) -> "UnitBox | None":
        groups = [group for kind in (Real, Integer) if (group := Group.of(space, kind)).places]
        if not groups:
            return None
        bounds = [group.bounds() for group in groups]
        lower, upper = (
            0.5 * jnp.concatenate([end.astype(default_float()) for end in ends], 1)
            for ends in zip(*bounds, strict=True)
        )
        whole = [jnp.full(end.shape, end.dtype.kind == "i") for end, _ in bounds]
        half = jnp.where(upper > lower, upper - lower, 1)
        return cls(groups, half, lower / half, jnp.where(jnp.concatenate(whole, 1), 0.5 / half, 0))

    @property
    def width(self) -> int:
        return self.half.shape[1]

    def points(self, genes: Genes) -> Vectors:
        parts = [group.joined(genes).astype(default_float()) for group in self.groups]
        return 0.5 * jnp.concatenate(parts, 1) / self.half

    def is_all_that_differs(self, genes: Genes, others: Genes) -> Mask:
        """For each row, whether its other genes are those of the same row of `others`."""
        own, pairs = {i for group in self.groups for i in group.places}, map(jax.tree.leaves, (genes, others))
        same = (
            (a == b).reshape(len(a), -1).all(1) for i, (a, b) in enumerate(zip(*pairs, strict=True)) if i not in own
        )
        return reduce(jnp.logical_and, same, jnp.ones(tree.count(genes), bool))

    def moved(self, genes: Genes, steps: Vectors) -> Genes:
        """The steps end at the bounds."""
        steps = 2 * (steps * self.half)
        for group in self.groups:
            x, (lower, upper) = group.joined(genes), group.bounds()
            own, steps = jnp.split(steps, [x.shape[1]], 1)
            if x.dtype.kind == "i":
                own = jnp.clip(jnp.round(own).astype(x.dtype), lower - x, upper - x)
            genes = group.placed(genes, jnp.clip(x + own.astype(x.dtype), lower, upper))
        return genes


class Terms(NamedTuple):
    """A number for each child. The first six are summed in a share `rate` of the variables, and in `one` always."""

    to_first: Scores  # of the way to a mate
    to_second: Scores
    blur: Scores  # noise, as a share of the distance to the first mate
    noise: Scores  # the length of a step in a random direction
    pull: Scores  # of the way to `goal`
    goal: Scores  # from 0 at the lower bound to 1 at the upper
    rate: Scores
    one: Indices
    kick: Scores  # a step in the variable `kicked` alone
    kicked: Indices


def steps(key: Key, box: UnitBox, terms: Terms, x: Vectors, first: Vectors, second: Vectors, extra: Vectors) -> Vectors:
    def summed(word: Array, terms: Terms, low: Array, grain: Array, *rows: Vectors) -> Vectors:
        (x, first, second, extra), place = rows, indices(box.width)[None]
        own = Terms(*(each[:, None] for each in terms))
        z = (word >> 16).astype(jnp.int32).astype(x.dtype) * 2.0**-15 - (1 - 2.0**-16)
        changes = ((word & 0xFFFF).astype(jnp.int32).astype(x.dtype) < own.rate * 2.0**16) | (place == own.one)
        step = (own.to_first + own.blur * z) * (first - x) + own.to_second * (second - x)
        step += own.pull * (low + own.goal - x) + own.noise * (3 / box.width) ** 0.5 * z + extra
        kick = jnp.sign(own.kick) * jnp.maximum(jnp.abs(own.kick), grain)
        return jnp.where(changes, step, 0) + jnp.where(place == own.kicked, kick, 0)

    return unfused(summed, words(key, x.shape), terms, box.low, box.grain, x, first, second, extra)
