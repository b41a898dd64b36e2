"""Comparing every pair of points, by dominance or distance, and reducing the tables as a CPU vectorises."""

import operator
from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import lax

from jaxmoo._typing import Array, Bool, Float, Num, Shaped
from jaxmoo.kernels.platform import Tree, by_platform, unfused
from jaxmoo.kernels.sorting import positions, sort_key
from jaxmoo.kernels.types import Floats, Ints, Mask, Points

Fields = TypeVar("Fields", bound=Sequence[Array])

_GROUP = 8
_UNROLLED = 16  # the most coordinates that are written out one by one
_WORTH_A_KERNEL = 2048  # entries; a smaller table costs less than the branch of `unfused`


def every_pair(fn: Callable[[Tree, Tree], Array], rows: Tree, columns: Tree) -> Shaped[Array, "rows columns"]:
    """`fn(rows[i], columns[j])` for pytrees of vectors, where `fn` broadcasts."""

    def table(rows: Tree, columns: Tree) -> Array:
        return fn(jax.tree.map(lambda v: v[:, None], rows), jax.tree.map(lambda v: v[None], columns))

    size = len(jax.tree.leaves(rows)[0]) * len(jax.tree.leaves(columns)[0])
    return unfused(table, rows, columns) if size >= _WORTH_A_KERNEL else table(rows, columns)


def diagonal(table: Shaped[Array, "n n"]) -> Bool[Array, "n n"]:
    place = positions(table[0])
    return place[:, None] == place[None]


def squared(a: list[Array], b: list[Array]) -> Array:
    return reduce(operator.add, (jnp.square(u - v) for u, v in zip(a, b, strict=True)))


def squared_distances(points: Float[Array, "n d"], others: Float[Array, "others d"]) -> Float[Array, "n others"]:
    if points.shape[1] > _UNROLLED:
        return lax.map(lambda point: jnp.square(others - point[None]).sum(1), points, batch_size=64)
    return every_pair(squared, list(points.T), list(others.T))


def _lowest_rows(table: Num[Array, "rows n"], only: tuple[Ints, Ints] | None) -> Num[Array, " n"]:
    """XLA's own long reductions stay scalar on a CPU, so eight slabs are folded at a time. They may overlap."""

    def fold(table: Array, only: tuple[Ints, Ints] | None) -> Array:
        size = -(-len(table) // _GROUP)
        starts = {min(start, len(table) - size) for start in range(0, len(table), size)}
        return reduce(jnp.minimum, (_masked(table, only, slice(start, start + size)) for start in sorted(starts)))

    while len(table) > _GROUP:
        table, only = unfused(fold, table, only), None
    return fold(table, only)[0]


def _masked(table: Num[Array, "rows n"], only: tuple[Ints, Ints] | None, rows: slice) -> Num[Array, "some n"]:
    if only is None:
        return table[rows]
    return jnp.where(only[0][rows, None] < only[1][None], table[rows], jnp.iinfo(table.dtype).max)


def column_sums(table: Num[Array, "rows n"]) -> Num[Array, " n"]:
    return table.sum(0, dtype=table.dtype)


def column_minima(table: Num[Array, "rows n"], only: tuple[Ints, Ints] | None = None) -> Num[Array, " n"]:
    """For a table of integers, `only` has a number for each row and each column. A row counts where its own is less."""
    return by_platform(_lowest_rows, lambda table, only: _masked(table, only, slice(None)).min(0), table, only)


def column_any(table: Bool[Array, "rows n"]) -> Mask:
    return column_sums(table.astype(jnp.int32)) > 0


def kth_smallest(table: Float[Array, "rows n"], k: int) -> Floats:
    """The k-th smallest of each column, counted from 1."""

    def insert_rows(table: Array) -> Array:
        def insert(lowest: Array, row: Array) -> tuple[Array, None]:
            return lowest.at[1:].set(jnp.minimum(lowest[1:], jnp.maximum(lowest[:-1], row[None]))), None

        lowest = jnp.full((k + 1, table.shape[1]), jnp.inf, table.dtype).at[0].set(-jnp.inf)
        return lax.scan(insert, lowest, table)[0][k]

    return by_platform(insert_rows, lambda table: -lax.top_k(-table.T, k)[0][:, -1], table)


def column_argmin(table: Num[Array, "rows n"]) -> Ints:
    """The first row with each column's minimum."""
    rows = lax.broadcasted_iota(table.dtype, table.shape, 0)
    return column_minima(jnp.where(table == column_minima(table)[None], rows, len(table) - 1)).astype(jnp.int32)


def lesser(a: Fields, b: Fields) -> Fields:
    """Of two records, by their first field and then their second. An index there frees the order of a reduction."""
    first = (a[0] < b[0]) | ((a[0] == b[0]) & (a[1] < b[1]))
    return jax.tree.map(partial(lax.select, first), a, b)


def dominates(a: Points, b: Points) -> Bool[Array, "..."]:
    """Whether `a` is no worse than `b` in every objective and better in one. Objectives come first."""
    pairs = list(zip(a, b, strict=True))
    no_worse = reduce(operator.and_, (x <= y for x, y in pairs))
    return no_worse & reduce(operator.or_, (x < y for x, y in pairs))


def beats(a: tuple[Points, Num[Array, "..."]], b: tuple[Points, Num[Array, "..."]]) -> Bool[Array, "..."]:
    """Deb's constrained domination, between pairs of objectives and a penalty that is 0 for the feasible."""
    return (a[1] < b[1]) | ((a[1] == 0) & (b[1] == 0) & dominates(a[0], b[0]))


def least_rows(table: Float[Array, "rows n"]) -> tuple[Ints, Mask]:
    """A row with nearly each column's minimum, and whether that is finite. The row's index takes the lowest bits."""
    index_bits, keys = (1 << (len(table) - 1).bit_length()) - 1, sort_key(table.astype(jnp.float32))
    least = column_minima(keys & ~index_bits | lax.broadcasted_iota(jnp.int32, table.shape, 0))
    return least & index_bits, least < sort_key(jnp.float32(jnp.inf))
