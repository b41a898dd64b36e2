"""DTLZ, WFG and the designs: their values against pymoo, and what float32 does near their optima."""

import jax
import numpy as np
import pytest
from pymoo.problems import get_problem

import jaxmoo as moo
from jaxmoo import problems

pytestmark = pytest.mark.optimised("all")

TOLERANCE = 1e-11 if jax.config.jax_enable_x64 else 1e-5
SCALABLE = [name for name in problems.names() if "dtlz" in name or "wfg" in name]
ROWS = 128  # the same in every test, so that a problem compiles once


def evaluate(problem, x):
    rows = np.resize(x, (ROWS, np.shape(x)[-1]))
    return jax.tree.map(lambda a: np.asarray(a)[: len(x)] if np.ndim(a) else a, problem.evaluate(rows))


@pytest.mark.parametrize(
    ("name", "options"),
    [
        *((name, {}) for name in [*SCALABLE, "bnh", "osy", "welded_beam", "truss2d", "carside"]),
        *((name, {"n_obj": 2}) for name in ["dtlz5", "c2dtlz2", "wfg2"]),
        *((name, {"n_obj": 10}) for name in ["dtlz1", "dtlz6", "c2dtlz2", "wfg3", "wfg9"]),
        *((name, {"n_obj": 4, "k": 9, "n_var": 14}) for name in ["wfg1", "wfg6"]),
    ],
)
@pytest.mark.slow
def test_values_match_pymoo_inside_and_on_the_bounds(name, options):
    problem = problems.get(name, **options)
    lower, upper = np.asarray(problem.space.lower), np.asarray(problem.space.upper)
    sizes = {"n_var": lower.size, "n_obj": problem.n_obj} if name in SCALABLE else {}
    oracle = get_problem(name, **sizes | options)
    np.testing.assert_allclose([lower, upper], oracle.bounds(), rtol=1e-6)
    share = np.random.default_rng(0).random((ROWS, lower.size))
    share[:32], share[32:48], share[48:50] = share[:32].round(), (2 * share[32:48] - 0.5).clip(0, 1), [[0], [1]]
    x = (lower * (1 - share) + upper * share).astype(lower.dtype)
    with np.errstate(divide="ignore"):  # a truss with no bars has infinite stress
        theirs = oracle.evaluate(x.astype(float), return_as_dictionary=True)
    ours = evaluate(problem, x)
    assert ours.f.dtype == lower.dtype and ours.g.shape[1] == oracle.n_ieq_constr
    assert name == "osy" or (ours.f >= 0).all()
    steep = 20 if name in ("wfg5", "wfg9") else 1  # the deceptive well has a slope of 1000
    for actual, expected in [(ours.f, theirs["F"]), (ours.g, theirs.get("G", ours.g))]:
        scale = abs(expected).max(0, where=np.isfinite(expected), initial=0)
        np.testing.assert_allclose(actual / scale, expected / scale, rtol=0, atol=steep * TOLERANCE)


@pytest.mark.parametrize("normalize", [True, False])
def test_zdt5_matches_pymoo_and_reaches_its_front(normalize):
    problem = problems.get("zdt5") if normalize else problems.get("zdt5", normalize=False)
    assert isinstance(problem.space, moo.Binary)
    x = np.random.default_rng(0).random((ROWS, 80)) < np.linspace(0, 1, ROWS)[:, None]
    x[:31] = np.column_stack([np.tri(31, 30, -1), np.ones((31, 50))])
    f = evaluate(problem, x).f
    np.testing.assert_allclose(f, get_problem("zdt5", normalize=normalize).evaluate(x), rtol=TOLERANCE, atol=1e-15)
    np.testing.assert_allclose(f[:31], problem.pareto_front(), rtol=TOLERANCE)
    assert (f[:, 1] >= np.interp(f[:, 0], *f[:31].T)).all()
    np.testing.assert_array_equal(problem.pareto_front(3), problem.pareto_front()[::15])


@pytest.mark.parametrize(("name", "n_distance", "scale"), [("dtlz1", 5, 0.5), ("dtlz3", 10, 1)])
def test_the_rugged_distance_does_not_cancel(name, n_distance, scale):
    step = 2.0**-18  # the printed formula gives exactly g = 0 here in float32
    f = evaluate(problems.get(name), [[0, 0] + [0.5 + step] * n_distance]).f
    assert f.max() / scale - 1 == pytest.approx(100 * n_distance * step**2 * (1 + 200 * np.pi**2), rel=0.01)


def test_the_whole_c1dtlz1_front_is_feasible():
    x = np.full((ROWS, 7), 0.5)
    x[:, 0], x[:, 1] = 1, np.linspace(0, 1, ROWS)  # the edge that touches the constraint
    assert (evaluate(problems.get("c1dtlz1"), x).violation == 0).all()


@pytest.mark.parametrize("name", [f"wfg{i}" for i in range(1, 8)])
def test_the_wfg_optimum_is_hit_exactly(name):
    x = 0.35 * (2.0 * np.arange(1, 25))
    x[:4] = 0.35 * np.arange(2, 10, 2) if name in ("wfg4", "wfg5") else 0
    np.testing.assert_allclose(evaluate(problems.get(name), [x]).f, [[0, 0, 6]], rtol=1e-6, atol=0)


@pytest.mark.exhaustive
def test_a_search_on_dtlz3_reaches_the_front():
    # It has both of float32's traps, the rugged distance and the cosine at π/2. Ten seeds gave 0.03 to 0.042.
    problem = problems.get("dtlz3")
    result = moo.minimize(problem, moo.NSGA2(), 0, generations=800)
    assert moo.indicators.igd_plus(result.f, problem.pareto_front()) < 0.06


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("wfg4", {"k": 5}, "k must be a multiple of n_obj - 1 = 2, got 5"),
        ("wfg4", {"k": 0}, "k must be at least 1"),
        ("wfg4", {"n_obj": 10, "n_var": 18}, "n_var must be more than k = 18"),
        ("wfg2", {"n_var": 9}, "n_var - k must be even, got 9 - 4"),
        ("wfg1", {"l": 4}, "wfg1 has no option 'l'; it takes n_var, n_obj and k"),
        ("zdt5", {"normalize": "no"}, "normalize must be True or False"),
    ],
)
def test_mistakes_are_named(name, options, message):
    with pytest.raises(ValueError, match=message):
        problems.get(name, **options)


def test_other_spellings():
    spellings = {"C1-DTLZ1": "c1dtlz1", "welded_beam": "weldedbeam", "Truss2D": "truss"}
    assert {each: problems.get(each).name for each in spellings} == spellings
