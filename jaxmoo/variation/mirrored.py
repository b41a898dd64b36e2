"""Pairs of samples on opposite sides of a centre, and the gradient that their differences show.

Everything here is a pytree like the space, with None in place of the leaves that are not continuous. Joining the leaves
into one table would copy a whole generation.
"""

from functools import reduce
from typing import TypeAlias

import jax
import jax.numpy as jnp

from jaxmoo._typing import Array, Float, PyTree
from jaxmoo.core import Genes, Spaces, default_float, random, tree
from jaxmoo.core.types import AnyArray, Column, Key, Number

Reals: TypeAlias = PyTree[Column | None]
COPIES = 2  # of each centre among its rows, whose difference is the noise. The pairs' two sides follow.
_NUDGE = 1 / 64  # of the second copy, in deviations, so that a ripple that always repeats counts as noise too


def reals(space: Spaces, genes: Genes) -> Reals:
    return tree.each(lambda leaf, rows: rows if tree.is_continuous(leaf) else None, space, genes)


def placed(space: Spaces, genes: Genes, own: Reals) -> Genes:
    """The inverse of `reals`. The other leaves are those of `genes`."""
    return tree.each(lambda _, old, new: old if new is None else new.astype(old.dtype), space, genes, own)


def bounds(space: Spaces) -> tuple[Reals, Reals]:
    """With one row each."""

    def end(name: str) -> Reals:
        return tree.each(
            lambda leaf: jnp.asarray(getattr(tree.genome(leaf), name))[None] if tree.is_continuous(leaf) else None,
            space,
        )

    return end("lower"), end("upper")


def middle(space: Spaces, n: int) -> Reals:
    return jax.tree.map(lambda low, high: jnp.repeat(0.5 * low + 0.5 * high, n, 0), *bounds(space))


def radii(space: Spaces) -> Reals:
    """Halves of the ranges, which themselves may overflow."""
    return jax.tree.map(lambda low, high: 0.5 * high - 0.5 * low, *bounds(space))


def moved(space: Spaces, centres: Reals, steps: Reals) -> Reals:
    """After steps that end at the bounds."""
    return jax.tree.map(lambda x, step, *ends: jnp.clip(x + step, *ends), centres, steps, *bounds(space))


def rows(key: Key, space: Spaces, shown: Reals, centres: Reals, deviation: Number, pairs: int) -> Reals:
    """For each centre, copies of `shown` and then its pairs. Every variable moves by `deviation` times its radius."""
    keys = iter(random.split(key, max(len(jax.tree.leaves(centres)), 1)))

    def of_leaf(shown: Column, centre: Column, radius: Column, low: Column, high: Column) -> Column:
        n, shape = len(centre), centre.shape[1:]
        step = deviation * radius[None]
        step = jnp.where(random.coins(next(keys), (n, pairs, *shape)), step, -step)
        others = shown[:, None] + _NUDGE * step[:, :1], centre[:, None] + step, centre[:, None] - step
        inside = (jnp.clip(each, low[None], high[None]) for each in others)
        return jnp.concatenate([shown[:, None], *inside], 1).reshape(-1, *shape)

    return jax.tree.map(of_leaf, shown, centres, radii(space), *bounds(space))


def sides(table: Column, n: int) -> tuple[Column, Column, Column]:
    """The copies, and each side of the pairs, of a table in the order of `rows`. The first axis is the centre."""
    copies, pairs = jnp.split(table.reshape(n, len(table) // n, *table.shape[1:]), [COPIES], 1)
    first, second = jnp.split(pairs, 2, 1)
    return copies, first, second


def gradients(space: Spaces, told: Reals, centres: Reals, deviation: Number, slopes: Float[Array, "n pairs"]) -> Reals:
    """The sum of the pairs' directions times their `slopes`, without what a bound holds back.

    The directions are read from the rows that were `told`, since a rule or a repair may have moved them.
    """

    def of_leaf(table: Column, centre: Column, radius: Column, low: Column, high: Column) -> Column:
        _, first, second = sides(table.reshape(len(table), -1).astype(default_float()), len(slopes))
        terms = (slopes[:, i, None] * (0.5 * first[:, i] - 0.5 * second[:, i]) for i in range(slopes.shape[1]))
        gradient = reduce(jnp.add, terms).reshape(centre.shape) / jnp.where(radius > 0, radius, 1) / deviation
        return jnp.where(jnp.where(gradient > 0, centre <= low, centre >= high), 0, gradient)

    return jax.tree.map(of_leaf, told, centres, radii(space), *bounds(space))


def mixed(shares: Float[AnyArray, "n n"], own: Reals) -> Reals:
    """Each row becomes a weighted sum of all."""
    return jax.tree.map(lambda leaf: jnp.tensordot(shares, leaf, 1, precision="highest"), own)
