"""Beginning a simulator's run from designs whose results are known."""

import numpy as np

from jaxmoo.core import per_objective
from jaxmoo.core.evaluation import signs
from jaxmoo.core.messages import say, warn
from jaxmoo.core.order import rows_of
from jaxmoo.core.pareto import best_rows
from jaxmoo.core.types import Candidates
from jaxmoo.host import calls
from jaxmoo.host.journal.contents import violations
from jaxmoo.host.journal.entries import Points
from jaxmoo.host.journal.known import check_repair
from jaxmoo.host.problem import HostProblem
from jaxmoo.host.scheduling.scheduler import Scheduler
from jaxmoo.io.datasets import Dataset
from jaxmoo.io.designs import Fill, Variables
from jaxmoo.io.matching import Matched, matched

_MOST_TOLD = 1000  # or twice the population; more would only be ranked and dropped


def take_known(
    scheduler: Scheduler, problem: HostProblem, data: Dataset, fill: Fill | None, pop_size: int, failures: bool
) -> tuple[Candidates, int]:
    """The designs to start from, those with results first; and how many of them cost nothing.

    With `failures`, the designs that are known to fail are among them, for a model to learn from.
    """
    counts, journal = scheduler.session.simulator.counts, scheduler.journal
    told, tried = _matched(scheduler, data, fill)
    is_own = journal is not None and journal.start is not None
    if journal is not None and not is_own:
        journal.add_known(told)
    if not (passes := scheduler.session.allowed(told.x)).all():
        warn(told.about(np.flatnonzero(~passes).tolist(), "fail allowed, and are left out of the search"))
        told = told.only(passes)
    values, free, failed, unknown = _once_each(told, problem.stochastic)
    _announce(told, len(free), len(failed), len(unknown))

    def points(rows: np.ndarray) -> Points:
        return Points(rows_of(told.x, rows), values[rows], [told.rows[k].extra for k in rows])

    scheduler.remember(points(free), points(failed))
    cost = values[free, : counts[0]] * signs(per_objective(problem.maximize, counts[0]))
    violation = violations(values[free], counts, np.asarray(problem.eq_tol).tolist())
    free = free[best_rows(cost, violation, max(_MOST_TOLD, 2 * pop_size))]
    check_repair(problem, told, free[: 0 if is_own else None])
    lessons = sorted(failed, key=lambda k: told.rows[k].design)[: pop_size if failures and len(free) else 0]
    scheduler.known = points(rows := np.array([*free, *lessons], int))
    return rows_of(told.x, np.concatenate([rows, unknown])), len(rows) - tried


def _once_each(told: Matched, stochastic: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The values, and a row for each design that has results, has only failed, or has neither.

    A design with several results gets their mean, so that the order of the rows decides nothing.
    """
    kinds, groups = np.where(told.done, 0, np.where(told.failed, 1, 2)), dict[str, list[int]]()
    for k in np.argsort(kinds, kind="stable").tolist():
        groups.setdefault(told.rows[k].design, []).append(k)
    values, conflicts = np.where(kinds[:, None] == 0, told.values, np.nan), []
    for first, *others in groups.values():
        rows = [first, *(k for k in others if kinds[k] == 0)]
        if len(rows) > 1 and (values[rows] != values[first]).any():
            conflicts += rows * (not stochastic and not np.allclose(values[rows], values[first], rtol=1e-5, atol=0))
            values[first] = np.sort(values[rows], axis=0).mean(0)
    if conflicts:
        cure = "The run goes by their mean; for repeated measurements, use a problem with stochastic=True"
        warn(told.about(conflicts, f"repeat a design with other results. {cure}"))
    firsts = np.array([rows[0] for rows in groups.values()], int)
    return values, firsts[kinds[firsts] == 0], firsts[kinds[firsts] == 1], firsts[kinds[firsts] == 2]


def _matched(scheduler: Scheduler, data: Dataset, fill: Fill | None) -> tuple[Matched, bool]:
    """Also whether a call is paid for, to learn the keys under which the function returns its values."""
    session, simulator = scheduler.session, scheduler.session.simulator
    variables, counts = Variables(simulator.space), simulator.counts
    theirs = data.labels.fitting(counts)._replace(extra=None)
    session.seen = session.seen.over(theirs._replace(f=None if simulator.labels.f else theirs.f))
    told = matched(data, variables, labels := simulator.labels.over(theirs), counts, fill)
    spare = {name for row in told.rows for name in row.extra}
    declared = {name for names in labels for name in names or ()}
    tried = 0 < len(told.missing) <= len(spare) and not declared & {*told.missing}
    if tried:
        k = int(np.argmin(told.failed))
        if not (scheduler.journal and scheduler.journal.has_names):
            with calls.as_caller():
                scheduler.try_out(rows_of(told.x, np.array([k])))
        say("one call is spent on learning the names of the results; names= and constraint_names= would spare it")
    if tried or (data.sheet.exact and scheduler.labels[:3] != labels[:3]):
        told = matched(data, variables, scheduler.labels, counts, fill)
    if data.sheet.exact:
        names = dict.fromkeys([*(session.seen.extra or ()), *(name for row in told.rows for name in row.extra)])
        session.seen = session.seen._replace(extra=tuple(names) or None)
    return told, tried


def _announce(told: Matched, free: int, failed: int, unknown: int) -> None:
    source, width = told.sheet.source, told.values.shape[1]
    if unknown and told.missing and (len(told.missing) < width or any(row.extra for row in told.rows)):
        warn(
            f"{source} has no column for {', '.join(map(repr, told.missing))}, so its {unknown:,} designs are "
            "evaluated again; to use their results, give it a column for each objective and constraint"
        )
    elif free or failed:
        rest = f"; {failed:,} more have failed, and are not tried again" * bool(failed)
        rest += f"; {unknown:,} more are to be evaluated" * bool(unknown)
        say(f"{source} has the results of {free:,} designs{rest}")
