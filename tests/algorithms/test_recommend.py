"""Choosing an algorithm, and naming one."""

from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import pytest
from helpers import assert_same_bits
from tiers import exhaustive

import jaxmoo as moo
from jaxmoo.cli import main
from jaxmoo.runtime.recommend import by_name

SCH, BOX = moo.problems.get("sch"), moo.Real(0, 1, 3)


def never(x):
    pytest.fail("choosing evaluated the function")


def simulator(space=BOX, fn=never, **options):
    return moo.HostProblem(fn, space, n_obj=2, **options)


@pytest.mark.parametrize(
    ("problem", "evaluations", "kind", "why"),
    [
        (simulator(), 200, moo.Surrogate, "200 evaluations are few"),
        (simulator(n_eq=1), 60, moo.Adaptive, "after a model has begun it"),
        (simulator(), 1200, moo.Adaptive, "offspring=5, horizon=1200, modelled=200"),
        (simulator(moo.Choice(200)), 100, moo.Adaptive, "offspring=1, horizon=100), since"),
        (simulator(moo.Real(0, 1, 1000)), 10**6, moo.Adaptive, "offspring=100, horizon=1000000), since"),
    ],
)
def test_it_says_what_it_chose_and_why(problem, evaluations, kind, why, caplog):
    assert type(moo.recommend(problem, evaluations)) is kind
    assert f"chose {kind.__name__}(pop_size=" in caplog.text and why in caplog.text


@pytest.mark.parametrize("space", [BOX, moo.Real(0, 1, 500), moo.Permutation(300)], ids=["small", "large", "discrete"])
def test_the_first_ask_fits_every_budget(space):
    for evaluations in (2, 3, 19, 101, 1001, 10**12):
        assert moo.recommend(simulator(space, workers=64), evaluations).ask_size <= evaluations


@pytest.mark.parametrize(("evaluations", "rounds"), [(100, 4), (100, 10), (1000, 10), (1200, 10), (30_000, 100)])
def test_fresh_evaluations_leave_most_of_the_budget_to_the_search(evaluations, rounds):
    chosen = by_name("auto", simulator(stochastic=True), evaluations, None, rounds)
    assert chosen.pop_size * rounds <= 0.4 * evaluations


def test_a_batch_keeps_the_workers_busy():
    with ThreadPoolExecutor(6) as pool:
        assert moo.recommend(simulator(executor=pool), 200).batch == 6
        assert moo.recommend(simulator(executor=pool, workers=3), 5000).offspring == 21


@pytest.mark.slow
def test_a_name_stands_for_the_defaults():
    assert_same_bits(moo.minimize(SCH, "NSGA-II", 0, generations=3), moo.minimize(SCH, moo.NSGA2(), 0, generations=3))
    with pytest.raises(ValueError, match="did you mean 'smsemoa'"):
        moo.minimize(SCH, "smsemao", 0, generations=3)
    with pytest.raises(ValueError, match="problem must be a Problem"):
        moo.minimize("sch", "auto", 0, evaluations=300)
    with pytest.raises(ValueError, match="evaluations must be"):
        moo.recommend(SCH, 0.5)


@pytest.mark.slow
def test_auto_runs_under_jit_in_a_study_and_from_the_command_line(tmp_path, capsys):
    chosen = moo.minimize(SCH, moo.recommend(SCH, 20_000), 0, evaluations=20_000)
    assert main(f"run sch --algorithm auto --evaluations 20000 --out {tmp_path}".split()) == 0
    assert_same_bits(moo.load(tmp_path / "result.npz").f, chosen.f)
    study = moo.compare("sch", "auto", 1, evaluations=20_000, progress=False)
    np.testing.assert_array_equal(study.results["sch", "auto"].f[0], chosen.f)
    assert jax.jit(lambda seed: moo.minimize(SCH, "auto", seed, evaluations=20_000).f)(0).shape == chosen.f.shape
    assert main(["run", "sch", "--algorithm", "auto", "--pop-size", "10"]) != 0
    assert "auto chooses its own settings" in capsys.readouterr().err


@pytest.mark.slow
@pytest.mark.parametrize("kind", [exhaustive("journal"), "checkpoint"])
def test_a_larger_budget_goes_on_with_the_stored_choice(kind, tmp_path, caplog):
    paid, file = [], {kind: tmp_path / "run"}
    problem = simulator(fn=lambda x: paid.append(x) or [x[0], 1 - x[0] + x[1]])
    first = moo.minimize(problem, "auto", 0, evaluations=6000, **file)
    assert moo.recommend(problem, 10_000).offspring != first.evaluations // (first.generations + 1) == 20
    assert repr(by_name("auto", problem, 100, None, **file)) == repr(moo.recommend(problem, 6000))
    paid.clear()
    assert moo.minimize(problem, "auto", 0, evaluations=10_000, **file).evaluations == 10_000
    assert len(paid) <= 4000
    assert "was begun with it" in caplog.text


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("space", [moo.Real(1e6, 1e6 + 0.001), moo.Integer(0, 5e9)], ids=["narrow", "wide"])
def test_a_simulator_s_bounds_need_not_fit_32_bits(space):
    assert isinstance(moo.recommend(simulator(space), 50), moo.Surrogate)
