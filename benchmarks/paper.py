"""Tables II, III, IV and VI of Deb, Pratap, Agarwal and Meyarivan (2002), beside the paper's values."""

import argparse
import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

import jaxmoo as moo
from benchmarks import measure

SEEDS = range(30)
PROBLEMS = ("sch", "fon", "pol", "kur", "zdt1", "zdt2", "zdt3", "zdt4", "zdt6")
LONGER = ("pol", "kur", "zdt3", "zdt4", "zdt6")

# The paper's means over its ten runs.
TABLE_II = {
    "real": (0.003391, 0.001931, 0.015553, 0.028964, 0.033482, 0.072391, 0.114500, 0.513053, 0.296564),
    "binary": (0.002833, 0.002571, 0.017029, 0.028951, 0.000894, 0.000824, 0.043411, 3.227636, 7.806798),
    "spea": (0.003403, 0.125692, 0.037812, 0.045617, 0.001799, 0.001339, 0.047517, 7.340299, 0.221138),
    "paes": (0.001313, 0.151263, 0.030864, 0.057323, 0.082085, 0.126276, 0.023872, 0.854816, 0.085469),
}
TABLE_III = {
    "real": (0.477899, 0.378065, 0.452150, 0.411477, 0.390307, 0.430776, 0.738540, 0.702612, 0.668025),
    "binary": (0.449265, 0.395131, 0.503721, 0.442195, 0.463292, 0.435112, 0.575606, 0.479475, 0.644477),
    "spea": (1.021110, 0.792352, 0.972783, 0.852990, 0.784525, 0.755148, 0.672938, 0.798463, 0.849389),
    "paes": (1.063288, 1.162528, 1.020007, 1.079838, 1.229794, 1.165942, 0.789920, 0.870458, 1.153052),
}
TABLE_IV = {
    "Υ": (0.015882, 0.026544, 0.018510, 0.090692, 0.276609),
    "Δ": (0.467022, 0.418889, 0.688218, 0.440022, 0.655896),
}
TABLE_VI = ((0.798, 0.920), (0.027, 0.900), (0.095, 0.951), (0.031, 1.110), (0.001, 3.124))
WATER_SCALE = (8e4, 1500, 3e6, 6e6, 8000)

# Each variant's algorithm, whether it is binary-coded, and the paper's row that it stands beside.
VARIANTS = {
    "real": (moo.NSGA2(), False, "real"),
    "real, prune=True": (moo.NSGA2(prune=True), False, "real"),
    "binary": (moo.NSGA2(crossover=moo.TwoPointCrossover(bits=30)), True, "binary"),
    "spea": (moo.SPEA(normalize=False), True, "spea"),
    "paes": (moo.PAES(), True, "paes"),
}


def binary_coded(problem: moo.Problem) -> moo.Problem:
    return moo.Problem(problem.fn, moo.BinaryCoded(problem.space.lower, problem.space.upper))


@functools.cache
def _run(name: str, algorithm: Any, coded: bool, seeds: range, evaluations: int) -> moo.Result:
    problem = moo.problems.get(name)
    return moo.minimize(binary_coded(problem) if coded else problem, algorithm, seeds, evaluations=evaluations)


def scores_of(
    name: str, algorithm: Any, coded: bool, seeds: range = SEEDS, evaluations: int = 25_000, points: int = 500
) -> dict[str, np.ndarray]:
    result, truth = _run(name, algorithm, coded, seeds, evaluations), moo.problems.get(name).pareto_front(points)
    return {
        "Υ": np.asarray(moo.indicators.convergence(result.f, truth, mask=result.optimal)),
        "Δ": np.asarray(moo.indicators.spread(result.f, moo.problems.get(name).pareto_front(), mask=result.optimal)),
    }


def scores(name: str, variant: str, evaluations: int = 25_000) -> dict[str, np.ndarray]:
    return scores_of(name, *VARIANTS[variant][:2], evaluations=evaluations)


def cell(values: np.ndarray, printed: float) -> str:
    """The mean and variance, in bold where the mean is above the paper's."""
    mean = f"{values.mean():.4f}"
    return f"{f'**{mean}**' if values.mean() > printed else mean} ({values.var(ddof=1):.1g})"


def main_rows(metric: str, paper: dict[str, tuple[float, ...]], rows: list[str]) -> Iterator[list[Any]]:
    for row in rows:
        printed = paper[row]
        yield [f"{row}: paper", *(f"{value:.4f}" for value in printed)]
        for variant in (name for name, settings in VARIANTS.items() if settings[2] == row):
            yield [variant, *(cell(scores(p, variant)[metric], v) for p, v in zip(PROBLEMS, printed, strict=True))]


def longer_rows() -> Iterator[list[Any]]:
    for metric, printed in TABLE_IV.items():
        yield [f"{metric}: paper", *(f"{value:.4f}" for value in printed)]
        yield [metric, *(cell(scores(p, "real", 50_000)[metric], v) for p, v in zip(LONGER, printed, strict=True))]


def water_rows() -> Iterator[list[Any]]:
    algorithm = moo.NSGA2(mutation=moo.PolynomialMutation(eta=100), keep_worst=False)
    result = moo.minimize(moo.problems.get("water"), algorithm, SEEDS, evaluations=50_000)
    fronts = [run.front()[1] / WATER_SCALE for run in result]
    ours = np.mean([np.stack([f.min(0), f.max(0)], axis=1) for f in fronts], axis=0)
    for label, ranges in (("paper", TABLE_VI), ("mean over seeds", ours)):
        yield [label, *(f"{low:.3f} to {high:.3f}" for low, high in ranges)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", nargs="+", choices=list(TABLE_II), default=list(TABLE_II), help="Tables II and III")
    rows = parser.parse_args().rows
    measure.describe_machine()
    print(f"Mean (variance) over {len(SEEDS)} seeds; bold is above the paper's mean.")
    header = ["", *map(str.upper, PROBLEMS)]
    measure.table("Table II: convergence Υ", header, main_rows("Υ", TABLE_II, rows))
    measure.table("Table III: spread Δ", header, main_rows("Δ", TABLE_III, rows))
    ratios = [scores(p, "real, prune=True")["Δ"].mean() / v for p, v in zip(PROBLEMS, TABLE_III["real"], strict=True)]
    print(f"\nWith prune=True, Δ is {min(ratios):.2f} to {max(ratios):.2f} of the paper's.")
    measure.table("Table IV: 500 generations", ["", *map(str.upper, LONGER)], longer_rows())
    measure.table("Table VI: ranges on WATER", ["", *(f"f{i}" for i in range(1, 6))], water_rows())


if __name__ == "__main__":
    main()
