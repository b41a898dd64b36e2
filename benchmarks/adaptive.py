"""Tunes the constants of `Adaptive` on families that may have a say: `scripts/bench adaptive smooth` or `discrete`.

Each constant ranges from a third to three times its present value. Those of the winner are printed.
"""

import argparse

import numpy as np

import jaxmoo as moo
from benchmarks.quality.auto.cases import TUNED, every_case
from jaxmoo.algorithms.adaptive import constants
from jaxmoo.core import Spaces
from jaxmoo.core.module import option

_SHARES = ("early", "late", "turn", "among_chains", "foreign", "floor", "cross_rate", "mate_donors")
_BOTH = "turn pressure spread beyond smoothing rise fall floor greed"
_KINDS = {
    "smooth": (
        constants.SMOOTH,
        f"{_BOTH} among_chains foreign stalled cross_floor cross_rate",
        ["dtlz3", *(f"uf{i}" for i in (2, 3, 5, 6, 8, 10)), *(f"lircmop{i}" for i in (6, 9, 10, 11, 12))],
        25_000,
    ),
    "discrete": (
        constants.DISCRETE,
        f"{_BOTH} early fading reach suitors uphill_first uphill_last memory mate_donors",
        ["100 cities", "500 items", "60 jobs", "50 tasks"],
        100_000,
    ),
}


class Steered(moo.Adaptive):
    constants: object = option(default=None)

    def _tuned(self, space: Spaces) -> object:
        return self.constants


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kind", choices=_KINDS)
    parser.add_argument("--trials", type=int, default=200)
    options = parser.parse_args()
    usual, names, chosen, evaluations = _KINDS[options.kind]
    problems = [case for case in every_case() if case.name in chosen and case.family in TUNED]

    def made(settings: dict) -> Steered:
        return Steered(constants=usual._replace(**settings), horizon=evaluations)

    def around(name: str) -> moo.Real:
        value = getattr(usual, name)
        return moo.Real(value / 3, min(3 * value, 1 if name in _SHARES else np.inf), log=name not in _SHARES)

    found = moo.tune(
        made,
        {name: around(name) for name in names.split()},
        {case.name: case.problem for case in problems},
        evaluations=evaluations,
        seeds=6,
        trials=options.trials,
        default=made({}),
        progress=False,
        true_front={case.name: case.reference() * np.where(case.problem.maximize, -1, 1) for case in problems},
    )
    print(found)


if __name__ == "__main__":
    main()
