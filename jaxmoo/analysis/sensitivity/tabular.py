"""What the two reports share: a table that prints, and that goes to pandas or to a file."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from jaxmoo.core.columns import Columns, data_frame
from jaxmoo.core.types import FilePath
from jaxmoo.io import files

if TYPE_CHECKING:
    from pandas import DataFrame

_WIDEST, _LINE = 32, 120  # letters


class Tabular:
    def _table(self) -> Columns:
        raise NotImplementedError

    def to_pandas(self) -> "DataFrame":
        """Return the whole table as a DataFrame."""
        return data_frame(self._table())

    def to_csv(self, path: FilePath) -> None:
        """Write the table of `to_pandas()` as a CSV file. This does not need pandas.

        Args:
            path: The file to write.
        """
        files.write_csv(path, self._table(), missing="")


def aligned(rows: Sequence[Sequence[str]]) -> str:
    """Columns that do not fit a line go on below, beside the first again."""
    half = _WIDEST // 2
    cells = [[cell if len(cell) <= _WIDEST else f"{cell[: half - 1]}…{cell[-half:]}" for cell in row] for row in rows]
    first, *others = ((column, max(map(len, column))) for column in zip(*cells, strict=True))
    parts = [start := [cell.ljust(first[1]) for cell in first[0]]]
    for column, width in others:
        if len(parts[-1][0]) + 2 + width > _LINE:
            parts.append(start)
        parts[-1] = [f"{line}  {cell:>{width}}" for line, cell in zip(parts[-1], column, strict=True)]
    return "\n\n".join("\n".join(line.rstrip() for line in part) for part in parts)


def some(names: Sequence[str], most: int = 6) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" if len(names) > most else "")
