"""The files of a study's cells. Each is a result, named by a hash of its settings."""

import dataclasses
import hashlib
import json
import warnings
from pathlib import Path

import jax
from jaxtyping import Array

from jaxmoo.core import tree
from jaxmoo.core.random import THREEFRY
from jaxmoo.evaluation.host import HostProblem, counts
from jaxmoo.evaluation.problem import Problem
from jaxmoo.problems.builtin import BuiltinProblem, variant
from jaxmoo.storage import settings
from jaxmoo.storage.names import VERSION
from jaxmoo.storage.result import Result, load


def find(
    folder: Path, label: tuple[str, str], problem: Problem, call: dict[str, object], evaluations: int
) -> tuple[Path, Result | None]:
    """The cell's file, and its result if that is stored. Changed settings run anew, and overwrite nothing."""
    function, files = _function(problem), []
    for version in range(VERSION, 0, -1):
        if version == 1 and isinstance(problem, BuiltinProblem):
            function = problem.name, _builtin_in_version_1(problem)
        # The label keeps apart cells whose functions differ in ways that settings cannot see.
        files.append(file := folder / _file_name(call | {"": (label, evaluations, function)}, version))
        if file.exists():
            try:
                return file, load(file)._replace(names=problem.names)
            except ValueError as error:
                kept = file.replace(file.with_suffix(".unreadable"))
                warnings.warn(f"{error}; it is kept as {kept.name}, and its cell runs again", stacklevel=2)
    return files[0], None


def _file_name(identity: dict[str, object], version: int) -> str:
    text = json.dumps(settings.as_text(identity, version), sort_keys=True)
    return f"{hashlib.sha256(text.encode()).hexdigest()[:20]}.npz"


def _function(problem: Problem) -> object:
    if isinstance(problem, BuiltinProblem):
        return problem.name, variant(problem)
    return counts(problem) if isinstance(problem, HostProblem) else _probe(problem)


@jax.jit
def _probe(problem: Problem) -> tuple[Array, Array, Array]:
    genes = tree.sample(jax.random.key(0, impl=THREEFRY), problem.space, 8)
    told = problem.evaluate(tree.decode(problem.space, genes), 0)
    return told.f, told.g, told.h


def _builtin_in_version_1(problem: BuiltinProblem) -> object:
    """That version named the code behind a problem."""
    name = problem.name
    formula = {"weldedbeam": "_beam", "zdt5": "_zdt5" if variant(problem) else "_zdt5_normalized"}.get(name, f"_{name}")
    if "dtlz" not in name and "wfg" not in name:
        return formula
    return dataclasses.make_dataclass("Sized", ["fn", "n_obj", "more"])(formula, problem.n_obj, variant(problem))
