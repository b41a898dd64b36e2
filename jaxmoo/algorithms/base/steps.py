"""Init, ask, tell and refresh as compiled functions, written once for all algorithms."""

from typing import Protocol, Self, TypeAlias

import jax
import jax.numpy as jnp

from jaxmoo._typing import Array, Bool, PyTree
from jaxmoo.algorithms.base import refreshing, resampling
from jaxmoo.algorithms.base.rebreeding import passing
from jaxmoo.algorithms.base.state import OPERATOR, TELL, Memory, State, flip, marked
from jaxmoo.core import Population, Spaces, allowed, check_int, default_float, random, tree, where
from jaxmoo.core.allowed import Gate
from jaxmoo.core.evaluation import Evaluation, Table, final_violation, is_from_inside, maximized, to_keep
from jaxmoo.core.module import Static
from jaxmoo.core.order import Order
from jaxmoo.core.parallel import either
from jaxmoo.core.population import constraint_count, detailed, with_outputs
from jaxmoo.core.staging import has_user_code, jit, traced_once
from jaxmoo.core.types import AnyArray, Candidates, Count, Genes, Key
from jaxmoo.selection import survival
from jaxmoo.selection.constraints import Rule
from jaxmoo.variation import continuous

Next: TypeAlias = tuple[Population, Memory]  # the next members, and the memory
_nearest = traced_once(tree.nearest)


class Stepper(Protocol):
    """What the steps use of an `Algorithm`."""

    pop_size: int
    _gate: Gate | None
    _may_refresh: bool

    @property
    def _models(self) -> bool: ...
    @property
    def ask_size(self) -> int: ...
    @property
    def constraint_rule(self) -> Rule: ...
    @property
    def _repeats(self) -> float: ...
    def first_memory(self, key: Key, space: Spaces, members: Population) -> PyTree: ...
    def breed(self, key: Key, space: Spaces, members: Population, memory: PyTree) -> tuple[Genes, PyTree]: ...
    def survive(self, key: Key, space: Spaces, members: Population, rows: Population, memory: PyTree, /) -> Next: ...
    def take_outsiders(self, key: Key, space: Spaces, old: Population, new: Population, memory: PyTree, /) -> Next: ...
    def _first_genes(self, key: Key, space: Spaces, genes: Genes) -> Genes: ...
    def _keeps_constraints(self) -> bool: ...
    def _constraint_table(self, told: Evaluation) -> Table: ...
    def _in_costs(self, maximize: Bool[Array, " m"]) -> Self: ...
    def _replace(self, **changes: object) -> Self: ...


def samples_around(algorithm: Stepper) -> bool:
    return algorithm.ask_size > algorithm.pop_size


def breeds_at_once(algorithm: Stepper) -> bool:
    return algorithm._models or samples_around(algorithm)


def _first_rows(algorithm: Stepper, members: Population) -> Population:
    """One for each candidate of a generation."""
    n, size = algorithm.pop_size, algorithm.ask_size
    return members.take(slice(size) if size <= n else jnp.arange(size, dtype=jnp.int32) * n // size)


def _first_genes(algorithm: Stepper, key: Key, space: Spaces, drawn: Genes) -> Genes:
    genes, gate = algorithm._first_genes(key, space, drawn), algorithm._gate
    return genes if gate is None or genes is drawn else where(gate(tree.decode(space, genes)), genes, drawn)


@jit
def init(
    algorithm: Stepper, key: Key, space: Spaces, maximize: Bool[AnyArray, " m"], fixed: Static[tuple[int, Order]]
) -> State:
    n_constraints, order = fixed.value
    key, draw, own = random.split(key, 3)
    n, rule = algorithm.pop_size, algorithm.constraint_rule
    genes = allowed.sample(draw, space, n, algorithm._gate)
    genes = _first_genes(algorithm, jax.random.fold_in(draw, 1), space, genes)
    unknown = jnp.full((n, len(maximize)), jnp.nan, default_float())
    members = Population(tree.decode(space, genes), unknown, unknown[:, 0])
    violations = jnp.zeros((n, n_constraints), default_float()) if algorithm._keeps_constraints() else None
    members = rule.penalised(detailed(members, tree.coded_only(space, genes), violations))
    check_int("ask_size", algorithm.ask_size, 1)
    first = _first_rows(algorithm, members)
    memory = algorithm.first_memory(own, space, members)
    return State(
        _key=key,
        _space=space,
        _members=members,
        _memory=memory,
        _asked=(tree.coded_only(space, first.x), tree.coded_only(space, first.genes)),
        _maximize=jnp.asarray(maximize),
        _started=(jnp.ones if breeds_at_once(algorithm) else jnp.zeros)((), bool),
        _left_space=jnp.zeros((), jnp.int32),
        _order=order,
    )


@jit
def ask(algorithm: Stepper, state: State) -> tuple[Candidates, State]:
    key, draw = random.split(state._key)
    space, first = state._space, _first_rows(algorithm, state._members)

    def children(key: Key) -> tuple[Genes, object, Count]:
        (genes, memory), left_space = algorithm.breed(key, space, state._members, state._memory), state._left_space
        genes = tree.on_rules(space, genes)
        if algorithm._repeats:
            genes = resampling.with_repeats(jax.random.fold_in(key, 0), state, genes, algorithm._repeats)
        if has_user_code(algorithm._replace(_gate=None)):  # our own operators stay inside
            genes, outside = _nearest(tree.genome(space), genes)
            left_space = marked(left_space, OPERATOR, outside)
        return genes, memory, left_space

    def breed() -> tuple[Candidates, Genes, object, Count]:
        gate = algorithm._gate
        genes, memory, left_space = children(draw) if gate is None else passing(gate, children, draw, first, state)
        return tree.decode(space, genes), tree.coded_only(space, genes), memory, left_space

    def begin() -> tuple[Candidates, Genes, object, Count]:
        x, genes = first.x, first.genes
        if algorithm._may_refresh and continuous.count(space):
            spread = refreshing.scattered(draw, space, first)
            x, genes = where(state._members.occupied.any(), (tree.decode(space, spread), spread), (x, genes))
        return x, tree.coded_only(space, genes), state._memory, state._left_space

    x, codes, memory, left_space = breed() if samples_around(algorithm) else either(state._started, breed, begin)
    return x, state._replace(
        _key=key, _memory=memory, _asked=(tree.coded_only(space, x), codes), _left_space=left_space
    )


@jit
def tell(algorithm: Stepper, state: State, x: Candidates, told: Evaluation) -> State:
    if not is_from_inside(told):
        x, outside = _nearest(state._space, x)
        told = told._replace(f=jnp.where(outside[:, None] > 0, jnp.nan, told.f))
        state = state._replace(_left_space=marked(state._left_space, TELL, outside))
    state, children = _with_values(algorithm, state, x, tree.encode(state._space, x, *state._asked), told)
    if algorithm._repeats:
        state, children = resampling.renewed(state, children)
    return admit(algorithm, state, children, bred=children.size == algorithm.ask_size)


@jit
def refresh(algorithm: Stepper, state: State, told: Evaluation) -> State:
    key, space, old = random.split(state._key)[0], state._space, refreshing.held(state)
    state, rows = _with_values(algorithm, state, old.x, tree.coded_only(space, old.genes), told)
    counts = Static((constraint_count(state._members) or 0, state._order))
    fresh = init(algorithm, key, space, state._maximize, counts)._replace(_left_space=state._left_space)
    after = admit(algorithm, fresh, survival.distinct(rows.only(old.occupied)), bred=False)
    # Discrete variables need no spreading, since their mutation never shrinks.
    after = after._replace(_started=jnp.asarray(breeds_at_once(algorithm) or not continuous.count(space)))
    return either(old.occupied.any(), lambda: after, lambda: fresh)


def _with_values(
    algorithm: Stepper, state: State, x: Candidates, codes: Genes, told: Evaluation
) -> tuple[State, Population]:
    maximize = state._maximize if maximized(told) is None else jnp.array(maximized(told))
    rows = Population(x, flip(told.f, maximize), final_violation(told))
    kept = constraint_count(state._members)
    violations = None if kept is None else algorithm._constraint_table(told)[:, :kept]
    rows = with_outputs(detailed(rows, codes, violations), to_keep(told))
    return state._replace(_maximize=maximize), algorithm.constraint_rule.penalised(rows)


def admit(algorithm: Stepper, state: State, rows: Population, bred: bool) -> State:
    algorithm = algorithm._in_costs(state._maximize)
    # The next ask moves the key on, so a third of its splits is free here.
    given = (random.split(state._key, 3)[2], state._space, state._members, rows, state._memory)
    members, memory = algorithm.survive(*given) if bred else algorithm.take_outsiders(*given)
    return state._replace(_members=members, _memory=memory, _started=jnp.ones((), bool))
