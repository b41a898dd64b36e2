"""From a call's arguments to its job and its number of steps."""

import os
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

import jax
import numpy as np

from jaxmoo._jax import is_eager
from jaxmoo.algorithms.base.algorithm import Algorithm, check_options_traceable
from jaxmoo.algorithms.islands import AnyAlgorithm, Islands, gated, needs_whole_generations
from jaxmoo.core import check_int, tree
from jaxmoo.core.evaluation import outputs_of
from jaxmoo.core.messages import warn
from jaxmoo.core.precision import in_default_float
from jaxmoo.core.staging import has_user_class, has_user_code
from jaxmoo.engine import loop
from jaxmoo.engine.initial import Initial
from jaxmoo.engine.job import Job, Run
from jaxmoo.engine.problem import Problem, check_problem, gate_of, prepared, result_shapes, screens
from jaxmoo.engine.stop import StopRule
from jaxmoo.engine.watching import population_function
from jaxmoo.host import calls
from jaxmoo.host.options import Schedule
from jaxmoo.host.problem import HostProblem
from jaxmoo.runtime import sizes
from jaxmoo.runtime.hardware import memory
from jaxmoo.runtime.tracing import cache
from jaxmoo.runtime.tracing.trace import forget_failed_trace

_MAX_EVALUATIONS = 2**31 - 1
_SETTLING = 100  # generations
_RUNS_IN: dict[str, int] = {}


def job(
    problem: Problem,
    algorithm: AnyAlgorithm,
    record: object = None,
    rules: Sequence[StopRule] = (),
    archive: object = None,
    reevaluate: object = None,
) -> Job:
    _check_process()
    check_problem(problem)
    if isinstance(algorithm, type) or not all(hasattr(algorithm, name) for name in ("init", "ask", "tell", "pop_size")):
        raise ValueError(f"algorithm must be an instance such as NSGA2(), a name or 'auto', got {algorithm!r}")
    check_options_traceable(algorithm)
    if screens(problem) and not isinstance(algorithm, Algorithm | Islands):
        warn(f"{type(algorithm).__name__} is no subclass of Algorithm, so designs that fail allowed count as failures")
    with calls.call(on_cpu=isinstance(problem, HostProblem)):
        memory.check_genes(algorithm.pop_size, tree.variable_count(tree.genome(problem.space)))
    recorded = None if record is None else population_function("record", record)
    size = None if archive is None else check_int("archive", archive, 1)
    rounds = 0 if reevaluate is None else check_int("reevaluate", reevaluate, 1)
    if rounds and not problem.stochastic:
        raise ValueError(
            "reevaluate is for a noisy function, and this problem is not stochastic; "
            "if its values vary from call to call, give it stochastic=True and let fn take key="
        )
    return Job(
        problem=problem, algorithm=algorithm, record=recorded, rules=tuple(rules), archive_size=size, reevaluate=rounds
    )


def warn_if_too_short_to_settle(job: Job, steps: int) -> None:
    """An algorithm that samples around its members keeps none for its value, and begins with long steps."""
    if needs_whole_generations(job.algorithm) and 1 < steps <= _SETTLING:
        warn(
            f"this algorithm begins with long steps, so a run from a finished result may end worse than it began "
            f"unless it has {_SETTLING} generations or more; to go on where a run stopped, use checkpoint="
        )


def _check_process() -> None:
    if _RUNS_IN.setdefault("process", os.getpid()) != os.getpid():
        raise RuntimeError(
            "this process was forked after a run in its parent, and JAX would hang in it; "
            'start the workers with multiprocessing.get_context("spawn"), or pass several seeds to one call'
        )


@contextmanager
def calling(job: Job, own_devices: bool = False) -> Iterator[Job]:
    """The settings that the engine runs `job` under, and the job in their precision."""
    on_host = isinstance(job.problem, HostProblem) and is_eager()
    own_devices = is_eager() and (own_devices or on_host or calls.debugging())
    with calls.call(on_host and _can_widen(job), own_devices, on_cpu=on_host):
        job = in_precision(job)
        yield job._replace(keeps_outputs=_can_keep_outputs(job))


def _can_keep_outputs(job: Job) -> bool:
    """A user's algorithm may build populations of its own, which have no room for them."""
    is_ours = isinstance(job.algorithm, Algorithm | Islands)
    if is_ours and not has_user_class(job.algorithm):
        return True
    told = result_shapes(job.problem, job.algorithm.pop_size)
    if outputs_of(told) is None:
        return True
    with warnings.catch_warnings(action="ignore"), suppress(Exception):  # the run itself shows any mistake
        before, after = cache.shapes(blind_step, job.search_only())
        if is_ours and len({*map(jax.tree.structure, (before, after))}) == 1:
            return True
    if told.extra:
        warn(
            f"{type(job.algorithm).__name__} builds populations of its own, so the result's extras and constraints are "
            "unknown; make the members with take, join and put, or pass archive="
        )
    return False


def in_precision(job: Job) -> Job:
    algorithm, rules = in_default_float((job.algorithm, job.rules))
    problem = prepared(job.problem)
    algorithm = gated(
        algorithm,
        gate_of(problem),
        problem.stochastic,
        lambda: result_shapes(problem, job.algorithm.pop_size).h.shape[1],
    )
    return job._replace(problem=problem, algorithm=algorithm, rules=rules)


def _can_widen(job: Job) -> bool:
    """A user's algorithm, operator or rule may be written for 32 bits alone."""
    if jax.enable_x64.value or not has_user_code(job._replace(problem=job.problem.space)):
        return True
    job = job._replace(keeps_outputs=False)
    with warnings.catch_warnings(action="ignore"):  # the run itself gives them
        try:
            with calls.call(x64=True, own_devices=True, on_cpu=True):
                cache.trace(blind_step, in_precision(job).search_only())
            return True
        except (TypeError, ValueError) as error:
            why = str(error).splitlines()[0]
        forget_failed_trace()
        with calls.call(own_devices=True, on_cpu=True):
            cache.trace(blind_step, in_precision(job).search_only())
    warn(f"the search rounds the simulator's numbers to float32, since your JAX code fails in 64 bits: {why}")
    return False


def blind_step(job: Job) -> tuple[Run, Run]:
    run, (x, _) = loop.ask(job, fresh := loop.start(job, jax.numpy.zeros(2, np.uint32)))
    told = jax.tree.map(lambda leaf: np.zeros(leaf.shape, leaf.dtype), result_shapes(job.problem, tree.count(x)))
    return fresh, loop.ask(job, loop.tell(job, run, x, told, None))[0]


def first_size(job: Job, initial: Initial) -> int:
    """How many candidates the first step evaluates."""
    return max(sizes.batch_size(job), 0 if initial is None else jax.tree.leaves(initial)[0].shape[1])


def set_aside(job: Job) -> int:
    """The part of the budget that the survivors' fresh evaluations may need."""
    return job.reevaluate * (sizes.preview(job)[1].size + (job.archive_size or 0))


def steps(job: Job, first: int, generations: int | None, evaluations: int | None, may_stop: bool) -> int:
    """The first population, plus the generations that the budgets allow."""
    limits = [] if generations is None else [check_int("generations", generations, 0, 2**63)]
    size, fresh = sizes.batch_size(job), set_aside(job)
    if evaluations is not None:
        if check_int("evaluations", evaluations, 1, 2**63) < first + fresh:
            message = f"evaluations={evaluations} is less than the first population of {first}"
            if fresh:
                message += (
                    f" and the {fresh} fresh evaluations of reevaluate={job.reevaluate}; "
                    "each member and each place of an archive gets that many, so use a smaller pop_size"
                )
            raise ValueError(message)
        limits.append((int(evaluations) - first - fresh) // size)
    most = (_MAX_EVALUATIONS - first - fresh) // size
    if most < 0 or (not may_stop and min(limits) > most):
        raise ValueError(f"the budget passes the limit of {_MAX_EVALUATIONS:,} evaluations a run")
    return 1 + min([*limits, most])


def schedule(
    job: Job,
    first: int,
    free: int,
    generations: int | None,
    evaluations: int | None,
    may_stop: bool,
    whole_budget: bool,
) -> Schedule:
    """`free` rows of the first population cost nothing. To spend the `whole_budget`, the last generation is short."""
    size = sizes.batch_size(job)
    count = steps(job, first - free, generations, evaluations, may_stop)
    left = 0 if evaluations is None else int(evaluations) - set_aside(job) - (first - free) - (count - 1) * size
    if whole_budget and 0 < left < size and (generations is None or count <= generations):
        return Schedule(first, size, count + 1, left)
    return Schedule(first, size, count)
