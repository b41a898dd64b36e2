"""What `minimize` does for a simulator before its first step."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxmoo._typing import PyTree
from jaxmoo.core import flag
from jaxmoo.core.live import calls
from jaxmoo.core.types import FilePath
from jaxmoo.evaluation.host import HostProblem, simulator_of
from jaxmoo.evaluation.problem import Problem
from jaxmoo.run import loop
from jaxmoo.run.host.journaling import Journaling
from jaxmoo.run.host.ledger import Ledger
from jaxmoo.run.host.start import take_known
from jaxmoo.storage import files, known
from jaxmoo.storage.result import load

_ITSELF = "its own journal"


class Costly(NamedTuple):
    """The options that only a simulator has."""

    journal: FilePath | None
    asynchronous: bool
    retry_failed: bool

    def check(self, problem: Problem, checkpoint: FilePath | None) -> None:
        used = {
            name: value is not None if name == "journal" else flag(name, value)
            for name, value in self._asdict().items()
        }
        if any(used.values()) and not isinstance(problem, HostProblem):
            name = next(name for name in used if used[name])
            raise ValueError(
                f"{name} is for a HostProblem, whose evaluations run in Python; a traced one has checkpoint="
            )
        if self.retry_failed and self.journal is None:
            raise ValueError("retry_failed needs the journal that has the failures: pass journal=")
        if _same_file(self.journal, checkpoint):
            raise ValueError(f"the journal and the checkpoint need a file each, but both are {checkpoint}")


def _same_file(a: object, b: object) -> bool:
    return (
        isinstance(a, str | os.PathLike) and isinstance(b, str | os.PathLike) and Path(a).resolve() == Path(b).resolve()
    )


def designs_of(initial: PyTree, problem: Problem) -> PyTree:
    """`initial` for a run that evaluates every row itself."""
    found = known.read(_loaded(initial), problem.space, [])
    return _loaded(initial) if found is None else found.x


def _loaded(initial: PyTree) -> PyTree:
    return load(initial) if isinstance(initial, str | os.PathLike) and Path(initial).suffix == ".npz" else initial


def warn_of_outage(cause: str, resumes: bool) -> None:
    advice = (
        "The same call goes on from here, and tries those designs again"
        if resumes
        else "To go on after one, use journal="
    )
    calls.warn(
        "the run has stopped early, since the simulator failed many times in a row, and then also on a design that had "
        f"worked. {advice}. The cause was:\n{cause}"
    )


@contextmanager
def opened(job: loop.Job, words: np.ndarray, initial: PyTree, options: Costly) -> Iterator[tuple[Ledger, PyTree]]:
    """The ledger, which has the known results; and `initial` as plain rows, a `Result` or None."""
    problem, initial = job.problem, _loaded(initial)
    assert isinstance(problem, HostProblem)
    simulator, from_itself = simulator_of(problem), _same_file(initial, options.journal)
    wanted = [name for _, name in simulator.labels.listed(simulator.counts)]
    found = None if from_itself else known.read(initial, simulator.space, wanted)
    with ExitStack() as stack:
        journal = None
        if options.journal is not None:
            journal = Journaling(files.writable("journal", options.journal), problem, words, options.retry_failed)
            stack.callback(journal.close)
        ledger = stack.enter_context(closing(Ledger(problem, journal, options.asynchronous)))
        if journal is not None and from_itself:
            # It starts from the rows that were there when it began, or each resumption would be another run.
            journal.start = _ITSELF
            runs = journal.recorder.runs(journal.seeds, journal.identity(job.algorithm, None))
            until = min((run[1] for run in runs if run), default=None)
            found = known.read(options.journal, simulator.space, wanted, until)
        if found is not None:
            initial, ledger.free = take_known(ledger, problem, found, job.algorithm.pop_size)
        yield ledger, initial
        if journal is not None and journal.repeats:
            calls.say(f"{journal.repeats:,} of the evaluations were repeats, and came from the journal without a call")
