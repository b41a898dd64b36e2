import itertools
from collections import Counter

import jax
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import stats

import jaxmoo as moo

N, WIDTH, P_VALUE = 4000, 7, 1e-4
SPACE = moo.Permutation(WIDTH)
A, B = [3, 0, 5, 1, 6, 4, 2], [1, 2, 3, 4, 0, 6, 5]


def assert_distributed(found, weights):
    counts, total = Counter(map(tuple, np.asarray(found).tolist())), sum(weights.values())
    assert set(counts) <= set(weights)
    expected = [len(found) * weight / total for weight in weights.values()]
    assert stats.chisquare([counts[each] for each in weights], expected).pvalue > P_VALUE


def random_parents(pairs, n):
    return np.random.default_rng(n).random((2, pairs, n)).argsort()


def mapped_children(a, b, start, end):
    """By swaps, which needs no chains."""
    children = list(b), list(a)
    for child, kept in zip(children, (a, b), strict=True):
        for i in range(start, end):
            j = child.index(kept[i])
            child[i], child[j] = child[j], child[i]
    return (*children[0], *children[1])


def every_mapped_pair(a, b):
    return Counter(mapped_children(a, b, *cut) for cut in itertools.combinations(range(len(a) + 1), 2))


def next_cities(a, b, tour):
    """Those among which edge recombination draws."""
    left = set(a) - set(tour)

    def near(city):
        return {parent[(parent.index(city) + step) % len(a)] for parent in (a, b) for step in (1, -1)} & left

    fewest = min((len(near(city)) for city in near(tour[-1])), default=None)
    return {city for city in near(tour[-1]) if len(near(city)) == fewest} or left


def every_edge_child(a, b):
    chances = {(a[0],): 1.0}
    for _ in a[1:]:
        steps = [(tour, chance, next_cities(a, b, tour)) for tour, chance in chances.items()]
        chances = {(*tour, city): chance / len(cities) for tour, chance, cities in steps for city in cities}
    return chances


# The second pair has the longest chain that there can be.
@pytest.mark.parametrize(("a", "b"), [(A, B), (A, A[1:] + A[:1])])
def test_partially_mapped_crossover_takes_each_stretch_equally_often(a, b):
    children = moo.PartiallyMappedCrossover(prob=1)(0, [a] * N, [b] * N, SPACE)
    assert_distributed(np.hstack(children), every_mapped_pair(a, b))


@pytest.mark.parametrize("n", [1, 2, 18])
def test_partially_mapped_children_of_random_parents_follow_the_definition(n):
    a, b = random_parents(60, n)
    children = np.hstack(moo.PartiallyMappedCrossover(prob=1)(0, a, b, moo.Permutation(n)))
    for one, other, pair in zip(a.tolist(), b.tolist(), children.tolist(), strict=True):
        assert tuple(pair) in every_mapped_pair(one, other)


def test_edge_crossover_breaks_ties_evenly():
    first, second = moo.EdgeCrossover(prob=1)(0, [A] * N, [B] * N, SPACE)
    assert_distributed(first, every_edge_child(A, B))
    assert_distributed(second, every_edge_child(B, A))


@pytest.mark.parametrize("n", [1, 2, 40])
def test_each_step_of_an_edge_child_of_random_parents_follows_the_definition(n):
    a, b = random_parents(150, n)
    children = np.vstack(moo.EdgeCrossover(prob=1)(0, a, b, moo.Permutation(n))).tolist()
    jumps = []
    for own, other, child in zip(np.vstack([a, b]).tolist(), np.vstack([b, a]).tolist(), children, strict=True):
        assert child[0] == own[0]
        for i in range(1, n):
            cities = sorted(next_cities(own, other, child[:i]))
            assert child[i] in cities
            if len(cities) > 4:
                jumps.append((cities.index(child[i]) + 0.5) / len(cities))
    assert n <= 2 or stats.ttest_1samp(jumps, 0.5).pvalue > P_VALUE  # from a dead end, any element is as likely


def test_edge_crossover_keeps_a_tour_that_both_parents_share():
    children = np.vstack(moo.EdgeCrossover(prob=1)(0, [A] * N, [A[::-1]] * N, SPACE))
    steps = np.diff(np.argsort(A)[children]) % WIDTH
    assert set(map(tuple, steps.tolist())) == {(1,) * (WIDTH - 1), (WIDTH - 1,) * (WIDTH - 1)}


def test_insert_mutation_moves_any_element_to_any_other_place_equally_often():
    weights = Counter({tuple(A): 0.3})
    for origin, target in itertools.permutations(range(WIDTH), 2):
        order = list(A)
        order.insert(target, order.pop(origin))
        weights[tuple(order)] += 0.7 / (WIDTH * (WIDTH - 1))
    assert_distributed(moo.InsertMutation(prob=0.7)(0, [A] * N, SPACE), weights)


@pytest.mark.parametrize("order", [[0], [1, 0]])
def test_insert_mutation_reverses_the_shortest_orders(order):
    assert_array_equal(moo.InsertMutation(prob=1)(0, [order] * 9, moo.Permutation(len(order))), [order[::-1]] * 9)


@pytest.mark.slow
@pytest.mark.parametrize("kind", [moo.PartiallyMappedCrossover, moo.EdgeCrossover, moo.InsertMutation])
def test_a_compiled_sweep_over_keys_and_probabilities_equals_single_calls(kind):
    parents = random_parents(N, WIDTH)[: 1 if kind is moo.InsertMutation else 2]

    def vary(key, prob):
        return jax.numpy.asarray(kind(prob)(key, *parents, SPACE))

    keys, probs = jax.random.split(jax.random.key(0)), [0.5, 1.0]
    assert_array_equal(jax.jit(jax.vmap(vary))(keys, np.array(probs)), list(map(vary, keys, probs)))
