"""A warning for a run whose equality constraint has left it no front, or only a clump. It reads the result alone."""

from typing import NamedTuple

import jax
import numpy as np

from jaxmoo.algorithms import Adaptive
from jaxmoo.algorithms.islands import AnyAlgorithm, Islands
from jaxmoo.core import Space, Spaces, tree
from jaxmoo.core.messages import WARNED, warn
from jaxmoo.core.precision import X64
from jaxmoo.engine.problem import Problem, repair_function
from jaxmoo.engine.result import Result

_NARROW = 0.25  # a clump's extent, as a share of each variable's range
_FEW = 10  # feasible designs
_CURE = (
    'Pass "auto" as the algorithm, or put a linear equality into the space with Simplex or Real(linear=), or solve '
    "the equality for one variable in repair="
)


class _Ending(NamedTuple):
    """Of one run. The designs are the archive's if there is one, since the front is too."""

    x: list[np.ndarray]
    feasible: np.ndarray
    miss: np.ndarray  # of each equality, by the members that were evaluated


def warn_of_collapse(problem: Problem, algorithm: AnyAlgorithm, result: Result) -> None:
    """The result has a leading axis of runs."""
    inner = algorithm.algorithm if isinstance(algorithm, Islands) else algorithm
    if not result.h.size or isinstance(inner, Adaptive):
        return
    if any(X64 in message for message in WARNED.get() or ()):  # rounding is then the likelier cause
        return
    searched = np.asarray(result.generations) > 0
    signs = [searched[i] and _sign(problem, run, result.f.shape[-1]) for i, run in enumerate(_endings(result))]
    if found := [i for i, sign in enumerate(signs) if sign]:
        where = f"in run {found[0]}, " * (len(signs) > 1)
        others = f" That or the like holds for {len(found):,} of the {len(signs):,} runs." * (len(found) > 1)
        warn(f"{where}{signs[found[0]]}.{others} {type(inner).__name__} is not made for equalities. {_CURE}")


def _endings(result: Result) -> list[_Ending]:
    source = result if result.archive is None else result.archive
    x, feasible = [np.asarray(leaf) for leaf in jax.tree.leaves(source.x)], np.asarray(source.violation) == 0
    miss = np.abs(np.asarray(result.h))
    known = np.isfinite(np.asarray(result.violation)) & ~np.isnan(miss).any(-1)
    return [_Ending([leaf[i] for leaf in x], feasible[i], miss[i, known[i]]) for i in range(len(result))]


def _sign(problem: Problem, run: _Ending, n_obj: int) -> str | None:
    """What shows that the equalities have held this run back, if anything does."""
    (x, feasible, miss), tolerance = run, np.asarray(problem.eq_tol)
    if not len(miss):  # every evaluation failed
        return None
    # What a repair or a rule meets is exact but for rounding, while a search fills the whole tolerance.
    helped = repair_function(problem) is not None or any(map(tree.rule_of, tree.leaves(problem.space)))
    if helped and (miss <= tolerance / 2).all():
        return None
    if feasible.any():
        return _clump(problem.space, [leaf[feasible] for leaf in x], len(feasible), n_obj)
    met = (miss <= tolerance).all(1)
    if met.all():  # the inequalities are at fault
        return None
    if met.any():
        return "no feasible design was found, and an equality constraint may be the cause"
    return f"no feasible design was found, and the nearest misses an equality constraint by {miss.max(1).min():.3g}"


def _clump(space: Spaces, x: list[np.ndarray], places: int, n_obj: int) -> str | None:
    if n_obj == 1:  # one design is then the whole answer
        return None
    leaves, doubt = tree.leaves(space), "so an equality constraint may have collapsed the front"
    count = _count_few(x)
    # A discrete space may have no more feasible designs than a few.
    if count == 1 or (count <= min(_FEW, places // 4) and any(map(tree.is_continuous, leaves))):
        return f"the run ended with only {count} feasible design{'s' * (count > 1)}, {doubt}"
    if (extent := max(map(_extent, leaves, x))) < _NARROW:
        return f"the feasible designs span at most {100 * extent:.2g}% of any variable's range, {doubt}"
    return None


def _count_few(x: list[np.ndarray]) -> int:
    """The number of distinct designs, up to one more than a few. Sorting them all would be slow for many seeds."""
    seen: set[bytes] = set()
    for design in zip(*x, strict=True):
        seen.add(b"".join(part.tobytes() for part in design))
        if len(seen) > _FEW:
            break
    return len(seen)


def _extent(leaf: Space, rows: np.ndarray) -> float:
    """The largest share of its range that a variable covers. Without bounds, any two values count as far apart."""
    if (bounds := tree.declared_bounds(leaf)) is None:
        return float((rows != rows[:1]).any())
    ends = np.array([rows.min(0), rows.max(0), *bounds], np.float64)
    least, most, lower, upper = np.log(ends) if getattr(leaf, "log", False) else ends
    return float(np.max((most - least) / np.where(upper > lower, upper - lower, 1)))
