"""`callback=` is plain Python, called in every generation."""

import io

import jax
import numpy as np
import pytest
from helpers import BOX, SMALL, TRADEOFF, accelerator_is_exhaustive, assert_same_bits, tradeoff
from numpy.testing import assert_array_equal

import jaxmoo as moo

HOST = moo.HostProblem(lambda x: [x[0], 1 - x[0] + x[1] ** 2], BOX, n_obj=2)


@accelerator_is_exhaustive
@pytest.mark.parametrize("problem", [TRADEOFF, HOST], ids=["traced", "host"])
@pytest.mark.parametrize("seed", [0, [0, 1, 2]], ids=["one", "many"])
def test_it_sees_every_generation_and_changes_nothing(problem, seed, path):
    seen = []

    def log(population):
        assert type(population.f) is np.ndarray and population.feasible.all()
        seen.append(population.f.copy())
        population.f[...] = population.x[...] = 0

    result = moo.minimize(problem, SMALL, seed, generations=4, callback=log)
    assert_same_bits(result, moo.minimize(problem, SMALL, seed, generations=4))
    assert len(seen) == 4
    assert_array_equal(seen[-1], result.f)
    assert_array_equal(seen[1], moo.minimize(problem, SMALL, seed, generations=2).f)


def test_a_true_return_stops_a_run_that_needs_no_budget():
    calls = []
    problem = moo.HostProblem(lambda x: calls.append(x) or x[:2], BOX, n_obj=2)
    result = moo.minimize(problem, SMALL, 0, callback=lambda _: len(calls) > 200)
    assert (result.stop_reason, result.evaluations) == ("callback", 220) and 200 < len(calls) <= 220
    answers = iter([np.array([True, False]), np.array([True, True])])
    result = moo.minimize(TRADEOFF, SMALL, [0, 1], generations=9, callback=lambda _: next(answers))
    assert (result.stop_reason, result.generations.tolist()) == (["callback"] * 2, [2, 2])


def test_only_a_bool_stops_a_run():
    with pytest.warns(UserWarning, match="int is ignored") as caught:
        result = moo.minimize(TRADEOFF, SMALL, 0, generations=3, callback=lambda p: io.StringIO().write(str(p.f)))
    assert (len(caught), result.generations, result.stop_reason) == (1, 3, "budget")


def test_an_error_in_it_loses_no_generation(tmp_path):
    seen = []

    def run(**options):
        return moo.minimize(TRADEOFF, SMALL, 0, generations=6, **options)

    with pytest.raises(ZeroDivisionError):
        run(checkpoint=tmp_path / "run.npz", callback=lambda p: seen.append(p) or 1 / (4 - len(seen)) < 0)
    assert_same_bits(run(checkpoint=tmp_path / "run.npz", callback=seen.append), run())
    assert len(seen) == 6


def test_it_may_use_the_library_on_code_that_it_changes():
    scale, seen = [1.0], []
    other = moo.Problem(lambda x: scale[0] * x[0], BOX)

    def probe(_):
        scale[0] += 1
        seen.append(other.evaluate([[1, 0, 0]]).f.item())

    moo.minimize(HOST, SMALL, 0, generations=2, callback=probe)
    assert seen == [2, 3]


@pytest.mark.parametrize("role", ["stop", "record"])
@pytest.mark.slow
def test_traced_functions_that_ignore_the_population_point_to_it(role):
    calls = []
    for _ in range(2):
        fn = (lambda _: len(calls) > 200) if role == "stop" else (lambda p: calls.append(p.f.min()))
        with pytest.warns(UserWarning, match="use callback=") as caught:
            moo.minimize(moo.Problem(tradeoff, BOX), SMALL, 0, generations=2, **{role: fn})
        assert len(caught) == 1


def test_mistakes_are_named():
    with pytest.raises(ValueError, match="callback must be a function"):
        moo.minimize(TRADEOFF, SMALL, 0, generations=1, callback=[print])
    with pytest.raises(ValueError, match="callback needs the host"):
        jax.jit(lambda: moo.minimize(TRADEOFF, SMALL, 0, generations=1, callback=print))()
    with pytest.raises(TypeError, match="use callback="):
        moo.minimize(TRADEOFF, SMALL, 0, generations=1, stop=lambda p: float(p.f.min()) < 0)
