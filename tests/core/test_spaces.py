import itertools

import jax
import numpy as np
import pytest
from helpers import FLOAT, SMALL
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import jaxmoo as moo


def first_population(space, n=4000):
    algorithm = moo.NSGA2(n)
    return algorithm.ask(algorithm.init(0, space))[0]


@pytest.mark.parametrize("kind", [moo.Real, moo.BinaryCoded])
def test_the_first_population_is_uniform(kind):
    huge = float(np.finfo(FLOAT).max)
    x = np.asarray(first_population(kind([-1, 2, -huge], [3, 2, huge])), float)
    assert stats.kstest(x[:, 0], "uniform", (-1, 4)).pvalue > 1e-4
    assert (x[:, 1] == 2).all()
    assert stats.kstest(x[:, 2] / huge, "uniform", (-1, 2)).pvalue > 1e-4


@pytest.mark.slow
def test_every_kind_of_leaf_is_sampled_uniformly():
    space = {
        "integers": moo.Integer([4, -2], [4, 2]),
        "rest": (moo.Binary(3), moo.Choice(5), moo.Permutation(4), moo.Real(1e-6, 1e3, log=True)),
    }
    x = jax.tree.map(np.asarray, first_population(space))
    assert x["integers"].dtype.kind == "i"
    assert np.unique(x["integers"], axis=0).tolist() == [[4, value] for value in range(-2, 3)]
    for leaf, points in zip((x["integers"], *x["rest"][:3]), (5, 8, 5, 24), strict=True):
        counts = np.unique(leaf, axis=0, return_counts=True)[1]
        assert len(counts) == points
        assert stats.chisquare(counts).pvalue > 1e-4
    assert stats.kstest(np.log10(x["rest"][3]), "uniform", (-6, 9)).pvalue > 1e-4


def test_binary_coding_is_plain_base_two():
    space = moo.BinaryCoded([-1], [6], bits=3)
    genes = np.array(list(itertools.product([False, True], repeat=3)))
    assert_allclose(space._decode(genes)[:, 0], np.arange(-1, 7), atol=1e-6)
    assert_array_equal(space._encode(space._decode(genes)), genes)


@pytest.mark.parametrize("bits", [1, 30, 32])
def test_binary_coding_reaches_both_bounds_exactly(bits):
    space = moo.BinaryCoded([0.1, -7], [0.7, 1e-3], bits)
    genes = np.repeat([[False], [True]], 2 * bits, axis=1)
    assert_array_equal(space._decode(genes), [space.lower, space.upper])
    assert_array_equal(space._encode(space._decode(genes)), genes)


@pytest.mark.slow
def test_tell_keeps_the_asked_bits_and_encodes_changed_rows():
    space = moo.BinaryCoded([0], [1], bits=32)
    x, state = SMALL.ask(SMALL.init(0, space, n_obj=1))
    asked = np.asarray(state._members.genes)
    state = SMALL.tell(state, x.at[0].set(1), np.arange(20))
    assert np.asarray(state._members.genes)[0].all()
    assert_array_equal(state._members.genes[1:], asked[1:])


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: moo.Real([0, 3], [1, 2]), r"lower\[1\] = 3.0 is above upper\[1\] = 2.0"),
        (lambda: moo.Real([1 + 1e-12], [1]), r"lower\[0\].* is above"),
        (lambda: moo.Real([0, None], [1, 1]), r"lower\[1\] must be a finite number, got None"),
        (lambda: moo.Real(None, 1), "lower must be a finite number, got None"),
        (lambda: moo.Real([0, 0], [np.nan, 1]), r"upper\[0\] must be a finite number"),
        (lambda: moo.Real(0, [[1, 1], [1, np.inf]]), r"upper\[1, 1\] must be a finite number"),
        (lambda: moo.Real([0, 0], [1, 1, 1]), "do not fit each other"),
        (lambda: moo.Real([0, 0], 1, shape=3), "do not fit shape"),
        (lambda: moo.Real([], []), "at least one variable"),
        (lambda: moo.Real("a", 1), "lower must be a number"),
        (lambda: moo.BinaryCoded([0], [1], bits=33), "bits must be at most 32"),
        (lambda: moo.Real([1, 0], 2, log=True), r"lower\[1\] must be positive"),
        (lambda: moo.Integer([0, 0.5], 2), r"lower\[1\] must be an integer"),
        (lambda: moo.Integer(3, 2), "lower = 3 is above upper = 2"),
        (lambda: moo.Integer(0, 2**70), "upper must be within int"),
        (
            lambda: SMALL.init(0, moo.Integer(0, [1, 2 ** np.finfo(FLOAT).nmant])),
            r"upper\[1\].*cannot hold every integer",
        ),
        (lambda: moo.Choice(0), "n must be at least 1"),
        (lambda: moo.BinaryCoded([2], [1]), r"lower\[0\]"),
    ],
)
def test_bad_bounds_are_named_with_their_index(build, message):
    with pytest.raises(ValueError, match=message):
        build()


@pytest.mark.skipif(FLOAT is np.float64, reason="only float32 rounds these")
def test_bounds_that_float32_cannot_hold_are_reported():
    with pytest.raises(ValueError, match=r"upper.*float32"):
        moo.Real(0, 1e300)
    with pytest.warns(UserWarning, match="same number in float32"):
        moo.Problem(abs, moo.Real([1e9], [1e9 + 1])).evaluate([[1e9]])
    with pytest.raises(ValueError, match=r"space\['n'\], upper must be within int32.*X64"):
        moo.minimize(moo.Problem(lambda x: x["n"], {"n": moo.Integer(0, 5e9)}), SMALL, 0, generations=1)


def test_objects_are_immutable_and_tell_their_types_apart():
    with pytest.raises(AttributeError, match="immutable"):
        SMALL.pop_size = 3

    class Other(moo.SBX):
        pass

    assert jax.tree.structure(Other()) != jax.tree.structure(moo.SBX())
