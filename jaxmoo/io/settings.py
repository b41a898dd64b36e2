"""A call's settings as text, to tell whether stored work belongs to it."""

import dataclasses
import hashlib
import os
from collections.abc import Iterable
from enum import Enum
from functools import partial
from types import SimpleNamespace
from typing import TypeAlias, cast

import jax
import numpy as np

from jaxmoo.algorithms import DPGA, MOEAD, NRSGA, NSGA2, PAES, SPEA
from jaxmoo.algorithms.base import Resampling
from jaxmoo.algorithms.islands import Islands
from jaxmoo.core import Function, Module, Space, tree
from jaxmoo.core.module import fields
from jaxmoo.core.random import is_key
from jaxmoo.core.types import FilePath, Key
from jaxmoo.io.container import Mismatch, children
from jaxmoo.io.names import VERSION, stored_names
from jaxmoo.variation.strings import TwoPointCrossover

Identity: TypeAlias = dict[str, object]  # what stored work must share with a call to belong to it


def as_text(parts: dict[str, object], version: int = VERSION, within: tuple[object, ...] = ()) -> dict[str, str]:
    """Each part, and each setting inside it, as short text that is the same in every process."""
    texts = {}
    for name, value in parts.items():
        texts[name], inside = ("itself", {}) if any(value is outer for outer in within) else _opened(value, version)
        texts |= as_text({name + suffix: part for suffix, part in inside.items()}, version, (*within, value))
    return texts


def check_same(path: FilePath, stored: dict[str, str], parts: dict[str, object], version: int) -> None:
    """Only what was stored is compared, so a later release can add settings."""
    current = as_text(parts, version)
    for name, text in stored.items():
        if version == 1 and name.startswith("stop") and name.endswith("._reason"):
            name = name.removesuffix("_reason") + "name"
            current.setdefault(name, text)  # only `When` has a name of the user's choice
        if current.get(name) != text:
            raise Mismatch(
                f"{path} is from other settings: {name} was {text}, and is now {current.get(name)}; "
                "use the same settings or another path"
            )


def _opened(value: object, version: int) -> tuple[str, dict[str, object]]:
    """What `value` is, and the settings inside it."""
    if isinstance(value, Function):
        return _opened(value.fn, version)
    if isinstance(value, partial):
        return _opened(value.func, version)[0], {".func": value.func, ".args": value.args, ".keywords": value.keywords}
    if isinstance(value, np.ndarray | np.generic | jax.Array):
        return _of_array(np.asarray(jax.random.key_data(cast(Key, value)) if is_key(value) else value)), {}
    if value is None or isinstance(value, bool | int | float | complex | str | bytes | os.PathLike | Enum):
        return str(value), {}
    if isinstance(value, dict):  # JAX would sort the keys, which may not be comparable
        return f"{len(value)} parts", {f"[{key!r}]": part for key, part in value.items()}
    if not isinstance(value, Module) and not jax.tree_util.all_leaves([value]):
        parts = children(value)
        return f"{len(parts)} parts", dict(parts)
    inside = {name: getattr(value, name) for name in _attributes(value)}
    text = str(getattr(value, "__name__", type(value).__name__))
    if hasattr(type(value), "to_numpy") and hasattr(value, "axes"):  # a pandas table
        inside = {"values": np.asarray(value), "axes": [np.asarray(axis) for axis in getattr(value, "axes", ())]}
    if isinstance(value, Space) and (allowed := tree.allowed(value)):
        text += f" {allowed}"  # not a setting of its own, which work stored without it would never compare
    if isinstance(value, Resampling) and value.resample is None:
        del inside["resample"]  # a study finds its cells by these texts, and earlier releases lacked the option
    if version == 1:
        text, inside = _in_version_1(value, text, inside)
    names = stored_names(value, version) or inside
    return text, {f".{name}": part for name, part in zip(names, inside.values(), strict=True)}


def _in_version_1(value: object, text: str, inside: dict[str, object]) -> tuple[str, dict[str, object]]:
    """The settings as that version had them. A corrected default stands for the one that it replaced."""
    if isinstance(value, PAES):
        inside["divisions"] = 2 ** cast(int, inside.pop("depth"))
    if isinstance(value, Islands):
        inside["_mesh"] = None
    if isinstance(value, MOEAD) and value.normalize is None:
        inside["normalize"] = False
    if isinstance(value, SPEA | NRSGA | DPGA):
        del inside["normalize"]
    for kind, name, then in ((NSGA2, "keep_worst", True), (TwoPointCrossover, "bits", None)):
        if isinstance(value, kind) and (now := inside.pop(name)) != then:
            text += f" with {name}={now}"
    return text, inside


def _attributes(value: object) -> Iterable[str]:
    """Only records are opened: another object may hold a counter or a handle, and then no run would resume."""
    if isinstance(value, Module):
        return [name for name, each in fields(value).items() if each.init]
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return [field.name for field in dataclasses.fields(value) if field.init and field.compare]
    return vars(value) if isinstance(value, SimpleNamespace) else ()


def _of_array(array: np.ndarray) -> str:
    if array.size <= 4 and not array.dtype.hasobject:
        return str(array.tolist())
    data = repr(array.tolist()).encode() if array.dtype.hasobject else array.tobytes()
    return f"{list(array.shape)} values with hash {hashlib.sha256(data).hexdigest()[:12]}"
