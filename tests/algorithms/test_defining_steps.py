"""The step that makes each algorithm what it is, on a case small enough to work out by hand."""

import jax
import jax.numpy as jnp
import moocore
import numpy as np
import oracles
import pytest
from helpers import FLOAT, accelerator_is_slow, members
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist
from tiers import slow_except

import jaxmoo as moo
from jaxmoo.algorithms.base import Working
from jaxmoo.algorithms.classic import dpga, microga, mogls, mpaes, rwga
from jaxmoo.selection import niching

LINE = moo.Real(0, 1, 1)
KEY = jax.random.key(0)
KEYS = jax.random.split(KEY, 1000)
# Three on a front, one behind the middle of it, and one behind all.
FIVE = [[0, 4], [1, 1], [4, 0], [2, 2], [5, 5]]


def survive(algorithm, old, new, memory=None):
    @jax.jit
    def step(old, new, memory):
        return algorithm.survive(
            KEY, LINE, old, new, algorithm.first_memory(KEY, LINE, old) if memory is None else memory
        )

    return step(old, new, memory)


def held(rows):
    return sorted(np.asarray(rows.f)[np.asarray(rows.occupied)].tolist())


def shares(choose, n):
    chosen = np.asarray(jax.jit(jax.vmap(choose))(KEYS))
    return np.bincount(chosen.ravel(), minlength=n) / chosen.size


def empty(n):
    return members(np.zeros((n, 2))).only(np.zeros(n, bool))


@pytest.mark.slow
def test_vega_chooses_each_share_on_one_objective():
    # Groups are pairs, and a pair's worse member has no slot. The compromise wins only against one extreme.
    rows = members([[0, 3], [1, 2], [3, 0], [4, 4]])
    assert_allclose(
        shares(lambda key: moo.VEGA(4).choose_parents(key, LINE, rows, None), 4), [1 / 3, 1 / 3, 1 / 3, 0], atol=0.03
    )
    chosen = np.asarray(jax.vmap(lambda key: moo.VEGA(4).choose_parents(key, LINE, rows, None))(KEYS[:50]))
    assert {len(set(row)) for row in chosen} == {2}


@pytest.mark.slow
def test_wbga_judges_each_member_by_its_own_weights_and_shares_between_weights():
    weights = jnp.array([[1.0, 0], [1, 0], [0, 1], [0.5, 0.5]])
    rows = members([[0, 4], [2, 0], [4, 1], [4, 4]])  # costs 0, 1/2, 1/4 and 1
    assert_allclose(moo.WBGA(4)._fitness(rows, weights), [1 / 2, 1 / 4, 3 / 4, 0])


@pytest.mark.slow
def test_rwga_draws_weights_for_each_pair_and_returns_elites():
    rows = members([[0, 1], [1, 0]])
    parents, weights = rwga.weighted_parents(moo.constraints.Deb(), KEY, rows, 50)
    assert parents.tolist() == [np.argmax(weights, axis=1).tolist()] * 2
    archive, memory = survive(moo.RWGA(2, elites=1), rows, members([[5, 5], [6, 6]]))
    assert held(archive) == [[0, 1], [1, 0]]
    assert sorted(memory.population.f.sum(1).tolist())[0] == 1 < memory.population.f.sum(1).max()


@pytest.mark.slow
def test_moga_ranks_by_dominators_and_shares_within_a_rank():
    rows = members([[0, 4], [0, 4], [4, 0], [1, 5], [5, 1]])  # 0, 0, 0, 2 and 1 dominators
    assert_allclose(moo.MOGA(5, sigma=0.1)._fitness(rows), [3, 3, 6, 1, 2], rtol=1e-6)


@pytest.mark.slow
def test_nsga_shares_in_decision_space_and_steps_down_front_by_front():
    rows = members(FIVE, x=[0, 0.05, 0.5, 0.5, 0.9])  # the first two share 3/4
    top = 5 / 1.75
    assert_allclose(moo.NSGA(5, sigma=0.1)._fitness(LINE, rows), [top, top, 5, 0.99 * top, 0.99**2 * top], rtol=1e-5)


@pytest.mark.slow
def test_npga_compares_with_a_sample_and_then_counts_niches_among_the_winners():
    contests, samples = np.array([[3, 0], [3, 0], [0, 2], [4, 1]]), np.array([[1], [2], [4], [2]])
    assert moo.NPGA(5)._winners(members(FIVE), contests, samples).tolist() == [0, 3, 2, 1]


@pytest.mark.slow
def test_each_predator_takes_the_neighbour_that_is_worst_in_its_objective():
    f = np.zeros((9, 2))
    f[[3, 7, 0]] = [[2, 0], [1, 1], [9, 9]]  # node 4 has the neighbours 1, 3, 5 and 7
    assert moo.PredatorPrey(9, predators=2)._catch(members(f), jnp.array([4, 4], jnp.int32), 0).tolist() == [3, 7]


@pytest.mark.slow
def test_spea_grades_the_population_by_the_strengths_of_the_archive():
    rows = members([[0, 3], [1, 1], [1, 1], [2, 2], [5, 5]])  # an archive of two, which cover one and three
    assert_allclose(moo.SPEA(5, archive_size=2)._fitness(rows), [1 / 4, 3 / 4, 7 / 4, 7 / 4, 2])


def test_spea2_fills_by_fitness_and_cuts_by_neighbours():
    algorithm, rng = moo.SPEA2(8, normalize=False), np.random.default_rng(0)
    step = jax.jit(lambda rows: algorithm.survive(KEY, LINE, rows.take(slice(8, None)), rows.take(slice(8)), None))
    for f in (rng.random((16, 2)), rng.dirichlet([1, 1], 16)):
        f = f.astype(FLOAT)
        beats, distance = oracles.dominance(f), cdist(f, f)
        fitness = beats.sum(1) @ beats + 1 / (np.sort(distance)[:, 4] + 2)
        best = np.flatnonzero(fitness < 1)
        expected = oracles.truncated(distance, best, 8) if len(best) > 8 else np.argsort(fitness)[:8]
        kept, memory = step(members(f))
        assert held(kept) == sorted(f[expected].tolist())
        assert_allclose(memory, np.sort(fitness[expected]), rtol=1e-5)


@pytest.mark.parametrize(
    ("mutant", "archived", "moves"),
    [
        ([1.5, 7.5], False, False),  # the archive dominates it
        ([0.5, 6.5], True, True),  # it dominates its parent
        ([7, 1], True, True),  # a full archive, and an emptier cell than the parent's
        ([1.5, 6.5], False, False),  # the fullest cell
    ],
)
@pytest.mark.slow
def test_paes_decides_by_dominance_and_then_by_the_grid(mutant, archived, moves):
    archive = members([[0, 8], [1, 7], [2, 6], [8, 0]])
    kept, walker = survive(moo.PAES(4, depth=1), archive, members([mutant]), Working(archive.take(slice(1, 2))))
    assert (mutant in held(kept), held(walker.population) == [mutant]) == (archived, moves)
    assert [8, 0] in held(kept)


@pytest.mark.parametrize(("kind", "lonely"), [(moo.PESA, 1 - (3 / 4) ** 2), (moo.PESA2, 1 - (1 / 2) ** 2)])
@pytest.mark.slow
def test_pesa_holds_contests_between_members_and_pesa2_between_cells(kind, lonely):
    archive = members([[0, 8], [1, 7], [2, 6], [8, 0]])
    found = shares(lambda key: kind(4, offspring=4, divisions=2).choose_parents(key, LINE, archive, None), 4)
    assert_allclose(found, [(1 - lonely) / 3] * 3 + [lonely], atol=0.02)


@pytest.mark.slow
def test_nrsga_subtracts_the_rank_count_and_the_inverse_distance():
    kept, fitness = survive(
        moo.NRSGA(3, normalize=False), members([[0, 3], [3, 0], [4, 3]]), members([[0, 4], [8, 8], [9, 9]])
    )
    # The first front starts at 3 and has two of equal rank. In the second, (0, 4) has fewer dominators.
    assert kept.f.tolist() == [[3, 0], [0, 3], [0, 4]]
    raw = np.array([3 - 2 - 10**-0.5, 3 - 2 - 1, 0 - 0.5 - 1 - 1])
    assert_allclose(fitness, raw - raw.min(), rtol=1e-6)


@pytest.mark.slow
def test_ray_tai_seow_keeps_the_feasible_of_combined_rank_one_and_mates_by_constraints():
    parents = members([[0, 4], [1, 1], [2, 2], [0, 0]], [[0], [0], [0], [1]], x=[0.1, 0.2, 0.3, 0.4])
    children = members([[5, 5], [6, 6], [7, 7], [8, 8]], [[0]] * 4, x=[0.5, 0.6, 0.7, 0.8])
    kept = held(survive(moo.RayTaiSeow(4), parents, children)[0])
    assert kept[:2] == [[0, 4], [1, 1]]
    assert kept[2][0] >= 5  # a child, although the parent (2, 2) dominates it
    chosen = np.asarray(jax.jit(jax.vmap(lambda key: moo.RayTaiSeow(4).choose_parents(key, LINE, parents, None)))(KEYS))
    assert_allclose(np.bincount(chosen[:, :2].ravel()) / 2000, [1 / 4, 1 / 4, 0, 1 / 2], atol=0.03)
    assert 3 not in chosen[:, 2:]


@pytest.mark.slow
def test_rudolph_replaces_a_parent_only_by_a_child_that_dominates_it():
    kept, _ = survive(moo.Rudolph(3), members([[0, 9], [5, 5], [1, 9]]), members([[9, 0], [4, 4], [7, 7]]))
    assert held(kept) == [[0, 9], [1, 9], [4, 4]]


@pytest.mark.slow
def test_rudolph_fills_a_spare_place_with_a_child_that_no_parent_dominates():
    kept, _ = survive(moo.Rudolph(3), members([[0, 9], [5, 5], [6, 6]]), members([[1, 10], [4, 4], [9, 0]]))
    assert held(kept) == [[0, 9], [4, 4], [9, 0]]


@pytest.mark.slow
def test_dpga_adds_or_subtracts_the_relative_distance_to_the_nearest_elite():
    elite, children = members([[2, 2]] * 3).only(np.array([True, False, False])), members([[3, 2], [1, 2], [1, 4]])
    kept, memory = survive(
        moo.DPGA(3, normalize=False), elite, children, dpga.Grades(elite, jnp.zeros(3), jnp.array(10.0))
    )
    assert_allclose([*memory.fitness, memory.elite_fitness], [9.5, 10.5, 9.5, 10.5])
    assert held(kept) == [[1, 2]]


@pytest.mark.slow
def test_rdga_replaces_by_rank_or_by_density_outside_the_forbidden_region():
    parents = members([[9, 9], [0, 8], [0, 8], [0, 8]])
    children = members([[10, 0], [10, 1], [5, 5], [6, 9]])  # better rank; emptier cell; equal rank; forbidden
    _, memory = survive(moo.RDGA(4, divisions=4), empty(4), children, Working(parents))
    assert memory.population.f.tolist() == [[10, 0], [10, 1], [0, 8], [0, 8]]


@pytest.mark.slow
def test_microga_ends_a_cycle_by_offering_two_winners_to_the_archive_and_the_replaceable_memory():
    algorithm, stock = moo.MicroGA(8), members([[9, 9]] * 4)
    cycle = microga.Cycle(
        members([[0, 3], [1, 2], [2, 1], [5, 5]]), stock, jnp.arange(4, dtype=jnp.int32), jnp.int32(5)
    )
    archive, memory = jax.jit(jax.vmap(lambda key: algorithm._end_cycle(key, empty(8), cycle)))(KEYS[:50])
    assert (archive.occupied.sum(1) == 2).all()
    replaced = np.asarray(memory.stock.f.sum(2) == 3)
    assert replaced.sum(1).tolist() == [2] * 50
    assert replaced.any(0).tolist() == [False, True, True, True]


@pytest.mark.slow
def test_mogls_climbs_under_each_searchs_weights_until_its_patience_ends():
    current, weights = members([[2, 2]] * 3), jnp.array([[0.9, 0.1], [0.1, 0.9], [0.1, 0.9]])
    searches = mogls.Searches(members([[7, 7]] * 3), current, weights, jnp.array([1, 0, 1], jnp.int32))
    _, memory = survive(moo.MOGLS(3, patience=2), empty(3), members([[1, 3]] * 3), searches)
    assert memory.current.f.tolist() == [[1, 3], [2, 2], [2, 2]]
    assert memory.misses.tolist() == [0, 1, 2]
    assert memory.population.f.tolist() == [[7, 7], [7, 7], [2, 2]]


@pytest.mark.slow
def test_mpaes_searches_against_a_local_archive_and_recombines_against_the_global_one():
    algorithm, archive, current = (
        moo.MPAES(3, fails=1, divisions=2),
        members([[0, 9], [1, 1], [9, 0]]),
        members([[5, 5]] * 3),
    )
    slots = algorithm.first_memory(KEY, LINE, empty(3))._replace(population=current, origin=current.without_x())
    slots = slots._replace(trials=jnp.array([-1, -1, 0], jnp.int32), parents=jnp.stack([current.f] * 2))
    # (1, 1) dominates all three. It also dominates the origin, so it is not in the local archives.
    _, memory = survive(algorithm, archive, members([[2, 4], [6, 6], [2, 4]]), slots)
    assert isinstance(memory, mpaes.Slots)
    assert memory.population.f.tolist() == [[2, 4], [5, 5], [5, 5]]
    assert memory.trials.tolist() == [-1, 0, 1]


def test_nsga3_serves_the_emptiest_direction_first_with_its_nearest_point():
    niche, off = jnp.array([0, 0, 0, 1, 1, 2, 2, 2], jnp.int32), jnp.array([1.0, 1, 0, 2, 1, 5, 0, 3])
    admitted, last = np.array([1, 1, 0, 0, 0, 1, 0, 0], bool), np.array([0, 0, 1, 1, 1, 0, 1, 1], bool)
    orders = np.asarray(jax.jit(jax.vmap(lambda key: niching.niche_order(key, niche, off, admitted, last, 3)))(KEYS))
    assert set(orders[:, 3]) == {4}
    assert_allclose(np.bincount(orders[:, 4], minlength=8)[[3, 6, 7]] / 1000, [1 / 2, 1 / 4, 1 / 4], atol=0.05)


@pytest.mark.parametrize(
    ("f", "scale"),
    [
        (np.eye(3) * [1e-6, 1, 1e9] + [0, 5, 0], [1e-6, 1, 1e9]),  # very different scales
        ([[2, 0.1, 0], [0, 2, 0.1], [0.1, 0, 2]], [2.1] * 3),  # the plane's intercepts, not the range
        ([[1, 0, 7], [0, 2, 7], [0.5, 1, 7]], [1, 2, 1]),  # a flat objective
        ([[0, 0, 0], [1, 2, 3], [2, 4, 6]], [2, 4, 6]),  # one point is extreme in every objective
        ([[1, 1, 1]] * 3, [1, 1, 1]),
    ],
)
def test_nsga3s_normalisation(f, scale):
    rows = members(f)
    _, ideal, *previous = moo.NSGA3(3).first_memory(KEY, LINE, rows)
    first, ideal = oracles.ranks(np.asarray(f)) == 0, niching.ideal_point(ideal, rows)
    assert_allclose(jax.jit(niching.hyperplane)(rows, first, ideal, *previous)[1], scale, rtol=1e-5)


@pytest.mark.parametrize("decomposition", ["tchebycheff", "pbi"])
def test_moead_equals_offering_the_children_to_their_neighbours_one_by_one(decomposition):
    old, new = np.random.default_rng(1).random((2, 7, 2)).astype(FLOAT)
    weights, ideal = np.linspace([0, 1], [1, 0], 7), np.minimum(old, new).min(0)

    def cost(f, w):
        along = (f - ideal) @ w / np.linalg.norm(w)
        off = np.linalg.norm(f - ideal - along * w / np.linalg.norm(w))
        return along + 5 * off if decomposition == "pbi" else ((f - ideal) * w).max()

    expected = old.copy()
    for i, child in enumerate(new):
        for j in range(min(max(i - 1, 0), 4), min(max(i - 1, 0), 4) + 3):
            expected[j] = min(expected[j], child, key=lambda f, j=j: cost(f, weights[j]))
    kept, _ = survive(
        moo.MOEAD(7, decomposition=decomposition, neighbours=3, normalize=False), members(old), members(new)
    )
    assert kept.f.tolist() == expected.tolist()


@pytest.mark.parametrize(("generation", "middle"), [(0, [2, 1.2]), (99, [2, 2])])
def test_rvea_turns_from_distance_to_angle(generation, middle):
    algorithm, old = moo.RVEA(3, horizon=100), members([[0, 4], [2, 2], [4, 0]])
    memory = algorithm.first_memory(KEY, LINE, old)._replace(generation=jnp.int32(generation))
    assert_allclose(survive(algorithm, old, members([[2, 1.2], [0, 5], [5, 0]]), memory)[0].f, [[0, 4], middle, [4, 0]])


@pytest.mark.parametrize(("every", "scale"), [(0.1, [8, 4]), (0.2, [1, 1])])
def test_rvea_adapts_to_the_front_when_it_is_due(every, scale):
    algorithm, old = moo.RVEA(3, horizon=100, adapt_every=every), members([[0, 4], [2, 2], [8, 0]])
    memory = algorithm.first_memory(KEY, LINE, old)
    memory = memory._replace(stretched=memory.original, generation=jnp.int32(10))
    assert_allclose(survive(algorithm, old, members([[9, 9]] * 3), memory)[1].scale, scale, rtol=1e-6)


def test_directions_are_told_apart_however_near():
    units = niching.unit(jnp.array([[1, 1e-5 * k] for k in range(5)]))
    assert niching.associate(units, units)[0].tolist() == [0, 1, 2, 3, 4]


@pytest.mark.parametrize(("normalize", "middle"), [(False, [2, 0]), (True, [0.5, 500]), (None, [0.5, 500])])
def test_moead_compares_in_scaled_objectives_unless_told(normalize, middle):
    old, new = members([[1, 0], [0.5, 500], [0, 1000]]), members([[2, 0], [90, 400], [0, 2000]])
    assert survive(moo.MOEAD(3, normalize=normalize), old, new)[0].f[1].tolist() == middle


@pytest.mark.parametrize(("rate", "share"), [(1, 0), (0.5, 0.35), (0, 0.7)])
@pytest.mark.slow
def test_moead_mates_outside_the_neighbourhood_as_its_local_rate_says(rate, share):
    copying = {"crossover": moo.SBX(prob=0), "mutation": moo.PolynomialMutation(rate=0)}
    algorithm = moo.MOEAD(10, neighbours=3, local_rate=rate, **copying)
    rows = members(np.zeros((10, 2)), x=np.arange(10) / 10)
    memory = algorithm.first_memory(KEY, LINE, rows)
    children = jax.vmap(lambda key: algorithm.breed(key, LINE, rows, memory)[0])(KEYS)
    assert np.mean(np.asarray(children[:, 0, 0]) > 0.25) == pytest.approx(share, abs=0.05)


def test_spea2s_scale_ignores_dominated_outliers():
    f = np.random.default_rng(0).dirichlet([1, 1], 15).astype(FLOAT) ** [1, 3]
    scaled = f / np.ptp(f, axis=0)
    expected = f[oracles.truncated(cdist(scaled, scaled), range(15), 8)]
    kept, _ = survive(moo.SPEA2(8), members(f[:8]), members([*f[8:], [2, 1e4]]))
    assert_allclose(held(kept), sorted(expected.tolist()), rtol=1e-6)


@pytest.mark.parametrize("f", [[1, 1], [np.nan, np.nan]])
@pytest.mark.parametrize("algorithm", [moo.PAES(2), moo.MPAES(2)], ids=["paes", "mpaes"])
@pytest.mark.slow
def test_paes_moves_along_a_plateau(algorithm, f):
    parents, mutants = (members([f] * algorithm.ask_size, x=[x] * algorithm.ask_size) for x in (0.25, 0.5))
    memory = algorithm.first_memory(KEY, LINE, empty(2))._replace(population=parents)
    assert (survive(algorithm, members([f] * 2), mutants, memory)[1].population.x == 0.5).all()


def test_nsga2_can_protect_only_the_best_of_each_objective():
    f = np.random.default_rng(0).dirichlet(np.ones(4), 20).astype(FLOAT)
    distance = np.zeros(20)
    for column in f.T:
        order = np.argsort(column)
        distance[order] += [np.inf, *(column[order[2:]] - column[order[:-2]]) / np.ptp(column), 0]
    kept, _ = survive(moo.NSGA2(10, keep_worst=False), members(f[:10]), members(f[10:]))
    assert held(kept) == sorted(f[np.argsort(-distance)[:10]].tolist())
    with pytest.raises(ValueError, match="keep_worst"):
        moo.NSGA2(prune=True, keep_worst=False)


@pytest.mark.parametrize("n_obj", slow_except([2, 3, 4], 3))
@accelerator_is_slow
def test_smsemoa_drops_the_least_contributor_again_and_again(path, n_obj):
    f = np.sqrt(np.random.default_rng(n_obj).dirichlet(np.ones(n_obj), 16)).astype(FLOAT)
    left, ref = f, f.max(0) + 0.5 * np.ptp(f, axis=0)
    while len(left) > 8:
        left = np.delete(left, moocore.hv_contributions(left, ref=ref).argmin(), axis=0)
    assert held(survive(moo.SMSEMOA(8, rays=20_000), members(f[:8]), members(f[8:]))[0]) == sorted(left.tolist())


def test_ibea_drops_the_worst_fitness_again_and_again():
    f = np.random.default_rng(0).random((30, 3)).astype(FLOAT)
    scaled = (f - f.min(0)).astype(float) / np.ptp(f, axis=0)
    loss = np.exp(-(scaled[:, None] - scaled[None]).max(2) / 0.05) * (1 - np.eye(30))
    left = np.arange(30)
    while len(left) > 15:
        left = np.delete(left, loss[np.ix_(left, left)].sum(0).argmax())
    assert held(survive(moo.IBEA(15), members(f[:15]), members(f[15:]))[0]) == sorted(f[left].tolist())


@pytest.mark.slow
def test_gde3_breeds_by_differences_and_holds_duels():
    x, algorithm = np.array([0.4, 0.41, 0.45, 0.6]), moo.GDE3(4, scale=0.5)
    trials = jax.jit(jax.vmap(lambda key: algorithm.breed(key, LINE, members(FIVE[:4], x=x), None)[0]))(KEYS)
    expected = {round(x[a] + (x[b] - x[6 - a - b]) / 2, 4) for a in (1, 2, 3) for b in (1, 2, 3) if a != b}
    assert set(np.asarray(trials[:, 0, 0], float).round(4)) == expected
    # The trial (1, 2) loses its duel, although it is better than the survivors (5, 5) and (6, 6).
    kept, _ = survive(moo.GDE3(3), members([[1, 1], [7, 7], [6, 6]]), members([[1, 2], [5, 5], [8, 8]]))
    assert held(kept) == [[1, 1], [5, 5], [6, 6]]


@pytest.mark.parametrize(("n_obj", "prune", "pruned"), [(3, None, True), (4, None, False), (4, True, True)])
@pytest.mark.slow
def test_gde3_prunes_up_to_three_objectives_unless_told(n_obj, prune, pruned):
    f = np.random.default_rng(0).dirichlet(np.ones(n_obj), 40).astype(FLOAT)
    ways = {True: f[oracles.pruned(f, 20)].tolist(), False: f[np.argsort(-oracles.crowding(f))[:20]].tolist()}
    kept = held(survive(moo.GDE3(20, prune=prune), members(f[:20]), members(f[20:]))[0])
    assert sorted(ways[pruned]) == kept != sorted(ways[not pruned])
