"""What a traced function computes, as a value that compares equal exactly when a compiled program can serve both."""

import dataclasses
import hashlib
import weakref
from collections.abc import Hashable, Iterator, Sequence
from functools import partial
from types import FunctionType
from typing import cast

import jax
import numpy as np

from jaxmoo._jax import ClosedJaxpr, Jaxpr, JaxprEqn, Literal, Tracer, Var
from jaxmoo.core.module import is_hashable
from jaxmoo.core.random import is_key
from jaxmoo.host.source import is_installed

_KNOWN: weakref.WeakKeyDictionary[Jaxpr, Hashable] = weakref.WeakKeyDictionary()  # `jax.numpy` reuses its traces


class _Hashed:
    """A tuple whose hash is computed once."""

    __slots__ = ("_hash", "_parts")

    def __init__(self, *parts: Hashable) -> None:
        self._parts, self._hash = parts, hash(parts)

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Hashed) and self._hash == other._hash and self._parts == other._parts


def fingerprint(value: object) -> Hashable:
    """Of a jaxpr with its constants, or of one of an equation's parameters."""
    if isinstance(value, ClosedJaxpr | Jaxpr):
        jaxpr, constants = cast(Jaxpr, getattr(value, "jaxpr", value)), getattr(value, "consts", ())
        return _of_equations(jaxpr), *map(array_fingerprint, constants)
    if isinstance(value, tuple | list):
        return tuple(map(fingerprint, value))
    if isinstance(value, np.ndarray | jax.Array):
        return array_fingerprint(value)
    if callable(value) or not is_hashable(value):
        return _Object(value)
    return value


def _of_equations(jaxpr: Jaxpr) -> Hashable:
    if jaxpr in _KNOWN:
        return _KNOWN[jaxpr]
    places: dict[Var, int] = {}

    def defined(variable: Var) -> Hashable:
        places[variable] = len(places)
        return variable.aval

    def used(atom: Var | Literal) -> Hashable:
        return (atom.aval, array_fingerprint(atom.val)) if isinstance(atom, Literal) else places[atom]

    parts: list[Hashable] = [*map(defined, [*jaxpr.constvars, *jaxpr.invars])]
    for each in jaxpr.eqns:
        parts += each.primitive, *map(used, each.invars), *_parameters(each), *map(defined, each.outvars)
    _KNOWN[jaxpr] = _Hashed(*parts, *map(used, jaxpr.outvars))
    return _KNOWN[jaxpr]


def _parameters(equation: JaxprEqn) -> Iterator[Hashable]:
    # Rules for derivatives and batches are new objects in every trace, and do not change the values.
    has_rules = equation.primitive.name.startswith(("custom_", "remat", "checkpoint"))
    for name, value in equation.params.items():
        is_rule = has_rules and (callable(value) or hasattr(value, "call_wrapped"))
        is_traced_too = name == "computation" and "jaxpr" in equation.params  # of a reduction
        if name != "name" and not is_rule and not is_traced_too:
            yield name, fingerprint(value)


def array_fingerprint(value: object) -> Hashable:
    if isinstance(value, Tracer):
        return object()
    if isinstance(value, jax.Array) and is_key(value):
        with jax.ensure_compile_time_eval():  # this may be called while another function is traced
            value = jax.random.key_data(value)
    array = np.asarray(value)
    data = array.tobytes()
    return array.shape, array.dtype, data if len(data) <= 64 else hashlib.sha256(data).digest()


class _Object:
    """A host callback or the like. The program would call the earlier one, so only an equal one will do."""

    def __init__(self, value: object) -> None:
        self._value = value

    def __hash__(self) -> int:
        return hash(type(self._value))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Object) and _are_equal(self._value, other._value)


def _are_equal(a: object, b: object, depth: int = 12) -> bool:
    if a is b or type(a) is not type(b) or not depth:
        return a is b
    inside_a, inside_b = _parts(a), _parts(b)
    if inside_a is None or inside_b is None:
        return is_hashable(a) and bool(a == b)
    pairs = zip(inside_a, inside_b, strict=False)
    return len(inside_a) == len(inside_b) and all(_are_equal(*pair, depth - 1) for pair in pairs)


def _parts(value: object) -> Sequence[object] | None:
    """Of an object that is nothing but its parts. Every trace makes such wrappers and closures anew."""
    if isinstance(value, FunctionType):
        home, cells = value.__module__, dict(zip(value.__code__.co_freevars, value.__closure__ or (), strict=True))
        if home == "equinox._errors":  # its checks, as in diffrax, tag their tracebacks with random bytes
            cells.pop("stack", None)
        # A library's closure only passes arguments on, but the user's may write to its variables.
        own = [_frozen(cell.cell_contents, home) if is_installed(home) else id(cell) for cell in cells.values()]
        return [id(value.__code__), id(value.__globals__), value.__defaults__, value.__kwdefaults__, *own]
    if isinstance(value, partial):
        return [value.func, *value.args, *value.keywords.items()]
    if dataclasses.is_dataclass(value) and type(value).__module__.startswith("jax."):
        return [getattr(value, field.name) for field in dataclasses.fields(value)]
    return value if isinstance(value, tuple) else None


def _frozen(value: object, home: str) -> object:
    """An empty collection may be there to be filled, so it is like no other. JAX's hold only a call's arguments."""
    if not isinstance(value, dict | list) or not (value or home.startswith("jax.")):
        return value
    return tuple(value.items() if isinstance(value, dict) else value)
