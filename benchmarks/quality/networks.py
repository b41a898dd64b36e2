"""Networks and noise: "auto" against evolution strategies on five weighted sums, which share the budget."""

from collections.abc import Callable
from itertools import product

import jax
import jax.numpy as jnp
import numpy as np
import optax

import jaxmoo as moo
from benchmarks.measure import table
from benchmarks.quality.network_tasks import TASKS, Task
from benchmarks.quality.scoring import SEEDS, remembered

EVALUATIONS, PAIRS = 20_000, 20
SUMS = {
    2: [[0.95, 0.05], [0.75, 0.25], [0.5, 0.5], [0.25, 0.75], [0.05, 0.95]],
    3: [[0.7, 0.15, 0.15], [0.15, 0.7, 0.15], [0.15, 0.15, 0.7], [0.34, 0.33, 0.33], [0.45, 0.45, 0.1]],
}
GRID = [*product((0.01, 0.03, 0.1, 0.3), (0.003, 0.01, 0.03, 0.1))]  # OpenES's deviation and rate
_STEPS = EVALUATIONS // (5 * 2 * PAIRS)


def plain(task: Task, key: jax.Array, weights: jax.Array) -> jax.Array:
    """What a user would write."""
    adam = optax.adam(0.01)

    def step(carry: tuple[jax.Array, optax.OptState], key: jax.Array) -> tuple[tuple[jax.Array, optax.OptState], None]:
        (x, state), keys = carry, jax.random.split(key, 2 * PAIRS + 1)
        z = jax.random.normal(keys[0], (PAIRS, len(x)))
        f = jax.vmap(task.fn)(x + 0.03 * jnp.concatenate([z, -z]), keys[1:]) @ weights
        gaps = f[:PAIRS] - f[PAIRS:]
        change, state = adam.update(gaps / (gaps.std() + 1e-12) @ z / PAIRS, state)
        return (x + change, state), None

    return jax.lax.scan(step, (task.start, adam.init(task.start)), jax.random.split(key, _STEPS))[0][0]


def open_es(task: Task, key: jax.Array, weights: jax.Array, deviation: float, rate: float) -> jax.Array:
    from evosax.algorithms import Open_ES

    es = Open_ES(2 * PAIRS, task.start, optimizer=optax.adam(rate), std_schedule=lambda _: deviation)

    def step(state: object, key: jax.Array) -> tuple[object, None]:
        keys = jax.random.split(key, 2 * PAIRS + 1)
        x, state = es.ask(keys[0], state, es.default_params)
        return es.tell(keys[0], x, jax.vmap(task.fn)(x, keys[1:]) @ weights, state, es.default_params)[0], None

    return jax.lax.scan(step, es.init(key, task.start, es.default_params), jax.random.split(key, _STEPS))[0].mean


def on_sums(task: Task, method: Callable[..., jax.Array]) -> Callable[..., jax.Array]:
    @jax.jit
    def run(seed: int, *settings: float) -> jax.Array:
        rows = jax.random.split(jax.random.key(seed), 5), jnp.array(SUMS[task.n_obj])
        return jax.lax.map(lambda row: method(task, *row, *settings), rows)

    return run


def ours(task: Task) -> Callable[[int], jax.Array]:
    problem = moo.Problem(task.fn, moo.Real.around(task.start, 1), stochastic=True)
    return lambda seed: moo.minimize(problem, "auto", seed, evaluations=EVALUATIONS, initial=task.start).x


def scored(task: Task, run: Callable[[int], jax.Array], seeds: range = range(SEEDS)) -> float:
    return float(np.median([task.volume(run(seed)) for seed in seeds]))


def tuned(name: str, task: Task) -> tuple[Callable[[int], jax.Array], list[float]]:
    """OpenES with the best settings for this very task, on two other seeds."""
    run = on_sums(task, open_es)

    def score(settings: tuple[float, float]) -> float:
        return scored(task, lambda seed: run(seed, *settings), range(100, 102))

    best = remembered("evosax", f"{name}-{EVALUATIONS}", lambda: max(GRID, key=score))
    return lambda seed: run(seed, *best), best


def row(name: str) -> list[str]:
    task = TASKS[name]()
    rival, (deviation, rate) = tuned(name, task)
    volumes = (f"{scored(task, run):.3f}" for run in (ours(task), on_sums(task, plain), rival))
    return [name, f"{len(task.start):,}", *volumes, f"{deviation} and {rate}"]


def tables() -> None:
    table(
        f"Networks: the median hypervolume without noise after {EVALUATIONS:,} evaluations",
        ["Task", "Weights", '"auto"', "Plain ES", "OpenES", "Its deviation and rate"],
        map(row, TASKS),
    )
