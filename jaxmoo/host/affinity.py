"""Whether a simulator works only in its worker's own thread. Only a second call there can show it."""

import threading
import traceback
from dataclasses import dataclass, field
from types import FrameType

# The packages whose objects belong to one thread, by the errors that they raise in another.
_ERRORS = ("sqlite3.ProgrammingError", "greenlet.error", "pywintypes.com_error", "_ctypes.COMError")
_MODULES = ("signal", "tkinter")
_ASKS_FOR_THREAD = {"current_thread", "main_thread", "get_ident", "get_native_id"}
_THREAD = threading.local()


@dataclass
class Affinity:
    """What one run has learnt about one worker's thread."""

    session: str
    is_needed: bool | None = None  # None until a call has succeeded
    errors_here: set[str] = field(default_factory=set)  # raised in this thread too, so not caused by another

    def may_explain(self, error: BaseException, initialised: bool) -> bool:
        """Whether running in another thread may have caused the error."""
        if isinstance(error, ChildProcessError):  # a program's threads are its own affair
            return False
        causes = _causes(error)
        if any(map(_is_of_bound_object, causes)):
            return True
        return self.is_needed is None and (initialised or any(map(_follows_a_look_at_the_thread, causes)))


def of_this_thread(session: str) -> Affinity:
    if not hasattr(_THREAD, "affinity") or _THREAD.affinity.session != session:
        _THREAD.affinity = Affinity(session)
    return _THREAD.affinity


def _causes(error: BaseException | None) -> list[BaseException]:
    causes: list[BaseException] = []
    while error is not None and not any(error is each for each in causes):
        causes.append(error)
        error = error.__cause__ or error.__context__
    return causes


def _is_of_bound_object(error: BaseException) -> bool:
    if isinstance(error, AttributeError):
        return isinstance(error.obj, threading.local)
    return f"{type(error).__module__}.{type(error).__name__}" in _ERRORS or any(
        frame.f_globals.get("__name__") in _MODULES for frame in _last_frame(error)
    )


def _follows_a_look_at_the_thread(error: BaseException) -> bool:
    """As `asyncio.get_event_loop` looks, and any check written in Python."""
    return any(_ASKS_FOR_THREAD.intersection(frame.f_code.co_names) for frame in _last_frame(error))


def _last_frame(error: BaseException) -> list[FrameType]:
    return [frame for frame, _ in traceback.walk_tb(error.__traceback__)][-1:]
