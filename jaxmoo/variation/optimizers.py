"""An optax optimiser as an option of an algorithm, with a state for each row."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxmoo._typing import Array, PyTree
from jaxmoo.core import Function
from jaxmoo.core.staging import retraced
from jaxmoo.variation.mirrored import Reals

_MOMENTUM, _SQUARES = 0.8, 0.98


class Optimizer(NamedTuple):
    init: Callable[..., PyTree[Array]]
    update: Callable[..., tuple[Reals, PyTree[Array]]]


class Moments(NamedTuple):
    """Adam's state. It is ours, so that stored runs do not depend on optax's names."""

    first: Reals
    second: Reals
    steps: Array


def checked(name: str, given: object) -> Optimizer:
    """As a pytree that `jit` accepts."""
    parts = [getattr(given, part, None) for part in Optimizer._fields]
    if not all(map(callable, parts)):
        raise ValueError(f"{name} must be an optax optimiser such as optax.adam(0.01), got {given!r}")
    return Optimizer(*(part if isinstance(part, Function) else Function(part) for part in parts))  # type: ignore[arg-type]


def first(optimizer: Optimizer | None, rows: Reals) -> PyTree[Array]:
    if optimizer is not None:
        return _first(optimizer, rows)
    zeros = jax.tree.map(jnp.zeros_like, rows)
    return Moments(zeros, zeros, jnp.zeros((), float))


def steps(optimizer: Optimizer | None, gradient: Reals, state: PyTree[Array], rows: Reals) -> tuple[Reals, PyTree]:
    """And the next state. None is Adam with a rate of 1."""
    if optimizer is not None:
        return _steps(optimizer, gradient, state, rows)
    count = state.steps + 1
    first = jax.tree.map(lambda old, new: _MOMENTUM * old + (1 - _MOMENTUM) * new, state.first, gradient)
    second = jax.tree.map(lambda old, new: _SQUARES * old + (1 - _SQUARES) * new**2, state.second, gradient)
    unbiased = jnp.sqrt(1 - _SQUARES**count) / (1 - _MOMENTUM**count)
    return jax.tree.map(lambda a, b: -unbiased * a / (jnp.sqrt(b) + 1e-8), first, second), Moments(first, second, count)


@retraced
def _first(optimizer: Optimizer, rows: Reals) -> PyTree[Array]:
    return jax.vmap(optimizer.init)(rows)


@retraced
def _steps(optimizer: Optimizer, gradient: Reals, state: PyTree[Array], rows: Reals) -> tuple[Reals, PyTree[Array]]:
    try:
        with jax.numpy_dtype_promotion("standard"), jax.numpy_rank_promotion("allow"):  # optax relies on both
            return jax.vmap(optimizer.update)(gradient, state, rows)
    except TypeError as error:
        error.add_note("optimizer gets a gradient, its state and the design, and no value for a line search")
        raise
