"""`refine` on a stochastic problem, against ridge regression in closed form."""

import jax
import jax.numpy as jnp
import moocore
import numpy as np
import pytest
from helpers import FLOAT

import jaxmoo as moo

RNG = np.random.default_rng(0)
INPUTS = RNG.normal(size=(512, 20)).astype(FLOAT)
TARGETS = INPUTS @ RNG.normal(0, 0.2, 20).astype(FLOAT)
RIDGE = np.array(
    [np.linalg.solve(INPUTS.T @ INPUTS + w * np.eye(20), INPUTS.T @ TARGETS) for w in np.geomspace(1, 1e5)]
)


def on_a_batch(w, least, key):
    rows = jax.random.randint(key, (8,), 0, 512)
    error = ((jnp.asarray(INPUTS)[rows] @ w - jnp.asarray(TARGETS)[rows]) ** 2).mean()
    return moo.Evaluation([-error, (w**2).sum()], g=least - (w**2).sum())


def truly(w):
    return np.stack([((w @ INPUTS.T - TARGETS) ** 2).mean(1), (w**2).sum(1)], 1)


def refined(radius=1, least=-1, seed=(0, 1), **options):
    space = moo.Real(-radius, radius, 20)
    problem = moo.Problem(on_a_batch, space, args=FLOAT(least), stochastic=True, maximize=[True, False])
    rough = moo.minimize(problem, moo.NSGA2(10), seed, generations=1, **options)
    return jax.device_get((rough, moo.refine(problem, rough, evaluations=20_000)))


@pytest.mark.slow
@pytest.mark.parametrize("radius", [1, 10])
def test_it_reaches_the_ridge_path_without_a_learning_rate(radius):
    """Ten points cannot cover as much as the whole path does."""
    for run in refined(radius)[1]:
        assert moocore.hypervolume(truly(run.x), ref=1) > 0.9 * moocore.hypervolume(truly(RIDGE), ref=1)


@pytest.mark.slow
def test_it_keeps_the_old_designs_and_its_budget():
    rough, fine = refined()
    np.testing.assert_array_equal(fine.x[:, :10], rough.x)
    assert fine.x.shape[1] == 20 and (abs(fine.evaluations - rough.evaluations - 19_980) <= 20).all()


@pytest.mark.slow
def test_old_and_new_designs_have_fresh_values():
    rough, fine = refined()
    errors = [-run.f[:, 0] / truly(run.x)[:, 0] - 1 for run in fine]
    assert abs(np.mean(errors)) < 0.1 and (fine.f[:, :10, 0] != rough.f[..., 0]).all()


@pytest.mark.slow
def test_it_ends_inside_a_constraint():
    for run in refined(least=0.1)[1]:
        assert 0.1 <= run.front()[1][:, 1].min() < 0.13


@pytest.mark.exhaustive
def test_one_run_with_an_archive_gains_there_too():
    rough, fine = refined(seed=0, archive=8)
    assert fine.archive.size == 8 and truly(fine.front()[0]).sum(1).min() < truly(rough.x).sum(1).min() / 2


def test_too_small_a_budget_is_refused_with_the_least():
    problem = moo.Problem(lambda x, key: x + jax.random.normal(key, (2,)), moo.Real(0, 1, 2), stochastic=True)
    with pytest.raises(ValueError, match="too few to refine this noisy problem; the least is 928"):
        moo.refine(problem, moo.minimize(problem, moo.NSGA2(4), 0, generations=0), evaluations=900)
