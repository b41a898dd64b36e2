"""What `concurrent.futures` does not say about an executor, for the kinds that people use."""

from collections.abc import Callable
from concurrent.futures import Executor, Future, InvalidStateError, ProcessPoolExecutor
from contextlib import suppress
from typing import Any, TypeVar

T = TypeVar("T")


def dask_client(executor: Executor | None) -> Any:
    client = getattr(executor, "_client", None)
    return client if hasattr(client, "nthreads") else None


def worker_count(executor: Executor) -> int | None:
    if (client := dask_client(executor)) is not None:
        return sum(client.nthreads().values())
    count = getattr(executor, "_max_workers", None) or getattr(executor, "num_workers", None)
    return count if isinstance(count, int) else None


def submit(executor: Executor, call: Callable[[], T]) -> Future[T]:
    """Dask's own executor never answers if a result dies with its worker and then cannot be computed again."""
    if (client := dask_client(executor)) is None:
        return executor.submit(call)
    theirs, ours = client.submit(call, **getattr(executor, "_kwargs", {})), Future[T]()

    def deliver(done: Any) -> None:
        with suppress(InvalidStateError):  # it was called off
            try:
                ours.set_result(done.result())
            except BaseException as error:
                ours.set_exception(error)

    ours.add_done_callback(lambda _: ours.cancelled() and theirs.cancel())
    theirs.add_done_callback(deliver)
    return ours


def has_initializer(executor: Executor | None) -> bool:
    # From Python 3.14, a thread pool keeps it in the arguments of its workers' context.
    context = getattr(executor, "_create_worker_context", None)
    return (
        getattr(executor, "_initializer", None) is not None
        or getattr(context and context(), "initializer", None) is not None
    )


def pool_like(pool: Any) -> Executor | None:
    """A new process pool with the same settings, or None if we cannot make one that does the same."""
    kind = type(pool)
    if kind is ProcessPoolExecutor:
        settings = (pool._max_workers, pool._mp_context, pool._initializer, pool._initargs)
        return ProcessPoolExecutor(*settings, max_tasks_per_child=pool._max_tasks_per_child)
    # joblib has a copy of loky. The plain class leaves the reusable pool, which others share, to its owner.
    plain = next((each for each in kind.__mro__ if each.__module__.endswith("loky.process_executor")), None)
    if plain is None or kind.__module__.partition(".")[0] not in ("loky", "joblib"):
        return None
    names = ("max_workers", "timeout", "context", "initializer", "initargs", "env")
    job, result = (getattr(queue, "_reducers", None) for queue in (pool._call_queue, pool._result_queue))
    return plain(job_reducers=job, result_reducers=result, **{name: getattr(pool, f"_{name}") for name in names})
