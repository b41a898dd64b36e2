"""What a benchmark asks of each library."""

import dataclasses
from functools import cache
from typing import Any

import numpy as np

# Lattices of reference directions, as partitions for each layer, by objectives and population.
LAYERS = {(2, 100): [99], (3, 91): [12], (3, 4005): [88], (5, 126): [5], (10, 110): [2, 2]}


@dataclasses.dataclass(frozen=True)
class Job:
    problem: str
    n_var: int
    n_obj: int
    pop_size: int
    generations: int
    seeds: int
    algorithm: str = "nsga2"
    first_seed: int = 0
    ref_value: float = 1.1  # of the hypervolume's reference point, in every objective

    @property
    def sizes(self) -> dict[str, int]:
        return {"n_var": self.n_var} | ({} if self.problem.startswith("zdt") else {"n_obj": self.n_obj})

    @property
    def seed_range(self) -> range:
        return range(self.first_seed, self.first_seed + self.seeds)

    @property
    def evaluations(self) -> int:
        return self.pop_size * (self.generations + 1)

    @property
    def sbx(self) -> tuple[float, float]:
        """The eta and the probability of the algorithm's paper, which every side uses."""
        return {"nsga3": (30, 1.0), "rvea": (30, 1.0), "moead": (20, 1.0)}.get(self.algorithm, (20, 0.9))

    def __str__(self) -> str:
        seeds = f"{self.seeds} seeds" if self.seeds > 1 else "1 seed"
        name = "" if self.algorithm == "nsga2" else f"{self.algorithm} on "
        return f"{name}{self.problem.upper()}, population {self.pop_size:,}, {self.generations} generations, {seeds}"


@cache
def knapsack(items: int) -> tuple[np.ndarray, np.ndarray]:
    """Two knapsacks as in Zitzler and Thiele (1999): columns of two profits and two weights, and their totals."""
    table = np.random.default_rng(0).integers(10, 101, (items, 4)).astype(np.float32)
    return table, table.sum(0)


def packed(x: Any, instance: tuple[Any, Any]) -> tuple[Any, Any]:
    """The profits as negative shares of the most possible, and the excess weights. For NumPy and JAX alike."""
    table, most = instance
    totals = x.astype(table.dtype) @ table
    return -totals[..., :2] / most[:2], totals[..., 2:] - most[2:] / 2
