from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
from jax import lax
from jax.sharding import Mesh

from jaxmoo._typing import Array, PyTree
from jaxmoo.algorithms.base import Algorithm
from jaxmoo.algorithms.base.algorithm import for_remembered, in_a_run
from jaxmoo.algorithms.base.state import State, warn_if_left_space, with_order
from jaxmoo.algorithms.base.steps import admit, samples_around
from jaxmoo.core import Evaluation, Population, Record, Spaces, check_int, integer, option, random, tree
from jaxmoo.core.allowed import Gate
from jaxmoo.core.eager import without_nan_checks
from jaxmoo.core.evaluation import Values, as_told, keeping, to_keep
from jaxmoo.core.order import in_order
from jaxmoo.core.parallel import map_rows, on_each_device, padded, rotated
from jaxmoo.core.pareto import non_dominated_rank
from jaxmoo.core.population import Outputs
from jaxmoo.core.staging import jit
from jaxmoo.core.types import Candidates, Column, Count, Key, KeyLike, Mask, Maximize
from jaxmoo.selection import order


class Archipelago(NamedTuple):
    """A state for each island, along a leading axis that devices can divide."""

    states: State


class IslandState(Record):
    _islands: Archipelago
    _space: Spaces
    _tells: Count

    @property
    def population(self) -> Population:
        """The members of all islands, one island after another."""
        with without_nan_checks():
            return with_order(self._islands.states._order, _joined(self._islands.states.population))

    @property
    def _maximize(self) -> Array:
        return self._islands.states._maximize

    @property
    def _left_space(self) -> Count:
        return lax.reduce_or(self._islands.states._left_space, [0])

    @property
    def _occupied(self) -> Mask:
        return _joined(self._islands.states._occupied)

    @property
    def _outputs(self) -> Outputs | None:
        return _joined(jax.vmap(lambda state: state._outputs)(self._islands.states))


def _an_algorithm(name: str, value: object) -> Algorithm:
    if not isinstance(value, Algorithm):
        raise ValueError(f"{name} must be an instance such as NSGA2(), got {value!r}")
    return value


class Islands(Record):
    """The island model runs several populations apart, and passes migrants between them round a ring.

    It is from Cohoon et al. (1987). If `minimize` is given `devices=` and one seed, the islands are divided among the
    devices, and only the migrants travel between them.

    Args:
        algorithm: The algorithm that each island runs, such as `NSGA2()`.
        islands: The number of islands.
        every: The number of generations between two migrations.
        migrants: The number of members that each island sends to the next, drawn at random from its best fronts. They
            compete for survival there as children do, and are not evaluated again.

    >>> import jaxmoo as moo
    >>> moo.minimize(moo.problems.get("sch"), Islands(moo.NSGA2(10), 3), seed=0, generations=20).f.shape
    (30, 2)
    """

    algorithm: Algorithm = option(check=_an_algorithm, kw_only=False)
    islands: int = option(default=4, check=integer(2), static=True, kw_only=False)
    every: int = option(default=10, check=integer(1))
    migrants: int = option(default=2, check=integer(0), static=True)
    _mesh: Mesh | None = option(default=None, static=True, init=False)

    def _check_options(self) -> None:
        check_int("migrants", self.migrants, 0, self.algorithm.pop_size)

    @property
    def pop_size(self) -> int:
        """The number of members on all islands together."""
        return self.islands * self.algorithm.pop_size

    def init(
        self, key: KeyLike, space: Spaces, n_obj: int = 2, n_constraints: int = 0, *, maximize: Maximize = False
    ) -> IslandState:
        """Return the state before the first generation. Island i starts from `jax.random.split(key, islands)[i]`.

        Args:
            key, space, n_obj, n_constraints, maximize: These are as for `Algorithm.init`.
        """

        def one(key: Key) -> State:
            return self.algorithm.init(key, space, n_obj, n_constraints, maximize=maximize)

        with without_nan_checks():
            states = jax.vmap(one)(jax.random.split(random.as_key(key), self.islands))
            space = tree.in_precision(space)
        return IslandState(_islands=Archipelago(states), _space=space, _tells=jnp.zeros((), jnp.int32))

    def ask(self, state: IslandState) -> tuple[Candidates, IslandState]:
        """Return the candidates of all islands, one island after another, and the new state.

        Args:
            state: The state that `init` or `tell` returned.
        """
        with without_nan_checks():
            x, after = _ask(self, state)
        warn_if_left_space(after._islands.states._left_space, state._islands.states._left_space)
        return in_order(state._islands.states._order, x), after

    def tell(self, state: IslandState, x: Candidates, f: Evaluation | Values) -> IslandState:
        """Deal evaluated candidates out to the islands, migrate if it is due, and return the new state.

        Args:
            state, x, f: These are as for `Algorithm.tell`. The rows are in the order that `ask` gave them.
        """
        with without_nan_checks():
            x = tree.as_rows("x", state._space, x, cast=False)
            after = _tell(self, state, x, as_told(f, tree.count(x)))
            warn_if_left_space(after._islands.states._left_space, state._islands.states._left_space)
        return after

    def remembered(self, state: IslandState) -> Candidates:
        """Return every design that the islands hold, one island after another, to be evaluated again for `refresh`.

        Args:
            state: The state that `tell` returned.
        """
        states = state._islands.states
        return in_order(states._order, _joined(jax.vmap(self.algorithm.remembered)(states)))

    def refresh(self, state: IslandState, evaluation: Evaluation | Values) -> IslandState:
        """Return a state in which the remembered designs have new values, after the problem has changed.

        Args:
            state, evaluation: These are as for `Algorithm.refresh`.
        """
        with without_nan_checks():
            return _refresh(self, state, for_remembered(evaluation, tree.count(jax.eval_shape(self.remembered, state))))

    def _migrate(self, states: State) -> State:
        def depart(state: State) -> tuple[State, Population]:
            key, draw = jax.random.split(state._key)
            members = state._members
            rank = non_dominated_rank(members.f, members.violation)
            best = order.by_group(rank, ties=random.shuffled(draw, members.size))
            return state._replace(_key=key), members.take(best[: self.migrants])

        states, leaving = map_rows(depart, states)
        arriving = jax.tree.map(partial(rotated, self._mesh), leaving)
        return map_rows(lambda pair: admit(self.algorithm, pair[0], pair[1], bred=False), (states, arriving))


AnyAlgorithm: TypeAlias = Algorithm | Islands


def learns_from_failures(algorithm: AnyAlgorithm) -> bool:
    """Then it should be told the designs that are known to fail, and no placeholder that looks like one."""
    own = algorithm.algorithm if isinstance(algorithm, Islands) else algorithm
    return isinstance(own, Algorithm) and own._models  # a user's may have ask and tell alone


def needs_whole_generations(algorithm: AnyAlgorithm) -> bool:
    """It samples around its members, and learns from where each row stands among the others."""
    own = algorithm.algorithm if isinstance(algorithm, Islands) else algorithm
    return isinstance(own, Algorithm) and samples_around(own)


def check_takes_any_rows(algorithm: AnyAlgorithm, way: str) -> None:
    if needs_whole_generations(algorithm):
        name = type(algorithm.algorithm if isinstance(algorithm, Islands) else algorithm).__name__
        raise ValueError(f"{name} learns only from whole generations in their order, which {way} does not give it")


def gated(algorithm: AnyAlgorithm, gate: Gate | None, stochastic: bool, equalities: Callable[[], int]) -> AnyAlgorithm:
    """For a run, which asks only for designs that pass. A user's object with `ask` and `tell` alone cannot be told."""
    if isinstance(algorithm, Islands):
        return algorithm._replace(algorithm=in_a_run(algorithm.algorithm, gate, stochastic, equalities))
    return in_a_run(algorithm, gate, stochastic, equalities) if isinstance(algorithm, Algorithm) else algorithm


def gate_in(algorithm: AnyAlgorithm) -> Gate | None:
    return getattr(algorithm.algorithm if isinstance(algorithm, Islands) else algorithm, "_gate", None)


def on_devices(model: Islands, mesh: Mesh) -> Islands:
    if model.islands % mesh.size:
        raise ValueError(f"islands={model.islands} must be a multiple of the number of devices, {mesh.size}")
    return model._replace(_mesh=mesh)


def _joined(rows: PyTree) -> PyTree:
    return jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:]), rows)


@jit
def _ask(model: Islands, state: IslandState) -> tuple[Candidates, IslandState]:
    states = state._islands.states
    x, states = on_each_device(model._mesh, lambda model, states: map_rows(model.algorithm.ask, states), model, states)
    return _joined(x), state._replace(_islands=Archipelago(states))


@jit
def _tell(model: Islands, state: IslandState, x: Candidates, told: Evaluation) -> IslandState:
    def deal(leaf: Column) -> Array:
        leaf = padded(leaf, model.islands)
        return leaf.reshape(model.islands, len(leaf) // model.islands, *leaf.shape[1:])

    def local(common: tuple[Islands, Evaluation, Count], rows: PyTree) -> State:
        model, labels, generation = common

        def one(row: PyTree) -> State:
            state, x, tables, outputs = row
            return model.algorithm.tell(state, x, keeping(labels._replace(**tables), outputs))

        states = map_rows(one, rows)
        due = (generation > 0) & (generation % model.every == 0)
        return lax.cond(due, model._migrate, lambda states: states, states) if model.migrants else states

    dealt = jax.tree.map(deal, (x, {name: getattr(told, name) for name in "fgh"}, to_keep(told)))
    common = model, keeping(told._replace(f=None, g=None, h=None), None), state._tells
    states = on_each_device(model._mesh, local, common, (state._islands.states, *dealt))
    return state._replace(_islands=Archipelago(states), _tells=state._tells + 1)


@jit
def _refresh(model: Islands, state: IslandState, told: Evaluation) -> IslandState:
    def one(row: PyTree) -> State:
        return Algorithm.refresh(model.algorithm, row[0], told._replace(**row[1]))  # an option may have this name

    n = len(told.f) // model.islands
    tables = {name: getattr(told, name).reshape(model.islands, n, getattr(told, name).shape[1]) for name in "fgh"}
    return state._replace(_islands=Archipelago(map_rows(one, (state._islands.states, tables))))
