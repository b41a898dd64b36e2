"""The names of types. Along an axis, `n` counts candidates and `m` objectives. Nothing checks them at run time."""

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Protocol, TypeAlias

import numpy as np
from jax import Array

from jaxmoo._typing import Bool, Float, Int, PyTree, Shaped
from jaxmoo.kernels.types import AnyArray, Count, Key, Mask  # noqa: F401


class SupportsArray(Protocol):
    """An array or scalar of NumPy or JAX, or a table such as pandas's."""

    def __array__(self) -> np.ndarray: ...


# What users pass.
ArrayLike: TypeAlias = SupportsArray | float | Sequence["ArrayLike"]
Number: TypeAlias = float | np.number | np.ndarray | Array  # an option that may be traced
KeyLike: TypeAlias = int | np.integer | np.ndarray | Array
Seeds: TypeAlias = KeyLike | Sequence[KeyLike]
Maximize: TypeAlias = bool | Sequence[bool] | np.ndarray
FilePath: TypeAlias = str | os.PathLike[str]

# What the engine passes.
Column: TypeAlias = Shaped[Array, "n ..."]  # one leaf of a space, for every candidate
Candidates: TypeAlias = PyTree[Column]  # shaped like the space, as the user's function sees them
Genes: TypeAlias = PyTree[Column]  # the same, as operators see them
Objectives: TypeAlias = Float[Array, "n m"]
Point: TypeAlias = Float[Array, " m"]
Scores: TypeAlias = Float[Array, " n"]
Ranks: TypeAlias = Int[Array, " n"]
Indices: TypeAlias = Int[Array, " chosen"]
Beats: TypeAlias = Bool[Array, "n others"]
Distances: TypeAlias = Float[Array, "n others"]

if TYPE_CHECKING:

    class Size:
        """An option that is given as an integer or None, and reads as the integer that None stands for."""

        def __get__(self, instance: object, owner: type | None = None) -> int: ...
        def __set__(self, instance: object, value: int | None) -> None: ...

else:
    Size = int | None
