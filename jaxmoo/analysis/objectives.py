"""Reading objectives the same way for choices, plots and scores."""

import os
from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeAlias, TypeVar

import jax
import numpy as np

from jaxmoo._typing import Bool, Float, PyTree
from jaxmoo.algorithms.base.state import AnyState, State, maximize_of, space_of
from jaxmoo.algorithms.islands import IslandState
from jaxmoo.core import is_traced, per_objective
from jaxmoo.core.columns import Labels
from jaxmoo.core.front import Front, reads_fronts
from jaxmoo.core.order import in_order, order_of, rows_of
from jaxmoo.core.types import ArrayLike, Maximize
from jaxmoo.engine.points import of_points
from jaxmoo.engine.result import Result, labelled
from jaxmoo.host.journal.public import Journal

P = ParamSpec("P")
T = TypeVar("T")
Source: TypeAlias = Result | Journal | AnyState
Points: TypeAlias = Float[np.ndarray, "n m"]
Pair: TypeAlias = tuple[PyTree[ArrayLike], ArrayLike]  # (x, f), with a row per point in each


def as_result(source: PyTree) -> PyTree:
    """A journal, or an ask/tell state's population, as a `Result`. Anything else stays as it is."""
    if isinstance(source, Journal):
        return source.result()
    if not isinstance(source, State | IslandState):
        return source
    if is_traced(source):
        raise ValueError("plots and choices run on the host, so they cannot be traced; call them on a finished state")
    members, maximize = source.population, np.asarray(maximize_of(source))
    places = np.asarray(members.occupied)
    if not places.any():
        raise ValueError("the state has not been told any evaluation yet")
    x, f, violation = rows_of(jax.tree.map(np.asarray, (members.x, members.f, members.violation)), places)
    flags = tuple(maximize.reshape(-1, f.shape[1])[0].tolist())
    result = of_points(in_order(order_of(members.x), x), f, violation, flags)
    return labelled(result, Labels(), space_of(source))


def reads_results(fn: Callable[P, T]) -> Callable[P, T]:
    """Besides results, `fn` then takes fronts with their labels, journals and states."""

    @wraps(fn)
    def call(*args: P.args, **kwargs: P.kwargs) -> T:
        return reads_fronts(fn)(*map(as_result, args), **{name: as_result(value) for name, value in kwargs.items()})  # type: ignore[arg-type]

    return call


def maximized(source: object, maximize: Maximize | None, n_obj: int) -> tuple[bool, ...]:
    """A result's own flags, which `maximize` may only repeat; otherwise `maximize`, or else a front's own."""
    if maximize is None:
        return (source.maximize if isinstance(source, Result | Front) else None) or (False,) * n_obj
    flags = per_objective(maximize, n_obj)
    if isinstance(source, Result) and flags != source.maximize:
        raise ValueError(f"maximize={maximize} contradicts the result's own {source.maximize}; leave it out")
    return flags


def floats(name: str, value: object) -> np.ndarray:
    """An array, or the objectives of a `Front`."""
    try:
        return np.asarray(value[1] if isinstance(value, Front) else value, np.float64)
    except (TypeError, ValueError) as error:
        hint = "; open a file with jaxmoo.Journal or jaxmoo.load" if isinstance(value, str | os.PathLike) else ""
        raise ValueError(f"{name} must be a regular array of numbers, got {value!r:.80}{hint}") from error


def true_points(value: object, n_obj: int, role: str = "true_front", strict: bool = False) -> Points:
    """A true front's finite rows. A score is `strict`: it needs a table with points, all of them finite."""
    f = floats(role, value)
    if strict and not f.size:
        raise ValueError(f"{role} has no points")
    if f.ndim > 1 and f.shape[-1] != n_obj:
        raise ValueError(f"{role} has {f.shape[-1]} objectives, but the problem has {n_obj}; give a row per point")
    if f.shape[-1:] != (n_obj,) or (strict and f.ndim != 2):
        raise ValueError(f"{role} must have the shape (points, {n_obj}), got {f.shape}")
    if strict and len(rows := np.flatnonzero(~np.isfinite(f).all(1))):
        raise ValueError(f"{role} has a NaN, empty or infinite value in point {rows[0] + 1}: {f[rows[0]].tolist()}")
    return f[np.isfinite(f).all(-1)]


def masked_front(result: Result) -> tuple[Float[np.ndarray, "*runs n m"], Bool[np.ndarray, "*runs n"]]:
    """Each run's objectives, the archive's if there is one, and which rows are its front."""
    if result.archive is None:
        return np.asarray(result.f), np.asarray(result.optimal)
    archive = jax.device_get(result.archive.without_x())
    return np.asarray(archive.f), np.asarray(archive.feasible)


def at_least_two(points: Points) -> Points:
    """moocore needs two objectives, and a column of zeros changes no dominance and no distance."""
    return np.pad(points, ((0, 0), (0, int(points.shape[1] == 1))))
