"""The `args` of a traced problem: tables become arrays that keep their labels, and lossy numbers are warned of."""

import operator
import sys
from collections.abc import Callable, Hashable, Iterator
from functools import partial
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from jaxmoo.core import Module, field
from jaxmoo.core.checks import check_traceable
from jaxmoo.core.live.calls import warn
from jaxmoo.core.precision import X64, loss
from jaxmoo.core.types import AnyArray, ArrayLike

_OPERATORS = ("add", "sub", "mul", "truediv", "floordiv", "mod", "pow", "matmul")


class Labelled(Module):
    """A pandas Series or DataFrame inside traced code: an array whose last axis can be read by label."""

    values: AnyArray
    labels: tuple[Hashable, ...] = field(static=True)

    def __getitem__(self, label: Hashable) -> Array:
        if isinstance(label, jax.Array | slice) or not self.labels:
            if self.values.ndim > 1 or any(isinstance(each, int) for each in self.labels):
                raise TypeError("a table's labels cannot be looked up by a traced value; use .iloc[position]")
            return self.iloc[label]
        if label not in self.labels:
            raise KeyError(f"{label!r} is not among the labels {self.labels}")
        return self.iloc[..., self.labels.index(label)]

    def __getattr__(self, name: str) -> object:
        if name.startswith("_") or name in ("values", "labels", "dtype", "aval"):
            raise AttributeError(name)
        return self[name] if name in self.labels else getattr(self.iloc, name)

    @property
    def iloc(self) -> Array:
        return jnp.asarray(self.values)

    def __jax_array__(self) -> Array:
        return self.iloc

    def to_numpy(self) -> Array:
        return self.iloc

    def __len__(self) -> int:
        return len(self.values)

    def __iter__(self) -> Iterator[object]:
        return iter(self.iloc if self.values.ndim == 1 else self.labels)

    def __neg__(self) -> Array:
        return -self.iloc


def _arithmetic(operation: Callable[[Array, Array], Array], reflected: bool) -> Callable[[Labelled, ArrayLike], Array]:
    return lambda self, other: operation(*(self.iloc, jnp.asarray(other))[:: -1 if reflected else 1])


for _name in _OPERATORS:
    setattr(Labelled, f"__{_name}__", _arithmetic(getattr(operator, _name), False))
    setattr(Labelled, f"__r{_name}__", _arithmetic(getattr(operator, _name), True))


def traceable(args: PyTree[ArrayLike]) -> PyTree[ArrayLike]:
    pandas = sys.modules.get("pandas", SimpleNamespace(Series=(), DataFrame=()))

    def is_table(leaf: object) -> bool:
        return isinstance(leaf, (pandas.Series, pandas.DataFrame))

    if any(map(is_table, jax.tree.leaves(args))):
        args = jax.tree.map_with_path(partial(_converted, is_table), args)
    check_traceable("args", args, "bind other settings to fn with functools.partial")
    return args


def _converted(is_table: Callable[[object], bool], path: jax.tree_util.KeyPath, leaf: PyTree) -> PyTree:
    if not is_table(leaf):
        return leaf
    try:
        values = np.array(leaf) if np.asarray(leaf).dtype.kind in "biuf" else leaf.to_numpy(float, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"args{jax.tree_util.keystr(path)} is traced, so the table must hold only numbers; "
            'leave the other columns out, as with select_dtypes("number")'
        ) from error
    labels = tuple(leaf.axes[-1].tolist())
    return Labelled(values=values, labels=() if values.ndim == 1 and labels == tuple(range(len(labels))) else labels)


def warn_of_losses(args: PyTree[ArrayLike]) -> None:
    for path, leaf in jax.tree.leaves_with_path(args):
        if what := loss(leaf):
            message = f"args{jax.tree_util.keystr(path)} {what}; {X64}"
            if type(leaf) is int:  # JAX refuses these
                raise OverflowError(message)
            warn(message)
