"""The 2000 paper's tables, the 2002 paper's rotated and constrained problems, and NRSGA's claim."""

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy import stats

import jaxmoo as moo
from benchmarks import measure, paper

# Deb, Agrawal, Pratap and Meyarivan (2000), Tables 1 and 2. MOP2, MOP3, MOP4, TC4 and TC6 are these problems.
PROBLEMS_2000 = ("fon", "pol", "kur", "zdt4", "zdt6")
TABLES_2000 = {
    "Δ": {
        "nsga2": (0.361, 0.445, 0.387, 0.383, 0.365),
        "paes": (1.609, 1.341, 1.087, 1.563, 1.195),
        "spea": (0.740, 0.880, 0.733, 0.167, 0.804),
    },
    "Υ": {
        "nsga2": (0.0019, 0.0151, 0.0250, 4.5128, 0.0611),
        "paes": (0.1704, 11.8315, 0.1046, 0.5846, 0.1999),
        "spea": (0.1257, 0.0378, 0.0456, 7.3403, 0.2211),
    },
}
RARE_FLIPS = moo.BitFlipMutation(rate=0.01)
ALGORITHMS_2000 = {
    "nsga2": moo.NSGA2(crossover=moo.SBX(20, 0.8), mutation=moo.PolynomialMutation(500)),
    "paes": moo.PAES(mutation=RARE_FLIPS),
    "spea": moo.SPEA(crossover=moo.OnePointCrossover(0.8), mutation=RARE_FLIPS, normalize=False),
}


def rows_2000(metric: str) -> Iterator[list[Any]]:
    """Its Υ is the distance to the curve, for which a dense front stands in."""
    for name, printed in TABLES_2000[metric].items():
        yield [f"{name}: paper", *printed]
        scores = (
            paper.scores_of(problem, ALGORITHMS_2000[name], coded=name != "nsga2", points=20_000)[metric]
            for problem in PROBLEMS_2000
        )
        yield [name, *map(paper.cell, scores, printed)]


def rotated_rows(folder: Path) -> Iterator[list[Any]]:
    axes = Figure(figsize=(6, 3.6), layout="constrained").add_subplot()
    problem = moo.problems.get("rotated")
    truth = problem.pareto_front()
    nsga2 = moo.NSGA2(crossover=moo.SBX(10), mutation=moo.PolynomialMutation(50))
    for name, algorithm in {"NSGA-II": nsga2, "PAES": moo.PAES(), "SPEA": moo.SPEA(normalize=False)}.items():
        searched = problem if algorithm is nsga2 else paper.binary_coded(problem)
        result = moo.minimize(searched, algorithm, paper.SEEDS, evaluations=50_000)
        distance = np.asarray(moo.indicators.convergence(result.f, truth, mask=result.optimal))
        moo.plot.front(
            _median_run(result, distance), true_front=truth if algorithm is nsga2 else None, ax=axes, label=name
        )
        yield [name, f"{np.median(distance):.3f}", f"{distance.min():.3f} to {distance.max():.3f}"]
    axes.figure.savefig(folder / "rotated.png", dpi=80)


def _median_run(result: moo.Result, scores: np.ndarray) -> moo.Result:
    return result[int(np.argsort(scores)[len(scores) // 2])]


def constrained_rows(folder: Path) -> Iterator[list[Any]]:
    mutation = moo.PolynomialMutation(100)
    algorithms = {
        "NSGA-II": moo.NSGA2(mutation=mutation),
        "Fonseca-Fleming": moo.NSGA2(mutation=mutation, constraints="fonseca-fleming"),
        "Ray-Tai-Seow": moo.RayTaiSeow(mutation=mutation),
    }
    figure = Figure(figsize=(10, 8), layout="constrained")
    panels = figure.subplots(3, len(algorithms), sharex="row", sharey="row")
    for name, row in zip(("constr", "srn", "tnk", "water"), (*panels, None), strict=True):
        problem, cells, shown = moo.problems.get(name), [], {}
        truth = problem.pareto_front()
        for label, algorithm in algorithms.items():
            result = moo.minimize(problem, algorithm, paper.SEEDS, evaluations=50_000)
            span = np.ptp(truth, axis=0)
            distance = np.asarray(moo.indicators.igd(np.asarray(result.f) / span, truth / span, mask=result.optimal))
            shown[label] = _median_run(result, distance)
            cells.append(f"{np.median(distance):.4f}")
        if row is None:
            fronts = (shown[label].front()[1] / paper.WATER_SCALE for label in ("NSGA-II", "Ray-Tai-Seow"))
            moo.plot.matrix(*fronts, labels=["NSGA-II", "Ray-Tai-Seow"])[0, 0].figure.savefig(
                folder / "water.png", dpi=70
            )
        else:
            for axes, (label, run) in zip(row, shown.items(), strict=True):
                moo.plot.front(run, true_front=truth, ax=axes, label=label).set_title(name.upper())
        yield [name.upper(), *cells]
    figure.savefig(folder / "constrained.png", dpi=80)


def nrsga_rows() -> Iterator[list[Any]]:
    operators = {"crossover": moo.OnePointCrossover(0.8), "mutation": RARE_FLIPS}
    rivals = moo.NRSGA(**operators, normalize=False), moo.NSGA2(**operators)
    for name in ("sch", "sch2", "fon", "zdt1", "zdt2", "zdt3", "zdt4"):
        both = [paper.scores_of(name, algorithm, coded=True, seeds=range(50)) for algorithm in rivals]
        cells = []
        for metric in ("Υ", "Δ"):
            ours, theirs = (scores[metric] for scores in both)
            test = stats.mannwhitneyu(ours, theirs)
            winner = "neither" if test.pvalue >= 0.05 else "NRSGA" if test.statistic < len(ours) ** 2 / 2 else "NSGA-II"
            cells += [f"{np.median(ours):.4f}", f"{np.median(theirs):.4f}", winner]
        yield [name.upper(), *cells]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pictures", type=Path, default=Path("out"))
    folder = parser.parse_args().pictures
    folder.mkdir(parents=True, exist_ok=True)
    measure.describe_machine()
    for number, metric in enumerate(TABLES_2000, 1):
        measure.table(f"2000, Table {number}: {metric}", ["", *map(str.upper, PROBLEMS_2000)], rows_2000(metric))
    measure.table("The rotated problem: Υ", ["Algorithm", "Median", "Range"], rotated_rows(folder))
    header = ["Problem", "NSGA-II", "Fonseca-Fleming", "Ray-Tai-Seow"]
    measure.table("Constrained problems: median IGD, scaled", header, constrained_rows(folder))
    header = ["Problem", *(text for metric in "ΥΔ" for text in (f"{metric}, NRSGA", f"{metric}, NSGA-II", "Better"))]
    measure.table("NRSGA against NSGA-II: medians of 50 seeds", header, nrsga_rows())


if __name__ == "__main__":
    main()
