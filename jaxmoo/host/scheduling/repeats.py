"""A noisy simulator's fresh evaluations. It pays once a round for each design, and nothing for an empty place."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np

from jaxmoo._typing import PyTree
from jaxmoo.core import Evaluation, Population, default_float
from jaxmoo.core.columns import parts
from jaxmoo.core.evaluation import succeeded, with_meaning
from jaxmoo.core.module import Static
from jaxmoo.core.order import rows_of
from jaxmoo.core.population import Outputs, kept_outputs, with_outputs
from jaxmoo.engine import noise
from jaxmoo.engine.job import Job
from jaxmoo.engine.problem import repairs
from jaxmoo.engine.result import Result
from jaxmoo.host import calls
from jaxmoo.host.scheduling.scheduler import Scheduler
from jaxmoo.host.scheduling.step_rows import DONE, StepRows
from jaxmoo.io.extras import Extra, stacked

_joined = jax.jit(noise.Survivors.joined)


class _Seed(NamedTuple):
    survivors: noise.Survivors
    paid: np.ndarray  # the joined rows that are evaluated
    size: int


def reevaluated(job: Job, scheduler: Scheduler, words: np.ndarray, result: Result) -> Result:
    """The scheduler then knows the new extras. After an outage, only the counts are new."""
    seeds, wanted, everyone = [], [], jax.device_get(_without_extras(noise.Survivors.of(result)))
    for i, seed in enumerate(words):
        rows, first = jax.device_get(_joined(survivors := rows_of(everyone, i)))
        paid = np.flatnonzero(np.isfinite(rows.violation) & (first == np.arange(rows.size)))
        seeds.append(_Seed(survivors, paid, rows.size))
        wanted.append((rows_of(rows.x, paid), np.array([*seed, noise.STREAM, survivors.generations], np.uint32)))
    with calls.as_caller():
        filled = scheduler.repeat(wanted, job.reevaluate)
    done = [each.values[each.state == DONE] for each in filled]
    evaluations, failures = jax.device_put(
        tuple(np.array([(len(each), (~succeeded(each, scheduler.n_obj)).sum()) for each in done], np.int32).T)
    )
    if scheduler.outage is not None:
        counts = {"evaluations": result.evaluations + evaluations, "failures": result.failures + failures}
        return result._replace(**counts, stop_code=jax.numpy.ones_like(result.stop_code))
    verdicts = [_verdict(job, scheduler, seed, places) for seed, places in zip(seeds, filled, strict=True)]
    verdict: noise.Verdict = jax.tree.map(lambda *leaves: np.stack(leaves), *verdicts)
    return jax.device_put(verdict._replace(evaluations=evaluations, failures=failures)).applied(result)


def _without_extras(survivors: noise.Survivors) -> noise.Survivors:
    def bare(rows: Population) -> Population:
        g, h, _ = kept_outputs(rows) or (None, None, None)
        return with_outputs(rows, None if g is None and h is None else Outputs(g, h, None))

    return survivors._replace(members=bare(survivors.members), archive=survivors.archive and bare(survivors.archive))


def _verdict(job: Job, scheduler: Scheduler, seed: _Seed, places: StepRows) -> noise.Verdict:
    rounds, width = job.reevaluate, places.values.shape[1]
    values = np.full((rounds, seed.size, width), np.nan)
    values[:, seed.paid] = places.values.reshape(rounds, len(seed.paid), width)
    with np.errstate(over="ignore"):  # too large for float32 is infinite, and so a failure
        told = Evaluation(*parts(values.astype(default_float()), scheduler.session.simulator.counts))
    told = with_meaning(told, np.stack([job.problem.eq_tol] * rounds), ())
    engine = job.search_only().evaluation_only(rounds)
    verdict = jax.device_get(_judged(engine, seed.survivors, told, Static(repairs(job.problem))))
    if places.extra:
        _note_extras(scheduler, verdict, places, rounds)
    return verdict


@jax.jit
def _judged(job: Job, survivors: noise.Survivors, told: Evaluation, repaired: Static[bool]) -> noise.Verdict:
    return noise.judged(job, survivors, told, repaired.value)


def _note_extras(scheduler: Scheduler, verdict: noise.Verdict, places: StepRows, rounds: int) -> None:
    worked, kept = succeeded(places.values, scheduler.n_obj), places.extra or {}
    reported = np.arange(len(worked)).reshape(rounds, -1)[noise.REPORTED].T
    means = [_mean([kept[i] for i in own[worked[own]].tolist() if i in kept]) for own in reported]
    by_design = dict(zip(_designs(scheduler, places.rows(reported[:, 0])), means, strict=True))
    for rows in filter(None, (verdict.members, verdict.archive)):
        rows = rows_of(rows, np.isfinite(rows.violation))
        scheduler.extras.add(
            rows.x, np.asarray(rows.f), [by_design.get(design) for design in _designs(scheduler, rows.x)]
        )


def _designs(scheduler: Scheduler, x: PyTree[np.ndarray]) -> list[bytes]:
    leaves = jax.tree.leaves(scheduler.session.rows("x", x))
    return [b"".join(leaf[i].tobytes() for leaf in leaves) for i in range(len(leaves[0]))]


def _mean(extras: Sequence[Extra]) -> Extra:
    """Floats are averaged, and anything else takes its first value."""
    means = {}
    for name in dict.fromkeys(name for extra in extras for name in extra):
        given = [extra for extra in extras if extra.get(name) is not None]
        means[name] = given[0][name] if given else None
        if given and (column := stacked(given, [name])[name]).dtype.kind == "f":
            with np.errstate(all="ignore"):
                means[name] = np.where((column == column[0]).all(0), column[0], column.mean(0)).tolist()
    return means
