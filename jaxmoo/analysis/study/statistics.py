"""What differs between samples of scores, through SciPy. Lower is better throughout."""

import itertools
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

LEVEL = 0.05
_EFFECT_SIZES = ((0.71, "large"), (0.64, "medium"), (0.56, "small"), (0, "negligible"))


class Contrast(NamedTuple):
    better: str
    worse: str
    p: float  # after Holm's correction
    effect: float  # Vargha and Delaney's A: the chance that a run of `better` beats one of `worse`

    @property
    def significant(self) -> bool:
        return self.p < LEVEL

    @property
    def size(self) -> str:
        return next(name for least, name in _EFFECT_SIZES if self.effect >= least)


def median_interval(sample: np.ndarray) -> tuple[float, float] | None:
    """A 95% interval from order statistics, which needs six values."""
    from scipy import stats

    low, high = stats.quantile_test(sample).confidence_interval(1 - LEVEL)
    return None if np.isnan(low) or np.isnan(high) else (float(low), float(high))


def holm(p: np.ndarray) -> np.ndarray:
    order = np.argsort(p)
    adjusted = np.empty(len(p))
    adjusted[order] = np.minimum(np.maximum.accumulate(p[order] * np.arange(len(p), 0, -1)), 1)
    return adjusted


def contrasts(samples: Mapping[str, np.ndarray]) -> list[Contrast]:
    """Two-sided rank-sum tests of every pair, corrected as one family."""
    from scipy import stats

    found = []
    for a, b in itertools.combinations(samples, 2):
        test = stats.mannwhitneyu(samples[b], samples[a])
        effect = float(test.statistic) / (len(samples[a]) * len(samples[b]))
        p = float(np.nan_to_num(test.pvalue, nan=1))  # all tied
        found.append(Contrast(a, b, p, effect) if effect >= 0.5 else Contrast(b, a, p, 1 - effect))
    corrected = holm(np.array([each.p for each in found]))
    return [each._replace(p=float(p)) for each, p in zip(found, corrected, strict=True)]


def friedman(medians: np.ndarray) -> tuple[np.ndarray, float | None]:
    """Mean ranks from a row per problem, and the test's p, which needs three algorithms and two problems."""
    from scipy import stats

    ranks = stats.rankdata(medians, axis=1)
    if len(ranks) < 2 or ranks.shape[1] < 3:
        return ranks.mean(0), None
    return ranks.mean(0), float(stats.friedmanchisquare(*ranks.T).pvalue) if np.ptp(ranks) else 1.0
