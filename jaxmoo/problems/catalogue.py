"""The built-in problems by name."""

import inspect
from collections.abc import Callable
from typing import Any

from jaxmoo.core.checks import known
from jaxmoo.problems import carside, classic, constrained, designs, dtlz, wfg, zdt
from jaxmoo.problems.builtin import BuiltinProblem

# A builder's name is its problem's name, and its parameters are the problem's options.
_BUILDERS: tuple[Callable[..., BuiltinProblem], ...] = (
    classic.sch,
    classic.sch2,
    classic.fon,
    classic.pol,
    classic.kur,
    zdt.zdt1,
    zdt.zdt2,
    zdt.zdt3,
    zdt.zdt4,
    zdt.zdt5,
    zdt.zdt6,
    zdt.rotated,
    constrained.constr,
    constrained.srn,
    constrained.tnk,
    constrained.water,
    constrained.bnh,
    constrained.osy,
    designs.truss,
    designs.weldedbeam,
    carside.carside,
    dtlz.dtlz1,
    dtlz.dtlz2,
    dtlz.dtlz3,
    dtlz.dtlz4,
    dtlz.dtlz5,
    dtlz.dtlz6,
    dtlz.dtlz7,
    dtlz.c1dtlz1,
    dtlz.c2dtlz2,
    wfg.wfg1,
    wfg.wfg2,
    wfg.wfg3,
    wfg.wfg4,
    wfg.wfg5,
    wfg.wfg6,
    wfg.wfg7,
    wfg.wfg8,
    wfg.wfg9,
)
_BY_NAME = {build.__name__: build for build in _BUILDERS}
_ALIASES = {"truss2d": "truss"}  # pymoo's names


def names() -> list[str]:
    """The names that `get` knows.

    >>> names()[:3]
    ['sch', 'sch2', 'fon']
    """
    return list(_BY_NAME)


def get(name: str, **options: Any) -> BuiltinProblem:
    """A built-in test problem: a `Problem` that also has `.name` and `.pareto_front(n)`.

    Case and punctuation in `name` are ignored. Problems that scale take `n_var`. The DTLZ and WFG
    problems also take `n_obj`, and WFG `k`, its number of position variables.

    >>> problem = get("zdt1", n_var=10)
    >>> problem.name, problem.n_obj, problem.space.lower.shape
    ('zdt1', 2, (10,))
    """
    name = known("problem", name, [*_BY_NAME, *_ALIASES])
    name = _ALIASES.get(name, name)
    accepted = inspect.signature(_BY_NAME[name]).parameters
    if unknown := [repr(option) for option in options if option not in accepted]:
        takes = " and ".join(", ".join(accepted).rsplit(", ", 1)) or "none"
        raise ValueError(f"{name} has no option {' or '.join(unknown)}; it takes {takes}")
    return _BY_NAME[name](**options)
