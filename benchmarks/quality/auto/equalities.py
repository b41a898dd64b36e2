"""Problems with equalities, each also in the form that a user would give it by hand: with a repair that meets them."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import moocore
import numpy as np
from scipy.optimize import LinearConstraint, minimize

import jaxmoo as moo
from benchmarks.quality.ruled_problems import Market, distances, mixture


class Balanced(NamedTuple):
    problem: moo.Problem
    by_hand: moo.Problem
    front: Callable[[], np.ndarray]


def _balanced(objectives: Callable, h: Callable, repair: Callable, space: moo.Real, front: Callable | None) -> Balanced:
    """A repair that ends at a bound misses the equalities, so the problem by hand keeps them too."""

    def fn(x: jax.Array) -> moo.Evaluation:
        return moo.Evaluation(objectives(x), h=h(x))

    by_hand = moo.Problem(fn, space, repair=lambda x: jnp.clip(repair(x), space.lower, space.upper))
    return Balanced(moo.Problem(fn, space), by_hand, front or (lambda: _by_slsqp(objectives, h, space)))


def _by_slsqp(objectives: Callable, h: Callable, space: moo.Real) -> np.ndarray:
    """For a convex front. The weighted sums are scaled by its ends."""
    bounds = np.column_stack([space.lower, space.upper]).astype(float)

    def best(weights: np.ndarray) -> np.ndarray:
        rule, start = {"type": "eq", "fun": h}, np.random.default_rng(0).uniform(*bounds.T)
        found = minimize(lambda x: weights @ objectives(x), start, bounds=bounds, constraints=rule, tol=1e-10)
        assert np.abs(h(found.x)).max() < 1e-5
        return np.array(objectives(found.x))

    span = np.ptp([best(weights / np.abs(objectives(bounds[:, 1])).max()) for weights in np.eye(2)], axis=0)
    return moocore.filter_dominated(np.array([best(np.array([w, 1 - w]) / span) for w in np.linspace(0, 1, 300)]))


def _shares(objectives: Callable, n: int, front: Callable[[], np.ndarray]) -> Balanced:
    return _balanced(objectives, lambda w: [w.sum() - 1], lambda w: w / (w.sum() + 1e-30), moo.Real(0, 1, n), front)


def _portfolio(gain: np.ndarray, covariance: np.ndarray) -> Balanced:
    market = Market(gain, covariance, 1, LinearConstraint(np.ones((1, len(gain))), 0, 2))
    gain, covariance = gain.astype(np.float32), covariance.astype(np.float32)
    return _shares(lambda w: [jnp.sqrt(w @ covariance @ w), -w @ gain], len(gain), market.exact_front)


def assets(n: int = 98) -> Balanced:
    return _portfolio(*Market.drawn(1, n, 1, 5, 0, 1)[:2])


def independent_assets(n: int = 120) -> Balanced:
    rng = np.random.default_rng(0)
    gain = rng.uniform(0.02, 0.15, n)
    return _portfolio(gain, np.diag((rng.uniform(0.1, 0.3, n) + gain) ** 2))


def five_shares() -> Balanced:
    recipes, front = mixture(0)
    return _shares(lambda w: distances(w, recipes), 5, lambda: front)


def dispatch(n: int = 6) -> Balanced:
    """The cost and the fumes of generators, which must meet a demand and the lines' quadratic losses."""
    rng = np.random.default_rng(2)
    square, linear, lines = rng.uniform(40, 120, (2, n)), rng.uniform(100, 200, (2, n)), rng.normal(size=(n, n))
    losses, demand = 0.004 * lines @ lines.T + 0.01 * np.eye(n), 0.47 * n

    def balance(p: jax.Array) -> list[jax.Array]:
        return [p.sum() - demand - p @ losses @ p]

    def solved(p: jax.Array) -> jax.Array:
        rest = p.at[0].set(0)
        a, b, c = losses[0, 0], 1 - 2 * losses[0] @ rest, balance(rest)[0]
        return p.at[0].set(-2 * c / (b + jnp.sqrt(b**2 + 4 * a * c)))

    return _balanced(lambda p: square @ p**2 + linear @ p, balance, solved, moo.Real(0.05, 1.2, n), None)


def unit_vector(n: int = 10) -> Balanced:
    """A direction that agrees with two others."""
    wishes = np.random.default_rng(3).normal(size=(2, n))
    space = moo.Real(-1, 1, n)
    return _balanced(lambda x: -wishes @ x, lambda x: [x @ x - 1], lambda x: x / jnp.linalg.norm(x), space, None)


def fixed_moments(n: int = 12) -> Balanced:
    """A profile near two wishes, with a given mean and variance."""
    wishes = np.random.default_rng(4).normal(size=(2, n))
    return _balanced(
        lambda x: ((x[None] - wishes) ** 2).sum(1),
        lambda x: [x.mean() - 0.2, x.var() - 0.25],
        lambda x: 0.2 + 0.5 * (x - x.mean()) / x.std(),
        moo.Real(-2, 2, n),
        None,
    )


def transport(sources: int = 4, sinks: int = 5) -> Balanced:
    """Two costs of flows that empty each source and fill each sink. By hand, rows and columns are scaled in turn."""
    rng = np.random.default_rng(5)
    square, linear = rng.uniform(1, 5, (2, 2, sources * sinks))
    supply, demand = (2 * rng.dirichlet(np.full(n, 10)) for n in (sources, sinks))
    sums = np.vstack([np.repeat(np.eye(sources), sinks, 1), np.tile(np.eye(sinks), sources)])[:-1]

    def scaled(x: jax.Array) -> jax.Array:
        table = x.reshape(sources, sinks) + 1e-9
        for _ in range(30):
            table *= (supply / table.sum(1))[:, None]
            table *= (demand / table.sum(0))[None]
        return table.ravel()

    wanted, space = np.r_[supply, demand[:-1]], moo.Real(0, 1, sources * sinks)
    return _balanced(lambda x: square @ x**2 + linear @ x, lambda x: sums @ x - wanted, scaled, space, None)
