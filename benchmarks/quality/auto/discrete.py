"""Problems of permutations and bits, with fronts from methods that know their data."""

import jax
import jax.numpy as jnp
import moocore
import numpy as np
from scipy.optimize import linear_sum_assignment, linprog

import jaxmoo as moo

_SHARES = np.linspace(0.001, 0.999, 101)  # of the first objective in a weighted sum


def _matrices(seed: int, *shape: int) -> np.ndarray:
    return np.random.default_rng(seed).integers(1, 100, shape).astype(np.float32)


def _two_opt(tour: np.ndarray, legs: np.ndarray) -> np.ndarray:
    while True:
        after = np.roll(tour, -1)
        own = legs[tour, after]
        gains = np.triu(own[:, None] + own - legs[tour][:, tour] - legs[after][:, after], 2)
        i, j = divmod(gains.argmax(), len(tour))
        if gains[i, j] < 1e-6:
            return tour
        tour = np.r_[tour[: i + 1], tour[j:i:-1], tour[j + 1 :]]


def iterated_two_opt(problem: moo.Problem, kicks: int = 300) -> np.ndarray:
    """For each weighted sum in turn, from the last one's tour: double bridges, each followed by 2-opt."""
    cities, rng = np.asarray(problem.args["cities"], float), np.random.default_rng(0)
    legs = np.round(np.linalg.norm(cities[:, None] - cities[:, :, None], axis=-1))
    best, seen = np.arange(cities.shape[1]), []

    def lengths(tour: np.ndarray) -> np.ndarray:
        return legs[:, tour, np.roll(tour, -1)].sum(1)

    for share in _SHARES[::2]:
        weights = np.array([share, 1 - share])
        for _ in range(kicks):
            a, b, c, d = np.split(best, np.sort(rng.choice(len(best), 3, replace=False)))
            seen.append(lengths(tour := _two_opt(np.r_[a, d, c, b], np.tensordot(weights, legs, 1))))
            best = tour if weights @ seen[-1] <= weights @ lengths(best) else best
    return moocore.filter_dominated(np.array(seen))


def greedy_packings(problem: moo.Problem) -> np.ndarray:
    """Items enter by their weighted profit for their load, at the prices of the linear relaxation. They are costs."""
    profits, weights, capacities = (np.asarray(problem.args[name]) for name in ("profits", "weights", "capacities"))
    found = []
    for share in _SHARES:
        worth, room, total = np.array([share, 1 - share]) @ profits, capacities, np.zeros(2)
        prices = -linprog(-worth, weights, capacities, bounds=(0, 1)).ineqlin.marginals
        for item in np.argsort(-worth / (prices @ weights)):
            if (weights[:, item] <= room).all():
                room, total = room - weights[:, item], total + profits[:, item]
        found.append(-total)
    return moocore.filter_dominated(np.array(found))


def _assigned(order: jax.Array, costs: jax.Array) -> jax.Array:
    return costs[:, jnp.arange(len(order)), order].sum(1)


def linear_assignment(n: int = 50) -> moo.Problem:
    return moo.Problem(_assigned, moo.Permutation(n), args=_matrices(1, 2, n, n))


def best_assignments(problem: moo.Problem) -> np.ndarray:
    costs = np.asarray(problem.args)
    pairs = (linear_sum_assignment(share * costs[0] + (1 - share) * costs[1]) for share in _SHARES)
    return moocore.filter_dominated(np.array([costs[:, rows, columns].sum(1) for rows, columns in pairs]))


def _late(order: jax.Array, jobs: jax.Array) -> jax.Array:
    duration, due, *weights = jobs[:, order]
    ends = jnp.cumsum(duration)
    return jnp.stack([weights[0] @ jnp.maximum(ends - 0.4 * len(order) * due, 0), weights[1] @ ends])


def one_machine(n: int = 60) -> moo.Problem:
    """Weighted lateness and weighted waiting."""
    return moo.Problem(_late, moo.Permutation(n), args=_matrices(2, 4, n))


def _flow(order: jax.Array, durations: jax.Array) -> list[jax.Array]:
    def machine(arrivals: jax.Array, own: jax.Array) -> tuple[jax.Array, None]:
        busy = jnp.cumsum(own)
        return busy + jax.lax.cummax(arrivals - busy + own), None

    ends = jax.lax.scan(machine, jnp.zeros(len(order)), durations[:, order])[0]
    return [ends[-1], ends.sum()]


def flow_shop(jobs: int, machines: int) -> moo.Problem:
    """The makespan and the total flow time."""
    return moo.Problem(_flow, moo.Permutation(jobs), args=_matrices(3, machines, jobs))


def _traffic(places: jax.Array, args: tuple[jax.Array, jax.Array]) -> jax.Array:
    flows, sites = args
    return (flows * jnp.abs(sites[:, places, None] - sites[:, None, places]).sum(0)[None]).sum((1, 2))


def quadratic_assignment(n: int) -> moo.Problem:
    """Two sparse kinds of traffic between machines on a floor."""
    return moo.Problem(
        _traffic, moo.Permutation(n), args=(np.maximum(_matrices(4, 2, n, n) - 70, 0), _matrices(5, 2, n))
    )


def _quadratic(bits: jax.Array, tables: jax.Array) -> jax.Array:
    return tables @ bits.astype(float) @ bits.astype(float)


def quadratic_bits(n: int = 100) -> moo.Problem:
    return moo.Problem(_quadratic, moo.Binary(n), args=_matrices(6, 2, n, n) - 50)


def _covering(chosen: jax.Array, args: tuple[jax.Array, jax.Array]) -> moo.Evaluation:
    costs, covers = args
    return moo.Evaluation(costs @ chosen.astype(float), g=[(covers @ chosen.astype(float) == 0).sum().astype(float)])


def set_cover(n: int = 200, rows: int = 60) -> moo.Problem:
    """Two costs of columns that together cover all rows."""
    covers = (_matrices(8, rows, n) < 8).astype(np.float32)
    return moo.Problem(_covering, moo.Binary(n), args=(_matrices(7, 2, n), covers))
