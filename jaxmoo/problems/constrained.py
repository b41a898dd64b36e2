"""The constrained problems of Table V in Deb, Pratap, Agarwal and Meyarivan (2002), and BNH and OSY.

Only the last two have their constraints rescaled, as in pymoo. The fronts call the same functions, with NumPy
and a column per candidate.
"""

import math
from types import ModuleType

import jax.numpy as jnp
import numpy as np

from jaxmoo.core import Evaluation
from jaxmoo.core.types import AnyArray, Number
from jaxmoo.problems.builtin import Variables, fixed
from jaxmoo.problems.fronts import Piece, Points, along, scattered, undominated, unit_cube


def _constr(x: Variables) -> Evaluation:
    return Evaluation(f=[x[0], (1 + x[1]) / x[0]], g=[6 - 9 * x[0] - x[1], 1 - 9 * x[0] + x[1]])


def _constr_front(n: int) -> Points:
    return along([(lambda f1: (f1, 7 / f1 - 9), 7 / 18, 2 / 3), (lambda f1: (f1, 1 / f1), 2 / 3, 1)], n)


def _srn(x: Variables) -> Evaluation:
    return Evaluation(
        f=[2 + (x[0] - 2) ** 2 + (x[1] - 1) ** 2, 9 * x[0] - (x[1] - 1) ** 2],
        g=[x[0] ** 2 + x[1] ** 2 - 225, x[0] - 3 * x[1] + 10],
    )


def _srn_front(n: int) -> Points:
    from scipy.optimize import brentq

    def circle(x1: Number) -> np.ndarray:
        return np.sqrt(225 - x1**2)

    end = brentq(lambda x1: 9 + 2 * x1 * (1 - 1 / circle(x1)), -10, -2.5)  # f2 is least along the circle
    pieces: list[Piece] = [
        (lambda x1: _srn([x1, (x1 + 10) / 3]).f, 1.1, -2.5),
        (lambda x2: _srn([-2.5, x2]).f, 2.5, float(circle(-2.5))),
        (lambda x1: _srn([x1, circle(x1)]).f, -2.5, end),
    ]
    return along(pieces, n)


def _tnk(x: Variables, xp: ModuleType = jnp) -> Evaluation:
    angle = xp.arctan2(x[0], x[1])  # the paper's arctan(x1 / x2), but defined at x2 = 0
    wave = 1 + 0.1 * xp.cos(16 * angle) - x[0] ** 2 - x[1] ** 2
    return Evaluation(f=[x[0], x[1]], g=[wave, (x[0] - 0.5) ** 2 + (x[1] - 0.5) ** 2 - 0.5])


def _tnk_front(n: int) -> Points:
    from scipy.optimize import brentq

    def wave(angle: Number) -> tuple[Number, Number]:
        radius = np.sqrt(1 + 0.1 * np.cos(16 * angle))
        return radius * np.sin(angle), radius * np.cos(angle)

    start = brentq(lambda angle: _tnk(wave(angle), np).g[1], 0, np.pi / 4, xtol=1e-15)
    return along(undominated(wave, start, np.pi / 2 - start), n)


def _water(x: Variables, xp: ModuleType = jnp) -> Evaluation:
    x1, x2, x3 = x[0], x[1], x[2]
    p = x1 * x2
    return Evaluation(
        f=[
            106780.37 * (x2 + x3) + 61704.67,
            3000 * x1,
            305700 * 2289 / (0.06 * 2289) ** 0.65 * x2,
            250 * 2289 * xp.exp(-39.75 * x2 + 9.9 * x3 + 2.74),
            25 * (1.39 / p + 4940 * x3 - 80),
        ],
        g=[
            0.00139 / p + 4.94 * x3 - 0.08 - 1,
            0.000306 / p + 1.082 * x3 - 0.0986 - 1,
            12.307 / p + 49408.24 * x3 + 4051.02 - 50000,
            2.098 / p + 8046.33 * x3 - 696.71 - 16000,
            2.138 / p + 7883.39 * x3 - 705.04 - 10000,
            0.417 * p + 1721.26 * x3 - 136.54 - 2000,  # a product, as printed; g1 implies it either way
            0.164 / p + 631.13 * x3 - 54.48 - 550,
        ],
    )


def _water_front(n: int) -> Points:
    # Raising x3 improves nothing, and x1 and x2 each trade one objective against another. So the optima
    # are all the feasible points with x3 = 0.01, where only g1 binds: it sets a least x1 * x2.
    def surface(square: np.ndarray) -> np.ndarray:
        x2 = 0.01 + 0.09 * square[:, 1]
        lowest = 0.00139 / (1.08 - 4.94 * 0.01) / x2
        x1 = lowest * (0.45 / lowest) ** square[:, 0]  # geometric, since f5 is steep where x1 is small
        return np.column_stack([*_water([x1, x2, 0.01], np).f])

    corners = np.array([[0, 0], [0, 1], [1, 0], [1, 1]])
    overhanging = 1.1 * unit_cube(n, 2) - 0.05  # so that some candidates land exactly on the edges
    return scattered(surface(corners), surface(overhanging.clip(0, 1)), n)


def _bnh(x: Variables) -> Evaluation:
    return Evaluation(
        f=[4 * (x[0] ** 2 + x[1] ** 2), (x[0] - 5) ** 2 + (x[1] - 5) ** 2],
        g=[(x[0] * (x[0] - 10) + x[1] ** 2) / 25, 1 - ((x[0] - 8) ** 2 + (x[1] + 3) ** 2) / 7.7],
    )


def _bnh_front(n: int) -> Points:
    return along([(lambda x1: _bnh([x1, x1]).f, 0, 3), (lambda x1: _bnh([x1, 3]).f, 3, 5)], n)


def _osy(x: Variables) -> Evaluation:
    x1, x2, x3, x4, x5, x6 = x
    return Evaluation(
        f=[
            -(25 * (x1 - 2) ** 2 + (x2 - 2) ** 2 + (x3 - 1) ** 2 + (x4 - 4) ** 2 + (x5 - 1) ** 2),
            x1**2 + x2**2 + x3**2 + x4**2 + x5**2 + x6**2,
        ],
        g=[
            (2 - x1 - x2) / 2,
            (x1 + x2 - 6) / 6,
            (x2 - x1 - 2) / 2,
            (x1 - 3 * x2 - 2) / 2,
            ((x3 - 3) ** 2 + x4 - 4) / 4,
            (4 - (x5 - 3) ** 2 - x6) / 4,
        ],
    )


def _osy_front(n: int) -> Points:
    from scipy.optimize import fsolve

    def at(x1: Number, x2: Number, x3: Number = 1, x5: Number = 1) -> AnyArray:
        return _osy([x1, x2, x3, 0, x5, 0]).f

    # The third and fourth stretches end where they cross.
    last_x1, first_x3 = fsolve(lambda v: np.subtract(at(v[0], (v[0] - 2) / 3), at(0, 2, v[1])), [4, 3.7], xtol=1e-12)
    pieces: list[Piece] = [
        (lambda x3: at(5, 1, x3, 5), 5, 1),
        (lambda x3: at(5, 1, x3), 5, 1),
        (lambda x1: at(x1, (x1 - 2) / 3), 5, last_x1),
        (lambda x3: at(0, 2, x3), first_x3, 1),
        (lambda x1: at(x1, 2 - x1), 0, 1),
    ]
    return along(pieces, n)


BUILDERS = {
    "constr": fixed("Two linear constraints, one of which forms part of the front",
                    _constr, _constr_front, [0.1, 0], [1, 5]),
    "srn": fixed("Srinivas and Deb's problem: a front that runs from one constraint to the other",
                 _srn, _srn_front, -20, [20, 20]),
    "tnk": fixed("Tanaka's problem: a broken front on a wavy constraint", _tnk, _tnk_front, 0, [math.pi] * 2),
    "water": fixed("Storm drainage planning, with five objectives and seven constraints",
                   _water, _water_front, 0.01, [0.45, 0.1, 0.1]),
    "bnh": fixed("Binh and Korn's problem: a convex front that its constraints leave whole",
                 _bnh, _bnh_front, 0, [5, 3]),
    "osy": fixed("Osyczka and Kundu's problem: five stretches, each on different constraints",
                 _osy, _osy_front, [0, 0, 1, 0, 1, 0], [10, 10, 5, 6, 5, 10]),
}  # fmt: skip
