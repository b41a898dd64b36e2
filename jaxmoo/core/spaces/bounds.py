"""What the spaces with a lower and an upper bound share."""

from collections.abc import Sequence
from typing import Self, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

from jaxmoo.core.checks import check_int, first, is_traced, numbers
from jaxmoo.core.messages import warn
from jaxmoo.core.precision import X64
from jaxmoo.core.spaces.base import Space
from jaxmoo.core.spaces.restriction import Ends
from jaxmoo.core.types import AnyArray, ArrayLike

Shape: TypeAlias = int | Sequence[int]
Bounds: TypeAlias = tuple[AnyArray, AnyArray]
_FEW_VALUES = 128


def as_shape(shape: Shape) -> tuple[int, ...]:
    return tuple(check_int("shape", length, 1) for length in (shape if np.iterable(shape) else [shape]))


def broadcast_bounds(lower: AnyArray, upper: AnyArray, shape: Shape | None) -> Bounds:
    """Both bounds in one shape, checked for order where they can be read."""
    wanted = None if shape is None else as_shape(shape)
    try:
        common = np.broadcast_shapes(lower.shape, upper.shape, wanted or ())
    except ValueError:
        common = None
    if common is None or wanted not in (None, common):
        target = "each other" if wanted is None else f"shape={wanted}"
        raise ValueError(f"lower has shape {lower.shape} and upper {upper.shape}, which do not fit {target}")
    if 0 in common:
        raise ValueError("lower and upper are empty: a space needs at least one variable")
    if is_traced((lower, upper)):
        return jnp.broadcast_to(lower, common), jnp.broadcast_to(upper, common)
    lower, upper = np.broadcast_to(lower, common), np.broadcast_to(upper, common)
    if (wrong := np.asarray(lower > upper)).any():
        index, at = first(wrong)
        raise ValueError(f"lower{at} = {lower[index]!s} is above upper{at} = {upper[index]!s}")
    return lower, upper


class Bounded(Space):
    """Its fields hold the bounds in the precision of its making. Beside them it keeps the declared ones, in 64 bits."""

    lower: AnyArray
    upper: AnyArray

    def __init__(self, declared: Bounds, **fields: object) -> None:
        lower, upper = declared if is_traced(declared) else _narrowed(declared)
        super().__init__(lower=lower, upper=upper, **fields)
        if not is_traced(declared):
            vars(self)["_declared"] = declared

    def _declared_bounds(self) -> Bounds:
        return vars(self).get("_declared", (self.lower, self.upper))

    @property
    def _ends(self) -> Ends:
        lower, upper = self._declared_bounds()
        return Ends(lower.ravel(), upper.ravel())

    def _first(self) -> AnyArray:
        return self._declared_bounds()[0]

    def _in_precision(self, label: str) -> Self:
        (lower, upper), dtype = self._declared_bounds(), self._example().dtype
        if self._levels is not None:
            self._levels.check_precision(label)
        elif "_declared" in vars(self):
            (_check_reals if dtype.kind == "f" else _check_integers)(label, np.asarray(lower), np.asarray(upper), dtype)
        if self.lower.dtype == dtype:
            return self
        return self._replace(lower=lower.astype(dtype), upper=upper.astype(dtype))


def _narrowed(bounds: Bounds) -> Bounds:
    """Integers that do not fit stay wide, since a `HostProblem` can use them."""
    lower, upper = (each.astype(jax.dtypes.canonicalize_dtype(each.dtype)) for each in bounds)
    return (lower, upper) if lower.dtype.kind == "f" or np.array_equal((lower, upper), bounds) else bounds


def real_bounds(lower: ArrayLike, upper: ArrayLike, shape: Shape | None) -> Bounds:
    rounded = broadcast_bounds(numbers("lower", lower), numbers("upper", upper), shape)
    if is_traced(rounded):
        return rounded
    return broadcast_bounds(np.array(lower, np.float64), np.array(upper, np.float64), shape)


def _check_reals(label: str, lower: np.ndarray, upper: np.ndarray, dtype: np.dtype) -> None:
    if dtype == np.float64:
        return
    width, step = upper - lower, np.finfo(dtype).eps * np.maximum(-lower, upper)
    if (coarse := (width > 0) & (width < _FEW_VALUES * step)).any():
        index, at = first(coarse)
        low, high = lower[index], upper[index]
        fixed = dtype.type(low) == dtype.type(high)
        what = "are the same number in float32, so it is fixed" if fixed else "have few float32 values between them"
        warn(f"the bounds {low} and {high} of space{label}{at} {what}; shift the variable, or {X64}")


def integer_bounds(lower: ArrayLike, upper: ArrayLike, shape: Shape | None) -> Bounds:
    low, high = broadcast_bounds(integers("lower", lower), integers("upper", upper), shape)
    if not is_traced((low, high)):
        _check_integers("", np.asarray(low), np.asarray(high), np.dtype(np.int64))
    return low, high


def _check_integers(label: str, lower: np.ndarray, upper: np.ndarray, dtype: np.dtype) -> None:
    limits, real = np.iinfo(dtype), np.finfo(f"f{dtype.itemsize}")
    place, cure = label and f"in space{label}, ", f"; {X64}" if dtype == np.int32 else ""
    for name, bound in (("lower", lower), ("upper", upper)):
        if (outside := (bound < limits.min) | (bound > limits.max)).any():
            index, at = first(outside)
            raise ValueError(f"{place}{name}{at} must be within {dtype}'s range, got {bound[index]}{cure}")
    # Operators work on the distance from `lower` as a float, which must hold every half-integer.
    if (wide := np.subtract(upper, lower, dtype=np.uint64, casting="unsafe") >= 2**real.nmant).any():
        at = first(wide)[1]
        raise ValueError(
            f"{place}upper{at} - lower{at} must be below 2**{real.nmant}, since {real.dtype} cannot hold "
            f"every integer of a wider range{cure}"
        )


def integers(name: str, value: ArrayLike) -> AnyArray:
    if is_traced(value):
        return jnp.asarray(value, int)
    numbers(name, value)
    fractional = np.asarray(value, np.float64) % 1 != 0
    exact = np.asarray(np.asarray(value).tolist(), object)
    outside = np.asarray((exact < -(2**63)) | (exact >= 2**63), bool)
    for bad, wanted in ((fractional, "an integer"), (outside, "within int64's range")):
        if bad.any():
            index, at = first(bad)
            raise ValueError(f"{name}{at} must be {wanted}, got {exact[index]}")
    return exact.astype(np.int64)
