"""What each point adds to the hypervolume, and an estimate of it for many objectives."""

from functools import partial, reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxmoo.core import is_traced, whole
from jaxmoo.core.pareto import non_dominated_rank
from jaxmoo.core.random import as_key
from jaxmoo.indicators._hypervolume import _boxes, _most_points, _refuse_above
from jaxmoo.indicators._inputs import Inputs, Maximize, unless_broken, with_point
from jaxmoo.kernels import volumes
from jaxmoo.kernels.bits import uniform, words
from jaxmoo.kernels.pairs import column_minima, every_pair
from jaxmoo.kernels.platform import map_rows
from jaxmoo.kernels.sorting import indices

_RAYS_AT_ONCE = 256
_MOST_TRACED = 20_000  # each point meets every other


class Estimate(NamedTuple):
    value: jax.Array
    error: jax.Array  # the standard error


def hypervolume_contributions(f: Any, ref: Any, *, mask: Any = None, maximize: Maximize = False) -> jax.Array:
    """For each row, the exact volume that no other non-dominated row dominates.

    Dominated rows get 0 and are otherwise ignored, as in moocore, and so do rows that have a copy. Up
    to three objectives it is pure JAX under `jit`; above, it calls moocore on the host.

    >>> hypervolume_contributions([[1, 3], [2, 1], [3, 3]], [4, 4]).round(5).tolist()
    [1.0, 4.0, 0.0]
    """
    boxes = _boxes(with_point(f, ref, mask, maximize))
    *_, n, n_obj = boxes.shape
    if n_obj > 3:  # a contribution costs about as much as the whole
        _refuse_above(int(_most_points(n_obj) ** 0.8), n, n_obj, traced=True)
    if not is_traced(boxes):
        return jnp.asarray(_on_host(boxes))
    if n_obj > 3:
        return jax.pure_callback(
            _on_host, jax.ShapeDtypeStruct(boxes.shape[:-1], boxes.dtype), boxes, vmap_method="expand_dims"
        )
    _refuse_above(_MOST_TRACED, n, n_obj, traced=True)
    return map_rows(_exact, boxes.reshape(-1, n, n_obj)).reshape(boxes.shape[:-1]) if boxes.size else boxes.sum(-1)


def _exact(sides: jax.Array) -> jax.Array:
    longest = jnp.maximum(sides.max(0), jnp.finfo(sides.dtype).tiny)
    best = (non_dominated_rank(-sides) == 0) & (sides > 0).all(1)
    contribution = volumes.exact_contribution((1 - sides / longest[None]).T)
    return jnp.where(best, lax.map(lambda i: contribution(i, best), indices(len(sides))) * longest.prod(), 0)


def _on_host(boxes: Any) -> np.ndarray:
    import moocore

    boxes = np.asarray(boxes)
    shares = np.zeros(boxes.shape[:-1], boxes.dtype)
    for index in np.ndindex(boxes.shape[:-2]):
        inside = (boxes[index] > 0).all(-1)
        if inside.any():
            points = np.pad(
                -boxes[index][inside].astype(np.float64), ((0, 0), (0, int(boxes.shape[-1] == 1))), constant_values=-1
            )
            shares[index][inside] = moocore.hv_contributions(points, ref=np.zeros(points.shape[1]))
    return shares


def hypervolume_estimate(
    f: Any, ref: Any, key: Any = 0, samples: int = 10_000, *, mask: Any = None, maximize: Maximize = False
) -> Estimate:
    """An unbiased estimate of the hypervolume and its standard error, in pure JAX for any number of objectives.

    Random rays run from `ref` through the box that holds the points, and each gives its dominated
    share exactly. The error is at most half the box's volume over the root of `samples`. Sets that
    share a `key` share their rays, which makes their differences more precise than that.

    >>> value, error = hypervolume_estimate([[1, 3], [2, 2], [3, 1]], [4, 4])
    >>> bool(abs(value - 6) < 4 * error < 0.1)
    True
    """
    return _estimate(with_point(f, ref, mask, maximize), as_key(key), whole("samples", samples, 2, 10**9))


@partial(jax.jit, static_argnums=2)
def _estimate(inputs: Inputs, key: jax.Array, samples: int) -> Estimate:
    boxes = _boxes(inputs)
    *batch, n, n_obj = boxes.shape
    blocks = -(-samples // _RAYS_AT_ONCE)

    def reach(side: list[jax.Array], slope: list[jax.Array]) -> jax.Array:
        return -reduce(jnp.minimum, (a * b for a, b in zip(side, slope, strict=True)))

    def one(sides: jax.Array) -> Estimate:
        longest = sides.max(0)
        columns = list((sides / jnp.where(longest > 0, longest, 1)[None]).T)

        def moments(block: jax.Array) -> tuple[jax.Array, jax.Array]:
            slopes = volumes.ray_slopes(uniform(words(key, (n_obj, _RAYS_AT_ONCE), block), sides.dtype))
            shares = (-column_minima(every_pair(reach, columns, list(slopes)))) ** n_obj
            return shares.mean(), shares.var()

        means, variances = lax.map(moments, indices(blocks))
        error = jnp.sqrt((variances.mean() + means.var()) / (blocks * _RAYS_AT_ONCE - 1))
        return Estimate(means.mean() * longest.prod(), error * longest.prod())

    sets = jnp.pad(boxes.reshape(int(np.prod(batch)), n, n_obj), ((0, 0), (0, int(n == 0)), (0, 0)))
    return Estimate(*(unless_broken(each.reshape(batch), inputs.reference) for each in map_rows(one, sets)))
