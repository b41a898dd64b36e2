"""The tables among the lines that a program wrote."""

import re
from typing import NamedTuple

from jaxmoo.host.command.headers import BLANKS, DELIMITERS, Heading, Wanted, splits
from jaxmoo.host.command.numbers import LIKE_NUMBERS, NUMBER, as_float
from jaxmoo.io.sheets.numerals import is_missing

_RULE = re.compile(r"(?=[-=_~+|:#,;\s\u2500-\u257f]++$).*[-=_~\u2500-\u257f]{2}.*")
_UNIT = re.compile(r"\[.*\]|\(.*\)|[^\W\d]{0,3}\d?|\S*[/°%^·²³$€]\S*|-|#")
_NAMED = re.compile(r"=|:(\s|$)")


class _Table(NamedTuple):
    line: str
    names: list[str]
    separator: str  # of its rows
    numeric: set[int]  # the columns in which a word shows that a line is no row


_NO_TABLE = _Table("", [], "", set())


class Tables:
    """It is shown every line, and keeps the last row under each header."""

    def __init__(self, wanted: Wanted, is_csv: bool) -> None:
        self.cells: dict[str, str] = {}  # under headers with wanted names
        self.others: dict[str, str] = {}  # of a single row under another header
        self.doubt = ""  # why those cells, or bare numbers, may not be the results
        self.decides = False  # the last row has all wanted names, under a header that cannot be a log's words
        self._wanted, self._is_csv, self._table = wanted, is_csv, _NO_TABLE
        self._above: Heading | None = None  # the last text, unless a row has followed it
        self._earlier: Heading | None = None  # the last sure header that has had no row yet
        self._is_first, self.is_after_row, self._is_after_numbers = True, False, False
        self._is_history = False  # the table has several rows, which a final result may follow

    def takes(self, line: str, numbers: list[float] | None) -> bool:
        """Whether the line belongs to a table, so that it means nothing alone. Unclear `numbers` are empty."""
        if _RULE.fullmatch(line):
            return True
        may_be_row = "=" not in line or any(map(line.__contains__, DELIMITERS))
        if is_row := may_be_row and (self._begins(line) or self._goes_on(line)):
            self._above = self._earlier = None
        elif numbers is None:
            if self.is_after_row and self._resembles_row(line):
                self.doubt = f"has the line {line.strip()[:80]!r}, which does not fit its header {self._table.line!r}"
            self._note_text(line)
        is_taken = is_row or (numbers is not None and not self._allows(line, numbers))
        self._is_first, self.is_after_row = False, is_row
        return is_taken

    def _resembles_row(self, line: str) -> bool:
        """As one with a word in place of its first number, or after its last."""
        cells = dict(splits(line)).get(self._table.separator, [])
        count = sum(bool(NUMBER.fullmatch(cell)) for cell in cells)
        return count >= max(len(self._table.numeric) - 1, 2) and len(cells) - len(self._table.names) in (0, 1)

    def _note_text(self, line: str) -> None:
        if self._note_others(line) or ("=" not in line and self._is_units(line)):
            return
        self._above, self._is_after_numbers = Heading(line, self._wanted, self._is_first), False
        if not _NAMED.search(line.rstrip(": ")) and self._above.sure_readings:
            self._earlier = self._above
            if not self.cells and self._above.is_plainly_header:
                self.doubt = f"has no row under its header {line.strip()[:80]!r}"

    def _allows(self, line: str, numbers: list[float]) -> bool:
        """Whether a line of numbers that is no row may be taken by position."""
        self.others = {}
        is_other_table, self._is_after_numbers = self._note_others(line), True
        table, shown = self._table, line.strip()[:80]
        is_separated_alike = bool(table.names) and next(splits(line))[0] == table.separator
        if self.is_after_row and is_separated_alike:
            self.doubt = f"has the line {shown!r}, which does not fit its header {table.line!r}"
        elif self._is_complete():
            may_be_result = (is_separated_alike or self._is_history) and not is_other_table
            if may_be_result and len(numbers) == len(self._wanted.names):
                self._doubt_unless_known(shown, dict(zip(self._wanted.names, map(str, numbers), strict=True)))
        elif self._above and self._above.forbids_positions:
            self.doubt = f"has the numbers {shown!r}, which do not fit the names in {self._above.line.strip()[:80]!r}"
        elif self._above or not table.names:
            self.cells, self.doubt = {}, ""
            return True
        return False

    def _is_complete(self) -> bool:
        return bool(self.cells) and self._wanted.among(list(self.cells)) == set(self._wanted.names)

    def _begins(self, line: str) -> bool:
        for heading in dict.fromkeys(filter(None, (self._above, self._earlier))):
            is_near = heading is self._above and not self._is_after_numbers
            for own, names in heading.readings if is_near else heading.sure_readings:
                numeric = {column for column, name in enumerate(names) if self._wanted.of(name)}
                may_be_words = own == BLANKS and len(numeric) == 1 < len(names)
                if may_be_words and self.decides:
                    continue
                is_strict = may_be_words or not is_near
                if is_strict and own == BLANKS:  # or "step 3" would fit "writing mass"
                    numeric = set(range(len(names)))
                for separator, cells in splits(line):
                    table = _Table(heading.line.strip()[:80], names, separator, numeric)
                    if (own == separator or not is_strict) and (row := _row(table, line, cells)):
                        self._keep(*row)
                        return True
        return False

    def _goes_on(self, line: str) -> bool:
        table = self._table
        if not table.names or not (row := _row(table, line, dict(splits(line)).get(table.separator, []))):
            return False
        if self.is_after_row and not self.doubt:
            self._keep(*row)
        elif table.separator != BLANKS and self._above and self._above.other_names(table.separator, True)[1:]:
            self._table = _NO_TABLE
            return False
        else:
            self._doubt_unless_known(line.strip()[:80], dict(zip(table.names, row[1], strict=True)))
        return True

    def _keep(self, table: _Table, cells: list[str]) -> None:
        self._is_history = table.names is self._table.names
        if not self._is_history:
            named = self._wanted.among(table.names)
            self.cells = {name: cell for name, cell in self.cells.items() if not named & {*self._wanted.of(name)}}
        self.cells |= {name: cell for name, cell in zip(table.names, cells, strict=True) if name}
        twice = [name for name in table.names if self._wanted.of(name) and table.names.count(name) > 1]
        self._table, self.doubt = table, f"has two columns named {twice[0]!r}" if twice else ""
        may_be_words = table.separator == BLANKS and len(self._wanted.names) == 1 < len(table.names)
        self.decides = self._is_complete() and not may_be_words

    def _doubt_unless_known(self, line: str, cells: dict[str, str]) -> None:
        """Numbers after other text may be a later row or a log's, which matters unless they repeat the last row."""

        def values(cells: dict[str, str]) -> dict[str, float | str]:
            wanted = ((name, cell) for header, cell in cells.items() for name in self._wanted.of(header))
            return {name: as_float(cell) if NUMBER.fullmatch(cell) else cell for name, cell in wanted}

        if not values(cells).items() <= values(self.cells).items():
            self.doubt = (
                f"has the line {line!r} apart from the table under {self._table.line!r}, so it may or may not be the "
                "result; print the header directly above the result"
            )

    def _note_others(self, line: str) -> bool:
        """Whether it is a row under a header without wanted names."""
        if (above := self._above) is None or not (above.is_delimited or self._is_csv) or "=" in above.line:
            return False
        for separator, cells in splits(line):
            are_numbers = [bool(NUMBER.fullmatch(cell)) for cell in cells]
            if len(cells) == 1 and self._is_csv:
                separator = ","
            elif separator == BLANKS or len(cells) == 1:
                continue
            if any(are_numbers) and len(names := above.other_names(separator, all(are_numbers))) == len(cells):
                pairs = {name: cell for name, cell in zip(names, cells, strict=True) if name}
                self.others, self._is_after_numbers = {} if self._is_after_numbers else pairs, True
                return True
        return False

    def _is_units(self, line: str) -> bool:
        if (above := self._above) is None or self._is_after_numbers or not (above.is_delimited or above.readings):
            return False
        separator, cells = next(splits(line))
        if not all(map(_UNIT.fullmatch, cells)) or (separator == BLANKS and not above.readings):
            return False
        named = self._wanted.among(cells)  # names may be as short as units
        return not named or (named != set(self._wanted.names) and above.is_plainly_header)


def _row(table: _Table, line: str, cells: list[str]) -> tuple[_Table, list[str]] | None:
    """The line's cells, and the table with what they show of it, unless the line is a log's."""
    names = table.names
    width = max(column for column, name in enumerate(names) if name) + 1
    if len(cells) > width and width - 1 not in table.numeric and not LIKE_NUMBERS.fullmatch(cells[width - 1]):
        cells = [*cells[: width - 1], " ".join(cells[width - 1 :]).strip()]  # such as `not converged`
    if len(cells) < width or any(cells[width:]) or not any(cells):
        return None
    if table.separator == BLANKS and _NAMED.search(line):
        return None
    cells = (cells + [""] * len(names))[: len(names)]
    fits = [not cells[i] or LIKE_NUMBERS.fullmatch(cells[i]) or is_missing(cells[i]) for i in sorted(table.numeric)]
    if not (all(fits) if table.separator == BLANKS else any(fits) and (fits[0] or 0 not in table.numeric)):
        return None
    return table._replace(numeric=table.numeric | {i for i, cell in enumerate(cells) if NUMBER.fullmatch(cell)}), cells
