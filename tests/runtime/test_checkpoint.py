import dataclasses
import json
import os
import shutil
import signal
import subprocess
import sys
import time
from functools import partial
from types import SimpleNamespace

import jax
import numpy as np
import pytest
from helpers import (
    BOX,
    DATA,
    FLOAT,
    ROOT,
    SMALL,
    TRADEOFF,
    accelerator_is_exhaustive,
    assert_same_bits,
    assert_survives_damage,
    tradeoff,
)
from simulators import troubled

import jaxmoo as moo

SPACE = {"x": BOX, "code": moo.BinaryCoded([0], [1], bits=32)}


def noisy(x, key):
    return [x["x"][0], tradeoff(x["x"])[1] + x["code"][0] + 0.01 * jax.random.uniform(key)]


def least(population):
    return population.f.min(0)


def everything(generations, **options):
    """A call that uses every feature with state of its own. The stored checkpoints come from it."""
    problem = moo.Problem(noisy, SPACE, stochastic=True)
    extras = {"record": least, "archive": 5, "stop": moo.stop.NoProgress(20)}
    return moo.minimize(problem, moo.NSGA2(6), [0, 1, 2], generations=generations, **extras, **options)


def steps_in(path):
    with np.load(path) as archive:
        return json.loads(archive["header"].tobytes())["settings"]["steps"]


@pytest.mark.optimised("all")
@accelerator_is_exhaustive
@pytest.mark.slow
def test_resuming_and_a_larger_budget_end_on_the_bits_of_an_unbroken_run(path, tmp_path):
    file, unbroken = tmp_path / "run.npz", everything(60)
    everything(33, checkpoint=file, checkpoint_every=7)
    assert_same_bits(everything(60, checkpoint=file, checkpoint_every=11), unbroken)
    assert_same_bits(everything(60, checkpoint=file), unbroken)
    assert [each.name for each in tmp_path.iterdir()] == ["run.npz"]


@pytest.mark.slow
def test_resuming_names_the_generation_at_which_the_run_stopped(tmp_path, caplog):
    options = {"generations": 99, "stop": moo.stop.NoProgress(2), "checkpoint_every": 50}
    for _ in range(2):
        result = moo.minimize(TRADEOFF, SMALL, 0, checkpoint=tmp_path / "run.npz", **options)
    assert result.generations < 99
    assert caplog.messages[-1].endswith(f"after generation {result.generations}")


@pytest.mark.slow
def test_a_stored_version_1_checkpoint_goes_on(tmp_path):
    file = shutil.copy(DATA / f"checkpoint-v1-{FLOAT.__name__}.npz", tmp_path)
    stored = moo.load(DATA / f"checkpoint-v1-{FLOAT.__name__}-result.npz")
    result = everything(33, checkpoint=file)
    assert_same_bits((result.x, result.f, result.history), (stored.x, stored.f, stored.history))
    assert everything(60, checkpoint=file).generations.max() > 33


def test_an_interrupted_simulator_loses_at_most_one_interval(tmp_path):
    calls = []

    def simulate(x):
        calls.append(x.tobytes())
        if len(calls) == 20 * 8 + 5:
            raise KeyboardInterrupt
        return troubled(x, "none")

    def run(**options):
        return moo.minimize(moo.HostProblem(simulate, BOX, n_obj=2), SMALL, 0, generations=10, **options)

    with pytest.raises(KeyboardInterrupt):
        run(checkpoint=tmp_path / "run.npz", checkpoint_every=3)
    result = run(checkpoint=tmp_path / "run.npz", checkpoint_every=3)
    paid = len(calls)
    assert_same_bits(result, run())
    unbroken, calls[:] = calls[paid:], calls[:paid]
    moo.minimize(moo.HostProblem(simulate, BOX, n_obj=2), SMALL, 0, generations=6)
    assert calls[165:paid] == unbroken[len(calls) - paid :]  # generations 7 to 10


@pytest.mark.slow
@pytest.mark.process
@pytest.mark.optimised("all")
def test_real_kills_and_ctrl_c(tmp_path):
    file = tmp_path / "run.npz"
    # A shell starts its background jobs deaf to Ctrl-C, and the suite may be one.
    main = "import signal as s, jaxmoo.cli as c; s.signal(s.SIGINT, s.default_int_handler); raise SystemExit(c.main())"
    line = f"run zdt1 --seeds 2 --generations 100000000000 --wall-time 600 --checkpoint {file}"
    for sent in (signal.SIGKILL, signal.SIGINT, signal.SIGKILL):
        reached = steps_in(file) if file.exists() else 0
        command = [sys.executable, "-c", main, *line.split(), "--checkpoint-every", "2"]
        with subprocess.Popen(command, cwd=tmp_path, env=os.environ | {"PYTHONPATH": str(ROOT)}) as run:
            try:
                while not file.exists() or steps_in(file) < reached + 20:  # every read finds a whole file
                    assert run.poll() is None
                    time.sleep(0.02)
                run.send_signal(sent)
                assert run.wait(60) == (130 if sent == signal.SIGINT else -sent)
            finally:
                run.kill()
    call = {"problem": moo.problems.get("zdt1"), "algorithm": moo.NSGA2(), "seed": range(2)}
    call["generations"] = steps_in(file) + 10
    assert_same_bits(moo.minimize(**call, checkpoint=file), moo.minimize(**call))
    assert not list(tmp_path.glob(".*.tmp"))


def test_a_killed_runs_draft_is_removed_and_no_other_file(tmp_path):
    for name in (".run.npz.abcd1234.tmp", ".other.npz.abcd1234.tmp"):
        (tmp_path / name).touch()
    plain(tmp_path / "run.npz")
    assert sorted(each.name for each in tmp_path.iterdir()) == [".other.npz.abcd1234.tmp", "run.npz"]


def plain(file, **changes):
    call = {"problem": TRADEOFF, "algorithm": SMALL, "seed": 0, "generations": 5, "checkpoint": file}
    return moo.minimize(**call | changes)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"seed": 1}, "other settings: seed"),
        ({"algorithm": moo.NSGA2(22)}, "algorithm.pop_size was 20, and is now 22"),
        ({"algorithm": moo.NSGA2(20, crossover=moo.SBX(5))}, "algorithm.crossover"),
        ({"problem": moo.Problem(tradeoff, moo.Real(-1, 1, 3))}, "space.lower"),
        ({"problem": moo.Problem(lambda x: [x[0], x[1]], BOX)}, "objective function gives other values"),
        ({"problem": moo.Problem(tradeoff, BOX, maximize=True)}, "maximize"),
        ({"archive": 3}, "archive"),
        ({"generations": 4}, "already at generation 5"),
    ],
)
def test_a_checkpoint_from_other_settings_is_refused_and_untouched(tmp_path, changes, message):
    file = tmp_path / "run.npz"
    plain(file)
    before = file.read_bytes()
    with pytest.raises(ValueError, match=message):
        plain(file, **changes)
    assert file.read_bytes() == before


@dataclasses.dataclass
class Config:
    k: float
    parent: object = None


def sloped(x, config=None, k=1):
    return [1e5 + k * x[0], 1e5 - x[0]]


def looped(k):
    config = Config(k)
    config.parent = config
    return config


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda k: {"problem": moo.Problem(lambda x: sloped(x, k=k), BOX)}, "gives other values"),
        (lambda k: {"problem": moo.HostProblem(sloped, BOX, n_obj=2, args=looped(k))}, "args.k was 1"),
        (lambda k: {"problem": moo.HostProblem(sloped, BOX, n_obj=2, args=SimpleNamespace(k=k))}, "args.k was 1"),
        (lambda k: {"problem": moo.HostProblem(partial(sloped, k=k), BOX, n_obj=2)}, "fn.keywords"),
        (lambda k: {"record": least if k == 1 else lambda population: population.f.max(0)}, "record was least"),
    ],
)
@pytest.mark.slow
def test_a_setting_inside_a_function_or_a_record_counts(tmp_path, call, message):
    plain(tmp_path / "run.npz", **call(1))
    assert plain(tmp_path / "run.npz", **call(1)).generations == 5
    with pytest.raises(ValueError, match=message):
        plain(tmp_path / "run.npz", **call(2))


@pytest.mark.slow
def test_a_damaged_or_foreign_checkpoint_is_refused_and_untouched(tmp_path):
    file = tmp_path / "run.npz"
    whole = plain(file)
    assert_survives_damage(file, tmp_path, lambda path: assert_same_bits(plain(path), whole))
    with pytest.raises(ValueError, match="not a jaxmoo result file"):
        moo.load(file)
    for content in (file.read_bytes()[:-100], b"", (DATA / "result-v1.npz").read_bytes()):
        file.write_bytes(content)
        with pytest.raises(ValueError, match="not a jaxmoo checkpoint"):
            plain(file)
        assert file.read_bytes() == content


def asked_state():
    algorithm = moo.NSGA2(6)
    x, state = algorithm.ask(algorithm.init(0, SPACE))
    return algorithm, *algorithm.ask(algorithm.tell(state, x, x["x"][:, :2]))


@pytest.mark.slow
def test_an_ask_tell_state_is_restored_between_ask_and_tell(tmp_path):
    algorithm, x, state = asked_state()
    moo.save_state(tmp_path / "state.npz", state)
    restored = moo.load_state(tmp_path / "state.npz", like=algorithm.init(99, SPACE))
    ours, theirs = (algorithm.ask(algorithm.tell(each, x, x["x"][:, :2]))[0] for each in (restored, state))
    assert_same_bits(ours, theirs)
    with pytest.raises(ValueError, match="other settings"):
        moo.load_state(tmp_path / "state.npz", like=SMALL.init(0, SPACE))


def test_a_stored_version_1_state_goes_on():
    algorithm = moo.NSGA2(6)
    state = moo.load_state(DATA / f"state-v1-{FLOAT.__name__}.npz", like=algorithm.init(99, SPACE))
    np.testing.assert_array_equal(state.population.f, state.population.x["x"][:, :2])
    assert algorithm.ask(state)[0]["code"].shape == (6, 1)
