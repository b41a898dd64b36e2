"""Runs in which Python calls ask, evaluate and tell in turn, so that the engine's programs serve every function."""

import sys
import threading
from functools import partial
from typing import NamedTuple
from weakref import WeakKeyDictionary

import jax
import numpy as np

from jaxmoo.algorithms.base.algorithm import explain_mistakes
from jaxmoo.core import tree
from jaxmoo.core.evaluation import named
from jaxmoo.core.types import Candidates
from jaxmoo.evaluation.problem import repairs, result_shapes
from jaxmoo.run import loop, outline
from jaxmoo.run.compiled.program import Arrays, Program, arrays_of, program
from jaxmoo.run.hardware.runner import Report, Runner

WORTH_FUSING = 30_000  # steps, in which the calls from Python take about as long as compiling the whole loop
_TRIAL = 16  # steps
_STEPS: WeakKeyDictionary[Program, WeakKeyDictionary[Program, int]] = WeakKeyDictionary()  # by evaluate, then by tell
_AGREES: WeakKeyDictionary[Program, bool] = WeakKeyDictionary()  # whether a fused loop gave the same bits


class Stages(NamedTuple):
    ask: Program
    tell: Program


class Staging(Runner):
    """Has the engine's two programs for the usual step, and for one that starts from known solutions."""

    def _prepare_steps(self) -> None:
        self._repairs = repairs(self._problem)
        self._stages = self._opening = self._stages_for(None)
        if self._initial is not None:
            self._opening = self._stages_for(self._initial[0])

    def _stages_for(self, initial: Candidates | None) -> Stages:
        stage = partial(program, layout=self._layout, tuning=self._tuning, carries=True)
        with explain_mistakes(self._job.algorithm):
            ask = stage(loop.asking, (self._engine, self._run, initial))
            x = ask.shapes[1][0]
            told = named(result_shapes(self._problem, tree.count(x)), None)
            outside = jax.ShapeDtypeStruct(told.f.shape[:1], told.f.dtype) if self._repairs else None
            tell = stage(loop.telling, (self._engine, self._run, (x, told, outside)))
        return Stages(ask, tell)

    def _needed(self) -> list[Program]:
        return [*self._stages, *self._opening]


class StagedRunner(Staging):
    """The way on a CPU. A new function costs only its own compilation, and a short run needs no more.

    Once enough light steps are asked for, the whole loop is compiled in the background. It takes over when it is
    ready and has given the same bits on a trial.
    """

    def _prepare_steps(self) -> None:
        super()._prepare_steps()
        alone, light = outline.evaluation_only(self._job), outline.is_light(self._job)
        self._problem_arrays = arrays_of(alone)
        self._evaluate = {
            each: program(
                loop.evaluating, (alone, None, each.ask.shapes[1]), self._layout, "small" if light else "large"
            )
            for each in dict.fromkeys([self._stages, self._opening])
        }
        self._whole: Program | None = None
        self._may_fuse, self._trial = light and not self._evaluate[self._stages].calls_out, threading.Lock()

    def _needed(self) -> list[Program]:
        return [*super()._needed(), *self._evaluate.values()]

    def advance(self, steps: int, report: Report) -> None:
        if self._may_fuse and self._whole is None:
            steps -= self._until_fusing_pays(steps, report)
        if steps:
            super().advance(steps, report)

    def _until_fusing_pays(self, steps: int, report: Report) -> int:
        """Take that many steps, and say how many. If any are left, the whole loop is then compiling."""
        taken, tell = _STEPS.setdefault(self._evaluate[self._stages], WeakKeyDictionary()), self._stages.tell
        due = max(-((taken.get(tell, 0) - WORTH_FUSING) // len(self._runs)), 0)
        first = min(steps, due) if steps <= due or self._job.rules else 0  # a rule may end the run at any step
        if first:
            before = self._steps_of_all()
            super().advance(first, report)
            taken[tell] = taken.get(tell, 0) + self._steps_of_all() - before
        if first < steps and not self.all_stopped:
            taken[tell], self._whole = sys.maxsize, self._fused("small")
        return first

    def _steps_of_all(self) -> int:
        return sum(int(np.asarray(run[self._place.steps])) for run in self._runs)

    def _take_first(self, run: Arrays, initial: Candidates) -> Arrays:
        return self._step(self._opening, run, arrays_of(initial))

    def _take(self, run: Arrays, steps: int) -> Arrays:
        whole = self._whole
        if whole is not None and whole.is_ready and self._agrees(whole, run):
            return self._looped(whole, run, steps)
        return self._in_turn(run, steps)

    def _in_turn(self, run: Arrays, steps: int) -> Arrays:
        for _ in range(steps):
            if self._stopped(run := self._step(self._stages, run, [])):
                break
        return run

    def _step(self, stages: Stages, run: Arrays, initial: Arrays) -> Arrays:
        out = stages.ask([*self._engine_arrays, *run, *initial])
        run, asked = out[: len(run)], out[len(run) :]
        outcome = self._evaluate[stages]([*self._problem_arrays, *asked])
        x = [] if self._repairs else asked[: len(asked) - self._problem.stochastic]
        return stages.tell([*self._engine_arrays, *run, *x, *outcome])

    def _agrees(self, whole: Program, run: Arrays) -> bool:
        """Both ways compile the same three stages, but XLA does not promise to round them alike."""
        with self._trial:
            if whole not in _AGREES:
                one, other = (jax.device_put(run, may_alias=False) for _ in range(2))
                pairs = zip(self._in_turn(one, _TRIAL), self._looped(whole, other, _TRIAL), strict=True)
                _AGREES[whole] = all(np.array_equal(a, b, equal_nan=True) for a, b in pairs)
            return _AGREES[whole]
