import itertools

import jax
import jax.numpy as jnp
import moocore
import numpy as np
import oracles
import pytest
from helpers import FLOAT
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from tiers import exhaustive, slow

import jaxmoo as moo
from jaxmoo.core.pareto import _keys_and_penalty
from jaxmoo.kernels import bits, nearest, pruning, ranking, sorting
from jaxmoo.kernels.copies import copies
from jaxmoo.kernels.crowding import link_fronts
from jaxmoo.selection.survival import crowded_survival

pytestmark = pytest.mark.optimised("all")

NAN, INF = np.nan, np.inf
LARGE = [
    pytest.param(n, m, marks=[pytest.mark.heavy, pytest.mark.slow if n == 2049 else pytest.mark.exhaustive])
    for n, m in ((2048, 4), (2049, 3), (2305, 4))
]


def tables(n, m, seed=0):
    """Tables of one shape, with their violations: smooth, tied, chained, flat and broken."""
    rng = np.random.default_rng([seed, n, m])
    smooth, tied = rng.normal(size=(n, m)), rng.integers(-2, 3, (n, m)) * rng.choice([-1.0, 1.0], (n, m))
    chain = np.tile(rng.permutation(n)[:, None], m)
    simplex = rng.dirichlet(np.ones(m), n)
    odd = np.where(rng.random((n, m)) < 0.1, rng.choice([NAN, INF, -INF], (n, m)), tied)
    adjacent = 1 + tied * np.finfo(FLOAT).eps / 2  # a last bit apart, across a change of exponent
    for f in (smooth, tied, chain, simplex, adjacent, np.ones((n, m)), odd):
        for violation in (np.zeros(n), rng.choice([0, 0, 0, -1, 0.5, 2, INF, NAN], n), rng.random(n) + 1):
            yield f.astype(FLOAT), violation.astype(FLOAT)


@jax.jit
def sorted_ranks(f, violation):
    keys, penalty = _keys_and_penalty(f, violation)
    return ranking.front_ranks(keys, sorting.column_orders(keys), penalty, len(f))


@pytest.mark.parametrize(
    ("n", "m"),
    [
        (1, 2),
        (2, 3),
        (9, 1),
        exhaustive(31, 3),
        slow(32, 4),
        (33, 3),
        exhaustive(63, 2),
        slow(64, 2),
        (65, 5),
        slow(512, 3),
        (513, 2),
        *LARGE,
    ],
)
def test_ranks_equal_brute_force(path, n, m):
    for f, violation in itertools.islice(tables(n, m), 0, None, 1 if n < 1000 else 2):
        expected = oracles.ranks(f, violation)
        assert_array_equal(moo.non_dominated_rank(f, violation), expected)
        if 2 < n <= 64:  # so small a table is not sorted, except by NSGA-II
            assert_array_equal(sorted_ranks(f, violation), expected)


@pytest.mark.parametrize("m", [1, 2, 4])
def test_dominance_matrix_equals_brute_force(m):
    for f, violation in tables(33, m):
        assert_array_equal(moo.dominance_matrix(f, violation), oracles.dominance(f, violation))


@pytest.mark.parametrize("m", [2, 3])
def test_ranks_under_vmap_equal_moocore(path, m):
    f = np.random.default_rng(0).integers(0, 9, (4, 40, m)).astype(FLOAT)
    expected = [moocore.pareto_rank(table) for table in f]
    assert_array_equal(jax.vmap(moo.non_dominated_rank)(f), expected - np.min(expected))


@pytest.mark.parametrize("n", [7, 512, 513, 8192])
def test_argsort_is_stable_over_the_whole_range(path, n):
    rng = np.random.default_rng(n)
    values = rng.choice(np.append(rng.normal(size=n // 2) * 1e3, [0.0, -0.0, INF, -INF, NAN]), n).astype(FLOAT)
    order = jax.jit(lambda v: sorting.argsort(sorting.sort_key(v)))(values)
    assert_array_equal(order, np.argsort(values, kind="stable"))


def test_a_row_with_nan_is_behind_every_other():
    f, expected = np.array([[1, 1], [2, 2], [NAN, 0]]), np.arange(3)
    for order in map(list, itertools.permutations(range(3))):
        assert_array_equal(moo.non_dominated_rank(f[order]), expected[order])
        assert_array_equal(moo.non_dominated_rank(f[order], np.array([0, INF, 0])[order]), expected[order])


def test_equal_rows_share_a_rank():
    assert moo.non_dominated_rank(jnp.array([[0.0, 1], [-0.0, 1], [0.0, 1]])).tolist() == [0, 0, 0]


def test_one_objective():
    assert moo.non_dominated_rank([[3], [1], [2]]).tolist() == [2, 0, 1]


@pytest.mark.parametrize(
    "steps",
    [
        1 + 1e-12 * np.arange(4),
        2**62 + np.arange(4),
        1e-320 * np.arange(4),
        1e300 * np.arange(4),
        jnp.arange(4, dtype=jnp.int32) + 2**30,
        jnp.arange(4, dtype=jnp.uint32) + np.uint32(2**31 - 2),
    ],
)
@pytest.mark.slow
def test_rows_that_differ_only_past_float32(steps):
    same, opposed = (steps[np.array([[2, 2], [0, 0], [1, 1]])], steps[np.array([[0, 3], [1, 2], [2, 1], [3, 0]])])
    assert moo.non_dominated_rank(same).tolist() == [2, 0, 1]
    assert moo.dominance_matrix(same).sum(0).tolist() == [2, 0, 1]
    assert moo.non_dominated_rank(np.zeros((3, 2)), same[:, 0]).tolist() == [2, 0, 1]
    assert_allclose(moo.crowding_distance(opposed), [INF, 4 / 3, 4 / 3, INF], rtol=1e-3)


@pytest.mark.parametrize("n", [0, 1, 2])
def test_tiny_tables(n):
    f = np.ones((n, 2))
    assert moo.non_dominated_rank(f).tolist() == [0] * n
    assert moo.dominance_matrix(f).shape == (n, n)
    assert moo.crowding_distance(f).tolist() == [INF] * n


def test_a_flat_objective_adds_nothing_and_has_no_boundary():
    f, expected = np.array([[0, 1, 5], [0.5, 0.5, 5], [1, 0, 5]]), np.array([INF, 2, INF])
    for order in map(list, itertools.permutations(range(3))):
        assert_array_equal(moo.crowding_distance(f[order]), expected[order])


@pytest.mark.parametrize("as_array", [np.array, jnp.array])
def test_crowding_with_extreme_values(as_array):
    f = as_array([[0, INF], [1, 4], [2, 3], [3, 1], [4, 0], [NAN, 9]])
    assert_allclose(moo.crowding_distance(f), [INF, INF, 2 / 4 + 3 / 4, 2 / 4 + 3 / 4, INF, 0])
    f = as_array([[-3e38, INF], [-1e38, INF], [0, INF], [1e38, INF], [2e38, INF], [3e38, INF]])
    assert_allclose(moo.crowding_distance(f), [INF, 3 / 6, 2 / 6, 2 / 6, 2 / 6, INF], rtol=1e-6)


@pytest.mark.parametrize(("n", "m"), [(40, 2), pytest.param(600, 3, marks=pytest.mark.slow)])
def test_crowding_equals_the_paper(path, n, m):
    for f, violation in tables(n, m):
        if np.isfinite(f).all():
            rank = oracles.ranks(f, violation)
            assert_allclose(moo.crowding_distance(f, 7 * rank - 3), oracles.crowding(f, rank), rtol=1e-4)


@pytest.mark.parametrize("m", [2, 3])
def test_survivors_are_the_best_by_rank_and_then_crowding(path, m):
    survive = jax.jit(crowded_survival, static_argnums=2)
    for f, violation in tables(66, m):
        if np.isfinite(f).all() and not violation.any():
            kept, rank, distance = survive(f, violation, 33)
            ranks = oracles.ranks(f, violation)
            distinct = np.sort(np.unique(np.column_stack([f + 0.0, ranks]), axis=0, return_index=True)[1])
            distances = np.zeros(66)
            distances[distinct] = oracles.crowding(f[distinct], ranks[distinct])
            best = np.lexsort((-distances, ranks))[:33]
            assert len(set(kept.tolist())) == 33
            for rows in (best, kept):
                assert_array_equal(rank, ranks[rows])
                assert_allclose(distance, distances[rows], rtol=1e-4)


@pytest.mark.parametrize("m", [2, 3])
@pytest.mark.slow
def test_pruning_equals_dropping_one_point_at_a_time(path, m):
    survive = jax.jit(crowded_survival, static_argnums=(2, 3))
    for seed in range(20):
        rng = np.random.default_rng(seed)
        elite = rng.integers(0, 8)  # a first front that fits whole
        last = (rng.dirichlet(np.ones(m), 60 - elite) ** (1 + seed % 2)).astype(FLOAT)
        f = np.concatenate([last, rng.dirichlet(np.ones(m), elite).astype(FLOAT) - 2])
        kept, rank, distance = map(np.asarray, survive(f, np.zeros(60, FLOAT), 20, True))
        expected = oracles.pruned(last, 20 - elite)
        assert sorted(kept) == [*expected, *range(60 - elite, 60)]
        cut = rank == rank.max()
        assert_allclose(distance[cut], oracles.crowding(last[kept[cut]], span=np.ptp(last, axis=0)), rtol=1e-4)


def test_both_ways_of_pruning_drop_the_same_points_despite_ties_and_flat_objectives():
    @jax.jit
    def both(f, front, excess):
        neighbours = link_fronts(f.T, sorting.column_orders(sorting.sort_key(f.T)), (~front).astype(jnp.int32))
        return pruning._one_by_one(neighbours, front, excess), pruning._in_rounds(neighbours, front, excess)

    rng = np.random.default_rng(0)
    for trial in range(200):
        front = rng.random(30) < rng.random()
        f = rng.integers(0, 9, (30, 3)) * [1, 1, trial % 2]
        f[front.nonzero()[0][:2]] = np.array([[0, 8, 0], [8, 0, 8 * (trial % 2)]])[: front.sum()]  # exact sums
        assert_array_equal(*both(f.astype(FLOAT), front, np.int32(rng.integers(-1, front.sum() + 1))))


@pytest.mark.parametrize("width", [1, 3, 4, 5, 31, 32, 33, 70])
def test_copies_differ_in_no_flag_and_no_number(width):
    # Two of each: an empty row, a row for each single flag, and those again with another number.
    flags = np.tile(np.eye(width + 1, width, dtype=bool), (4, 1))
    numbers = np.tile(np.repeat(np.array([0.5, 2], FLOAT), width + 1), 2)
    counts = np.arange(len(flags)) != 0
    rows = [(*row, number) for row, number in zip(flags, numbers, strict=True)]
    expected = [i > 0 and row in rows[1:i] for i, row in enumerate(rows)]
    assert jax.jit(copies)([flags, numbers], counts).tolist() == expected


def test_pruning_drops_copies_first():
    f = np.repeat(np.array([[0, 3], [1, 2], [2, 1], [3, 0]], FLOAT), 15, axis=0)
    kept, _, _ = jax.jit(crowded_survival, static_argnums=(2, 3))(f, np.zeros(60, FLOAT), 20, True)
    assert len(np.unique(f[np.asarray(kept)], axis=0)) == 4


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: moo.non_dominated_rank(np.zeros((2, 2, 2))), "f must have shape"),
        (lambda: moo.non_dominated_rank([[1, 2], [3]]), "f must be a regular array"),
        (lambda: moo.dominance_matrix([["a"]]), "f must hold real numbers"),
        (lambda: moo.non_dominated_rank(np.zeros((2, 2)), [0]), "violation must have one entry"),
        (lambda: moo.crowding_distance(np.zeros((2, 2)), [0]), "rank must have one entry"),
    ],
)
def test_bad_tables_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_threefry_equals_jax_bit_for_bit(path):
    from jax.extend.random import threefry_2x32

    rng = np.random.default_rng(0)
    key, counts = rng.integers(0, 2**32, 2, np.uint32), rng.integers(0, 2**32, (2, 100), np.uint32)
    assert_array_equal(bits.threefry(key, *counts), threefry_2x32(key, counts))
    assert_array_equal(bits.words(jax.random.key(5), (3, 7)), jax.random.bits(jax.random.key(5), (3, 7), jnp.uint32))


@pytest.mark.parametrize(
    ("count", "m"), [(1, 2), (91, 3), (128, 10), (1024, 2), (1025, 2), (1100, 3), (1030, 50), (5, 17)]
)
@pytest.mark.slow
def test_the_nearest_centre_is_as_near_as_any(count, m):
    rng = np.random.default_rng(count)
    centres, points = rng.random((count, m)).astype(FLOAT), rng.random((60, m)).astype(FLOAT)
    points[0], points[1] = centres[-1], NAN
    chosen = np.asarray(jax.jit(nearest.nearest_centre)(centres, points))
    assert chosen[0] == count - 1 and 0 <= chosen[1] < count
    distances = np.linalg.norm(points[2:, None].astype(float) - centres, axis=2)
    assert_allclose(distances[np.arange(58), chosen[2:]], distances.min(1), rtol=1e-4)


@pytest.mark.slow
def test_chains_of_splits_never_meet_and_their_words_are_independent():
    keys, seen = jax.vmap(jax.random.key)(jnp.arange(8)), []
    for n in (2, 3, 2, 4, 2, 3, 2, 5, 2):
        keys = jax.vmap(lambda key, n=n: bits.split(key, n))(keys).ravel()
        seen.append(np.asarray(jax.random.key_data(keys)))
    assert len(np.unique(np.concatenate(seen), axis=0)) == sum(map(len, seen))
    draws = np.asarray(jax.vmap(lambda key: bits.words(key, ()))(keys)).reshape(-1, 2)  # of sisters
    for shift in (0, 14, 28):
        first, second = (draws >> shift).T % 16
        assert stats.chisquare(np.bincount(16 * first + second, minlength=256)).pvalue > 1e-4
