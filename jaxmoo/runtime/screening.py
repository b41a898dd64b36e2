"""Before an eager run: whether enough designs pass the problem's `allowed`."""

import time

import jax
import numpy as np

from jaxmoo.core import is_traced, tree
from jaxmoo.core.allowed import MOST_DRAWS, random_rows
from jaxmoo.core.messages import warn
from jaxmoo.core.module import Static
from jaxmoo.core.random import as_key
from jaxmoo.core.types import Candidates
from jaxmoo.engine.initial import Initial
from jaxmoo.engine.problem import Problem, screens
from jaxmoo.host import calls

_ENOUGH, _RARE, _SECONDS = 20, 1e-3, 10.0
_CURE = "Narrow the bounds, put the rule into the space or a repair, or pass designs that keep it as initial="


def check_allowed(problem: Problem, initial: Initial) -> None:
    if not screens(problem) or is_traced((problem, initial)):
        return

    def passing(x: Candidates) -> np.ndarray:
        x = jax.device_get(x)
        with calls.as_caller():
            return np.asarray(problem.allowed(problem.repair(x)))

    known = np.zeros(0, bool) if initial is None else passing(jax.tree.map(np.concatenate, initial))
    if not known.all():
        warn(f"{np.sum(~known):,} of the {len(known):,} designs in initial fail allowed, and are left out")
    size = max(min(250, 2**18 // tree.variable_count(problem.space)), 1)
    passed, drawn, end = 0, 0, np.inf
    while passed < _ENOUGH and drawn < MOST_DRAWS and time.monotonic() < end:
        passed, drawn = passed + passing(random_rows(problem.space, as_key(drawn), Static(size))).sum(), drawn + size
        end = min(end, time.monotonic() + _SECONDS)  # the first round compiles
    if not passed and not known.any():
        raise ValueError(f"none of {drawn:,} random designs passes allowed. {_CURE}")
    if passed < _RARE * drawn and not known.any():
        warn(f"only {passed} of {drawn:,} random designs pass allowed, so the search starts from few. {_CURE}")
