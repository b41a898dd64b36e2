"""The rows that one step of one seed is told, while they are being filled."""

import dataclasses
from typing import NamedTuple

import jax
import numpy as np

from jaxmoo._typing import PyTree
from jaxmoo.core.types import Candidates
from jaxmoo.host.session import KeyData
from jaxmoo.io.extras import Extra

EMPTY, RUNNING, DONE = 0, 1, 2


class Proposal(NamedTuple):
    x: Candidates
    outside: np.ndarray | None  # how far a repair had put each row outside the space
    words: KeyData


class StepRows:
    """A place may hold another design than the step's ask gave: a stored one, a known one, or one asked ahead."""

    def __init__(self, seed: int, step: int, like: Candidates, size: int, width: int) -> None:
        self.seed, self.step = seed, step
        self.x = jax.tree.map(lambda leaf: np.zeros((size, *leaf.shape[1:]), leaf.dtype), like)
        self.values, self.outside = np.full((size, width), np.nan), np.zeros(size)
        self.state = np.zeros(size, np.int8)
        self.chosen = np.zeros(size, bool)  # an empty place has its design already
        self.wanted = size  # the budget may end before the last places
        self.extra: dict[int, Extra] | None = None  # by place, where designs repeat

    @property
    def is_full(self) -> bool:
        return self.state[: self.wanted].min(initial=DONE) == DONE

    def empty(self) -> np.ndarray:
        return np.flatnonzero(self.state[: self.wanted] == EMPTY)

    def choose(self, places: np.ndarray | slice, x: Candidates, outside: np.ndarray | float | None = None) -> None:
        """Give `places` the rows of `x`."""
        for own, rows in zip(jax.tree.leaves(self.x), jax.tree.leaves(x), strict=True):
            own[places] = rows
        self.outside[places], self.chosen[places] = 0 if outside is None else outside, True

    def take(self, places: np.ndarray, proposal: Proposal) -> None:
        """Give those of `places` that have no design the proposed one."""
        new = places[~self.chosen[places]]
        free = slice(None) if len(new) == len(self.chosen) else new  # a slice spares a copy
        self.choose(free, self.rows(free, proposal.x), None if proposal.outside is None else proposal.outside[free])

    def rows(self, places: np.ndarray | slice, x: Candidates = None) -> Candidates:
        return jax.tree.map(lambda leaf: leaf[places], self.x if x is None else x)

    def fill(self, places: np.ndarray | int, values: np.ndarray | float) -> None:
        self.values[places], self.state[places] = values, DONE

    def swap(self, other: "StepRows", place: int) -> None:
        at = np.array([place])
        mine, theirs = (self.rows(at), self.outside[at]), (other.rows(at), other.outside[at])
        self.choose(at, *theirs)
        other.choose(at, *mine)

    def completed(self, proposal: Proposal, before: "StepRows | None") -> tuple[Proposal, np.ndarray]:
        """The rows to tell and their values. A place that was not evaluated repeats the one of the step before."""
        gaps = np.flatnonzero(self.state != DONE)
        if not len(gaps):
            return Proposal(self.x, self.outside, None), self.values
        x, outside, values = jax.tree.map(np.copy, (self.x, self.outside, self.values))
        done = np.flatnonzero(self.state == DONE)
        source, rows = (before, gaps) if before is not None else (self, np.resize(done, len(gaps)))
        stand_ins = source.rows(rows) if before is not None or len(done) else self.rows(gaps, proposal.x)
        for own, others in zip(jax.tree.leaves(x), jax.tree.leaves(stand_ins), strict=True):
            own[gaps] = others
        outside[gaps], values[gaps] = source.outside[rows], source.values[rows]
        return Proposal(x, outside, None), values

    def stored(self) -> dict[str, PyTree[np.ndarray]]:
        arrays = {"values": self.values, "outside": self.outside, "done": self.state == DONE, "chosen": self.chosen}
        return {"seed": np.array(self.seed), "step": np.array(self.step), "x": jax.tree.leaves(self.x), **arrays}

    def restore(self, stored: dict[str, PyTree[np.ndarray]]) -> None:
        """What a checkpoint has, where nothing else has filled a place."""
        new = np.flatnonzero(stored["chosen"] & (self.state != DONE))
        self.choose(new, [leaf[new] for leaf in stored["x"]], stored["outside"][new])
        self.fill(done := new[stored["done"][new]], stored["values"][done])


@dataclasses.dataclass(eq=False)
class Order:
    """Calls that were handed out together."""

    places: StepRows
    words: KeyData
    serial: int  # of its row 0, in the order in which calls began
    counts: bool = True  # towards the search; a check of the simulator does not
    digests: dict[int, bytes] = dataclasses.field(default_factory=dict)  # by place, of designs that may not repeat
