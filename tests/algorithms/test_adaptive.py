"""Adaptive: its parts against direct calculations, and whole runs against closed forms."""

import itertools

import jax
import jax.numpy as jnp
import moocore
import numpy as np
import pytest
from helpers import FLOAT, members
from numpy.testing import assert_allclose, assert_array_equal

import jaxmoo as moo
from jaxmoo.algorithms.adaptive import constants, credit
from jaxmoo.models import slopes
from jaxmoo.selection import mating, survival
from jaxmoo.variation import local

KEY, ROWS = jax.random.key(0), 400


def best(f, n, violation=None):
    rows = members(f) if violation is None else members(f)._replace(violation=jnp.asarray(violation, FLOAT))
    return np.asarray(jax.jit(lambda rows: survival.by_estimated_volume(rows, rows.violation, 1, n)[0])(rows))


def test_survivors_are_the_front_then_the_dominated_then_copies_then_the_infeasible():
    f = [[0, 0], [3, 3], [0, 2], [2, 2], [2, 0], [0, 2], [0, 0], [0, 0]]
    order = best(f, 8, [2, 0, 0, 0, 0, 0, np.inf, 1])
    assert set(order[:2]) == {2, 4} and order[2:].tolist() == [3, 1, 5, 7, 0, 6]


@pytest.mark.parametrize("n_obj", [2, pytest.param(3, marks=pytest.mark.slow)])
def test_survivors_have_nearly_the_hypervolume_of_the_greedy_choice(n_obj):
    f = np.abs(np.random.default_rng(0).normal(size=(60, n_obj)))
    left = f = f / np.linalg.norm(f, axis=1, keepdims=True)
    while len(left) > 40:
        left = np.delete(left, moocore.hv_contributions(left, ref=1.5).argmin(), 0)
    assert moocore.hypervolume(f[best(f, 40)], ref=1.5) > 0.995 * moocore.hypervolume(left, ref=1.5)


def test_a_mate_is_the_nearest_in_its_range_if_all_are_suitors():
    points, own = np.random.default_rng(0).random((30, 3)).astype(FLOAT), np.arange(30, dtype=np.int32)
    found = jax.jit(mating.nearest_of_some)(KEY, points, own, 0 * own + 5, 0 * own + 20, np.full(30, 99, FLOAT))
    gaps = np.linalg.norm(points[:, None] - points[None], axis=2) + 9 * np.eye(30)
    assert_array_equal(found, 5 + gaps[:, 5:20].argmin(1))


def test_the_move_that_gains_gets_all_but_the_floor():
    c, account, ones = constants.SMOOTH, np.arange(300, dtype=np.int32) % 3, np.ones(3, FLOAT)
    rewards = (account == 1).astype(FLOAT)
    after = credit.settled(credit.Credit.none(3), account, account >= 0, rewards, 0 * rewards, c)
    expected = [c.floor / 3 + (1 - c.floor) * np.array([0, 1, 0]), ones / 3]
    assert_allclose(credit.odds(after, ones, ones, c), expected, atol=1e-5)


def test_secants_give_a_linear_function_s_slopes():
    rng = np.random.default_rng(0)
    matrix, steps = rng.normal(size=(2, 5)).astype(FLOAT), rng.normal(size=(40, 5)).astype(FLOAT)
    fit = jax.jit(slopes.fitted, static_argnums=4)
    assert_allclose(fit(0 * matrix[None], steps, steps @ matrix.T, np.ones((1, 40), FLOAT), 6)[0], matrix, atol=1e-3)


def test_the_shortest_step_is_the_pseudoinverse_s_even_with_a_redundant_row():
    matrix = np.random.default_rng(0).normal(size=(2, 6)).astype(FLOAT)
    matrix, missed = np.vstack([matrix, matrix.sum(0)]), np.array([1, 2, 3], FLOAT)
    step = jax.jit(slopes.shortest_step)(matrix[None], missed[None], np.ones((1, 6), FLOAT))
    assert_allclose(step[0], -np.linalg.pinv(matrix, 1e-5) @ missed, atol=1e-4)


def edges(tour):
    return {frozenset(pair) for pair in zip(tour.tolist(), np.roll(tour, 1).tolist(), strict=True)}


def reordered(name):
    x, donor = np.random.default_rng(0).random((2, ROWS, 9)).argsort().astype(np.int32)
    after = np.asarray(jax.jit(local.reordered)(KEY, np.full(ROWS, local.REORDERINGS.index(name), np.int32), x, donor))
    assert (np.sort(after) == np.arange(9)).all()
    return list(zip(x, after, donor, strict=True))


@pytest.mark.parametrize(
    ("name", "rule"),
    [
        ("reverse", lambda x, i, j: np.r_[x[:i], x[i : j + 1][::-1], x[j + 1 :]] if i < j else x),
        ("swap", lambda x, i, j: np.where(x == x[i], x[j], np.where(x == x[j], x[i], x))),
        ("insert", lambda x, i, j: np.insert(np.delete(x, i), j, x[i])),
    ],
)
def test_a_random_reordering_is_one_of_its_kind(name, rule):
    for x, after, _ in reordered(name)[:50]:
        assert (x != after).any()
        assert any((rule(x, i, j) == after).all() for i, j in itertools.product(range(9), repeat=2))


@pytest.mark.parametrize("name", ["reverse to edge", "insert to edge"])
def test_a_reordering_to_an_edge_makes_one_of_the_donor_s(name):
    assert np.mean([bool(edges(after) - edges(x) & edges(donor)) for x, after, donor in reordered(name)]) > 0.95


@pytest.mark.parametrize("name", ["swap to place", "insert to place"])
def test_a_reordering_to_a_place_fills_one_as_the_donor_does(name):
    assert all(((after == donor) & (x != donor)).any() for x, after, donor in reordered(name))


@pytest.mark.parametrize(("name", "flips", "change"), [("add", 1, 1), ("drop", 1, -1), ("exchange", 2, 0)])
def test_bits_are_added_dropped_and_exchanged(name, flips, change):
    x = np.random.default_rng(0).random((ROWS, 40)) < 0.5
    after = np.asarray(jax.jit(local.flipped)(KEY, np.full(ROWS, local.FLIPS.index(name), np.int32), x, ~x))
    assert ((after != x).sum(1) == flips).all() and (after.sum(1) - x.sum(1) == change).all()


@pytest.mark.slow
def test_the_first_strings_are_both_sparse_and_dense():
    algorithm = moo.Adaptive()
    ones = np.asarray(algorithm.ask(algorithm.init(0, moo.Binary(1000)))[0]).sum(1)
    assert ones.min() < 10 and ones.max() > 990 and 450 < np.median(ones) < 550


def on_a_sphere(x):
    """The front is the quarter of a circle."""
    return moo.Evaluation(-x[:2], g=[x[2] - 2], h=[x @ x - 1, x[2:].sum()])


SPHERE = moo.Problem(on_a_sphere, moo.Real(-1, 1, 6))


def assert_on_the_circle(f):
    assert len(f) > 50 and np.linalg.norm(f, axis=1).min() > 0.98 and f.min(0).max() < -0.98


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
def test_auto_follows_curved_equalities_on_the_host_within_its_budget():
    calls = []

    def simulator(rows):
        calls.append(len(rows))
        return moo.Evaluation(-rows[:, :2], h=np.stack([(rows**2).sum(1) - 1, rows[:, 2:].sum(1)], 1))

    problem = moo.HostProblem(simulator, SPHERE.space, n_obj=2, n_eq=2, batched=True)
    result = moo.minimize(problem, "auto", 0, evaluations=20_000)
    assert sum(calls) <= 20_000
    assert_on_the_circle(result.front()[1])


@pytest.mark.slow
def test_ask_and_tell_meet_equalities_that_are_declared():
    algorithm = moo.Adaptive(equalities=2, horizon=20_000)

    def step(state, _):
        x, state = algorithm.ask(state)
        return algorithm.tell(state, x, SPHERE.evaluate(x)), None

    rows = jax.lax.scan(step, algorithm.init(0, SPHERE.space, n_constraints=3), length=200)[0].population
    assert_on_the_circle(np.asarray(rows.f)[np.asarray(rows.feasible)])


def test_ask_and_tell_say_when_equalities_are_not_declared_as_told():
    def told(algorithm, n_constraints):
        x, state = algorithm.ask(algorithm.init(0, SPHERE.space, n_constraints=n_constraints))
        return algorithm.tell(state, x, SPHERE.evaluate(x))

    with pytest.raises(ValueError, match="equalities=2, but init was given n_constraints=0"):
        jax.eval_shape(lambda: told(moo.Adaptive(equalities=2), 0))
    with pytest.raises(ValueError, match="equalities=1, but was told 2"):
        jax.eval_shape(lambda: told(moo.Adaptive(equalities=1), 3))
    with pytest.warns(UserWarning, match="pass equalities=2"):
        jax.eval_shape(lambda: told(moo.Adaptive(), 0))


@pytest.mark.exhaustive
def test_a_model_finds_shares_that_sum_to_one_in_sixty_evaluations():
    recipes = np.array([[0.6, 0.1, 0.1, 0.1, 0.1], [0.1, 0.1, 0.1, 0.1, 0.6]], FLOAT)
    problem = moo.Problem(
        lambda w: moo.Evaluation(((w[None] - recipes) ** 2).sum(1), h=[w.sum() - 1]), moo.Real(0, 1, 5)
    )
    f = moo.minimize(problem, "auto", 0, evaluations=60).front()[1]
    assert len(f) > 15 and np.median(np.sqrt(f).sum(1)) < 1.05 * 0.5**0.5


@pytest.mark.exhaustive
def test_it_finds_the_whole_front_of_a_small_assignment():
    costs = np.random.default_rng(0).integers(1, 100, (2, 7, 7)).astype(FLOAT)
    every = costs[:, np.arange(7), list(itertools.permutations(range(7)))].sum(2).T
    problem = moo.Problem(lambda order: jnp.asarray(costs)[:, jnp.arange(7), order].sum(1), moo.Permutation(7))
    f = moo.minimize(problem, "auto", 0, evaluations=20_000).front()[1]
    assert_array_equal(np.unique(f, axis=0), np.unique(moocore.filter_dominated(every), axis=0))


@pytest.mark.exhaustive
@pytest.mark.parametrize(("variables", "evaluations"), [(12, 1200), (120, 25_000)])
def test_auto_solves_zdt1_with_few_evaluations_or_many_variables(variables, evaluations):
    f = moo.minimize(moo.problems.get("zdt1", n_var=variables), "auto", 0, evaluations=evaluations).front()[1]
    assert moocore.hypervolume(f, ref=1) > 0.98 * 2 / 3
