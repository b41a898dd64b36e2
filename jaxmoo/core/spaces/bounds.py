"""Checks shared by the spaces that have a lower and an upper bound."""

import warnings
from collections.abc import Sequence
from typing import TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

from jaxmoo.core.checks import default_float, first, is_traced, numbers, whole
from jaxmoo.core.types import AnyArray, ArrayLike

Shape: TypeAlias = int | Sequence[int]
Bounds: TypeAlias = tuple[AnyArray, AnyArray]
_X64_HINT = "; set JAX_ENABLE_X64=1 for more"


def as_shape(shape: Shape) -> tuple[int, ...]:
    return tuple(whole("shape", length, 1) for length in (shape if np.iterable(shape) else [shape]))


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


def real_bounds(lower: ArrayLike, upper: ArrayLike, shape: Shape | None) -> Bounds:
    low, high = broadcast_bounds(numbers("lower", lower), numbers("upper", upper), shape)
    if not is_traced((low, high)):
        exact = broadcast_bounds(np.asarray(lower, np.float64), np.asarray(upper, np.float64), shape)
        merged = np.asarray(low == high) & (exact[0] != exact[1])
        if merged.any():
            at = first(merged)[1]
            why = f"lower{at} and upper{at} are the same number in float32, so that variable is fixed"
            warnings.warn(f"{why}; rescale it or set JAX_ENABLE_X64=1", stacklevel=3)
    return low, high


def integer_bounds(lower: ArrayLike, upper: ArrayLike, shape: Shape | None) -> Bounds:
    low, high = broadcast_bounds(_integers("lower", lower), _integers("upper", upper), shape)
    if not is_traced((low, high)):
        # Operators work on the distance from `lower` as a float, which must hold every half-integer.
        digits = np.finfo(default_float()).nmant
        wide = np.asarray(high.astype(object) - low.astype(object) >= 2**digits, bool)
        if wide.any():
            at = first(wide)[1]
            raise ValueError(
                f"upper{at} - lower{at} must be below 2**{digits}, since {default_float()} cannot hold "
                f"every integer of a wider range{_X64_HINT if digits < 32 else ''}"
            )
    return low, high


def _integers(name: str, value: ArrayLike) -> AnyArray:
    dtype = np.dtype(jax.dtypes.canonicalize_dtype(np.int64))
    if is_traced(value):
        return jnp.asarray(value, dtype)
    numbers(name, value)
    fractional = np.asarray(value, np.float64) % 1 != 0
    exact = np.asarray(np.asarray(value).tolist(), object)
    outside = np.asarray((exact < np.iinfo(dtype).min) | (exact > np.iinfo(dtype).max), bool)
    for bad, wanted in ((fractional, "an integer"), (outside, f"within {dtype}'s range")):
        if bad.any():
            index, at = first(bad)
            hint = _X64_HINT if bad is outside and dtype.itemsize < 8 else ""
            raise ValueError(f"{name}{at} must be {wanted}, got {exact[index]}{hint}")
    return exact.astype(dtype)
