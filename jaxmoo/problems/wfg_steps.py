"""The transformations that the WFG problems are built from, each from [0, 1] to [0, 1].

The shifts take a variable's `offset` from its optimum, 0.35. They are the paper's functions with its
floor() terms worked out, which leaves no difference of large numbers near the optimum.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np

from jaxmoo.kernels.platform import power

OPTIMUM = 0.35
_WELL = 0.001  # half the width of the deceptive shift's true basin


def linear(offset: jax.Array) -> jax.Array:
    """s_linear."""
    return jnp.maximum(offset * (-1 / OPTIMUM), offset * (1 / (1 - OPTIMUM)))


def multimodal(offset: jax.Array, hill: float) -> jax.Array:
    """s_multi with 30 minima."""
    y = linear(offset)
    return (2 * jnp.sin(30.5 * math.pi * y) ** 2 + hill * y**2) * (1 / (hill + 2))


def deceptive(offset: jax.Array) -> jax.Array:
    """s_decept, which is 0.05 at both bounds."""
    outside = jnp.maximum((offset + _WELL) / (_WELL - OPTIMUM), (offset - _WELL) / (1 - OPTIMUM - _WELL))
    return jnp.minimum(abs(offset) * (1 / _WELL), 1 - 0.95 * outside)


def flat(y: jax.Array) -> jax.Array:
    """b_flat, which is 0.8 from 0.75 to 0.85."""
    return jnp.minimum(y * (0.8 / 0.75), 0.8) + jnp.maximum(y - 0.85, 0) * (0.2 / 0.15)


def dependent(y: jax.Array, sources: np.ndarray) -> jax.Array:
    """b_param: y[i] to a power from 0.02 to 50, set by the mean of the y in row i of the mask `sources`."""
    counts = sources.sum(1, keepdims=True)
    # On the CPU a small matrix product is three times as fast as cumsum.
    mean = jnp.matmul(jnp.asarray(sources / counts.clip(1), y.dtype), y, precision="highest")
    return jnp.where(counts[:, 0] > 0, power(y, jnp.maximum(0.02 + 1.96 * mean, 98 * mean - 48)), y)


def mean(y: jax.Array) -> jax.Array:
    """r_sum with equal weights, over the last axis."""
    return y.sum(-1) * (1 / y.shape[-1])


def entangled(y: jax.Array) -> jax.Array:
    """r_nonsep over the last axis, with every variable tied to every other."""
    size, half = y.shape[-1], math.ceil(y.shape[-1] / 2)
    differences = abs(y[..., None] - y[..., None, :]).sum((-2, -1))
    return (y.sum(-1) + differences) * (1 / (half * (1 + 2 * size - 2 * half)))
