"""Runs whose evaluations happen in Python, between a compiled ask and a compiled tell."""

import jax
import numpy as np

from jaxmoo.core import Evaluation
from jaxmoo.core.evaluation import Names, named
from jaxmoo.core.live import cache, calls
from jaxmoo.core.types import Candidates
from jaxmoo.evaluation.host import HostProblem, labelled, open_session
from jaxmoo.evaluation.session import Words
from jaxmoo.run import loop
from jaxmoo.run.compiled.program import arrays_of, tree_of
from jaxmoo.run.hardware import devices
from jaxmoo.run.hardware.layouts import Layout
from jaxmoo.run.hardware.runner import Report
from jaxmoo.run.hardware.staged import Staging
from jaxmoo.run.initial import Initial

_contained = cache.jit(loop.contained)


class SteppingRunner(Staging):
    """The seeds step together. As it stands, it serves NaN debugging, which must see the user's function alone."""

    def __init__(self, job: loop.Job, words: np.ndarray, initial: Initial, watched: bool) -> None:
        super().__init__(job, words, initial, Layout(devices.default_device(), 1), watched)

    def start(self) -> None:
        for stages in {self._stages, self._opening} if self._repairs else ():  # it compiles before any clock starts
            _contained(
                self._engine, jax.tree.map(lambda leaf: np.zeros(leaf.shape, leaf.dtype), stages.ask.shapes[1][0])
            )
        super().start()

    def advance(self, steps: int, report: Report) -> None:
        for _ in range(steps):
            if self.all_stopped:
                return
            self._step([i for i, run in enumerate(self._runs) if not self._stopped(run)])
            self.steps += 1
            self._warn_of_strays()
            report(1)

    def _step(self, active: list[int]) -> None:
        initial = self._initial if self.steps == 0 and self._initial else [None] * len(self._runs)
        stages, size = self._opening if self.steps == 0 else self._stages, len(self._runs[0])
        asked = [stages.ask([*self._engine_arrays, *self._runs[i], *arrays_of(initial[i])]) for i in active]
        words: list[Words] = [np.asarray(out.pop()) if self._problem.stochastic else None for out in asked]
        xs = [tree_of(stages.ask.shapes[1][0], out[size:]) for out in asked]
        moved = [_contained(self._engine, self._repair(x)) if self._repairs else (x, None) for x in xs]
        evaluations = self._evaluate([x for x, _ in moved], words)
        for i, out, (x, outside), told in zip(active, asked, moved, evaluations, strict=True):
            self._runs[i] = stages.tell([*self._engine_arrays, *out[:size], *arrays_of((x, told, outside))])

    def _repair(self, x: Candidates) -> Candidates:
        with calls.as_caller():
            return jax.device_get(self._problem.repair(jax.device_get(x)))  # free of any mesh

    def _evaluate(self, groups: list[Candidates], words: list[Words]) -> list[Evaluation]:
        with calls.as_caller():
            return jax.device_get(list(map(self._problem.evaluate, jax.device_get(groups), words)))


class HostRunner(SteppingRunner):
    """Runs of a `HostProblem`. Its executor gets the candidates of all seeds at once."""

    def __init__(self, job: loop.Job, words: np.ndarray, initial: Initial, watched: bool) -> None:
        assert isinstance(job.problem, HostProblem)
        self._session = open_session(job.problem)
        super().__init__(job, words, initial, watched)

    def _repair(self, x: Candidates) -> Candidates:
        return self._session.repair(jax.device_get(x))

    def _evaluate(self, groups: list[Candidates], words: list[Words]) -> list[Evaluation]:
        evaluations = self._session.evaluate(jax.device_get(groups), words, self.steps == 0)
        return [labelled(self._problem, named(each, None)) for each in evaluations]

    @property
    def names(self) -> Names:
        return self._session.keys

    def restore(self, runs: loop.Run, steps: int, names: Names) -> None:
        super().restore(runs, steps, names)
        self._session.keys = names

    def close(self) -> None:
        self._session.close()
