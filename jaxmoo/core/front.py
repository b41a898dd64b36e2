"""Knowing a result's front again, and with it which way each objective points.

`front()` gives a plain tuple of plain arrays, since JAX would not map over a subclass and a tuple together. So its
labels are kept here, for as long as its `f` lives.
"""

import weakref
import zlib
from collections.abc import Callable
from functools import wraps
from typing import NamedTuple, ParamSpec, TypeAlias, TypeVar

import jax
import numpy as np

from jaxmoo._typing import Float, PyTree
from jaxmoo.core.columns import Labels
from jaxmoo.core.population import Outputs

P = ParamSpec("P")
T = TypeVar("T")
Pair: TypeAlias = tuple[PyTree[np.ndarray], Float[np.ndarray, "points m"]]


class Front(Pair):
    """The pair `(x, f)` with its labels, inside indicators, plots and choices."""

    maximize: tuple[bool, ...]
    names: tuple[str, ...] | None
    outputs: Outputs | None
    chosen_by: Float[np.ndarray, "points m"] | None  # for noisy objectives: other estimates, for choices to go by
    labels: Labels  # of the outputs


class _Labels(NamedTuple):
    maximize: tuple[bool, ...]
    names: tuple[str, ...] | None
    outputs: Outputs | None
    chosen_by: Float[np.ndarray, "points m"] | None
    labels: Labels
    content: tuple[object, ...]


_KNOWN: dict[int, _Labels] = {}  # by the id of `f`


def _content(pair: Pair) -> tuple[object, ...]:
    """It differs for another `x`, and once the user has changed `f` in place."""
    return *map(id, jax.tree.leaves(pair[0])), zlib.crc32(pair[1].tobytes())


def remembered(
    pair: Pair,
    maximize: tuple[bool, ...],
    names: tuple[str, ...] | None,
    outputs: Outputs | None = None,
    chosen_by: Float[np.ndarray, "points m"] | None = None,
    labels: Labels | None = None,
) -> Pair:
    _KNOWN[id(pair[1])] = _Labels(maximize, names, outputs, chosen_by, labels or Labels(), _content(pair))
    weakref.finalize(pair[1], _KNOWN.pop, id(pair[1]), None).atexit = False
    return pair


def recognised(value: PyTree) -> PyTree:
    """A `Front` for a remembered pair, also within a list of them; anything else as it is."""
    if type(value) not in (list, tuple) or not value:
        return value
    labels = _KNOWN.get(id(value[1])) if type(value) is tuple and len(value) == 2 else None
    if labels is None or labels.content != _content(value):
        return type(value)(map(recognised, value)) if type(value[0]) is tuple else value
    front = Front(value)
    front.maximize, front.names, front.outputs, front.chosen_by, front.labels, _ = labels
    return front


def reads_fronts(fn: Callable[P, T]) -> Callable[P, T]:
    @wraps(fn)
    def call(*args: P.args, **kwargs: P.kwargs) -> T:
        return fn(*map(recognised, args), **{name: recognised(value) for name, value in kwargs.items()})  # type: ignore[arg-type]

    return call
