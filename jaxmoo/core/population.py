"""Evaluated candidates."""

from collections.abc import Mapping
from typing import NamedTuple, Self, TypeVar

import jax
import jax.numpy as jnp

from jaxmoo._typing import Array, Bool, Float, PyTree
from jaxmoo.core.module import Module
from jaxmoo.core.types import AnyArray, Candidates, Column, Genes, Mask, Objectives, Scores
from jaxmoo.kernels.platform import gather

T = TypeVar("T")


class Outputs(NamedTuple):
    """What evaluations gave besides their objectives, with a row each. A part without columns is None."""

    g: Float[AnyArray, "n inequalities"] | None
    h: Float[AnyArray, "n equalities"] | None
    extra: Mapping[str, AnyArray] | None


class Population(Module):
    """Candidates with their objectives and constraint violations, in arrays that have a row for each.

    Stop rules, `record` and `callback` get one of these, and an algorithm keeps its members in one. It is immutable, so
    its methods return new populations.

    The number of rows is fixed, so a row may be an empty place. An empty place has a violation of NaN, and still holds
    a valid `x`. A failed evaluation has an infinite violation.

    Args:
        x: The candidates, shaped like the space, with a row for each.
        f: Their objectives, with a row for each candidate and a column for each objective.
        violation: Each candidate's total constraint violation, which is 0 if it is feasible.

    Attributes:
        x, f, violation: These hold the arguments of the same names.
    """

    x: Candidates
    f: Objectives
    violation: Scores
    _codes: PyTree[Column | None]  # the genes of coded leaves; None at the others, whose genes are `x`
    _excess: Float[Array, "n constraints"] | None
    _actual: tuple[Objectives, Scores] | None  # `f` and `violation` as they were told, where a penalty has changed them
    _outputs: Outputs | None = None  # only in a run of `minimize`

    def __init__(self, x: Candidates, f: Objectives, violation: Scores) -> None:
        super().__init__(x=x, f=f, violation=violation, _codes=None, _excess=None, _actual=None, _outputs=None)

    @property
    def size(self) -> int:
        """The number of rows, including empty places."""
        return self.violation.shape[-1]

    @property
    def feasible(self) -> Mask:
        """A bool for each row, which is true if it was evaluated without failure and meets every constraint."""
        return self.violation <= 0

    @property
    def occupied(self) -> Mask:
        """A bool for each row, which is true unless it is an empty place."""
        return ~jnp.isnan(self.violation)

    @property
    def evaluated(self) -> Mask:
        """A bool for each row, which is true unless it is an empty place or a failed evaluation."""
        return jnp.isfinite(self.violation)

    @property
    def genes(self) -> Genes:
        """The candidates in the form that crossover and mutation work on.

        For most spaces this is `x` itself. It is the bits of a `BinaryCoded` space, the logarithms of a logarithmic
        one, and the positions among listed or stepped values.
        """
        if self._codes is None:
            return self.x
        return jax.tree.map(lambda x, code: x if code is None else code, self.x, self._codes)

    @property
    def violations(self) -> Float[Array, "n constraints"]:
        """The violation of each constraint, with a column for each.

        It exists only inside an algorithm that sets `needs_each_violation = True`.
        """
        if self._excess is None:
            raise AttributeError("violations are kept only inside an algorithm that sets needs_each_violation = True")
        return jnp.maximum(self._excess, 0)

    def without_x(self) -> Self:
        """Return the same rows without their candidates. They can still be compared, and are cheaper to keep."""
        return self._replace(x=None, _codes=None, _actual=None, _outputs=None)

    def take(self, index: AnyArray | slice | int) -> Self:
        """Return a population of some of the rows.

        Args:
            index: An array of row numbers, or a slice.
        """
        return jax.tree.map(lambda leaf: leaf[index] if isinstance(index, slice) else gather(leaf, index), self)

    def join(self, other: Self) -> Self:
        """Return a population with these rows, followed by those of another.

        Args:
            other: A population in the same space.
        """
        return jax.tree.map(lambda *leaves: jnp.concatenate(leaves), self, other)

    def only(self, mask: Mask) -> Self:
        """Return a population of the same size, in which some rows have become empty places.

        Args:
            mask: A bool for each row, which is true if the row stays.
        """
        return self._replace(violation=jnp.where(mask, self.violation, jnp.nan))

    def put(self, index: AnyArray | tuple[AnyArray, ...], rows: Self) -> Self:
        """Return a population of the same size, in which some rows have been replaced.

        Args:
            index: The numbers of the rows to replace. If one is past the end, its new row is dropped.
            rows: A population with a new row for each entry of `index`.
        """
        return jax.tree.map(lambda old, new: old.at[index].set(new, mode="drop"), self, rows)


def detailed(rows: Population, codes: PyTree[Column | None], excess: Array | None) -> Population:
    """With the genes of the coded leaves, and perhaps each constraint's violation."""
    return rows._replace(_codes=codes, _excess=excess)


def kept_outputs(rows: Population) -> Outputs | None:
    return rows._outputs


def with_outputs(rows: Population, outputs: Outputs | None) -> Population:
    return rows._replace(_outputs=outputs)


def unknown_outputs(like: Outputs | None, places: tuple[int, ...]) -> Outputs | None:
    """For places that were not evaluated: NaN, where the type has one."""

    def unknown(leaf: Column) -> Column:
        value = jnp.nan if jnp.issubdtype(leaf.dtype, jnp.floating) else 0
        return jnp.full((*places, *leaf.shape[1:]), value, leaf.dtype)

    return jax.tree.map(unknown, like)


def is_population(node: object) -> bool:
    return isinstance(node, Population)


def constraint_count(rows: Population) -> int | None:
    """None where only the sum of the violations is kept."""
    return None if rows._excess is None else rows._excess.shape[1]


def margins(rows: Population) -> Float[Array, "n constraints"]:
    """As `violations`, but negative where a constraint has slack. Only an algorithm that models them keeps that."""
    assert rows._excess is not None
    return rows._excess


def with_margins(rows: Population, excess: Float[Array, "n constraints"]) -> Population:
    return rows._replace(_excess=excess)


def rescored(rows: Population, f: Objectives, violation: Scores) -> Population:
    """With other values for selection to see. `as_evaluated` gives the true ones back."""
    return rows._replace(f=f, violation=violation, _actual=(rows.f, rows.violation))


def as_evaluated(rows: Population) -> tuple[Objectives, Scores]:
    return rows._actual or (rows.f, rows.violation)


def where(mask: Bool[Array, "..."], chosen: T, other: T) -> T:
    """`jnp.where` by row, for populations and other pytrees."""
    return jax.tree.map(lambda a, b: jnp.where(jnp.expand_dims(mask, range(mask.ndim, a.ndim)), a, b), chosen, other)
