"""Runs whose evaluations happen in Python, between a compiled ask and a compiled tell."""

import jax
import numpy as np

from jaxmoo.core import Evaluation
from jaxmoo.core.live import cache, calls
from jaxmoo.core.types import Candidates, Scores
from jaxmoo.run import loop
from jaxmoo.run.compiled.program import Arrays, arrays_of, tree_of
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
        for i in active:
            run, x, words = self._asking(self._runs[i], i, self.steps == 0)
            x, outside = self._repaired(x)
            with calls.as_caller():
                told = jax.device_get(self._problem.evaluate(jax.device_get(x), words))
            self._runs[i] = self._told(run, x, told, outside)

    def _asking(self, run: Arrays, seed: int, first: bool) -> tuple[Arrays, Candidates, np.ndarray | None]:
        """The run after its ask, the candidates, and the words of the key for their noise."""
        stages, initial = (self._opening, self._initial and self._initial[seed]) if first else (self._stages, None)
        out = stages.ask([*self._engine_arrays, *run, *arrays_of(initial)])
        words = np.asarray(out.pop()) if self._problem.stochastic else None
        return out[: len(run)], tree_of(stages.ask.shapes[1][0], out[len(run) :]), words

    def _repaired(self, x: Candidates) -> tuple[Candidates, Scores | None]:
        return _contained(self._engine, self._repair(x)) if self._repairs else (x, None)

    def _repair(self, x: Candidates) -> Candidates:
        with calls.as_caller():
            return jax.device_get(self._problem.repair(jax.device_get(x)))  # free of any mesh

    def _told(self, run: Arrays, x: Candidates, told: Evaluation, outside: Scores | None) -> Arrays:
        stages = self._opening if self.steps == 0 else self._stages
        return stages.tell([*self._engine_arrays, *run, *arrays_of((x, told, outside))])
