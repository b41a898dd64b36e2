"""What runs in a worker: one call of a simulator, with its failure or time-out returned as data."""

import contextvars
import ctypes
import faulthandler
import multiprocessing
import os
import pickle
import signal
import sys
import threading
import time
import traceback
from collections.abc import Callable
from typing import NamedTuple, TypeVar

T = TypeVar("T")
_GRACE_SECONDS = 1.0
_THIS_THREAD = threading.local()


class Failure(NamedTuple):
    """Why a call gave no value. The error travels pickled, since not every error can be rebuilt."""

    text: str
    pickled: bytes
    kind: str  # its type and the line that raised it

    @classmethod
    def of(cls, error: BaseException) -> "Failure":
        try:
            pickled = pickle.dumps(error)
        except Exception:
            pickled = b""
        place = [f"{frame.filename}:{frame.lineno}" for frame in traceback.extract_tb(error.__traceback__)[-1:]]
        return cls("".join(traceback.format_exception(error)).rstrip(), pickled, f"{type(error).__name__} {place}")

    @property
    def summary(self) -> str:
        return self.text.splitlines()[-1]

    def error(self) -> Exception:
        try:
            error = pickle.loads(self.pickled)
        except Exception:
            error = None
        return error if isinstance(error, Exception) else RuntimeError(self.summary)


class Limit(NamedTuple):
    seconds: float
    driver: int  # the process that hands out the calls
    initialised: bool  # the pool has set up its workers, perhaps with things that work in one thread only
    session: str

    def failure(self) -> Failure:
        return Failure.of(TimeoutError(f"the simulator ran past timeout={self.seconds:g} s"))


class _Late(BaseException):
    """Ends a call. A simulator's `except Exception` lets it through."""


def guarded(task: Callable[[], T], limit: Limit | None, _token: str = "") -> T | Failure:
    """The value of `task()`, or a `Failure`. The clock starts here, so waiting in a queue is free.

    `_token` makes each call distinct for executors, such as Dask's, that cache equal calls.
    """
    if limit is None:
        return _attempt(task)
    # Native code that holds the GIL stops every thread. Only ending the worker helps then.
    own_process = os.getpid() != limit.driver and multiprocessing.parent_process() is not None
    watchdog = own_process and threading.current_thread() is threading.main_thread()
    if watchdog:
        faulthandler.dump_traceback_later(limit.seconds + _GRACE_SECONDS, exit=True, file=sys.__stderr__ or 2)
    try:
        return _in_this_thread(task, limit) if watchdog and limit.initialised else _where_it_works(task, limit)
    finally:
        if watchdog:
            faulthandler.cancel_dump_traceback_later()


def _where_it_works(task: Callable[[], T], limit: Limit) -> T | Failure:
    """In a new thread, which can be left behind, unless the simulator turns out to need this one."""
    session, needs_this = getattr(_THIS_THREAD, "verdict", ("", False))
    if session == limit.session and needs_this:
        return _in_this_thread(task, limit)
    outcome = _in_a_new_thread(task, limit)
    if outcome is None:
        return limit.failure()
    if not isinstance(outcome, Failure):
        _THIS_THREAD.verdict = limit.session, False
    elif "thread" in outcome.summary.lower() or (limit.initialised and session != limit.session):
        if not isinstance(again := _in_this_thread(task, limit), Failure):
            _THIS_THREAD.verdict = limit.session, True
        return again
    return outcome


def _in_a_new_thread(task: Callable[[], T], limit: Limit) -> T | Failure | None:
    outcome: list[T | Failure] = []
    context = contextvars.copy_context()  # NumPy's error state, for one
    thread = threading.Thread(target=lambda: outcome.append(context.run(_attempt, task)), daemon=True)
    try:
        thread.start()
        thread.join(limit.seconds)
        return outcome[0] if outcome else None
    finally:
        if not outcome and thread.ident is not None:
            _raise_in(thread.ident, SystemExit)


def _raise_in(thread: int, error: type[BaseException] | None) -> None:
    """Takes effect when the thread next runs Python code. None takes it back."""
    ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(thread), error and ctypes.py_object(error))


def _in_this_thread(task: Callable[[], T], limit: Limit) -> T | Failure:
    # A signal also ends a sleep or a wait, but only the main thread gets one.
    can_signal = threading.current_thread() is threading.main_thread() and hasattr(signal, "setitimer")
    began = time.monotonic()
    try:
        outcome = (_until_signal if can_signal else _until_timer)(task, limit.seconds)
    except _Late:
        return limit.failure()
    return outcome if time.monotonic() - began < limit.seconds else limit.failure()


def _until_signal(task: Callable[[], T], seconds: float) -> T | Failure:
    def late(*_: object) -> None:
        raise _Late

    handler, timer = signal.signal(signal.SIGALRM, late), signal.getitimer(signal.ITIMER_REAL)
    try:
        signal.setitimer(signal.ITIMER_REAL, seconds)
        return _attempt(task)
    finally:
        signal.signal(signal.SIGALRM, signal.SIG_IGN)
        signal.setitimer(signal.ITIMER_REAL, *timer)
        signal.signal(signal.SIGALRM, signal.SIG_DFL if handler is None else handler)


def _until_timer(task: Callable[[], T], seconds: float) -> T | Failure:
    timer = threading.Timer(seconds, _raise_in, (threading.get_ident(), _Late))
    try:
        timer.start()
        return _attempt(task)
    finally:
        timer.cancel()
        timer.join()
        _raise_in(threading.get_ident(), None)


def _attempt(task: Callable[[], T]) -> T | Failure:
    try:
        return task()
    except (Exception, SystemExit) as error:
        return Failure.of(error)
