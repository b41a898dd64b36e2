"""Matching a dataset to a problem. What cannot be matched for certain is refused or reported, by row and column."""

import re
from collections.abc import Mapping, Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np

from jaxmoo.core.columns import Counts, Labels, distinct
from jaxmoo.core.evaluation import succeeded
from jaxmoo.core.messages import say, warn
from jaxmoo.core.order import rows_of
from jaxmoo.core.types import Candidates
from jaxmoo.io import status
from jaxmoo.io.datasets import NOTES, Dataset
from jaxmoo.io.designs import Fill, Variables
from jaxmoo.io.extras import Extra, Plain
from jaxmoo.io.sheets import Sheet
from jaxmoo.io.sheets.headers import Expected, listed
from jaxmoo.io.sheets.numerals import is_absent

UNEXPLAINED = "told as failed"
_MARKS = Expected(["status", "state", "error"])
_PREFIX = re.compile(r"^(extra\.|user_attrs_)")


class Row(NamedTuple):
    position: int  # in the sheet
    id: int | None  # which may be a journal's, or one of the table's own
    design: str
    is_whole: bool  # none of its variables comes from its id
    error: str  # empty unless it has failed
    is_cleared: bool  # it says that it has not failed
    extra: Extra
    notes: dict[str, Plain]  # what a journal knew of it


class Matched(NamedTuple):
    sheet: Sheet
    rows: list[Row]
    x: Candidates
    values: np.ndarray  # f, g and h side by side, with NaN where there is none
    blank: np.ndarray  # where the table says nothing
    missing: list[str]  # the results that have no column
    id_extra: str | None  # the name under which the extras have the id

    @property
    def done(self) -> np.ndarray:
        return ~self.blank.any(1) & ~self.failed

    @property
    def failed(self) -> np.ndarray:
        return np.array([bool(row.error) for row in self.rows], bool)

    def only(self, mask: np.ndarray) -> "Matched":
        x, values, blank = rows_of((self.x, self.values, self.blank), mask)
        return self._replace(rows=list(compress(self.rows, mask)), x=x, values=values, blank=blank)

    def about(self, rows: Sequence[int], text: str) -> str:
        return self.sheet.about([self.rows[k].position for k in rows], text)


def wanted_columns(variables: Variables, labels: Labels, counts: Counts) -> tuple[list[str], dict[str, str]]:
    """What a problem's table calls its results, and each of a journal's notes."""
    results = distinct(variables.names, labels.listed(counts))
    notes = distinct([*variables.names, *results], [("journal", name) for name in NOTES])
    return results, dict(zip(NOTES, notes, strict=True))


def matched(
    data: Dataset,
    variables: Variables,
    labels: Labels,
    counts: Counts,
    fill: Fill | None,
    stored: Mapping[int, np.ndarray] | None = None,
) -> Matched:
    """`stored` has the variables of each id, if the rows may name a journal's designs so."""
    sheet, (names, note_names) = data.sheet, wanted_columns(variables, labels, counts)
    notes = _notes(sheet, [*variables.names, *names])
    sheet.expect(Expected([*variables.names, *names, note_names["id"]]), hidden=notes.values())
    designs = [sheet.find(name) for name in variables.names]
    if spare := [name for column, name in enumerate(data.variables) if column not in designs]:
        raise ValueError(
            f"{sheet.source} has the variable {spare[0]!r}, which this space lacks. Pass its to_pandas(), with only "
            "the rows whose results still hold"
        )
    results = _result_columns(data, names, labels, counts, notes)
    values, blank = _values(sheet, results)
    others = sorted(set(range(len(sheet.names))).difference(designs, results, notes.values()))
    marks = _marks(sheet, others, notes)
    errors, cleared, pending = _verdicts(sheet, marks, values, blank, counts[0])
    if counts[0] and not notes and not sheet.exact:
        _doubt(sheet, {*others} - {*marks}, ~blank.any(1) & np.array([not error for error in errors], bool))
    id_column = None if stored is None or sheet.exact else notes.get("id", sheet.find(note_names["id"]))
    ids = _ids(sheet, id_column, stored or {}, variables.missing(sheet, fill))
    named = {row: stored[id] for row, id in enumerate(ids) if stored and id is not None and id in stored}
    optional = pending | np.array([*map(bool, errors)], bool)
    x, kept, whole = variables.rows_of(sheet, fill, named, optional, is_journal="status" in notes)
    extra, extra_names = _extras(sheet, others, marks, errors)
    told = {name: sheet.values(column) for name, column in notes.items()}
    rows = [
        Row(i, ids[i], text, whole[i], errors[i], cleared[i], extra[i], {name: told[name][i] for name in told})
        for i, text in zip(kept.tolist(), variables.texts(x), strict=True)
    ]
    missing = [name for name, column in zip(names, results, strict=True) if column is None]
    return Matched(sheet, rows, x, values[kept], blank[kept], missing, extra_names.get(id_column))


def _notes(sheet: Sheet, wanted: list[str]) -> dict[str, int]:
    """The columns that a journal wrote about its rows. A user's own Time or Source is none of them."""
    at = {header: column for column, header in enumerate(sheet.names)}
    if sheet.exact:
        return {name: at[f"journal.{name}"] for name in NOTES if f"journal.{name}" in at}
    found = {name: column for name in NOTES if (column := at.get(f"journal.{name}", at.get(name))) is not None}
    if not {"source", "status"} <= {*found} or not {*sheet.texts(found["source"])} & {"run", "initial", "hand"}:
        return {}
    return {name: i for name, i in found.items() if len(found) == len(NOTES) or sheet.names[i] not in wanted}


def _result_columns(
    data: Dataset, names: list[str], labels: Labels, counts: Counts, notes: dict[str, int]
) -> list[int | None]:
    """By name, unless one side has only their order."""
    sheet, start = data.sheet, len(data.variables)
    found = [sheet.find(name) for name in names]
    if not sheet.exact:
        at = {name.replace(" ", "_"): column for column, name in enumerate(sheet.names)}
        ordered = [at[name] for i in range(counts[0] + 1) if (name := f"values_{i}") in at]
        if len(ordered) == counts[0] and found[: counts[0]] == [None] * counts[0]:  # Optuna's
            found[: counts[0]] = _in_order(sheet, ordered, labels.f)
        lent = {"seconds": notes.get("seconds")}  # how long a call took may well become an objective
        return [lent.get(name) if column is None else column for name, column in zip(names, found, strict=True)]
    for part, (theirs, ours) in enumerate(zip(data.counts, counts, strict=True)):
        places = slice(sum(counts[:part]), sum(counts[: part + 1]))
        if theirs == ours and not (data.labels[part] and labels[part]):
            found[places] = _in_order(sheet, range(start, start + ours), labels[part])
        elif not labels[part]:
            found[places] = [None] * ours
        start += theirs
    return found


def _in_order(sheet: Sheet, columns: Sequence[int], names: Sequence[str] | None) -> list[int | None]:
    if names and (headers := [sheet.names[column] for column in columns]) != [*names]:
        say(f"{listed(headers)} in {sheet.source} are taken for {listed(names)}, in that order")
    return [*columns]


def _values(sheet: Sheet, columns: list[int | None]) -> tuple[np.ndarray, np.ndarray]:
    values, blank = np.full((len(sheet), len(columns)), np.nan), np.ones((len(sheet), len(columns)), bool)
    for k, column in enumerate(columns):
        if column is not None:
            values[:, k], blank[:, k] = sheet.numbers(column, lenient=True), sheet.blank(column)
            for row in np.flatnonzero(np.isnan(values[:, k]) & ~blank[:, k]):
                blank[row, k] = is_absent(sheet.texts(column)[row])
    return values, blank


def _marks(sheet: Sheet, others: list[int], notes: dict[str, int]) -> dict[int, str]:
    """The columns that say how an evaluation went, each with "status" or "error"."""
    if notes or sheet.exact:
        return {notes[kind]: kind for kind in ("status", "error") if kind in notes}
    kinds = {i: kind for i in others if not _PREFIX.match(sheet.names[i]) for kind in _MARKS.match(sheet.names[i])[1]}
    return {
        column: "error" if kind == "error" else "status"
        for column, kind in kinds.items()
        if kind != "state" or any(text and status.is_known(text) for text in sheet.texts(column))
    }


def _verdicts(
    sheet: Sheet, marks: dict[int, str], values: np.ndarray, blank: np.ndarray, n_obj: int
) -> tuple[list[str], list[bool], np.ndarray]:
    """Why each row has failed, whether it says that it has not, and whether it says that it is not done yet."""
    complete, sound = ~blank.any(1), succeeded(np.where(blank, 0, values), n_obj)
    errors, cleared = ["" if each else UNEXPLAINED for each in sound], np.zeros(len(sheet), bool)
    pending, outage = np.zeros((2, len(sheet)), bool)
    for column, kind in sorted(marks.items(), key=lambda mark: mark[1] == "error"):
        texts = sheet.texts(column)
        verdicts = {text: status.verdict(kind, text) for text in set(texts)}
        each = np.array([verdicts[text] for text in texts], str)
        pending |= each == "pending"
        outage |= np.array([text == "outage" for text in texts], bool)
        cleared |= (each == "good") & (complete if kind == "error" else ~sheet.blank(column))
        codes = (each == "unclear") & blank.all(1) & (kind == "error")
        for row in np.flatnonzero((each == "failed") | codes):
            errors[row] = texts[row] if kind == "error" else UNEXPLAINED
        waits = (each == "pending") & ~np.isin(texts, ["asked", "outage"])
        if n_obj and not sheet.exact and len(rows := np.flatnonzero(((each == "unclear") | waits) & complete & sound)):
            said = f"{texts[rows[0]]!r} in the column {sheet.names[column]!r}"
            warn(sheet.about(rows, f'count as good, though one has {said}; to mark a failure, write "failed" there'))
    for row in np.flatnonzero(outage):  # its design was not to blame
        errors[row], blank[row] = "", blank[row] | ~(complete & sound)[row]
    marked = [row for row in np.flatnonzero(complete & sound).tolist() if errors[row]]
    if n_obj and marked and not sheet.exact:
        say(sheet.about(marked, "have results, but are marked as failed, and count as failures"))
    return errors, cleared.tolist(), pending


def _doubt(sheet: Sheet, columns: set[int], good: np.ndarray) -> None:
    """Columns such as `Run status` or `converged` may mark failures too, but their names do not say so for certain."""
    for column in sorted(columns):
        if status.may_mark(name := sheet.names[column]):
            texts = sheet.texts(column)
            suspect = {text for text in set(texts) if status.hints_at_failure(name, text)}
            if rows := [row for row in np.flatnonzero(good).tolist() if texts[row] in suspect]:
                cure = 'to mark a failure, write "failed" in a column named status'
                warn(
                    sheet.about(
                        rows, f"count as good, though one has {texts[rows[0]]!r} in the column {name!r}; {cure}"
                    )
                )


def _ids(sheet: Sheet, column: int | None, stored: Mapping[int, object], missing: list[str]) -> list[int | None]:
    if column is None:
        return [None] * len(sheet)
    wholes = [text.removesuffix(".0").removesuffix(",0") for text in sheet.texts(column)]
    ids = [int(text) if text.isdecimal() else None for text in wholes]
    for row in [row for row, id in enumerate(ids) if missing and id not in stored][:1]:
        raise ValueError(
            f"with no column for the variable {missing[0]!r} and no fill=, {sheet.place(row, column)} must be an id "
            f"that was asked for, got {sheet.texts(column)[row]!r}"
        )
    return ids


def _extras(
    sheet: Sheet, columns: list[int], marks: dict[int, str], errors: list[str]
) -> tuple[list[Extra], dict[int | None, str]]:
    """Every other column, but for the cells that the row's status and error repeat. Also each column's name."""
    names = distinct((), [("extra", _PREFIX.sub("", sheet.names[column])) for column in columns])
    rows: list[Extra] = [{} for _ in errors]
    failed = {row for row, error in enumerate(errors) if error}
    for name, column in zip(names, columns, strict=True):
        ours = ("ok", "failed", "asked", "outage") if sheet.names[column] == "status" else ()
        for row, cell in enumerate(sheet.values(column, failed)):
            if cell is not None and not (column in marks and sheet.texts(column)[row] in (*ours, errors[row])):
                rows[row][name] = cell
    return rows, dict(zip(columns, names, strict=True))
