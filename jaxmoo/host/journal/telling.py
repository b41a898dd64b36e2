"""What a table adds to a journal, and what it changes there."""

import math
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from decimal import Decimal

import numpy as np

from jaxmoo.core.evaluation import succeeded
from jaxmoo.core.messages import say, warn
from jaxmoo.host.journal.contents import Contents
from jaxmoo.host.journal.entries import Entry, Source, now, points, with_error, with_values
from jaxmoo.io.designs import as_matrix
from jaxmoo.io.extras import Extra, Plain
from jaxmoo.io.matching import UNEXPLAINED, Matched
from jaxmoo.io.sheets import respelt
from jaxmoo.io.sheets.frames import flattened
from jaxmoo.io.sheets.grid import text_of

_ADJUSTED = 0.05  # of a variable's range: how far a lab may stray from the design that was asked for
_NOTES = {"seed": int, "seconds": float, "time": str, "details": str}  # those that carry over
_REMARKS = {
    "partial": "lack some of their results, and stay open",
    "empty": "have no results, and are not recorded",
    "adjusted": "are not quite the designs asked for, and are recorded as the table has them",
    "other": "are not the designs that their ids stand for, and are recorded as new ones",
    "corrected": "replace what the journal had for their designs",
    "again": "have the results of earlier rows but other extras, and are recorded as further measurements",
    "repeated": "were told before; a further measurement with equal results needs a column that tells it apart",
}
_WARNINGS = {
    "outdated": "have what was corrected since, and change nothing; to go back, tell the id and the cell alone",
    "ambiguous": "are not recorded, since their ids are the journal's for one design and your own for another. Give "
    "their variables too",
    "unclear": "are not recorded, since they differ from their ids in both variables and results. Give all their "
    "variables to record them as new designs, or correct the variables first",
    "kept": "differ from what the journal has for their designs. This run goes by the new values. Until you tell it "
    "the table, the journal keeps the old, as in its row {kept}",
    "twice": "have a design that the journal has with other results, and both are kept. To correct a row, tell its "
    "id in the journal; for repeated measurements, use a problem with stochastic=True",
}


def entries(contents: Contents, told: Matched, source: Source) -> list[Entry]:
    """What is new in a table, with a copy of each row that it replaces. Only what is told by hand replaces any."""
    merge = _Merge(contents, told, source)
    for step in (merge.by_history, merge.by_id, merge.by_agreement, merge.otherwise):
        step()
    unfinished = (told.rows[k] for kind in ("partial", "empty") for k in merge.remarks.get(kind, ()))
    if told.missing and any(row.is_whole and (not told.sheet.exact or told.blank.all()) for row in unfinished):
        raise ValueError(
            f"{told.sheet.source} has no column for the result {told.missing[0]!r}; it has {told.sheet.names}"
        )
    for kind, rows in merge.remarks.items():
        (say if kind in _REMARKS else warn)(
            told.about(sorted(rows), (_REMARKS | _WARNINGS)[kind].format(kept=merge.kept))
        )
    return [entry for _, entry in sorted(merge.new, key=lambda pair: pair[0])]


class _Merge:
    """Each row takes at most one entry, and each entry one row. A row is `k`, and an entry is `i`."""

    def __init__(self, contents: Contents, told: Matched, source: Source) -> None:
        self._told, self._source, self._header = told, source, contents.header
        # What has been replaced comes last, with the status that it had.
        past = [each._replace(status="failed" if each.error else "ok") for each in contents.replaced]
        self._entries, current = [*contents.entries, *past], len(contents.entries)
        x, self._values, self._extra = points(self._entries, contents.variables, self._header.counts)
        self._variables = as_matrix(told.x), as_matrix(x)
        self._shares = contents.variables.shares(told.x), contents.variables.shares(x)
        names = dict.fromkeys([*(self._header.labels.extra or ()), *(n for row in self._extra if row for n in row)])
        self._told_extra = respelt([row.extra for row in told.rows], [*names])
        self._open = np.flatnonzero([entry.status == "asked" for entry in self._entries])
        self._by_design: defaultdict[str, list[int]] = defaultdict(list)  # the open ones last
        self._past: defaultdict[str, list[int]] = defaultdict(list)
        self._by_own_id: defaultdict[str, list[int]] = defaultdict(list)
        for i in sorted(range(len(self._entries)), key=lambda i: self._entries[i].status == "asked"):
            (self._by_design if i < current else self._past)[self._entries[i].design].append(i)
            if i < current and (own := _own_id(self._extra[i])):
                self._by_own_id[own].append(i)
        self._by_id = {entry.id: i for i, entry in enumerate(contents.entries)}
        self._taken: dict[int, int] = {}
        self._left = list(range(len(told.rows)))
        # A lab's forms may be out with the ids of the journal that this one takes over from.
        ids = {row.notes.get("id") for row in told.rows if type(row.notes.get("id")) is int}
        self._keeps_ids = source == "hand" and not self._entries and len(ids) == len(told.rows)
        self.kept = 0  # the first id whose results stand against the table's
        self.new: list[tuple[int, Entry]] = []
        self.remarks: defaultdict[str, list[int]] = defaultdict(list)

    def by_history(self) -> None:
        """A sheet that is told again must not undo a correction."""

        def is_outdated(k: int) -> bool:
            past, current = (each.get(self._told.rows[k].design, []) for each in (self._past, self._by_design))
            if not past or not self._told.rows[k].is_whole or (current and self._source != "hand"):
                return False
            was, now = (any(not self._merged(k, i, False)[1] for i in each) for each in (past, current))
            return was and not now

        for k in filter(is_outdated, self._left):
            self.remarks["outdated"].append(k)
        self._left = sorted({*self._left}.difference(self.remarks.get("outdated", ())))

    def by_id(self) -> None:
        """A table with whole designs may have ids of its own, so an id counts only where the design bears it out."""
        places, rows = self._by_id, self._told.rows
        named = [(k, places[id]) for k in self._left if (id := rows[k].id) is not None and id in places]
        settled = set()
        for k, i in sorted(named, key=lambda pair: self._differing(*pair).any()):
            namesakes = {self._entries[each].design for each in self._by_own_id.get(str(rows[k].id), ())}
            if not rows[k].is_whole and namesakes - {self._entries[i].design}:
                self.remarks["ambiguous"].append(k)
                settled.add(k)
            elif not self._is_meant(k, i) and (rows[k].is_whole or i not in self._taken or self._header.stochastic):
                if not self._told.blank[k].all() or rows[k].error:
                    self.remarks["other" if rows[k].is_whole else "unclear"].append(k)
                settled.update([] if rows[k].is_whole else [k])
            elif i not in self._taken:
                settled.add(k)
                self._record(k, i, by_id=True)
            elif not self._header.stochastic:
                if not _alike(self._told.values[k], self._told.values[self._taken[i]]).all():
                    place = self._told.sheet.place(rows[k].position)
                    raise ValueError(f"{place} repeats the id {rows[k].id} with other results")
                settled.update([k] if rows[k].extra == rows[self._taken[i]].extra else [])
        self._left = [k for k in self._left if k not in settled]

    def _is_meant(self, k: int, i: int) -> bool:
        if self._has_design(k, i, digits=3) or (self._entries[i].status == "asked" and self._is_near(k, i)):
            return True
        if self._differing(k, i).any() or self._told.rows[k].error:
            return False
        return not self._told.rows[k].is_whole or bool(self._is_near(k, i) and not self._told.blank[k].any())

    def by_agreement(self) -> None:
        """Rows that change nothing of an entry, though they may add to it. So a growing sheet can be told again."""
        left = []
        for k in self._left:
            agreeing = (i for i in self._free(k) if not self._merged(k, i, False)[1])
            if (i := next(agreeing, None)) is None:
                left.append(k)
            elif not self._record(k, i) and self._header.stochastic and self._source == "hand":
                self.remarks["repeated"].append(k)
        self._left = left

    def otherwise(self) -> None:
        rows, earlier = self._told.rows, defaultdict(list)
        for k in sorted({*range(len(rows))} - {*self._left}):
            earlier[rows[k].design].append(k)
        for k in self._left:
            if self._header.stochastic or not any(self._is_copy(k, other) for other in earlier[rows[k].design]):
                self._record(k, next(self._meant(k), None))
            earlier[rows[k].design].append(k)

    def _is_copy(self, k: int, other: int) -> bool:
        told = self._told
        if _alike(told.values[k], told.values[other]).all() and told.rows[k].error == told.rows[other].error:
            return told.rows[k].extra == told.rows[other].extra
        if self._source == "hand" and not told.rows[k].notes and self._is_done(k) and self._is_done(other):
            first, second = (told.sheet.place(told.rows[each].position) for each in (other, k))
            raise ValueError(
                f"{second} has the design of {first} with other results; keep one, or for repeated measurements use a "
                "problem with stochastic=True"
            )
        return False

    def _meant(self, k: int) -> Iterator[int]:
        """For a row without an id: an entry that it corrects, or an open design that it has in fewer digits."""
        row = self._told.rows[k]
        if self._told.blank[k].all() and not row.error:
            return
        for i in self._by_own_id.get(_own_id(row.extra), ()) if self._is_done(k) and self._source == "hand" else ():
            if i not in self._taken and not self._differing(k, i).any():
                yield i
        for i in (i for i in self._free(k)[::-1] if self._entries[i].status != "asked"):
            differs, is_same = self._differing(k, i).any(), self._is_same_measurement(k, i)
            if self._header.stochastic:
                if not differs or (is_same and _own_id(row.extra)):
                    self.remarks["twice" if differs else "again"].append(k)
                    break
            elif not differs or self._entries[i].status == "ok":
                if not (row.error and differs) and (self._source != "hand" or is_same):
                    yield i
                elif differs:
                    self.remarks["twice"].append(k)
                    break
        for i in self._open[self._is_near(k, self._open)].tolist():
            if i not in self._taken and self._has_design(k, i, digits=1 if np.isnan(self._values[i]).all() else 6):
                yield i

    def _is_same_measurement(self, k: int, i: int) -> bool:
        """Not if it comes from another journal, or if an id of its own or a text such as a date says otherwise."""
        told, had = self._told_extra[k] or {}, self._extra[i] or {}
        if self._told.rows[k].notes or _own_id(told):
            return not self._told.rows[k].notes and _own_id(told) == _own_id(had)
        texts = [name for name in told.keys() & had if isinstance(told[name], str)]
        return not self._differing(k, i).any() or all(_same(told[name], had[name]) for name in texts)

    def _free(self, k: int) -> list[int]:
        return [i for i in self._by_design.get(self._told.rows[k].design, ()) if i not in self._taken]

    def _is_done(self, k: int) -> bool:
        return not self._told.rows[k].error and not self._told.blank[k].any()

    def _is_near(self, k: int, i: int | np.ndarray) -> np.ndarray:
        return np.asarray((np.abs(self._shares[0][k] - self._shares[1][i]) <= _ADJUSTED).all(-1))

    def _has_design(self, k: int, i: int, digits: int) -> bool:
        return bool(self._is_near(k, i) and _alike(self._variables[0][k], self._variables[1][i], digits).all())

    def _differing(self, k: int, i: int) -> np.ndarray:
        return ~self._told.blank[k] & ~_alike(self._told.values[k], self._values[i])

    def _record(self, k: int, i: int | None, by_id: bool = False) -> bool:
        """It says whether the row has changed anything."""
        row, (entry, replaces) = self._told.rows[k], self._merged(k, i, by_id)
        if i is not None:
            self._taken[i] = k
            if entry == (old := self._entries[i]):
                return False
            if replaces and self._source != "hand":
                if self._differing(k, i).any() or entry.status != old.status:
                    self.remarks["kept"].append(k)
                    self.kept = self.kept or old.id
                return False
            if replaces:
                self.remarks["corrected"].append(k)
                self.new.append((k, old._replace(id=0, status="replaced")))
            elif entry.design != old.design and not self._has_design(k, i, digits=6):
                self.remarks["adjusted"].append(k)
        if entry.status == "asked" and (not self._told.blank[k].all() or (self._told.missing and i is not None)):
            self.remarks["partial"].append(k)
        elif entry.status == "asked" and i is None and row.notes.get("status") != "asked":
            self.remarks["empty"].append(k)
            return False
        self.new.append((k, entry))
        return True

    def _merged(self, k: int, i: int | None, by_id: bool) -> tuple[Entry, bool]:
        """The entry with what the row tells and nothing else changed; and whether that replaces anything."""
        row, told = self._told.rows[k], self._told.values[k]
        if i is None:
            old, stored, had, differs = self._begun(k), np.full(len(told), np.nan), {}, ~self._told.blank[k]
        else:
            old, stored, had, differs = self._entries[i], self._values[i], self._extra[i] or {}, self._differing(k, i)
        extra, is_edited = _added(had, self._told_extra[k] or {}, self._told.id_extra if by_id else None)
        values, error = np.where(differs, told, stored), row.error
        is_sound = succeeded(values, self._header.counts[0])
        if old.status == "failed" and (error in ("", UNEXPLAINED) or _same(error, old.error)):
            error = "" if not error and is_sound and (differs.any() or row.is_cleared) else old.error or UNEXPLAINED
        entry, was_open = old, old.status == "asked"
        if differs.any() or extra != had:
            entry = with_values(old, values, self._header.counts, extra)._replace(status=old.status, error=old.error)
        if error and (old.status, old.error) != ("failed", error):
            entry = with_error(entry, error, old.details)
        elif not error and is_sound and old.status != "ok":
            entry = entry._replace(status="ok", error=None, details=None)
        was_made = entry.status != "asked" or differs.any()
        if i is not None and was_made and not (by_id and self._has_design(k, i, 6 if was_open else 1)):
            entry = entry._replace(design=row.design)
        entry = entry._replace(time=now() if i is not None and was_open and entry.status != "asked" else old.time)
        is_changed = (entry.status, entry.error, entry.design) != (old.status, old.error, old.design)
        return entry, bool(is_edited or (differs & ~np.isnan(stored)).any() or (is_changed and not was_open))

    def _begun(self, k: int) -> Entry:
        row = self._told.rows[k]
        notes = {name: note for name, kind in _NOTES.items() if isinstance(note := row.notes.get(name), kind)}  # type: ignore[arg-type]
        id = row.notes.get("id") if self._keeps_ids else None
        entry = Entry(
            id if type(id) is int and 0 < id < 2**62 else 0, None, "asked", self._source, row.design, time=now()
        )
        return entry._replace(**notes)  # type: ignore[arg-type]


def _own_id(extra: Extra | None) -> str:
    return next((str(value).removesuffix(".0") for name, value in (extra or {}).items() if name.lower() == "id"), "")


def _added(had: Extra, told: Extra, but: str | None) -> tuple[Extra, bool]:
    """The extras of both, and whether one that was there is changed. A sheet has each element of an array apart."""
    flat = dict(flattened(had)) | had
    new = {name: value for name, value in told.items() if name != but and not _same(value, flat.get(name))}
    return had | new, any(flat.get(name) is not None for name in new)


def _same(told: Plain, stored: object) -> bool:
    """As far as a file can tell."""
    with suppress(TypeError, ValueError, OverflowError):
        if np.shape(new := np.array(told, float)) == np.shape(old := np.array(stored, float)):
            return bool(_alike(new.ravel(), old.ravel()).all()) if "." in f"{told}{stored}" else told == stored
    return stored is not None and text_of(str(told)) == text_of(str(stored))


def _alike(told: np.ndarray, stored: np.ndarray, digits: int = 6) -> np.ndarray:
    """Which of the numbers `told` are those `stored`, rounded to no fewer than `digits`, as a spreadsheet may."""

    def is_rounded(short: float, exact: float) -> bool:
        kept = max(len(Decimal(repr(short)).normalize().as_tuple().digits), digits)
        return math.isclose(short, exact, rel_tol=1e-14) or float(f"{exact:.{kept}g}") == short

    pairs = zip(told.tolist(), stored.tolist(), strict=True)
    return np.array([a == b or (a != a and b != b) or is_rounded(a, b) for a, b in pairs], bool)
