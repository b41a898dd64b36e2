"""The one number that a descent lowers, and its gradient through the user's function."""

from typing import NamedTuple, Protocol, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

from jaxmoo._typing import Array, Float
from jaxmoo.core import Key, Objectives, Point, Population, Scores, default_float, tree
from jaxmoo.core.evaluation import final_violation, from_inside, outputs_of
from jaxmoo.core.module import Static
from jaxmoo.core.population import kept_outputs, with_outputs
from jaxmoo.core.staging import retraced
from jaxmoo.core.types import Candidates
from jaxmoo.engine.gradients.box import Box, Rows, with_slope_of
from jaxmoo.engine.problem import Problem, costs, evaluate, repair

Limits: TypeAlias = Float[Array, "n limits"]  # each inequality, and each equality from both sides
_SMOOTHING = 0.03  # in shares of the front's extent; a sharper corner is slower to descend to
_MARGIN = 1e-4  # descents aim this far inside a constraint, since they reach it from outside


class Goal(NamedTuple):
    """What each of `n` descents is after. Objectives and constraints have no units here."""

    low: Point  # the least cost of each objective on the front
    span: Point
    anchor: Objectives  # the descent ends where the diagonal through this point meets the front
    augment: Scores  # the weight of the objectives' sum, without which an end could be weakly dominated
    unit: Limits  # the change in a constraint that goes with a change of one span in the objectives
    multipliers: Limits
    penalty: Scores
    weight: Scores  # of the objectives: 1, or 0 while only the constraints count

    def merit(self, problem: Problem, rows: Population) -> Scores:
        """An augmented Lagrangian, but for a term that is the same for all designs."""
        beyond = jnp.maximum(excess(problem, rows, self) + self.multipliers / self.penalty[:, None], 0)
        return self.weight * achievement(rows, self) + 0.5 * self.penalty * (beyond**2).sum(1)


class AnyGoal(Protocol):
    def merit(self, problem: Problem, rows: Population) -> Scores: ...


def repaired(problem: Problem, x: Candidates) -> tuple[Candidates, Scores | None]:
    """And how far outside the space a repair had put each."""
    if (moved := repair(problem, x)) is None:
        return x, None
    inside, outside = tree.nearest(problem.space, jax.lax.stop_gradient(moved))
    return jax.tree.map(with_slope_of, moved, inside), outside


def evaluated(problem: Problem, x: Candidates, key: Key | None = None) -> Population:
    """Repaired and evaluated as in a run, but with costs for objectives."""
    x, outside = repaired(problem, x)
    told = evaluate(problem, x, key if problem.stochastic else None)
    rows = Population(x, told.f, final_violation(from_inside(told, outside)))
    return flipped(problem, with_outputs(rows, outputs_of(told)))


def flipped(problem: Problem, rows: Population) -> Population:
    """From the user's signs to costs, or back."""
    return rows._replace(f=costs(problem, rows.f))


def limits(rows: Population) -> Limits:
    g, h, _ = kept_outputs(rows) or (None, None, None)
    return jnp.concatenate([rows.f[:, :0], *([] if g is None else [g]), *([] if h is None else [h, -h])], axis=1)


def excess(problem: Problem, rows: Population, goal: Goal) -> Limits:
    """How far each constraint is beyond the place that a descent aims for."""
    _, h, _ = kept_outputs(rows) or (None, None, None)
    is_equality = np.arange(goal.unit.shape[1])[None, ::-1] < (0 if h is None else 2 * h.shape[1])
    band = jnp.maximum(jnp.asarray(problem.eq_tol, default_float()) / goal.unit - _MARGIN, 0)
    return limits(rows) / goal.unit + jnp.where(is_equality, -band, _MARGIN)


def distance(scaled: Float[Array, "... m"]) -> Float[Array, "..."]:
    """The smooth Tchebycheff function of Lin et al. (2024). Unlike a weighted sum, it reaches concave parts."""
    return _SMOOTHING * jax.nn.logsumexp(scaled / _SMOOTHING, axis=-1)


def achievement(rows: Population, goal: Goal) -> Scores:
    scaled = (rows.f - goal.low[None]) / goal.span[None]
    return distance(scaled - goal.anchor) + goal.augment * scaled.sum(1)


@retraced  # so the fingerprint also covers a user's own rules for derivatives
def with_gradient(
    problem: Problem, places: Rows, others: Candidates, goal: AnyGoal, key: Key | None, forward: Static[bool]
) -> tuple[Population, Scores, Rows]:
    """The evaluated designs, their merits, and the gradients: by one backward pass, or a `forward` one per variable."""
    box = Box.of(problem.space)

    def merits(places: Rows) -> tuple[Scores, Population]:
        rows = evaluated(problem, box.designs(places, others), key)
        return goal.merit(problem, rows), rows

    if forward.value:
        values, push, rows = jax.linearize(merits, places, has_aux=True)
        axes = jnp.arange(places.shape[1])[None]
        gradient = jax.lax.map(lambda i: push(jnp.where(axes == i, 1, jnp.zeros_like(places))), axes[0]).T
    else:
        values, pull, rows = jax.vjp(merits, places, has_aux=True)
        (gradient,) = pull(jnp.ones_like(values))
    return rows, jnp.where(rows.evaluated & jnp.isfinite(values), values, jnp.inf), 2 * gradient * box.half
