"""Two-objective fronts as chains of points, and where a chain breaks into pieces."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxmoo.indicators._expansions import Expansion, subtract, take

_WINDOW = 10  # gaps on each side that tell how finely the front is sampled there


class Chain(NamedTuple):
    """Non-dominated points by rising first objective. They come first, and the rest is padding."""

    points: Expansion
    valid: jax.Array
    gaps: jax.Array  # from the point before; zero for the first point and for padding


def set_chain(f: Expansion, valid: jax.Array) -> Chain:
    """The non-dominated rows of a set, repeats included."""
    index = jnp.arange(len(valid))
    order = jnp.lexsort((*_keys(f, 1), *_keys(f, 0), ~valid))
    f, valid = take(f, order), valid[order]
    # In that order a row is new and non-dominated if its second objective is the lowest so far.
    place = jnp.zeros_like(index).at[jnp.lexsort(_keys(f, 1))].set(index)
    original = jax.lax.cummax(jnp.where(place == jax.lax.cummin(place), index, 0))
    return _link(f, valid & _same(f, take(f, original)))


def front_chain(front: Expansion) -> Chain:
    """The distinct points of a reference front, without the clearly dominated ones.

    A piece often starts level with the end of the one before, so rounding alone can make its first
    point dominated.
    """
    front = take(front, jnp.lexsort((*_keys(front, 1), *_keys(front, 0))))
    index = jnp.arange(len(front[0]))
    height = subtract(take(front, (..., 1)), take(front, (0, 1)))
    level = height - jax.lax.cummin(height) <= -1e-4 * height.min()
    return _link(front, level & ((index == 0) | ~_same(front, take(front, index - 1))))


def _keys(f: Expansion, objective: int) -> Expansion:
    return take(f[::-1], (..., objective))


def _same(a: Expansion, b: Expansion) -> jax.Array:
    return (jnp.stack(a) == jnp.stack(b)).all((0, 2))


def _link(f: Expansion, keep: jax.Array) -> Chain:
    index = jnp.arange(len(keep))
    f, valid = take(f, jnp.argsort(~keep)), index < keep.sum()
    return Chain(f, valid, jnp.where(valid, distance(f, take(f, jnp.maximum(index - 1, 0))), 0))


def distance(a: Expansion, b: Expansion) -> jax.Array:
    return jnp.hypot(*subtract(a, b).T)


def jumps(gaps: jax.Array) -> jax.Array:
    """Which gaps of a chain without repeats lie between two pieces.

    A jump stands out from the gaps around it. One threshold for the whole front would not do: ZDT1
    at 10,000 even steps of f1 starts with a gap 80 times its median one.
    """
    padded = jnp.pad(gaps, _WINDOW)

    def shifted(by: int) -> jax.Array:
        return padded[_WINDOW + by : _WINDOW + by + len(gaps)]

    def continued(side: int) -> jax.Array:
        """The gap that one side leads up to. Gaps grow fast towards a vertical tangent."""
        near, far = shifted(side), shifted(2 * side)
        return jnp.where(near > 0, near * jnp.clip(_ratio(near, far), 1, 2) ** 2, jnp.inf)

    around = jnp.stack([shifted(by) for by in range(-_WINDOW, _WINDOW + 1) if by], axis=-1)
    # Typical ratio of one gap to the next: 1 for a smooth sampling, 3 for a random one, whose chance
    # holes are not jumps.
    ratios = _ratio(jnp.maximum(gaps, shifted(1)), jnp.minimum(gaps, shifted(1)))
    roughness = jnp.clip(_quantile(ratios, 0.5), 1, 3)
    return (
        (gaps > 3 * jnp.minimum(continued(-1), continued(1)))
        & (gaps > 2 * roughness**2 * _quantile(around, 0.75))
        & (gaps > 0.01 * gaps.sum())
    )


def _ratio(a: jax.Array, b: jax.Array) -> jax.Array:
    return jnp.where(b > 0, a / jnp.where(b > 0, b, 1), 0)


def _quantile(values: jax.Array, q: float) -> jax.Array:
    """Of the positive entries along the last axis, rounding down; zeros are padding."""
    last = (values > 0).sum(-1, keepdims=True, dtype=values.dtype) - 1
    index = values.shape[-1] - 1 - jnp.ceil((1 - q) * jnp.maximum(last, 0)).astype(int)
    return jnp.take_along_axis(jnp.sort(values), index, -1)[..., 0]
