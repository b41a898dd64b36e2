"""Host code gets and returns what NumPy would, and a traced function is told when 32 bits do not suffice."""

import csv
import warnings
from collections import namedtuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from helpers import BOX, FLOAT, SMALL, assert_same_bits, tradeoff
from numpy.testing import assert_allclose, assert_array_equal
from tiers import slow_except

import jaxmoo as moo

only_float32 = pytest.mark.skipif(FLOAT is np.float64, reason="only float32 rounds these")
XS = np.array([[0.5, 0.25, 0], [1, -1, 1]], FLOAT)
SECTION = {"width": moo.Integer(100, 900), "height": moo.Integer(100, 900), "depth": moo.Real(0.1, 0.3)}


def section(width, height, depth):
    return [width * height * depth, width * height**3]


@pytest.mark.slow
def test_integers_do_not_wrap_and_variables_come_in_their_order(tmp_path):
    def simulate(x):
        assert [type(each) for each in x.values()] == [np.int64, np.int64, np.float64]
        assert 0.1 <= x["depth"] <= 0.3
        return section(*x.values())

    problem = moo.HostProblem(simulate, SECTION, n_obj=2, maximize=[False, True])
    seen = []
    result = moo.minimize(problem, SMALL, 0, generations=20, archive=5, callback=seen.append)
    result.save(tmp_path / "run.npz")
    assert result.failures == 0 and result.f.max() > 2**32
    for x, f in [result.front(), moo.load(tmp_path / "run.npz").front(), moo.choose.subset(result, 2)] + [
        (each.x, each.f) for each in (result, result.archive, seen[-1])
    ]:
        assert_array_equal(np.transpose(section(*map(np.asarray, x.values()))), f)
    result.to_csv(tmp_path / "front.csv")
    assert (tmp_path / "front.csv").read_text().startswith("depth,height,width,f1")


@pytest.mark.slow
def test_a_traced_function_its_args_and_ask_keep_the_declared_order():
    def fn(x, args):
        assert (list(x), list(x["b"]), list(args)) == (["z", "b"], ["y", "c"], ["q", "p"])
        return [x["z"], x["b"]["c"]]

    def ordered(x, *_):
        assert (list(x), list(x["b"])) == (["z", "b"], ["y", "c"])
        return x

    space = {"z": moo.Real(0, 1), "b": {"y": moo.Real(0, 1), "c": moo.Real(0, 1)}}
    problem = moo.Problem(fn, space, args={"q": 1.0, "p": 2.0}, repair=ordered)
    options = {"record": lambda p: ordered(p.x)["z"], "stop": lambda p: ordered(p.x)["z"].min() < 0}
    result = moo.minimize(problem, SMALL, [0, 1], generations=1, **options)
    x, state = SMALL.ask(SMALL.init(0, space))
    for each in (result.x, result[1].x, result.front()[0], x, problem.repair(x), state.population.x):
        ordered(each)


@pytest.mark.slow
def test_float64_and_int64_stay_whole_through_search_files_and_resuming(tmp_path):
    space = {"t": moo.Real(1.7e9, 1.7e9 + 60), "id": moo.Integer(5 * 10**9, 6 * 10**9)}
    problem = moo.HostProblem(lambda x: [x["t"], x["id"] % 7 * 1e-9 - x["t"]], space, n_obj=2)

    def run(generations, **options):
        return moo.minimize(problem, moo.NSGA2(40), 0, generations=generations, **options)

    run(3, checkpoint=tmp_path / "run.npz")
    result = run(6, checkpoint=tmp_path / "run.npz")
    assert_same_bits(result, run(6))
    x, f = result.front()
    assert len(np.unique(f[:, 0])) == 40 and x["id"].min() >= 5 * 10**9
    assert_array_equal(np.asarray(result.f)[np.asarray(result.optimal), 0], result.x["t"])
    assert_array_equal(result.f[result.optimal], problem.evaluate(result.x).f)
    result.to_csv(tmp_path / "front.csv")
    with open(tmp_path / "front.csv", newline="") as file:
        rows = [(int(row["id"]), float(row["t"]), float(row["f1"])) for row in csv.DictReader(file)]
    assert rows == list(zip(x["id"], x["t"], f[:, 0], strict=True))
    assert not jax.config.jax_enable_x64 or FLOAT is np.float64


def test_a_simulators_result_still_serves_as_jax_arrays():
    result = moo.minimize(moo.HostProblem(lambda x: x[:2], BOX, n_obj=2), SMALL, 0, generations=1)
    assert_allclose(result.f.block_until_ready().at[0].set(0)[1:], result.f[1:], rtol=1e-6)
    assert_allclose(jax.jit(lambda i: result.f[i])(1), jax.jit(lambda result: result.f)(result)[1])
    assert isinstance(float(result.f.min()), float) and result.f.devices()


@pytest.mark.parametrize("traced", slow_except([False, True], False))
@pytest.mark.slow
def test_bounds_and_known_designs_reach_a_simulator_exactly(traced):
    seen = []
    problem = moo.HostProblem(lambda x: seen.append(x) or -x, moo.Real([0.1, 0.7, 0], [0.3, 0.9, 60]), n_obj=3)

    def run():
        return moo.minimize(problem, SMALL, 0, generations=2, initial=[[0.3, 0.7, 50.1], np.float32([0.3, 0.7, 1])])

    jax.block_until_ready(jax.jit(run)() if traced else run())
    assert [row[:2].tolist() for row in seen[:2]] == [[0.3, 0.7]] * 2 or FLOAT is np.float64
    assert seen[0][2] == 50.1 or traced
    assert (np.min(seen, 0) >= [0.1, 0.7, 0]).all() and (np.max(seen, 0) <= [0.3, 0.9, 60]).all()


BUDGET = {"space": moo.Real(1, 250_000, 3), "repair": lambda x: 250_000 * x / x.sum()}


def spending(x):
    return moo.Evaluation(x[:2], h=x.sum() - 250_000)


@pytest.mark.slow
def test_a_repair_to_an_exact_sum_is_feasible():
    problem = moo.HostProblem(spending, n_obj=2, n_eq=1, **BUDGET)
    assert (moo.minimize(problem, SMALL, range(10), generations=0).violation == 0).all()


@pytest.mark.parametrize("missing", [np.ma.masked, None, pd.NA, np.ma.masked_all(1), np.nan])
@pytest.mark.parametrize("place", ["f", "g"])
def test_a_missing_value_is_a_failure(missing, place):
    def simulate(x):
        parts = {"f": x[1], "g": -1.0} | ({place: missing} if x[0] > 0.7 else {})
        return moo.Evaluation([x[0], parts["f"]], g=[parts["g"]])

    result = moo.minimize(moo.HostProblem(simulate, BOX, n_obj=2, n_ieq=1), SMALL, 0, generations=0)
    assert int(result.failures) == (result.x[:, 0] > 0.7).sum() > 0
    assert result.front()[0][:, 0].max() <= 0.7


def test_masked_values_in_a_batch_and_in_tell():
    problem = moo.HostProblem(lambda xs: np.ma.masked_greater(xs[:, :2], 0.7), BOX, n_obj=2, batched=True)
    assert_array_equal(problem.evaluate(XS).f, [[0.5, 0.25], [np.nan, -1]])
    x, state = SMALL.ask(SMALL.init(0, BOX))
    f = np.ma.masked_greater(np.asarray(x[:, :2]), 0.7)
    assert SMALL.tell(state, x, f).population.feasible.sum() == (~f.mask.any(1)).sum()


def test_a_pymoo_binary_is_a_bool():
    from pymoo.core import variable
    from pymoo.core.problem import ElementwiseProblem

    class Pick(ElementwiseProblem):
        def _evaluate(self, x, out, *args, **kwargs):
            out["F"] = [np.array([1, 10, 100])[[x[name] for name in "abc"]].sum()]

    problem = moo.from_pymoo(Pick(vars={name: variable.Binary() for name in "abc"}))
    assert problem.evaluate({"a": [1, 0], "b": [0, 0], "c": [1, 0]}).f.tolist() == [[101], [0]]


SPOILT = {
    "offset": moo.Problem(lambda x: [1.7e9 + 60 * x[0], 1 - x[0]], BOX),
    "cancelled": moo.Problem(lambda x: [jnp.abs(1.7e9 + 600 * x[0]) - 1.7e9, 1 - x[0]], BOX),
    "on the front": moo.Problem(lambda x: [1.7e9 + 900 * x[0] + 1e9 * jnp.floor(x[1] + 1), 1 - x[0]], BOX),
    "overflow": moo.Problem(lambda x: [jnp.exp(200 * x[0]), 1 - x[0]], BOX),
    "wrapped": moo.Problem(lambda x: [x["width"], -x["width"] * x["height"] ** 3], SECTION),
    "equality": moo.Problem(spending, **BUDGET),
    "int64": moo.Problem(lambda x, n: x[:2] + n.astype(x.dtype) / 1e9, BOX, args=np.int64(5e9)),
    "times": moo.Problem(lambda x, t: x[:2] + t - t[0], BOX, args=1.7e9 + np.array([0, 60])),
}


@only_float32
@pytest.mark.parametrize("name", slow_except(SPOILT, "offset", "wrapped", "int64"))
@pytest.mark.slow
def test_numbers_that_32_bits_spoil_are_warned_of_once(name):
    with pytest.warns(UserWarning, match="JAX_ENABLE_X64") as caught:
        moo.minimize(SPOILT[name], SMALL, [0, 1], generations=20)
    assert len(caught) == 1 and caught[0].filename == __file__


@pytest.mark.exhaustive
def test_the_named_cure_works_on_a_problem_that_was_built_without_it():
    with jax.enable_x64():
        assert len(np.unique(moo.minimize(SPOILT["offset"], SMALL, 0, generations=20).front()[1][:, 0])) == 20
        result = moo.minimize(SPOILT["wrapped"], SMALL, 0, generations=20)
        assert_array_equal(result.f[:, 1], -result.x["width"] * result.x["height"] ** 3)
        assert 0.1 <= result.x["depth"].min() <= result.x["depth"].max() <= 0.3


@pytest.mark.slow
@pytest.mark.parametrize(
    "fn",
    [
        lambda x: [jnp.floor(3 * x["depth"]), x["width"] * x["height"]],
        lambda x: [0.1, (x["depth"] - 0.2) ** 2 + 1],
        lambda x: [jnp.sqrt(x["depth"] - 0.2), -x["depth"]],
    ],
)
def test_steps_constants_convergence_and_failures_alone_are_not_warned_of(fn):
    with warnings.catch_warnings(action="error"):
        assert moo.minimize(moo.Problem(fn, SECTION), SMALL, 0, generations=100).optimal.any()


@only_float32
def test_tell_warns_when_it_flattens_objectives():
    x, state = SMALL.ask(SMALL.init(0, BOX))
    with pytest.warns(UserWarning, match="objective 2 varies so little.*JAX_ENABLE_X64"):
        SMALL.tell(state, x, np.asarray(x[:, :2], float) + np.array([0, 1.7e9]))


@pytest.mark.slow
@only_float32
def test_code_that_needs_float32_still_runs_a_simulator():
    def mutation(key, x, space):
        return jax.lax.mul(x, np.float32(0.5))

    with pytest.warns(UserWarning, match="rounds the simulator's numbers to float32"):
        result = moo.minimize(
            moo.HostProblem(tradeoff, BOX, n_obj=2), moo.NSGA2(20, mutation=mutation), 0, generations=2
        )
    assert result.f.dtype == np.float32


@pytest.mark.parametrize(
    "fn", [lambda x: ([x[0], x[1]], [x[2]]), lambda x: (x[:2], x[2]), lambda x: {"F": x[:2], "G": x[2:]}]
)
def test_constraints_without_evaluation_are_pointed_to_it(fn):
    with pytest.warns(UserWarning, match=r"jaxmoo\.Evaluation\(f, g\)"):
        assert moo.Problem(fn, BOX).n_obj == 3
    with pytest.raises(ValueError, match=r"n_obj=2.*jaxmoo\.Evaluation\(f, g\)"):
        moo.minimize(moo.HostProblem(fn, BOX, n_obj=2), SMALL, 0, generations=0)


def test_a_dict_names_its_objectives(tmp_path):
    def fn(x):
        return {"mass": x[0], "cost": x[1]}

    def either_order(x):
        return fn(x) if not calls or x[2] > 0 else dict(reversed(fn(x).items()))

    calls = []
    host = moo.HostProblem(lambda x: (either_order(x), calls.append(1))[0], BOX, n_obj=2)
    for problem in (moo.Problem(fn, BOX), host, host):
        result = moo.minimize(problem, SMALL, 0, generations=1, checkpoint=tmp_path / type(problem).__name__)
        assert result.names == ("mass", "cost")
        assert_array_equal(result.f, result.x[:, :2])
    for problem in (
        moo.Problem(fn, BOX, names=["cost", "mass"]),
        moo.HostProblem(fn, BOX, n_obj=2, names=["cost", "mass"]),
    ):
        assert_array_equal(problem.evaluate(XS).f, XS[:, 1::-1])


PRICES = pd.Series([2.0, 3.0, 5.0], ["steel", "oak", "glass"])


@pytest.mark.parametrize(
    "lookup",
    [{0: 1.0}.__getitem__, PRICES.iloc.__getitem__, PRICES.__getitem__, [1.0].__getitem__, np.ones(3).__getitem__],
)
def test_a_lookup_by_a_traced_value_says_what_to_write(lookup):
    with pytest.raises(TypeError, match=r"jnp\.asarray\(values\)\[index\].*HostProblem"):
        moo.Problem(lambda x: lookup(x), moo.Choice(3)).evaluate([0])


@only_float32
@pytest.mark.parametrize("start", [None, pytest.param(1.7e9, marks=pytest.mark.slow)], ids=["literal", "args"])
def test_a_constraint_that_cancels_in_float32_is_warned_of(start):
    def deadline(x, start=1.7e9):
        return moo.Evaluation(tradeoff(x), g=(start + 200 * x[0]) - (start + 100))

    with pytest.warns(UserWarning, match=r"float32 spoils constraint g\[0\].*x64"):
        moo.minimize(moo.Problem(deadline, BOX, args=start), SMALL, 0, generations=2)


def test_one_run_of_a_64_bit_result_stays_whole_after_the_context():
    with jax.enable_x64(True):
        result = moo.minimize(moo.Problem(lambda x: [1.7e9 + x[0], -x[0]], BOX), SMALL, [0, 1], generations=1)
    assert_array_equal(result[1].f, np.asarray(result.f)[1], strict=True)


def test_a_missing_time_is_a_failure():
    times = iter([np.timedelta64("NaT", "s"), np.timedelta64(5, "s")])
    assert_array_equal(moo.HostProblem(lambda x: next(times), BOX, n_obj=1).evaluate(XS).f[:, 0], [np.nan, 5])


@pytest.mark.parametrize(
    "form",
    [
        pd.Series,
        lambda row: pd.DataFrame([row] * 2),
        lambda row: namedtuple("Row", row)(**row),
        lambda row: {"Mass": row["mass"], "cost": row["cost"]},
    ],
)
def test_labelled_objectives_come_in_the_order_of_their_names(form):
    out = form({"mass": 10.0, "cost": 1.0})
    options = {"names": ["cost", "mass"], "batched": isinstance(out, pd.DataFrame)}
    for problem in (
        moo.HostProblem(lambda x: out, BOX, n_obj=2, **options),
        moo.Problem(lambda x: out, BOX, **options),
    ):
        assert_array_equal(problem.evaluate(XS).f, [[1, 10]] * 2)


@pytest.mark.slow
def test_a_check_in_64_bits_that_jax_cannot_run_loses_no_result():
    data = np.random.default_rng(0).normal(size=(200, 2))

    def fn(x, data):
        return [jnp.sqrt(x[0]) + jax.nn.softplus(data @ x).mean(), x[1] - x[0]]

    (own := jax.jit(lambda w: data @ w))(jnp.ones(2))  # JAX now remembers this array in 32 bits
    result = moo.minimize(moo.Problem(fn, moo.Real(-1, 1, 2), args=data), moo.NSGA2(20), 0, generations=5)
    x, f = result.front()
    np.testing.assert_allclose(f[0, 0], np.sqrt(x[0, 0]) + np.logaddexp(0, own(x[0])).mean(), rtol=1e-5)
