"""Putting members in order. Every sort is stable."""

import jax.numpy as jnp

from jaxmoo.core.types import Indices, Mask, Ranks, Scores
from jaxmoo.kernels.copies import copies
from jaxmoo.kernels.pairs import least_rows
from jaxmoo.kernels.platform import gather
from jaxmoo.kernels.sorting import argsort, chosen_first, indices, reorder, sort_key

__all__ = ["ascending", "by_group", "chosen_first", "gather", "indices", "least_rows", "repeated"]


def ascending(cost: Scores) -> Indices:
    return argsort(sort_key(cost))


def by_group(group: Ranks | Mask, count: int | None = None, ties: Indices | None = None) -> Indices:
    """By rising group, and within one in the order `ties`. Knowing that groups are below `count` is faster."""
    group = group.astype(jnp.int32)
    return argsort(group, count) if ties is None else reorder(ties, group, count)


def repeated(chosen: Indices) -> Mask:
    """Which equal an earlier one."""
    return copies([chosen], jnp.ones(len(chosen), bool))
