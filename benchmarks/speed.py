"""NSGA-II with its defaults against genoxide, pygmo and pymoo, on the same cores."""

import argparse
import dataclasses
import tempfile
from collections.abc import Iterator
from concurrent.futures import Executor
from importlib import metadata
from typing import Any

import moocore
import numpy as np

from benchmarks import measure, sides
from benchmarks.job import Job

PEERS = ["genoxide", "pygmo", "pymoo"]
OPTIONAL = ["evomo"]
HEADER = ["Job", "Library", "Seconds", "Time / jaxmoo's"]
ZDT1 = Job("zdt1", 30, 2, 100, 250, 64)
KNAPSACK = Job("knapsack", 500, 2, 100, 250, 64, ref_value=-0.5)
ALONE = dataclasses.replace(ZDT1, seeds=1)

Targets = dict[Job, dict[str, float | None]]  # the other sides, and how many times faster jaxmoo should be

_OLD_JAX = metadata.version("jax").startswith("0.10.")
TARGETS: Targets = {
    ZDT1: {"genoxide": 3.5 if _OLD_JAX else 5, "pygmo": 4, "pymoo": 50, "evomo": None, "jaxmoo, prune=True": None},
    Job("dtlz2", 12, 3, 100, 250, 64): {"genoxide": 3 if _OLD_JAX else 4, "evomo": None, "jaxmoo, prune=True": None},
    Job("dtlz2", 12, 3, 1000, 50, 8): {"genoxide": 1.5, "jaxmoo, prune=True": None},
    KNAPSACK: {"genoxide": 1.5, "pymoo": 30},
    ALONE: {"genoxide": None, "pygmo": None, "pymoo": None},
}
COLD_TARGETS: Targets = {ZDT1: {"genoxide": None, "pymoo": 5}, ALONE: {"genoxide": None, "pymoo": None}}


def mean_volume(job: Job, fronts: list[np.ndarray]) -> float:
    return float(np.mean([moocore.hypervolume(f, ref=[job.ref_value] * job.n_obj) for f in fronts]))


def equal_volume_rows(job: Job, peer: str) -> Iterator[list[Any]]:
    """jaxmoo with only as many generations as it needs, on other seeds, to pass the peer's hypervolume."""
    with sides.workers() as pool:
        trial = dataclasses.replace(job, first_seed=10**6)
        goal = mean_volume(job, sides.run(peer, trial, pool))
        shorter = (dataclasses.replace(trial, generations=count) for count in range(10, job.generations, 10))
        enough = next((each for each in shorter if mean_volume(job, sides.run_jaxmoo(each)) >= goal), job)
        results = measure.warm(job, ["jaxmoo", peer], pool, generations={"jaxmoo": enough.generations})
    for (name, (seconds, fronts)), count in zip(results.items(), (enough.generations, job.generations), strict=True):
        yield [
            name,
            count,
            f"{seconds:.3f}",
            f"{seconds / results['jaxmoo'][0]:.1f}",
            f"{mean_volume(job, fronts):.4f}",
        ]


def warm_table(title: str, jobs: Targets, only: list[str] | None = None) -> None:
    with sides.workers() as pool:
        measure.table(title, [*HEADER, "Mean hypervolume", "Target"], _warm_rows(jobs, pool, only))


def _warm_rows(jobs: Targets, pool: Executor, only: list[str] | None) -> Iterator[list[Any]]:
    for job, targets in jobs.items():
        others = [name for name in targets if only is None or name in only or name in sides.OURS]
        if not set(others) - set(sides.OURS):
            continue
        results = measure.warm(job, ["jaxmoo", *others], pool)
        volumes = {name: mean_volume(job, fronts) for name, (_, fronts) in results.items()}
        for name, (seconds, _) in results.items():
            ratio = seconds / results["jaxmoo"][0]
            verdict = measure.verdict(ratio, targets.get(name))
            if verdict and volumes["jaxmoo"] < 0.99 * volumes[name]:
                verdict += "; hypervolume MISSED"
            yield [
                job if name == "jaxmoo" else "",
                name,
                f"{seconds:.3f}",
                f"{ratio:.1f}",
                f"{volumes[name]:.4f}",
                verdict,
            ]


def cold_rows(only: list[str]) -> Iterator[list[Any]]:
    for job, targets in COLD_TARGETS.items():
        with tempfile.TemporaryDirectory() as folder:
            (ours, memory), kept = (measure.cold("jaxmoo", job, folder) for _ in range(2))
        yield [job, "jaxmoo", f"{ours:.2f}", "1.0", f"{memory:.0f}", f"1 GiB: {'met' if memory < 1024 else 'MISSED'}"]
        yield ["", "jaxmoo, programs kept", f"{kept[0]:.2f}", f"{kept[0] / ours:.2g}", f"{kept[1]:.0f}", ""]
        for name, target in targets.items():
            if name in only:
                seconds, memory = measure.cold(name, job)
                ratio = seconds / ours
                yield ["", name, f"{seconds:.2f}", f"{ratio:.2g}", f"{memory:.0f}", measure.verdict(ratio, target)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peers", nargs="+", choices=PEERS + OPTIONAL, default=PEERS, help="default: all but evomo")
    only = parser.parse_args().peers
    measure.describe_machine(*only)
    warm_table("Warm", TARGETS, only)
    if "genoxide" in only:
        header = ["Library", "Generations", *HEADER[2:], "Mean hypervolume"]
        measure.table("The knapsack at equal hypervolume", header, equal_volume_rows(KNAPSACK, "genoxide"))
    measure.table("Cold process", [*HEADER, "Peak MiB of one process", "Target"], cold_rows(only))


if __name__ == "__main__":
    main()
