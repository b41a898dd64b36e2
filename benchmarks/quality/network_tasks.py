"""Networks with noisy objectives. Each objective is scaled so that 1 is a fair reference point."""

from collections.abc import Callable
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import jax
import jax.numpy as jnp
import moocore
import numpy as np

Objectives = Callable[[jax.Array, jax.Array], jax.Array]


class Task(NamedTuple):
    fn: Objectives  # of flat weights and a key
    start: np.ndarray
    n_obj: int

    def volume(self, x: np.ndarray) -> float:
        """The hypervolume of these weights, without noise: by the mean over keys that no search has seen."""
        return moocore.hypervolume(np.asarray(_means(self.fn)(x), float), ref=1)


@cache
def _means(fn: Objectives) -> Callable[[np.ndarray], jax.Array]:
    keys = jax.random.split(jax.random.key(2**20), 256)
    return jax.jit(lambda x: jax.lax.map(lambda row: jax.vmap(fn, (None, 0))(row, keys).mean(0), x))


def _network(*widths: int) -> tuple[np.ndarray, Callable[[jax.Array], Callable[[jax.Array], list[jax.Array]]]]:
    """First weights, and from weights a function that gives each layer's output."""
    rng = np.random.default_rng(widths)
    parts = [part for a, b in pairwise(widths) for part in (rng.normal(0, a**-0.5, (a, b)), np.zeros(b))]

    def built(weights: jax.Array) -> Callable[[jax.Array], list[jax.Array]]:
        cut = jnp.split(weights, np.cumsum([part.size for part in parts[:-1]]))
        arrays = [each.reshape(part.shape) for each, part in zip(cut, parts, strict=True)]

        def layers(x: jax.Array) -> list[jax.Array]:
            found = []
            for w, b in zip(arrays[::2], arrays[1::2], strict=True):
                found.append(x @ w + b)
                x = jnp.tanh(found[-1])
            return found

        return layers

    return np.concatenate([part.ravel() for part in parts]).astype(np.float32), built


def classifier() -> Task:
    """Ten overlapping classes in 64 dimensions, in batches of 32: the loss against the hidden layer's activity."""
    rng, (start, built) = np.random.default_rng(0), _network(64, 32, 10)
    labels = rng.integers(10, size=4096)
    table = jnp.asarray(0.5 * rng.normal(size=(10, 64))[labels] + 0.8 * rng.normal(size=(4096, 64)), jnp.float32)

    def fn(weights: jax.Array, key: jax.Array) -> jax.Array:
        rows = jax.random.randint(key, (32,), 0, 4096)
        hidden, logits = built(weights)(table[rows])
        loss = -jax.nn.log_softmax(logits)[jnp.arange(32), jnp.asarray(labels)[rows]].mean()
        return jnp.stack([loss / np.log(10), jnp.abs(jnp.tanh(hidden)).mean()])

    return Task(fn, start, 2)


def _policy(name: str, miss: Callable[[jax.Array, jax.Array], jax.Array], force: float, effort: float) -> Task:
    """One random episode of 100 steps: the mean `miss` of an observation and a reward, against the squared action."""
    import gymnax

    env, settings = gymnax.make(name)
    start, built = _network(*env.observation_space(settings).shape, 24, 24, *env.action_space(settings).shape)

    def fn(weights: jax.Array, key: jax.Array) -> jax.Array:
        layers = built(weights)

        def step(carry: tuple[jax.Array, object], _: None) -> tuple[tuple[jax.Array, object], jax.Array]:
            action = jnp.tanh(layers(carry[0])[-1])
            seen, state, reward, *_ = env.step_env(key, carry[1], force * action, settings)
            return (seen, state), jnp.stack([miss(seen, reward), (action**2).mean() / effort])

        return jax.lax.scan(step, env.reset_env(key, settings), length=100)[1].mean(0)

    return Task(fn, start, 2)


def pendulum() -> Task:
    return _policy("Pendulum-v1", lambda seen, _: (1 - seen[0]) / 1.5, 2, 1)


def reacher() -> Task:
    return _policy("Reacher-misc", lambda _, reward: 1 - reward, 1, 1)


def car() -> Task:
    """The farther it swings from the valley's floor, the better."""
    return _policy("MountainCarContinuous-v0", lambda seen, _: 1 - 2 * jnp.abs(seen[0] + 0.52), 1, 1)


def concave() -> Task:
    """Fonseca and Fleming's function of 1,000 variables, with noise of 0.01."""
    rng = np.random.default_rng(0)
    wells = jnp.asarray(0.2 * rng.normal(size=1000) + np.outer([1, -1], 0.25 * rng.normal(size=1000)), jnp.float32)

    def fn(x: jax.Array, key: jax.Array) -> jax.Array:
        return 1 - jnp.exp(-12 * ((x - wells) ** 2).mean(1)) + 0.01 * jax.random.normal(key, (2,))

    return Task(fn, np.zeros(1000, np.float32), 2)


def teachers() -> Task:
    """One output imitates three related networks, in batches of 32."""
    rng, (start, built) = np.random.default_rng(0), _network(16, 32, 1)
    table = rng.normal(size=(4096, 16))
    parts = np.tanh(table @ rng.normal(0, 0.3, (4, 16, 8))) @ rng.normal(size=(4, 8, 1))
    targets = (parts / parts.std(1, keepdims=True))[..., 0]
    table, targets = jnp.asarray(table, jnp.float32), jnp.asarray(0.8 * targets[0] + 0.6 * targets[1:], jnp.float32)

    def fn(weights: jax.Array, key: jax.Array) -> jax.Array:
        rows = jax.random.randint(key, (32,), 0, 4096)
        return ((built(weights)(table[rows])[-1].T - targets[:, rows]) ** 2).mean(1)

    return Task(fn, start, 3)


def autoencoder() -> Task:
    """A code of four numbers serves two sources, in batches of 32: each source's error, and the code's activity."""
    rng, (start, built) = np.random.default_rng(0), _network(20, 16, 4, 20)
    tables = jnp.asarray(rng.normal(size=(2, 4096, 3)) @ rng.normal(0, 3**-0.5, (2, 3, 20)), jnp.float32)

    def fn(weights: jax.Array, key: jax.Array) -> jax.Array:
        rows = tables[:, jax.random.randint(key, (32,), 0, 4096)]
        _, code, output = built(weights)(rows)
        return jnp.append(((output - rows) ** 2).mean((1, 2)), jnp.abs(jnp.tanh(code)).mean())

    return Task(fn, start, 3)


TASKS = {make.__name__: make for make in (classifier, pendulum, reacher, concave, teachers, car, autoencoder)}
