"""`robustness` against closed forms, and what it makes a simulator pay."""

import csv

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.stats import norm

import jaxmoo as moo

SPACE = {"size": moo.Real(0, 10, 2), "turns": moo.Integer(1, 9), "metal": moo.Choice(["steel", "tin"])}
X = {"size": np.array([[2.0, 4.0], [5.0, 1.0]]), "turns": np.array([3, 4]), "metal": np.array(["tin", "steel"])}
PAIR = X, np.array([[14.0, 3], [8, 4]])
BOX, MIDDLE, CORNER = moo.Real(0, 1, 1), (np.array([[0.5]]), np.array([[0.5]])), (np.zeros((1, 1)), np.zeros((1, 1)))


def linear(x):
    return moo.Evaluation({"load": x["size"][0] + 3 * x["size"][1], "turns": x["turns"]}, g={"fit": x["size"][0] - 2.1})


LINEAR = moo.Problem(linear, SPACE)


class Simulator:
    """It notes its calls, and from call number `dies` on it raises `error`."""

    def __init__(self, dies=np.inf, error=KeyboardInterrupt):
        self.calls, self.dies, self.error = [], dies, error

    def __call__(self, x, key=None):
        if len(self.calls) >= self.dies:
            raise self.error
        self.calls.append(x[0])
        return [x[0] + (0 if key is None else np.random.default_rng(key).normal())]

    def run(self, pair=MIDDLE, stochastic=False, draws=20, **options):
        problem = moo.HostProblem(self, BOX, n_obj=1, stochastic=stochastic)
        return moo.robustness(problem, pair, 0.1, draws=draws, **options)


@pytest.mark.parametrize(
    ("scatter", "distribution", "std"),
    [
        ({"size": 0.2}, "uniform", [0.2 * (10 / 3) ** 0.5] * 2),
        (0.2, "normal", [0.2 * 10**0.5] * 2),
        ({"size": [0.2, 0]}, "normal", [0.2, 0.2]),
        ({"size[1]": "5%"}, "normal", [0.6, 0.15]),
        ({"size[1]": 0, "size": "5%"}, "normal", [0.1, 0.25]),
    ],
)
def test_a_linear_function_spreads_as_its_slopes_say(scatter, distribution, std):
    found = moo.robustness(LINEAR, PAIR, scatter, draws=10_000, distribution=distribution)
    assert found.std == pytest.approx(np.c_[std, [0, 0]], rel=0.03)
    assert found.mean == pytest.approx(PAIR[1], abs=0.03)


@pytest.mark.parametrize("problem", [LINEAR, moo.HostProblem(linear, SPACE, n_obj=2, n_ieq=1)], ids=["traced", "host"])
def test_a_constraint_breaks_as_often_as_the_normal_tail_says(problem):
    found = moo.robustness(problem, PAIR, 0.1, draws=2000, distribution="normal")
    assert found.infeasible == pytest.approx([norm.sf(1), 1], abs=0.03)
    assert found.broken["fit"].tolist() == found.infeasible.tolist()


def test_an_equality_holds_within_its_tolerance():
    problem = moo.HostProblem(lambda x: moo.Evaluation(x, h=x - 0.5), BOX, n_obj=1, n_eq=1, eq_tol=0.025)
    assert moo.robustness(problem, MIDDLE, 0.1, draws=2000).infeasible == pytest.approx([0.75], abs=0.03)


def test_failed_draws_are_counted_apart():
    problem = moo.Problem(lambda x: jnp.where(x > 0.55, jnp.nan, x), BOX, maximize=True)
    found = moo.robustness(problem, MIDDLE, 0.1, draws=10_000)
    assert [found.failed[0], found.infeasible[0]] == pytest.approx([0.25, 0], abs=0.015)
    assert [found.mean.item(), found.worst.item()] == pytest.approx([0.475, 0.4], abs=0.002)


def test_a_design_on_a_bound_shows_its_bias():
    with pytest.warns(UserWarning, match="1 of 1 designs crossed a bound"):
        found = Simulator().run(CORNER, draws=2000)
    assert [found.clipped[0], found.mean.item()] == pytest.approx([0.5, 0.025], rel=0.08)
    assert "crossed a bound" in repr(found)


@pytest.mark.parametrize(
    "kind", [moo.Problem, lambda *a, **k: moo.HostProblem(*a, n_obj=1, **k)], ids=["traced", "host"]
)
def test_draws_are_repaired(kind):
    found = moo.robustness(kind(lambda x: x, BOX, repair=lambda x: x.clip(max=0.55)), MIDDLE, 0.1, draws=2000)
    assert [found.repaired[0], found.worst.item()] == pytest.approx([0.25, 0.55], abs=0.03)


def test_a_draw_that_the_repair_puts_outside_is_infeasible_and_not_evaluated():
    problem = moo.HostProblem(simulator := Simulator(), BOX, n_obj=1, repair=lambda x: x + (x > 0.55))
    assert moo.robustness(problem, MIDDLE, 0.1, draws=2000).infeasible == pytest.approx([0.25], abs=0.03)
    assert max(simulator.calls) <= 0.55


def test_a_stochastic_problem_adds_its_noise():
    problem = moo.Problem(lambda x, key: x + 0.04 * jax.random.normal(key, (1,)), BOX, stochastic=True)
    found = moo.robustness(problem, MIDDLE, 0.03, draws=10_000, distribution="normal")
    assert found.std.item() == pytest.approx(0.05, rel=0.03)


def test_the_seed_sets_the_draws():
    a, b, c = (Simulator().run(stochastic=True, seed=seed).samples for seed in (1, 1, 2))
    assert (a == b).all()
    assert (a != c).all()


def test_a_chosen_design_gets_the_draws_that_it_has_in_its_front():
    problem = moo.HostProblem(linear, SPACE, n_obj=2, n_ieq=1)
    one = {name: rows[1] for name, rows in X.items()}, PAIR[1][1]
    assert (moo.robustness(problem, one, 0.1).samples[0] == moo.robustness(problem, PAIR, 0.1).samples[1]).all()


def test_a_tolerance_that_rounding_swallows_is_warned_of():
    with pytest.warns(UserWarning, match=r"size\[0\] is so small"):
        moo.robustness(LINEAR, PAIR, {"size[0]": 1e-16})


@pytest.mark.filterwarnings("ignore:Draws of")
def test_equal_draws_share_a_call():
    found = (simulator := Simulator()).run(CORNER)
    assert found.calls == len(simulator.calls) == len(np.unique(found.samples)) < 20


def test_the_price_is_logged_before_the_first_call(caplog):
    with pytest.raises(KeyboardInterrupt):
        Simulator(dies=0).run()
    assert "need 20 calls" in caplog.text


@pytest.mark.filterwarnings("ignore:fn.dies")  # the journal notices that the simulator was mended
@pytest.mark.parametrize("stochastic", [False, True])
class TestWithAJournal:
    def test_the_same_call_pays_nothing(self, tmp_path, stochastic):
        first, again = (Simulator().run(MIDDLE, stochastic, journal=tmp_path / "j", max_calls=n) for n in (20, 0))
        assert (first.samples == again.samples).all()

    def test_an_interrupted_call_pays_only_for_the_rest(self, tmp_path, stochastic):
        with pytest.raises(KeyboardInterrupt):
            Simulator(dies=7).run(MIDDLE, stochastic, journal=tmp_path / "j")
        resumed = (simulator := Simulator()).run(MIDDLE, stochastic, journal=tmp_path / "j")
        assert resumed.calls == len(simulator.calls) == 13
        assert (resumed.samples == Simulator().run(MIDDLE, stochastic).samples).all()

    def test_more_draws_pay_only_for_the_new_ones(self, tmp_path, stochastic):
        for draws in (20, 30):
            (simulator := Simulator()).run(MIDDLE, stochastic, draws, journal=tmp_path / "j")
        assert len(simulator.calls) == 10

    def test_a_cap_refuses_before_any_call(self, tmp_path, stochastic):
        with pytest.raises(ValueError, match="need 20 calls"):
            Simulator(dies=0).run(MIDDLE, stochastic, journal=tmp_path / "j", max_calls=19)

    def test_an_outage_is_not_blamed_on_the_draws(self, tmp_path, stochastic):
        with pytest.raises(RuntimeError, match="no licence"):
            Simulator(30, OSError("no licence")).run(MIDDLE, stochastic, 100, journal=tmp_path / "j")
        found = Simulator().run(MIDDLE, stochastic, 100, journal=tmp_path / "j")
        assert (found.calls, found.failed[0]) == (70, 0)

    def test_failures_are_paid_for_again_only_on_request(self, tmp_path, stochastic):
        with pytest.warns(UserWarning, match="an evaluation failed"):
            Simulator(18, OSError).run(MIDDLE, stochastic, journal=tmp_path / "j")
        again = [Simulator().run(MIDDLE, stochastic, journal=tmp_path / "j", retry_failed=on) for on in (False, True)]
        assert [(each.calls, each.failed[0]) for each in again] == [(0, 0.1), (2, 0)]


def test_a_simulator_that_never_works_is_not_called_for_every_draw():
    calls = []
    with pytest.raises(RuntimeError, match="ZeroDivisionError"):
        moo.robustness(moo.HostProblem(lambda x: calls.append(x) or 1 / 0, BOX, n_obj=1), MIDDLE, 0.1, draws=1000)
    assert len(calls) < 50


def test_the_table_names_every_column_once(tmp_path):
    (found := moo.robustness(LINEAR, PAIR, 0.1)).to_csv(tmp_path / "t.csv")
    rows = [*csv.DictReader((tmp_path / "t.csv").read_text().splitlines())]
    assert found.to_pandas().columns.tolist() == [*rows[0]]
    assert [rows[1][name] for name in ("metal", "turns", "load", "fit.broken")] == ["steel", "4", "8.0", "1.0"]


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"scatter": {"sise": 1}}, "names 'sise', but the variables are metal, size"),
        ({"scatter": {"turns": 1}}, "only a Real without a step"),
        ({"scatter": {"size": -1}}, r"scatter\['size'\] must be a number from 0 up"),
        ({"scatter": {"size": [1, 2, 3]}}, r"shape \(2,\)"),
        ({"scatter": "2"}, "a percentage"),
        ({"scatter": None}, "a percentage"),
        ({"scatter": [1, 2]}, "a dict of them by name"),
        ({"scatter": {}}, "no variable a tolerance"),
        ({"result": "run.npz"}, "must be a Result or a pair"),
        ({"result": MIDDLE}, "structure of the space"),
        ({"problem": moo.HostProblem(abs, BOX, n_obj=2)}, "structure of the space"),
        ({"result": (X, PAIR[1][:, :1])}, "objectives of shape"),
        ({"result": (X | {"size": X["size"] + 6}, PAIR[1])}, "row 1 of result"),
        ({"result": jax.tree.map(lambda rows: rows[:0], PAIR)}, "front is empty"),
        ({"draws": 1}, "draws must be at least 2"),
        ({"distribution": "gauss"}, "distribution must be one of"),
        ({"journal": "j"}, "journal is for a HostProblem"),
        ({"max_calls": 5}, "max_calls is for a HostProblem"),
    ],
)
def test_bad_input_names_its_cause(given, message):
    with pytest.raises(ValueError, match=message):
        moo.robustness(**{"problem": LINEAR, "result": PAIR, "scatter": 0.1} | given)
