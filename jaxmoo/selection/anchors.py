"""Evenly spread places on a front, each the least of a smooth Tchebycheff function (Lin et al. 2024).

Unlike a weighted sum, such a function has its least on a concave part too. Points are scaled to the front's extent.
"""

import jax
import jax.numpy as jnp
import numpy as np

from jaxmoo._typing import Array, Bool, Float
from jaxmoo.core import Indices, Population, default_float
from jaxmoo.selection import directions, fitness

_SMOOTHING = 0.08  # a rounder corner slides off a concave front
_WIDTH, _BEYOND = 0.9, 0.8  # of the anchors; the ends lie beyond the others, so that the front grows until it stops
_AUGMENT = 0.01  # every objective counts a little, or an end could be weakly dominated
_REACH, _OWN = 0.45, 0.04  # of a neighbourhood


def shares(n_obj: int, n: int) -> Float[np.ndarray, "n m"]:
    rows = np.ones((n, 1)) if n_obj == 1 else np.asarray(directions.of_size(n_obj, n))
    return rows / rows.sum(1, keepdims=True)


def spread(n_obj: int, n: int) -> Float[np.ndarray, "n m"]:
    """The corners are the least of each objective. For smooth objectives that is one point, and not a whole edge."""
    rows = shares(n_obj, n)
    return -(_WIDTH * rows + _BEYOND * (rows > 0.999)).astype(default_float())


def nearest(anchors: Float[np.ndarray, "n m"], rows: Population, is_open: Bool[Array, "#n rows"]) -> Indices:
    """For each anchor, the best of the rows that are open to it. The least violation comes first."""
    violation = jnp.where(is_open, rows.violation[None], jnp.inf)
    offsets = jnp.nan_to_num(fitness.scaled(rows), posinf=2, neginf=-1)[None] - anchors[:, None]
    distance = _SMOOTHING * jax.nn.logsumexp(offsets / _SMOOTHING, axis=-1) + _AUGMENT * offsets.sum(-1)
    distance = jnp.where(is_open & (violation <= violation.min(1, keepdims=True)), distance, jnp.inf)
    return distance.argmin(1).astype(jnp.int32)


def weights(offsets: Float[Array, "... m"]) -> Float[Array, "... m"]:
    """The gradient of each function, at points that lie at these `offsets` from their anchors."""
    return jax.nn.softmax(offsets / _SMOOTHING, axis=-1) + _AUGMENT


def neighbourhoods(n_obj: int, n: int) -> Float[np.ndarray, "n n"]:
    """For each anchor, shares that sum to 1. They have full rank, so shared gradients vanish only if all do."""
    rows = shares(n_obj, n)
    near = np.exp(-((rows[:, None] - rows[None]) ** 2).sum(2) / (2 * _REACH**2))
    return ((1 - _OWN) * near / near.sum(1, keepdims=True) + _OWN * np.eye(n)).astype(default_float())
