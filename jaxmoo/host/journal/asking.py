"""New designs from all that a journal knows. No state is kept, so results may come in any order, or never."""

from collections.abc import Callable, Iterator
from functools import partial

import jax
import numpy as np

from jaxmoo.algorithms import NSGA2, get, surrogate
from jaxmoo.algorithms.base.state import AnyState, State
from jaxmoo.algorithms.islands import AnyAlgorithm, check_takes_any_rows, gated, learns_from_failures
from jaxmoo.core import Evaluation, Spaces, tree
from jaxmoo.core.allowed import random_rows
from jaxmoo.core.columns import parts
from jaxmoo.core.evaluation import signs, with_meaning
from jaxmoo.core.messages import warn
from jaxmoo.core.module import Static
from jaxmoo.core.order import rows_of
from jaxmoo.core.pareto import best_rows
from jaxmoo.core.random import as_key
from jaxmoo.core.types import Candidates, Key
from jaxmoo.engine.problem import gate_of
from jaxmoo.host import calls
from jaxmoo.host.journal.contents import Contents, violations
from jaxmoo.host.journal.entries import for_search
from jaxmoo.host.problem import HostProblem
from jaxmoo.host.session import wide_rows
from jaxmoo.io.designs import Variables

_RANDOM_UNTIL = 10  # successes
_TOLD = 256  # the best rows, in one shape so that it compiles once
_TRIES = 200  # asks in a row without a new design


def proposals(
    contents: Contents, problem: HostProblem | None, algorithm: AnyAlgorithm | str | None, n: int, seed: tuple[int, int]
) -> Candidates:
    header, variables = contents.header, contents.variables
    if header.repairs and problem is None:
        raise ValueError(
            "this journal's problem repairs or tests its designs, so asking needs it: Journal(path, problem)"
        )
    algorithm = NSGA2(20) if algorithm is None else algorithm
    if isinstance(algorithm, str):
        if algorithm.lower() == "auto":
            raise ValueError("auto needs a budget, and asking has none; for up to a few hundred results, use surrogate")
        algorithm = get(algorithm)
    if isinstance(algorithm, type) or not hasattr(algorithm, "tell"):
        raise ValueError(f"algorithm must be an instance such as NSGA2(20), got {algorithm!r}")
    check_takes_any_rows(algorithm, "asking a journal")
    taken = set() if header.stochastic else {entry.design for entry in contents.entries if entry.status != "outage"}
    found: list[Candidates] = []
    with calls.call(x64=True, own_devices=True, on_cpu=True):
        algorithm = gated(algorithm, None if problem is None else gate_of(problem), False, lambda: header.counts[2])
        space, key = tree.in_precision(variables.space), as_key(np.array(seed, np.uint32))
        state, misses, rounds = _told(contents, algorithm, space, key), 0, 0
        while len(found) < n and misses < 2 * _TRIES:
            if state is not None and misses < _TRIES:
                x, state = algorithm.ask(state)  # type: ignore[arg-type]
            else:
                x = random_rows(space, jax.random.fold_in(key, rounds), Static(_TOLD))
            x, misses, rounds = wide_rows("x", space, jax.device_get(x)), misses + 1, rounds + 1
            for text, row in _repaired(x, variables, problem if header.repairs else None):
                if text not in taken:
                    taken.update([] if header.stochastic else [text])
                    found.append(row())
                    misses = 0 if misses <= _TRIES else _TRIES  # once breeding is exhausted, it stays so
                if len(found) == n:
                    break
    if len(found) < n:
        warn(f"only {len(found)} of {n} new designs were found; the journal may have all that the space allows")
    return jax.tree.map(lambda *rows: np.concatenate(rows), variables.of_designs([]), *found)


def _repaired(
    x: Candidates, variables: Variables, problem: HostProblem | None
) -> Iterator[tuple[str, Callable[[], Candidates]]]:
    """Each row's text, and a way to get the row. A repair may be slow, so it gets only the rows that are looked at."""
    whole = problem is None or problem.batched
    for part in [x] if whole else (rows_of(x, [i]) for i in range(tree.count(x))):
        if problem is not None:
            part = wide_rows("repair(x)", variables.space, jax.device_get(problem.repair(part)))
            part = rows_of(part, variables.inside(part) & np.asarray(problem.allowed(part)))
        yield from ((text, partial(rows_of, part, [i])) for i, text in enumerate(variables.texts(part)))


def _told(contents: Contents, algorithm: AnyAlgorithm, space: Spaces, key: Key) -> AnyState | None:
    models = learns_from_failures(algorithm)
    known = contents.only("ok", "failed") if models else contents.only("ok")
    if len(known.entries) < (1 if models else _RANDOM_UNTIL):
        return None
    header, (x, values, _) = known.header, for_search(known.points, known.entries, known.header.counts[0])
    size, m = max(_TOLD, 2 * algorithm.pop_size), header.counts[0]
    cost = values[:, :m] * signs(header.maximize)
    best = best_rows(cost, violations(values, header.counts, header.eq_tol), size)
    # Random designs without values fill the places up. A model would take those for failures, so it gets copies.
    best = np.resize(best, size) if models else best
    rows = jax.tree.map(np.array, random_rows(space, key, Static(size)))
    for leaf, own in zip(jax.tree.leaves(rows), jax.tree.leaves(x), strict=True):
        leaf[: len(best)] = own[best]
    table = np.pad(values[best], ((0, size - len(best)), (0, 0)), constant_values=np.nan)
    told = Evaluation(*parts(table, header.counts))
    state = algorithm.init(key, space, m, sum(header.counts[1:]))
    state = algorithm.tell(state, rows, with_meaning(told, np.array(header.eq_tol), header.maximize))  # type: ignore[arg-type]
    return surrogate.awaiting(state, contents.only("asked").points.x) if models and isinstance(state, State) else state
