"""Starting from known solutions."""

from types import ModuleType
from typing import TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PyTree

from jaxmoo.core import Spaces, is_traced, tree, where
from jaxmoo.core.types import AnyArray, ArrayLike, Candidates, Key
from jaxmoo.kernels.copies import copies
from jaxmoo.storage.result import Result

Initial: TypeAlias = PyTree[AnyArray]  # known solutions with the axes of seeds and rows, or None


def initial_rows(initial: Result | PyTree[ArrayLike], space: Spaces, seeds: int) -> Initial:
    if initial is None:
        return None
    runs = 1
    if isinstance(initial, Result):
        lead = initial.f.ndim - 1
        # As many runs as seeds go on one for one. Otherwise every seed starts from them all.
        runs = seeds if initial.f.shape[:-2] == (seeds,) else 1
        parts = [initial.x] if initial.archive is None else [initial.x, initial.archive.x]
        xp: ModuleType = jnp if is_traced(initial) else np
        initial = jax.tree.map(lambda *x: xp.concatenate(x, lead - 1).reshape(-1, *x[0].shape[lead:]), *parts)
    rows = tree.as_rows("initial", space, initial)
    if not tree.count(rows):
        return None
    if not is_traced((initial, space)):
        tree.check_inside("initial", space, initial)
    xp = jnp if is_traced(rows) else np

    def per_seed(leaf: AnyArray) -> AnyArray:
        leaf = xp.asarray(leaf).reshape(runs, -1, *leaf.shape[1:])
        return xp.broadcast_to(leaf, (seeds, *leaf.shape[1:]))

    return jax.tree.map(per_seed, rows)


def with_initial(asked: Candidates, initial: Candidates, space: Spaces, key: Key) -> Candidates:
    """The first candidates: each known row once, and random ones in the other places."""
    known, size = tree.count(initial), tree.count(asked)
    if known > size:
        asked = tree.decode(space, tree.sample(key, space, known))
    copy = copies(jax.tree.leaves(initial), jnp.ones(known, bool))
    rows = where(copy, jax.tree.map(lambda leaf: leaf[:known], asked), initial)
    return jax.tree.map(lambda random, first: random.at[:known].set(first), asked, rows)
