"""Which rows and columns of a grid are the table."""

import re
from collections.abc import Sequence
from itertools import pairwise, zip_longest

from jaxmoo.io.sheets.footers import without_footer
from jaxmoo.io.sheets.grid import Cell, CellGrid, Formula, Row, filled, text_of
from jaxmoo.io.sheets.headers import Expected, cleaned
from jaxmoo.io.sheets.numerals import TRUTHS, is_missing, is_number

_SAMPLE = 50  # rows that show what a column holds
_NAMELESS = re.compile(r"(Unnamed: \d+)?")
_BRACKETED = re.compile(r"\[.*\]|\(.*\)")
_UNIT = re.compile(r"[^\W\d]{1,3}\d?|(1/)?[^\d]*[/°%^·*²³$€£¥].*|1/.+|\w*(meter|metre|gram|second|hour|unit)s?|count")


def table_of(grid: CellGrid, expected: Expected) -> tuple[list[str], list[Sequence[Cell]], list[int]]:
    """The headers, the cells under each, and the rows of the grid that they come from."""
    if grid.exact:
        return list(map(str, grid.rows[0])), list(grid.rows[1:]), list(range(len(grid.labels)))
    _check_above(grid, expected)
    names = _names(grid, expected)
    wanted = {column for column, name in enumerate(names) if name and expected.match(name)[1]}
    body = _body(grid, names, expected)
    numeric = _numeric([grid.rows[index] for index in body[:_SAMPLE]])
    body = [index for index in body if not _is_comment(grid, grid.rows[index], numeric)]
    if body and _is_units(grid.rows[body[0]], wanted, below := _numeric([grid.rows[i] for i in body[1:_SAMPLE]])):
        body, numeric = body[1:], below
    if grid.delimiter and body:
        _check_end(grid, body)
    body = without_footer(grid, body, wanted, numeric)
    if grid.delimiter:
        _check_widths(grid, body, names, wanted | numeric)
    cells = list(zip_longest(*(grid.rows[index] for index in body), fillvalue=""))
    headers: list[str] = []
    columns: list[Sequence[Cell]] = []
    for column in range(max(len(names), len(cells))):
        name = names[column] if column < len(names) else ""
        values = cells[column] if column < len(cells) else ("",) * len(body)
        # A nameless first column is a DataFrame's index: dropped if it only counts, or if `place` shows it.
        index = not name and not headers and (not grid.saved or all(text_of(each).isdigit() for each in values))
        if name or (not index and any(map(text_of, values))):
            headers.append(name or f"column {column + 1}")
            columns.append(values)
    return headers, columns, body


def _names(grid: CellGrid, expected: Expected) -> list[str]:
    names = ["" if _NAMELESS.fullmatch(name) else name for name in map(cleaned, grid.rows[grid.header])]
    if names[0].startswith("#") and not expected.among(names[:1]) and expected.among([bare := names[0].lstrip("# ")]):
        names[0] = bare
    # A header that is merged over two rows has its text in the upper one.
    for column, text in filled(grid.rows[grid.header - 1] if grid.header else ()).items():
        if not any(names[column : column + 1]) and expected.among([text]) - expected.among(names):
            names += [""] * (column + 1 - len(names))
            names[column] = cleaned(text)
    return names


def _second_table(grid: CellGrid, index: int) -> ValueError:
    return ValueError(
        f"{grid.place(index)} is a header that differs from the one in row {grid.labels[grid.header]}; "
        "keep one table, or give both the same columns"
    )


def _check_above(grid: CellGrid, expected: Expected) -> None:
    """Data under an earlier header must not pass for a title."""
    for index in range(grid.header - 1):
        under = filled(grid.rows[index + 1])
        named = [column for column, cell in enumerate(grid.rows[index]) if expected.among([cell])]
        if len(named) > 1 and any(is_number(under.get(column, "")) for column in named):
            raise _second_table(grid, index)


def _body(grid: CellGrid, names: list[str], expected: Expected) -> list[int]:
    """The rows under the header, except empty ones and the header's repeats."""
    header = filled(grid.rows[grid.header])
    words, start = set(header.values()), next(column for column, name in enumerate(names) if name)
    end = max(column for column, name in enumerate(names) if name) + 1
    body = []
    for index in range(grid.header + 1, len(grid.rows)):
        row = grid.rows[index]
        # A remark beside the table makes no row, but in a text file it may be a shifted cell.
        first = next(filter(None, map(text_of, row[start : None if grid.delimiter else end])), "")
        if first in words:
            if (cells := filled(row)) == header:
                continue
            if grid.saved and len(expected.among(row)) > 1 and not any(map(is_number, cells.values())):
                raise _second_table(grid, index)
        if first:
            body.append(index)
    return body


def _numeric(rows: Sequence[Row]) -> set[int]:
    """The columns that hold mostly numbers."""
    votes: dict[int, list[bool]] = {}
    for row in rows:
        for column, text in filled(row).items():
            if not is_missing(text):
                votes.setdefault(column, []).append(is_number(text) or isinstance(row[column], Formula))
    return {column for column, each in votes.items() if 2 * sum(each) >= len(each)}


def _is_comment(grid: CellGrid, row: Row, numeric: set[int]) -> bool:
    """Unlike #N/A, or the run #12 or the colour #ff0000 in a full row."""
    if not (grid.saved and isinstance(first := row[0], str) and first.startswith("#")) or is_missing(first.strip()):
        return False
    if first[1:2] in " #":
        return 0 in numeric or not numeric & {column for column, text in filled(row).items() if is_number(text)}
    return len(row) == 1 < len(grid.rows[grid.header])


def _is_units(row: Row, wanted: set[int], numeric: set[int]) -> bool:
    if len(texts := filled(row).values()) > 1 and not "".join(texts).strip("-–—:"):  # no units, or a rule
        return True
    cells = {
        column: text
        for column, text in filled(row).items()
        if not is_missing(text) and (column in wanted or column in numeric)
    }
    if cells and all(_BRACKETED.fullmatch(text) and not is_number(text[1:-1]) for text in cells.values()):
        return not numeric or bool(numeric & set(cells))
    units = [text for column, text in cells.items() if column in numeric and text != "1"]
    if any((text[0].isdigit() and text[:2] != "1/") or is_number(text) or text.lower() in TRUTHS for text in units):
        return False
    known = sum(bool(_BRACKETED.fullmatch(text) or _UNIT.fullmatch(text)) for text in units if text[0] != "=")
    # A value in another column, or a 1 beside a single word, makes it a design with a choice such as "off".
    others = [text for column, text in cells.items() if column not in numeric or text == "1"]
    others = [text for text in others if not _BRACKETED.fullmatch(text) and not re.match("(?i)unit|text|name", text)]
    return known > len(others) and 2 * known >= len(units)


def _check_end(grid: CellGrid, body: list[int]) -> None:
    last = body[-1]
    usual = min(len(grid.rows[index]) for index in body[-_SAMPLE:-1] or [grid.header])
    if not grid.ended and last == len(grid.rows) - 1 and len(grid.rows[last]) < usual and filled(grid.rows[last - 1]):
        raise ValueError(
            f"{grid.place(last)} seems cut off: the file ends after {len(grid.rows[last])} of its {usual} cells. "
            "Complete or delete the row"
        )


def _check_widths(grid: CellGrid, body: list[int], names: list[str], needed: set[int]) -> None:
    """A row of another length than the header may have its cells in the wrong columns."""
    width, least = len(names), max(column for column in needed if column < len(names) and names[column]) + 1
    even = len({len(grid.rows[index]) for index in body}) == 1
    for index in body:
        row = grid.rows[index]
        if len(row) < least:
            fix = f"it may be cut off. Complete it, with a {grid.delimiter!r} for each empty cell, or delete it"
        elif len(row) > width and (filled(row[width:]) or (not even and _may_be_split(row, grid.delimiter))):
            fix = f"put quotes around any cell that holds a {grid.delimiter!r}, or give each column a header"
            fix = f"write decimal points instead of decimal commas, {fix}" if grid.delimiter == "," else fix
        else:
            continue
        shown = grid.delimiter.join(map(str, row))[:80]
        raise ValueError(f"{grid.place(index)} has {len(row)} cells, but the header has {width}, in {shown!r}; {fix}")


def _may_be_split(row: Row, delimiter: str) -> bool:
    """Whether a decimal comma may have pushed an empty last cell out of the row."""
    return delimiter == "," and any(text_of(a).lstrip("+-").isdigit() and str(b).isdigit() for a, b in pairwise(row))
