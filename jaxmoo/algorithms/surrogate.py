from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxmoo._typing import Array, Float, Int
from jaxmoo.algorithms.base import Algorithm, Next, share_of_population
from jaxmoo.algorithms.base.state import Memory, State, branched, memory_of, space_of
from jaxmoo.core import Population, Spaces, integer, option, random, tree
from jaxmoo.core.population import margins
from jaxmoo.core.types import AnyArray, Candidates, Genes, Indices, Key, Scores, Size
from jaxmoo.models import gaussian_process as gp
from jaxmoo.selection import order, promise, survival
from jaxmoo.selection.constraints import Penalty
from jaxmoo.variation.search import best_design

MOST_MEMBERS, MOST_COORDINATES, _PENDING = 500, 100, 32


class Models(NamedTuple):
    logs: gp.Logs
    pending: Float[Array, "places d"]  # the coordinates of what was asked for and not yet told, newest first; then NaN


class Surrogate(Algorithm[Models]):
    """Bayesian optimisation, for a function so costly that you can afford only a few hundred evaluations.

    Gaussian processes model each objective, each constraint, and whether an evaluation fails. The next design is the
    one with the largest expected gain in hypervolume (Emmerich, Giannakoglou and Naujoks 2006), multiplied by its
    probability of being feasible (Gardner et al. 2014). The gain is exact up to three objectives, and is a lower bound
    with more.

    A design that is still being evaluated counts as if it had turned out as predicted. The designs of a batch therefore
    spread out.

    Args:
        pop_size: The number of evaluations that the models and the result hold, at most 500. After that, some that are
            not among the best are forgotten. The time to choose a design grows with the cube of this number.
        batch: The number of designs in each generation. Use the number that you can evaluate at once. None means 1.
        startup: The number of designs that are spread over the space before the models start to choose.

    >>> import jaxmoo as moo
    >>> Surrogate(batch=4).ask_size
    4
    """

    batch: Size = share_of_population(lambda n: 1)
    startup: int = option(default=10, check=integer(2))

    selects_parents = False
    needs_each_violation = survives_outsiders = True

    def _check_options(self) -> None:
        if self.pop_size > MOST_MEMBERS:
            raise ValueError(
                f"Surrogate's models hold at most {MOST_MEMBERS} evaluations, got pop_size={self.pop_size:,}; "
                "with thousands of evaluations, use SMSEMOA"
            )
        super()._check_options()

    @property
    def ask_size(self) -> int:
        return self.batch

    @property
    def _models(self) -> bool:
        return True

    def first_memory(self, key: Key, space: Spaces, members: Population) -> Models:
        if (d := coordinate_count(space)) > MOST_COORDINATES:
            raise ValueError(
                f"Surrogate models at most {MOST_COORDINATES} variables, where each option of a Choice counts as one, "
                f"and this space has {d:,}; use MOCMA or NSGA2"
            )
        outputs = len(jax.eval_shape(self._data, space, members).values)
        return Models(gp.first_logs(outputs, d), jnp.full((self.batch + _PENDING, d), jnp.nan, members.f.dtype))

    def _data(self, space: Spaces, members: Population) -> promise.Data:
        limits = margins(members)[:, : 0 if isinstance(self.constraint_rule, Penalty) else None]
        return promise.observations(tree.coordinates(space, members.x), members, limits)

    def breed(self, key: Key, space: Spaces, members: Population, memory: Models) -> tuple[Genes, Models]:
        return proposed(self, key, space, members, memory, lambda genes: genes)

    def survive(
        self, key: Key, space: Spaces, members: Population, children: Population, memory: Models
    ) -> Next[Models]:
        merged, n = survival.distinct(children.join(members)), self.pop_size
        best_first, rank, _ = survival.survivors(self.constraint_rule, merged, merged.size)
        # The models need poor and failed designs too, so those that leave are drawn at random, and never the newest.
        place = order.indices(merged.size)
        safe = (place < n // 2) | ((rank == 0) & (place < n - n // 8))
        luck = random.uniform(key, place.shape)
        worth = jnp.where(safe, 3, jnp.where(best_first < children.size, 1 + luck, luck))
        kept = lax.top_k(jnp.where(merged.occupied[best_first], worth, -1), n)[1]
        members = merged.take(best_first[jnp.sort(kept)])
        return members, refitted(self, space, members, children, memory)


def proposed(
    model: Surrogate, key: Key, space: Spaces, members: Population, memory: Models, placed: Callable[[Genes], Genes]
) -> tuple[Genes, Models]:
    """Each design is judged and proposed as `placed` moves it."""
    data, known = model._data(space, members), members.evaluated.sum(dtype=jnp.int32)

    def vary(key: Key, pool: Genes, pairs: Indices) -> Genes:
        return model.vary_pairs(key, space, Population(pool, members.f, members.violation), pairs)

    def points_of(genes: Genes) -> gp.Points:
        return tree.coordinates(space, tree.decode(space, genes))

    def propose(pending: gp.Points, key: Key) -> tuple[gp.Points, Genes]:
        region, search, place, strength = random.split(key, 4)
        view = promise.outlook(region, data, memory.logs, pending, members.f.shape[1])
        is_ready = (view.used.sum(dtype=jnp.int32) >= model.startup) & promise.varies(data)
        # A variable that seems idle would always go to a bound, and so stay unknown. A weak pull scatters it.
        anchor, pull = points_of(tree.sample(place, space, 1)), 2 * random.uniform(strength, ())

        def score(genes: Genes) -> Scores:
            gap = promise.gaps(view, points := points_of(genes := placed(genes)))
            value = promise.log_promise(view, points) - pull * ((points - anchor) ** 2).sum(1)
            # At first any design will do that keeps its distance. The farthest would always be a corner.
            value = jnp.where(is_ready, value, jnp.minimum(gap, 0.05 * points.shape[1]))
            value = jnp.where(gap > 1e-10, value, -1e20)
            return jnp.where(model.allowed(space, genes), value, -1e25)

        best = placed(best_design(search, space, score, vary, members.genes, jnp.where(is_ready, known, 0)))
        return jnp.concatenate([points_of(best), pending[:-1]]), jax.tree.map(lambda leaf: leaf[0], best)

    pending, genes = lax.scan(propose, memory.pending, random.split(key, model.batch))
    return genes, memory._replace(pending=pending)


def refitted(model: Surrogate, space: Spaces, members: Population, children: Population, memory: Models) -> Models:
    data, steps = model._data(space, members), min(4 + children.size, 40)
    # A design that came back repaired stays pending until newer ones push it out, so it is not asked for again.
    waits = gp.squared_gaps(memory.pending, tree.coordinates(space, children.x)).sum(0).min(1) > 1e-6
    pending = jnp.where(waits[:, None], memory.pending, jnp.nan)[jnp.argsort(~waits)]
    return Models(promise.fitted(memory.logs, data, steps), pending)


def coordinate_count(space: Spaces) -> int:
    return jax.eval_shape(tree.coordinates, space, tree.example(space, 1)).shape[1]


def awaiting(state: State[Memory], x: Candidates, salt: int = 0) -> State[Memory]:
    """For those who keep their own list of open designs: its last rows in place of the state's, and other draws."""
    count = tree.count(x)

    def padded(rows: np.ndarray) -> np.ndarray:
        return np.resize(rows[::-1], (_PENDING, *rows.shape[1:]))

    return _awaiting(state, jax.tree.map(padded, x), np.array([count, salt], np.int32))


@jax.jit
def _awaiting(state: State[Memory], x: Candidates, numbers: Int[AnyArray, "2"]) -> State[Memory]:
    count, salt = numbers
    points = jnp.where(order.indices(_PENDING)[:, None] < count, tree.coordinates(space_of(state), x), jnp.nan)

    def told(node: object) -> object:
        if not isinstance(node, Models):
            return node
        return node._replace(pending=jnp.full_like(node.pending, jnp.nan).at[:_PENDING].set(points))

    return branched(state, jax.tree.map(told, memory_of(state), is_leaf=lambda node: isinstance(node, Models)), salt)
