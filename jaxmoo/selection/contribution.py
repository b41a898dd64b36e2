"""Dropping the point that an indicator would miss least, again and again. The result is the mask of those kept."""

import jax.numpy as jnp
from jaxtyping import Array

from jaxmoo.core.random import uniform
from jaxmoo.core.types import Count, Key, Mask, Number, Objectives, Scores
from jaxmoo.kernels import volumes
from jaxmoo.kernels.pairs import every_pair
from jaxmoo.kernels.platform import read
from jaxmoo.kernels.sorting import indices


def drop_by_hypervolume(key: Key, points: Objectives, front: Mask, excess: Count, rays: int) -> Mask:
    """With the reference point at 1. Exact up to three objectives, and above that estimated along `rays`."""
    columns = points.T
    if len(columns) <= 3:
        contribution = volumes.exact_contribution(columns)
    else:
        contribution = volumes.estimated_contribution(columns, volumes.ray_slopes(uniform(key, (len(columns), rays))))
    return volumes.drop_least(contribution, front, excess)


def drop_by_epsilon(points: Objectives, mask: Mask, excess: Count, kappa: Number) -> tuple[Mask, Scores]:
    """Also each point's fitness among those kept: minus the sum of exp(-epsilon(other, point) / kappa)."""
    columns = [indices(len(points)), *points.T]

    def pressure(covered: list[Array], covering: list[Array]) -> Array:
        epsilon = jnp.stack([b - a for a, b in zip(covered[1:], covering[1:], strict=True)]).max(0)
        return jnp.where(covered[0] == covering[0], 0, jnp.exp(-jnp.maximum(epsilon, -1) / kappa))

    table = every_pair(pressure, columns, columns)

    def fitness(i: Count, alive: Mask) -> Array:
        # Summed anew: subtracting a dropped point's large term would leave only its rounding error.
        return -jnp.where(alive, read(table, i), 0).sum()

    alive = volumes.drop_least(fitness, mask, excess, table.T)
    return alive, -jnp.where(alive[None], table, 0).sum(1)
