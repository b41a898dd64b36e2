"""A simulator reaches its workers as it is now, and their failures are told plainly."""

import importlib
import multiprocessing
import os
import signal
import sqlite3
import subprocess
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
import simulators
from helpers import BOX, SMALL
from numpy.testing import assert_array_equal

import jaxmoo as moo

ROWS = np.column_stack([[0.1, 0.95, 0.2, 0.3], np.zeros((4, 2))])
SPAWN = multiprocessing.get_context("spawn")


def python(*arguments, **options):
    return subprocess.run([sys.executable, *arguments], capture_output=True, text=True, timeout=300, **options)


def test_the_commonest_error_comes_first():
    calls = []

    def simulate(x):
        calls.append(x)
        return moo.Evaluation([x[0], 1 / (len(calls) - 1)], g=x[1])

    with pytest.raises(ValueError, match="n_ieq=0") as caught:
        moo.minimize(moo.HostProblem(simulate, BOX, n_obj=2), SMALL, 0, generations=1)
    assert (
        "in 19 calls" in caught.value.__notes__[0]
        and "in 1 of the calls: ZeroDivisionError" in caught.value.__notes__[0]
    )


def assert_only_the_slow_row_fails(fn, **options):
    with pytest.warns(UserWarning, match="timeout=0.5"):
        f = moo.HostProblem(fn, BOX, n_obj=1, timeout=0.5, **options).evaluate(ROWS).f
    assert_array_equal(f[:, 0], [0.1, np.nan, 0.2, 0.3])


def test_a_timeout_with_a_connection_of_the_callers_thread():
    simulators.connect()
    connection = simulators.THIS_THREAD.connection
    assert_only_the_slow_row_fails(lambda x: simulators.query(x, connection))
    connection.close()


def test_a_timeout_with_a_thread_pools_initializer():
    with ThreadPoolExecutor(2, initializer=simulators.connect) as pool:
        assert_only_the_slow_row_fails(simulators.query, executor=pool)
    with ThreadPoolExecutor(2, initializer=int) as pool:  # a call that needs no thread of its own is still left behind
        assert_only_the_slow_row_fails(lambda x: time.sleep(3600 * (x[0] > 0.9)) or x[0], executor=pool)


def failing_calls(kind, **options):
    calls = []

    def simulate(x):
        calls.append(x)
        raise kind("the thread of the bolt is stripped")

    with pytest.warns(UserWarning, match="an evaluation failed"):
        moo.HostProblem(simulate, BOX, n_obj=1, timeout=60, **options).evaluate(ROWS)
    return len(calls)


@pytest.mark.parametrize("workers", [None, 2])
@pytest.mark.parametrize("kind", [ValueError, RuntimeError, AttributeError])
def test_an_error_that_speaks_of_a_thread_costs_one_call(kind, workers):
    assert failing_calls(kind, workers=workers) == len(ROWS)


def test_an_initialised_worker_tries_an_error_only_once_in_its_own_thread():
    with ThreadPoolExecutor(1, initializer=int) as pool:
        assert failing_calls(ValueError, executor=pool) == len(ROWS) + 1


def sets_a_signal():
    signal.signal(signal.SIGINT, signal.getsignal(signal.SIGINT))


def checks_its_thread():
    if threading.current_thread() is not threading.main_thread():
        raise RuntimeError("not here")


def wraps_a_local():
    try:
        return simulators.THIS_THREAD.mesh
    except AttributeError as error:
        raise OSError("no mesh") from error


@pytest.mark.parametrize("need", [sets_a_signal, checks_its_thread, wraps_a_local])
def test_a_timeout_with_a_simulator_that_needs_the_callers_thread(need, monkeypatch):
    if threading.current_thread() is not threading.main_thread():
        pytest.skip("needs the main thread")
    monkeypatch.setattr(simulators.THIS_THREAD, "mesh", None, raising=False)
    f = moo.HostProblem(lambda x: [need(), x[0]][1], BOX, n_obj=1, timeout=60).evaluate(ROWS).f
    np.testing.assert_allclose(f[:, 0], ROWS[:, 0])


@pytest.mark.slow
@pytest.mark.process
@pytest.mark.parametrize("package", ["loky", "joblib.externals.loky"])
def test_a_dead_loky_worker_fails_only_its_design(package):
    def simulate(x):
        return simulators.troubled(x, "die")[0] + float(os.environ["OFFSET"])

    pool = importlib.import_module(package).get_reusable_executor(1, env={"OFFSET": "1"})
    with pool, pytest.warns(UserWarning, match="TerminatedWorkerError"):
        f = moo.HostProblem(simulate, BOX, n_obj=1, executor=pool).evaluate(ROWS).f
    np.testing.assert_allclose(f[:, 0], [1.1, np.nan, 1.2, 1.3])


@pytest.mark.slow
@pytest.mark.process
def test_a_command_runs_in_a_loky_worker():
    with importlib.import_module("loky").ProcessPoolExecutor(1) as pool:
        f = moo.HostProblem(moo.Command(["echo", "{x1}"]), BOX, n_obj=1, executor=pool).evaluate(ROWS).f
    np.testing.assert_allclose(f[:, 0], ROWS[:, 0])


@pytest.mark.slow
@pytest.mark.process
def test_a_timeout_with_a_process_pools_initializer():
    with ProcessPoolExecutor(1, SPAWN, initializer=simulators.connect) as pool:
        assert_only_the_slow_row_fails(simulators.query, executor=pool)


@pytest.mark.slow
@pytest.mark.process
def test_what_cannot_reach_the_workers_is_said(monkeypatch):
    lock, connection = threading.Lock(), sqlite3.connect(":memory:")
    with ProcessPoolExecutor(1, SPAWN) as pool:
        with pytest.raises(RuntimeError, match=r"workers cannot load the simulator.*pickle"):
            moo.HostProblem(lambda x: [lock, connection], BOX, n_obj=2, executor=pool).evaluate(ROWS)
        monkeypatch.setattr(simulators, "LIMIT", 2.0)
        with pytest.warns(UserWarning, match="workers have another version of fn > LIMIT"):
            moo.HostProblem(simulators.troubled, BOX, n_obj=2, args="none", executor=pool).evaluate(ROWS)
    connection.close()


NOTEBOOK = """
import multiprocessing, concurrent.futures, jaxmoo as moo
price = 2.0
def simulate(x):
    return price * x
if __name__ == "__main__":
    with concurrent.futures.ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        problem = moo.HostProblem(simulate, moo.Real(0, 1), n_obj=1, executor=pool)
        for price in (2.0, 3.0):
            print(problem.evaluate([1.0] * 50).f[0, 0])
"""


@pytest.mark.slow
@pytest.mark.process
def test_a_notebooks_or_a_scripts_function_runs_in_a_spawned_pool_as_it_is_now(tmp_path):
    (tmp_path / "script.py").write_text(NOTEBOOK)
    for arguments in (["-c", NOTEBOOK], [str(tmp_path / "script.py")]):
        done = python(*arguments)
        assert (done.stdout.split(), done.stderr) == (["2.0", "3.0"], "")
    done = python("-", input=NOTEBOOK)
    assert "workers die before they run anything" in done.stderr.splitlines()[-1]
    assert done.stderr.count("<stdin>'") <= 2  # and not twice for every candidate


@pytest.mark.process
@pytest.mark.exhaustive
def test_several_problems_from_files_share_a_spawned_pool(tmp_path):
    for folder in ("one", "two"):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "sim.py").write_text(f"""
import multiprocessing, concurrent.futures, jaxmoo as moo
def {folder}(x):
    return x
pool = concurrent.futures.ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))
a, b = (moo.HostProblem({folder}, moo.Real(0, upper, 2), n_obj=2, executor=pool) for upper in (1, 2))
""")
    flags = (
        "--problems one/sim.py:a,one/sim.py:b,two/sim.py:a --algorithms nsga2 --seeds 1 --evaluations 8 --pop-size 4"
    )
    done = python("-m", "jaxmoo", "compare", *flags.split(), cwd=tmp_path)
    assert done.returncode == 0 and "warning" not in done.stderr, done.stderr
