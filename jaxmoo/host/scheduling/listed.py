"""A simulator's values for a list of designs that is known beforehand, so that its calls can be counted first."""

from contextlib import ExitStack, closing
from typing import NamedTuple

import numpy as np

from jaxmoo.core import tree
from jaxmoo.core.columns import Labels
from jaxmoo.core.messages import say
from jaxmoo.core.order import rows_of
from jaxmoo.core.types import Candidates
from jaxmoo.host.options import HostOptions, Schedule
from jaxmoo.host.problem import HostProblem, check_callable, simulator_of
from jaxmoo.host.scheduling.journaling import Journaling
from jaxmoo.host.scheduling.scheduler import Scheduler
from jaxmoo.host.scheduling.step_rows import Proposal
from jaxmoo.io import files
from jaxmoo.io.designs import Variables

_BATCH = 100  # the most that a kill can cost a batched simulator, for each worker
_STREAM = 2**31 - 3  # apart from the noise of a search with the same seed


class Listing(NamedTuple):
    x: Candidates
    seed: int
    identity: object  # the same for a list that begins with the same rows, whose noisy values then serve again
    control: Candidates  # a design that has worked, to tell an outage from designs that fail


def evaluated(
    problem: HostProblem, listing: Listing, options: HostOptions, max_calls: int | None
) -> tuple[np.ndarray, Labels, int]:
    """Each row's f, g and h, their names, and how many designs were paid for."""
    check_callable(problem)
    texts, words = Variables(simulator_of(problem).space).texts(listing.x), np.array([[0, listing.seed]], np.uint32)
    firsts: dict[object, int] = {}
    same = [firsts.setdefault(i if problem.stochastic else text, i) for i, text in enumerate(texts)]
    distinct, back = np.unique(np.array(same, int), return_inverse=True)
    x = rows_of(listing.x, distinct)
    with ExitStack() as stack:
        journal = None
        if options.journal is not None:
            journal = Journaling(files.writable("journal", options.journal), problem, words, options.retry_failed)
            stack.callback(journal.close)
            journal.start = "a list of designs"
            journal.begin(listing.identity if problem.stochastic else x, None)
        scheduler = stack.enter_context(closing(Scheduler(problem, journal)))
        scheduler.schedule = Schedule(tree.count(x), tree.count(x))
        if scheduler.control is None:
            scheduler.trust(listing.control)
        empty = (places := scheduler.at(0, 0)).empty()
        calls = sum(problem.stochastic or journal is None or not journal.find(texts[i]) for i in distinct[empty])
        count = f"these {len(texts):,} draws need {calls:,} calls of the simulator"
        if max_calls is not None and calls > max_calls:
            raise ValueError(f"{count}, and max_calls is {max_calls:,}, so none was made; use fewer draws or designs")
        say(count)
        proposal = Proposal(x, None, np.append(words[0], np.uint32(_STREAM)) if problem.stochastic else None)
        for start in range(0, len(empty), _BATCH):
            scheduler._start(places, empty[start : start + _BATCH], lambda *_: proposal)
        scheduler.settle()
        scheduler.report()
        if scheduler.outage is not None:
            advice = "The same call goes on from here" if journal else "To go on after an outage, use journal="
            raise RuntimeError(
                "the simulator failed many times in a row, and then also on a design that had worked, so its failures "
                f"say nothing of the draws. {advice}. The cause was:\n{scheduler.outage}"
            )
        return places.values[back], scheduler.labels, calls
