"""What a user's script does: one seed of their own function, with 100 members and 250 generations.

`python -m benchmarks.first_call SIDE KIND ALGORITHM STEEPNESS...` runs it once for each steepness, which stands for an
edit of the function. It prints the seconds and the front of each call.
"""

import sys
import time
from collections.abc import Callable
from typing import Any

N_VAR, POP_SIZE, GENERATIONS = 30, 100, 250
EVALUATIONS = POP_SIZE * (GENERATIONS + 1)


def objectives(xp: Any, steepness: float) -> Callable[[Any], list[Any]]:
    """ZDT1 with another constant, for a candidate or for rows of them, in NumPy or JAX."""

    def valley(x: Any) -> list[Any]:
        g = 1 + steepness * x[..., 1:].mean(-1)
        return [x[..., 0], g * (1 - xp.sqrt(x[..., 0] / g))]

    return valley


def in_jaxmoo(kind: str, algorithm: str) -> Callable[[float], Any]:
    import jax.numpy as jnp
    import numpy as np

    import jaxmoo as moo

    def call(steepness: float) -> Any:
        space = moo.Real(np.zeros(N_VAR), np.ones(N_VAR))
        if kind == "HostProblem":  # on rows, as pymoo gets it
            problem = moo.HostProblem(objectives(np, steepness), space, n_obj=2, batched=True)
        else:
            problem = moo.Problem(objectives(jnp, steepness), space)
        if kind == "compare":
            result = moo.compare({"mine": problem}, algorithm, 1, evaluations=EVALUATIONS).results["mine", algorithm][0]
        else:
            result = moo.minimize(problem, moo.algorithms.get(algorithm), 0, evaluations=EVALUATIONS)
        return np.asarray(result.f)[np.asarray(result.optimal)]

    return call


def in_pymoo(kind: str, algorithm: str) -> Callable[[float], Any]:
    import numpy as np
    from pymoo.core.problem import Problem

    from benchmarks.job import Job
    from benchmarks.peers import run_pymoo

    def call(steepness: float) -> Any:
        class Mine(Problem):
            def _evaluate(self, x: Any, out: dict[str, Any]) -> None:
                out["F"] = objectives(np, steepness)(x)

        job = Job("mine", N_VAR, 2, POP_SIZE, GENERATIONS, 1, algorithm)
        return run_pymoo(job, 0, Mine(n_var=N_VAR, n_obj=2, xl=0, xu=1))

    return call


if __name__ == "__main__":
    side, kind, algorithm, *edits = sys.argv[1:]
    call = {"jaxmoo": in_jaxmoo, "pymoo": in_pymoo}[side](kind, algorithm)
    for edit in edits:
        began = time.perf_counter()
        front = call(float(edit))
        print([time.perf_counter() - began, front.tolist()])
