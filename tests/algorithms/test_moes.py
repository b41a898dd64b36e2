"""MOES: against gradients and fronts in closed form."""

import jax
import jax.numpy as jnp
import moocore
import numpy as np
import optax
import pytest
from helpers import BOX, FLOAT, TRADEOFF, assert_same_bits
from numpy.testing import assert_allclose, assert_array_equal
from tiers import exhaustive

import jaxmoo as moo
from jaxmoo.runtime.recommend import by_name
from jaxmoo.variation import mirrored

N = 60
PLACES = np.random.default_rng(0).uniform(-0.5, 0.5, (5, N)).astype(FLOAT)
GAP = ((PLACES[0] - PLACES[1]) ** 2).mean()


def depths(x, count=2):
    return ((x[None] - PLACES[:count]) ** 2).mean(1)


def wells(x, args, key):
    """One function for most tests, so that they share its programs. `bend` makes its front concave."""
    f = depths(x) / GAP
    f = jnp.where(args["bend"] > 0, 1 - jnp.exp(-args["bend"] * f), f) + args["noise"] * jax.random.normal(key, (2,))
    return moo.Evaluation(jnp.where(x[0] > args["fails_above"], jnp.nan, f), g=(x**2).mean() - args["ball"])


def run(algorithm=None, radius=2, initial=None, evaluations=20_000, **args):
    args = {
        name: FLOAT(value) for name, value in ({"bend": 0, "noise": 0, "fails_above": 99, "ball": 99} | args).items()
    }
    problem = moo.Problem(wells, moo.Real(-radius, radius, N), args=args, stochastic=True)
    return jax.device_get(moo.minimize(problem, algorithm or moo.MOES(), 0, evaluations=evaluations, initial=initial))


def along(x):
    """Each design's place on the segment between the wells, and its squared distance from it in that length."""
    line = PLACES[1] - PLACES[0]
    place = (x - PLACES[:1]) @ line / (line @ line)
    return place, ((x - PLACES[0] - place[:, None] * line) ** 2).mean(1) / GAP


def test_the_mean_of_many_estimates_is_the_gradient():
    space, centre, pairs = moo.Real([-1, -10, 0, 3], [1, 10, 1, 3]), np.array([[0.5, 2, 0, 3]], FLOAT), 4000
    rows = mirrored.rows(jax.random.key(0), space, centre, centre, 0.01, pairs)
    _, first, second = mirrored.sides(np.square(rows) @ np.array([1, 0.05, 0, 1], FLOAT) + rows[:, 2], 1)
    estimate = mirrored.gradients(space, rows, centre, 0.01, (first - second) / 2) / (0.01 * pairs)
    # In radii. The third variable is held by its bound, and the fourth is fixed.
    assert_allclose(estimate[0], [1, 2, 0, 0], atol=0.1)


def test_a_generation_is_each_centre_twice_and_then_its_mirrored_pairs():
    algorithm = moo.MOES(2, pairs=3)
    x = np.reshape(algorithm.ask(algorithm.init(0, BOX))[0], (2, 8, 3))
    assert_array_equal(x[:, 0], [[0.5, 0, 0]] * 2)
    assert_allclose(x[:, 1], x[:, 0], atol=2e-5)
    assert_allclose(x[:, 2:5] + x[:, 5:], np.broadcast_to([1, 0, 0], (2, 3, 3)), atol=1e-6)
    assert (x[:, 2:5] != x[:, 5:]).all()


@pytest.mark.slow
@pytest.mark.parametrize("radius", [2, 20, 200])
def test_its_members_lie_along_the_whole_front_whatever_the_radius(radius):
    place, distance = along(run(radius=radius, noise=0.02).x)
    assert distance.max() < 0.03 and place.min() < 0.15 and place.max() > 0.85
    assert np.diff(np.sort(place)).max() < 0.2


@pytest.mark.slow
def test_it_fills_a_concave_front_where_weighted_sums_find_only_the_ends():
    place, distance = along(run(bend=4, noise=0.01).x)
    assert distance.max() < 0.05 and ((place > 0.25) & (place < 0.75)).sum() >= 4


@pytest.mark.slow
def test_a_ripple_that_always_repeats_does_not_hold_it_at_its_start():
    problem = moo.Problem(lambda x: depths(x) / GAP + 0.03 * jnp.sin(1e7 * x[:2] + 3e6 * x.sum()), moo.Real(-2, 2, N))
    assert along(np.asarray(moo.minimize(problem, moo.MOES(), 0, evaluations=20_000).x))[1].max() < 0.05


@pytest.mark.slow
def test_a_short_run_from_a_result_is_warned_of():
    with pytest.warns(UserWarning, match="may end worse than it began.*checkpoint="):
        run(initial=run(evaluations=100), evaluations=1000)


@pytest.mark.slow
def test_its_values_are_not_the_lucky_ones():
    result = run(noise=0.1)
    assert abs((result.f - jax.vmap(depths)(result.x) / GAP).mean()) < 3 * 0.1 / np.sqrt(20)


@pytest.mark.slow
def test_it_ends_on_the_edge_of_a_constraint():
    result = run(ball=0.02)
    # The best designs are those of the segment, shrunk onto the ball.
    segment = PLACES[0] + np.linspace(0, 1, 200)[:, None] * (PLACES[1] - PLACES[0])
    best = jax.vmap(depths)(FLOAT(segment * np.sqrt(0.02 / (segment**2).mean(1, keepdims=True)))) / GAP
    assert (result.violation == 0).all() and ((result.x**2).mean(1) > 0.018).all()
    assert moocore.hypervolume(result.f, ref=1) > 0.95 * moocore.hypervolume(best, ref=1)


@pytest.mark.slow
@pytest.mark.parametrize("limit", [0.0, -0.5], ids=["beside the start", "over the start"])
def test_it_keeps_out_of_a_region_that_fails(limit):
    result = run(fails_above=limit)
    assert np.isfinite(result.f).all() and (result.x[:, 0] <= limit).all() and np.median(along(result.x)[1]) < 0.25


@pytest.mark.slow
def test_known_solutions_are_its_only_starts():
    """Although the middle of the space is better than they are."""
    known = np.full((2, N), [[1.5], [1.25]], FLOAT)
    assert_array_equal(run(initial=known, evaluations=100).x, np.tile(known[1], (10, 1)))


@pytest.mark.slow
@pytest.mark.parametrize("count", [3, exhaustive(5)])
def test_every_objective_gets_its_end(count):
    problem = moo.Problem(lambda x: depths(x, count), moo.Real(-2, 2, N))
    f = moo.minimize(problem, moo.MOES(15), 0, evaluations=30_000).f
    assert (f.min(0) < 0.05 * depths(PLACES[:count].mean(0), count)).all()


@pytest.mark.slow
def test_an_optax_optimiser_gets_the_spaces_structure_and_sets_the_step():
    params = {"moves": jnp.zeros((2, 3)), "stays": jnp.zeros(4)}
    problem = moo.Problem(lambda p: jnp.stack([-p["moves"].sum(), -p["stays"].sum()]), moo.Real.around(params, 50))
    for rate in (0.01, 0.1):  # a new optimiser must not find the old one's program
        parts = {"moves": optax.sign_sgd(rate), "stays": optax.set_to_zero()}
        algorithm = moo.MOES(optimizer=optax.multi_transform(parts, {name: name for name in parts}))
        x = moo.minimize(problem, algorithm, 0, generations=2, initial=params).x
        assert_allclose(np.abs(x["moves"]), rate, rtol=1e-5)
        assert not np.any(x["stays"])


@pytest.mark.slow
def test_a_run_with_an_optax_optimiser_resumes_as_an_unbroken_one(tmp_path):
    def run(generations, **options):
        algorithm = moo.MOES(4, optimizer=optax.adamw(optax.linear_schedule(0.05, 0, 20)))
        return moo.minimize(TRADEOFF, algorithm, [0, 1], generations=generations, **options)

    run(4, checkpoint=tmp_path / "run.npz")
    assert_same_bits(run(9, checkpoint=tmp_path / "run.npz"), run(9))


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, [0, 1, 2]], ids=["evaluations", "seeds"])
def test_it_spreads_over_devices(seed):
    alone, spread = (
        moo.minimize(TRADEOFF, moo.MOES(6), seed, generations=5, devices=devices)
        for devices in (jax.devices()[0], jax.devices())
    )
    assert_allclose(spread.x, alone.x, atol=1e-5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: moo.MOES(optimizer=optax.adam), "optimizer must be an optax optimiser"),
        (lambda: moo.MOES(pairs=2), "pairs must be at least 3"),
        (lambda: moo.MOES(mutation=moo.GaussianMutation()).init(0, BOX), "would have no effect"),
        (lambda: moo.minimize(TRADEOFF, moo.MOES(optimizer=optax.lbfgs()), 0, generations=1), "line search"),
        (
            lambda: moo.minimize(moo.HostProblem(sum, BOX, n_obj=2), "moes", 0, generations=1, asynchronous=True),
            "whole",
        ),
    ],
)
def test_bad_settings_are_named(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


def test_a_journal_cannot_ask_it(tmp_path):
    with pytest.raises(ValueError, match="MOES learns only from whole generations"):
        moo.Journal(tmp_path / "runs.sqlite", moo.HostProblem(sum, BOX, n_obj=2)).ask(3, algorithm="moes")


def test_auto_takes_it_for_networks_and_for_many_noisy_reals():
    def chosen(space, stochastic=False, **options):
        problem = moo.HostProblem(sum, space, n_obj=2, stochastic=stochastic)
        return type(by_name("auto", problem, 20_000, None, **options))

    weights, box = moo.Real.around({"w": np.zeros(600)}, 1), moo.Real(0, 1, 200)
    assert chosen(weights) is chosen(box, True) is moo.MOES
    assert chosen(box) is chosen(weights, asynchronous=True) is chosen([box, moo.Binary(3)], True) is moo.Adaptive
