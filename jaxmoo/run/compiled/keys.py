"""What a program is known by in other processes.

One that is made of our code alone has a name, which needs no tracing. Any other is known by its whole text.
"""

import hashlib
import io
import os
import pickle
import platform
import sys
import time
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from types import FunctionType, NotImplementedType

import jax
import jaxlib
import numpy as np

from jaxmoo.core.live import calls
from jaxmoo.run.hardware import devices

_PACKAGE = Path(__file__).parents[2]
_IMPORTED = time.time() - 2  # a little before, since our other modules were read first
_KNOWN = ("jaxmoo", "jax", "jaxlib", "numpy", "builtins")
_CPU_FACTS = ("vendor_id", "cpu family", "model", "flags", "Features", "CPU ", "isa", "uarch")
_ONLY_LOGGING = ("jax_log_compiles", "jax_explain_cache_misses", "jax_logging_level", "jax_debug_log_modules")
_patched: set[str] = set()  # never emptied, since JAX may still hold traces of a patch that was taken back


def by_name(device: jax.Device, *parts: object) -> str | None:
    """None if anything in `parts` is the user's, or if our own code may not be what its files say."""
    with calls.call() as call:
        if by_name not in call.memo:  # one look serves the whole call
            call.memo[by_name] = True
            homes = {name.partition(".")[0] for name in _homes_of_our_functions()}
            _patched.update(homes.difference(_KNOWN, sys.stdlib_module_names))
    if _patched or (source := _our_source()) is None:
        return None
    spelling = io.BytesIO()
    try:
        _Speller(spelling).dump(parts)
    except Exception:  # what a user's object raises when it is pickled is up to the user
        return None
    return _digest(device, source + spelling.getvalue())


def by_text(device: jax.Device, text: str) -> str:
    return _digest(device, text.encode())


def _digest(device: jax.Device, content: bytes) -> str:
    # Modules add settings when they are imported. Most are off, and leaving those out spares compilations.
    settings = sorted(each for each in jax.config.values.items() if each[1] and each[0] not in _ONLY_LOGGING)
    versions = sys.version, np.__version__, jax.__version__, jaxlib.__version__, device.client.platform_version
    machine = _cpu(), devices.cores(), device.id, jax.device_count(device.platform), os.environ.get("XLA_FLAGS")
    return hashlib.sha256(repr((settings, versions, machine, _our_source())).encode() + content).hexdigest()


class _Speller(pickle.Pickler):
    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.fast = True  # equal values are then spelt alike, whichever of them are the same object

    def reducer_override(self, value: object) -> NotImplementedType:
        owner = value if isinstance(value, type | FunctionType) else type(value)
        if owner.__module__.partition(".")[0] not in _KNOWN:
            raise pickle.PicklingError(f"{owner} is the user's")
        return NotImplemented


@cache
def _our_source() -> bytes | None:
    digest, files = hashlib.sha256(), sorted(_PACKAGE.rglob("*.py"))
    try:
        for file in files:
            digest.update(file.read_bytes())
        return digest.digest() if files and max(file.stat().st_mtime for file in files) < _IMPORTED else None
    except OSError:
        return None


def _homes_of_our_functions() -> Iterator[str]:
    """The modules that they were written in, which show whether a user has put other code in their place."""
    ours = [each for name, each in list(sys.modules.items()) if name.partition(".")[0] == "jaxmoo"]
    # Plots are in no program, and matplotlib puts functions of its own into their classes.
    for module in [each for each in ours if not each.__name__.startswith("jaxmoo.analysis.plot")]:
        found = list(vars(module).values())
        classes = [each for each in found if isinstance(each, type) and each.__module__ == module.__name__]
        found += [member for each in classes for member in vars(each).values()]
        found += [each.fget for each in found if type(each) is property]
        yield from {each.__globals__.get("__name__", "") for each in found if type(each) is FunctionType}


@cache
def _cpu() -> object:
    """Machine code suits one kind of CPU, and a home folder may be shared by many."""
    try:
        with open("/proc/cpuinfo") as file:
            first = file.read(2**13).partition("\n\n")[0]
        return platform.machine(), [line for line in first.splitlines() if line.startswith(_CPU_FACTS)] or os.uname()
    except OSError:
        return platform.machine(), platform.processor(), platform.node()
