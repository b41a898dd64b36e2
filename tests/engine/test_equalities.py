"""The warning for an equality that has collapsed the front."""

import warnings

import jax.numpy as jnp
import numpy as np
import pytest
from helpers import BOX, FLOAT, SMALL, TRADEOFF

import jaxmoo as moo
from jaxmoo.core import Population
from jaxmoo.core.population import Outputs
from jaxmoo.runtime.equalities import warn_of_collapse

CURES = r'Pass "auto".*Simplex or Real\(linear=\).*repair='
LINE = np.linspace(0, 1, 20)[:, None]
WIDE, CLUMP = LINE * [1, 0, 0], 0.5 + LINE * [0.01, 0.01, 0]
REPAIRED = moo.Problem(TRADEOFF.fn, BOX, repair=lambda x: x)


def over(space):
    return moo.Problem(TRADEOFF.fn, space)


@pytest.fixture(scope="module")
def said():
    """What is said of a made-up result, with a run for each array of designs."""
    template = moo.minimize(TRADEOFF, SMALL, [0, 1], generations=1)

    def check(*runs, h=9e-5, g=0.0, n_obj=2, problem=TRADEOFF, algorithm=SMALL, **fields):
        shape = len(runs), len(LINE)
        h = np.broadcast_to(h, shape)[..., None]
        parts = {"x": np.stack(runs), "f": np.zeros((*shape, n_obj)), "_outputs": Outputs(None, h, None)}
        parts["violation"] = np.maximum(np.abs(h[..., 0]) - 1e-4, 0) + g
        with warnings.catch_warnings(record=True, action="always") as caught:
            warn_of_collapse(problem, algorithm, template[: len(runs)]._replace(**parts | fields))
        assert len(caught) <= 1
        return str(caught[0].message) if caught else ""

    return check


def test_nothing_feasible_is_blamed_on_an_equality_as_far_as_it_is_missed(said):
    assert "misses an equality constraint by 0.5." in said(WIDE, h=-0.5 - LINE.T, n_obj=1)
    assert "may be the cause" in said(WIDE, h=LINE.T, g=1)
    assert not said(WIDE, g=1)
    assert not said(WIDE, h=np.nan, violation=np.full((1, 20), np.inf))


def test_a_clump_is_warned_of_unless_there_is_one_objective(said):
    assert "span at most 1% of any variable's range, so an equality constraint may have" in said(CLUMP)
    assert not said(CLUMP, n_obj=1)
    assert not said(WIDE)


def test_a_few_real_designs_are_no_front_however_far_apart(said):
    assert "only 2 feasible designs" in said(WIDE.round(), h=0)
    assert "only 1 feasible design," in said(WIDE, h=LINE.T)


def test_a_discrete_space_needs_only_a_wide_front(said):
    assert not said(np.eye(3, dtype=bool)[np.arange(20) % 3], h=0, problem=over(moo.Binary(3)))
    counts = np.arange(60).reshape(20, 3) % 7
    assert not said(counts, h=0, problem=over(moo.Integer(0, 9, 3)))
    assert "0.6%" in said(counts, h=0, problem=over(moo.Integer(0, 1000, 3)))


def test_a_logarithmic_variable_is_measured_on_its_own_scale(said):
    assert not said(1e-6 * 1000**WIDE, problem=over(moo.Real(1e-6, 1, 3, log=True)))


@pytest.mark.parametrize("problem", [REPAIRED, over(moo.Simplex(3))])
def test_a_repair_or_a_rule_excuses_a_clump_only_if_it_meets_the_equality(said, problem):
    assert not said(CLUMP, h=1e-7, problem=problem)
    assert said(CLUMP, problem=problem)


def test_an_archive_counts_in_place_of_the_members(said):
    assert not said(CLUMP, archive=Population(WIDE[None], np.zeros((1, 20, 2), FLOAT), np.zeros((1, 20), FLOAT)))


def test_designs_that_were_only_evaluated_are_not_warned_of(said):
    assert not said(WIDE, h=1, generations=np.zeros(1, int))


def test_several_runs_share_one_warning(said):
    assert said(WIDE, CLUMP).startswith("in run 1, ")
    assert "2 of the 2 runs" in said(CLUMP, CLUMP)


@pytest.mark.parametrize("wrap", [lambda algorithm: algorithm, moo.Islands], ids=["alone", "islands"])
def test_an_algorithm_that_meets_equalities_is_not_warned_of(said, wrap):
    assert "NSGA2 is not made for equalities" in said(CLUMP, algorithm=wrap(SMALL))
    assert not said(CLUMP, algorithm=wrap(moo.Adaptive(SMALL.pop_size)))


def shares(w, total=1.0):
    return moo.Evaluation([(w**2).sum(), -w[0]], h=w.sum() - total)


@pytest.mark.slow
@pytest.mark.parametrize("kind", [moo.Problem, moo.HostProblem])
@pytest.mark.parametrize(("total", "sign"), [(15.0, "may have collapsed"), (31.0, "no feasible design")])
def test_minimize_warns_once_from_the_users_line_and_names_the_cures(kind, total, sign):
    options = {"n_obj": 2, "n_eq": 1} if kind is moo.HostProblem else {}
    problem = kind(shares, moo.Real(0, 1, 30), args=total, **options)
    with pytest.warns(UserWarning, match=f"{sign}.*{CURES}") as caught:
        moo.minimize(problem, SMALL, [0, 1, 2], generations=60)
    assert len(caught) == 1 and caught[0].filename == __file__


@pytest.mark.slow
def test_a_sum_that_the_space_meets_is_silent_even_on_a_narrow_front():
    def near_the_centre(w):
        return moo.Evaluation([jnp.sum((w - 0.3) ** 2), jnp.sum((w - 0.35) ** 2)], h=w.sum() - 1)

    with warnings.catch_warnings(action="error"):
        assert np.ptp(moo.minimize(moo.Problem(near_the_centre, moo.Simplex(3)), SMALL, 0, generations=60).x) < 0.2
