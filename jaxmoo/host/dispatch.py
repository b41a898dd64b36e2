"""Running calls on an executor. Each is handed back as it ends, and a dead worker costs only its own call."""

import os
import time
import uuid
from collections import deque
from collections.abc import Callable
from concurrent import futures
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future
from functools import cached_property, partial
from queue import Empty, SimpleQueue
from typing import Any, Generic, NamedTuple, TypeAlias, TypeVar

from jaxmoo.core.messages import say
from jaxmoo.host import executors, processes
from jaxmoo.host.calls import Settings
from jaxmoo.host.worker import Failure, Limit, guarded

K = TypeVar("K")
T = TypeVar("T")
Timed: TypeAlias = tuple[T | Failure, float]
_BRIEF = 0.005  # seconds: after shorter calls, a worker would mostly wait for its next
_RECOUNT = 1.0  # seconds between counts of a cluster's workers
_PATIENCE = 20  # counts without a worker, before that is said
_ENDING = 0.7  # seconds that abandoned programs need


class _Job(NamedTuple, Generic[K, T]):
    tag: K
    task: Callable[[], T]
    urgent: bool = False
    alone: bool = False


class Dispatcher(Generic[K, T]):
    """A queue of tasks, run in this process or on an executor. It replaces a process pool that breaks.

    An executor gets only what its workers can start, since its own queue cannot always be called back. Brief tasks
    go all at once, unless the dispatcher is `careful`.
    """

    def __init__(self, executor: Executor | None, timeout: float | None, workers: int | None, careful: bool) -> None:
        self._given = self._executor = executor
        if executor is None and (workers or 1) > 1:
            self._executor = futures.ThreadPoolExecutor(workers)
        self.initialises, self._session = executors.has_initializer(executor), uuid.uuid4().hex
        self._limit = None if timeout is None else Limit(timeout, os.getpid(), self.initialises, self._session)
        self._cap, self._careful, self._brief = workers, careful, False
        self._counted: tuple[float, int | None] = (-_RECOUNT, None)
        self._waiting: deque[_Job[K, T]] = deque()
        self._running: dict[Future[Timed[T]], _Job[K, T]] = {}
        self._lost: list[_Job[K, T]] = []
        self._ended: SimpleQueue[Future[Timed[T]]] = SimpleQueue()
        self._has_started = False
        self.held = False  # only urgent tasks start

    @property
    def workers(self) -> int | None:
        """None if the executor does not tell."""
        if self._cap is not None or self._executor is None:
            return self._cap or 1
        if time.monotonic() - self._counted[0] > _RECOUNT:
            self._counted = time.monotonic(), executors.worker_count(self._executor)
        return None if self._counted[1] is None else max(self._counted[1], 1)

    def __len__(self) -> int:
        return len(self._waiting) + len(self._running) + len(self._lost)

    def put(self, tag: K, task: Callable[[], T], urgent: bool = False) -> None:
        if self._executor is not None or self._limit is not None:  # it may run in another thread
            task = partial(self._settings.run, task)
        (self._waiting.appendleft if urgent else self._waiting.append)(_Job(tag, task, urgent))
        if self._executor is not None:
            self._start_more()

    @cached_property
    def _settings(self) -> Settings:
        return Settings()

    def get(self) -> tuple[K, T | Failure, float]:
        """The next task to end: its tag, its value or `Failure`, and its seconds."""
        if self._executor is None:
            job = self._waiting.popleft()
            return job.tag, *_timed(job.task, self._limit)
        deserted = 0
        while True:
            self._start_more()
            try:
                future = self._ended.get(timeout=_RECOUNT)
            except Empty:
                deserted = deserted + 1 if self.workers and self._counted[1] == 0 else 0
                if deserted == _PATIENCE:
                    say("the cluster has no workers; the run waits for some")
                continue
            job = self._running.pop(future)
            try:
                outcome, seconds = future.result()
            except (Exception, CancelledError) as error:
                if job.alone:
                    return job.tag, Failure.of(error), 0.0
                self._lost.append(job)
                continue
            self._has_started, self._brief = True, self._brief if isinstance(outcome, Failure) else seconds < _BRIEF
            return job.tag, outcome, seconds

    def drop_waiting(self) -> None:
        self._waiting.clear()
        self._lost.clear()

    def _start_more(self) -> None:
        if self._lost and not self._running:
            self._queue_suspects()
        while self._waiting and not self._lost and self._has_room(self._waiting[0]):
            future = self._submit(self._waiting[0].task)
            self._running[future] = self._waiting.popleft()
            future.add_done_callback(self._ended.put)

    def _has_room(self, job: _Job[K, T]) -> bool:
        if not self._running:
            return True
        if job.alone or (self.held and not job.urgent) or (len(self._running) == 1 and self._runs_alone()):
            return False
        most = self.workers
        if most is None or (self._cap is None and self._brief and not self._careful):
            return True
        # An adaptive cluster grows only while it has a queue.
        return len(self._running) < (
            2 * most + 2 if self._cap is None and executors.dask_client(self._executor) else most
        )

    def _runs_alone(self) -> bool:
        return next(iter(self._running.values())).alone

    def _queue_suspects(self) -> None:
        """A dying worker takes innocent tasks with it, so the suspects run again, one at a time."""
        if not self._has_started and isinstance(error := _error_of(self._submit(int)), BrokenExecutor):
            raise RuntimeError(
                "the executor's workers die before they run anything. Either its initializer fails, or the workers "
                'cannot import the main script: keep it in a file, with its work under `if __name__ == "__main__":`'
            ) from error
        # A pool starts tasks in order, which puts the culprit among the first that were lost.
        suspects = getattr(self._executor, "_max_workers", len(self._lost))
        self._waiting.extendleft(reversed([job._replace(alone=i < suspects) for i, job in enumerate(self._lost)]))
        self._lost, self._has_started = [], True

    def _submit(self, task: Callable[[], object]) -> Future[Timed[Any]]:
        call = partial(_timed, task, self._limit, uuid.uuid4().hex, self._session)
        pool = self._executor
        assert pool is not None
        try:
            return executors.submit(pool, call)
        except BrokenExecutor:
            if (fresh := executors.pool_like(pool)) is None:
                raise
        self._executor = fresh
        return fresh.submit(call)

    def close(self) -> list[tuple[K, T | Failure, float]]:
        """Call off what is left, and give what has ended unseen. The user's own executor is theirs to close."""
        running, self._running = self._running, {}
        self.drop_waiting()
        if not all(future.done() for future in running):
            processes.abandon(self._session)
            futures.wait([future for future in running if not future.cancel()], _ENDING)
        if self._executor is not None and self._executor is not self._given:
            self._executor.shutdown(wait=False)
        self._executor = self._given
        return [
            (job.tag, *future.result()) for future, job in running.items() if future.done() and not _error_of(future)
        ]


def _timed(task: Callable[[], T], limit: Limit | None, token: str = "", session: str = "") -> Timed[T]:
    began = time.perf_counter()
    return guarded(task, limit, token, session), time.perf_counter() - began


def _error_of(future: Future[T]) -> BaseException | None:
    try:
        return future.exception()
    except CancelledError as error:
        return error
