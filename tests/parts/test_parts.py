"""The parts, against brute force, SciPy and their distributions."""

import jax
import numpy as np
import oracles
import pytest
from helpers import BOX, FLOAT, members
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.cluster import hierarchy
from scipy.spatial.distance import cdist

import jaxmoo as moo
from jaxmoo import parts

RNG = np.random.default_rng(0)
POINTS = RNG.random((50, 2)).astype(FLOAT)
DISTANCE = cdist(POINTS, POINTS).astype(FLOAT)
MASK = RNG.random(50) < 0.8
KEYS = jax.random.split(jax.random.key(0), 3000)


def test_fitness_equals_its_definitions():
    beats = oracles.dominance(POINTS)
    assert_array_equal(parts.front_rank(beats), oracles.ranks(POINTS))
    assert_array_equal(parts.dominator_count(beats), beats.sum(0))
    assert_array_equal(parts.strength_fitness(beats), beats.sum(1) @ beats)
    assert_allclose(parts.accumulated_rank(beats), np.linalg.solve(np.eye(50) - beats.T, np.ones(50)), rtol=1e-5)
    assert_allclose(parts.weighted_sum(POINTS, [0.25, 0.75]), POINTS @ [0.25, 0.75], rtol=1e-6)
    assert parts.normalize([[1, 5], [3, 5], [2, 5], [np.nan, 0]]).tolist() == [[0, 0], [1, 0], [0.5, 0], [1, 1]]


@pytest.mark.slow
def test_density_equals_its_definitions(path):
    wide, group = RNG.random((70, 20)), RNG.integers(0, 3, 50)
    assert_allclose(parts.distances(POINTS), DISTANCE, atol=1e-6)
    assert_allclose(parts.distances(wide, wide[:5]), cdist(wide, wide[:5]), atol=1e-5)
    shares = np.maximum(1 - (DISTANCE / 0.3) ** 2, 0) * (group[:, None] == group)
    assert_allclose(parts.niche_count(DISTANCE, 0.3, 2, group), shares.sum(1), rtol=1e-5)
    others = np.sort(np.where(MASK & ~np.eye(50, dtype=bool), DISTANCE, np.inf))
    for k in (1, 7):
        assert_array_equal(parts.kth_neighbour(DISTANCE, k, MASK), others[:, k - 1])
    cells = np.minimum((POINTS - POINTS.min(0)) / np.ptp(POINTS, axis=0) * 4, 3).astype(int)
    assert_array_equal(parts.grid_cells(POINTS, 4), cells)
    for divisions in (None, 4):
        assert_array_equal(parts.cell_counts(cells, MASK, divisions), (cdist(cells, cells[MASK]) == 0).sum(1))


def test_opposite_candidates_are_one_apart_in_every_space():
    space = [
        moo.Real(0, 8),
        moo.Real(1, 100, log=True),
        moo.Integer(2, 9),
        moo.Binary(1),
        moo.Choice(5),
        moo.Permutation(2),
    ]
    x = [[0, 8], [1, 100], [2, 9], [[0], [1]], [3, 4], [[0, 1], [1, 0]]]
    assert_allclose(parts.distances(parts.decision_points(space, x))[0, 1], 1, rtol=1e-6)


def counts(select, n_members):
    return np.stack([np.bincount(row, minlength=n_members) for row in np.asarray(jax.vmap(select)(KEYS))])


@pytest.mark.parametrize(
    ("select", "shares"),
    [
        (lambda key: parts.tournament(key, [3, 1, 2, 9], 4, size=3), np.array([7, 37, 19, 1]) / 64),
        (lambda key: parts.proportionate(key, [1, 0, 3, 4], 4), [1 / 8, 0, 3 / 8, 4 / 8]),
        (lambda key: parts.proportionate(key, [0, 0, 0, 0], 4), [1 / 4] * 4),
        (lambda key: parts.rank_based(key, [5, 1, 5, 70], 4, pressure=1.5), [1 / 4, 3 / 8, 1 / 4, 1 / 8]),
    ],
)
def test_mating_matches_its_probabilities(select, shares):
    for found, share in zip(counts(select, 4).sum(0), shares, strict=True):
        assert stats.binomtest(found, 4 * len(KEYS), share).pvalue > 1e-4


def test_universal_sampling_is_never_a_whole_copy_off():
    found, expected = (
        counts(lambda key: parts.stochastic_universal(key, [1.5, 0, 4.25, 0.25], 6), 4),
        [1.5, 0, 4.25, 0.25],
    )
    assert (np.abs(found - expected) < 1).all()
    assert_allclose(found.mean(0), expected, atol=0.04)


def test_clustering_keeps_the_centres_of_scipys_clusters():
    rows = np.flatnonzero(MASK)
    label = hierarchy.cut_tree(hierarchy.linkage(POINTS[rows], "average"), 7)[:, 0]
    clusters = [rows[label == each] for each in range(7)]
    centres = [cluster[DISTANCE[np.ix_(cluster, cluster)].sum(0).argmin()] for cluster in clusters]
    assert np.flatnonzero(parts.cut_by_clustering(DISTANCE, MASK, 7)).tolist() == sorted(centres)


def test_truncation_by_neighbours_equals_brute_force():
    cut = jax.jit(parts.cut_by_neighbours)
    for points in (POINTS, RNG.integers(0, 6, (50, 2))):  # the second is full of ties and copies
        distance = cdist(points, points).astype(FLOAT)
        for size in (45, 25, 3):
            assert np.flatnonzero(cut(distance, MASK, size)).tolist() == oracles.truncated(
                distance, np.flatnonzero(MASK), size
            )


def test_the_grid_loses_random_members_of_its_fullest_cells():
    cells = np.repeat([[0, 0], [0, 1], [1, 1]], [6, 4, 1], axis=0)
    kept = np.asarray(jax.vmap(lambda key: parts.cut_by_grid(key, cells, np.ones(11, bool), 6))(KEYS))
    assert {(row[:6].sum(), row[6:10].sum(), row[10]) for row in kept} == {(2, 3, 1), (3, 2, 1)}
    assert_allclose(kept.mean(0), [2.5 / 6] * 6 + [2.5 / 4] * 4 + [1], atol=0.04)


@pytest.mark.slow
def test_fonseca_fleming_leaves_different_violations_incomparable():
    f, g = [[5, 5], [0, 0], [0, 0], [1, 1], [0, 0], [np.nan, 0]], [[0, 0], [1, 0], [0, 9], [1, 0], [1, 1], [0, 0]]
    for rule, fronts in (("fonseca-fleming", [0, 1, 1, 2, 3, 4]), ("deb", [0, 1, 3, 1, 2, 4])):
        algorithm = moo.NSGA2(6, constraints=rule)
        assert parts.front_rank(algorithm.dominance(members(f, g))).tolist() == fronts


@pytest.mark.slow
def test_a_penalty_steers_selection_but_is_not_shown():
    algorithm = moo.NSGA2(2, constraints=moo.constraints.Penalty(weight=2, power=2))
    told = moo.Evaluation(np.array([0, 0, 3, 9]), g=np.array([1, 2, 0, 0]))  # penalised: 2, 8, 3, 9
    population = algorithm.tell(algorithm.init(0, BOX, n_obj=1), np.zeros((4, 3)), told).population
    assert (population.f.tolist(), population.violation.tolist()) == ([[0], [3]], [1, 0])


def chosen_shares(rule, pool):
    return np.bincount(rule.select_parents(KEYS[0], moo.Real(0, 1, 1), pool, 20_000), minlength=pool.size) / 20_000


def test_coello_montes_obeys_its_rules_as_often_as_its_ratio_says():
    pool = members([[0, 0], [0, 0]], [[1, 3], [2, 1]])
    assert_allclose(chosen_shares(moo.constraints.CoelloMontes(0.6), pool), [0.35, 0.65], atol=0.015)


@pytest.mark.slow
def test_jimenez_prefers_the_feasible_then_the_unbeaten_then_the_lonely():
    f, x = [[0, 0], [3, 3], [0, 2], [1, 1], [2, 0]], [0.9, 0.7, 0.1, 0.11, 0.5]
    shares = chosen_shares(moo.constraints.Jimenez(sample=40), members(f, [[1], [0], [0], [0], [0]], x))
    assert_allclose(shares, np.array([1, 3, 6, 6, 9]) / 25, atol=0.015)


@pytest.mark.parametrize("rule", ["coello-montes", "jimenez"])
@pytest.mark.slow
def test_tournament_rules_solve_a_constrained_problem(rule):
    problem = moo.problems.get("tnk")
    result = moo.minimize(problem, moo.NSGA2(40, constraints=rule), 0, generations=150)
    assert igd(result, problem) < 0.03


def igd(result, problem):
    return cdist(problem.pareto_front(), result.front()[1]).min(1).mean()


def test_the_unbounded_operators_match_seshadris_formulas():
    space, a, b = moo.Real(-1e3, 1e3, 4), np.full((2000, 4), 1.0), np.full((2000, 4), 3.0)
    first, second = map(np.asarray, moo.SBX(2, 1, bounded=False)(0, a, b, space))
    assert_allclose(first + second, 4, atol=1e-4)
    assert (
        stats.kstest(first.ravel() - 2, lambda beta: np.where(beta <= 1, beta**3 / 2, 1 - beta**-3.0 / 2)).pvalue > 1e-4
    )
    child = np.asarray(moo.PolynomialMutation(1, 1, bounded=False)(0, a * 0.2, moo.Real(0, 1, 4)))
    assert stats.binomtest((child == 0).sum(), child.size, 0.8**2 / 2).pvalue > 1e-4
    assert stats.binomtest((child > 0.7).sum(), child.size, 0.5**2 / 2).pvalue > 1e-4


def test_lattices_equal_pymoos():
    from pymoo.util.ref_dirs import get_reference_directions as theirs

    def rows(table):
        return np.unique(table.round(9), axis=0)

    assert_allclose(rows(moo.directions.das_dennis(4, 5)), rows(theirs("das-dennis", 4, n_partitions=5)))
    layers = [theirs("das-dennis", 8, n_partitions=count, scaling=scale) for count, scale in ((3, 1), (2, 0.5))]
    assert_allclose(rows(moo.directions.layered(8, [3, 2])), rows(np.concatenate(layers)))
    assert_array_equal(moo.directions.of_size(8, 156), moo.directions.layered(8, [3, 2]))
    with pytest.raises(ValueError, match="use layered or spread"):
        moo.directions.das_dennis(20, 50)


@pytest.mark.parametrize(("n_obj", "n", "partitions"), [(3, 100, 13), (5, 100, 5), (10, 200, 3), (4, 3, 1)])
def test_spread_directions_are_nearly_as_far_apart_as_a_lattices(n_obj, n, partitions):
    points = moo.directions.spread(n_obj, n)
    assert points.shape == (n, n_obj)
    assert points.min() >= 0
    assert_allclose(points.sum(1), 1)
    assert np.sort(cdist(points, points))[:, 1].min() > 0.7 * 2**0.5 / partitions
