"""Keeping a caller's mesh and checks for NaN away from eager calls, whose answers depend on neither."""

from collections.abc import Callable
from contextlib import ExitStack
from functools import wraps
from typing import ParamSpec, TypeVar

import jax
import numpy as np

from jaxmoo.core.checks import is_traced
from jaxmoo.core.live.calls import is_eager
from jaxmoo.core.random import is_key

P = ParamSpec("P")
T = TypeVar("T")


def insulated(fn: Callable[P, T]) -> Callable[P, T]:
    """Run `fn` without JAX's checks for NaN and infinity, which are among its proper answers.

    An eager call also runs outside any `jax.set_mesh`, and on whole sets of points.
    """

    @wraps(fn)
    def call(*args: P.args, **kwargs: P.kwargs) -> T:
        with ExitStack() as stack:
            for check in (jax.debug_nans, jax.debug_infs):
                if check.value:
                    stack.enter_context(check(False))
            meshed = not jax.sharding.get_abstract_mesh().empty
            if (meshed or any(map(_is_divided, (*args, *kwargs.values())))) and is_eager():
                args, kwargs = jax.tree.map(_released, (args, kwargs))
                stack.enter_context(jax.set_mesh(None))
            return fn(*args, **kwargs)

    return call


def _is_divided(value: object) -> bool:
    """Whether it lies on several devices in a way that the kernels cannot take. XLA can divide a batch of sets."""
    if not isinstance(value, jax.Array) or is_traced(value):
        return False
    return bool(jax.typeof(value).sharding.mesh.explicit_axes) or (value.ndim <= 2 and len(value.devices()) > 1)


def _released(leaf: T) -> T | np.ndarray:
    """On the host. That goes for an array on one device too, whose answer would be no use under the mesh."""
    if not isinstance(leaf, jax.Array) or not leaf.is_fully_addressable or is_key(leaf):
        return leaf
    return np.asarray(leaf) if _is_divided(leaf) or len(leaf.devices()) == 1 else leaf
