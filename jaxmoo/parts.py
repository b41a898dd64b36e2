"""The steps from which the algorithms are built, for use in your own. All are pure functions of arrays.

They fall into four groups: fitness, density, choosing parents, and cutting an archive down to size. Several take
`beats`, a matrix from `dominance_matrix` or `Algorithm.dominance`, or `distance`, a matrix from `parts.distances`. A
`mask` has a bool for each row, and marks the rows that count.
"""
# ruff: noqa: I001, RUF022 (names are grouped by topic)
# fmt: off

from jaxmoo.core.pareto import crowding_distance
from jaxmoo.selection.density import cell_counts, decision_points, distances, grid_cells, kth_neighbour, niche_count
from jaxmoo.selection.fitness import (
    accumulated_rank, dominator_count, front_rank, normalize, strength_fitness, weighted_sum,
)
from jaxmoo.selection.mating import proportionate, rank_based, stochastic_universal, tournament
from jaxmoo.selection.truncation import cut_by_clustering, cut_by_grid, cut_by_neighbours

__all__ = [
    "normalize", "weighted_sum", "front_rank", "dominator_count", "strength_fitness", "accumulated_rank",
    "decision_points", "distances", "niche_count", "crowding_distance", "kth_neighbour", "grid_cells", "cell_counts",
    "tournament", "rank_based", "proportionate", "stochastic_universal",
    "cut_by_clustering", "cut_by_neighbours", "cut_by_grid",
]
