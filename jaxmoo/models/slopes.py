"""Linear models that learn from secants: each step that was taken, with the change that it made in the outputs."""

from typing import TypeAlias

import jax.numpy as jnp
from jax import lax

from jaxmoo._typing import Array, Float

Slopes: TypeAlias = Float[Array, "models outputs variables"]
Steps: TypeAlias = Float[Array, "n variables"]
Changes: TypeAlias = Float[Array, "n outputs"]
Weights: TypeAlias = Float[Array, "models n"]  # how much each secant tells each model


def _ratio(a: Array, b: Array) -> Array:
    return jnp.where(b > 0, a / jnp.where(b > 0, b, 1), 0)


def _spread(errors: Float[Array, "models outputs n"], steps: Steps) -> Slopes:
    return jnp.matmul(errors.reshape(-1, len(steps)), steps, precision="highest").reshape(*errors.shape[:2], -1)


def corrected(slopes: Slopes, steps: Steps, errors: Changes, weights: Weights) -> Slopes:
    """Kaczmarz's update for all secants at once. With one of weight 1 for each model, it is Broyden's."""
    return slopes + _spread(weights[:, None] * _ratio(errors, (steps**2).sum(1, keepdims=True)).T[None], steps)


def fitted(slopes: Slopes, steps: Steps, changes: Changes, weights: Weights, rounds: int) -> Slopes:
    """Conjugate gradients on the weighted least squares, from the slopes so far. Linear outputs end up exact."""
    length = jnp.sqrt((steps**2).sum(1, keepdims=True))
    steps, changes = _ratio(steps, length), _ratio(changes, length)

    def along(slopes: Slopes) -> Array:
        return jnp.einsum("mov,nv->mon", slopes, steps, precision="highest")

    def one_round(carry: tuple[Array, ...], _: None) -> tuple[tuple[Array, ...], None]:
        slopes, errors, direction, before = carry
        gradient = _spread(weights[:, None] * errors, steps)
        size = (gradient**2).sum(2, keepdims=True)
        direction = gradient + _ratio(size, before) * direction
        effect = along(direction)
        # The ridge keeps rounding errors from being fitted along directions that no step has tried.
        curvature = (weights[:, None] * effect**2).sum(2, keepdims=True) + 1e-4 * (direction**2).sum(2, keepdims=True)
        reach = _ratio((gradient * direction).sum(2, keepdims=True), curvature)
        return (slopes + reach * direction, errors - reach * effect, direction, size), None

    start: tuple[Array, ...] = (
        slopes,
        changes.T[None] - along(slopes),
        jnp.zeros_like(slopes),
        jnp.zeros_like(slopes[..., :1]),
    )
    return lax.scan(one_round, start, length=rounds)[0][0]


def shortest_step(slopes: Slopes, residuals: Changes, ease: Steps) -> Steps:
    """For a model in each row, the step that cancels the residuals. A variable moves in proportion to its `ease`."""

    def one_output(carry: tuple[Array, ...], k: Array) -> tuple[tuple[Array, ...], None]:
        """Gram and Schmidt's way, which passes over an output that the earlier ones determine."""
        step, rest, left = carry
        normal = rest[:, k]
        size = (ease * normal**2).sum(1)
        size = jnp.where(size > 1e-8 * (ease * slopes[:, k] ** 2).sum(1), size, 0)
        overlap, reach = _ratio((rest * (ease * normal)[:, None]).sum(2), size[:, None]), _ratio(left[:, k], size)
        left = left - overlap * left[:, k, None]
        return (step - reach[:, None] * ease * normal, rest - overlap[..., None] * normal[:, None], left), None

    start: tuple[Array, ...] = jnp.zeros_like(ease), slopes, residuals
    return lax.scan(one_output, start, jnp.arange(slopes.shape[1]))[0][0]
