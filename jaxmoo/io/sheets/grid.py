"""The cells of a table as any source gives them, before they have a meaning."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

_GUARD = re.compile(r"'(?=\s*[=+\-@]|[\t\r])")  # what `write_csv` puts before text that starts like a formula


class Formula(str):
    """A formula that was saved without its result."""


Cell: TypeAlias = str | float | int | bool  # an empty cell is ""
Row: TypeAlias = Sequence[Cell]


@dataclass(frozen=True)
class CellGrid:
    source: str
    rows: Sequence[Row]
    labels: Sequence[object]  # what a person calls each row
    header: int = 0  # which of the rows
    saved: bool = True  # in a file, which may have notes among its rows
    plain: bool = False  # a point is a decimal point, unless a number shows otherwise
    delimiter: str = ""  # of a text file
    ended: bool = True  # the last row has its line end
    options: frozenset[str] = frozenset()  # in lower case: texts that are data, though they may look like a footer
    exact: bool = False  # we made it: its `rows` are the header and then the columns, and each cell is what it seems

    def place(self, row: int) -> str:
        return f"{self.source}, {'row' if self.saved else 'index'} {self.labels[row]!r}"


def text_of(cell: Cell) -> str:
    if not isinstance(cell, str):
        return str(cell)
    text = cell.strip().replace("\xa0", " ")
    return text[1:].strip() if text[:1] == "'" and _GUARD.match(cell.lstrip()) else text


def filled(row: Row) -> dict[int, str]:
    """The text of each cell that has any, by its column."""
    return {column: text for column, text in enumerate(map(text_of, row)) if text}
