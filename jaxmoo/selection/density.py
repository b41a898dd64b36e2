"""How crowded a point is. `points` may be objectives, or candidates through `decision_points`."""

from typing import TypeAlias

import jax.numpy as jnp

from jaxmoo._typing import Array, Bool, Float, Int
from jaxmoo.core import Population, default_float, tree, whole
from jaxmoo.core.types import ArrayLike, Candidates, Count, Distances, Mask, Number, Ranks, Scores
from jaxmoo.kernels import pairs
from jaxmoo.kernels.nearest import least_distance, nearest_points  # noqa: F401
from jaxmoo.kernels.pairs import diagonal
from jaxmoo.selection.fitness import normalize

Cells: TypeAlias = Int[Array, "n m"]


def decision_points(space: tree.Spaces, x: Candidates) -> Float[Array, "n coordinates"]:
    """Candidates as rows of reals, whose distance is the root mean square of their scaled differences.

    A variable differs by at most 1: across its bounds, to another option, or from first place to last.
    """
    return tree.coordinates(space, tree.as_rows("x", space, x)) / tree.variable_count(space) ** 0.5


def distances(points: ArrayLike, others: ArrayLike | None = None) -> Distances:
    """The Euclidean distance from each row of `points` to each of `others`, or to each other."""
    points = jnp.asarray(points, default_float())
    return jnp.sqrt(pairs.squared_distances(points, points if others is None else jnp.asarray(others, points.dtype)))


def objective_distances(rows: Population, front: Mask | None) -> Distances:
    """The distances between objectives, with each one's range on `front` as its unit. None keeps their own units."""
    usable = rows.evaluated
    if front is None:
        return distances(jnp.where(usable[:, None], rows.f, 0))
    points = normalize(jnp.where(usable[:, None], rows.f, jnp.nan), front)
    return distances(jnp.clip(points, -1e15, 1e15))  # or an outlier's square would overflow


def sharing(distance: ArrayLike, sigma: Number, alpha: Number = 1) -> Distances:
    """Goldberg and Richardson's sharing function: 1 - (distance / sigma)**alpha, and 0 beyond sigma."""
    return 1 - jnp.minimum(jnp.asarray(distance, default_float()) / sigma, 1) ** alpha


def niche_count(distance: ArrayLike, sigma: Number, alpha: Number = 1, group: ArrayLike | None = None) -> Scores:
    """The sum of `sharing` over the points, itself included. With `group`, only over its own group."""
    shares = sharing(distance, sigma, alpha)
    if group is not None:
        shares = jnp.where(jnp.asarray(group)[:, None] == jnp.asarray(group)[None], shares, 0)
    return pairs.column_sums(shares)


def kth_neighbour(distance: ArrayLike, k: int = 1, mask: ArrayLike | None = None) -> Scores:
    """The distance to the k-th nearest other point among those in `mask`; infinite if there are fewer."""
    distance = jnp.asarray(distance, default_float())
    others = ~diagonal(distance)
    table = jnp.where(others if mask is None else others & jnp.asarray(mask)[:, None], distance, jnp.inf)
    return pairs.column_minima(table) if whole("k", k, 1, len(distance)) == 1 else pairs.kth_smallest(table, k)


def grid_cells(f: ArrayLike, divisions: int | Count, mask: ArrayLike | None = None) -> Cells:
    """Each point's integer coordinates on a grid that spans the rows in `mask`."""
    return jnp.clip((normalize(f, mask) * jnp.asarray(divisions, default_float())).astype(jnp.int32), 0, divisions - 1)


def same_cell(cells: Cells, others: Cells) -> Bool[Array, "n others"]:
    def equal(a: list[Array], b: list[Array]) -> Array:
        return jnp.stack([u == v for u, v in zip(a, b, strict=True)]).all(0)

    return pairs.every_pair(equal, list(cells.T), list(others.T))


def cell_counts(cells: ArrayLike, mask: ArrayLike | None = None, divisions: int | None = None) -> Ranks:
    """How many of the points in `mask` lie in each point's cell. Naming the grid's `divisions` can be faster."""
    cells = jnp.asarray(cells)
    n, n_obj = cells.shape
    counted = jnp.ones(n, jnp.int32) if mask is None else jnp.asarray(mask).astype(jnp.int32)
    if divisions is not None and divisions**n_obj <= n * n // 4:
        number = sum(column * divisions**k for k, column in enumerate(cells.T))
        return jnp.zeros(divisions**n_obj, jnp.int32).at[number].add(counted)[number]
    return pairs.column_sums(jnp.where(same_cell(cells, cells), counted[:, None], 0))
