"""Keeping programs while the user's code computes the same, and releasing those that are out of use."""

import dataclasses
import threading
import weakref
from collections.abc import Callable, Hashable, Sequence
from functools import wraps
from types import MethodType
from typing import Any, TypeAlias, TypeVar, cast

from jaxmoo._typing import PyTree
from jaxmoo.core.live import calls, traces
from jaxmoo.core.live.traces import F, Outline, Trace, Traceable, has_user_class, has_user_code, taken_apart, trace_now
from jaxmoo.core.module import Function
from jaxmoo.kernels.platform import inlined

T = TypeVar("T")
# A place where user code was traced. Each of its functions is a number among the arguments', or else is held.
Site: TypeAlias = tuple[Traceable, Outline, tuple[int | Function, ...]]


@dataclasses.dataclass(eq=False)
class _Entry:
    key: tuple[Hashable, ...]
    value: Any
    size: int
    guards: dict[Site, Hashable]  # what each site computed, in the order in which they were reached
    users: list[Callable[[], object]] = dataclasses.field(default_factory=list)  # weak references to functions
    replaced: bool = False  # the same functions have since computed something else

    def is_used_by(self, functions: Sequence[Function]) -> bool:
        pairs = zip((user() for user in self.users), functions, strict=True)
        return all(callable(fn) and Function(fn) == each for fn, each in pairs)

    @property
    def is_spare(self) -> bool:
        return self.replaced or any(user() is None for user in self.users)

    def holds_for(self, functions: Sequence[Function]) -> bool:
        try:
            return all(_trace_at(site, functions).fingerprint == then for site, then in self.guards.items())
        except Exception:  # tracing it in its proper place explains the error better
            return False


def _trace_at(site: Site, functions: Sequence[Function]) -> Trace:
    fn, outline, own = site
    return trace_now(fn, outline, [functions[each] if isinstance(each, int) else each for each in own])


def _weakly(function: Function) -> Callable[[], object]:
    fn = function.fn
    try:
        return weakref.WeakMethod(fn) if isinstance(fn, MethodType) else weakref.ref(fn)
    except TypeError:
        return lambda: fn


class Cache:
    """Keeps the most recently used values up to a total size, and less of those whose functions are gone or changed."""

    def __init__(self, most: int, most_spare: int) -> None:
        self._most, self._most_spare = most, most_spare
        self._entries: dict[_Entry, None] = {}  # the latest last
        self._by_key: dict[Hashable, list[_Entry]] = {}
        self._contexts: weakref.WeakSet[traces.Context] = weakref.WeakSet()
        self._lock = threading.RLock()

    def get(
        self, key: Hashable, outline: Outline, functions: Sequence[Function], make: Callable[[], T], size: int = 1
    ) -> T:
        """`make()`, which may depend on `key`, the outline and the user's code, but not on the arrays' values."""
        with calls.call() as call:
            if call.in_user_code:  # its trace must show all the code within
                return make()
            context = traces.context()
            whole_key = (context.key, key, outline)
            rivals = list(self._by_key.get(whole_key, ()))
            entry = next((each for each in reversed(rivals) if each.holds_for(functions)), None)
            if entry is None:
                sites: dict[Site, None] = {}

                def watch(fn: Traceable, outline: Outline, own: Sequence[Function]) -> None:
                    sites[fn, outline, tuple(functions.index(each) if each in functions else each for each in own)] = (
                        None
                    )

                call.watchers.append(watch)
                try:
                    value = make()
                finally:
                    call.watchers.pop()
                found = {site: _trace_at(site, functions) for site in sites}
                if not all(trace.is_closed for trace in found.values()):
                    return value
                entry = _Entry(whole_key, value, size, {site: trace.fingerprint for site, trace in found.items()})
        for other in rivals:
            other.replaced |= other is not entry and other.is_used_by(functions)
        entry.users, entry.replaced = [*map(_weakly, functions)], False
        self._keep(entry, context)
        return entry.value

    def _keep(self, entry: _Entry, context: traces.Context) -> None:
        with self._lock:
            is_new = self._entries.pop(entry, True)
            self._entries[entry] = None
            if not is_new:
                return
            self._by_key.setdefault(entry.key, []).append(entry)
            if context not in self._contexts:
                self._contexts.add(context)
                weakref.finalize(context, self._forget, context.key).atexit = False
            total = spare = 0
            for each in list(reversed(self._entries)):
                spare += each.size * each.is_spare
                if total + each.size > self._most or (each.is_spare and spare > self._most_spare):
                    self._drop(each)
                else:
                    total += each.size

    def _forget(self, context: object) -> None:
        with self._lock:
            for each in [each for each in list(self._entries) if each.key[0] is context]:
                self._drop(each)

    def _drop(self, entry: _Entry) -> None:
        self._entries.pop(entry, None)
        if others := [each for each in self._by_key.pop(entry.key, ()) if each is not entry]:
            self._by_key[entry.key] = others


# A program holds up to some hundred memory mappings, of which Linux allows a process 65,530.
PROGRAMS = Cache(most=120, most_spare=24)
TRACES = Cache(most=128, most_spare=32)


def trace(fn: Traceable, *args: PyTree) -> Trace:
    """`jax.make_jaxpr`, for the user's code as it is now."""
    outline, functions, _ = taken_apart(args)
    return TRACES.get(fn, outline, functions, lambda: Trace(fn, outline, functions))


def shapes(fn: Callable[..., T], *args: PyTree) -> T:
    return trace(fn, *args).shapes


def jit(fn: F) -> F:
    """`jax.jit` for a function that reaches the user's code, in its first argument, only through `anew`."""
    ours = inlined(fn)

    @wraps(fn)
    def compiled(*args: PyTree) -> PyTree:
        with calls.call() as call:
            if calls.jit_is_off() or (call.in_user_code and has_user_code(args[0])):
                return fn(*args)
            if (call.watchers or call.in_user_code) and not has_user_code(args[0]):  # part of a larger program
                return ours(*args)
            outline, functions, arrays = taken_apart(args)
            return PROGRAMS.get(fn, outline, functions, lambda: Trace(fn, outline, functions))(arrays, compiled=True)

    return cast(F, compiled)


def methods(fn: F) -> F:
    """Mark a function that calls methods of its first argument. Where a class is the user's, it is traced `anew`."""
    traced = traces.anew(fn)

    @wraps(fn)
    def chosen(*args: PyTree) -> PyTree:
        return (traced if has_user_class(args[0]) else fn)(*args)

    return cast(F, chosen)
