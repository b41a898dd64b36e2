"""Spaces with a rule: their draws and their moved rows keep it, and rules that nothing meets are refused."""

import itertools
import pickle
from types import SimpleNamespace

import jax
import numpy as np
import pytest
from helpers import FLOAT
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats
from scipy.optimize import LinearConstraint, linprog
from tiers import sampled

import jaxmoo as moo
from jaxmoo.core import tree
from jaxmoo.io import spaces
from jaxmoo.variation.ruled import FaceMutation, NeighbourCrossover, SubsetCrossover, SubsetMutation

KEY = jax.random.key(0)
drawn = jax.jit(lambda space, key=KEY: tree.decode(space, tree.sample(key, space, 4000)))
kept = jax.jit(tree.on_rules)


@pytest.fixture(params=[False, True], ids=["float32", "float64"])
def rounding(request):
    with jax.enable_x64(request.param):
        yield 1e-14 if request.param else 5e-6


def random_rules(seed):
    """Around a point that keeps them, with equalities, one-sided and repeated rows, and variables of many sizes."""
    rng = np.random.default_rng(seed)
    d, k = rng.integers(3, 25), rng.integers(1, 9)
    scale = 10.0 ** rng.integers(-3, 4, d)
    lower, upper = -scale * rng.integers(2, size=d), scale
    point = np.where(rng.random(d) < 0.3, lower, rng.uniform(lower, upper))
    matrix = rng.normal(size=(k, d)) * (rng.random((k, d)) < 0.6) / scale * 10.0 ** rng.integers(-3, 4, (k, 1))
    matrix = np.vstack([matrix, 2 * matrix[:1]])
    gaps = rng.choice([0, 0.3, np.inf], (2, k + 1)) * np.maximum(np.abs(matrix) @ scale, 1e-9)
    return lower, upper, LinearConstraint(matrix, matrix @ point - gaps[0], matrix @ point + gaps[1])


def assert_linear(x, lower, upper, rules, rounding):
    x, size = np.asarray(x, float), np.abs(rules.A) @ np.abs(upper - lower)
    assert (np.abs(x - np.clip(x, lower, upper)) <= rounding * (upper - lower)).all()
    assert (np.abs(x @ rules.A.T - np.clip(x @ rules.A.T, rules.lb, rules.ub)) <= rounding * size).all()


@pytest.mark.parametrize("seed", sampled(range(60), [0], [1, 2]))
def test_any_row_is_moved_onto_any_linear_rules(seed, rounding):
    lower, upper, rules = random_rules(seed)
    space = moo.Real(lower, upper, linear=rules)
    x = np.random.default_rng(seed).uniform(2 * lower - upper, 2 * upper - lower, (2000, len(lower)))
    assert_linear(moved := kept(space, np.vstack([x, drawn(space)[:2000]])), lower, upper, rules, rounding)
    assert_array_equal(kept(space, moved), moved)


SECTORS = LinearConstraint(np.arange(4)[:, None] == np.arange(20) % 4, 0.1, 0.4)
SHARES = {
    "plain": {},
    "capped": {"upper": 0.15, "at_most": 8},
    "short": {"total": 100, "lower": -20, "upper": 40, "at_most": 5},
    "uneven": {"lower": [0.05] + [0] * 19, "upper": np.linspace(0.06, 0.4, 20), "at_most": 4},
    "sectors": {"upper": 0.3, "at_most": 4, "linear": SECTORS},
    "one point": {"upper": 0.05},
}


@pytest.mark.parametrize("name", sampled(SHARES, ["capped"], ["plain", "short", "sectors"]))
def test_any_row_is_moved_onto_a_simplex(name, rounding):
    given, rng = {"total": 1, "lower": 0, "upper": 1, "at_most": 20} | SHARES[name], np.random.default_rng(0)
    space = moo.Simplex(20, **SHARES[name])
    wild = given["total"] * rng.normal(size=(2000, 20)) * (rng.random((2000, 20)) < rng.random((2000, 1)))
    x = np.asarray(kept(space, np.vstack([wild, drawn(space)[:2000]])), float)
    bounds = (np.broadcast_to(given[end], 20) for end in ("lower", "upper"))
    assert_linear(x, *bounds, LinearConstraint(np.ones((1, 20)), given["total"], given["total"]), rounding / 2)
    assert_linear(x, 0 * x[0] - 100, 0 * x[0] + 100, given.get("linear", LinearConstraint(np.eye(20))), rounding / 100)
    assert ((x != 0).sum(1) <= given["at_most"]).all()


def test_a_zero_stays_while_other_shares_can_make_up_the_sum():
    assert_allclose(kept(moo.Simplex(4), np.array([[0.2, 0, 0.4, 0]], FLOAT)), [[0.4, 0, 0.6, 0]], rtol=1e-6)


def test_first_shares_have_dirichlets_distribution():
    assert stats.kstest(drawn(moo.Simplex(5))[:, 3], stats.beta(1, 4).cdf).pvalue > 0.01


def test_first_designs_fill_a_thin_slanted_region_evenly():
    """The rules leave a triangle in three dimensions, one of whose equalities is only implied."""
    rules = LinearConstraint([[1, 0, -100], [-1, 0, 100], [1, 1000, 0]], -np.inf, [0, 0, 1])
    x = np.asarray(drawn(moo.Real(0, 5, 3, linear=rules)))
    assert max(stats.kstest(each, stats.beta(1, 2).cdf).statistic for each in (x[:, 0], 1000 * x[:, 1])) < 0.03


@pytest.mark.slow
def test_a_search_reaches_the_corners_that_a_linear_program_finds():
    rng = np.random.default_rng(0)
    rules, costs = LinearConstraint(rng.random((3, 8)), [2, -np.inf, 1], [2, 2.5, np.inf]), rng.normal(size=(2, 8))
    problem = moo.Problem(lambda x, c: c @ x, moo.Real(0, 1, 8, linear=rules), args=costs.astype(FLOAT))
    sides = {"A_eq": rules.A[:1], "b_eq": [2], "A_ub": [rules.A[1], -rules.A[2]], "b_ub": [2.5, -1], "bounds": (0, 1)}
    f = moo.minimize(problem, moo.NSGA2(20), 0, generations=500).front()[1]
    assert_allclose(f.min(0), [linprog(each, **sides).fun for each in costs], atol=1e-4)


def test_the_operators_for_reals_reach_exact_zeros():
    space, x = moo.Simplex(6), drawn(moo.Simplex(6))
    children = FaceMutation()(KEY, NeighbourCrossover()(KEY, x[:2000], x[2000:], space)[0], space)
    assert (x > 0).all() and (kept(space, children) == 0).any(0).all()


@pytest.mark.parametrize("ones", sampled([3, (0, 2), (5, 9), (1, 12), 12], [3, (5, 9)], [(0, 2)]), ids=str)
def test_the_operators_for_subsets_keep_the_count_and_reach_each(ones):
    space, counts = moo.Binary(12, ones=ones), range(np.min(ones), np.max(ones) + 1)
    x = drawn(space)
    children = np.vstack(SubsetCrossover()(KEY, x[:2000], x[2000:], space))
    for rows in (x, children, SubsetMutation()(KEY, x, space)):
        assert {*np.sum(rows, 1).tolist()} == {*counts}
        assert np.ptp(np.mean(rows, 0)) < 0.06


def test_a_child_has_what_both_parents_have_and_nothing_that_neither_has():
    a, b = np.split(np.asarray(drawn(space := moo.Binary(12, ones=3))), 2)
    child = np.asarray(SubsetCrossover()(KEY, a, b, space)[0])
    assert (child >= (a & b)).all() and (child <= (a | b)).all()


def test_any_string_is_changed_by_as_few_bits_as_will_do():
    x = np.array([*itertools.product([False, True], repeat=9)])
    moved = np.asarray(kept(moo.Binary(9, ones=(3, 5)), x))
    assert_array_equal((moved != x).sum(1), np.abs(x.sum(1) - np.clip(x.sum(1), 3, 5)))


def test_each_doubling_of_a_logarithmic_integer_is_as_likely():
    x = np.asarray(drawn(moo.Integer(1, 1023, log=True)))
    edges = 2.0 ** np.arange(11) - 0.5
    assert stats.chisquare(np.histogram(x, edges)[0], 4000 * np.diff(np.log(edges)) / np.log(2047)).pvalue > 0.01


def test_every_logarithmic_integer_has_a_gene(rounding):
    space, x = moo.Integer(1, 200_000, log=True), np.arange(1, 200_001)
    assert_array_equal(space._decode(space._encode(jax.numpy.asarray(x))), x)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: moo.Simplex(5, upper=0.1), "the upper bounds reach 0.5, which is below total=1"),
        (lambda: moo.Simplex(5, lower=0.3), "the lower bounds sum to 1.5"),
        (lambda: moo.Simplex(50, upper=0.1, at_most=9), "with at_most=9, the upper bounds reach 0.9"),
        (lambda: moo.Simplex(5, lower=0.01, at_most=3), "the bounds keep 5 shares from 0, and at_most=3"),
        (lambda: moo.Simplex(20, at_most=3, linear=SECTORS), "together: at_most=3; the total; the bounds; linear"),
        (
            lambda: moo.Simplex(
                4, linear=LinearConstraint([[1, 0, 0, 0], [1, 1, 0, 0], [0, 0, 1, 1]], [0.1, 0.6, 0.5])
            ),
            "together: rows 1, 2 of linear; total=1$",
        ),
        (
            lambda: moo.Real(0, 1, 3, linear=LinearConstraint([[1, 1, 1], [1, 0, 1e3]], [0, 1002])),
            r"together: row 1 of linear; the bounds of the variables \[0, 2\]",
        ),
        (lambda: moo.Real(0, 1, 2, linear=LinearConstraint([[1, 1]], 2, 1)), "row 0 of linear, whose lb is 2"),
        (lambda: moo.Real(0, 1, 3, linear=LinearConstraint([[1, 1]], 1, 1)), "a column for each of the 3 variables"),
        (lambda: moo.Real(0, 1, 3, linear=np.ones((1, 3))), "must have A, lb and ub"),
        (lambda: moo.Real(1, 2, 20, log=True, linear=SECTORS), "does not go together"),
        (lambda: moo.Real(0, 1, 3, linear=LinearConstraint(np.ones((201, 3)))), "at most 200 rows"),
        (lambda: jax.jit(lambda cap: moo.Simplex(20, upper=cap, linear=SECTORS))(0.3), "cannot be traced"),
        (lambda: moo.Binary(5, ones=6), "ones must be"),
        (lambda: moo.Binary(5, ones=(3, 2)), "the most of ones must be"),
        (lambda: moo.Integer(0, 9, log=True), "lower must be at least 1"),
        (lambda: moo.Integer(1, 9, log=True, step=2), "do not go together"),
    ],
)
def test_rules_that_cannot_hold_are_refused_by_name(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_rules_may_come_in_several_parts_and_forms():
    parts = [
        SimpleNamespace(A=sparse.csr_array(SECTORS.A[:3] * 1.0), lb=0.1, ub=0.4),
        LinearConstraint(SECTORS.A[3], 0.1, 0.4),
    ]
    assert repr(moo.Simplex(20, linear=parts)) == repr(moo.Simplex(20, linear=SECTORS))


def test_the_total_and_the_cap_may_be_traced():
    x = jax.vmap(lambda total: drawn(moo.Simplex(5, total, upper=0.3 * total, at_most=4)))(np.array([1.0, 7.0], FLOAT))
    assert_allclose(x.sum(2), np.broadcast_to([[1], [7]], (2, 4000)), rtol=2e-6)


@pytest.mark.parametrize(
    "space",
    [
        *(moo.Simplex(20, **options) for options in SHARES.values()),
        moo.Real(0, 5, (2, 2), linear=LinearConstraint([[1, 2, 3, 4]], ub=6)),
        moo.Binary(9, ones=(2, 4)),
        moo.Integer(8, 1024, log=True),
    ],
    ids=lambda space: type(space).__name__,
)
def test_a_rule_survives_a_file_and_a_pickle(space):
    assert repr(spaces.rebuilt(spaces.described(space))) == repr(space) == repr(pickle.loads(pickle.dumps(space)))


def test_a_row_may_miss_a_sum_by_a_tables_rounding_and_no_more():
    tree.check_inside("initial", moo.Simplex(3), np.full((1, 3), 0.333))
    with pytest.raises(ValueError, match="row 0 of initial must be values that sum to 1"):
        tree.check_inside("initial", moo.Simplex(3), np.full((1, 3), 0.32))


def test_shares_with_unequal_caps_are_spread_as_evenly_as_by_rejection():
    caps = np.array([100, 20, 10, 0.05, 0.002])
    x = np.asarray(drawn(moo.Simplex(5, 100, upper=caps)))
    assert_allclose(np.percentile(x[:, 1:] / caps[1:], [10, 50, 90], 0), np.tile([[0.1], [0.5], [0.9]], 4), atol=0.04)


def test_traced_bounds_that_cannot_reach_the_total_give_no_design():
    x = jax.vmap(lambda cap: drawn(moo.Simplex(5, upper=cap, at_most=3)))(np.array([0.3, 0.4], FLOAT))
    assert np.isnan(x[0]).all() and np.isfinite(x[1]).all()


def test_large_terms_do_not_hide_the_miss_of_a_small_limit():
    space = moo.Real(0, 1e6, 2, linear=LinearConstraint([1, -1], ub=100))
    with pytest.raises(ValueError, match="keep the rules of linear"):
        moo.minimize(moo.Problem(lambda x: x, space), "nsga2", 0, generations=0, initial=[901_500, 900_000])


@pytest.mark.slow
def test_many_limits_are_kept_by_a_short_move():
    """Hourly outputs that meet a demand and change slowly. A row that was not mended would jump to a known design."""
    rules = [
        LinearConstraint(np.kron(np.ones(3), np.eye(12)), demand := 1.5 + 0.3 * np.sin(np.arange(12)), demand),
        LinearConstraint(np.kron(np.eye(3), np.diff(np.eye(12), axis=0)), -0.15, 0.15),
    ]
    inside = drawn(space := moo.Real(0, 1, 36, linear=rules))[:100]
    errors = np.random.default_rng(0).normal(0, 0.02, inside.shape).astype(inside.dtype)
    x = np.asarray(jax.jit(tree.on_rules)(space, inside + errors), float)
    for rule in rules:
        assert (x @ rule.A.T > rule.lb - 1e-5).all() and (x @ rule.A.T < rule.ub + 1e-5).all()
    assert (np.linalg.norm(x - inside, axis=1) < 1.2 * np.linalg.norm(errors, axis=1)).all()
