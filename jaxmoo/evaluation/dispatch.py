"""Running calls on an executor so that a dead worker costs only the call that killed it."""

import os
import uuid
from collections.abc import Callable, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future, ProcessPoolExecutor
from functools import partial
from typing import Any, TypeVar

from jaxmoo.core.live.calls import Settings
from jaxmoo.evaluation.worker import Failure, Limit, guarded

T = TypeVar("T")


class Dispatcher:
    """Runs tasks in this process, or on an executor. It replaces a process pool that breaks."""

    def __init__(self, executor: Executor | None, timeout: float | None) -> None:
        self._given = self._executor = executor
        self.initialises = _has_initializer(executor)
        self._limit = None if timeout is None else Limit(timeout, os.getpid(), self.initialises, uuid.uuid4().hex)
        self._has_started = False

    def run(self, tasks: Sequence[Callable[[], T]]) -> list[T | Failure]:
        """Each task's value, or its `Failure`."""
        if self._executor is not None or self._limit is not None:  # they may run in other threads
            tasks = [partial(settings.run, task) for settings in [Settings()] for task in tasks]
        if self._executor is None:
            return [guarded(task, self._limit) for task in tasks]
        outcomes: dict[int, T | Failure] = {}
        waiting = list(range(len(tasks)))
        while waiting:
            lost = self._try(tasks, waiting, outcomes)
            if lost and not outcomes and not self._has_started:
                self._check_workers_start()
            self._has_started = True
            # A dying worker takes innocent tasks with it, so the suspects run again, one at a time.
            # A pool starts tasks in order, which puts the culprit among the first that were lost.
            suspects = list(lost)[: getattr(self._executor, "_max_workers", None)]
            for i in suspects:
                if error := self._try(tasks, [i], outcomes).get(i):
                    outcomes[i] = Failure.of(error)
            waiting = list(lost)[len(suspects) :]
        return [outcomes[i] for i in range(len(tasks))]

    def _check_workers_start(self) -> None:
        error = self._try([int], [0], {}).get(0)
        if isinstance(error, BrokenExecutor):
            raise RuntimeError(
                "the executor's workers die before they run anything. Either its initializer fails, or the workers "
                'cannot import the main script: keep it in a file, with its work under `if __name__ == "__main__":`'
            ) from error

    def _try(
        self, tasks: Sequence[Callable[[], T]], chosen: list[int], outcomes: dict[int, T | Failure]
    ) -> dict[int, BaseException]:
        """Fill in what finishes, and return the executor's own errors for the rest."""
        futures: dict[int, Future[T | Failure]] = {}
        lost: dict[int, BaseException] = {}
        try:
            for i in chosen:
                futures[i] = self._submit(tasks[i])
            for i, future in futures.items():
                try:
                    outcomes[i] = future.result()
                except (Exception, CancelledError) as error:
                    lost[i] = error
        finally:
            for future in futures.values():
                future.cancel()  # after Ctrl-C, nothing stays in the queue
        return lost

    def _submit(self, task: Callable[[], T]) -> Future[T | Failure]:
        call = partial(guarded, task, self._limit, uuid.uuid4().hex)
        pool = self._executor
        assert pool is not None
        try:
            return pool.submit(call)
        except BrokenExecutor:
            if type(pool) is not ProcessPoolExecutor:
                raise
        self._executor = _pool_like(pool)
        return self._executor.submit(call)

    def close(self) -> None:
        """End the replacement pool, if there is one. The user's own executor is theirs to close."""
        if self._executor is not None and self._executor is not self._given:
            self._executor.shutdown(wait=False, cancel_futures=True)
        self._executor = self._given


def _has_initializer(executor: Executor | None) -> bool:
    # From Python 3.14, a thread pool keeps it in the arguments of its workers' context.
    context = getattr(executor, "_create_worker_context", None)
    return (
        getattr(executor, "_initializer", None) is not None
        or getattr(context and context(), "initializer", None) is not None
    )


def _pool_like(pool: Any) -> ProcessPoolExecutor:
    settings = (pool._max_workers, pool._mp_context, pool._initializer, pool._initargs)
    return ProcessPoolExecutor(*settings, max_tasks_per_child=pool._max_tasks_per_child)
