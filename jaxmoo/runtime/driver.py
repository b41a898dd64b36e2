"""The one driver of eager runs. It holds every seed's progress, and is given its way of stepping."""

import threading
import time
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeAlias, TypeVar

import jax
import numpy as np

from jaxmoo._jax import of_every_process
from jaxmoo._typing import PyTree
from jaxmoo.algorithms.base.state import warn_if_left_space, with_order
from jaxmoo.core import Population
from jaxmoo.core.staging import has_user_code
from jaxmoo.engine import loop, noise
from jaxmoo.engine.initial import Initial
from jaxmoo.engine.job import Job, Run
from jaxmoo.engine.problem import labels, variable_order
from jaxmoo.engine.result import Result, labelled
from jaxmoo.host import calls
from jaxmoo.host.problem import HostProblem
from jaxmoo.kernels.options import Tuning
from jaxmoo.runtime import sizes
from jaxmoo.runtime.checkpoint import Notes
from jaxmoo.runtime.hardware import devices
from jaxmoo.runtime.hardware.layouts import Layout
from jaxmoo.runtime.programs.program import Arrays, Program, arrays_of, program, tree_of

_BRIEF_MEMBERS = 1000  # of all seeds together
_CHUNK_SECONDS = 0.2  # how long Ctrl-C or a progress bar may have to wait

T = TypeVar("T")
U = TypeVar("U")
Report: TypeAlias = Callable[[float], object]  # it gets each advance of the average seed


def next_chunk(chunk: int, seconds: float, wanted: float) -> int:
    """The steps that should take `wanted` seconds, after `chunk` steps took `seconds`."""
    return max(1, min(int(chunk * wanted / max(seconds, 1e-6)), 16 * chunk))


class Stepping:
    """A way of taking steps. Only a simulator's has accounts of its own, and so needs more than `advance`."""

    driver: "Driver"
    programs: list[Program]  # they are waited for before any clock starts

    def advance(self, steps: int, report: Report) -> None:
        raise NotImplementedError

    @property
    def outage(self) -> str | None:
        """Why a simulator has stopped working, if it has."""
        return None

    def has_stopped(self, group: int) -> bool:
        return self.driver.has_stopped(self.driver.runs[group])

    def settle(self) -> bool:
        """Wait for the evaluations that are still under way, and say whether there were any."""
        return False

    def progress(self) -> tuple[Run, int, Notes]:
        """What a checkpoint keeps: every seed's run, their number of steps, and what the host knows."""
        return self.driver.snapshot(), self.driver.steps, Notes()

    def restore(self, notes: Notes) -> None:
        pass

    def completed(self, result: Result) -> Result:
        """With what the host knows."""
        return result

    def reevaluated(self, result: Result) -> Result:
        """With fresh values for its survivors. The runs stay as they are, and so can go on."""
        driver = self.driver
        job, layout = driver.job.evaluation_only(driver.job.reevaluate), driver.layout
        groups = list(zip(driver.seeds, layout.split(noise.Survivors.of(result)), strict=True))
        fresh = program(noise.reevaluate, (job, groups[0], None), layout, "large")
        verdicts = driver.map(lambda group: jax.block_until_ready(fresh(arrays_of((job, group)))), groups)
        return tree_of(fresh.shapes, layout.join(verdicts)).applied(result)

    def close(self) -> None:
        """Release what it holds outside JAX."""


class Driver:
    """The runs of one call, in the groups that `layout` makes of them.

    Its programs are made in the background until `start`. `watched` provides for `populations`.
    """

    def __init__(
        self,
        job: Job,
        seeds: np.ndarray,
        initial: Initial,
        layout: Layout,
        stepping: Callable[["Driver"], Stepping],
        watched: bool = False,
    ) -> None:
        self.layout, self.problem, self.steps = layout, job.problem, 0
        self.distributed = layout.mesh is not None and layout.mesh.is_multi_process
        self.seeds = list(seeds) if layout.mesh is None else layout.split(seeds)  # NumPy rows pass sooner
        self.initial = None if initial is None else layout.split(initial)
        self.job = layout.share(job._replace(compact=sizes.is_compact(job)))
        self.search = self.job.search_only()
        self.search_arrays = arrays_of(self.search)
        self.tuning: Tuning = "small" if self.job.compact else "large"
        self.runs: list[Arrays] = []
        self._may_leave_space = has_user_code(job) or isinstance(job.problem, HostProblem)
        self._halt, self._chunk, self._origin = threading.Event(), 1, time.monotonic()

        self._start = program(loop.starting, (self.search, self.seeds[0], None), layout, self.tuning)
        shardings = jax.tree.broadcast(layout.sharding(self._start.shapes), self._start.shapes)
        self.shapes: Run = jax.tree.map(lambda leaf, on: leaf.update(sharding=on), self._start.shapes, shardings)
        leaves, structure = jax.tree.flatten(self.shapes)
        self.place = jax.tree.unflatten(structure, range(len(leaves)))  # of each part among a run's arrays
        self.stepping = stepping(self)
        # Finishing only compares and copies, so optimising it changes no bit.
        tuning = "brief" if len(seeds) * job.algorithm.pop_size <= _BRIEF_MEMBERS else self.tuning
        self._finish = program(loop.finishing, (self.search, self.shapes, np.int32(0)), layout, tuning)
        self._members = program(loop.members, (self.search, self.shapes, None), layout, tuning) if watched else None

    def start(self) -> None:
        self.runs = [self._start([*self.search_arrays, seed]) for seed in self.seeds]
        for each in self.stepping.programs:
            each.wait()

    def clock(self) -> float:
        """Seconds. Processes share the first one's clock, so that they take the same decisions."""
        now = time.monotonic() - self._origin
        return float(of_every_process(np.float32(now))[0]) if self.distributed else now

    def agreed(self, flag: bool) -> bool:
        """Whether any process says so."""
        return bool(of_every_process(np.bool_(flag)).any()) if self.distributed else flag

    def in_chunks(
        self,
        take_first: Callable[[Arrays, Arrays], Arrays],
        take: Callable[[Arrays, int], Arrays],
        steps: int,
        report: Report,
    ) -> None:
        """Take each group `steps` further by itself. `take_first` takes the step that starts from known solutions."""

        def onward(left: int, run: Arrays) -> Arrays:
            while left and not self._halt.is_set() and not self.has_stopped(run):
                chunk, began = min(left, self._chunk), self.clock()
                run = take(run, chunk)
                run[self.place.steps].block_until_ready()
                self._chunk = next_chunk(self._chunk, (self.clock() - began) * self._chunk / chunk, _CHUNK_SECONDS)
                left -= chunk
                report(chunk / len(self.runs))
            return run

        if opens := self.steps == 0 and self.initial is not None:
            starts = zip(self.runs, map(arrays_of, self.initial or ()), strict=True)
            self.runs = self.map(lambda group: jax.block_until_ready(take_first(*group)), starts)
            report(1)
        self.runs = self.map(lambda run: onward(steps - opens, run), self.runs)
        self.took(steps)

    def took(self, steps: int) -> None:
        self.steps += steps
        if self._may_leave_space:
            warn_if_left_space(np.array([devices.to_host(run[self.place.left_space]) for run in self.runs]))

    def has_stopped(self, run: Arrays) -> bool:
        return bool(self.job.rules) and bool(devices.to_host(run[self.place.stopped]).all())

    @property
    def all_stopped(self) -> bool:
        return all(map(self.stepping.has_stopped, range(len(self.runs))))

    def snapshot(self, runs: list[Arrays] | None = None) -> Run:
        """Every seed's progress, along a leading axis."""
        return tree_of(self.shapes, self.layout.join(runs or self.runs))

    def restore(self, runs: Run, steps: int, notes: Notes) -> None:
        self.runs = []  # a device need not hold both
        self.runs, self.steps = [arrays_of(run) for run in self.layout.split(runs)], steps
        self.stepping.restore(notes)

    def _of_every_seed(self, fn: Program, *common: np.ndarray) -> PyTree:
        return tree_of(fn.shapes, self.layout.result(fn([*self.search_arrays, *run, *common]) for run in self.runs))

    def populations(self) -> Population:
        """Every seed's population in NumPy, along a leading axis."""
        assert self._members is not None
        return with_order(variable_order(self.problem), jax.tree.map(np.array, self._of_every_seed(self._members)))

    def result(self, budget: int) -> Result:
        """Every seed's result, along a leading axis."""
        result = self._of_every_seed(self._finish, np.asarray(budget + (self.stepping.outage is not None), np.int32))
        names = labels(self.problem, self.job.algorithm.pop_size)
        return self.stepping.completed(labelled(result, names, self.problem.space))

    def map(self, fn: Callable[[T], U], groups: Iterable[T]) -> list[U]:
        if self.layout.threads == 1 or len(self.runs) == 1:
            return list(map(fn, groups))
        pool, settings = ThreadPoolExecutor(self.layout.threads), calls.Settings()
        try:
            return list(pool.map(lambda group: settings.run(fn, group), groups))
        except BaseException:
            self._halt.set()
            raise
        finally:
            pool.shutdown(cancel_futures=True)

    def close(self) -> None:
        self.stepping.close()
        del self.stepping  # which refers back, so the arrays would wait for the garbage collector
