"""What NumPy and SciPy find out once about linear rules in a box: whether anything keeps them, and points that do."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol, TypeAlias

import numpy as np

from jaxmoo.core.checks import is_traced
from jaxmoo.core.types import ArrayLike

MOST_RULES, MOST_VARIABLES = 200, 2000
ENDLESS = 1e300  # an end this far off is none
_WORK = 2 * 10**8  # entries that the random walks may touch
_SECONDS = 5.0  # for one search for a design with few shares


class LinearRules(Protocol):
    @property
    def A(self) -> ArrayLike: ...
    @property
    def lb(self) -> ArrayLike: ...
    @property
    def ub(self) -> ArrayLike: ...


Linear: TypeAlias = LinearRules | Sequence[LinearRules]


class Polytope(NamedTuple):
    """`lb <= A @ x <= ub`, and `lower <= x <= upper`."""

    A: np.ndarray
    lb: np.ndarray
    ub: np.ndarray
    lower: np.ndarray
    upper: np.ndarray

    def in_unit_box(self) -> "Polytope":
        """With rows of length 1, since a solver's tolerances are absolute."""
        matrix, shift = self.A * (self.upper - self.lower), self.A @ self.lower
        norms = np.linalg.norm(matrix, axis=1)
        norms = np.where(norms > 0, norms, np.maximum(np.abs(shift), 1))
        ends = np.zeros(len(self.lower)), (self.upper > self.lower).astype(float)
        return Polytope(matrix / norms[:, None], (self.lb - shift) / norms, (self.ub - shift) / norms, *ends)

    def only(self, rows: Sequence[int]) -> "Polytope":
        return self._replace(A=self.A[[*rows]], lb=self.lb[[*rows]], ub=self.ub[[*rows]])


def parsed(linear: Linear | None, size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The matrix and its rows' ends, of one rule or several."""
    several = linear if isinstance(linear, list | tuple) and not hasattr(linear, "A") else [linear]
    found = [np.zeros((0, size + 2))]
    for each in () if linear is None else several:
        if not all(hasattr(each, name) for name in ("A", "lb", "ub")):
            raise ValueError(f"linear must have A, lb and ub, as scipy.optimize.LinearConstraint has; got {each!r:.80}")
        if is_traced(parts := [getattr(each, name) for name in ("A", "lb", "ub")]):
            raise ValueError("linear is solved when the space is made, so it cannot be traced")
        matrix = np.atleast_2d(np.asarray(parts[0].toarray() if hasattr(parts[0], "toarray") else parts[0], float))
        if matrix.ndim > 2 or matrix.shape[1] != size or not np.isfinite(matrix).all():
            raise ValueError(
                f"linear.A must be finite, with a column for each of the {size} variables; got shape {matrix.shape}"
            )
        ends = [np.asarray(end, float) for end in parts[1:]]
        if any(end.shape not in ((), (1,), matrix.shape[:1]) or np.isnan(end).any() for end in ends):
            raise ValueError(f"linear.lb and ub must each be a number, or one for each of A's {len(matrix)} rows")
        found.append(np.column_stack([matrix, *(np.broadcast_to(end, len(matrix)) for end in ends)]))
    table = np.vstack(found)
    table = np.where(np.abs(table) >= ENDLESS, np.copysign(np.inf, table), table)
    if len(table) > MOST_RULES or (len(table) and size > MOST_VARIABLES):
        raise ValueError(
            f"linear takes at most {MOST_RULES} rows and {MOST_VARIABLES:,} variables, got {len(table):,} and {size:,}"
        )
    lb, ub = table[:, -2:].T
    for row in np.flatnonzero((lb > ub) | np.isposinf(lb) | np.isneginf(ub))[:1]:
        raise ValueError(f"nothing keeps row {row} of linear, whose lb is {lb[row]} and ub {ub[row]}")
    return table[:, :-2], lb, ub


def conflict(polytope: Polytope) -> tuple[list[int], list[int]]:
    """Rows that nothing keeps together, of which none can be spared; and the variables whose bounds play a part."""
    unit = polytope.in_unit_box()
    if (prices := _prices(unit)) is None:
        return [], []
    rows = np.flatnonzero(prices[0]).tolist()
    for row in [*rows]:
        if (others := [each for each in rows if each != row]) and _prices(unit.only(others)) is not None:
            rows = others
    prices = _prices(unit.only(rows)) or prices
    return rows, np.flatnonzero(prices[1]).tolist()


def _prices(unit: Polytope) -> tuple[np.ndarray, np.ndarray] | None:
    """If the rows must be missed: which rows and which bounds the least miss depends on."""
    from scipy.optimize import linprog

    (k, d), ends = unit.A.shape, np.concatenate([unit.ub, -unit.lb])
    sides = np.hstack([np.vstack([unit.A, -unit.A]), -np.eye(2 * k)])
    bounds = [*zip(unit.lower, unit.upper, strict=True), *[(0, None)] * (2 * k)]
    tight = {"primal_feasibility_tolerance": 1e-10}
    costs, finite = np.r_[np.zeros(d), np.ones(2 * k)], np.isfinite(ends)
    found = linprog(costs, sides[finite], ends[finite], bounds=bounds, options=tight)
    if found.fun <= 1e-10:
        return None
    prices = np.zeros(2 * k)
    prices[finite] = found.ineqlin.marginals
    held = np.abs(found.lower.marginals) + np.abs(found.upper.marginals)
    return np.abs(prices).reshape(2, k).sum(0) > 1e-9, held[:d] > 1e-9


def spread_points(polytope: Polytope, n: int) -> np.ndarray:
    """About uniform, by random walks along the axes of the ellipsoid that fits at the analytic centre (Dikin's)."""
    from scipy.linalg import null_space

    unit, rng = polytope.in_unit_box(), np.random.default_rng(0)
    rows = np.vstack([unit.A, np.eye(len(unit.lower))])
    sides, ends = np.vstack([rows, -rows]), np.concatenate([unit.ub, unit.upper, -unit.lb, -unit.lower])
    sides, ends = sides[np.isfinite(ends)], ends[np.isfinite(ends)]
    x, is_loose = _inner_point(sides, ends)
    axes = null_space(sides[~is_loose], 1e-10) if not is_loose.all() else np.eye(len(x))
    x = x + np.linalg.lstsq(sides[~is_loose], ends[~is_loose] - sides[~is_loose] @ x, 1e-10)[0]
    walls, room = sides[is_loose] @ axes, np.maximum(ends - sides @ x, 1e-13)[is_loose]
    places = np.zeros((n, axes.shape[1]))
    if places.size:
        centre, shape = _analytic_centre(walls, room)
        x, axes, walls, room = (
            x + axes @ centre,
            axes @ shape,
            (walls @ shape).T,
            np.tile(room - walls @ centre, (n, 1)),
        )
        for step in range(max(min(200 + 15 * len(walls), _WORK // room.size), len(walls))):
            rates = (wall := walls[axis := step % len(walls)]) / np.maximum(room, 1e-300)
            places[:, axis] += (length := rng.uniform(1 / rates.min(1), 1 / rates.max(1)))
            room -= length[:, None] * wall
    return np.clip(polytope.lower + (x + places @ axes.T) * (polytope.upper - polytope.lower), *polytope[3:])


def _inner_point(sides: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A point that is off every wall that any point can be off, and which those are (Freund, Roundy and Todd 1985)."""
    from scipy import sparse
    from scipy.optimize import linprog

    m, d = sides.shape
    table = sparse.hstack([sparse.csr_array(sides), -ends[:, None], sparse.eye_array(m)])
    bounds = [*[(None, None)] * d, (1, 1e9), *[(0, 1)] * m]
    found = linprog(np.r_[np.zeros(d + 1), -np.ones(m)], table, np.zeros(m), bounds=bounds)
    return found.x[:d] / found.x[d], found.x[d + 1 :] > 0.5


def _analytic_centre(walls: np.ndarray, room: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """It and the ellipsoid's axes, by damped Newton steps from 0."""
    centre = np.zeros(walls.shape[1])
    for _ in range(max(min(100, 100 * _WORK // (walls.size * len(centre))), 3)):
        scaled = walls / (room - walls @ centre)[:, None]
        axes = np.linalg.inv(np.linalg.qr(scaled, "r"))
        if np.linalg.norm(slope := axes.T @ scaled.sum(0)) < 0.1:
            break
        step = -axes @ slope
        centre = centre + step / max(1.0, 1.5 * (scaled @ step).max())
    return centre, axes


def sparse_points(polytope: Polytope, at_most: int, n: int) -> np.ndarray:
    """Up to `n` points with so few elements that are not 0. None if there is none."""
    from scipy import sparse
    from scipy.optimize import Bounds, LinearConstraint, milp

    (matrix, lb, ub, lower, upper), rng = polytope, np.random.default_rng(0)
    d, scale = len(lower), np.abs(polytope[3:]).max() or 1.0
    norms = np.maximum(np.linalg.norm(matrix, axis=1), 1e-300)
    rules = [
        LinearConstraint(np.hstack([matrix / norms[:, None], 0 * matrix]), lb / norms / scale, ub / norms / scale),
        LinearConstraint(sparse.hstack([sparse.eye_array(d), sparse.diags_array(-upper / scale)]), ub=0),
        LinearConstraint(sparse.hstack([sparse.eye_array(d), sparse.diags_array(-lower / scale)]), lb=0),
        LinearConstraint(np.r_[np.zeros(d), np.ones(d)], ub=at_most),
    ]
    bounds = Bounds(np.r_[lower / scale, np.zeros(d)], np.r_[upper / scale, np.ones(d)])
    points: list[np.ndarray] = []
    for _ in range(n):
        costs, quick = np.r_[rng.random(d), np.zeros(d)], {"mip_rel_gap": 1e9, "time_limit": _SECONDS}
        found = milp(costs, constraints=rules, integrality=np.repeat([0, 1], d), bounds=bounds, options=quick)
        if found.x is None:
            if found.status == 1 and not points:
                raise ValueError(
                    f"no design with at_most={at_most} that keeps linear was found in {_SECONDS:g} seconds"
                )
            break
        points.append(np.where(found.x[d:] > 0.5, np.clip(found.x[:d] * scale, lower, upper), 0))
    return np.array(points).reshape(-1, d)
