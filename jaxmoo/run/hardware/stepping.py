"""Runs whose evaluations happen in Python, between a compiled ask and a compiled tell."""

import jax
import numpy as np

from jaxmoo.core import Evaluation, tree
from jaxmoo.core.evaluation import Names, named
from jaxmoo.core.live import cache, calls
from jaxmoo.core.types import Candidates, Key
from jaxmoo.evaluation.host import HostProblem, labelled, open_session, without_functions
from jaxmoo.evaluation.problem import repair_function, result_shapes
from jaxmoo.run import loop
from jaxmoo.run.hardware import devices
from jaxmoo.run.hardware.layouts import Layout
from jaxmoo.run.hardware.runner import Examples, Report, Runner
from jaxmoo.run.initial import Initial
from jaxmoo.storage.result import Result

_ask, _tell, _contained = cache.jit(loop.ask), cache.jit(loop.tell), cache.jit(loop.contained)


def _words(keys: list[Key | None]) -> list[np.ndarray | None]:
    return [None if key is None else np.asarray(jax.random.key_data(key)) for key in keys]


class SteppingRunner(Runner):
    """The seeds step together. As it stands, it serves NaN debugging, which must see the user's function alone."""

    def __init__(self, job: loop.Job, words: np.ndarray, initial: Initial, watched: bool) -> None:
        self._problem, self._repairs = job.problem, repair_function(job.problem) is not None
        if isinstance(job.problem, HostProblem):
            job = job._replace(problem=without_functions(job.problem))
        super().__init__(job, words, initial, Layout(devices.default_device(), 1), watched=watched)

    def start(self) -> None:
        """Also compile a step before any clock starts, by taking it on made-up values."""
        super().start()
        for initial in [None, *(self._initial or [])[:1]]:
            run, x, _ = _ask(self._job, self._runs[0], initial)
            x, outside = _contained(self._job, jax.device_get(x)) if self._repairs else (x, None)
            shapes = result_shapes(self._problem, tree.count(x))
            _tell(self._job, run, x, jax.tree.map(lambda leaf: np.zeros(leaf.shape, leaf.dtype), shapes), outside)

    def _stepping(self, run: loop.Run) -> Examples:
        return {}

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
        runs, xs, keys = zip(*(_ask(self._job, self._runs[i], initial[i]) for i in active), strict=True)
        moved = [_contained(self._job, self._repair(x)) if self._repairs else (x, None) for x in xs]
        evaluations = self._evaluate([x for x, _ in moved], list(keys))
        for i, run, (x, outside), told in zip(active, runs, moved, evaluations, strict=True):
            self._runs[i] = _tell(self._job, run, x, told, outside)

    def _repair(self, x: Candidates) -> Candidates:
        with calls.as_caller():
            return jax.device_get(self._problem.repair(jax.device_get(x)))  # free of any mesh

    def _evaluate(self, groups: list[Candidates], keys: list[Key | None]) -> list[Evaluation]:
        words = _words(keys)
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

    def _evaluate(self, groups: list[Candidates], keys: list[Key | None]) -> list[Evaluation]:
        evaluations = self._session.evaluate(jax.device_get(groups), _words(keys), self.steps == 0)
        return [labelled(self._problem, named(each, None)) for each in evaluations]

    @property
    def names(self) -> Names:
        return self._session.keys

    def restore(self, runs: loop.Run, steps: int, names: Names) -> None:
        super().restore(runs, steps, names)
        self._session.keys = names

    def result(self, budget: int) -> Result:
        result = super().result(budget)
        return result._replace(names=result.names or self.names)

    def close(self) -> None:
        self._session.close()
