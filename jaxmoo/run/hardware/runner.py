"""Eager runs, advanced in chunks so that the host stays in control."""

import threading
import time
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import TypeAlias, TypeVar

import jax
import numpy as np
from jax.experimental import multihost_utils
from jaxtyping import Array, PyTree, UInt32

from jaxmoo.core import tree
from jaxmoo.core.types import Candidates
from jaxmoo.evaluation.host import HostProblem, open_session, without_functions
from jaxmoo.evaluation.problem import result_shapes
from jaxmoo.run import loop
from jaxmoo.run.hardware import devices, memory
from jaxmoo.run.hardware.layouts import Layout, Program
from jaxmoo.run.initial import Initial
from jaxmoo.run.trace_cache import cached
from jaxmoo.storage.result import Result

_CHUNK_SECONDS = 0.2  # how long Ctrl-C or a progress bar may have to wait

T = TypeVar("T")
U = TypeVar("U")
Report: TypeAlias = Callable[[float], object]
Programs: TypeAlias = dict[Program, jax.stages.Compiled]


def next_chunk(chunk: int, seconds: float, wanted: float) -> int:
    """The steps that should take `wanted` seconds, after `chunk` steps took `seconds`."""
    return max(1, min(int(chunk * wanted / max(seconds, 1e-6)), 16 * chunk))


def _start(job: loop.Job, words: UInt32[Array, "..."], _: None) -> loop.Run:
    return loop.start(job, words)


def _first_step(job: loop.Job, group: tuple[loop.Run, Candidates], _: None) -> loop.Run:
    return loop.step(job, *group)


class Runner:
    """The runs of one call, as `layout` divides them.

    Their programs stay compiled as `jit`'s do. Given a dict of `programs`, they live in that alone, and
    serve every job of the same shape that is given it.
    """

    def __init__(
        self, job: loop.Job, words: np.ndarray, initial: Initial, layout: Layout, programs: Programs | None = None
    ) -> None:
        self._layout, self._job = layout, layout.share(job)
        self._initial = None if initial is None else layout.split(initial)
        self._distributed = layout.mesh is not None and layout.mesh.is_multi_process
        self._halt = threading.Event()
        self._chunk, self._origin = 1, time.monotonic()
        self.steps = 0

        groups = layout.split(words)
        if programs is None:
            arguments = (self._job, groups[0], self._initial and self._initial[0])
            build = partial(self._compile, groups[0], keep=True)
            programs = cached((type(self), type(layout), layout.shared), arguments, build)
        elif not programs:
            programs.update(self._compile(groups[0], keep=False))
        self._call = {fn: partial(program, self._job) for fn, program in programs.items()}
        self._runs = [self._call[_start](group, None) for group in groups]

    def _compile(self, words: UInt32[Array, "..."], keep: bool) -> Programs:
        run = jax.jit(self._layout.program(_start)).eval_shape(self._job, words, None)
        shardings = jax.tree.broadcast(self._layout.sharding(run), run)
        run = jax.tree.map(lambda leaf, on: leaf.update(sharding=on), run, shardings)
        calls = self._stepping(run)
        calls[_start], calls[loop.finish] = (words, None), (run, np.int32(0))

        def lower(fn: Program) -> jax.stages.Lowered:
            # JAX keeps a program for as long as its function lives, so a passing copy lets it go.
            program = self._layout.program(fn) if keep else partial(self._layout.program(fn))
            return jax.jit(program, donate_argnums=1 if fn is loop.advance else ()).lower(self._job, *calls[fn])

        # Lowered here, because JAX's settings belong to the calling thread. Each compiles while the next is lowered.
        compiled = self._map(lambda program: program.compile(), map(lower, calls), devices.cores())
        memory.trim_heap()
        return dict(zip(calls, compiled, strict=True))

    def _stepping(self, run: loop.Run) -> dict[Program, tuple[PyTree, PyTree]]:
        """The programs that take steps, with examples of their arguments."""
        first = {} if self._initial is None else {_first_step: ((run, self._initial[0]), None)}
        return {loop.advance: (run, np.int32(0)), **first}

    @property
    def writes(self) -> bool:
        """Whether this is the process that writes files."""
        return not self._distributed or jax.process_index() == 0

    def clock(self) -> float:
        """Seconds. Processes share the first one's clock, so that they take the same decisions."""
        now = time.monotonic() - self._origin
        return float(multihost_utils.broadcast_one_to_all(np.float32(now))) if self._distributed else now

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

    def restore(self, runs: loop.Run, steps: int) -> None:
        self._runs, self.steps = self._layout.split(runs), steps

    def result(self, budget: int) -> Result:
        """Every seed's result, along a leading axis."""
        return self._layout.join([self._call[loop.finish](run, np.int32(budget)) for run in self._runs])

    def close(self) -> None:
        """Release what the runner holds outside JAX."""

    def _map(self, fn: Callable[[T], U], items: Iterable[T], threads: int) -> list[U]:
        x64 = jax.config.jax_enable_x64  # type: ignore[attr-defined]

        def call(item: T) -> U:
            with jax.enable_x64(x64):
                return fn(item)

        pool = ThreadPoolExecutor(threads)
        try:
            return list(pool.map(call, items))
        except BaseException:
            self._halt.set()
            raise
        finally:
            pool.shutdown(cancel_futures=True)


class HostRunner(Runner):
    """Runs of a `HostProblem`. The seeds step together, so the executor gets all their candidates at once."""

    def __init__(self, job: loop.Job, words: np.ndarray, initial: Initial) -> None:
        assert isinstance(job.problem, HostProblem)
        self._problem, self._session = job.problem, open_session(job.problem)
        job = job._replace(problem=without_functions(job.problem))
        super().__init__(job, words, initial, Layout(devices.default_device(), 1))
        for rows in [None, *(self._initial or [])[:1]]:
            self._warm_up(rows)

    def _warm_up(self, initial: Candidates | None) -> None:
        """Compile a step before any clock starts, by taking it on made-up values."""
        run, x, _ = _ask(self._job, self._runs[0], initial)
        shapes = result_shapes(self._problem, tree.count(x))
        _tell(self._job, run, jax.device_get(x), jax.tree.map(lambda leaf: np.zeros(leaf.shape, leaf.dtype), shapes))

    def _stepping(self, run: loop.Run) -> dict[Program, tuple[PyTree, PyTree]]:
        return {}

    def advance(self, steps: int, report: Report) -> None:
        for _ in range(steps):
            if self.all_stopped:
                return
            self._step([i for i, run in enumerate(self._runs) if not self._stopped(run)])
            self.steps += 1
            report(1)

    def _step(self, active: list[int]) -> None:
        first = self.steps == 0
        initial = self._initial if first and self._initial else [None] * len(self._runs)
        runs, xs, keys = zip(*(_ask(self._job, self._runs[i], initial[i]) for i in active), strict=True)
        repaired = [self._session.repair(x) for x in jax.device_get(xs)]
        words = [None if key is None else jax.random.key_data(key) for key in keys]
        evaluations = self._session.evaluate(repaired, words, first)
        for i, run, x, told in zip(active, runs, repaired, evaluations, strict=True):
            self._runs[i] = _tell(self._job, run, x, told)

    def close(self) -> None:
        self._session.close()


_ask, _tell = jax.jit(loop.ask), jax.jit(loop.tell)
