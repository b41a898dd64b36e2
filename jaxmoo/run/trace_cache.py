"""Keeping what a call prepares for as long as `jit` would keep its trace."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
from jaxtyping import PyTree

T = TypeVar("T")


@jax.tree_util.register_static
class _Entries:
    def __init__(self) -> None:
        self.items: dict[object, Any] = {}


@jax.jit
def _entries_for(arguments: PyTree) -> _Entries:
    # The body runs only when JAX retraces: for a new structure, shape or setting, or after `clear_caches`.
    return _Entries()


def cached(key: object, arguments: PyTree, make: Callable[[], T]) -> T:
    """`make()`, which may depend on `key` and on the structure and shapes of `arguments`, but not their values."""
    items = _entries_for(arguments).items
    if key not in items:
        items[key] = make()
    return items[key]
