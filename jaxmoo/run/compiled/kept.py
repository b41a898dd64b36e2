"""Executables, and what tracing shows, kept on disk for other processes. Only a CPU's are."""

import pickle
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import TypeVar

import jax
from jax.experimental import serialize_executable
from jax.stages import Compiled, Lowered

from jaxmoo._typing import PyTree
from jaxmoo.core.live import cache, calls
from jaxmoo.core.live.traces import Outline, taken_apart
from jaxmoo.core.module import Function
from jaxmoo.run.compiled import keys
from jaxmoo.run.hardware import devices
from jaxmoo.storage import programs

T = TypeVar("T")
_MACHINE_CODE = (b"\x7fELF", b"\xcf\xfa\xed\xfe")  # how object files begin on Linux and macOS


def is_on(device: jax.Device) -> bool:
    allowed = jax.config.jax_enable_compilation_cache and jax.process_count() == 1  # type: ignore[attr-defined]
    return allowed and device.platform == "cpu" and programs.folder() is not None


def name(device: jax.Device, what: object, outline: Outline, functions: Sequence[Function]) -> str | None:
    return None if functions else keys.by_name(device, what, outline.structure, repr(outline.leaves))


def read(key: str | None) -> PyTree:
    """What `write` was given, or None."""
    if key is not None and (content := programs.read(key)) is not None:
        with suppress(Exception):
            return pickle.loads(content)
    return None


def write(key: str, value: object) -> None:
    with suppress(Exception):  # what cannot be kept is made again
        programs.write(key, pickle.dumps(value))


def without_lines(lowered: Lowered) -> Lowered:
    """Without the places in the source that each operation came from, which take long to load."""
    with suppress(Exception):
        from jaxlib.mlir.passmanager import PassManager

        module: PyTree = lowered.compiler_ir()
        PassManager.parse("builtin.module(strip-debuginfo)", module.context).run(module.operation)
    return lowered


def write_executable(key: str, executable: Compiled, note: object) -> None:
    with suppress(Exception):
        packed = serialize_executable.serialize(executable)
        # One that came out of JAX's own cache is packed without its machine code, and would fail when it is run.
        if not jax.config.values["jax_compilation_cache_dir"] or any(start in packed[0] for start in _MACHINE_CODE):
            write(key, (note, packed))


def loaded(packed: PyTree, device: jax.Device) -> Compiled | None:
    with suppress(Exception):
        code, inputs, outputs = packed
        return serialize_executable.deserialize_and_load(code, inputs, outputs, device.client, [device])
    return None


def shapes(fn: Callable[..., T], *args: PyTree) -> T:
    """`cache.shapes`, without tracing if another process has."""
    outline, functions, _ = taken_apart(args)

    def find() -> T:
        usable = calls.is_eager() and calls.callers_mesh() is None and is_on(device := devices.default_device())
        key = name(device, ("shapes", fn), outline, functions) if usable else None
        if (found := read(key)) is None:
            found = jax.tree.map(plain, cache.shapes(fn, *args))
            if key is not None:
                write(key, found)
        return found

    return cache.TRACES.get(("shapes", fn), outline, functions, find)


def plain(leaf: PyTree) -> jax.ShapeDtypeStruct:
    """Without a place on any device."""
    aval = jax.typeof(leaf)
    return jax.ShapeDtypeStruct(aval.shape, aval.dtype, weak_type=aval.weak_type)
