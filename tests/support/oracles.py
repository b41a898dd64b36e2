"""The plain versions of the kernels, written from the paper in NumPy."""

import numpy as np


def dominance(f, violation=None):
    f = np.asarray(f)
    violation = np.zeros(len(f)) if violation is None else np.maximum(violation, 0)
    broken = np.isnan(f).any(1) | np.isnan(violation)
    feasible = violation == 0
    better = np.all([c[:, None] <= c for c in f.T], axis=0) & np.any([c[:, None] < c for c in f.T], axis=0)
    sound = np.where(feasible[:, None] & feasible[None], better, violation[:, None] < violation[None])
    return ~broken[:, None] & (broken[None] | sound)


def ranks(f, violation=None):
    beats = dominance(f, violation)
    rank, dominators, front = np.full(len(beats), -1), beats.sum(0), 0
    while (rank < 0).any():
        members = (dominators == 0) & (rank < 0)
        rank[members] = front
        dominators, front = dominators - beats[members].sum(0), front + 1
    return rank


def crowding(f, rank=None, span=None):
    """Ties in an objective are broken by the later objectives, then by position."""
    f = np.asarray(f, np.float64)
    rank = np.zeros(len(f), int) if rank is None else np.asarray(rank)
    distance = np.zeros(len(f))
    for front in np.unique(rank):
        members = np.flatnonzero(rank == front)
        if len(members) <= 2 and span is None:
            distance[members] = np.inf
            continue
        for m in range(f.shape[1]):
            order = members[np.lexsort(f[members, m:].T[::-1])]
            column = f[order, m]
            if width := column[-1] - column[0] if span is None else span[m]:
                distance[order[1:-1]] += (column[2:] - column[:-2]) / width
                distance[order[[0, -1]]] = np.inf
    return distance


def pruned(f, keep):
    """The rows left after dropping the most crowded, one at a time."""
    left, span = np.arange(len(f)), np.ptp(np.asarray(f, np.float64), axis=0)
    while len(left) > keep:
        left = np.delete(left, crowding(f[left], span=span).argmin())
    return left


def sbx_cdf(child, a, b, lower, upper, eta):
    """The distribution of a recombined variable: Deb's spread factor, cut off at the bounds."""

    def unbounded(beta):
        return np.where(beta <= 1, np.minimum(beta, 1) ** (eta + 1) / 2, 1 - np.maximum(beta, 1) ** -(eta + 1) / 2)

    middle, half = (a + b) / 2, abs(b - a) / 2
    room = np.where(child > middle, upper - middle, middle - lower)
    return 0.5 + np.sign(child - middle) * unbounded(abs(child - middle) / half) / unbounded(room / half) / 2


def polynomial_cdf(child, parent, lower, upper, eta):
    """The distribution of a mutated variable: density (1 - |step|)**eta, with half the mass on each side."""
    room = np.where(child > parent, upper - parent, parent - lower) / (upper - lower)
    step = abs(child - parent) / (upper - lower)
    return 0.5 + np.sign(child - parent) * (1 - (1 - step) ** (eta + 1)) / (1 - (1 - room) ** (eta + 1)) / 2


def truncated(distance, rows, size):
    """SPEA2's truncation: drop the row whose sorted distances to the others come first."""
    rows = list(rows)
    while len(rows) > size:
        rows.remove(min(rows, key=lambda i: sorted(distance[i, rows])))
    return rows
