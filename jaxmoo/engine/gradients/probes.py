"""How fast each constraint changes around a start, against the objectives.

A few random probes show that for all the constraints at once, where gradients would take a pass for each.
"""

import jax.numpy as jnp
from jax import lax

from jaxmoo._typing import Array, Float
from jaxmoo.core import Count, Key, Mask, Point, Population, random
from jaxmoo.engine.gradients.box import Box
from jaxmoo.engine.gradients.merit import Limits, evaluated, limits
from jaxmoo.engine.problem import Problem

PROBES = 6


def changes(problem: Problem, key: Key, start: Population, pool: Population) -> tuple[Float[Array, "n values"], Count]:
    """Of the objectives and then the limits, and the probes that failed. Without constraints, none is made."""
    if not limits(start).shape[1]:
        return start.f, jnp.zeros((), jnp.int32)
    box = Box.of(problem.space)
    places, everyone = box.places(start.x), box.places(pool.x)
    reach = 1e-5 + 0.02 * box.step(everyone[:1], everyone).std()

    def probe(own: Key) -> tuple[Array, Mask]:
        moved = box.moved(places, reach * (2 * random.uniform(own, places.shape) - 1))
        rows = evaluated(problem, box.designs(moved, start.x), key)  # all with the same noise, which then cancels
        return jnp.concatenate([rows.f, limits(rows)], axis=1), rows.evaluated

    values, sound = lax.map(probe, random.split(key, PROBES))
    values = jnp.where(sound[..., None] & jnp.isfinite(values), values, jnp.nan)
    return jnp.nanmax(values, 0) - jnp.nanmin(values, 0), (~sound).sum(dtype=jnp.int32)


def units(change: Float[Array, "n values"], span: Point, start: Population) -> Limits:
    """The change in each limit that goes with a change of one `span` in the objectives."""
    unit = change[:, len(span) :] / (change[:, : len(span)] / span[None]).mean(1, keepdims=True)
    for instead in (jnp.abs(limits(start)), jnp.ones_like(unit)):
        unit = jnp.where(jnp.isfinite(unit) & (unit > 0), unit, instead)
    return unit
