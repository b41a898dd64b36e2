"""The host's side of an eager run: progress, checkpoints, the callback and the time limit."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import jax

from jaxmoo.core import Population
from jaxmoo.run.hardware.runner import Report, Runner, next_chunk
from jaxmoo.storage.checkpoint import Checkpoint

_SAVE_SECONDS = 10.0  # between checkpoints, unless the user counts generations


def resume(runner: Runner, checkpoint: Checkpoint) -> None:
    """Put the stored progress, if there is any, in place of the fresh start."""
    if checkpoint.resumes:
        runner.restore(*checkpoint.restore(runner.snapshot()))
    if runner.writes and (runner.distributed or jax.process_count() == 1):  # or a draft may be another process's
        checkpoint.remove_drafts()


def _save(runner: Runner, checkpoint: Checkpoint) -> None:
    runs, steps, notes = runner.progress()  # every process takes part in gathering
    if runner.writes:
        history = jax.tree.map(lambda table: table[:, : max(steps - 1, 1)], runs.history)
        checkpoint.save(runs._replace(history=history), steps, notes)


def drive(
    runner: Runner,
    budget: int,
    seconds: float | None,
    checkpoint: Checkpoint | None,
    every: int | None,
    report: Report,
    callback: Callable[[Population], bool] | None,
) -> bool:
    """Advance to `budget` steps, and say whether the callback stopped that.

    The seeds wait for each other only where a file, a clock or the callback needs them to.
    """
    if checkpoint is None and seconds is None and callback is None:
        runner.advance(budget, report)
        runner.settle()
        return False
    began = saved_at = runner.clock()
    saved_steps, chunk, called_off = runner.steps, 1, False
    while runner.steps < budget and not runner.all_stopped:
        steps = min(chunk, budget - runner.steps) if callback is None else 1
        if every is not None:
            steps = min(steps, every - (runner.steps - 1) % every)
        before = runner.clock()
        runner.advance(steps, report)
        now = runner.clock()
        due = now - saved_at >= _SAVE_SECONDS if every is None else (runner.steps - 1) % every == 0
        if checkpoint is not None and (due or saved_steps == 0):
            _save(runner, checkpoint)
            saved_steps, saved_at = runner.steps, runner.clock()
        if callback is not None and runner.steps > 1 and runner.outage is None:
            try:
                called_off = runner.agreed(callback(runner.populations()))
            except BaseException:
                if checkpoint is not None and not runner.distributed:  # other processes would not join in
                    _save(runner, checkpoint)
                raise
        left = _SAVE_SECONDS if seconds is None else began + seconds - runner.clock()
        if called_off or left <= 0:
            break
        chunk = next_chunk(steps, now - before, min(left, _SAVE_SECONDS) / 2)
    if (runner.settle() or saved_steps != runner.steps) and checkpoint is not None:
        _save(runner, checkpoint)
    return called_off


@contextmanager
def progress_bar(shown: bool, total: int | None, done: int, unit: str = "gen") -> Iterator[Report]:
    """A bar that takes fractions, since seeds advance one at a time."""
    if not shown:
        yield lambda steps: None
        return
    from tqdm.auto import tqdm

    lock, exact = threading.Lock(), float(done)
    with tqdm(total=total, initial=done, unit=unit) as bar:

        def report(steps: float) -> None:
            nonlocal exact
            with lock:
                exact += steps
                bar.update(round(exact) - bar.n)

        yield report
