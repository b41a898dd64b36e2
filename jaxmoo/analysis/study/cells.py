"""Running a study's cells: all the seeds of one algorithm on one problem."""

from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np

from jaxmoo.algorithms.islands import AnyAlgorithm
from jaxmoo.evaluation.problem import Problem
from jaxmoo.run import plan
from jaxmoo.run.hardware import devices, memory
from jaxmoo.run.hardware.runner import Programs, Report, Runner
from jaxmoo.storage import cells
from jaxmoo.storage.result import Result

_SNAPSHOTS = 10  # points on a convergence curve


class Cell(NamedTuple):
    label: tuple[str, str]
    problem: Problem
    merged: Problem  # what is run: the same values, perhaps from a function that several problems share
    algorithm: AnyAlgorithm
    words: np.ndarray
    evaluations: int
    folder: Path | None


class _Ready(NamedTuple):
    runner: Runner
    steps: int
    file: Path | None


def run_cells(groups: Sequence[Sequence[Cell]], report: Report) -> Iterator[tuple[tuple[str, str], Result | Exception]]:
    """Each cell's label and its result, or what went wrong. `report` gets each advance, as a share of a cell.

    A group's cells share their compiled programs. Those go when the group ends, since each set holds
    hundreds of memory mappings, of which a process has a limited number.
    """
    x64, device = jax.config.jax_enable_x64, jax.config.jax_default_device  # type: ignore[attr-defined]

    def prepare(cell: Cell, programs: Programs) -> Result | _Ready:
        with jax.enable_x64(x64), jax.default_device(device):
            return _prepare(cell, programs)

    def begin(group: Sequence[Cell]) -> tuple[Programs, Future[Result | _Ready]]:
        programs: Programs = {}
        return programs, pool.submit(prepare, group[0], programs)

    # Compiling takes longer than running, so the next groups compile while one runs.
    ahead = min(devices.cores(), 4)
    pool = ThreadPoolExecutor(ahead)
    try:
        waiting = [begin(group) for group in groups[:ahead]]
        for i, group in enumerate(groups):
            waiting += map(begin, groups[i + ahead : i + ahead + 1])
            programs, first = waiting.pop(0)
            for cell in group:
                try:
                    ready = first.result() if cell is group[0] else prepare(cell, programs)
                    outcome: Result | Exception = ready if isinstance(ready, Result) else _run(ready, report)
                except Exception as error:
                    outcome = error
                yield cell.label, outcome
    finally:
        pool.shutdown(cancel_futures=True)


def _prepare(cell: Cell, programs: Programs) -> Result | _Ready:
    job = plan.job(cell.problem, cell.algorithm)
    file = None
    if cell.folder is not None:
        call = plan.identity(job, cell.words, None)
        file, stored = cells.find(cell.folder, cell.label, cell.problem, call, cell.evaluations)
        if stored is not None:
            return stored
    job = job._replace(problem=cell.merged)
    steps = plan.steps(job, None, None, cell.evaluations, may_stop=False)
    memory.check_fits(job, len(cell.words))
    return _Ready(plan.runner(job, cell.words, None, None, programs), steps, file)


def _run(ready: _Ready, report: Report) -> Result:
    """The result, with the optimal objectives at a few evenly spaced moments as its history."""
    snapshots = []
    with closing(ready.runner) as runner:
        for step in np.unique(np.linspace(0, ready.steps, _SNAPSHOTS + 1)[1:].round().clip(1).astype(int)):
            runner.advance(int(step) - runner.steps, lambda steps: report(steps / ready.steps))
            result = jax.device_get(runner.result(ready.steps))
            front = np.where(result.optimal[..., None], result.f, np.nan)
            snapshots.append({"f": front, "evaluations": result.evaluations})
    result = result._replace(history=jax.tree.map(lambda *rows: np.stack(rows, axis=1), *snapshots))
    if ready.file is not None:
        result.save(ready.file)
    return result
