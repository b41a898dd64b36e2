"""The many-objective algorithms against pymoo's and genoxide's, at equal evaluations."""

import argparse
import itertools
import resource
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from functools import partial
from typing import NamedTuple

import jax
import moocore
import numpy as np
from scipy import stats

import jaxmoo as moo
from benchmarks import measure, peers, sides
from benchmarks.job import Job
from jaxmoo.core import Point, Population
from jaxmoo.selection import niching

POPULATIONS = {3: 91, 5: 126, 10: 110}
TARGETS = {"pymoo": 20, "genoxide": 1.5}
SEQUENTIAL = "jaxmoo, offspring=1"
ALGORITHMS = ("nsga3", "moead", "rvea", "smsemoa", "gde3", "ibea", "nsga2")


def rivals(job: Job) -> list[str]:
    if job.algorithm in ("ibea", "nsga2"):  # neither peer has IBEA, and NSGA-II is here as the baseline
        return []
    if job.algorithm == "smsemoa" and job.n_obj > 3:  # their exact contributions take seconds a generation
        return []
    compiled = job.algorithm in ("nsga3", "moead", "smsemoa") and job.n_obj <= 6  # genoxide's limit
    return ["pymoo", *["genoxide"] * compiled, *[SEQUENTIAL] * (job.algorithm == "moead")]


def median_volume(job: Job, fronts: list[np.ndarray]) -> float:
    """With the true front scaled to the unit box and the reference point at 1.1, as a share of that box."""
    worst = moo.problems.get(job.problem, **job.sizes).pareto_front(job.n_obj + 50).max(0)
    scaled = [f / worst / 1.1 for f in fronts]
    if job.n_obj <= 5:
        return float(np.median([moocore.hypervolume(f, ref=1) for f in scaled]))
    padded = [np.pad(f, ((0, job.pop_size - len(f)), (0, 0)), constant_values=np.nan) for f in scaled]
    return float(
        np.median([moo.indicators.hypervolume_estimate(f, [1] * job.n_obj, samples=50_000).value for f in padded])
    )


class Outcome(NamedTuple):
    seconds: float
    volume: float


def outcomes(job: Job, pool: Executor) -> dict[str, Outcome]:
    results = measure.warm(job, ["jaxmoo", *rivals(job)], pool, rounds=3, enough=3)
    jax.clear_caches()  # or the compiled programs of all jobs would add up
    return {
        name: Outcome(seconds, median_volume(job, found[: job.seeds])) for name, (seconds, found) in results.items()
    }


def against(found: dict[str, Outcome], name: str) -> str:
    if name not in found:
        return ""
    ours, theirs = found["jaxmoo"], found[name]
    speed = theirs.seconds / ours.seconds
    quality = f"{ours.volume / theirs.volume:.3f}" if theirs.volume else "theirs 0"
    texts = {
        quality: name == "pymoo" and ours.volume < 0.99 * theirs.volume,
        f"{speed:.1f}x" if speed < 10 else f"{speed:.0f}x": speed < TARGETS.get(name, 0),
    }
    return ", ".join(f"**{text}**" if missed else text for text, missed in texts.items())


def job_for(problem: str, n_obj: int, options: argparse.Namespace) -> Callable[[str], Job]:
    n_var = moo.problems.get(problem, n_obj=n_obj).space.lower.size
    return partial(Job, problem, n_var, n_obj, POPULATIONS[n_obj], options.generations, options.seeds)


class RangesOfAll(moo.RVEA):
    """It adapts to the ranges of all members, as the paper does, and not of the non-dominated ones."""

    def _front_scale(self, members: Population, ideal: Point) -> Point:
        return niching.translated(members, ideal).max(0)


# Where a few seeds cannot tell a loss from chance. Each job has pymoo's number of seeds.
CLOSE_CASES: dict[Job, list[type[moo.NSGA3 | moo.RVEA]]] = {
    Job("wfg6", 24, 3, 91, 199, 31, "nsga3"): [moo.NSGA3],
    Job("dtlz5", 12, 3, 91, 199, 31, "rvea"): [moo.RVEA, RangesOfAll],
}
OUR_SEEDS = range(101)


def pymoos_default(job: Job, seed: int) -> np.ndarray:
    from pymoo.algorithms.moo import nsga3, rvea
    from pymoo.optimize import minimize
    from pymoo.problems import get_problem
    from pymoo.util.ref_dirs import get_reference_directions

    kind = {"nsga3": nsga3.NSGA3, "rvea": rvea.RVEA}[job.algorithm]
    algorithm = kind(get_reference_directions("das-dennis", job.n_obj, n_points=job.pop_size))
    budget = ("n_gen", job.generations + 1)  # pymoo counts the first population
    return minimize(get_problem(job.problem, **job.sizes), algorithm, budget, seed=seed).pop.get("F")


def volumes(truth: np.ndarray, fronts: list[np.ndarray]) -> np.ndarray:
    scaled = ((f[np.isfinite(f).all(1)] - truth.min(0)) / np.ptp(truth, axis=0) for f in fronts)
    return np.array([moocore.hypervolume(f, ref=1.1) for f in scaled])


def close_rows() -> Iterator[list[str]]:
    for job, kinds in CLOSE_CASES.items():
        problem = moo.problems.get(job.problem, **job.sizes)
        truth, directions = np.asarray(problem.pareto_front()), moo.directions.das_dennis(job.n_obj, 12)
        both = [
            volumes(truth, [run(job, seed) for seed in job.seed_range]) for run in (pymoos_default, peers.run_pymoo)
        ]
        for kind in kinds:
            result = moo.minimize(problem, kind(directions=directions), OUR_SEEDS, evaluations=job.evaluations)
            ours = volumes(truth, list(np.asarray(result.f, float)))
            cells = [
                f"{np.median(ours) / np.median(theirs):.3f} (p = {stats.mannwhitneyu(ours, theirs).pvalue:.2g})"
                for theirs in both
            ]
            yield [f"{kind.__name__} on {job.problem.upper()}", f"{np.median(ours):.3f}", *cells]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", nargs="+", default=["dtlz1", "dtlz2", "wfg4"])
    parser.add_argument("--objectives", nargs="+", type=int, choices=list(POPULATIONS), default=list(POPULATIONS))
    parser.add_argument("--algorithms", nargs="+", choices=ALGORITHMS, default=ALGORITHMS)
    parser.add_argument("--generations", type=int, default=250)
    parser.add_argument("--seeds", type=int, default=12)
    parser.add_argument("--close-cases", action="store_true", help="only test two close cases, with many seeds")
    options = parser.parse_args()
    if options.close_cases:
        measure.describe_machine("pymoo")
        header = ["Case", "jaxmoo", "Over pymoo's, with its defaults", "Over pymoo's, with our operators"]
        measure.table("Median hypervolume, and a rank-sum test", header, close_rows())
        return
    measure.describe_machine("pymoo", "genoxide")
    cases: dict[str, dict[str, dict[str, Outcome]]] = {}

    def own_rows(pool: Executor) -> Iterator[list[str]]:
        for problem, n_obj in itertools.product(options.problems, options.objectives):
            job = job_for(problem, n_obj, options)
            case = cases[label := f"{problem.upper()}, {n_obj}"] = {
                name: outcomes(job(name), pool) for name in options.algorithms
            }
            yield [label, *(f"{each['jaxmoo'].volume:.3f} ({each['jaxmoo'].seconds:.2f} s)" for each in case.values())]

    with sides.workers() as pool:
        title = f"Median hypervolume (time): {options.generations} generations, {options.seeds} seeds, warm"
        measure.table(title, ["Problem, objectives", *options.algorithms], own_rows(pool))
    for rival in (*TARGETS, SEQUENTIAL):
        names = [name for name in options.algorithms if any(rival in case[name] for case in cases.values())]
        rows = [[label, *(against(case[name], rival) for name in names)] for label, case in cases.items()]
        title = f"Against {rival}: our hypervolume over theirs, and their time over ours. Bold misses a target"
        measure.table(title, ["Problem, objectives", *names], (row for row in rows if any(row[1:])))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"\nPeak of this process, which compiles and scores every job: {peak:.0f} MiB")
    last = job_for(options.problems[-1], options.objectives[-1], options)
    alone = max(measure.cold("jaxmoo", last(name))[1] for name in options.algorithms)
    print(f"Highest peak of the last row's jobs, each in a process of its own: {alone:.0f} MiB")


if __name__ == "__main__":
    main()
