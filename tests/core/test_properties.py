"""On random spaces and functions: `f` is the function at `x`, and `x` lies in the space."""

import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import FLOAT
from numpy.testing import assert_allclose
from tiers import sampled

import jaxmoo as moo


def random_leaf(rng):
    """A space, and a test of its rows in the precision that they have."""
    shape, scale = [(), (2,), (2, 2)][rng.integers(3)], 10.0 ** rng.integers(-4, 5)
    lower = scale * rng.uniform(0.1, 1, shape)
    upper, least, n = lower + scale * rng.uniform(0.1, 1, shape), int(rng.integers(-50, 50)), int(rng.integers(2, 6))

    def between(low, high):
        return lambda x: ((np.asarray(low, x.dtype) <= x) & (x <= np.asarray(high, x.dtype))).all()

    return [
        (moo.Real(-lower, upper), between(-lower, upper)),
        (moo.Real(lower, upper, log=True), between(lower, upper)),
        (moo.BinaryCoded(lower, upper, bits=n + 3), between(lower, upper)),
        (moo.Integer(least, least + n, shape), between(least, least + n)),
        (moo.Choice(n, shape), between(0, n - 1)),
        (moo.Binary(n), lambda x: x.dtype == bool),
        (moo.Permutation(n), lambda x: (np.sort(x) == np.arange(n)).all()),
    ][rng.integers(7)]


@pytest.mark.parametrize("seed", sampled(range(24), full=[0]))
def test_results_are_true_values_of_points_in_the_space(seed):
    rng, on_host = np.random.default_rng(seed), seed % 2
    leaves = {name: random_leaf(rng) for name in rng.permutation(list("abcd")).tolist()[: rng.integers(2, 5)]}
    space = {name: leaf for name, (leaf, _) in leaves.items()}
    n_obj, mixing = int(rng.integers(2, 4)), rng.normal(size=(4, 40)).astype(float if on_host else FLOAT)
    units = (10.0 ** rng.integers(-6, 7, n_obj)).astype(mixing.dtype)

    def fn(x, xp=np if on_host else jnp):
        flat = xp.concatenate([xp.ravel(each).astype(mixing.dtype) for each in x.values()])
        values = xp.sin(mixing[:, : len(flat)] @ xp.arcsinh(flat))
        return moo.Evaluation(units * values[:n_obj], g=values[3] - 0.8)

    def stray(x):
        name = next(iter(x))
        return x | {name: x[name] if x[name].dtype == bool else x[name] + (x[name] > np.median(first))}

    def wild(key, x, space):
        return ~x if x.dtype == bool else x + jax.random.randint(key, x.shape, -1, 2).astype(x.dtype)

    name = rng.choice(moo.algorithms.names())
    algorithm = moo.algorithms.get(name, pop_size=12, mutation=wild if rng.random() < 0.4 else None)
    options = {"maximize": rng.random(n_obj) < 0.5}
    if rng.random() < 0.4:
        first = np.asarray(next(iter(moo.NSGA2(12).ask(moo.NSGA2(12).init(0, space))[0].values())))
        options["repair"] = stray
    problem = (
        moo.HostProblem(fn, space, n_obj=n_obj, n_ieq=1, **options) if on_host else moo.Problem(fn, space, **options)
    )
    for _ in range(2):
        with warnings.catch_warnings(), jax.numpy_dtype_promotion("standard"):
            warnings.filterwarnings("ignore", ".*outside the space")
            result = moo.minimize(problem, algorithm, seed, generations=15, archive=8)
        for rows, used in ((result, np.isfinite(result.violation)), (result.archive, result.archive.feasible)):
            x, used = {name: np.asarray(leaf) for name, leaf in rows.x.items()}, np.flatnonzero(used)
            assert all(inside(x[name]) for name, (_, inside) in leaves.items())
            values = [fn({name: leaf[i] for name, leaf in x.items()}, np).f for i in used]
            assert_allclose(np.asarray(rows.f)[used] / units, np.reshape(values, (-1, n_obj)) / units, atol=1e-4)
        assert np.isfinite(result.violation).any()
        mixing[:] = rng.normal(size=mixing.shape)
