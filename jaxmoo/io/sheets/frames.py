"""Tables in memory: DataFrames, records, structured arrays and mappings of columns."""

import numbers
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TypeVar, cast

import numpy as np

from jaxmoo.io.sheets.grid import Cell, CellGrid
from jaxmoo.io.sheets.headers import Expected, glimpse

K = TypeVar("K")
_NARROW = {"float32": np.float32, "float[pyarrow]": np.float32, "float16": np.float16}


def is_frame(source: object) -> bool:
    if isinstance(source, np.ndarray):
        return bool(source.dtype.names)
    if isinstance(source, list | tuple):
        return bool(source) and all(isinstance(record, Mapping) for record in source)
    if isinstance(source, Mapping):
        flat = all(isinstance(name, str) and _is_column(column) for name, column in source.items())
        return flat and len({len(column) for column in source.values()}) == 1
    return hasattr(source, "columns") and hasattr(source, "to_dict")


def _is_column(values: object) -> bool:
    if isinstance(values, list | tuple | range):
        return not any(isinstance(each, list | tuple | Mapping) or getattr(each, "ndim", 0) for each in values)
    return len(getattr(values, "shape", ())) == 1


def read_frame(source: object, expected: Expected, name: str) -> CellGrid:
    named = _columns(source)
    header = [_header(each, expected) for each, _ in named]
    if not expected.among(header):
        raise expected.missed(name, f"it {glimpse([header])}")
    rows = list(zip(*(_cells(column) for _, column in named), strict=True))
    labels = source.index.tolist() if hasattr(source, "iloc") and hasattr(source, "index") else range(len(rows))
    return CellGrid(name, [header, *rows], [None, *labels], saved=False, plain=True)


def _columns(source: object) -> Sequence[tuple[object, Iterable[object]]]:
    if isinstance(source, np.ndarray):
        return [(name, source.reshape(-1)[name]) for name in source.dtype.names or ()]
    if isinstance(source, list | tuple):
        records = [dict(flattened(record)) for record in source]
        names = dict.fromkeys(name for record in records for name in record)
        return [(name, [record.get(name) for record in records]) for name in names]
    if isinstance(source, Mapping):
        return list(source.items())
    if hasattr(source, "iloc") and hasattr(source, "index") and hasattr(source, "items"):
        # pandas' to_dict would lose the types, the index and columns of the same name.
        columns = list(source.items())
        taken = {name for name, _ in columns}
        levels = [(name, source.index.get_level_values(i)) for i, name in enumerate(source.index.names)]
        return [(name, level) for name, level in levels if name not in taken] + columns
    assert hasattr(source, "to_dict")
    return [(name, each.values() if isinstance(each, Mapping) else each) for name, each in source.to_dict().items()]


def flattened(record: Mapping[K, object], prefix: str = "") -> Iterator[tuple[object, object]]:
    """With a column for each part of a dict, and for each element of an array."""
    for key, value in record.items():
        name = f"{prefix}{key}" if prefix else key
        if isinstance(value, Mapping):
            yield from flattened(value, f"{name}.")
        elif isinstance(value, list) or len(getattr(value, "shape", ())):
            array = np.array(value, object) if isinstance(value, list) else np.asarray(value)
            yield from ((f"{name}{list(index)}", array[index]) for index in np.ndindex(array.shape))
        else:
            yield name, value


def _header(name: object, expected: Expected) -> Cell:
    if not isinstance(name, tuple):
        return _cell(name)
    levels = [str(level) for level in name if level != ""]
    return next((each for each in [".".join(levels), *levels[::-1]] if expected.among([each])), " ".join(levels))


def _cells(column: Iterable[object]) -> list[Cell]:
    dtype = getattr(column, "dtype", None)
    narrow = _NARROW.get(str(dtype).lower())
    # NumPy's tolist would turn times into integers.
    listed = hasattr(column, "tolist") and getattr(dtype, "kind", "") not in ("m", "M")
    cells = [_cell(each) for each in (cast(np.ndarray, column).tolist() if listed else column)]
    return [float(str(narrow(each))) if isinstance(each, float) else each for each in cells] if narrow else cells


def _cell(value: object) -> Cell:
    if type(value) is float:
        return value if value == value else ""
    if type(value) is int or type(value) is str or type(value) is bool:
        return value
    if value is None or value is np.ma.masked or type(value).__name__ in ("NAType", "NaTType"):
        return ""
    if isinstance(value, np.datetime64 | np.timedelta64):
        return "" if np.isnat(value) else str(value)
    if isinstance(value, np.floating):  # by its shortest text, so that a float32's 0.1 stays 0.1
        return _cell(float(str(value)))
    if isinstance(value, np.generic):
        return str(value) if isinstance(value, np.complexfloating) else _cell(value.item())
    if isinstance(value, numbers.Real):
        return int(value) if isinstance(value, numbers.Integral) else _cell(float(value))
    if getattr(value, "shape", None) == ():
        return _cell(np.asarray(value)[()])
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)
