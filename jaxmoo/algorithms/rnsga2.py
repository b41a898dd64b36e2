from typing import Self, cast

import jax.numpy as jnp
import numpy as np

from jaxmoo._typing import Array, Bool, Float
from jaxmoo.algorithms.base import Algorithm, Next
from jaxmoo.algorithms.base.state import flip
from jaxmoo.core import Indices, Key, Mask, Number, Objectives, Population, Spaces, default_float, numbers, option, real
from jaxmoo.core.types import AnyArray, ArrayLike
from jaxmoo.selection import fitness, mating, order, preference, survival


def _points(name: str, value: ArrayLike) -> AnyArray:
    table = numbers(name, value)
    if table.ndim not in (1, 2) or not table.size:
        raise ValueError(f"{name} must be a value for each objective, or rows of them, got the shape {table.shape}")
    return table.reshape(-1, table.shape[-1])


class RNSGA2(Algorithm[Mask]):
    """R-NSGA-II gathers the population near the objective values that you ask for.

    It works like `NSGA2`, except that within a front it prefers the members nearest to an aspiration point.

    It is from Deb and Sundar, "Reference point based multi-objective optimization using evolutionary algorithms", 2006,
    and departs from it in three ways. First, doing better than an aspiration adds no distance, and of the members that
    meet it, the one with the widest margin is preferred. So a modest aspiration does not hold the search back. Second,
    one member stays at each end of the front, or else the ranges that scale the objectives would shrink with the
    population. Third, of members that lie within `epsilon` of each other, the preferred one stays and not a random one.

    Args:
        aspirations: The objective values that you would like, in your own units and signs. Give one point, or a row for
            each of several. They need not be attainable. None means the front's best value in each objective.
        epsilon: The smallest gap between two members. A gap is the sum of their differences in the objectives, each as
            a share of its range on the front. A larger value widens the group around each aspiration. None spreads a
            group over 10 to 20% of each range.

    >>> import jaxmoo as moo
    >>> result = moo.minimize(moo.problems.get("sch"), RNSGA2(20, aspirations=[0.5, 0.5]), seed=0, generations=100)
    >>> np.median(result.f, axis=0).round().tolist()
    [1.0, 1.0]
    """

    aspirations: ArrayLike | None = option(default=None, check=_points)
    epsilon: Number | None = option(default=None, check=real(0))

    survives_outsiders = True

    def _check_options(self) -> None:
        super()._check_options()
        if self.epsilon is not None and np.ndim(self.epsilon):
            raise ValueError(f"epsilon must be one number, got the shape {np.shape(self.epsilon)}")
        if self.aspirations is not None and (count := len(cast(Objectives, self.aspirations))) > self.pop_size:
            raise ValueError(f"{count} aspirations need a member each, but pop_size is {self.pop_size}")

    def _in_costs(self, maximize: Bool[Array, " m"]) -> Self:
        if self.aspirations is None:
            return self
        return self._replace(aspirations=flip(jnp.asarray(self.aspirations, default_float()), maximize))

    def first_memory(self, key: Key, space: Spaces, members: Population) -> Mask:
        """Which members are in the first front."""
        n_obj = members.f.shape[1]
        if self.aspirations is not None and (given := cast(Objectives, self.aspirations).shape[1]) != n_obj:
            raise ValueError(f"aspirations have {given} columns, but there are {n_obj} objectives")
        return jnp.zeros(self.pop_size, bool)

    def choose_parents(self, key: Key, space: Spaces, members: Population, memory: Mask) -> Indices:
        place = order.indices(self.pop_size)  # `survive` leaves the best first
        return mating.crowded_tournament(key, place, jnp.zeros_like(members.violation), self.pop_size)

    def _scaled(self, rows: Population, front: Mask) -> tuple[Objectives, Float[Array, "k m"]]:
        """The objectives and the aspirations, with each objective's range on `front` as its unit."""
        f = jnp.where(rows.evaluated[:, None], rows.f, jnp.nan)
        given = f[:0] if self.aspirations is None else jnp.asarray(self.aspirations, f.dtype)
        both = fitness.normalize(jnp.concatenate([f, given]), jnp.pad(front, (0, len(given))))
        points, goals = jnp.split(jnp.clip(both, -1e15, 1e15), [rows.size])  # or an outlier's square would overflow
        return points, jnp.zeros_like(points[:1]) if self.aspirations is None else goals

    def survive(self, key: Key, space: Spaces, members: Population, children: Population, memory: Mask) -> Next[Mask]:
        merged, n = self.merge(space, children, members), self.pop_size
        rank = survival.ranks(self.constraint_rule, merged, n)
        best = (rank == 0) & merged.evaluated
        # The last front sets the scale, since one child that is far out would upset it.
        points, goals = self._scaled(merged, jnp.where(memory.any(), jnp.pad(memory, (children.size, 0)), best))
        place = 2 * preference.best_place(points, rank, goals)
        turns = order.by_group(jnp.where(preference.ends(points, best), jnp.minimum(place, 1), place))
        epsilon = 0.2 / n ** (1 / max(points.shape[1] - 1, 1)) if self.epsilon is None else self.epsilon
        cleared = preference.cleared(points, rank, turns, epsilon)
        kept = order.by_group(2 * rank + cleared.astype(jnp.int32), ties=turns)[:n]
        return merged.take(kept), best[kept]
