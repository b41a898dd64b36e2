"""Stable sorting of integer keys. XLA's own CPU sort is several times slower than these."""

import operator
from collections.abc import Sequence
from functools import partial, reduce
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxmoo.kernels.platform import by_platform, gather, read, repeat, scalar_loops, scatter, unfused, write

_COMPARE_ALL_UP_TO = 512  # above this, radix passes beat comparing every pair
_UNROLL = 8


def sort_key(values: jax.Array) -> jax.Array:
    """Signed integers in the order of `values`, with -0.0 equal to 0.0 and NaN after infinity.

    Working on the bits also keeps denormals apart, which XLA's float comparison reads as zero.
    """
    values = lax.stop_gradient(values)
    kind = np.dtype(f"int{8 * values.dtype.itemsize}")
    bits = lax.bitcast_convert_type(values, kind)
    infinity = np.array(np.inf, values.dtype).view(kind)
    size = bits & np.iinfo(kind).max
    return jnp.where(size > infinity, infinity + kind.type(1), jnp.where(bits < 0, -size, size))


def by_objective(f: jax.Array, usable: jax.Array) -> jax.Array:
    """A row per objective, with zeros for the points that are not `usable`."""
    return unfused(lambda f, usable: jnp.where(usable[None], f.T, 0), f, usable)


def indices(n: int) -> jax.Array:
    return jnp.arange(n, dtype=jnp.int32)


def argsort(key: jax.Array, bound: int | None = None) -> jax.Array:
    """The stable ascending order of integer keys. Keys known to lie in [0, bound) sort faster."""
    if bound is not None:
        on_cpu = partial(_counting_order, bound=bound)
    else:
        on_cpu = partial(_compared_order if len(key) <= _COMPARE_ALL_UP_TO else _radix_order)
    return by_platform(scalar_loops(on_cpu), _library_order, key)


def chosen_first(mask: jax.Array) -> jax.Array:
    """The indices where `mask` is true, and then the others."""
    return argsort((~mask).astype(jnp.int32), bound=2)


def reorder(order: jax.Array, key: jax.Array, bound: int | None = None) -> jax.Array:
    """Sort by `key`, with ties left in the given order."""
    return gather(order, argsort(gather(key, order), bound))


def column_orders(keys: jax.Array) -> jax.Array:
    """An order for each row of `keys`. Later rows break ties, so the first order is lexicographic."""

    def step(order: jax.Array, key: jax.Array) -> tuple[jax.Array, jax.Array]:
        order = reorder(order, key)
        return order, order

    return lax.scan(step, indices(keys.shape[1]), keys, reverse=True)[1]


def dense_rank(key: jax.Array, order: jax.Array) -> jax.Array:
    """How many distinct keys are smaller than each, given the keys' order."""
    ascending = gather(key, order)
    steps = jnp.append(False, ascending[1:] != ascending[:-1]).astype(jnp.int32)
    return scatter(running_total(steps), order)


def repeats(keys: Sequence[jax.Array], order: jax.Array) -> jax.Array:
    """Which elements equal, in every key, the one before them in `order`."""
    before = scatter(jnp.append(order[:1], order[:-1]), order)
    return reduce(operator.and_, (gather(key, before) == key for key in keys), before != indices(len(order)))


def running_total(counts: jax.Array) -> jax.Array:
    """`cumsum` of int32 counts."""
    return by_platform(scalar_loops(lambda c: _totals_before(c) + c), partial(lax.cumsum, axis=0), counts)


def running_max(index: jax.Array, inclusive: bool = True) -> jax.Array:
    """The highest of the indices so far, or -1."""

    def scanned(index: jax.Array) -> jax.Array:
        return lax.scan(lambda high, new: (jnp.maximum(high, new), high), jnp.full((), -1, jnp.int32), index)[1]

    before = by_platform(
        scalar_loops(scanned), lambda i: lax.cummax(jnp.pad(i[:-1], (1, 0), constant_values=-1)), index
    )
    return jnp.maximum(before, index) if inclusive else before


def _library_order(key: jax.Array) -> jax.Array:
    return lax.sort((key, indices(len(key))), num_keys=1, is_stable=True)[1]


def _totals_before(counts: jax.Array) -> jax.Array:
    return lax.scan(lambda total, count: (total + count, total), jnp.zeros((), jnp.int32), counts)[1]


def _tally(bins: jax.Array, counters: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Hand each element its bin's counter, then raise that counter."""

    def step(i: Any, carry: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        counters, tickets = carry
        tickets = write(tickets, i, read(counters, read(bins, i)))
        # Reading the ticket back orders the two writes; otherwise XLA copies an array every step.
        return write(counters, read(bins, i), read(tickets, i) + 1), tickets

    return repeat(len(bins), step, (counters, jnp.zeros_like(bins)))


def _counting_places(key: jax.Array, bound: int) -> jax.Array:
    counts, earlier = _tally(key, jnp.zeros(bound, jnp.int32))
    return gather(_totals_before(counts), key) + earlier


def _counting_order(key: jax.Array, bound: int) -> jax.Array:
    return scatter(indices(len(key)), _counting_places(key, bound))


def _radix_order(key: jax.Array) -> jax.Array:
    width = 8 if len(key) < 8192 else 11
    unsigned = np.dtype(f"uint{8 * key.dtype.itemsize}")
    key = lax.bitcast_convert_type(key ^ np.iinfo(key.dtype).min, unsigned)

    def one_digit(i: Any, order: jax.Array) -> jax.Array:
        digit = (gather(key, order) >> (i * width).astype(unsigned)) & (2**width - 1)
        return scatter(order, _counting_places(digit.astype(jnp.int32), 2**width))

    return repeat(-(-8 * unsigned.itemsize // width), one_digit, indices(len(key)))


def _compared_order(key: jax.Array) -> jax.Array:
    n = len(key)
    return scatter(indices(n), _tally(unfused(_count_smaller, key), indices(n))[1])


def _count_smaller(key: jax.Array) -> jax.Array:
    padded = jnp.pad(key, (0, -len(key) % _UNROLL), constant_values=np.iinfo(key.dtype).max)
    groups = padded.reshape(-1, _UNROLL)  # a plain sum over all pairs does not vectorise
    counts = sum((groups[:, j, None] < key[None]).astype(jnp.int32) for j in range(_UNROLL))
    return jnp.sum(counts, axis=0, dtype=jnp.int32)
