"""Constraints and extras stay with their designs, and tables name them."""

import csv

import bracket
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import BOX, SMALL, TRADEOFF, accelerator_is_exhaustive, assert_same_bits
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from tiers import exhaustive

import jaxmoo as moo


def noisy(x, key):
    noise = jax.random.normal(key, dtype=x.dtype)
    extra = {"noise": noise, "shape": {"tip": x[1:]}, "wide": x[0] > 0.5}
    return moo.Evaluation([x[0] + noise, 1 - x[0]], g={"low": x[1] + noise, "box": x[1:] - 1}, h=0 * x[0], extra=extra)


NOISY = moo.Problem(noisy, BOX, stochastic=True)


def assert_belong_together(x, f, g, extra):
    x, f, g, noise = map(np.asarray, (x, f, g, extra["noise"]))
    assert np.isfinite(noise).all()
    assert_allclose(f[..., 0], x[..., 0] + noise, atol=1e-6)
    assert_allclose(g[..., 0], x[..., 1] + noise, atol=1e-6)
    assert_array_equal(extra["shape.tip"], x[..., 1:])
    assert_array_equal(extra["wide"], x[..., 0] > 0.5)


@pytest.mark.parametrize(
    "algorithm", [SMALL, exhaustive(moo.Islands(moo.NSGA2(10, constraints="penalty"), 2, every=2))]
)
@pytest.mark.slow
def test_each_member_keeps_the_outputs_of_its_own_noisy_evaluation(algorithm):
    """algorithms/test_contract.py checks this for every algorithm."""
    result = moo.minimize(NOISY, algorithm, [0, 1], generations=30)
    assert_belong_together(result.x, result.f, result.g, result.extra)
    assert_allclose(result.violation, np.maximum(result.g, 0).sum(-1), atol=1e-6)
    assert list(result.extra) == ["noise", "shape.tip", "wide"] and result.h.shape == (2, 20, 1)


@accelerator_is_exhaustive
@pytest.mark.exhaustive
def test_outputs_in_an_archive_a_checkpoint_a_file_and_under_jit(tmp_path, path):
    options = {"archive": 30, "generations": 9}
    whole = moo.minimize(NOISY, SMALL, [0, 1], **options)
    moo.minimize(NOISY, SMALL, [0, 1], archive=30, generations=4, checkpoint=tmp_path / "c.npz")
    assert_same_bits(moo.minimize(NOISY, SMALL, [0, 1], **options, checkpoint=tmp_path / "c.npz"), whole)
    whole.save(tmp_path / "r.npz")
    assert_same_bits(moo.load(tmp_path / "r.npz"), whole)
    table = whole.to_pandas()
    assert " ".join(table) == "x1 x2 x3 f1 f2 low box[0] box[1] h1 noise shape.tip[0] shape.tip[1] wide"
    assert_array_equal(table[["f1", "f2"]], whole.front()[1])
    assert_allclose(table["low"], table["x2"] + table["noise"], atol=1e-6)
    inside = jax.jit(lambda seed: moo.minimize(NOISY, SMALL, seed, generations=3))(0)
    assert_belong_together(inside.x, inside.f, inside.g, inside.extra)


def test_a_problem_without_outputs_carries_none():
    result = moo.minimize(TRADEOFF, SMALL, 0, generations=1)
    assert (result.g.shape, result.h.shape, result.extra) == ((20, 0), (20, 0), {})
    assert len(jax.tree.leaves(result)) == 9


@pytest.mark.slow
def test_a_simulators_tables_have_values_constraints_and_extras_by_name(tmp_path):
    result = moo.minimize(bracket.problem(), bracket.TEN, [0, 1], generations=5)
    table = result.to_pandas()
    assert list(table) == bracket.COLUMNS
    bracket.assert_true_to_physics(table)
    x, _ = result.front()
    assert list(x) == list(bracket.SPACE) and x["material"].tolist() == table["material"].tolist()
    assert result.x["material"].dtype.kind == "i" and result.extra["mesh"].shape == (2, 10)
    assert moo.choose.pseudo_weights(result, [1, 0])[0]["material"] == "aluminium"
    assert_array_equal(bracket.problem().evaluate(x).extra["stress"], table["stress"])
    result.save(tmp_path / "r.npz")
    moo.load(tmp_path / "r.npz").to_csv(tmp_path / "front.csv")
    header, *rows = csv.reader((tmp_path / "front.csv").read_text("utf-8").splitlines())
    assert [header, *rows] == [bracket.COLUMNS, *table.astype(str).to_numpy().tolist()]


def test_extras_may_come_and_go_and_clash_and_stay_text(tmp_path):
    def simulate(x):
        told = bracket.evaluation(x)
        extra = {"strength": 1, "width": "=cmd()", "log": tmp_path} | ({"rare": [1, 2]} if x["ribs"] > 6 else {})
        return moo.Evaluation(told.f, g={"strength": told.g[0]}, extra=extra)

    result = moo.minimize(bracket.problem(simulate), bracket.TEN, 0, generations=2)
    table = result.to_pandas()
    assert list(table)[6:] == ["strength", "extra.strength", "extra.width", "log", "rare[0]", "rare[1]"]
    assert_array_equal(table["rare[1]"], np.where(table["ribs"] > 6, 2, np.nan))
    assert set(table["log"]) == {str(tmp_path)}
    result.to_csv(tmp_path / "front.csv")
    assert ",'=cmd()," in (tmp_path / "front.csv").read_text("utf-8")


def test_constraints_by_name_come_in_one_order():
    def simulate(x):
        g = {"a": x[0], "b": -x[0]}
        return moo.Evaluation(x[0], g=g if x[0] > 0.5 else dict(reversed(g.items())))

    problem = moo.HostProblem(simulate, BOX, n_obj=1, n_ieq=2, constraint_names=["b", "a"])
    assert problem.evaluate([[0.75, 0, 0], [0.25, 0, 0]]).g.tolist() == [[-0.75, 0.75], [-0.25, 0.25]]
    with pytest.raises(ValueError, match="constraint_names must be a list with a different string for each"):
        moo.HostProblem(simulate, BOX, n_obj=1, n_ieq=2, constraint_names=["a"])


def test_batched_extras():
    def simulate(xs):
        return moo.Evaluation(xs[:, :2], extra={"last": xs[:, 2], "version": 3})

    for problem in (moo.Problem(simulate, BOX, batched=True), moo.HostProblem(simulate, BOX, n_obj=2, batched=True)):
        extra = problem.evaluate([[0, 0, 0.5], [1, 1, -1]]).extra
        assert (extra["last"].tolist(), extra["version"].tolist()) == ([0.5, -1], [3, 3])


def test_wrong_extras_are_explained():
    with pytest.raises(ValueError, match="extra must be a dict"):
        moo.Evaluation([1], extra=[2])
    with pytest.raises(ValueError, match=r"extra\['note'\] must be a number or an array in a traced function"):
        moo.Problem(lambda x: moo.Evaluation(x, extra={"note": "ok"}), BOX).evaluate(np.zeros((1, 3)))


class Rebuilds(moo.Algorithm):
    def choose_parents(self, key, space, members, memory):
        return jnp.arange(self.pop_size)

    def survive(self, key, space, members, children, memory):
        return moo.Population(children.x, children.f, children.violation), memory


@pytest.mark.slow
def test_an_algorithm_that_builds_its_own_populations_still_runs():
    with pytest.warns(UserWarning, match="Rebuilds builds populations of its own"):
        result = moo.minimize(NOISY, Rebuilds(8), 0, generations=3, archive=8)
    assert np.isnan(result.g).all() and result.g.shape == (8, 3)
    assert np.isfinite(result.to_pandas()["noise"]).all()


@pytest.mark.slow
def test_a_long_run_drops_the_extras_of_dead_designs(monkeypatch, tmp_path):
    monkeypatch.setattr("jaxmoo.host.scheduling.extras._SPARE", 15)
    monkeypatch.setattr("jaxmoo.host.scheduling.memo._BYTES", 0)  # it then holds two generations
    options = {"archive": 20, "checkpoint": tmp_path / "c.npz"}
    moo.minimize(bracket.problem(), bracket.TEN, 0, generations=40, **options)
    for generations in (40, 41):
        bracket.assert_true_to_physics(
            moo.minimize(bracket.problem(), bracket.TEN, 0, generations=generations, **options).to_pandas()
        )
    assert (tmp_path / "c.npz").read_bytes().count(b'"stress": ') <= 50 + 2 * 10


@pytest.mark.slow
def test_plots_and_choices_take_a_state():
    problem = bracket.problem()
    with jax.enable_x64():
        state = bracket.TEN.init(0, bracket.SPACE, 2, 1)
        with pytest.raises(ValueError, match="not been told"):
            moo.choose.knee(state)
        x, state = bracket.TEN.ask(state)
        state = bracket.TEN.tell(state, x, problem.evaluate(x))
        members = jax.device_get(state.population)
    best, f = moo.choose.pseudo_weights(state, [0, 1])
    assert f[1] == members.f[members.feasible, 1].max() == bracket.physics(best)["stiffness"]
    assert moo.plot.front(state, ax=Figure().add_subplot()).get_ylabel() == "f2 (max)"
