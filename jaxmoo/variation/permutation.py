"""Operators that keep every element of an ordering exactly once."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxmoo.core import Key, Number, Permutation, option, real
from jaxmoo.kernels.bits import chance, two_different, two_places, words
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


class PartiallyMappedCrossover(Crossover[Permutation]):
    """Partially mapped crossover, or PMX, for permutations in which each element's place matters.

    A child keeps a random stretch of one parent in place, and takes the other places from the second parent. An element
    that the stretch already holds gives way to the one that the second parent has at that place of the stretch, until
    one is found that is still missing. The operator is from Goldberg and Lingle (1985).

    Args:
        prob: The probability that a pair mates. Otherwise the children are copies of the parents.
    """

    prob: Number = option(default=0.9, check=real(0, 1), kw_only=False)
    _spaces = (Permutation,)

    def _cross(self, key: Key, a: Rows, b: Rows, mates: Mates, space: Permutation) -> Pair:
        start, end = two_places(key, len(a), space.n + 1)
        child = jax.vmap(_mapped_child)
        return jnp.where(mates, child(a, b, start, end), a), jnp.where(mates, child(b, a, start, end), b)


def _mapped_child(kept: Array, other: Array, start: Array, end: Array) -> Array:
    n = len(kept)
    stays = (start <= indices(n)) & (indices(n) < end)
    substitute = scatter(jnp.where(stays, other, kept), kept)
    # A chain has fewer than n links, and each round doubles the number that one look-up follows.
    substitute = lax.fori_loop(0, (n - 1).bit_length(), lambda _, links: gather(links, links), substitute)
    return jnp.where(stays, kept, gather(substitute, other))


class EdgeCrossover(Crossover[Permutation]):
    """Edge recombination, for closed tours, in which it matters which elements are neighbours.

    A child starts at its parent's first element. It goes on to an unvisited element that is next to the current one in
    either parent, where the last and the first count as neighbours. It prefers the one with the fewest unvisited
    neighbours of its own, and breaks ties at random. If there is none, it goes to a random unvisited element. The
    operator is from Whitley, Starkweather and Fuquay (1989).

    Args:
        prob: The probability that a pair mates. Otherwise the children are copies of the parents.
    """

    prob: Number = option(default=0.9, check=real(0, 1), kw_only=False)
    _spaces = (Permutation,)

    def _cross(self, key: Key, a: Rows, b: Rows, mates: Mates, space: Permutation) -> Pair:
        parents, edges = jnp.stack([a, b]), jax.vmap(_edges)(a, b)
        children = jax.vmap(jax.vmap(_edge_child), (0, None, 0))(parents, edges, words(key, parents.shape))
        return jnp.where(mates[None], children, parents)


def _edges(a: Array, b: Array) -> Array:
    """Four neighbours for each element. The element itself stands in for a repeat, so that each edge counts once."""
    table = jnp.stack([scatter(jnp.roll(tour, shift), tour) for tour in (a, b) for shift in (1, -1)], axis=1)
    repeats = jnp.tril(table[:, :, None] == table[:, None, :], -1).any(2)
    return jnp.where(repeats, indices(len(a))[:, None], table)


def _edge_child(parent: Array, edges: Array, draws: Array) -> Array:
    n = len(parent)

    # Each choice is swapped to place i. The unvisited elements are then the tour's tail, so no step searches for them.
    def extend(i: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        tour, place = state
        near = gather(edges, gather(tour, i - 1))
        beyond, unvisited = gather(edges, near), gather(place, near) >= i
        remaining = ((gather(place, beyond) >= i) & (beyond != near[:, None])).sum(1, dtype=jnp.int32)
        ties = jnp.cumsum(unvisited & (remaining == jnp.where(unvisited, remaining, 4).min()), dtype=jnp.int32)
        stuck = ties[-1] == 0
        lot = (gather(draws, i) % jnp.where(stuck, n - i, ties[-1]).astype(jnp.uint32)).astype(jnp.int32)
        source = jnp.where(stuck, i + lot, gather(place, gather(near, (ties > lot).argmax())))
        places = jnp.stack([i, source])
        swapped = gather(tour, places[::-1])
        return tour.at[places].set(swapped), place.at[swapped].set(places)

    return lax.fori_loop(jnp.int32(1), jnp.int32(n), extend, (parent, scatter(indices(n), parent)))[0]


class _Move(Mutation[Permutation]):
    prob: Number = option(default=0.5, check=real(0, 1), kw_only=False)
    _spaces = (Permutation,)

    def _source(self, place: Array, first: Array, second: Array) -> Array:
        """Where each place takes its element from. If the two random places are the same, nothing may move."""
        raise NotImplementedError

    def _mutate(self, key: Key, x: Rows, space: Permutation) -> Rows:
        first, second = two_different(words(key, (2, len(x), 1)), space.n)
        second = jnp.where(chance(words(key, first.shape, stream=1), self.prob), second, first)
        return jax.vmap(gather)(x, self._source(indices(space.n)[None], first, second))


class SwapMutation(_Move):
    """A mutation for permutations, in which two random elements change places.

    Args:
        prob: The probability that a candidate mutates.
    """

    def _source(self, place: Array, first: Array, second: Array) -> Array:
        return jnp.where((place == first) | (place == second), first + second - place, place)


class InversionMutation(_Move):
    """A mutation for permutations, which reverses a random stretch. For a tour, this is the 2-opt move.

    Args:
        prob: The probability that a candidate mutates.
    """

    def _source(self, place: Array, first: Array, second: Array) -> Array:
        return jnp.where(_between(place, first, second), first + second - place, place)


class InsertMutation(_Move):
    """A mutation for permutations, which takes a random element out and puts it in at another place.

    The element may move in either direction, and all the others keep their order. That suits schedules.

    Args:
        prob: The probability that a candidate mutates.
    """

    def _source(self, place: Array, first: Array, second: Array) -> Array:
        shifted = jnp.where(_between(place, first, second), place + jnp.sign(second - first), place)
        return jnp.where(place == second, first, shifted)


def _between(place: Array, first: Array, second: Array) -> Array:
    return (jnp.minimum(first, second) <= place) & (place <= jnp.maximum(first, second))
