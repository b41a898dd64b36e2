"""What becomes of a front's designs when their variables are off by a tolerance."""

import textwrap
from dataclasses import dataclass
from typing import Literal

import jax
import numpy as np

from jaxmoo._typing import Float, PyTree
from jaxmoo.analysis.objectives import Pair
from jaxmoo.analysis.sensitivity.tabular import Tabular, aligned, some
from jaxmoo.analysis.sensitivity.tolerances import Scatter, flat, scattered, widths
from jaxmoo.core import Spaces, check_int, default_float, is_traced, per_objective, tree
from jaxmoo.core.checks import one_of
from jaxmoo.core.columns import Columns, Labels, distinct, parts, variable_columns
from jaxmoo.core.evaluation import labels_of, signs, succeeded
from jaxmoo.core.messages import warn
from jaxmoo.core.order import in_order, order_of, rows_of
from jaxmoo.core.precision import X64
from jaxmoo.core.types import Candidates, FilePath
from jaxmoo.engine.points import is_of_journal
from jaxmoo.engine.problem import Problem, check_problem, repairs
from jaxmoo.engine.result import Result
from jaxmoo.host import calls
from jaxmoo.host.options import HostOptions
from jaxmoo.host.problem import HostProblem, counts, simulator_of
from jaxmoo.host.scheduling.listed import Listing, evaluated
from jaxmoo.host.session import wide_rows
from jaxmoo.io.designs import Variables

_PRINTED = 12


@dataclass(frozen=True, repr=False, eq=False)
class Robustness(Tabular):
    """The outcome of the draws that `robustness` returns. Its arrays and its table have a row for each design.

    The table begins with the variables. An objective such as `mass` has the columns `mass`, `mass.mean`, `mass.std` and
    `mass.worst`. Then come the four shares, and for a constraint such as `stress` the share `stress.broken`.

    Attributes:
        x, f: The designs and their objectives, as they were given.
        names: The names of the objectives.
        samples: The objectives of every draw, in the shape (designs, draws, objectives). They are NaN if it failed.
        mean, std, worst: The mean, the standard deviation and the worst value of each objective. They are taken over
            the draws that did not fail, including those that break a constraint.
        failed: The share of the draws whose evaluation failed.
        infeasible: The share that did not fail, but broke a constraint, failed `allowed` or was left outside the
            space by the repair.
        broken: A dict of the share that broke each constraint, by its name.
        clipped: The share in which a variable crossed a bound, and was put back on it.
        repaired: The share that the space's rule or the problem's repair function changed.
        calls: The number of designs that the function was given in this call.
    """

    x: PyTree[np.ndarray]
    f: Float[np.ndarray, "designs m"]
    names: tuple[str, ...]
    samples: Float[np.ndarray, "designs draws m"]
    mean: Float[np.ndarray, "designs m"]
    std: Float[np.ndarray, "designs m"]
    worst: Float[np.ndarray, "designs m"]
    failed: Float[np.ndarray, " designs"]
    infeasible: Float[np.ndarray, " designs"]
    broken: dict[str, Float[np.ndarray, " designs"]]
    clipped: Float[np.ndarray, " designs"]
    repaired: Float[np.ndarray, " designs"]
    calls: int

    def _shares(self) -> Columns:
        return [(name, getattr(self, name)) for name in ("failed", "infeasible", "clipped", "repaired")]

    def _table(self) -> Columns:
        kinds = {"": self.f, ".mean": self.mean, ".std": self.std, ".worst": self.worst}
        own = [(name + kind, table[:, k]) for k, name in enumerate(self.names) for kind, table in kinds.items()]
        own += [*self._shares(), *((f"{name}.broken", share) for name, share in self.broken.items())]
        variables = variable_columns(self.x)
        names = distinct((name for name, _ in variables), (("robustness", name) for name, _ in own))
        return [*variables, *zip(names, (column for _, column in own), strict=True)]

    def __repr__(self) -> str:
        (n, draws, _), shares = self.samples.shape, self._shares()
        shares = shares[:2] + [(name, share) for name, share in shares[2:] if share.any()]
        rows = [["Design", *self.names, *(name for name, _ in shares)]]
        for i in np.linspace(0, n - 1, min(n, _PRINTED)).round().astype(int):
            spreads = (_spread(*each) for each in zip(self.mean[i], self.std[i], strict=True))
            rows.append([str(i), *spreads, *(_percent(share.item(i)) for _, share in shares)])
        part = f", for {_PRINTED} of {n:,} designs" if n > _PRINTED else ""
        notes = [f"Mean ± standard deviation of {draws:,} draws{part}.", _bias(self)]
        return "\n".join([aligned(rows), *(textwrap.fill(note, 120) for note in notes if note)])


def _spread(mean: float, std: float) -> str:
    return "-" if np.isnan(mean) else f"{mean:.5g} ± {float(f'{std:.2g}'):g}"


def _percent(share: float) -> str:
    return "<1%" if 0 < share < 0.01 else ">99%" if 0.99 < share < 1 else f"{share:.0%}"


def _bias(found: Robustness) -> str:
    return (
        f"Draws of {np.count_nonzero(found.clipped):,} of {len(found.f):,} designs crossed a bound and were put back "
        "on it, so those designs may look more robust than they are. To let draws go on, pass a problem with wider "
        "bounds."
    ) * bool(found.clipped.any())


def robustness(
    problem: Problem,
    result: Result | Pair,
    scatter: Scatter,
    *,
    draws: int = 100,
    distribution: Literal["uniform", "normal"] = "uniform",
    seed: int = 0,
    journal: FilePath | None = None,
    max_calls: int | None = None,
    retry_failed: bool = False,
) -> Robustness:
    """Scatter each design of a front by your tolerances, and return its objectives' spread and its share of failures.

    The errors of the variables are independent. All designs get the same random numbers, so they compare fairly. A
    stochastic problem gets a new key for each draw, so its spread includes its noise.

    The function never gets a design outside its space. A draw that crosses a bound is put back on it, which you are
    warned of. To let draws go further, pass a problem with wider bounds. A repair function is then applied.

    A traced function evaluates all draws in one batch. For a `HostProblem`, the number of calls is logged before the
    first, and equal draws share a call unless the problem is stochastic.

    Args:
        problem: The problem that evaluates the draws. Its space must hold the designs.
        result: A `Result`, whose front is scattered, or designs as a pair `(x, f)`, such as those from `moo.choose`.
        scatter: The tolerances, as a dict by the name of a variable, an array or one of its elements. A number is in
            the variable's units, and a string such as `"2%"` is relative to its value in each design. An array may have
            a number for each element. One tolerance without a dict is for all variables that can be scattered, which
            are those of a `Real` without a step. The others keep their values.
        draws: The number of draws for each design. More draws begin with those of fewer.
        distribution: With `"uniform"`, an error lies evenly within plus or minus the tolerance. With `"normal"`, the
            tolerance is its standard deviation.
        seed: An integer that sets the draws.
        journal: For a `HostProblem`, a file that keeps every evaluation. It may be the search's. The same call then
            pays for nothing twice, even after a kill.
        max_calls: For a `HostProblem`, the most calls to pay for. If more are needed, none is made, and a `ValueError`
            gives their number. So 0 asks for the price. The count leaves out the check of a simulator after many
            failures in a row, and the retries of a failed batch.
        retry_failed: If true, draws that the journal has as failures are evaluated again.

    Raises:
        RuntimeError: If a simulator stops working altogether, since that is no fault of the draws.
    """
    check_problem(problem)
    draws, seed = check_int("draws", draws, 2), check_int("seed", seed, 0)
    normal = one_of(("uniform", "normal"), "distribution", distribution) == "normal"
    (options := HostOptions(journal, False, retry_failed)).check(problem, None)
    if max_calls is not None and not isinstance(problem, HostProblem):
        raise ValueError("max_calls is for a HostProblem; a traced function evaluates all draws in one batch")
    max_calls = None if max_calls is None else check_int("max_calls", max_calls, 0)
    space = simulator_of(problem).space if isinstance(problem, HostProblem) else problem.space
    x, f = _designs(result, space, problem.n_obj)
    if journal is not None and isinstance(result, Result) and is_of_journal(result):
        warn(
            "if result is from this journal, the draws will join it and change its front, so that the same call would "
            "pay for other designs. Keep the result with save(), or give the draws a journal of their own"
        )
    width = widths(space, x, scatter)
    drawn, clipped = scattered(space, x, width, draws, normal, seed)
    rows, repaired, inside = _repaired(problem, space, drawn)
    if isinstance(problem, HostProblem):
        listing = Listing(rows, seed, {"designs": x, "tolerances": width, "normal": normal}, rows_of(x, slice(1)))
        (found, labels, paid), sizes = evaluated(problem, listing, options, max_calls), counts(problem)
    else:
        _check_precision(space, x, width)
        told, paid = problem._replace(shared_noise=False).evaluate(rows, seed), tree.count(rows)
        found, labels = np.hstack([told.f, told.g, told.h]), Labels(problem.names).over(labels_of(told))
        sizes = told.f.shape[1], told.g.shape[1], told.h.shape[1]
    values = np.full((len(inside), sum(sizes)), np.nan)
    values[inside] = found
    worked = succeeded(values, sizes[0])
    values[~worked] = np.nan
    objectives, g, h = parts(values, sizes)
    broken = np.hstack([g, np.abs(h) - np.asarray(problem.eq_tol)]) > 0
    names, samples = distinct((), labels.listed(sizes)), objectives.reshape(draws, *f.shape).swapaxes(0, 1)

    def share(mask: np.ndarray) -> np.ndarray:
        return mask.reshape(draws, len(f)).mean(0)

    report = Robustness(
        tree.shown(space, in_order(order_of(space), x)),
        f,
        tuple(names[: sizes[0]]),
        samples,
        *_statistics(samples, signs(per_objective(problem.maximize, sizes[0]))),
        failed=share(inside & ~worked),
        infeasible=share(~inside | broken.any(1)),
        broken=dict(zip(names[sizes[0] :], map(share, broken.T), strict=True)),
        clipped=share(clipped),
        repaired=share(repaired),
        calls=paid,
    )
    if bias := _bias(report):
        warn(bias)
    return report


def _designs(result: object, space: Spaces, n_obj: int) -> tuple[Candidates, np.ndarray]:
    if is_traced(result):
        raise ValueError("robustness runs on the host, so it cannot be traced; call it on a finished result")
    pair = result.front() if isinstance(result, Result) else result
    if not isinstance(pair, tuple) or len(pair) != 2:
        raise ValueError(
            f"result must be a Result or a pair (x, f), got {type(result).__name__}; "
            "moo.load(path) and Journal(path).result() give a Result"
        )
    x, f = tree.matching("result", space, pair[0]), np.asarray(pair[1], float)
    if any(isinstance(part, dict) for part in tree.structure(space).flatten_up_to(x)):
        raise ValueError(f"result must have the structure of the space, {tree.example(space)}")
    if f.ndim == 1:  # one chosen design
        x, f = tree.each(lambda _, value: [value], space, x), f[None]
    if not len(f):
        raise ValueError("result has no design to scatter, since its front is empty")
    x = wide_rows("result", space, x)
    tree.check_inside("result", space, x)
    if f.shape != (tree.count(x), n_obj):
        raise ValueError(f"result has objectives of shape {f.shape}, but {(tree.count(x), n_obj)} would fit problem")
    return x, f


def _repaired(problem: Problem, space: Spaces, x: Candidates) -> tuple[Candidates, np.ndarray, np.ndarray]:
    """The repaired rows that lie in the space; and of all rows, which were changed and which those are."""
    fixed, rounding = x, 4 * np.finfo(float if isinstance(problem, HostProblem) else default_float()).eps
    if any(map(tree.rule_of, tree.leaves(space))):
        with calls.call(x64=isinstance(problem, HostProblem), on_cpu=isinstance(problem, HostProblem)):
            fixed = wide_rows("x", space, jax.device_get(tree.on_rules(space, x)))
    inside = np.ones(tree.count(x), bool)
    if repairs(problem):
        fixed = wide_rows("repair(x)", space, problem.repair(fixed))
        fixed, given = tree.within_bounds(space, fixed), fixed
        inside = Variables(space).inside(fixed) & np.isclose(flat(given), flat(fixed), rounding, 0).all(1)
    if not (inside := inside & np.asarray(problem.allowed(fixed))).any():
        raise ValueError("the repair function puts every draw outside the space, or every draw fails allowed")
    return rows_of(fixed, inside), ~np.isclose(flat(fixed), flat(x), rounding, 0).all(1), inside


def _check_precision(space: Spaces, x: Candidates, width: np.ndarray) -> None:
    lost = ((width > 0) & (width < 10 * np.finfo(default_float()).eps * np.abs(flat(x)))).any(0)
    if names := np.array(Variables(space).names)[lost].tolist():
        cure = f"; {X64}" * (default_float() == np.float32)
        warn(f"the tolerance of {some(names)} is so small that rounding to {default_float()} distorts it{cure}")


def _statistics(samples: np.ndarray, sign: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """NaN where too few draws worked."""
    count, worst = np.isfinite(samples).sum(1), np.fmax.reduce(samples * sign, 1) * sign
    with np.errstate(all="ignore"):
        mean = worst + np.nansum(samples - worst[:, None], 1) / count  # exact if the draws are all alike
        std = np.sqrt(np.nansum(np.square(samples - mean[:, None]), 1) / np.maximum(count - 1, 0))
    return mean, np.where(count > 1, std, np.nan), worst
