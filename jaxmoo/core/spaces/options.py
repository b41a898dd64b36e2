"""The listed values of a variable, and the way between those that are not numbers and their indices."""

import math
import re
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from decimal import Decimal
from enum import Enum
from functools import cached_property
from itertools import islice
from numbers import Real
from typing import TypeAlias, cast

import jax
import numpy as np

from jaxmoo._jax import Tracer
from jaxmoo._typing import PyTree
from jaxmoo.core.checks import is_traced
from jaxmoo.core.order import in_order, order_of
from jaxmoo.core.spaces.levels import ListedLevels, listing

Plain: TypeAlias = str | int | float | bool | None
MOST = 2**20
_ADDRESS = re.compile(r"\bat 0x[0-9a-fA-F]+")
_USE_NAMES = "list names instead, and look the objects up by them"


@jax.tree_util.register_static
class Options:
    """Values in their order, each with a text that is the same in every process.

    If all are numbers, they are all bools, all ints or else all floats, and `table` has them.
    """

    values: tuple[object, ...]
    texts: tuple[str, ...]
    table: ListedLevels | None

    def __init__(self, values: Iterable[object]) -> None:
        given, table = _listed(values), None
        if all(map(_is_number, given)):
            table = ListedLevels(array := _as_array(given))
            given = array.tolist()
        texts = tuple(map(text_of_option, given))
        for value, text in zip(given, texts, strict=True):
            if _is_number(value) and not isinstance(value, int) and not math.isfinite(cast(float, value)):
                raise ValueError(f"an option that is a number must be finite, got {value}")
            if not isinstance(value, str) and _ADDRESS.search(text):
                raise ValueError(f"the option {text} has no text that is the same in every process; {_USE_NAMES}")
        repeated, count = Counter(texts if table is None else given).most_common(1)[0]
        if count > 1:
            advice = "" if table or all(isinstance(each, str) for each in given) else f"; {_USE_NAMES}"
            raise ValueError(f"options must differ, also as text, but {repeated!r} is there {count} times{advice}")
        vars(self).update(values=tuple(given), texts=texts, table=table, _hash=hash(texts))

    @cached_property
    def plain(self) -> tuple[Plain, ...]:
        """Stand-ins that JSON can hold, with the same texts."""
        pairs = zip(self.values, self.texts, strict=True)
        return tuple(cast(Plain, v) if v is None or type(v) in (int, float, bool) else text for v, text in pairs)

    @property
    def listing(self) -> str:
        """For a message."""
        return listing(list(self.plain))

    @cached_property
    def _array(self) -> np.ndarray:
        if all(isinstance(each, str) and not isinstance(each, Enum) for each in self.values):
            return np.array(self.values)
        return np.fromiter(self.values, object, len(self.values))

    @cached_property
    def _places(self) -> dict[object, int]:
        """A file has only the texts. A table may give 2 back as 2.0, and a `StrEnum` as its value."""
        equal = {value: i for i, value in enumerate(self.values) if isinstance(value, str) or _is_number(value)}
        return {text: i for i, text in enumerate(self.texts)} | equal

    def place(self, value: object) -> int | None:
        value = unboxed(value)
        if (found := self._places.get(text_of_option(value))) is None or isinstance(value, str):
            with suppress(TypeError):
                return self._places.get(value, found)
        return found

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("Options is immutable")

    def __hash__(self) -> int:
        return vars(self)["_hash"]

    def __eq__(self, other: object) -> bool:
        # By the objects too, or a compiled program would hand back those of an earlier space.
        return self is other or (
            isinstance(other, Options) and self.texts == other.texts and all(map(_same, self.values, other.values))
        )

    def __reduce__(self) -> tuple[type["Options"], tuple[object, ...]]:
        return Options, (self.values,)

    def __repr__(self) -> str:
        """The same in every process, and another for other texts."""
        return listing(list(self.plain), hashed=True)


Named: TypeAlias = tuple[Options | None, ...] | None  # for each leaf of a space, its options unless they are numbers


def shown(named: Named, x: PyTree) -> PyTree:
    """On the host, with arrays of the options in place of their indices. A lone index gives the option itself."""
    if named is None:
        return x
    leaves = jax.tree.leaves(x)
    places = in_order(order_of(x), jax.tree.unflatten(jax.tree.structure(x), range(len(leaves))))
    values = [leaf if of is None else of._array[np.asarray(leaf)] for of, leaf in zip(named, leaves, strict=True)]
    return filled(places, values)


def filled(places: PyTree[int], values: list[object]) -> PyTree:
    """A pytree of places with their values put in. The dicts keep their order, and no value is opened."""
    if jax.tree_util.all_leaves([places]):
        return values[places]
    if type(places) is dict:
        return {key: filled(part, values) for key, part in places.items()}
    return jax.tree.map(lambda part: filled(part, values), places, is_leaf=lambda node: node is not places)


def indices(name: str, options: Options, given: object, ndim: int) -> object:
    """For rows with `ndim` axes in all. What holds indices already is left as it is."""
    if isinstance(given, jax.Array) or is_traced(given):
        return given
    has_numbers = any(map(_is_number, options.values))
    if hasattr(given, "dtype"):
        array = np.asarray(given)
        if array.dtype.kind in "iu" or (array.dtype.kind in "bf" and not has_numbers):
            return given
        given = array

    def place(node: object, path: tuple[int, ...]) -> object:
        if isinstance(node, np.ndarray) and not node.ndim:
            node = node[()]
        is_row = isinstance(node, list | range) or (hasattr(node, "dtype") and np.iterable(node))
        if isinstance(node, tuple):  # it may be an option itself
            is_row = options.place(node) is None
        if is_row and not isinstance(node, str) and len(path) < ndim:
            return [place(part, (*path, i)) for i, part in enumerate(cast(Iterable[object], node))]
        if (found := options.place(node)) is not None:
            return found
        if not has_numbers and _is_number(unboxed(node)):
            return node
        where = f"row {path[0]} of {name}" if path else name
        raise ValueError(f"{where} must be one of {options.listing}, got {unboxed(node)!r}")

    found = place(given, ())
    try:
        return np.array(found) if np.size(cast(list[int], found)) else np.zeros(np.shape(cast(list[int], given)), int)
    except ValueError:
        raise ValueError(f"the rows of {name} must all have the same shape") from None


def _listed(values: Iterable[object]) -> list[object]:
    if isinstance(values, str | bytes) or not np.iterable(values):
        raise ValueError(f"options must be a list of values, got {values!r}")
    if isinstance(values, set | frozenset):
        raise ValueError("options must have an order, which a set lacks; pass sorted(options)")
    if (isinstance(values, jax.Array) and not is_traced(values)) or getattr(values, "dtype", None) == np.float32:
        values = np.asarray(values)
    given = list(islice(values, MOST + 1))
    if any(isinstance(each, Tracer) for each in given):
        raise ValueError("options cannot be traced; pass such values in args, and index them by a Choice or an Integer")
    if not 0 < len(given) <= MOST:
        raise ValueError(f"there must be from 1 to {MOST:,} options, got {'more' if given else 'none'}")
    return [unboxed(each) for each in given]


def unboxed(value: object) -> object:
    """NumPy's numbers and strings as Python's. Through its shortest text, float32's 0.1 is 0.1 again."""
    if isinstance(value, np.generic | np.ndarray | jax.Array) and not value.ndim:
        scalar = np.asarray(value)[()]
        if isinstance(scalar, np.floating):
            return float(str(scalar))
        if isinstance(scalar, np.generic) and scalar.dtype.kind in "biuU":
            return scalar.item()
    return value


def _is_number(value: object) -> bool:
    return isinstance(value, Real | Decimal) and not isinstance(value, Enum | np.timedelta64)


def _as_array(numbers: list[object]) -> np.ndarray:
    bools = [isinstance(each, bool) for each in numbers]
    whole = not any(bools) and all(isinstance(each, int) for each in numbers)
    dtype = np.dtype(bool if all(bools) else np.int64 if whole else np.float64)
    try:
        return np.array(numbers, dtype)
    except OverflowError:
        raise ValueError(f"options that are numbers must be within {dtype}'s range") from None


def text_of_option(value: object) -> str:
    if isinstance(value, Enum):
        return value.name or str(value)
    if isinstance(value, set | frozenset):  # their order differs between processes
        return f"{{{', '.join(sorted(map(text_of_option, value)))}}}"
    return name if isinstance(name := getattr(value, "__name__", None), str) else str(value)


def _same(a: object, b: object) -> bool:
    if a is b or type(a) is not type(b):
        return a is b
    try:
        return bool(np.array_equal(a, cast(np.ndarray, b)) if isinstance(a, np.ndarray) else a == b)
    except (TypeError, ValueError):  # it holds arrays
        return False
