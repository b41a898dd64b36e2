"""Everything that `initial=` and `tell` take, as a dataset."""

import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

import jax
import numpy as np

from jaxmoo._typing import PyTree
from jaxmoo.core import Spaces, is_traced, tree
from jaxmoo.core.columns import Labels
from jaxmoo.core.front import Front, recognised
from jaxmoo.core.messages import warn
from jaxmoo.core.order import rows_of
from jaxmoo.engine.points import is_of_journal
from jaxmoo.engine.problem import screens
from jaxmoo.engine.result import Result, designs_shown
from jaxmoo.host.journal.contents import Contents
from jaxmoo.host.journal.file import is_journal
from jaxmoo.host.problem import HostProblem, simulator_of
from jaxmoo.host.session import Session, wide_rows
from jaxmoo.io import datasets, sheets
from jaxmoo.io.datasets import Dataset
from jaxmoo.io.designs import Fill, Variables
from jaxmoo.io.matching import Matched, matched
from jaxmoo.io.results import load

_ROUNDING = 2e-3  # of a variable's range: a sheet's three digits, which a repair may well move


def loaded(given: PyTree) -> PyTree:
    """A result's file as the result."""
    return load(given) if isinstance(given, str | os.PathLike) and Path(given).suffix == ".npz" else given


def designs_of(initial: PyTree, space: Spaces, fill: Fill | None) -> PyTree:
    """`initial` for a run that evaluates every row itself."""
    if _is_pair(initial := loaded(initial), space):  # a network is too wide for a table
        return initial[0]
    if (data := read(initial, space, [], fill)) is None:
        return initial
    found = matched(data, Variables(space), Labels(), (0, 0, 0), fill)
    return rows_of(found.x, ~found.failed) if data.sheet.exact else found.x


def read(
    initial: PyTree, space: Spaces, wanted: Sequence[str], fill: Fill | None, until: int | None = None
) -> Dataset | None:
    """None for plain rows or a run's `Result`. `wanted` are the results' names, and `until` is a journal's last row."""
    if fill is not None and isinstance(initial, Result) and not is_of_journal(initial):
        x = jax.tree.map(lambda leaf: np.reshape(leaf, (-1, *leaf.shape[initial.f.ndim - 1 :])), initial.x)
        return datasets.of_arrays("initial", designs_shown(initial, x), np.zeros((tree.count(x), 0)), None, Labels())
    if (own := of_ours(initial, space, "initial", ("ok", "failed"), until)) is not None:
        return own
    if initial is None or isinstance(initial, Result) or is_traced(initial):
        return None
    if not isinstance(initial, str | os.PathLike):
        is_named = sheets.is_table(initial) and (hasattr(initial, "columns") or isinstance(initial, Mapping))
        if is_named and not _names_all(initial, space, fill) and isinstance(initial, Mapping):
            return None
        if _are_rows(initial, space) and not (hasattr(initial, "columns") and _names_all(initial, space, fill)):
            return None
    return Dataset(Variables(space).sheet(initial, wanted, "initial")) if sheets.is_table(initial) else None


def of_ours(
    given: PyTree, space: Spaces, name: str, statuses: Sequence[str], until: int | None = None
) -> Dataset | None:
    """A journal's rows of these `statuses`, its result, or a front. None for anything else."""
    if isinstance(given, Result):
        return datasets.of_result(name, given) if is_of_journal(given) else None
    if isinstance(given, str | os.PathLike):
        if not is_journal(path := Path(given)):
            return None
        contents = Contents.of(path).only(*statuses)
        held = [entry for entry in contents.entries if until is None or entry.id <= until]
        return Contents(contents.header, held).dataset(str(path))
    front = recognised(given)
    labels, outputs = Labels(), None
    if isinstance(front, Front):
        labels, outputs = front.labels._replace(f=front.names), front.outputs
    if _is_pair(given, space):
        tree.check_inside(name, space, given[0])
        x = tree.shown(space, wide_rows(name, space, given[0]))
        if tree.count(x) != len(given[1]):
            raise ValueError(f"{name} has {tree.count(x)} designs, but {len(given[1])} rows of objectives")
        return datasets.of_arrays(name, x, np.asarray(given[1]), outputs, labels)
    return datasets.of_arrays(name, *front, outputs, labels) if isinstance(front, Front) else None


def _is_pair(value: PyTree, space: Spaces) -> bool:
    """Of designs in this space and their objectives."""
    if type(value) is not tuple or len(value) != 2 or is_traced(value):
        return False
    is_front = isinstance(recognised(value), Front)
    return (is_front or not _are_rows(value, space)) and _are_rows(value[0], space) and np.ndim(value[1]) == 2


def _are_rows(value: PyTree, space: Spaces) -> bool:
    """A wrong value still makes rows, whose check then names it."""
    with suppress(ValueError, TypeError):
        tree.check_rows(
            "", space, tree.each(lambda _, part: np.empty(np.shape(part), bool), space, tree.matching("", space, value))
        )
        return True
    return False


def _names_all(table: object, space: Spaces, fill: Fill | None) -> bool:
    with suppress(ValueError):
        variables = Variables(space)
        return fill is not None or not variables.missing(variables.sheet(table, [], "initial"))
    return False


def warn_if_refused(problem: HostProblem, told: Matched, rows: np.ndarray) -> None:
    if screens(problem) and len(refused := rows[~Session(simulator_of(problem)).allowed(rows_of(told.x, rows))]):
        warn(told.about(refused.tolist(), "fail allowed. Their results are kept, but not on this problem's front"))


def check_repair(problem: HostProblem, told: Matched, rows: np.ndarray) -> None:
    """A result that breaks the repair's rule tends to look better than any that keeps it."""
    simulator = simulator_of(problem)
    if simulator.repair is None or not len(rows):
        return
    variables, x = Variables(simulator.space), rows_of(told.x, rows)
    with np.errstate(all="ignore"):
        gaps = np.abs(variables.shares(Session(simulator).repair(x)) - variables.shares(x))
    if len(moved := rows[~(gaps <= _ROUNDING).all(1)]):
        cure = "Their results count as they are; if they should not, delete them or mark them as failed"
        warn(told.about(moved.tolist(), f"have designs that the problem's repair would change. {cure}"))
