"""The order of a dict's keys, which JAX replaces by the sorted one wherever it passes a pytree."""

from collections.abc import Hashable
from typing import TypeAlias, TypeVar

import jax

from jaxmoo._typing import PyTree

T = TypeVar("T")
Order: TypeAlias = tuple[tuple[Hashable, ...], ...] | None  # the keys of each dict in a pytree; None if all are sorted


def order_of(tree: PyTree) -> Order:
    found: list[tuple[Hashable, ...]] = []

    def note(node: object) -> bool:
        if type(node) is dict:
            found.append(tuple(node))
        return False

    jax.tree.leaves(tree, is_leaf=note)
    return None if all(list(keys) == sorted(keys) for keys in found) else tuple(found)  # type: ignore[type-var]


def in_order(order: Order, tree: T) -> T:
    """`tree`, with its dicts in the order of a like one's."""
    if order is None:
        return tree
    orders = iter(order)

    def rebuilt(node: PyTree) -> PyTree:
        if type(node) is not dict:
            return node if jax.tree_util.all_leaves([node]) else jax.tree.map(rebuilt, node, is_leaf=_is_dict)
        keys = next(orders, ())
        values = {key: rebuilt(node[key]) for key in sorted(node)}
        return {key: values[key] for key in keys} if values.keys() == set(keys) else values

    return rebuilt(tree)


def rows_of(tree: T, index: object) -> T:
    """Every leaf at `index`, with the dicts in their order."""
    return in_order(order_of(tree), jax.tree.map(lambda leaf: leaf[index], tree))


def _is_dict(node: object) -> bool:
    return type(node) is dict
