"""The shapes that the DTLZ and WFG problems share: M - 1 positions in [0, 1] to M objectives."""

import math

import jax
import jax.numpy as jnp
import numpy as np

from jaxmoo.kernels.platform import unfused


def nested(inner: jax.Array, outer: jax.Array) -> jax.Array:
    """The last objective is outer[0], the one before it inner[0] * outer[1], and the first all of inner."""
    return unfused(_masked_product, inner, outer)  # fused, every objective would work out the sines again


def _masked_product(inner: jax.Array, outer: jax.Array) -> jax.Array:
    # It compiles and runs faster than a loop over the objectives, or than cumprod.
    ahead = np.arange(len(inner) + 1)[::-1, None] - np.arange(len(inner))
    return jnp.where(ahead > 0, inner[None], jnp.where(ahead == 0, outer[None], 1)).prod(1)


def quarter_sine(position: jax.Array) -> jax.Array:
    """For the cosine, pass 1 - position: cos(π/2) is negative in float32, and keeps far points non-dominated."""
    return jnp.sin(position * (math.pi / 2))
