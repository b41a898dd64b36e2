"""A whole study as a cold process, against the same runs in pymoo on all the cores."""

import dataclasses
import json
import tempfile

from benchmarks import measure
from benchmarks.job import Job

PROBLEMS = {"zdt1": 30, "zdt2": 30, "zdt3": 30, "zdt4": 10, "zdt6": 10}
ALGORITHMS = ("nsga2", "spea2", "nsga3")
SEEDS = 30


def main() -> None:
    measure.describe_machine("pymoo")
    with tempfile.TemporaryDirectory() as folder:
        line = f"-m jaxmoo compare --problems {','.join(PROBLEMS)} --algorithms {','.join(ALGORITHMS)} --seeds {SEEDS}"
        times = {
            label: measure.process(*line.split(), "--out", f"{folder}/{i}", programs=folder)[:2]
            for i, label in enumerate(["jaxmoo compare, nothing cached", "jaxmoo compare, compiled programs kept"])
        }
    jobs = [
        Job(name, n_var, 2, 100, 249, SEEDS, algorithm) for name, n_var in PROBLEMS.items() for algorithm in ALGORITHMS
    ]
    theirs = measure.process("-m", "benchmarks.sides", "pymoo", *(json.dumps(dataclasses.asdict(job)) for job in jobs))[
        :2
    ]
    rows = [
        [
            label,
            f"{seconds:.1f}",
            f"{theirs[0] / seconds:.1f}",
            f"{memory:.0f}",
            measure.verdict(theirs[0] / seconds, 10),
        ]
        for label, (seconds, memory) in times.items()
    ]
    header = ["Process", "Seconds", "pymoo's time / this", "Peak MiB", "Target"]
    rows.append(["pymoo, the runs alone", f"{theirs[0]:.1f}", "1.0", f"{theirs[1]:.0f}", ""])
    measure.table(f"{', '.join(ALGORITHMS)} on five ZDT problems, {SEEDS} seeds, 25,000 evaluations", header, rows)


if __name__ == "__main__":
    main()
