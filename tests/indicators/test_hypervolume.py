import itertools
import math
from fractions import Fraction

import jax
import jax.numpy as jnp
import moocore
import numpy as np
import pytest
from helpers import lowered_text
from numpy.testing import assert_allclose
from tiers import slow_except

from jaxmoo import indicators
from jaxmoo.indicators import hypervolume

RTOL = 1e-12 if jax.config.jax_enable_x64 else 1e-5


def sphere(n, n_obj):
    f = np.abs(np.random.default_rng(0).normal(size=(n, n_obj)))
    return f / np.linalg.norm(f, axis=1, keepdims=True)


def cells(f, ref):
    """The dominated unit cells, counted one by one."""
    corners = np.array(list(itertools.product(*(range(-4, r) for r in ref))))
    return int((f[None] <= corners[:, None]).all(-1).any(-1).sum())


@pytest.mark.parametrize("n_obj", [1, 2, 3, 4])
def test_integer_points_with_ties_match_counted_cells(n_obj):
    rng = np.random.default_rng(n_obj)
    for _ in range(10):
        f, ref = rng.integers(-4, 5, (40, n_obj)), rng.integers(-1, 4, n_obj)
        mask, flip = rng.random(40) < rng.random(), rng.random(n_obj) < 0.5
        signs = np.where(flip, -1, 1)
        assert hypervolume(f.tolist(), ref.tolist()) == cells(f, ref)
        assert hypervolume(f * signs, ref * signs, mask=mask, maximize=flip) == cells(f[mask], ref)

        spoiled = np.where(mask[:, None], f, rng.choice([np.nan, np.inf, -np.inf], (40, 1)))
        assert hypervolume(spoiled, ref) == cells(f[mask], ref)


@pytest.mark.parametrize("n_obj", [2, 3, 5])
def test_batches_match_moocore_eagerly_and_traced(n_obj):
    rng = np.random.default_rng(n_obj)
    f, mask, ref = rng.normal(size=(2, 3, 70, n_obj)), rng.random((2, 3, 70)) < 0.7, np.ones(n_obj)
    expected = [[moocore.hypervolume(f[i, j][mask[i, j]], ref=ref) for j in range(3)] for i in range(2)]

    def step(_, rows):
        return None, jax.vmap(lambda f, mask: hypervolume(f, ref, mask=mask))(*rows)

    assert_allclose(hypervolume(f, ref, mask=mask), expected, RTOL)
    assert_allclose(jax.lax.scan(step, None, (f, mask))[1], expected, RTOL)


def test_a_large_front_in_three_objectives():
    f, ref = sphere(5000, 3), np.full(3, 1.1)
    expected = moocore.hypervolume(f, ref=ref)
    assert_allclose(hypervolume(f, ref), expected, RTOL)
    compiled = jax.jit(hypervolume).lower(f, ref).compile()
    assert_allclose(compiled(f, ref), expected, RTOL)
    assert compiled.memory_analysis().temp_size_in_bytes < 1000 * len(f)


@pytest.mark.parametrize("n_obj", [2, 4])
def test_nothing_inside_the_reference_gives_zero(n_obj):
    ref = [1] * n_obj
    for f in ([], np.zeros((0, n_obj)), [ref], [[-5] * (n_obj - 1) + [2]], [[0] * (n_obj - 1) + [1e300]]):
        assert hypervolume(f, ref) == 0
    assert hypervolume(np.zeros((0, 3, n_obj)), ref).shape == (0,)


@pytest.mark.parametrize(("offset", "n_obj"), [(1e9, 2), (-1e15, 3), (2**62, 2), (10**9, 4)])
def test_wide_numbers_keep_their_differences(offset, n_obj):
    f, ref = np.random.default_rng(0).integers(-4, 5, (9, n_obj)), np.full(n_obj, 3)
    assert hypervolume(f + offset, ref + offset) == cells(f, ref)


def test_traced_integers_keep_their_differences_from_a_constant_reference():
    f = jnp.asarray(np.array([[1, 3], [2, 2], [3, 1]]) + 10**9)
    assert jax.jit(lambda f: hypervolume(f, [1e9 + 4, 1e9 + 4]))(f) == 6


def test_the_gradient_is_the_exposed_edges():
    f = jnp.array([[1.0, 3.0], [2.0, 1.0], [np.nan, 0.0]])
    assert_allclose(jax.grad(hypervolume)(f, [4, 4]), [[-1, -1], [-2, -2], [0, 0]])


@pytest.mark.parametrize("n_obj", [2, 3])
def test_lowers_for_cuda_without_a_callback(n_obj):
    shapes = jax.ShapeDtypeStruct((4, 3000, n_obj), np.float32), jax.ShapeDtypeStruct((n_obj,), np.float32)
    assert "custom_call" not in lowered_text(hypervolume, *shapes, platform="cuda")


def test_too_much_work_is_refused_with_its_size():
    f, ref = sphere(101, 10), np.full(10, 1.1)
    with pytest.raises(ValueError, match=r"101 non-dominated points in 10 objectives.*above 100.*igd_plus"):
        hypervolume(f, ref)
    with pytest.raises(ValueError, match="101 rows in 10 objectives"):
        jax.eval_shape(hypervolume, f, ref)
    jax.eval_shape(hypervolume, f[:100], ref)
    with pytest.raises(ValueError, match="at most 31"):
        hypervolume(np.zeros((2, 32)), np.ones(32))

    f[0] = 0  # dominated rows cost nothing
    assert_allclose(hypervolume(f, ref), 1.1**10, RTOL)


@pytest.mark.parametrize("ref", [1, [1], [1, 1, 1], [[1, 1]], [1, np.inf], [np.nan, 1], None, "ab"])
def test_a_bad_reference_is_named(ref):
    with pytest.raises(ValueError, match=r"^ref"):
        hypervolume([[0, 0]], ref)


def test_a_traced_reference_that_is_not_finite_gives_nan():
    assert np.isnan(jax.jit(hypervolume)(np.zeros((1, 2)), np.array([1, np.nan])))


@pytest.mark.parametrize("n_obj", [1, 2, 3, 4])
@pytest.mark.slow
def test_contributions_equal_leaving_each_point_out(path, n_obj):
    rng, ref = np.random.default_rng(n_obj), np.full(n_obj, 6.0)
    smooth, tied = 6 * rng.dirichlet(np.ones(n_obj), (3, 20)) - 1, rng.multinomial(9, np.ones(n_obj) / n_obj, (3, 20))
    sets = np.concatenate([smooth.round(3), tied + rng.integers(0, 2, tied.shape)])
    expected = np.zeros(sets.shape[:2])
    for f, shares in zip(sets, expected, strict=True):
        wide = np.pad(f, ((0, 0), (0, 1)), constant_values=5)  # a unit side, since moocore needs two objectives
        best = np.flatnonzero(moocore.is_nondominated(wide, keep_weakly=True))
        for i in best:
            whole, rest = (
                moocore.hypervolume(wide[rows], ref=6) if len(rows) else 0 for rows in (best, best[best != i])
            )
            shares[i] = whole - rest
    for measure in (indicators.hypervolume_contributions, jax.jit(indicators.hypervolume_contributions)):
        np.testing.assert_allclose(measure(sets, ref), expected, rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("n_obj", [2, 3])
def test_contributions_with_a_far_reference_equal_moocores(n_obj):
    f = sphere(100, n_obj).astype(np.float32)
    traced = jax.jit(indicators.hypervolume_contributions)
    for far in (1.1, 1e6, 1e15):
        ref = np.full(n_obj, far, np.float32)
        expected = moocore.hv_contributions(f, ref=ref)
        assert_allclose(indicators.hypervolume_contributions(f, ref), expected, 1e-6)
        assert_allclose(traced(f, ref), expected, 1e-5)
    assert np.isnan(traced(f, ref * np.inf)).all()


@pytest.mark.parametrize("n_obj", slow_except([2, 3, 4], 2))
def test_contributions_survive_an_offset_that_float32_cannot_hold(n_obj):
    f, ref = 1.7e9 + 60 * sphere(30, n_obj), np.full(n_obj, 1.7e9 + 70)
    expected = moocore.hv_contributions(f - 1.7e9, ref=70)
    assert_allclose(indicators.hypervolume_contributions(f, ref), expected, 1e-5)
    assert_allclose(jax.jit(lambda: indicators.hypervolume_contributions(f, ref))(), expected, 1e-3)


@pytest.mark.heavy
@pytest.mark.exhaustive
def test_traced_contributions_of_many_points_keep_their_digits():
    f, ref = sphere(8000, 3).astype(np.float32), np.full(3, 1e6)
    assert_allclose(jax.jit(indicators.hypervolume_contributions)(f, ref), moocore.hv_contributions(f, ref=ref), 1e-4)


def exact_contributions(f, ref):
    """By inclusion and exclusion in rational numbers. moocore's own round to 0 above three objectives."""
    rows = [tuple(Fraction(float(r)) - Fraction(float(v)) for v, r in zip(row, ref, strict=True)) for row in f]
    shares = [0] * len(rows)
    for size in range(1, len(rows) + 1):
        for group in itertools.combinations(range(len(rows)), size):
            common = math.prod(map(min, zip(*(rows[i] for i in group), strict=True)))
            for i in group:
                shares[i] += common if size % 2 else -common
    return np.array(shares, float)


@pytest.mark.parametrize("n_obj", slow_except([4, 5, 6], 4))
def test_contributions_in_many_objectives_with_a_far_reference_are_exact(n_obj):
    f = np.concatenate([sphere(7, n_obj), np.eye(n_obj)[:2], sphere(1, n_obj)]).astype(np.float32)
    traced = jax.jit(jax.vmap(indicators.hypervolume_contributions, (None, 0)))
    refs = np.array([np.full(n_obj, 1.5), np.full(n_obj, 1e6), np.resize([1e9, 2], n_obj)], np.float32)
    for ref, shares in zip(refs, traced(f, refs), strict=True):
        expected = exact_contributions(f, ref)
        assert_allclose(indicators.hypervolume_contributions(f, ref), expected, 1e-6)
        assert_allclose(shares, expected, 1e-6)


def test_a_reference_beyond_the_range_of_volumes_gives_infinity_and_not_nan():
    f, ref = sphere(5, 3).round(1), np.full(3, np.finfo(jnp.zeros(0).dtype).max / 2)
    assert hypervolume(np.concatenate([f, f]), ref) == np.inf


def test_the_estimate_is_unbiased_and_knows_its_error():
    f = np.sqrt(np.random.default_rng(0).dirichlet(np.ones(8), 25)) * np.arange(1, 9)
    ref = 1.1 * np.arange(1, 9)
    estimate = jax.jit(jax.vmap(lambda key: indicators.hypervolume_estimate(-f, -ref, key, 1000, maximize=True)))
    value, error = map(np.asarray, estimate(jax.random.split(jax.random.key(0), 300)))
    scores = (value - moocore.hypervolume(f, ref=ref)) / error
    assert abs(scores.mean()) < 0.2
    assert 0.85 < scores.std() < 1.15
    assert indicators.hypervolume_estimate(f, ref, mask=np.zeros(25, bool)) == (0, 0)
