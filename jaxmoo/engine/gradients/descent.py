"""Several descents side by side: L-BFGS within the bounds, and the method of multipliers for constraints.

Every step costs one gradient, whether the line search takes it or not, so the budget is known beforehand.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import lax

from jaxmoo._typing import Array, Float
from jaxmoo.core import Count, Mask, Population, Scores, where
from jaxmoo.core.module import Static
from jaxmoo.core.types import Candidates
from jaxmoo.engine.gradients.box import Box, Rows
from jaxmoo.engine.gradients.merit import Goal, achievement, excess, with_gradient
from jaxmoo.engine.problem import Problem

_LBFGS = optax.scale_by_lbfgs(memory_size=10)
_FIRST_GAIN = 0.1  # what a first step expects to gain, in spans of the front
_LONGEST = 0.5  # step, in shares of a range
_INWARD = 1e-6  # a start leaves its bounds by this share, since a root has no slope there
_STAGES, _GROWTH = 4, 2.0  # of the multipliers, and of the penalty from one stage to the next


class Walk(NamedTuple):
    """Descents under way, a row each."""

    goal: Goal
    places: Rows
    merit: Scores
    gradient: Rows
    gaps: Scores  # how many entries of the gradient were NaN or infinite
    excess: Float[Array, "n limits"]
    direction: Rows
    length: Scores
    pair: tuple[Rows, Rows]  # the latest step, and the change in the gradient over it
    curvature: optax.ScaleByLBFGSState
    best: Population
    failures: Count
    sloped: Mask  # whether any gradient was of use


def descend(
    problem: Problem, start: Population, goal: Goal, steps: Count, forward: Static[bool]
) -> tuple[Population, Count, Mask]:
    """The best design that each descent met, the number of failed evaluations, and which descents saw a slope."""
    box, constrained = Box.of(problem.space), goal.unit.shape[1] > 0
    places = box.places(start.x)
    inward = jnp.where(places <= box.lower, _INWARD, jnp.where(places >= box.upper, -_INWARD, jnp.zeros_like(places)))
    inward = jnp.where(box.is_ruled, 0, inward) if box.is_ruled.any() else inward  # or no share would stay 0
    zeros, flat = jnp.zeros_like(start.violation), jnp.zeros_like(places)
    curvature = jax.vmap(_LBFGS.init)(places)
    walk = Walk(
        goal, box.moved(places, inward), zeros, flat, zeros, goal.multipliers, flat, zeros, (flat, flat), curvature,
        start, jnp.zeros((), jnp.int32), zeros > 0,
    )  # fmt: skip
    # The last steps heed only the constraints, so that a descent that has not converged still ends feasible.
    restoring = steps - jnp.maximum(steps // 7, 4) if constrained else steps
    stage = -(-restoring // _STAGES) if constrained else steps

    def step(i: Count, walk: Walk) -> Walk:
        restarts = (i == 0) | (i == restoring)
        renews = (i > 0) & (i < restoring) & (i % stage == 0)
        goal = walk.goal
        multipliers = jnp.maximum(goal.multipliers + goal.penalty[:, None] * walk.excess, 0)
        goal = goal._replace(
            multipliers=jnp.where(i >= restoring, 0, jnp.where(renews, multipliers, goal.multipliers)),
            penalty=jnp.where(renews, _GROWTH * goal.penalty, goal.penalty),
            weight=jnp.where(i >= restoring, 0, goal.weight),
        )
        return _step(problem, box, start.x, walk._replace(goal=goal), restarts | renews, restarts, forward)

    walk = lax.fori_loop(jnp.zeros_like(steps), steps, step, walk)
    return walk.best, walk.failures, walk.sloped


def _step(
    problem: Problem, box: Box, others: Candidates, walk: Walk, stays: Array, restarts: Array, forward: Static[bool]
) -> Walk:
    """Try one point. A walk `stays` to learn its gradient under a new goal, and forgets all if it `restarts`."""
    goal = walk.goal
    places = jnp.where(stays, walk.places, box.moved(walk.places, walk.length[:, None] * walk.direction))
    rows, merit, gradient = with_gradient(problem, places, others, goal, None, forward)
    usable = jnp.isfinite(gradient) & jnp.isfinite(merit)[:, None]
    gradient, gaps = box.reduced(places, jnp.where(usable, gradient, 0)), (~usable).sum(1).astype(merit.dtype)

    step = box.step(walk.places, places)
    slope = _dot(step, walk.gradient)
    taken = stays | ((slope < 0) & (merit <= walk.merit + 1e-4 * slope) & (gaps <= walk.gaps))
    held = ((places <= box.lower) & (gradient > 0)) | ((places >= box.upper) & (gradient < 0))
    free = jnp.where(held, 0, gradient)

    gain = jnp.where(goal.weight > 0, _FIRST_GAIN, 2 * merit)  # the latter is Newton's step onto one constraint
    first = (free * (gain / _positive(_dot(free, free)))[:, None], free)
    pair = _damped(step, gradient - walk.gradient, -walk.length[:, None] * walk.gradient, held)
    pair = where(~stays & (_dot(*pair) > 0), pair, jax.tree.map(lambda each: jnp.where(held, 0, each), walk.pair))
    pair = where(restarts | ~(_dot(*pair) > 0), first, pair)
    direction, curvature = jax.vmap(_direction, (0, 0, 0, 0, None))(walk.curvature, free, pair, held, restarts)
    direction = jnp.where(held | ~jnp.isfinite(direction), 0, direction)
    length = jnp.minimum(1, _LONGEST / _positive(jnp.abs(direction).max(1)))

    # A refused step is cut to the least of the parabola through what is known.
    cut = jnp.where(slope < 0, -0.5 * slope / _positive(merit - walk.merit - slope), 0.25)
    shorter = walk.length * jnp.clip(jnp.nan_to_num(cut), 0.1, 0.5)
    moved = {
        "places": places, "merit": merit, "gradient": gradient, "gaps": gaps, "direction": direction, "pair": pair,
        "curvature": curvature, "excess": jnp.nan_to_num(excess(problem, rows, goal)), "length": length,
    }  # fmt: skip
    refused = {name: getattr(walk, name) for name in moved} | {"length": shorter}
    better = jnp.where(
        rows.feasible & walk.best.feasible,
        achievement(rows, goal) < achievement(walk.best, goal),
        rows.violation < walk.best.violation,
    )
    return walk._replace(
        **where(taken, moved, refused),
        best=where(better, rows, walk.best),
        failures=walk.failures + (~rows.evaluated).sum(dtype=jnp.int32),
        sloped=walk.sloped | (gradient != 0).any(1),
    )


def _damped(step: Rows, change: Rows, expected: Rows, held: Array) -> tuple[Rows, Rows]:
    """Powell's (1978) remedy for a curvature that is negative or slight: lean on the change that was `expected`."""
    step, change, expected = (jnp.where(held, 0, each) for each in (step, change, expected))
    seen, assumed = _dot(step, change), _dot(step, expected)
    share = jnp.where(seen < 0.1 * assumed, 0.9 * assumed / _positive(assumed - seen), 1)[:, None]
    return step, share * change + (1 - share) * expected


def _direction(
    state: optax.ScaleByLBFGSState, gradient: Array, pair: tuple[Array, Array], held: Array, forgets: Array
) -> tuple[Array, optax.ScaleByLBFGSState]:
    """L-BFGS among the variables that no bound holds. optax takes `pair` as the difference from its last call."""
    dropped = held[None] | forgets
    steps, changes = (jnp.where(dropped, 0, each) for each in (state.diff_params_memory, state.diff_updates_memory))
    products = _dot(steps, changes)
    sound = products > 1e-4 * jnp.sqrt(_dot(steps, steps) * _dot(changes, changes))
    weights = jnp.where(sound, 1 / _positive(products), 0)
    state = optax.ScaleByLBFGSState(jnp.maximum(state.count, 1), -pair[0], gradient - pair[1], steps, changes, weights)
    with jax.default_matmul_precision("highest"), jax.numpy_dtype_promotion("standard"):  # optax mixes its integers
        ascent, state = _LBFGS.update(gradient, state, jnp.zeros_like(gradient))
    return -ascent, state


def _dot(a: Rows, b: Rows) -> Scores:
    return (a * b).sum(-1)


def _positive(divisor: Array) -> Array:
    return jnp.maximum(divisor, jnp.finfo(divisor.dtype).tiny)
