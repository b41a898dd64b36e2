"""From a user's table of results to the journal's rows."""

import math
from collections import Counter, defaultdict
from collections.abc import Mapping
from decimal import Decimal

import numpy as np

from jaxmoo.core.live import calls
from jaxmoo.storage import sheets
from jaxmoo.storage.designs import as_matrix
from jaxmoo.storage.journal.contents import Contents
from jaxmoo.storage.journal.entries import Entry, with_error, with_values
from jaxmoo.storage.rows import Results, results_of

_ROUNDED = 1e-5  # a share of a value that saving a sheet may cost
_ADJUSTED = 0.05  # a share of a variable's range, by which a lab may miss the design that was asked for
_REMARKS = {
    "partial": "have only some of their results, and stay open",
    "adjusted": "differ a little from the designs asked for, and are recorded as the table has them",
    "other": "are not the designs that their ids stand for, and are recorded as new ones",
    "corrected": "replace the results that their ids had",
}


def entries(contents: Contents, table: object) -> list[Entry]:
    """What is new in `table`, with a copy of each row that it replaces."""
    variables, id_name = contents.variables, contents.notes["id"]
    is_one = isinstance(table, Mapping) and not any(np.ndim(value) for value in table.values())
    if isinstance(table, list | tuple) and not table:
        return []
    if not sheets.is_table(table := [table] if is_one else table):
        raise ValueError(f"tell takes a CSV or xlsx file, a DataFrame or a list of dicts, got {type(table).__name__}")
    sheet = sheets.read(table, [id_name, *variables.names, *contents.results], "the table")
    results = results_of(sheet, contents.results, [*variables.names, *contents.notes.values()])
    if results.missing:
        raise ValueError(f"{sheet.source} has no column for the result {results.missing[0]!r}; it has {sheet.names}")
    told = _Told(contents, sheet, results)
    for row in range(len(sheet)):
        told.add(row)
    for kind, count in told.remarks.items():
        calls.say(f"{count} of the rows in {sheet.source} {_REMARKS[kind]}")
    return told.new


class _Told:
    def __init__(self, contents: Contents, sheet: sheets.Sheet, results: Results) -> None:
        self._contents, self._sheet, self._results, variables = contents, sheet, results, contents.variables
        self._id = sheet.find(contents.notes["id"])
        self._ids = [""] * len(sheet) if self._id is None else sheet.texts(self._id)
        error = sheet.find(contents.notes["error"])
        self._errors = [""] * len(sheet) if error is None else sheet.texts(error)
        x = None if self._id is not None and variables.missing(sheet) else variables.of_sheet(sheet)
        self._texts = None if x is None else variables.texts(x)
        self._designs = None if x is None else as_matrix(x)
        self._stored, self._spans = as_matrix(contents.points.x), variables.spans()
        self._by_id = {entry.id: i for i, entry in enumerate(contents.entries)}
        self._open = [i for i, entry in enumerate(contents.entries) if entry.status == "asked"]
        self._values: defaultdict[str, list[np.ndarray]] = defaultdict(list)  # what each design has been told
        for entry, values in zip(contents.entries, contents.points.values, strict=True):
            self._values[entry.design] += [] if entry.status == "asked" else [values]
        self._rows: dict[int, int] = {}  # the row that has answered an entry
        self.new: list[Entry] = []
        self.remarks: Counter[str] = Counter()

    def add(self, row: int) -> None:
        blank, values = self._results.blank[row], self._results.values[row]
        i = self._named(row)
        if blank.any() and not self._errors[row] and not np.isnan(values[~blank]).any():
            self.remarks.update(["partial"] * (not blank.all()))
            return
        if i is not None and i in self._rows:
            if _alike(values, self._results.values[self._rows[i]]):
                return
            raise ValueError(f"{self._sheet.place(row, self._id)} repeats the id {self._ids[row]} with other results")
        if i is None:
            assert self._texts is not None
            if any(_alike(values, earlier) for earlier in self._values[self._texts[row]]):
                return
            self.remarks.update(["other"] * (self._number(row) in self._by_id))
            i = self._asked_for(row)
        elif self._contents.entries[i].status != "asked":
            if _alike(values, self._contents.points.values[i]):
                return
            self.remarks["corrected"] += 1
            self.new.append(self._contents.entries[i]._replace(id=0, status="replaced"))
        self._record(row, i)

    def _record(self, row: int, i: int | None) -> None:
        old = None if i is None else self._contents.entries[i]
        design = self._texts[row] if self._texts is not None else old and old.design
        if old is not None and i is not None:
            self._rows[i] = row
            if self._designs is not None and not _alike(self._designs[row], self._stored[i]):
                self.remarks["adjusted"] += 1
            elif self._number(row) == old.id:
                design = old.design
        assert design is not None
        values, counts = self._results.values[row], self._contents.header.counts
        entry = with_values(
            Entry(old.id if old else 0, None, "ok", "hand", design), values, counts, self._results.extra[row]
        )
        self.new.append(with_error(entry, self._errors[row]) if self._errors[row] and entry.status != "ok" else entry)
        self._values[design].append(values)

    def _number(self, row: int) -> int | None:
        whole = self._ids[row].removesuffix(".0").removesuffix(",0")
        return int(whole) if whole.isdecimal() else None

    def _named(self, row: int) -> int | None:
        """The entry that the row's id stands for. A sheet that has whole designs may have ids of its own."""
        i = self._by_id.get(self._number(row) or 0)
        if self._designs is None:
            if i is None:
                raise ValueError(
                    f"{self._sheet.place(row, self._id)} must be an id that was asked for, got {self._ids[row]!r}"
                )
            return i
        is_near = i is not None and np.allclose(self._designs[row], self._stored[i], _ROUNDED, _ADJUSTED * self._spans)
        return i if is_near else None

    def _asked_for(self, row: int) -> int | None:
        assert self._designs is not None
        same = np.isclose(self._designs[row], self._stored[self._open], _ROUNDED, 0).all(1)
        return next((self._open[k] for k in np.flatnonzero(same) if self._open[k] not in self._rows), None)


def _alike(told: np.ndarray, stored: np.ndarray) -> bool:
    """Whether the numbers `told` are those `stored`, but for the last digits that a spreadsheet drops."""

    def is_rounded(short: float, exact: float) -> bool:
        digits = len(Decimal(repr(short)).normalize().as_tuple().digits)
        return math.isclose(short, exact, rel_tol=1e-14) or (digits > 5 and float(f"{exact:.{digits}g}") == short)

    return all(is_rounded(a, b) or (a != a and b != b) for a, b in zip(told.tolist(), stored.tolist(), strict=True))
