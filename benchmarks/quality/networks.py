"""Networks and noise: "auto" against evolution strategies on five weighted sums, which share the budget."""

from collections.abc import Callable
from itertools import product

import jax
import jax.numpy as jnp
import moocore
import numpy as np
import optax

import jaxmoo as moo
from benchmarks.measure import table, timed
from benchmarks.quality.network_tasks import TASKS, Task
from benchmarks.quality.scoring import SEEDS, SLOW_SEEDS, fronts_of, remembered

EVALUATIONS, PAIRS = 20_000, 20
SUMS = {
    2: [[0.95, 0.05], [0.75, 0.25], [0.5, 0.5], [0.25, 0.75], [0.05, 0.95]],
    3: [[0.7, 0.15, 0.15], [0.15, 0.7, 0.15], [0.15, 0.15, 0.7], [0.34, 0.33, 0.33], [0.45, 0.45, 0.1]],
}
GRID = [*product((0.01, 0.03, 0.1, 0.3), (0.003, 0.01, 0.03, 0.1))]  # OpenES's deviation and rate
RATES = (0.0003, 0.001, 0.003, 0.01, 0.03)  # Adam's, on true gradients
EXACT = ("moes", "mocma")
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


def problem_of(task: Task, radius: float) -> moo.Problem:
    return moo.Problem(task.fn, moo.Real.around(task.start, radius), stochastic=True)


def ours(task: Task, radius: float) -> Callable[[int], jax.Array]:
    problem = problem_of(task, radius)
    return lambda seed: moo.minimize(problem, "auto", seed, evaluations=EVALUATIONS).x


def adam(task: Task, key: jax.Array, weights: jax.Array, rate: float) -> jax.Array:
    """Minibatch training, at three evaluations for a gradient."""
    optimizer = optax.adam(rate)

    def step(carry: tuple[jax.Array, optax.OptState], key: jax.Array) -> tuple[tuple[jax.Array, optax.OptState], None]:
        change, state = optimizer.update(jax.grad(lambda x: task.fn(x, key) @ weights)(carry[0]), carry[1])
        return (carry[0] + change, state), None

    keys = jax.random.split(key, EVALUATIONS // (5 * 3))
    return jax.lax.scan(step, (task.start, optimizer.init(task.start)), keys)[0][0]


def refined(task: Task, radius: float) -> Callable[[int], jax.Array]:
    problem = problem_of(task, radius)

    def run(seed: int) -> jax.Array:
        start = moo.minimize(problem, moo.MOES(), seed, evaluations=100)
        return moo.refine(problem, start, evaluations=EVALUATIONS - 100).x

    return run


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
    volumes = [scored(task, run) for run in (ours(task, 1), ours(task, 10), on_sums(task, plain), rival)]
    ratio = volumes[0] / max(volumes[2:])
    return [name, f"{len(task.start):,}", *(f"{v:.3f}" for v in volumes), f"{deviation} and {rate}", f"{ratio:.2f}"]


def time_row(name: str) -> list[str]:
    """Each side is one compiled function."""
    task = TASKS[name]()
    sides = jax.jit(ours(task, 1)), tuned(name, task)[0]
    times = [[timed(lambda run=run: jax.block_until_ready(run(0)))[0] for run in sides] for _ in range(6)]
    ours_time, theirs = 1e6 * np.median(times[1:], 0) / EVALUATIONS
    return [
        name,
        f"{ours_time:.1f}",
        f"{theirs:.1f}",
        f"{ours_time / theirs:.2f}",
        "{:.0f} and {:.0f}".format(*times[0]),
    ]


def gradient_row(name: str) -> list[str]:
    task = TASKS[name]()
    run = on_sums(task, adam)
    rate = max(RATES, key=lambda rate: scored(task, lambda seed: run(seed, rate), range(100, 102)))
    sides = refined(task, 1), refined(task, 10), lambda seed: run(seed, 1e-3), lambda seed: run(seed, rate)
    return [name, *(f"{scored(task, side):.3f}" for side in sides), str(rate)]


def exact_row(name: str) -> list[str]:
    """The objectives are means over four fixed keys, and are also what is scored."""
    task, keys = TASKS[name](), jax.random.split(jax.random.key(1), 4)
    problem = moo.Problem(lambda x: jax.vmap(task.fn, (None, 0))(x, keys).mean(0), moo.Real.around(task.start, 1))
    runs = (
        moo.minimize(problem, each, range(SLOW_SEEDS), evaluations=EVALUATIONS, initial=task.start) for each in EXACT
    )
    return [name, *(f"{np.median([moocore.hypervolume(f, ref=1) for f in fronts_of(run)]):.3f}" for run in runs)]


def tables() -> None:
    table(
        f"Networks: the median hypervolume without noise after {EVALUATIONS:,} evaluations",
        ["Task", "Weights", '"auto"', "At radius 10", "Plain ES", "OpenES", "Its deviation and rate", "Ratio"],
        map(row, TASKS),
    )
    table(
        "Networks without noise",
        ["Task", *EXACT],
        map(exact_row, ("classifier", "pendulum", "teachers", "autoencoder")),
    )
    table(
        "Networks: microseconds for an evaluation, without compiling",
        ["Task", '"auto"', "OpenES", "Ratio", "First calls (s)"],
        map(time_row, TASKS),
    )
    table(
        "Networks with gradients, at the same cost",
        ["Task", "refine", "At radius 10", "Adam at 0.001", "Tuned Adam", "Its rate"],
        map(gradient_row, ("classifier", "concave", "teachers", "autoencoder")),
    )
