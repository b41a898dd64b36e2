"""Points and their objectives, as a pair that knows which way each objective points."""

from collections.abc import Iterable
from typing import Self, TypeAlias

import jax
import numpy as np
from jax.tree_util import SequenceKey
from jaxtyping import Float, PyTree

Labels: TypeAlias = tuple[tuple[bool, ...] | None, tuple[str, ...] | None]


class Front(tuple[PyTree[np.ndarray], Float[np.ndarray, "points m"]]):
    """The tuple `(x, f)`. Indicators, plots and choices also read its `maximize` and `names`.

    It is built from one iterable, since pickle and `dataclasses.asdict` rebuild any tuple that way.
    """

    maximize: tuple[bool, ...] | None
    names: tuple[str, ...] | None

    def __new__(
        cls, pair: Iterable[PyTree], maximize: tuple[bool, ...] | None = None, names: tuple[str, ...] | None = None
    ) -> Self:
        front = super().__new__(cls, pair)
        front.maximize, front.names = maximize, names
        return front


def _flatten(front: Front) -> tuple[list[tuple[SequenceKey, PyTree]], Labels]:
    return [(SequenceKey(i), each) for i, each in enumerate(front)], (front.maximize, front.names)


# JAX would take a subclass of tuple for a leaf.
jax.tree_util.register_pytree_with_keys(Front, _flatten, lambda labels, pair: Front(pair, *labels))
