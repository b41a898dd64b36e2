"""`jaxmoo compare`."""

import argparse
from pathlib import Path

from jaxmoo.analysis.study.compare import compare
from jaxmoo.analysis.study.scoring import DEFAULTS, INDICATORS
from jaxmoo.analysis.study.study import DIAGRAM
from jaxmoo.analysis.study.true_fronts import given_front
from jaxmoo.cli import inputs
from jaxmoo.cli.run import DEFAULT_EVALUATIONS


def _names(text: str) -> list[str]:
    names = [name.strip() for name in text.split(",") if name.strip()]
    if not names or len(set(names)) < len(names):
        raise argparse.ArgumentTypeError(f"must be different names with commas between them, got {text!r}")
    return names


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--problems", type=_names, required=True, metavar="A,B", help="built-in names, or file.py:name")
    add("--algorithms", type=_names, required=True, metavar="A,B", help="names (see `jaxmoo list`), or file.py:name")
    add("--seeds", type=inputs.count(1), default=30, metavar="S", help="run seeds 0 to S-1; default: 30")
    add("--evaluations", type=inputs.count(1), default=DEFAULT_EVALUATIONS, metavar="E", help="default: %(default)s")
    add("--pop-size", type=inputs.count(1), metavar="N", help="the population size; default: each algorithm's own")
    add("--reevaluate", type=inputs.count(1), metavar="K", help="as for `jaxmoo run`, on the stochastic problems")
    add(
        "--indicators",
        type=_names,
        default=list(DEFAULTS),
        metavar="A,B",
        help=f"from {', '.join(INDICATORS)}; the first ranks the algorithms; default: {','.join(DEFAULTS)}",
    )
    add(
        "--true-front",
        action="append",
        metavar="[PROBLEM=]FILE",
        help="a table of the true front's points, or a saved result; with several problems, name one and repeat it",
    )
    add("--out", type=Path, default=Path("out"), metavar="DIR", help="the same command resumes there; default: out")
    parser.set_defaults(command=run)


def run(options: argparse.Namespace) -> int:
    loaded: inputs.Loaded = {}
    problems = {name: inputs.problem(name, loaded) for name in options.problems}
    labels = _labels(options.algorithms)
    chosen = {labels[name]: inputs.algorithm(name, options.pop_size, loaded=loaded) for name in options.algorithms}
    fronts = _front_files(options.true_front or [], options.problems)
    study = compare(
        problems,
        chosen,
        options.seeds,
        evaluations=options.evaluations,
        out=options.out,
        reevaluate=options.reevaluate,
        true_front={name: given_front(file, problems[name], f"--true-front {file}") for name, file in fronts.items()},
        indicators=options.indicators,
    )
    print(study.table(options.indicators[0]), study.summary(), sep="\n\n")
    diagram = f", {DIAGRAM}" * (options.out / DIAGRAM).exists()
    print(f"\nWrote report.html, runs.csv{diagram}, tables.md and tables.tex to {options.out}")
    return 1 if study.failures else 0


def _labels(algorithms: list[str]) -> dict[str, str]:
    """An algorithm from a file goes by its name there, unless another has that name too."""
    short = [text.rpartition(":")[2] for text in algorithms]
    return {text: name if short.count(name) == 1 else text for text, name in zip(algorithms, short, strict=True)}


def _front_files(flags: list[str], problems: list[str]) -> dict[str, str]:
    found: dict[str, str] = {}
    for text in flags:
        named = [name for name in problems if text.startswith(f"{name}=")]
        if not named and len(problems) > 1:
            raise ValueError(f"--true-front must be PROBLEM=FILE, with one of {', '.join(problems)}; got {text!r}")
        name = max(named or problems, key=len)
        if name in found:
            raise ValueError(f"--true-front is given twice for {name}")
        found[name] = text.removeprefix(f"{name}=")
    return found
