"""Huge populations: runs against genoxide, ranking against moocore, and how time and memory grow."""

import argparse
import dataclasses
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import moocore
import numpy as np

from benchmarks import measure, sides, speed
from benchmarks.job import Job

RUNS: speed.Targets = {
    Job("zdt1", 30, 2, 10_000, 10, 1, ref_value=5): {"genoxide": 2},
    Job("zdt1", 30, 2, 100_000, 10, 1, ref_value=5): {"genoxide": 4},
    Job("dtlz2", 12, 3, 10_000, 10, 1): {"genoxide": 1.5},
    Job("dtlz2", 12, 3, 4005, 50, 1, "nsga3"): {"genoxide": 3},
}
DIRECTED = [Job("dtlz2", 12, m, 32_768, 10, 1, name) for m in (3, 10) for name in ("nsga3", "rvea", "moead")]
TABLES = ((1_000_000, 2), (100_000, 3), (100_000, 5))
BASE = Job("dtlz2", 30, 3, 100, 50, 1)
GROWTH = {
    "pop_size": [dataclasses.replace(BASE, pop_size=n, generations=10) for n in (100, 1000, 10_000, 100_000)],
    "n_obj": [dataclasses.replace(BASE, pop_size=1000, n_obj=m) for m in (2, 3, 6, 20)],
    "n_var": [dataclasses.replace(BASE, n_var=n) for n in (10, 100, 1000, 10_000)],
    "seeds": [dataclasses.replace(BASE, seeds=n) for n in (1, 10, 100, 1000)],
}
LABELS = {"pop_size": "population", "n_obj": "objectives", "n_var": "variables", "seeds": "seeds"}


def rank_once(n: int, m: int) -> list[Any]:
    import jaxmoo as moo

    f = np.random.default_rng(0).random((n, m), np.float32)
    first, ours, theirs = (
        measure.timed(lambda rank=rank: np.asarray(rank(f)))
        for rank in (moo.non_dominated_rank, moo.non_dominated_rank, moocore.pareto_rank)
    )
    return [first[0] - ours[0], ours[0], theirs[0], bool((ours[1] == theirs[1]).all())]


def run_once(job: dict[str, Any]) -> float:
    measure.warm_up(lambda: sides.run_jaxmoo(dataclasses.replace(Job(**job), generations=0)))
    return measure.timed(sides.run_jaxmoo, Job(**job))[0] / (job["generations"] + 1)


def in_process(fn: Any, *args: Any) -> tuple[Any, float]:
    """What a function of this module returns in a process of its own, and that process's peak MiB."""
    code = f"import json; from benchmarks import scale; print(json.dumps(scale.{fn.__name__}(*{args!r})))"
    _, memory, printed = measure.process("-c", code)
    return json.loads(printed), memory


def ranking_rows() -> Iterator[list[Any]]:
    for n, m in TABLES:
        (compiling, ours, theirs, equal), memory = in_process(rank_once, n, m)
        seconds = (f"{value:.2f}" for value in (compiling, ours, theirs))
        yield [f"{n:,} x {m}", *seconds, "yes" if equal else "NO", f"{memory:.0f}"]


def run_directed(job: dict[str, Any]) -> list[float]:
    """The seconds to make the directions, and of the first call and the next."""
    import jaxmoo as moo

    given = Job(**job)
    problem, algorithm = (
        moo.problems.get(given.problem, **given.sizes),
        moo.algorithms.get(given.algorithm, pop_size=given.pop_size),
    )

    def run() -> None:
        moo.minimize(problem, algorithm, 0, generations=given.generations).f.block_until_ready()

    return [
        measure.timed(moo.directions.spread, given.n_obj, given.pop_size)[0],
        measure.timed(run)[0],
        measure.timed(run)[0],
    ]


def directed_rows() -> Iterator[list[Any]]:
    for job in DIRECTED:
        seconds, memory = in_process(run_directed, dataclasses.asdict(job))
        yield [
            job.algorithm,
            job.n_obj,
            *(f"{each:.1f}" for each in seconds),
            measure.bold(f"{memory:.0f}", memory > 2048),
        ]


def plot_growth(path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(11, 5), layout="constrained")
    columns = figure.subplots(2, len(GROWTH), sharex="col", sharey="row").T
    for (name, jobs), (time, memory) in zip(GROWTH.items(), columns, strict=True):
        sizes = [getattr(job, name) for job in jobs]
        seconds, mebibytes = np.array([in_process(run_once, dataclasses.asdict(job)) for job in jobs]).T
        time.loglog(sizes, 1000 * seconds, "o-", color="#0072B2")
        memory.semilogx(sizes, mebibytes, "o-", color="#D55E00")
        memory.set_xticks(sizes, [f"{size:,}" for size in sizes])
        memory.set_xticks([], minor=True)
        memory.set_xlabel(LABELS[name])
    columns[0, 0].set_ylabel("ms per generation, warm")
    columns[0, 1].set(ylabel="peak MiB of the process", ylim=(0, 1.1 * columns[0, 1].get_ylim()[1]))
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--picture", type=Path, default=Path("out/scaling.png"))
    picture = parser.parse_args().picture
    measure.describe_machine("genoxide", "moocore")
    speed.warm_table("Large populations, warm", RUNS)
    header = ["Uniform points", "Compiling (s)", "jaxmoo (s)", "moocore (s)", "Equal ranks", "Peak MiB"]
    measure.table("Ranking", header, ranking_rows())
    header = ["Algorithm", "Objectives", "Directions (s)", "First call (s)", "Next call (s)", "Peak MiB"]
    measure.table("32,768 reference directions, 10 generations", header, directed_rows())
    plot_growth(picture)
    print(f"\nWrote {picture}")


if __name__ == "__main__":
    main()
