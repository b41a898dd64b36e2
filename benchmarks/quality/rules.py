"""Spaces with rules, against what a user would write by hand. The operators were tuned on other draws and sizes."""

import statistics
from collections.abc import Iterator
from typing import TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

import jaxmoo as moo
from benchmarks.measure import table, timed, warm_up
from benchmarks.quality.ruled_problems import Market, distances, features, mixture
from benchmarks.quality.scoring import SEEDS, fronts_of, median_share

Cell: TypeAlias = list[moo.Result]
MARKET = Market.drawn(0, 100, 0.15, 5, 0.1, 0.3)
GENERATIONS = 1000


def _runs(problems: list[moo.Problem], evaluations: int, sizes: list[int], start: object = None) -> list[Cell]:
    """With the rule in the space and then by hand: NSGA-II in each size, and "auto"."""
    return [
        [moo.minimize(problem, each, range(SEEDS), evaluations=evaluations, initial=initial) for each in algorithms]
        for problem, initial in zip(problems, (None, start), strict=True)
        for algorithms in ([moo.NSGA2(size) for size in sizes], ["auto"])
    ]


def _shares(cells: list[Cell], truth: np.ndarray) -> list[str]:
    return [" and ".join(f"{median_share(fronts_of(result), truth):.3f}" for result in cell) for cell in cells]


def portfolio(at_most: int | None) -> list[str]:
    cells = _runs([MARKET.problem(at_most), MARKET.by_hand(at_most)], 100_000, [100, 200])
    found = [run.front()[0] for cell in cells for result in cell for run in result if run.optimal.any()]
    truth = MARKET.exact_front() if at_most is None else MARKET.sparse_front(np.vstack(found).astype(float), at_most)
    return _shares(cells, truth)


def subsets() -> list[str]:
    """By hand, the search starts from a hundred single features."""
    problem, good = features(0)
    problems = [problem(moo.Binary(1000, ones=(1, 30))), problem(moo.Binary(1000))]
    fronts = [[run.front()[0] for run in result] for (result,) in _runs(problems, 10_000, [100], np.eye(100, 1000) > 0)]
    return [f"{sum((x[:, good].all(1) & (x.sum(1) <= 20)).any() for x in each)} of {SEEDS}" for each in fronts]


def recipe() -> list[str]:
    recipes, truth = mixture(0)
    by_hand = moo.Problem(distances, moo.Real(0, 1, 5), args=recipes, repair=lambda w: w / jnp.maximum(w.sum(), 1e-9))
    return _shares(_runs([moo.Problem(distances, moo.Simplex(5), args=recipes), by_hand], 60, [10]), truth)


def costs() -> Iterator[list[str]]:
    """The spaces take turns, so that drift hits all alike."""
    spaces = {
        "Real": moo.Real(0, 1, 100),
        "Simplex": moo.Simplex(100),
        "with a cap": moo.Simplex(100, upper=MARKET.cap),
        "with a cap and at most ten": moo.Simplex(100, upper=MARKET.cap, at_most=10),
        "with a cap and five sectors": MARKET.problem().space,
        "with all three": MARKET.problem(10).space,
    }

    def run(name: str, seed: int = 0) -> None:
        problem = MARKET.problem(space=spaces[name])
        jax.block_until_ready(moo.minimize(problem, moo.NSGA2(), seed, generations=GENERATIONS).f)

    for name in spaces:
        warm_up(lambda name=name: run(name))
    rounds = [{name: timed(run, name, seed)[0] for name in spaces} for seed in range(7)]
    seconds = {name: statistics.median(each[name] for each in rounds) for name in spaces}
    for name, each in seconds.items():
        yield [name, f"{1e3 * each / GENERATIONS:.3f}", f"{each / seconds['Real']:.1f}"]


def tables() -> None:
    table(
        f"Spaces with rules: the median share of the hypervolume over {SEEDS} seeds",
        ["Problem", "NSGA2", '"auto"', "By hand, NSGA2", 'By hand, "auto"'],
        [
            ["100 assets with a cap and sectors", *portfolio(None)],
            ["the same with at most ten assets", *portfolio(10)],
            ["1,000 features: seeds with all ten within 20", *subsets()],
            ["a mixture of five", *recipe()],
        ],
    )
    table("A generation of NSGA2 on 100 assets, without compilation", ["Space", "ms", "Against Real"], costs())
