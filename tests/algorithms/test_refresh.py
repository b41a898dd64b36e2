"""After the problem changes, no old value stays, and the search follows."""

import runpy
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import FLOAT, ROOT
from numpy.testing import assert_allclose
from pages import users_promotion
from tiers import sampled

import jaxmoo as moo

SPACE = {"x": moo.Real(-5, 5, 2), "scale": moo.Real(0.1, 10, log=True)}


def wells(x, place):
    """The new values are worse than the old ones, so an old one that stayed would never be beaten."""
    idle = jnp.log(x["scale"]) ** 2 + place
    f = [((x["x"] - place) ** 2).sum() + idle, -((x["x"] - place - 0.5) ** 2).sum() - idle]
    return moo.Evaluation(f, g=jnp.abs(x["x"][0] - place) - 4.5)


def at(place):
    return moo.Problem(wells, SPACE, args=place, maximize=[False, True])


def searched(algorithm, state, problem, evaluations):
    def generation(_, state):
        x, state = algorithm.ask(state)
        return algorithm.tell(state, x, problem.evaluate(x))

    rows = jax.eval_shape(algorithm.ask, state)[0]["scale"].size
    return jax.lax.fori_loop(0, evaluations // rows, generation, state)


@pytest.mark.parametrize("name", sampled([*moo.algorithms.names(), "islands"], ["ccmo"], ["nsga3", "islands"]))
def test_every_algorithm_forgets_the_old_values_and_follows_the_optimum(name):
    algorithm = moo.Islands(moo.NSGA2(10), 2) if name == "islands" else moo.algorithms.get(name, pop_size=20)

    def period(state, place):
        problem = at(place)
        refresh = partial(moo.Algorithm.refresh, algorithm) if name == "microga" else algorithm.refresh
        state = refresh(state, problem.evaluate(algorithm.remembered(state)))
        after = searched(algorithm, state, problem, {"surrogate": 30, "moes": 15_000}.get(name, 1500))
        return after, [(each.population, problem.evaluate(each.population.x)) for each in (state, after)]

    _, (refreshed, ended) = jax.lax.scan(period, algorithm.init(0, SPACE, n_constraints=1), np.array([-2, 3], FLOAT))
    assert not refreshed[0].occupied[0].any() and refreshed[0].evaluated[1].all()
    for members, truth in (refreshed, ended):
        assert_allclose(members.f[1], truth.f[1], rtol=1e-5)
        assert_allclose(members.violation[1], np.maximum(truth.g[1, :, 0], 0), atol=1e-5)
    assert np.abs(ended[0].x["x"][1] - 3.25).max(1).min() < 1


@pytest.mark.slow
def test_a_population_that_has_collapsed_spreads_out_again():
    """Differential evolution cannot leave a single point by itself."""
    algorithm, ones = moo.GDE3(20), np.ones((20, 5))
    state = algorithm.tell(algorithm.init(0, moo.Real(0, 9, 5), n_obj=1), ones, np.zeros((20, 1)))
    state = algorithm.refresh(state, np.full((20, 1), 5.0))
    lengths = np.abs(algorithm.ask(state)[0] - ones).max(1)
    assert 0 < lengths.min() < 0.3 and lengths.max() > 3
    for _ in range(100):
        x, state = algorithm.ask(state)
        state = algorithm.tell(state, x, ((np.asarray(x) - 2) ** 2).sum(1, keepdims=True))
    assert state.population.f.min() < 0.5


@pytest.mark.exhaustive
def test_the_controller_does_as_well_as_restarting(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with users_promotion():
        names = runpy.run_path(str(ROOT / "examples" / "receding_horizon.py"))
        keys = jax.random.split(jax.random.key(1), 30)
        refreshed, restarted = (jax.lax.map(names[name], keys)[1].mean() for name in ("refreshing", "restarting"))
    assert refreshed <= restarted


def test_the_values_must_be_those_of_all_remembered_designs():
    state = (algorithm := moo.CCMO(20)).init(0, SPACE)
    assert len(algorithm.remembered(state)["x"]) == 40
    with pytest.raises(ValueError, match="the 40 designs that remembered"):
        algorithm.refresh(state, np.zeros((20, 2)))
    with pytest.raises(ValueError, match="evaluation has 3 objectives"):
        algorithm.refresh(state, np.zeros((40, 3)))
