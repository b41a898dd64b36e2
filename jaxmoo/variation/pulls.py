"""How hard each constraint pulls a centre back: the method of multipliers, from the values of mirrored samples."""

from typing import NamedTuple, Self, TypeAlias

import jax.numpy as jnp

from jaxmoo._typing import Array, Float
from jaxmoo.core import Number, default_float
from jaxmoo.variation.response import Parts, running_mean

Table: TypeAlias = Float[Array, "n constraints"]
_PENALTY, _FASTEST, _HARDEST = 6.0, 0.2, 1.7  # a multiplier's greatest pace, and its greatest shift in spans
_MARGIN = 0.5  # in slopes, at first; without it, a centre that comes from outside might never be feasible


class Pulls(NamedTuple):
    slope: Table
    multiplier: Table

    @classmethod
    def none(cls, n: int, constraints: int) -> Self:
        zeros = jnp.zeros((n, constraints), default_float())
        return cls(zeros, zeros)


def weights(old: Pulls, parts: Parts, slope: Float[Array, "n 1"], age: Number, pace: Number) -> tuple[Table, Pulls]:
    """In the units in which the objectives have this `slope`. The centres that are shown follow at this `pace`."""
    own = running_mean(old.slope, jnp.nanmean(jnp.abs(parts.odd), 1), age)
    scale = jnp.where(own > 0, jnp.where(slope > 0, slope, 1) / jnp.where(own > 0, own, 1), 0)
    # The samples show at once where a centre is, but a constraint's bend shifts them. The multiplier makes up for that,
    # so it is kept as a shift in the constraint's own units, which holds when the scale changes.
    around, shown = (jnp.nan_to_num(jnp.nanmean(each, 1)) for each in (parts.even, parts.copies))
    shift = old.multiplier + jnp.minimum(pace, _FASTEST) * (shown + _MARGIN * pace * own)
    shift = jnp.clip(shift, -jnp.maximum(around - shown, 0), _HARDEST / jnp.where(scale > 0, scale, jnp.inf))
    return scale * jnp.maximum(_PENALTY * scale * (around + shift), 0), Pulls(own, shift)
