"""The arguments that indicators share: checked on the host, then made ready on the device."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxmoo.core import default_float, is_traced, numbers, per_objective
from jaxmoo.core.checks import first
from jaxmoo.indicators._expansions import Expansion, split

Maximize = bool | Sequence[bool] | np.ndarray

_BLOCK = 2**20  # entries of a pairwise table that are held at once


class Inputs(NamedTuple):
    f: Expansion
    reference: Expansion  # the reference point or front; empty if there is none
    mask: Any
    signs: np.ndarray


def with_point(f: Any, ref: Any, mask: Any, maximize: Maximize) -> Inputs:
    ref = _array("ref", ref)
    f = _table(f, ref.size)
    if ref.shape != f.shape[-1:]:
        raise ValueError(f"ref must have one number for each of f's {f.shape[-1]} objectives, got shape {ref.shape}")
    return _inputs(f, _finite("ref", ref), mask, maximize, bounded=True)


def with_front(f: Any, front: Any, mask: Any, maximize: Maximize) -> Inputs:
    front = _array("front", front)
    if front.ndim != 2 or front.size == 0:
        raise ValueError(f"front must have shape (points, objectives) and at least one point, got shape {front.shape}")
    f = _table(f, front.shape[1])
    if front.shape[1] != f.shape[-1]:
        raise ValueError(f"front has {front.shape[1]} objectives, but f has {f.shape[-1]}")
    return _inputs(f, _finite("front", front), mask, maximize)


def alone(f: Any, mask: Any, maximize: Maximize) -> Inputs:
    return _inputs(_table(f, np.size(maximize)), (), mask, maximize)


def minimised(inputs: Inputs) -> tuple[Expansion, Expansion, jax.Array]:
    """`f` and the reference with every objective minimised, and the rows that count. The rest are zero."""
    f, reference, mask, signs = inputs
    valid = mask & jnp.isfinite(f[0]).all(-1)
    f = tuple(jnp.where(valid[..., None], term * jnp.broadcast_to(signs, term.shape), 0) for term in f)
    reference = tuple(term * jnp.broadcast_to(signs, term.shape) for term in reference)
    # XLA would add constant limbs together, which rounds them away.
    f, reference = (jax.lax.optimization_barrier(x) if len(x) > 1 else x for x in (f, reference))
    return f, reference, valid


def unless_broken(value: jax.Array, reference: Expansion) -> jax.Array:
    """NaN for a non-finite reference, which cannot be refused when it is traced."""
    return jnp.where(jnp.isfinite(reference[0]).all(), value, jnp.nan)


def over_sets(fn: Callable[..., jax.Array], batch: tuple[int, ...]) -> Callable[..., jax.Array]:
    """`fn` of one set, applied along the batch axes."""
    for _ in batch:
        fn = jax.vmap(fn)
    return fn


def in_blocks(fn: Callable[..., Any], rows: Any, width: int, batch: tuple[int, ...]) -> Any:
    """`fn` of each row, where one call holds `width` numbers in each set, in bounded memory."""
    return jax.lax.map(fn, rows, batch_size=max(1, _BLOCK // max(1, width * math.prod(batch))))


def _inputs(f: Any, reference: Expansion, mask: Any, maximize: Maximize, bounded: bool = False) -> Inputs:
    signs = np.where(per_objective(maximize, f.shape[-1]), -1, 1).astype(default_float())
    mask = _mask(mask, f.shape[:-1])
    if f.shape[-2] == 0:  # one row that does not count spares every reduction the empty case
        f = np.full((*f.shape[:-2], 1, f.shape[-1]), np.nan)
        mask = np.zeros(f.shape[:-1], bool)
    terms = split(f)
    if isinstance(f, np.ndarray):
        # A finite value that overflows would pass for a failed evaluation.
        counts: Any = np.isfinite(f).all(-1) & (True if is_traced(mask) else np.asarray(mask))
        if bounded:  # beyond the reference point, it adds nothing either way
            counts &= ~np.isposinf(terms[0] * signs).any(-1)
        if (lost := np.isinf(terms[0]) & counts[..., None]).any():
            index, subscript = first(lost)
            raise ValueError(f"f{subscript} must be within float32's range (or set JAX_ENABLE_X64=1), got {f[index]}")
    return Inputs(terms, reference, mask, signs)


def _array(name: str, value: Any) -> Any:
    """Host data stays on the host, where it keeps its precision."""
    try:
        if isinstance(value, jax.Array):
            array: Any = value
        else:
            array = jnp.asarray(value) if is_traced(value) else np.asarray(value)
        if array.dtype == object:
            array = array.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be a regular array of numbers, got a {type(value).__name__}") from error
    if array.dtype.kind not in "biu" and not jnp.issubdtype(array.dtype, jnp.floating):
        raise ValueError(f"{name} must hold real numbers, got dtype {array.dtype}")
    return array


def _table(f: Any, n_obj: int) -> Any:
    f = _array("f", f)
    if f.shape == (0,):  # an empty list has no width of its own
        f = np.zeros((0, n_obj))
    if f.ndim < 2 or f.shape[-1] == 0:
        raise ValueError(f"f must have shape (..., points, objectives), got shape {f.shape}")
    return f


def _finite(name: str, array: Any) -> Expansion:
    if not is_traced(array):
        array = np.asarray(array)
        numbers(name, array)
    return split(array)


def _mask(mask: Any, rows: tuple[int, ...]) -> Any:
    if mask is None:
        return np.ones(rows, bool)
    mask = _array("mask", mask)
    if mask.shape not in (rows, rows[-1:]):
        raise ValueError(f"mask must have shape {rows}, an entry for each row of f, got shape {mask.shape}")
    if mask.dtype != bool and mask.size:  # integers could be indices or ranks
        raise ValueError(f"mask must hold booleans, got dtype {mask.dtype}")
    if mask.shape == rows:
        return mask
    return (jnp if isinstance(mask, jax.Array) else np).broadcast_to(mask, rows)
