"""Writes docs/api.md and docs/reference/ from the docstrings. `python -m docsite.reference` does only that."""

import inspect
import re
from collections.abc import Callable, Collection, Iterable
from pathlib import Path
from types import ModuleType

from docsite import ROOT, commands
from docsite.contents import PREFACE, SECTIONS, Entry, Page
from docsite.docstrings import Item, docstring, parameters, signature, starred

_NOTICE = "<!-- scripts/docs writes this page from the source. Edit the docstrings or docsite/, and run it again. -->"
_COMMAND_LINE = (
    "The `jaxmoo` command does the commonest jobs without a script. `jaxmoo --version` prints the release, and every "
    "command takes `-h` or `--help`. The manual has [examples](../command-line.md)."
)
_INSTANCES = {"constraints.Deb": "rule"}
_PAGES = [page for pages in SECTIONS.values() for page in pages]
_ENTRIES = [entry for page in _PAGES for entry in page.entries]


def _heading(entry: Entry) -> str:
    return entry.title or f"`{entry.name}`"


def _anchor(heading: str) -> str:
    return re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-")


def _addresses() -> dict[str, str]:
    """Where each public name is explained. A property is in its class's list of attributes."""
    found: dict[str, str] = {}
    for page in _PAGES:
        for entry in (entry for entry in page.entries if entry.title is None):
            found[entry.name] = f"{page.name}.md#{_anchor(entry.name)}"
            for member in entry.members:
                name, is_method = f"{entry.name}.{member}", callable(getattr(entry.value, member))
                found[name] = f"{page.name}.md#{_anchor(name if is_method else entry.name)}"
    return found


_ADDRESSES = _addresses()
_MODULES = {entry.name: entry.value for entry in _ENTRIES if isinstance(entry.value, ModuleType)}


def _linked(text: str, but: Collection[str] = ()) -> str:
    """Public names become links. Those in `but` mean something else here, such as an argument."""

    def link(match: re.Match[str]) -> str:
        name = re.sub(r"^(jax)?moo\.|\(.*\)$", "", match[1])
        is_meant = name in _ADDRESSES and name not in but and match[1] not in _MODULES  # arguments have their names
        return f"[{match[0]}]({_ADDRESSES[name]})" if is_meant else match[0]

    return re.sub(r"`([^`]+)`", link, text)


def _listed(title: str, items: Iterable[Item], but: Collection[str]) -> list[str]:
    lines = [f"- {', '.join(f'`{name}`' for name in item.names)}: {_linked(item.text, but)}" for item in items]
    return [f"**{title}**", "\n".join(lines)] if lines else []


def _arguments(name: str, value: Callable[..., object]) -> list[Item]:
    """In the signature's order. What a public base class or the module explains is a link there."""
    module = _MODULES.get(name.rpartition(".")[0])
    left = [starred(each) for each in parameters(value)]
    order = list(left)
    own: list[Item] = []
    shared: list[Item] = []
    for source in [*getattr(value, "__mro__", [value]), *([module] if module else [])]:
        items = [Item(names, each.text) for each in docstring(source).arguments if (names := _among(each.names, left))]
        explained = _among(left, [name for item in items for name in item.names])
        left = [each for each in left if each not in explained]
        home = next((each.name for each in _ENTRIES if each.value is source and source is not value), None)
        if home is None:
            own += items
        elif items:
            shared.append(Item(explained, f"See `moo.{home}`." if source is module else f"See `{home}`."))
    return sorted(own, key=lambda item: order.index(item.names[0])) + shared


def _among(names: Iterable[str], others: Collection[str]) -> tuple[str, ...]:
    return tuple(name for name in names if name in others)


def _described(entry: Entry) -> list[str]:
    value, doc = entry.value, docstring(entry.value)
    blocks, arguments, but = [], doc.arguments, [entry.name]
    if callable(value) and entry.is_built:
        blocks.append(f"```python\n{signature(entry.name if entry.title else f'moo.{entry.name}', value)}\n```")
        arguments, but = _arguments(entry.name, value), [*but, *(each.name for each in parameters(value))]
    members = {name: getattr(value, name) for name in entry.members}
    properties = [Item((n,), " ".join(docstring(each).paragraphs)) for n, each in members.items() if not callable(each)]
    blocks += [_linked(paragraph, but) for paragraph in doc.paragraphs]
    blocks += _listed("Arguments", arguments, but) + _listed("Attributes", doc.attributes + properties, but)
    blocks += [f"**{title}** {_linked(text, but)}" for title, text in doc.outcomes.items()]
    return blocks + [f"```pycon\n{_qualified(doc.example, entry.name)}\n```"] * bool(doc.example)


def _qualified(example: str, own: str) -> str:
    """A doctest has the names of its module. A reader has `moo`."""
    homes = {name: name for name in _ADDRESSES if name[0].isupper()} | {own.rpartition(".")[2]: own}
    example = re.sub(r"(?m)^>>> (import jaxmoo as moo|from jaxmoo import [A-Z]\w*)\n", "", example)
    return re.sub(
        r"(?<![\w.])\w+(?=[(.)])", lambda name: f"moo.{homes[name[0]]}" if name[0] in homes else name[0], example
    )


def _method(entry: Entry, member: str) -> list[str]:
    name, is_static = f"{entry.name}.{member}", isinstance(inspect.getattr_static(entry.value, member), staticmethod)
    # As it is called: on an instance, which takes its class's name.
    called = f"moo.{name}" if is_static else f"{_INSTANCES.get(entry.name, entry.name.lower())}.{member}"
    return [f"### `{name}`", *_described(Entry(called, getattr(entry.value, member), title=name))]


def _page(page: Page) -> list[str]:
    blocks = [f"# {page.title}", _linked(page.introduction)]
    for entry in page.entries:
        blocks.append(f"## {_heading(entry)}")
        first = next(each for each in _ENTRIES if each.value is entry.value)
        blocks += _described(entry) if first is entry else [_linked(f"This is the same function as `{first.name}`.")]
        for member in entry.members:
            blocks += _method(entry, member) if callable(getattr(entry.value, member)) else []
    return blocks


def _table(rows: Iterable[tuple[str, str]], page: str) -> str:
    lines = (f"| [{heading}](reference/{page}.md#{_anchor(heading)}) | {summary} |" for heading, summary in rows)
    return "\n".join(["| Name | What it is or does |", "|---|---|", *lines])


def _overview() -> list[str]:
    blocks = ["# Reference", PREFACE]
    for section, pages in SECTIONS.items():
        blocks.append(f"## {section}")
        for page in pages:
            rows = [(_heading(each), docstring(each.value).paragraphs[0]) for each in page.entries]
            blocks += [f"**[{page.title}](reference/{page.name}.md)**", _table(rows, page.name)]
    rows = [(f"`{each.parser.prog}`", each.summary) for each in commands.subcommands()]
    return [*blocks, "## The command line", "**[Commands](reference/commands.md)**", _table(rows, "commands")]


def pages() -> dict[str, str]:
    """The text of each, by its path in the repository."""
    found = {"docs/api.md": _overview()} | {f"docs/reference/{page.name}.md": _page(page) for page in _PAGES}
    listed = [block for command in commands.subcommands() for block in commands.blocks(command)]
    found["docs/reference/commands.md"] = ["# Commands", _COMMAND_LINE, *listed]
    return {path: "\n\n".join([_NOTICE, *blocks]) + "\n" for path, blocks in found.items()}


def write(root: Path) -> None:
    texts, folder = pages(), root / "docs" / "reference"
    folder.mkdir(exist_ok=True)
    for old in folder.glob("*.md"):
        if old.read_text("utf-8").startswith(_NOTICE):
            old.unlink()
    for path, text in texts.items():
        (root / path).write_text(text, "utf-8", newline="\n")


if __name__ == "__main__":
    write(ROOT)
