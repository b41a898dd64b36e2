import itertools

import numpy as np
import pytest
from scipy import stats

from jaxmoo.analysis.study.statistics import contrasts


def p_of(a, b):
    return contrasts({"a": np.asarray(a, float), "b": np.asarray(b, float)})[0].p


def test_three_tied_seeds_on_each_side():
    assert p_of([1, 1, 1], [2, 2, 2]) == pytest.approx(0.1)
    assert p_of([1, 1, 1], [np.inf] * 3) == pytest.approx(0.1)
    assert p_of([1, 1, 1], [1, 1, 1]) == pytest.approx(1)


def test_p_equals_a_count_of_every_way_to_deal_out_the_values():
    rng = np.random.default_rng(0)
    for _ in range(100):
        n, m = rng.integers(1, 7, 2)
        values = rng.integers(0, rng.choice([2, 3, 5, 1000]), n + m)
        ranks = stats.rankdata(values)
        sums = np.array([sum(chosen) for chosen in itertools.combinations(ranks, n)])
        tail = min((sums <= ranks[:n].sum()).mean(), (sums >= ranks[:n].sum()).mean())
        assert p_of(values[:n], values[n:]) == pytest.approx(min(2 * tail, 1))


def test_large_samples():
    a, b = np.random.default_rng(0).normal([[0], [0.5]], size=(2, 500))
    assert p_of(a[:30], b[:30]) == pytest.approx(stats.mannwhitneyu(a[:30], b[:30], method="exact").pvalue)
    assert p_of(a, b) == stats.mannwhitneyu(a, b).pvalue
    # With two values it is Fisher's test. The normal approximation gives 0.045.
    assert p_of([0] * 496 + [1] * 4, [0] * 500) == pytest.approx(stats.fisher_exact([[496, 4], [500, 0]]).pvalue)
