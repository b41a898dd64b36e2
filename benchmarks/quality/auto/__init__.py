"""The default search beside the best of our algorithms, the best of pymoo's, and the script that a user would write."""

import itertools
import statistics
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import jax
import numpy as np

import jaxmoo as moo
from benchmarks.measure import bold, table, timed, wall_time, warm_up
from benchmarks.quality import rotated
from benchmarks.quality.auto import rivals
from benchmarks.quality.auto.cases import TUNED, Case, every_case
from benchmarks.quality.ruled_problems import features
from benchmarks.quality.scoring import SLOW_SEEDS, median_share

NEAR, FAR = 0.98, 0.9
UNBEATABLE = 0.985  # no hundred members beat a thousand points of the true front by half a percent
BUDGETS = (50, 120, 300, 1200, 3000, 10_000, 100_000, 1_000_000)
_FIRST_CALL = (
    "import sys, time, jaxmoo as moo; problem, began = moo.problems.get(sys.argv[1]), time.perf_counter();"
    "moo.minimize(problem, sys.argv[2], 0, evaluations=25_000); print(time.perf_counter() - began)"
)


class Row(NamedTuple):
    case: Case
    own: float
    ours: dict[str, float]
    pymoo: dict[str, float]

    @property
    def ratio(self) -> float:
        best = max([*self.ours.values(), *self.pymoo.values(), 0])
        return min(self.own / best, 1) if best else 1

    def cells(self) -> list[str]:
        case, script = self.case, rivals.script(self.case)
        best = [
            f"{max(each.values()):.3f} {max(each, key=each.get)}" if each else "" for each in (self.ours, self.pymoo)
        ]
        own = bold(f"{self.own:.3f}", self.own < (case.target or 0))
        given = ["" if each is None else f"{each:.3f}" for each in (script, case.target)]
        return [case.name, f"{case.evaluations:,}", own, *best, bold(f"{self.ratio:.3f}", self.ratio < NEAR), *given]


def _share(case: Case) -> float:
    return median_share(rivals.fronts("auto", case), case.reference())


def measured(case: Case) -> Row:
    """A reference that is only the best known can be beaten, so the rivals always run on discrete problems."""
    own = _share(case)
    is_open = own < UNBEATABLE or isinstance(case.problem.space, moo.Permutation | moo.Binary)
    return Row(case, own, *((rivals.ours(case), rivals.pymoo(case)) if is_open else ({}, {})))


def against_rivals() -> None:
    found: list[Row] = []

    def rows() -> Iterator[list[str]]:
        for _, family in itertools.groupby(every_case(), lambda case: case.family):
            for case in family:
                found.append(measured(case))
                yield found[-1].cells()
            jax.clear_caches()

    header = ["Problem", "Evaluations", '"auto"', "Our best", "pymoo's best", "Ratio", "Script", "Target"]
    table(f"The median share of {SLOW_SEEDS} seeds", header, rows())
    groups = {
        name: [row for row in found if (row.case.family in TUNED) == had] for name, had in (("no", 0), ("yes", 1))
    }
    counts = (
        [name, len(rows), sum(row.ratio >= NEAR for row in rows), sum(row.ratio < FAR for row in rows)]
        for name, rows in groups.items()
    )
    table("Against the best of ours and pymoo's", ["Had a say", "Problems", "Within 2%", "Below 0.9"], counts)


def others() -> None:
    problem, good = features(0)
    result = moo.minimize(problem(moo.Binary(1000)), "auto", range(SLOW_SEEDS), evaluations=10_000)
    finds = sum((x[:, good].all(1) & (x.sum(1) <= 20)).any() for x in (run.front()[0] for run in result))
    algorithm = moo.Adaptive(horizon=rotated.EVALUATIONS)
    scores = [[rotated.ours(f, i + 1, algorithm) for i in range(SLOW_SEEDS)] for f in rotated.FUNCTIONS]
    rows = [
        ["1,000 features: seeds with all ten within 20", f"{finds} of {SLOW_SEEDS}", "all"],
        ["bbob-biobj: the mean score", f"{np.median(scores, 1).mean():.3f}", 0.91],
    ]
    table("Other measures", ["Problem", '"auto"', "Target"], rows)


def budgets() -> None:
    def rows() -> Iterator[list[str]]:
        for name in ("zdt1", "zdt6", "uf1", "zcat7"):
            problem = moo.problems.get(name, n_var=12)
            case = Case(name, f"{name}, 12 variables", problem, 0, partial(problem.pareto_front, 1000))
            yield [case.name, *(f"{_share(case._replace(evaluations=count)):.3f}" for count in BUDGETS)]

    table("The median share by budget", ["Problem", *(f"{count:,}" for count in BUDGETS)], rows())


def costs() -> None:
    def row(name: str) -> list[str]:
        def run(algorithm: str) -> None:
            jax.block_until_ready(moo.minimize(moo.problems.get(name), algorithm, 0, evaluations=100_000).f)

        sides = ("auto", "nsga2")
        for side in sides:
            warm_up(partial(run, side))
        warm = statistics.median(np.divide(*(timed(run, side)[0] for side in sides)) for _ in range(7))
        first = np.divide(*(float(wall_time("-c", _FIRST_CALL, name, side)[1]) for side in sides))
        return [name, f"{warm:.1f}", f"{first:.1f}"]

    table(
        "Time over NSGA-II's",
        ["Problem", "An evaluation", "The first call"],
        map(row, ("zdt1", "dtlz2", "tsp", "knapsack")),
    )


def tables() -> None:
    for section in (against_rivals, others, budgets, costs):
        section()
