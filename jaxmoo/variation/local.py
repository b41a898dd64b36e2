"""Small changes to permutations and strings, a kind for each row. A guided one takes over something from a donor.

A row whose `move` is none of the listed ones stays as it is.
"""

import jax
import jax.numpy as jnp

from jaxmoo._typing import Array, Bool, Int
from jaxmoo.core.types import Indices, Key, Mask
from jaxmoo.kernels.bits import below, coin, scattered, two_different, words
from jaxmoo.kernels.platform import gather, scatter, unfused
from jaxmoo.kernels.sorting import indices
from jaxmoo.variation.base import Rows, Words

REORDERINGS = (
    "reverse", "insert", "swap", "insert nearby",
    "reverse to edge", "insert to edge", "swap to place", "insert to place",
)  # fmt: skip
FLIPS = ("add", "drop", "exchange", "copy a bit", "copy an exchange", "copy three bits")
REASSIGNMENTS = ("reassign", "copy an option", "swap options")
_NEARBY, _BLOCK = 4, 3  # places that an element goes at most, and elements that go together to make an edge

Places = Int[Array, "n 1"]


def is_any(move: Indices, every: tuple[str, ...], *wanted: str) -> Mask:
    """`move` counts through `every`. Without `wanted`, any of those will do."""
    return jax.tree.reduce(jnp.logical_or, [move == every.index(name) for name in wanted or every if name in every])


def _one_of(word: Words, mask: Bool[Array, "n genes"]) -> Places:
    """For each row a random place where the mask holds, or any if it holds nowhere."""
    n = mask.shape[1]
    index_bits = (1 << n.bit_length()) - 1

    def lots(word: Words, mask: Array) -> Array:
        luck = (scattered(word, n) >> 2).astype(jnp.int32) & ~index_bits | indices(n)[None]
        return jnp.where(mask, luck | 1 << 30, luck)

    return unfused(lots, word, mask).max(1, keepdims=True) & index_bits


def _at(rows: Rows, places: Rows) -> Rows:
    return jax.vmap(gather)(rows, places)


def reordered(key: Key, move: Indices, x: Rows, donor: Rows) -> Rows:
    """A guided move makes two elements neighbours as they are in the donor, or puts one where the donor has it."""

    def is_(*names: str) -> Array:
        return is_any(move, REORDERINGS, *names)[:, None]

    n, word = x.shape[1], words(key, (5, len(x), 1))
    by_edge, by_place = is_("reverse to edge", "insert to edge"), is_("swap to place", "insert to place")
    route = _at(
        jax.vmap(lambda row: scatter(indices(n), row))(x), donor
    )  # the places that the donor's elements have in x
    goals = jnp.where(by_edge, jnp.roll(route, -1, 1), indices(n)[None])

    def is_new(i: Array, j: Array) -> Array:
        return jnp.where(by_edge, (abs(i - j) != 1) & (abs(i - j) != n - 1), i != j)

    chosen = _one_of(word[0], is_new(route, goals))
    first, second = _at(route, chosen), _at(goals, chosen)
    guided, turns = (by_edge | by_place) & is_new(first, second), by_edge & coin(word[3], 0)
    i, j = two_different(word[1:3], n)
    j = jnp.where(is_("insert nearby"), (i + jnp.where(coin(word[3], 1), 1, -1) * (1 + below(word[4], _NEARBY))) % n, j)
    i, j = jnp.where(guided, jnp.where(turns, second, first), i), jnp.where(guided, jnp.where(turns, first, second), j)
    joins, side = guided & by_edge, coin(word[3], 2).astype(jnp.int32)

    # A block with i at one end lands at j. To make an edge it lands on either side of j, and turns i towards it.
    forward, block = i < j, jnp.where(is_("insert to edge"), 1 + below(word[4], _BLOCK), 1)
    begin = jnp.clip(jnp.where(coin(word[3], 3), i, i - block + 1), jnp.where(forward, 0, j + 1), i)
    end, passes = jnp.clip(begin + block - 1, i, jnp.where(forward, j - 1, n - 1)), jnp.where(joins, side, 1)
    turned = joins & ((begin == i) != ((passes == 1) == forward))

    swaps = is_("swap", "swap to place")
    inserts = ~(swaps | is_("reverse", "reverse to edge"))
    low = jnp.where(inserts, jnp.where(forward, begin, j + 1 - passes), jnp.minimum(i, j) + jnp.where(joins, side, 0))
    high = jnp.where(
        inserts, jnp.where(forward, j - 1 + passes, end), jnp.maximum(i, j) - jnp.where(joins, 1 - side, 0)
    )
    high = jnp.where(is_() & (n > 1), high, -1)

    def sources(low: Places, high: Places, begin: Places, block: Places, *flags: Array) -> Rows:
        (turned, forward, inserts, swaps), place = flags, indices(n)[None]
        inside = place - jnp.where(forward, high - block + 1, low)
        carried = begin + jnp.where(turned, block - 1 - inside, inside)
        shifted = jnp.where((inside >= 0) & (inside < block), carried, place + jnp.where(forward, block, -block))
        mirrored = jnp.where(swaps & (place != low) & (place != high), place, low + high - place)
        return jnp.where((low <= place) & (place <= high), jnp.where(inserts, shifted, mirrored), place)

    return _at(x, unfused(sources, low, high, begin, end - begin + 1, turned, forward, inserts, swaps))


def flipped(key: Key, move: Indices, x: Rows, donor: Rows) -> Rows:
    """An exchange adds a bit and drops one. A guided move flips only bits in which the donor differs."""

    def is_(*names: str) -> Array:
        return is_any(move, FLIPS, *names)[:, None]

    word, place, differs = words(key, (3, len(x), 1)), indices(x.shape[1])[None], x != donor
    either = is_("copy a bit", "copy three bits")
    free = differs | is_("add", "drop", "exchange")
    flips = (
        (_one_of(word[0], free & (either | (x == is_("drop")))), is_()),
        (_one_of(word[1], free & (either | x)), is_("exchange", "copy an exchange", "copy three bits")),
        (_one_of(word[2], differs), is_("copy three bits")),
    )
    first, second, third = (place == jnp.where(counts, chosen, -1) for chosen, counts in flips)
    return x ^ (first | second | third)


def reassigned(key: Key, move: Indices, x: Rows, donor: Rows, options: Int[Array, "1 genes"]) -> Rows:
    """For the genes of choices, each of which has its number of `options`."""
    word, place = words(key, (3, len(x), 1)), indices(x.shape[1])[None]
    copies, swaps = (is_any(move, REASSIGNMENTS, name)[:, None] for name in REASSIGNMENTS[1:])
    first = _one_of(word[0], (x != donor) | ~copies)
    second = _one_of(word[1], x != _at(x, first))
    other = (x + 1 + (word[2] >> 1).astype(x.dtype) % jnp.maximum(options - 1, 1)) % options
    new = jnp.where(swaps, _at(x, second) % options, jnp.where(copies & (x != donor), donor, other))
    changed = jnp.where(swaps & (place == second), _at(x, first) % options, x)
    return jnp.where(is_any(move, REASSIGNMENTS)[:, None] & (place == first), new, changed)
