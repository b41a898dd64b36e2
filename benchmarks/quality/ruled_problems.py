"""Problems whose spaces have rules, each with an exact front or the best one that a search with SciPy finds."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import moocore
import numpy as np
from scipy.optimize import LinearConstraint, minimize

import jaxmoo as moo

_TRADES = np.r_[0, np.geomspace(0.01, 30, 149), 1e4]  # of return against variance


class Market(NamedTuple):
    gain: np.ndarray
    covariance: np.ndarray
    cap: float
    sectors: LinearConstraint

    @classmethod
    def drawn(cls, seed: int, n: int, cap: float, sectors: int, low: float, high: float) -> "Market":
        """Each asset follows the market and its sector, and riskier ones tend to gain more."""
        rng, member = np.random.default_rng(seed), np.arange(sectors)[:, None] == np.arange(n) % sectors
        beta, own = rng.uniform(0.4, 1.6, n), rng.uniform(0.1, 0.4, n)
        loads = np.vstack([0.15 * beta, 0.1 * member * rng.uniform(0.5, 1.5, n)])
        gain = 0.04 * beta + 0.1 * own + 0.015 * rng.normal(size=sectors) @ member + 0.02 * rng.normal(size=n)
        return cls(gain, loads.T @ loads + np.diag(own**2), cap, LinearConstraint(member.astype(float), low, high))

    def values(self, w: np.ndarray) -> np.ndarray:
        return np.column_stack([np.sqrt(((w @ self.covariance) * w).sum(1)), -w @ self.gain])

    def problem(self, at_most: int | None = None, space: moo.Real | None = None) -> moo.Problem:
        space = space or moo.Simplex(len(self.gain), upper=self.cap, at_most=at_most, linear=self.sectors)
        return moo.Problem(_risk_and_loss, space, args=self._args())

    def _args(self) -> tuple[np.ndarray, np.ndarray]:
        return self.gain.astype(np.float32), self.covariance.astype(np.float32)

    def by_hand(self, at_most: int | None = None) -> moo.Problem:
        """What a user would write: divide by the sum, and leave the rest to constraints."""
        members = jnp.asarray(self.sectors.A, jnp.float32)

        def repair(w: jnp.ndarray) -> jnp.ndarray:
            w = w if at_most is None else jnp.zeros_like(w).at[top := jnp.argsort(w)[-at_most:]].set(w[top])
            return w / w.sum()

        def fn(w: jnp.ndarray, args: tuple[jnp.ndarray, jnp.ndarray]) -> moo.Evaluation:
            g = [members @ w - self.sectors.ub, self.sectors.lb - members @ w, w - self.cap]
            return moo.Evaluation(_risk_and_loss(w, args), g=jnp.concatenate(g))

        return moo.Problem(fn, moo.Real(0, 1, len(self.gain)), args=self._args(), repair=repair)

    def best(self, trade: float, held: np.ndarray, start: np.ndarray | None = None) -> tuple[float, np.ndarray]:
        """The least `variance - trade * gain` with only these assets, and its weights."""
        square, gain = self.covariance[np.ix_(held, held)] / (1 + trade), trade * self.gain[held] / (1 + trade)
        sectors = self.sectors
        rules = [
            LinearConstraint(np.ones(len(held)), 1, 1),
            LinearConstraint(sectors.A[:, held], sectors.lb, sectors.ub),
        ]
        found = minimize(
            lambda w: (100 * (w @ square @ w - gain @ w), 100 * (2 * square @ w - gain)),
            np.full(len(held), 1 / len(held)) if start is None else start[held],
            jac=True,
            method="SLSQP",
            bounds=[(0, self.cap)] * len(held),
            constraints=rules,
            options={"ftol": 1e-11, "maxiter": 500},
        )
        w = np.zeros(len(self.gain))
        w[held] = found.x
        return found.fun if found.success else np.inf, w

    def exact_front(self) -> np.ndarray:
        """SLSQP's corners, with the lines between them."""
        rows = [None]
        for trade in _TRADES:
            rows.append(self.best(trade, np.arange(len(self.gain)), rows[-1])[1])
        return self.values(_joined(np.array(rows[1:])))

    def sparse_front(self, starts: np.ndarray, at_most: int) -> np.ndarray:
        """For each trade-off, swap assets of the best of these designs while that gains. Then each set's front."""
        sets = set()
        for trade in _TRADES[::5]:
            f = self.values(starts)
            held = np.argsort(starts[np.argmin(f[:, 0] ** 2 + trade * f[:, 1])])[-at_most:]
            value, w = self.best(trade, held)
            while True:
                slope = 2 * self.covariance @ w - trade * self.gain
                slope -= self.sectors.A.T @ ((self.sectors.A * w) @ slope / np.maximum(self.sectors.A @ w, 1e-9))
                entering = [i for i in np.argsort(slope) if i not in held][:12]
                swaps = (np.where(held == out, new, held) for new in entering for out in held)
                tried = ((*self.best(trade, each), each) for each in swaps)
                if (better := next((each for each in tried if each[0] < value - 1e-9), None)) is None:
                    break
                value, w, held = better
            sets.add(tuple(sorted(held)))
        fronts = [_joined(np.array([self.best(trade, np.array(held))[1] for trade in _TRADES[::3]])) for held in sets]
        return moocore.filter_dominated(self.values(np.vstack([starts, *fronts])))


def _joined(rows: np.ndarray) -> np.ndarray:
    return np.vstack([(1 - share) * rows[:-1] + share * rows[1:] for share in np.linspace(0, 1, 11)])


def _risk_and_loss(w: jnp.ndarray, args: tuple[jnp.ndarray, jnp.ndarray]) -> list[jnp.ndarray]:
    return [jnp.sqrt(w @ args[1] @ w), -args[0] @ w]


def features(seed: int, n: int = 1000, rows: int = 400) -> tuple[Callable[[moo.Binary], moo.Problem], np.ndarray]:
    """Naive Bayes, fitted on one half of the rows and scored on the other. Also the ten features that matter."""
    rng = np.random.default_rng(seed)
    labels, table, good = rng.choice([-1.0, 1.0], 2 * rows), rng.normal(size=(2 * rows, n)), rng.choice(n, 10, False)
    table[:, good] += 0.4 * labels[:, None]
    margins = (table[rows:] * (table[:rows] * labels[:rows, None]).mean(0) * labels[rows:, None]).astype(np.float32)
    return lambda space: moo.Problem(_loss_and_count, space, args=margins), good


def _loss_and_count(mask: jnp.ndarray, margins: jnp.ndarray) -> list[jnp.ndarray]:
    return [jnp.logaddexp(0, -2 * margins @ mask.astype(float)).mean(), mask.sum().astype(float)]


def mixture(seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Two recipes of five parts, each without two of them; and the front of the squared distances to both."""
    rng = np.random.default_rng(seed)
    recipes = np.array([rng.permutation(np.r_[rng.dirichlet(np.ones(3)), 0, 0]) for _ in range(2)])
    along = np.linspace(0, 1, 1000)[:, None]
    return recipes.astype(np.float32), np.hstack([along, 1 - along]) ** 2 * ((recipes[0] - recipes[1]) ** 2).sum()


def distances(w: jnp.ndarray, recipes: jnp.ndarray) -> jnp.ndarray:
    return ((w[None] - recipes) ** 2).sum(1)
