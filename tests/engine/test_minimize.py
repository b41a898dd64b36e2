import jax
import jax.numpy as jnp
import numpy as np
import oracles
import pytest
from helpers import BOX, FLOAT, SMALL, TRADEOFF, accelerator_is_exhaustive, assert_same_bits, lowered_text, tradeoff
from numpy.testing import assert_allclose, assert_array_equal
from tiers import exhaustive, slow

import jaxmoo as moo

pytestmark = pytest.mark.optimised("all")


@accelerator_is_exhaustive
def test_zdt1_is_solved_as_well_as_in_the_paper(path):
    problem = moo.problems.get("zdt1")
    result = moo.minimize(problem, moo.NSGA2(), range(4), evaluations=25_000)
    truth = problem.pareto_front(500)
    assert moo.indicators.convergence(result.f, truth, mask=result.optimal).mean() < 0.0335 / 10
    assert moo.indicators.spread(result.f, truth, mask=result.optimal).mean() < 0.45
    assert result.generations.tolist() == [249] * 4
    assert result.evaluations.tolist() == [25_000] * 4
    assert_allclose(problem.evaluate(result.x[0]).f, result.f[0], atol=1e-6)


@pytest.mark.exhaustive
def test_pruning_spreads_the_front_more_evenly():
    truth = np.linspace([0, 1], [1, 0], 500)
    plain, pruned = (
        moo.minimize(TRADEOFF, moo.NSGA2(20, prune=prune), range(16), generations=100) for prune in (False, True)
    )
    assert moo.indicators.spread(pruned.f, truth).mean() < 0.6 * moo.indicators.spread(plain.f, truth).mean()


@pytest.mark.slow
def test_binary_coded_runs_see_reals_on_the_grid():
    result = moo.minimize(moo.Problem(tradeoff, moo.BinaryCoded([0, -1], [1, 2], bits=4)), SMALL, 0, generations=80)
    x, _ = result.front()
    assert_allclose(x[:, 0] * 15, np.round(x[:, 0] * 15), atol=1e-5)
    assert_allclose(x[:, 1], 0, atol=1e-6)
    assert len(x) >= 12


def test_constraints_lead_to_the_constrained_front():
    x, f = moo.minimize(moo.problems.get("constr"), moo.NSGA2(), 0, generations=250).front()
    assert (9 * x[:, 0] + x[:, 1] >= 6 - 1e-5).all()
    assert np.median(f[:, 1] - np.maximum(7 / f[:, 0] - 9, 1 / f[:, 0])) < 0.05
    assert np.ptp(f[:, 0]) == pytest.approx(1 - 7 / 18, abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize(("size", "prune"), [(3, True), *(exhaustive(size, False) for size in (2, 7, 101))])
def test_any_population_keeps_its_size_and_its_best(size, prune):
    result = moo.minimize(TRADEOFF, moo.NSGA2(size, prune=prune), 0, generations=40, record=lambda p: p.f.min(0))
    assert result.x.shape == (size, 3)
    assert result.evaluations == 41 * size
    assert (np.diff(result.history, axis=0) <= 0).all()
    assert_array_equal(result.rank, oracles.ranks(result.f))


def test_a_fixed_variable_stays_exactly_fixed():
    result = moo.minimize(moo.Problem(tradeoff, moo.Real([0, 2, 0], [1, 2, 1])), SMALL, range(4), generations=50)
    assert (result.x[..., 1] == 2).all()


def test_every_spelling_of_a_seed_gives_the_same_run():
    def run(seed):
        return moo.minimize(TRADEOFF, SMALL, seed, generations=20)

    alone = run(3)
    for seed in (np.int64(3), jnp.array(3), jax.random.key(3), jax.random.PRNGKey(3)):
        assert_same_bits(run(seed), alone)
    old_keys = np.stack([jax.random.PRNGKey(i) for i in (5, 3)])
    typed = [jax.random.key(5), jax.random.key(3)]
    for seeds in ([5, 3], range(2, 9), np.array([5, 3]), old_keys, typed, jnp.stack(typed)):
        assert_same_bits(run(seeds)[1], alone)
    assert_same_bits(run(-1), run(jax.random.key(-1)))
    assert run([3]).f.shape == (1, 20, 2)
    for other in (4, 2**32 + 3, jax.random.key(3, impl="rbg")):
        assert not np.array_equal(run(other).x, alone.x)


def test_budgets():
    def counts(**budget):
        result = moo.minimize(TRADEOFF, SMALL, 0, **budget)
        return int(result.generations), int(result.evaluations)

    assert counts(generations=0) == counts(evaluations=39) == (0, 20)
    assert counts(evaluations=1e2) == counts(generations=4, evaluations=999) == (4, 100)


@pytest.mark.slow
def test_history_has_a_row_per_generation_and_progress_changes_nothing(capsys):
    def run(generations, **options):
        return moo.minimize(TRADEOFF, SMALL, [0, 1], generations=generations, **options)

    recorded = run(30, record=lambda population: {"f": population.f}, progress=True)
    assert "100%" in capsys.readouterr().err
    assert recorded.history["f"].shape == (2, 30, 20, 2)
    assert_array_equal(recorded.history["f"][:, -1], recorded.f)
    assert_allclose(recorded.history["f"][:, 0], run(1).f, rtol=1e-6)
    assert_same_bits(run(30, progress=True), run(30))
    assert run(1).history is None


def test_maximising_is_the_same_run_as_negating():
    def flipped(x):
        cost, loss = tradeoff(x)
        return [cost, -loss]

    problem = moo.Problem(flipped, BOX, maximize=[False, True])
    result = moo.minimize(problem, SMALL, 0, generations=30, record=lambda population: population.f)
    plain = moo.minimize(TRADEOFF, SMALL, 0, generations=30)
    assert_array_equal(result.x, plain.x)
    assert_array_equal(result.optimal, plain.optimal)
    assert_array_equal(result.history[-1], np.asarray(plain.f) * [1, -1])
    assert_array_equal(result.front()[1], plain.front()[1] * [1, -1])


def broken(x, args):
    """Past the threshold, `args` replaces an objective or the constraint."""
    threshold, objective, constraint = args
    return moo.Evaluation(
        [x[0], jnp.where(x[0] > threshold, objective, 1 - x[0])], g=jnp.where(x[0] > threshold, constraint, -1)
    )


def run_broken(*args, generations=30):
    return moo.minimize(moo.Problem(broken, BOX, args=np.array(args)), SMALL, 0, generations=generations)


@pytest.mark.parametrize("values", [(np.nan, -1), (np.inf, -1), (-np.inf, -1), (-5, np.nan)])
def test_failed_evaluations_are_counted_and_ranked_last(values):
    first = run_broken(0.5, *values, generations=0)
    bad = np.asarray(first.x[:, 0] > 0.5)
    assert first.failures == int(bad.sum()) > 0
    assert first.rank[bad].min() > first.rank[~bad].max()
    result = run_broken(0.5, *values)
    assert result.failures > first.failures
    assert 0.45 < result.front()[0][:, 0].max() <= 0.5


def test_an_infinite_violation_is_infeasible_but_no_failure():
    assert run_broken(0.5, 0, np.inf).failures == 0


@pytest.mark.parametrize(
    ("values", "message"),
    [((0, 2.5), r"no feasible point.*violation is 2\.5"), ((np.nan, 0), "every evaluation failed")],
)
def test_an_empty_front_warns_with_its_cause(values, message):
    result = run_broken(-1, *values)
    with pytest.warns(UserWarning, match=message):
        x, f = result.front()
    assert (x.shape, f.shape) == ((0, 3), (0, 2))


@pytest.mark.slow
def test_new_seeds_args_bounds_eta_and_budgets_do_not_compile_again(caplog):
    traces = []

    def fn(x, args):
        traces.append(1)
        return [x[0], (x[0] - args) ** 2 + x[1]]

    def run(seeds, shift, upper, eta, generations):
        algorithm = moo.NSGA2(20, crossover=moo.SBX(eta), mutation=moo.PolynomialMutation(eta))
        return moo.minimize(moo.Problem(fn, moo.Real(0, upper), args=shift), algorithm, seeds, generations=generations)

    run(range(2), 1.0, [1, 1], 20, 5)
    with jax.log_compiles():
        result = run(range(7, 10), 3.0, [4.5, 2], 7.5, 60)
    assert len(traces) == 2  # once in a call
    assert "Finished XLA compilation" not in caplog.text
    assert_allclose(result.front()[0][:, 0].max(), 3, atol=0.1)


@accelerator_is_exhaustive
@pytest.mark.slow
def test_inside_jit_and_vmap_on_traced_data_bounds_and_eta(path):
    def solve(shift, eta):
        problem = moo.Problem(lambda x: [x[0] ** 2, (x[0] - shift) ** 2], moo.Real([-2 * shift], [2 * shift]))
        return moo.minimize(problem, moo.NSGA2(20, crossover=moo.SBX(eta)), jnp.arange(3), generations=60)

    shifts = jnp.array([1.0, 5.0])
    result = jax.jit(jax.vmap(solve))(shifts, jnp.array([5.0, 30.0]))
    assert result.x.shape == (2, 3, 20, 1)
    assert_allclose(result.x.max((1, 2, 3)), shifts, rtol=0.1)
    assert result[1][2].f.shape == result[1, 2].f.shape == (20, 2)


def test_a_run_is_one_scan():
    jaxpr = jax.make_jaxpr(lambda seed: moo.minimize(TRADEOFF, SMALL, seed, generations=77))(0)
    assert str(jaxpr).count("length=78") == 1


@pytest.mark.parametrize(
    ("platform", "name"),
    [("cuda", "zdt1"), slow("tpu", "water"), exhaustive("cuda", "water"), exhaustive("tpu", "zdt1")],
)
@pytest.mark.slow
def test_a_vmapped_run_lowers_for_accelerators(platform, name):
    def run(seed):
        return moo.minimize(moo.problems.get(name), moo.NSGA2(prune=True), seed, generations=9).f

    assert "stablehlo.sort" in lowered_text(jax.vmap(run), np.arange(4), platform=platform)


def test_ask_and_tell_by_hand_equals_minimize():
    state = SMALL.init(jax.random.key(3), BOX, n_obj=2)
    for _ in range(4):
        x, state = SMALL.ask(state)
        state = SMALL.tell(state, x, TRADEOFF.evaluate(x))
    assert_allclose(state.population.x, moo.minimize(TRADEOFF, SMALL, 3, generations=3).x, atol=1e-5)


def test_tell_takes_rows_columns_constraints_and_signs():
    x, state = SMALL.ask(SMALL.init(0, BOX, n_constraints=1, maximize=True))
    score = np.asarray(x[:, 0])
    for f in ([[value, value] for value in score.tolist()], [score, score], np.stack([score, score], 1)):
        population = SMALL.tell(state, x, moo.Evaluation(f, g=score - 0.5)).population
        assert population.f[0, 0] == score[score <= 0.5].max()
        assert_array_equal(population.violation > 0, population.x[:, 0] > 0.5)
    with pytest.raises(ValueError, match="3 objectives, but init was given n_obj=2"):
        SMALL.tell(state, x, x)
    with pytest.raises(ValueError, match="a row for each of the 20 candidates"):
        SMALL.tell(state, x, np.zeros((19, 2)))


@pytest.mark.slow
def test_plain_functions_serve_as_operators():
    algorithm = moo.NSGA2(20, crossover=lambda key, a, b, space: (a, b), mutation=lambda key, x, space: x * 0 + 0.25)
    x, state = algorithm.ask(algorithm.init(0, BOX))
    assert (algorithm.ask(algorithm.tell(state, x, x[:, :2]))[0] == FLOAT(0.25)).all()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"generations": None}, "no budget: pass generations= or evaluations="),
        ({"generations": -1}, "generations must be at least 0"),
        ({"generations": 2**30}, "passes the limit"),
        ({"evaluations": 19}, "less than the first population of 20"),
        ({"seed": []}, "seed must hold between 1"),
        ({"seed": range(10**12)}, "seed must hold between 1"),
        ({"seed": 1.5}, "seed must be an integer"),
        ({"seed": None}, "seed must be an integer"),
        ({"seed": np.zeros((2, 2), int)}, "flat sequence"),
        ({"problem": tradeoff}, "problem must be a Problem"),
        ({"algorithm": moo.NSGA2}, "algorithm must be an instance"),
        ({"record": True}, "record must be a function"),
    ],
)
def test_bad_calls_are_named(changes, message):
    with pytest.raises(ValueError, match=message):
        moo.minimize(**{"problem": TRADEOFF, "algorithm": SMALL, "seed": 0, "generations": 1} | changes)


def test_progress_is_refused_under_jit():
    with pytest.raises(ValueError, match="progress needs the host"):
        jax.jit(lambda: moo.minimize(TRADEOFF, SMALL, 0, generations=1, progress=True))()
