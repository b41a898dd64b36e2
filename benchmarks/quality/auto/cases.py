"""The problems, by family. `TUNED` has the families that had a say in the design and the constants of `Adaptive`."""

from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import NamedTuple

import moocore
import numpy as np

import jaxmoo as moo
from benchmarks.quality import large
from benchmarks.quality.auto import discrete, equalities, scripts
from benchmarks.quality.ruled_problems import Market
from benchmarks.quality.scoring import remembered
from benchmarks.quality.wells import wells

TUNED = (
    "zdt", "dtlz", "wfg", "uf", "mw", "lircmop", "wells", "shares", "dispatch", "tours", "knapsack", "one machine",
    "linear assignment",
)  # fmt: skip
Script = Callable[[int], np.ndarray]  # from a seed to a front of costs


class Case(NamedTuple):
    family: str
    name: str
    problem: moo.Problem
    evaluations: int
    front: Callable[[], np.ndarray]  # of costs
    script: Script | None = None
    target: float | None = None

    @property
    def label(self) -> str:
        return f"{self.name}-{self.evaluations}"

    def reference(self) -> np.ndarray:
        return np.array(remembered("scipy", self.name, lambda: np.asarray(self.front()).tolist()))


def costs(result: moo.Result) -> np.ndarray:
    return np.asarray(result.f)[np.asarray(result.optimal)] * np.where(result.maximize, -1, 1)


def _built_in(name: str, evaluations: int, target: float | None = None, **options: int) -> Case:
    problem, family = moo.problems.get(name, **options), name.rstrip("0123456789")
    family = (
        "dtlz" if "dtlz" in name else family if family in (*TUNED, "dascmop", "zcat", "maf", "lsmop") else "classic"
    )
    name += "".join(f", {count:,} variables" for count in options.values())
    return Case(family, name, problem, evaluations, partial(problem.pareto_front, 1000), None, target)


def _annealed(
    family: str, name: str, problem: moo.Problem, evaluations: int, move: scripts.Move, front: Callable | None = None
) -> Case:
    """Without a better front, it is the best of four runs of the script, each five times as long."""

    def longer() -> np.ndarray:
        runs = [scripts.annealed(move, problem, 5 * evaluations, 100 + seed) for seed in range(4)]
        return moocore.filter_dominated(np.vstack(runs))

    script = partial(scripts.annealed, move, problem, evaluations)
    return Case(family, name, problem, evaluations, longer if front is None else partial(front, problem), script)


def _by_hand(problem: moo.Problem, evaluations: int, seed: int) -> np.ndarray:
    return costs(moo.minimize(problem, moo.NSGA2(min(100, evaluations // 6)), seed, evaluations=evaluations))


def _balanced(family: str, name: str, each: equalities.Balanced, evaluations: int, target: float | None = None) -> Case:
    return Case(
        family, name, each.problem, evaluations, each.front, partial(_by_hand, each.by_hand, evaluations), target
    )


def _reals() -> Iterator[Case]:
    for name in moo.problems.names():
        if name in ("uf1", "uf2", "uf3", "uf4", "uf7"):
            yield _built_in(name, 100_000, 0.97)
        elif name not in ("tsp", "knapsack", "maf8", "maf9"):  # the last two have ten objectives, too many to score
            yield _built_in(name, 25_000)
    yield _built_in("zdt1", 25_000, 0.97, n_var=120)
    yield _built_in("zdt1", 100_000, 0.9, n_var=1000)
    for name, (problem, front) in {"wells": wells(1000), "unequal wells": large.unequal_wells()}.items():
        script = partial(scripts.one_plus_one, problem, 100_000)
        yield Case("wells", f"{name}, 1,000 variables", problem, 100_000, front.copy, script)


def _with_equalities() -> Iterator[Case]:
    yield _balanced("shares", "98 assets", equalities.assets(), 100_000, 0.98)
    yield (case := _balanced("shares", "120 weights", weights := equalities.independent_assets(), 25_000, 0.95))
    yield case._replace(name="120 weights with a repair", problem=weights.by_hand, target=0.97)
    market = Market.drawn(1, 98, 0.15, 5, 0.1, 0.3)
    script = partial(_by_hand, market.by_hand(), 100_000)
    yield Case(
        "shares", "98 assets with a cap and sectors", market.problem(), 100_000, market.exact_front, script, 0.99
    )
    yield _balanced("shares", "five shares", equalities.five_shares(), 60, 0.95)
    yield _balanced("dispatch", "six generators", equalities.dispatch(), 50_000, 0.99)
    yield _balanced("other equalities", "a unit vector", equalities.unit_vector(), 25_000)
    yield _balanced("other equalities", "a fixed mean and variance", equalities.fixed_moments(), 25_000)
    yield _balanced("other equalities", "transport with eight sums", equalities.transport(), 25_000)


def _discrete() -> Iterator[Case]:
    tours, knapsack = moo.problems.get("tsp", n_var=100), moo.problems.get("knapsack", n_var=500)
    flips, assignment = scripts.add_drop_or_swap, discrete.linear_assignment()
    case = _annealed("tours", "100 cities", tours, 1_000_000, scripts.reversal, discrete.iterated_two_opt)
    yield case._replace(target=0.98)
    yield _annealed("knapsack", "500 items", knapsack, 500_000, flips, discrete.greedy_packings)._replace(target=0.96)
    yield _annealed("one machine", "60 jobs", discrete.one_machine(), 50_000, scripts.insertion)
    yield _annealed("linear assignment", "50 tasks", assignment, 100_000, scripts.swap, discrete.best_assignments)
    for jobs, machines in (20, 20), (50, 10):
        problem = discrete.flow_shop(jobs, machines)
        yield _annealed("flow shop", f"{jobs} jobs on {machines} machines", problem, 100_000, scripts.insertion)
    for n in 20, 40:
        yield _annealed("quadratic assignment", f"{n} sites", discrete.quadratic_assignment(n), 100_000, scripts.swap)
    yield _annealed("other bits", "a quadratic of 100 bits", discrete.quadratic_bits(), 50_000, flips)
    yield _annealed("other bits", "a cover by 200 sets", discrete.set_cover(), 50_000, flips)


@cache
def every_case() -> list[Case]:
    return [*_reals(), *_with_equalities(), *_discrete()]
