"""A candidate as text: in placeholders, and as an input file."""

import json
import re
from collections.abc import Iterator, Mapping
from enum import Enum
from typing import TypeAlias

import jax
import numpy as np

from jaxmoo._typing import PyTree
from jaxmoo.core.columns import variable_columns
from jaxmoo.core.types import AnyArray

Plain: TypeAlias = int | float | str
_INACTIVE = "an inactive variable"  # known by its identity
_BRACES = re.compile(r"\{\{([^{}\n]+)\}\}|(?<!\$)\{([^{}\n]+)\}")
_NAME = re.compile(r"[^\W\d]\w*(\.\w+)*(\[\d+(, ?\d+)*\])?")
_SPEC = re.compile(r"(.?[<>=^])?[-+ ]?z?#?\d*[,_]?(\.\d+)?[a-zA-Z%]?")
_SURELY_SPEC = re.compile(r"\S*\d[deEfFgGs]")  # unlike the value in `{a: 1}`


class Placeholders:
    """What one call may put into `texts`. A variable hides the seed or an entry of `args` with its name."""

    def __init__(self, x: PyTree, args: object, key: AnyArray | None, texts: list[str]) -> None:
        variables, arrays = _named(_array_of(x) if type(x) in (list, tuple) else x)
        self._variables = {name: value for name, value in variables.items() if value is not _INACTIVE}
        self._inactive = variables.keys() - self._variables.keys()
        if key is not None:
            seed = np.random.SeedSequence(np.asarray(key).ravel().tolist()).generate_state(1)[0]
            self._variables.setdefault("seed", int(seed) >> 1)
        given = {str(name): value for name, value in args.items()} if isinstance(args, Mapping) else {}
        # `args` may hold large tables that no placeholder asks for.
        others, lists = _named({name: given[name] for name in given if any("{" + name in text for text in texts)})
        self._all: dict[str, Plain | list[Plain]] = {**others, **lists, **arrays, **self._variables}
        self._names = [*arrays, *given, *self._variables]

    def arguments(self, text: str) -> list[str]:
        """One, or one for each element if it is a whole array."""
        whole = _BRACES.fullmatch(text)
        words = self._words(whole[2]) if whole and whole[2] else None
        return [self.fill(text)] if words is None else words

    def fill(self, text: str) -> str:
        def filled(match: re.Match[str]) -> str:
            if match[1]:
                return match[0][1:-1] if self._parsed(match[1]) else match[0]
            return match[0] if (words := self._words(match[2])) is None else " ".join(words)

        return _BRACES.sub(filled, text)

    def file(self, name: str) -> str:
        if name.lower().endswith(".json"):
            return json.dumps(self._variables) + "\n"
        for variable, value in self._variables.items():
            if isinstance(value, str) and value.splitlines() not in ([], [value]):
                raise ValueError(f"{variable} holds a line break, which {name} cannot; use an input that ends in .json")
        return "".join(f"{variable} = {value}\n" for variable, value in self._variables.items())

    def _parsed(self, inside: str) -> tuple[str, str] | None:
        """The name and the format, if these braces are meant as a placeholder."""
        if inside in self._all or inside in self._inactive or _NAME.fullmatch(inside):
            return inside, ""
        name, _, spec = inside.partition(":")
        is_meant = (
            name in self._all or name in self._inactive or (_NAME.fullmatch(name) and _SURELY_SPEC.fullmatch(spec))
        )
        return (name, spec) if is_meant and _SPEC.fullmatch(spec) else None

    def _words(self, inside: str) -> list[str] | None:
        if (parsed := self._parsed(inside)) is None:
            return None
        name, spec = parsed
        if name.partition("[")[0] in self._inactive:
            return [""]
        if (value := self._all.get(name, self._all.get(re.sub(", ?", ", ", name)))) is None:
            names = ", ".join(self._names[:40]) + ", ..." * (len(self._names) > 40)
            hint = (
                "{seed} needs stochastic=True" if name == "seed" else "{{" + inside + "}} gives the braces themselves"
            )
            raise ValueError(f"{{{inside}}} names no variable; the names are {names}, and {hint}")
        try:
            return [format(each, spec) for each in (value if isinstance(value, list) else [value])]
        except ValueError as error:
            raise ValueError(f"{{{inside}}} cannot show {value!r}: {error}") from None


def _named(x: PyTree) -> tuple[dict[str, Plain], dict[str, list[Plain]]]:
    """Each single value, and each whole array."""
    singles, arrays = {}, {}
    for part in _in_declared_order(x):
        row = jax.tree.map(_with_row_axis, part, is_leaf=_is_value)
        singles.update({name: _plain(column[0]) for name, column in variable_columns(row)})
        for path, leaf in jax.tree.leaves_with_path(row):
            if leaf.ndim > 1 or not path:
                arrays[jax.tree_util.keystr(path, simple=True, separator=".") or "x"] = list(map(_plain, leaf.flat))
    return singles, arrays


def _in_declared_order(x: PyTree) -> Iterator[PyTree]:
    """One entry of a dict at a time, since JAX would sort them."""
    if type(x) is dict:
        yield from ({name: part} for name, value in x.items() for part in _in_declared_order(value))
    else:
        yield x


def _array_of(items: list[object] | tuple[object, ...]) -> object:
    """Python's own numbers are an array written by hand. A space of several parts gives NumPy's."""
    return np.array(items, object) if all(type(item) in (int, float, bool) for item in items) else items


def _is_value(node: object) -> bool:
    """Whether JAX would take it apart, though it is one option or one array."""
    if type(node) is tuple:
        return not any(isinstance(leaf, np.ndarray | np.generic | jax.Array) for leaf in jax.tree.leaves(node))
    return node is None or (type(node) is list and _array_of(node) is not node)


def _with_row_axis(leaf: object) -> np.ndarray:
    if isinstance(leaf := _array_of(leaf) if type(leaf) is list else leaf, np.ndarray | jax.Array):
        return np.asarray(leaf)[None]
    row = np.empty(1, object)
    row[0] = leaf
    return row


def _plain(value: object) -> Plain:
    if value is ...:
        return _INACTIVE
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, Enum):
        return str(value.name)
    if isinstance(value, int):
        return int(value)
    return value if isinstance(value, float) else str(getattr(value, "__name__", value))
