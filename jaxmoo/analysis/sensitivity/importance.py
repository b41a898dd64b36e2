"""How much each variable moves each output, from the evaluations that have been made."""

import os
import textwrap
from dataclasses import dataclass
from pathlib import Path

import jax
import numpy as np

from jaxmoo._typing import Float
from jaxmoo.analysis.sensitivity.factors import bunched, factors, scattered_where_idle, unexplored
from jaxmoo.analysis.sensitivity.fitting import estimate, spread_out
from jaxmoo.analysis.sensitivity.tabular import Tabular, aligned, some
from jaxmoo.core import Spaces, check_int, is_traced, tree
from jaxmoo.core.columns import Columns, distinct
from jaxmoo.core.messages import warn
from jaxmoo.core.order import rows_of
from jaxmoo.core.spaces.options import shown
from jaxmoo.core.types import FilePath
from jaxmoo.engine.result import Result, conditions_of, details
from jaxmoo.host.journal.contents import Contents
from jaxmoo.host.journal.public import Journal
from jaxmoo.host.session import wide_rows
from jaxmoo.io.designs import Variables
from jaxmoo.io.results import load

POOR = 0.8
_FEWEST, _PRINTED = 8, 20


@dataclass(frozen=True, repr=False, eq=False)
class Importance(Tabular):
    """The Sobol indices that `importance` returns.

    Its table has a row for each pair of an output and a variable, and the columns `output`, `variable`, `total`,
    `first_order` and `fit`.

    Attributes:
        variables: The names of the variables.
        outputs: The names of the objectives, and then of the constraints.
        total: The share of an output's variance that involves a variable, alone or together with others. It has a row
            for each variable and a column for each output. It is NaN where the evaluations cannot tell.
        first_order: The share that a variable causes alone, in the same form.
        fit: For each output, the share of its variance that the model predicts in rows that it has not seen. It is
            from 0 to 1, and NaN if there was nothing to model.
        notes: Sentences that say what the indices are taken over and what was left out.
        warnings: The reasons to doubt the indices, of which you were also warned.
    """

    variables: tuple[str, ...]
    outputs: tuple[str, ...]
    total: Float[np.ndarray, "variables outputs"]
    first_order: Float[np.ndarray, "variables outputs"]
    fit: Float[np.ndarray, " outputs"]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    def _table(self) -> Columns:
        n = len(self.variables)
        names = [("output", np.repeat(self.outputs, n)), ("variable", np.tile(self.variables, len(self.outputs)))]
        indices = [("total", self.total.T.ravel()), ("first_order", self.first_order.T.ravel())]
        return [*names, *indices, ("fit", np.repeat(self.fit, n))]

    def __repr__(self) -> str:
        rows, rest = leading(self, _PRINTED)
        lines = [*((self.variables[i], self.total[i]) for i in rows), ("held-out fit", self.fit)]
        cells = [[name, *(f"{value:.2f}".replace("nan", "-") for value in values)] for name, values in lines]
        notes = [textwrap.fill(note, 120) for note in (rest, *self.notes, *self.warnings) if note]
        return "\n".join([aligned([["Total Sobol index", *self.outputs], *cells]), *notes])


def leading(found: Importance, most: int) -> tuple[np.ndarray, str]:
    """The variables that move some output most, and a sentence on the others."""
    largest = np.nan_to_num(found.total).max(1)
    trusted = np.nan_to_num(found.total * found.fit).max(1)
    rows, rest = np.split(np.lexsort([-largest.round(2), -trusted.round(2)]), [most])
    return rows, f"Not shown: {len(rest)} more, with indices up to {largest[rest].max():.2f}." if len(rest) else ""


def importance(source: Result | Journal | FilePath, *, space: Spaces | None = None, seed: int = 0) -> Importance:
    """Estimate how much each variable moves each objective and constraint, and return their Sobol indices.

    Nothing is evaluated. A Gaussian process is fitted to at most 1,000 of the evaluations, which are chosen to spread
    over the space. The indices are exact for its mean, when all variables vary independently and evenly over the space.
    A logarithmic variable is even in its logarithm.

    You get a warning if a model predicts less than 0.8 of the variance in rows that it has not seen, if a tenth of the
    evaluations failed, or if they leave much of a variable's range untried. You also get one for the result of a
    search, which holds only its survivors.

    Each element of an array is a variable, but a whole permutation is one, as is an array with a rule. There may be at
    most 200, where each option of a `Choice` and each element of a permutation counts.

    Args:
        source: A `Journal` or a `Result`, or the path of either. Several runs are pooled, and failed rows are left out.
        space: The space to take the indices over. Rows outside it are left out. With None, it is the journal's. A
            `Result` has none, so then each variable has about the range that it has in the rows.
        seed: An integer that sets which rows are modelled and which are held out.
    """
    rng = np.random.default_rng(check_int("seed", seed, 0))
    result, own = _read(source)
    space, (_, labels, options, *_) = own if space is None else tree.checked(space), details(result)
    violation = np.asarray(result.violation)
    good, failed = np.isfinite(violation), int(np.isinf(violation).sum())
    x, tables = rows_of(jax.tree.map(np.asarray, result.x), good), (result.f, result.g, result.h)
    values = np.hstack([np.asarray(table, float)[good] for table in tables])
    outputs = distinct((), labels._replace(f=result.names).listed([table.shape[-1] for table in tables]))
    if space is not None and len(values):
        if len(jax.tree.leaves(x)) != len(tree.leaves(space)) or tree.is_space(space) != isinstance(x, np.ndarray):
            raise ValueError(f"space must have the structure of the designs, {jax.tree.structure(x)}")
        x = wide_rows("source", space, shown(options, x))
        x, values = rows_of((x, values), Variables(space).inside(x))
    left_out = [f"{n:,} {why}" for n, why in [(failed, "failed"), (good.sum() - len(values), "lie outside it")] if n]
    aside = f" ({' and '.join(left_out)})" if left_out else ""
    _check_count(len(values), aside)
    x = scattered_where_idle(conditions_of(result), x, rng)
    given = factors(x, space, options, rng)
    rows = spread_out(given, rng)
    _check_count(len(rows), aside)

    varies = np.array([np.ptp(factor.rows[rows], axis=0).any() for factor in given])
    modelled = [factor for factor, moves in zip(given, varies, strict=True) if moves]
    first, total = np.zeros((2, len(given), len(outputs)))
    fit = np.full(len(outputs), np.nan)
    over = "the space" if space is not None else "the range of each variable in the rows, as a Result has no space"
    notes = [f"Over {over}, from {len(rows):,} of {good.sum() + failed:,} evaluations{aside}."]
    for k, (name, y) in enumerate(zip(outputs, values[rows].T, strict=True)):
        if not np.isfinite(y).all():
            first[:, k] = total[:, k] = np.nan
            notes.append(f"{name} is infinite in some rows, so it has no variance to share.")
        elif values[:, k].min() == values[:, k].max():
            notes.append(f"{name} is the same in every row.")
        elif y.min() == y.max():
            first[:, k] = total[:, k] = np.nan
            notes.append(f"{name} changes in too few rows to be modelled.")
        else:
            first[varies, k], total[varies, k], fit[k] = estimate(modelled, rows, y, rng)
    untried = ~varies & [space is None or len(factor.nodes) > 1 for factor in given]
    first[untried] = total[untried] = np.nan

    doubts = []
    if np.any(result.generations):
        doubts.append(
            "This result holds only a search's last population, which says little of the rest of the space. Use a "
            "journal, or the random designs of minimize(problem, NSGA2(500), seed, generations=0)."
        )
    if failed >= 0.1 * (good.sum() + failed):
        doubts.append(f"{failed:,} evaluations failed, and where they did the indices rest on the model alone.")
    if space is None and (skewed := bunched(given)):
        doubts.append(
            f"The values of {some(skewed)} bunch at one end, as on a logarithmic scale, but the indices weigh their "
            "whole range evenly. To say what the scale is, pass space=."
        )
    if narrow := unexplored(given, rows, rng):
        doubts.append(
            f"The evaluations leave much of {some(narrow)} untried, or vary it only with other variables, so the "
            "indices may be wrong whatever the fit. Add random designs, or pass a narrower space=."
        )
    if poor := [f"{name} ({value:.2f})" for name, value in zip(outputs, fit, strict=True) if value < POOR]:
        doubts.append(
            f"The held-out fit is poor for {some(poor)}, so do not rely on those indices. The evaluations are too few, "
            "too clustered or too noisy, or the output is too rough."
        )
    for doubt in doubts:
        warn(doubt)
    return Importance(
        tuple(each.name for each in given), tuple(outputs), total, first, fit, tuple(notes), tuple(doubts)
    )


def _read(source: object) -> tuple[Result, Spaces | None]:
    if isinstance(source, str | os.PathLike):
        if (path := Path(source)).suffix == ".npz":
            return load(path), None
        contents = Contents.of(path).only("ok", "failed")
        return contents.result(), contents.variables.space
    if not isinstance(source, Result):
        raise ValueError(f"source must be a Journal, a Result or the path of either, got {type(source).__name__}")
    if is_traced(source):
        raise ValueError("importance runs on the host, so it cannot be traced; call it on a finished result")
    return source, None


def _check_count(count: int, aside: str) -> None:
    if count < _FEWEST:
        raise ValueError(
            f"importance needs the results of at least {_FEWEST} different designs in the space, got {count}{aside}"
        )
