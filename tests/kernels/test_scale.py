"""Large populations: exact, linear in memory, and refused at once when they cannot fit."""

import re

import jax
import jax.numpy as jnp
import moocore
import numpy as np
import pytest
from helpers import FLOAT, SMALL, TRADEOFF, accelerator_is_exhaustive, lowered_text
from numpy.testing import assert_array_equal
from scipy.spatial import KDTree
from tiers import exhaustive, sampled

import jaxmoo as moo
from jaxmoo.kernels import ranking, sorting


@pytest.mark.heavy
@pytest.mark.slow
@pytest.mark.parametrize("m", sampled([2, 3, 5], full=[3]))
def test_large_tables_equal_moocore_and_chains_finish(path, m):
    n, rng = 4501, np.random.default_rng(m)
    for f in (rng.random((n, m)), rng.integers(0, 30, (n, m)), rng.random((n, 1)) + 0.01 * rng.random((n, m))):
        assert_array_equal(moo.non_dominated_rank(f.astype(FLOAT)), moocore.pareto_rank(f.astype(FLOAT)))
    own = rng.permutation(n).astype(FLOAT)
    assert_array_equal(moo.non_dominated_rank(np.tile(own[:, None], m)), own)
    assert_array_equal(moo.non_dominated_rank(f.astype(FLOAT), own + 1), own)


@pytest.mark.heavy
@pytest.mark.slow
def test_ranking_that_stops_early_is_exact_as_far_as_needed():
    rng = np.random.default_rng(0)

    @jax.jit
    def half_ranked(f):
        keys = sorting.sort_key(f.T)
        return ranking.front_ranks(keys, sorting.column_orders(keys), jnp.zeros(len(f), jnp.int32), 1500)

    for noise in (1, 0.002):  # few fronts, and more than the sweeps find
        f = (rng.random((3000, 1)) + noise * rng.random((3000, 3))).astype(FLOAT)
        exact, rank = moocore.pareto_rank(f), np.asarray(half_ranked(f))
        beyond = np.sort(exact)[1499] + 1
        assert_array_equal(np.minimum(rank, beyond), np.minimum(exact, beyond))


def everything_on(n, m):
    """A run with every feature that compares members with each other."""
    problem = moo.Problem(
        lambda x: x["real"] + x["bits"].sum(dtype=float), {"real": moo.Real(0, 1, m), "bits": moo.Binary(9)}
    )
    options = {"generations": 2, "archive": n, "stop": moo.stop.NoProgress(1)}
    return lambda seed: moo.minimize(problem, moo.NSGA2(n, prune=True), seed, **options).f


@accelerator_is_exhaustive
@pytest.mark.exhaustive
def test_nothing_builds_a_pairwise_array(path):
    n = 100_000
    memory = jax.jit(everything_on(n, 4)).lower(0).compile().memory_analysis()
    assert memory.temp_size_in_bytes < 3000 * n  # a matrix of bits would take 50,000 bytes a member


@pytest.mark.slow
@pytest.mark.parametrize("name", sampled(["nsga3", "rvea", "moead"]))
def test_many_directions_need_no_pairwise_array(name):
    algorithm, problem = moo.algorithms.get(name, pop_size=32_640), moo.problems.get("dtlz2")
    known = np.random.default_rng(0).random((algorithm.pop_size + 1, 12))  # which join as outsiders
    run = jax.jit(lambda x: moo.minimize(problem, algorithm, 0, generations=2, initial=x).f)
    assert run.lower(known.astype(FLOAT)).compile().memory_analysis().temp_size_in_bytes < 2**28


@pytest.mark.heavy
@pytest.mark.slow
@pytest.mark.parametrize("name", sampled(["nsga3", "rvea", "moead"], full=["moead"]))
def test_over_5000_directions_reach_the_front_and_cover_it(name):
    problem = moo.problems.get("dtlz2", n_var=4)
    result = moo.minimize(problem, moo.algorithms.get(name, pop_size=5200), 0, generations=30)
    assert moocore.igd(result.front()[1], problem.pareto_front()) < 0.012  # an even 5,200 points give 0.007


def test_roughly_spread_directions_keep_their_distance():
    directions = moo.directions.spread(3, 5001)
    lattice_step = np.sqrt(2) / 99  # of 5,050 directions
    assert directions.min() >= 0 and np.allclose(directions.sum(1), 1)
    assert KDTree(directions).query(directions, 2)[0][:, 1].min() > 0.7 * lattice_step


@pytest.mark.parametrize(("platform", "m"), [exhaustive("cuda", 2), ("tpu", 3)])
@pytest.mark.slow
def test_accelerator_programs_have_no_loop_over_individuals(platform, m):
    n = 5003

    def long_loops(text):
        """The limits of at least n / 4 that the program's loops count up to."""
        limits = []
        for loop in re.finditer(r"cond \{.*?\} do \{", text, re.DOTALL):
            for name in re.findall(r"compare +LT, %\w+, (%c\w*)", loop[0]):
                defined = text.rfind(f"{name} = stablehlo.constant dense<", 0, loop.end())
                limits.append(int(re.search(r"dense<(\d+)>", text[defined : defined + 99])[1]))
        return [limit for limit in limits if limit >= n / 4]

    assert long_loops(lowered_text(everything_on(n, m), 0, platform=platform)) == []
    assert 2 * n in long_loops(lowered_text(everything_on(n, m), 0, platform="cpu"))  # the check can see them


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: moo.dominance_matrix(np.zeros((10**6, 2))), r"931\.3 GiB.*non_dominated_rank"),
        (
            lambda: moo.minimize(TRADEOFF, SMALL, range(1000), generations=10**8, record=lambda p: p.x),
            "history of 100,000,000 generations.*GiB.*record a summary",
        ),
        (lambda: moo.MOEAD(2_000_000).init(0, TRADEOFF.space), "pop_size=2,000,000 needs as many directions"),
        (lambda: moo.directions.spread(3, 100_001), "at most 100,000.*das_dennis"),
        (lambda: moo.directions.das_dennis(10, 30), "make 211,915,132 directions"),
        (lambda: moo.RVEA(200_000).init(0, TRADEOFF.space, 3), "no lattice has pop_size=200,000.*das_dennis"),
        (lambda: moo.minimize(TRADEOFF, moo.NSGA2(10**9), 0, generations=1), "pop_size=1,000,000,000.*limit"),
        (lambda: moo.minimize(TRADEOFF, moo.NSGA2(10**8), range(10**4), generations=1), "GiB.*fewer seeds"),
    ],
)
@pytest.mark.slow
def test_what_cannot_fit_is_refused_with_its_size(call, message):
    with pytest.raises(ValueError, match=message):
        call()
