"""Writing files so that a failure loses nothing, and tables so that text stays text."""

import csv
import io
import os
import tempfile
import uuid
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO

import jax
import numpy as np

from jaxmoo.core.types import Candidates, FilePath


@contextmanager
def replacing(path: FilePath) -> Iterator[IO[bytes]]:
    """A file that takes the place of `path` only once it is complete."""
    target = Path(path).resolve()
    if target.is_dir():
        raise IsADirectoryError(f"{path} is a folder; give a file's name")
    if target.exists() and not target.is_file():  # a pipe or a device cannot be replaced
        with open(path, "wb") as stream:
            yield stream
        return
    target.parent.mkdir(parents=True, exist_ok=True)
    draft = target.with_name(f".{target.name[:100]}.{uuid.uuid4().hex[:8]}.tmp")
    try:
        with open(draft, "xb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)


def writable(name: str, path: object) -> Path:
    """`path`, once a file beside it could be made, so that no run ends with nowhere to go."""
    if not isinstance(path, str | os.PathLike):
        raise ValueError(f"{name} must be a file's path, got {path!r}")
    if Path(path).is_dir():
        raise ValueError(f"{name} must be a file's path, but {path} is a folder")
    try:
        Path(path).parent.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=Path(path).parent).close()
    except OSError as error:
        raise ValueError(f"cannot write {name} to {path}: {error.strerror}") from error
    return Path(path)


def variable_columns(x: Candidates) -> list[tuple[str, np.ndarray]]:
    """A named column for each variable: x1, x2, ... or, in a pytree, `size`, `layers.0.w[1]`, ..."""
    columns = []
    for path, leaf in jax.tree.leaves_with_path(x):
        name = jax.tree_util.keystr(path, simple=True, separator=".")
        for i, index in enumerate(np.ndindex(leaf.shape[1:])):
            label = name + (str(list(index)) if index else "") if path else f"x{i + 1}"
            column = leaf[(slice(None), *index)]
            columns.append((label, column.astype(int) if column.dtype == bool else column))
    return columns


def write_csv(path: FilePath, columns: Sequence[tuple[str, Iterable[object]]]) -> None:
    text = io.StringIO()
    table = csv.writer(text)
    table.writerow(_cell(name) for name, _ in columns)
    table.writerows(map(_cell, row) for row in zip(*(values for _, values in columns), strict=True))
    with replacing(path) as stream:
        stream.write(text.getvalue().encode())


def _cell(value: object) -> str:
    # A spreadsheet runs text that starts like a formula, unless an apostrophe comes first.
    if isinstance(value, str) and (value.lstrip()[:1] in tuple("=+-@") or value[:1] in ("\t", "\r")):
        return f"'{value}"
    return str(value)
