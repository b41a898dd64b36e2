"""`reevaluate=`: fresh values for a noisy run's survivors."""

import sqlite3
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from functools import cache

import jax
import jax.numpy as jnp
import moocore
import numpy as np
import pytest
from helpers import BOX, SMALL, TRADEOFF, assert_same_bits, lowered_text, tradeoff
from numpy.testing import assert_allclose, assert_array_equal
from tiers import exhaustive

import jaxmoo as moo
from jaxmoo.cli import main
from jaxmoo.kernels.copies import originals

SIGMA = 0.1
SEEDS = range(60)


def shaky(x, key):
    """The second objective is maximised, and a tenth of the calls fail."""
    noise, (cost, loss) = SIGMA * jax.random.normal(key, (4,)), tradeoff(x)
    f = [jnp.where(noise[3] > 1.28 * SIGMA, jnp.nan, cost + noise[0]), noise[1] - loss]
    extra = {"error": noise[0], "exact": x[1] / 3, "right": x[0] > 0.5}
    return moo.Evaluation(f, g=[0.3 - x[0] + noise[2], -jnp.inf], extra=extra)


NOISY = moo.Problem(shaky, BOX, stochastic=True, maximize=[False, True], names=["cost", "gain"])


def errors(x, f):
    """In standard deviations; negative is too good."""
    return (f * np.array([1, -1]) - np.stack([x[..., 0], 1 - x[..., 0] + (x[..., 1:] ** 2).sum(-1)], -1)) / SIGMA


def z_score(values):
    return np.mean(values) / np.std(values, ddof=1) * np.sqrt(len(values))


def run(seed=0, **options):
    return moo.minimize(NOISY, SMALL, seed, **{"generations": 20, "reevaluate": 4} | options)


_of_all_seeds = cache(lambda: run(SEEDS))


@pytest.fixture
def many():
    return _of_all_seeds()


@pytest.mark.slow
def test_the_front_is_lucky_without_it_and_unbiased_with_it(many):
    assert np.mean([errors(*each.front()).mean() for each in run(SEEDS, reevaluate=None)]) < -0.8
    found = np.concatenate([errors(*each.front()) for each in many])
    assert abs(z_score(found.ravel())) < 3
    assert 0.65 < found.std() < 0.85  # of a mean of two, or of one after a failure
    assert abs(z_score(np.asarray(many.g[..., 0] - 0.3 + many.x[..., 0])[np.asarray(many.optimal)])) < 3


@pytest.mark.slow
def test_the_fields_agree_with_each_other(many):
    one, plain = jax.device_get(many[3]), jax.device_get(run(3, reevaluate=None))
    assert_array_equal(one.x, plain.x)
    assert (one.evaluations, one.generations) == (plain.evaluations + 4 * 20, plain.generations)
    assert 0 < one.failures - plain.failures < 20
    x, f = one.front()
    assert sorted(f.tolist()) == sorted(one.f[one.optimal].tolist()) == f.tolist()
    assert not one.rank[one.optimal].any()
    assert not one.violation[one.optimal].any()
    assert_array_equal(one.to_pandas()[["cost", "gain"]], f)
    assert_array_equal(moo.choose.subset(one, 20)[0], x)
    assert repr(one).endswith("reevaluated)")
    assert not all(moocore.is_nondominated(each.front()[1], maximise=[False, True]).all() for each in many)

    good = np.isfinite(one.violation)
    assert_allclose(one.extra["error"][good], (one.f[:, 0] - one.x[:, 0])[good], atol=1e-6)
    assert_array_equal(one.extra["exact"][good], plain.extra["exact"][good])
    assert_array_equal(one.extra["right"], one.x[:, 0] > 0.5, strict=True)
    assert (one.g[good, 1] == -np.inf).all()


@pytest.mark.slow
def test_pooling_and_choosing_bring_no_luck_back(many):
    pooled = np.concatenate([errors(*many[i : i + 5].front()) for i in range(0, len(SEEDS), 5)])
    assert abs(z_score(pooled.ravel())) < 3

    def best(front):
        return errors(*moo.choose.aspiration(front, [-1, 1])).sum()

    assert abs(z_score([best(each) for each in many])) < 3
    assert [best(each.front()) for each in many] == [best(each) for each in many]
    assert [best(moo.choose.subset(each, 20)) for each in many] == [best(each) for each in many]
    assert z_score([best_of_copy(each) for each in many]) < -3


def best_of_copy(result):
    x, f = result.front()
    return errors(*moo.choose.aspiration((x, f.copy()), [-1, 1], maximize=[False, True])).sum()


@pytest.mark.slow
def test_a_saved_result_has_the_same_front(many, tmp_path):
    many.save(tmp_path / "result.npz")
    loaded = moo.load(tmp_path / "result.npz")
    assert_same_bits(loaded, jax.device_get(many))
    assert_same_bits(loaded.front(), many.front())


@pytest.mark.slow
def test_a_seed_is_the_same_alone_and_after_a_checkpoint(many, tmp_path):
    assert_same_bits(run(7), many[7])
    run(7, generations=5, reevaluate=None, checkpoint=tmp_path / "run.npz")
    run(7, generations=9, checkpoint=tmp_path / "run.npz")
    for _ in range(2):
        assert_same_bits(run(7, checkpoint=tmp_path / "run.npz"), many[7])


def test_the_budget_pays_for_it():
    result = run(generations=None, evaluations=419)
    assert (result.evaluations, result.generations) == (400, 15)
    stopped = run(callback=lambda _: True)
    assert (stopped.evaluations, stopped.stop_reason) == (120, "callback")


def test_mistakes_are_named():
    with pytest.raises(ValueError, match="not stochastic"):
        moo.minimize(TRADEOFF, SMALL, 0, generations=1, reevaluate=2)
    with pytest.raises(ValueError, match="none of the problems is stochastic"):
        moo.compare("zdt1", "nsga2", 2, reevaluate=2)
    with pytest.raises(ValueError, match="first population of 20 and the 80 fresh evaluations of reevaluate=4"):
        run(evaluations=99)
    with pytest.raises(ValueError, match="passes the limit"):
        run(reevaluate=2**30, callback=print)
    for bad in (0, 1.5, True, "2"):
        with pytest.raises(ValueError, match="reevaluate must be"):
            run(reevaluate=bad)


@pytest.mark.parametrize("rounds", [exhaustive(1), 5])
@pytest.mark.exhaustive
def test_the_archive_is_unbiased_too(rounds):
    result = run(SEEDS, archive=8, reevaluate=rounds)
    assert (result.evaluations == 420 + rounds * 28).all()
    assert abs(z_score(np.concatenate([errors(*each.front()) for each in result]).ravel())) < 3
    for each in map(jax.device_get, result):
        assert len(each.front()[1]) == each.archive.feasible.sum()
        both = (each.archive.x[:, None] == each.x[None]).all(-1) & each.archive.feasible[:, None]
        assert_array_equal(each.archive.f[both.nonzero()[0]], each.f[both.nonzero()[1]])


@pytest.mark.exhaustive
def test_it_works_inside_jit_and_vmap_with_a_stop_rule():
    def traced(seed):
        return run(seed, stop=lambda population: population.f[:, 0].min() < 0.15, generations=30)

    result = jax.jit(jax.vmap(traced))(jnp.arange(40))
    assert len(set(result.generations.tolist())) > 1
    assert_array_equal(result.evaluations, 20 * (result.generations + 1) + 80)
    assert abs(z_score(np.concatenate([errors(*each.front()) for each in result]).ravel())) < 3
    assert lowered_text(traced, 0, platform="cuda")


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, exhaustive(range(4))])
def test_devices_give_the_same_values(seed):
    divided, alone = (run(seed, generations=0, devices=devices) for devices in (3, None))
    assert_allclose(divided.f, alone.f, atol=1e-5)
    assert_array_equal(divided.optimal, alone.optimal)


@pytest.mark.slow
def test_a_design_that_a_repair_put_outside_stays_infeasible():
    problem = moo.Problem(
        lambda x, key: x[:2] + jax.random.normal(key, (2,)), BOX, stochastic=True, repair=lambda x: x * 1.5
    )
    with pytest.warns(UserWarning, match="outside the space"):
        plain, fresh = (moo.minimize(problem, SMALL, 0, generations=0, reevaluate=k) for k in (None, 2))
    assert 0 < (plain.violation > 0).sum() < 20
    assert_array_equal(fresh.violation, plain.violation)
    assert_array_equal(fresh.x, plain.x)


@pytest.mark.slow
def test_originals_match_a_search_of_all_pairs(path):
    rng = np.random.default_rng(0)
    table, counts = rng.integers(3, size=(50, 2), dtype=np.int32), rng.random(50) < 0.8
    same = (table[:, None] == table[None]).all(-1) & counts[None]
    assert_array_equal(jax.jit(originals)([table], counts), np.where(counts, same.argmax(1), np.arange(50)))


@pytest.mark.slow
def test_a_study_reevaluates_its_noisy_problems_and_keeps_those_cells_apart(tmp_path):
    def study(rounds):
        problems = {"noisy": NOISY, "exact": TRADEOFF}
        return moo.compare(problems, SMALL, 2, evaluations=500, out=tmp_path, progress=False, reevaluate=rounds)

    study(None)
    for results in (study(4).results, study(4).results):
        assert_array_equal(results["noisy", "nsga2"].front()[1], run(range(2)).front()[1])
        assert results["exact", "nsga2"].generations.tolist() == [24, 24]
    assert len(list((tmp_path / "cells").iterdir())) == 3


@pytest.mark.slow
def test_the_command_line(tmp_path, capsys):
    flags = ["--pop-size", "20", "--evaluations", "500", "--reevaluate", "4", "--out", str(tmp_path)]
    assert main(["run", f"{__file__}:NOISY", *flags]) == 0
    assert_array_equal(moo.load(tmp_path / "result.npz").f, run().f)
    assert main(["run", "zdt1", *flags]) == 2
    assert "not stochastic" in capsys.readouterr().err


# Simulators

GRID = {"b": moo.Integer(0, 5), "a": moo.Choice(["thin", "thick"])}


class Rig:
    """Twelve designs, so a population of 20 has empty places. It breaks down after `lasts` calls."""

    def __init__(self, lasts=np.inf):
        self.calls, self.lasts = [], lasts

    def __call__(self, x, key):
        self.lasts -= 1
        if self.lasts < 0:
            raise RuntimeError("no licence")
        noise = np.random.default_rng(key).normal(size=3)
        f, g = [x["b"] + noise[0], x["b"] - (x["a"] == "thick") + noise[1]], 1 - x["b"] + noise[2]
        self.calls.append(((int(x["b"]), str(x["a"])), [*f, g]))
        return moo.Evaluation(f, g=[g], extra={"error": noise[0], "label": f"{x['a']} {x['b']}", "ribs": int(x["b"])})


def simulate(rig, seed=0, executor=None, **options):
    problem = moo.HostProblem(rig, GRID, n_obj=2, n_ieq=1, maximize=[False, True], stochastic=True, executor=executor)
    return moo.minimize(problem, SMALL, seed, **{"generations": 5, "reevaluate": 5} | options)


@pytest.mark.slow
@pytest.mark.parametrize("archive", [exhaustive(None), 30])
def test_a_simulators_front_follows_from_its_calls(archive):
    result = simulate(rig := Rig(), archive=archive)
    fresh = defaultdict(list)
    for design, values in rig.calls[120:]:
        fresh[design].append(values)
    values = np.array(list(fresh.values()))
    assert values.shape == (12, 5, 3)
    assert len(np.unique(values)) == values.size
    assert result.evaluations == len(rig.calls)
    reported, choosing = values[:, ::2].mean(1), values[:, 1::2].mean(1)
    feasible = np.flatnonzero(choosing[:, 2] <= 0)
    best = feasible[moocore.is_nondominated(choosing[feasible, :2], maximise=[False, True])]
    best, table = best[np.argsort(reported[best, 0])], result.to_pandas()
    assert list(zip(table["b"], table["a"], strict=True)) == [list(fresh)[i] for i in best]
    assert_allclose(table[["f1", "f2", "g1"]], reported[best], atol=1e-12)
    assert_allclose(table["error"], table["f1"] - table["b"], atol=1e-12)
    assert table["label"].tolist() == [f"{a} {b}" for a, b in zip(table["a"], table["b"], strict=True)]
    assert_array_equal(table["ribs"], table["b"])
    assert list(result.x) == ["b", "a"]
    assert result.optimal.sum() == len(best)


@pytest.mark.slow
def test_a_journal_pays_once_and_its_search_can_go_on(tmp_path):
    journal, rig = tmp_path / "rig.sqlite", Rig()
    with ThreadPoolExecutor(3) as pool:
        first = simulate(rig, range(2), pool, journal=journal)
    assert len(moo.Journal(journal).to_pandas()) == len(rig.calls) == first.evaluations.sum() == 360
    assert_same_bits(simulate(rig, range(2), journal=journal), first)
    assert_same_bits(simulate(Rig(), 1), first[1])
    assert len(rig.calls) == 360
    assert_same_bits(simulate(rig, journal=journal, reevaluate=6), simulate(Rig(), reevaluate=6))
    assert len(rig.calls) == 360 + 12
    assert_same_bits(simulate(rig, journal=journal, generations=7), simulate(Rig(), generations=7))
    assert_same_bits(simulate(rig, range(2), journal=journal), first)
    assert len(rig.calls) == 360 + 12 + 40 + 60
    with closing(sqlite3.connect(journal)) as db:
        assert db.execute("pragma user_version").fetchone() == (1,)


@pytest.mark.slow
@pytest.mark.parametrize("lasts", [70, 140])
def test_an_outage_leaves_the_searchs_values_and_the_same_call_goes_on(tmp_path, lasts):
    files, rig = {"journal": tmp_path / "rig.sqlite", "checkpoint": tmp_path / "rig.npz"}, Rig(lasts)
    with pytest.warns(UserWarning, match="search's own values"):
        broken = simulate(rig, **files)
    assert broken.stop_reason == "outage"
    assert "reevaluated" not in repr(broken)
    rig.lasts = np.inf
    assert_same_bits(simulate(rig, **files), simulate(Rig()))
    assert len(rig.calls) == 180


@pytest.mark.slow
def test_an_asynchronous_run_keeps_its_budget_and_pays_once(tmp_path):
    options, rig = {"generations": None, "evaluations": 207, "asynchronous": True, "journal": tmp_path / "j"}, Rig()
    with ThreadPoolExecutor(3) as pool:
        first, again = (simulate(rig, 0, pool, **options) for _ in range(2))
    assert len(rig.calls) == first.evaluations == 107 + 5 * len({design for design, _ in rig.calls[:107]})
    assert_same_bits(again, first)


@pytest.mark.slow
def test_a_batch_that_shares_its_noise_gets_other_noise_in_each_round():
    shifts = []

    def batch(x, key):
        shifts.append(np.random.default_rng(key).normal())
        return x[:, :2] + shifts[-1]

    problem = moo.HostProblem(batch, BOX, n_obj=2, batched=True, stochastic=True)
    result = moo.minimize(problem, SMALL, 0, generations=0, reevaluate=3)
    assert len(set(shifts)) == len(shifts) == 4
    assert_allclose(result.f, result.x[:, :2] + (shifts[1] + shifts[3]) / 2, atol=1e-12)


@pytest.mark.slow
def test_a_simulator_without_a_success_has_nothing_to_evaluate_again():
    problem = moo.HostProblem(lambda x, key: [np.nan, 0], BOX, n_obj=2, stochastic=True)
    result = moo.minimize(problem, SMALL, 0, generations=0, reevaluate=2)
    assert (result.evaluations, result.failures, result.optimal.sum()) == (20, 20, 0)


def drawn(x, key):
    return [jax.random.uniform(key, dtype=x.dtype), x[0]]


def test_shared_noise_gives_each_generation_one_key_of_its_own():
    problem = moo.Problem(drawn, BOX, stochastic=True, shared_noise=True)
    alone = jax.random.uniform(jax.random.key(3))
    np.testing.assert_array_equal(problem.evaluate(np.zeros((4, 3)), 3).f[:, 0], [alone] * 4)
    draws = moo.minimize(problem, moo.NSGA(6), 0, generations=5, record=lambda members: members.f[:, 0]).history
    assert not np.ptp(draws, axis=1).any() and len(np.unique(draws)) == 5
    with pytest.raises(ValueError, match="shared_noise=True needs stochastic=True"):
        moo.Problem(drawn, BOX, shared_noise=True)


@pytest.mark.slow
def test_shared_noise_is_the_same_on_every_device_and_new_in_each_draw_of_a_design():
    problem = moo.Problem(drawn, BOX, stochastic=True, shared_noise=True)
    result = moo.minimize(problem, moo.NSGA(6), 0, generations=1, devices=jax.devices()[:2])
    assert np.ptp(result.f[:, 0]) == 0
    assert moo.robustness(problem, (np.full((1, 3), 0.5), np.zeros((1, 2))), 0.01, draws=400).std[0, 0] > 0.25


@pytest.mark.parametrize(("fn", "stochastic"), [(lambda x, key: x, False), (lambda x, rng: x, True)])
def test_a_key_that_is_missing_or_named_otherwise_is_explained(fn, stochastic):
    with pytest.raises(TypeError, match="only with stochastic=True, and as its last argument, named key"):
        moo.Problem(fn, moo.Real(0, 1, 2), stochastic=stochastic).evaluate(np.zeros((1, 2)), key=0)
