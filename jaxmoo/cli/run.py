"""`jaxmoo run`."""

import argparse
import sys
import time
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from jaxmoo import indicators
from jaxmoo.analysis import plot
from jaxmoo.analysis.objectives import Points, masked_front
from jaxmoo.analysis.study import true_fronts
from jaxmoo.cli import inputs
from jaxmoo.core.evaluation import signs
from jaxmoo.core.types import ArrayLike, FilePath
from jaxmoo.engine import stop
from jaxmoo.engine.problem import Problem
from jaxmoo.engine.result import Result, labels
from jaxmoo.host.problem import HostProblem, with_limits
from jaxmoo.io import files
from jaxmoo.runtime.minimize import minimize

DEFAULT_EVALUATIONS = 25_000
_WRITTEN = ("front.csv", "front.png", "result.npz")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("problem", metavar="PROBLEM", help="a built-in name (see `jaxmoo list`), or file.py:name")
    add("--algorithm", default="nsga2", help="a name (see `jaxmoo list`), auto, or file.py:name; default: nsga2")
    add("--pop-size", type=inputs.count(1), metavar="N", help="the population size; default: the algorithm's own")
    inputs.add_aspiration(parser)
    budget = parser.add_mutually_exclusive_group().add_argument
    budget("--generations", type=inputs.count(0), metavar="G", help="rounds after the first population")
    budget("--evaluations", type=inputs.count(1), metavar="E", help=f"per seed; default: {DEFAULT_EVALUATIONS:,}")
    add("--seeds", type=inputs.count(1), default=1, metavar="S", help="run seeds 0 to S-1; default: 1")
    add("--out", type=Path, default=Path("out"), metavar="DIR", help="where the files go; default: out")
    add("--archive", type=inputs.count(1), metavar="N", help="keep the N best points of each whole run")
    add(
        "--reevaluate",
        type=inputs.count(1),
        metavar="K",
        help="for a stochastic problem, evaluate each survivor K times at the end, for an unbiased front",
    )
    add("--true-front", type=Path, metavar="FILE", help="a table of the true front's points, or a saved result")
    add("--stall", type=inputs.count(1), metavar="G", help="stop a seed after G generations without progress")
    add("--target-igd-plus", type=inputs.amount, metavar="V", help="stop a seed at this IGD+ to the true front")
    add("--wall-time", type=inputs.amount, metavar="SECONDS", help="stop after this long, compilation not counted")
    add("--checkpoint", type=Path, metavar="FILE", help="save the run here; the same command resumes it")
    add(
        "--checkpoint-every",
        type=inputs.count(1),
        metavar="G",
        help="save after every G generations; default: about every ten seconds",
    )
    add(
        "--initial",
        type=Path,
        metavar="FILE",
        help="start from the designs in a CSV or xlsx file, a journal or a result",
    )
    inputs.add_fill(parser)
    add = parser.add_argument_group("for a HostProblem").add_argument
    add("--journal", type=Path, metavar="FILE", help="keep every evaluation here; the same command resumes from it")
    add("--retry-failed", action="store_true", help="evaluate again the designs that the journal has as failures")
    add("--asynchronous", action="store_true", help="give a worker its next design as soon as it is free")
    add(
        "--workers",
        type=inputs.count(1),
        metavar="N",
        help="the most calls at once; threads, unless it has an executor",
    )
    add("--timeout", type=inputs.amount, metavar="SECONDS", help="how long one call may run")
    parser.set_defaults(command=run)


def run(options: argparse.Namespace) -> int:
    problem = _with_limits(inputs.problem(options.problem), options)
    algorithm = inputs.algorithm(options.algorithm, options.pop_size, options.aspiration)
    out = files.writable("--out", options.out / "result.npz").parent
    _check_files(options)
    given = options.true_front and true_fronts.given_front(options.true_front, problem, "--true-front")
    known = true_fronts.true_front(problem, given, size=500)
    truth = known.points
    began = time.perf_counter()
    result = minimize(
        problem,
        algorithm,
        range(options.seeds) if options.seeds > 1 else 0,
        generations=options.generations,
        evaluations=(options.evaluations or DEFAULT_EVALUATIONS) if options.generations is None else None,
        progress=sys.stderr.isatty(),
        stop=list(_rules(options, problem, truth)),
        archive=options.archive,
        checkpoint=options.checkpoint,
        checkpoint_every=options.checkpoint_every,
        initial=options.initial,
        fill=options.fill and dict(options.fill),
        journal=options.journal,
        asynchronous=options.asynchronous,
        retry_failed=options.retry_failed,
        reevaluate=options.reevaluate,
    )
    seconds = time.perf_counter() - began
    result.save(out / "result.npz")

    _, front = result.front()
    names = options.algorithm, options.problem
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the front is empty")  # said once already
        result.to_csv(out / "front.csv")
        title = " on ".join(Path(text).name if inputs.is_in_file(text) else text for text in names)
        save_front(out / "front.png", result, truth, title)
    if doubt := true_fronts.beaten(known, front, result.maximize, problem.stochastic):
        warnings.warn(doubt, stacklevel=1)
    print(f"{options.algorithm} on {options.problem}: {seconds:.1f} s, compilation included")
    print(result, *summary(result, front, truth), sep="\n")
    print(f"Wrote front.csv, front.png and result.npz to {out}")
    return int("outage" in np.ravel(result.stop_reason))


def _with_limits(problem: Problem, options: argparse.Namespace) -> Problem:
    if options.workers is None and options.timeout is None:
        return problem
    if not isinstance(problem, HostProblem):
        raise ValueError(f"--workers and --timeout are for a HostProblem, and {options.problem} is traced by JAX")
    return with_limits(problem, options.workers, options.timeout)


def _check_files(options: argparse.Namespace) -> None:
    if options.checkpoint is None and options.checkpoint_every is not None:
        raise ValueError("--checkpoint-every needs a file to save in: pass --checkpoint")
    if options.initial is None and options.fill:
        raise ValueError("--fill gives values to the rows of earlier results: pass those as --initial")
    if options.journal is None and options.retry_failed:
        raise ValueError("--retry-failed needs the journal that has the failures: pass --journal")
    for name in ("checkpoint", "journal", "initial", "true-front"):
        path = getattr(options, name.replace("-", "_"))
        if path and path.resolve() in [(options.out / each).resolve() for each in _WRITTEN]:
            raise ValueError(f"the results would overwrite --{name} {path}; give it another name, or change --out")


def _rules(options: argparse.Namespace, problem: Problem, truth: Points | None) -> Iterator[stop.Stop]:
    if options.stall is not None:
        yield stop.NoProgress(options.stall)
    if options.target_igd_plus is not None:
        if truth is None:
            raise ValueError("--target-igd-plus needs a built-in problem, whose true front is known, or --true-front")
        maximize = true_fronts.directions(problem)
        yield stop.Target(
            lambda p: indicators.igd_plus(p.f, truth, mask=p.feasible, maximize=maximize),
            at_most=options.target_igd_plus,
        )
    if options.wall_time is not None:
        yield stop.WallTime(options.wall_time)


def save_front(path: FilePath, result: Result, truth: Points | None, title: str) -> None:
    from matplotlib.figure import Figure

    n_obj = len(result.maximize)
    figure = Figure(figsize=(6.4, 4.8), layout="constrained")
    axes = figure.add_subplot(projection="3d" if n_obj == 3 else None)
    axes.set_title(title, parse_math=False)
    if n_obj > 3:
        plot.parallel(result, ax=axes)
    elif n_obj > 1:
        plot.front(result, true_front=truth, ax=axes)
    else:
        _, f = result.front()
        text = f"best {labels(result)[0]}: {f[0, 0]:.6g}" if len(f) else "the front is empty"
        axes.text(0.5, 0.5, text, ha="center", parse_math=False)
        axes.set_axis_off()
    with files.replacing(path) as stream:
        figure.savefig(stream, format="png", dpi=130)


def summary(result: Result, front: Points, truth: Points | None) -> Iterator[str]:
    yield f"Front: {len(front):,} points" + (", pooled over the seeds" if result.f.ndim > 2 else "")
    if not len(front):
        return
    for label, column in zip(labels(result), front.T, strict=True):
        yield f"  {label}: {column.min():.6g} to {column.max():.6g}"
    f, mask = masked_front(result)
    if truth is not None:
        yield _over_seeds("IGD+ to the true front", indicators.igd_plus(f, truth, mask=mask, maximize=result.maximize))
    if front.shape[1] <= 3:
        basis = front if truth is None else truth
        worst = np.where(result.maximize, basis.min(0), basis.max(0))
        ref = worst + 0.1 * signs(result.maximize) * np.where(np.ptp(basis, 0) > 0, np.ptp(basis, 0), 1)
        volume = indicators.hypervolume(f, ref, mask=mask, maximize=result.maximize)
        yield _over_seeds(f"Hypervolume to ({', '.join(f'{value:.4g}' for value in ref)})", volume)


def _over_seeds(name: str, scores: ArrayLike) -> str:
    values = np.asarray(scores)
    spread = f" (median; {values.min():.4g} to {values.max():.4g})" if values.ndim else ""
    return f"{name}: {np.median(values):.4g}{spread}"
