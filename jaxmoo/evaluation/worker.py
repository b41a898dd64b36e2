"""What runs in a worker: one call of a simulator, with its failure or time-out returned as data."""

import ctypes
import faulthandler
import multiprocessing
import os
import pickle
import sys
import threading
import traceback
from collections.abc import Callable
from typing import NamedTuple, TypeVar

T = TypeVar("T")
_GRACE_SECONDS = 1.0


class Failure(NamedTuple):
    """Why a call gave no value. The error travels pickled, since not every error can be rebuilt."""

    text: str
    pickled: bytes

    @classmethod
    def of(cls, error: BaseException) -> "Failure":
        try:
            pickled = pickle.dumps(error)
        except Exception:
            pickled = b""
        return cls("".join(traceback.format_exception(error)).rstrip(), pickled)

    def error(self) -> Exception:
        try:
            error = pickle.loads(self.pickled)
        except Exception:
            error = None
        return error if isinstance(error, Exception) else RuntimeError(self.text.splitlines()[-1])


def guarded(task: Callable[[], T], timeout: float | None, driver: int, _token: str = "") -> T | Failure:
    """The value of `task()`, or a `Failure`. The clock starts here, so waiting in a queue is free.

    `_token` makes each call distinct for executors, such as Dask's, that cache equal calls.
    """
    if timeout is None:
        return _attempt(task)
    outcome: list[T | Failure] = []
    thread = threading.Thread(target=lambda: outcome.append(_attempt(task)), daemon=True)
    # Native code that holds the GIL stops every thread. Only ending the worker helps then.
    own_process = os.getpid() != driver and multiprocessing.parent_process() is not None
    watchdog = own_process and threading.current_thread() is threading.main_thread()
    if watchdog:
        faulthandler.dump_traceback_later(timeout + _GRACE_SECONDS, exit=True, file=sys.__stderr__ or 2)
    try:
        thread.start()
        thread.join(timeout)
        return outcome[0] if outcome else Failure.of(TimeoutError(f"the simulator ran past timeout={timeout:g} s"))
    finally:
        if watchdog:
            faulthandler.cancel_dump_traceback_later()
        if not outcome and thread.ident is not None:
            # Takes effect when the thread next runs Python code; until then it is left behind.
            ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(thread.ident), ctypes.py_object(SystemExit))


def _attempt(task: Callable[[], T]) -> T | Failure:
    try:
        return task()
    except (Exception, SystemExit) as error:
        return Failure.of(error)
