"""All the leaves of a space that have one kind of genes, side by side in one table."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxmoo.core import Genes, Space, Spaces, tree
from jaxmoo.variation.base import Rows


class Group(NamedTuple):
    space: Spaces
    places: list[int]  # of its leaves

    @classmethod
    def of(cls, space: Spaces, kind: type[Space]) -> "Group":
        return cls(space, [i for i, leaf in enumerate(tree.leaves(tree.genome(space))) if isinstance(leaf, kind)])

    @property
    def leaves(self) -> list[Space]:
        """The spaces of their genes."""
        every = tree.leaves(self.space)
        return [tree.genome(every[i]) for i in self.places]

    @property
    def width(self) -> int:
        return tree.variable_count(self.leaves)

    def joined(self, genes: Genes) -> Rows:
        columns = jax.tree.leaves(genes)
        return jnp.concatenate([columns[i].reshape(len(columns[i]), -1) for i in self.places], 1)

    def bounds(self) -> tuple[Rows, Rows]:
        """Of reals or integers, as one row each."""
        lower, upper = (
            jnp.concatenate([getattr(box, end).reshape(1, -1) for box in self.leaves], 1) for end in ("lower", "upper")
        )
        return lower, upper

    def placed(self, genes: Genes, table: Rows) -> Genes:
        """The inverse of `joined`. The other leaves are those of `genes`."""
        columns, start = jax.tree.leaves(genes), 0
        for i in self.places:
            end = start + math.prod(columns[i].shape[1:])
            columns[i], start = table[:, start:end].reshape(columns[i].shape).astype(columns[i].dtype), end
        return tree.structure(self.space).unflatten(columns)
