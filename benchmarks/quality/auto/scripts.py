"""What a user would write in place of "auto". Each gives the best of all that it evaluated, as costs."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import moocore
import numpy as np

import jaxmoo as moo

Move = Callable[[jax.Array, jax.Array], jax.Array]  # of a key and one design
CHAINS = 10


def _two_places(key: jax.Array, x: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
    i, j = jax.random.randint(key, (2,), 0, len(x))
    return i, j, jnp.arange(len(x))


def reversal(key: jax.Array, x: jax.Array) -> jax.Array:
    i, j, place = _two_places(key, x)
    return x[jnp.where((jnp.minimum(i, j) <= place) & (place <= jnp.maximum(i, j)), i + j - place, place)]


def swap(key: jax.Array, x: jax.Array) -> jax.Array:
    i, j, _ = _two_places(key, x)
    return x.at[i].set(x[j]).at[j].set(x[i])


def insertion(key: jax.Array, x: jax.Array) -> jax.Array:
    i, j, place = _two_places(key, x)
    return x[jnp.where(place == j, i, place + ((i <= place) & (place < j)) - ((j < place) & (place <= i)))]


def add_drop_or_swap(key: jax.Array, x: jax.Array) -> jax.Array:
    luck = jax.random.uniform(key, (len(x) + 1,))
    on, off = jnp.where(x, luck[1:], -1).argmax(), jnp.where(x, -1, luck[1:]).argmax()
    return x.at[on].set(x[on] & (luck[0] < 0.25)).at[off].set(x[off] | (luck[0] < 0.75))


@partial(jax.jit, static_argnums=(1, 2))
def _anneal(problem: moo.Problem, move: Move, steps: int, key: jax.Array, x: jax.Array) -> tuple[jax.Array, jax.Array]:
    share = jnp.linspace(0.01, 0.99, CHAINS)

    def tried(x: jax.Array) -> tuple[jax.Array, jax.Array]:
        told = problem.evaluate(x)
        return jnp.where(jnp.asarray(problem.maximize), -told.f, told.f), told.violation

    def moved(key: jax.Array, x: jax.Array) -> jax.Array:
        return jax.vmap(move)(jax.random.split(key, CHAINS), x)

    def step(chains: tuple, each: tuple[jax.Array, jax.Array]) -> tuple[tuple, tuple[jax.Array, jax.Array]]:
        (x, f, violation), (moving, accepting) = chains, jax.random.split(each[0])
        g, broken = tried(y := moved(moving, x))
        takes = ((g - f) * weights).sum(1) <= each[1] * jax.random.exponential(accepting, (CHAINS,))
        takes = jnp.where(broken == violation, takes, broken < violation)
        return (jnp.where(takes[:, None], y, x), jnp.where(takes[:, None], g, f), jnp.minimum(broken, violation)), (
            g,
            broken,
        )

    f, violation = tried(x)
    weights = jnp.stack([share, 1 - share], 1) / jnp.abs(tried(moved(key, x))[0] - f).mean(0)
    return jax.lax.scan(step, (x, f, violation), (jax.random.split(key, steps), jnp.geomspace(0.3, 0.01, steps)))[1]


def annealed(move: Move, problem: moo.Problem, evaluations: int, seed: int) -> np.ndarray:
    """Ten chains on weighted sums. They cool from 0.3 to 0.01 of a move's mean effect at the start."""
    first = moo.NSGA2(CHAINS)
    x = first.ask(first.init(seed, problem.space))[0]
    f, violation = jax.device_get(_anneal(problem, move, evaluations // CHAINS - 2, jax.random.key(seed), x))
    return moocore.filter_dominated(f[violation <= 0]) if (violation <= 0).any() else np.empty((0, 2))


def one_plus_one(problem: moo.Problem, evaluations: int, seed: int) -> np.ndarray:
    """Five weighted sums, each with Gaussian steps and the rule of one success in five, and the lines between them."""
    rng, lower, upper = np.random.default_rng(seed), np.asarray(problem.space.lower), np.asarray(problem.space.upper)
    weights, evaluate = np.linspace([0.01, 0.99], [0.99, 0.01], 5), jax.jit(lambda x: problem.evaluate(x).f)
    x, cost, size = np.tile((lower + upper) / 2, (5, 1)), np.full(5, np.inf), np.full((5, 1), 0.01)
    for _ in range(evaluations // 5 - 20):
        y = np.clip(x + size * (upper - lower) * rng.standard_normal(x.shape, np.float32), lower, upper)
        wins = (new := (np.asarray(evaluate(y)) * weights).sum(1)) < cost
        x[wins], cost[wins] = y[wins], new[wins]
        size *= np.where(wins, 1.08, 0.98)[:, None]
    return np.asarray(evaluate(np.linspace(x[:-1], x[1:], 25).reshape(100, -1)))
