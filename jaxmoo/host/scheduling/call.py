"""What `minimize` does for a simulator before its first step."""

from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager

import numpy as np

from jaxmoo._typing import PyTree
from jaxmoo.algorithms.islands import learns_from_failures
from jaxmoo.core.messages import say
from jaxmoo.engine.job import Job
from jaxmoo.engine.result import Result
from jaxmoo.host.journal import known
from jaxmoo.host.options import HostOptions, same_file
from jaxmoo.host.problem import HostProblem, simulator_of
from jaxmoo.host.scheduling.journaling import Journaling
from jaxmoo.host.scheduling.scheduler import Scheduler
from jaxmoo.host.scheduling.start import take_known
from jaxmoo.io import files
from jaxmoo.io.designs import Fill

_ITSELF = "its own journal"


@contextmanager
def opened(
    job: Job, words: np.ndarray, initial: PyTree, fill: Fill | None, options: HostOptions
) -> Iterator[tuple[Scheduler, PyTree]]:
    """The scheduler, which has the known results; and `initial` as plain rows, a `Result` or None."""
    problem, initial = job.problem, known.loaded(initial)
    assert isinstance(problem, HostProblem)
    simulator, from_itself = simulator_of(problem), same_file(initial, options.journal)
    wanted = [name for _, name in simulator.labels.listed(simulator.counts)]
    found = None if from_itself else known.read(initial, simulator.space, wanted, fill)
    with ExitStack() as stack:
        journal = None
        if options.journal is not None:
            journal = Journaling(files.writable("journal", options.journal), problem, words, options.retry_failed)
            stack.callback(journal.close)
        scheduler = stack.enter_context(closing(Scheduler(problem, journal, options.asynchronous)))
        if journal is not None and from_itself:
            # It starts from the rows that were there when it began, or each resumption would be another run.
            journal.start = _ITSELF
            runs = journal.recorder.runs(journal.seeds, journal.identity(job.algorithm, None))
            until = min((run[1] for run in runs if run), default=None)
            found = known.read(options.journal, simulator.space, wanted, fill, until)
        if found is not None:
            learns = learns_from_failures(job.algorithm) and not options.retry_failed
            initial, scheduler.free = take_known(scheduler, problem, found, fill, job.algorithm.pop_size, learns)
        elif isinstance(initial, Result):
            say("the designs of a Result are evaluated again; if its values still hold, pass its front() or a journal")
        yield scheduler, initial
        scheduler.sum_up()
