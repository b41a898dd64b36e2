"""A user's JAX functions, applied to a population."""

from collections.abc import Callable
from typing import NamedTuple

import jax
from jaxtyping import Array, PyTree

from jaxmoo.core import Evaluation, Function, Record, Spaces, option, tree
from jaxmoo.core.checks import explain_tracing_errors
from jaxmoo.core.evaluation import Names, as_row, as_table, named, objective_names
from jaxmoo.core.live.calls import warn
from jaxmoo.core.live.traces import anew
from jaxmoo.core.order import Order, in_order
from jaxmoo.core.types import Candidates, Key
from jaxmoo.evaluation.outputs import USE_EVALUATION, as_evaluation, bound_repair, call_objective, may_hold_constraints


class Orders(NamedTuple):
    x: Order
    args: Order


class Callee(Record):
    """A function, and how it wants to be called."""

    fn: Function
    orders: Orders = option(static=True)
    batched: bool = option(static=True)
    names: Names = option(static=True)


def evaluated(callee: Callee, xs: Candidates, args: PyTree[Array], keys: Array | None) -> Evaluation:
    return (_values if callee.batched else jax.vmap(_values, (None, 0, None, 0)))(callee, xs, args, keys)


@anew
def _values(callee: Callee, x: PyTree[Array], args: PyTree[Array], key: Key | None) -> Evaluation:
    """Of one candidate, or with `batched` of all."""
    with explain_tracing_errors("the objective function", callee.fn, "; or run the code as it is with HostProblem"):
        out = call_objective(callee.fn, in_order(callee.orders.x, x), in_order(callee.orders.args, args), key)
    if callee.names is None and may_hold_constraints(out, callee.batched):
        warn(f"all that {callee.fn!r} returns counts as objectives; {USE_EVALUATION}, and if not, Evaluation(f)")
    told = as_evaluation(out, callee.names)
    parts = {"f": told.f, "g": told.g, "h": told.h}
    if callee.batched:
        tables = [as_table(name, part, tree.count(x), lists_are_columns=True) for name, part in parts.items()]
    else:
        tables = [as_row(name, part) for name, part in parts.items()]
    return named(Evaluation(*tables), objective_names(told))


def repaired(callee: Callee, space: Spaces, xs: Candidates, args: PyTree[Array]) -> Candidates:
    fix: Callable[..., Candidates] = _repair if callee.batched else jax.vmap(_repair, (None, 0, None))
    return tree.as_rows("repair(x)", space, fix(callee, xs, args))


@anew
def _repair(callee: Callee, x: PyTree[Array], args: PyTree[Array]) -> PyTree[Array]:
    fix = bound_repair(callee.fn.fn, in_order(callee.orders.args, args))
    with explain_tracing_errors("the repair function", callee.fn):
        return fix(in_order(callee.orders.x, x))
