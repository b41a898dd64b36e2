"""What one generation launches on an H100, by XLA's own CUDA compiler. It needs no GPU, and measures no GPU speed."""

import argparse
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import numpy as np

import jaxmoo as moo
from benchmarks import cuda, measure
from benchmarks.gpu.sides import cuda_moea_job

STEPS = 1013  # no other loop has as many rounds


class Case(NamedTuple):
    algorithm: str
    n_obj: int
    pop_size: int
    seeds: int
    variables: int = 0  # with these it is a job of CUDA-MOEA's, on DTLZ1

    def __str__(self) -> str:
        return f"{self.algorithm}, {self.n_obj}, {self.pop_size:,}, {self.seeds:,}" + f", {self.variables}" * (
            self.variables > 0
        )


class Target(NamedTuple):
    launches: int
    polled: int
    branches: int = 0
    operations: float = math.inf


TARGETS = {
    Case("nsga2", 2, 100, 1024): Target(40, 1),
    Case("nsga2", 3, 100, 1024): Target(40, 1),
    Case("nsga3", 3, 100, 1024): Target(50, 1),
    Case("adaptive", 2, 100, 1024): Target(150, 2),
    Case("adaptive", 3, 100, 1024): Target(150, 2),
    Case("nsga2", 3, 10_000, 1): Target(120, 2),
    Case("nsga2", 3, 100_000, 1): Target(300, 16),
    Case("nsga3", 3, 32_768, 1): Target(150, 2),
    Case("nsga3", 3, 1024, 1, 500): Target(60, 1),
    Case("rvea", 3, 1024, 1, 500): Target(45, 0),
    Case("nsga3", 3, 32_768, 1, 500): Target(150, 2, operations=29e9),
    Case("rvea", 3, 32_768, 1, 500): Target(150, 2, branches=1, operations=23e9),
}


def setting(case: Case) -> tuple[moo.Problem, moo.Algorithm]:
    if case.variables:
        return cuda_moea_job(case.algorithm, case.pop_size, STEPS - 1, case.variables)
    problem = moo.problems.get("zdt1") if case.n_obj == 2 else moo.problems.get("dtlz2", n_obj=case.n_obj)
    return problem, moo.algorithms.get(case.algorithm, pop_size=case.pop_size)


def compiled(case: Case) -> tuple[float, Any]:
    """The seconds to trace and compile a whole run, and the program."""
    problem, algorithm = setting(case)
    keys = np.zeros((case.seeds, 2) if case.seeds > 1 else 2, np.uint32)
    return measure.timed(
        cuda.compile_for_gpu, lambda key: moo.minimize(problem, algorithm, key, generations=STEPS - 1).f, keys
    )


def generation(program: Any) -> cuda.Work:
    module = cuda.Module(program.as_text())
    return module.work(module.loop_of(STEPS))


def rows(cases: list[Case]) -> Iterator[list[Any]]:
    for case in cases:
        seconds, program = compiled(case)
        work, (launches, polled, *_) = generation(program), TARGETS.get(case, (None, None))
        yield [
            case,
            against(work.launches, launches),
            against(work.polled, polled),
            work.in_rounds,
            work.branches,
            f"{work.bytes / 1e6:,.0f}",
            f"{work.operations / 1e9:,.1f}",
            f"{work.seconds * 1e3:,.2f}",
            f"{program.memory_analysis().temp_size_in_bytes / 2**20:,.0f}",
            f"{seconds:.1f}",
        ]


def against(count: int, target: int | None) -> str:
    return f"{count:,}" if target is None else measure.bold(f"{count:,} ({target})", count > target)


def as_case(text: str) -> Case:
    name, *numbers = text.split(",")
    return Case(name, *map(int, numbers))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", type=as_case, metavar="ALGORITHM,OBJECTIVES,MEMBERS,SEEDS[,VARIABLES]")
    parser.add_argument("--all", action="store_true", help="every algorithm, with 100 members and 1,024 seeds")
    given = parser.parse_args()
    jax.config.update("jax_platforms", "cpu")
    jax.config.update("jax_enable_compilation_cache", False)
    every = [Case(name, 3, 100, 1024) for name in moo.algorithms.names()] if given.all else []
    measure.describe_machine()
    cuda.compile_for_gpu(abs, np.zeros(1, np.float32))  # loads the compiler
    counts = ["Launches (target)", "Polled loops (target)", "Launches in their rounds", "Branches"]
    costs = ["MB moved", "Billion operations", "Model (ms)", "Scratch (MiB)", "Compiling (s)"]
    header = ["Algorithm, objectives, members, seeds, variables", *counts, *costs]
    measure.table("One generation, compiled for an H100", header, rows(given.cases + every or list(TARGETS)))


if __name__ == "__main__":
    main()
