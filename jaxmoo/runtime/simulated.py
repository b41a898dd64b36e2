"""The way of stepping for a `HostProblem`: a compiled ask and tell, with the scheduler between them."""

from collections.abc import Iterator
from contextlib import AbstractContextManager
from functools import partial

import jax
import numpy as np

from jaxmoo._typing import PyTree
from jaxmoo.algorithms.base import Algorithm
from jaxmoo.algorithms.islands import gate_in, learns_from_failures
from jaxmoo.algorithms.surrogate import awaiting
from jaxmoo.core import Evaluation, Population, tree
from jaxmoo.core.allowed import random_rows
from jaxmoo.core.columns import Labels, parts
from jaxmoo.core.evaluation import succeeded
from jaxmoo.core.messages import say
from jaxmoo.core.module import Static
from jaxmoo.core.population import as_evaluated, is_population
from jaxmoo.core.types import AnyArray, Candidates
from jaxmoo.engine import loop
from jaxmoo.engine import result as results
from jaxmoo.engine.job import Run
from jaxmoo.engine.points import with_extra
from jaxmoo.engine.problem import labelled
from jaxmoo.engine.result import Result
from jaxmoo.host import calls
from jaxmoo.host.coco import Recorded
from jaxmoo.host.options import Schedule
from jaxmoo.host.problem import HostProblem
from jaxmoo.host.scheduling import repeats
from jaxmoo.host.scheduling.scheduler import Scheduler
from jaxmoo.host.scheduling.step_rows import DONE, Proposal
from jaxmoo.host.session import KeyData
from jaxmoo.runtime import sizes
from jaxmoo.runtime.checkpoint import Notes
from jaxmoo.runtime.driver import Driver, Report, Stepping
from jaxmoo.runtime.programs.program import Arrays, arrays_of, tree_of
from jaxmoo.runtime.stepping import Stages, moved_inside


class Simulated(Stepping):
    """The seeds step together, so that the executor gets the candidates of all at once."""

    def __init__(self, driver: Driver, scheduler: Scheduler | None) -> None:
        job, self.driver = driver.job, driver
        assert isinstance(driver.problem, HostProblem)
        self._scheduler = scheduler or Scheduler(driver.problem)
        if isinstance(fn := driver.problem.fn, Recorded):
            fn.check_run(len(driver.seeds), self._scheduler.is_saved or self._scheduler.journal is not None)
        if scheduler is None:
            self._scheduler.schedule = Schedule(sizes.batch_size(job), sizes.batch_size(job))
        self._scheduler.patience = min(job.algorithm.pop_size, 10)
        self._before: dict[int, list[Arrays]] = {}  # the runs as they were before steps that may be taken again
        self._unpaid = np.zeros((2, len(driver.seeds)), np.int32)  # the evaluations and failures of stand-ins
        self._asked: dict[tuple[int, int], tuple[Arrays, Proposal]] = {}
        self._models = (
            self._scheduler.asynchronous
            and isinstance(job.algorithm, Algorithm)
            and learns_from_failures(job.algorithm)
        )
        self._informed: dict[tuple[int, int], Proposal] = {}
        self._is_partial = False
        self._first, self._later = Stages.first_and_later(driver)
        self.programs, self._space = [*self._first.programs, *self._later.programs], job.problem.space
        for stages in {self._first, self._later} if self._later.repairs else ():  # it compiles before any clock starts
            moved_inside(self._space, jax.tree.map(lambda leaf: np.zeros(leaf.shape, leaf.dtype), stages.asked[0]))

    @property
    def outage(self) -> str | None:
        return self._scheduler.outage

    def has_stopped(self, group: int) -> bool:
        return self.outage is not None or self._scheduler.coverage.is_complete(group) or super().has_stopped(group)

    def advance(self, steps: int, report: Report) -> None:
        for _ in range(steps):
            if self.driver.all_stopped:
                return
            self._step([i for i in range(len(self.driver.runs)) if not self.has_stopped(i)])
            self.driver.took(1)
            report(1)

    def _step(self, active: list[int]) -> None:
        scheduler, step = self._scheduler, self.driver.steps
        if scheduler.is_saved:
            self._before[step] = jax.device_put(self.driver.runs, may_alias=False)
        self._asked = {(i, step): self._proposed(self.driver.runs[i], i, step == 0) for i in active}
        self._informed = {}
        with calls.as_caller() as resumed:
            filled = scheduler.gather(active, step, partial(self._propose, resumed))
        for i, places in zip(active, filled, strict=True):
            run, proposal = self._asked[i, step]
            (x, outside, _), values = places.completed(proposal, scheduler.places.get((i, step - 1)))
            if (gaps := places.state != DONE).any():
                self._unpaid[:, i] += gaps.sum(), (~succeeded(values[gaps], scheduler.n_obj)).sum()
                self._is_partial = True
            stages = self._later if step else self._first
            self.driver.runs[i] = stages.tell(run, arrays_of(self._outcome(x, values, outside)))
        oldest = scheduler.unsettled(step if self._is_partial else step + 1)
        self._before = {each: runs for each, runs in self._before.items() if each >= oldest}
        scheduler.forget(min(oldest - 1, step))
        if scheduler.extras.is_large:
            scheduler.extras.keep_only(self._rows_in_use(self.driver.snapshot()))

    def _proposed(self, run: Arrays, seed: int, first: bool) -> tuple[Arrays, Proposal]:
        stages, initial = (self._first, self.driver.initial) if first else (self._later, None)
        run, asked = stages.ask(run, arrays_of(initial and initial[seed]))
        return run, self._proposal(*stages.for_python(asked))

    def _proposal(self, x: Candidates, words: KeyData) -> Proposal:
        x, outside = jax.device_get(x), None
        if self._later.repairs:
            x, outside = jax.device_get(moved_inside(self._space, self._scheduler.session.repair(x)))
        return Proposal(x if jax.enable_x64.value else self._scheduler.session.rows("x", x), outside, words)

    def _propose(self, resumed: AbstractContextManager[object], seed: int, step: int) -> Proposal:
        """A later step's candidates come from asking again, as the population is now."""
        if self._models and self.driver.steps and (under_way := self._scheduler.chosen(seed, self.driver.steps)):
            if (seed, step) not in self._informed:
                with resumed:
                    self._informed[seed, step] = self._proposal_beside(under_way, seed, step)
            return self._informed[seed, step]
        if (seed, step) not in self._asked:
            self._propose(resumed, seed, step - 1)
            run, earlier = self._asked[seed, step - 1]
            with resumed:
                if self.driver.steps:
                    self._asked[seed, step] = self._proposed(jax.device_put(run, may_alias=False), seed, False)
                else:  # there are no parents yet
                    key = jax.random.fold_in(tree_of(self.driver.shapes, run).key, step)
                    x = random_rows(
                        self._space, key, Static(self._scheduler.schedule.size), gate_in(self.driver.job.algorithm)
                    )
                    self._asked[seed, step] = run, self._proposal(x, earlier.words)
        return self._asked[seed, step][1]

    def _proposal_beside(self, under_way: list[Candidates], seed: int, step: int) -> Proposal:
        """A model must know the designs that really are under way, not those that asking again would give."""
        run = tree_of(self.driver.shapes, jax.device_put(self._asked[seed, self.driver.steps][0], may_alias=False))
        state = awaiting(run.state, jax.tree.map(lambda *rows: np.concatenate(rows), *under_way), step)
        return self._proposed(arrays_of(run._replace(state=state)), seed, False)[1]

    def _outcome(self, x: Candidates, values: np.ndarray, outside: PyTree) -> loop.Outcome:
        told = Evaluation(*parts(values, self._scheduler.session.simulator.counts))
        x = jax.tree.map(lambda rows, like: rows.astype(like.dtype, copy=False), x, self._later.asked[0])
        return x, labelled(self.driver.problem, told), outside if self._later.repairs else None

    def _rows_in_use(self, runs: Run) -> Iterator[tuple[Candidates, AnyArray]]:
        for node in jax.tree.leaves((runs.state, runs.archive), is_leaf=is_population):
            if isinstance(node, Population) and jax.tree.structure(node.x) == tree.structure(self._space):
                yield node.x, as_evaluated(node)[0]
        yield from ((places.x, places.values[:, : self._scheduler.n_obj]) for places in self._scheduler.places.values())

    def settle(self) -> bool:
        under_way = bool(self._scheduler.session.queue)
        if under_way:
            with calls.as_caller():
                self._scheduler.settle()
                self._scheduler.report()
        return under_way

    def progress(self) -> tuple[Run, int, Notes]:
        """A step that was cut short is stored as it was before, with the evaluations that it has."""
        scheduler, taken, now = self._scheduler, self.driver.steps, self.driver.snapshot()
        steps = min(self._before, default=taken) if self._is_partial or scheduler.outage else taken
        runs = now if steps == taken else self.driver.snapshot(self._before[steps])
        if scheduler.extras.by_row:
            earlier = (self.driver.snapshot(each) for each in self._before.values())
            scheduler.extras.keep_only(rows for each in (now, *earlier) for rows in self._rows_in_use(each))
        control = scheduler.control and [
            leaf[np.atleast_1d(scheduler.control[1])] for leaf in jax.tree.leaves(scheduler.control[0])
        ]
        arrays: dict[str, PyTree] = {
            "places": scheduler.stored(steps),
            "control": control,
            "met": scheduler.coverage.stored(steps),
        }
        arrays["memo"] = scheduler.memo.stored() if scheduler.journal is None else None
        return runs, steps, Notes(scheduler.session.seen, scheduler.extras.by_row, arrays)

    def restore(self, notes: Notes) -> None:
        scheduler = self._scheduler
        scheduler.session.seen = scheduler.session.seen.over(notes.labels)
        scheduler.extras.by_row |= notes.extras
        for stored in notes.arrays.get("places", ()):
            scheduler.at(int(stored["seed"]), int(stored["step"])).restore(stored)
        scheduler.coverage.restore(notes.arrays.get("met", ()))
        if scheduler.journal is None and (memo := notes.arrays.get("memo")):
            scheduler.memo.restore(memo)
        if control := notes.arrays.get("control"):
            scheduler.trust(tree.structure(self._space).unflatten(control))

    def completed(self, result: Result) -> Result:
        scheduler = self._scheduler
        if scheduler.free or self._unpaid.any():
            evaluations, failures = np.array([result.evaluations, result.failures]) - self._unpaid
            known = np.int32((~succeeded(scheduler.known.values, scheduler.n_obj)).sum())
            counts: PyTree = jax.device_put({"evaluations": evaluations - scheduler.free, "failures": failures - known})
            result = result._replace(**counts)
        exhausted = [scheduler.coverage.is_complete(i) for i in range(len(self.driver.seeds))]
        if (early := np.array(exhausted) & (np.asarray(result.stop_code) == 1)).any():
            say(f"the run has stopped early, since it has tried all {scheduler.coverage.size:,} designs of its space")
            result = results.stopped_for(result, early, "exhausted")
        return self._described(result)

    def reevaluated(self, result: Result) -> Result:
        driver = self.driver
        return self._described(repeats.reevaluated(driver.job, self._scheduler, np.array(driver.seeds), result))

    def _described(self, result: Result) -> Result:
        """With the names and the extras that the simulator has given."""
        given, extras = self._scheduler.labels, self._scheduler.extras
        result = results.labelled(result, Labels(result.names).over(given), self._space)
        return with_extra(result, partial(extras.of, given.extra)) if given.extra else result

    def close(self) -> None:
        self._scheduler.close()
