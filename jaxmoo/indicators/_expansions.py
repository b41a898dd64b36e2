"""Numbers wider than the default float type, held as floating-point expansions in Shewchuk's sense.

With x64 off, 1e9 + 1 rounds to 1e9. Indicators depend only on differences, so each input is split
into terms that add up to it, largest first, and is rounded only after the subtraction. Most device
arrays are one term. Expansions compare lexicographically as the numbers do.
"""

from itertools import zip_longest
from types import EllipsisType
from typing import TypeAlias

import jax.numpy as jnp
import numpy as np

from jaxmoo._typing import Array, Float, Int, Integer, Shaped
from jaxmoo.core import default_float
from jaxmoo.core.types import AnyArray

Expansion: TypeAlias = tuple[Float[AnyArray, "..."], ...]  # the terms share one shape

_LOW_BITS = {4: 2**8 - 1, 8: 2**11 - 1}  # what float32 drops of an int32, and float64 of an int64


def split(array: Shaped[AnyArray, "..."]) -> Expansion:
    """Arrays that add up to `array`. Values beyond the float type's range become infinite."""
    dtype = default_float()
    wide_integer = array.dtype.kind in "iu" and array.dtype.itemsize >= dtype.itemsize
    if isinstance(array, Array):
        return _split_integer(array, dtype) if wide_integer else (array.astype(dtype),)
    if wide_integer and array.dtype.itemsize == 8:
        value, rest = _split_integer(array, np.dtype(np.float64))
    else:
        value, rest = array.astype(np.float64), np.zeros(())
    with np.errstate(over="ignore", under="ignore", invalid="ignore"):
        terms = [value.astype(dtype)]
        while len(terms) < 3:  # three float32 hold any 64-bit number
            value = np.where(np.isfinite(terms[0]), value - terms[-1], 0)
            term = (value + rest).astype(dtype)
            if not term.any():
                break
            terms.append(term)
    return tuple(terms)


def _split_integer(array: Integer[AnyArray, "..."], dtype: np.dtype) -> Expansion:
    low = array & _LOW_BITS[dtype.itemsize]
    rounded = array.astype(dtype)
    return rounded, ((array - low).astype(dtype) - rounded) + low.astype(dtype)


def take(terms: Expansion, index: int | Int[Array, " k"] | tuple[int | EllipsisType, int]) -> Expansion:
    return tuple(term[index] for term in terms)


def subtract(a: Expansion, b: Expansion) -> Float[Array, "..."]:
    """`a - b` as one array."""
    total = jnp.subtract(a[0], b[0])
    for plus, minus in zip_longest(a[1:], b[1:]):
        total = total if plus is None else total + plus
        total = total if minus is None else total - minus
    return total
