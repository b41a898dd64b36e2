"""The continuous variables of all a space's leaves as one vector, for steps that move them together."""

from typing import TypeAlias

import jax
import jax.numpy as jnp

from jaxmoo._typing import Array, Bool, Float
from jaxmoo.core import Genes, Spaces, default_float, tree
from jaxmoo.variation.groups import Group

Vectors: TypeAlias = Float[Array, "n variables"]


def count(space: Spaces) -> int:
    return tree.variable_count([leaf for leaf in tree.leaves(space) if tree.is_continuous(leaf)])


def joined(space: Spaces, genes: Genes) -> Vectors:
    parts = [
        part for leaf, part in zip(tree.leaves(space), jax.tree.leaves(genes), strict=True) if tree.is_continuous(leaf)
    ]
    return jnp.concatenate([part.reshape(len(part), -1).astype(default_float()) for part in parts], 1)


def bounds(space: Spaces) -> tuple[Vectors, Vectors]:
    """Of the genes, as one row each."""
    boxes = [tree.genome(leaf) for leaf in tree.leaves(space) if tree.is_continuous(leaf)]
    return joined(boxes, [box.lower[None] for box in boxes]), joined(boxes, [box.upper[None] for box in boxes])


def difference(space: Spaces, genes: Genes, origins: Genes) -> Vectors:
    """With each variable's range as its unit. Halves keep a wide range from overflowing."""
    lower, upper = bounds(space)
    half = 0.5 * upper - 0.5 * lower
    return (0.5 * joined(space, genes) - 0.5 * joined(space, origins)) / jnp.where(half > 0, half, 1)


def moved(space: Spaces, genes: Genes, steps: Vectors) -> Genes:
    """After steps in those units, which end at the bounds. The other leaves stay as they are."""
    lower, upper = bounds(space)
    half = steps * (0.5 * upper - 0.5 * lower)
    return placed(space, genes, jnp.clip(joined(space, genes) + 2 * half, lower, upper))


def overshoots(space: Spaces, genes: Genes, steps: Vectors) -> Bool[Array, "n variables"]:
    """Which of those steps a bound would cut short."""
    lower, upper = bounds(space)
    half = 0.5 * joined(space, genes) + steps * (0.5 * upper - 0.5 * lower)
    return (half < 0.5 * lower) | (half > 0.5 * upper)


def placed(space: Spaces, genes: Genes, vectors: Vectors) -> Genes:
    """The inverse of `joined`. The other leaves are those of `genes`."""
    places = [i for i, leaf in enumerate(tree.leaves(space)) if tree.is_continuous(leaf)]
    return Group(space, places).placed(genes, vectors)


def with_others(space: Spaces, genes: Genes, others: Genes) -> Genes:
    """The continuous leaves of `genes`, and the remaining ones of `others`."""
    return tree.each(lambda leaf, a, b: a if tree.is_continuous(leaf) else b, space, genes, others)
