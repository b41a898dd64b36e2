"""The committed reference is current, complete and true. These tests read its Markdown as a user would."""

import ast
import builtins
import doctest
import operator
import re
import subprocess
import symtable
import sys

import public_api
import pytest
from helpers import ROOT

import jaxmoo as moo
from docsite import docstrings, reference
from docsite.contents import RETURNED

TEXTS = {path.name: path.read_text("utf-8") for path in sorted((ROOT / "docs" / "reference").glob("*.md"))}
SECTIONS = [part.partition("\n") for text in TEXTS.values() for part in re.split(r"(?m)^###? ", text)[1:]]
ENTRIES = {heading.strip("`"): text for heading, _, text in SECTIONS}
# Members that have no underscore, and that the manual has never mentioned.
PRIVATE = {"archived", "cut_archive", "direction_weights", "one_member_each", "penalised", "by_constraint"}


@pytest.fixture(scope="module")
def api():
    return public_api.everything()


def shown_parameters(name):
    """In the form of `public_api.parameters`."""
    code = re.match(r"\s*```python\n[\w.]+(\(.*?\))\n```", ENTRIES[name], re.DOTALL)[1]
    found = ast.parse(f"def f{code}: pass").body[0].args
    defaults = [None] * (len(found.args) - len(found.defaults)) + found.defaults
    kinds = {
        "POSITIONAL_OR_KEYWORD": zip(found.args, defaults, strict=True),
        "VAR_POSITIONAL": [(found.vararg, None)],
        "KEYWORD_ONLY": zip(found.kwonlyargs, found.kw_defaults, strict=True),
        "VAR_KEYWORD": [(found.kwarg, None)],
    }
    return [[arg.arg, kind, value and ast.unparse(value)] for kind in kinds for arg, value in kinds[kind] if arg]


def explained(name):
    """The names that an entry or its module speaks of, and those that it takes over from another entry."""
    module = name.rpartition(".")[0]
    prose = re.sub(r"(?s)```.*?```", "", ENTRIES[name] + (ENTRIES[module] if module in public_api.MODULES else ""))
    found = set(re.findall(r"`\**(\w+)[`=(]", prose))
    for others, home in re.findall(r"(?m)^- (.*): See \[`(?:moo\.)?(.*?)`", prose):
        found -= set(re.findall(r"\w+", others)) - explained(home)
    for home in re.findall(r"arguments are (?:those of|as for) \[?`(?:\w+\.)?(\w+)`", prose):
        found |= explained(f"{module}.{home}".lstrip("."))
    return found


def test_the_pages_are_current():
    committed = {f"docs/reference/{name}": text for name, text in TEXTS.items()}
    committed["docs/api.md"] = (ROOT / "docs" / "api.md").read_text("utf-8")
    fresh = reference.pages()
    stale = sorted(page for page in {*fresh, *committed} if fresh.get(page) != committed.get(page))
    assert stale == [], "run scripts/docs, or python -m docsite.reference, and commit the pages"


def test_every_public_name_has_one_entry_and_a_row_in_the_overview():
    names = [name for name in moo.__all__ if name != "__version__"]
    names += [f"{module}.{name}" for module in public_api.MODULES for name in getattr(moo, module).__all__]
    overview = (ROOT / "docs" / "api.md").read_text("utf-8")
    assert [name for name in names if name not in ENTRIES or f"| [`{name}`](" not in overview] == []
    assert "moo.__version__" in overview
    assert len(ENTRIES) == len(SECTIONS)
    for text in TEXTS.values():  # links to an entry assume that no other heading has its anchor
        anchors = [re.sub(r"[^\w ]", "", heading.lower()) for heading in re.findall(r"(?m)^#+ (.*)", text)]
        assert len(set(anchors)) == len(anchors)


def test_every_member_of_a_public_class_is_there(api):
    def is_there(owner, member):
        bases = [name for name in ENTRIES if isinstance(value(name), type) and issubclass(value(owner), value(name))]
        return any(f"{base}.{member}" in ENTRIES or f"`{member}`" in ENTRIES[base] for base in bases)

    def value(name):
        module, _, own = name.rpartition(".")
        return getattr(getattr(moo, module, None) if module else moo, own, None)

    members = [name.rpartition(".")[::2] for name in api if isinstance(value(name.rpartition(".")[0]), type)]
    assert len(members) > 500
    missing = {f"{owner}.{name}" for owner, name in members if name[0] != "_" and not is_there(owner, name)}
    missing -= {"PAES.divisions", "stop.All.rules"}  # derived from `depth`, and given as `*rules`
    missing = {name for name in missing if not re.fullmatch(r"constraints\.\w+\.(dominance|selects?_parents)", name)}
    assert sorted(name for name in missing if name.rpartition(".")[2] not in PRIVATE) == []


def test_nothing_private_is_there(api):
    assert [name for name in ENTRIES if " " not in name and not {name, f"a built-in {name}"} & api.keys()] == []
    assert {word for text in TEXTS.values() for word in re.findall(r"[`.(\s](\w+)[`=(]", text)} & PRIVATE == set()
    assert [name for name, text in TEXTS.items() if re.search(r"[`.( ]_[a-z]| at 0x|\*args|\*\*kwargs", text)] == []


def test_signatures_are_true(api):
    called = [name for name in ENTRIES if isinstance(api.get(name), list) and name not in RETURNED]
    called.remove("parts.crowding_distance")  # a link to the same function
    assert len(called) > 140
    for name in called:
        assert shown_parameters(name) == [row for row in api[name] if row[0] != "self"], name


def test_every_argument_is_explained():
    called = [name for name, text in ENTRIES.items() if text.lstrip().startswith("```python")]
    lacking = {name: {row[0] for row in shown_parameters(name)} - explained(name) for name in called}
    assert {name: sorted(arguments) for name, arguments in lacking.items() if arguments} == {}


def test_every_flag_is_there(api):
    flags = [name.rpartition(" ")[::2] for name in api if re.fullmatch(r"jaxmoo \w+ (?!-h$|--help$)\S+", name)]
    assert len(flags) > 40
    assert [(command, flag) for command, flag in flags if not re.search(rf"[` ]{flag}[`, ]", ENTRIES[command])] == []


def test_a_docstring_is_taken_apart():
    def function(a, b=(1, 2), *rest, c="x"):
        """One line.

        Two
        lines.

        Args:
            a, b: Both: of
                them.
            *rest: More.

        Returns:
            Nothing.

        >>> 1
        1
        """

    items = [(("a", "b"), "Both: of them."), (("*rest",), "More.")]
    assert docstrings.docstring(function) == (
        ["One line.", "Two lines."],
        items,
        [],
        {"Returns": "Nothing."},
        ">>> 1\n1",
    )
    assert docstrings.signature("f", function) == 'f(a, b=(1, 2), *rest, c="x")'


@pytest.mark.slow
@pytest.mark.process
def test_the_terminal_and_the_hash_seed_change_nothing(monkeypatch):
    for name, value in {
        "COLUMNS": "20",
        "FORCE_COLOR": "1",
        "PYTHONHASHSEED": "7",
        "PYTHONIOENCODING": "utf-8",
    }.items():
        monkeypatch.setenv(name, value)
    code = "from docsite import reference; print(ascii(reference.pages()))"
    done = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True, check=True)
    assert ast.literal_eval(done.stdout) == reference.pages()


def test_the_examples_need_only_the_imports_of_the_overview():
    """They run as doctests, in their modules."""
    examples = [code for text in TEXTS.values() for code in re.findall(r"(?s)```pycon\n(.*?)```", text)]
    assert len(examples) > 30
    for example in examples:
        code = doctest.script_from_examples(example)
        symbols = symtable.symtable(code, "example", "exec").get_symbols()
        unbound = {each.get_name() for each in symbols if not (each.is_assigned() or each.is_imported())}
        assert unbound <= {"moo", "np", *dir(builtins)}, example
        assert all(operator.attrgetter(name)(moo) for name in re.findall(r"\bmoo\.([\w.]+)", code))
