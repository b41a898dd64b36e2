"""Which algorithm suits a problem and a budget. `benchmarks/quality/auto` measures these rules."""

import json
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from jaxmoo import algorithms
from jaxmoo.algorithms import CCMO, MOCMA, MOES, SMSEMOA, Adaptive, Algorithm, Surrogate, surrogate
from jaxmoo.algorithms.base.noisy import USUAL_RESAMPLE
from jaxmoo.core import Weights, check_int, tree
from jaxmoo.core.messages import say
from jaxmoo.core.types import FilePath
from jaxmoo.engine.problem import Problem, check_problem, prepared, result_shapes
from jaxmoo.host import calls
from jaxmoo.host.executors import worker_count
from jaxmoo.host.problem import HostProblem, simulator_of
from jaxmoo.io import settings
from jaxmoo.runtime.checkpoint import stored_settings
from jaxmoo.variation import continuous

_MOST_COORDINATES = 50  # that a model learns quickly
_MODELLED, _FADING = 200, 6000  # evaluations that a model chooses, and the budget at which it no longer pays
_OFFSPRING, _GENERATIONS = (1, 5, 20, 50, 100), 200  # few sizes, so that programs are shared
_NOISY_RUN, _LARGE_NETWORK, _LONG_RUN = 1000, 500, 10_000  # evaluations, weights and evaluations from which MOES wins
_CHOSEN = (Surrogate, CCMO, MOCMA, SMSEMOA, MOES, Adaptive)  # only ever add to these, so that a stored run goes on
_OPTIONS = ("pop_size", "batch", "offspring", "horizon", "modelled", "resample")  # that are chosen too


class Advice(NamedTuple):
    algorithm: Algorithm
    reason: str


def recommend(problem: Problem, evaluations: int) -> Algorithm:
    """Return the algorithm that `"auto"` chooses for a problem and a budget, and log the reason.

    The choice depends on the budget, the variables, the objectives, the constraints, the noise and a simulator's
    workers. Nothing is evaluated. A later release may choose otherwise, so name the algorithm if a run must be
    repeatable.

    Args:
        problem: The `Problem` or `HostProblem` to optimise.
        evaluations: The number of evaluations that a run may spend.

    >>> import jaxmoo as moo
    >>> type(recommend(moo.problems.get("weldedbeam"), 100)).__name__
    'Surrogate'
    """
    return _said(advice(problem, evaluations))


def advice(
    problem: Problem, evaluations: int, reevaluate: int | None = None, asynchronous: bool = False, whole: bool = False
) -> Advice:
    """With `whole`, a generation is as large as the population, and no model runs."""
    check_problem(problem)
    evaluations = check_int("evaluations", evaluations, 2, 2**63)
    reevaluate = None if reevaluate is None else check_int("reevaluate", reevaluate, 1)
    with calls.call(x64=isinstance(problem, HostProblem)):
        ready = prepared(problem)
        told, space = result_shapes(ready, 2), ready.space
        coordinates, reals = surrogate.coordinate_count(space), continuous.count(space)
    n_obj, equalities, workers = told.f.shape[1], told.h.shape[1], _workers(problem)
    # Fresh evaluations at the end are paid for each member, and may take two fifths of the budget.
    size = 100 if reevaluate is None else min(max(2 * evaluations // (5 * reevaluate), 2), 100)
    workers = max(min(workers, size, evaluations // 5), 1)
    # An asynchronous run does not move a child again, without which a model's far jumps miss the equalities.
    can_model = coordinates <= _MOST_COORDINATES and size >= 20 and not (whole or (equalities and asynchronous))
    if can_model and evaluations <= _MODELLED and not equalities:
        why = f"{evaluations:,} evaluations are few enough to model each one"
        batch = min(workers, size // 5)
        return Advice(Surrogate(size, batch=batch), why + f", and {batch} workers can run at once" * (batch > 1))
    is_free = not any(map(tree.rule_of, tree.leaves(space)))  # steps in all variables would fill every zero
    is_network = all(isinstance(leaf, Weights) for leaf in tree.leaves(space))
    descends = is_free and reals == tree.variable_count(space) and not (equalities or asynchronous) and size >= 10
    is_noisy = problem.stochastic and reals > _MOST_COORDINATES and evaluations > _NOISY_RUN
    if descends and (is_noisy or (is_network and reals > _LARGE_NETWORK and evaluations >= _LONG_RUN)):
        what = "weights" if is_network else "real variables under noise"
        return Advice(
            MOES(15 if n_obj > 2 and size >= 15 else 10), f"{reals:,} {what} are best moved along estimated gradients"
        )
    generations = _GENERATIONS * (1 + equalities)  # a child may take several to meet them
    usual = size if whole else max(each for each in _OFFSPRING if each <= max(evaluations // generations, 1))
    modelled = min(_MODELLED, evaluations, (_FADING - evaluations) // 20) if can_model else 0
    chosen = Adaptive(
        size,
        offspring=min(usual + -usual % workers, size),
        horizon=max(evaluations - size * (reevaluate or 0), 1),
        modelled=modelled if modelled >= min(evaluations, 20) else None,
        resample=USUAL_RESAMPLE if problem.stochastic else None,
    )
    return Advice(
        chosen,
        "it learns from the run which moves pay" + ", after a model has begun it" * (chosen.modelled is not None),
    )


def _workers(problem: Problem) -> int:
    if not isinstance(problem, HostProblem):
        return 1
    simulator = simulator_of(problem)
    return simulator.workers or (simulator.executor and worker_count(simulator.executor)) or 1


def _said(advice: Advice) -> Algorithm:
    algorithm = advice.algorithm
    options = ", ".join(f"{name}={value:.10g}" for name in _OPTIONS if (value := getattr(algorithm, name, None)))
    say(f"chose {type(algorithm).__name__}({options}), since {advice.reason}")
    return algorithm


def by_name(
    name: str,
    problem: Problem,
    evaluations: int | None,
    generations: int | None,
    reevaluate: int | None = None,
    journal: FilePath | None = None,
    checkpoint: FilePath | None = None,
    asynchronous: bool = False,
) -> Algorithm:
    """A larger budget or other workers must not make "auto" abandon the evaluations that it has paid for."""
    if not is_auto(name):
        return algorithms.get(name)
    for path, read in ((checkpoint, _in_checkpoint), (journal, _in_journal)):
        with suppress(OSError, ValueError, TypeError):  # the run itself explains a file that is wrong
            for stored in read(Path(path)) if path is not None else ():
                if (algorithm := _rebuilt(stored)) is not None:
                    return _said(Advice(algorithm, f"{path} was begun with it"))
    if evaluations is not None:
        return _said(advice(problem, evaluations, reevaluate, asynchronous))
    count = 250 if generations is None else check_int("generations", generations, 0, 2**55) + 1
    return _said(advice(problem, 100 * count, reevaluate, asynchronous, whole=True))


def is_auto(name: object) -> bool:
    return isinstance(name, str) and name.lower() == "auto"


def _in_checkpoint(path: Path) -> list[Mapping[str, str]]:
    return [stored_settings(path)]


def _in_journal(path: Path) -> list[Mapping[str, str]]:
    from jaxmoo.host.journal.file import reading

    with reading(path) as file:
        return [json.loads(text) for _, _, text, _ in reversed(file.runs())] if file.header() else []


def _rebuilt(stored: Mapping[str, str]) -> Algorithm | None:
    """The algorithm of a stored run, if "auto" could have chosen it."""
    if stored.get("algorithm") not in [kind.__name__ for kind in _CHOSEN]:
        return None
    own = {name: text for name, text in stored.items() if name.partition(".")[0] == "algorithm"}
    texts = {name: own.get(f"algorithm.{name}", "None") for name in _OPTIONS}
    algorithm = algorithms.get(own["algorithm"], **{k: json.loads(text) for k, text in texts.items() if text != "None"})
    own.pop("algorithm.equalities", None)  # the run counts them
    return algorithm if own.items() <= settings.as_text({"algorithm": algorithm}).items() else None
