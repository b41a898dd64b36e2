import contextlib
import multiprocessing
import re
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import jax
import numpy as np
import pytest
from helpers import BOX, SMALL, TRADEOFF, assert_same_bits
from numpy.testing import assert_allclose, assert_array_equal
from simulators import troubled
from tiers import exhaustive

import jaxmoo as moo
from jaxmoo.runtime.drive import drive

# The second row is the only one in trouble.
ROWS = np.column_stack([[0.1, 0.95, 0.2, 0.3, 0.4, 0.5, 0.6], np.zeros((7, 2))])


def host(trouble="none", space=BOX, **options):
    return moo.HostProblem(troubled, space, n_obj=2, args=trouble, **options)


def assert_only_the_troubled_row_fails(problem, cause):
    with pytest.warns(UserWarning, match=cause):
        f = np.asarray(problem.evaluate(ROWS).f)
    assert np.isnan(f[1]).all()
    assert_allclose(np.delete(f, 1, 0)[:, 0], np.delete(ROWS, 1, 0)[:, 0], rtol=1e-6)


@pytest.mark.parametrize("initial", [exhaustive(None), np.linspace(0, 1, 30)[:, None] * np.ones(3)])
@pytest.mark.exhaustive
def test_steps_are_compiled_before_the_wall_clock_starts(caplog, monkeypatch, initial, folder):
    def timed(*args):
        assert "compilation of jit(telling)" in caplog.text
        caplog.clear()
        drive(*args)

    monkeypatch.setattr("jaxmoo.runtime.minimize.drive", timed)
    problem, limit = host(repair=lambda x: x / 2), moo.stop.WallTime(1e6)
    with jax.log_compiles():
        moo.minimize(problem, moo.NSGA2(14 if initial is None else 16), 0, generations=3, stop=limit, initial=initial)
    assert not re.search("jit.(asking|telling|contained)", caplog.text)


def test_a_host_run_follows_the_traced_one_alone_in_threads_and_under_jit():
    result = moo.minimize(host(), SMALL, [0, 1], generations=3)
    with jax.enable_x64():
        assert_allclose(result.x, moo.minimize(TRADEOFF, SMALL, [0, 1], generations=3).x, atol=1e-5)
    with ThreadPoolExecutor(3) as pool:
        assert_same_bits(moo.minimize(host(executor=pool), SMALL, 1, generations=3), result[1])
    inside = jax.jit(lambda: moo.minimize(host(), SMALL, 0, generations=3).x)()
    assert_allclose(inside, moo.minimize(TRADEOFF, SMALL, 0, generations=3).x, atol=1e-5)


@pytest.mark.slow
def test_simulators_get_numpy_values_keys_and_their_own_repair():
    keys = []

    def simulate(x, key):
        assert (x["size"].dtype, type(x["size"]), x["n"].dtype.kind) == (np.float64, np.ndarray, "i")
        keys.append(np.random.default_rng(key).random())
        f = [x["size"][0], 10 - x["n"]]
        x["size"][:] = -1
        return moo.Evaluation(f, g=[x["n"] - 8], h=0)

    problem = moo.HostProblem(
        simulate,
        {"size": moo.Real([0], [1]), "n": moo.Integer(0, 9)},
        n_obj=2,
        n_ieq=1,
        n_eq=1,
        stochastic=True,
        repair=lambda x: x | {"n": int(x["n"]) // 2 * 2},
    )
    result = moo.minimize(problem, SMALL, [0, 1], generations=2, initial={"size": [[0]], "n": [9]})
    assert len(set(keys)) == 120
    assert (result.x["n"] % 2 == 0).all()
    assert result.front()[1].tolist() == [[0, 2]]


def test_failures_are_counted_and_the_first_traceback_is_shown_once():
    with pytest.warns(UserWarning, match="(?s)Traceback.*simulators.py.*the mesh tangled") as caught:
        result = moo.minimize(host("raise"), SMALL, [0, 1], generations=20, stop=lambda p: p.f.min() < -1)
    assert len(caught) == 1
    assert "worker.py" not in str(caught[0].message)  # it starts at the user's own line
    assert result.failures.min() > 1
    assert 0.8 < result.front()[0][:, 0].max() <= 0.9


def test_failing_on_the_whole_first_population_raises_the_simulators_error():
    with pytest.raises(ArithmeticError, match="the mesh tangled") as caught:
        moo.minimize(host("raise", moo.Real([0.95, 0, 0], 1)), SMALL, 0, generations=5)
    assert "simulators.py" in caught.value.__notes__[0]
    with pytest.raises(ValueError, match="returned 3 values in f, but n_obj=2"):
        moo.minimize(moo.HostProblem(lambda x: x, BOX, n_obj=2), SMALL, 0, generations=5)


@pytest.mark.parametrize(("trouble", "cause"), [("sleep", "timeout"), ("spin", "timeout"), ("exit", "SystemExit")])
def test_in_process_trouble_costs_one_candidate(trouble, cause):
    assert_only_the_troubled_row_fails(host(trouble, timeout=1), cause)


def test_a_failing_batch_costs_only_its_guilty_rows():
    def batch(xs):
        return np.array([troubled(x, "raise") for x in xs])

    assert_only_the_troubled_row_fails(moo.HostProblem(batch, BOX, n_obj=2, batched=True), "tangled")


@pytest.mark.slow
@pytest.mark.process
def test_a_real_process_pool():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        result = moo.minimize(host(executor=pool), SMALL, [0, 1], generations=3)
        assert_same_bits(result, moo.minimize(host(), SMALL, [0, 1], generations=3))
        assert_array_equal(moo.HostProblem(lambda x: x, BOX, n_obj=3, executor=pool).evaluate(ROWS).f, ROWS)
        for trouble, cause in (("raise", "tangled"), ("sleep", "timeout"), ("hold the GIL", "terminated abruptly")):
            assert_only_the_troubled_row_fails(host(trouble, executor=pool, timeout=1), cause)
        # The pool is broken by now, and is replaced as often as it takes.
        with pytest.warns(UserWarning, match="terminated abruptly"):
            problem = host("die", moo.Real([0, 0, 0], [0.90001, 1, 1]), executor=pool)
            result = moo.minimize(problem, SMALL, 0, generations=2, initial=[[0.900005, 0, 0]])
        assert (result.failures, result.generations) == (1, 2)


@pytest.mark.slow
@pytest.mark.process
@pytest.mark.filterwarnings("ignore:Port .* is already in use")
def test_a_real_dask_cluster():
    from distributed import Client, LocalCluster

    loopback = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    options = {"n_workers": 2, "threads_per_worker": 1, "worker_dashboard_address": "127.0.0.1:0"}
    with LocalCluster(**loopback, **options) as cluster, Client(cluster) as client:
        cluster.scheduler.allowed_failures = 0
        result = moo.minimize(host(executor=client.get_executor()), SMALL, 0, generations=3)
        assert_same_bits(result, moo.minimize(host(), SMALL, 0, generations=3))
        for trouble, cause in (("raise", "tangled"), ("sleep", "timeout"), ("die", "KilledWorker")):
            assert_only_the_troubled_row_fails(host(trouble, executor=client.get_executor(), timeout=1), cause)
        with pytest.raises(ValueError, match="get_executor"):
            host(executor=client)


@pytest.mark.parametrize(("name", "options"), [("tnk", {}), ("zdt1", {"n_var": 5}), ("g3", {})])
def test_pymoo_problems_give_pymoos_values(name, options):
    from pymoo.problems import get_problem

    original = get_problem(name, **options)
    x = np.random.default_rng(0).uniform(original.xl, original.xu, (9, original.n_var)).astype(np.float32)
    told = moo.from_pymoo(original).evaluate(x)
    theirs = original.evaluate(x.astype(float), return_values_of=["F", "G", "H"])
    for ours, expected in zip((told.f, told.g, told.h), theirs, strict=True):
        assert_allclose(ours, expected, rtol=1e-6)


@pytest.mark.slow
def test_an_elementwise_pymoo_problem_with_mixed_variables():
    from pymoo.core import variable
    from pymoo.core.problem import ElementwiseProblem

    class Beam(ElementwiseProblem):
        def _evaluate(self, x, out, *args, **kwargs):
            cost = {"steel": 2, "oak": 1}[x["material"]] * x["n"] + x["coated"] + x["gap"]
            out["F"], out["G"] = [cost, -x["n"]], [2 - x["n"]]

    variables = {
        "material": variable.Choice(options=["steel", "oak"]),
        "n": variable.Integer(bounds=(1, 4)),
        "coated": variable.Binary(),
        "gap": variable.Real(bounds=(0.1, 0.1)),
    }
    problem = moo.from_pymoo(Beam(vars=variables, n_obj=2, n_ieq_constr=1))
    x, f = moo.minimize(problem, SMALL, 0, generations=10).front()
    assert_allclose(f, [[2.1, -2], [3.1, -3], [4.1, -4]], rtol=1e-6)
    assert_array_equal(x["material"], 1)


def test_pymoo_variable_types_choose_the_space():
    from pymoo.core.problem import Problem

    assert isinstance(moo.from_pymoo(Problem(n_var=3, xl=0, xu=5, vtype=int)).space, moo.Integer)
    assert isinstance(moo.from_pymoo(Problem(n_var=3, vtype=bool)).space, moo.Binary)
    with pytest.raises(ValueError, match="no bounds"):
        moo.from_pymoo(Problem(n_var=3))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:an evaluation failed")
@pytest.mark.parametrize(("unlucky", "budget", "paid"), [(9, 20, 20), (30, 20, 10), (30, 4, 4)])
def test_an_algorithm_that_asks_for_one_design_gets_ten_tries(unlucky, budget, paid):
    calls = []

    def fn(x):
        calls.append(x)
        if len(calls) <= unlucky:
            raise ArithmeticError("no mesh")
        return [x[0], 1 - x[0]]

    with pytest.raises(ArithmeticError, match=f"in {paid} calls") if unlucky > budget else contextlib.nullcontext():
        never_copies = moo.PAES(20, mutation=moo.GaussianMutation())
        moo.minimize(moo.HostProblem(fn, moo.Real(0, 1, 2), n_obj=2), never_copies, 0, evaluations=budget)
    assert len(calls) == paid
