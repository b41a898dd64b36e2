"""From a call's arguments to its job, its number of steps and its runner."""

from collections.abc import Sequence

import jax
import numpy as np
from jax.sharding import Mesh

from jaxmoo.algorithms.base.algorithm import check_options_traceable
from jaxmoo.algorithms.islands import AnyAlgorithm
from jaxmoo.core import tree, whole
from jaxmoo.evaluation.host import HostProblem
from jaxmoo.evaluation.problem import Problem
from jaxmoo.run import loop
from jaxmoo.run.hardware import layouts, memory
from jaxmoo.run.hardware.runner import HostRunner, Programs, Runner
from jaxmoo.run.initial import Initial
from jaxmoo.run.stop import Rule, population_function
from jaxmoo.storage import settings

_MAX_EVALUATIONS = 2**31 - 1


def job(
    problem: object, algorithm: AnyAlgorithm, record: object = None, rules: Sequence[Rule] = (), archive: object = None
) -> loop.Job:
    if not isinstance(problem, Problem):
        raise ValueError(f"problem must be a Problem, as in Problem(fn, space) or problems.get(name), got {problem!r}")
    if isinstance(algorithm, type) or not all(hasattr(algorithm, name) for name in ("init", "ask", "tell", "pop_size")):
        raise ValueError(f"algorithm must be an instance such as NSGA2() or algorithms.get(name), got {algorithm!r}")
    check_options_traceable(algorithm)
    memory.check_genes(algorithm.pop_size, tree.variable_count(tree.genome(problem.space)))
    recorded = None if record is None else population_function("record", record)
    size = None if archive is None else whole("archive", archive, 1)
    return loop.Job(problem=problem, algorithm=algorithm, record=recorded, rules=tuple(rules), archive_size=size)


def steps(job: loop.Job, initial: Initial, generations: int | None, evaluations: int | None, may_stop: bool) -> int:
    """The first population, plus the generations that the budgets allow."""
    limits = [] if generations is None else [whole("generations", generations, 0, 2**63)]
    size = loop.batch_size(job)
    first = size if initial is None else max(size, jax.tree.leaves(initial)[0].shape[1])
    if evaluations is not None:
        if whole("evaluations", evaluations, 1, 2**63) < first:
            raise ValueError(f"evaluations={evaluations} is less than the first population of {first}")
        limits.append((int(evaluations) - first) // size)
    most = (_MAX_EVALUATIONS - first) // size
    if not may_stop and min(limits) > most:
        raise ValueError(f"the budget passes the limit of {_MAX_EVALUATIONS:,} evaluations a run")
    return 1 + min([*limits, most])


def identity(job: loop.Job, words: np.ndarray, initial: Initial) -> dict[str, object]:
    """What stored work must share with this call to belong to it. The keys are part of the formats."""
    parts = settings.of_problem(job.problem, job.algorithm.pop_size) | {"seed": words, "algorithm": job.algorithm}
    return parts | {"initial": initial, "stop": job.rules, "archive": job.archive_size, "record": job.record}


def runner(
    job: loop.Job, words: np.ndarray, initial: Initial, mesh: Mesh | None, programs: Programs | None = None
) -> Runner:
    if isinstance(job.problem, HostProblem):
        return HostRunner(job, words, initial)
    return Runner(job, words, initial, layouts.choose(mesh, len(words), memory.needs(job)), programs)
