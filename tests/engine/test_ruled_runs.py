"""Every design that is evaluated keeps its space's rules and passes `allowed`, whichever way it is made."""

import jax
import jax.numpy as jnp
import moocore
import numpy as np
import pandas as pd
import pytest
from helpers import BOX, FLOAT, SMALL, assert_same_bits, lowered_text, tradeoff
from ruled_space import SPACE, allowed, assert_kept, columns, objectives
from scipy.optimize import LinearConstraint
from tiers import sampled, slow

import jaxmoo as moo

ROUNDING = 1e-14 if FLOAT is np.float64 else 3e-6
TEN = moo.NSGA2(10)


def watched(seen):
    """A traced problem that notes each design that its function gets."""

    def fn(x):
        jax.debug.callback(lambda x: seen.append(jax.tree.map(np.array, x)), x)
        return jax.vmap(lambda x: jnp.stack(objectives(x)))(x)

    return moo.Problem(fn, SPACE, batched=True, allowed=jax.vmap(allowed))


def joined(seen):
    jax.effects_barrier()
    return jax.tree.map(lambda *rows: np.concatenate(rows), *seen)


@pytest.mark.parametrize("name", sampled([*moo.algorithms.names(), "islands"], full=["nsga2"]))
def test_every_algorithm_keeps_every_rule_and_spends_its_budget_on_designs_that_pass(name):
    algorithm = moo.Islands(TEN, 2) if name == "islands" else moo.algorithms.get(name, pop_size=12)
    result = moo.minimize(watched(seen := []), algorithm, [0, 1], evaluations=30 if name == "surrogate" else 600)
    assert_kept(x := joined(seen), ROUNDING)
    assert len(x["width"]) == result.evaluations.sum() and not result.failures.any()


@pytest.mark.slow
@pytest.mark.parametrize("path", ["accelerator"])
def test_seeds_under_the_users_own_vmap_keep_every_rule(path):
    problem = moo.Problem(objectives, SPACE, allowed=allowed)
    run = jax.jit(jax.vmap(lambda key: moo.minimize(problem, TEN, key, generations=30, record=lambda p: p.x).history))
    history = run(jax.random.split(jax.random.key(0), 3))
    assert_kept(jax.tree.map(lambda leaf: leaf.reshape(900, *leaf.shape[3:]), history), ROUNDING)


@pytest.mark.exhaustive
def test_an_accelerators_program_never_calls_the_host():
    problem = moo.Problem(objectives, SPACE, allowed=allowed)
    assert lowered_text(
        lambda key: moo.minimize(problem, TEN, key, generations=3).f, jax.random.key(0), platform="cuda"
    )


@pytest.mark.exhaustive
def test_ones_own_operators_need_not_keep_the_rules():
    algorithm = moo.NSGA2(10, crossover=moo.UniformCrossover(), mutation={"shares": lambda key, x, space: x[::-1] ** 2})
    moo.minimize(watched(seen := []), algorithm, 0, generations=20)
    assert_kept(joined(seen), ROUNDING)


@pytest.mark.exhaustive
def test_a_checkpoint_goes_on_as_an_unbroken_run(tmp_path):
    problem = moo.Problem(objectives, SPACE, allowed=allowed)
    for generations in (3, 8):
        result = moo.minimize(problem, TEN, 0, generations=generations, checkpoint=tmp_path / "c")
    assert_same_bits(result, moo.minimize(problem, TEN, 0, generations=8))
    with pytest.raises(ValueError, match=r"other settings: space.*ones"):
        other = moo.Problem(objectives, SPACE | {"features": moo.Binary(9, ones=3)}, allowed=allowed)
        moo.minimize(other, TEN, 0, generations=9, checkpoint=tmp_path / "c")


@pytest.mark.parametrize("name", sampled(["nsga2", "asynchronous", "surrogate"], full=["nsga2"]))
def test_a_simulator_keeps_every_rule_through_a_journal(tmp_path, name):
    problem = moo.HostProblem(
        objectives, SPACE, n_obj=2, allowed=allowed, workers=12 if name == "asynchronous" else None
    )
    algorithm, options = moo.Surrogate(20) if name == "surrogate" else TEN, {"asynchronous": name == "asynchronous"}
    for evaluations in (20, 40):
        result = moo.minimize(problem, algorithm, 0, evaluations=evaluations, journal=tmp_path / "j", **options)
    table = moo.Journal(tmp_path / "j").to_pandas()
    assert_kept(columns(table), 1e-14)
    assert (result.evaluations, result.failures) == (40, 0) and 30 < len(table) <= 40
    assert table["momentum"].isna().tolist() == (table["optimiser"] == "adam").tolist()


@pytest.mark.exhaustive
def test_asking_by_hand_keeps_every_rule_after_results_in_few_digits(tmp_path):
    journal = moo.Journal(tmp_path / "j", moo.HostProblem(None, SPACE, n_obj=2, allowed=allowed))
    journal.tell(pd.DataFrame(journal.ask(12)).round(4).assign(f1=np.arange(12), f2=-np.arange(12)))
    table = pd.DataFrame(journal.ask(20))
    assert_kept(columns(table), 1e-14)


def test_evaluate_gives_nan_for_a_design_that_fails_and_never_passes_it_on():
    def fn(x):
        jax.debug.callback(seen.append, x[0])
        return tradeoff(x)

    seen, rows = [], np.array([[0.25, 0, 0], [0.75, 0, 0]], FLOAT)
    for kind, options in ((moo.Problem, {}), (moo.HostProblem, {"n_obj": 2})):
        problem = kind(fn, BOX, allowed=lambda x: x[0] < 0.5, **options)
        np.testing.assert_array_equal(problem.evaluate(rows).f, [[0.25, 0.75], [np.nan, np.nan]])
        assert np.isnan(problem.evaluate(rows[1:]).f).all()
    jax.effects_barrier()
    assert {*map(float, seen)} == {0.25}


def below(x, limit):
    return x[0] < limit


def limited(limit):
    return moo.Problem(lambda x, _: x[:2], BOX, args=FLOAT(limit), allowed=below)


@pytest.mark.slow
def test_a_run_in_which_nothing_passes_ends_before_it_begins():
    with pytest.raises(ValueError, match="none of 100,000 random designs passes allowed"):
        moo.minimize(limited(0), SMALL, 0, generations=10**6)


@pytest.mark.slow
def test_a_run_in_which_little_passes_says_so_and_goes_on():
    with pytest.warns(UserWarning, match=r"only \d+ of [\d,]+ random designs pass allowed"):
        result = moo.minimize(limited(3e-4), SMALL, 0, generations=30)
    assert result.failures == 0 and result.x[:, 0].max() < 3e-4


@pytest.mark.exhaustive
def test_a_run_may_start_from_the_one_design_that_is_known_to_pass():
    with pytest.warns(UserWarning, match="1 of the 2 designs in initial fail allowed"):
        result = moo.minimize(limited(1e-12), SMALL, 0, generations=60, initial=[[0, 0.5, 0.5], [0.5, 0, 0]])
    assert result.failures == 0 and result.front()[1][:, 1].min() < 0.1


@pytest.mark.parametrize("kind", [moo.Problem, slow(moo.HostProblem)])
def test_allowed_must_give_one_bool(kind):
    problem = kind(tradeoff, BOX, allowed=lambda x: x - 1, **{} if kind is moo.Problem else {"n_obj": 2})
    with pytest.raises(ValueError, match="allowed must return one bool for each design"):
        problem.allowed(np.zeros((2, 3)))


@pytest.mark.slow
def test_refining_keeps_the_rules_and_reaches_the_front_of_a_closed_form():
    """Both targets keep the rules, so the best designs lie on the line between them."""
    targets = np.array([[0.5, 0.3, 0.2, 0, 0, 0, 0, 0], [0, 0, 0.1, 0.5, 0.4, 0, 0, 0]], FLOAT)
    space = moo.Simplex(8, upper=0.5, linear=LinearConstraint([[0, 1, 1, 1, 0, 0, 0, 0]], ub=0.6))
    problem = moo.Problem(lambda w: ((w[None] - targets) ** 2).sum(1), space)
    x, f = moo.refine(problem, moo.minimize(problem, SMALL, 0, generations=2), evaluations=6000).front()
    truth = np.linspace([0, 1], [1, 0], 1000) ** 2
    volumes = [moocore.hypervolume(each, ref=1.1) for each in (f / ((targets[0] - targets[1]) ** 2).sum(), truth)]
    assert volumes[0] > 0.99 * volumes[1]
    assert np.abs(x.sum(1) - 1).max() < ROUNDING and x[:, 1:4].sum(1).max() < 0.6 + ROUNDING and x.min() == 0


@pytest.mark.exhaustive
def test_refining_keeps_every_rule():
    problem = moo.Problem(objectives, SPACE, allowed=allowed)
    result = moo.refine(problem, start := moo.minimize(problem, TEN, 0, generations=3), evaluations=3000)
    assert_kept(result.x, ROUNDING)
    assert (result.front()[1].min(0) < start.front()[1].min(0)).all()


@pytest.mark.exhaustive
def test_scattered_designs_keep_every_rule():
    result = moo.minimize(problem := watched(seen := []), TEN, 0, generations=3)
    with pytest.warns(UserWarning, match="crossed a bound"):
        report = moo.robustness(problem, result, 0.02, draws=20)
    assert_kept(joined(seen), ROUNDING)
    assert report.repaired.min() > 0.9 and not report.failed.any()


@pytest.mark.slow
def test_the_importance_of_a_conditional_variable_and_of_shares(tmp_path):
    """The terms' variances are 1/18 and 5/48, and the switch alone causes 1/16 of the second."""
    space = {"on": moo.Choice([0, 1]), "size": moo.Conditional(moo.Real(0, 1), {"on": 1}), "w": moo.Simplex(3)}
    table = pd.DataFrame((journal := moo.Journal(tmp_path / "j", moo.HostProblem(None, space, n_obj=1))).ask(150))
    journal.tell(table.assign(f1=table["size"].fillna(0) + table["w[0]"]))
    totals = np.array([1 / 16 + 1 / 48, 1 / 24, 1 / 18]) / (5 / 48 + 1 / 18)
    np.testing.assert_allclose(moo.importance(journal).total[:, 0], totals, atol=0.03)


@pytest.mark.slow
def test_a_journals_designs_that_fail_a_tighter_test_reach_no_front(tmp_path):
    def above(least):
        return moo.HostProblem(tradeoff, BOX, n_obj=2, allowed=lambda x: x[0] >= least)

    moo.minimize(above(-1), TEN, 0, evaluations=30, journal=tmp_path / "j")
    with pytest.warns(UserWarning, match="now fail allowed"):
        result = moo.minimize(above(0.5), TEN, 0, evaluations=60, journal=tmp_path / "j")
    journal = moo.Journal(tmp_path / "j", above(0.5))
    with pytest.warns(UserWarning, match="fail allowed. Their results are kept"):
        journal.tell([{"x1": 0, "x2": 0, "x3": 0, "f1": -9, "f2": -9}])
    assert min(each.front()[0][:, 0].min() for each in (result, journal.result())) >= 0.5
