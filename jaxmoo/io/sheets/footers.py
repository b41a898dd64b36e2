"""Telling data from the notes and statistics that people put under it."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import TypeAlias

import numpy as np

from jaxmoo.io.sheets.grid import CellGrid, Formula, Row, filled, text_of
from jaxmoo.io.sheets.numerals import canonical, is_missing, is_number

_LABEL = re.compile(
    r"(?:(?P<total>(?:grand |sub-? ?)?total[es]?|totaux|gesamt(?:summe|ergebnis)?|(?:zwischen)?summe|合計|合计|итого)"
    r"|sum|Σ|mean|average|avg|median|min(?:imum)?|max(?:imum)?|std?\.? ?dev|std|sd|standard deviation|variance|count"
    r"|mittel(?:wert)?|durchschnitt|anzahl|somme|moyenne|suma|promedio|平均)\.?(?: ?:|(?P<more>:? .+))?",
    re.IGNORECASE,
)
Statistic: TypeAlias = Callable[..., float | np.floating]
_STATISTICS: list[Statistic] = [np.sum, np.mean, np.median, np.min, np.max, np.std, partial(np.std, ddof=1), len]


def without_footer(grid: CellGrid, body: list[int], wanted: set[int], numeric: set[int]) -> list[int]:
    """The rows of `body` that are data. What might be either data or a footer is an error."""
    end = len(body)
    while end and (_label(grid, body[end - 1]) or _is_note(grid, body[end - 1], wanted, numeric)):
        end -= 1
    data = body[:end]
    for index in data:
        _check_inner(grid, index, wanted, numeric)
    for index in body[end:]:
        if label := _label(grid, index):
            if not _is_summary(grid, index, label, data, wanted):
                data.append(index)
        else:
            _check_note(grid, index, wanted - numeric)
    if len(data) > 3:
        _check_unlabelled(grid, data[-1], data[:-1])
    return data


def _doubt(grid: CellGrid, index: int, sign: str) -> ValueError:
    return ValueError(
        f"{grid.place(index)} looks like a note or a summary of other rows, since it {sign}. "
        "Delete it or, if it is data, complete it or move it up among the others"
    )


def _at(row: Row, column: int) -> str:
    return text_of(row[column]) if column < len(row) else ""


def _apart(grid: CellGrid, index: int) -> bool:
    return not filled(grid.rows[index - 1])


def _stands_out(grid: CellGrid, index: int, above: Sequence[int]) -> bool:
    """Whether the row is set apart from the rows above it, or lacks a cell that they have."""
    usual = set.intersection(*(set(filled(grid.rows[each])) for each in above[-20:]))
    return _apart(grid, index) or not usual <= set(filled(grid.rows[index]))


def _label(grid: CellGrid, index: int) -> tuple[int, re.Match[str]] | None:
    texts = ((column, text) for column, text in filled(grid.rows[index]).items() if not _is_option(grid, index, text))
    return next(((column, word) for column, text in texts if (word := _LABEL.fullmatch(text))), None)


def _is_option(grid: CellGrid, index: int, text: str) -> bool:
    return text.lower() in grid.options and not _apart(grid, index)


def _is_note(grid: CellGrid, index: int, wanted: set[int], numeric: set[int]) -> bool:
    cells = filled(grid.rows[index])
    (column, first), *others = cells.items()
    if not grid.saved or is_number(first) or is_missing(first) or wanted == {column} - numeric:
        return False
    if isinstance(grid.rows[index][column], Formula):
        return False
    if not others:  # "12 kg" is a faulty number, and alone in its table so is any text
        return column not in numeric or (not first[0].isdigit() and (len(wanted) > 1 or _apart(grid, index)))
    if len(others) == 1 and first.endswith(":"):
        return True
    worded = not any(text[0].isdigit() or is_number(text) or is_missing(text) for text in cells.values())
    return worded and bool(wanted & numeric) and not wanted <= set(cells) and (column in numeric or " " in first)


def _check_note(grid: CellGrid, index: int, categories: set[int]) -> None:
    column, text = next(iter(filled(grid.rows[index]).items()))
    if column in categories and not (_apart(grid, index) or ":" in text or len(text.split()) > 2):
        raise _doubt(grid, index, f"has {text!r} and no numbers")


def _check_inner(grid: CellGrid, index: int, wanted: set[int], numeric: set[int]) -> None:
    """A subtotal, or a summary that more rows follow."""
    column, first = next((i, text) for i, cell in enumerate(grid.rows[index]) if (text := text_of(cell)))
    if (word := _LABEL.fullmatch(first)) and not word["more"] and not _is_option(grid, index, first):
        stray = column in numeric or not _at(grid.rows[grid.header], column)
        if (stray and column not in wanted) or (word["total"] and first != "total"):
            raise ValueError(f"{grid.place(index)}: {first!r} marks a summary among the data; delete or rename the row")


def _is_summary(
    grid: CellGrid, index: int, label: tuple[int, re.Match[str]], above: list[int], wanted: set[int]
) -> bool:
    """Such a word may also be data, as "max" is a kind of pooling and Max a colleague."""
    column, word = label
    if not above:
        return False
    if any(_LABEL.fullmatch(text) for text in {_at(grid.rows[each], column) for each in above}):
        return bool(word["total"]) and not word["more"] and word[0] != "total"
    first = column == min(filled(grid.rows[index]))
    choice = column in wanted and word[0].islower()
    if first and word["total"] and not word["more"] and not choice:
        return True
    if _summarises(grid, index, above, _STATISTICS, tolerance=0.01):
        if (choice and not is_number(_at(grid.rows[above[0]], column))) or not (first or word["total"]):
            raise _doubt(grid, index, f"has {word[0]!r}, and numbers to match")
        return True
    if first and not choice and (_stands_out(grid, index, above) or not word["more"]):
        raise _doubt(grid, index, f"has {word[0]!r}")
    return False


def _check_unlabelled(grid: CellGrid, index: int, above: list[int]) -> None:
    """Only a row that stands out is a suspect, since a centre point is a mean and (1, 1) is the sum of the axes."""
    odd = _stands_out(grid, index, above)
    numbers = [number for text in filled(grid.rows[index]).values() if (number := _rough(text))]
    if odd or (len(numbers) > 1 and any(number % 1 or number > 10 for number in numbers)):
        for name, statistic in (("sums", np.sum), ("means", np.mean))[: 1 + odd]:
            if numbers and _summarises(grid, index, above, [statistic], tolerance=1e-6):
                raise _doubt(grid, index, f"holds their {name}")


def _rough(text: str) -> float | None:
    number = canonical(text, ".") or canonical(text, ",")
    return float(number) if number else None


def _readings(texts: Sequence[str], mark: str) -> np.ndarray:
    with suppress(ValueError):
        if ("," if mark == "." else ".") not in "".join(texts):
            return np.array([float(text.replace(",", ".")) for text in texts if text])
    return np.array([float(number) for text in texts if (number := canonical(text, mark))])


def _summarises(
    grid: CellGrid, index: int, above: list[int], statistics: Sequence[Statistic], tolerance: float
) -> bool:
    """Whether one statistic of the rows above gives every number in this one, with either decimal mark."""
    numbers = {column: text for column, text in filled(grid.rows[index]).items() if is_number(text)}
    fitting = [(mark, statistic) for mark in ".," for statistic in statistics] if numbers else []
    for column, text in numbers.items():
        texts = [_at(grid.rows[each], column) for each in above]
        marks = {mark for mark, _ in fitting}
        read = {mark: (float(own), _readings(texts, mark)) for mark in marks if (own := canonical(text, mark))}
        with np.errstate(all="ignore"):
            fitting = [
                (mark, statistic)
                for mark, statistic in fitting
                if mark in read and len(read[mark][1]) > 1
                if np.isclose(read[mark][0], statistic(read[mark][1]), rtol=tolerance, atol=0)
            ]
        if not fitting:
            break
    return bool(fitting)
