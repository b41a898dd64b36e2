"""Operators for numbers between bounds."""

import jax.numpy as jnp

from jaxmoo._typing import Array, Int
from jaxmoo.core import Integer, Real, default_float, flag, option, real
from jaxmoo.core.types import Column, Key, Number
from jaxmoo.kernels.bits import below, chance, coin, uniform, words
from jaxmoo.kernels.platform import gather, power, unfused
from jaxmoo.kernels.sorting import indices
from jaxmoo.variation.base import Crossover, GeneMutation, Mates, Pair, Rows, Some, Variables, Words


def _half_gap(high: Array, low: Array) -> Array:
    return 0.5 * high - 0.5 * low  # the whole gap may overflow


class SBX(Crossover[Real | Integer]):
    """Simulated binary crossover, which is the default for reals and integers.

    It places two children around their parents. A pair that mates recombines each variable with probability one half.
    Integers are rounded. The operator is from Deb and Agrawal (1995), in the bounded form that NSGA-II uses.

    Args:
        eta: The distribution index. A larger one keeps the children closer to their parents.
        prob: The probability that a pair mates. Otherwise the children are copies of the parents.
        bounded: If false, use the form in Seshadri's note. It recombines every variable and ignores the bounds, and
            children beyond the bounds are then clipped.
    """

    eta: Number = option(default=20, check=real(0), kw_only=False)
    prob: Number = option(default=0.9, check=real(0, 1), kw_only=False)
    bounded: bool = option(default=True, check=flag, static=True)
    _spaces = (Real, Integer)

    def _cross(self, key: Key, a: Rows, b: Rows, mates: Mates, space: Real | Integer) -> Pair:
        lower, upper = (jnp.broadcast_to(end.reshape(1, -1), a.shape) for end in (space.lower, space.upper))
        if isinstance(space, Real):
            return self._blend(key, a, b, lower, upper, mates)
        # Half a unit past each bound gives the end values their full share of the rounding.
        a, b, span = ((each - lower).astype(default_float()) for each in (a, b, upper))
        children = self._blend(key, a, b, jnp.full_like(span, -0.5), span + 0.5, mates).reshape(2, *a.shape)
        return lower[None] + jnp.clip(jnp.round(children), 0, span[None]).astype(lower.dtype)

    def _blend(self, key: Key, a: Rows, b: Rows, lower: Rows, upper: Rows, mates: Mates) -> Array:
        exponent = jnp.asarray(self.eta, a.dtype) + 1
        if not self.bounded:
            u = uniform(words(key, a.shape), a.dtype)
            spread = power(2 * jnp.minimum(u, 1 - u), jnp.where(u <= 0.5, 1, -1) / exponent)
            step = (spread - 1) * _half_gap(b, a)
            children = jnp.clip(jnp.stack([b + step, a - step]), lower[None], upper[None])
            return jnp.where(mates[None], children, jnp.stack([a, b]))
        return unfused(_sbx, [a, b, lower, upper, jnp.broadcast_to(mates, a.shape), words(key, a.shape)], exponent)


def _sbx(tables: list[Array], exponent: Array) -> Array:
    """Both children, a row each. They share a random word and lie on opposite sides of the midpoint."""
    # Flat arrays give long vector loops, however few variables there are. Flattening is free here;
    # in the caller it would fuse into the gathers, and cost them a division for every element.
    a, b, lower, upper, mates, word = (table.reshape(1, -1) for table in tables)
    second = jnp.arange(2)[:, None] == 1
    low, high = jnp.minimum(a, b), jnp.maximum(a, b)
    half = _half_gap(high, low)
    crosses = mates & coin(word, 0) & (half > 0)
    upward = coin(word, 1) ^ second
    room = jnp.where(upward, _half_gap(upper, high), _half_gap(low, lower))
    beta = 1 + 2 * (jnp.maximum(room, 0) / jnp.where(crosses, half, 1))
    # Two short loops are faster than one long chain of logarithms and exponentials.
    mass = uniform(word, a.dtype) * (2 - unfused(power, beta, -exponent))
    spread = unfused(power, jnp.where(mass <= 1, mass, 2 - mass), 1 / exponent)
    spread = jnp.where(mass <= 1, spread, 1 / spread)
    child = jnp.where(upward, high + (spread - 1) * half, low - (spread - 1) * half)
    child = unfused(lambda child: child, child)  # in one loop with the choice below, JAX 0.10 leaves both scalar
    return jnp.where(crosses, jnp.clip(child, lower, upper), jnp.where(second, b, a))


class PolynomialMutation(GeneMutation[Real | Integer]):
    """Polynomial mutation, which is the default for reals and integers.

    It moves a variable by a random step, which is usually small. An integer is rounded, and moves by at least 1. The
    operator is from Deb and Goyal (1996), in the bounded form that NSGA-II uses.

    Args:
        eta: The distribution index. A larger one gives smaller steps.
        rate: The probability that each variable mutates. None means one over the number of variables.
        bounded: If false, use the form in Seshadri's note. Its step ignores the bounds, and the value is then clipped.
    """

    eta: Number = option(default=20, check=real(0), kw_only=False)
    rate: Number | None = option(default=None, check=real(0, 1), kw_only=False)
    bounded: bool = option(default=True, check=flag, static=True)
    _spaces = (Real, Integer)

    def _change(self, genes: Some, variables: Variables, word: Words, space: Real | Integer) -> Some:
        lower, upper = gather(space.lower.ravel(), variables), gather(space.upper.ravel(), variables)
        if isinstance(space, Real):
            return self._moved(genes, lower, upper, coin(word, 0), word)
        upward = (coin(word, 0) | (genes == lower)) & (genes < upper)
        offset, span = (genes - lower).astype(default_float()), (upper - lower).astype(default_float())
        moved = self._moved(offset, jnp.full_like(span, -0.5), span + 0.5, upward, word)
        step = jnp.maximum(jnp.round(jnp.abs(moved - offset)), 1)
        return lower + jnp.clip(jnp.where(upward, offset + step, offset - step), 0, span).astype(lower.dtype)

    def _moved(self, genes: Some, lower: Some, upper: Some, upward: Some, word: Words) -> Some:
        half, u = _half_gap(upper, lower), uniform(word, genes.dtype)
        room = jnp.where(upward, _half_gap(upper, genes), _half_gap(genes, lower)) / jnp.where(half > 0, half, 1)
        exponent = jnp.asarray(self.eta, genes.dtype) + 1
        # The usual 1 - (u + (1 - u) (1 - room)**e)**(1 / e) rounds to 0 within 1e-7 of a bound in float32.
        mass = -jnp.expm1(exponent * jnp.log1p(-jnp.clip(room, 0, 1))) if self.bounded else 1
        step = -jnp.expm1(jnp.log1p(-u * mass) / exponent)
        moved = jnp.clip(genes + jnp.where(upward, 2 * step, -2 * step) * half, lower, upper)
        # Steps shrink with the room, and would underflow just short of a bound at 0. A poor point
        # that is stuck nearest to it would then stay non-dominated for good.
        arrives = self.bounded & (room < jnp.finfo(genes.dtype).eps ** 2)
        return jnp.where(arrives, jnp.where(upward, upper, lower), moved)


class UniformOrBlend(Crossover[Real]):
    """A third of the children by uniform crossover, and the rest by the blend BLX-0.5, clipped to the bounds."""

    prob: Number = option(default=0.9, check=real(0, 1), kw_only=False)
    _spaces = (Real,)

    def _cross(self, key: Key, a: Rows, b: Rows, mates: Mates, space: Real) -> Pair:
        word, own, other = words(key, (2, *a.shape)), jnp.stack([a, b]), jnp.stack([b, a])
        blend = own + (4 * uniform(word, a.dtype) - 1) * _half_gap(other, own)
        blend = jnp.clip(blend, space.lower.reshape(1, 1, -1), space.upper.reshape(1, 1, -1))
        exchanges = chance(words(key, (2, len(a), 1), stream=1), 1 / 3)
        return jnp.where(mates[None], jnp.where(exchanges, jnp.where(coin(word, 0), own, other), blend), own)


def rand_1_bin(key: Key, box: Real, genes: Column, donors: Int[Array, "3 n"], scale: Number, rate: Number) -> Column:
    """DE/rand/1/bin. A value past a bound lands at random between the base and that bound."""
    target = genes.reshape(len(genes), -1)
    lower, upper = box.lower.reshape(1, -1), box.upper.reshape(1, -1)
    base, plus, minus = (gather(target, row) for row in donors)
    mutant, (crossing, landing) = base + scale * (plus - minus), words(key, (2, *target.shape))
    bound, u = jnp.clip(mutant, lower, upper), uniform(landing, target.dtype)
    bounced = jnp.clip(u * base + (1 - u) * jnp.where(mutant > base, upper, lower), lower, upper)
    mutant = jnp.where(mutant == bound, mutant, bounced)
    forced = indices(target.shape[1])[None] == below(words(key, (len(target), 1), stream=1), target.shape[1])
    return jnp.where(forced | chance(crossing, rate), mutant, target).reshape(genes.shape)
