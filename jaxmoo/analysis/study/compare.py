"""Comparing algorithms over problems and seeds."""

import itertools
import warnings
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import TypeAlias, TypeVar

import numpy as np

from jaxmoo.algorithms import get as get_algorithm
from jaxmoo.algorithms.islands import AnyAlgorithm
from jaxmoo.analysis.study.cells import Cell, merged_problems, run_cells
from jaxmoo.analysis.study.scoring import DEFAULTS, chosen_indicators
from jaxmoo.analysis.study.study import Study
from jaxmoo.analysis.study.true_fronts import Given, given_fronts
from jaxmoo.core import Function, check_int, flag
from jaxmoo.core.types import FilePath
from jaxmoo.engine.problem import Problem, screens
from jaxmoo.engine.result import Result
from jaxmoo.engine.seeds import MAX_SEEDS, key_words
from jaxmoo.io import files
from jaxmoo.problems import get as get_problem
from jaxmoo.runtime.drive import progress_bar
from jaxmoo.runtime.recommend import advice, is_auto
from jaxmoo.runtime.screening import check_allowed

__all__ = ["Study", "compare"]

T = TypeVar("T")
Labelled: TypeAlias = str | T | Iterable[str | T] | Mapping[str, str | T]  # names or instances: one, many, or by label


def compare(
    problems: Labelled[Problem],
    algorithms: Labelled[AnyAlgorithm],
    seeds: int | Iterable[int] = 30,
    *,
    evaluations: int = 25_000,
    out: FilePath | None = None,
    progress: bool = True,
    reevaluate: int | None = None,
    true_front: Given | Mapping[str, Given] | None = None,
    indicators: str | Iterable[str] = DEFAULTS,
) -> Study:
    """Run every algorithm on every problem with the same seeds and budget, and rank the algorithms.

    All the runs of one algorithm on one problem are a *cell*. A cell that raises an error gives a warning and an
    entry in the study's `failures`, and the other cells go on.

    Args:
        problems: One problem, a list of them, or a dict from your labels to problems. Each is a `Problem` or the name
            of a built-in one. Without a dict, the label is that name or the name of the problem's function.
        algorithms: One algorithm, a list of them, or a dict from your labels to algorithms. Each is an instance, a
            name such as "nsga2", or "auto" for what `recommend` chooses for each problem. Two instances of one
            class need a dict.
        seeds: The number of runs in each cell, which then have the seeds 0, 1, 2 and so on; or a sequence of
            different seeds.
        evaluations: The most evaluations that one run may use.
        out: A folder for the files of `Study.write`. Each finished cell is stored there too, and a later call reads
            it instead of running it again. A change to `true_front` or `indicators` runs nothing again.
        progress: Whether to show a progress bar.
        reevaluate: How often each final member of a run on a stochastic problem is evaluated again, as in
            `minimize`. The other problems ignore it.
        true_front: The front to measure the runs against. It is an array with a row for each point, a `Result`, a
            DataFrame, or a file: a table, a `.npy` array or a saved result. With several problems, give a dict from
            their labels to fronts, which may leave some out. The values have the signs that your function returns,
            also for maximised objectives, and dominated points are dropped. A problem that is given none uses its
            own front if it is built in, or pymoo's if that needs no download or long computation. Otherwise the
            non-dominated points of all runs stand in.
        indicators: The scores to report, from "hypervolume", "igd_plus", "igd", "gd", "epsilon", "spacing" and,
            for two objectives, "spread". The first one ranks the algorithms, and IGD+ ranks runs whose hypervolume
            is 0.

    Returns:
        A `Study`, which has the rankings, the tables and every run's result.

    Raises:
        ValueError: Before anything runs, if an argument is wrong. A true front is wrong if it is empty, holds a NaN
            or an infinity, or has another number of objectives than its problem.
    """
    problems = _labelled("problems", problems, get_problem, lambda each: isinstance(each, Problem))
    chosen: dict[str, AnyAlgorithm | str] = _labelled(
        "algorithms",
        algorithms,
        lambda a: a if is_auto(a) else get_algorithm(a),
        lambda a: is_auto(a) or hasattr(a, "ask"),
    )
    seeds = seeds if np.iterable(seeds) else range(check_int("seeds", seeds, 1, MAX_SEEDS))
    seeds = [check_int("each of seeds", seed, 0, 2**63) for seed in itertools.islice(seeds, MAX_SEEDS + 1)]
    if len(set(seeds)) < len(seeds):
        raise ValueError("seeds must be different, or the same run would count as two")
    words, evaluations = np.asarray(key_words(seeds)), check_int("evaluations", evaluations, 1)
    for name, algorithm in chosen.items():
        first: int = 2 if isinstance(algorithm, str) else getattr(algorithm, "ask_size", algorithm.pop_size)
        if evaluations < first:
            raise ValueError(f"evaluations={evaluations} is less than the first population of {name}, {first}")
    if reevaluate is not None:
        reevaluate = check_int("reevaluate", reevaluate, 1)
        if not any(problem.stochastic for problem in problems.values()):
            raise ValueError("reevaluate is for noisy functions, and none of the problems is stochastic")
    indicators, fronts = chosen_indicators(indicators, problems), given_fronts(true_front, problems)
    for tested in filter(screens, problems.values()):
        check_allowed(tested, None)
    folder = None if out is None else files.writable("out", Path(out) / "cells" / "cell").parent

    def cell(label: str, merged: Problem, name: str) -> Cell:
        problem, algorithm = problems[label], chosen[name]
        rounds = reevaluate if problem.stochastic else None
        algorithm = advice(problem, evaluations, rounds).algorithm if isinstance(algorithm, str) else algorithm
        return Cell((label, name), problem, merged, algorithm, words, evaluations, folder, rounds)

    labels = list(itertools.product(problems, chosen))
    groups = [[cell(*each, name) for each in group.items()] for group in merged_problems(problems) for name in chosen]
    outcomes: dict[tuple[str, str], Result | Exception] = {}
    with progress_bar(flag("progress", progress), len(labels) * len(seeds), 0, unit="run") as report:
        shares: list[float] = []

        def advance(share: float) -> None:
            shares.append(share)
            report(share * len(seeds))

        for label, outcome in run_cells(groups, advance):
            outcomes[label] = outcome
            advance(len(outcomes) - sum(shares))  # a stored or failed cell reports nothing itself

    outcomes = {label: outcomes[label] for label in labels}
    study = Study(problems, chosen, seeds, evaluations, outcomes, true_front=fronts, indicators=indicators)
    if out is not None:
        study.write(out)
    for (problem, name), error in study.failures.items():
        warnings.warn(f"{name} failed on {problem}: {error}", stacklevel=2)
    for problem, scorer in study._scores.scorers.items():
        if scorer.doubt:
            warnings.warn(f"{problem}: {scorer.doubt}", stacklevel=2)
    return study


def _labelled(role: str, given: Labelled[T], get: Callable[[str], T], suits: Callable[[T], bool]) -> dict[str, T]:
    if isinstance(given, Mapping):
        pairs = [(str(label), each) for label, each in given.items()]
    else:
        listed = [given] if isinstance(given, str) or not np.iterable(given) else list(given)
        pairs = [(_label(each), each) for each in listed]
    if not pairs:
        raise ValueError(f"{role} is empty")
    found: dict[str, T] = {}
    for label, each in pairs:
        if label in found:
            raise ValueError(f"two of {role} are both called {label!r}; pass a dict from labels to {role}")
        found[label] = get(each) if isinstance(each, str) else each
        if isinstance(found[label], type) or not suits(found[label]):
            raise ValueError(f"{role} must hold names or instances, got {each!r}")
    return found


def _label(each: object) -> str:
    if isinstance(each, Problem):
        return getattr(each, "name", None) or repr(Function(each.fn))
    return each if isinstance(each, str) else type(each).__name__.lower()
