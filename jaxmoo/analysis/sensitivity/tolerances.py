"""A user's tolerances, and the designs that they scatter."""

from collections.abc import Mapping
from typing import NamedTuple, TypeAlias

import jax
import numpy as np

from jaxmoo._typing import Bool, Float
from jaxmoo.analysis.sensitivity.tabular import some
from jaxmoo.core import Spaces, tree
from jaxmoo.core.types import ArrayLike, Candidates
from jaxmoo.io.designs import Variables

Tolerance: TypeAlias = ArrayLike | str
Scatter: TypeAlias = Tolerance | Mapping[str, Tolerance]
_DISCRETE = "only a Real without a step can be scattered; to scatter another, pass a problem that declares it so"


class Scattered(NamedTuple):
    x: Candidates  # all designs' first draws, then their second, and so on
    clipped: Bool[np.ndarray, "draws designs"]


def widths(space: Spaces, x: Candidates, scatter: Scatter) -> Float[np.ndarray, "designs variables"]:
    """Each design's tolerances, in the variables' units."""
    names, leaves = Variables(space).names, tree.leaves(space)
    sizes = [tree.example(leaf).size for leaf in leaves]
    is_real = np.repeat([tree.is_continuous(leaf) for leaf in leaves], sizes)
    paths = [jax.tree_util.keystr(path, simple=True, separator=".") for path, _ in jax.tree.leaves_with_path(x)]
    parts = zip(paths, leaves, np.split(np.arange(len(names)), np.cumsum(sizes)[:-1]), strict=True)
    arrays = {path or "x": own.reshape(tree.example(leaf).shape) for path, leaf, own in parts}
    places = arrays | {name: np.array(i) for i, name in enumerate(names)}
    if isinstance(scatter, Mapping):
        if unknown := [name for name in scatter if name not in places]:
            raise ValueError(f"scatter names {unknown[0]!r}, but the variables are {some([*places], 12)}")
        if discrete := [name for name in scatter if not is_real[places[name]].all()]:
            raise ValueError(f"scatter names {discrete[0]!r}, but {_DISCRETE}")
        # An element's own tolerance comes after its array's, and replaces it.
        given = [(f"scatter[{name!r}]", places[name], scatter[name]) for name in places if name in scatter]
    elif not is_real.any():
        raise ValueError(f"this space has nothing to scatter: {_DISCRETE}")
    elif len(leaves) > 1 and np.iterable(scatter) and not isinstance(scatter, str):
        raise ValueError(f"scatter must be one tolerance, or a dict of them by name: {some([*arrays], 12)}")
    else:
        given = [("scatter", np.flatnonzero(is_real) if len(leaves) > 1 else next(iter(arrays.values())), scatter)]
    absolute, relative = np.zeros((2, len(names)))
    for label, at, tolerance in given:
        amount = _amount(label, tolerance, at.shape)
        absolute[at], relative[at] = (0, amount) if isinstance(tolerance, str) else (amount, 0)
    if not (absolute + relative).any():
        raise ValueError("scatter gives no variable a tolerance above 0")
    return Variables(space).active(jax.tree.leaves(x)) * (absolute + relative * np.abs(flat(x)))


def _amount(label: str, tolerance: Tolerance, shape: tuple[int, ...]) -> np.ndarray:
    array = f", or an array of numbers of shape {shape}" if shape else ""
    message = f'{label} must be a number from 0 up or a percentage such as "2%"{array}, got {tolerance!r}'
    if isinstance(tolerance, bool) or (isinstance(tolerance, str) and not tolerance.endswith("%")):
        raise ValueError(message)
    try:
        amount = float(tolerance[:-1]) / 100 if isinstance(tolerance, str) else tolerance
        amounts = np.broadcast_to(np.asarray(amount, float), shape)
    except (TypeError, ValueError):
        raise ValueError(message) from None
    if not (np.isfinite(amounts) & (amounts >= 0)).all():
        raise ValueError(message)
    return amounts


def flat(x: Candidates) -> Float[np.ndarray, "n variables"]:
    return np.hstack([np.asarray(leaf, float).reshape(len(leaf), -1) for leaf in jax.tree.leaves(x)])


def scattered(space: Spaces, x: Candidates, width: np.ndarray, draws: int, normal: bool, seed: int) -> Scattered:
    """All designs get the same random numbers, and more draws begin with those of fewer."""
    rng, (n, d) = np.random.default_rng(seed), width.shape
    errors = rng.standard_normal((draws, 1, d)) if normal else rng.uniform(-1, 1, (draws, 1, d))
    moved, clipped, start = [], np.zeros((draws, n), bool), 0
    for leaf, rows in zip(tree.leaves(space), jax.tree.leaves(x), strict=True):
        own = slice(start, start := start + rows[0].size)
        values = np.broadcast_to(rows, (draws, *rows.shape))
        if width[:, own].any() and (bounds := tree.declared_bounds(leaf)):
            step = (errors[..., own] * width[:, own]).reshape(values.shape)
            values = np.clip(wanted := values + step, *bounds)
            clipped |= ((values != wanted) & (step != 0)).reshape(draws, n, -1).any(-1)
        moved.append(values.astype(rows.dtype).reshape(draws * n, *rows.shape[1:]))
    return Scattered(tree.structure(space).unflatten(moved), clipped)
