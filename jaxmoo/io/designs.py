"""Designs as a row of named values each, and back again."""

import json
import unicodedata
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from functools import reduce
from typing import TypeAlias

import jax
import numpy as np

from jaxmoo.core import Space, Spaces, tree
from jaxmoo.core.columns import variable_columns
from jaxmoo.core.messages import say, warn
from jaxmoo.core.spaces.conditions import active, conditions
from jaxmoo.core.spaces.options import Options, Plain
from jaxmoo.core.types import Candidates
from jaxmoo.io.sheets import Sheet, read
from jaxmoo.io.sheets.frames import flattened
from jaxmoo.io.sheets.headers import listed
from jaxmoo.io.sheets.numerals import is_missing

Design: TypeAlias = dict[str, Plain]
Fill: TypeAlias = Mapping[str, object]  # values for the variables that rows lack
_MISSING_TO_PANDAS = ("", "None", "NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL", "null")


class Variables:
    """The columns of a space. Its candidates are NumPy arrays in the host's types."""

    def __init__(self, space: Spaces) -> None:
        self.space, self._leaves = space, tree.leaves(space)
        self._named = tree.options(space) or (None,) * len(self._leaves)
        nothing = jax.tree.map(lambda like: np.zeros(like.shape), tree.example(space, 0))
        self.names = [name for name, _ in variable_columns(nothing)]
        self._conditions, self._sizes = conditions(space), [tree.example(leaf).size for leaf in self._leaves]
        self._fixed: dict[str, float] = {}  # of the conditional columns: a number, or an option's index
        for leaf, _, names in self._parts() if self._conditions else ():
            self._fixed |= (
                zip(names, tree.fixed_value(leaf).ravel().tolist(), strict=True) if tree.is_conditional(leaf) else {}
            )
        if repeated := [name for name, count in Counter(self.names).items() if count > 1]:
            raise ValueError(f"two variables would both be called {repeated[0]!r} in a table; rename one")

    def _parts(self) -> Iterator[tuple[Space, Options | None, list[str]]]:
        names = iter(self.names)
        for leaf, options in zip(self._leaves, self._named, strict=True):
            yield leaf, options, [next(names) for _ in range(tree.example(leaf).size)]

    def designs(self, x: Candidates) -> list[Design]:
        columns: list[list[Plain]] = []
        for (_, options, names), rows in zip(self._parts(), jax.tree.leaves(x), strict=True):
            table = rows.reshape(len(rows), len(names)).T
            values = (table.astype(int) if table.dtype == bool else table).tolist()
            columns += values if options is None else [[options.plain[i] for i in column] for column in values]
        designs = [dict(zip(self.names, row, strict=True)) for row in zip(*columns, strict=True)]
        for row, k in np.argwhere(~self.active(jax.tree.leaves(x))).tolist() if self._conditions else ():
            del designs[row][self.names[k]]
        return designs

    def active(self, leaves: Sequence[np.ndarray]) -> np.ndarray:
        """For each row and column."""
        masks, every = active(self._conditions, leaves), np.ones(len(leaves[0]), bool)
        return np.repeat(np.transpose([masks.get(i, every) for i in range(len(leaves))]), self._sizes, axis=1)

    def texts(self, x: Candidates) -> list[str]:
        """Equal for equal designs."""
        return [json.dumps(design, separators=(",", ":")) for design in self.designs(x)]

    def of_designs(self, designs: Sequence[Design]) -> Candidates:
        leaves = []
        for leaf, options, names in self._parts():
            places = options and {text: i for i, text in enumerate(options.texts)}
            columns = [
                [
                    self._fixed[name] if name not in design else places[str(design[name])] if places else design[name]
                    for design in designs
                ]
                for name in names
            ]
            leaves.append(_shaped(leaf, np.array(columns, tree.host_type(leaf)).T))
        return tree.structure(self.space).unflatten(leaves)

    def sheet(self, table: object, others: Sequence[str], name: str) -> Sheet:
        """A user's table of designs, which may have the columns `others` too."""
        words = {each: options.texts for _, options, names in self._parts() if options for each in names}
        return read(table, [*self.names, *others], name, words)

    def missing(self, sheet: Sheet, fill: Fill | None = None) -> list[str]:
        spared = self._filling(fill) | self._fixed
        return [name for name in self.names if name not in spared and sheet.find(name) is None]

    def _filling(self, fill: Fill | None) -> dict[str, float]:
        """The number, or the index of the option, for each column that `fill` names."""
        if fill is not None and not isinstance(fill, Mapping):
            raise ValueError(f"fill must be a dict of a value for each variable that earlier rows lack, got {fill!r}")
        given, found, used = {str(name): value for name, value in flattened(fill or {})}, {}, set()
        for _, options, names in self._parts() if given else ():
            for name in names:
                if (key := name if name in given else name.partition("[")[0]) in given:
                    used.add(key)
                    found[name] = _filled_in(key, given[key], options)
        if unknown := [name for name in given if name not in used]:
            raise ValueError(f"fill has {unknown[0]!r}, which is none of the variables {listed(self.names)}")
        return found

    def of_sheet(self, sheet: Sheet) -> Candidates:
        return self.rows_of(sheet, None, {}, np.zeros(len(sheet), bool), is_journal=False)[0]

    def rows_of(
        self, sheet: Sheet, fill: Fill | None, stored: Mapping[int, np.ndarray], optional: np.ndarray, is_journal: bool
    ) -> tuple[Candidates, np.ndarray, list[bool]]:
        """The designs, the rows that they are from, and for each row whether it has needed nothing that is `stored`.

        An empty cell is an error, or leaves an `optional` row out. So does a value outside the space, in a journal.
        """
        filling, columns = self._filling(fill), [sheet.find(name) for name in self.names]
        kinds = [(leaf, options) for leaf, options, names in self._parts() for _ in names]
        table = np.full((len(sheet), len(columns)), None)
        for k, column in enumerate(columns):
            if column is not None:
                table[:, k] = _cells(sheet, column, *kinds[k], is_journal, self.names[k] in filling)
        told = np.not_equal(table, np.array(None))
        by_id_alone = np.isin(np.arange(len(sheet)), [*stored]) & ~told.any(1)
        for k, name in enumerate(self.names):
            table[~told[:, k] & ~by_id_alone, k] = filling.get(name)
        empty = np.equal(table, np.array(None))
        borrowed = empty.copy()
        for row, design in stored.items():
            table[row, empty[row]], empty[row] = design[empty[row]], False
        if self._conditions:
            numbers = np.split(np.where(empty, np.nan, table).astype(float), np.cumsum(self._sizes)[:-1], axis=1)
            idle = ~self.active([part[:, 0] for part in numbers])
            table = np.where(idle, np.array([self._fixed.get(name) for name in self.names], object), table)
            empty, borrowed = empty & ~idle, borrowed & ~idle
        whole = ~borrowed.any(1)
        for row, k in np.argwhere(empty & ~optional[:, None])[:1]:
            raise _lacking(sheet, row, columns[k], self.names[k], kinds[k][1])
        if len(left := np.flatnonzero(empty.any(1))):
            warn(sheet.about(left, "have no results and lack a variable, and are left out; fill= can supply it"))
        kept, start, leaves = np.flatnonzero(~empty.any(1)), 0, []
        inside = np.ones(len(kept), bool)
        for leaf, options, names in self._parts():
            leaves.append(rows := _shaped(leaf, np.array(table[kept, start : start + len(names)].tolist())))
            wrong, wanted = tree.faults(leaf, rows) if options is None else (rows < 0, "")
            wrong = wrong.reshape(len(rows), len(names))
            from_fill = wrong & ~told[kept, start : start + len(names)]
            for row, i in np.argwhere(from_fill if is_journal else wrong)[:1]:
                place, got = f"fill[{names[i]!r}]", rows[row].flat[i]
                if not from_fill[row, i] and (column := columns[start + i]) is not None:
                    place, got = sheet.place(kept[row], column), sheet.texts(column)[kept[row]]
                if tree.rule_of(leaf) and wrong[row].all():
                    raise ValueError(f"{sheet.place(kept[row])}: the columns {listed(names, 4)} must be {wanted}")
                raise ValueError(f"{place} must be {wanted}{_bounds(leaf, i)}, got {got}")
            inside, start = inside & ~wrong.any(1), start + len(names)
        if not inside.all():
            say(sheet.about(kept[~inside], "lie outside this space, and are left out"))
        return self._settled([rows[inside] for rows in leaves]), kept[inside], whole.tolist()

    def inside(self, x: Candidates) -> np.ndarray:
        return reduce(np.logical_and, map(_is_inside, self._leaves, jax.tree.leaves(x)))

    def _settled(self, leaves: list[np.ndarray]) -> Candidates:
        """In the space's types, with no value a rounding away from those that it allows."""

        def settle(leaf: Space, rows: np.ndarray) -> np.ndarray:
            rows = rows.astype(tree.host_type(leaf))
            return rows if (bounds := tree.declared_bounds(leaf)) is None else np.clip(rows, *bounds).astype(rows.dtype)

        return tree.exact(self.space, tree.structure(self.space).unflatten(map(settle, self._leaves, leaves)))

    def shares(self, x: Candidates) -> np.ndarray:
        """A column for each variable, on which its range is 1 long, on its own scale. Options are at least 1 apart."""
        tables = []
        for leaf, rows in zip(self._leaves, jax.tree.leaves(x), strict=True):
            table = np.array([*(tree.declared_bounds(leaf) or ()), *rows], float).reshape(-1, tree.example(leaf).size)
            if tree.declared_bounds(leaf) is None:
                levels = (options := tree.listed(leaf)) and options.table
                tables.append(
                    np.searchsorted(np.sort(np.array(options.values)), table) if options and levels else table
                )
            else:
                table = np.log(table) if getattr(leaf, "log", False) else table
                tables.append((table[2:] - table[0]) / np.where(table[1] > table[0], table[1] - table[0], 1))
        return np.hstack(tables)


def as_matrix(x: Candidates, dtype: type = float) -> np.ndarray:
    return np.column_stack([column.astype(dtype) for _, column in variable_columns(x)])


def _is_inside(leaf: Space, rows: np.ndarray) -> np.ndarray:
    return np.asarray(~tree.faults(leaf, rows)[0].any(tuple(range(1, rows.ndim))))


def _shaped(leaf: Space, table: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(table).reshape(len(table), *tree.example(leaf).shape)


def _bounds(leaf: Space, i: int) -> str:
    bounds = tree.declared_bounds(leaf)
    return "" if bounds is None else f" ({bounds[0].flat[i]} to {bounds[1].flat[i]})"


def _filled_in(name: str, value: object, options: Options | None) -> float:
    if options is not None:
        if (place := options.place(value)) is None:
            raise ValueError(f"fill[{name!r}] must be one of {options.listing}, got {value!r}")
        return place
    with suppress(ValueError):  # the command line gives text
        value = float(value) if isinstance(value, str) else value
    if (number := np.asarray(value)).ndim or number.dtype.kind not in "biuf":
        raise ValueError(f"fill[{name!r}] must be a number, got {value!r}")
    return number.item()


def _lost_to_pandas(options: Options | None) -> list[str]:
    return [text for text in options.texts if text in _MISSING_TO_PANDAS] if options else []


def _lacking(sheet: Sheet, row: int, column: int | None, name: str, options: Options | None) -> ValueError:
    cure = f"pass fill={{{name!r}: value}}"
    if column is None:
        return ValueError(
            f"{sheet.source} has no column for the variable {name!r}; it has {listed(sheet.names, 40)}. If all its "
            f"rows were made with one value of it, {cure}"
        )
    lost = _lost_to_pandas(options)
    hint = f"; pandas reads {lost[-1]!r} as missing, unless it has keep_default_na=False" if lost else ""
    return ValueError(
        f"{sheet.place(row, column)} is empty, and a design needs every variable; if it did not apply, {cure}{hint}"
    )


def _cells(
    sheet: Sheet, column: int, leaf: Space, options: Options | None, is_journal: bool, is_filled: bool
) -> Sequence[float | None] | np.ndarray:
    """A number or an index for each row, or None. An option that the space has lost since is -1."""
    is_conditional = tree.is_conditional(leaf)  # where it is inactive, people write a dash or n/a
    if options is not None:
        return _chosen(sheet, column, options, is_journal, is_filled, is_conditional)
    if is_conditional and np.isnan(numbers := sheet.numbers(column, lenient=True)).any():
        return np.where(np.isnan(numbers), np.array(None), numbers)
    if tree.host_type(leaf).kind in "bi":
        with suppress(*[ValueError] * is_journal):  # it was a real variable then
            return sheet.integers(column)
    return np.where(sheet.blank(column), np.array(None), sheet.numbers(column))


def _chosen(
    sheet: Sheet, column: int, options: Options, is_journal: bool, is_filled: bool, is_conditional: bool
) -> list[int | None]:
    """A number is never an index: a sheet that says 1 for a material may count from 0 or from 1."""
    loose = Counter(map(_loosely, options.texts))
    places = {_loosely(text): i for i, text in enumerate(options.texts) if loose[_loosely(text)] == 1}
    exact = {text: i for i, text in enumerate(options.texts)}
    texts, lost = sheet.texts(column), _lost_to_pandas(options)
    found = {text: exact.get(text, places.get(_loosely(text), -1)) for text in set(texts)}
    texts = ["" if is_conditional and found[text] < 0 and is_missing(text) else text for text in texts]
    for row in [row for row, text in enumerate(texts) if text and found[text] < 0 and not is_journal][:1]:
        raise ValueError(f"{sheet.place(row, column)} must be one of {options.listing}, got {texts[row]!r}")
    # An empty cell is an option only if that is empty itself, and no other could have been lost on the way.
    is_option = len(lost) == 1 and not is_filled and any(each is None or each == "" for each in options.plain)
    empty = exact.get("", exact.get("None")) if sheet.exact else exact[lost[0]] if is_option else None
    return [found[text] if text else empty for text in texts]


def _loosely(text: str) -> str | float:
    """A spreadsheet turns the option "304" into 304.0, and people change a name's case."""
    with suppress(ValueError):
        if np.isfinite(number := float(text.replace(",", "."))):
            return number
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())
