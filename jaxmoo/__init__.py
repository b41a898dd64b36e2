"""Multi-objective evolutionary optimisation in JAX."""
# ruff: noqa: I001, RUF022 (names are grouped by topic)
# fmt: off

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from jaxmoo import algorithms, indicators, parts, problems
from jaxmoo._version import __version__
from jaxmoo.algorithms import (
    AGEMOEA2, LMOCSO, SMPSO,
    CCMO, DMOEA, DPGA, GDE3, IBEA, MOCMA, MOEAD, MOES, MOGA, MOGLS, MPAES, NPGA, NRSGA, NSGA, NSGA2, NSGA3, PAES, PESA,
    PESA2, RDGA, RNSGA2, RVEA, RWGA, SMSEMOA, SPEA, SPEA2, VEGA, WBGA,
    Adaptive, Algorithm, KonakSmith, MicroGA, PredatorPrey, RayTaiSeow, Rudolph, Surrogate,
)
from jaxmoo.algorithms.islands import Islands
from jaxmoo.core import (
    Binary, BinaryCoded, Choice, Conditional, Evaluation, Integer, Ordered, Permutation, Population, Real, Simplex,
    field,
)
from jaxmoo.core.pareto import crowding_distance, dominance_matrix, non_dominated_rank
from jaxmoo.host.problem import HostProblem
from jaxmoo.engine.problem import Problem
from jaxmoo.host.pymoo import from_pymoo
from jaxmoo.engine import stop
from jaxmoo.runtime.minimize import minimize
from jaxmoo.runtime.recommend import recommend
from jaxmoo.selection import constraints, directions
from jaxmoo.io.states import load_state, save_state
from jaxmoo.engine.result import Result
from jaxmoo.io.results import load
from jaxmoo.variation.gaussian import GaussianMutation
from jaxmoo.variation.permutation import (
    EdgeCrossover, InsertMutation, InversionMutation, OrderCrossover, PartiallyMappedCrossover, SwapMutation,
)
from jaxmoo.variation.real import SBX, PolynomialMutation
from jaxmoo.variation.strings import (
    BitFlipMutation, OnePointCrossover, ResetMutation, TwoPointCrossover, UniformCrossover,
)
from jaxmoo.runtime import wiring as _wiring  # noqa: F401 (it must come last)

if _TYPE_CHECKING:
    from jaxmoo.analysis import choose, plot
    from jaxmoo.analysis.sensitivity.importance import Importance, importance
    from jaxmoo.analysis.sensitivity.robustness import Robustness, robustness
    from jaxmoo.analysis.study.compare import Study, compare
    from jaxmoo.analysis.tuning.tune import TuningResult, tune
    from jaxmoo.host.coco import from_coco
    from jaxmoo.host.command import Command
    from jaxmoo.runtime.refine import refine
    from jaxmoo.host.journal.public import Journal
else:
    def __getattr__(name: str) -> object:
        """A first answer does not wait for code that it does not need."""
        if name in ("choose", "plot"):
            return _import_module(f"jaxmoo.analysis.{name}")
        homes = dict.fromkeys(["Study", "compare"], "analysis.study.compare") | {"refine": "runtime.refine"}
        homes |= dict.fromkeys(["TuningResult", "tune"], "analysis.tuning.tune") | {"from_coco": "host.coco"}
        for each in ("importance", "robustness"):
            homes |= dict.fromkeys([each, each.title()], f"analysis.sensitivity.{each}")
        if home := (homes | {"Command": "host.command", "Journal": "host.journal.public"}).get(name):
            return getattr(_import_module(f"jaxmoo.{home}"), name)
        raise AttributeError(f"module 'jaxmoo' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})


__all__ = [
    "Problem", "HostProblem", "Command", "Journal", "from_pymoo", "from_coco", "Evaluation", "problems",
    "Real", "BinaryCoded", "Integer", "Binary", "Choice", "Ordered", "Permutation", "Simplex", "Conditional",
    "minimize", "refine", "stop", "Result", "Population", "load", "save_state", "load_state", "__version__",
    "NSGA2", "NSGA3", "MOEAD", "RVEA", "SMSEMOA", "IBEA", "GDE3", "SPEA2", "Islands", "algorithms",
    "Surrogate", "CCMO", "MOCMA", "MOES", "RNSGA2", "SMPSO", "AGEMOEA2", "LMOCSO", "Adaptive", "recommend",
    "SPEA", "PAES", "PESA", "PESA2", "NRSGA", "RayTaiSeow", "RDGA", "MicroGA", "Rudolph", "DPGA",
    "VEGA", "WBGA", "RWGA", "MOGA", "NSGA", "NPGA", "PredatorPrey", "MOGLS", "MPAES", "KonakSmith", "DMOEA",
    "Algorithm", "field", "parts", "constraints", "directions",
    "SBX", "UniformCrossover", "OnePointCrossover", "TwoPointCrossover", "OrderCrossover",
    "PartiallyMappedCrossover", "EdgeCrossover", "InsertMutation",
    "PolynomialMutation", "GaussianMutation", "BitFlipMutation", "ResetMutation", "SwapMutation", "InversionMutation",
    "dominance_matrix", "non_dominated_rank", "crowding_distance",
    "indicators", "compare", "Study", "tune", "TuningResult", "plot", "choose",
    "importance", "Importance", "robustness", "Robustness",
]
