"""Where the descents go: in each round, to the ends of the front and to the places farthest from earlier ones."""

import math
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxmoo._typing import Array, Bool, Float
from jaxmoo.core import Count, Key, Mask, Objectives, Point, Population, default_float, random, where
from jaxmoo.core.module import Static
from jaxmoo.engine.gradients.box import Box
from jaxmoo.engine.gradients.descent import descend
from jaxmoo.engine.gradients.merit import Goal, distance, evaluated
from jaxmoo.engine.gradients.probes import PROBES, changes, units
from jaxmoo.engine.problem import Problem
from jaxmoo.selection.archive import best_of
from jaxmoo.selection.constraints import Deb

Extent: TypeAlias = tuple[Point, Point]
GRADIENT = 3  # evaluations that one pass of differentiation counts as, with its value
ROOM = 100  # for new points
_WIDTH, _CANDIDATES, _REMEMBERED = 8, 256, 128
_PENALTY, _AUGMENT = 20.0, 1e-3
_KICK = 0.2  # of the way to a random design
_IGNORED = 1e3  # an objective whose anchor lies this many spans out does not count


class Plan(NamedTuple):
    """A budget, divided."""

    rounds: Count | int
    steps: Count | int  # of all the rounds together


def planned(evaluations: int, per_gradient: int, constrained: bool) -> tuple[int, Plan, int]:
    """The descents in a round, the plan, and what it costs. More budget buys both more descents and longer ones."""
    setup, fewest = 1 + PROBES * constrained, 12 if constrained else 6
    if evaluations < (least := 2 * (1 + setup + fewest * per_gradient)):
        raise ValueError(f"evaluations={evaluations} is too few to refine this problem; the least is {least}")
    length = max(fewest, round((1.3 if constrained else 0.7) * math.sqrt(evaluations / per_gradient)))
    each = setup + length * per_gradient
    width = next((width for width in (_WIDTH, 4) if 2 * width * each <= evaluations), 2)
    share = evaluations // width - 1  # one for checking the result's values
    rounds = max(1, share // each)
    steps = (share - rounds * setup) // per_gradient
    return width, Plan(rounds, steps), width * (1 + rounds * setup + steps * per_gradient)


class Search(NamedTuple):
    found: Population
    visited: Objectives  # the costs that earlier descents aimed at
    failures: Count
    sloped: Bool[Array, ""]


def search(
    problem: Problem, key: Key, known: Population, front: Mask, plan: Plan, width: int, forward: Static[bool]
) -> Search:
    """Up to `ROOM` new points that neither `known` ones nor each other dominate. Objectives are costs."""
    ends, own = _ends(known.f.shape[1]), jnp.arange(width, dtype=jnp.int32)
    empty = known.take(jnp.zeros(ROOM, jnp.int32)).only(jnp.zeros(ROOM, bool))

    def one_round(i: Count, state: Search) -> Search:
        found, visited, failures, sloped = state
        on_front = jnp.concatenate([front & ~beaten(known, found), found.occupied])
        pool, (aiming, kicking, probing) = known.join(found), random.split(jax.random.fold_in(key, i), 3)
        low, span = _extent(pool, on_front)
        points, number = (pool.f - low[None]) / span[None], i * width + own
        # Every end has a descent at first. After that they take turns, with one in every `_WIDTH` descents.
        is_end = (number < len(ends)) | (number % _WIDTH == 0)
        end = jnp.asarray(ends)[jnp.where(number < len(ends), number, number // _WIDTH % len(ends))]
        inner = _unvisited(aiming, points, on_front, (visited - low[None]) / span[None], is_end)
        anchor = where(is_end, end, inner)

        # The tip of a concave front is flat, and holds a descent. So every other turn is bolder, and starts off it.
        bold = is_end & (number >= len(ends)) & ((number // _WIDTH - 1) // len(ends) % 2 == 0)
        start, blends = _starts(problem, kicking, pool, on_front, anchor, bold, (low, span))
        change, failed = changes(problem, probing, start, pool)
        unit, ones = units(change, span, start), jnp.ones(width, default_float())
        goal = Goal(
            low, span, anchor, _AUGMENT * jnp.where(bold, 1e-3, ones), unit, jnp.zeros_like(unit), _PENALTY * ones, ones
        )
        steps = plan.steps // plan.rounds + (i < plan.steps % plan.rounds).astype(jnp.int32)
        best, lost, slopes = descend(problem, start, goal, steps, forward)

        # An anchor is kept at the level that its descent reached, where it holds when the spans change.
        aimed = where(is_end, best.f, best.f + _across(anchor - (best.f - low[None]) / span[None]) * span[None])
        visited = jnp.concatenate([aimed, visited[:-width]])
        failures += failed + lost + (~blends.evaluated).sum(dtype=jnp.int32)
        return Search(_kept(known, found.join(best)), visited, failures, sloped | slopes.any())

    nowhere = jnp.full((_REMEMBERED, known.f.shape[1]), jnp.nan, default_float())
    first = Search(empty, nowhere, jnp.zeros((), jnp.int32), jnp.zeros((), bool))
    return lax.fori_loop(jnp.zeros_like(plan.rounds), plan.rounds, one_round, first)


def beaten(rows: Population, others: Population) -> Mask:
    """Which rows one of the others dominates. While nothing is feasible, the least violation wins."""
    return (Deb().dominance(others, rows) & others.evaluated[:, None]).any(0)


def _kept(known: Population, new: Population) -> Population:
    """The best of the new rows, each once."""
    copy = ((new.f[:, None] == known.f[None]).all(2) & (new.violation[:, None] == known.violation[None])).any(1)
    gains = new.evaluated & ~copy & ~beaten(new, known.without_x().join(new.without_x()))
    chosen, counts = best_of(new.f, gains, ROOM)
    return new.take(chosen).only(counts)


def _ends(n_obj: int) -> Float[np.ndarray, "ends m"]:
    """Anchors for the least of each objective, and for the least of all the others."""
    alone = _IGNORED * np.eye(n_obj, dtype=default_float())
    return _IGNORED - alone if n_obj < 3 else np.concatenate([alone, _IGNORED - alone])


def _extent(pool: Population, on_front: Mask) -> Extent:
    """The front's least costs and its span. A front of one point takes the pool's span, or else its own size."""

    def bounds(mask: Mask) -> Extent:
        low = jnp.where(mask[:, None], pool.f, jnp.inf).min(0)
        return low, jnp.where(mask[:, None], pool.f, -jnp.inf).max(0) - low

    low, span = bounds(on_front)
    low = jnp.where(jnp.isfinite(low), low, 0)
    rounding = 100 * jnp.finfo(low.dtype).eps * jnp.abs(low)
    for instead in (bounds(pool.evaluated)[1], jnp.abs(low), jnp.ones_like(low)):
        span = jnp.where(span > rounding, span, instead)
    return low, span


def _across(points: Float[Array, "... m"]) -> Float[Array, "... m"]:
    """Seen along the diagonal, which is the way that descents go."""
    return points - points.mean(-1, keepdims=True)


def _unvisited(key: Key, points: Objectives, on_front: Mask, visited: Objectives, skipped: Mask) -> Objectives:
    """Anchors between pairs of the front's points, each as far as can be from the earlier ones."""
    draws, count = random.uniform(key, (3 + points.shape[1], _CANDIDATES)), jnp.cumsum(on_front, dtype=jnp.int32)
    places = (draws[:2] * count[-1].astype(draws.dtype)).astype(jnp.int32)
    a, b = points[jnp.minimum(jnp.searchsorted(count, places, side="right", method="compare_all"), len(count) - 1)]
    candidates = jnp.nan_to_num(a + draws[2][:, None] * (b - a), posinf=0, neginf=0)
    candidates += jnp.where(count[-1] > 1, 0, 0.5 * draws[3:].T - 0.25)  # around a lone point

    def gaps(others: Objectives) -> Array:
        squares = (_across(candidates[:, None] - others[None]) ** 2).sum(2)
        return jnp.where(jnp.isnan(squares), jnp.inf, squares).min(1)

    def pick(gap: Array, skip: Array) -> tuple[Array, Point]:
        anchor = candidates[gap.argmax()]
        return jnp.where(skip, gap, jnp.minimum(gap, gaps(anchor[None]))), anchor

    return lax.scan(pick, gaps(visited), skipped)[1]


def _starts(
    problem: Problem, key: Key, pool: Population, on_front: Mask, anchor: Objectives, bold: Mask, extent: Extent
) -> tuple[Population, Population]:
    """For each anchor the front's best design, or if that is better, its blend with the best one beyond the anchor.

    A `bold` descent starts from the blend with a random design. The second result is all the blends.
    """
    low, span = extent
    box, offset = Box.of(problem.space), ((pool.f - low[None]) / span[None])[None] - anchor[:, None]
    scores = jnp.where(on_front[None], distance(offset), jnp.inf)
    near, own = scores.argmin(1), jnp.arange(len(anchor))
    sides = _across(offset)
    side = sides[own, near]
    beyond = jnp.where((sides * side[:, None]).sum(2) < 0, scores, jnp.inf)
    far = jnp.where(jnp.isfinite(beyond.min(1)), beyond.argmin(1), near)
    line = sides[own, far] - side
    share = jnp.clip(jnp.nan_to_num(-(side * line).sum(1) / (line**2).sum(1)), 0, 1)[:, None]

    start = pool.take(near)
    places = box.places(start.x)
    anywhere = box.step(places, box.lower) + random.uniform(key, places.shape)
    places = box.moved(places, where(bold, _KICK * anywhere, share * box.step(places, box.places(pool.take(far).x))))
    blends = evaluated(problem, box.designs(places, start.x))
    gains = distance((blends.f - low[None]) / span[None] - anchor) < scores[own, near]
    return where(
        jnp.where(bold, blends.evaluated, gains & (blends.violation <= start.violation)), blends, start
    ), blends
