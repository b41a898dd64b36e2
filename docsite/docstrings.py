"""Docstrings and signatures, taken apart."""

import inspect
import re
import textwrap
from collections.abc import Callable
from inspect import Parameter
from typing import NamedTuple

_WIDTH = 80  # of a signature on one line


class Item(NamedTuple):
    """An entry under `Args:` or `Attributes:`, which may explain several names at once."""

    names: tuple[str, ...]
    text: str


class Docstring(NamedTuple):
    paragraphs: list[str]
    arguments: list[Item]
    attributes: list[Item]
    outcomes: dict[str, str]  # the text under `Returns:` and `Raises:`
    example: str


def docstring(value: object) -> Docstring:
    """The value's own, never a base class's."""
    prose, prompt, example = inspect.cleandoc(value.__doc__ or "").partition(">>> ")
    paragraphs: list[str] = []
    outcomes: dict[str, str] = {}
    lists: dict[str, list[Item]] = {"Args:": [], "Attributes:": []}
    for block in filter(None, re.split(r"\n\n+", prose.strip())):
        head, _, body = block.partition("\n")
        if head in lists:
            for entry in re.split(r"\n(?=\S)", textwrap.dedent(body)):
                names, _, text = " ".join(entry.split()).partition(": ")
                lists[head].append(Item(tuple(names.split(", ")), text))
        elif head in ("Returns:", "Raises:"):
            outcomes[head.removesuffix(":")] = " ".join(body.split())
        else:
            paragraphs.append(" ".join(block.split()))
    return Docstring(paragraphs, lists["Args:"], lists["Attributes:"], outcomes, prompt + example)


def parameters(value: Callable[..., object]) -> list[Parameter]:
    """Without `self` and the annotations, whose names for types are private."""
    found = inspect.signature(value).parameters.values()
    return [each.replace(annotation=Parameter.empty) for each in found if each.name != "self"]


def starred(parameter: Parameter) -> str:
    return str(parameter.replace(default=Parameter.empty))


def signature(name: str, value: Callable[..., object]) -> str:
    parts: list[str] = []
    for each in parameters(value):
        if each.kind is Parameter.KEYWORD_ONLY and not any(part.startswith("*") for part in parts):
            parts.append("*")
        parts.append(re.sub(r"'([^'\"]*)'", r'"\1"', str(each)))  # in the manual's quotes
    line = f"{name}({', '.join(parts)})"
    return line if len(line) <= _WIDTH else "\n".join([f"{name}(", *(f"    {part}," for part in parts), ")"])
