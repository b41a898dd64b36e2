"""A simulator's other outputs, which may differ from call to call: as plain values, and as columns."""

import json
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import TypeAlias

import numpy as np

from jaxmoo.core.columns import spread_out
from jaxmoo.core.evaluation import filled

Plain: TypeAlias = "float | int | bool | str | list[Plain] | None"
Extra: TypeAlias = dict[str, Plain]


def plain(value: object) -> Plain:
    """Numbers, text or lists of them. Any other object becomes its text, so that no evaluation fails for it."""
    if value is None or type(value) in (float, int, bool, str):
        return value  # type: ignore[return-value]
    if isinstance(value, list | tuple):
        return list(map(plain, value))
    if hasattr(value, "__array__"):
        with suppress(TypeError, ValueError, RuntimeError):
            array = filled(value) if np.ma.is_masked(value) else np.asarray(value)
            if array.dtype.kind in "biuf":
                return (array.astype(float) if array.dtype.kind == "f" else array).tolist()
            return list(map(plain, array)) if array.ndim else str(array)
    return None if type(value).__name__ in ("NAType", "NaTType") else str(value)


def stacked(rows: Sequence[Extra | None], names: Iterable[str]) -> dict[str, np.ndarray]:
    """An array for each name. A missing value is NaN, or in a column of text empty."""
    return {name: _column([row.get(name) if row else None for row in rows]) for name in names}


def rejoined(extra: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """A sheet has an array `w` as the columns `w[0]`, `w[1]`, ... Where some rows came as arrays, all do."""
    joined = dict(extra)
    for name, rows in extra.items():
        for label, index in zip(spread_out(name, rows.shape[1:]), np.ndindex(rows.shape[1:]), strict=True):
            if index and label in extra and extra[label].dtype.kind in "biuf":
                told, joined[name] = joined.pop(label).astype(float), joined[name].astype(float)
                np.copyto(joined[name][(slice(None), *index)], told, where=~np.isnan(told))
    return joined


def _column(values: list[Plain]) -> np.ndarray:
    given = [i for i, value in enumerate(values) if value is not None]
    with suppress(TypeError, ValueError, OverflowError):
        array = np.array([values[i] for i in given])
        array = np.array(array.tolist(), float) if array.dtype.hasobject and array.ndim > 1 else array
        if array.dtype.kind in "biuf":
            if len(given) == len(values) and array.dtype.kind != "f":
                return array
            if not any(type(value) is int and abs(value) > 2**53 for value in values):  # a serial number stays whole
                whole = np.full((len(values), *array.shape[1:]), np.nan)
                whole[given] = array
                return whole
    return np.array(["" if v is None else v if isinstance(v, str) else json.dumps(v) for v in values], str)
