"""A simulator that stops working stops the run. One that fails on many designs does not."""

import threading
from concurrent.futures import ThreadPoolExecutor

import bracket
import numpy as np
import pytest
from bracket import TEN, Solver
from helpers import assert_same_bits, slow_except

import jaxmoo as moo
from jaxmoo.run.host.outage import Streak

pytestmark = pytest.mark.filterwarnings("ignore:an evaluation failed")
CAUSE = "(?s)stopped early.*no licence"


def down_after(number):
    def trouble(x, n):
        if n > number:
            raise ConnectionError("no licence")

    return Solver(trouble)


@pytest.mark.parametrize("kept", [("checkpoint",), ("journal",), ("journal", "checkpoint")], ids="+".join)
@pytest.mark.parametrize("case", slow_except([(10, 40), (10, 47), (100, 40), (2, 41)], (10, 47)), ids=str)
def test_it_stops_with_its_cause_and_the_same_call_goes_on(tmp_path, kept, case):
    pop_size, good = case

    def run(solver, **files):
        return moo.minimize(bracket.problem(solver), moo.NSGA2(pop_size), 0, evaluations=300, **files)

    files = {name: tmp_path / name for name in kept}
    for solver in (down_after(good), down_after(0)):
        with pytest.warns(UserWarning, match=CAUSE):
            stopped = run(solver, **files)
        assert stopped.stop_reason == "outage" and len(solver.calls) <= good + 21 and stopped.evaluations < 100
        bracket.assert_true_to_physics(stopped.to_pandas())
        assert len(solver.calls) <= 21 or solver.calls[-1] == solver.calls[good - 1]
    whole = Solver()
    assert_same_bits(
        run(solver := Solver(), **files), run(whole, journal=tmp_path / "whole" if "journal" in kept else None)
    )
    assert solver.calls == whole.calls[good:]


@pytest.mark.parametrize("asynchronous", [False, True])
def test_workers_do_not_burn_the_budget(tmp_path, asynchronous):
    options = {"evaluations": 300, "journal": tmp_path / "j", "asynchronous": asynchronous}
    with ThreadPoolExecutor(4) as pool:
        with pytest.warns(UserWarning, match=CAUSE):
            moo.minimize(bracket.problem(solver := down_after(40), executor=pool), TEN, 0, **options)
        assert len(solver.calls) <= 40 + 10 + 2 * 4 + 1
        result = moo.minimize(bracket.problem(Solver(), executor=pool), TEN, 0, **options)
    assert (result.evaluations, result.failures, result.stop_reason) == (300, 0, "budget")
    table = moo.Journal(tmp_path / "j").to_pandas()
    assert set(table["status"]) == {"ok", "outage"} and (table["status"] == "ok").sum() <= 300


@pytest.mark.slow
def test_an_outage_among_the_last_calls_of_a_stopped_run(tmp_path):
    stopping = threading.Event()

    def trouble(x, n):
        if n > 26 and stopping.wait(5):
            raise ConnectionError("no licence")

    problem = bracket.problem(Solver(trouble), workers=24, stochastic=True)
    files = {"journal": tmp_path / "j", "checkpoint": tmp_path / "c"}
    with pytest.warns(UserWarning, match=CAUSE):
        moo.minimize(problem, TEN, 0, asynchronous=True, callback=lambda _: stopping.set() or True, **files)
    assert set(moo.Journal(tmp_path / "j").to_pandas()["status"]) == {"ok", "outage"}


def test_nan_counts_and_no_file_is_needed():
    calls = []

    def simulate(x):
        calls.append(x)
        return bracket.evaluation(x) if len(calls) <= 40 else moo.Evaluation([np.nan, 0], g=0)

    with pytest.warns(UserWarning, match="(?s)use journal=.*is NaN"):
        assert moo.minimize(bracket.problem(simulate), TEN, 0, evaluations=300).stop_reason == "outage"
    assert len(calls) == 51


def test_a_long_row_of_bad_designs_is_no_outage():
    def trouble(x, n):
        if 40 < n <= 70 and tuple(x.values()) not in solver.calls[:40]:
            raise ArithmeticError

    result = moo.minimize(bracket.problem(solver := Solver(trouble)), TEN, 0, evaluations=100)
    assert (result.stop_reason, result.evaluations) == ("budget", 100) and 100 < len(solver.calls) <= 102


def test_a_simulator_that_never_worked_raises_and_is_tried_again_once_mended(tmp_path):
    with pytest.raises(ConnectionError, match="no licence"):
        moo.minimize(bracket.problem(down_after(0)), TEN, 0, evaluations=20, journal=tmp_path / "j")
    assert moo.minimize(bracket.problem(), TEN, 0, evaluations=20, journal=tmp_path / "j").failures == 0


@pytest.mark.parametrize("rate", [0.05, 0.5, 0.9])
def test_failures_at_a_steady_rate_seldom_cost_a_check(rate):
    streak, alarms = Streak(), 0
    for serial, fails in enumerate(np.random.default_rng(0).random(20_000) < rate):
        streak.failed(serial, None) if fails else streak.succeeded(serial)
        if streak.is_suspicious:
            alarms += 1
            streak.succeeded(serial)
    assert alarms <= 1


@pytest.mark.slow
def test_a_study_keeps_no_cell_of_an_outage(tmp_path):
    problems = {"down": bracket.problem(down_after(40)), "up": bracket.problem()}
    with pytest.warns(UserWarning, match="stopped working"):
        study = moo.compare(problems, {"a": TEN}, seeds=1, evaluations=100, out=tmp_path, progress=False)
    assert list(study.failures) == [("down", "a")] and len(list(tmp_path.rglob("*.npz"))) == 1
