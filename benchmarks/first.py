"""How long a user waits for one seed of their own function: after an edit, in a new process, and the first time."""

import argparse
import itertools
import json
import statistics
import tempfile
from collections.abc import Iterator, Sequence
from typing import Any

import moocore
import numpy as np

from benchmarks import measure

KINDS = ("Problem", "HostProblem", "compare")
WITH_PEER = ("nsga2", "nsga3", "smsemoa")
AFTER_EDIT, NEW_PROCESS, FIRST_PROCESS = 2.5, 1.4, 2.5  # the targets
_EDITS = (str(9 + i / 1000) for i in itertools.count())  # no function is ever seen twice


def script(side: str, kind: str, algorithm: str, calls: int, folder: str) -> tuple[float, list[float], float]:
    """The seconds of a whole process and of each call in it, and the mean hypervolume."""
    arguments = ("-m", "benchmarks.first_call", side, kind, algorithm, *itertools.islice(_EDITS, calls))
    seconds, printed = measure.wall_time(*arguments, programs=folder)
    times, fronts = zip(*map(json.loads, printed.splitlines()), strict=True)
    return seconds, list(times), float(np.mean([moocore.hypervolume(f, ref=[1.1, 1.1]) for f in fronts]))


def one_round(kind: str, algorithm: str) -> dict[str, float]:
    """Each time is taken next to the one that it is compared with, since a machine's speed drifts."""
    with tempfile.TemporaryDirectory() as folder:
        found = {"first": script("jaxmoo", kind, algorithm, 1, folder)[0]}
        found["import"] = measure.wall_time("-c", "import jax")[0]
        found["new"] = script("jaxmoo", kind, algorithm, 1, folder)[0]
        for side in ("jaxmoo", "pymoo")[: 1 + (algorithm in WITH_PEER)]:
            seconds, (_, *edited), found[f"{side} volume"] = script(side, kind, algorithm, 3, folder)
            found[side], found[f"{side} process"] = statistics.mean(edited), seconds - sum(edited)
    return found


def row(kind: str, algorithm: str, rounds: int) -> list[Any]:
    found = [one_round(kind, algorithm) for _ in range(rounds)]

    def median(name: str, over: str | None = None) -> float:
        return statistics.median(each[name] / (each[over] if over else 1) for each in found)

    def against_import(name: str, target: float) -> str:
        ratio = median(name, "import")
        return measure.bold(f"{median(name):.2f} s, {ratio:.2f}x", ratio > target)

    edited, volume, theirs = f"{median('jaxmoo'):.2f} s", f"{median('jaxmoo volume'):.4f}", ""
    if algorithm in WITH_PEER:
        ratio, theirs = median("pymoo", "jaxmoo"), f"{median('pymoo process'):.2f} s"
        edited = measure.bold(f"{edited}, {ratio:.1f}x", ratio < AFTER_EDIT)
        volume += f", {median('pymoo volume'):.4f}"
    processes = against_import("new", NEW_PROCESS), against_import("first", FIRST_PROCESS)
    return [f"{algorithm}, {kind}", edited, *processes, f"{median('import'):.2f} s", theirs, volume]


def rows(cases: Sequence[tuple[str, str]], rounds: int) -> Iterator[list[Any]]:
    for side, kind in itertools.product(("jaxmoo", "pymoo"), KINDS[2:]):  # Python writes its bytecode
        script(side, kind, "nsga2", 1, "off")
    return (row(*case, rounds) for case in cases)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--algorithms", nargs="+", help="on every kind of call; default: three, and NSGA-II on each")
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=KINDS)
    parser.add_argument("--rounds", type=int, default=5)
    given = parser.parse_args()
    usual = dict.fromkeys(KINDS, WITH_PEER[:1]) | {"Problem": WITH_PEER}
    cases = [(kind, name) for kind in given.kinds for name in given.algorithms or usual[kind]]
    measure.describe_machine("pymoo")
    header = ["Call", "After an edit", "A new process", "The first process", "`import jax`", "A pymoo process"]
    measure.table("The first answer", [*header, "Hypervolume, and pymoo's"], rows(cases, given.rounds))


if __name__ == "__main__":
    main()
