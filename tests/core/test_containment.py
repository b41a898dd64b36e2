"""Nothing outside the space reaches a front, whether it came from a repair, an operator or `tell`."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import BOX, SMALL, TRADEOFF
from numpy.testing import assert_allclose, assert_array_equal
from tiers import exhaustive, sampled

import jaxmoo as moo

WEIGHTS = moo.Real(0, 0.4, 3)


def portfolio(w):
    return [-w[0], -w[1]]


def normalised(w):
    return w / w.sum()


@pytest.mark.parametrize("case", sampled(["traced", "host", "fonseca-fleming", "penalty", "g", "h"], ["traced"]))
@pytest.mark.slow
def test_what_a_repair_puts_outside_is_infeasible_and_warned_of_once(case):
    def simulate(w):
        assert w.max() <= 0.4
        return portfolio(w)

    fn = (lambda w: moo.Evaluation(portfolio(w), **{case: 0.0})) if case in "gh" else portfolio
    problem = moo.Problem(fn, WEIGHTS, repair=normalised)
    if case == "host":
        problem = moo.HostProblem(simulate, WEIGHTS, n_obj=2, repair=normalised)
    algorithm = moo.NSGA2(20, constraints=case if case in ("fonseca-fleming", "penalty") else None)
    with pytest.warns(UserWarning, match="repair returned candidates outside the space") as caught:
        result = moo.minimize(problem, algorithm, [0, 1], generations=30, archive=20)
    assert len(caught) == 1 and not result.failures.any()
    assert result.x.max() <= 0.4
    assert_array_equal(result.f, -result.x[..., :2])
    for front in (result.front()[0], np.asarray(result.x)[np.asarray(result.optimal)]):
        assert_allclose(front.sum(1), 1, 1e-5)
        assert front.max() > 0.39


SPACE = {"x": moo.Real(20, 100), "rate": moo.Real(1e-3, 1, log=True), "n": moo.Integer(0, 5), "kind": moo.Choice(3)}
SPACE |= {"tour": moo.Permutation(3), "bits": moo.Binary(2)}


def assert_inside(x):
    for name, lower, upper in (("x", 20, 100), ("rate", 1e-3, 1), ("n", 0, 5), ("kind", 0, 2)):
        assert lower <= x[name].min() <= x[name].max() <= upper
    assert (np.sort(x["tour"]) == np.arange(3)).all()


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("kind", 3), ("kind", -1), ("x", 8594), ("x", np.nan), ("rate", 0.0), ("rate", 9e-4), ("n", 2.5),
        ("n", 2**32 + 1), ("tour", [0, 0, 1]), ("bits", [0, 2]),
    ],
)  # fmt: skip
@pytest.mark.parametrize("algorithm", [SMALL, exhaustive(moo.Islands(moo.NSGA2(10), 2))])
@pytest.mark.slow
def test_a_told_row_outside_the_space_fails_and_is_warned_of_once(algorithm, name, value):
    x, state = algorithm.ask(algorithm.init(0, SPACE))
    x = {
        key: np.array(leaf, np.asarray(value).dtype if key == name and key != "x" else None) for key, leaf in x.items()
    }
    x[name][0] = value
    f = np.arange(20.0)[:, None] * [1, 1]
    with pytest.warns(UserWarning, match="tell was given candidates outside the space") as caught:
        state = algorithm.tell(algorithm.tell(state, x, f), x, f)
    assert len(caught) == 1
    assert np.nanmin(state.population.f) == 1
    assert_inside(state.population.x)
    assert_inside(algorithm.ask(state)[0])


@pytest.mark.slow
def test_a_told_row_that_was_only_rounded_out_counts():
    x, state = SMALL.ask(SMALL.init(0, BOX))
    population = SMALL.tell(state, x.at[0, 0].set(1 + 2e-7), np.arange(20.0)[:, None] * [1, 1]).population
    assert population.f.min() == 0 and population.x.max() == 1


@pytest.mark.exhaustive
def test_an_operators_children_are_moved_into_the_space():
    def wild(key, x, space):
        return x + jax.random.randint(key, x.shape, -9, 9).astype(x.dtype) * (1 if x.dtype.kind == "i" else 9)

    algorithm = moo.NSGA2(20, mutation=dict.fromkeys(SPACE.keys() - {"bits"}, wild))
    problem = moo.Problem(
        lambda x: [-x["x"] - x["rate"], -sum(x[name].astype(int).sum() for name in ("n", "kind", "tour"))], SPACE
    )
    with pytest.warns(UserWarning, match="an operator or algorithm made candidates outside") as caught:
        result = moo.minimize(problem, algorithm, 0, generations=10)
    assert len(caught) == 1
    assert_inside(result.x)
    assert_allclose(result.front()[1][0], [-101, -10])
    x, state = algorithm.ask(algorithm.init(0, SPACE))
    with pytest.warns(UserWarning, match="an operator or algorithm made candidates outside"):
        assert_inside(algorithm.ask(algorithm.tell(state, x, problem.evaluate(x)))[0])


@pytest.mark.slow
def test_members_that_an_algorithm_makes_up_are_not_optimal():
    class Forger(moo.NSGA2):
        def survive(self, *given):
            members, memory = super().survive(*given)
            return members._replace(x=members.x.at[0].set(jnp.full(3, 7.0)), f=members.f.at[0].set(-1)), memory

    result = moo.minimize(TRADEOFF, Forger(20), 0, generations=0)
    assert result.front()[0].max() <= 1


@pytest.mark.slow
def test_known_solutions_that_are_traced_are_moved_into_the_space():
    problem = moo.Problem(lambda x: -x[:2], BOX)
    result = jax.jit(lambda known: moo.minimize(problem, SMALL, 0, generations=0, initial=known))(9 * BOX.upper[None])
    assert_allclose(result.front()[0], BOX.upper[None])
