"""The problems of Deb, Thiele, Laumanns and Zitzler, which scale to any number of objectives.

The first `n_obj - 1` variables give the position on the front, and the others the distance from it.
C1-DTLZ1 and C2-DTLZ2 are Jain and Deb's constrained versions.
"""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxmoo.core import Evaluation, Real, whole
from jaxmoo.problems.builtin import BuiltinProblem, WithObjectives
from jaxmoo.problems.fronts import along, scattered, undominated, unit_cube, within
from jaxmoo.problems.shapes import nested, power, quarter_sine
from jaxmoo.problems.surfaces import simplex, sphere


def dtlz1(n_var: int | None = None, n_obj: int = 3) -> BuiltinProblem:
    return _problem("dtlz1", "A flat front behind many local fronts", _dtlz1, _plane_front, n_var, n_obj, 5)


def _dtlz1(x: jax.Array, n_obj: int) -> jax.Array:
    position = x[: n_obj - 1]
    return 0.5 * (1 + _rugged(x[n_obj - 1 :])) * nested(position, 1 - position)


def _plane_front(n: int, n_obj: int) -> np.ndarray:
    return 0.5 * simplex(n, n_obj)


def dtlz2(n_var: int | None = None, n_obj: int = 3) -> BuiltinProblem:
    return _problem("dtlz2", "A spherical front, for any number of objectives", _dtlz2, sphere, n_var, n_obj)


def _dtlz2(x: jax.Array, n_obj: int) -> jax.Array:
    return _spherical(x[: n_obj - 1], _bowl(x[n_obj - 1 :]))


def dtlz3(n_var: int | None = None, n_obj: int = 3) -> BuiltinProblem:
    return _problem("dtlz3", "A spherical front behind many local fronts", _dtlz3, sphere, n_var, n_obj)


def _dtlz3(x: jax.Array, n_obj: int) -> jax.Array:
    return _spherical(x[: n_obj - 1], _rugged(x[n_obj - 1 :]))


def dtlz4(n_var: int | None = None, n_obj: int = 3) -> BuiltinProblem:
    return _problem("dtlz4", "A spherical front that the variables cover unevenly", _dtlz4, sphere, n_var, n_obj)


def _dtlz4(x: jax.Array, n_obj: int) -> jax.Array:
    return _spherical(x[: n_obj - 1] ** 100, _bowl(x[n_obj - 1 :]))  # an integer power is eight products


def dtlz5(n_var: int | None = None, n_obj: int = 3) -> BuiltinProblem:
    return _problem("dtlz5", "A front that is a curve, up to three objectives", _dtlz5, _arc_front, n_var, n_obj)


def _dtlz5(x: jax.Array, n_obj: int) -> jax.Array:
    return _pinched(x[: n_obj - 1], _bowl(x[n_obj - 1 :]))


def dtlz6(n_var: int | None = None, n_obj: int = 3) -> BuiltinProblem:
    return _problem("dtlz6", "DTLZ5's front, but harder to get close to", _dtlz6, _arc_front, n_var, n_obj)


def _dtlz6(x: jax.Array, n_obj: int) -> jax.Array:
    return _pinched(x[: n_obj - 1], power(x[n_obj - 1 :], 0.1).sum())


def _arc_front(n: int, n_obj: int) -> np.ndarray:
    # Where g = 0, every angle but the first is π/4. Above three objectives this is only part of the front.
    shares = 0.5 ** (np.minimum(np.arange(n_obj - 1, 0, -1), n_obj - 2) / 2)
    arc = sphere(n, 2)
    return np.column_stack([arc[:, :1] * shares, arc[:, 1]])


def dtlz7(n_var: int | None = None, n_obj: int = 3) -> BuiltinProblem:
    return _problem("dtlz7", "A front in 2^(n_obj - 1) pieces", _dtlz7, _dtlz7_front, n_var, n_obj, 20)


def _dtlz7(x: jax.Array, n_obj: int) -> list[jax.Array]:
    position = x[: n_obj - 1]
    return [position, n_obj * (2 + 9 * x[n_obj - 1 :].mean()) - _gain(position).sum()]


def _gain(f: Any, xp: Any = jnp) -> Any:
    return f * (1 + xp.sin(3 * math.pi * f))


def _dtlz7_front(n: int, n_obj: int) -> np.ndarray:
    # The last objective is a sum over the others, so each of them is optimal where it is with two objectives.
    pieces = undominated(lambda f: (f, 4 - _gain(f, np)), 0, 1)
    if n_obj == 2:
        return along(pieces, n)

    def surface(cube: np.ndarray) -> np.ndarray:
        f = within(pieces, cube)
        return np.column_stack([f, 2 * n_obj - _gain(f, np).sum(1)])

    ends = np.repeat([[0.0], [1.0]], n_obj - 1, axis=1)
    return scattered(surface(ends), surface(1.1 * unit_cube(n, n_obj - 1) - 0.05), n)


def c1dtlz1(n_var: int | None = None, n_obj: int = 3) -> BuiltinProblem:
    return _problem("c1dtlz1", "DTLZ1, feasible only close to its front", _c1dtlz1, _plane_front, n_var, n_obj, 5)


def _c1dtlz1(x: jax.Array, n_obj: int) -> Evaluation:
    f = _dtlz1(x, n_obj)
    # The paper's f[-1] / 0.6 + sum(f[:-1]) / 0.5 - 1, in which rounding makes some optima infeasible.
    return Evaluation(f=f, g=_rugged(x[n_obj - 1 :]) - f[-1] / 3)


def c2dtlz2(n_var: int | None = None, n_obj: int = 3) -> BuiltinProblem:
    summary = "DTLZ2, feasible only near the corners and the middle of its front"
    return _problem("c2dtlz2", summary, _c2dtlz2, _caps_front, n_var, n_obj)


def _c2dtlz2(x: jax.Array, n_obj: int) -> Evaluation:
    f = _dtlz2(x, n_obj)
    nearest = jnp.maximum(f.max(), f.sum() / math.sqrt(n_obj))  # f · c for the nearest centre c, a unit vector
    return Evaluation(f=f, g=(f**2).sum() - 2 * nearest + (1 - _ball_radius(n_obj) ** 2))


def _ball_radius(n_obj: int) -> float:
    return {2: 0.2, 3: 0.4}.get(n_obj, 0.5)


def _caps_front(n: int, n_obj: int) -> np.ndarray:
    from scipy.special import ndtri

    reach = 2 * math.asin(_ball_radius(n_obj) / 2)  # the angle from a cap's centre to its edge
    if n_obj == 2:
        spans = [(0, reach), (np.pi / 4 - reach, np.pi / 4 + reach), (np.pi / 2 - reach, np.pi / 2)]
        return along([(lambda t: (np.sin(t), np.sin(np.pi / 2 - t)), *span) for span in spans], n)
    # The caps are a vanishing share of the sphere in many dimensions, so step out from their centres.
    cube = unit_cube(2 * n, n_obj + 2)[1:]  # the first point has no direction
    middle = cube[:, :1] < 0.5
    centres = np.where(middle, n_obj**-0.5, np.eye(n_obj)[(2 * n_obj * cube[:, 0]).astype(int) % n_obj])
    heading = ndtri(np.where(middle, cube[:, 2:], 0.5 + 0.5 * cube[:, 2:]))
    heading -= (heading * centres).sum(1, keepdims=True) * centres
    length = np.linalg.norm(heading, axis=1, keepdims=True)
    angle = reach * np.minimum(1.2 * cube[:, 1:2], 1) ** (1 / (n_obj - 1))
    points = np.cos(angle) * centres + np.sin(angle) * heading / length.clip(1e-3)
    points = points[length[:, 0] > 1e-3].clip(0)  # clipping only moves a point towards its centre
    return scattered(np.eye(n_obj), points / np.linalg.norm(points, axis=1, keepdims=True), n)


def _problem(
    name: str,
    summary: str,
    fn: Callable[[jax.Array, int], Any],
    front: Callable[[int, int], np.ndarray],
    n_var: int | None,
    n_obj: int,
    n_distance: int = 10,
) -> BuiltinProblem:
    n_obj = whole("n_obj", n_obj, 2)
    n_var = n_obj - 1 + n_distance if n_var is None else whole("n_var", n_var, n_obj)
    return BuiltinProblem(
        name, summary, WithObjectives(fn, n_obj), Real(0, 1, shape=(n_var,)), WithObjectives(front, n_obj)
    )


def _bowl(x: jax.Array) -> jax.Array:
    return ((x - 0.5) ** 2).sum()


def _rugged(x: jax.Array) -> jax.Array:
    # 2 sin²(10πz) is the paper's 1 - cos(20πz), which cancels badly near the optimum in float32.
    z = x - 0.5
    return 100 * (z**2 + 2 * jnp.sin(10 * math.pi * z) ** 2).sum()


def _spherical(position: jax.Array, g: jax.Array) -> jax.Array:
    return (1 + g) * nested(quarter_sine(1 - position), quarter_sine(position))


def _pinched(position: jax.Array, g: jax.Array) -> jax.Array:
    return _spherical(jnp.where(np.arange(len(position)) == 0, position, (0.5 + g * position) / (1 + g)), g)
