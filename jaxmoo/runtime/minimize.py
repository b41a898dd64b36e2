"""The front door."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, closing
from functools import partial

import jax
import numpy as np
from jax.sharding import Mesh

from jaxmoo._jax import is_eager
from jaxmoo._typing import PyTree
from jaxmoo.algorithms.islands import AnyAlgorithm, check_takes_any_rows
from jaxmoo.core import Population, check_int, flag
from jaxmoo.core.messages import warn
from jaxmoo.core.module import Static
from jaxmoo.core.order import rows_of
from jaxmoo.core.precision import kept_whole
from jaxmoo.core.types import ArrayLike, FilePath, Seeds
from jaxmoo.engine import scan
from jaxmoo.engine.initial import Initial, initial_rows, with_row_axis
from jaxmoo.engine.job import Job
from jaxmoo.engine.problem import Problem
from jaxmoo.engine.result import Result, stopped_by
from jaxmoo.engine.seeds import KeyData, key_words
from jaxmoo.engine.stop import Stop, as_rules
from jaxmoo.host import calls
from jaxmoo.host.options import HostOptions, warn_of_outage
from jaxmoo.host.problem import HostProblem, check_callable
from jaxmoo.io import files
from jaxmoo.runtime import identity, plan, sizes
from jaxmoo.runtime.checkpoint import Checkpoint
from jaxmoo.runtime.drive import conclude, drive, driver_for, progress_bar, resume
from jaxmoo.runtime.equalities import warn_of_collapse
from jaxmoo.runtime.hardware import memory
from jaxmoo.runtime.hardware.devices import Devices, as_mesh
from jaxmoo.runtime.recommend import by_name
from jaxmoo.runtime.screening import check_allowed
from jaxmoo.runtime.tracing import cache


def minimize(
    problem: Problem,
    algorithm: AnyAlgorithm | str,
    seed: Seeds,
    *,
    generations: int | None = None,
    evaluations: int | None = None,
    record: Callable[[Population], PyTree] | None = None,
    progress: bool = False,
    initial: Result | FilePath | PyTree[ArrayLike] | None = None,
    stop: Stop | Sequence[Stop] | None = None,
    archive: int | None = None,
    checkpoint: FilePath | None = None,
    checkpoint_every: int | None = None,
    devices: Devices | None = None,
    callback: Callable[[Population], object] | None = None,
    journal: FilePath | None = None,
    asynchronous: bool = False,
    retry_failed: bool = False,
    reevaluate: int | None = None,
    fill: Mapping[str, object] | None = None,
) -> Result:
    """Run an algorithm on a problem, and return a `Result`.

    The run needs a budget in `generations` or `evaluations`, unless `stop` or `callback` can end it. The function is
    pure, so it also works inside `jit`, `vmap` and `scan`. There you cannot use `progress`, `checkpoint`, `callback`,
    `journal`, `asynchronous` or `stop.WallTime`, which need Python while the run goes on.

    Args:
        problem: The `Problem` or `HostProblem` to optimise.
        algorithm: An algorithm such as `NSGA2()`, or its name, such as `"nsga2"`. With `"auto"`, `recommend` chooses
            one.
        seed: An integer or a JAX random key. A sequence or an array of them makes one run for each, and every field of
            the result then has a leading axis of runs.
        generations: The number of generations after the first population.
        evaluations: The largest number of evaluations for each run, including those of the first population. If you
            give both budgets, the smaller one holds.
        record: A function that takes the `Population` and returns any pytree of arrays. Its values are stacked into
            `result.history`, with a row for each generation. JAX traces it, and it needs a budget.
        progress: If true, show a progress bar. This changes no number in the result.
        initial: Known solutions to start from. It may be one design, an array with a row for each, an earlier `Result`
            or its `front()`, or a `Journal`. It may also be a table with named columns: a CSV or xlsx file, a DataFrame
            or a list of dicts. For a `HostProblem`, rows of a front, a journal or a table that already have their
            results are not evaluated again, and do not count against the budget.
        stop: When to end a run early. It is a rule such as `stop.NoProgress`, or a function of the population that
            returns true to stop. With a list of them, the run ends as soon as any one holds.
        archive: If given, keep up to this many of the best points of the whole run. `Result.front` then returns those,
            and not the best of the last population.
        checkpoint: A file in which the run is saved as it goes. If you repeat the call, it resumes from that file.
        checkpoint_every: The number of generations between saves. With None, the run is saved about every ten seconds.
        devices: The JAX devices to use: `"all"`, a number of them, or a list. Several seeds are divided among the
            devices. With one seed, the islands of an `Islands` model are divided, or else the evaluations.
        callback: A plain Python function that is called after every generation. It gets the `Population` in NumPy
            arrays, which have a leading axis if `seed` is a sequence. If it returns `True`, all runs stop.
        journal: For a `HostProblem`, an SQLite file that keeps each evaluation as soon as it ends. If you repeat the
            call, it resumes from that file. A design that is in the journal is not evaluated again, unless the problem
            is stochastic.
        asynchronous: For a `HostProblem`. If true, a worker gets its next design as soon as it is free, and does not
            wait for the rest of the generation. The run then depends on the workers' timing.
        retry_failed: If true, evaluate again those designs of this run that the journal has recorded as failures.
        reevaluate: For a stochastic problem, how many more times to evaluate each member and each place of the archive
            after the search. Half of these evaluations choose the front. The mean of the other half is reported, so
            lucky noise does not bias the values. They are paid for out of `evaluations`.
        fill: A dict with a value for each variable that rows of `initial` lack, because the variable is new or its cell
            is empty.

    >>> import jaxmoo as moo
    >>> result = minimize(moo.problems.get("sch"), moo.NSGA2(pop_size=20), seed=range(3), evaluations=2000)
    >>> result.f.shape, result.generations.tolist()
    ((3, 20, 2), [99, 99, 99])
    """
    words, progress, (rules, seconds) = key_words(seed), flag("progress", progress), as_rules(stop)
    if checkpoint_every is not None:
        checkpoint_every = check_int("checkpoint_every", checkpoint_every, 1)
        if checkpoint is None:
            raise ValueError("checkpoint_every needs a file to save in: pass checkpoint=")
    if fill is not None and initial is None:
        raise ValueError("fill gives values to the rows of earlier results: pass those as initial=")
    if isinstance(algorithm, str):
        algorithm = by_name(
            algorithm, problem, evaluations, generations, reevaluate, journal, checkpoint, bool(asynchronous)
        )
    given = plan.job(problem, algorithm, record, rules, archive, reevaluate)
    if callback is not None and not callable(callback):
        raise ValueError(f"callback must be a function of the population, got {callback!r}")
    if devices is not None and isinstance(problem, HostProblem):
        raise ValueError("devices cannot spread a HostProblem, whose function runs in Python; give it an executor")
    check_callable(problem)
    host_options = HostOptions(journal, asynchronous, retry_failed)
    host_options.check(problem, checkpoint)
    if asynchronous:
        check_takes_any_rows(algorithm, "asynchronous=True")
    open_ended = generations is None and evaluations is None
    may_stop = bool(rules) or seconds is not None or callback is not None
    if open_ended and (record is not None or not may_stop):
        raise ValueError("no budget: pass generations= or evaluations=")
    eager = is_eager()
    on_host = {"progress": progress or None, "checkpoint": checkpoint, "WallTime": seconds, "callback": callback}
    for name, used in (on_host | {"journal": journal, "asynchronous": asynchronous or None}).items():
        if used is not None and not eager:
            raise ValueError(f"{name} needs the host, so it cannot be used inside jit, vmap or scan")

    with plan.calling(given, own_devices=devices is not None) as job, ExitStack() as stack:
        mesh, batch, scheduler = None if devices is None else as_mesh(devices), words.reshape(-1, 2), None
        from_result = isinstance(initial, Result)
        initial = with_row_axis(initial, job.problem.space)
        if eager and isinstance(problem, HostProblem):
            from jaxmoo.host.scheduling.call import opened

            scheduler, initial = stack.enter_context(opened(job, np.asarray(batch), initial, fill, host_options))
        elif initial is not None:
            from jaxmoo.host.journal.known import designs_of

            initial = designs_of(initial, job.problem.space, fill)
        rows, file = initial_rows(initial, job.problem.space, len(batch)), None
        if eager:
            check_allowed(job.problem, rows)
        if checkpoint is not None:
            batch, path = np.asarray(batch), files.writable("checkpoint", checkpoint)
            earlier = partial(identity.first_release_settings, given, batch, initial)
            file = Checkpoint(path, job.problem, identity.settings(job, batch, rows), earlier, identity.code(given))
            file.resumes &= not retry_failed  # the journal then takes the run from its start
        first = (file and file.first_size(sizes.batch_size(job))) or plan.first_size(job, rows)
        free = scheduler.free if scheduler else 0
        schedule = plan.schedule(job, first, free, generations, evaluations, may_stop, bool(free or any(host_options)))
        budget = schedule.steps
        if from_result:
            plan.warn_if_too_short_to_settle(job, budget)
        job = job._replace(history_rows=0 if record is None else budget - 1)
        memory.check_fits(sizes.needs(job), len(batch))
        if not eager:
            return _traced(job, words, rows, budget, mesh)
        if file is not None:
            file.check_budget(budget)
        if scheduler is not None:
            scheduler.begin(schedule, job.algorithm, rows, is_saved=file is not None)

        driver = stack.enter_context(
            closing(driver_for(job, np.asarray(batch), rows, mesh, callback is not None, scheduler))
        )
        driver.start()
        if file is not None:
            resume(driver, file)
        watch = None if callback is None else partial(_call_back, callback, words.ndim == 2)
        with progress_bar(progress, None if open_ended else budget, driver.steps) as report:
            called_off = drive(driver, budget, report, seconds, file, checkpoint_every, watch)
        result = conclude(driver, budget)
        if driver.stepping.outage is not None:
            warn_of_outage(driver.stepping.outage, journal is not None or file is not None, bool(job.reevaluate))
        else:
            warn_of_collapse(job.problem, algorithm, result)
        if called_off or driver.stepping.outage is not None:
            result = stopped_by(result, "callback" if called_off else "outage")
        with calls.call() as call:
            result = kept_whole(result) if call.widened else result
        return result if words.ndim == 2 else result[0]


def _call_back(callback: Callable[[Population], object], many: bool, populations: Population) -> bool:
    if not many:
        populations = Population(*rows_of((populations.x, populations.f, populations.violation), 0))
    with calls.as_caller():
        answer = callback(populations)
    votes: PyTree = answer if isinstance(answer, list | tuple) else [answer]
    if all(isinstance(vote, bool) or getattr(vote, "dtype", None) == np.bool_ for vote in votes):
        return bool(np.size(votes) and np.all(votes))  # an answer for each seed stops the call once all are true
    if answer is not None:  # such as the count that a file's `write` returns
        warn(f"the callback's {type(answer).__name__} is ignored; return True to stop, and otherwise nothing")
    return False


def _traced(job: Job, words: KeyData, initial: Initial, budget: int, mesh: Mesh | None) -> Result:
    if words.ndim == 1:
        seed = words, jax.tree.map(lambda leaf: leaf[0], initial)
        return cache.compiled(scan.whole_run, job if mesh is None else job.on_mesh(mesh), seed, Static(budget))
    at_once = memory.seeds_on_accelerator(sizes.needs(job))
    return cache.compiled(scan.whole_runs, job, (words, initial), Static((budget, mesh, at_once)))
