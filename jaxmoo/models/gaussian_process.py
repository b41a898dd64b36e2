"""Gaussian processes with a Matérn 5/2 kernel and a length for each coordinate, one for each output.

Every shape is fixed, and the rows in use come first. A simulator's values often span decades, so each output is warped
by an inverse hyperbolic sine whose strength is fitted too (Snelson et al. 2003).
"""

import math
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
from jax import lax

from jaxmoo._typing import Array, Bool, Float
from jaxmoo.core import default_float
from jaxmoo.core.types import Count
from jaxmoo.kernels.platform import read, repeat, unfused
from jaxmoo.kernels.sorting import indices
from jaxmoo.kernels.sums import weighted_tables

Points: TypeAlias = Float[Array, "n d"]
Squares: TypeAlias = Float[Array, "outputs n n"]
Values: TypeAlias = Float[Array, "outputs n"]
Observed: TypeAlias = Bool[Array, "outputs n"]
Logs: TypeAlias = Float[Array, "outputs logs"]  # of the d lengths, the noise's share of the variance, and the knee
Noisy: TypeAlias = Bool[Array, " outputs"] | None  # those that are expected to have much noise

_FIRST_STEP, _LARGEST_STEP = 0.1, 0.7


class Posterior(NamedTuple):
    """In warped units, in which the observed values have mean `centre`."""

    points: Points
    logs: Logs
    whitener: Squares  # the inverse of the Cholesky factor
    whitened: Values
    centre: Float[Array, "outputs 1"]
    variance: Float[Array, "outputs 1"]


def _times(formula: str, a: Array, b: Array) -> Array:
    return jnp.einsum(formula, a, b, precision="highest")


def _least_noise() -> float:
    return 2e-6 if default_float() == jnp.float32 else 1e-8


def _prior(d: int) -> Float[Array, "4 logs"]:
    """The mean and deviation of each logarithm, and its bounds.

    Lengths grow as distances do (Hvarfner et al. 2024). Long ones and much noise would both explain real effects away.
    """
    typical = 0.5 * math.log(d)
    length, noise, knee = [typical, 1.2, -4, typical + 1.6], [-13, 2, math.log(_least_noise()), 1], [1, 2, -3, 5]
    return jnp.array([*[length] * d, noise, knee], default_float()).T


def _priors(d: int, noisy: Noisy) -> Float[Array, "4 outputs logs"]:
    usual = _prior(d)[:, None]
    if noisy is None:
        return usual
    return jnp.where(noisy[None, :, None], usual.at[:, 0, -2].set(jnp.array([-2, 2, -4, 1], usual.dtype)), usual)


def first_logs(outputs: int, d: int) -> Logs:
    return jnp.tile(_prior(d)[:1], (outputs, 1))


def knee(logs: Logs) -> Float[Array, "outputs 1"]:
    """The size of value up to which the warp is nearly linear."""
    return jnp.exp(logs[:, -1:])


def warped(logs: Logs, values: Values) -> Values:
    return jnp.arcsinh(values / knee(logs))


def squared_gaps(a: Points, b: Points) -> Float[Array, "d a b"]:
    """By differences, since products of whole rows would round close points' distances away."""
    return unfused(lambda a, b: (a[:, :, None] - b[:, None]) ** 2, a.T, b.T)


def _correlation(logs: Logs, a: Points, b: Points) -> Squares:
    squares = weighted_tables(jnp.exp(-2 * logs[:, :-2]), squared_gaps(a, b))
    r = jnp.sqrt(5 * squares + 1e-20)
    return (1 + r + r * r / 3) * jnp.exp(-r)


def _covariance(logs: Logs, points: Points, used: Observed) -> Squares:
    """Unused rows stand apart, with variance one."""
    eye = jnp.eye(len(points), dtype=points.dtype)[None]
    table = _correlation(logs, points, points) + jnp.exp(logs[:, -2, None, None]) * eye
    return jnp.where(used[:, :, None] & used[:, None], table, eye)


def _whitener(table: Squares, count: Count) -> Squares:
    """By elimination in place, as far as `count`. Unlike LAPACK's, it survives a pivot that rounding has spoilt."""
    own, least = indices(table.shape[1]), 0.3 * _least_noise()
    at, below = own[None, None], own[None, :, None]

    def one(table: Float[Array, "n n"]) -> Float[Array, "n n"]:
        def eliminate(k: Count, table: Array) -> Array:
            def parts(table: Array) -> tuple[Array, Array]:
                row = read(table, k)
                pivot = read(row, k)
                # A row that adds nothing to the earlier ones is left out.
                factors = jnp.where((own > k) & (pivot > least), row / pivot, 0)
                return factors, jnp.where(own == k, 1, row)

            factors, row = unfused(parts, table)
            return jnp.where((own[None] == k) & (own[:, None] > k), 0, table) - factors[:, None] * row[None]

        return repeat(count, eliminate, table)

    table = lax.map(one, table)
    pivots = jnp.where(at == below, table, 0).sum(2, keepdims=True)
    unit = jnp.where(at < below, table, (at == below).astype(table.dtype))
    return jnp.where(pivots > least, unit * lax.rsqrt(pivots), 0)


def condition(logs: Logs, points: Points, values: Values, observed: Observed, count: Count) -> Posterior:
    """Rows that are not `observed` but come before `count` are believed: they lower the variance, and move no mean."""
    used = jnp.broadcast_to(indices(len(points))[None] < count, observed.shape)
    whitener = _whitener(_covariance(logs, points, used), count)
    return _posterior(logs, points, jnp.where(used[:, :, None], whitener, 0), values, observed)


def _posterior(logs: Logs, points: Points, whitener: Squares, values: Values, observed: Observed) -> Posterior:
    heights = jnp.where(observed, warped(logs, values), 0)
    # The mean of least squares counts a cluster of points as about one.
    both = observed.astype(heights.dtype), heights
    ones, raw = (jnp.where(observed, (whitener * each[:, None]).sum(2), 0) for each in both)
    centre = (ones * raw).sum(1, keepdims=True) / jnp.maximum((ones * ones).sum(1, keepdims=True), 1e-6)
    whitened = raw - centre * ones
    variance = (whitened**2).sum(1, keepdims=True) / jnp.maximum(both[0].sum(1, keepdims=True), 1)
    return Posterior(points, logs, whitener, whitened, centre, jnp.maximum(variance, 1e-12))


def predict(model: Posterior, points: Points) -> tuple[Values, Values]:
    """The mean and the standard deviation without noise, in warped units."""
    shares = _times("oab,obc->oac", model.whitener, _correlation(model.logs, model.points, points))
    mean = model.centre + _times("oa,oac->oc", model.whitened, shares)
    left = 1 - _times("a,oac->oc", jnp.ones(shares.shape[1], shares.dtype), shares**2)
    return mean, jnp.sqrt(model.variance * jnp.maximum(left, 0.05 * _least_noise()))


def explained(model: Posterior, values: Values, observed: Observed) -> Float[Array, " outputs"]:
    """The share of each output's variance that the other rows predict, when one row at a time is left out."""
    whitener = jnp.where(observed[:, :, None], model.whitener, 0)
    errors = _times("oa,oab->ob", model.whitened, whitener) / jnp.maximum((whitener**2).sum(1), 1e-12)
    heights = jnp.where(observed, warped(model.logs, values), 0)
    mean = heights.sum(1, keepdims=True) / jnp.maximum(observed.sum(1, keepdims=True, dtype=heights.dtype), 1)
    return 1 - (errors**2).sum(1) / jnp.maximum(jnp.where(observed, (heights - mean) ** 2, 0).sum(1), 1e-12)


def slopes(logs: Logs, points: Points, values: Values, observed: Observed, noisy: Noisy = None) -> Logs:
    """The gradient of minus the log posterior, with the mean and the variance at their best."""

    def smooth_parts(logs: Logs) -> tuple[Squares, Values, Array]:
        # Minus the logarithm of the warp's slope. Without the floor, ties at zero would reward an ever sharper knee.
        stretch = 0.5 * jnp.log(jnp.maximum(values**2, 0.25) + knee(logs) ** 2)
        return _covariance(logs, points, observed), warped(logs, values), jnp.where(observed, stretch, 0).sum()

    (table, _, stretch), pull_back = jax.vjp(smooth_parts, logs)
    whitener = _whitener(table, observed.sum(1, dtype=jnp.int32).max())
    model = _posterior(logs, points, whitener, values, observed)
    weights = _times("oa,oab->ob", model.whitened, whitener)
    by_value = weights / model.variance
    by_table = 0.5 * (_times("oab,oac->obc", whitener, whitener) - weights[:, :, None] * by_value[:, None])
    mean, deviation = _priors(points.shape[1], noisy)[:2]
    return pull_back((by_table, by_value, jnp.ones_like(stretch)))[0] + (logs - mean) / deviation**2


def fit(
    logs: Logs, points: Points, values: Values, observed: Observed, steps: int | Count, noisy: Noisy = None
) -> Logs:
    """Resilient steps (Riedmiller and Braun 1993) from `logs`. They use signs alone, so they need no line search."""
    low, high = _priors(points.shape[1], noisy)[2:]

    def step(_: Count, carry: tuple[Logs, Logs]) -> tuple[Logs, Logs]:
        logs, last = carry
        down = -jnp.sign(jnp.nan_to_num(slopes(logs, points, values, observed, noisy)))
        size = jnp.where(last == 0, _FIRST_STEP, jnp.abs(last) * jnp.where(down * last > 0, 1.5, 0.5))
        move = down * jnp.minimum(size, _LARGEST_STEP)
        return jnp.clip(logs + move, low, high), move

    return repeat(steps, step, (logs, jnp.zeros_like(logs)))[0]
