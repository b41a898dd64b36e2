"""A table's columns, as text or as numbers, and the place of each cell for messages."""

import re
from collections.abc import Collection, Container, Iterable, Iterator, Sequence
from contextlib import suppress
from decimal import Decimal
from typing import cast

import numpy as np

from jaxmoo.io.sheets.grid import CellGrid, Formula, text_of
from jaxmoo.io.sheets.headers import Expected, listed
from jaxmoo.io.sheets.layout import table_of
from jaxmoo.io.sheets.numerals import TRUTHS, canonical, is_missing, witnesses

_SIMPLE = {mark: re.compile(rf"[0-9eE+\-{mark}]*") for mark in ".,"}
_MARKS = {".": "point", ",": "comma"}


class Sheet:
    """The data rows of a table. A row or a column is a position from 0, as `find` gives it."""

    def __init__(self, grid: CellGrid, expected: Expected, words: Collection[str] = ()) -> None:
        self.source, self.exact = grid.source, grid.exact
        self.names, self._columns, self._rows = table_of(grid, expected)
        self._grid, self._stripped = grid, dict[int, list[str]]()
        self._hidden: set[int] = set()
        self.expect(expected)
        self._proofs: dict[int, list[tuple[str, int]]] = {i: [] for word in words for i in self._by_name.get(word, ())}

    def __len__(self) -> int:
        return len(self._rows)

    def expect(self, expected: Expected, hidden: Iterable[int] = ()) -> None:
        """Match the headers to these names. The `hidden` columns match none from now on."""
        self._expected, self._hidden = expected, self._hidden.union(hidden)
        self._matches = [(0, []) if i in self._hidden else expected.match(name) for i, name in enumerate(self.names)]
        self._by_name: dict[str, list[int]] = {name: [] for name in expected.names}
        for column, (_, names) in enumerate(self._matches):
            for name in names:
                self._by_name[name].append(column)

    def find(self, name: str) -> int | None:
        """The column whose header matches best. A header belongs to the expected name that it matches best."""
        if name not in self._by_name:
            self.expect(Expected([*self._expected.names, name]))
        matches = self._matches
        ranks = {column: matches[column][0] for column in self._by_name[name]}
        if not (best := [column for column, rank in ranks.items() if rank == min(ranks.values())]):
            return None
        if len(best) > 1:
            headers = listed([self.names[column] for column in best])
            raise ValueError(f"{self.source}: the columns {headers} match {name!r} equally; rename all but one")
        if len(names := matches[best[0]][1]) > 1:
            header = self.names[best[0]]
            raise ValueError(f"{self.source}: the column {header!r} matches {listed(names)} equally; spell it as one")
        return best[0]

    def place(self, row: int, column: int | None = None) -> str:
        return self._grid.place(self._rows[row]) + ("" if column is None else f", column {self.names[column]!r}")

    def about(self, rows: Sequence[int] | np.ndarray, text: str) -> str:
        """A sentence about several rows, which names the first few."""
        first = ", ".join(repr(self._grid.labels[self._rows[row]]) for row in rows[:5]) + ", ..." * (len(rows) > 5)
        return f"{len(rows):,} of the rows in {self.source} ({'row' if self._grid.saved else 'index'} {first}) {text}"

    def texts(self, column: int) -> list[str]:
        if column not in self._stripped:
            self._stripped[column] = list(map(str if self.exact else text_of, self._columns[column]))
        return self._stripped[column]

    def blank(self, column: int) -> np.ndarray:
        texts = (cell if isinstance(cell, str) else "0" for cell in self._columns[column])
        return np.array([not (text if self.exact else text.strip()) for text in texts], bool)

    def numbers(self, column: int, lenient: bool = False) -> np.ndarray:
        """NaN for a blank and, if `lenient`, for a marker of a missing or failed result."""
        cells = self._columns[column]
        with suppress(ValueError, OverflowError):  # the slow way then finds the cell
            if not any(isinstance(cell, str | list) for cell in cells):
                return np.array(cells, np.float64)
            texts, mark = self.texts(column), self._mark(column)
            if mark and _SIMPLE[mark].fullmatch("".join(texts)):
                return np.array([float(text.replace(",", ".") or "nan") for text in texts], np.float64)
        return np.array([float(text or "nan") for text in self._canonical(column, lenient)], np.float64)

    def integers(self, column: int) -> list[int | None]:
        """Exact at any size, and None for a blank."""
        if all(type(cell) is int for cell in self._columns[column]):
            return cast(list[int | None], list(self._columns[column]))
        whole: list[int | None] = []
        for row, (cell, text) in enumerate(zip(self._columns[column], self._canonical(column), strict=True)):
            number = Decimal(cell if isinstance(cell, float) else text or 0)
            if not number.is_finite() or number != number.to_integral_value():
                raise self._error(row, column, "is not a whole number; round or correct it")
            whole.append(int(number) if text else None)
        return whole

    def values(self, column: int, failed: Container[int] = ()) -> list[float | int | bool | str | None]:
        """Numbers or truth values if the whole column is such, and otherwise text. A blank is None.

        Among numbers, so is a word such as "failed" in one of the `failed` rows.
        """
        if self.exact:
            return [None if cell == "" else cell for cell in self._columns[column]]
        texts = self.texts(column)
        sound = [text for row, text in enumerate(texts) if row not in failed or not is_missing(text)]
        sound = sound if any(sound) else texts
        if all(text.lower() in TRUTHS for text in texts if text):
            return [TRUTHS.get(text.lower()) for text in texts]
        # The zeros of a part number such as 007 would be lost.
        if not any(re.fullmatch(r"0\d+", text) or (is_missing(text) and text.lower() != "nan") for text in sound):
            with suppress(ValueError):
                numbers = list(self._canonical(column, lenient=True))
                kind = int if all(text.lstrip("+-").isdigit() for text in numbers if text) else float
                return [kind(text) if text else None for text in numbers]
        return [text or None for text in texts]

    def _error(self, row: int, column: int, complaint: str) -> ValueError:
        return ValueError(f"{self.place(row, column)}: {self.texts(column)[row][:80]!r} {complaint}")

    def _canonical(self, column: int, lenient: bool = False) -> Iterator[str]:
        """Each cell as Python writes its number, or "" if it has none."""
        mark = self._mark(column)
        for row, (cell, text) in enumerate(zip(self._columns[column], self.texts(column), strict=True)):
            if isinstance(cell, Formula):
                fix = "open the workbook in a spreadsheet program and save it"
                raise self._error(row, column, f"is a formula whose result was not saved; {fix}")
            if not text or type(cell) in (int, float):
                yield text
            elif mark and (number := canonical(text, mark)):
                yield number
            elif (truth := TRUTHS.get(text.lower())) is not None:
                yield str(int(truth))
            elif lenient and is_missing(text):
                yield ""
            else:
                yield self._either_way(row, column)

    def _either_way(self, row: int, column: int) -> str:
        """A cell that the column's decimal mark does not explain must have one meaning, and contradict no other."""
        point, comma = (canonical(self.texts(column)[row], mark) for mark in ".,")
        if point and point == comma:
            return point
        if not point and not comma:
            raise self._error(row, column, "is not a number; write a plain one such as -12.5, without a unit or words")
        proofs, other = self._evidence(column), "," if point else "."
        if other in proofs and (len(proofs) > 1 or not (point and comma)):
            at, within = proofs[other]
            proof = f"the decimal {_MARKS[other]} in {self.texts(within)[at]!r} ({self.place(at, within)})"
            raise self._error(row, column, f"does not agree with {proof}; use one decimal mark throughout")
        if not (point and comma):
            return point or comma or ""
        small, large = sorted((point, comma), key=lambda number: abs(float(number)))
        fix = "write it without a thousands separator, or with a fourth decimal"
        raise self._error(row, column, f"is ambiguous, as it may mean {small} or {large}; {fix}")

    def _proved(self, columns: Iterable[int]) -> dict[str, tuple[int, int]]:
        """For each decimal mark that these columns prove, the row and the column of a proof."""
        found: dict[str, tuple[int, int]] = {}
        for column in columns:
            if column not in self._proofs:
                # A cell that is a number already has no decimal mark.
                written = [cell.strip() if isinstance(cell, str) else "" for cell in self._columns[column]]
                self._proofs[column] = list(witnesses(written))
            for mark, row in self._proofs[column]:
                found.setdefault(mark, (row, column))
        return found

    def _evidence(self, column: int) -> dict[str, tuple[int, int]]:
        """Columns that nobody asked for count last, since they may hold versions such as 1.2 or lists such as 1,2."""
        found = self._proved([column, *(each for each, (_, names) in enumerate(self._matches) if names)])
        if found or (self._grid.plain and "," not in "".join(self.texts(column))):
            return found
        return self._proved(range(len(self.names)))

    def _mark(self, column: int) -> str | None:
        """The decimal mark, if it is beyond doubt."""
        texts = self.texts(column)
        if "," not in (joined := "".join(texts)) and "." not in joined and joined.isascii():
            return "."
        marks = list(self._evidence(column))
        if self._grid.plain and "," not in joined:
            # One cell with a comma must not make thousands of a whole column with points.
            return "." if "," not in marks or "." in self._proved([column]) else None
        return marks[0] if len(marks) == 1 else None
