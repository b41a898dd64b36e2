"""What every search space provides."""

from typing import ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxmoo.core.module import Module, option
from jaxmoo.core.spaces.levels import Levels
from jaxmoo.core.spaces.restriction import Ends, Restriction
from jaxmoo.core.types import AnyArray, Column, Key, Scores


class Space(Module):
    """The values that one array of a candidate can take.

    Operators work on genes. In most spaces the genes are the values themselves; a coded space
    names another space for its genes, and translates between the two. Other rooms use spaces through `tree`,
    which asks a space's `_levels` in place of `_fault` and `_nearest` if it has any, and then its `_rule`.
    """

    _rule: Restriction | None = option(default=None, static=True, init=False)
    _when: tuple[tuple[str, tuple[str, ...]], ...] = option(default=(), static=True, init=False)  # names and texts
    _discrete: ClassVar[bool] = False  # copies are common, so survival must look for them

    @property
    def _levels(self) -> Levels | None:
        """The numbers that a listed or stepped space allows. Its genes are places among them."""
        return None

    @property
    def _coded(self) -> bool:
        return self._levels is not None

    def _example(self) -> jax.ShapeDtypeStruct:
        """The shape and type of what the objective function gets."""
        raise NotImplementedError

    def _genome(self) -> "Space":
        """The space of the genes."""
        return self

    def _decode(self, genes: Column) -> Column:
        return genes if self._levels is None else self._levels.decode(genes)

    def _encode(self, x: Column) -> Column:
        if self._levels is None:
            return x
        return jnp.asarray(self._levels.places(jnp, x), self._genome()._example().dtype)

    def _sample(self, key: Key, n: int) -> Column:
        """`n` uniform draws. Only spaces of genes need this."""
        raise NotImplementedError

    def _fault(self, x: np.ndarray) -> tuple[np.ndarray, str]:
        """Which entries of a user's rows are not in the space, and what they should be."""
        raise NotImplementedError

    def _nearest(self, x: Column) -> tuple[Column, Scores]:
        """The rows moved into the space, and how far each had to go, in shares of a range. `x` may have any type."""
        raise NotImplementedError

    def _in_precision(self, label: str) -> Self:
        """With the bounds as declared, in the precision that is set now."""
        if self._levels is not None:
            self._levels.check_precision(label)
        return self

    def _coordinates(self, x: Column) -> Column:
        """Reals in which each variable's two most different values are 1 apart. A space of genes needs its own."""
        return self._genome()._coordinates(self._encode(x))

    @property
    def _ends(self) -> Ends:
        """What its rule needs to know."""
        return Ends(np.zeros(1), np.ones(1))

    def _fixed(self) -> AnyArray:
        """The value of a conditional variable while it is inactive."""
        like = self._example()
        if self._rule is not None:
            return self._rule.fixed(self._ends).reshape(like.shape)
        return self._first()

    def _first(self) -> AnyArray:
        like = self._example()
        return (
            np.zeros(like.shape, like.dtype)
            if self._levels is None
            else self._levels.at(np, np.zeros((1, *like.shape), int))[0]
        )

    def _text(self) -> str:
        return super().__repr__()

    def __repr__(self) -> str:
        text = f"{self._text()[:-1]}, {self._rule})" if self._rule and self._rule.text else self._text()
        return f"Conditional({text}, when={ {name: [*texts] for name, texts in self._when} })" if self._when else text


def row_sums(gaps: Column) -> Scores:
    return gaps.sum(tuple(range(1, gaps.ndim)))
