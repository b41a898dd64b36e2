"""The default operators of spaces with a rule."""

import jax.numpy as jnp

from jaxmoo.core import Binary, Real, option, real, tree
from jaxmoo.core.spaces.restriction import Ones
from jaxmoo.core.types import Key, Number
from jaxmoo.kernels.bits import coin, coins, scattered, uniform, words
from jaxmoo.kernels.platform import gather, unfused
from jaxmoo.kernels.projection import largest
from jaxmoo.kernels.sorting import indices
from jaxmoo.kernels.types import Words
from jaxmoo.variation.base import Crossover, Mates, Mutation, Pair, Rows

_SUITORS = 6
_MOST_CHANGED = 4


class NeighbourCrossover(Crossover[Real]):
    """Each parent mates with the nearest of its partner and a few other parents.

    A child either lies on the line through both, which keeps linear equalities, or takes each gene from one of them.
    Unlike SBX's, these children reach the bounds and keep their parents' zeros.
    """

    prob: Number = option(default=1.0, check=real(0, 1))
    line: Number = option(default=0.3, check=real(0, 1))
    reach: Number = option(default=1.0, check=real(0))
    _spaces = (Real,)

    def _cross(self, key: Key, a: Rows, b: Rows, mates: Mates, space: Real) -> Pair:
        lower, upper, own = space.lower.reshape(1, -1), space.upper.reshape(1, -1), jnp.concatenate([a, b])
        n, shares = len(own), (own - lower) / jnp.where(upper > lower, upper - lower, 1)
        suitors = (indices(n)[None] + len(a) + indices(_SUITORS)[:, None]) % n
        gaps = unfused(lambda x, others: ((x[None] - others) ** 2).sum(2), shares, gather(shares, suitors))
        other = gather(own, (indices(n) + len(a) + jnp.where(gaps > 0, gaps, jnp.inf).argmin(0).astype(jnp.int32)) % n)
        kind, along = uniform(words(key, (2, n, 1), stream=1), a.dtype)
        on_line = jnp.clip(own + ((1 + 2 * self.reach) * along - self.reach) * (other - own), lower, upper)
        children = jnp.where(kind < self.line, on_line, jnp.where(coins(key, own.shape), other, own))
        return jnp.where(mates[None], children.reshape(2, *a.shape), own.reshape(2, *a.shape))


class FaceMutation(Mutation[Real]):
    """Now and then, a variable that is 0 or at its lower bound leaves it, another takes a step, or the two swap."""

    enters: Number = option(default=0.1, check=real(0, 1))
    moves: Number = option(default=0.1, check=real(0, 1))
    swaps: Number = option(default=0.25, check=real(0, 1))
    decades: Number = option(default=1.0, check=real(0))
    _spaces = (Real,)

    def _mutate(self, key: Key, x: Rows, space: Real) -> Rows:
        lower, upper = space.lower.reshape(1, -1), space.upper.reshape(1, -1)
        draws = words(key, (8, len(x), 1))
        enter, move, swap, *sizes = uniform(draws[:5], x.dtype)
        entry, shift = (
            jnp.where(coin(word, 0), 1, -1) * 10 ** (-self.decades * size)
            for word, size in zip(draws[5:7], sizes, strict=True)
        )

        def changed(x: Rows, luck: Words, entry: Rows, shift: Rows, swaps: Rows) -> Rows:
            is_idle = (x == lower) | (x == 0)
            best = [jnp.where(mask, luck, 0).max(1, keepdims=True) for mask in (is_idle, ~is_idle)]
            idle, busy = (luck == each for each in best)
            one, other = (jnp.where(mask, x, 0).sum(1, keepdims=True) for mask in (idle, busy))
            step = jnp.where(idle, entry, jnp.where(busy, shift, 0)) * (upper - lower)
            moved = x + jnp.where(x <= lower, jnp.abs(step), jnp.where(x >= upper, -jnp.abs(step), step))
            swaps &= (best[0] > 0) & (best[1] > 0)
            return jnp.clip(jnp.where(swaps & idle, other, jnp.where(swaps & busy, one, moved)), lower, upper)

        steps = jnp.where(enter < self.enters, entry, 0), jnp.where(move < self.moves, shift, 0)
        return unfused(changed, x, scattered(draws[7], x.shape[1]), *steps, swap < self.swaps)


def _ones(space: Binary) -> Ones:
    rule = tree.rule_of(space)
    assert isinstance(rule, Ones)
    return rule


class SubsetCrossover(Crossover[Binary]):
    """Uniform crossover, whose children then drop or take members of one parent alone until their number is right."""

    prob: Number = option(default=0.9, check=real(0, 1))
    _spaces = (Binary,)

    def _cross(self, key: Key, a: Rows, b: Rows, mates: Mates, space: Binary) -> Pair:
        rule, luck = _ones(space), uniform(words(key, a.shape), jnp.float32)
        claims = jnp.where((a & b)[None], 2, jnp.where((a | b)[None], jnp.stack([luck, 1 - luck]), 0)).reshape(
            -1, a.shape[1]
        )
        children = largest(claims, rule.counted(claims > 0.5), rule.most).reshape(2, *a.shape)
        return jnp.where(mates[None], children, jnp.stack([a, b]))


class SubsetMutation(Mutation[Binary]):
    """A few members leave and a few enter, as far as the rule allows. How many does not depend on the set's size."""

    enters: Number = option(default=0.8, check=real(0, 1))
    leaves: Number = option(default=0.25, check=real(0, 1))
    _spaces = (Binary,)

    def _mutate(self, key: Key, x: Rows, space: Binary) -> Rows:
        rule, luck, most = _ones(space), uniform(words(key, x.shape), jnp.float32), min(_MOST_CHANGED, x.shape[1])
        u = uniform(words(key, (2, len(x), 1), stream=1), jnp.float32)
        # Geometric numbers, of which each is at least k with its chance to the power of k.
        added, dropped = (
            jnp.minimum(jnp.log(each) / jnp.log(jnp.asarray(chance, jnp.float32)), most).astype(jnp.int32)
            for each, chance in zip(u, (self.enters, self.leaves), strict=True)
        )
        count = x.sum(1, keepdims=True, dtype=jnp.int32)
        room = jnp.minimum(rule.most - count + jnp.maximum(dropped, 1), rule.n - count)  # a full set mostly swaps one
        added, dropped = jnp.minimum(added, room), jnp.minimum(dropped, count)
        change = jnp.clip(count + added - dropped, rule.least, rule.most) - count
        added = jnp.clip(added, change, count + change)
        return (x & ~largest(jnp.where(x, luck, 0), added - change, most)) | largest(jnp.where(x, 0, luck), added, most)
