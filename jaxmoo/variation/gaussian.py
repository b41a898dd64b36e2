"""Normal noise on real numbers."""

import jax.numpy as jnp
from jax import lax

from jaxmoo.core import Real, option, real
from jaxmoo.core.types import Key, Number
from jaxmoo.kernels.bits import chance, two_words, uniform
from jaxmoo.variation.base import GeneMutation, Rows


def _rate(name: str, rate: Number | None) -> object:
    return None if rate is None else real(0, 1)(name, rate)


class GaussianMutation(GeneMutation[Real]):
    """A mutation for reals that adds normal noise, and is the default for a network's weights.

    This is the mutation of evolution strategies (Rechenberg 1973). Values beyond the bounds are clipped.

    Args:
        sigma: The standard deviation of the noise, as a share of each variable's range. It does not adapt.
        rate: The probability that each variable mutates. By default all do, which suits a network's weights. None means
            one over the number of variables.
    """

    sigma: Number = option(default=0.01, check=real(0), kw_only=False)
    rate: Number | None = option(default=1.0, check=_rate, kw_only=False)
    _spaces = (Real,)

    def _mutate(self, key: Key, x: Rows, space: Real) -> Rows:
        # Visiting only the genes that change pays at low rates alone.
        hit, word = (each.reshape(x.shape) for each in two_words(key, (x.size,)))
        lower, upper = space.lower.reshape(1, -1), space.upper.reshape(1, -1)
        normal = 2**0.5 * lax.erf_inv(2 * uniform(word, x.dtype) - 1)
        step = 2 * jnp.asarray(self.sigma, x.dtype) * normal * (0.5 * upper - 0.5 * lower)  # the range may overflow
        rate = 1 / x.shape[1] if self.rate is None else self.rate
        return jnp.where(chance(hit, rate), jnp.clip(x + step, lower, upper), x)
