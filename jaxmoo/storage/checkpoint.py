"""Saving a run, or an ask/tell state, and taking it up again."""

import glob
from pathlib import Path
from typing import TypeVar

import jax
import numpy as np
from jaxtyping import PyTree

from jaxmoo.algorithms.base.state import AnyState, space_of
from jaxmoo.core import Population, tree
from jaxmoo.core.types import AnyArray, FilePath
from jaxmoo.evaluation.host import HostProblem
from jaxmoo.evaluation.problem import Problem
from jaxmoo.storage import container, settings
from jaxmoo.storage.container import Mismatch
from jaxmoo.storage.names import VERSION, by_name, run_by_name

S = TypeVar("S", bound=AnyState)
R = TypeVar("R", bound=tuple[PyTree, ...])  # the progress of every seed, with the algorithm's states first


class Checkpoint:
    """The file of one `minimize` call. It refuses a file that another call wrote."""

    def __init__(self, path: Path, problem: Problem, call: dict[str, object], budget: int) -> None:
        self._path, self._problem = path, problem
        self._settings = settings.as_text(call)
        self._probe: dict[str, PyTree[np.ndarray]] | None = None
        self._stored: tuple[dict[str, np.ndarray], int, int] | None = None
        self.resumes = path.exists()
        if self.resumes:
            self._read(call, budget)

    def _read(self, call: dict[str, object], budget: int) -> None:
        with container.read(self._path, "checkpoint", VERSION) as (version, header, fields):
            settings.check_same(self._path, header["settings"], call, version)
            steps, self._probe = int(header["steps"]), fields["probe"]
            if steps > budget:
                raise Mismatch(f"{self._path} is already at generation {steps - 1}, past this budget of {budget - 1}")
            if self._probe is not None and not self._same_values(self._probe["x"], self._probe["values"]):
                raise Mismatch(f"{self._path} is from other settings: the objective function gives other values")
            self._stored = dict(fields["runs"]), version, steps

    def restore(self, like: R) -> tuple[R, int]:
        """The stored progress in the shapes of a fresh start, and its number of steps."""
        assert self._stored is not None
        (runs, version, steps), self._stored = self._stored, None
        return _restored(self._path, like, run_by_name(like, version), runs), steps

    def remove_drafts(self) -> None:
        """A killed process leaves its unfinished draft behind."""
        for draft in self._path.parent.glob(f".{glob.escape(self._path.name)}.????????.tmp"):
            draft.unlink(missing_ok=True)

    def save(self, runs: tuple[PyTree, ...], steps: int) -> None:
        if self._probe is None and not isinstance(self._problem, HostProblem):
            x = [np.asarray(leaf) for leaf in jax.tree.leaves(_first_population(runs[0]).x)]
            self._probe = {"x": x, "values": self._values(x)}
        header = {"settings": self._settings, "steps": steps}
        container.write(self._path, "checkpoint", VERSION, header, {"runs": run_by_name(runs), "probe": self._probe})

    def _values(self, leaves: list[np.ndarray]) -> np.ndarray:
        told = self._problem.evaluate(tree.structure(self._problem.space).unflatten(leaves), 0)
        return np.hstack([told.f, told.g, told.h])

    def _same_values(self, x: list[np.ndarray], values: np.ndarray) -> bool:
        # Another machine or JAX may round differently.
        now, finite = self._values(x), np.ma.masked_invalid(values)
        slack = np.ma.filled(1e-4 * finite.ptp(0) + 16 * np.finfo(values.dtype).eps * abs(finite).max(0), 0)
        return values.shape == now.shape and np.allclose(now, values, rtol=0, atol=slack, equal_nan=True)


@jax.jit
def _first_population(states: AnyState) -> Population:
    return jax.tree.map(lambda leaf: leaf[0], states).population


def save_state(path: FilePath, state: AnyState) -> None:
    """Write an ask/tell state, atomically and without pickle."""
    container.write(path, "state", VERSION, settings.as_text({"space": space_of(state)}), {"state": by_name(state)})


def load_state(path: FilePath, like: S) -> S:
    """Read what `save_state` wrote. `like` is a state from the same algorithm's `init`, with any key."""
    with container.read(path, "state", VERSION) as (version, stored, fields):
        settings.check_same(path, stored, {"space": space_of(like)}, version)
        return jax.device_put(_restored(path, like, by_name(like, version), fields["state"]))


def _restored(path: FilePath, like: PyTree, wanted: dict[str, AnyArray], stored: dict[str, np.ndarray]) -> PyTree:
    if different := sorted(wanted.keys() ^ stored.keys()):
        raise Mismatch(f"{path} is from other settings: only one of the two has {different[0]}")
    leaves = []
    for name, fresh in wanted.items():
        leaf = stored[name]
        if name.startswith(".history") and leaf.shape[2:] == fresh.shape[2:] and leaf.dtype == fresh.dtype:
            rows = min(leaf.shape[1], fresh.shape[1])  # the budget may have grown
            leaf = np.concatenate([leaf[:, :rows], np.asarray(fresh)[:, rows:]], axis=1)
        if (leaf.shape, leaf.dtype) != (fresh.shape, fresh.dtype):
            found, needed = (f"{each.dtype}{list(each.shape)}" for each in (leaf, fresh))
            raise Mismatch(f"{path} is from other settings: its {name} is {found}, not {needed}")
        leaves.append(leaf)
    return jax.tree.unflatten(jax.tree.structure(like), leaves)
