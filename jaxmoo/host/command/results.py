"""What a program gave, and which of it is the problem's columns."""

import re
from typing import NamedTuple, TypeAlias

from jaxmoo.host.command.headers import Wanted
from jaxmoo.host.command.numbers import LIKE_NUMBERS, NUMBER, as_float
from jaxmoo.io import status
from jaxmoo.io.sheets.headers import listed

Output: TypeAlias = float | int | bool | str | list
MARKS = Wanted(["status", "error"])
_WORDS = re.compile(r"[^\W\d][^:]*|\d+[^\W\d]\w*")


class Unreadable(Exception):
    """Says why the output gives no results."""


class OutputReader(NamedTuple):
    named: dict[str, Output]
    bare: list[float]
    unclear: dict[str, str]  # the text of names without a usable value, and under "" that of a line like numbers
    doubt: str = ""  # why none of it may be the results
    logged: frozenset[str] = frozenset()  # names before a colon, as in a log's "Error: no display", which marks nothing

    def all(self) -> dict[str, Output] | list[float]:
        if not self.named and not self.bare:
            raise Unreadable(f"has no results{self._found()}")
        return self._with_words() if self.named else self.bare

    def _with_words(self) -> dict[str, Output]:
        """The named values, and named text unless it may be a number that could not be read."""
        return self.named | {name: text for name, text in self.unclear.items() if name and _WORDS.fullmatch(text)}

    def chosen(self, columns: tuple[str, ...]) -> tuple[list[float], dict[str, Output]]:
        """The values of `columns`, and the other named ones."""
        wanted = Wanted(columns)
        if cause := self._failure(wanted):
            raise Unreadable(f"reports a failure: {cause}")
        if self.doubt:
            raise Unreadable(self.doubt)
        found = [name for name in (*self.named, *self.unclear) if name and wanted.of(name)]
        if not found and len(self.bare) == len(columns):
            return self.bare, self._with_words()
        names = [_best(column, found, wanted) for column in columns]
        if missing := [column for column, name in zip(columns, names, strict=True) if name is None]:
            raise Unreadable(f"has no value for {', '.join(missing)}{self._found()}")
        values = [self._number(name) for name in names if name is not None]
        return values, {name: value for name, value in self._with_words().items() if name not in names}

    def _failure(self, wanted: Wanted) -> str | None:
        for name, value in (self.named | self.unclear).items():
            if (isinstance(value, str) or value is True) and (marks := MARKS.of(name)) and not wanted.of(name):
                if marks == ["error"] and name in self.logged:
                    continue
                text = str(value)
                # Such as "1e-3 after 5 steps", or the asterisks of Fortran.
                is_value = NUMBER.fullmatch(text.partition(" ")[0]) or LIKE_NUMBERS.fullmatch(text)
                if not is_value and (cause := status.failure(*((text, "") if marks == ["status"] else ("", text)))):
                    return cause
        return None

    def _number(self, name: str) -> float:
        value = self.named.get(name)
        if NUMBER.fullmatch(text := str(int(value) if isinstance(value, bool) else value)):
            return as_float(text)
        raise Unreadable(f"has {name} = {self.unclear.get(name, value)!r:.80}, which is not one number")

    def _found(self) -> str:
        found = [*list(self.named)[-12:], *([f"{len(self.bare)} bare numbers"] if self.bare else [])]
        found += [f"the unclear {f'{name} = {text}' if name else text!r}" for name, text in self.unclear.items()][-2:]
        return f" (it has {', '.join(found)})" if found else ""


def _best(column: str, names: list[str], wanted: Wanted) -> str | None:
    ranks = {name: wanted.match(name)[0] for name in names if column in wanted.of(name)}
    least = min(ranks.values(), default=0)
    if len(best := [name for name, rank in ranks.items() if rank == least]) > 1:
        raise Unreadable(f"has {listed(best)}, which match {column!r} equally; rename all but one")
    if best and len(columns := wanted.of(best[0])) > 1:
        raise Unreadable(f"has {best[0]!r}, which matches {listed(columns)} equally; spell it as one")
    return best[0] if best else None
