"""How near `importance` comes to exact total Sobol indices, beside what a user would write with other libraries."""

import argparse
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import jaxmoo as moo
from benchmarks import measure


class Case(NamedTuple):
    fn: Callable[[np.ndarray], np.ndarray]  # of a table, whose last column does nothing
    lower: list[float]
    upper: list[float]
    exact: np.ndarray
    options: int = 0  # if any, the first column is a Choice
    noise: float = 0


def ishigami(noise: float = 0) -> Case:
    one, two, both = (1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 7**2 / 8, 0.1**2 * np.pi**8 * 8 / 225
    exact = np.array([one + both, two, both, 0]) / (one + two + both)

    def fn(x: np.ndarray) -> np.ndarray:
        return np.sin(x[:, 0]) * (1 + 0.1 * x[:, 2] ** 4) + 7 * np.sin(x[:, 1]) ** 2

    return Case(fn, [-np.pi] * 4, [np.pi] * 4, exact, noise=noise)


def g_function() -> Case:
    a = np.array([0, 1, 4.5, 9, 99, 99, 99, 99])
    own = 1 / (3 * (1 + a) ** 2)
    exact = np.append(own * np.prod(1 + own) / (1 + own), 0) / (np.prod(1 + own) - 1)
    return Case(lambda x: np.prod((np.abs(4 * x[:, :8] - 2) + a) / (1 + a), 1), [0] * 9, [1] * 9, exact)


def linear() -> Case:
    slopes = np.append(0.8 ** np.arange(19), 0)
    return Case(lambda x: x @ slopes, [0] * 20, [1] * 20, slopes**2 / np.sum(slopes**2))


def with_choice() -> Case:
    """The option sets an offset and a slope."""
    offset, slope = np.array([0, 1, -0.5, 0.6]), np.array([2, -1, 0.5, 3])
    exact = np.array([offset.var() + slope.var() / 3, np.mean(slope**2) / 3, 1 / 3, 0])

    def fn(x: np.ndarray) -> np.ndarray:
        return offset[x[:, 0].astype(int)] + slope[x[:, 0].astype(int)] * x[:, 1] + x[:, 2]

    return Case(fn, [0, -1, -1, -1], [4, 1, 1, 1], exact / (offset.var() + exact[1:].sum()), options=4)


def step() -> Case:
    """A jump, which suits trees and not a smooth model."""
    exact = np.array([1 / 4, 1 / 12, 0, 0]) / (1 / 4 + 1 / 12)
    return Case(lambda x: (x[:, 0] > 0.5) + x[:, 1], [0] * 4, [1] * 4, exact)


CASES = {
    "Ishigami": ishigami(),
    "Ishigami with noise": ishigami(noise=1),
    "Sobol's g": g_function(),
    "linear": linear(),
    "with a Choice": with_choice(),
    "with a jump": step(),
}


def drawn(case: Case, n: int, rng: np.random.Generator) -> np.ndarray:
    x = rng.uniform(case.lower, case.upper, (n, len(case.lower)))
    x[:, 0] = np.floor(x[:, 0]) if case.options else x[:, 0]
    return x


def sample(case: Case, n: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    x = drawn(case, n, rng := np.random.default_rng(seed))
    return x, case.fn(x) + case.noise * rng.normal(size=n)


def ours(case: Case, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    from jaxmoo.engine.points import of_points

    first = moo.Choice(case.options) if case.options else moo.Real(case.lower[0], case.upper[0])
    rows = [x[:, 0].astype(int if case.options else float), x[:, 1:]]
    result = of_points(rows, y[:, None], np.zeros(len(y)), (False,))
    return moo.importance(result, space=[first, moo.Real(case.lower[1:], case.upper[1:])]).total[:, 0]


def forest(case: Case, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Shuffling a variable raises the squared error by twice its total effect."""
    from sklearn.ensemble import RandomForestRegressor
    from sklearn.inspection import permutation_importance

    model = RandomForestRegressor(random_state=0).fit(x, y)
    return permutation_importance(model, x, y, random_state=0).importances_mean / 2


def fanova(case: Case, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """It gives first-order effects that sum to 1, so it aims at the total ones only where nothing interacts."""
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    kinds = [optuna.distributions.FloatDistribution(*ends) for ends in zip(case.lower, case.upper, strict=True)]
    kinds[0] = optuna.distributions.CategoricalDistribution(range(case.options)) if case.options else kinds[0]
    space, study = {str(i): kind for i, kind in enumerate(kinds)}, optuna.create_study()
    for row, value in zip(x.tolist(), y, strict=True):
        params = dict(zip(space, row, strict=True))
        study.add_trial(optuna.trial.create_trial(params=params, distributions=space, value=value))
    found = optuna.importance.get_param_importances(
        study, evaluator=optuna.importance.FanovaImportanceEvaluator(seed=0)
    )
    return np.array([found[name] for name in space])


def process(case: Case, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """scikit-learn's Gaussian process, and Jansen's estimator on its mean."""
    from sklearn.gaussian_process import GaussianProcessRegressor, kernels

    span, rng = np.subtract(case.upper, case.lower), np.random.default_rng(0)
    kernel = 1.0 * kernels.Matern(span / 2, nu=2.5) + kernels.WhiteKernel(0.01)
    predict = GaussianProcessRegressor(kernel, normalize_y=True).fit(x, y).predict
    a, b = drawn(case, 20_000, rng), drawn(case, 20_000, rng)
    at = predict(a)
    return np.array([np.mean((at - predict(np.where(one, b, a))) ** 2) for one in np.eye(len(span))]) / (2 * at.var())


METHODS = {"jaxmoo": ours, "forest": forest, "fANOVA": fanova, "process": process}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--points", type=int, default=200)
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=[*METHODS])
    parser.add_argument("--cases", nargs="+", choices=CASES, default=[*CASES])
    given, errors, idle = parser.parse_args(), [], []
    warnings.simplefilter("ignore")
    for name in given.cases:
        case = CASES[name]
        samples = [sample(case, given.points, seed) for seed in range(given.seeds)]
        gaps = [np.abs([METHODS[method](case, *each) - case.exact for each in samples]) for method in given.methods]
        errors.append([name, *(f"{np.median(gap.max(1)):.3f} ({gap.max():.3f})" for gap in gaps)])
        idle.append([name, *(f"{gap[:, -1].max():.3f}" for gap in gaps)])
    measure.table("The largest error of an index: median (and worst) of the seeds", ["", *given.methods], errors)
    measure.table("The largest index of the variable that does nothing", ["", *given.methods], idle)


if __name__ == "__main__":
    main()
