"""The continuous variables of a space as one row of reals, with logarithms where the space has them."""

from collections.abc import Callable
from typing import NamedTuple, Self, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

from jaxmoo._typing import Array, Float
from jaxmoo.core import Real, Space, Spaces, tree
from jaxmoo.core.spaces.conditions import settled
from jaxmoo.core.types import Candidates, Column
from jaxmoo.variation import continuous

Rows: TypeAlias = Float[Array, "n variables"]


class Box(NamedTuple):
    """Steps and gradients are in shares of each range. Places are not, since a wide range would round them."""

    space: Spaces
    lower: Float[Array, "1 variables"]
    upper: Float[Array, "1 variables"]

    @classmethod
    def of(cls, space: Spaces) -> Self:
        return cls(space, *continuous.bounds(space))

    @property
    def half(self) -> Float[Array, "1 variables"]:
        """Of each range, which itself may overflow."""
        return 0.5 * self.upper - 0.5 * self.lower

    def places(self, x: Candidates) -> Rows:
        genes = tree.each(lambda leaf, rows: jnp.log(rows) if _is_log(leaf) else rows, self.space, x)
        return jnp.clip(continuous.joined(self.space, genes), self.lower, self.upper)

    def designs(self, places: Rows, others: Candidates) -> Candidates:
        """`others`, with their continuous variables at `places`."""

        def decoded(leaf: Space, genes: Column) -> Column:
            return with_slope_of(value := jnp.exp(genes), tree.nearest(leaf, value)[0]) if _is_log(leaf) else genes

        return settled(self.space, tree.each(decoded, self.space, continuous.placed(self.space, others, places)))

    def moved(self, places: Rows, step: Rows) -> Rows:
        return self._by_leaf(tree.on_rules, jnp.clip(places + 2 * step * self.half, self.lower, self.upper))

    def reduced(self, places: Rows, gradient: Rows) -> Rows:
        """Without the part that the space's rules would undo."""
        return self._by_leaf(tree.reduced, places, gradient)

    @property
    def is_ruled(self) -> np.ndarray:
        """For each variable."""
        leaves = [*filter(tree.is_continuous, tree.leaves(self.space))]
        return np.repeat([bool(tree.rule_of(leaf)) for leaf in leaves], [*map(tree.variable_count, leaves)])[None]

    def _by_leaf(self, fn: Callable[..., Rows], *tables: Rows) -> Rows:
        if not self.is_ruled.any():
            return tables[-1]
        leaves = [*filter(tree.is_continuous, tree.leaves(self.space))]
        cuts = np.cumsum([*map(tree.variable_count, leaves)])[:-1]
        return jnp.hstack([*map(fn, leaves, *(jnp.split(table, cuts, 1) for table in tables))])

    def step(self, start: Rows, end: Rows) -> Rows:
        return (0.5 * end - 0.5 * start) / jnp.where(self.half > 0, self.half, 1)


def with_slope_of(free: Column, clipped: Column) -> Column:
    """`clipped`, differentiated as `free`. JAX halves the slope of a clip at its bound."""
    if not jnp.issubdtype(clipped.dtype, np.floating):
        return clipped
    return jax.lax.stop_gradient(clipped) + jnp.nan_to_num(free - jax.lax.stop_gradient(free))


def _is_log(leaf: Space) -> bool:
    return isinstance(leaf, Real) and leaf.log
