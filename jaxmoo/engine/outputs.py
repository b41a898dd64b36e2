"""Calling the objective function, and reading what it returns."""

import inspect
from collections.abc import Callable, Mapping
from typing import TypeAlias

import jax.numpy as jnp
import numpy as np

from jaxmoo._typing import PyTree
from jaxmoo.core import Evaluation, is_traced
from jaxmoo.core.columns import Labels, Names, spread_out
from jaxmoo.core.evaluation import Values, labels_of, relabelled
from jaxmoo.core.types import AnyArray, ArrayLike, Candidates

Objective: TypeAlias = Callable[..., Evaluation | Values]
Allowed: TypeAlias = Callable[..., object]  # of a candidate and perhaps `args`; it gives a bool
Repair: TypeAlias = Callable[..., Candidates]
USE_EVALUATION = "if some are constraints, return jaxmoo.Evaluation(f, g)"


def call_objective(fn: Objective, x: PyTree, args: object, key: AnyArray | None) -> Evaluation | Values:
    """Call `fn` with what it takes."""
    try:
        out = fn(x, *(() if args is None else (args,)), **({} if key is None else {"key": key}))
    except TypeError as error:
        if "argument" in str(error) and "'key'" in str(error):
            error.add_note(
                "a function gets a random key only with stochastic=True, and as its last argument, named key"
            )
        raise
    if out is None:
        raise ValueError(f"the objective function {fn!r} returned None; it must return the objectives")
    return out


def as_evaluation(out: Evaluation | Values, names: Names) -> Evaluation:
    """Objectives that are labelled with one of `names` come in its place."""
    told = out if isinstance(out, Evaluation) else Evaluation(out)
    parts = {} if names is None else _by_label(told)
    if names is None or len(parts) != len(names):
        return told
    others = (key for key in parts if key not in names)
    keys = [name if name in parts else next(others) for name in names]
    if keys == list(parts):
        return told
    return relabelled(told._replace(f=[parts[key] for key in keys]), labels_of(told)._replace(f=tuple(keys)))


def column_labels(told: Evaluation, batched: bool) -> Labels:
    """As `fn` returned it. A constraint that is an array gets a name for each element."""
    labels, spread = labels_of(told), []
    for names, values in ((labels.g, told.g), (labels.h, told.h)):
        shapes = (jnp.asarray(each).shape if is_traced(each) else np.shape(each) for each in (values if names else ()))
        pairs = zip(names or (), shapes, strict=True)
        spread.append(tuple(label for name, shape in pairs for label in spread_out(name, shape[batched:])) or None)
    return labels._replace(g=spread[0], h=spread[1])


def _by_label(told: Evaluation) -> dict[str, ArrayLike]:
    """The objectives, if they came as a dict, a named tuple, a Series or a DataFrame."""
    f: PyTree = told.f
    if keys := labels_of(told).f or (isinstance(f, tuple) and getattr(f, "_fields", None)):
        return dict(zip(keys, f, strict=True))
    is_table = hasattr(type(f), "to_numpy") and hasattr(type(f), "items")
    return {str(key): part for key, part in f.items()} if is_table else {}


def may_hold_constraints(out: object, batched: bool) -> bool:
    """Whether `out` looks like the pair of objectives and constraints that other libraries take."""
    if not isinstance(out, list | tuple | Mapping) or len(out) not in (2, 3):
        return False
    first = next(iter(out.values() if isinstance(out, Mapping) else out))
    if isinstance(first, list | tuple):
        return True
    return not isinstance(out, list) and np.ndim(first) > batched and np.shape(first)[-1] > 1


def bound_repair(repair: Repair, args: object) -> Repair:
    """`repair` as a function of the candidate alone. It gets `args` if it has room for them."""
    if args is None:
        return repair
    try:
        inspect.signature(repair).bind(None, args)
    except (TypeError, ValueError):
        return repair
    return lambda x: repair(x, args)
