"""Operators that keep every element of an ordering exactly once."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxmoo.core import Key, Number, Permutation, option, real
from jaxmoo.kernels.bits import chance, two_places, words
from jaxmoo.kernels.platform import gather, scatter
from jaxmoo.kernels.sorting import indices
from jaxmoo.variation.base import Crossover, Mates, Mutation, Pair, Rows


class OrderCrossover(Crossover[Permutation]):
    """Order crossover, or OX, which is the default for permutations.

    A child keeps a random stretch of one parent in place. Its other places are filled from the end of that stretch
    onwards, wrapping round. They take the missing elements in the order that these have in the second parent, read from
    the same point. The operator is from Davis (1985).

    Args:
        prob: The probability that a pair mates. Otherwise the children are copies of the parents.
    """

    prob: Number = option(default=0.9, check=real(0, 1), kw_only=False)
    _spaces = (Permutation,)

    def _cross(self, key: Key, a: Rows, b: Rows, mates: Mates, space: Permutation) -> Pair:
        start, end = two_places(key, len(a), space.n + 1)
        child = jax.vmap(_order_child)
        return jnp.where(mates, child(a, b, start, end), a), jnp.where(mates, child(b, a, start, end), b)


def _order_child(kept: Array, other: Array, start: Array, end: Array) -> Array:
    n = len(kept)
    queue = gather(other, (indices(n) + end) % n)
    place = gather(scatter(indices(n), kept), queue)
    stays = (start <= place) & (place < end)
    return scatter(queue, jnp.where(stays, place, (end - 1 + jnp.cumsum(~stays, dtype=jnp.int32)) % n))


class _Move(Mutation[Permutation]):
    prob: Number = option(default=0.5, check=real(0, 1), kw_only=False)
    _spaces = (Permutation,)

    def _source(self, place: Array, low: Array, high: Array) -> Array:
        """Where each place takes its element from."""
        raise NotImplementedError

    def _mutate(self, key: Key, x: Rows, space: Permutation) -> Rows:
        low, high = two_places(key, len(x), space.n)
        high = jnp.where(chance(words(key, low.shape, stream=1), self.prob), high, low)
        return jax.vmap(gather)(x, self._source(indices(space.n)[None], low, high))


class SwapMutation(_Move):
    """A mutation for permutations, in which two random elements change places.

    Args:
        prob: The probability that a candidate mutates.
    """

    def _source(self, place: Array, low: Array, high: Array) -> Array:
        return jnp.where((place == low) | (place == high), low + high - place, place)


class InversionMutation(_Move):
    """A mutation for permutations, which reverses a random stretch. For a tour, this is the 2-opt move.

    Args:
        prob: The probability that a candidate mutates.
    """

    def _source(self, place: Array, low: Array, high: Array) -> Array:
        return jnp.where((low <= place) & (place <= high), low + high - place, place)
