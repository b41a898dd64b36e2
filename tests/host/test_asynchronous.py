"""A worker gets its next design as soon as it is free. benchmarks/costly.py measures how busy that keeps it."""

import multiprocessing
import threading
import time
from concurrent.futures import Executor, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import ExitStack

import bracket
import numpy as np
import pytest
from bracket import Solver
from scheduling import search
from tiers import exhaustive

import jaxmoo as moo


def unevenly(x, n):
    time.sleep(0.002 * (n % 5))


@pytest.mark.parametrize("journal", [None, "j"])
def test_a_stuck_call_holds_up_no_step_though_its_design_has_a_copy(tmp_path, journal):
    go_on = threading.Event()

    def first_waits(x, n):
        if n == 1:
            assert go_on.wait(60)

    problem = bracket.problem(solver := Solver(first_waits), workers=3)
    file = journal and tmp_path / journal
    found = search(problem, file, 100, asynchronous=True, stop=lambda step: step == 8 and go_on.set())
    assert (len(found.rows), found.failures, len(solver.calls)) == (100, 0, 81)


def test_results_that_overtake_each_other_stay_with_their_designs():
    def simulate(x):
        time.sleep(x["width"] / 5000)
        return moo.Evaluation([x["width"], 1], g=0)

    rows = search(bracket.problem(simulate, workers=8), None, 200, seeds=[0, 1], asynchronous=True).rows
    assert len(rows) == 400 and all(width == mass for _, _, width, mass, *_ in rows)


def test_with_one_worker_it_is_the_usual_search():
    assert search(bracket.problem(), seeds=[0, 1], asynchronous=True) == search(bracket.problem(), seeds=[0, 1])


def test_every_call_draws_new_noise():
    keys = []

    def simulate(x, key):
        keys.append(key.tobytes())
        return bracket.evaluation(x)

    search(bracket.problem(simulate, stochastic=True, workers=8), None, 300, seeds=[0, 1], asynchronous=True)
    assert len(set(keys)) == len(keys) == 600


@pytest.mark.parametrize("asynchronous", [False, True])
def test_the_number_of_workers_is_never_exceeded(asynchronous):
    room, meeting = threading.BoundedSemaphore(3), threading.Barrier(3)

    def counted(x, n):
        assert room.acquire(blocking=False)
        meeting.wait(60) if n <= 3 else time.sleep(0.001)
        room.release()

    with ThreadPoolExecutor(8) as pool:
        problem = bracket.problem(Solver(counted), executor=pool, workers=3)
        assert search(problem, asynchronous=asynchronous).failures == 0


def test_calls_under_way_at_an_early_stop_are_kept(tmp_path):
    problem = bracket.problem(solver := Solver(unevenly), workers=4)
    found = search(problem, tmp_path / "j", 1000, size=7, asynchronous=True, stop=lambda step: step == 1)
    assert len(moo.Journal(tmp_path / "j").to_pandas()) == len(solver.calls) > len(found.rows)


def test_an_executor_that_does_not_tell_its_workers_needs_their_number():
    with pytest.raises(ValueError, match="give HostProblem workers="):
        search(bracket.problem(executor=Executor()), asynchronous=True)


def executor(stack, kind):
    if kind == "processes":
        return stack.enter_context(ProcessPoolExecutor(2, multiprocessing.get_context("spawn")))
    from distributed import Client, LocalCluster

    cluster = LocalCluster(
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        worker_dashboard_address="127.0.0.1:0",
        n_workers=2,
        threads_per_worker=1,
    )
    return stack.enter_context(Client(stack.enter_context(cluster))).get_executor()


@pytest.mark.slow
@pytest.mark.process
@pytest.mark.filterwarnings("ignore:Port .* is already in use")
@pytest.mark.parametrize("kind", ["processes", exhaustive("dask")])
def test_on_real_workers_no_generation_is_waited_for(kind, tmp_path, monkeypatch):
    for name, value in bracket.environment(tmp_path, 0.005).items():
        monkeypatch.setenv(name, value)
    with ExitStack() as stack:
        problem = bracket.problem(bracket.one_waits, executor=executor(stack, kind))
        found = search(problem, tmp_path / "j", 70, asynchronous=True)
    running = np.cumsum([1 if "began" in line else -1 for line in (tmp_path / "log").read_text().splitlines()])
    table = moo.Journal(tmp_path / "j").to_pandas()
    assert len(found.rows) == 70 and 2 * len(table) == len(running) and running.max() == 2
    assert (tmp_path / "overtaken").exists()
    bracket.assert_true_to_physics(table)
