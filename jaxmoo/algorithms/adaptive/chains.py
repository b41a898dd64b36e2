"""A few single designs, each of which descends to its own place on the front, whatever the members do.

A chain minimises a smooth Tchebycheff function plus a penalty. The penalty rises while the chain is infeasible and
falls while it is not, so the chain crosses barriers and then works along the constraints' edges.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxmoo._typing import Array, Bool, Float, Int
from jaxmoo.algorithms.adaptive.constants import Constants
from jaxmoo.core import Population, default_float, random, where
from jaxmoo.core.types import Indices, Key, Mask, Number, Objectives, Scores
from jaxmoo.selection import anchors, order

_AUGMENT = 0.01  # every objective counts a little, or an end could be weakly dominated
_WARM, _HEATING = -4.0, 0.05  # the logarithm of the first temperature, and how fast that follows its aim
_MOST_PENALTY, _FAR = 40.0, 1e9
_RECENT = 1000  # evaluations over which the pace is averaged


class Chains(NamedTuple):
    rows: Population
    penalty: Scores  # its logarithm
    unit: Number  # the mean violation of the first infeasible designs, or 0 before those
    heat: Number  # the logarithm of the temperature
    pace: Number  # how much their costs have lately fallen
    restarted: Bool[Array, ""]  # and so they keep apart from the members

    @classmethod
    def empty(cls, rows: Population, c: Constants) -> "Chains":
        zero = jnp.zeros((), default_float())
        return cls(rows, jnp.zeros_like(rows.violation) + c.least_penalty, zero, zero + _WARM, zero + 1, zero > 0)


def places(n_obj: int, count: int) -> Float[np.ndarray, "chains m"]:
    """Where on a flat front each chain belongs, once the objectives are scaled."""
    return (2 / n_obj - anchors.shares(n_obj, count)).astype(default_float())


def gaps(n_obj: int, count: int) -> Float[np.ndarray, "chains chains"]:
    """The squared distances between those places."""
    return ((places(n_obj, count)[:, None] - places(n_obj, count)[None]) ** 2).sum(2)


def neighbours(n_obj: int, count: int) -> Int[np.ndarray, "chains chains"]:
    return np.argsort(gaps(n_obj, count), 1, kind="stable").astype(np.int32)


def frame(rows: Population) -> tuple[Objectives, Objectives]:
    """The least objectives and their ranges, as a row each. They are halved, so that no range overflows."""
    both = jnp.where(rows.evaluated[:, None], 0.5 * jnp.concatenate([rows.f, -rows.f], 1), jnp.inf).min(
        0, keepdims=True
    )
    low, high = jnp.split(jnp.where(both < jnp.inf, both, 0), 2, 1)
    return low, jnp.where(-high > low, -high - low, 1)


def scaled(rows: Population, low: Objectives, span: Objectives) -> Objectives:
    return jnp.where(rows.evaluated[:, None], jnp.clip((0.5 * rows.f - low) / span, -_FAR, _FAR), 1)


def _offsets(points: Float[Array, "... m"], home: Indices, count: int, c: Constants) -> Float[Array, "... m"]:
    shares = anchors.shares(points.shape[-1], count).astype(default_float())
    lifts = order.gather(c.spread * shares + c.beyond * (shares > 0.999).astype(shares.dtype), home)
    return points + jnp.broadcast_to(lifts, points.shape)


def weights(points: Objectives, home: Indices, count: int, c: Constants) -> Objectives:
    """How much each objective counts there for the chain `home`."""
    return jax.nn.softmax(_offsets(points, home, count, c) / c.smoothing) + _AUGMENT


def costs(chains: Chains, points: Float[Array, "... m"], violation: Array, home: Indices, c: Constants) -> Array:
    """For the chain `home`. A row that was not evaluated costs more than any other."""
    offsets = list(jnp.moveaxis(_offsets(points, home, chains.rows.size, c), -1, 0))
    top = jax.tree.reduce(jnp.maximum, offsets)
    cost = (
        top
        + c.smoothing * jnp.log(sum(jnp.exp((each - top) / c.smoothing) for each in offsets))
        + _AUGMENT * sum(offsets)
    )
    weight = jnp.broadcast_to(jnp.exp(order.gather(chains.penalty, home)), violation.shape)
    penalty = jnp.minimum(weight * (violation / jnp.where(chains.unit > 0, chains.unit, 1)), 1e29)
    return jnp.where(jnp.isfinite(violation), cost + penalty, 1e30)


def with_unit(chains: Chains, rows: Population) -> Chains:
    broken = rows.evaluated & ~rows.feasible
    mean = jnp.where(broken, rows.violation / rows.size, 0).sum() * (
        rows.size / jnp.maximum(broken.sum(dtype=rows.f.dtype), 1)
    )
    return chains._replace(unit=jnp.where(chains.unit > 0, chains.unit, mean))


def annealed(
    key: Key, chains: Chains, worse: Scores, tried: Mask, progress: Number, c: Constants
) -> tuple[Chains, Mask]:
    """Metropolis's test. The temperature follows the share of worse steps that should pass, so it needs no unit."""
    passes = tried & (worse <= -jnp.exp(chains.heat) * jnp.log(random.uniform(key, worse.shape)))
    share = c.uphill_first * (c.uphill_last / c.uphill_first) ** jnp.minimum(progress / c.turn, 1)
    wanted, taken = share * tried.sum(dtype=worse.dtype), (passes & (worse > 0)).sum(dtype=worse.dtype)
    heat = chains.heat + jnp.clip(_HEATING * (wanted - taken) / (wanted + 1), -0.5, 0.5)
    return chains._replace(heat=jnp.clip(heat, -30, 5)), passes


def advanced(
    chains: Chains, rows: Population, home: Indices, passes: Mask, worse: Scores, horizon: Number, c: Constants
) -> tuple[Chains, Indices, Mask]:
    """Each chain takes the least `worse` of its rows that pass. Also which that is, and whether there is one."""
    at_home = passes[:, None] & (home[:, None] == order.indices(chains.rows.size)[None])
    # A step that changes nothing, as on a plateau, is taken only for want of any other.
    table = jnp.where(at_home, jnp.where(worse == 0, 1e28, worse)[:, None], jnp.inf)
    best, takes = order.least_rows(table)
    taken = where(takes, rows.take(best), chains.rows)
    penalty = chains.penalty + jnp.where(taken.feasible, -c.fall, c.rise) * (rows.size / horizon)
    return (
        chains._replace(rows=taken, penalty=jnp.clip(penalty, c.least_penalty, _MOST_PENALTY)),
        best,
        takes,
    )


def adopting(chains: Chains, rows: Population, c: Constants) -> Chains:
    """Each chain takes the best for it of rows that no move made."""
    chains, count = with_unit(chains, rows), chains.rows.size
    every, homes = rows.join(chains.rows), order.indices(count)
    points = jnp.broadcast_to(scaled(every, *frame(rows))[:, None], (every.size, count, every.f.shape[1]))
    table = costs(chains, points, jnp.broadcast_to(every.violation[:, None], points.shape[:2]), homes, c)
    best, takes = order.least_rows(jnp.where(every.evaluated[:, None], table, jnp.inf))
    return chains._replace(rows=where(takes & ~chains.restarted, every.take(best), chains.rows))


def restarted(
    chains: Chains, gain: Number, n: int, in_time: Bool[Array, ""], c: Constants
) -> tuple[Chains, Bool[Array, ""]]:
    """After a mean `gain` from `n` evaluations. Stalled chains are emptied, so their next children are random."""
    pace = chains.pace + min(2 * n / _RECENT, 1) * (gain * (_RECENT / n) - chains.pace)
    stalls = jnp.logical_and(pace < c.stalled, in_time)
    rows = chains.rows.only(jnp.broadcast_to(~stalls, (chains.rows.size,)))
    penalty, pace = jnp.where(stalls, c.least_penalty, chains.penalty), jnp.where(stalls, 1, pace)
    return chains._replace(rows=rows, penalty=penalty, pace=pace, restarted=chains.restarted | stalls), stalls
