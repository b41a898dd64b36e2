"""A simulator's scheduler, driven by plain NumPy proposals in place of an algorithm, so that nothing compiles.

As a script it makes a run that a test can kill: `python scheduling.py JOURNAL [async]`.
"""

import sys
import zlib
from contextlib import ExitStack, closing
from pathlib import Path
from typing import NamedTuple

import bracket
import jax
import numpy as np

from jaxmoo.host.journal import known
from jaxmoo.host.options import Schedule
from jaxmoo.host.scheduling.journaling import Journaling
from jaxmoo.host.scheduling.scheduler import Scheduler
from jaxmoo.host.scheduling.start import take_known
from jaxmoo.host.scheduling.step_rows import DONE, Proposal


class Search(NamedTuple):
    rows: list  # what an algorithm would have been told: the seed, the step, the width, and then the values
    outage: str | None

    @property
    def failures(self):
        return sum(None in row for row in self.rows)


def proposed(seed, step, size, told):
    """Like an algorithm's designs, these depend on what was told last, and some are repeats."""
    rng = np.random.default_rng([seed, step, zlib.crc32(repr(told).encode())])
    x = {
        "material": rng.integers(3, size=size),
        "sheet": rng.choice(bracket.SPACE["sheet"].options, size),
        "ribs": rng.choice(range(2, 13, 2), size),
        "width": rng.uniform(0.3, 50.1, size),
    }
    for leaf, usual in zip(x.values(), (0, 4.0, 6, 25.0), strict=True):
        leaf[7:8], leaf[8:9] = leaf[0], usual  # a copy within the step, and one in every step
    return x


def rows_of(places):
    done = places.state == DONE
    values = np.where(np.isnan(places.values), None, places.values)[done].tolist()
    widths = places.x["width"][done].tolist()
    return [(places.seed, places.step, width, *row) for width, row in zip(widths, values, strict=True)]


def _opened(stack, problem, journal, seeds=(0,), asynchronous=False, retry=False):
    stack.enter_context(jax.enable_x64())
    if journal is not None:
        words = np.array([[0, seed] for seed in seeds], np.uint32)
        journal = stack.enter_context(closing(Journaling(Path(journal), problem, words, retry)))
    return stack.enter_context(closing(Scheduler(problem, journal, asynchronous)))


def _take(scheduler, problem, initial, fill=None):
    if initial is not None:
        data = known.read(known.loaded(initial), problem.space, problem.names or (), fill)
        take_known(scheduler, problem, data, fill, 10, False)


def started(problem, initial, journal=None, fill=None, paying=None):
    """The scheduler of a run that has taken in `initial`, and has evaluated the rows `paying`."""
    with ExitStack() as stack:
        _take(scheduler := _opened(stack, problem, journal), problem, initial, fill)
        if paying is not None:
            scheduler.try_out(scheduler.session.rows("x", paying))
        return scheduler


def search(
    problem,
    journal=None,
    evaluations=60,
    *,
    size=10,
    seeds=(0,),
    asynchronous=False,
    retry=False,
    stop=lambda _: False,
    initial=None,
):
    """`stop(step)` is called after each step, and ends the search if it is true."""
    rows, told = [], [None] * len(seeds)
    schedule = Schedule(size, size, -(-evaluations // size), evaluations % size or None)

    def propose(i, step):
        noise = np.array([seeds[i], step], np.uint32) if problem.stochastic else None
        return Proposal(proposed(seeds[i], step, size, told[i]), None, noise)

    with ExitStack() as stack:
        _take(scheduler := _opened(stack, problem, journal, seeds, asynchronous, retry), problem, initial)
        scheduler.patience = min(size, 10)
        scheduler.begin(schedule, "random designs", None, is_saved=False)
        for step in range(schedule.steps):
            told = [rows_of(places) for places in scheduler.gather(range(len(seeds)), step, propose)]
            rows += [row for of_seed in told for row in of_seed]
            if scheduler.outage or stop(step):
                break
        if scheduler.session.queue:
            scheduler.settle()
            scheduler.report()
        return Search(rows, scheduler.outage)


if __name__ == "__main__":
    search(bracket.problem(bracket.logged, workers=4), sys.argv[1], 300, size=100, asynchronous="async" in sys.argv)
