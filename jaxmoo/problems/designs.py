"""Two structures to design: a two-bar truss and a welded beam. Constraints are scaled as in pymoo.

The fronts call the same functions, with NumPy and a column per candidate. Their steps are measured in
objectives scaled to their ranges, which differ by orders of magnitude.
"""

import math
from types import ModuleType

import jax.numpy as jnp
import numpy as np

from jaxmoo.core import Evaluation
from jaxmoo.core.types import AnyArray, Number
from jaxmoo.problems.builtin import Variables, fixed
from jaxmoo.problems.fronts import Points, along, least

_LOAD, _OVERHANG = 6000, 14  # of the welded beam, in pounds and inches


def _truss(x: Variables, xp: ModuleType = jnp) -> Evaluation:
    long, short = xp.sqrt(16 + x[2] ** 2), xp.sqrt(1 + x[2] ** 2)
    stress = xp.maximum(20 * long / (x[2] * x[0]), 80 * short / (x[2] * x[1]))
    return Evaluation(f=[x[0] * long + x[1] * short, stress], g=[stress - 1e5])


def _truss_front(n: int) -> Points:
    # Both bars are equally stressed. The height is 2 until the short bar's area reaches its bound.
    def balanced(area: Number, height: Number) -> AnyArray:
        return _truss([area / 4 * np.sqrt((16 + height**2) / (1 + height**2)), area, height], np).f

    thinnest = 40 * math.sqrt(5) / 1e5
    pieces = [(lambda area: balanced(area, 2), thinnest, 0.01), (lambda height: balanced(0.01, height), 2, 3)]
    return along(pieces, n, scaled=True)


def _beam(x: Variables) -> Evaluation:
    weld, length, height, width = x[0], x[1], x[2], x[3]
    return Evaluation(
        f=_cost_and_deflection(weld, length, height, width),
        g=[
            _shear(weld, length, height) - 1,
            _bending(height, width) - 1,
            (weld - width) / (5 - 0.125),
            1 - _buckling(height) * width**3,
        ],
    )


def _cost_and_deflection(weld: Number, length: Number, height: Number, width: Number) -> list[Number]:
    return [1.10471 * weld**2 * length + 0.04811 * height * width * (_OVERHANG + length), 2.1952 / (width * height**3)]


def _shear(weld: Number, length: Number, height: Number, xp: ModuleType = jnp) -> Number:
    """The weld's shear stress, as a share of its limit."""
    arm = (weld + height) ** 2 / 4  # squared
    torsion = (_OVERHANG + length / 2) / (length**2 / 12 + arm)
    direct = _LOAD / (13600 * math.sqrt(2)) / (weld * length)
    return direct * xp.sqrt(1 + torsion * length + torsion**2 * (length**2 / 4 + arm))


def _bending(height: Number, width: Number) -> Number:
    """The bar's bending stress, as a share of its limit."""
    return 6 * _LOAD * _OVERHANG / 30000 / (width * height**2)


def _buckling(height: Number) -> Number:
    """The buckling load at a width of 1, as a multiple of the load."""
    return 64746.022 / _LOAD * (1 - 0.0282346 * height) * height


def _beam_front(n: int) -> Points:
    from scipy.optimize import brentq, fixed_point

    # Found numerically: the shear is always at its limit. The bar grows taller on the point of buckling,
    # with a weld as thick as it is wide, and then wider at its full height, with the cheapest weld.
    def design(weld: Number, height: Number, width: Number) -> list[Number]:
        def longer(length: np.ndarray) -> np.ndarray:
            return length * _shear(weld, length, height, np)

        length = fixed_point(longer, 1 / weld, xtol=1e-13, method="iteration")
        return _cost_and_deflection(weld, length, height, width)

    def slimmest(height: Number) -> Number:
        return _buckling(height) ** (-1 / 3)

    def taller(height: np.ndarray) -> list[Number]:
        return design(slimmest(height), height, slimmest(height))

    def wider(log_width: np.ndarray) -> list[Number]:
        width = np.exp(log_width)
        cost = least(lambda share: np.asarray(design(0.23 + share * (width - 0.23), 10, width)[0]), 0, 1)
        return [cost, design(width, 10, width)[1]]

    lowest = brentq(lambda height: _bending(height, slimmest(height)) - 1, 5, 10, xtol=1e-14)
    return along([(taller, lowest, 10), (wider, math.log(slimmest(10)), math.log(5))], n, scaled=True)


BUILDERS = {
    "truss": fixed("A two-bar truss: volume against stress", _truss, _truss_front, [0, 0, 1], [0.01, 0.01, 3]),
    "weldedbeam": fixed(
        "A welded beam: cost against deflection", _beam, _beam_front, [0.125, 0.1, 0.1, 0.125], [5, 10, 10, 5]
    ),
}
