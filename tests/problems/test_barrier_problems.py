"""MW and DAS-CMOP: values against pymoo's, and fronts against searches of pymoo's problems."""

import jax
import moocore
import numpy as np
import pytest
from numpy.testing import assert_allclose
from pymoo.problems import get_problem
from scipy.spatial import KDTree
from tiers import exhaustive, slow_except

from jaxmoo import problems
from jaxmoo.problems.builtin import variant

NAMES = [name for name in problems.names() if name.startswith(("mw", "dascmop"))]
TOLERANCE = 1e-10 if jax.config.jax_enable_x64 else 3e-4  # MW6's wave has a slope of several hundred


def both(name, **options):
    theirs = get_problem(name, options.get("difficulty", 8)) if "das" in name else get_problem(name, **options)
    return problems.get(name, **options), theirs


def check_values(name, **options):
    ours, theirs = both(name, **options)
    assert_allclose([ours.space.lower, ours.space.upper], theirs.bounds(), rtol=1e-6)
    x = np.random.default_rng(0).uniform(*theirs.bounds(), (200, theirs.n_var)).astype(ours.space.lower.dtype)
    told = jax.jit(ours.evaluate)(np.vstack([x, ours.space.lower, ours.space.upper]))
    assert np.isfinite(told.f).all() and np.isfinite(told.g).all() and (np.asarray(told.f) >= 0).all()
    f, g = theirs.evaluate(x.astype(float))
    g = np.where(g < -1e20, g / 1e30, g)  # pymoo's stand-in for a band without an upper end
    for actual, expected in ((told.f, f), (told.g, g)):
        scale = abs(expected).max(0)
        assert_allclose(np.asarray(actual)[:-2] / scale, expected / scale, rtol=0, atol=TOLERANCE)


@pytest.mark.parametrize("name", slow_except(NAMES, "mw11", "dascmop9"))
def test_values_match_pymoo(name):
    check_values(name)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "options"),
    [
        *[("mw1", {"n_var": 4}), ("mw10", {"n_var": 6}), ("mw4", {"n_obj": 5}), ("mw8", {"n_obj": 2})],
        ("mw14", {"n_obj": 4, "n_var": 9}),
        *[(f"dascmop{1 + k % 9}", {"difficulty": k}) for k in range(1, 17)],
    ],
)
def test_values_match_pymoo_with_options(name, options):
    check_values(name, **options)


def at(theirs, position, distance):
    """pymoo's objectives and worst constraint, with a distance put in place of the one that it computes."""
    x = np.zeros((len(position), theirs.n_obj + 1))
    x[:, : theirs.n_obj - 1] = position
    is_mw = "MW" in theirs.name()
    theirs.g1 = theirs.g2 = theirs.g3 = lambda _: 1 + distance if is_mw else distance[:, None]
    if theirs.name() == "MW10":
        x[:, 0] **= 1 / theirs.n_var
    with np.errstate(invalid="ignore"):
        theirs._evaluate(x, out := {})
    return out["F"], np.nan_to_num(out["G"].max(1), nan=np.inf)


def coordinates(theirs, f):
    """The position and the distance that give these objectives, by bisection or in closed form."""
    name, m = theirs.name(), theirs.n_obj
    if name in ("MW1", "MW2", "MW3"):
        return f[:, :1], f[:, 1] + (0.85 if name == "MW1" else 1) * f[:, 0] - 1
    if name == "MW14":
        return f[:, :-1], f[:, -1] / at(theirs, f[:, :-1], np.zeros(len(f)))[0][:, -1] - 1
    if name == "MW4":
        return (f / f.cumsum(1).clip(1e-300))[:, :0:-1], f.sum(1) - 1
    if name == "MW8":
        return np.arctan2(f[:, 1:], np.sqrt((f**2).cumsum(1))[:, :-1])[:, ::-1] * 2 / np.pi, np.hypot.reduce(f, 1) - 1
    if name == "DASCMOP7":
        d = (f.sum(1) - 1) / 3
        a, b, _ = (f - d[:, None]).T.clip(0)
        return np.column_stack([np.where(a + b > 1e-9, a / (a + b).clip(1e-9), 0.025), a + b]), d
    if m == 3:
        d = f.mean(1) - np.sqrt(f.mean(1) ** 2 - ((f**2).sum(1) - 1) / 3)
        a, b, c = (f - d[:, None]).T.clip(0)
        turn = np.where(a + b > 1e-9, np.arctan2(b, a), 0)
        return np.column_stack([np.arctan2(c, np.hypot(a, b)), turn]) * 2 / np.pi, d

    def guess(x):
        if "MW" not in name:
            return f[:, 0] - x
        return f.sum(1) / at(theirs, x[:, None], np.zeros(len(f)))[0].sum(1) - 1

    low, step = np.zeros(len(f)), theirs.xu[0]
    for _ in range(60):
        x = low + (step := step / 2)
        low = np.where(at(theirs, x[:, None], guess(x))[0] @ [-1, 1] > f @ [-1, 1], x, low)
    return low[:, None], guess(low)


def scalloped_coordinates(theirs, f):
    """Every position that fits, for each point: a grid, and then bisection in each cell with a change of sign."""

    def miss(x, rows):
        return at(theirs, x[:, None], 0 * x)[0] @ [-1, 1] - f[rows] @ [-1, 1]

    grid = np.linspace(0, 1, 1001)
    table = (at(theirs, grid[:, None], 0 * grid)[0] @ [-1, 1])[None] - (f @ [-1, 1])[:, None]
    rows, cells = np.nonzero(np.diff(table > 0))
    low, step = grid[cells], 1e-3
    for _ in range(45):
        step /= 2
        low += step * ((miss(low + step, rows) > 0) == (table[rows, cells] > 0))
    exact, nodes = np.nonzero(abs(table) < 1e-9)
    rows, x = np.append(rows, exact), np.append(low, grid[nodes])
    return rows, x[:, None], f[rows, 0] - x


def search(theirs):
    """The best feasible points of a grid over positions and distances."""
    if theirs.n_obj == 2:
        positions = np.linspace(0, theirs.xu[0], 1501)[:, None]
        distances = np.linspace(0, 1.5, 151)
    else:
        positions = np.random.default_rng(0).uniform(-0.02, 1.02, (8000, theirs.n_obj - 1)).clip(0, 1) * theirs.xu[0]
        distances = np.linspace(0, 0.6, 25)
    f, g = at(theirs, np.repeat(positions, len(distances), 0), np.tile(distances, len(positions)))
    return moocore.filter_dominated(f[g <= 0])


def check_front(name, **options):
    ours, theirs = both(name, **options)
    front = ours.pareto_front(300)
    assert moocore.is_nondominated(front).all()
    assert len(front) == 300 or (name in ("dascmop3", "dascmop6") and len(front) < 12)

    if name in ("dascmop3", "dascmop6"):
        rows, position, distance = scalloped_coordinates(theirs, front)
    else:
        rows, (position, distance) = np.arange(len(front)), coordinates(theirs, front)
    f, g = at(theirs, position, distance.clip(0))
    assert set(rows[(abs(f - front[rows]).max(1) < 1e-6) & (g < 1e-6)]) == set(range(len(front)))

    found = search(theirs)
    assert not any((found <= point + 1e-9).all(1)[(found < point - 1e-4).any(1)].any() for point in front)
    spacing = np.median(KDTree(front).query(front, 2)[0][:, 1]) if len(front) == 300 else 1e-4
    assert moocore.epsilon_additive(front, found) < 1.5 * spacing  # no part is missing


@pytest.mark.parametrize("name", slow_except(NAMES, "mw11", "dascmop7"))
def test_the_front_is_attained_unbeaten_and_whole(name):
    check_front(name)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "options"),
    [
        *[(name, {"n_obj": m}) for name in ("mw4", "mw8", "mw14") for m in (2, 4)],
        *[(f"dascmop{i}", {"difficulty": k}) for i, k in [(1, 11), (3, 12), (4, 16), (7, 11), (8, 11)]],
        *[exhaustive(f"dascmop{i}", {"difficulty": k}) for i, k in [(2, 1), (3, 7)]],
    ],
)
def test_so_is_the_front_with_options(name, options):
    check_front(name, **options)


@pytest.mark.slow
def test_isolated_optima_are_on_the_front_and_few_points_keep_the_extremes():
    assert abs(problems.get("mw11").pareto_front(20) - 1).max(1).min() < 1e-12
    mw5 = problems.get("mw5")
    inner = mw5.pareto_front(50)[mw5.pareto_front(50).min(1) > 0.3]
    assert_allclose(np.hypot(*inner.T), np.ones(14))
    assert_allclose(mw5.pareto_front(2), [[0, 1], [1, 0]], atol=1e-9)
    assert len(mw5.pareto_front(9)) == 9


def test_difficulties_are_told_apart_and_checked():
    assert variant(problems.get("DAS-CMOP1")) != variant(problems.get("dascmop1", difficulty=4))
    for difficulty, message in [(17, "at most 16"), (0, "at least 1"), ((0.5, 0.5, 0.5), "an integer")]:
        with pytest.raises(ValueError, match=f"difficulty must be {message}"):
            problems.get("dascmop1", difficulty=difficulty)
    with pytest.raises(ValueError, match="n_var must be at least 4"):
        problems.get("mw1", n_var=3)
