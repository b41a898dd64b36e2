"""CCMO's two populations, and its mix of moves."""

import jax
import jax.numpy as jnp
import moocore
import numpy as np
import pytest
from helpers import members
from numpy.testing import assert_allclose, assert_array_equal
from tiers import exhaustive

import jaxmoo as moo
from jaxmoo.variation import moves


@pytest.mark.slow
@pytest.mark.parametrize("rule", [None, exhaustive("penalty")])
def test_members_keep_the_feasible_and_helpers_the_best_that_did_not_fail(rule):
    algorithm, x = moo.CCMO(2, constraints=rule), np.arange(6.0)[:, None]
    f = np.array([[0, 1], [1, 0], [2, 3], [3, 2], [4, 4], [-1, np.nan]])
    told = moo.Evaluation(f, g=np.array([[1.0], [2], [0], [0], [0], [0]]))
    state = algorithm.tell(algorithm.init(0, moo.Real(0, 5, 1), n_constraints=1), x, told)
    assert set(np.ravel(state.population.x)) == {2, 3}
    assert set(np.ravel(state._memory.helpers.x)) == {0, 1}


def test_without_the_mix_every_child_comes_from_the_operators():
    algorithm = moo.CCMO(4, mix=False, mutation=lambda key, x, space: jnp.full_like(x, 0.25))
    space, rows, key = moo.Real(0, 1, 1), members([[0, 3], [1, 2], [2, 1], [3, 0]]), jax.random.key(0)
    children = jax.jit(lambda rows: algorithm.breed(key, space, rows, algorithm.first_memory(key, space, rows))[0])(
        rows
    )
    assert_array_equal(children, 0.25)


def test_the_moves_change_only_continuous_variables():
    space = {"a": moo.Real(0, 1, (2, 2)), "b": moo.Integer(0, 9), "c": moo.Real(2, 3)}
    base = {"a": jnp.full((500, 2, 2), 0.5), "b": jnp.full(500, 4), "c": jnp.full(500, 2.5)}
    drawn = jax.jit(moves.redrawn)(jax.random.key(0), space, base)
    changed = np.column_stack([np.reshape(drawn[name] != base[name], (500, -1)) for name in "acb"])
    assert (changed.sum(1) == 1).all() and not changed[:, 5].any()
    assert_allclose(changed[:, :5].mean(0), 0.2, atol=0.07)

    plus, minus = (
        {name: jnp.full_like(base[name], value) for name, value in zip("abc", values, strict=True)}
        for values in [(0.75, 9, 3), (0.25, 0, 1)]
    )
    moved = jax.jit(moves.shifted)(space, base, plus, minus)
    for name, expected in zip("abc", (0.75, 4, 3), strict=True):
        assert_array_equal(moved[name], expected)


def walled(x):
    """A line behind an infeasible band, in which the violation leads back out."""
    d = 10 * jnp.abs(x[1:] - 0.3).mean()
    return moo.Evaluation([x[0] + d, 1 - x[0] + d], g=[jnp.where((d > 0.1) & (d < 1.2), 1.3 - d, -1)])


@pytest.mark.exhaustive
def test_it_crosses_a_barrier_that_stops_nsga2():
    problem = moo.Problem(walled, moo.Real(0, 1, 12))
    stopped, crossed = (moo.minimize(problem, kind(40), range(3), generations=200) for kind in (moo.NSGA2, moo.CCMO))
    assert np.min(stopped.f.sum(-1)) > 3
    assert np.max(crossed.f.sum(-1)) < 1.21 and not np.any(crossed.violation)


@pytest.mark.exhaustive
def test_the_mix_follows_linked_variables_where_crossover_cannot():
    problem = moo.problems.get("dascmop1")

    def gap(mix):
        result = moo.minimize(problem, moo.CCMO(mix=mix), range(3), evaluations=30_000)
        return np.median([moocore.igd_plus(run.front()[1], problem.pareto_front()) for run in result])

    assert gap(True) < gap(False) / 3
