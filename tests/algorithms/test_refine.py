"""`refine`: against fronts in closed form, and its promises by property."""

import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import BOX, SMALL, TRADEOFF, assert_same_bits, tradeoff
from tiers import exhaustive

import jaxmoo as moo
from benchmarks.quality.scoring import share
from benchmarks.quality.wells import wells
from jaxmoo.engine.gradients.rounds import planned


def assert_never_worse(old, new):
    sign = np.where(old.maximize, -1, 1)
    before, after = old.front()[1] * sign, new.front()[1] * sign
    assert (after[None] <= before[:, None]).all(2).any(1).all()


@pytest.fixture
def rough():
    return moo.minimize(TRADEOFF, SMALL, 0, generations=1)


def through_the_host(x):
    return jax.pure_callback(np.sin, jax.ShapeDtypeStruct((2,), x.dtype), x[:2], vmap_method="sequential")


@pytest.mark.parametrize(
    ("problem", "message"),
    [
        (tradeoff, "must be a Problem"),
        (moo.HostProblem(tradeoff, BOX, n_obj=2), "HostProblem has none"),
        (moo.Problem(tradeoff, moo.Real(0, 1, 3, step=0.5)), "the space has none"),
        (moo.Problem(through_the_host, BOX), "cannot differentiate"),
        (moo.Problem(lambda x: x, BOX), "another problem: it has 2 objectives"),
        (moo.Problem(tradeoff, BOX, maximize=True), "another problem: it has maximize"),
        (moo.Problem(tradeoff, moo.Real(-1, 1, 4)), "another problem: result.x must have shape"),
        (moo.Problem(tradeoff, moo.Real(2, 3, 3)), "another problem: row 0 .* within the bounds"),
        (moo.Problem(lambda x: x["a"][:2], {"a": BOX}), "another problem: .* structure"),
    ],
)
@pytest.mark.slow
def test_a_problem_that_does_not_fit_is_refused(rough, problem, message):
    with pytest.raises(ValueError, match=message):
        moo.refine(problem, rough, evaluations=1000)


def test_bad_arguments_are_refused(rough):
    with pytest.raises(ValueError, match="must be a Result"):
        moo.refine(TRADEOFF, rough.front(), evaluations=1000)
    with pytest.raises(ValueError, match="must be an integer"):
        moo.refine(TRADEOFF, rough, evaluations=99.5)
    with pytest.raises(ValueError, match="the least is 40"):
        moo.refine(TRADEOFF, rough, evaluations=39)


@pytest.mark.parametrize("constrained", [False, True])
def test_a_plan_spends_nearly_all_of_the_budget_and_no_more(constrained):
    for budget in [*range(88, 3000), 10**6, 2**31 - 2]:
        width, plan, spent = planned(budget, 3, constrained)
        assert budget - 4 * width < spent <= budget
        assert plan.steps // plan.rounds >= (12 if constrained else 6)


def design(x, units):
    """With gap == 0, the front is concave. There w[0] == 0.3 on its constraint, and the other weights are 0.1."""
    w, place = x["w"] / units[0], x["place"] / units[1]
    gap = (w**2).sum() - 0.16 + 0.1 * (jnp.log10(x["rate"]) + 3) ** 2
    return moo.Evaluation(
        {"cost": (place + gap) * units[2], "gain": (place**2 - 1 - gap) * units[3]},
        g={"share": (0.3 - w[0]) * units[4]},
        h=[w.sum() - 1],
        extra={"gap": gap, "ribs": x["ribs"]},
    )


def untidy(units=(1, 1, 1, 1, 1)):
    space = {
        "w": moo.Real(0, units[0], 8),
        "place": moo.Real(0, units[1]),
        "rate": moo.Real(1e-6, 100, log=True),
        "ribs": moo.Integer(0, 10**6),
        "sheet": moo.Real(0, 100, step=0.5),
        "material": moo.Choice(["steel", "wood"]),
    }
    return moo.Problem(design, space, args=np.array(units, float), maximize=[False, True])


def untidy_start(units=(1, 1, 1, 1, 1), generations=3):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*an equality constraint")  # that is left for refine to meet
        return moo.minimize(untidy(units), SMALL, range(3), generations=generations, archive=10)


@pytest.fixture
def start():
    return untidy_start()


@pytest.fixture
def refined(start):
    return moo.refine(untidy(), start, evaluations=6000)


def assert_on_the_untidy_front(result, units=(1, 1)):
    place = np.linspace(0, 1, 200)
    truth = np.column_stack([place, 1 - place**2])
    for run in result:
        f = run.front()[1] / np.array(units)
        assert np.median(np.abs(run.to_pandas()["gap"])) < 2e-3
        assert f[0, 0] < 0.02
        assert f[-1, 1] > -0.02
        cost = f * np.array([1, -1])
        assert (cost[None] - truth[:, None]).max(2).min(1).max() < 0.05  # the additive epsilon


@pytest.mark.slow
def test_an_infeasible_start_reaches_all_of_a_concave_front_on_its_constraints(start, refined):
    assert not np.any(start.optimal)
    assert_on_the_untidy_front(refined)
    assert refined.names == ("cost", "gain")
    assert list(refined.x) == list(start.x)
    assert {"share", "gap"} < set(refined.to_pandas())
    assert set(refined.front()[0]["material"]) <= {"steel", "wood"}


@pytest.mark.slow
def test_every_row_is_true_and_only_reals_have_moved(start, refined):
    for old, new in zip(start, refined, strict=True):
        told = untidy().evaluate(new.x)
        for name in ("f", "g", "h", "violation"):
            np.testing.assert_allclose(getattr(new, name), getattr(told, name), atol=1e-5)
            np.testing.assert_array_equal(getattr(new, name)[:20], getattr(old, name))
        np.testing.assert_array_equal(new.extra["ribs"], new.x["ribs"])
        fixed = [np.column_stack([run.x[name] for name in ("ribs", "sheet", "material")]) for run in (old, new)]
        assert set(map(tuple, fixed[1])) == set(map(tuple, fixed[0]))
        assert 0 <= np.min(new.x["w"]) <= np.max(new.x["place"]) <= 1
        assert new.f.shape == (120, 2)
        assert new.archive.f.shape == (110, 2)


@pytest.mark.slow
def test_units_do_not_matter():
    units = (1e4, 1e-5, 1e8, 1e-7, 1e6)
    assert_on_the_untidy_front(moo.refine(untidy(units), untidy_start(units), evaluations=6000), units[2:4])


@pytest.mark.slow
def test_a_file_gives_the_same_and_nothing_recompiles(start, refined, tmp_path, compilations):
    start.save(tmp_path / "start.npz")
    again = moo.refine(untidy(), moo.load(tmp_path / "start.npz"), evaluations=6000)
    assert_same_bits((again.x, again.f, again.extra), (refined.x, refined.f, refined.extra))
    again.save(tmp_path / "again.npz")
    assert moo.load(tmp_path / "again.npz").to_pandas().equals(refined.to_pandas())
    assert compilations(lambda: moo.refine(untidy(), start, evaluations=7000), of="refine") == 0


@pytest.mark.slow
def test_other_values_show_another_problem(start):
    with pytest.raises(ValueError, match="gives other values"):
        moo.refine(untidy((1, 1, 1.5, 1, 1)), start, evaluations=6000)


CALLS = []


def count(name, rows):
    jax.debug.callback(lambda n: CALLS.extend([name] * int(n)), rows)


@jax.custom_vjp
def counting_gradients(x):
    return x


counting_gradients.defvjp(lambda x: (x, None), lambda _, back: (count("gradients", len(back)), (back,))[1])


def rugged(x, args):
    """Ripples, a root with no slope at its bound, a gradient that is always NaN in x[2], and a region that fails."""
    x, (waves, live) = counting_gradients(x), args
    x = live * x + (1 - live) * jax.lax.stop_gradient(x)
    trap = jnp.where(x[:, 2] > 5, jnp.sqrt(x[:, 2] - 5), 0)
    gap = x[:, 1] ** 2 + 0.2 * jnp.sin(waves * x[:, :2].sum(1)) + trap
    broken = jnp.abs(x[:, 0] - 0.5) < 0.05
    count("values", len(x))
    count("failures", broken.sum())
    return [jnp.where(broken, jnp.inf, x[:, 0]), 1 - jnp.sqrt(x[:, 0]) + gap]


def rugged_problem(waves, live=1.0):
    return moo.Problem(rugged, BOX, args=(float(waves), live), batched=True, repair=lambda x, _: x.at[:, 2].min(0.5))


@pytest.mark.slow
@pytest.mark.parametrize("generations", [exhaustive(0), 2, 150])
@pytest.mark.parametrize("waves", [0, exhaustive(5), 9, exhaustive(60), 1000])
def test_the_front_is_never_worse_and_the_counts_are_true(waves, generations):
    problem = rugged_problem(waves)
    old = moo.minimize(problem, SMALL, waves, generations=generations)
    jax.effects_barrier()
    CALLS.clear()
    new = moo.refine(problem, old, evaluations=1500 + waves)
    jax.effects_barrier()
    assert new.evaluations - old.evaluations == CALLS.count("values") + 2 * CALLS.count("gradients") <= 1500 + waves
    assert new.failures - old.failures == CALLS.count("failures")
    assert_never_worse(old, new)
    x, f = new.front()
    assert np.any(new.optimal[20:])
    assert np.isfinite(f).all()
    assert x[:, 2].max() <= 0.5
    np.testing.assert_array_equal(new.rank, moo.non_dominated_rank(new.f, new.violation))
    if not waves:
        assert np.median(np.abs(x[:, 1])) < 0.01


@pytest.mark.slow
def test_no_slope_is_warned_of():
    old = moo.minimize(problem := rugged_problem(0, live=0.0), SMALL, 0, generations=2)
    with pytest.warns(UserWarning, match="every gradient was zero"):
        assert_never_worse(old, moo.refine(problem, old, evaluations=1500))


@pytest.mark.exhaustive
def test_an_edited_rule_for_the_derivative_is_not_stale(rough):
    factor = 0.0
    same = jax.custom_jvp(lambda x: x)
    same.defjvp(lambda x, dx: (x[0], factor * dx[0]))
    problem = moo.Problem(lambda x: tradeoff(same(x)), BOX)
    with pytest.warns(UserWarning, match="every gradient was zero"):
        moo.refine(problem, rough, evaluations=1500)
    factor = 1.0
    assert np.median(moo.refine(problem, rough, evaluations=1500).front()[1].sum(1)) < 1 + 1e-4


@pytest.mark.slow
def test_a_while_loop_goes_forward_and_all_works_under_jit(rough):
    def looped(x):
        return tradeoff(jax.lax.while_loop(lambda s: s[0] < 2, lambda s: (s[0] + 1, -s[1]), (0, x))[1])

    program = jax.jit(lambda result: moo.refine(moo.Problem(looped, BOX), result, evaluations=4000))
    with pytest.warns(UserWarning, match="counts as 9 evaluations"):
        new = program(rough)
    assert np.median(new.front()[1].sum(1)) < 1 + 1e-4
    assert_never_worse(rough, new)
    assert not np.any(program(rough._replace(f=rough.f + 1)).optimal)  # of another problem


@pytest.mark.exhaustive
def test_the_wells_in_a_thousand_variables():
    problem, truth = wells()
    result = moo.refine(problem, moo.minimize(problem, SMALL, 0, evaluations=1000), evaluations=9000)
    assert result.evaluations <= 10_000
    assert share(result.front()[1], truth) >= 0.97
