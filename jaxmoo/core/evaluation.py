"""Objective and constraint values, and the forms in which users may write them."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from functools import reduce
from typing import TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike

from jaxmoo._typing import Array, Float, Int, PyTree
from jaxmoo.core.checks import default_float, is_traced
from jaxmoo.core.columns import Labels
from jaxmoo.core.messages import warn
from jaxmoo.core.module import Module, field
from jaxmoo.core.population import Outputs
from jaxmoo.core.precision import X64, loss
from jaxmoo.core.types import ArrayLike, Mask, Number, Objectives, Scores
from jaxmoo.kernels.platform import unfused

EQ_TOL = 1e-4
Table: TypeAlias = Float[Array, "n columns"]
Values: TypeAlias = ArrayLike | Mapping[str, ArrayLike]

_UNLABELLED, _SEQUENCES = Labels(), {list, tuple, np.ndarray, type(None)}


class Evaluation(Module):
    """The objectives, constraints and other outputs of a candidate.

    Your function returns one of these for one candidate. `Problem.evaluate` returns one whose fields have a row for
    each candidate. Each of `f`, `g` and `h` may be a dict, whose keys then name the columns in tables.

    Args:
        f: The objectives.
        g: The inequality constraints. One of them holds when its value is 0 or less.
        h: The equality constraints. One of them holds when its value is within the problem's `eq_tol` of 0.
        extra: A dict of other outputs. They are kept with each design, but are not optimised.

    Attributes:
        f, g, h, extra: These hold the values that were given.

    >>> float(Evaluation(f=[1.0, 2.0], g=[0.5, -3.0, 0.25]).violation)
    0.75
    """

    f: Objectives
    g: Float[Array, "n inequalities"]
    h: Float[Array, "n equalities"]
    extra: dict[str, PyTree] | None
    _eq_tol: Number | None
    _outputs: Outputs | None  # what the members are to keep of it
    _maximize: tuple[bool, ...] | None = field(static=True)
    _labels: Labels = field(static=True)
    _inside: bool = field(static=True)  # its candidates are known to lie in the space

    def __init__(
        self, f: Values, g: Values | None = None, h: Values | None = None, *, extra: Mapping[str, object] | None = None
    ) -> None:
        if extra is not None and not isinstance(extra, Mapping):
            raise ValueError(f"extra must be a dict of outputs by name, got {type(extra).__name__}")
        kept = dict(_flattened(extra)) or None if extra else None
        parts: dict[str, object] = {"f": f, "g": g, "h": h}
        labels = _UNLABELLED
        if kept or not _SEQUENCES.issuperset((type(f), type(g), type(h))):  # a cheap simulator makes one a call
            labels = Labels.of(part if isinstance(part, Mapping) else None for part in (f, g, h, kept))
            # A dict becomes a list at once, or JAX would sort it.
            parts = {name: list(part.values()) if isinstance(part, Mapping) else part for name, part in parts.items()}
        vars(self).update(parts, extra=kept, _eq_tol=None, _outputs=None, _maximize=None, _labels=labels, _inside=False)

    @property
    def violation(self) -> Scores:
        """The sum of the amounts by which the constraints are broken. It is 0 for a feasible candidate."""
        return excess(self).sum(-1)


def _flattened(extra: Mapping[str, object], prefix: str = "") -> Iterator[tuple[str, object]]:
    for name, value in extra.items():
        yield from _flattened(value, f"{prefix}{name}.") if isinstance(value, Mapping) else [(f"{prefix}{name}", value)]


def excess(told: Evaluation) -> Table:
    """Each constraint's violation."""
    return jnp.maximum(signed_excess(told), 0)


def signed_excess(told: Evaluation) -> Table:
    rows = _floats("f", told.f).shape[:-1]
    g, h = (
        _floats(name, () if value is None else value).reshape((*rows, -1)) if rows else as_row(name, value)
        for name, value in (("g", told.g), ("h", told.h))
    )
    return jnp.concatenate([g, jnp.abs(h) - _tolerance(told)], axis=-1)


def _tolerance(told: Evaluation) -> Number:
    return jnp.asarray(EQ_TOL if told._eq_tol is None else told._eq_tol, default_float())


def with_meaning(told: Evaluation, eq_tol: Number, maximize: tuple[bool, ...]) -> Evaluation:
    """With a problem's tolerance and signs, so that `tell` needs no problem."""
    return told._replace(_eq_tol=eq_tol, _maximize=maximize)


def named(told: Evaluation, labels: Labels | None) -> Evaluation:
    """With the keys of the dicts that its parts came in, where there is one for each column."""
    return relabelled(told, (labels or Labels()).fitting([table.shape[-1] for table in (told.f, told.g, told.h)]))


def relabelled(told: Evaluation, labels: Labels) -> Evaluation:
    return told._replace(_labels=labels)


def labels_of(told: Evaluation) -> Labels:
    return told._labels


def outputs_of(told: Evaluation) -> Outputs | None:
    """What it has besides objectives, if anything."""
    parts = [table if table.shape[1] else None for table in (told.g, told.h)]
    return Outputs(parts[0], parts[1], told.extra) if told.extra or any(each is not None for each in parts) else None


def keeping(told: Evaluation, outputs: Outputs | None) -> Evaluation:
    return told._replace(_outputs=outputs)


def to_keep(told: Evaluation) -> Outputs | None:
    return told._outputs


def from_inside(told: Evaluation, outside: Scores | None = None) -> Evaluation:
    """Of candidates in the space. One that a repair had put `outside` it is infeasible by that much."""
    if outside is not None:
        left, far = outside[:, None] > 0, outside[:, None]
        if told.h.shape[1] and not told.g.shape[1]:
            worse = jnp.maximum(jnp.abs(told.h[:, :1]), _tolerance(told)) + far
            told = told._replace(h=jnp.asarray(told.h).at[:, :1].set(jnp.where(left, worse, told.h[:, :1])))
        else:
            g = jnp.asarray(told.g) if told.g.shape[1] else jnp.zeros_like(far)
            told = told._replace(g=g.at[:, :1].set(jnp.where(left, jnp.maximum(g[:, :1], 0) + far, g[:, :1])))
    return told._replace(_inside=True)


def is_from_inside(told: Evaluation) -> bool:
    return told._inside


def maximized(told: Evaluation) -> tuple[bool, ...] | None:
    return told._maximize


def failed(f: Objectives, violation: Scores) -> Mask:
    """Which candidates have a NaN or infinite objective, or a NaN constraint."""
    return reduce(jnp.logical_or, (~jnp.isfinite(column) for column in f.T), jnp.isnan(violation))


def final_violation(told: Evaluation) -> Scores:
    """Only a failed evaluation has infinite violation, which puts it behind every infeasible one."""
    violation = jnp.minimum(told.violation, jnp.finfo(told.f.dtype).max)
    return jnp.where(failed(told.f, violation), jnp.inf, violation)


def signs(maximize: Sequence[bool]) -> Int[np.ndarray, " m"]:
    """What turns each objective into a cost, and back."""
    return np.where(maximize, -1, 1).astype(np.int8)


def as_told(f: Evaluation | Values, n: int) -> Evaluation:
    """What `tell` was given, as tables with `n` rows."""
    told = f if isinstance(f, Evaluation) else Evaluation(f)
    if isinstance(told.f, np.ndarray | list) and not any(isinstance(a, jax.Array) for a in jax.tree.leaves(told.f)):
        warn_if_flattened(told.f, n)
    columns = told._labels.f is not None
    tables = {name: as_table(name, getattr(told, name), n, lists_are_columns=columns) for name in "fgh"}
    return told._replace(_labels=Labels(), extra=None, **tables)


def warn_if_flattened(f: ArrayLike, n: int) -> None:
    """For objectives from the host that are about to be rounded."""
    with suppress(TypeError, ValueError):  # what is no table of numbers has an error of its own
        if np.iscomplexobj(np.asarray(f)):
            return
        table = filled(f)
        for k, column in enumerate((table if len(table) == n else table.T).reshape(n, -1).T):
            if (what := loss(column)) and "varies" in what:
                warn(f"objective {k + 1} {what}; subtract its constant part, or {X64}")


def filled(value: object) -> np.ndarray:
    """Host values as float64, with NaN for each that is masked or missing."""
    if isinstance(value, float | int) or (type(value) is np.ndarray and value.dtype.kind not in "OmM"):
        return np.asarray(value, np.float64)
    if isinstance(value, list | tuple):
        return np.array([filled(each) for each in value], np.float64)
    array: np.ma.MaskedArray = np.ma.asarray(value)
    if array.dtype.kind in "mM":
        array = np.ma.masked_where(np.isnat(array.data), array)
    if array.dtype.hasobject:
        missing = ("NoneType", "NAType", "NaTType", "MaskedConstant")
        numbers = [np.nan if type(each).__name__ in missing else each for each in array.filled(np.nan).flat]
        return np.array(numbers, np.float64).reshape(array.shape)
    return np.asarray(np.ma.filled(array.astype(np.float64), np.nan))


def as_row(name: str, value: ArrayLike | None) -> Float[Array, " columns"]:
    """One candidate's values, from a number, an array, or a list of either."""
    return joined(as_pieces(name, value))


def as_pieces(name: str, value: ArrayLike | None) -> list[Array]:
    parts = value if isinstance(value, list | tuple) else () if value is None else [value]
    arrays = [_floats(name, part) for part in parts]
    if name == "f" and any(sum(length > 1 for length in array.shape) > 1 for array in arrays):
        raise ValueError(
            f"fn must return one number per objective, got shapes {[array.shape for array in arrays]}; "
            "a function that takes a whole population needs batched=True"
        )
    return arrays


def joined(arrays: list[Array]) -> Float[Array, " columns"]:
    if len(arrays) > 1:
        arrays = unfused(list, arrays)  # or the objectives' arithmetic is fused into the concatenation
    return jnp.concatenate([array.ravel() for array in arrays]) if arrays else jnp.zeros(0, default_float())


def as_table(name: str, value: ArrayLike | None, n: int, *, lists_are_columns: bool) -> Table:
    """`n` candidates' values, a row each. A list of columns is told from a list of rows by its length."""
    if value is None or (isinstance(value, list | tuple) and not value):
        return jnp.zeros((n, 0), default_float())
    if isinstance(value, list | tuple) and (lists_are_columns or len(value) != n):
        return jnp.concatenate([_rows(name, part, n) for part in value], axis=1)
    return _rows(name, value, n)


def _rows(name: str, value: ArrayLike, n: int) -> Table:
    array = _floats(name, value)
    if array.ndim not in (1, 2) or array.shape[0] != n:
        raise ValueError(f"{name} must have a row for each of the {n} candidates, got shape {array.shape}")
    return array[:, None] if array.ndim == 1 else array


def check_numbers(name: str, kinds: Sequence[DTypeLike]) -> None:
    if name != "f" and any(jnp.issubdtype(kind, jnp.bool_) for kind in kinds):
        # True would count as a violation, the opposite of what `g=x <= limit` means.
        raise ValueError(f"{name} must be numbers, not conditions: g <= 0 is feasible, so write a <= b as a - b")
    if any(jnp.issubdtype(kind, jnp.complexfloating) for kind in kinds):
        raise ValueError(f"{name} must be real numbers, got complex ones")


def _floats(name: str, value: ArrayLike) -> Array:
    if value is None or isinstance(value, dict | str):
        raise ValueError(f"{name} must be numbers (an array, list or tuple), got {value!r}")
    check_numbers(name, [getattr(leaf, "dtype", type(leaf)) for leaf in jax.tree.leaves(value)])
    on_host = not isinstance(value, jax.Array) and not is_traced(value)
    with np.errstate(over="ignore"):
        return jnp.asarray(filled(value).astype(default_float()) if on_host else value, default_float())


def succeeded(values: np.ndarray, n_obj: int) -> np.ndarray:
    """On the host, for each row of f, g and h side by side."""
    return np.isfinite(values[..., :n_obj]).all(-1) & ~np.isnan(values).any(-1)
