"""How the objectives respond to mirrored samples, and the lengths of samples and steps that follow from it.

Half a pair's difference is the odd part of the response, which holds the gradient. Its mean is the even part, which is
the same for all pairs while the function is smooth at that scale. Sizes are mean absolute values, since squares
overflow and heed outliers. A failed evaluation is NaN, and is left out.
"""

from typing import NamedTuple, Self

import jax.numpy as jnp

from jaxmoo._typing import Array, Float
from jaxmoo.core import Number, Objectives, Point, default_float
from jaxmoo.variation import mirrored

FIRST, _WIDEST, _NARROWEST = 1e-3, 0.24, 1e-12  # deviations, in radii
_FORGETTING, _FOLLOWING = 0.15, 0.5  # the weight of the latest generation in sizes, and in levels
_FLOOR = 4.0  # slopes that are added to a front's span, which begins as a point
_ROUGH_TO_SLOPE, _ROUGH_TO_NOISE, _BEND_TO_SPAN = 0.47, 1.55, 0.9  # how much of each the deviation may cause
_LEAST_NOISE = 0.05  # in spans; without noise, any kink would narrow the samples and so stop the steps
_AMPLE, _CLEAR = 0.1, 5.0  # a wider deviation only blurs a slope that is this many times the noise
_GAIN, _COOLING = 1.3, 20.0  # of the deviation's logarithm, and the generations after which it has halved
_RISING = 20.0  # generations after which it rises at half that pace, since too wide a search wrecks its centres
_UNSURE, _SURE = 0.3, 0.35  # the share of a step that is taken without a signal, and the signal that adds a whole one
_RATE, _DAMPING, _SLOWING = 1.15, 0.85, 40.0
_LONGEST = 0.08  # step, in radii; a longer one overshoots onto the flat tip of a concave front


class Response(NamedTuple):
    """Means over the latest generations."""

    level: Objectives  # of each centre's samples, above a generation's least
    slope: Objectives  # the odd part at each centre
    rough: Point  # how much the even part varies among a centre's pairs
    noise: Point  # of a pair's mean
    bend: Point  # how much worse the samples are than their centres

    @classmethod
    def unknown(cls, n: int, n_obj: int) -> Self:
        table = jnp.zeros((n, n_obj), default_float())
        return cls(table, table, table[0], table[0], table[0])

    @property
    def span(self) -> Point:
        """Of the front. Each objective is measured in it, so none needs scaling."""
        span = self.level.max(0) - self.level.min(0) + _FLOOR * self.slope.mean(0)
        return jnp.where(span > 0, span, 1)

    @property
    def points(self) -> Objectives:
        return (self.level - self.level.min(0, keepdims=True)) / self.span[None]


class Parts(NamedTuple):
    """One generation's values."""

    copies: Float[Array, "n copies m"]
    odd: Float[Array, "n pairs m"]
    even: Float[Array, "n pairs m"]

    @classmethod
    def of(cls, values: Float[Array, "rows m"], n: int) -> Self:
        copies, first, second = mirrored.sides(values, n)
        return cls(copies, 0.5 * first - 0.5 * second, 0.5 * first + 0.5 * second)

    @property
    def rough(self) -> Point:
        pairs, gaps = self.even.shape[1], self.even - jnp.nanmean(self.even, 1, keepdims=True)
        return jnp.nanmean(jnp.abs(gaps), (0, 1)) * (pairs / (pairs - 1)) ** 0.5


def running_mean(old: Array, new: Array, age: Number, weight: float = _FORGETTING) -> Array:
    return jnp.where(jnp.isnan(new), old, old + jnp.maximum(weight, 1 / (age + 1)) * (new - old))


def updated(old: Response, parts: Parts, age: Number) -> Response:
    centre, around = jnp.nanmean(parts.copies, 1), jnp.nanmean(parts.even, 1)
    return Response(
        running_mean(old.level, jnp.where(jnp.isnan(around), centre, around), age, _FOLLOWING),
        running_mean(old.slope, jnp.nanmean(jnp.abs(parts.odd), 1), age),
        running_mean(old.rough, parts.rough, age),
        running_mean(old.noise, jnp.nanmean(jnp.abs(parts.copies[:, 0] - parts.copies[:, 1]), 0) / 2, age),
        running_mean(old.bend, jnp.nanmean(around - centre, 0), age),
    )


def next_deviation(deviation: Number, response: Response, parts: Parts, age: Number) -> Number:
    """Wide samples rise above the noise. They widen until the function turns rough, bends far or fails out there."""
    rough, slope = parts.rough, jnp.nanmean(jnp.abs(parts.odd), (0, 1))
    noise = jnp.maximum(response.noise, _LEAST_NOISE * response.span / jnp.sqrt(1 + age / _SLOWING))
    rough = jnp.where(rough > 0, rough / jnp.hypot(_ROUGH_TO_SLOPE * slope, _ROUGH_TO_NOISE * noise), 0)
    bend = jnp.abs(jnp.nanmean(jnp.nanmean(parts.even, 1) - jnp.nanmean(parts.copies, 1), 0)) / response.span
    # Two copies fail as often as a pair, where failing has nothing to do with the design.
    lost = jnp.isnan(parts.even).astype(rough.dtype).mean() - jnp.isnan(parts.copies.sum(1)).astype(rough.dtype).mean()
    clear = jnp.where(slope > 0, slope / response.noise, 0).min() / _CLEAR
    needless = jnp.minimum(deviation / _AMPLE, clear)
    excess = jnp.nanmax(jnp.stack([(rough**4).mean() ** 0.25, bend.mean() / _BEND_TO_SPAN, 2 * lost, needless]))
    change = _GAIN / (1 + age / _COOLING) * jnp.clip(2 - 2 * excess, -1, 1 / (1 + (age / _RISING) ** 2))
    return jnp.clip(deviation * jnp.exp(change), _NARROWEST, _WIDEST)


def step_length(deviation: Number, response: Response, slope: Number, age: Number) -> Number:
    """In radii. Much bend for a `slope` means that a step's random part costs much."""
    bend = (jnp.abs(response.bend) / response.span).mean() / jnp.where(slope > 0, slope, 1)
    odd = response.slope.mean(0)
    signal = jnp.where(odd > response.rough, 1 - (response.rough / odd) ** 2, 0).mean()  # its share of the odd part
    rate = _RATE * jnp.minimum(_UNSURE + signal / _SURE, 1) / (1 + _DAMPING * bend)
    return jnp.minimum(rate * deviation, _LONGEST) / jnp.sqrt(1 + age / _SLOWING)
