"""A Gaussian process whose kernel is a product over the variables, so that its mean has exact Sobol indices.

Each factor is a constant plus a Matérn 5/2 kernel, and so one model spans sums and interactions of every order. It runs
in NumPy's 64 bits, since every table has another shape.
"""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from jaxmoo._typing import Float

Block: TypeAlias = Float[np.ndarray, "n coordinates"]  # one variable, whose most different values are about 1 apart
Logs: TypeAlias = Float[np.ndarray, " logs"]  # of each variable's length, of each one's odds, and of the noise

# For a length, for the odds and for the noise: the prior's mean and deviation, the bounds, and the start.
# It starts with short lengths and little noise, since the opposite can explain an interaction away for good.
_PRIOR = np.array([[0, 1.5, -4, 4, -1], [-2, 3, -14, 7, -1], [-8, 6, -18, 3, -8]], float)
_STEPS = 60


def _distances(a: Block, b: Block) -> np.ndarray:
    from scipy.spatial.distance import cdist

    return cdist(a, b)


def _factor(distance: np.ndarray, length: float, odds: float) -> np.ndarray:
    r, share = distance * np.exp(-length), 1 / (1 + np.exp(-odds))
    return 1 - share + share * (1 + r * (1 + r / 3)) * np.exp(-r)


def _pairs(logs: Logs) -> np.ndarray:
    return logs[:-1].reshape(2, -1).T


def _inverse(kernel: np.ndarray, noise: float) -> tuple[np.ndarray, float]:
    """With half the logarithm of the determinant."""
    from scipy.linalg import cholesky, lapack

    root = cholesky(kernel + np.exp(noise) * np.eye(len(kernel)), lower=True, check_finite=False)
    lower = lapack.dpotri(root, lower=True)[0]
    return lower + np.tril(lower, -1).T, np.log(root.diagonal()).sum()


def tuned(blocks: Sequence[Block], y: np.ndarray) -> Logs:
    """The most probable settings. The scale of `y` is profiled out."""
    from scipy.optimize import minimize
    from scipy.spatial.distance import pdist, squareform

    n, gaps, y = len(y), [pdist(block) for block in blocks], y - y.mean()
    mean, deviation, low, high, start = np.repeat(_PRIOR, [len(gaps), len(gaps), 1], axis=0).T
    start[len(gaps) : -1] -= np.log(max(len(gaps) / 4, 1))  # or many factors would leave no two rows alike

    def loss(logs: Logs) -> tuple[float, Logs]:
        factors = [_factor(gap, *pair) for gap, pair in zip(gaps, _pairs(logs), strict=True)]
        kernel = np.prod(factors, 0)
        inverse, half_log_det = _inverse(squareform(kernel) + np.eye(n), logs[-1])
        weights = (inverse * y).sum(1)  # NumPy's BLAS threads would fight SciPy's
        scale = (weights * y).mean() + 1e-300
        slope = inverse - np.outer(weights, weights) / scale
        pull, slopes = squareform(slope, checks=False) * kernel, []
        for gap, factor, (length, odds) in zip(gaps, factors, _pairs(logs), strict=True):
            r, share, own = gap * np.exp(-length), 1 / (1 + np.exp(-odds)), pull / factor
            slopes.append([share / 3 * (own * r * r * (1 + r) * np.exp(-r)).sum(), (1 - share) * (pull - own).sum()])
        z = (logs - mean) / deviation
        gradient = np.append(np.transpose(slopes), np.exp(logs[-1]) * slope.trace() / 2) + z / deviation
        return (n * np.log(scale) + (z * z).sum()) / (2 * n) + half_log_det / n, gradient / n

    if not y.any():
        return start
    return minimize(loss, start, jac=True, bounds=np.c_[low, high], options={"maxiter": _STEPS, "ftol": 1e-5}).x


class Anova(NamedTuple):
    blocks: Sequence[Block]
    logs: Logs
    inverse: np.ndarray
    weights: np.ndarray

    @classmethod
    def of(cls, blocks: Sequence[Block], y: np.ndarray, logs: Logs) -> "Anova":
        from scipy.linalg import cho_factor, cho_solve

        kernel = np.ones((len(y), len(y)))
        for block, pair in zip(blocks, _pairs(logs), strict=True):
            kernel *= _factor(_distances(block, block), *pair)
        weights = cho_solve(cho_factor(kernel + np.exp(logs[-1]) * np.eye(len(y))), y - y.mean())
        return cls(blocks, logs, _inverse(kernel, logs[-1])[0], weights)

    def errors_without(self, rows: np.ndarray) -> np.ndarray:
        """By how much it misses these rows when it knows only the others."""
        return np.linalg.solve(self.inverse[np.ix_(rows, rows)], self.weights[rows])

    def indices(self, nodes: Sequence[Block]) -> tuple[np.ndarray, np.ndarray]:
        """The first-order and total indices, if each variable takes one of its `nodes` with equal chance."""
        tables = [
            _factor(_distances(own, block), *pair)
            for own, block, pair in zip(nodes, self.blocks, _pairs(self.logs), strict=True)
        ]
        means, w = np.array([table.mean(0) for table in tables]), self.weights
        tables = [(table - mean) / mean / np.sqrt(len(table)) for table, mean in zip(tables, means, strict=True)]
        w, joint = w * means.prod(0), np.zeros((len(w), len(w)))
        for table in tables:  # the product of each 1 + covariance, less the 1 that would swamp it
            joint += (table.T @ table) * (1 + joint)
        first = np.array([np.square(table @ w).sum() for table in tables])
        total = np.array([w @ ((own := table.T @ table) * (1 + joint) / (1 + own)) @ w for table in tables])
        variance = max(w @ joint @ w, 1e-300)
        return np.clip(first / variance, 0, 1), np.clip(total / variance, 0, 1)
