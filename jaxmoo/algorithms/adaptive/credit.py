"""What each move has lately gained for an evaluation. The chains have one row of accounts, and the members another."""

from typing import NamedTuple, TypeAlias

import jax.numpy as jnp
import numpy as np

from jaxmoo._typing import Array, Bool, Float
from jaxmoo.algorithms.adaptive.constants import Constants
from jaxmoo.core import default_float
from jaxmoo.core.types import Indices, Mask, Scores
from jaxmoo.selection import order

Accounts: TypeAlias = Float[Array, "2 moves"]
_SHORTEST, _FIRST_LENGTH, _LONGEST = -15.0, -1.2, 0.3


class Credit(NamedTuple):
    gains: Accounts
    tries: Accounts
    lengths: Accounts  # the logarithms, for the moves that have one

    @classmethod
    def none(cls, moves: int) -> "Credit":
        zeros = jnp.zeros((2, moves), default_float())
        return cls(zeros, zeros, zeros + _FIRST_LENGTH)


def odds(credit: Credit, bonus: Float[Array, " moves"], floors: Float[Array, " moves"], c: Constants) -> Accounts:
    """In proportion to the gains, above a floor. Some moves pay so rarely that only the floor keeps them alive."""
    rates = bonus[None] * (credit.gains + 1e-20) / (credit.tries + 1)
    rates = (rates / rates.max(1, keepdims=True)) ** c.greed
    return (1 - c.floor) * rates / rates.sum(1, keepdims=True) + c.floor * floors[None] / floors.sum()


def drawn(odds: Accounts, by_member: Mask, lots: Scores) -> Indices:
    edges = (odds[:, :, None] * np.triu(np.ones(odds.shape[1:] * 2, odds.dtype))[None]).sum(1)[:, :-1]
    return (jnp.where(by_member[None], edges[1][:, None], edges[0][:, None]) < lots[None]).sum(0, dtype=jnp.int32)


def settled(credit: Credit, account: Indices, tried: Mask, rewards: Scores, stretch: Scores, c: Constants) -> Credit:
    """A length moves towards the `stretch` of the steps that gained most, and shrinks while none gains."""
    own = account[:, None, None] == order.indices(credit.gains.size)[None, None]
    entries = jnp.stack([rewards, tried.astype(rewards.dtype), rewards * stretch], 1)[:, :, None]
    gained, count, pull = jnp.where(own, entries, 0).sum(0).reshape(3, 2, -1)
    kept = jnp.exp(-c.fading * len(account) / 100)
    gains, tries = kept * credit.gains + gained, kept * credit.tries + count
    shift = 0.5 * pull / (gained + 3.5 * gains / (tries + 1e-3) + 1e-30) - 0.1 * c.drift * count
    return Credit(gains, tries, jnp.clip(credit.lengths + shift, _SHORTEST, _LONGEST))


def restarted(credit: Credit, stalls: Bool[Array, ""]) -> Credit:
    """The chains' steps are long again."""
    return credit._replace(lengths=jnp.where(stalls & (order.indices(2) == 0)[:, None], _FIRST_LENGTH, credit.lengths))
