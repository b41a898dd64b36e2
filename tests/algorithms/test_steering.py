"""RNSGA2 gathers its members where the user's aspirations are."""

import jax
import jax.numpy as jnp
import numpy as np
import oracles
import pytest
from helpers import FLOAT, members
from numpy.testing import assert_allclose, assert_array_equal
from tiers import exhaustive

import jaxmoo as moo
from jaxmoo.cli import main
from jaxmoo.selection import preference

LINE, KEY = moo.Real(0, 1, 1), jax.random.key(0)
SIGNS = np.array([1, -1])


def cost_and_gain(x):
    """On the front, a cost of 1000 t buys a gain of t / 100."""
    return jnp.stack([1000 * (x[0] + x[1]), x[0] / 100])


PURCHASE = moo.Problem(cost_and_gain, moo.Real(0, 1, 2), maximize=[False, True])


def plain_survivors(f, last_front, aspirations, epsilon, n):
    rank, left = np.zeros(len(f), int), np.ones(len(f), bool)
    while left.any():
        left &= oracles.dominance(f)[left].any(0)
        rank += left
    low, span = f[last_front].min(0), np.ptp(f[last_front], axis=0)
    points, place = (f - low) / span, np.full(len(f), np.inf)
    for goal in (aspirations - low) / span:
        distance = [(p - goal).max() if (p <= goal).all() else np.linalg.norm(np.maximum(p - goal, 0)) for p in points]
        place = np.minimum(place, np.argsort(np.lexsort([distance, rank])))
    for weights in 1 - 0.99 * np.eye(f.shape[1]):
        end = np.where(rank == 0, points @ weights, np.inf).argmin()
        place[end] = min(place[end], 0.5)
    apart = []
    for i in np.argsort(place, kind="stable"):
        if all(rank[i] != rank[j] or np.abs(points[i] - points[j]).sum() > epsilon for j in apart):
            apart.append(i)
    return sorted(range(len(f)), key=lambda i: (rank[i], i not in apart, place[i]))[:n]


def test_survival_equals_a_plain_version():
    @jax.jit
    def step(algorithm, rows, front):
        return algorithm.survive(KEY, LINE, rows.take(slice(12, None)), rows.take(slice(12)), front)[0].f

    rng, front = np.random.default_rng(0), np.arange(12) < 6
    for depth in (0, 0.3, 3):
        for epsilon in (0, 0.2, 0.6):
            f = ((rng.dirichlet([1, 1, 1], 24) + depth * rng.random((24, 3))) * [1, 50, 0.01]).astype(FLOAT)
            aspirations = np.quantile(f, [0.1, 0.8], axis=0)
            expected = plain_survivors(f.astype(float), 12 + np.flatnonzero(front), aspirations, epsilon, 12)
            algorithm = moo.RNSGA2(12, aspirations=aspirations, epsilon=epsilon)
            assert_array_equal(step(algorithm, members(f), front), f[expected])


def test_a_far_aspiration_still_tells_members_apart():
    points = jnp.array([[0.3, 0.7], [0.1, 0.9], [0.2, 0.8]])
    for aspiration, expected in (([-1e12, 0], [1, 2, 0]), ([1e12, 0], [0, 2, 1])):
        assert np.argsort(jax.jit(preference.shortfall)(points, jnp.array(aspiration))).tolist() == expected


@pytest.mark.slow
def test_members_gather_at_the_nearest_part_of_the_front_in_the_users_units_and_signs():
    def shares(aspirations, epsilon=0.004):
        algorithm = moo.RNSGA2(30, aspirations=aspirations, epsilon=epsilon)
        x = np.asarray(moo.minimize(PURCHASE, algorithm, 0, generations=150).x)
        assert np.median(x[:, 1]) < 0.01
        t = np.sort(x[:, 0])
        assert_allclose(t[[0, -1]], [0, 1], atol=0.02)
        return t[1:-1]

    # Unattainable, attainable, on the front, and indifferent to the cost.
    for point, centre in (([100, 0.005], 0.3), ([900, 0.005], 0.7), ([200, 0.002], 0.2), ([1e9, 0.02], 0.95)):
        assert_allclose(shares([point, point]), centre, atol=0.1)
    two = shares([[100, 0.003], [900, 0.007]])
    assert_allclose(two, np.where(two < 0.5, 0.2, 0.8), atol=0.07)
    assert 12 <= (two < 0.5).sum() <= 16
    assert 3 < np.ptp(shares([[500, 0.005]] * 2, 0.02)) / np.ptp(shares([[500, 0.005]] * 2, 0.004)) < 7


@pytest.mark.parametrize("islands", [False, exhaustive(True)])
@pytest.mark.slow
def test_ask_and_tell_take_the_signs_from_init(islands):
    def run(signs):
        algorithm = moo.RNSGA2(16, aspirations=np.array([100, -0.005]) * signs)
        algorithm = moo.Islands(algorithm, 2, every=3) if islands else algorithm
        state = algorithm.init(0, PURCHASE.space, maximize=signs < 0)
        for _ in range(60):
            x, state = algorithm.ask(state)
            state = algorithm.tell(state, x, np.asarray(PURCHASE.evaluate(x).f) * SIGNS * signs)
        return np.asarray(state.population.x)

    assert_array_equal(x := run(SIGNS), run(np.array([1, 1])))
    assert abs(np.median(x[:, 0]) - 0.3) < 0.05


@pytest.mark.slow
def test_the_command_line_passes_the_points(tmp_path):
    line = f"run sch --algorithm rnsga2 --aspiration -1 1.25 --aspiration 2.25 0.25 --out {tmp_path}"
    assert main([*line.split(), "--pop-size", "20", "--generations", "40"]) == 0
    algorithm = moo.RNSGA2(20, aspirations=[[-1, 1.25], [2.25, 0.25]])
    expected = moo.minimize(moo.problems.get("sch"), algorithm, 0, generations=40)
    assert_array_equal(moo.load(tmp_path / "result.npz").f, expected.f)


def test_the_command_line_refuses_points_for_another_algorithm(tmp_path, capsys):
    assert main(f"run sch --aspiration 1 1 --out {tmp_path}".split()) != 0
    assert "pass --algorithm rnsga2" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"aspirations": [1, 2, 3]}, "3 columns, but there are 2 objectives"),
        ({"aspirations": [[1, 2], [3, np.nan]]}, r"aspirations\[1, 1\] must be a finite number"),
        ({"aspirations": [[1, 2], [3]]}, "regular array"),
        ({"aspirations": []}, "a value for each objective"),
        ({"aspirations": 1}, "a value for each objective"),
        ({"aspirations": np.ones((3, 2)), "pop_size": 2}, "3 aspirations need a member each"),
        ({"epsilon": -1}, "epsilon must be at least 0"),
        ({"epsilon": [0.1, 0.2]}, "epsilon must be one number"),
    ],
)
def test_bad_settings_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        moo.RNSGA2(**options).init(0, LINE)
