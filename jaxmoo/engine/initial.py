"""Starting from known solutions."""

import os
from collections.abc import Mapping
from types import ModuleType
from typing import TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

from jaxmoo._typing import PyTree
from jaxmoo.core import Space, Spaces, Weights, allowed, default_float, is_traced, tree, where
from jaxmoo.core.allowed import Gate
from jaxmoo.core.messages import warn
from jaxmoo.core.spaces.conditions import completed
from jaxmoo.core.spaces.options import Named
from jaxmoo.core.types import AnyArray, ArrayLike, Candidates, Column, Key
from jaxmoo.engine.result import Result, details
from jaxmoo.kernels.copies import copies

Initial: TypeAlias = PyTree[AnyArray]  # known solutions with the axes of seeds and rows, or None
Known: TypeAlias = Result | PyTree[ArrayLike] | None  # the same, as a user gives them
_NEAREST = 0.01  # of the way from known weights to a random point


def with_row_axis(initial: Known, space: Spaces) -> Known:
    """One design as one row. Rows have an axis more than the space, so they and all other forms stay as they are."""
    if (
        isinstance(initial, Result | str | os.PathLike | None)
        or hasattr(initial, "columns")
        or hasattr(initial, "iloc")
    ):
        return initial
    try:
        parts = tree.structure(space).flatten_up_to(
            tree.matching("initial", space, completed(space, initial, False)[0])
        )
        shapes = [np.shape(part) if not is_traced(part) else jnp.asarray(part).shape for part in parts]
    except (TypeError, ValueError):
        return initial
    wanted = [like.shape for like in jax.tree.leaves(tree.example(space))]
    records = any(isinstance(part, list | tuple) and part and isinstance(part[0], Mapping) for part in parts)
    if records or [*map(len, shapes)] != [*map(len, wanted)]:
        return initial
    for label, shape, right in zip(jax.tree.leaves(tree.labels(space)), shapes, wanted, strict=True):
        if shape != right:
            rows = ", ".join(map(str, ("candidates", *right)))
            raise ValueError(
                f"initial{label} must have shape {right} for one design, or ({rows}), a row per candidate; got {shape}"
            )
    lone = [part[None] if hasattr(part, "shape") and not isinstance(part, str) else [part] for part in parts]
    return tree.structure(space).unflatten(lone)


def initial_rows(initial: Known, space: Spaces, seeds: int, every_place: bool = False) -> Initial:
    if initial is None:
        return None
    runs = 1
    if isinstance(initial, Result):
        # As many runs as seeds go on one for one. Otherwise every seed starts from them all.
        runs = seeds if initial.f.shape[:-2] == (seeds,) else 1
        initial = _renumbered(_rows_of(initial, runs, every_place or is_traced(initial)), details(initial)[2], space)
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


def _renumbered(x: Candidates, named: Named, space: Spaces) -> Candidates:
    """A result has options as indices, and the space may list them otherwise by now."""
    leaves = jax.tree.leaves(x)
    if named is None or (now := tree.options(space)) is None or len(named) != len(now):
        return x
    for i, (old, new) in enumerate(zip(named, now, strict=True)):
        if old is not None and new is not None and old.texts != new.texts:
            places = {text: place for place, text in enumerate(new.texts)}
            if lost := [text for text in old.texts if text not in places]:
                warn(
                    f"initial had the option {lost[0]!r}, which this space lacks; its designs get another in its place"
                )
            table = np.array([places.get(text, min(k, len(places) - 1)) for k, text in enumerate(old.texts)])
            leaves[i] = (jnp if is_traced(leaves[i]) else np).asarray(table, leaves[i].dtype)[leaves[i]]
    return jax.tree.unflatten(jax.tree.structure(x), leaves)


def with_initial(asked: Candidates, initial: Candidates, space: Spaces, key: Key, gate: Gate | None) -> Candidates:
    """The first candidates: each known row once, and random ones in the other places, whose weights are near theirs."""
    known, size = tree.count(initial), tree.count(asked)
    if known > size:
        asked = tree.decode(space, allowed.sample(key, space, known, gate))
    initial = tree.on_rules(space, initial)  # a table's digits may miss them
    asked = tree.each(_near, space, asked, initial)
    spare = copies(jax.tree.leaves(initial), jnp.ones(known, bool))
    spare = spare if gate is None else spare | ~gate(initial)
    rows = where(spare, jax.tree.map(lambda leaf: leaf[:known], asked), initial)
    rows = jax.tree.map(lambda random, first: random.at[:known].set(first), asked, rows)
    return rows if gate is None else allowed.substituted(gate(rows), rows)


def only_initial(asked: Candidates, initial: Candidates, space: Spaces, gate: Gate | None) -> Candidates:
    """The known rows in turn, for a local search that a lucky random row would lead away from them."""
    known = tree.count(initial)
    turns = np.arange(max(known, tree.count(asked))) % known
    rows = jax.tree.map(lambda leaf: jnp.asarray(leaf)[turns], tree.on_rules(space, initial))
    return rows if gate is None else allowed.substituted(gate(rows), rows)


def _near(leaf: Space, random: Column, known: Column) -> Column:
    """Random weights undo all training, and how far is safe is not known. So each row tries another distance."""
    if not isinstance(leaf, Weights):
        return random
    n, real = len(random), default_float()
    shares = np.geomspace(_NEAREST, 1, n, dtype=real).reshape(n, *(1,) * (random.ndim - 1))
    start = jnp.asarray(known, real)[np.arange(n) % len(known)]
    return tree.nearest(leaf, (1 - shares) * start + shares * random.astype(real))[0]
