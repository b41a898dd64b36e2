"""What an algorithm carries from one generation to the next."""

from typing import TYPE_CHECKING, Any, Generic, Protocol

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool

from jaxmoo.core import Population, Record, Spaces
from jaxmoo.core.population import as_evaluated
from jaxmoo.core.types import Candidates, Genes, Key, Mask, Objectives
from jaxmoo.selection import order

if TYPE_CHECKING:  # the default lets a user subclass a bare `Algorithm`
    from typing_extensions import TypeVar

    Memory = TypeVar("Memory", default=Any)
else:
    from typing import TypeVar

    Memory = TypeVar("Memory")


class State(Record, Generic[Memory]):
    """An algorithm's state. Its one public part is `population`."""

    _key: Key
    _space: Spaces
    _members: Population  # with every objective turned into a cost
    _memory: Memory  # the algorithm's own
    _asked: tuple[Candidates, Genes]  # of the coded leaves in the last ask
    _maximize: Bool[Array, " m"]
    _started: Bool[Array, ""]

    @property
    def population(self) -> Population:
        """The current members, with objectives in the user's signs. Empty places repeat a member."""
        if self._started.ndim:
            return jax.vmap(lambda state: state.population)(self)
        members, occupied = self._members, self._occupied
        f, violation = as_evaluated(members)
        rows = jnp.where(occupied | ~occupied.any(), order.indices(members.size), occupied.argmax().astype(jnp.int32))
        return Population(members.x, flip(f, self._maximize), violation).take(rows)

    @property
    def _occupied(self) -> Mask:
        return self._members.occupied

    def __repr__(self) -> str:
        return f"State(members={self._members.size})"


class AnyState(Protocol):
    @property
    def population(self) -> Population: ...


def space_of(state: Any) -> Spaces:
    return state._space


def occupied_places(state: AnyState) -> Mask | bool:
    """Which rows of `state.population` are members in their own right."""
    return getattr(state, "_occupied", True)


def flip(f: Objectives, maximize: Bool[Array, " m"]) -> Objectives:
    return jnp.where(maximize[None], -f, f)
