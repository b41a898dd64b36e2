"""Descents on a noisy function, as in minibatch training: no line search, a key for each step, and a fading rate.

The weights of the objectives and constraints come from running means, since one evaluation would bias them.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import lax

from jaxmoo._typing import Array, Bool, Float, PyTree
from jaxmoo.core import Count, Key, Objectives, Population, Scores, default_float, random, where
from jaxmoo.core.module import Static
from jaxmoo.engine.gradients.box import Box, Rows
from jaxmoo.engine.gradients.merit import Limits, limits, repaired, with_gradient
from jaxmoo.engine.gradients.probes import PROBES, changes, units
from jaxmoo.engine.problem import Problem
from jaxmoo.selection import anchors

WIDTH = 10  # descents
_FEWEST_STEPS, _MOST_ROUNDS = 30, 20
_FOLLOWING = 0.3  # the weight of the latest step in the running means
_FLOOR = 3.0  # a front is taken to be at least this many times as wide as the noise
_PENALTY, _LEARNING, _MARGIN = 10.0, 0.03, 2e-3
_FIRST_RATE, _CAUTION = 1e-5, 0.2  # in shares of a range; and the share of the estimated rate that is used
_BETAS = 0.6, 0.99  # more momentum makes a descent swing about its anchor


class Weighted(NamedTuple):
    objectives: Objectives
    limits: Limits

    def merit(self, problem: Problem, rows: Population) -> Scores:
        return (self.objectives * rows.f).sum(1) + (self.limits * limits(rows)).sum(1)


class Training(NamedTuple):
    places: Rows
    sound: Rows  # the latest places that did not fail
    optimizer: PyTree[Array]
    level: Float[Array, "n values"]  # of the objectives, and then the limits
    noise: Float[Array, "n values"]
    multipliers: Limits
    failures: Count
    sloped: Bool[Array, ""]


def planned(evaluations: int, per_gradient: int, constrained: bool, old: int) -> tuple[int, int, int]:
    """The steps, the rounds of fresh evaluations at the end, and what the steps cost. The rounds take about a fifth."""
    setup, rows = WIDTH * PROBES * constrained, old + WIDTH
    if evaluations < (least := setup + 2 * rows + _FEWEST_STEPS * WIDTH * per_gradient):
        raise ValueError(f"evaluations={evaluations} is too few to refine this noisy problem; the least is {least}")
    rounds = 2 + min((evaluations - least) // (5 * rows), _MOST_ROUNDS - 2)
    steps = (evaluations - setup - rounds * rows) // (WIDTH * per_gradient)
    return steps, rounds, setup + steps * WIDTH * per_gradient


def train(
    problem: Problem, key: Key, known: Population, steps: Count, rounds: int, forward: Static[bool]
) -> tuple[Population, Count, Bool[Array, ""]]:
    """Where the descents end, with the values of their starts; the failed evaluations; and whether any saw a slope."""
    box, m, (probing, key) = Box.of(problem.space), known.f.shape[1], random.split(key)
    aims = anchors.spread(m, WIDTH)
    start = known.take(anchors.nearest(aims, known, known.evaluated[None]))
    origin, (change, failures) = box.places(start.x), changes(problem, probing, start, known)
    # Prodigy finds the rate by itself (Mishchenko and Defazio 2024), since bounds say little about it.
    prodigy = optax.contrib.prodigy(betas=_BETAS, estim_lr0=_FIRST_RATE, estim_lr_coef=_CAUTION, safeguard_warmup=True)

    def step(i: Count, state: Training) -> Training:
        level, noise = state.level[:, :m], state.noise[:, :m]
        span = level.max(0) - level.min(0) + _FLOOR * noise.mean(0)
        span = jnp.where(span > 0, span, 1)
        unit = units(change, span, start)
        # The fresh evaluations are to find a design feasible, in spite of their own noise.
        beyond = (state.level[:, m:] + 3 * state.noise[:, m:] / rounds**0.5) / unit + _MARGIN
        pull = jnp.maximum(state.multipliers + _PENALTY * beyond, 0) / unit
        weights = anchors.weights((level - level.min(0, keepdims=True)) / span[None] - aims) / span[None]
        size = (weights * span[None]).sum(1, keepdims=True) + (pull * unit).sum(1, keepdims=True)
        goal = Weighted(weights / size, pull / size)
        rows, merit, gradient = with_gradient(problem, state.places, start.x, goal, jax.random.fold_in(key, i), forward)

        works = jnp.isfinite(merit)
        gradient = box.reduced(state.places, jnp.where(jnp.isfinite(gradient) & works[:, None], gradient, 0))
        held = ((state.places <= box.lower) & (gradient > 0)) | ((state.places >= box.upper) & (gradient < 0))
        with jax.default_matmul_precision("highest"), jax.numpy_dtype_promotion("standard"):  # optax mixes its integers
            moved = box.step(origin, state.places)
            update, optimizer = jax.vmap(prodigy.update)(jnp.where(held, 0, gradient), state.optimizer, moved)
        fading = 1 - i.astype(default_float()) / steps.astype(default_float())
        places = where(works, box.moved(state.places, fading * jnp.nan_to_num(update)), state.sound)

        values = jnp.concatenate([rows.f, limits(rows)], 1)
        gap = jnp.where(works[:, None] & jnp.isfinite(values), values - state.level, 0)
        return Training(
            places,
            where(works, state.places, state.sound),
            optimizer,
            state.level + _FOLLOWING * gap,
            state.noise + _FOLLOWING * (jnp.abs(gap) - state.noise),
            jnp.maximum(state.multipliers + _LEARNING * beyond, 0),
            state.failures + (~rows.evaluated).sum(dtype=jnp.int32),
            state.sloped | (gradient != 0).any(),
        )

    level = jnp.nan_to_num(jnp.concatenate([start.f, limits(start)], 1), posinf=0, neginf=0)
    optimizer, zeros = jax.vmap(prodigy.init)(jnp.zeros_like(origin)), jnp.zeros_like(level)
    first = Training(origin, origin, optimizer, level, zeros, zeros[:, m:], failures, jnp.zeros((), bool))
    last = lax.fori_loop(jnp.zeros_like(steps), steps, step, first)
    return start._replace(x=repaired(problem, box.designs(last.sound, start.x))[0]), last.failures, last.sloped
