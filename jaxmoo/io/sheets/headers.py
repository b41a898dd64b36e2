"""Matching headers to the names that a caller expects, and finding the row that holds them."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from itertools import islice
from typing import TypeVar

from jaxmoo.io.sheets.grid import Cell, Row, filled, text_of
from jaxmoo.io.sheets.numerals import is_number

T = TypeVar("T")
SEARCHED = 1000  # rows in which a header is looked for
_BEYOND = 100  # rows after a header in which a better one is looked for
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\xad"))
_JOINT = re.compile(r"(?<=[^\s_-])[\s_\-\u2010-\u2013]+(?=[^\s_-])")
# Whole numbers in brackets name an element of an array.
_UNIT = re.compile(r"(?<=\S)\s*(?![(\[][\d\s,]*[)\]]$)(\((?:[^()]|\([^()]*\))*\)|\[[^\[\]]*\])$")
_PREFIX = re.compile(r"^(params_|values_|user_attrs_|extra\.)")  # Optuna's, and ours for a name that was taken


def cleaned(header: Cell) -> str:
    return re.sub(r"\s*[\r\n]\s*", " ", text_of(header).translate(_INVISIBLE)).strip()


def _spellings(name: str) -> list[str]:
    """From the strictest to the loosest."""
    normal = unicodedata.normalize("NFKC", name).strip()
    folded = normal.casefold()
    return [name, normal, _JOINT.sub(" ", normal), folded, _JOINT.sub(" ", folded), _JOINT.sub("", folded)]


class Expected:
    """The names that a caller hopes for."""

    def __init__(self, names: Iterable[str]) -> None:
        self.names = list(dict.fromkeys(names))
        self._known: dict[tuple[int, str], list[str]] = {}
        for name in self.names:
            for spelling in enumerate(_spellings(name)):
                self._known.setdefault(spelling, []).append(name)

    def match(self, header: str) -> tuple[int, list[str]]:
        """How loosely a header matches at best, from 0 for exactly, and the names that it matches so."""
        if (0, header) in self._known:
            return 0, self._known[0, header]
        bare = _PREFIX.sub("", header)
        forms = dict.fromkeys([header, _UNIT.sub("", header), bare, _UNIT.sub("", bare)])
        spellings = (spelling for form in forms for spelling in enumerate(_spellings(form)))
        return next(((rank, self._known[each]) for rank, each in enumerate(spellings) if each in self._known), (0, []))

    def among(self, row: Row) -> set[str]:
        return {name for cell in row if (header := cleaned(cell)) for name in self.match(header)[1]}

    def header(self, rows: Iterable[Row]) -> tuple[int, int]:
        """How many of the names the likeliest header has, and which row it is."""
        best, found = (0, False, 0), 0
        for index, row in enumerate(islice(rows, SEARCHED)):
            if best[0] and index > found + _BEYOND:
                break
            if count := len(self.among(row)):
                # A title or a line of settings may have a name too, but is narrower or has a number.
                texts = filled(row).values()
                if (score := (count, not any(map(is_number, texts)), len(texts))) > best:
                    best, found = score, index
        return best[0], found

    def missed(self, source: str, seen: str) -> ValueError:
        return ValueError(
            f"{source} has none of the columns {listed(self.names)}: {seen}. Give each column a header with its name"
        )


def respelt(rows: Sequence[dict[str, T] | None], names: Sequence[str]) -> list[dict[str, T] | None]:
    """With each key that loosely matches one of `names` spelt as that is."""
    expected, keys = Expected(names), {key for row in rows if row for key in row}
    renamed = {key: found[0] for key in keys.difference(names) if len(found := expected.match(key)[1]) == 1}
    if not renamed:
        return list(rows)
    return [
        row and {key if renamed.get(key) in row else renamed.get(key, key): row[key] for key in row} for row in rows
    ]


def listed(names: Sequence[str], most: int = 20) -> str:
    shown = ", ".join(repr(name if len(name) <= 80 else name[:77] + "...") for name in names[:most])
    return shown + (f" and {len(names) - most} more" if len(names) > most else "")


def glimpse(rows: Iterable[Row]) -> str:
    """What stands where a header was looked for."""
    texts = [list(filled(row).values()) for row in islice(rows, 30)]
    widest = max(texts, key=lambda row: sum(not any(map(str.isdigit, text[:1])) for text in row), default=[])
    return f"has {listed(widest)}" if widest else "is empty"
