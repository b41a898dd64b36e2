import dataclasses
import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import BOX, SMALL, TRADEOFF, tradeoff
from numpy.testing import assert_allclose

import jaxmoo as moo

XS = np.array([[0.5, 0.25, 0], [1, -1, 1]])


@pytest.mark.parametrize(
    "fn",
    [lambda x: x[:2], lambda x: (x[0], x[1]), lambda x: [x[:1], x[1]], lambda x: moo.Evaluation(f=[x[0], x[1]], g=[])],
)
def test_objectives_in_any_form(fn):
    problem = moo.Problem(fn, BOX)
    told = problem.evaluate(XS)
    assert problem.n_obj == 2
    assert_allclose(told.f, XS[:, :2])
    assert told.g.shape == told.h.shape == (2, 0)
    assert told.violation.tolist() == [0, 0]


def test_violation_is_the_sum_of_the_excesses():
    problem = moo.Problem(lambda x: moo.Evaluation(x[0], g=[x[1:], -1], h=x[0] - 0.6), BOX, eq_tol=0.2)
    assert_allclose(problem.evaluate(XS).violation, [0.25, 1 + 0.2], rtol=1e-6)


def test_an_equality_is_violated_on_either_side():
    problem = moo.Problem(lambda x: moo.Evaluation(x[0], h=x[0] - 0.75), BOX, eq_tol=0.05)
    assert_allclose(problem.evaluate(XS).violation, [0.2, 0.2], rtol=1e-6)


def test_an_unhashable_callable_with_arguments():
    @dataclasses.dataclass
    class Model:
        scale: np.ndarray

        def __call__(self, x, args):
            return self.scale.astype(x.dtype) * x[:2] + args["shift"]

    for scale in (2, 3):
        problem = moo.Problem(Model(np.full(2, scale)), BOX, args={"shift": 1.0})
        assert_allclose(problem.evaluate(XS).f, scale * XS[:, :2] + 1)


def test_evaluate_is_differentiable():
    slope = jax.grad(lambda xs: TRADEOFF.evaluate(xs).f[:, 1].sum())(jnp.asarray(XS))
    assert_allclose(slope, [[-1, 0.5, 0], [-1, -2, 2]])


def stores_into_numpy(x):
    f = np.zeros(2)
    f[0] = x[0]
    return f


@pytest.mark.parametrize(
    "fn",
    [
        lambda x: np.sin(x),
        lambda x: [x[0], 1 if x[1] > 0 else 2],
        lambda x: [math.sqrt(x[0]), x[1]],
        stores_into_numpy,
    ],
)
def test_an_untraceable_objective_says_how_to_fix_it(fn):
    with pytest.raises(TypeError, match=r"cannot trace.*NumPy.*jax\.numpy.*jnp\.where"):
        moo.minimize(moo.Problem(fn, BOX), SMALL, 0, generations=1)


def test_a_traced_mask_is_named_as_the_cause():
    with pytest.raises(TypeError, match=r"cannot trace.*traced mask.*jnp\.where"):
        moo.minimize(moo.Problem(lambda x: x[x > 0], BOX), SMALL, 0, generations=1)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: moo.Problem(BOX, tradeoff), "fn must be a function"),
        (lambda: moo.Problem(tradeoff, [(0, 1)]), r"space\[0\]\[0\] must be a search space"),
        (lambda: moo.Problem(tradeoff, BOX, args={"mode": "fast"}), r"args\['mode'\] is traced"),
        (lambda: moo.Problem(tradeoff, BOX, names="ab"), "names must be a list"),
        (lambda: moo.Problem(tradeoff, BOX, names=["a"]).n_obj, "names has 1 entries"),
        (lambda: moo.Problem(tradeoff, BOX, maximize=[True] * 3).n_obj, "maximize has 3 entries"),
        (lambda: moo.Problem(tradeoff, BOX, maximize=["min", "max"]), r"maximize\[0\] must be True or False"),
        (lambda: moo.Problem(lambda x: None, BOX).n_obj, "returned None"),
        (lambda: moo.Problem(lambda x: [], BOX).n_obj, "no objectives"),
        (lambda: moo.Problem(lambda x: {"a": "cheap"}, BOX).n_obj, "f must be numbers"),
        (lambda: moo.Problem(lambda x: jnp.outer(x, x), BOX).n_obj, "one number per objective"),
        (lambda: moo.Problem(lambda x: moo.Evaluation(x, g=x[0] <= 1), BOX).n_obj, "g must be numbers.*g <= 0"),
        (lambda: TRADEOFF.evaluate([0, 0, 0]), r"xs must have shape \(candidates, 3\)"),
    ],
)
def test_bad_problems_are_named(build, message):
    with pytest.raises(ValueError, match=message):
        build()
