"""All that a journal holds, as tables and as a result."""

from functools import cached_property
from pathlib import Path

import numpy as np

from jaxmoo.core import tree
from jaxmoo.core.columns import Columns, distinct, extra_columns, parts, variable_columns
from jaxmoo.core.evaluation import succeeded
from jaxmoo.core.order import in_order, order_of
from jaxmoo.core.population import Outputs
from jaxmoo.engine.points import JOURNAL, of_points
from jaxmoo.engine.result import Result, labelled
from jaxmoo.host.journal.entries import Entry, Points, points
from jaxmoo.host.journal.file import reading
from jaxmoo.host.journal.header import Header
from jaxmoo.io import spaces
from jaxmoo.io.datasets import NOTES, Dataset, of_columns
from jaxmoo.io.designs import Variables
from jaxmoo.io.extras import rejoined, stacked
from jaxmoo.io.matching import wanted_columns
from jaxmoo.io.sheets import respelt


class Contents:
    def __init__(self, header: Header, entries: list[Entry]) -> None:
        self.header, self.entries = header, [entry for entry in entries if entry.status != "replaced"]
        self.replaced = [entry for entry in entries if entry.status == "replaced"]
        self.variables = Variables(spaces.rebuilt(header.space))
        self.results, self.notes = wanted_columns(self.variables, header.labels, header.counts)

    @classmethod
    def of(cls, path: Path) -> "Contents":
        with reading(path) as file:
            if (header := file.header()) is None:
                raise ValueError(f"{path} is empty; give the problem to begin a journal there")
            return cls(header, list(file.entries()))

    def only(self, *statuses: str) -> "Contents":
        return Contents(self.header, [entry for entry in self.entries if entry.status in statuses])

    @cached_property
    def points(self) -> Points:
        return points(self.entries, self.variables, self.header.counts)

    @cached_property
    def extra(self) -> dict[str, np.ndarray]:
        rows, own = respelt(self.points.extra, self.header.labels.extra or ()), self.header.labels.extra or ()
        found = dict.fromkeys(name for row in rows if row for name in row)
        return rejoined(stacked(rows, dict.fromkeys([*(name for name in own if name in found), *found])))

    def table(self, notes: bool = True) -> Columns:
        """The id, the variables, the results and the extras, and then perhaps how each evaluation went."""
        extras, taken = extra_columns(self.extra), [*self.variables.names, *self.results, *self.notes.values()]
        names = distinct(taken, [("extra", name) for name, _ in extras])
        about = [(self.notes[name], _note(name, self.entries)) for name in NOTES[: None if notes else 1]]
        values = zip([*self.results, *names], [*self.points.values.T, *(each for _, each in extras)], strict=True)
        return [about[0], *self._designs(), *values, *about[1:]]

    def _designs(self) -> Columns:
        return variable_columns(tree.shown(self.variables.space, self.points.x))

    def dataset(self, source: str) -> Dataset:
        notes = {name: [getattr(entry, name) for entry in self.entries] for name in NOTES}
        header, (_, values, extra) = self.header, self.points
        return of_columns(source, self._designs(), values, header.counts, header.labels, extra, notes)

    def result(self, passes: np.ndarray | bool = True) -> Result:
        header, space, (x, values, _) = self.header, self.variables.space, self.points
        f, g, h = parts(values, header.counts)
        outputs = Outputs(g if g.shape[1] else None, h if h.shape[1] else None, self.extra or None)
        violation = violations(values, header.counts, header.eq_tol)
        violation = np.where(passes, violation, violation + 1)
        violation[[entry.status != "ok" for entry in self.entries]] = np.inf
        result = of_points(in_order(order_of(space), x), f, violation, header.maximize, outputs, JOURNAL)
        return labelled(result, header.labels._replace(extra=tuple(self.extra) or None), space)


def violations(values: np.ndarray, counts: tuple[int, int, int], eq_tol: float | list[float]) -> np.ndarray:
    """Infinite only for a failure."""
    _, g, h = parts(values, counts)
    total = np.maximum(np.hstack([g, np.abs(h) - eq_tol]), 0).sum(1)
    return np.where(succeeded(values, counts[0]), np.minimum(total, np.finfo(float).max), np.inf)


def _note(name: str, entries: list[Entry]) -> np.ndarray:
    values = [getattr(entry, name) for entry in entries]
    if name == "seconds":
        return np.array(values, float)
    return np.array(values, object if None in values or name not in ("id", "seed") else np.int64)
