import itertools

import jax
import jax.numpy as jnp
import numpy as np
import oracles
import pytest
from helpers import FLOAT
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import jaxmoo as moo
from jaxmoo.kernels.bits import shuffled
from jaxmoo.selection.mating import crowded_tournament
from jaxmoo.variation import breeding
from jaxmoo.variation.real import rand_1_bin

pytestmark = pytest.mark.optimised("all")

N, WIDTH, P_VALUE = 4000, 6, 1e-4
SPACE = moo.Real(-1, 3, shape=WIDTH)


def rows(value):
    return np.full((N, WIDTH), value, FLOAT)


def assert_share(flags, p):
    assert stats.binomtest(int(np.sum(flags)), np.size(flags), p).pvalue > P_VALUE


@pytest.mark.parametrize(("a", "b", "eta"), [(0.5, 1.5, 20), (2.75, -0.75, 2), (-1, 0, 0), (1, 2, 500)])
def test_sbx_matches_its_distribution(path, a, b, eta):
    first, second = map(np.asarray, moo.SBX(eta, prob=1)(0, rows(a), rows(b), SPACE))
    crossed = (first != a) | (second != b)
    assert_share(crossed, 0.5)
    for child in (first, second):
        assert stats.kstest(child[crossed].astype(float), oracles.sbx_cdf, (a, b, -1, 3, eta)).pvalue > P_VALUE
    # Siblings share one random number, and lie on opposite sides.
    quantiles = [oracles.sbx_cdf(child[crossed].astype(float), a, b, -1, 3, eta) for child in (first, second)]
    assert_allclose(quantiles[0], 1 - quantiles[1], atol=1e-3)


def test_a_pair_mates_with_its_probability():
    space = moo.Real(0, 1, shape=40)
    first, _ = moo.SBX(prob=0.7)(1, np.full((N, 40), 0.25), np.full((N, 40), 0.75), space)
    assert_share((np.asarray(first) != 0.25).any(1), 0.7)


@pytest.mark.parametrize(("parent", "eta", "rate"), [(1, 20, None), (2.75, 5, 0.5), (-0.5, 0, 1), (0, 500, 0.02)])
def test_polynomial_mutation_matches_its_distribution(path, parent, eta, rate):
    child = np.asarray(moo.PolynomialMutation(eta, rate)(2, rows(parent), SPACE))
    changed = child != parent
    assert stats.kstest(child[changed].astype(float), oracles.polynomial_cdf, (parent, -1, 3, eta)).pvalue > P_VALUE
    rate = 1 / WIDTH if rate is None else rate
    for part in (changed, changed[:, 0], changed[:, -1], changed[-N // 10 :]):
        assert_share(part, rate)
    assert_share(changed[:, 2] & changed[:, 3], rate**2)


def test_every_gene_mutates_equally_often_in_a_small_population(path):
    flip = jax.vmap(lambda key: moo.BitFlipMutation()(key, np.zeros((2, 9), bool), moo.Binary(9)))
    flipped = np.asarray(flip(jax.random.split(jax.random.key(0), N))).reshape(N, -1)
    for gene in flipped.T:
        assert_share(gene, 1 / 9)
    assert_share(~flipped.any(1), (8 / 9) ** 18)


def test_zero_probabilities_change_nothing(path):
    x = np.random.default_rng(0).random((N, WIDTH)).astype(FLOAT)
    assert_array_equal(moo.PolynomialMutation(rate=0)(0, x, SPACE), x)
    assert_array_equal(moo.SBX(prob=0)(0, x, x[::-1], SPACE), [x, x[::-1]])


def test_one_point_crossover_cuts_uniformly():
    zeros = np.zeros((N, WIDTH), bool)
    first, second = map(np.asarray, moo.OnePointCrossover(prob=1)(0, zeros, ~zeros, moo.Binary(WIDTH)))
    assert_array_equal(first, ~second)
    assert_array_equal(first, np.sort(first, axis=1))
    counts = np.bincount(first.sum(1), minlength=WIDTH + 1)
    assert counts[0] == counts[-1] == 0
    assert stats.chisquare(counts[1:-1]).pvalue > P_VALUE


@pytest.mark.parametrize("eta", [0, 20, 500])
def test_children_are_finite_and_inside_awkward_bounds(path, eta):
    huge = float(np.finfo(FLOAT).max)
    space = moo.Real([0, 2, -huge, 0, 1, -1e30], [1, 2, huge, 1e-30, 1 + 1e-6, 1e-3])
    lower, upper = np.asarray(space.lower), np.asarray(space.upper)
    choices = np.stack([lower, upper, lower / 2 + upper / 2, np.nextafter(lower, upper)])
    rng = np.random.default_rng(0)
    a, b = (np.take_along_axis(choices, rng.integers(0, 4, (N, WIDTH)), 0) for _ in range(2))
    for child in (*moo.SBX(eta)(0, a, b, space), moo.PolynomialMutation(eta, 1)(0, a, space)):
        assert ((lower <= np.asarray(child)) & (np.asarray(child) <= upper)).all()
        assert len(np.unique(child[:, 2])) > 100
    assert_array_equal(moo.SBX(eta)(0, a, a, space), [a, a])


def test_the_tournament_prefers_rank_then_distance_and_tosses_for_ties(path):
    rank, distance = jnp.array([1, 0, 0, 0, 2], jnp.int32), jnp.array([jnp.inf, 1, 1, 2, jnp.inf])
    winners = jax.vmap(lambda key: crowded_tournament(key, rank, distance, 5))(
        jax.random.split(jax.random.key(0), 10_000)
    )
    assert ((winners == 3).sum(1) == 2).all()  # everyone plays twice
    wins = np.bincount(winners.ravel(), minlength=5)
    assert wins[4] == 0
    assert stats.chisquare(wins[:4], np.array([1, 2.5, 2.5, 4]) * 5000).pvalue > P_VALUE


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: moo.SBX(prob=1.5), "prob must be between 0 and 1, got 1.5"),
        (lambda: moo.SBX(eta=-1), "eta must be at least 0"),
        (lambda: moo.PolynomialMutation(rate=[0.1, np.nan]), r"rate\[1\] must be a finite"),
        (lambda: moo.NSGA2(crossover=moo.SBX), r"write SBX\(\)"),
        (lambda: moo.NSGA2(crossover=moo.PolynomialMutation()), "crossover must be a crossover"),
        (lambda: moo.NSGA2(pop_size=1), "pop_size must be at least 2"),
        (lambda: moo.NSGA2(pop_size=2.5), "pop_size must be an integer"),
        (lambda: moo.SBX()(0, [[0]], [[1]], moo.Binary(1)), "not Binary"),
        (lambda: moo.SBX()(0, rows(0), rows(0)[:2], SPACE), "equally many rows"),
        (lambda: moo.SBX(eta=[1, 2])(0, rows(0), rows(0), SPACE), "use jax.vmap"),
        (lambda: moo.algorithms.get("nsga22"), "did you mean 'nsga2'"),
        (lambda: moo.algorithms.get("nsga2", size=3), "no option 'size'"),
    ],
)
def test_bad_settings_are_named(build, message):
    with pytest.raises(ValueError, match=message):
        build()


def test_mutation_keeps_its_precision_next_to_a_bound():
    child = np.asarray(moo.PolynomialMutation(rate=1)(0, rows(1e-12), moo.Real(0, 1, WIDTH)), float)
    assert stats.kstest(child[child < 1e-12] * 1e12, "uniform").pvalue > P_VALUE


def test_shuffles_are_uniform(path):
    orders = jax.vmap(lambda key: shuffled(key, 4))(jax.random.split(jax.random.key(0), N))
    _, counts = np.unique(orders, axis=0, return_counts=True)
    assert len(counts) == 24
    assert stats.chisquare(counts).pvalue > P_VALUE


def test_two_point_crossover_swaps_every_inner_stretch_equally_often():
    zeros = np.zeros((N, WIDTH), bool)
    first, second = map(np.asarray, moo.TwoPointCrossover(prob=1)(0, zeros, ~zeros, moo.Binary(WIDTH)))
    patterns, counts = np.unique(first, axis=0, return_counts=True)
    stretches = {tuple(i <= k < j for k in range(WIDTH)) for i, j in itertools.combinations(range(1, WIDTH), 2)}
    assert set(map(tuple, patterns)) == stretches
    assert stats.chisquare(counts).pvalue > P_VALUE
    assert_array_equal(first, ~second)


def test_two_point_crossover_can_cut_within_each_variable():
    zeros = np.zeros((N, 8), bool)
    first, _ = moo.TwoPointCrossover(prob=1, bits=4)(0, zeros, ~zeros, moo.Binary(8))
    patterns, counts = np.unique(first, axis=0, return_counts=True)
    stretches = [(0, 1, 0, 0), (0, 0, 1, 0), (0, 1, 1, 0)]
    assert set(map(tuple, patterns)) == {a + b for a in stretches for b in stretches}
    assert stats.chisquare(counts).pvalue > P_VALUE
    with pytest.raises(ValueError, match="bits must divide"):
        moo.TwoPointCrossover(bits=3)(0, zeros, zeros, moo.Binary(8))


def test_uniform_crossover_swaps_genes_independently():
    first, second = map(np.asarray, moo.UniformCrossover(prob=1)(0, rows(0), rows(1), moo.Choice(2, WIDTH)))
    assert stats.chisquare(np.bincount(first @ 2 ** np.arange(WIDTH))).pvalue > P_VALUE
    assert_array_equal(first, 1 - second)


@pytest.mark.parametrize(
    ("space", "values"), [(moo.Choice(4, WIDTH), [0, 2, 3]), (moo.Integer(-1, 2, WIDTH), [-1, 0, 2])]
)
def test_reset_mutation_picks_another_value_uniformly(path, space, values):
    found, counts = np.unique(moo.ResetMutation(rate=1)(0, rows(1), space), return_counts=True)
    assert found.tolist() == values
    assert stats.chisquare(counts).pvalue > P_VALUE


def test_rounded_sbx_matches_its_distribution_far_from_zero():
    base = 2**30 + 1
    a, b = np.full((N, WIDTH), base + 1), np.full((N, WIDTH), base + 6)
    child = np.asarray(moo.SBX(eta=1, prob=1)(0, a, b, moo.Integer(base, base + 9, WIDTH))[0]) - base
    shares = np.diff(oracles.sbx_cdf(np.arange(-0.5, 10), 1, 6, -0.5, 9.5, 1)) / 2 + (np.arange(10) == 1) / 2
    assert stats.chisquare(np.bincount(child.ravel()), shares * child.size).pvalue > P_VALUE


def test_integer_mutation_always_moves_and_stays_inside(path):
    x = np.tile([4, -2, 2, 0, 0, 2**30 + 1], (N, 1))
    space = moo.Integer([4, -2, -2, -2, 0, 2**30], [4, 2, 2, 2, 1, 2**30 + 2])
    child = np.asarray(moo.PolynomialMutation(eta=0, rate=1)(0, x, space))
    expected = [{4}, {-1, 0, 1, 2}, {-2, -1, 0, 1}, {-2, -1, 1, 2}, {1}, {2**30, 2**30 + 2}]
    assert [set(column) for column in child.T.tolist()] == expected


@pytest.mark.parametrize(
    ("kind", "space"),
    [
        (moo.OrderCrossover, moo.Permutation(WIDTH)),
        (moo.PartiallyMappedCrossover, moo.Permutation(WIDTH)),
        (moo.EdgeCrossover, moo.Permutation(WIDTH)),
        (moo.OnePointCrossover, moo.Integer(0, WIDTH, WIDTH)),
        (moo.TwoPointCrossover, moo.Integer(0, WIDTH, WIDTH)),
        (moo.UniformCrossover, moo.Integer(0, WIDTH, WIDTH)),
    ],
)
def test_parents_that_do_not_mate_both_pass_on_unchanged(kind, space):
    parents = np.random.default_rng(0).random((2, N, WIDTH)).argsort()
    assert_array_equal(kind(prob=0)(0, *parents, space), parents)


def test_order_crossover_gives_exactly_the_children_of_its_definition():
    a, b = [3, 0, 5, 1, 4, 2], [1, 2, 3, 4, 0, 5]

    def child(kept, other, start, end):
        rest = [gene for gene in other[end:] + other[:end] if gene not in kept[start:end]]
        return (*rest[WIDTH - end :], *kept[start:end], *rest[: WIDTH - end])

    cuts = list(itertools.combinations(range(WIDTH + 1), 2))
    children = moo.OrderCrossover(prob=1)(0, [a] * N, [b] * N, moo.Permutation(WIDTH))
    assert set(map(tuple, np.hstack(children).tolist())) == {child(a, b, *cut) + child(b, a, *cut) for cut in cuts}


@pytest.mark.parametrize("operator", [moo.SwapMutation, moo.InversionMutation])
def test_permutation_mutations_make_each_move_equally_often(operator):
    expected = set()
    for i, j in itertools.combinations(range(WIDTH), 2):
        order = list(range(WIDTH))
        order[i : j + 1] = order[i : j + 1][::-1] if operator is moo.InversionMutation else [j, *order[i + 1 : j], i]
        expected.add(tuple(order))
    child = np.asarray(operator(prob=0.7)(0, np.tile(np.arange(WIDTH), (N, 1)), moo.Permutation(WIDTH)))
    moved = (child != np.arange(WIDTH)).any(1)
    found, counts = np.unique(child[moved], axis=0, return_counts=True)
    assert_share(moved, 0.7)
    assert set(map(tuple, found)) == expected
    assert stats.chisquare(counts).pvalue > P_VALUE


def test_mutation_reaches_a_bound_instead_of_underflowing_short_of_it():
    child = np.asarray(moo.PolynomialMutation(rate=1)(0, rows(1e-36), moo.Real(0, 1, WIDTH)))
    assert_share(child == 0, 0.5)


@pytest.mark.slow
def test_a_large_population_is_bred_in_blocks_from_its_own_parents_and_with_fresh_draws(path):
    n, space = 2 * 8 * 64 + 37, moo.Real(0, 2000, shape=256)
    genes, parents = jnp.tile(jnp.arange(n, dtype=float)[:, None], 256), np.random.default_rng(0).permutation(n)
    operators = breeding.resolve(space, moo.UniformCrossover(prob=1), moo.PolynomialMutation(rate=0))
    children = np.asarray(breeding.breed(jax.random.key(0), space, genes, jnp.asarray(parents), operators))
    mates = np.roll(np.append(parents, parents[0]), n // 2 + 1)[:n]
    own = children == parents[:, None]
    assert (own | (children == mates[:, None])).all()
    assert len(np.unique(own, axis=0)) == n // 2 + 1  # the two children of a pair share their coins
    assert_share(own[: n // 2], 0.5)


@pytest.mark.parametrize("rate", [0.0, 0.3])
def test_a_differential_trial_takes_one_variable_from_its_mutant_and_the_rest_by_chance(rate):
    genes = np.random.default_rng(0).random((N, WIDTH)).astype(FLOAT)
    donors = np.stack([np.roll(np.arange(N, dtype=np.int32), shift) for shift in (1, 2, 3)])
    changed = (np.asarray(jax.jit(rand_1_bin)(jax.random.key(0), SPACE, genes, donors, 0.5, rate)) != genes).sum(1)
    assert changed.min() == 1
    assert stats.binomtest(int((changed - 1).sum()), N * (WIDTH - 1), rate).pvalue > P_VALUE
