"""Starting from known solutions."""

from types import ModuleType
from typing import TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

from jaxmoo._typing import PyTree
from jaxmoo.core import Spaces, is_traced, tree, where
from jaxmoo.core.types import AnyArray, ArrayLike, Candidates, Key
from jaxmoo.kernels.copies import copies
from jaxmoo.storage.result import Result

Initial: TypeAlias = PyTree[AnyArray]  # known solutions with the axes of seeds and rows, or None
Known: TypeAlias = Result | PyTree[ArrayLike] | None  # the same, as a user gives them


def initial_rows(initial: Known, space: Spaces, seeds: int, every_place: bool = False) -> Initial:
    if initial is None:
        return None
    runs = 1
    if isinstance(initial, Result):
        # As many runs as seeds go on one for one. Otherwise every seed starts from them all.
        runs = seeds if initial.f.shape[:-2] == (seeds,) else 1
        initial = _rows_of(initial, runs, every_place or is_traced(initial))
    rows = tree.as_rows("initial", space, initial)
    if not tree.count(rows):
        return None
    if not is_traced((initial, space)):
        tree.check_inside("initial", space, initial)
    rows = tree.nearest(space, rows)[0] if is_traced((rows, space)) else tree.within_bounds(space, rows)
    xp = jnp if is_traced(rows) else np

    def per_seed(leaf: AnyArray) -> AnyArray:
        leaf = xp.asarray(leaf).reshape(runs, -1, *leaf.shape[1:])
        return xp.broadcast_to(leaf, (seeds, *leaf.shape[1:]))

    return jax.tree.map(per_seed, rows)


def _rows_of(result: Result, runs: int, every_place: bool) -> Candidates:
    """The members and the archive's points, with equally many rows for each of `runs`."""
    lead = result.f.ndim - 1
    parts = [result.x] if result.archive is None else [result.x, result.archive.x]
    xp: ModuleType = jnp if is_traced(result) else np
    x = jax.tree.map(lambda *x: xp.concatenate(x, lead - 1).reshape(-1, *x[0].shape[lead:]), *parts)
    if every_place:
        return x
    real = np.ones(result.f.shape[:-1], bool)
    if result.archive is not None:
        real = np.concatenate([real, np.asarray(result.archive.violation) <= 0], -1)
    designs = np.hstack([leaf.reshape(len(leaf), -1).copy().view(np.uint8) for leaf in jax.tree.leaves(x)])
    kept = []
    for places in np.arange(len(designs)).reshape(runs, -1):
        places = places[real.ravel()[places]]
        kept.append(places[np.sort(np.unique(designs[places], axis=0, return_index=True)[1])])
    # Repeats fill the shorter runs up, and become random candidates. One count of rows serves most results.
    count = max(result.f.shape[-2], *map(len, kept))
    return jax.tree.map(lambda leaf: leaf[np.concatenate([np.resize(places, count) for places in kept])], x)


def with_initial(asked: Candidates, initial: Candidates, space: Spaces, key: Key) -> Candidates:
    """The first candidates: each known row once, and random ones in the other places."""
    known, size = tree.count(initial), tree.count(asked)
    if known > size:
        asked = tree.decode(space, tree.sample(key, space, known))
    copy = copies(jax.tree.leaves(initial), jnp.ones(known, bool))
    rows = where(copy, jax.tree.map(lambda leaf: leaf[:known], asked), initial)
    return jax.tree.map(lambda random, first: random.at[:known].set(first), asked, rows)
