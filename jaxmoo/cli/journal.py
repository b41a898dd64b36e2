"""`jaxmoo ask`, `tell` and `show`."""

import argparse
import sys
import warnings
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from jaxmoo.cli import inputs
from jaxmoo.cli.run import save_front
from jaxmoo.core.columns import Columns
from jaxmoo.engine.result import front_table, why_empty
from jaxmoo.host.journal.contents import Contents
from jaxmoo.host.journal.public import Journal
from jaxmoo.host.problem import HostProblem
from jaxmoo.io import files

_SHOWN_ROWS, _SHOWN_COLUMNS, _SHOWN_ERRORS = 20, 12, 3
_STATUSES = {
    "ok": "succeeded",
    "failed": "failed",
    "outage": "failed in an outage",
    "asked": "asked for and still open",
}


def _add_journal(parser: argparse.ArgumentParser, begins: bool) -> None:
    parser.add_argument("journal", type=Path, metavar="JOURNAL", help="the journal's file")
    if begins:
        parser.add_argument(
            "--problem",
            metavar="FILE.py:NAME",
            help="a HostProblem, needed to begin the journal, and to ask if it has a repair function",
        )


def add_ask(parser: argparse.ArgumentParser) -> None:
    _add_journal(parser, begins=True)
    add = parser.add_argument
    add("-n", type=inputs.count(1), default=1, metavar="N", help="how many designs; default: 1")
    add("--out", type=Path, metavar="FILE", help="a new CSV file, with empty columns for the results; default: stdout")
    add("--algorithm", help="a name or file.py:name; surrogate makes the most of few results; default: nsga2")
    add("--pop-size", type=inputs.count(1), metavar="N", help="how many of the best designs are parents; default: 20")
    inputs.add_aspiration(parser)
    add("--seed", type=inputs.count(0), default=0, help="the seed of the random numbers; default: 0")
    parser.set_defaults(command=ask)


def add_tell(parser: argparse.ArgumentParser) -> None:
    _add_journal(parser, begins=True)
    parser.add_argument(
        "tables", type=Path, nargs="+", metavar="TABLE", help="a CSV or xlsx file, or an earlier journal"
    )
    inputs.add_fill(parser)
    parser.set_defaults(command=tell)


def add_show(parser: argparse.ArgumentParser) -> None:
    _add_journal(parser, begins=False)
    add = parser.add_argument
    add("--all", type=Path, metavar="FILE", help="write every evaluation as CSV")
    add("--front", type=Path, metavar="FILE", help="write the front as CSV")
    add("--open", type=Path, metavar="FILE", help="write the designs that still wait for results as CSV")
    add("--plot", type=Path, metavar="FILE", help="draw the front as PNG")
    parser.set_defaults(command=show)


def _journal(options: argparse.Namespace) -> Journal:
    problem = None if options.problem is None else inputs.problem(options.problem)
    if problem is None and not options.journal.exists():
        raise ValueError(f"there is no journal {options.journal}; to begin one, pass --problem file.py:name")
    if problem is not None and not isinstance(problem, HostProblem):
        raise ValueError(f"{options.problem} must be a jaxmoo.HostProblem, whose function may be None")
    return Journal(options.journal, problem)


def _check_new(flag: str, path: Path | None) -> None:
    if path is not None and files.writable(flag, path).is_file():
        raise ValueError(f"{path} exists, and may hold results; give {flag} a new name")


def ask(options: argparse.Namespace) -> None:
    _check_new("--out", options.out)
    name = options.algorithm or "nsga2"
    size = options.pop_size or (None if name.lower() in ("auto", "surrogate") or inputs.is_in_file(name) else 20)
    algorithm = inputs.algorithm(name, size, options.aspiration)
    designs = _journal(options).ask(options.n, algorithm=algorithm, seed=options.seed)
    contents = Contents.of(options.journal)
    text = _form(contents, {design[contents.notes["id"]] for design in designs})
    if options.out is None:
        sys.stdout.write(files.csv_text(text, missing="").replace("\r\n", "\n"))
    else:
        files.write_csv(options.out, text, missing="")
        print(f"Wrote {len(designs):,} designs to {options.out}")


def _form(contents: Contents, ids: set[object] | None = None) -> Columns:
    """Open designs, with empty columns for their results."""
    entries = [entry for entry in contents.only("asked").entries if ids is None or entry.id in ids]
    return Contents(contents.header, entries).table(notes=False)


def tell(options: argparse.Namespace) -> None:
    journal = _journal(options)
    for table in options.tables:
        count = journal.tell(table, fill=options.fill and dict(options.fill))
        print(f"Recorded {count:,} new results from {table}")
    print(_counts(Contents.of(options.journal)))


def show(options: argparse.Namespace) -> None:
    wanted = {name: path for name in ("all", "front", "open", "plot") if (path := getattr(options, name))}
    if len({path.resolve() for path in (options.journal, *wanted.values())}) <= len(wanted):
        raise ValueError("the journal and each file to write need a name of their own")
    _check_new("--open", options.open)
    contents = Contents.of(options.journal)
    result = contents.only("ok", "failed", "outage").result()
    print(f"{options.journal}: {_counts(contents)}", *_costs(contents), sep="\n")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the front is empty")
        front = front_table(result, repeats=False)
        if size := len(front[0][1]):
            print(f"Front: {size:,} points", *_aligned(front), sep="\n")
        elif len(result.f):
            print(f"The front is empty: {why_empty(result)}")
        for name, table in (("all", contents.table), ("front", lambda: front), ("open", lambda: _form(contents))):
            if name in wanted:
                files.write_csv(wanted[name], table(), missing="")
        if options.plot is not None:
            save_front(options.plot, result, None, options.journal.name)
    if wanted:
        print(f"Wrote {', '.join(map(str, wanted.values()))}")


def _counts(contents: Contents) -> str:
    counts: Counter[str] = Counter(entry.status for entry in contents.entries)
    return ", ".join(
        f"{counts[status]:,} {words}" for status, words in _STATUSES.items() if counts[status] or status == "ok"
    )


def _costs(contents: Contents) -> Iterator[str]:
    if seconds := [entry.seconds for entry in contents.entries if entry.seconds is not None]:
        yield f"{len(seconds):,} calls took {sum(seconds):,.1f} s in all, and {np.median(seconds):.3g} s at the median"
    for error, count in Counter(entry.error for entry in contents.entries if entry.error).most_common(_SHOWN_ERRORS):
        yield f"  {count:,} x {_printable(error)[:200]}"


def _aligned(table: Columns) -> Iterator[str]:
    size = len(table[0][1])
    rows = np.unique(np.linspace(0, size - 1, _SHOWN_ROWS).round().astype(int))
    columns = [[_printable(name), *map(_brief, values[rows])] for name, values in table[:_SHOWN_COLUMNS]]
    for row in zip(*columns, strict=True):
        yield "  " + "  ".join(cell.rjust(max(map(len, column))) for cell, column in zip(row, columns, strict=True))
    if size > len(rows) or len(table) > len(columns):
        yield f"  {len(rows)} of {size:,} rows and {len(columns)} of {len(table):,} columns; --front writes all."


def _brief(value: object) -> str:
    return f"{value:.6g}" if isinstance(value, float) else _printable(str(value))[:40]


def _printable(text: str) -> str:
    """A program's output may hold codes that a terminal would obey."""
    return "".join(each if each.isprintable() else " " for each in text)
