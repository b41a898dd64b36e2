"""What an algorithm carries from one generation to the next."""

from typing import TYPE_CHECKING, Any, Generic, Protocol

import jax
import jax.numpy as jnp
import numpy as np

from jaxmoo._typing import Array, Bool, PyTree
from jaxmoo.core import Population, Record, Spaces, is_traced, option
from jaxmoo.core.eager import without_nan_checks
from jaxmoo.core.messages import warn
from jaxmoo.core.order import Order, in_order
from jaxmoo.core.population import Outputs, as_evaluated, is_population, kept_outputs, unknown_outputs, with_outputs
from jaxmoo.core.types import AnyArray, Candidates, Count, Genes, Indices, Key, Mask, Objectives, Scores
from jaxmoo.selection import order

if TYPE_CHECKING:  # the default lets a user subclass a bare `Algorithm`
    from typing_extensions import TypeVar

    Memory = TypeVar("Memory", default=Any)
else:
    from typing import TypeVar

    Memory = TypeVar("Memory")


OPERATOR, TELL, REPAIR, REFUSED = 1, 2, 4, 8
_LEFT_SPACE = {
    OPERATOR: "an operator or algorithm made candidates outside the space; each was moved to the nearest point in it",
    TELL: "tell was given candidates outside the space; they count as failed evaluations, and reach no front",
    REPAIR: (
        "repair returned candidates outside the space; they count as infeasible, and reach no front. "
        "Widen the bounds, or let repair respect them"
    ),
    REFUSED: (
        "hardly any child passes allowed, so most are copies of members and the search barely moves. "
        "Put the rule into the space or a repair, or make it a constraint"
    ),
}


class State(Record, Generic[Memory]):
    """What an algorithm carries from one generation to the next in an ask and tell loop.

    You get one from `Algorithm.init`. It is a pytree, and its only public part is `population`.
    """

    _key: Key
    _space: Spaces
    _members: Population  # with every objective turned into a cost
    _memory: Memory  # the algorithm's own
    _asked: tuple[Candidates, Genes]  # of the coded leaves in the last ask
    _maximize: Bool[Array, " m"]
    _started: Bool[Array, ""]
    _left_space: Count  # a bit for each source of candidates that lay outside the space
    _order: Order = option(static=True)

    @property
    def population(self) -> Population:
        """The current members as a `Population`, with the objectives in your own signs.

        If the algorithm has empty places, they repeat a member.
        """
        with without_nan_checks():
            return with_order(self._order, self._population())

    def _population(self) -> Population:
        if self._started.ndim:
            return jax.vmap(State._population)(self)
        f, violation = as_evaluated(self._members)
        return Population(self._members.x, flip(f, self._maximize), violation).take(self._shown)

    @property
    def _shown(self) -> Indices:
        occupied = self._occupied
        return jnp.where(occupied | ~occupied.any(), order.indices(len(occupied)), occupied.argmax().astype(jnp.int32))

    @property
    def _outputs(self) -> Outputs | None:
        return kept_outputs(self._members.take(self._shown))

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


def maximize_of(state: PyTree) -> Bool[Array, "... m"]:
    return state._maximize


def memory_of(state: State[Memory]) -> Memory:
    return state._memory


def branched(state: State[Memory], memory: Memory, salt: Count) -> State[Memory]:
    """A copy with another memory and other random draws."""
    return state._replace(_memory=memory, _key=jax.random.fold_in(state._key, salt))


def occupied_places(state: AnyState) -> Mask | bool:
    """Which rows of `state.population` are members in their own right."""
    return getattr(state, "_occupied", True)


def keeping_outputs(state: PyTree[Array], like: Outputs) -> PyTree[Array]:
    """A fresh state in which every candidate, wherever the algorithm holds it, has room for its outputs."""

    def widen(node: object) -> object:
        if not isinstance(node, Population) or node.x is None:
            return node
        return with_outputs(node, unknown_outputs(like, node.violation.shape))

    return jax.tree.map(widen, state, is_leaf=is_population)


def members_outputs(state: AnyState) -> Outputs | None:
    """Those of the rows of `state.population`."""
    return getattr(state, "_outputs", None)


def with_order(order: Order, rows: Population) -> Population:
    return rows._replace(x=in_order(order, rows.x))


def left_space_of(state: AnyState) -> Count | int:
    return getattr(state, "_left_space", 0)


def marked(left_space: Count | int, source: int, outside: Scores) -> Count:
    return left_space | jnp.where((outside > 0).any(), source, 0).astype(jnp.int32)


def warn_if_left_space(now: AnyArray | int, before: AnyArray | int = 0) -> None:
    """Each source is warned of when it first shows. Compiled code cannot warn."""
    if not is_traced(now) and (new := np.asarray(now)).any():
        new = np.bitwise_or.reduce(new, None) & ~np.bitwise_or.reduce(np.asarray(before), None)
        for source, message in _LEFT_SPACE.items():
            if new & source:
                warn(message)


def flip(f: Objectives, maximize: Bool[Array, " m"]) -> Objectives:
    return jnp.where(maximize[None], -f, f)
