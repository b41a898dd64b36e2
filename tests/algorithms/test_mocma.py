"""MO-CMA-ES: its updates against the covariance matrix itself, and what it should gain."""

import jax
import jax.numpy as jnp
import moocore
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxmoo as moo
from jaxmoo.variation import continuous, covariance

ALONG = np.linspace(0, 1, 500)[:, None]
WELLS_FRONT = np.hstack([ALONG**2, (1 - ALONG) ** 2])


def share(f, truth=WELLS_FRONT):
    return moocore.hypervolume(np.asarray(f), ref=1.1) / moocore.hypervolume(truth, ref=1.1)


def matrix(own):
    factor = np.asarray(own.factor[0], float)
    factor = np.diag(factor) if factor.ndim == 1 else factor
    return float(own.size[0]) ** 2 * factor @ factor.T


@pytest.mark.parametrize("diagonal", [False, True])
def test_a_success_updates_the_covariance_as_in_the_paper(diagonal):
    n, rng, update = 4, np.random.default_rng(0), jax.jit(covariance.with_success)
    own, fading = covariance.isotropic(1, n, diagonal), 2 / (n + 2)
    rate = 2 / (n**2 + 6) * ((n + 2) / 3 if diagonal else 1)
    expected, path = matrix(own), np.zeros(n)
    for turn in range(30):
        step, easy = np.linalg.cholesky(expected) @ rng.uniform(-1.5, 1.5, n), turn % 5 == 4
        own = own._replace(success=np.full(1, 0.5 if easy else 0.2))
        own = update(own, step[None] / float(own.size[0]))
        path = (1 - fading) * path + (0 if easy else np.sqrt(fading * (2 - fading)) * step)
        expected = (1 - rate) * expected + rate * (np.outer(path, path) + easy * fading * (2 - fading) * expected)
        expected = np.diag(np.diag(expected)) if diagonal else expected
    assert_allclose(matrix(own), expected, atol=1e-4 * expected.max())
    if not diagonal:
        assert_allclose(np.asarray(own.factor[0]) @ np.asarray(own.inverse[0]), np.eye(n), atol=1e-4)


def test_endless_success_along_one_line_keeps_the_factor_invertible():
    step = np.array([[1.0, 2, -1]])
    learn = jax.jit(lambda own: jax.lax.fori_loop(0, 5000, lambda _, own: covariance.with_success(own, step), own))
    own = learn(covariance.isotropic(1, 3, False))
    assert np.linalg.cond(np.asarray(own.factor[0], float)) > 1e4
    assert_allclose(np.asarray(own.inverse[0], float) @ np.asarray(own.factor[0]), np.eye(3), atol=0.05)


def test_steps_are_shares_of_each_range_and_end_at_the_bounds():
    space = {"a": moo.Real([0, 3, -3e38], [10, 3, 3e38]), "b": moo.Integer(0, 5), "c": moo.Real(1, np.e**4, log=True)}
    genes = {"a": np.array([[5.0, 3, 0]]), "b": np.array([2]), "c": np.array([1.0])}
    after = jax.jit(continuous.moved)(space, genes, np.array([[0.9, 0.5, -0.25, 0.5]]))
    assert_allclose(after["a"], [[10, 3, -1.5e38]], rtol=1e-6)
    assert_allclose([after["b"][0], after["c"][0]], [2, 3], rtol=1e-6)
    assert_allclose(jax.jit(continuous.difference)(space, after, genes), [[0.5, 0, -0.25, 0.5]], rtol=1e-6)


@pytest.mark.parametrize(
    ("n", "diagonal", "shape"),
    [(100, None, (100, 100)), (101, None, (101,)), (3, True, (3,)), (101, False, (101, 101))],
)
def test_the_number_of_variables_chooses_the_form(n, diagonal, shape):
    state = jax.eval_shape(lambda: moo.MOCMA(diagonal=diagonal).init(0, [moo.Real(0, 1, n), moo.Binary(9)]))
    assert state._memory.strategies.factor.shape == (40, *shape)


def test_bad_settings_are_named():
    problem = moo.Problem(lambda x: x[:2], moo.Real(0, 1, 50_000))
    with pytest.raises(ValueError, match=r"50,000 variables.*use diagonal=True"):
        moo.minimize(problem, moo.MOCMA(diagonal=False), 0, generations=1)
    with pytest.raises(ValueError, match="crossover would have no effect"):
        moo.MOCMA(crossover=moo.SBX()).init(0, moo.Real(0, 1, 2))


def wells(x, args):
    """The Pareto set runs from one centre to the other, and the front is `WELLS_FRONT`."""
    centres, stretch = args
    return (((x[None] - centres) @ stretch) ** 2).sum(1) / (((centres[0] - centres[1]) @ stretch) ** 2).sum()


@pytest.mark.exhaustive
def test_the_full_form_learns_a_rotated_valley_better_than_the_diagonal_one():
    rng = np.random.default_rng(0)
    rotation = np.linalg.qr(rng.normal(size=(6, 6)))[0]
    centres = np.outer([-1, 1], rotation[:, 0])  # along the flattest axis
    problem = moo.Problem(wells, moo.Real(-3, 5, 6), args=(centres, rotation * np.logspace(0, 3, 6)))
    full, diagonal = (moo.minimize(problem, moo.MOCMA(diagonal=d), 0, evaluations=80_000) for d in (False, True))
    assert share(full.f) > 0.97
    assert share(diagonal.f) < share(full.f)


@pytest.mark.exhaustive
def test_it_searches_from_one_known_point_among_many_variables():
    rng = np.random.default_rng(0)
    known = rng.uniform(-1, 1, (1, 200))
    centres = known + 0.01 * rng.normal(size=(2, 200))
    problem = moo.Problem(wells, moo.Real(-2, 2, 200), args=(centres, np.eye(200)))
    assert share(problem.evaluate(known).f) < 0.5
    assert share(moo.minimize(problem, moo.MOCMA(), 0, evaluations=30_000, initial=known).f) > 0.9


@pytest.mark.exhaustive
def test_a_mixed_space_with_a_log_scale_a_constraint_and_failures():
    def design(x):
        waste = jnp.log10(x["rate"] / 1e-4) ** 2 + (x["count"] != 7).astype(float) + (x["kind"] != 2).astype(float)
        u, v = x["real"]
        return moo.Evaluation([u + waste, jnp.where(u > 1.5, jnp.nan, v + waste)], g=[1 - u - v])

    space = {
        "real": moo.Real(0, 2, 2),
        "rate": moo.Real(1e-8, 1, log=True),
        "count": moo.Integer(0, 20),
        "kind": moo.Choice(4),
    }
    result = moo.minimize(moo.Problem(design, space), moo.MOCMA(), range(3), evaluations=6000)
    assert result.optimal.all()
    assert min(share(f, np.hstack([ALONG, 1 - ALONG])) for f in result.f) > 0.93


@pytest.mark.slow
def test_a_space_without_reals_under_a_tournament_rule():
    problem = moo.Problem(lambda x: [x[:6].sum(), 6 - x[:6].sum() + x[6:].sum()], moo.Binary(30))
    result = moo.minimize(problem, moo.MOCMA(constraints="coello-montes"), 0, evaluations=4000)
    assert_array_equal(np.unique(result.front()[1], axis=0), [[i, 6 - i] for i in range(7)])


@pytest.mark.exhaustive
def test_it_converges_when_tell_gets_the_designs_in_another_order():
    problem = moo.Problem(wells, moo.Real(-3, 5, 8), args=(np.eye(8)[:2], np.eye(8)))
    algorithm = moo.MOCMA()

    def step(_, state):
        x, state = algorithm.ask(state)
        return algorithm.tell(state, x[::-1], problem.evaluate(x[::-1]))

    state = jax.jit(lambda: jax.lax.fori_loop(0, 600, step, algorithm.init(0, problem.space)))()
    assert share(state.population.f) > 0.96
