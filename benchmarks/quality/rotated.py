"""COCO's bbob-biobj suite, most of whose 55 functions are rotated or ill-conditioned.

Every side starts in [-5, 5] in each of 10 variables, and is scored by all its 20,000 evaluations. COMO-CMA-ES is told
the nadir point, may leave the box, and counts with the better of two numbers of kernels on each function. Its runs are
slow, so each side runs once on each of five instances.
"""

import re
import warnings
from collections.abc import Callable
from functools import cache, partial

import cocoex
import jax
import moocore
import numpy as np

import jaxmoo as moo
from benchmarks.measure import bold, table
from benchmarks.quality.scoring import SLOW_SEEDS, T, remembered
from jaxmoo.algorithms.base.state import State

N_VAR, EVALUATIONS, BOX = 10, 20_000, 5.0
FUNCTIONS, KERNELS = range(1, 56), (10, 30)
TIE = 1e-4  # of hypervolume


@cache
def _suite() -> cocoex.Suite:
    return cocoex.Suite("bbob-biobj", "instances: 1-15", f"dimensions: {N_VAR}")


class Recorded:
    """One instance of a function. It keeps every value, scaled so that the ideal point is 0 and the nadir 1."""

    def __init__(self, function: int, instance: int) -> None:
        self.problem = _suite().get_problem_by_function_dimension_instance(function, N_VAR, instance)
        parts = re.findall(r"f(\d+)_i(\d+)", self.problem.name)
        self.ideal = np.array([cocoex.BareProblem("bbob", int(f), N_VAR, int(i)).best_value() for f, i in parts])
        self.range = self.problem.largest_fvalues_of_interest - self.ideal
        self.seen: list[np.ndarray] = []

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        self.seen.append((np.array([self.problem(x) for x in rows]) - self.ideal) / self.range)
        return self.seen[-1]

    def score(self) -> float:
        """COCO's: the hypervolume below the nadir, or if there is none, minus the distance to that region."""
        f = np.concatenate(self.seen)[:EVALUATIONS]
        return float(moocore.hypervolume(f, ref=1) or -np.linalg.norm(np.maximum(f - 1, 0), axis=1).min())


def como(function: int, instance: int, kernels: int) -> float:
    import comocma

    problem, spent = Recorded(function, instance), 0
    starts = np.random.default_rng(instance).uniform(-BOX, BOX, (kernels, N_VAR))
    options = [{"verbose": -9, "seed": 1000 * instance + each} for each in range(kernels)]
    solver = comocma.Sofomore(comocma.get_cmas(starts, 2.0, options), [1, 1], {"archive": False, "verb_log": 0})
    with warnings.catch_warnings(action="ignore"):
        while spent < EVALUATIONS and not solver.stop():
            rows = solver.ask()
            solver.tell(rows, problem(rows))
            spent += len(rows)
    return problem.score()


def como_score(function: int, instance: int, kernels: int) -> float:
    return remembered("comocma", f"f{function}-i{instance}-k{kernels}", partial(como, function, instance, kernels))


@jax.jit
def _turn(algorithm: moo.Algorithm, state: State, x: jax.Array, f: np.ndarray) -> tuple[jax.Array, State]:
    return algorithm.ask(algorithm.tell(state, x, f))


def last_state(problem: Recorded, seed: int, algorithm: moo.Algorithm) -> State:
    x, state = algorithm.ask(algorithm.init(seed, moo.Real(-BOX, BOX, N_VAR)))
    for _ in range(EVALUATIONS // algorithm.ask_size):
        x, state = _turn(algorithm, state, x, problem(np.asarray(x, float)))
    return state


def ours(function: int, instance: int, algorithm: moo.Algorithm) -> float:
    last_state(problem := Recorded(function, instance), instance, algorithm)
    return problem.score()


def tables() -> None:
    def median(run: Callable[[int, int, T], float], setting: T) -> np.ndarray:
        return np.median([[run(f, i + 1, setting) for i in range(SLOW_SEEDS)] for f in FUNCTIONS], 1)

    peer = np.max([median(como_score, kernels) for kernels in KERNELS], 0)
    sides = {"MOCMA": median(ours, moo.MOCMA()), "NSGA2": median(ours, moo.NSGA2())}
    table(
        f"bbob-biobj: functions against COMO-CMA-ES, where a tie is within {TIE:g}",
        ["", "ahead", "tied", "behind"],
        ([name, sum(s > peer + TIE), sum(abs(s - peer) <= TIE), sum(s < peer - TIE)] for name, s in sides.items()),
    )
    rows = zip(FUNCTIONS, peer, *sides.values(), strict=True)
    table(
        "bbob-biobj: median hypervolume of all evaluated points",
        ["function", "COMO-CMA-ES", *sides],
        ([f"f{f}", f"{p:.4f}", bold(f"{a:.4f}", a < p - TIE), f"{b:.4f}"] for f, p, a, b in rows),
    )
