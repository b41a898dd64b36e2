"""A result as a file of its own, and as a CSV table."""

import sys

import jax

from jaxmoo.core import Population
from jaxmoo.core.columns import Labels
from jaxmoo.core.population import Outputs
from jaxmoo.core.spaces.conditions import Condition
from jaxmoo.core.spaces.options import Options
from jaxmoo.core.types import FilePath
from jaxmoo.engine.result import Result, conditions_of, details, front_table
from jaxmoo.io import container, files

_FORMAT, _VERSION = "result", 4
_STORED = "x f violation rank optimal generations evaluations failures history archive stop_code".split()  # noqa: SIM905
# Where the results that earlier releases pickled look for their classes.
sys.modules["jaxmoo.run.result"] = sys.modules["jaxmoo.storage.result"] = sys.modules[Result.__module__]
sys.modules["jaxmoo.selection.population"] = sys.modules[Population.__module__]


def write_front(result: Result, path: FilePath) -> None:
    files.write_csv(path, front_table(result, repeats=True), missing="" if conditions_of(result) else None)


def write(result: Result, path: FilePath, **notes: object) -> None:
    reasons, labels, options, outputs, chosen_by = details(result)
    settings = {
        "names": result.names,
        "maximize": result.maximize,
        "reasons": reasons,
        "conditions": conditions_of(result),
    }
    plain = options and [each and each.plain for each in options]
    fields = {name: getattr(result, name) for name in _STORED} | {"outputs": outputs and list(outputs)}
    if chosen_by is not None:
        fields["chosen_by"] = chosen_by
    container.write(path, _FORMAT, _VERSION, settings | {"labels": labels, "options": plain} | notes, fields)


def load(path: FilePath) -> Result:
    """Read a `Result` from a file.

    Its fields are NumPy arrays, so float64 values keep their precision even if JAX's x64 mode is off. A design of
    your own class comes back as a dict of its fields, which `minimize` accepts as `initial`.

    Args:
        path: A file that `Result.save` wrote.
    """
    return read(path)[0]


def read(path: FilePath) -> tuple[Result, container.Json]:
    """A result, and its file's settings with any notes."""
    with container.read(path, _FORMAT, _VERSION) as (_, settings, fields):
        names, maximize = settings["names"], tuple(map(bool, settings["maximize"]))
        result = Result(
            **{name: fields[name] for name in _STORED},
            names=None if names is None else tuple(map(str, names)),
            maximize=maximize,
            _reasons=tuple(map(str, settings["reasons"])),
            _outputs=Outputs(*fields["outputs"]) if fields.get("outputs") else None,
            _labels=Labels.of(settings.get("labels", ())),
            _options=tuple(each and Options(each) for each in settings.get("options") or ()) or None,
            _conditions=tuple(Condition(int(a), int(b), tuple(c)) for a, b, c in settings.get("conditions", ())),
            _chosen_by=fields.get("chosen_by"),
        )
        members, (*_, outputs, chosen_by) = result.f.shape[:-1], details(result)
        per_member = jax.tree.leaves((result.x, result.violation, result.rank, result.optimal, outputs))
        if result.f.shape[-1] != len(maximize) or any(leaf.shape[: len(members)] != members for leaf in per_member):
            raise ValueError("its arrays do not fit each other")
        if chosen_by is not None and chosen_by.shape != (result.archive or result).f.shape:
            raise ValueError("its arrays do not fit each other")
    return result, settings
