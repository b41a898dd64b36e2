"""Evaluated variables in the coordinates of a model, each with the values that its index is taken over."""

from collections.abc import Iterator
from typing import NamedTuple

import jax
import numpy as np

from jaxmoo.core import Binary, Choice, Ordered, Permutation, Space, Spaces, tree
from jaxmoo.core.columns import variable_columns
from jaxmoo.core.random import as_key
from jaxmoo.core.spaces.conditions import Conditions, active
from jaxmoo.core.spaces.options import Named
from jaxmoo.core.types import Candidates
from jaxmoo.models.anova import Block

MOST = 200  # coordinates
_NODES = 256
_EVEN = (np.arange(_NODES) + 0.5) / _NODES


class Factor(NamedTuple):
    name: str
    rows: Block
    nodes: Block  # equally likely values


def factors(x: Candidates, space: Spaces | None, options: Named, rng: np.random.Generator) -> list[Factor]:
    """Without a space, the rows' own ranges stand for it, and `options` says which leaves hold indices."""
    arrays, names = jax.tree.leaves(x), (name for name, _ in variable_columns(x))
    leaves = [None] * len(arrays) if space is None else tree.leaves(space)
    found: list[Factor] = []
    width = 0
    for leaf, rows, named in zip(leaves, arrays, options or [None] * len(arrays), strict=True):
        table = rows.reshape(len(rows), -1).astype(float)
        own = [next(names) for _ in table.T]
        if isinstance(leaf, Permutation) or (leaf is None and not named and _are_permutations(rows)):
            made = iter([_ordering(own[0].rpartition("[")[0] or "x", table, rng)])
        elif leaf is not None and tree.rule_of(leaf):
            made = iter([_tied(own[0].rpartition("[")[0] or "x", table, leaf)])
        elif leaf is None:
            made = (_as_seen(name, column, bool(named)) for name, column in zip(own, table.T, strict=True))
        else:
            made = _declared(own, table, leaf)
        for factor in made:
            found.append(factor)
            _check_width(width := width + factor.nodes.shape[1])
    return found


def _check_width(width: int) -> None:
    if width > MOST:
        raise ValueError(
            f"importance takes at most {MOST} variables, where each option of a Choice and each element of a "
            "Permutation counts as one, and these designs have more. Its model could not tell so many apart; vary "
            "fewer, or give a group of them one variable"
        )


def _are_permutations(rows: np.ndarray) -> bool:
    fits = rows.dtype.kind == "i" and rows.ndim == 2 and rows.shape[1] > 1
    return fits and bool((np.sort(rows) == np.arange(rows.shape[1])).all())


def _ordering(name: str, table: np.ndarray, rng: np.random.Generator) -> Factor:
    """By where each element stands."""
    n = table.shape[1]
    scale, nodes = np.sqrt(n**3 / 3), rng.permuted(np.tile(np.arange(n), (4 * _NODES, 1)), axis=1)
    return Factor(name, table.argsort(1) / scale, nodes / scale)


def _tied(name: str, table: np.ndarray, leaf: Space) -> Factor:
    """The elements of an array with a rule cannot vary alone, so only the whole has an index."""
    _check_width(table.shape[1])
    nodes = np.asarray(tree.sample(as_key(0), tree.genome(leaf), 4 * _NODES), float).reshape(4 * _NODES, -1)
    scale = np.sqrt(12 * nodes.var(0).sum()) or 1
    return Factor(name, table / scale, nodes / scale)


def scattered_where_idle(rules: Conditions, x: Candidates, rng: np.random.Generator) -> Candidates:
    """An inactive variable gets the values of other rows, from which a model sees that it does nothing there."""
    leaves = [np.array(leaf) for leaf in jax.tree.leaves(x)]
    for i, mask in active(rules, leaves).items():
        if mask.any():
            leaves[i][~mask] = rng.choice(leaves[i][mask], np.sum(~mask))
    return jax.tree.unflatten(jax.tree.structure(x), leaves)


def _unordered(name: str, places: np.ndarray, n: int) -> Factor:
    _check_width(n)
    corners = np.eye(n) / np.sqrt(2)
    return Factor(name, corners[places.astype(int)], corners)


def _scaled(name: str, column: np.ndarray, low: float, high: float, levels: float = np.inf) -> Factor:
    nodes = np.zeros(1) if low == high else np.linspace(0, 1, int(levels)) if levels <= _NODES else _EVEN
    return Factor(name, ((column / 2 - low / 2) / (high / 2 - low / 2 or 1))[:, None], nodes[:, None])


def _as_seen(name: str, column: np.ndarray, is_option: bool) -> Factor:
    values, places = np.unique(column, return_inverse=True)
    if is_option:
        return _unordered(name, places, len(values))
    gap = (values[-1] - values[0]) / (len(column) - 1)  # by which random draws fall short of each bound, on average
    factor = _scaled(name, column, values[0] - gap, values[-1] + gap)
    is_discrete = len(values) <= min(_NODES, len(column) / 4)
    return factor._replace(nodes=np.unique(factor.rows)[:, None]) if is_discrete else factor


def _declared(names: list[str], table: np.ndarray, leaf: Space) -> Iterator[Factor]:
    if isinstance(leaf, Choice | Ordered) and (listed := tree.listed(leaf)) and listed.table:
        table = np.asarray(listed.table.places(np, table))
    bounds = tree.declared_bounds(leaf)
    for i, (name, column) in enumerate(zip(names, table.T, strict=True)):
        if isinstance(leaf, Choice):
            yield _unordered(name, column, leaf.n)
        elif isinstance(leaf, Ordered | Binary):
            n = leaf.n if isinstance(leaf, Ordered) else 2
            yield _scaled(name, column, 0, n - 1, n)
        elif bounds is None:
            raise ValueError(f"importance does not know how the values of {leaf!r} are spread")
        elif getattr(leaf, "log", False):
            yield _scaled(name, np.log(column), np.log(float(bounds[0].flat[i])), np.log(float(bounds[1].flat[i])))
        else:
            low, high, step = float(bounds[0].flat[i]), float(bounds[1].flat[i]), getattr(leaf, "step", None)
            if step is None and bounds[0].dtype.kind == "f":
                yield _scaled(name, column, low, high)
                continue
            step = np.broadcast_to(1 if step is None else step, bounds[0].shape).flat[i]
            steps = np.floor((high - low) / step + 1e-9)
            yield _scaled(name, column, low, low + steps * step, steps + 1)


def drawn(given: list[Factor], n: int, rng: np.random.Generator) -> Block:
    """Random designs, with all coordinates side by side."""
    return np.hstack([rng.choice(factor.nodes, n) for factor in given])


def bunched(given: list[Factor]) -> list[str]:
    """The variables that are taken to be even, though the mean of their rows is far from the middle."""
    even = (factor for factor in given if factor.nodes.shape == (_NODES, 1))
    return [name for name, rows, _ in even if abs(rows.mean() - 0.5) > 0.1 + 1 / np.sqrt(len(rows))]


def unexplored(given: list[Factor], rows: np.ndarray, rng: np.random.Generator) -> list[str]:
    """The variables that keep to a part of their values in these rows, or that follow from the others."""
    seen, even = np.hstack([factor.rows[rows] for factor in given]), drawn(given, len(rows), rng)
    nodes = np.concatenate([np.ptp(factor.nodes, axis=0) for factor in given])
    narrow = np.ptp(seen, axis=0) < (0.8 - 5 / len(rows)) * nodes
    # A Choice's last coordinate follows from its others, in random designs too.
    left = [1 / np.linalg.inv(np.atleast_2d(np.cov(x.T)) + 1e-6 * np.eye(len(nodes))).diagonal() for x in (seen, even)]
    narrow |= (left[0] < 0.05 * left[1]) & (len(rows) > 2 * len(nodes))
    parts = np.split(narrow, np.cumsum([factor.nodes.shape[1] for factor in given])[:-1])
    return [factor.name for factor, part in zip(given, parts, strict=True) if part.any()]
