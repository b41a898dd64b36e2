"""The surrogate's parts against closed forms and brute force, and the whole on untidy problems."""

import threading
import time

import jax
import jax.numpy as jnp
import moocore
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.spatial.distance import cdist, pdist

import jaxmoo as moo
from benchmarks.quality import failures
from benchmarks.quality.scoring import share
from jaxmoo.models import gaussian_process as gp
from jaxmoo.selection import expected_gain

RNG = np.random.default_rng


def matern(logs, a, b):
    r = 5**0.5 * cdist(a / np.exp(logs[:-2]), b / np.exp(logs[:-2]))
    return (1 + r + r**2 / 3) * np.exp(-r)


def textbook(logs, x, y):
    """The inverse covariance, the mean, the weights and the variance, by dense algebra in float64."""
    inverse = np.linalg.inv(matern(logs, x, x) + np.exp(logs[-2]) * np.eye(len(x)))
    heights = np.arcsinh(y / np.exp(logs[-1]))
    centre = inverse.sum(0) @ heights / inverse.sum()
    weights = inverse @ (heights - centre)
    return inverse, centre, weights, weights @ (heights - centre) / len(x)


def sample():
    x = RNG(0).random((16, 3))
    y, logs = (
        np.stack([np.exp(3 * x[:, 0]) - x[:, 1], np.sin(5 * x[:, 2])]),
        RNG(1).normal([-1, -1, -1, -4, 0], 0.3, (2, 5)),
    )
    return logs, x, y, np.tile(np.arange(16) < 11, (2, 1))


def test_the_posterior_is_the_textbook_s_and_believed_rows_lower_only_the_variance():
    (logs, x, y, observed), new = sample(), RNG(2).random((7, 3))
    mean, deviation = jax.jit(lambda *given: gp.predict(gp.condition(*given, 14), new))(logs, x, y, observed)
    for k in range(2):
        _, centre, weights, variance = textbook(logs[k], x[:11], y[k, :11])
        assert_allclose(mean[k], centre + matern(logs[k], new, x[:11]) @ weights, atol=1e-4)
        near, inverse = matern(logs[k], new, x[:14]), textbook(logs[k], x[:14], y[k, :14])[0]
        assert_allclose(deviation[k] ** 2, variance * (1 - (near @ inverse * near).sum(1)), rtol=1e-3)


def test_the_explained_share_is_that_of_leaving_each_row_out():
    logs, x, y, observed = sample()
    found = jax.jit(lambda *given: gp.explained(gp.condition(*given, 14), *given[2:]))(logs, x, y, observed)
    for k in range(2):
        heights, centre = np.arcsinh(y[k, :11] / np.exp(logs[k, -1])), textbook(logs[k], x[:11], y[k, :11])[1]
        table = matern(logs[k], x[:11], x[:11]) + np.exp(logs[k, -2]) * np.eye(11)
        guesses = [
            centre + table[i, rest] @ np.linalg.solve(table[rest][:, rest], heights[rest] - centre)
            for i, rest in enumerate(~np.eye(11, dtype=bool))
        ]
        assert_allclose(found[k], 1 - np.mean((heights - guesses) ** 2) / heights.var(), atol=1e-3)


@pytest.mark.slow
def test_the_slopes_are_those_of_the_log_posterior(path):
    logs, x, y, observed = sample()
    prior_mean, prior_deviation = np.asarray(gp._prior(3)[:2], float)

    def loss(logs, y):
        inverse, _, _, variance = textbook(logs, x[:11], y)
        stretch = 0.5 * np.log(np.maximum(y**2, 0.25) + np.exp(2 * logs[-1])).sum()
        prior = 0.5 * (((logs - prior_mean) / prior_deviation) ** 2).sum()
        return 5.5 * np.log(variance) - 0.5 * np.linalg.slogdet(inverse)[1] + stretch + prior

    steps = 1e-5 * np.eye(5)
    numeric = [
        [(loss(at + h, v[:11]) - loss(at - h, v[:11])) / 2e-5 for h in steps] for at, v in zip(logs, y, strict=True)
    ]
    assert_allclose(jax.jit(gp.slopes)(logs, x, y, observed), numeric, atol=2e-3)


@pytest.mark.slow
def test_copies_and_constant_values_leave_the_model_finite():
    x, y, observed = np.repeat(RNG(0).random((2, 3)), 20, 0), np.zeros((1, 40)), np.ones((1, 40), bool)

    def predicted(x, y):
        logs = gp.fit(gp.first_logs(1, 3), x, y, observed, 40)
        return gp.predict(gp.condition(logs, x, y, observed, 40), x + 0.01)

    mean, deviation = jax.jit(predicted)(x, y)
    assert_allclose(mean, 0, atol=1e-6)
    assert np.isfinite(deviation).all()


@jax.jit
def gain(f, counts, mean, deviation):
    boxes = expected_gain.free_boxes(f, counts, jnp.ones(f.shape[1]), jnp.full(f.shape[1], -9.0))
    short = expected_gain.shortfall(boxes.levels[:, :, None], mean.T[:, None], deviation.T[:, None])
    return jnp.exp(expected_gain.expected_gain(boxes, short))


def added(f, points):
    return np.array([moocore.hypervolume(np.vstack([f, each]), ref=1) for each in points]) - moocore.hypervolume(
        f, ref=1
    )


@pytest.mark.parametrize("m", [3, *(pytest.param(m, marks=pytest.mark.slow) for m in (1, 2, 4, 5))])
def test_the_expected_gain_is_the_mean_of_moocore_s_gains(m):
    rng = RNG(m)
    for tied in (False, True):
        f = rng.dirichlet(np.ones(m), 24) * rng.uniform(0.9, 1.3, (24, 1))  # some are dominated, or out of reach
        f, counts, mean = np.round(f * 8) / 8 if tied else f, rng.random(24) < 0.8, rng.uniform(-0.1, 0.6, (5, m))
        assert_allclose(gain(f, counts, mean, np.full((5, m), 1e-6)), added(f[counts], mean), atol=1e-5)
    found, draws = gain(f, counts, mean, np.full((5, m), 0.2))[0], added(f[counts], rng.normal(mean[0], 0.2, (3000, m)))
    assert abs(found - draws.mean()) < 4 * stats.sem(draws)


@pytest.mark.slow
def test_with_many_objectives_the_gain_is_a_lower_bound_that_follows_the_true_one():
    f, mean = RNG(0).dirichlet(np.ones(7), 60), RNG(1).uniform(0, 0.15, (9, 7))
    found, exact = gain(f, np.ones(60, bool), mean, np.full((9, 7), 1e-6)), added(f, mean)
    assert (found <= exact * 1.001).all()
    assert np.corrcoef(found, exact)[0, 1] > 0.95


SPACE = {"u": moo.Real(0, 1), "v": moo.Real(1e-3, 10, log=True), "ribs": moo.Integer(0, 8), "kind": moo.Choice(3)}
TRUTH = np.array([[1e6 * u, 1e-4 * (1 - u) ** 2] for u in np.linspace(0.2, 1, 200)])
SMALL = moo.Surrogate(40)


def untidy(x, xp=np):
    """Best at v = 0.1, 3 ribs and kind 1, with u at least 0.2. It fails in a quarter of the space."""
    off = xp.log10(x["v"] / 0.1) ** 2 / 4 + (x["ribs"] * 1.0 - 3) ** 2 / 25 + xp.where(x["kind"] == 1, 0, 0.3)
    cost = xp.where(x["v"] > 1, np.nan, 1e6 * x["u"])
    return moo.Evaluation([cost, -1e-4 * ((1 - x["u"]) ** 2 + off)], g=[300 * (0.2 - x["u"])])


def simulator(fn=untidy, **options):
    return moo.HostProblem(fn, SPACE, n_obj=2, n_ieq=1, maximize=[False, True], **options)


def score(result):
    return share(result.front()[1] * np.array([1, -1]), TRUTH)


@pytest.mark.slow
@pytest.mark.heavy
class TestOnAnUntidyProblem:
    @pytest.mark.exhaustive
    def test_it_nears_the_front_avoids_failures_and_compiles_once(self, compilations):
        def traced(x):
            with jax.numpy_dtype_promotion("standard"):
                return untidy(x, jnp)

        problem = moo.Problem(traced, SPACE, maximize=[False, True])
        moo.minimize(problem, SMALL, range(3), evaluations=3)
        results = []
        assert not compilations(lambda: results.append(moo.minimize(problem, SMALL, range(3), evaluations=70)))
        assert min(map(score, results[0])) > 0.9  # NSGA2(10) has about 0.5
        assert np.max(results[0].failures.tolist()) < 70 / 4

    @pytest.mark.exhaustive
    def test_asks_without_tells_differ_and_may_be_told_in_any_order(self):
        problem, algorithm = moo.problems.get("bnh"), moo.Surrogate(30, batch=3)
        state = algorithm.init(0, problem.space, 2, 2)
        for _ in range(5):
            first, state = algorithm.ask(state)
            second, state = algorithm.ask(state)
            assert pdist(np.vstack([first, second])).min() > 0.05
            for x in (second, first[::-1]):
                state = algorithm.tell(state, x, problem.evaluate(x))
            assert np.isnan(state._memory.pending).all()
        members = state.population
        assert share(members.f[members.feasible], problem.pareto_front()) > 0.95

    def test_a_journal_resumes_it_and_known_results_spare_the_start(self, tmp_path):
        paid = []
        problem, path = simulator(lambda x: paid.append(x) or untidy(x)), tmp_path / "j.sqlite"
        moo.minimize(problem, SMALL, 0, evaluations=25, journal=path)
        resumed = moo.minimize(problem, SMALL, 0, evaluations=45, journal=path)
        assert len(paid) == 45
        np.testing.assert_array_equal(resumed.f, moo.minimize(problem, SMALL, 0, evaluations=45).f)
        paid.clear()
        later = moo.minimize(problem, SMALL, 1, evaluations=15, initial=path)
        assert score(later) > max(score(resumed), 0.9)
        assert len(paid) == later.evaluations == 15
        assert sum(x["v"] > 1 for x in paid) == later.failures <= 2

    def test_it_holds_all_the_failures_of_a_journal_that_fits(self, tmp_path):
        path, held = tmp_path / "j.sqlite", []
        earlier = moo.minimize(simulator(), SMALL, 0, evaluations=25, journal=path)
        moo.minimize(simulator(), SMALL, 1, evaluations=1, initial=path, callback=lambda p: held.append(p.violation))
        assert np.isinf(held[0]).sum() >= earlier.failures >= 2

    def test_asynchronous_workers_do_not_try_what_is_under_way(self):
        running, gaps, lock = [], [], threading.Lock()

        def slowly(x):
            point = np.array([x["u"], np.log10(x["v"]) / 4, x["ribs"] / 8, x["kind"]], float)
            with lock:
                gaps.extend(np.linalg.norm(point - other) for other in running)
                running.append(point)
            time.sleep(0.1 + 0.2 * x["u"])
            return untidy(x)

        result = moo.minimize(simulator(slowly, workers=6), SMALL, 0, evaluations=60, asynchronous=True)
        assert min(gaps) > 1e-5
        assert score(result) > 0.85

    @pytest.mark.parametrize("algorithm", [SMALL, moo.Islands(SMALL, 2)], ids=["alone", "on islands"])
    @pytest.mark.exhaustive
    def test_by_hand(self, tmp_path, algorithm):
        journal = moo.Journal(tmp_path / "lab.sqlite", simulator(None))
        for _ in range(8):
            designs = journal.ask(3, algorithm=algorithm) + journal.ask(3, algorithm=algorithm)
            told = [(each["id"], untidy(each)) for each in designs]
            journal.tell(
                [
                    {"id": i, "error": "it broke"}
                    if np.isnan(t.f[0])
                    else {"id": i, "f1": t.f[0], "f2": t.f[1], "g1": t.g[0]}
                    for i, t in told
                ]
            )
        assert score(journal.result()) > 0.85


@pytest.mark.slow
@pytest.mark.heavy
class TestWhereCallsFail:
    def tried(self, region, placeholder="NaN"):
        """The objectives of all designs of four runs, with NaN in the region."""
        problem = failures.problem(failures.bowls, region, placeholder)
        x = moo.minimize(problem, moo.Surrogate(60), range(4), evaluations=60).x
        return np.asarray(jax.vmap(failures.problem(failures.bowls, region).evaluate)(x).f)

    def median_share(self, runs):
        u = np.linspace(0, 1, 200)
        return np.median([share(f[~np.isnan(f[:, 0])], np.stack([u**2, (1 - u) ** 2], 1)) for f in runs])

    def test_it_enters_a_region_that_hides_the_front_less_often_than_random_points(self):
        assert np.isnan(self.tried("a half space that cuts the front")).mean() < 0.2  # it is a quarter of the space

    def test_scattered_failures_do_not_steer_it(self):
        assert self.median_share(self.tried("a fifth, scattered")) > 0.96

    def test_a_placeholder_in_most_of_the_space_does_not_stop_it(self):
        assert self.median_share(self.tried("all but a box", "1e10")) > 0.96


def test_its_limits_are_refused_at_once():
    with pytest.raises(ValueError, match="at most 500 evaluations"):
        moo.Surrogate(501)
    with pytest.raises(ValueError, match=r"at most 100 variables.*has 101"):
        moo.Surrogate().init(0, [moo.Real(0, 1, 91), moo.Choice(10)])
    with pytest.raises(ValueError, match="batch must be"):
        moo.Surrogate(10, batch=11)
