"""Eager runs, advanced in chunks so that the host stays in control."""

import threading
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from functools import partial
from typing import TypeAlias, TypeVar, cast

import jax
import numpy as np
from jax.experimental import multihost_utils
from jaxtyping import Array, PyTree, UInt32

from jaxmoo.algorithms.base.state import warn_of_strays, with_order
from jaxmoo.core import Function, Population
from jaxmoo.core.evaluation import Names
from jaxmoo.core.live import cache, calls
from jaxmoo.core.live.traces import Outline, has_user_code, taken_apart
from jaxmoo.core.types import Candidates
from jaxmoo.evaluation.host import HostProblem
from jaxmoo.evaluation.problem import variable_order
from jaxmoo.run import loop
from jaxmoo.run.hardware import devices, memory
from jaxmoo.run.hardware.layouts import Layout, Program
from jaxmoo.run.initial import Initial
from jaxmoo.storage.result import Result

_CHUNK_SECONDS = 0.2  # how long Ctrl-C or a progress bar may have to wait

T = TypeVar("T")
U = TypeVar("U")
Report: TypeAlias = Callable[[float], object]
Programs: TypeAlias = dict[Program, Future[jax.stages.Compiled]]
Examples: TypeAlias = dict[Program, tuple[PyTree, PyTree]]  # of each program's arguments after the job


def next_chunk(chunk: int, seconds: float, wanted: float) -> int:
    """The steps that should take `wanted` seconds, after `chunk` steps took `seconds`."""
    return max(1, min(int(chunk * wanted / max(seconds, 1e-6)), 16 * chunk))


def _start(job: loop.Job, words: UInt32[Array, "..."], _: None) -> loop.Run:
    return loop.start(job, words)


def _first_step(job: loop.Job, group: tuple[loop.Run, Candidates], _: None) -> loop.Run:
    return loop.step(job, *group)


def _trim_after(compilations: list[Future[jax.stages.Compiled]]) -> None:
    wait(compilations)
    memory.trim_heap()


class Runner:
    """The runs of one call, as `layout` divides them. Its programs compile in the background until `start`.

    They are kept for later calls. Given a dict of `programs`, they live in that alone, and serve every job of
    the same shape that is given it. `watched` provides for `populations`.
    """

    def __init__(
        self,
        job: loop.Job,
        words: np.ndarray,
        initial: Initial,
        layout: Layout,
        programs: Programs | None = None,
        watched: bool = False,
    ) -> None:
        self._layout, self._job, self._watched = layout, layout.share(job), watched
        self._initial = None if initial is None else layout.split(initial)
        self.distributed = layout.mesh is not None and layout.mesh.is_multi_process
        self._may_stray = has_user_code(job) or isinstance(job.problem, HostProblem)
        self._halt = threading.Event()
        self._chunk, self._origin = 1, time.monotonic()
        self.steps = 0

        self._words = layout.split(words)
        outline, functions, self._arrays = taken_apart(self._job)
        if programs is None:
            groups = taken_apart((self._words[0], self._initial and self._initial[0]))[0]
            key = (type(self), type(layout), watched, groups, *(leaf.sharding for leaf in self._arrays))
            programs = cache.PROGRAMS.get(key, outline, functions, partial(self._compile, outline, functions), size=3)
        elif not programs:
            programs.update(self._compile(outline, functions))
        self._programs = programs

    def _compile(self, outline: Outline, functions: Sequence[Function]) -> Programs:
        held = list(functions)

        def jitted(fn: Program) -> jax.stages.Wrapped:
            # JAX keeps a program for as long as its function lives, so a passing one leaves that to us.
            def program(arrays: list[Array], group: PyTree, common: PyTree) -> PyTree:
                return self._layout.program(fn)(cast(loop.Job, outline.filled(held, arrays)), group, common)

            program.__name__ = fn.__name__
            return jax.jit(program, donate_argnums=1 if fn is loop.advance else ())

        first = jitted(_start).trace(self._arrays, self._words[0], None)
        shardings = jax.tree.broadcast(self._layout.sharding(first.out_info), first.out_info)
        run = jax.tree.map(lambda leaf, on: leaf.update(sharding=on), first.out_info, shardings)
        examples: Examples = self._stepping(run)
        examples[_start], examples[loop.finish] = (None, None), (run, np.int32(0))
        if self._watched:
            examples[loop.members] = (run, None)
        programs: Programs = {}
        pool, settings = ThreadPoolExecutor(devices.cores()), calls.Settings()
        try:
            for fn, example in examples.items():  # each compiles while the next is lowered
                lowered = first.lower() if fn is _start else jitted(fn).lower(self._arrays, *example)
                programs[fn] = pool.submit(settings.run, lowered.compile)
            pool.submit(_trim_after, list(programs.values()))
        finally:
            pool.shutdown(wait=False)
            held.clear()
        return programs

    def _stepping(self, run: loop.Run) -> Examples:
        """The programs that take steps."""
        first: Examples = {} if self._initial is None else {_first_step: ((run, self._initial[0]), None)}
        return {loop.advance: (run, np.int32(0)), **first}

    def start(self) -> None:
        self._call = {fn: partial(program.result(), self._arrays) for fn, program in self._programs.items()}
        self._runs = [self._call[_start](group, None) for group in self._words]

    @property
    def names(self) -> Names:
        """Of the objectives, where only evaluating shows them."""
        return None

    @property
    def writes(self) -> bool:
        """Whether this is the process that writes files."""
        return not self.distributed or jax.process_index() == 0

    def clock(self) -> float:
        """Seconds. Processes share the first one's clock, so that they take the same decisions."""
        now = time.monotonic() - self._origin
        return float(multihost_utils.broadcast_one_to_all(np.float32(now))) if self.distributed else now

    def advance(self, steps: int, report: Report) -> None:
        """Take every seed `steps` further. `report` gets each advance of the average seed."""
        left, threads = steps, self._layout.threads
        if self.steps == 0 and self._initial is not None:
            step, starts = self._call[_first_step], zip(self._runs, self._initial, strict=True)
            self._runs = self._map(lambda group: jax.block_until_ready(step(group, None)), starts, threads)
            report(1)
            left -= 1
        self._runs = self._map(partial(self._advance_group, left, report), self._runs, threads)
        self.steps += steps
        self._warn_of_strays()

    def _warn_of_strays(self) -> None:
        if self._may_stray:
            warn_of_strays(np.array([devices.to_host(run.strays) for run in self._runs]))

    def _advance_group(self, steps: int, report: Report, run: loop.Run) -> loop.Run:
        while steps and not self._halt.is_set() and not self._stopped(run):
            chunk, began = min(steps, self._chunk), self.clock()
            run = self._call[loop.advance](run, np.int32(chunk))
            run.steps.block_until_ready()
            self._chunk = next_chunk(self._chunk, (self.clock() - began) * self._chunk / chunk, _CHUNK_SECONDS)
            steps -= chunk
            report(chunk / len(self._runs))
        return run

    def _stopped(self, run: loop.Run) -> bool:
        return bool(self._job.rules) and bool(devices.to_host(run.stopped).all())

    @property
    def all_stopped(self) -> bool:
        return all(map(self._stopped, self._runs))

    def snapshot(self) -> loop.Run:
        """Every seed's progress, along a leading axis."""
        return self._layout.join(self._runs)

    def populations(self) -> Population:
        """Every seed's population in NumPy, along a leading axis."""
        joined = self._layout.join([self._call[loop.members](run, None) for run in self._runs])
        return with_order(variable_order(self._job.problem), jax.tree.map(np.array, joined))

    def agreed(self, flag: bool) -> bool:
        """Whether any process says so."""
        return bool(multihost_utils.process_allgather(np.bool_(flag)).any()) if self.distributed else flag

    def restore(self, runs: loop.Run, steps: int, names: Names) -> None:
        self._runs, self.steps = self._layout.split(runs), steps

    def result(self, budget: int) -> Result:
        """Every seed's result, along a leading axis."""
        return self._layout.join([self._call[loop.finish](run, np.int32(budget)) for run in self._runs])

    def close(self) -> None:
        """Release what the runner holds outside JAX."""

    def _map(self, fn: Callable[[T], U], items: Iterable[T], threads: int) -> list[U]:
        if threads == 1 or len(self._runs) == 1:
            return list(map(fn, items))
        pool, settings = ThreadPoolExecutor(threads), calls.Settings()
        try:
            return list(pool.map(lambda item: settings.run(fn, item), items))
        except BaseException:
            self._halt.set()
            raise
        finally:
            pool.shutdown(cancel_futures=True)
