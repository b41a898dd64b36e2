"""The true fronts, checked by searches that know nothing of how they were derived."""

import functools

import jax
import moocore
import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.spatial import KDTree
from tiers import sampled

from jaxmoo import problems

# Each two-objective front's number of pieces, and its first and last points.
SHAPES = {
    "sch": (1, [0, 4], [4, 0]),
    "sch2": (2, [-1, 16], [1, 0]),
    "fon": (1, [0, 1 - np.exp(-4)], [1 - np.exp(-4), 0]),
    "pol": (2, [1, 25], [16.7723, 0]),
    "kur": (4, [-20, 0], [-14.4355, -11.6273]),
    "zdt1": (1, [0, 1], [1, 0]),
    "zdt2": (1, [0, 1], [1, 0]),
    "zdt3": (5, [0, 1], [0.85183, -0.77337]),
    "zdt4": (1, [0, 1], [1, 0]),
    "zdt6": (1, [0.2807753, 0.9211652], [1, 0]),
    "rotated": (1, [-0.3, np.exp(0.3)], [0.3, np.exp(-0.3)]),
    "constr": (1, [7 / 18, 9], [1, 1]),
    "srn": (1, [10.1, 2.61], [222.9692, -217.7390]),
    "tnk": (5, [0.04166, 1.03845], [1.03845, 0.04166]),
    "dtlz2": (1, [0, 1], [1, 0]),
}


def two_objectives(name):
    return problems.get(name, n_obj=2) if name == "dtlz2" else problems.get(name)


class Search:
    """A small instance of a problem in float64, on a grid and for a local solver.

    The variables are z, with x = ±|z|^power: that smooths the roots which some problems have at x = 0,
    and gives SCH's huge box a fine grid where it matters.
    """

    def __init__(self, name):
        small = {"n_var": 3} if name == "dtlz2" else {"n_var": 2} if name[:3] in ("zdt", "fon", "rot") else {}
        self.power = {"sch": 3, "kur": 2, "zdt1": 2, "zdt3": 2, "zdt4": 2, "zdt6": 4}.get(name, 1)
        with jax.enable_x64():
            self.problem = problems.get(name, **small)
        box = np.column_stack([self.problem.space.lower, self.problem.space.upper])
        self.box = np.sign(box) * abs(box) ** (1 / self.power)
        self.compiled = jax.jit(lambda x: ((out := self.problem.evaluate(x)).f, out.g))
        axes = [np.linspace(*ends, {1: 30_001, 2: 401, 3: 61}[len(box)]) for ends in self.box]
        z = np.stack(np.meshgrid(*axes), -1).reshape(-1, len(box))
        f, g = self.evaluate(z)
        feasible = (g <= 0).all(1)
        best = moocore.is_nondominated(f[feasible])
        self.z, self.f = z[feasible][best], f[feasible][best]
        self.scale = np.ptp(self.problem.pareto_front(), axis=0)

    def evaluate(self, z):
        with jax.enable_x64():
            return [np.asarray(each) for each in self.compiled(np.sign(z) * abs(z) ** self.power)]

    def shortfall(self, target):
        """The least s with a feasible f <= target + s * scale: negative if beaten, positive if not met."""
        rng, found = np.random.default_rng(0), np.inf
        for z in self.z[((self.f - target) / self.scale).max(1).argsort()[:10]]:
            # Off the grid, since z = 0 is stationary; and again if the solver stalls short of the target.
            found = min(found, self.descend(np.clip(rng.normal(z, 1e-3), *self.box.T), target))
            if found < 1e-8:
                break
        return found

    def descend(self, z, target):
        def slack(v):
            f, g = self.evaluate(v[None, :-1])
            return np.append(v[-1] - (f[0] - target) / self.scale, -g[0])

        v = minimize(
            lambda v: v[-1],
            np.append(z, 0),
            jac=lambda v: np.eye(len(v))[-1],
            method="SLSQP",
            bounds=[*self.box, (None, None)],
            constraints={"type": "ineq", "fun": slack},
            tol=1e-12,
        ).x
        f, g = self.evaluate(v[None, :-1])
        return ((f - target) / self.scale).max() if (g < 1e-8).all() else np.inf


search = functools.cache(Search)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", sampled([*SHAPES, "water"], full=[name for name in [*SHAPES, "water"] if name != "kur"])
)
def test_points_can_be_reached_and_cannot_be_beaten(name):
    front = search(name).problem.pareto_front()
    targets = front[3 :: 5 if name in ("pol", "kur") else 29]
    np.testing.assert_allclose([search(name).shortfall(target) for target in targets], 0, atol=1e-7)


@pytest.mark.parametrize("name", [*SHAPES, "water"])
def test_no_grid_point_beats_the_front_or_lies_in_a_part_it_misses(name):
    grid, scale = search(name).f, search(name).scale
    front = search(name).problem.pareto_front()
    lead = np.array([((point - grid) / scale).min(1).max() for point in front])
    assert lead.max() < 1e-9
    shifted = [(f - front.min(0)) / scale for f in (front, grid)]
    assert moocore.epsilon_additive(*shifted) < (0.003 if len(scale) == 2 else 0.05)


@pytest.mark.parametrize("name", SHAPES)
def test_two_objectives_are_evenly_spaced_from_end_to_end(name):
    pieces, first, last = SHAPES[name]
    front = two_objectives(name).pareto_front(4000)
    np.testing.assert_allclose(front[[0, -1]], [first, last], atol=5e-5)
    assert (np.diff(front[:, 0]) > 0).all() and (np.diff(front[:, 1]) < 0).all()
    steps = np.linalg.norm(np.diff(front, axis=0), axis=1)
    steps /= np.median(steps)
    gaps = steps > 2
    assert gaps.sum() == pieces - 1
    assert np.quantile(abs(steps[~gaps] - 1), 0.99) < 0.01  # chords fall short of arcs at sharp bends
    assert abs(steps[~gaps] - 1).max() < 0.1


@pytest.mark.parametrize("name", [*SHAPES, "water"])
def test_any_size_is_exact_sorted_non_dominated_and_has_the_extremes(name):
    problem = problems.get(name)
    full = problem.pareto_front()
    assert full.shape == (500, problem.n_obj)
    for n in ({"water": 4, "dtlz2": 3}.get(name, 2), 37, 500):
        front = problem.pareto_front(n)
        assert type(front) is np.ndarray and front.dtype == np.float64 and len(front) == n
        assert moocore.is_nondominated(front).all() and (np.diff(front[:, 0]) >= 0).all()
        np.testing.assert_allclose([front.min(0), front.max(0)], [full.min(0), full.max(0)], atol=1e-12)


def test_zdt3_has_the_known_pieces():
    f1 = problems.get("zdt3").pareto_front(100_000)[:, 0]
    gaps = np.flatnonzero(np.diff(f1) > 0.01)
    np.testing.assert_allclose(f1[gaps], [0.0830015, 0.2577624, 0.4538821, 0.6525117], atol=2e-5)
    np.testing.assert_allclose(f1[gaps + 1], [0.1822287, 0.4093137, 0.6183968, 0.8233318], atol=2e-5)


def test_water_spans_its_exact_ranges():
    front = problems.get("water").pareto_front() / [8e4, 1500, 3e6, 6e6, 8000]
    np.testing.assert_allclose(front.min(0), [0.798, 0.027, 0.095, 0.031, 0.001], atol=5e-4)
    np.testing.assert_allclose(front.max(0), [0.918, 0.900, 0.951, 1.096, 3.125], atol=5e-4)


@pytest.mark.parametrize("n_obj", [3, 5, 10])
def test_dtlz2_covers_the_sphere_without_clumps(n_obj):
    front = problems.get("dtlz2", n_obj=n_obj).pareto_front(200)
    np.testing.assert_allclose(np.linalg.norm(front, axis=1), 1)
    assert (front.min(0) == 0).all() and (front.max(0) == 1).all()
    probes = abs(np.random.default_rng(0).normal(size=(2000, n_obj)))
    tree = KDTree(front)
    widest_hole = tree.query(probes / np.linalg.norm(probes, axis=1, keepdims=True))[0].max()
    assert widest_hole < 1.5 * tree.query(front, 2)[0][:, 1].min()


def test_changing_a_front_does_not_change_the_next():
    problems.get("zdt1").pareto_front(5)[:] = 7
    assert problems.get("zdt1").pareto_front(5).max() == 1


@pytest.mark.parametrize(
    ("name", "n", "message"),
    [("zdt1", 1, "n must be at least 2"), ("kur", 2.5, "n must be an integer"), ("water", 3, "at least 4")],
)
def test_a_bad_size_is_named(name, n, message):
    with pytest.raises(ValueError, match=message):
        problems.get(name).pareto_front(n)
