"""The median share of each rival on a case. They are kept in out/quality, since they take hours."""

import warnings
from collections.abc import Callable, Iterable
from functools import partial

import jax
import numpy as np

import jaxmoo as moo
from benchmarks.quality.auto.cases import Case, costs
from benchmarks.quality.scoring import SLOW_SEEDS, median_share, remembered
from jaxmoo.selection import directions

OURS = ("nsga2", "nsga3", "moead", "rvea", "smsemoa", "ibea", "gde3", "spea2", "ccmo", "mocma", "smpso", "lmocso")
PYMOO, PYMOO_SEEDS = ("NSGA2", "NSGA3", "SMSEMOA"), 3
_LONG = 100_000  # evaluations, above which pymoo runs NSGA-II alone, once


def _kept(package: str, side: str, case: Case, fronts: Callable[[], Iterable[np.ndarray]]) -> float:
    return remembered(package, f"auto/{side}-{case.label}", lambda: median_share(fronts(), case.reference()))


def fronts(algorithm: moo.Algorithm | str, case: Case) -> list[np.ndarray]:
    with warnings.catch_warnings(action="ignore"):
        return [
            costs(run) for run in moo.minimize(case.problem, algorithm, range(SLOW_SEEDS), evaluations=case.evaluations)
        ]


def ours(case: Case) -> dict[str, float]:
    """Each has its defaults, but ten members where a hundred would spend the budget. Three suit discrete spaces."""
    options = {"pop_size": 10} if case.evaluations <= 100 else {}
    names = ("nsga2", "smsemoa", "moead") if isinstance(case.problem.space, moo.Permutation | moo.Binary) else OURS
    return {
        name: _kept("jaxmoo", name, case, partial(fronts, moo.algorithms.get(name, **options), case)) for name in names
    }


def script(case: Case) -> float | None:
    return case.script and _kept("jaxmoo", "script", case, lambda: map(case.script, range(SLOW_SEEDS)))


def pymoo(case: Case) -> dict[str, float]:
    """It has no spaces with rules and no repairs of ours, so it sits those cases out."""
    if isinstance(case.problem.space, moo.Simplex) or "repair" in case.name:
        return {}
    names, seeds = (PYMOO[:1], 1) if case.evaluations > _LONG else (PYMOO, PYMOO_SEEDS)
    names = names[:2] if case.reference().shape[1] > 3 else names  # its SMS-EMOA would take hours
    return {
        name: _kept("pymoo", name, case, lambda name=name: (_pymoo(name, case, i) for i in range(seeds)))
        for name in names
    }


def _operators(space: object) -> dict[str, object]:
    """Those that pymoo's manual gives for each kind of variable."""
    from pymoo.operators.crossover import ox, pntx
    from pymoo.operators.mutation import bitflip, inversion
    from pymoo.operators.sampling import rnd

    if isinstance(space, moo.Permutation):
        made = rnd.PermutationRandomSampling(), ox.OrderCrossover(), inversion.InversionMutation()
    elif isinstance(space, moo.Binary):
        made = rnd.BinaryRandomSampling(), pntx.TwoPointCrossover(), bitflip.BitflipMutation()
    else:
        return {}
    return dict(zip(("sampling", "crossover", "mutation"), made, strict=True))


@jax.jit
def _values(problem: moo.Problem, x: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
    told = problem.evaluate(x)
    return told.f * np.where(problem.maximize, -1, 1), told.g, told.h


def _pymoo(name: str, case: Case, seed: int) -> np.ndarray:
    from pymoo.algorithms.moo import nsga2, nsga3, sms
    from pymoo.core.problem import Problem
    from pymoo.optimize import minimize

    space, size, first = case.problem.space, 10 if case.evaluations <= 100 else 100, moo.NSGA2(2)
    x = first.ask(first.init(0, space))[0]
    m, n_ieq, n_eq = (each.shape[1] for each in _values(case.problem, x))

    class Wrapped(Problem):
        def _evaluate(self, rows: np.ndarray, out: dict[str, np.ndarray]) -> None:
            values = _values(case.problem, np.resize(rows, (size, x.shape[1])).astype(x.dtype))
            out.update({k: np.asarray(v, float)[: len(rows)] for k, v in zip("FGH", values, strict=True) if v.size})

    bounds = {"xl": np.asarray(space.lower, float), "xu": np.asarray(space.upper, float)} if x.dtype.kind == "f" else {}
    options = _operators(space) | ({"ref_dirs": np.asarray(directions.of_size(m, size))} if name == "NSGA3" else {})
    algorithm = {"NSGA2": nsga2.NSGA2, "NSGA3": nsga3.NSGA3, "SMSEMOA": sms.SMSEMOA}[name](pop_size=size, **options)
    problem = Wrapped(n_var=x.shape[1], n_obj=m, n_ieq_constr=n_ieq, n_eq_constr=n_eq, **bounds)
    with warnings.catch_warnings(action="ignore"):
        members = minimize(problem, algorithm, ("n_eval", case.evaluations), seed=seed).pop
    return members.get("F")[members.get("FEAS").ravel()]
