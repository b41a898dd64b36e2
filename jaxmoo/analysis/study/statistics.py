"""What differs between samples of scores. Lower is better throughout."""

import itertools
import math
from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np

LEVEL = 0.05
_MOST_ADDITIONS = 10**8  # for an exact p: a few hundredths of a second, and enough for 60 values on each side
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
        p = _exact_p(samples[a], samples[b]) or float(np.nan_to_num(test.pvalue, nan=1))
        found.append(Contrast(a, b, p, effect) if effect >= 0.5 else Contrast(b, a, p, 1 - effect))
    corrected = holm(np.array([each.p for each in found]))
    return [each._replace(p=float(p)) for each, p in zip(found, corrected, strict=True)]


def _exact_p(a: np.ndarray, b: np.ndarray) -> float | None:
    """Twice the smaller tail of the rank sum over all ways to deal out the values, or None if that takes too long.

    The normal approximation is far off for few values, and for many of which most are tied.
    """
    a, b = sorted((a, b), key=len)
    _, group, ties = np.unique(np.concatenate([a, b]), return_inverse=True, return_counts=True)
    chances = _rank_sum_chances(tuple(ties.tolist()), len(a))
    if chances is None:
        return None
    observed = _doubled_ranks(ties)[group[: len(a)]].sum()
    return min(2 * float(min(chances[: observed + 1].sum(), chances[observed:].sum())), 1)


def _doubled_ranks(ties: np.ndarray) -> np.ndarray:
    """Twice the mean rank of each group of equal values, which is a whole number."""
    return 2 * np.cumsum(ties) - ties + 1


@lru_cache(maxsize=64)
def _rank_sum_chances(ties: tuple[int, ...], n: int) -> np.ndarray | None:
    """The chance of each sum of doubled ranks, for `n` values drawn from groups of these sizes."""
    from scipy import stats

    # The largest group joins at the end in one step, so its size costs nothing.
    ranks, largest = _doubled_ranks(np.array(ties)), int(np.argmax(ties))
    others = np.repeat(np.delete(ranks, largest), np.delete(ties, largest))
    most = min(n, len(others))
    width = int(others[::-1][:most].sum()) + 1
    if len(others) * most * width > _MOST_ADDITIONS:
        return None
    ways = np.zeros((most + 1, width))  # to draw so many of the others, with that sum
    ways[0, 0] = 1
    for rank in others if most else ():
        ways[1:, rank:] += ways[:-1, : width - rank]
    chances = np.zeros(width + n * ranks[largest])
    for k, chance in enumerate(stats.hypergeom.pmf(np.arange(most + 1), sum(ties), len(others), n)):
        chances[(n - k) * ranks[largest] :][:width] += chance * ways[k] / ways[k].sum()
    return chances


def friedman(medians: np.ndarray) -> tuple[np.ndarray, float | None]:
    """Mean ranks from a row per problem, and the test's p, which needs three algorithms and two problems."""
    from scipy import stats

    ranks = stats.rankdata(medians, axis=1)
    if len(ranks) < 2 or ranks.shape[1] < 3:
        return ranks.mean(0), None
    return ranks.mean(0), float(stats.friedmanchisquare(*ranks.T).pvalue) if np.ptp(ranks) else 1.0


def sign_test(first: np.ndarray, second: np.ndarray) -> float:
    """The two-sided p of two algorithms' wins over problems. Ties are left out."""
    from scipy import stats

    wins, losses = int((first < second).sum()), int((first > second).sum())
    return float(stats.binomtest(wins, wins + losses).pvalue) if wins + losses else 1.0


def critical_difference(algorithms: int, problems: int) -> float:
    """The least difference of two mean ranks that Nemenyi's test finds significant (Demšar 2006, section 3.2.2)."""
    from scipy import stats

    q = stats.studentized_range.ppf(1 - LEVEL, algorithms, np.inf) / math.sqrt(2)
    return float(q * math.sqrt(algorithms * (algorithms + 1) / (6 * problems)))


def seeds_needed(algorithms: int) -> int:
    """The fewest with which any pair can differ after Holm's correction, even if no runs overlap."""
    pairs = math.comb(algorithms, 2)
    return next(n for n in itertools.count(2) if pairs * 2 / math.comb(2 * n, n) < LEVEL)
