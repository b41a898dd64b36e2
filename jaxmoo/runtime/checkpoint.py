"""Saving a run, and taking it up again."""

import glob
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import NamedTuple, TypeVar

import jax
import numpy as np

from jaxmoo._typing import PyTree
from jaxmoo.algorithms.base.state import AnyState
from jaxmoo.core import Population, default_float, tree
from jaxmoo.core.columns import Labels
from jaxmoo.core.messages import say, warn
from jaxmoo.core.types import AnyArray, FilePath
from jaxmoo.engine.problem import Problem, in_sorted_order, variable_order
from jaxmoo.host import calls, source
from jaxmoo.host.problem import HostProblem
from jaxmoo.io import container, settings
from jaxmoo.io.container import Mismatch
from jaxmoo.io.extras import Extra
from jaxmoo.io.names import run_by_name
from jaxmoo.io.settings import Identity
from jaxmoo.io.states import restored, to_store
from jaxmoo.kernels.jaxprs import multiplies_matrices
from jaxmoo.runtime.tracing.cache import objective_trace

R = TypeVar("R", bound=tuple[PyTree, ...])  # the progress of every seed, with the algorithm's states first

CHECKPOINT_VERSION = 4  # the names of version 2, the outputs and notes of 3, and what a simulator's run remembers


class Notes(NamedTuple):
    """What a simulator's run keeps on the host."""

    labels: Labels = Labels()
    extras: Mapping[str, Extra] = {}
    arrays: Mapping[str, PyTree[np.ndarray]] = {}


def stored_settings(path: FilePath) -> dict[str, str]:
    with container.read(path, "checkpoint", CHECKPOINT_VERSION) as (_, header, _):
        return dict(header["settings"])


class Checkpoint:
    """The file of one `minimize` call. It refuses a file that another call wrote."""

    def __init__(
        self,
        path: Path,
        problem: Problem,
        call: Identity,
        in_version_1: Callable[[], Identity],
        code: dict[str, object],
    ) -> None:
        self._path, self._problem = path, problem
        self._settings = settings.as_text(call)
        self._code, self._code_at_start = code, source.describe(code)
        self._stored_code: dict[str, str] = {}
        self._probe: dict[str, PyTree[np.ndarray]] | None = None
        self.resumes = path.exists()
        if self.resumes:
            self._read(call, in_version_1)

    def _read(self, call: Identity, in_version_1: Callable[[], Identity]) -> None:
        with container.read(self._path, "checkpoint", CHECKPOINT_VERSION) as (version, header, fields):
            settings.check_same(self._path, header["settings"], in_version_1() if version == 1 else call, version)
            self._probe, self._stored_code = fields["probe"], dict(header.get("code", {}))
            self._doubt = self._check_function(version)
            self._runs, self._version, self._steps = dict(fields["runs"]), version, int(header["steps"])
            labels = Labels.of(header.get("labels") or [header.get("names")])
            self._notes = Notes(labels, dict(header.get("extras", {})), dict(fields.get("host", {})))
            self._widens = header["settings"]["precision"] != default_float().name
            self._spent = int(self._runs[".evaluations"][0]), int(self._runs[".steps"][0])
            self._changed = source.changes(self._stored_code, self._code_at_start)

    def _check_function(self, version: int) -> str | None:
        """Refuse another function. One that the first release would have gone on with gets a reason to warn."""
        problem, reordered = self._problem, "fn got its dicts in alphabetical order then, and gets them in yours now"
        if self._probe is None:
            unsorted = version == 1 and variable_order(problem) is not None
            return f"{reordered}, which matters only if it reads them by position" if unsorted else None
        x, values = self._probe["x"], self._probe["values"]
        if _alike(now := _values(problem, x), values):
            return None
        if version == 1 and _alike(_values(in_sorted_order(problem), x), values):
            self._probe = None
            return reordered
        with calls.as_caller():
            if not _alike(_values(problem, x), now):
                return "fn gives other values on every call; to draw random numbers, use stochastic=True and its key"
        if _roughly_alike(now, values) and multiplies_matrices(objective_trace(problem, len(values)).jaxpr):
            self._probe = None
            return "fn gives other values now: it was edited, or this device rounds matrix products otherwise"
        raise Mismatch(f"{self._path} is from other settings: the objective function gives other values")

    def first_size(self, batch_size: int) -> int | None:
        """How many candidates the stored run's first step evaluated, if it took one."""
        return self._spent[0] - (self._spent[1] - 1) * batch_size if self.resumes and self._spent[1] else None

    def check_budget(self, budget: int) -> None:
        if self.resumes and self._steps > budget:
            raise Mismatch(f"{self._path} is already at generation {self._steps - 1}, past this budget of {budget - 1}")

    def restore(self, like: R) -> tuple[R, int, Notes]:
        """The stored progress in the shapes of a fresh start, its number of steps, and the host's notes."""
        wanted, stored, self._runs = run_by_name(like, self._version), self._runs, {}
        runs = restored(self._path, like, wanted, _widened(stored, wanted) if self._widens else stored)
        if self._changed:
            warn(
                f"{source.named(self._changed)} changed since {self._path} was begun. The run goes on, and its stored "
                "members keep the values of the earlier code; to start anew, use another path"
            )
        if self._doubt:
            warn(
                f"the members in {self._path} keep their stored values, but {self._doubt}. "
                "The run goes on; to start anew, use another path"
            )
        done = stored[".steps"].max()
        say(f"resuming {self._path} " + (f"after generation {done - 1}" if done else "in its first population"))
        return self._within_bounds(runs) if self._widens else runs, self._steps, self._notes

    def _within_bounds(self, runs: R) -> R:
        space = self._problem.space

        def clip(node: object) -> object:
            if isinstance(node, Population) and jax.tree.structure(node.x) == tree.structure(space):
                return node._replace(x=tree.within_bounds(space, node.x))
            return node

        return jax.tree.map(clip, runs, is_leaf=lambda node: isinstance(node, Population))

    def remove_drafts(self) -> None:
        """A killed process leaves its unfinished draft behind."""
        for draft in self._path.parent.glob(f".{glob.escape(self._path.name)}.????????.tmp"):
            draft.unlink(missing_ok=True)

    def save(self, runs: tuple[PyTree, ...], steps: int, notes: Notes) -> None:
        if self._probe is None and not isinstance(self._problem, HostProblem):
            x = [np.asarray(leaf) for leaf in jax.tree.leaves(_first_population(runs[0]).x)]
            self._probe = {"x": x, "values": _values(self._problem, x)}
        code = source.unchanged(self._code_at_start, self._code) | self._stored_code
        header = {
            "settings": self._settings,
            "steps": steps,
            "code": code,
            "labels": notes.labels,
            "extras": notes.extras,
        }
        fields = {"runs": to_store(run_by_name(runs)), "probe": self._probe, "host": dict(notes.arrays)}
        container.write(self._path, "checkpoint", CHECKPOINT_VERSION, header, fields)


def _values(problem: Problem, leaves: list[np.ndarray]) -> np.ndarray:
    told = problem.evaluate(tree.structure(problem.space).unflatten(leaves), 0)
    return np.hstack([told.f, told.g, told.h])


def _alike(now: np.ndarray, values: np.ndarray) -> bool:
    # Another machine or JAX may round differently.
    finite = np.ma.masked_invalid(values)
    slack = np.ma.filled(1e-4 * finite.ptp(0) + 16 * np.finfo(values.dtype).eps * abs(finite).max(0), 0)
    return values.shape == now.shape and np.allclose(now, values, rtol=0, atol=slack, equal_nan=True)


def _roughly_alike(now: np.ndarray, values: np.ndarray) -> bool:
    """A GPU keeps three digits in a matrix product, and a TPU two. A simulation may amplify that in a few rows."""
    if values.shape != now.shape or not np.array_equal(np.isfinite(now), np.isfinite(values)):
        return False
    slack = 0.02 * np.ma.filled(np.ma.masked_invalid(values).ptp(0), 0)
    return bool((np.isclose(now, values, rtol=1e-5, atol=slack, equal_nan=True).mean(0) >= 0.9).all())


@jax.jit
def _first_population(states: AnyState) -> Population:
    return jax.tree.map(lambda leaf: leaf[0], states).population


def _widened(stored: dict[str, np.ndarray], wanted: dict[str, AnyArray]) -> dict[str, np.ndarray]:
    """A simulator's run of version 1 goes on in 64 bits, with the bounds as they were declared."""

    def widen(name: str, leaf: np.ndarray) -> np.ndarray:
        fresh = wanted.get(name, leaf)
        if name.startswith((".state._space", ".state._islands.states._space")):
            return np.asarray(fresh)
        return leaf.astype(fresh.dtype) if isinstance(leaf, np.ndarray) else leaf

    return {name: widen(name, leaf) for name, leaf in stored.items()}
