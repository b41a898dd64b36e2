"""Reading objectives the same way for choices, plots and scores."""

from typing import TypeAlias

import jax
import numpy as np

from jaxmoo._typing import Bool, Float, PyTree
from jaxmoo.core import per_objective
from jaxmoo.core.front import Front
from jaxmoo.core.types import ArrayLike, Maximize
from jaxmoo.storage.result import Result

Points: TypeAlias = Float[np.ndarray, "n m"]
Pair: TypeAlias = tuple[PyTree[ArrayLike], ArrayLike]  # (x, f), with a row per point in each


def maximized(source: object, maximize: Maximize | None, n_obj: int) -> tuple[bool, ...]:
    """A result's own flags, which `maximize` may only repeat; otherwise `maximize`, or else a front's own."""
    if maximize is None:
        return (source.maximize if isinstance(source, Result | Front) else None) or (False,) * n_obj
    flags = per_objective(maximize, n_obj)
    if isinstance(source, Result) and flags != source.maximize:
        raise ValueError(f"maximize={maximize} contradicts the result's own {source.maximize}; leave it out")
    return flags


def masked_front(result: Result) -> tuple[Float[np.ndarray, "*runs n m"], Bool[np.ndarray, "*runs n"]]:
    """Each run's objectives, the archive's if there is one, and which rows are its front."""
    if result.archive is None:
        return np.asarray(result.f), np.asarray(result.optimal)
    archive = jax.device_get(result.archive.without_x())
    return np.asarray(archive.f), np.asarray(archive.feasible)


def at_least_two(points: Points) -> Points:
    """moocore needs two objectives, and a column of zeros changes no dominance and no distance."""
    return np.pad(points, ((0, 0), (0, int(points.shape[1] == 1))))
