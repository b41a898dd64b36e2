"""Tables with an entry for every pair of points, and reductions over them that a CPU vectorises."""

import operator
from collections.abc import Callable
from functools import reduce
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from jaxmoo.kernels.platform import by_platform, unfused

_GROUP = 8
_WORTH_A_KERNEL = 2048  # entries; a smaller table costs less than the branch of `unfused`


def every_pair(fn: Callable[[Any, Any], jax.Array], rows: Any, columns: Any) -> jax.Array:
    """`fn(rows[i], columns[j])` for pytrees of vectors, where `fn` broadcasts."""

    def table(rows: Any, columns: Any) -> jax.Array:
        return fn(jax.tree.map(lambda v: v[:, None], rows), jax.tree.map(lambda v: v[None], columns))

    size = len(jax.tree.leaves(rows)[0]) * len(jax.tree.leaves(columns)[0])
    return unfused(table, rows, columns) if size >= _WORTH_A_KERNEL else table(rows, columns)


def squared_distances(points: jax.Array, others: jax.Array) -> jax.Array:
    if points.shape[1] > 16:  # too many coordinates to unroll
        return lax.map(lambda point: jnp.square(others - point[None]).sum(1), points, batch_size=64)

    def squared(a: list[jax.Array], b: list[jax.Array]) -> jax.Array:
        return reduce(operator.add, (jnp.square(u - v) for u, v in zip(a, b, strict=True)))

    return every_pair(squared, list(points.T), list(others.T))


def _lowest_rows(table: jax.Array) -> jax.Array:
    """XLA's own long reductions stay scalar on a CPU, so eight slabs are folded at a time. They may overlap."""

    def fold(table: jax.Array) -> jax.Array:
        size = -(-len(table) // _GROUP)
        starts = {min(start, len(table) - size) for start in range(0, len(table), size)}
        return reduce(jnp.minimum, (table[start : start + size] for start in sorted(starts)))

    while len(table) > _GROUP:
        table = unfused(fold, table)
    return fold(table)[0]


def column_sums(table: jax.Array) -> jax.Array:
    return table.sum(0, dtype=table.dtype)


def column_minima(table: jax.Array) -> jax.Array:
    return by_platform(_lowest_rows, lambda table: table.min(0), table)


def column_any(table: jax.Array) -> jax.Array:
    return column_sums(table.astype(jnp.int32)) > 0


def kth_smallest(table: jax.Array, k: int) -> jax.Array:
    """The k-th smallest of each column, counted from 1."""

    def insert_rows(table: jax.Array) -> jax.Array:
        def insert(lowest: jax.Array, row: jax.Array) -> tuple[jax.Array, None]:
            inserted = jnp.minimum(lowest[1:], jnp.maximum(lowest[:-1], row[None]))
            return lowest.at[1:].set(inserted), None

        lowest = jnp.full((k + 1, table.shape[1]), jnp.inf, table.dtype).at[0].set(-jnp.inf)
        return lax.scan(insert, lowest, table)[0][k]

    return by_platform(insert_rows, lambda table: -lax.top_k(-table.T, k)[0][:, -1], table)


def column_argmin(table: jax.Array) -> jax.Array:
    """The first row with each column's minimum."""
    rows = lax.broadcasted_iota(table.dtype, table.shape, 0)
    first = column_minima(jnp.where(table == column_minima(table)[None], rows, len(table) - 1))
    return first.astype(jnp.int32)
