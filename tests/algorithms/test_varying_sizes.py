"""The defining steps of the two algorithms whose populations grow and shrink, against plain NumPy."""

import jax
import numpy as np
import oracles
import pytest
from helpers import FLOAT, members
from scipy.spatial.distance import cdist

import jaxmoo as moo
from jaxmoo.algorithms.classic.dmoea import Lives
from jaxmoo.core import random

LINE, N = moo.Real(0, 1, 1), 16


def survival(algorithm):
    @jax.jit
    def step(seed, rows, memory):
        key = jax.random.key(seed)
        return algorithm.survive(key, LINE, rows.take(slice(N, None)), rows.take(slice(N)), memory)

    return step


def held(rows):
    return np.asarray(rows.f)[np.asarray(rows.occupied)].tolist()


@pytest.mark.slow
def test_konak_smith_keeps_the_front_and_cuts_it_by_contests_once_it_is_full():
    step, sizes = survival(moo.KonakSmith(N, min_size=9, offspring=N, sigma=0.4)), set()
    for seed in range(40):
        rng = np.random.default_rng(seed)
        f = ((rng.dirichlet([1, 1], 2 * N) + seed / 100 * rng.random((2 * N, 2))) * [1, 100]).astype(FLOAT)
        merged = np.roll(f, N, 0)  # the members come first
        front = list(np.flatnonzero(~oracles.dominance(merged).any(0)))
        sizes.add(len(front))
        points = merged / np.ptp(merged[front], axis=0)
        lots = iter(np.asarray(random.uniform(jax.random.key(seed), (2 * N, 2))))
        for left in range(len(front), 9, -1) if len(front) >= N else ():
            u, v = next(lots)
            pair = [int(u * left), (int(u * left) + 1 + int(v * (left - 1))) % left]
            counts = np.maximum(1 - cdist(points[front][pair], points[front]) / 0.4, 0).sum(1)
            front[pair[int(counts[1] > counts[0] + 1e-6)]] = front[-1]
            front.pop()
        assert sorted(held(step(seed, members(f), None)[0])) == sorted(merged[front].tolist())
    assert {N - 1, N} <= sizes


def plain_dmoea(f, present, parents, age, lots, divisions, per_cell, grace):
    """Who stays of the children and then the members, with the grid as the paper keeps it: a table of all its cells."""
    beats = oracles.dominance(f) & present[:, None]
    front = f[present & ~beats.any(0)]
    cells = np.clip((f - front.min(0)) / np.ptp(front, axis=0) * divisions, 0, divisions - 1).astype(int)
    cells, rank, crowd = list(map(tuple, cells)), np.ones((divisions,) * 2), np.zeros((divisions,) * 2)

    def insert(i):
        rank[cells[i][0] :, cells[i][1] :] += 1
        rank[cells[i]] -= 1
        crowd[cells[i]] += 1

    def joins(child, parent):
        improves = any(table[cells[child]] < table[cells[parent]] for table in (rank, crowd))
        return beats[child, parent] or (improves and not beats[parent, child])

    old = [i for i in range(N, 2 * N) if present[i]]
    for i in old:
        insert(i)
    new = [i for i in range(N) if joins(i, N + parents[i])]
    for i in new:
        insert(i)
    grown = new + old
    own = {i: max(rank[cells[i]], 2) if beats[grown, i].any() else 1 for i in grown}
    ahead = {i: sum(cells[j] == cells[i] and (own[j], age[j], j) < (own[i], age[i], i) for j in grown) for i in grown}

    def risk(i):
        return (1 - grace / age[i]) * (1 if ahead[i] >= per_cell else 1 - 1 / own[i]) if age[i] > grace else 0

    return sorted((i for i in grown if lots[i] >= risk(i)), key=lambda i: (own[i], ahead[i]))[:N]


@pytest.mark.slow
def test_dmoea_grows_by_cell_rank_or_density_and_declines_by_rank_crowding_and_age():
    options = {"divisions": 4, "per_cell": 2, "grace": 3}
    step, changes = survival(moo.DMOEA(N, **options)), set()
    for seed in range(40):
        rng = np.random.default_rng(seed)
        f = ((rng.dirichlet([1, 1], 2 * N) + seed / 50 * rng.random((2 * N, 2))) * [1, 100]).astype(FLOAT)
        f[: seed % 2 * (N - 2)] *= 5  # in every other case, most children are poor
        size = rng.integers(4, N + 1)
        present = np.arange(2 * N) < N + size
        memory = Lives(rng.integers(0, 12, N, np.int32), rng.integers(0, size, N, np.int32))
        age, lots = np.pad(memory.age + 1, (N, 0)), np.asarray(random.uniform(jax.random.key(seed), (2 * N,)))
        expected = plain_dmoea(f, present, memory.parents, age, lots, **options)
        kept, after = step(seed, members(f).only(present), memory)
        assert held(kept) == f[expected].tolist()
        assert np.asarray(after.age)[: len(expected)].tolist() == age[expected].tolist()
        changes.add(np.sign(len(expected) - size))
    assert changes == {-1, 0, 1}


@pytest.mark.slow
def test_dmoea_shrinks_to_a_small_front_and_loses_none_of_it():
    problem = moo.Problem(lambda x: [x**2, (x - 4) ** 2], moo.Integer(-30, 30))
    result = moo.minimize(problem, moo.DMOEA(40, grace=0), 0, generations=100)
    assert sorted(result.front()[0].tolist()) == [0, 1, 2, 3, 4]
    assert len(np.unique(result.x)) < 20
