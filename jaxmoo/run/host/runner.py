"""Runs of a `HostProblem`: a compiled ask and tell, with a ledger between them."""

from collections.abc import Iterator
from functools import partial

import jax
import numpy as np

from jaxmoo._typing import PyTree
from jaxmoo.algorithms.surrogate import Surrogate, awaiting
from jaxmoo.core import Evaluation, Population, tree
from jaxmoo.core.columns import Labels, parts
from jaxmoo.core.live import calls
from jaxmoo.core.module import Static
from jaxmoo.core.population import as_evaluated, is_population
from jaxmoo.core.types import AnyArray, Candidates
from jaxmoo.evaluation.host import HostProblem, labelled
from jaxmoo.evaluation.session import Words
from jaxmoo.run import loop, outline
from jaxmoo.run.compiled.program import Arrays, arrays_of, tree_of
from jaxmoo.run.hardware.stepping import SteppingRunner
from jaxmoo.run.host import repeats
from jaxmoo.run.host.ledger import Ledger
from jaxmoo.run.host.options import Schedule
from jaxmoo.run.host.places import DONE, Proposal
from jaxmoo.run.initial import Initial
from jaxmoo.storage import result as results
from jaxmoo.storage.checkpoint import Notes
from jaxmoo.storage.journal.asking import random_rows
from jaxmoo.storage.journal.entries import succeeded
from jaxmoo.storage.points import with_extra
from jaxmoo.storage.result import Result


class HostRunner(SteppingRunner):
    """Its executor gets the candidates of all seeds at once."""

    def __init__(
        self, job: loop.Job, words: np.ndarray, initial: Initial, watched: bool, ledger: Ledger | None
    ) -> None:
        assert isinstance(job.problem, HostProblem)
        self._ledger = ledger or Ledger(job.problem)
        if ledger is None:
            self._ledger.schedule = Schedule(outline.batch_size(job), outline.batch_size(job))
        self._ledger.patience = min(job.algorithm.pop_size, 10)
        self._before: dict[int, list[Arrays]] = {}  # the runs as they were before steps that may be taken again
        self._unpaid = np.zeros((2, len(words)), np.int32)  # evaluations and failures that only stood in for others
        self._asked: dict[tuple[int, int], tuple[Arrays, Proposal]] = {}
        self._models = self._ledger.asynchronous and isinstance(job.algorithm, Surrogate)
        self._informed: dict[tuple[int, int], Proposal] = {}
        self._is_partial = False
        super().__init__(job, words, initial, watched)

    @property
    def outage(self) -> str | None:
        return self._ledger.outage

    def _repair(self, x: Candidates) -> Candidates:
        return self._ledger.session.repair(jax.device_get(x))

    def _step(self, active: list[int]) -> None:
        ledger, step = self._ledger, self.steps
        if ledger.is_saved:
            self._before[step] = jax.device_put(self._runs, may_alias=False)
        self._asked = {(i, step): self._proposed(self._runs[i], i, step == 0) for i in active}
        self._informed = {}
        with calls.as_caller() as resumed:
            filled = ledger.gather(active, step, partial(self._propose, resumed))
        for i, places in zip(active, filled, strict=True):
            run, proposal = self._asked[i, step]
            (x, outside, _), values = places.completed(proposal, ledger.places.get((i, step - 1)))
            if (gaps := places.state != DONE).any():
                self._unpaid[:, i] += gaps.sum(), (~succeeded(values[gaps], ledger.n_obj)).sum()
                self._is_partial = True
            self._runs[i] = self._told(run, *self._outcome(x, values, outside))
        oldest = ledger.unsettled(step if self._is_partial else step + 1)
        self._before = {each: runs for each, runs in self._before.items() if each >= oldest}
        ledger.forget(min(oldest - 1, step))
        if ledger.extras.is_large:
            ledger.extras.keep_only(self._rows_in_use(self.snapshot()))

    def _proposed(self, run: Arrays, seed: int, first: bool) -> tuple[Arrays, Proposal]:
        run, x, words = self._asking(run, seed, first)
        return run, self._proposal(x, words)

    def _proposal(self, x: Candidates, words: Words) -> Proposal:
        x, outside = jax.tree.map(np.asarray, self._repaired(x))
        return Proposal(x if jax.enable_x64.value else self._ledger.session.rows("x", x), outside, words)

    def _propose(self, resumed: calls.Resumed, seed: int, step: int) -> Proposal:
        """A later step's candidates come from asking again, as the population is now."""
        if self._models and self.steps and (under_way := self._ledger.chosen(seed, self.steps)):
            if (seed, step) not in self._informed:
                with resumed():
                    self._informed[seed, step] = self._proposal_beside(under_way, seed, step)
            return self._informed[seed, step]
        if (seed, step) not in self._asked:
            self._propose(resumed, seed, step - 1)
            run, earlier = self._asked[seed, step - 1]
            with resumed():
                if self.steps:
                    self._asked[seed, step] = self._proposed(jax.device_put(run, may_alias=False), seed, False)
                else:  # there are no parents yet
                    key = jax.random.fold_in(tree_of(self._run, run).key, step)
                    x = random_rows(self._engine.problem.space, key, Static(self._ledger.schedule.size))
                    self._asked[seed, step] = run, self._proposal(x, earlier.words)
        return self._asked[seed, step][1]

    def _proposal_beside(self, under_way: list[Candidates], seed: int, step: int) -> Proposal:
        """A model must know the designs that really are under way, not those that asking again would give."""
        run = tree_of(self._run, jax.device_put(self._asked[seed, self.steps][0], may_alias=False))
        state = awaiting(run.state, jax.tree.map(lambda *rows: np.concatenate(rows), *under_way), step)
        return self._proposed(arrays_of(run._replace(state=state)), seed, False)[1]

    def _outcome(self, x: Candidates, values: np.ndarray, outside: PyTree) -> loop.Outcome:
        told = Evaluation(*parts(values, self._ledger.session.simulator.counts))
        x = jax.tree.map(lambda rows, like: rows.astype(like.dtype, copy=False), x, self._stages.ask.shapes[1][0])
        return x, labelled(self._problem, told), outside if self._repairs else None

    def _rows_in_use(self, runs: loop.Run) -> Iterator[tuple[Candidates, AnyArray]]:
        for node in jax.tree.leaves((runs.state, runs.archive), is_leaf=is_population):
            if isinstance(node, Population) and jax.tree.structure(node.x) == tree.structure(self._problem.space):
                yield node.x, as_evaluated(node)[0]
        yield from ((places.x, places.values[:, : self._ledger.n_obj]) for places in self._ledger.places.values())

    def settle(self) -> bool:
        under_way = bool(self._ledger.session.queue)
        if under_way:
            with calls.as_caller():
                self._ledger.settle()
                self._ledger.report()
        return under_way

    def progress(self) -> tuple[loop.Run, int, Notes]:
        """A step that was cut short is stored as it was before, with the evaluations that it has."""
        ledger = self._ledger
        steps = min(self._before, default=self.steps) if self._is_partial or ledger.outage else self.steps
        now = self.snapshot()
        runs = now if steps == self.steps else tree_of(self._run, self._layout.join(self._before[steps]))
        if ledger.extras.by_row:
            earlier = (tree_of(self._run, self._layout.join(each)) for each in self._before.values())
            ledger.extras.keep_only(rows for each in (now, *earlier) for rows in self._rows_in_use(each))
        control = ledger.control and [
            leaf[np.atleast_1d(ledger.control[1])] for leaf in jax.tree.leaves(ledger.control[0])
        ]
        arrays = {"places": ledger.stored(steps), "control": control}
        return runs, steps, Notes(ledger.session.seen, ledger.extras.by_row, arrays)

    def restore(self, runs: loop.Run, steps: int, notes: Notes) -> None:
        super().restore(runs, steps, notes)
        ledger = self._ledger
        ledger.session.seen = ledger.session.seen.over(notes.labels)
        ledger.extras.by_row |= notes.extras
        for stored in notes.arrays.get("places", ()):
            ledger.at(int(stored["seed"]), int(stored["step"])).restore(stored)
        if control := notes.arrays.get("control"):
            ledger.trust(tree.structure(self._problem.space).unflatten(control))

    def result(self, budget: int) -> Result:
        ledger = self._ledger
        result = super().result(budget + (ledger.outage is not None))
        if ledger.free or self._unpaid.any():
            evaluations, failures = np.array([result.evaluations, result.failures]) - self._unpaid
            known = np.int32((~succeeded(ledger.known.values, ledger.n_obj)).sum())
            counts: PyTree = jax.device_put({"evaluations": evaluations - ledger.free, "failures": failures - known})
            result = result._replace(**counts)
        return self._described(result)

    def reevaluated(self, result: Result) -> Result:
        return self._described(repeats.reevaluated(self._job, self._ledger, np.array(self._words), result))

    def _described(self, result: Result) -> Result:
        """With the names and the extras that the simulator has given."""
        ledger = self._ledger
        result = results.labelled(result, Labels(result.names).over(ledger.labels), tree.options(self._problem.space))
        names = ledger.labels.extra
        return with_extra(result, partial(ledger.extras.of, names)) if names else result

    def close(self) -> None:
        self._ledger.close()
