"""What files call the parts of our own classes, so that the code can rename its attributes.

A class's names stand in the order of its fields. Changing a name here, or that order, makes a new format version.
"""

import re

import jax

from jaxmoo._typing import PyTree
from jaxmoo.algorithms import ccmo, lmocso, mocma, moead, moes, nsga3, rvea, smpso, surrogate
from jaxmoo.algorithms.adaptive import algorithm, balance, chains, credit, moves, plans
from jaxmoo.algorithms.base import Working
from jaxmoo.algorithms.base.state import State
from jaxmoo.algorithms.classic import dmoea, dpga, microga, mogls, mpaes, predatorprey
from jaxmoo.algorithms.islands import Archipelago, IslandState
from jaxmoo.core import Population
from jaxmoo.core.population import Outputs
from jaxmoo.core.types import AnyArray
from jaxmoo.io.container import children
from jaxmoo.variation.covariance import Strategies
from jaxmoo.variation.optimizers import Moments
from jaxmoo.variation.pulls import Pulls
from jaxmoo.variation.response import Response

VERSION = 2  # of the names, and of states
_RUN = {
    1: "state key steps evaluations failures stopped watch archive history strays",
    2: "state key steps evaluations failures stopped stop archive history strays",
}
NAMES: dict[type, str] = {
    State: "key space members memory asked maximize started strays",
    IslandState: "islands space tells",
    Archipelago: "states",
    Population: "x f violation codes excess actual outputs",
    Outputs: "g h extra",
    Working: "population",
    nsga3.Normalisation: "units ideal extremes scale",
    moead.Subproblems: "weights neighbours ideal turn",
    rvea.Vectors: "original units spacing ideal generation",
    surrogate.Models: "logs pending",
    ccmo.Coevolution: "helpers fitness helper_fitness move success",
    mocma.Lineages: "strategies parents sampled asked",
    Strategies: "size success path factor inverse",
    moes.Centres: "genes average optimizer deviation response pulls generation",
    Pulls: "slope multiplier",
    Moments: "first second steps",
    Response: "level slope rough noise bend",
    smpso.Swarm: "position velocity best",
    lmocso.Particles: "vectors velocity asked",
    dpga.Grades: "population fitness elite_fitness",
    microga.Cycle: "population stock sampled tells",
    mogls.Searches: "population current weights misses",
    mpaes.Slots: "population origin trail moves fails trials parents",
    predatorprey.Predators: "predators caught",
    dmoea.Lives: "age parents",
    algorithm.Adaptation: "chains credit experience plan spent balance models",
    chains.Chains: "rows penalty unit heat pace restarted",
    credit.Credit: "gains tries lengths",
    moves.Experience: "slopes steps past",
    plans.Plans: "parent home move stretch",
    balance.Balance: "slopes steps changes middles last residuals models moves waits failed",
}
_NAMES_1 = NAMES | {
    State: "_key _space _members _memory _asked _maximize _started strays",
    IslandState: "_islands _space _tells",
    Population: "x f violation _codes _excess _actual outputs",
}


def stored_names(node: object, version: int) -> list[str] | None:
    """None for a user's class, whose own names are stored."""
    names = (_NAMES_1 if version == 1 else NAMES).get(type(node))
    return None if names is None else names.split()


def is_stored(name: str) -> bool:
    """What has been warned of is left out, so a resumed run warns again."""
    return not name.endswith(".strays")


def is_output(name: str) -> bool:
    return re.search(r"\.outputs\.(g$|h$|extra\[)", name) is not None


def by_name(node: PyTree, version: int = VERSION, name: str = "", ours: list[str] | None = None) -> dict[str, AnyArray]:
    """The leaves of a pytree, in its order, under their paths in a file."""
    if jax.tree_util.all_leaves([node]):
        return {name: node}
    found = children(node)
    if ours := ours or stored_names(node, version):
        found = [(f".{step}", child) for step, (_, child) in zip(ours, found, strict=True)]
    parts = (by_name(child, version, name + step) for step, child in found)
    return {path: leaf for part in parts for path, leaf in part.items()}


def run_by_name(run: tuple[PyTree, ...], version: int = VERSION) -> dict[str, AnyArray]:
    return by_name(run, version, ours=_RUN[min(version, VERSION)].split())
