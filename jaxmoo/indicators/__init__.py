"""How good a set of objective vectors is.

Every indicator takes `f` of shape `(..., points, objectives)` and gives one number per set. `mask`
says which rows count, and rows with a NaN or infinite objective never do. `maximize` is one bool or
one per objective, and every argument keeps the user's signs. The pair that `Result.front()` returns
stands for its objectives, and brings its own `maximize`. All work under `jit`, `vmap` and `scan`.
"""

from jaxmoo.indicators._contributions import hypervolume_contributions, hypervolume_estimate
from jaxmoo.indicators._distance import convergence, epsilon, gd, igd, igd_plus, spacing
from jaxmoo.indicators._hypervolume import hypervolume
from jaxmoo.indicators._spread import spread

__all__ = [
    "convergence", "epsilon", "gd", "hypervolume", "hypervolume_contributions", "hypervolume_estimate",
    "igd", "igd_plus", "spacing", "spread",
]  # fmt: skip
