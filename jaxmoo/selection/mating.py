"""Choosing parents."""

import jax
import jax.numpy as jnp
from jax import lax

from jaxmoo._typing import Array, Float, Int
from jaxmoo.core import default_float
from jaxmoo.core.random import as_key
from jaxmoo.core.staging import traced_once
from jaxmoo.core.types import ArrayLike, Count, Indices, Key, KeyLike, Mask, Number, Objectives, Ranks, Scores
from jaxmoo.kernels.bits import below, chance, in_a_circle, scattered, shuffled, split, two_different, uniform, words
from jaxmoo.kernels.pairs import every_pair, least_rows, squared
from jaxmoo.kernels.platform import gather
from jaxmoo.kernels.sorting import chosen_first, indices, sort_key
from jaxmoo.kernels.sums import running_sum


@traced_once
def crowded_tournament(key: Key, rank: Ranks, distance: Scores, n: int) -> Indices:
    """The winners of `n` contests between two different members: lower rank, then larger distance.

    The members stand in a random circle and each meets its two neighbours, so all play equally often.
    """
    (a, rank_a, distance_a), (b, rank_b, distance_b) = in_a_circle(key, [rank, distance], n)
    # `a` takes ties, which is a fair coin because the circle is random.
    return jnp.where((rank_a < rank_b) | ((rank_a == rank_b) & (distance_a >= distance_b)), a, b)


def least_violating(key: Key, violation: Scores, n: int) -> Indices:
    """Random parents, except that of two the one with less violation is taken."""
    (a, of_a), (b, of_b) = in_a_circle(key, [violation], n)
    return jnp.where(sort_key(of_a) <= sort_key(of_b), a, b)


def any_of(key: Key, mask: Mask, shape: tuple[int, ...]) -> Int[Array, "..."]:
    """Uniform draws among the indices where `mask` is true."""
    count = jnp.maximum(mask.sum(dtype=jnp.uint32), 1)
    return gather(chosen_first(mask), (words(key, shape) % count).astype(jnp.int32))


def paired_off(key: Key, mask: Mask, n: int) -> Int[Array, "2 n"]:
    """`n` pairs from the indices in `mask`, taken round a random circle so that none sits out if they suffice."""
    circle = shuffled(key, len(mask))
    circle = gather(circle, chosen_first(gather(mask, circle)))
    count = jnp.maximum(mask.sum(dtype=jnp.int32), 1)
    first = 2 * indices(n)
    # On each further lap the partners stand one place farther apart, or the same pairs would meet again.
    gap = 1 + first // count % jnp.maximum(count - 1, 1)
    return gather(circle, jnp.stack([first, first + gap]) % count)


def three_others(key: Key, n: int) -> Int[Array, "3 n"]:
    """For each of `n` members, three that differ from it and from each other, where there are enough."""
    draws = words(key, (3, n))
    a = 1 + below(draws[0], n - 1)
    b = 1 + below(draws[1], max(n - 2, 1))
    b += (b >= a).astype(jnp.int32)
    c = 1 + below(draws[2], max(n - 3, 1))
    c += (c >= jnp.minimum(a, b)).astype(jnp.int32)
    c += (c >= jnp.maximum(a, b)).astype(jnp.int32)
    return (indices(n)[None] + jnp.stack([a, b, c])) % n


def two_neighbours(key: Key, neighbours: Int[Array, "n size"], of: Indices, rate: Number) -> Int[Array, "2 chosen"]:
    """For each member in `of`, two different neighbours with probability `rate`, and otherwise any two members."""
    (n, size), draws = neighbours.shape, words(key, (3, len(of)))
    local = gather(neighbours.ravel(), size * of[None] + jnp.stack(two_different(draws, size)))
    return jnp.where(chance(draws[2], rate)[None], local, below(draws[:2], n))


def favouring_first(key: Key, members: Indices, count: Count | int, n: int) -> Indices:
    """`n` draws among the first `count` of `members`. The first quarter of those gets half of the draws."""
    draws = uniform(words(key, (n,)), default_float())
    return gather(members, (draws**2 * jnp.asarray(count, draws.dtype)).astype(jnp.int32))


def favouring_near(key: Key, distance: Float[Array, "chosen n"]) -> Indices:
    """For each row, a column other than its nearest, which is itself. The next eighth gets half of the draws."""
    draws = uniform(words(key, (len(distance), 1)), default_float())
    place = 1 + (draws**3 * (distance.shape[1] - 1)).astype(jnp.int32)
    return jnp.take_along_axis(jnp.argsort(distance, 1), place, 1)[:, 0].astype(jnp.int32)


@traced_once
def tournament(key: KeyLike, cost: ArrayLike, n: int, size: int = 2) -> Indices:
    """Choose parents by tournaments, and return their indices.

    Args:
        key: A JAX random key.
        cost: A number for each member. The entrant with the lowest one wins.
        n: The number of parents, each of which wins one tournament.
        size: The number of entrants in a tournament. They are drawn with replacement.
    """
    cost = jnp.asarray(cost)
    entrants = below(words(as_key(key), (n, size)), len(cost))
    return jnp.take_along_axis(entrants, gather(cost, entrants).argmin(1, keepdims=True), axis=1)[:, 0]


@traced_once
def proportionate(key: KeyLike, fitness: ArrayLike, n: int) -> Indices:
    """Choose parents by spins of a roulette wheel, and return their indices.

    Args:
        key: A JAX random key.
        fitness: A number for each member, which must not be negative. Its chance is proportional to this. If all are
            zero, all have the same chance.
        n: The number of parents.
    """
    return _on_wheel(fitness, uniform(words(as_key(key), (n,)), default_float()))


@traced_once
def stochastic_universal(key: KeyLike, fitness: ArrayLike, n: int) -> Indices:
    """Choose parents by Baker's stochastic universal sampling, and return their indices in random order.

    It spins a roulette wheel once, with evenly spaced pointers. So each member is chosen almost exactly as often as its
    fitness deserves.

    Args:
        key: A JAX random key.
        fitness: A number for each member, which must not be negative. Higher is better.
        n: The number of parents.
    """
    spin, order = split(as_key(key))
    offset = uniform(words(spin, ()), default_float())
    return _on_wheel(fitness, (shuffled(order, n).astype(offset.dtype) + offset) / n)


@traced_once
def rank_based(key: KeyLike, cost: ArrayLike, n: int, pressure: Number = 2.0) -> Indices:
    """Choose parents by Baker's linear ranking, and return their indices.

    Args:
        key: A JAX random key.
        cost: A number for each member, where lower is better. Only their order matters, and members that tie have the
            same chance.
        n: The number of parents.
        pressure: How many times as often the best member is chosen as an average one, from 1 to 2.
    """
    cost = jnp.asarray(cost)
    position = mean_position(cost) / max(len(cost) - 1, 1)
    return stochastic_universal(key, pressure - 2 * (pressure - 1) * position, n)


def mean_position(cost: Scores | Ranks) -> Scores:
    """Each member's place in the order of `cost`, from 0, averaged over ties."""
    ascending = jnp.sort(cost)
    first, beyond = (jnp.searchsorted(ascending, cost, side=side) for side in ("left", "right"))
    return (first + beyond - 1).astype(default_float()) / 2


def below_worst(cost: Float[Array, "... n"]) -> Float[Array, "... n"]:
    """A cost as a fitness for the wheel: how far it is below the worst along the last axis."""
    return cost.max(-1, keepdims=True) - cost


def among(key: Key, weights: Float[Array, "spins n"]) -> Indices:
    """One spin for each row of `weights`, which may also be a mask."""
    return jax.vmap(_on_wheel)(weights, uniform(words(key, (len(weights), 1)), default_float()))[:, 0]


def _on_wheel(fitness: ArrayLike, pointers: Array) -> Indices:
    fitness = jnp.asarray(fitness, default_float())
    shares = jnp.where(fitness.max() > 0, fitness / fitness.max(), 1)
    edges = running_sum(shares)
    # Rounding in the sum must never give a slot to a member without a share.
    edges = lax.cummax(jnp.where(shares > 0, edges, 0))
    method = "compare_all" if pointers.size * len(edges) <= 2**16 else "scan_unrolled"
    return jnp.searchsorted(edges, jnp.minimum(pointers, 1) * edges[-1], method=method).astype(jnp.int32)


def nearest_of_some(
    key: Key, points: Objectives, own: Indices, first: Indices, end: Indices, suitors: Scores
) -> Indices:
    """For each index in `own`, the nearest other point among about `suitors` random ones in `first:end`."""
    word, place = words(key, own.shape), indices(len(points))
    count = jnp.maximum(end - first, 1)
    # One random suitor is always there, so the least number means an even draw.
    sure, odds = (
        first + (word >> 1).astype(jnp.int32) % count,
        jnp.minimum((suitors - 1) / count.astype(suitors.dtype), 1),
    )

    def gap(row: list[Array], column: list[Array]) -> Array:
        (j, salt, *there), (i, first, end, sure, word, odds, *here) = row, column
        calls = (((salt * word) >> 8).astype(jnp.int32) < odds) & (first <= j) & (j < end)
        return jnp.where(calls | (j == sure), jnp.where(i == j, 1e37, jnp.minimum(squared(there, here), 1e36)), jnp.inf)

    rows = [place, scattered(jnp.ones((1, 1), jnp.uint32), len(points))[0], *points.T]
    columns = [own, first, end, sure, word | 1, (odds * 2**24).astype(jnp.int32), *gather(points, own).T]
    return least_rows(every_pair(gap, rows, columns))[0]
