"""Choosing designs, against closed forms, brute force and pymoo."""

import itertools

import jax
import numpy as np
import pytest
from helpers import DATA
from pymoo.mcdm.pseudo_weights import PseudoWeights
from scipy.spatial.distance import cdist

import jaxmoo as moo
from jaxmoo import choose

STORED = moo.load(DATA / "result-v1.npz")
T = np.linspace(0, 1, 121)
CONVEX, LINE, CONCAVE = (np.stack([T, 1 - T**power], 1) for power in (0.5, 1, 2))
CHOOSERS = {
    "knee": lambda source, point, **options: choose.knee(source, **options),
    "pseudo_weights": lambda source, point, **options: choose.pseudo_weights(
        source, [2, 1, 1][: len(point)], **options
    ),
    "aspiration": choose.aspiration,
    "subset": lambda source, point, **options: choose.subset(source, 3, **options),
}
every_chooser = pytest.mark.parametrize("pick", CHOOSERS.values(), ids=CHOOSERS)


def pair(f):
    return np.arange(len(f)), np.asarray(f)


def sphere(n, n_obj, seed=0):
    f = np.abs(np.random.default_rng(seed).normal(size=(n, n_obj)))
    return f / np.linalg.norm(f, axis=1, keepdims=True)


def test_the_knee_of_a_root_is_where_its_slope_is_that_of_the_chord():
    np.testing.assert_allclose(choose.knee(pair(CONVEX))[1], [0.25, 0.5])


@pytest.mark.parametrize("seed", range(5))
def test_the_knee_is_farthest_from_the_chord(seed):
    f = (1 - sphere(30, 2, seed)) * [1, 500]
    (dx, dy), offsets = f[f[:, 0].argmax()] - f[f[:, 0].argmin()], f - f[f[:, 0].argmin()]
    assert choose.knee(pair(f))[0] == np.abs(offsets @ [dy, -dx]).argmax()


@pytest.mark.parametrize("n_obj", [3, 5])
def test_the_knee_of_a_ball_is_its_middle(n_obj):
    f = 1 - np.vstack([np.full(n_obj, n_obj**-0.5), np.eye(n_obj), sphere(200, n_obj)])
    assert choose.knee(pair(f))[0] == 0


@pytest.mark.parametrize(
    ("f", "middle"),
    [
        (LINE, [0.5, 0.5]),
        (CONCAVE, [0.618, 0.618]),
        (np.vstack([[-1e-4, 1.05], CONCAVE]), [0.605, 0.634]),  # a straggler makes no knee of the end beside it
        (np.vstack([np.eye(3), sphere(50, 3), np.full(3, 3**-0.5)]), [0.577] * 3),
        ([[1, 0], [0, 1]], [0, 1]),
    ],
)
def test_without_a_knee_there_is_a_warning_and_the_balanced_point(f, middle):
    with pytest.warns(UserWarning, match="no knee"):
        np.testing.assert_allclose(choose.knee(pair(f))[1], middle, atol=0.01)


@pytest.mark.parametrize("n_obj", [2, 3, 6])
def test_pseudo_weights_agree_with_pymoo(n_obj):
    f = sphere(80, n_obj) * 10.0 ** np.arange(n_obj)
    for weights in np.random.default_rng(1).dirichlet(np.ones(n_obj), 20):
        assert choose.pseudo_weights(pair(f), 7 * weights)[0] == PseudoWeights(weights).do(f)


def test_pseudo_weights_on_a_line():
    np.testing.assert_allclose(choose.pseudo_weights(pair(LINE), [3, 1])[1], [0.25, 0.75])
    np.testing.assert_allclose(choose.pseudo_weights(pair(LINE), [0, 1])[1], [1, 0])


def test_aspiration_is_the_nearest_after_scaling():
    f = sphere(80, 4) * [1, 10, 100, 1000]
    for point in np.random.default_rng(1).uniform(-1, 2, (20, 4)) * f.max(0):
        assert choose.aspiration(pair(f), point)[0] == cdist(f, [point], "seuclidean", V=np.ptp(f, 0) ** 2).argmin()


@pytest.mark.parametrize("n", [2, 3, 4, 6, 7])
def test_a_subset_of_a_line_is_even(n):
    np.testing.assert_allclose(choose.subset(pair(LINE), n)[1][:, 0], np.linspace(0, 1, n), atol=0.035)


@pytest.mark.parametrize(("n_obj", "n"), [(2, 1), (2, 3), (2, 4), (2, 6), (2, 13), (3, 2), (3, 5)])
def test_a_subset_covers_nearly_as_well_as_the_best(n_obj, n):
    f = sphere(14, n_obj)
    gaps, ends = cdist(f / np.ptp(f, 0), f / np.ptp(f, 0)), set(f.argmin(0)) if n >= n_obj else set()
    best = min(gaps[list(rows)].min(0).max() for rows in itertools.combinations(range(14), n) if ends <= set(rows))
    rows, _ = choose.subset(pair(f), n)
    assert len(set(rows)) == n
    assert ends <= set(rows)
    assert gaps[rows].min(0).max() <= (1 + 1e-6 if n_obj == 2 <= n else 1.5) * best


def test_a_subset_has_no_dominated_repeated_or_failed_row():
    f = [[1, 0], [2, 2], [0, 1], [1, 0], [np.nan, -1], [-np.inf, 0]]
    assert choose.subset((list("abcdef"), f), 10)[0].tolist() == ["c", "a"]


@every_chooser
def test_units_signs_and_flat_objectives_change_nothing(pick):
    rows, _ = pick(pair(CONVEX), [0.3, 0.2])
    f = CONVEX * [4, -1024] + 8
    x, chosen = pick(pair(f), np.array([0.3, 0.2]) * [4, -1024] + 8, maximize=[False, True])
    np.testing.assert_array_equal(x, rows)
    np.testing.assert_array_equal(chosen, f[rows])
    for flat in (np.zeros_like(T), 1 + np.arange(len(T)) % 2 * np.finfo(float).eps):
        np.testing.assert_array_equal(pick(pair(np.c_[CONVEX, flat]), [0.3, 0.2, 9])[0], rows)


@every_chooser
def test_runs_are_pooled_and_designs_can_be_pytrees(pick):
    f = (CONVEX[:120] * [1, -1]).reshape(2, 60, 2)
    result = STORED._replace(x={"t": f[..., 0], "w": [f]}, f=f, optimal=np.ones((2, 60), bool), archive=None)
    x, chosen = pick(result, [0.3, -0.2])
    np.testing.assert_array_equal(x["w"][0], chosen)
    np.testing.assert_array_equal(x["t"], chosen[..., 0])
    jax.tree.map(np.testing.assert_array_equal, (x, chosen), pick(result.front(), [0.3, -0.2], maximize=(False, True)))


@every_chooser
@pytest.mark.parametrize("f", [[[1, 2]], [[1, 2], [1, 2]], [[3, 4], [1, 2]], [[3], [1]]])
def test_one_optimal_point_is_the_choice(pick, f):
    assert pick(pair(f), f[0])[1].ravel().tolist() == f[-1]


@every_chooser
@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        (STORED._replace(optimal=STORED.optimal & False, archive=None), {}, "empty: no feasible point"),
        (pair(np.empty((0, 2))), {}, "empty"),
        (CONVEX, {}, r"tuple \(x, f\)"),
        (pair(T), {}, "shape"),
        ((T[1:], CONVEX), {}, "a row for each"),
        (pair(CONVEX), {"maximize": [True] * 3}, "maximize has 3"),
        (STORED, {"maximize": True}, "contradicts"),
    ],
)
def test_bad_fronts_are_refused(pick, source, options, message):
    with pytest.raises(ValueError, match=message):
        pick(source, [0, 0], **options)


@pytest.mark.parametrize(
    ("pick", "argument", "message"),
    [
        (choose.pseudo_weights, [1, 1], "3 finite numbers"),
        (choose.pseudo_weights, [1, np.nan, 1], "finite"),
        (choose.pseudo_weights, [1, -1, 1], "negative"),
        (choose.pseudo_weights, [0, 0, 0], "all zero"),
        (choose.pseudo_weights, [0, 0, 1], "flat"),
        (choose.aspiration, "best", "point must be 3"),
        (choose.subset, 0, "at least 1"),
        (choose.subset, 2.5, "integer"),
    ],
)
def test_bad_arguments_are_refused(pick, argument, message):
    with pytest.raises(ValueError, match=message):
        pick(pair(np.c_[CONVEX, 0 * T]), argument)
