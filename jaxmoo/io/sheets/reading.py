"""From whatever a user gives as a table to its `Sheet`."""

import os
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from jaxmoo.io.sheets.frames import is_frame, read_frame
from jaxmoo.io.sheets.grid import CellGrid
from jaxmoo.io.sheets.headers import Expected
from jaxmoo.io.sheets.sheet import Sheet
from jaxmoo.io.sheets.text import read_text
from jaxmoo.io.sheets.workbooks import is_workbook, read_workbook


def is_table(source: object) -> bool:
    """Whether this is a path, a DataFrame, records, a structured array or a mapping of equally long columns."""
    return isinstance(source, str | os.PathLike) or is_frame(source)


def read(source: object, expected: Sequence[str], name: str, words: Mapping[str, Collection[str]] = {}) -> Sheet:
    """The table in `source`, which messages call `name` unless it is a file.

    The `expected` names of columns serve to find the encoding, the delimiter, the worksheet and the header. At least
    one of them must be there. Those in `words` hold these texts, such as the grade 1.4404, which has no decimal mark.
    """
    names, options = Expected(expected), frozenset(text.lower() for texts in words.values() for text in texts)
    if isinstance(source, str | os.PathLike):
        return Sheet(replace(_read_file(os.fsdecode(source), names), options=options), names, words)
    if is_frame(source):
        return Sheet(replace(read_frame(source, names, name), options=options), names, words)
    if isinstance(source, Mapping):
        raise ValueError(f"{name} must map each column's name to a flat list of values, all of the same length")
    raise ValueError(
        f"{name} must be a table: a file's path, a DataFrame, a list of dicts, a structured array or a dict of "
        f"columns, got {type(source).__name__}"
    )


def _read_file(path: str, expected: Expected) -> CellGrid:
    try:
        data = Path(os.path.expanduser(path)).read_bytes()
    except FileNotFoundError:
        raise
    except OSError as error:
        reason = "it is a folder" if os.path.isdir(path) else error.strerror
        raise ValueError(f"cannot read {path}: {reason}") from error
    return (read_workbook if is_workbook(data) else read_text)(data, expected, path)
