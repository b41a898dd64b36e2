"""Excel's workbooks: which worksheet holds the table, and its cells."""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from itertools import chain, islice
from typing import TYPE_CHECKING, cast

from jaxmoo.io.sheets.grid import Cell, CellGrid, Formula, filled
from jaxmoo.io.sheets.headers import SEARCHED, Expected, glimpse, listed

if TYPE_CHECKING:
    from openpyxl import Workbook
    from openpyxl.worksheet._read_only import ReadOnlyWorksheet

_ZIP, _OLE = b"PK\3\4", b"\xd0\xcf\x11\xe0"
_RESAVE = "save it as .xlsx or CSV"
_UNCALCULATED = re.compile(rb"""calcPr\b[^>]*\b(fullCalcOnLoad=["'](1|true)|calcOnSave=["'](0|false))""")


def is_workbook(data: bytes) -> bool:
    return data.startswith((_ZIP, _OLE))


def read_workbook(data: bytes, expected: Expected, source: str) -> CellGrid:
    _check_kind(data, source)
    with _opened(data, source, results=True) as book:
        heads = {page.title: [row for row, _ in islice(_rows(book, page.title), SEARCHED)] for page in book.worksheets}
        shown = {page.title: page.sheet_state == "visible" for page in book.worksheets}
        headers = {title: expected.header(head) for title, head in heads.items()}
        scores = {
            title: (count, any(map(filled, heads[title][header + 1 :])), shown[title])
            for title, (count, header) in headers.items()
            if count
        }
        best = [title for title, score in scores.items() if score == max(scores.values())]
        read = list(_rows(book, best[0])) if len(best) == 1 else []
        is_doubtful = _asks_for_calculation(data)
    if not best:
        raise expected.missed(source, "; ".join(f"sheet {title!r} {glimpse(head)}" for title, head in heads.items()))
    if len(best) > 1:
        raise ValueError(
            f"{source}: the sheets {listed(best)} fit equally well; hide or delete all but one, "
            "or pass pandas.read_excel(path, sheet_name=...)"
        )
    title = best[0]
    rows = [row for row, _ in read]
    if any(unknown or (is_doubtful and any(map(_is_zero, row))) for row, unknown in read):
        with _opened(data, source, results=False) as book:  # openpyxl gives either the formulas or their results
            formulas = [(i, j, text) for i, j, text in _formulas(book, title) if i < len(rows) and j < len(rows[i])]
        # XlsxWriter saves 0 for a result that it was not given. Any other result shows that a column has real ones.
        calculated = {column for row, column, _ in formulas if rows[row][column]}
        for row, column, formula in formulas:
            if column in read[row][1] or (is_doubtful and column not in calculated and _is_zero(rows[row][column])):
                rows[row][column] = formula
    source += f", sheet {title!r}" if len(heads) > 1 else ""
    return CellGrid(source, rows, range(1, len(rows) + 1), headers[title][1])


def _check_kind(data: bytes, source: str) -> None:
    if data.startswith(_OLE):
        raise ValueError(f"{source} is an old .xls workbook, or has a password; {_RESAVE}, without a password")
    try:
        members = zipfile.ZipFile(io.BytesIO(data)).namelist()
    except (zipfile.BadZipFile, NotImplementedError):
        raise ValueError(f"{source} is a damaged or cut-off workbook; save or copy it again") from None
    if "content.xml" in members:
        raise ValueError(f"{source} is an OpenDocument file (.ods); {_RESAVE}")
    if "xl/workbook.bin" in members:
        raise ValueError(f"{source} is a binary workbook (.xlsb); {_RESAVE}")
    if not any(member.startswith("xl/") for member in members):
        raise ValueError(f"{source} is a zip archive, but no Excel workbook; give an .xlsx or CSV file")


def _asks_for_calculation(data: bytes) -> bool:
    """Whether its writer says that the saved results may not be the formulas'. openpyxl says so of every workbook."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        parts = (name for name in archive.namelist() if re.fullmatch(r"xl/workbook\d*\.xml", name))
        return any(_UNCALCULATED.search(archive.read(name)) for name in parts)


@contextmanager
def _opened(data: bytes, source: str, results: bool) -> Iterator["Workbook"]:
    import openpyxl

    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions, which hold no values
            with closing(openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=results)) as book:
                yield book
    except Exception as error:  # openpyxl passes on whatever its parsers raise
        raise ValueError(f"{source} cannot be read as a workbook ({error!r}); {_RESAVE} again") from error


def _page(book: "Workbook", title: str) -> "ReadOnlyWorksheet":
    page = cast("ReadOnlyWorksheet", book[title])
    page.reset_dimensions()  # some programs declare a smaller sheet than they write
    return page


def _formulas(book: "Workbook", title: str) -> Iterator[tuple[int, int, Formula]]:
    """The row and the column of each cell that a formula fills. An array formula is saved in its first cell only."""
    from openpyxl.cell.read_only import ReadOnlyCell
    from openpyxl.utils import coordinate_to_tuple, rows_from_range

    for cell in chain.from_iterable(_page(book, title).iter_rows()):
        if isinstance(cell, ReadOnlyCell) and cell.data_type == "f":
            for place in chain.from_iterable(rows_from_range(getattr(cell.value, "ref", cell.coordinate))):
                row, column = coordinate_to_tuple(place)
                yield row - 1, column - 1, Formula(_cell(cell.value))


def _is_zero(cell: Cell) -> bool:
    return cell == 0 and cell is not False


def _rows(book: "Workbook", title: str) -> Iterator[tuple[list[Cell], list[int]]]:
    """Each row, and those of its columns that may hold a formula without a result."""
    from openpyxl.cell.read_only import EMPTY_CELL

    for row in _page(book, title).iter_rows():
        # A formula whose result is empty text has the type "str".
        unknown = [i for i, c in enumerate(row) if c.value is None and c is not EMPTY_CELL and c.data_type != "str"]
        yield [_cell(each.value) for each in row], unknown


def _cell(value: object) -> Cell:
    if isinstance(value, str | int | float):
        return value
    if isinstance(value, datetime.datetime):
        return str(value).removesuffix(" 00:00:00")
    return "" if value is None else str(getattr(value, "text", value))  # an array formula has a text
