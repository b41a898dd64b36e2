"""Moving rows onto linear limits within a box, by Newton's method on the dual of a weighted projection.

Each limit has a slack variable between its ends, so all limits are equalities, and only clipping makes them nonlinear.
"""

from typing import NamedTuple, TypeAlias

import jax.numpy as jnp
from jax import Array, lax

from jaxmoo._typing import Bool, Float
from jaxmoo.kernels.platform import repeat
from jaxmoo.kernels.sorting import indices

Rows: TypeAlias = Float[Array, "n d"]
Sums: TypeAlias = Float[Array, "n k"]
_STEPS, _TRIALS = 40, 24  # of Newton's method, and of each line search
_MOST_ELIMINATED, _GRADIENTS = 16, 24  # limits, and beyond them the steps of conjugate gradients
_SLACK = 30.0  # how much more readily a slack moves than the sum that it stands for
_ROUNDINGS = 8  # by how many a limit may be missed


class Limits(NamedTuple):
    """`low <= x @ matrix.T <= high` and `lower <= x <= upper`. The ends may have a row for each row of `x`."""

    matrix: Float[Array, "k d"]
    low: Sums
    high: Sums
    lower: Rows
    upper: Rows


class Projected(NamedTuple):
    x: Rows
    unclipped: Rows  # the start, moved along the limits' normals alone
    converged: Bool[Array, " n"]


class _Iterate(NamedTuple):
    steps: Array
    v: Rows
    u: Sums  # the slacks, unclipped like `v`
    miss: Sums
    going: Bool[Array, " n"]
    converged: Bool[Array, " n"]


def sums(x: Rows, matrix: Float[Array, "k d"]) -> Sums:
    return (x * matrix).sum(1, keepdims=True) if len(matrix) == 1 else jnp.matmul(x, matrix.T, precision="highest")


def projected(start: Rows, weights: Rows, limits: Limits) -> Projected:
    """Each variable moves in proportion to its weight. A row that keeps the limits once it is clipped moves no more."""
    matrix, low, high, lower, upper = limits
    eps, tiny = jnp.finfo(start.dtype).eps, jnp.finfo(start.dtype).tiny
    reach = sums(jnp.where(lower < upper, weights, 0), matrix**2) + tiny**0.5
    loose = jnp.where(low < high, _SLACK * reach, 0)

    def checked(steps: Array, v: Rows, u: Sums | None, going: Array) -> _Iterate:
        total = sums(x := jnp.clip(v, lower, upper), matrix)
        u = jnp.clip(total, low, high) if u is None else u
        tolerance = _ROUNDINGS * eps * (sums(jnp.abs(x), jnp.abs(matrix)) + least)
        converged = (jnp.abs(total - jnp.clip(total, low, high)) <= tolerance).all(1)
        return _Iterate(steps, v, u, total - jnp.clip(u, low, high), going & ~converged, converged)

    def step(now: _Iterate) -> _Iterate:
        free = jnp.where((lower < now.v) & (now.v < upper), weights, 0)
        diagonal = jnp.where((low < now.u) & (now.u < high), loose, 0) + 1e-5 * reach
        change = jnp.where(now.going[:, None], -_solved(matrix, free, diagonal, now.miss), 0)
        normal = change * matrix if len(matrix) == 1 else jnp.matmul(change, matrix, precision="highest")
        length = _line_search(
            (now.v, now.u), (normal, -change), (weights, loose), limits, (change * now.miss).sum(1, keepdims=True)
        )
        is_bounded = jnp.isfinite(length)  # or nothing within the box keeps the limits
        length = jnp.where(is_bounded, length, 0)
        v, u = now.v + length * weights * normal, now.u - length * loose * change
        return checked(now.steps + 1, v, u, now.going & is_bounded[:, 0])

    # A limit of 0 may drive all its terms to 0.
    least = 1e-6 * sums(jnp.where(jnp.isfinite(upper - lower), upper - lower, weights**0.5), jnp.abs(matrix))
    first = checked(jnp.zeros((), jnp.int32), start, None, jnp.ones(len(start), bool))
    last = lax.while_loop(lambda now: now.going.any() & (now.steps < _STEPS), step, first)
    return Projected(jnp.clip(last.v, lower, upper), last.v, last.converged)


def onto_total(start: Rows, total: Sums, lower: Rows, upper: Rows) -> Rows:
    """For a sum alone, in about two rounds. A variable at a bound stays there for as long as others can serve.

    The first round shifts the variables, which takes small ones to 0. Later ones move each by a share of its room.
    A row is NaN if its bounds cannot reach the total.
    """

    def summed(x: Rows) -> Sums:
        return x.sum(1, keepdims=True)

    def missed(x: Rows) -> Sums:
        miss = total - summed(x)
        return jnp.where(jnp.abs(miss) > _ROUNDINGS * jnp.finfo(x.dtype).eps * summed(jnp.abs(x)), miss, 0)

    def step(carry: tuple[Array, Rows, Sums]) -> tuple[Array, Rows, Sums]:
        count, x, miss = carry
        room = jnp.where(count == 0, upper - lower, jnp.where(miss > 0, upper - x, x - lower))
        inner = jnp.where((lower < x) & (x < upper), room, 0)
        inner_room, whole_room = summed(inner), summed(room)
        share = miss / jnp.maximum(jnp.where(inner_room > 0, inner_room, whole_room), jnp.finfo(x.dtype).tiny ** 0.5)
        x = jnp.clip(x + share * jnp.where(inner_room > 0, inner, room), lower, upper)
        return count + 1, x, missed(x)

    start = jnp.clip(start, lower, upper)
    first = jnp.zeros((), jnp.int32), start, missed(start)
    _, x, miss = lax.while_loop(lambda carry: (carry[2] != 0).any() & (carry[0] < _STEPS), step, first)
    return jnp.where(jnp.abs(miss) > 1e-3 * jnp.abs(total) + 1e-5 * (upper - lower).max(), jnp.nan, x)


def _solved(matrix: Float[Array, "k d"], free: Rows, diagonal: Sums, right: Sums) -> Sums:
    """For each row, by elimination. A library's solver would be called once for each."""
    k = len(matrix)
    if k == 1:
        return right / (sums(free, matrix**2) + diagonal)
    if k > _MOST_ELIMINATED:
        return _conjugate_gradients(matrix, free, diagonal, right)
    square = jnp.einsum("nd,id,jd->nij", free, matrix, matrix, precision="highest")
    square += jnp.where(jnp.eye(k, dtype=bool)[None], diagonal[:, None], 0)

    def eliminate(i: Array, table: Array) -> Array:
        row, column = (lax.dynamic_slice_in_dim(table, i, 1, axis) for axis in (1, 2))
        row /= jnp.maximum(lax.dynamic_slice_in_dim(row, i, 1, 2), lax.dynamic_slice_in_dim(diagonal, i, 1, 1)[:, None])
        return jnp.where((indices(k) == i)[None, :, None], row, table - column * row)

    return repeat(k, eliminate, jnp.concatenate([square, right[:, :, None]], 2))[:, :, k]


def _conjugate_gradients(matrix: Float[Array, "k d"], free: Rows, diagonal: Sums, right: Sums) -> Sums:
    """Roughly, which is enough for a line search. Elimination would take the cube of the number of limits."""
    scale, tiny = sums(free, matrix**2) + diagonal, jnp.finfo(right.dtype).tiny

    def dot(a: Sums, b: Sums) -> Sums:
        return (a * b).sum(1, keepdims=True)

    def step(_: Array, carry: tuple[Sums, Sums, Sums]) -> tuple[Sums, Sums, Sums]:
        found, left, way = carry
        image = sums(free * jnp.matmul(way, matrix, precision="highest"), matrix) + diagonal * way
        before = dot(left, left / scale)
        length = before / jnp.maximum(dot(way, image), tiny)
        left -= length * image
        return found + length * way, left, left / scale + dot(left, left / scale) / jnp.maximum(before, tiny) * way

    size = jnp.abs(right).max(1, keepdims=True) + tiny  # so that no square underflows
    return size * repeat(_GRADIENTS, step, (0 * right, right / size, right / size / scale))[0]


def _line_search(
    places: tuple[Rows, Sums], normals: tuple[Rows, Sums], weights: tuple[Rows, Sums], limits: Limits, first: Sums
) -> Float[Array, "n 1"]:
    """Near where the dual's slope, which is `first` at 0 and only grows, passes 0. Infinite if it never does."""
    ends = (limits.lower, limits.upper), (limits.low, limits.high)

    def slope(length: Array) -> Array:
        gains = (
            (normal * (jnp.clip(place + length * weight * normal, *end) - jnp.clip(place, *end))).sum(1, keepdims=True)
            for place, normal, weight, end in zip(places, normals, weights, ends, strict=True)
        )
        return sum(gains, first)

    def trial(carry: tuple[Array, ...]) -> tuple[Array, ...]:
        count, length, short, at_short, long, at_long, _ = carry
        now = slope(length)
        done = jnp.abs(now) <= -0.3 * first
        short, at_short = (jnp.where(now < 0, new, old) for new, old in ((length, short), (now, at_short)))
        long, at_long = (jnp.where(now < 0, old, new) for new, old in ((length, long), (now, at_long)))
        # The secant alone would creep where the slope is flat, so every other trial halves the bracket's logarithm.
        secant = short + (long - short) * at_short / (at_short - at_long)
        middle = jnp.where(short > 0, jnp.sqrt(short * long), 0.03 * long)
        within = jnp.where(count % 2 == 1, middle, secant)
        beyond = short * jnp.clip(first / jnp.minimum(first - at_short, 0.02 * first), 1.5, 50)
        following = jnp.where(done, length, jnp.where(jnp.isfinite(long), within, beyond))
        return count + 1, following, short, at_short, long, at_long, done | (short > 1e6)

    zeros = jnp.zeros_like(first)
    carry: tuple[Array, ...] = jnp.zeros((), jnp.int32), zeros + 1, zeros, first, zeros + jnp.inf, zeros + 1, first >= 0
    _, length, short, *_ = lax.while_loop(lambda carry: ~carry[-1].all() & (carry[0] < _TRIALS), trial, carry)
    return jnp.where(short > 1e6, jnp.inf, length)


def largest(scores: Rows, counts: Array | int, most: int) -> Bool[Array, "n d"]:
    """The mask of each row's `counts` largest, which is a column of numbers up to `most`."""
    places = lax.top_k(scores.astype(jnp.float32), most)[1]  # a CPU sorts whole rows of any other type
    taken = jnp.broadcast_to(indices(most)[None] < counts, places.shape)
    return jnp.zeros(scores.shape, bool).at[indices(len(scores))[:, None], places].set(taken, unique_indices=True)
