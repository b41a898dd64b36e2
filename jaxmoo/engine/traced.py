"""A user's JAX functions, applied to a population."""

import re
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxmoo._typing import Array, PyTree
from jaxmoo.core import Evaluation, Function, Record, Spaces, option, tree
from jaxmoo.core.checks import explain_tracing_errors
from jaxmoo.core.columns import Labels, Names
from jaxmoo.core.evaluation import as_pieces, as_table, joined, named
from jaxmoo.core.messages import warn
from jaxmoo.core.module import Static
from jaxmoo.core.order import Order, in_order
from jaxmoo.core.staging import retraced
from jaxmoo.core.types import Candidates, Key, Mask
from jaxmoo.engine.outputs import (
    USE_EVALUATION,
    as_evaluation,
    bound_repair,
    call_objective,
    column_labels,
    may_hold_constraints,
)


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
    def values(x: PyTree[Array], key: Key | None) -> Evaluation:
        parts, extra, labels = _outputs(callee, x, args, key)
        return named(Evaluation(*(parts if callee.batched else map(joined, parts)), extra=extra), labels.value)

    try:
        axes = 0, 0 if keys is not None and keys.ndim else None  # a shared key draws its minibatch once
        return (values if callee.batched else jax.vmap(values, axes))(xs, keys)
    except (NotImplementedError, ValueError) as error:
        if not callee.batched and re.search(r"vmap.*callback", str(error)):
            error.add_note("jaxmoo applies fn to a population with vmap. Use batched=True, or else a HostProblem.")
        raise


@retraced
def _outputs(
    callee: Callee, x: PyTree[Array], args: PyTree[Array], key: Key | None
) -> tuple[PyTree, dict[str, Array], Static[Labels]]:
    """The pieces of one candidate's f, g and h, or with `batched` their tables. Every call pays for tracing this."""
    with explain_tracing_errors("the objective function", callee.fn, "; or run the code as it is with HostProblem"):
        out = call_objective(callee.fn, in_order(callee.orders.x, x), in_order(callee.orders.args, args), key)
    if callee.names is None and may_hold_constraints(out, callee.batched):
        warn(f"all that {callee.fn!r} returns counts as objectives; {USE_EVALUATION}, and if not, Evaluation(f)")
    told = as_evaluation(out, callee.names)
    convert = partial(as_table, n=tree.count(x), lists_are_columns=True) if callee.batched else as_pieces
    parts, rows = [convert(name, getattr(told, name)) for name in "fgh"], tree.count(x) if callee.batched else None
    extra = {name: _extra(name, value, rows) for name, value in (told.extra or {}).items()}
    return parts, extra, Static(column_labels(told, callee.batched))


def _extra(name: str, value: PyTree, rows: int | None) -> Array:
    try:
        array = jnp.asarray(value)
        array = jnp.asarray(array, np.dtype(array.dtype))  # without a weak type
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"extra[{name!r}] must be a number or an array in a traced function, got {value!r:.80}; "
            "a HostProblem keeps text too"
        ) from error
    if rows is not None and array.ndim and len(array) != rows:
        raise ValueError(f"extra[{name!r}] must have a row for each of the {rows} candidates, got shape {array.shape}")
    return array if rows is None or array.ndim else jnp.broadcast_to(array, rows)


def repaired(callee: Callee, space: Spaces, xs: Candidates, args: PyTree[Array]) -> Candidates:
    fix: Callable[..., Candidates] = _repair if callee.batched else jax.vmap(_repair, (None, 0, None))
    return tree.as_rows("repair(x)", space, fix(callee, xs, args))


@retraced
def _repair(callee: Callee, x: PyTree[Array], args: PyTree[Array]) -> PyTree[Array]:
    fix = bound_repair(callee.fn.fn, in_order(callee.orders.args, args))
    with explain_tracing_errors("the repair function", callee.fn):
        return fix(in_order(callee.orders.x, x))


def passing(callee: Callee, xs: Candidates, args: PyTree[Array]) -> Mask:
    passes = (_test if callee.batched else jax.vmap(_test, (None, 0, None)))(callee, xs, args)
    if passes.dtype != bool or passes.shape != (tree.count(xs),):
        shape = passes.shape[not callee.batched :]
        raise ValueError(f"allowed must return one bool for each design, got {passes.dtype}{list(shape)}")
    return passes


@retraced
def _test(callee: Callee, x: PyTree[Array], args: PyTree[Array]) -> Array:
    test = bound_repair(callee.fn.fn, in_order(callee.orders.args, args))
    with explain_tracing_errors("allowed", callee.fn):
        if (passes := test(in_order(callee.orders.x, x))) is None:
            raise ValueError("allowed returned None; it must return a bool")
        return jnp.asarray(passes)
