"""Studies and checkpoints after an edit: a trace decides, and a look at the source only warns."""

import logging
from argparse import Namespace
from types import SimpleNamespace
from unittest import mock

import jax.numpy as jnp
import numpy as np
import pytest
from helpers import BOX, FLOAT, SMALL, TRADEOFF, assert_same_bits
from notebooks import NOTEBOOK, notebook
from numpy.testing import assert_array_equal
from scipy.interpolate import CubicSpline

import jaxmoo as moo
from jaxmoo.host import source

SIMULATOR = """
import numpy as np
PRICE, calls, count = 1.0, [], {"n": 0}
def helper(x):
    return x[:2]
def simulate(x):
    calls.append(x)
    count["n"] += 1
    return PRICE * helper(x)
"""


@pytest.mark.parametrize(
    ("edit", "name"), [("PRICE = 2.0", "fn > PRICE"), ("def helper(x): return 2 * x[:2]", "fn > helper")]
)
@pytest.mark.slow
def test_stored_work_notices_an_edited_simulator_and_says_what_it_reuses(edit, name, tmp_path, caplog, monkeypatch):
    monkeypatch.setattr(moo.Study, "write", lambda *args: None)
    names = notebook(SIMULATOR)
    problem = moo.HostProblem(names["simulate"], BOX, n_obj=2)

    def study():
        caplog.clear()
        return moo.compare([problem], [SMALL], 1, evaluations=40, out=tmp_path, progress=False).results[
            "simulate", "nsga2"
        ]

    def resume():
        return moo.minimize(problem, SMALL, 0, generations=1, checkpoint=tmp_path / "run.npz")

    first, stored = study(), resume()
    paid = len(names["calls"])
    assert not caplog.text
    exec("def helper(x):\n    'A docstring and a comment change nothing.'\n    return x[:2]  # here", names)
    assert_same_bits(study(), first)
    assert_same_bits(resume(), stored)
    assert len(names["calls"]) == paid
    assert "1 of 1 cells were not run" in caplog.text and "resuming" in caplog.text
    assert {record.levelno for record in caplog.records} == {logging.WARNING}  # which is shown without any set-up

    exec(edit, names)
    with pytest.warns(UserWarning, match=f"{name} changed since nsga2 ran on simulate.*delete .*npz"):
        assert_same_bits(study(), first)
    with pytest.warns(UserWarning, match=f"{name} changed since"):
        resume()
    assert len(names["calls"]) == paid


@pytest.mark.slow
def test_a_study_runs_again_after_an_edit_that_no_sample_shows(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(moo.Study, "write", lambda *args: None)
    corner = SimpleNamespace()
    problem = moo.Problem(lambda x: jnp.where(x[0] < 1e-9, corner.value, x[:2]), BOX)
    for corner.value, said in ((0.0, ""), (1.0, "since the problem changed"), (0.0, "1 of 1 cells were not run")):
        caplog.clear()
        moo.compare({"p": problem}, [SMALL], 1, evaluations=40, out=tmp_path, progress=False)
        assert said in caplog.text


@pytest.mark.slow
def test_a_study_and_a_checkpoint_tell_a_patched_run_from_a_plain_one(tmp_path, monkeypatch):
    def study():
        with mock.patch.object(moo.Study, "write"):
            return moo.compare({"p": TRADEOFF}, [SMALL], 1, evaluations=60, out=tmp_path, progress=False).results

    plain = study()
    with monkeypatch.context() as patch:
        patch.setattr("jaxmoo.variation.breeding._mutated", lambda leaf, key, x, _: 0 * x)
        assert (study()["p", "nsga2"].x == 0).all(-1).any()
        moo.minimize(TRADEOFF, SMALL, 0, generations=1, checkpoint=tmp_path / "run.npz")
    assert_same_bits(study(), plain)
    with pytest.warns(UserWarning, match="the list of patches changed"):
        moo.minimize(TRADEOFF, SMALL, 0, generations=1, checkpoint=tmp_path / "run.npz")


@pytest.mark.exhaustive
def test_a_study_runs_an_edited_algorithm_and_objective_again(tmp_path, monkeypatch):
    monkeypatch.setattr(moo.Study, "write", lambda *args: None)
    code = """
class Own(moo.Algorithm):
    def breed(self, key, space, members, memory):
        return jnp.full_like(members.x, {}), memory
    def survive(self, key, space, members, children, memory):
        return children, memory
"""
    names = notebook(NOTEBOOK)
    problem = moo.Problem(names["fn"], BOX)
    for value, names["price"] in ((0.25, 1.0), (0.5, 1.0), (0.5, 3.0)):
        exec(code.format(value), names)
        study = moo.compare([problem], [names["Own"](4)], 1, evaluations=8, out=tmp_path, progress=False)
        assert_array_equal(study.results["fn", "own"].f, value * names["price"])


@pytest.mark.parametrize(
    ("make", "read"),
    [
        (lambda k: Namespace(k=k), "data.k"),
        (lambda k: np.poly1d([k]), "data(x)"),
        (lambda k: CubicSpline([0, 1], [k, k]), "data(x)"),
    ],
)
def test_an_edit_to_the_numbers_in_a_librarys_object_is_noticed(make, read):
    def parts(k):
        return source.describe({"fn": eval(f"lambda x: {read}", {"data": make(k)})})

    assert source.changes(parts(1.0), parts(7.0)) and not source.changes(parts(1.0), parts(1.0))


def test_a_flag_that_the_function_does_not_read_is_no_edit():
    fns = [eval("lambda x: flags.k", {"flags": Namespace(k=1, workers=n)}) for n in (2, 8)]
    assert not source.changes(*(source.describe({"fn": fn}) for fn in fns))


@pytest.mark.slow
def test_a_function_that_draws_from_numpy_resumes_with_a_warning(tmp_path):
    rng = np.random.default_rng(0)
    problem = moo.Problem(lambda x: rng.random(2).astype(FLOAT) * x[:2], BOX)
    moo.minimize(problem, SMALL, 0, generations=1, checkpoint=tmp_path / "run.npz")
    with pytest.warns(UserWarning, match="other values on every call.*stochastic=True"):
        assert moo.minimize(problem, SMALL, 0, generations=2, checkpoint=tmp_path / "run.npz").generations == 2
