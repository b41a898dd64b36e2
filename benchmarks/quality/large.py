"""1,000 variables and 100,000 evaluations, without gradients. Each side is scored by its last population."""

import jax
import numpy as np

import jaxmoo as moo
from benchmarks.measure import table
from benchmarks.quality.scoring import SEEDS, fronts_of, median_share
from benchmarks.quality.wells import wells

N_VAR, EVALUATIONS = 1000, 100_000
SIDES = {"MOCMA": moo.MOCMA(), "CCMO": moo.CCMO(), "NSGA2": moo.NSGA2(), "SMSEMOA": moo.SMSEMOA(), "GDE3": moo.GDE3()}


def _depths(x: jax.Array, args: tuple[jax.Array, jax.Array]) -> jax.Array:
    centres, weights = args
    return (weights * (x[None] - centres) ** 2).mean(1)


def unequal_wells() -> tuple[moo.Problem, np.ndarray]:
    """The variables' weights span a factor of 100."""
    centres, weights = np.random.default_rng(1).uniform(-1, 1, (2, N_VAR)), np.logspace(-1, 1, N_VAR)[None]
    along = np.linspace(0, 1, 1000)[:, None]
    front = np.hstack([along**2, (1 - along) ** 2]) * (weights * (centres[0] - centres[1]) ** 2).mean()
    return moo.Problem(_depths, moo.Real(-2, 2, N_VAR), args=(centres, weights)), front


def problems() -> dict[str, tuple[moo.Problem, np.ndarray]]:
    zdt1 = moo.problems.get("zdt1", n_var=N_VAR)
    return {"wells": wells(N_VAR), "unequal wells": unequal_wells(), "ZDT1": (zdt1, np.asarray(zdt1.pareto_front()))}


def measured(algorithm: moo.Algorithm, problem: moo.Problem, truth: np.ndarray, seeds: int = SEEDS) -> float:
    return median_share(fronts_of(moo.minimize(problem, algorithm, range(seeds), evaluations=EVALUATIONS)), truth)


def tables() -> None:
    table(
        f"{N_VAR:,} variables, {EVALUATIONS:,} evaluations: median share of the true hypervolume",
        ["problem", *SIDES],
        ([name, *(f"{measured(side, *case):.3f}" for side in SIDES.values())] for name, case in problems().items()),
    )
