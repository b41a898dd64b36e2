"""Every eager call sees the user's code as it is now, and compiles only if what that computes has changed."""

import functools
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import chex
import equinox
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from helpers import BOX, FLOAT, SMALL, TRADEOFF, tradeoff
from notebooks import NOTEBOOK, XS, notebook
from numpy.testing import assert_allclose, assert_array_equal
from tiers import sampled

import jaxmoo as moo

EDITS = [
    "def helper(value): return 3 * value",
    "price = 3.0",
    "model.price = 3.0",
    "table *= 3",
    "settings.price = 3.0",
]


@pytest.mark.parametrize("edit", EDITS)
def test_an_edit_shows_in_the_next_call(edit):
    names = notebook(NOTEBOOK)
    problem = moo.Problem(names["fn"], BOX)
    for factor in (1, 3):
        result = moo.minimize(problem, SMALL, 0, generations=2)
        assert_allclose(result.f, factor * result.x[:, :2], rtol=1e-6)
        assert_allclose(problem.evaluate(XS).f, factor * XS[:, :2], rtol=1e-6)
        exec(edit, names)


@pytest.mark.parametrize("way", sampled(["vmap", "jit", "devices", "batched"], ["batched"], ["jit"]))
def test_an_edit_shows_on_every_path(way):
    scale = [1.0]
    problem = moo.Problem(lambda x: scale[0] * x[..., :2], BOX, batched=way == "batched")

    def solve(seed):
        return moo.minimize(problem, SMALL, seed, generations=2, devices=2 if way == "devices" else None)

    for scale[0] in (1.0, 3.0):
        run = {"vmap": jax.vmap(solve), "jit": jax.jit(lambda seed: solve(seed))}.get(way, solve)
        result = run(jnp.arange(2) if way == "vmap" else 0)
        assert_allclose(result.f, scale[0] * result.x[..., :2], rtol=1e-6)


@pytest.mark.parametrize(
    "definition",
    [
        "@jax.jit\ndef fn(x): return helper(price * x[:2])",
        "inner = jax.jit(lambda x: helper(price * x))\ndef fn(x): return inner(x[:2])",
        "def body(_, x): return helper(price * x)\ndef fn(x): return jax.lax.fori_loop(0, 1, body, x[:2])",
        "def body(x, _): return helper(price * x), None\ndef fn(x): return jax.lax.scan(body, x[:2], length=1)[0]",
    ],
)
def test_an_edit_shows_through_the_traces_that_jax_keeps(definition):
    names = notebook(NOTEBOOK, definition)
    problem = moo.Problem(names["fn"], BOX)
    problem.fn(jnp.asarray(XS[0]))
    for factor, edit in ((3, EDITS[0]), (9, EDITS[1])):
        exec(edit, names)
        assert_allclose(problem.evaluate(XS).f, factor * XS[:, :2])


@pytest.mark.parametrize(
    "definition",
    [
        "inner = jax.jit(lambda v: v * float(np.loadtxt(FILE)))",
        "inner = jax.jit(lambda v: v * float(os.environ['PRICE']))",
        "h = jax.custom_vjp(lambda v: v)\nh.defvjp(lambda v: (v, None), lambda _, g: (g * price,))\n"
        "h = jax.jit(h)\ndef inner(v): return v * jax.grad(h)(v[0])",
        "h = jax.custom_jvp(lambda v: v)\nh.defjvp(lambda v, t: (v[0], t[0] * price))\n"
        "h = jax.jit(h)\ndef inner(v): return v * jax.grad(h)(v[0])",
    ],
)
def test_files_the_environment_and_derivative_rules_show_through_a_jit(definition, tmp_path, monkeypatch):
    names = notebook(NOTEBOOK, "import os", definition, "def fn(x): return inner(x[:2])")
    names["FILE"] = str(tmp_path / "price.txt")
    for price in (1.0, 3.0):
        Path(names["FILE"]).write_text(str(price))
        monkeypatch.setenv("PRICE", str(price))
        names["price"] = price
        assert_allclose(moo.Problem(names["fn"], BOX).evaluate(XS).f, price * XS[:, :2])


@pytest.mark.parametrize("through", ["args", "a jit", "a loop"])
def test_a_float64_table_that_is_written_to_shows_although_jax_holds_a_copy(through):
    table = np.ones(2)
    helper = jax.jit(lambda x: x * table)

    def body(x, _):
        return x * table, None

    ways = {
        "args": moo.Problem(lambda x, table: x[:2] * table, BOX, args=table),
        "a jit": moo.Problem(lambda x: helper(x[:2]), BOX),
        "a loop": moo.Problem(lambda x: jax.lax.scan(body, x[:2], length=1)[0], BOX),
    }
    helper(XS[0, :2])
    for factor in (2, 4):
        table *= 2
        assert_allclose(ways[through].evaluate(XS).f, factor * XS[:, :2])
        assert_allclose((result := moo.minimize(ways[through], SMALL, 0, generations=1)).f, factor * result.x[:, :2])


@pytest.mark.skipif(FLOAT is np.float64, reason="there is no other precision to leave behind")
@pytest.mark.parametrize("fails", [False, True])
@pytest.mark.filterwarnings("ignore:.*float32")
@pytest.mark.slow
def test_the_check_in_64_bits_leaves_the_callers_table_in_32(fails):
    table = np.ones(2)
    helper = jax.jit(lambda x: x * table)
    problem = moo.Problem(lambda x: jax.lax.add(helper(x[:2]), np.float32(1e8) if fails else 1e8), BOX)
    moo.minimize(problem, SMALL, 0, generations=1)
    assert jax.jit(lambda x: x * table)(XS[0, :2]).dtype == np.float32
    assert_allclose(problem.evaluate(XS).f, 1e8)


def test_args_beside_a_pandas_table_are_as_they_are_now():
    args = {"k": 1.0, "prices": pd.Series([1.0])}
    problem = moo.Problem(lambda x, args: args["k"] * args["prices"].sum() * x[:2], BOX, args=args)
    args["k"], args["prices"][0] = 2.0, 3.0
    assert_allclose(problem.evaluate(XS).f, 6 * XS[:, :2])


def test_an_array_that_was_cached_in_an_earlier_trace_is_explained():
    table = functools.cache(lambda: jnp.ones(2) + 1)
    problem = moo.Problem(lambda x: table() * x[:2], BOX)
    problem.evaluate(XS)
    with pytest.raises(ValueError, match="kept in a cache or a global; make that array with NumPy"):
        problem.evaluate(XS)


def test_a_librarys_own_callback_does_not_compile_again(compilations):
    problem = moo.Problem(lambda x: equinox.error_if(x[:2], x[0] > 9, "too large"), BOX)
    assert [compilations(lambda: problem.evaluate(XS)) for _ in range(2)][1] == 0


def test_one_entry_of_a_large_table_shows_through_a_jit():
    table = np.ones(2**19, FLOAT)
    problem = moo.Problem(jax.jit(lambda x: x[:2] * jnp.asarray(table)[-1]), BOX)
    for table[-1] in (1, 3):
        assert_allclose(problem.evaluate(XS).f, table[-1] * XS[:, :2])


def test_a_rule_for_batches_is_as_it_is_now():
    fn, now = jax.custom_batching.custom_vmap(lambda x: x[:2]), SimpleNamespace()
    fn.def_vmap(lambda size, batched, xs: (now.factor * xs[:, :2], True))
    for now.factor in (1, 3):
        assert_allclose(moo.Problem(fn, BOX).evaluate(XS).f, now.factor * XS[:, :2])


def test_a_call_traces_the_function_once():
    chex.clear_trace_counter()
    fn = chex.assert_max_traces(tradeoff, n=1)
    assert moo.minimize(moo.Problem(fn, BOX), SMALL, [0, 1], generations=2).optimal.any()


def test_a_function_that_now_returns_more_objectives():
    count = [2]
    problem = moo.Problem(lambda x: x[: count[0]], BOX)
    assert problem.n_obj == problem.evaluate(XS).f.shape[1] == 2
    count[0] = 3
    assert problem.n_obj == problem.evaluate(XS).f.shape[1] == 3


def test_an_array_that_is_written_to_does_not_change_an_earlier_program():
    def scaled(table):
        return moo.Problem(lambda x: table * x[:2], BOX)

    first = np.full(2, 7, FLOAT)
    scaled(first).evaluate(XS)
    first *= 2
    assert_allclose(scaled(np.full(2, 7, FLOAT)).evaluate(XS).f, 7 * XS[:, :2])


@pytest.mark.slow
def test_repair_record_stop_and_operators_are_as_they_are_now():
    now = SimpleNamespace(middle=0.0, last=0.0, label=0.0, limit=-9.0)
    problem = moo.Problem(tradeoff, BOX, repair=lambda x: x.at[1].set(now.middle))
    algorithm = moo.NSGA2(20, mutation=lambda key, x, space: x.at[:, 2].set(now.last))
    options = {"record": lambda p: p.f.min() * 0 + now.label, "stop": lambda p: p.f.min() < now.limit}
    for name, value in {"middle": 0.0, "last": 0.125, "label": 5.0, "limit": 9.0}.items():
        setattr(now, name, value)
        now.middle = value / 100
        result = moo.minimize(problem, algorithm, 0, generations=9, **options)
        assert_allclose(result.x[:, 1], now.middle)
        assert result.generations == (0 if now.limit > 0 else 9)
        assert (result.history == now.label).all()
        assert now.limit > 0 or (result.x[:, 2] == now.last).any()


@pytest.mark.slow
def test_two_places_that_shared_a_function_may_part():
    def constant(value):
        return lambda key, x, space: jnp.full_like(x, value)

    space, half = {"a": moo.Real(0, 1), "b": moo.Real(0, 1)}, constant(0.5)
    for other, value in ((half, 0.5), (constant(0.25), 0.25)):
        algorithm = moo.NSGA2(4, mutation={"a": half, "b": other})
        x, state = algorithm.ask(algorithm.init(0, space))
        assert_array_equal(algorithm.ask(algorithm.tell(state, x, np.ones((4, 2))))[0]["b"], value)


@pytest.mark.parametrize("read", ["Own.value", "float(os.environ['VALUE'])", "Settings().now()"])
@pytest.mark.slow
def test_a_users_algorithm_is_as_it_is_now(read, monkeypatch):
    names = notebook(f"""
import os, typing, jax.numpy as jnp, jaxmoo as moo
class Settings(typing.NamedTuple):
    def now(self): return VALUE
class Own(moo.Algorithm):
    def breed(self, key, space, members, memory):
        return jnp.full_like(members.x, {read}), memory
    def survive(self, key, space, members, children, memory):
        return children, memory
""")
    algorithm = names["Own"](4)
    for value in (0.25, 0.5):
        names["VALUE"] = names["Own"].value = value
        monkeypatch.setenv("VALUE", str(value))
        assert_array_equal(moo.minimize(TRADEOFF, algorithm, 0, generations=2).x, value)
        x, state = algorithm.ask(algorithm.init(0, BOX))
        assert_array_equal(algorithm.ask(algorithm.tell(state, x, np.ones((4, 2))))[0], value)


def test_new_functions_that_compute_the_same_do_not_compile(compilations, monkeypatch):
    monkeypatch.setenv("JAXMOO_CACHE", "off")  # an earlier run of the tests may have kept the function
    seen = []

    def run(shift):
        def fn(x, shift):
            return jax.lax.scan(lambda f, _: (jax.nn.relu(f + shift), None), x[:2], length=2)[0]

        algorithm = moo.NSGA2(20, mutation=partial(lambda scale, key, x, space: scale * x, 0.5))
        options = {"record": lambda p: jax.debug.callback(seen.append, p.f), "stop": lambda p: p.f.min() < -1}
        return moo.minimize(moo.Problem(fn, BOX, args=shift), algorithm, 0, generations=3, **options)

    assert compilations(lambda: run(2.0)) > 0
    assert compilations(lambda: run(3.0)) == 0
    assert seen


def test_a_new_host_callback_is_the_one_that_is_called():
    for log in ([], []):
        problem = moo.Problem(lambda x, log=log: (jax.debug.callback(lambda x: log.append(x), x), x)[1], BOX)
        jax.block_until_ready(problem.evaluate(XS))
        assert len(log) == 2


@pytest.mark.slow
def test_a_function_may_read_an_array_of_keys_and_sees_a_change_in_it():
    held = {}
    problem = moo.Problem(lambda x: x[:2] + jax.vmap(lambda key: jax.random.uniform(key))(held["keys"]), BOX)
    for seed in (0, 1):
        held["keys"] = jax.random.split(jax.random.key(seed))
        result = moo.minimize(problem, SMALL, 0, generations=1)
        assert_allclose(result.f[0] - result.x[0, :2], jax.vmap(jax.random.uniform)(held["keys"]), atol=1e-6)
