"""One output's indices, and a test of its model that a cluster of evaluations cannot flatter."""

from typing import NamedTuple

import numpy as np

from jaxmoo.analysis.sensitivity.factors import Factor, drawn
from jaxmoo.models.anova import Anova, Block, Logs, tuned

MODELLED, _TUNED, _FOLDS, _TESTS = 1000, 300, 3, 300


class SobolIndices(NamedTuple):
    first_order: np.ndarray
    total: np.ndarray
    fit: float


def _nearest(rows: Block, draws: Block) -> np.ndarray:
    sizes = np.square(rows).sum(1) / 2
    return np.concatenate([(sizes - part @ rows.T).argmin(1) for part in np.array_split(draws, len(draws) // 50)])


def spread_out(given: list[Factor], rng: np.random.Generator) -> np.ndarray:
    """The rows to model, each design once. Those nearest to random designs come first, as searches cluster."""
    rows = np.hstack([factor.rows for factor in given])
    distinct = rng.permutation(np.unique(rows, axis=0, return_index=True)[1])
    order = np.concatenate([distinct[_nearest(rows[distinct], drawn(given, 2 * MODELLED, rng))], distinct])
    return order[np.sort(np.unique(order, return_index=True)[1])][:MODELLED]


def estimate(given: list[Factor], rows: np.ndarray, y: np.ndarray, rng: np.random.Generator) -> SobolIndices:
    """From `rows`, whose values are `y`.

    Each test takes a random design, and predicts the row nearest to it. The model then goes without all rows that are
    nearer to that row than the design is, so it must reach as far as it does for the indices.
    """
    y = y / np.abs(y).max()
    y, blocks, places = (y - y.mean()) / y.std(), [factor.rows[rows] for factor in given], np.arange(len(rows))

    def settings(known: np.ndarray) -> Logs:
        return tuned([block[known[:_TUNED]] for block in blocks], y[known[:_TUNED]])

    folds = 1 if len(rows) >= 2 * _TUNED else _FOLDS
    x, draws = np.hstack(blocks), drawn(given, _TESTS * _FOLDS // folds, rng)
    nearest, errors, tested = _nearest(x, draws), [], []
    for fold in range(folds):
        model = Anova.of(blocks, y, settings(places[places % _FOLDS != fold]))
        for draw, row in zip(draws[mine := nearest % _FOLDS == fold], nearest[mine], strict=True):
            hidden = np.flatnonzero(np.square(x - x[row]).sum(1) <= np.square(draw - x[row]).sum() * (1 - 1e-9))
            errors.append(model.errors_without(hidden)[np.searchsorted(hidden, row)])
            tested.append(y[row])
    if folds > 1:
        model = Anova.of(blocks, y, settings(places))
    fit = 1 - np.mean(np.square(errors)) / np.var(tested) if tested and np.ptp(tested) else 0
    return SobolIndices(*model.indices([factor.nodes for factor in given]), max(float(fit), 0))
