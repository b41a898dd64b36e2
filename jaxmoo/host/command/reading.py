"""Reading what a program wrote, as JSON, named values, tables or bare numbers."""

import json
import math
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import TextIO

from jaxmoo.host.command.headers import Wanted
from jaxmoo.host.command.numbers import LIKE_NUMBERS, NUMBER, VALUE, as_float, as_number, numbers_in
from jaxmoo.host.command.results import MARKS, OutputReader
from jaxmoo.host.command.tables import Tables

_MOST_CHARACTERS = 2**23  # of a JSON text or a line
_MOST_NAMES, _MOST_NUMBERS, _LONGEST_NAMED_LINE = 10_000, 1_000_000, 100_000
_COLOURS = re.compile(r"\x1b\[[\d;]*m")
_JSON_TOKEN = re.compile(rf'"(?:\\.|[^"\\])*+"?|({NUMBER.pattern})', re.I | re.A)
_NAME = re.compile(r"(?:\[[^\]]*\]\s*|[#*>-]+\s*)*+([^\W\d][^\"{}]{0,99})")  # after a log's tags
_VALUE_THEN_NAME = re.compile(r"(.*)[,;]\s*([^\W\d][^,;]*)|((?:[-+.*\d]|nan\b|inf\b)\S*)\s+([^\W\d].*)", re.I)
_NAME_THEN_VALUE = re.compile(r"([^\W\d].{0,99}?)[\s,;|]++((?:[-+.*\d]|nan\b|inf\b).{0,99})", re.I)


def read(path: Path, is_stdout: bool, columns: tuple[str, ...]) -> OutputReader:
    """`columns` are never crowded out by other names. They show which lines are headers, and what a comma means."""
    with open(path, encoding="utf-8-sig", errors="replace") as file:
        whole = file.read(min(path.stat().st_size + 1, _MOST_CHARACTERS))
        if len(whole) < _MOST_CHARACTERS and (results := _from_json(whole.strip())):
            return results
        file.seek(0)
        lines, last = _Lines(Wanted(columns), is_stdout, path.suffix.lower() == ".csv"), ""
        for last in _lines(file):
            lines.note(last)
    return (last.lstrip()[:1] == "{" and _from_json(last.strip())) or lines.results()


class _Lines:
    def __init__(self, wanted: Wanted, is_stdout: bool, is_csv: bool) -> None:
        self._wanted, self._is_stdout, self._tables = wanted, is_stdout, Tables(wanted, is_csv)
        self._plain = OutputReader({}, [], {})  # of `name = value` lines and bare numbers
        self._loose = OutputReader({}, [], {})  # of `name value` and JSON lines since the last bare numbers
        self._named_since_row: set[str] = set()
        self._logged: set[str] = set()

    def note(self, raw: str) -> None:
        if not (line := (raw := _COLOURS.sub("", raw)).strip()):
            return
        numbers = None
        is_list = line[0] + line[-1] in ("[]", "()")
        if LIKE_NUMBERS.fullmatch(text := line[1:-1] if is_list else line):
            numbers = numbers_in(text, comma_separates=is_list or bool(self._wanted.names)) or []
        if len(line) <= _LONGEST_NAMED_LINE and self._tables.takes(raw, numbers):
            if self._tables.is_after_row:
                self._named_since_row.clear()
                self._plain.bare.clear()
        elif numbers is not None:
            self._note_numbers(text, numbers)
        elif len(line) <= _LONGEST_NAMED_LINE:
            self._note_loose(line)
            if "=" in line or ":" in line:
                self._note_names(line)

    def results(self) -> OutputReader:
        """A table wins over `name = value` lines, unless all the wanted names are given again after it."""
        tables, wanted = self._tables, set(self._wanted.names)
        by_lines, by_header = self._plain, _from_cells(tables.cells)
        has_all = bool(wanted) and self._wanted.among([*by_lines.named, *by_lines.unclear]) == wanted
        table_wins = tables.decides and not tables.doubt and self._named_since_row != wanted
        doubt = "" if has_all else tables.doubt
        if table_wins and _differ(self._wanted, self._named_since_row, by_header, by_lines):
            doubt = f"gives {min(self._named_since_row)} again after its table, but not all the results"
        merged = OutputReader({}, by_lines.bare, {}, doubt, frozenset(self._logged))
        ranked = (by_header, by_lines) if table_wins else (by_lines, by_header)
        for source in (*ranked, self._loose, _from_cells(tables.others)):
            known = {*merged.named, *merged.unclear}
            given = self._wanted.among(list(known))
            hidden = known | {name for name in (*source.named, *source.unclear) if given & {*self._wanted.of(name)}}
            merged.named.update({name: value for name, value in source.named.items() if name not in hidden})
            merged.unclear.update({name: text for name, text in source.unclear.items() if name not in hidden})
        return merged

    def _note_numbers(self, line: str, numbers: list[float]) -> None:
        bare, unclear, self._loose = self._plain.bare, self._plain.unclear, OutputReader({}, [], {})
        if self._is_stdout:
            bare.clear()
            unclear.pop("", None)
        if numbers and "" not in unclear and len(bare) + len(numbers) <= _MOST_NUMBERS:
            bare.extend(numbers)
        else:
            bare.clear()
            unclear.setdefault("", line[:80])

    def _note_loose(self, line: str) -> None:
        """A result in these forms shows that the bare numbers before it were a log's."""
        if line[0] == "{":
            found = _from_json(line) if self._wanted.may_be_in(line) else None
            if found and self._wanted.among(list(found.named)):
                self._loose = found
        elif self._wanted.names and (pair := _NAME_THEN_VALUE.fullmatch(line)) and self._wanted.of(pair[1]):
            _put(self._loose, pair[1], pair[2])

    def _note_names(self, line: str) -> None:
        before, *parts = (part.strip() for part in re.split("[=:]", line))
        for i, part in enumerate(parts, 1):
            text, after = part, ""
            if i < len(parts):  # it ends with the next name, or is part of something like a time of day
                pair = _VALUE_THEN_NAME.fullmatch(part)
                text, after = (pair[1] or pair[3] or "", pair[2] or pair[4]) if pair else (f"{part}:...", part)
            if named := _NAME.fullmatch(before):
                if len(self._plain.named) + len(self._plain.unclear) >= _MOST_NAMES:
                    self._forget_oldest()
                _put(self._plain, named[1], text)
                if "=" not in line and named[1].lower() == "error":
                    self._logged.add(named[1])
                if self._tables.cells:
                    self._named_since_row.update(self._wanted.of(named[1]))
            before = after

    def _forget_oldest(self) -> None:
        for names in (self._plain.named, self._plain.unclear):
            for name in list(names)[: -_MOST_NAMES // 4]:
                if name and not self._wanted.of(name) and not MARKS.of(name):
                    del names[name]


def _differ(wanted: Wanted, names: set[str], *sources: OutputReader) -> bool:
    """Whether one of these names has values that are more than a rounding apart."""
    for name in names:
        found = (value for each in sources for key, value in each.named.items() if name in wanted.of(key))
        values = [value for value in found if isinstance(value, int | float)]
        if values and not math.isclose(min(values), max(values), rel_tol=1e-2):
            return True
    return False


def _put(results: OutputReader, name: str, text: str) -> None:
    results.named.pop(name, None)
    results.unclear.pop(name, None)
    if value := VALUE.fullmatch(text):
        results.named[name] = as_number(value[1])
    else:
        results.unclear[name] = text[:80]


def _from_cells(cells: dict[str, str]) -> OutputReader:
    unclear = {name: cell for name, cell in cells.items() if not NUMBER.fullmatch(cell)}
    return OutputReader({name: as_number(cell) for name, cell in cells.items() if name not in unclear}, [], unclear)


def _lines(file: TextIO) -> Iterator[str]:
    while line := file.readline(_MOST_CHARACTERS):
        if len(line) == _MOST_CHARACTERS:
            while line and not line.endswith("\n"):
                line = file.readline(_MOST_CHARACTERS)
            yield "*"  # too long to read, so no earlier numbers may pass for the last
        elif not line.isspace():
            yield line.rstrip("\n")  # a tab at either end stands for an empty cell


def _from_json(text: str) -> OutputReader | None:
    def respelled(match: re.Match[str]) -> str:  # printf's nan and Fortran's exponents
        return json.dumps(as_number(match[1])) if match[1] else match[0]

    if text[:1] + text[-1:] not in ("{}", "[]"):
        return None
    with suppress(ValueError, RecursionError):
        try:
            value = json.loads(text)
        except ValueError:
            value = json.loads(_JSON_TOKEN.sub(respelled, text))
        if isinstance(value, dict):
            return OutputReader(value, [], {})
        if all(type(each) in (int, float) for each in value):
            return OutputReader({}, [as_float(str(each)) for each in value], {})
    return None
