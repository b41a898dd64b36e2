"""The cells of a printed line, and whether the line may be a header."""

import csv
import re
from collections.abc import Iterator, Sequence
from functools import cached_property, lru_cache
from unicodedata import normalize

from jaxmoo.host.command.numbers import NUMBER
from jaxmoo.io.sheets.headers import Expected

BLANKS = " "  # as a separator: any white space
DELIMITERS = "\t;|,"
_BRACKETED = re.compile(r"[\[(]([^][()]*)[])]|\|(.*)\|")
_TOKEN = re.compile(r"\"[^\"]*\"|(?:[^\s(\[]|\([^()]*\)|\[[^][]*\])+(?:\s*(?:\([^()]*\)|\[[^][]*\]))*|\S+")
_WORD = re.compile(r"[^\s,;|:=(){}\[\]\"']+(?:\[[\d, ]+\])?")
_LONE_NUMBER = re.compile(r"(?<![^\s,;|])[-+]?\d[\d.]*(?![^\s,;|])(?![^(\[]*[)\]])")  # not in a unit
_PROSE = re.compile(r"\w\s+\w")
_LONGEST_WORD = 200


class Wanted:
    """The names of the problem's columns, in their order."""

    def __init__(self, names: Sequence[str]) -> None:
        self.names = list(names)
        self.match = lru_cache(4096)(Expected(names).match)
        self._letters = [_letters(name) for name in names]
        self._has_numbers = any(map(str.isdigit, "".join(names)))
        self._most_words = max((len(re.split(r"[\s_-]+", name)) for name in names), default=1)

    def of(self, cell: str) -> list[str]:
        return self.match(cell)[1] if len(cell) < _LONGEST_WORD or cell in self.names else []

    def among(self, cells: Sequence[str]) -> set[str]:
        return {name for cell in cells for name in self.of(cell)}

    def may_be_all_names(self, line: str) -> bool:
        """False for most of a log's lines, which have an `=` or a number of their own."""
        return bool(self.names) and "=" not in line and (self._has_numbers or not _LONE_NUMBER.search(line))

    def may_be_in(self, line: str) -> bool:
        """A quick test, which spares most of a long log the matching."""
        return bool(self.names) and any(map(_letters(line).__contains__, self._letters))

    def joined(self, words: list[str]) -> list[str]:
        """With the words of a name such as `max stress` as one."""
        cells, start = [], 0
        while start < len(words):
            sizes = range(min(self._most_words, len(words) - start), 1, -1)
            size = next((size for size in sizes if self.of(" ".join(words[start : start + size]))), 1)
            cells.append(" ".join(words[start : start + size]))
            start += size
        return cells


def _letters(text: str) -> str:
    return re.sub(r"[\W_]+", "", normalize("NFKC", text).casefold())


def splits(line: str) -> Iterator[tuple[str, list[str]]]:
    """Each separator that the line may have, and its cells then."""
    if inner := _BRACKETED.fullmatch(line.strip()):
        line = inner[1] or inner[2] or ""
    for delimiter in filter(line.__contains__, DELIMITERS):
        try:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            continue
        yield delimiter, [cell.strip() for cell in cells]
    yield BLANKS, line.split()


class Heading:
    """A line of text. Only the rows under it show whether it is a header, and where its cells end."""

    def __init__(self, line: str, wanted: Wanted, is_first: bool) -> None:
        self.line, self._wanted, self._is_first = line, wanted, is_first
        self.is_delimited = any(map(line.__contains__, DELIMITERS))

    @cached_property
    def readings(self) -> list[tuple[str, list[str]]]:
        """Those separators and cells that have wanted names. The ones with most come first."""
        text = self.line.lstrip(" #%!").rstrip(" :")
        if not self._wanted.may_be_all_names(text.rpartition(":")[2]) or not self._wanted.may_be_in(text):
            return []
        found = []
        for part in dict.fromkeys((self.line, text, text.rpartition(":")[2])):
            found += [(mark, [cell.strip("'") for cell in cells]) for mark, cells in splits(part) if mark != BLANKS]
            found.append((BLANKS, self._wanted.joined([word.strip("\"'") for word in _TOKEN.findall(part)])))
            found.append((BLANKS, re.split(r"\s{2,}", part.strip())))
        fit = [each for each in found if self._wanted.among(each[1]) and _are_names(each[1])]
        return sorted(fit, key=lambda each: -len(self._wanted.among(each[1])))

    @cached_property
    def sure_readings(self) -> list[tuple[str, list[str]]]:
        """Those that hold even for a row that comes after other text."""
        return [(mark, cells) for mark, cells in self.readings if mark != BLANKS or self._has_all(cells, 2)]

    @property
    def is_plainly_header(self) -> bool:
        """It has every wanted name, and no words that could make it a sentence."""
        count = len(self._wanted.names)
        return any(
            self._has_all(cells) and (mark != BLANKS or len(cells) == count) for mark, cells in self.sure_readings
        )

    def _has_all(self, cells: list[str], least: int = 1) -> bool:
        return len(cells) >= least and self._wanted.among(cells) == set(self._wanted.names)

    def other_names(self, delimiter: str, row_is_numbers: bool) -> list[str]:
        """Its cells, if they may be names although none is wanted."""
        cells = dict(splits(self.line)).get(delimiter, [self.line.strip()] if self._is_first else [])
        is_prose = f"{delimiter} " in self.line and (not row_is_numbers or any(map(_PROSE.search, cells)))
        return cells if _are_names(cells) and (self._is_first or not is_prose) else []

    @cached_property
    def forbids_positions(self) -> bool:
        """Whether it names a column where that could not be if the numbers came in the problem's order."""
        names = self._wanted.names
        if not self._wanted.may_be_in(self.line):
            return False
        for separator, cells in self.readings:
            if separator != BLANKS and len(cells) > 1:
                return [self._wanted.of(cell) for cell in cells if cell] != [[name] for name in names]
        words = self._wanted.joined(_WORD.findall(self.line))
        # Such as max_sag or sag/mm, which may or may not be the sag.
        parts = ([name for part in re.split(r"[\W_]+", word) for name in self._wanted.of(part)] for word in words)
        if len(words) == len(names) and any(own and name not in own for name, own in zip(names, parts, strict=True)):
            return not any(map(NUMBER.fullmatch, words))
        places = [(at, names.index(name)) for at, word in enumerate(words) for name in self._wanted.of(word)[:1]]
        order = list(dict.fromkeys(column for _, column in places))
        has_room = all(column <= at <= len(words) - len(names) + column for at, column in places)
        return not any(map(NUMBER.fullmatch, words)) and (order != sorted(order) or not has_room)


def _are_names(cells: list[str]) -> bool:
    return not any(NUMBER.fullmatch(cell) or "=" in cell or ":" in cell for cell in cells)
