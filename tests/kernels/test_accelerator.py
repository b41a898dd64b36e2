"""The accelerator's own kernels and loop, run on the CPU against plain NumPy."""

from functools import partial
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import moocore
import numpy as np
import oracles
import pytest
from helpers import BOX, FLOAT, SMALL, TRADEOFF, assert_same_bits, tradeoff
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist
from tiers import slow_except

import jaxmoo as moo
from jaxmoo.kernels import nearest, peeling, platform, ranking, sums
from jaxmoo.run import loop
from jaxmoo.run.hardware import memory
from jaxmoo.selection import niching, survival

only_accelerator = pytest.mark.parametrize("path", ["accelerator"])


@pytest.mark.parametrize("shape", slow_except([(48, 1), (48, 2), (48, 3), (48, 11), (530, 3)], (48, 3)))
def test_survivors_equal_the_oracle_with_ties_constraints_and_failures(path, shape):
    n, m = shape
    survive = jax.jit(partial(survival.crowded_survival, n=n // 2))
    for seed in range(30 if n < 100 else 6):
        rng = np.random.default_rng(seed)
        f = rng.integers(0, (2, 4, 50)[seed % 3], (n, m)).astype(FLOAT)
        violation = (rng.choice([0.5, 2, np.inf], n) * np.where(rng.random(n) < seed % 5 / 4, 1, np.nan)).astype(FLOAT)
        violation[np.isnan(violation)] = 0
        failed = np.isinf(violation)
        ranks, values = oracles.ranks(f, violation), np.where(failed[:, None], 0, f)
        distinct, distances = np.sort(np.unique(np.c_[values, ranks], axis=0, return_index=True)[1]), np.zeros(n)
        distances[distinct] = oracles.crowding(values[distinct], ranks[distinct])

        kept, rank, distance = survive(np.where(failed[:, None], FLOAT(np.nan), f), violation)
        assert len(set(kept.tolist())) == n // 2
        for rows in (np.lexsort((-distances, ranks))[: n // 2], kept):
            assert_array_equal(rank, ranks[rows])
            assert_allclose(distance, distances[rows], rtol=1e-4)


@pytest.mark.parametrize("n", slow_except([40, 600], 40))
def test_niching_admits_points_as_its_loop_could(path, n):
    @jax.jit
    def ordered(key, niche, distance, rank):
        return niching.niche_order(key, niche, distance, *survival.last_front(rank, n // 2), 7)

    for seed in range(20):
        rng = np.random.default_rng(seed)
        niche, distance = rng.integers(0, 7, n, np.int32), rng.integers(0, 5, n).astype(FLOAT)
        rank = rng.choice(3, n, p=rng.dirichlet([0.3, 1, 1])).astype(np.int32)
        order, last = np.asarray(ordered(jax.random.key(seed), niche, distance, rank)), np.sort(rank)[n // 2 - 1]
        admitted, waiting = rank < last, rank == last
        assert sorted(order) == list(range(n))
        assert admitted[order[: admitted.sum()]].all()
        members = np.bincount(niche[admitted], minlength=7)
        for i in order[admitted.sum() : n // 2]:
            assert waiting[i] and members[niche[i]] == members[niche[waiting]].min()
            assert members[niche[i]] or distance[i] == distance[waiting & (niche == niche[i])].min()
            members[niche[i]], waiting[i] = members[niche[i]] + 1, False


@only_accelerator
@pytest.mark.parametrize(("scratch", "n"), [(2**33, 601), (40_000, 602), (9000, 603)])  # a table, 16 blocks, more
@pytest.mark.slow
def test_ranks_are_exact_whatever_memory_the_device_has(path, scratch, n, monkeypatch):
    monkeypatch.setattr(peeling, "scratch_bytes", lambda: scratch)
    monkeypatch.setattr(ranking, "PACKED_UP_TO", 0)
    rng, rank = np.random.default_rng(0), jax.jit(lambda f: moo.non_dominated_rank(f))
    assert bool(peeling.table_bytes(n)) == (scratch == 2**33)
    for f in (rng.random((n, 3)), rng.integers(0, 6, (n, 3)), rng.random((n, 1)) + 0.01 * rng.random((n, 3))):
        assert_array_equal(rank(f.astype(FLOAT)), moocore.pareto_rank(f.astype(FLOAT)))


@pytest.mark.parametrize("n", [1, 50, 700])
def test_ordered_sums_equal_numpy(path, n):
    rng = np.random.default_rng(n)
    values, group = rng.random(n).astype(FLOAT), 2 * rng.integers(0, 5, n, np.int32)
    running, totals = jax.jit(lambda v, g: (sums.running_sum(v), sums.group_sums(v, g, 11)))(values, group)
    assert_allclose(running, values.cumsum(dtype=float), rtol=1e-5)
    assert_allclose(totals, np.bincount(group, values, 11), rtol=1e-5)


@pytest.mark.parametrize("n", slow_except([30, 2100], 30))
def test_neighbours_found_in_parts_equal_brute_force(path, n):
    points = np.random.default_rng(n).random((n, 3)).astype(FLOAT)
    apart = cdist(points, points)
    least, near = jax.jit(lambda p: (nearest.least_distance(p), nearest.nearest_points(p, 4)))(points)
    assert_allclose(least, np.sort(apart)[:, 1], rtol=1e-4)
    assert_allclose(np.take_along_axis(apart, np.asarray(near), 1), np.sort(apart)[:, :4], rtol=1e-4)


@pytest.mark.parametrize(("gib", "scratch"), [(80, 8), (16, 4), (2, 0.5)])
def test_scratch_follows_the_devices_memory(gib, scratch):
    device = SimpleNamespace(platform="gpu", memory_stats=lambda: {"bytes_limit": gib * 2**30})
    assert platform.scratch_bytes(device) == scratch * 2**30
    assert memory.seeds_at_once(memory.Needs(0, 0, working=2**19, table=2**19), device) == scratch * 1024


@only_accelerator
@pytest.mark.slow
def test_seeds_under_jit_take_turns_when_scratch_is_short(path, monkeypatch):
    def run():
        return jax.jit(lambda: moo.minimize(TRADEOFF, SMALL, range(7), generations=3).x)

    together = run()()
    monkeypatch.setattr(memory, "seeds_on_accelerator", lambda need: 3)
    text = run().lower().as_text()
    assert "tensor<3x40xi32>" in text and "tensor<7x40xi32>" not in text
    assert_allclose(run()(), together, atol=1e-5)


@only_accelerator
@pytest.mark.parametrize("stop", slow_except([None, moo.stop.NoProgress(5, 0.001)], None))
@pytest.mark.slow
def test_strides_give_what_single_steps_give(path, stop, monkeypatch):
    monkeypatch.setattr("jaxmoo.run.hardware.runner.next_chunk", lambda *_: 100)
    run = partial(
        moo.minimize, TRADEOFF, SMALL, range(4), generations=4 * loop.STRIDE + 5, stop=stop, record=lambda p: p.f
    )
    result = run()
    assert_same_bits(result, run(callback=lambda population: None))
    assert stop is None or len(set(result.generations.tolist())) > 1


@only_accelerator
@pytest.mark.slow
def test_a_function_that_calls_python_is_not_evaluated_past_a_stop(path, monkeypatch):
    monkeypatch.setattr("jaxmoo.run.hardware.runner.next_chunk", lambda *_: 100)
    calls = []

    def counted(xs):
        jax.debug.callback(lambda xs: calls.append(len(xs)), xs)
        return jnp.stack(jax.vmap(tradeoff)(xs), 1)

    problem = moo.Problem(counted, BOX, batched=True)
    result = moo.minimize(problem, SMALL, 0, generations=99, stop=moo.stop.NoProgress(3, 0.5))
    jax.effects_barrier()
    assert result.generations < 99
    assert sum(calls) == result.evaluations
