"""The front door."""

from collections.abc import Callable, Sequence
from contextlib import closing
from functools import cache

import jax
import numpy as np
from jax.extend.core import get_opaque_trace_state
from jax.sharding import Mesh
from jaxtyping import PyTree

from jaxmoo.algorithms.islands import AnyAlgorithm
from jaxmoo.core import Population, flag, whole
from jaxmoo.core.parallel import padded
from jaxmoo.core.types import ArrayLike, Candidates, FilePath, Seeds
from jaxmoo.evaluation.host import HostProblem
from jaxmoo.evaluation.problem import Problem
from jaxmoo.run import loop, plan
from jaxmoo.run.drive import drive, progress_bar, resume
from jaxmoo.run.hardware import layouts, memory
from jaxmoo.run.hardware.devices import Devices, as_mesh
from jaxmoo.run.initial import Initial, initial_rows
from jaxmoo.run.seeds import Words, key_words
from jaxmoo.run.stop import Stop, as_rules
from jaxmoo.storage import files
from jaxmoo.storage.checkpoint import Checkpoint
from jaxmoo.storage.result import Result


def minimize(
    problem: Problem,
    algorithm: AnyAlgorithm,
    seed: Seeds,
    *,
    generations: int | None = None,
    evaluations: int | None = None,
    record: Callable[[Population], PyTree] | None = None,
    progress: bool = False,
    initial: Result | PyTree[ArrayLike] | None = None,
    stop: Stop | Sequence[Stop] | None = None,
    archive: int | None = None,
    checkpoint: FilePath | None = None,
    checkpoint_every: int | None = None,
    devices: Devices | None = None,
) -> Result:
    """Run `algorithm` on `problem`. It is pure, so it also works inside `jit`, `vmap` and `scan`.

    Args:
        problem: What to optimise.
        algorithm: How, for example `NSGA2()`.
        seed: An integer or a JAX key. A sequence or array of them gives every field of the result
            a leading axis.
        generations: The number of rounds after the first population.
        evaluations: A cap that counts the first population. With both budgets, the smaller holds.
        record: `record(population)` returns a pytree, stacked into `result.history` with a row for
            each generation.
        progress: Show a progress bar. It changes no number in the result.
        initial: Known solutions to start from, with a row each, or an earlier `Result`.
        stop: A rule from `jaxmoo.stop`, a predicate on the population, or a list of which any suffices.
        archive: Keep up to this many of the best points of the whole run; `front()` then gives those.
        checkpoint: A file to save the run in. The same call resumes from it.
        checkpoint_every: Generations between saves. None saves about every ten seconds.
        devices: "all", a count, or a list of JAX devices. They divide the seeds; with one seed they
            divide the islands of an `Islands` model, or else the evaluations.

    >>> import jaxmoo as moo
    >>> result = minimize(moo.problems.get("sch"), moo.NSGA2(pop_size=20), seed=range(3), evaluations=2000)
    >>> result.f.shape, result.generations.tolist()
    ((3, 20, 2), [99, 99, 99])
    """
    words, progress, (rules, seconds) = key_words(seed), flag("progress", progress), as_rules(stop)
    if checkpoint_every is not None:
        checkpoint_every = whole("checkpoint_every", checkpoint_every, 1)
        if checkpoint is None:
            raise ValueError("checkpoint_every needs a file to save in: pass checkpoint=")
    job = plan.job(problem, algorithm, record, rules, archive)
    if devices is not None and isinstance(problem, HostProblem):
        raise ValueError("devices cannot spread a HostProblem, whose function runs in Python; give it an executor")
    mesh, batch = None if devices is None else as_mesh(devices), words.reshape(-1, 2)
    initial = initial_rows(initial, problem.space, len(batch))
    open_ended, may_stop = generations is None and evaluations is None, bool(rules) or seconds is not None
    if open_ended and (record is not None or not may_stop):
        raise ValueError("no budget: pass generations= or evaluations=")
    budget = plan.steps(job, initial, generations, evaluations, may_stop)
    job = job._replace(history_rows=0 if record is None else budget - 1)
    memory.check_fits(job, len(batch))

    if not _is_eager():
        for name, used in {"progress": progress, "checkpoint": checkpoint, "WallTime": seconds is not None}.items():
            if used:
                raise ValueError(f"{name} needs the host, so it cannot be used inside jit, vmap or scan")
        return _traced(job, words, initial, budget, mesh)

    batch, file = np.asarray(batch), None
    if checkpoint is not None:
        file = Checkpoint(files.writable("checkpoint", checkpoint), problem, plan.identity(job, batch, initial), budget)
    with closing(plan.runner(job, batch, initial, mesh)) as runner:
        if file is not None:
            resume(runner, file)
        with progress_bar(progress, None if open_ended else budget, runner.steps) as report:
            drive(runner, budget, seconds, file, checkpoint_every, report)
        result = runner.result(budget)
    return result if words.ndim == 2 else result[0]


def _is_eager() -> bool:
    # Looking for tracers among the arguments would miss those that fn closes over.
    here = get_opaque_trace_state()
    with jax.core.eval_context():
        return here == get_opaque_trace_state() and not jax.config.jax_disable_jit  # type: ignore[attr-defined]


def _traced(job: loop.Job, words: Words, initial: Initial, budget: int, mesh: Mesh | None) -> Result:
    if words.ndim == 1:
        seed = (words, jax.tree.map(lambda leaf: leaf[0], initial))
        return _whole_run(budget)(job if mesh is None else layouts.on_mesh(job, mesh), seed, None)
    seeds = padded((words, initial), 1 if mesh is None else mesh.size)
    return jax.tree.map(lambda leaf: leaf[: len(words)], layouts.over_seeds(_whole_run(budget), mesh)(job, seeds, None))


@cache
def _whole_run(budget: int) -> Callable[..., Result]:
    @jax.jit
    def whole_run(job: loop.Job, seed: tuple[jax.Array, Candidates | None], _: None) -> Result:
        words, initial = seed
        run = loop.start(job, words)
        if initial is not None:
            run = loop.step(job, run, initial)
        return loop.finish(job, loop.advance(job, run, budget - (initial is not None)), budget)

    return whole_run
