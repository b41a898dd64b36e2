"""Evaluating members again during a noisy search."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import BOX, FLOAT, TRADEOFF, assert_same_bits
from tiers import sampled

import jaxmoo as moo


def wells(x):
    return jnp.stack([jnp.mean((x - 0.4) ** 2), jnp.mean((x - 0.6) ** 2)])


def noisy(x, key):
    return wells(x) + 0.01 * jax.random.normal(key, (2,))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ccmo", "smsemoa", "mocma"])
def test_a_lucky_value_fades_by_halves_and_its_design_is_held_once(name):
    algorithm, known = moo.algorithms.get(name, pop_size=4, resample=0.5), np.linspace(0, 1, 5, dtype=FLOAT)[:, None]
    state = algorithm.tell(
        algorithm.init(0, moo.Real(0, 1, 1)), known, np.hstack([known, 1 - known]) - 8 * (known == 0)
    )
    x = np.resize(FLOAT([0, 0.3, 0.6, 0.9]), algorithm.ask_size)[:, None]
    for expected in (-4, -2, -1):
        state = algorithm.tell(algorithm.ask(state)[1], x, np.hstack([x, 1 - x]))
        members = jax.device_get(state._members)
        assert members.f[members.occupied & (members.x[:, 0] == 0)].tolist() == [[expected, 1 + expected]]


@pytest.mark.parametrize("name", sampled(["ccmo", "smsemoa", "mocma"], full=["smsemoa"]))
def test_that_share_of_the_children_are_held_designs(name):
    algorithm = moo.algorithms.get(name, pop_size=400, resample=0.3)
    known = np.random.default_rng(0).random((401, 40), FLOAT)
    state = algorithm.tell(algorithm.init(0, moo.Real(0, 1, 40)), known, jax.vmap(wells)(known))
    repeats = (np.asarray(algorithm.ask(state)[0])[:, None] == known[None]).all(2).any(1)
    assert abs(repeats.mean() - 0.3) < 0.1


@pytest.mark.slow
@pytest.mark.heavy
def test_mocma_and_auto_do_not_stall_on_noisy_wells():
    problem = moo.Problem(noisy, moo.Real(-2, 2, 200), stochastic=True)
    stalled, mocma, auto = (
        jax.vmap(wells)(moo.minimize(problem, algorithm, 0, evaluations=20_000, initial=np.zeros(200)).x).mean(1).min()
        for algorithm in (moo.MOCMA(resample=0), moo.MOCMA(), "auto")
    )
    assert mocma < stalled / 2 and auto < 0.03


@pytest.mark.slow
def test_auto_resamples_a_small_noisy_problem_and_resumes_with_it(tmp_path, caplog):
    problem, file = moo.Problem(noisy, BOX, stochastic=True), tmp_path / "run.npz"
    moo.minimize(problem, "auto", 0, evaluations=6000, checkpoint=file)
    assert "horizon=6000, resample=0.25)" in caplog.text and not moo.recommend(TRADEOFF, 1100).resample
    unbroken = moo.minimize(problem, moo.Adaptive(offspring=20, horizon=6000, resample=0.25), 0, evaluations=8000)
    assert_same_bits(moo.minimize(problem, "auto", 0, evaluations=8000, checkpoint=file), unbroken)


@pytest.mark.parametrize("share", [-0.1, 1, "half", [0.1, 0.2]])
def test_a_bad_share_is_named(share):
    with pytest.raises(ValueError, match="resample"):
        moo.CCMO(resample=share)
