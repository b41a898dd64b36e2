"""The journal as users see it."""

from collections.abc import Mapping
from contextlib import ExitStack, closing
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from jaxmoo.algorithms.islands import AnyAlgorithm
from jaxmoo.core import check_int
from jaxmoo.core.columns import data_frame
from jaxmoo.core.types import FilePath
from jaxmoo.engine.problem import screens
from jaxmoo.engine.result import Result
from jaxmoo.host.journal import asking, known, telling
from jaxmoo.host.journal.contents import Contents
from jaxmoo.host.journal.entries import Entry, now
from jaxmoo.host.journal.file import explained, reading
from jaxmoo.host.journal.header import adopted, header_of
from jaxmoo.host.journal.lock import Lock
from jaxmoo.host.journal.recorder import Recorder
from jaxmoo.host.problem import HostProblem
from jaxmoo.io import files, sheets
from jaxmoo.io.datasets import Dataset
from jaxmoo.io.designs import Design, Fill, as_matrix
from jaxmoo.io.matching import Matched, matched

if TYPE_CHECKING:
    from pandas import DataFrame

_PATIENCE = 20.0  # seconds, since a queue's jobs may all tell at once
_THINKING = 600.0  # seconds that one ask waits for another
_MOST_ASKED = 100_000


class Journal:
    """A file that holds every evaluation of a costly function.

    Use this class to read the SQLite file that `minimize` writes with `journal=`, or to ask for designs and record
    their results by hand. The object keeps nothing open. Each method sees the file as it is at that moment, even while
    a run is writing to it.

    Args:
        path: The journal's file.
        problem: A `HostProblem`, whose `fn` may be None. You need it only to begin a new journal for work by hand, or
            to `ask` for designs when the problem has `repair` or `allowed`.

    >>> import tempfile, jaxmoo as moo
    >>> folder = tempfile.TemporaryDirectory()
    >>> problem = moo.HostProblem(None, {"hours": moo.Integer(1, 48)}, n_obj=2, names=["cost", "residue"])
    >>> journal = Journal(f"{folder.name}/lab.sqlite", problem)
    >>> journal.tell([{"hours": 12, "cost": 30, "residue": 0.4}, {"hours": 20, "cost": 50, "residue": 0.5}])
    2
    >>> journal.result().front()[0]["hours"].tolist()
    [12]
    >>> folder.cleanup()
    """

    def __init__(self, path: FilePath, problem: HostProblem | None = None) -> None:
        if problem is not None and not isinstance(problem, HostProblem):
            raise ValueError(f"problem must be a HostProblem, whose fn may be None, got {problem!r}")
        self._path, self._problem = Path(path).absolute(), problem
        self._header = None if problem is None else header_of(problem)
        if self._header is not None and not (self._path.exists() and self._path.stat().st_size):
            files.writable("the journal", path)
            self._recorder().close()
        with reading(self._path) as file:
            if (stored := file.header()) is not None and self._header is not None:
                adopted(self._path, stored, self._header, has_values=True)

    def __fspath__(self) -> str:
        return str(self._path)

    def __repr__(self) -> str:
        return f"Journal({str(self._path)!r})"

    def _recorder(self) -> Recorder:
        return Recorder(self._path, self._header, _PATIENCE, keep=True)

    def to_pandas(self) -> "DataFrame":
        """Return a DataFrame with a row for each evaluation, and for each design that still waits for its results.

        The first column is `id`. The variables, objectives, constraints and extras follow by name. The last columns are
        `seed`, `status`, `source`, `seconds`, `time`, `error` and `details`.
        """
        return data_frame(Contents.of(self._path).table())

    def to_csv(self, path: FilePath) -> None:
        """Write the table of `to_pandas()` as a CSV file. This does not need pandas.

        Args:
            path: The file to write.
        """
        if Path(path).exists() and Path(path).samefile(self._path):
            raise ValueError(f"{path} is the journal itself; give the table another name")
        files.write_csv(path, Contents.of(self._path).table(), missing="")

    def result(self) -> Result:
        """Return all evaluations as one `Result`, whose `front()` has the best designs ever evaluated.

        If this object was given its problem, a design that fails `allowed` counts as infeasible.
        """
        contents = Contents.of(self._path).only("ok", "failed", "outage")
        if self._problem is None or not screens(self._problem) or not contents.entries:
            return contents.result()
        return contents.result(np.asarray(self._problem.allowed(contents.points.x)))

    def ask(self, n: int = 1, *, algorithm: AnyAlgorithm | str | None = None, seed: int = 0) -> list[Design]:
        """Return a list of new designs to evaluate. Each is a dict of its `id` and its variables by name.

        The designs are random until ten evaluations have succeeded. After that, `algorithm` proposes them from the best
        results so far. No design is asked for twice, unless the problem is stochastic.

        Args:
            n: The number of designs.
            algorithm: An algorithm or its name. None means `NSGA2(20)`. With few results, `"surrogate"` proposes far
                better designs.
            seed: An integer that sets the random draws.
        """
        n, seed = check_int("n", n, 1, _MOST_ASKED), check_int("seed", seed, 0)
        # Thinking may take long. Askers take turns, but the journal itself stays free for those who tell.
        with ExitStack() as stack:
            with explained(self._path):
                stack.callback(Lock(self._path.resolve().with_name(f"{self._path.name}-ask"), _THINKING).release)
            while True:
                with closing(self._recorder()) as recorder:
                    contents, last = Contents(recorder.header, recorder.entries), recorder.last
                x = asking.proposals(contents, self._problem, algorithm, n, (seed, last))
                texts, designs = contents.variables.texts(x), contents.variables.designs(x)
                with closing(self._recorder()) as recorder:
                    if contents.header.stochastic or not any(
                        e.id > last and e.design in texts for e in recorder.entries
                    ):
                        asked = recorder.save([Entry(0, None, "asked", "hand", text, time=now()) for text in texts])
                        break
        return [{contents.notes["id"]: entry.id, **design} for entry, design in zip(asked, designs, strict=True)]

    def tell(self, table: object, *, fill: Mapping[str, object] | None = None) -> int:
        """Record results, and return how many rows were new or have changed.

        The rows may come in any order. If any row is wrong, nothing is recorded.

        A row names its design by the `id` that `ask` gave, or by its variables, which may be those of any design. It
        has a column for each objective and each constraint. Other columns are kept as extras. A design stays open until
        it has all its results. A row counts as a failure if it has text in a column `error`, or a word such as "failed"
        as its `status` or in place of a result. To correct a design, tell its `id` and the cells that change.

        Args:
            table: The results, as a CSV or xlsx file, a DataFrame or a list of dicts. It may also be the journal of an
                earlier version of the problem, its `result()`, or a `front()`.
            fill: A dict with a value for each variable that rows lack, because the variable is new or its cell is
                empty.
        """
        if isinstance(table, list | tuple) and not table:
            return 0
        with closing(self._recorder()) as recorder:
            contents = Contents(recorder.header, recorder.entries)
            told = _matched(contents, known.loaded(table), fill)
            entries = telling.entries(contents, told, "hand")
            recorder.save(entries)
        new = {entry.design for entry in entries if entry.status == "ok"}
        if self._problem is not None:
            rows = np.flatnonzero([row.design in new for row in told.rows])
            known.warn_if_refused(self._problem, told, rows)
            known.check_repair(self._problem, told, rows)
        return sum(entry.status in ("ok", "failed") for entry in entries)


def _matched(contents: Contents, table: object, fill: Fill | None) -> Matched:
    header, variables = contents.header, contents.variables
    if (data := known.of_ours(table, variables.space, "the table", ("ok", "failed", "asked"))) is None:
        if not sheets.is_table(
            table := [table] if isinstance(table, Mapping) and not sheets.is_table(table) else table
        ):
            kinds = "a CSV or xlsx file, a DataFrame, a list of dicts, a journal or a front"
            raise ValueError(f"tell takes {kinds}, got {type(table).__name__}")
        data = Dataset(variables.sheet(table, [contents.notes["id"], *contents.results], "the table"))
    stored = dict(zip((entry.id for entry in contents.entries), as_matrix(contents.points.x, object), strict=True))
    return matched(data, variables, header.labels, header.counts, fill, stored)
