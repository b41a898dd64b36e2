"""The side of a car in a crash: Jain and Deb's three-objective problem, with pymoo's coefficients."""

from collections.abc import Callable

import numpy as np

from jaxmoo.core import Evaluation
from jaxmoo.core.types import AnyArray
from jaxmoo.problems.builtin import fixed
from jaxmoo.problems.fronts import Points, farthest, scattered, unit_cube

_LOWER = np.array([0.5, 0.45, 0.5, 0.5, 0.875, 0.4, 0.4])
_UPPER = np.array([1.5, 1.35, 1.5, 1.5, 2.625, 1.2, 1.2])
_LIMITS = (1, 0.32, 0.32, 0.32, 32, 32, 32, 4, 9.9, 15.7)


def _carside(x: AnyArray) -> Evaluation:
    x1, x2, x3, x4, x5, x6, x7 = x
    weight = 1.98 + 4.9 * x1 + 6.67 * x2 + 6.98 * x3 + 4.01 * x4 + 1.78 * x5 + 0.00001 * x6 + 2.73 * x7
    force = 4.72 - 0.5 * x4 - 0.19 * x2 * x3
    pillar = 10.58 - x2 * (0.674 * x1 + 0.67275)
    door = 16.45 - 0.489 * x3 * x7 - 0.843 * x5 * x6
    responses = [
        1.16 - 0.3717 * x2 * x4 - 0.0092928 * x3,
        0.261 - 0.06486 * x1 - x2 * (0.0159 * x1 + 0.019 * x7) + 0.0144 * x3 * x5 + 0.0154464 * x6,
        (0.214 - 0.0587118 * x1 + 0.030408 * x3)
        + x2 * (0.03099 * x6 - 0.018 * (x2 + x7))
        + x5 * (0.00817 - 0.00364 * x6),
        0.74 + x2 * (0.227 * x2 - 0.61) - 0.031296 * x3 - 0.031872 * x7,
        28.98 - 4.2 * x1 * x2 + 3.818 * x3 + 1.27296 * x6 - 2.68065 * x7,
        35.31728 - x2 * (5.057 * x1 + 3.795) + 2.95 * x3 - 3.4431 * x7,
        46.36 - 4.4505 * x1 - 9.9 * x2,
        force,
        pillar,
        door,
    ]
    excesses = [response / limit - 1 for response, limit in zip(responses, _LIMITS, strict=True)]
    return Evaluation(f=[weight, force, (pillar + door) / 2], g=excesses)


def _values(x: np.ndarray) -> np.ndarray:
    """The three objectives and then the constraints, for a candidate or a row of each."""
    out = _carside(x.T)
    return np.array([*out.f, *out.g]).T


def _carside_front(n: int) -> Points:
    import moocore

    # The front has some twenty faces and no closed form. Spread points over a good sample, then polish each.
    lightest = _solver()
    best = _values(_UPPER)[1:3]
    limits = [(5, 13), (best[0], 13), (5, best[1]), best]  # 5 and 13 never bind
    corners = np.array([lightest(_UPPER, np.array(limit)) for limit in limits])
    x = _sample(n)
    f = _values(x)[:, :3]
    chosen = farthest(corners, f, n + n // 10 + len(corners))[len(corners) :] - len(corners)
    polished = np.array([min(lightest(x[i], f[i, 1:]), f[i], key=lambda point: point[0]) for i in chosen])
    kept = moocore.is_nondominated(np.concatenate([corners, polished]))[len(corners) :]
    return scattered(corners, polished[kept], n)


def _sample(n: int) -> np.ndarray:
    """Feasible designs that do not dominate one another, most of them on the faces where the optima lie."""
    import moocore

    cube = unit_cube(max(16 * n, 2**14), 6)
    share = 3 * cube - 1  # two thirds of each variable's values are on a bound
    door = 5 * cube[:, 4]  # x6 and then x5 are by far the lightest ways to slow the door
    x = _LOWER + (_UPPER - _LOWER) * np.column_stack([share[:, :4], door - 1, door, share[:, 5]]).clip(0, 1)
    least_x2 = (14.36 - 4.4505 * x[:, 0]) / 9.9  # g7
    x[:, 1] = least_x2 + (_UPPER[1] - least_x2) * share[:, 1].clip(0, 1)
    least_x4 = 1.44 - 0.38 * x[:, 1] * x[:, 2]  # g8
    x[:, 3] = least_x4 + (_UPPER[3] - least_x4) * share[:, 3].clip(0, 1)
    x = x[(_values(x)[:, 3:] < 1e-12).all(1)]
    return x[moocore.is_nondominated(_values(x)[:, :3])]


def _solver() -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
    """A local search from a start for the lightest design within limits on f2 and f3. Gives its objectives."""
    from scipy.optimize import Bounds, minimize

    # Everything is quadratic, so differences give exact coefficients, which are much faster than the formulas.
    steps = np.eye(len(_LOWER))
    slopes = np.array([(_values(x + steps) - _values(x - steps)).T / 2 for x in [0 * _LOWER, *steps]])
    constant, slope, curvature = _values(0 * _LOWER), slopes[0], (slopes[1:] - slopes[0]).transpose(1, 2, 0)
    weights = slope[0].copy()

    def lightest(start: np.ndarray, limits: np.ndarray) -> np.ndarray:
        room = np.append(limits, np.zeros(len(_LIMITS))) - constant[1:]
        slack = {
            "type": "ineq",
            "fun": lambda x: room - (slope[1:] + curvature[1:] @ x / 2) @ x,
            "jac": lambda x: -(slope[1:] + curvature[1:] @ x),
        }
        box = Bounds(_LOWER, _UPPER)
        found = minimize(weights.dot, start, jac=lambda _: weights, bounds=box, constraints=slack, tol=1e-12)
        values = _values(found.x.clip(_LOWER, _UPPER))
        return values[:3] if values[3:].max() < 1e-9 else np.full(3, np.inf)

    return lightest


BUILDERS = {
    "carside": fixed(
        "A car's side: weight against force and velocity in a crash", _carside, _carside_front, _LOWER, _UPPER
    )
}
