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
from contextlib import suppress
from typing import NamedTuple, TypeVar

from jaxmoo.host import affinity, processes

T = TypeVar("T")
_GRACE_SECONDS = 1.0
_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep


class Failure(NamedTuple):
    """Why a call gave no value. The error travels pickled, since not every error can be rebuilt."""

    text: str
    pickled: bytes
    kind: str  # its type and the line that raised it
    summary: str  # its type and the first line of its message

    @classmethod
    def of(cls, error: BaseException) -> "Failure":
        try:
            pickled = pickle.dumps(error)
        except Exception:
            pickled = b""
        frames = traceback.extract_tb(error.__traceback__)
        place = [f"{frame.filename}:{frame.lineno}" for frame in frames[-1:]]
        is_ours = all(frame.filename.startswith(_PACKAGE) for frame in frames) and not error.__cause__
        start = error.__traceback__  # the user's own first line, and not ours that led to it
        while start is not None and start.tb_frame.f_code.co_filename.startswith(_PACKAGE):
            start = start.tb_next
        lines = traceback.format_exception_only(error) if is_ours else traceback.format_exception(None, error, start)
        text = "".join(lines).rstrip()
        # A SyntaxError starts with its indented place.
        said = next(part for part in traceback.format_exception_only(error) if not part.startswith(" "))
        name, colon, message = said.strip().partition(": ")
        summary = name + colon + "".join(message.strip().splitlines()[:1])
        return cls(text, pickled, f"{type(error).__name__} {place}", summary)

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

    def failure(self, explain: Callable[[str], str] = str) -> Failure:
        return Failure.of(TimeoutError(explain(f"the simulator ran past timeout={self.seconds:g} s")))


class RunningCall:
    """What a call and the commands inside it know of each other."""

    def __init__(self, session: str) -> None:
        self.session = session
        self.stopped = self.late = False
        self.programs: dict[processes.Family, Callable[[str], str]] = {}  # each can add its stderr to a cause
        self._ident, self._native_id = 0, 0
        self._older: set[int] = set()

    def move_here(self, is_new: bool = False) -> None:
        """This thread runs it. What the thread started earlier is not the call's."""
        self._native_id = threading.get_native_id()
        self._older = set() if is_new else processes.children(self._native_id) or set()
        self._ident = threading.get_ident()

    def stop(self, late: bool, error: type[BaseException] | None = None) -> bool:
        """Raise `error` in its thread, end its processes, and say if it had any."""
        self.late, self.stopped = late, True
        started = self.started()  # first, since unwinding may kill a shell and so hide its children
        if error is not None and self._ident:
            raise_in(self._ident, error)
        return processes.end(started, *self.programs)

    def started(self) -> processes.Family:
        """The processes that the user's own code started."""
        if (roots := processes.children(self._native_id)) is None:
            roots = processes.held_by(sys._current_frames().get(self._ident), _attempt.__code__)
        return processes.Family(roots - self._older - processes.MANAGED)

    def explain(self, cause: str) -> str:
        return next((explain(cause) for explain in list(self.programs.values())), cause)


CALL: contextvars.ContextVar[RunningCall | None] = contextvars.ContextVar("call", default=None)


class _Late(BaseException):
    """Ends a call. A simulator's `except Exception` lets it through."""


def guarded(task: Callable[[], T], limit: Limit | None, _token: str = "", session: str = "") -> T | Failure:
    """The value of `task()`, or a `Failure`. The clock starts here, so waiting in a queue is free.

    `_token` makes each call distinct for executors, such as Dask's, that cache equal calls. `session` is the
    name under which `processes.abandon` ends the call's commands.
    """
    if limit is None:
        return _attempt_as(RunningCall(session), task) if session else _attempt(task)
    # Native code that holds the GIL stops every thread. Only ending the worker helps then.
    own_process = os.getpid() != limit.driver and multiprocessing.parent_process() is not None
    watchdog = own_process and threading.current_thread() is threading.main_thread()
    if watchdog:
        faulthandler.dump_traceback_later(limit.seconds + _GRACE_SECONDS, exit=True, file=sys.__stderr__ or 2)
    try:
        return (_in_this_thread if watchdog and limit.initialised else _where_it_works)(task, limit, session)
    finally:
        if watchdog:
            faulthandler.cancel_dump_traceback_later()


def _where_it_works(task: Callable[[], T], limit: Limit, session: str) -> T | Failure:
    """In a new thread, which can be left behind, unless the simulator turns out to need this one."""
    known = affinity.of_this_thread(limit.session)
    if known.is_needed:
        return _in_this_thread(task, limit, session)
    errors: list[BaseException] = []

    def watched() -> T:
        try:
            return task()
        except BaseException as error:
            errors.append(error)
            raise

    outcomes = _in_a_new_thread(watched, limit.seconds, call := RunningCall(session))
    if not outcomes:
        return limit.failure(call.explain)
    if not isinstance(outcome := outcomes[0], Failure):
        known.is_needed = False
    elif known.may_explain(errors.pop(), limit.initialised) and outcome.text not in known.errors_here:
        if isinstance(outcome := _in_this_thread(task, limit, session), Failure):
            known.errors_here.add(outcome.text)
        else:
            known.is_needed = True
    return outcome


def _in_a_new_thread(task: Callable[[], T], seconds: float, call: RunningCall) -> list[T | Failure]:
    """The outcome, if there is one in time."""
    outcomes: list[T | Failure] = []

    def run() -> None:
        try:
            call.move_here(is_new=True)
            if not call.stopped:
                outcomes.append(_attempt_as(call, task))
        finally:
            if call.stopped:  # it may have started more on its way out
                processes.end(call.started())

    context = contextvars.copy_context()  # NumPy's error state, for one
    thread, late = threading.Thread(target=context.run, args=(run,), daemon=True), False
    try:
        thread.start()
        thread.join(seconds)
        late = not outcomes
        return [] if late else outcomes
    finally:
        if not outcomes and call.stop(late, SystemExit):
            thread.join(0.1)  # so that it collects its dead children


def raise_in(thread: int, error: type[BaseException] | None) -> None:
    """Takes effect when the thread next runs Python code. None takes it back."""
    ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(thread), error and ctypes.py_object(error))


def _in_this_thread(task: Callable[[], T], limit: Limit, session: str) -> T | Failure:
    # A signal also ends a sleep or a wait, but only the main thread gets one.
    can_signal = threading.current_thread() is threading.main_thread() and hasattr(signal, "setitimer")
    call, began = RunningCall(session), time.monotonic()
    call.move_here()
    with suppress(_Late):
        outcome = (_until_signal if can_signal else _until_timer)(task, limit.seconds, call)
        if time.monotonic() - began < limit.seconds:
            return outcome
    processes.end(call.started())  # it may have started more on its way out
    return limit.failure(call.explain)


def _until_signal(task: Callable[[], T], seconds: float, call: RunningCall) -> T | Failure:
    def late(*_: object) -> None:
        call.stop(late=True)
        raise _Late

    # The handler waits for native code, such as os.system, which may in turn wait for a program.
    backstop = threading.Timer(seconds + 0.05, lambda: call.stopped or call.stop(late=True))
    handler, timer = signal.signal(signal.SIGALRM, late), signal.getitimer(signal.ITIMER_REAL)
    try:
        backstop.start()
        signal.setitimer(signal.ITIMER_REAL, seconds)
        return _attempt_as(call, task)
    finally:
        signal.signal(signal.SIGALRM, signal.SIG_IGN)
        signal.setitimer(signal.ITIMER_REAL, *timer)
        signal.signal(signal.SIGALRM, signal.SIG_DFL if handler is None else handler)
        backstop.cancel()
        backstop.join()


def _until_timer(task: Callable[[], T], seconds: float, call: RunningCall) -> T | Failure:
    timer = threading.Timer(seconds, call.stop, (True, _Late))
    try:
        timer.start()
        return _attempt_as(call, task)
    finally:
        try:
            timer.cancel()
            timer.join()
        finally:  # its error may arrive just here, before it has ended the processes
            timer.join()
            raise_in(threading.get_ident(), None)


def _attempt_as(call: RunningCall, task: Callable[[], T]) -> T | Failure:
    outer = CALL.set(call)
    try:
        return _attempt(task)
    finally:
        CALL.reset(outer)


def _attempt(task: Callable[[], T]) -> T | Failure:
    try:
        return task()
    except (Exception, SystemExit) as error:
        return Failure.of(error)
