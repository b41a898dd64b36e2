"""How much too good the front of a noisy problem looks, with and without `reevaluate=`, at equal evaluations.

Each objective gets Gaussian noise of 5% of the true front's range, and each constraint of 0.05. A run's bias is the
mean error of its front's values, in standard deviations of that noise; negative is too good. Its standard error is
over the seeds. The true share is that of the reported designs without noise, less those that are in fact infeasible.
"""

from collections.abc import Iterator

import jax
import jax.numpy as jnp
import numpy as np

import jaxmoo as moo
from benchmarks.measure import table
from benchmarks.quality.scoring import SEEDS, median_share

NOISE, EVALUATIONS = 0.05, 25_000
PROBLEMS = ("zdt1", "dtlz2", "tnk")
ROUNDS = (None, 1, 2, 10, 40)
ON_WELLS: dict[str, moo.Algorithm | str] = {
    '"auto"': "auto",
    "MOES": moo.MOES(),
    "MOCMA": moo.MOCMA(),
    "MOCMA(resample=0)": moo.MOCMA(resample=0),
    "CCMO(resample=0.25)": moo.CCMO(resample=0.25),
    "CCMO": moo.CCMO(),
}


def noisy(exact: moo.Problem, sigma: np.ndarray) -> moo.Problem:
    def measure(x: jax.Array, key: jax.Array) -> moo.Evaluation:
        told, keys = exact.evaluate(x), jax.random.split(key)
        f = told.f + sigma[None] * jax.random.normal(keys[0], told.f.shape)
        return moo.Evaluation(f, g=told.g + NOISE * jax.random.normal(keys[1], told.g.shape))

    return moo.Problem(measure, exact.space, batched=True, stochastic=True)


def _rows(name: str) -> Iterator[list[object]]:
    exact = moo.problems.get(name)
    truth = exact.pareto_front()
    problem = noisy(exact, sigma := NOISE * np.ptp(truth, axis=0))
    for rounds in ROUNDS:
        result = moo.minimize(problem, moo.NSGA2(), range(SEEDS), evaluations=EVALUATIONS, reevaluate=rounds)
        runs = [(run.f, exact.evaluate(run.x), run.optimal) for run in jax.device_get(result)]
        reported = [f[front] for f, _, front in runs]
        actual = [np.asarray(told.f)[front] for _, told, front in runs]
        feasible = [np.asarray(told.violation)[front] <= 0 for _, told, front in runs]
        bias = [((seen - real) / sigma).mean() for seen, real in zip(reported, actual, strict=True) if len(seen)]
        yield [
            name,
            rounds or "no",
            f"{np.mean(bias):+.2f} ± {np.std(bias, ddof=1) / np.sqrt(len(bias)):.2f}",
            f"{median_share(reported, truth):.3f}",
            f"{median_share((f[kept] for f, kept in zip(actual, feasible, strict=True)), truth):.3f}",
            f"{np.median([len(f) for f in reported]):.0f}",
            f"{np.concatenate(feasible).mean():.0%}",
        ]


def _wells(x: jax.Array) -> jax.Array:
    return jnp.stack([jnp.mean((x - 0.4) ** 2), jnp.mean((x - 0.6) ** 2)])


def _wells_row(n_var: int) -> list[object]:
    """The least mean of the two true objectives among the members. It starts at 0.26, and cannot go below 0.01."""
    space, start = moo.Real(-2, 2, n_var), jnp.zeros(n_var)
    problem = moo.Problem(lambda x, key: _wells(x) + 0.01 * jax.random.normal(key, (2,)), space, stochastic=True)

    def least(algorithm: moo.Algorithm | str) -> str:
        x = moo.minimize(problem, algorithm, range(SEEDS), evaluations=20_000, initial=start).x
        return f"{np.median(jax.vmap(jax.vmap(_wells))(x).mean(2).min(1)):.3f}"

    return [n_var, *map(least, ON_WELLS.values())]


def tables() -> None:
    table("Two noisy wells, after 20,000 evaluations", ["Variables", *ON_WELLS], map(_wells_row, (8, 30, 60, 200)))
    table(
        f"Noise: NSGA-II, {EVALUATIONS:,} evaluations in all, {SEEDS} seeds",
        ["Problem", "reevaluate", "Bias", "Reported share", "True share", "Points", "Truly feasible"],
        (row for name in PROBLEMS for row in _rows(name)),
    )
