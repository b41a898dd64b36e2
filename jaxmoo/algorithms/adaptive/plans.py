"""Choosing each child's parent, mates and move."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxmoo._typing import Array, Int
from jaxmoo.algorithms.adaptive import chains, credit
from jaxmoo.algorithms.adaptive.chains import Chains
from jaxmoo.algorithms.adaptive.constants import Constants
from jaxmoo.algorithms.adaptive.credit import Credit
from jaxmoo.core import default_float, random
from jaxmoo.core.types import Count, Indices, Key, Number, Objectives, Scores
from jaxmoo.selection import mating, order
from jaxmoo.variation.local import is_any

_ANY_MATE = ("operators", "cross", "differ")  # the other moves take a near one
_JITTER = 1.2  # of the logarithm of a step's length


class Plans(NamedTuple):
    """How each child is made. The pool is the chains and then the members."""

    parent: Indices  # in the pool
    home: Indices  # the chain that it works for
    move: Indices
    stretch: Scores  # the logarithm of its length, less the move's usual one

    @classmethod
    def from_chains(cls, n: int, count: int) -> "Plans":
        slots = order.indices(n)
        return cls(slots % count, slots % count, 0 * slots, jnp.zeros(n, default_float()))

    def account(self, count: int, moves: int) -> Indices:
        return jnp.where(self.parent >= count, self.move + moves, self.move)


def _priors(every: tuple[str, ...], c: Constants) -> tuple[Scores, Scores]:
    """A factor on each move's credit, and its part of the floor. Crossing and redrawing pay late."""
    bonus = dict.fromkeys(("operators", "operators nearby", "cross", "cross nearby"), c.cross_bonus)
    floors = {
        "operators": c.cross_floor,
        "cross": c.cross_floor,
        "redraw": c.redraw_floor,
        "differ": c.far_floor,
        "kick": c.kick_floor,
        "add": c.add_floor,
        "operators nearby": c.add_floor,
    }
    first, second = (jnp.array([each.get(name, 1) for name in every], default_float()) for each in (bonus, floors))
    return first, second


def drawn(
    key: Key,
    n: int,
    every: tuple[str, ...],
    own: Chains,
    accounts: Credit,
    points: Objectives,
    known: Count,
    progress: Number,
    c: Constants,
) -> tuple[Plans, Int[Array, "2 n"]]:
    """Also two mates for each child. `points` are the pool's, whose first `known` members are evaluated."""
    (scalars, courting), count, size = random.split(key), own.rows.size, len(points)
    lots, slots = random.uniform(scalars, (8, n)), order.indices(n)
    vigour = own.pace / (own.pace + c.busy) * jnp.where(progress < c.warm, 0, 1)
    share = c.late + (c.early - c.late) * vigour * jax.nn.sigmoid((c.turn - progress) / c.width)
    by_member = slots.astype(lots.dtype) + lots[0, 0] >= share * n
    member = count + (lots[1] ** c.pressure * known.astype(lots.dtype)).astype(jnp.int32)
    parent = jnp.where(by_member, member, (slots + (lots[2, 0] * count).astype(jnp.int32)) % count)
    move = credit.drawn(credit.odds(accounts, *_priors(every, c), c), by_member, lots[3])

    # One search finds both mates, and among the chains' places a member's home.
    with_chain = lots[4] < jnp.where(by_member, c.from_chains, jnp.where(own.restarted, 1, c.among_chains))
    first, end = jnp.where(with_chain, 0, count), jnp.where(with_chain, count, count + known)
    suitors = 1 + jnp.where(is_any(move, every, *_ANY_MATE), 0, c.suitors * jnp.sqrt(lots[5]))
    suitors = jnp.where(with_chain, 0.5 * suitors + 0.5, suitors)
    ranges = ((first, size), (end, size + count), (suitors, 2 * count))
    bounds = (jnp.concatenate([each, each, jnp.full_like(each, last)]) for each, last in ranges)
    places = jnp.concatenate([points, chains.places(points.shape[1], count)])
    found = mating.nearest_of_some(courting, places, jnp.tile(parent, 3), *bounds).reshape(3, n)
    home = jnp.where(by_member, found[2] - size, parent)
    mates = jnp.stack([found[0], jnp.where(found[1] == found[0], parent, found[1])])
    return Plans(parent, home, move, _JITTER * (lots[6] + lots[7] - 1)), mates
