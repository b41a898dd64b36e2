"""Scoring all the runs on a problem against one reference front."""

from collections.abc import Callable, Sequence

import numpy as np

from jaxmoo.analysis.objectives import Points, at_least_two
from jaxmoo.core.types import AnyArray
from jaxmoo.evaluation.problem import Problem
from jaxmoo.indicators import hypervolume_estimate
from jaxmoo.storage.result import Result

REFERENCE = 1.1  # in every objective, after scaling
_EXACT_UP_TO = 5  # objectives
_SAMPLES = 20_000


class Scorer:
    """Scales a front to [0, 1] in each objective, and scores runs against it."""

    def __init__(self, problem: Problem, results: Sequence[Result]) -> None:
        import moocore

        self._sign = np.where(results[0].maximize, -1.0, 1.0)
        true_front = getattr(problem, "pareto_front", None)
        self.known = true_front is not None
        found = np.concatenate([np.asarray(each.f)[np.asarray(each.optimal)] for each in results]) * self._sign
        if true_front is not None:
            cost = np.asarray(true_front(500 if len(self._sign) == 2 else 1000)) * self._sign
        else:
            cost = found[moocore.is_nondominated(at_least_two(found))] if len(found) else found
        self.front = cost * self._sign
        self._low = cost.min(0) if len(cost) else 0 * self._sign
        # Where the front is flat, all the runs' fronts set the scale, so that the user's units do not.
        spans = [points.max(0, initial=-np.inf) - self._low for points in (cost, found)]
        self._span = np.select([span > 0 for span in spans], spans, 1)

    def _scaled(self, f: AnyArray) -> np.ndarray:
        return (np.asarray(f, float) * self._sign - self._low) / self._span

    def hypervolume(self, f: AnyArray) -> np.ndarray:
        """Of sets along the leading axes, in which NaN rows do not count."""
        import moocore

        scaled, n_obj = self._scaled(f), len(self._sign)
        if n_obj > _EXACT_UP_TO:
            return np.asarray(hypervolume_estimate(scaled, [REFERENCE] * n_obj, samples=_SAMPLES).value, float)

        def volume(points: Points) -> float:
            return REFERENCE - points.min() if n_obj == 1 else moocore.hypervolume(points, ref=[REFERENCE] * n_obj)

        return np.maximum(_each_set(volume, scaled, 0.0), 0)

    def igd_plus(self, f: AnyArray) -> np.ndarray:
        import moocore

        front = at_least_two(self._scaled(self.front))
        return _each_set(lambda points: moocore.igd_plus(at_least_two(points), front), self._scaled(f), np.inf)

    def __str__(self) -> str:
        if not len(self.front):
            return "No run found a feasible point, so there is nothing to measure."
        source = "the true front" if self.known else "the pooled front of all runs, since the true one is not known"
        reference = ", ".join(map(_written, (self._low + REFERENCE * self._span) * self._sign, self._span))
        method = f" Hypervolume is estimated from {_SAMPLES:,} shared rays." if len(self._sign) > _EXACT_UP_TO else ""
        return f"Scaled to and measured against {source}. The reference point is ({reference}).{method}"


def _written(value: float, span: float) -> str:
    """With four digits, and more where the value is far larger than the front's span."""
    return f"{value:.{min(4 + int(np.log10(max(abs(value) / span, 1))), 17)}g}"


def _each_set(score: Callable[[Points], float], sets: np.ndarray, if_empty: float) -> np.ndarray:
    scores = np.full(sets.shape[:-2], if_empty)
    for index in np.ndindex(scores.shape):
        points = sets[index][~np.isnan(sets[index]).any(1)]
        if len(points):
            scores[index] = score(points)
    return scores
