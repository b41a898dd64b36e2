"""Evaluations from anywhere as one kind of table: named columns, options as their texts, and a status."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, cast

import jax
import numpy as np

from jaxmoo._typing import PyTree
from jaxmoo.core.columns import Columns, Counts, Labels, distinct, variable_columns
from jaxmoo.core.population import Outputs
from jaxmoo.core.spaces.options import text_of_option
from jaxmoo.engine.result import Result, designs_shown, details
from jaxmoo.io.extras import Extra, Plain, plain
from jaxmoo.io.sheets import Sheet
from jaxmoo.io.sheets.grid import CellGrid, Row
from jaxmoo.io.sheets.headers import Expected

NOTES = ("id", "seed", "status", "source", "seconds", "time", "error", "details")  # a journal has them for each row


class Dataset(NamedTuple):
    """A user's table has only its sheet. We know more of those that we made, whose columns are in this order."""

    sheet: Sheet
    variables: Sequence[str] = ()
    counts: Counts = (0, 0, 0)
    labels: Labels = Labels()


def of_columns(
    source: str,
    variables: Columns,
    values: np.ndarray,
    counts: Counts,
    labels: Labels,
    extra: Sequence[Extra | None],
    notes: Mapping[str, Sequence[Plain]],
) -> Dataset:
    """`values` has f, g and h side by side."""
    names = [name for name, _ in variables]
    columns: dict[str, Sequence[Plain]] = {
        name: column.tolist()
        if column.dtype.kind in "biufU"
        else [each if each is None else text_of_option(each) for each in column]
        for name, column in variables
    }
    columns |= zip(distinct(names, labels.listed(counts)), values.T.tolist(), strict=True)
    for name in dict.fromkeys(name for row in extra if row for name in row):
        columns[distinct(columns, [("extra", f"extra.{name}")])[0]] = [row.get(name) if row else None for row in extra]
    columns |= {f"journal.{name}": column for name, column in notes.items()}
    cells = [cast(Row, ["" if cell is None or cell != cell else cell for cell in each]) for each in columns.values()]
    grid = CellGrid(source, [[*columns], *cells], notes.get("id", range(len(values))), plain=True, exact=True)
    return Dataset(Sheet(grid, Expected(names), names), names, counts, labels)


def of_arrays(
    source: str, x: PyTree, f: np.ndarray, outputs: Outputs | None, labels: Labels, failed: np.ndarray | None = None
) -> Dataset:
    """`x` has the options themselves. Only a journal's result says which rows have `failed`."""
    g, h, extra = outputs or (None, None, None)
    tables = [np.asarray(f[:, :0] if table is None else table, np.float64) for table in (f, g, h)]
    m, n, k = (table.shape[1] for table in tables)
    rows: list[Extra | None] = [{name: plain(each[i]) for name, each in (extra or {}).items()} for i in range(len(f))]
    notes = {} if failed is None else {"status": np.where(failed, "failed", "ok").tolist()}
    variables = variable_columns(jax.tree.map(np.asarray, x))
    return of_columns(source, variables, np.hstack(tables), (m, n, k), labels, rows, notes)


def of_result(source: str, result: Result) -> Dataset:
    """Of a journal's result, which has every evaluation."""
    _, labels, _, outputs, _ = details(result)
    x, failed = designs_shown(result, result.x), np.isinf(result.violation)
    return of_arrays(source, x, np.asarray(result.f), outputs, labels._replace(f=result.names), failed)
