"""What a journal knows of its problem: enough to refuse another, and to be read without it."""

import json
from typing import NamedTuple

import jax
import numpy as np

from jaxmoo.core import per_objective, tree
from jaxmoo.core.columns import Counts, Labels, Names
from jaxmoo.core.types import FilePath
from jaxmoo.host.problem import HostProblem, by_hand, simulator_of
from jaxmoo.io import settings, spaces
from jaxmoo.io.container import Json, Mismatch


class Header(NamedTuple):
    """Its fields are the keys of a JSON object in the file."""

    space: Json | None
    counts: Counts
    labels: Labels
    keys: Names  # of the dict of objectives that the function returns
    maximize: tuple[bool, ...]
    eq_tol: float | list[float]
    stochastic: bool
    repairs: bool  # or tests its designs
    settings: dict[str, str]  # the function's name and its args; none for work by hand
    code: dict[str, str]

    def text(self) -> str:
        return json.dumps(self._asdict())

    @classmethod
    def parsed(cls, text: str) -> "Header":
        header = cls(**json.loads(text))
        (m, n, k), labels = header.counts, Labels.of(header.labels)
        keys = header.keys and tuple(header.keys)
        return header._replace(counts=(m, n, k), labels=labels, keys=keys, maximize=tuple(header.maximize))


def header_of(problem: HostProblem) -> Header:
    simulator = simulator_of(problem)
    return Header(
        space=spaces.described(simulator.space),
        counts=simulator.counts,
        labels=simulator.labels,
        keys=None,
        maximize=per_objective(problem.maximize, simulator.counts[0]),
        eq_tol=np.asarray(problem.eq_tol, np.float32).astype(str).astype(float).tolist(),  # alike with and without x64
        stochastic=problem.stochastic,
        repairs=simulator.repair is not None or simulator.allowed is not None,
        settings={} if problem.fn is by_hand else settings.as_text({"fn": problem.fn, "args": simulator.args}),
        code={},
    )


def adopted(path: FilePath, stored: Header, given: Header, has_values: bool) -> Header:
    """The stored header with what the given problem adds, unless that is another problem.

    Until the function has given values, it may be replaced.
    """
    then, now = _facts(stored), _facts(given)
    for part, old, new in zip(("names", "inequalities", "equalities"), stored.labels, given.labels, strict=False):
        if old and new:
            then[part], now[part] = list(old), list(new)
    if has_values and given.settings:
        then, now = then | stored.settings, now | given.settings
    for name, fact in then.items():
        if now.get(name) != fact:
            raise Mismatch(
                f"{path} is the journal of another problem: {name} was {fact}, and is now {now.get(name)}. Use another "
                "path; if its results still hold, pass this journal as initial="
            )
    kept = stored if has_values and stored.settings else given if given.settings else stored
    labels = given.labels.over(stored.labels)
    return stored._replace(labels=labels, repairs=given.repairs, settings=kept.settings, code=kept.code)


def _facts(header: Header) -> dict[str, object]:
    space = spaces.rebuilt(header.space)
    labels = jax.tree.leaves(tree.labels(space))
    facts: dict[str, object] = {"the list of variables": labels}
    facts |= {f"space{label}": spaces.described(leaf) for label, leaf in zip(labels, tree.leaves(space), strict=True)}
    facts |= zip(("n_obj", "n_ieq", "n_eq"), header.counts, strict=True)
    return facts | {name: getattr(header, name) for name in ("maximize", "eq_tol", "stochastic")}
