"""A row of the journal. Its fields are the columns of the file's format."""

import json
import math
import zlib
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from jaxmoo.core.columns import Counts, parts
from jaxmoo.core.evaluation import succeeded
from jaxmoo.core.types import Candidates
from jaxmoo.io.designs import Variables
from jaxmoo.io.extras import Extra, Plain

Status: TypeAlias = Literal["ok", "failed", "outage", "asked", "replaced"]
Source: TypeAlias = Literal["run", "initial", "hand"]
NOT_FINITE = "an objective is NaN or infinite, or a constraint is NaN"
_LONGEST_DETAILS = 20_000


class Entry(NamedTuple):
    id: int  # 0 until it is stored
    seed: int | None
    status: Status
    source: Source
    design: str  # JSON, as are the next four
    f: str | None = None
    g: str | None = None
    h: str | None = None
    extra: str | None = None
    seconds: float | None = None
    time: str | None = None
    error: str | None = None
    details: str | None = None


class Points(NamedTuple):
    """Designs with their f, g and h side by side, which are NaN where there are none."""

    x: Candidates
    values: np.ndarray
    extra: list[Extra | None]


def checksum(fields: Iterable[object]) -> int:
    """SQLite notices damage to its structure, but not to a value."""
    return zlib.crc32("\x1f".join(map(str, fields)).encode())


def now() -> str:
    return datetime.now(UTC).isoformat(timespec="milliseconds")


def with_values(entry: Entry, values: np.ndarray, counts: Counts, extra: Extra | None) -> Entry:
    f, g, h = (_json(part.tolist()) if len(part) else None for part in parts(values, counts))
    pairs = ",".join(f"{json.dumps(name)}:{_json(value)}" for name, value in (extra or {}).items())
    entry = entry._replace(status="ok", f=f, g=g, h=h, extra=f"{{{pairs}}}" if pairs else None, time=now())
    return entry if succeeded(values, counts[0]) else with_error(entry, NOT_FINITE)


def with_error(entry: Entry, error: str, details: str | None = None) -> Entry:
    def storable(text: str) -> str:
        return text[-_LONGEST_DETAILS:].encode(errors="backslashreplace").decode().replace("\0", "")

    return entry._replace(status="failed", error=storable(error), details=details and storable(details), time=now())


def _json(value: Plain) -> str:
    """JSON has no NaN and no infinity, and SQLite's own functions refuse Python's words for them."""
    if isinstance(value, list):
        return f"[{','.join(map(_json, value))}]"
    if isinstance(value, float) and not math.isfinite(value):
        return "null" if math.isnan(value) else "9e999" if value > 0 else "-9e999"
    return json.dumps(value)


def points(entries: Sequence[Entry], variables: Variables, counts: Counts) -> Points:
    """With the values as they were told, which a row that is marked as failed may have too."""

    def parsed(texts: Iterable[str]) -> list:
        return json.loads(f"[{','.join(texts)}]")

    tables = []
    for name, count in zip("fgh", counts, strict=True):
        unknown = _json([None] * count)
        rows = parsed(getattr(entry, name) or unknown for entry in entries) if count else []
        tables.append(np.array(rows, float).reshape(len(entries), count))
    x = variables.of_designs(parsed(entry.design for entry in entries))
    return Points(x, np.hstack(tables), parsed(entry.extra or "null" for entry in entries))


def for_search(told: Points, entries: Sequence[Entry], n_obj: int) -> Points:
    """An algorithm knows a failure only by its values."""
    marked = np.array([entry.status != "ok" for entry in entries], bool) & succeeded(told.values, n_obj)
    return told._replace(values=np.where(marked[:, None], np.nan, told.values))
