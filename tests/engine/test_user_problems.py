"""Discrete and mixed spaces, equalities, repair, noise and batches, through `minimize`."""

import itertools

import jax
import jax.numpy as jnp
import moocore
import numpy as np
import pytest
from helpers import BOX, FLOAT, SMALL, TRADEOFF, accelerator_is_exhaustive, lowered_text
from numpy.testing import assert_allclose, assert_array_equal

import jaxmoo as moo
from jaxmoo.kernels.copies import copies

RNG = np.random.default_rng(0)
ITEMS = RNG.integers(10, 100, (12, 3)).astype(FLOAT)
ROADS = RNG.integers(1, 100, (2, 7, 7)).astype(FLOAT)
MIXED = {"count": moo.Integer([1, -2], [5, 2]), "material": moo.Choice(3), "parts": (moo.Binary(2), moo.Permutation(3))}


def knapsack(x):
    totals = x.astype(FLOAT) @ ITEMS
    return moo.Evaluation(totals[:2], g=totals[2] - ITEMS[:, 2].sum() / 2)


def tour(order):
    return jnp.asarray(ROADS)[:, order, jnp.roll(order, 1)].sum(1)


def mixed(x):
    assert jnp.issubdtype(x["count"].dtype, jnp.integer)
    (n, shift), (bits, order) = x["count"].astype(FLOAT), (part.astype(FLOAT) for part in x["parts"])
    price, strength = jnp.array([[2.0, 3], [7, 8], [4, 4]])[x["material"]]
    return [n * price + (shift - 1) ** 2 + 3 * bits[0] + order[0], -n * strength - 2 * bits.sum() - shift + order[2]]


def exact_front(problem, every):
    told = problem.evaluate(every)
    f = np.asarray(told.f)[np.asarray(told.violation) <= 0]
    return np.unique(f[moocore.is_nondominated(f, maximise=problem.maximize)], axis=0)


def assert_every_seed_finds(front, problem):
    for run in moo.minimize(problem, moo.NSGA2(), range(3), generations=150):
        assert_array_equal(np.unique(run.front()[1], axis=0), front)


@accelerator_is_exhaustive
@pytest.mark.slow
def test_the_knapsack_front_equals_enumeration(path):
    problem = moo.Problem(knapsack, moo.Binary(12), maximize=True)
    assert_every_seed_finds(exact_front(problem, list(itertools.product([0, 1], repeat=12))), problem)


@pytest.mark.exhaustive
def test_the_tour_front_equals_enumeration():
    problem = moo.Problem(lambda rest: tour(jnp.append(rest, 6)), moo.Permutation(6))
    assert_every_seed_finds(exact_front(problem, list(itertools.permutations(range(6)))), problem)


@pytest.mark.slow
def test_the_mixed_front_equals_enumeration(tmp_path):
    axes = (
        itertools.product(range(1, 6), range(-2, 3)),
        range(3),
        itertools.product([0, 1], repeat=2),
        itertools.permutations(range(3)),
    )
    count, material, *parts = map(np.array, zip(*itertools.product(*axes), strict=True))
    problem = moo.Problem(mixed, MIXED)
    assert_every_seed_finds(
        exact_front(problem, {"count": count, "material": material, "parts": tuple(parts)}), problem
    )
    moo.minimize(problem, moo.NSGA2(), 0, generations=1).to_csv(tmp_path / "front.csv")
    assert (tmp_path / "front.csv").read_text().startswith("count[0],count[1],material,parts.0[0],")


@pytest.mark.exhaustive
def test_a_mixed_run_lowers_for_accelerators():
    def run(seeds):
        return moo.minimize(
            moo.Problem(mixed, MIXED), SMALL, seeds, generations=3, archive=9, stop=moo.stop.NoProgress()
        ).f

    assert lowered_text(run, np.arange(2), platform="cuda")


@pytest.mark.slow
def test_a_log_scale_resolves_every_decade():
    problem = moo.Problem(lambda x: [jnp.log10(x), -jnp.log10(x)], moo.Real(1e-9, 1e3, log=True))
    x, f = moo.minimize(problem, SMALL, 0, generations=60).front()
    assert np.histogram(np.log10(x), 4, (-9, 3))[0].min() >= 3
    assert problem.space.lower <= x.min() < x.max() <= problem.space.upper
    assert_allclose(f[:, 0], np.log10(x), atol=1e-5)


@pytest.mark.slow
def test_a_space_smaller_than_the_population_and_integers_past_float32():
    base = 2**30 + 1
    problem = moo.Problem(lambda x: [x[0] - base, base - x[0]], moo.Integer([base, 4], [base + 4, 4]))
    x, _ = moo.minimize(problem, SMALL, range(2), generations=20).front()
    assert x.tolist() == [[base + i, 4] for i in range(5)]


@pytest.mark.slow
def test_copies_do_not_crowd_out_distinct_candidates():
    # One best point, which would fill the population within a few generations.
    problem = moo.Problem(lambda x: [x.sum(), x[:5].sum()], moo.Binary(10))
    result = moo.minimize(problem, SMALL, 0, generations=300)
    assert len(np.unique(result.x, axis=0)) == 20
    assert result.front()[1].tolist() == [[0, 0]]


def test_copies_equal_brute_force(path):
    tables = [RNG.random((600, 5)) < 0.2, RNG.integers(0, 2, (600, 2, 1)), RNG.integers(0, 2, 600).astype(FLOAT)]
    counts = RNG.random(600) < 0.9
    seen, expected = set(), []
    for i in range(600):
        row = tuple(table[i].tobytes() for table in tables)
        expected.append(counts[i] and row in seen)
        seen |= {row} if counts[i] else set()
    assert_array_equal(jax.jit(copies)(tables, counts), expected)


def children(algorithm, space):
    x, state = algorithm.ask(algorithm.init(0, space, n_obj=1))
    return x, algorithm.ask(algorithm.tell(state, x, np.zeros(algorithm.pop_size)))[0]


@pytest.mark.slow
def test_operators_are_replaced_leaf_by_leaf():
    space = {"a": moo.Real(0, 1), "b": [moo.Real(0, 1), moo.Choice(9)]}
    mutation = {"b": [lambda key, x, space: jnp.full_like(x, 0.5), None]}
    x, new = children(moo.NSGA2(20, crossover=moo.SBX(prob=0), mutation=mutation), space)
    assert (new["b"][0] == 0.5).all()
    assert 6 < np.isin(new["a"], x["a"]).sum() < 20  # no crossover, and a third mutate


@pytest.mark.parametrize(
    ("operators", "message"),
    [
        ({"crossover": {"cont": moo.SBX()}}, "names 'cont'"),
        ({"crossover": {"material": moo.SBX()}}, "SBX works on Real or Integer genes, not Choice"),
        ({"mutation": {"parts": (None,)}}, r"structure of space\['parts'\]"),
        ({"mutation": lambda key, x, space: x[:1]}, "mutation returned shape"),
    ],
)
def test_misplaced_operators_are_named(operators, message):
    with pytest.raises(ValueError, match=message):
        moo.minimize(moo.Problem(mixed, MIXED), moo.NSGA2(20, **operators), 0, generations=1)


def test_equality_constraints_hold_within_their_tolerance():
    problem = moo.Problem(lambda x: moo.Evaluation(x[:2], h=x[0] + x[1] - 0.5), BOX, eq_tol=0.01)
    x, _ = moo.minimize(problem, SMALL, 0, generations=200).front()
    assert len(x) > 10
    assert_allclose(x[:, 0] + x[:, 1], 0.5, atol=0.01 + 1e-6)


@pytest.mark.parametrize("batched", [False, True])
def test_repaired_candidates_are_evaluated_and_kept(batched):
    problem = moo.Problem(
        lambda x, total: [x[..., 0], x[..., 1]],
        moo.Real(0, 1, 3),
        args=0.9,
        repair=lambda x, total: total * x / x.sum(-1, keepdims=True),
        batched=batched,
    )
    result = moo.minimize(problem, SMALL, 0, generations=5)
    assert_allclose(result.x.sum(1), 0.9, rtol=1e-5)
    assert_allclose(result.f, result.x[:, :2], rtol=1e-6)


def test_batched_is_the_same_run():
    problem = moo.Problem(
        lambda xs: jnp.stack([xs[:, 0], 1 - xs[:, 0] + (xs[:, 1:] ** 2).sum(1)], 1), BOX, batched=True
    )
    ours, plain = (moo.minimize(each, SMALL, 0, generations=3) for each in (problem, TRADEOFF))
    assert_allclose(ours.f, plain.f, atol=1e-5)
    with pytest.raises(ValueError, match="a row for each of the 20 candidates"):
        moo.minimize(moo.Problem(lambda xs: xs.T, BOX, batched=True), SMALL, 0, generations=1)


@pytest.mark.slow
def test_noise_is_fresh_for_every_candidate_generation_and_seed():
    def noise(x, key):
        u = jax.random.uniform(key)
        return [u, 1 - u]

    problem = moo.Problem(noise, BOX, stochastic=True)
    result = moo.minimize(problem, SMALL, [0, 1, 0], generations=4, archive=100)
    assert len(np.unique(result.archive.f[:2, :, 0])) == 200
    assert_array_equal(result.f[0], result.f[2])
    with pytest.raises(ValueError, match="needs a key"):
        problem.evaluate(np.zeros((1, 3)))
