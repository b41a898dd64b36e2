"""Journals, outages and asynchronous workers from end to end, through `minimize`.

Their rules are tested against the scheduler alone, in test_journal.py, test_outage.py and test_asynchronous.py.
"""

import functools
import os
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import bracket
import numpy as np
import pytest
from bracket import TEN, Solver, down_after, interrupted_at, wide_fails
from helpers import TRADEOFF, assert_same_bits
from tiers import sampled, slow

import jaxmoo as moo

pytestmark = pytest.mark.filterwarnings("ignore:an evaluation failed")
CAUSE = "(?s)stopped early.*no licence"


@pytest.fixture
def file(tmp_path):
    return tmp_path / "run.sqlite"


def run(solver, file, evaluations=60, seed=0, algorithm=TEN, problem=None, **options):
    problem = bracket.problem(solver, **problem or {})
    return moo.minimize(problem, algorithm, seed, evaluations=evaluations, journal=file, **options)


def test_a_journal_changes_no_result(file):
    assert_same_bits(run(Solver(wide_fails), file, seed=[0, 2**40]), run(Solver(wide_fails), None, seed=[0, 2**40]))


def test_a_journal_has_each_rows_whole_seed(file):
    run(Solver(), file, seed=[0, 2**40])
    assert set(moo.Journal(file).to_pandas()["seed"]) == {0, 2**40}


@pytest.mark.parametrize("stochastic", [False, slow(True)])
def test_the_same_call_ends_as_an_unbroken_one_after_interruptions(file, tmp_path, stochastic):
    options, whole, calls = {"problem": {"stochastic": stochastic}}, Solver(), []
    expected = run(whole, tmp_path / "whole.sqlite", **options)
    for number in (4, 23):
        with pytest.raises(KeyboardInterrupt):
            run(solver := interrupted_at(number), file, **options)
        calls += solver.calls[:-1]
    for evaluations in (44, 60, 60):
        result = run(solver := Solver(), file, evaluations, **options)
        assert result.evaluations == evaluations
        calls += solver.calls
    assert calls == whole.calls and not solver.calls
    assert_same_bits(result, expected)


def test_a_resumed_run_that_draws_other_numbers_still_keeps_its_budget(file, monkeypatch):
    """As on another machine, or in another release."""
    run(first := Solver(), file, 40)
    monkeypatch.setattr("jaxmoo.runtime.driver.Driver.start", shifted(moo.runtime.driver.Driver.start))
    result = run(second := Solver(), file, 60)
    assert 0 < len(second.calls) <= 20
    members = set(zip(result.x["width"].tolist(), result.x["ribs"].tolist(), strict=True))
    assert members <= {(width, ribs) for _, _, ribs, width in first.calls + second.calls}
    bracket.assert_true_to_physics(result.to_pandas())


def shifted(start):
    def other_keys(self):
        self.seeds = [seed + np.uint32(99) for seed in self.seeds]
        start(self)

    return other_keys


def test_failures_are_tried_again_on_request(file):
    assert run(Solver(wide_fails), file).failures > 0
    assert run(Solver(), file, retry_failed=True).failures == 0


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda file: moo.minimize(TRADEOFF, TEN, 0, generations=1, journal=file), ValueError, "is for a HostProblem"),
        (lambda file: run(Solver(), None, retry_failed=True), ValueError, "retry_failed needs the journal"),
        (lambda file: run(Solver(), file, checkpoint=file), ValueError, "need a file each"),
        (lambda file: run(None, file), ValueError, "has no function"),
        (moo.Journal, FileNotFoundError, "no such journal"),
    ],
)
def test_wrong_arguments_are_refused_before_a_file_is_made(file, call, error, message):
    with pytest.raises(error, match=message):
        call(file)
    assert not list(file.parent.iterdir())


@pytest.mark.slow
def test_a_batched_simulator_with_a_repair_and_a_checkpoint(file, tmp_path):
    sizes = []

    def batch(xs):
        sizes.append(len(xs))
        return moo.Evaluation(xs[:, :2], extra={"sum": xs.sum(1)})

    problem = moo.HostProblem(batch, moo.Real(0, 1, 3), n_obj=2, batched=True, repair=lambda xs: xs.round(1))
    expected, sizes[:] = moo.minimize(problem, TEN, 0, generations=9), []
    for generations in (4, 9):
        result = moo.minimize(problem, TEN, 0, generations=generations, journal=file, checkpoint=tmp_path / "c.npz")
    assert_same_bits(result, expected)
    assert (
        len(sizes) <= 10 and sum(sizes) == len(moo.Journal(file).to_pandas().drop_duplicates(["x1", "x2", "x3"])) < 100
    )


@pytest.mark.parametrize("kept", [("checkpoint",), slow(("journal",)), slow(("journal", "checkpoint"))], ids="+".join)
@pytest.mark.parametrize("case", sampled([(10, 40), (10, 47), (100, 40), (2, 41)], [(10, 47)], [(10, 40)]), ids=str)
def test_after_two_outages_the_same_call_ends_as_an_unbroken_one(tmp_path, kept, case):
    pop_size, good = case

    def run(solver, **files):
        return moo.minimize(bracket.problem(solver), moo.NSGA2(pop_size), 0, evaluations=pop_size + 200, **files)

    files = {name: tmp_path / name for name in kept}
    for solver in (down_after(good), down_after(0)):
        with pytest.warns(UserWarning, match=CAUSE):
            stopped = run(solver, **files)
        assert stopped.stop_reason == "outage" and len(solver.calls) <= good + 21 and stopped.evaluations < 100
        bracket.assert_true_to_physics(stopped.to_pandas())
    unbroken = run(whole := Solver(), journal=tmp_path / "whole" if "journal" in kept else None)
    assert_same_bits(run(solver := Solver(), **files), unbroken)
    assert solver.calls == whole.calls[good:]


def test_an_outage_without_a_file_names_the_journal_as_the_cure():
    with pytest.warns(UserWarning, match="(?s)use journal=.*no licence"):
        assert run(down_after(40), None, 300).stop_reason == "outage"


def test_an_asynchronous_run_counts_no_failure_of_an_earlier_outage(file):
    with ThreadPoolExecutor(4) as pool:
        options = {"evaluations": 100, "asynchronous": True, "problem": {"executor": pool}}
        with pytest.warns(UserWarning, match=CAUSE):
            run(down_after(40), file, **options)
        result = run(Solver(), file, **options)
    assert (result.evaluations, result.failures, result.stop_reason) == (100, 0, "budget")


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


@pytest.mark.slow
def test_a_study_keeps_no_cell_of_an_outage(tmp_path):
    problems = {"down": bracket.problem(down_after(40)), "up": bracket.problem()}
    with pytest.warns(UserWarning, match="stopped working"):
        study = moo.compare(problems, {"a": TEN}, seeds=1, evaluations=100, out=tmp_path, progress=False)
    assert list(study.failures) == [("down", "a")] and len(list(tmp_path.rglob("*.npz"))) == 1


def test_a_stuck_call_holds_up_neither_the_workers_nor_the_generations():
    go_on, generations = threading.Event(), []

    def first_waits(x, n):
        if n == 1:
            assert go_on.wait(120)

    def watch(population):
        generations.append(population)
        if len(generations) == 8:
            go_on.set()

    problem = bracket.problem(solver := Solver(first_waits), workers=3)
    result = moo.minimize(problem, TEN, 0, evaluations=100, asynchronous=True, callback=watch)
    assert (result.evaluations, result.failures) == (100, 0) and len(solver.calls) > 80
    bracket.assert_true_to_physics(result.to_pandas())


def test_calls_under_way_when_a_callback_stops_the_run_are_kept(file):
    problem = bracket.problem(solver := Solver(lambda x, n: time.sleep(0.002 * (n % 5))), workers=4)
    moo.minimize(problem, TEN, 0, callback=lambda _: True, asynchronous=True, journal=file)
    assert len(moo.Journal(file).to_pandas()) == len(solver.calls) > 18


def test_an_asynchronous_run_with_one_worker_is_the_usual_run():
    options = {"algorithm": TEN, "seed": [0, 1], "evaluations": 50}
    assert_same_bits(
        moo.minimize(bracket.problem(), **options, asynchronous=True), moo.minimize(bracket.problem(), **options)
    )


@pytest.mark.skipif(sys.platform == "win32", reason="it needs sh")
def test_ctrl_c_ends_the_programs_under_way_and_records_no_failure(tmp_path):
    def interrupt(population):
        raise KeyboardInterrupt

    script = 'mkdir "$0/first" && { echo $$ > "$0/pid"; exec sleep 600; }; echo {width} 1 0'
    problem = bracket.problem(moo.Command(["sh", "-c", script, tmp_path]), workers=2)
    with pytest.raises(KeyboardInterrupt):
        moo.minimize(problem, TEN, 0, callback=interrupt, asynchronous=True, journal=tmp_path / "j")
    with pytest.raises(ProcessLookupError):
        for _ in range(3000):
            os.kill(int((tmp_path / "pid").read_text()), 0)
            time.sleep(0.01)
    assert set(moo.Journal(tmp_path / "j").to_pandas()["status"]) == {"ok"}


# The surrogate has a shorter test of its own, and MOES refuses to be asked ahead.
BRED = [name for name in moo.algorithms.names() if name not in ("surrogate", "moes")]
every_algorithm = pytest.mark.parametrize("name", sampled([*BRED, "islands"], full=["nsga2"]))


@functools.cache
def asked_ahead(name):
    """An asynchronous run, and the key that each call got."""
    keys = []

    def bowl(x, key):
        keys.append(key.tobytes())
        noise = np.random.default_rng(key).random()
        time.sleep(0.0002 * 10**noise)
        return moo.Evaluation([x[0], 1 - x[0] + (x[1:] ** 2).sum()], extra={"noise": noise})

    algorithm = moo.Islands(moo.NSGA2(6), 2) if name == "islands" else moo.algorithms.get(name, pop_size=12)
    problem = moo.HostProblem(bowl, moo.Real([0, -1, -1, -1], 1), n_obj=2, stochastic=True, workers=8)
    return moo.minimize(problem, algorithm, [0, 1], evaluations=600, asynchronous=True, archive=20), keys


@every_algorithm
def test_it_converges_although_it_is_asked_ahead(name):
    x, f = asked_ahead(name)[0].front()
    np.testing.assert_allclose(f.sum(1), 1 + (x[:, 1:] ** 2).sum(1))
    assert np.median(f.sum(1)) < 1.3  # random designs have 2


@every_algorithm
def test_each_call_draws_new_noise_although_it_is_asked_ahead(name):
    result, keys = asked_ahead(name)
    assert len(set(keys)) == len(keys) == result.evaluations.sum() > 1170
