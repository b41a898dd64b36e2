"""A journal loses no evaluation, and none is paid for twice."""

import json
import os
import shutil
import signal
import sqlite3
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import bracket
import numpy as np
import oracles
import pytest
from bracket import TEN, Solver
from helpers import TRADEOFF, assert_same_bits
from matplotlib.figure import Figure
from numpy.testing import assert_array_equal

import jaxmoo as moo
from jaxmoo.storage.journal import lock

pytestmark = pytest.mark.filterwarnings("ignore:an evaluation failed")


@pytest.fixture
def file(tmp_path):
    return tmp_path / "brä cket #1?.sqlite"


def run(solver, file, evaluations=60, seed=0, algorithm=TEN, problem=None, **options):
    problem = bracket.problem(solver, **problem or {})
    return moo.minimize(problem, algorithm, seed, evaluations=evaluations, journal=file, **options)


def interrupt_at(number):
    def trouble(x, n):
        if n == number:
            raise KeyboardInterrupt

    return trouble


def wide_fails(x, n):
    if x["width"] > 40:
        raise ArithmeticError("the mesh\ntangled")


def test_it_has_every_call_by_name_and_changes_no_result(file):
    solver = Solver(wide_fails)
    assert_same_bits(result := run(solver, file, seed=[0, 2**40]), run(Solver(wide_fails), None, seed=[0, 2**40]))
    assert [each.name for each in file.parent.iterdir()] == [file.name]
    journal = moo.Journal(file)
    table = journal.to_pandas()
    assert " ".join(table) == f"id {' '.join(bracket.COLUMNS)} seed status source seconds time error details"
    assert [tuple(row) for row in table[list(bracket.SPACE)].to_numpy()] == solver.calls
    assert len(set(solver.calls)) == len(solver.calls) < result.evaluations.sum()
    assert set(table["seed"]) == {0, 2**40} and (table["seconds"] > 0).all()
    good, bad = table[table["width"] <= 40], table[table["width"] > 40]
    bracket.assert_true_to_physics(good)
    assert set(bad["error"]) == {"ArithmeticError: the mesh"} and bad["details"].str.contains("wide_fails").all()
    feasible = good[good["strength"] <= 0][["mass", "stiffness"]].to_numpy()
    assert_array_equal(journal.result().front()[1], np.unique(feasible[oracles.ranks(feasible * [1, -1]) == 0], axis=0))
    bracket.assert_true_to_physics(journal.result().to_pandas())
    assert moo.choose.pseudo_weights(journal, [1, 0])[1][0] == feasible[:, 0].min()
    assert moo.plot.front(journal, ax=Figure().add_subplot()).get_ylabel() == "stiffness (max)"
    with closing(sqlite3.connect(file)) as db:
        assert (
            db.execute("select json_extract(design, '$.material') from evaluations").fetchone() == solver.calls[0][:1]
        )


@pytest.mark.parametrize("stochastic", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_the_same_call_resumes_and_ends_as_an_unbroken_one(file, tmp_path, stochastic):
    options, whole, calls = {"problem": {"stochastic": stochastic}}, Solver(), []
    expected = run(whole, tmp_path / "whole.sqlite", **options)
    for number in (4, 23):
        with pytest.raises(KeyboardInterrupt):
            run(solver := Solver(interrupt_at(number)), file, **options)
        calls += solver.calls[:-1]
    for evaluations in (44, 60, 60):
        result = run(solver := Solver(), file, evaluations, **options)
        assert result.evaluations == evaluations
        calls += solver.calls
    assert calls == whole.calls and not solver.calls
    assert_same_bits(result, expected)


@pytest.mark.slow
def test_a_design_is_paid_for_once_unless_the_problem_is_stochastic(file, tmp_path):
    space = bracket.SPACE | {"width": moo.Ordered([1.0]), "ribs": moo.Ordered([4, 12])}
    with ThreadPoolExecutor(3) as pool:
        result = run(solver := Solver(), file, 200, [0, 1], problem={"space": space, "executor": pool})
    assert len(solver.calls) == len(set(solver.calls)) <= 30 and result.evaluations.tolist() == [200, 200]
    bracket.assert_true_to_physics(result.to_pandas())
    run(solver := Solver(), tmp_path / "noisy.sqlite", 200, problem={"space": space, "stochastic": True})
    assert len(solver.calls) == 200


def test_a_resumed_run_that_draws_other_numbers_still_keeps_its_budget(file, monkeypatch):
    """As on another machine, or in another release."""
    run(first := Solver(), file, 40)
    monkeypatch.setattr("jaxmoo.run.hardware.runner.Runner.start", shifted(moo.run.hardware.runner.Runner.start))
    result = run(second := Solver(), file, 60)
    assert 0 < len(second.calls) <= 20
    members = set(zip(result.x["width"].tolist(), result.x["ribs"].tolist(), strict=True))
    assert members <= {(width, ribs) for _, _, ribs, width in first.calls + second.calls}
    bracket.assert_true_to_physics(result.to_pandas())


def shifted(start):
    def other_keys(self):
        self._words = [words + np.uint32(99) for words in self._words]
        start(self)

    return other_keys


def test_failures_are_tried_again_only_on_request_and_within_the_budget(file):
    run(Solver(wide_fails), file)
    failed = moo.Journal(file).to_pandas().query("status == 'failed'")
    assert run(solver := Solver(), file).failures >= len(failed) > 0 and not solver.calls
    assert run(solver := Solver(), file, retry_failed=True).failures == 0
    assert [width for *_, width in solver.calls] == failed["width"].tolist()
    assert run(solver := Solver(), file, retry_failed=True).failures == 0 and not solver.calls


def test_it_can_be_read_but_not_written_while_a_run_goes_on(file):
    seen = []

    def look(x, n):
        if n == 5:
            seen.append(reader := sqlite3.connect(file, isolation_level=None))
            reader.execute("begin").execute("select * from evaluations").fetchone()  # and it never lets go
        if n == 15:
            seen.append(len(moo.Journal(file).to_pandas()))
            with pytest.raises(ValueError, match="is in use: another run is writing"):
                run(Solver(), file)

    run(solver := Solver(look), file)
    seen[0].close()
    assert seen[1] == 14 and len(moo.Journal(file).to_pandas()) == len(solver.calls)


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    run(bracket.evaluation, file := tmp_path_factory.mktemp("journal") / "finished.sqlite")
    return file


def other_function(x):
    return bracket.evaluation(x)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"space": bracket.SPACE | {"width": moo.Real(0.3, 60)}}, r"space\['width'\] was .*50.1"),
        ({"space": bracket.SPACE | {"material": moo.Choice(["steel", "oak", "Grauguß"])}}, "aluminium"),
        ({"space": bracket.SPACE | {"depth": moo.Real(0, 1)}}, "list of variables"),
        ({"names": ["mass", "cost"]}, "names was"),
        ({"constraint_names": ["buckling"]}, "inequalities was"),
        ({"maximize": False}, "maximize was"),
        ({"n_ieq": 2}, "n_ieq was 1"),
        ({"args": 3}, "args was None"),
        ({"stochastic": True}, "stochastic was"),
        ({"fn": other_function}, "fn was evaluation"),
    ],
)
def test_another_problems_journal_is_refused_and_left_alone(finished, changes, message):
    before = finished.read_bytes()
    with pytest.raises(ValueError, match=f"journal of another problem.*{message}"):
        moo.minimize(bracket.problem(**changes), TEN, 0, evaluations=20, journal=finished)
    assert finished.read_bytes() == before and len(list(finished.parent.iterdir())) == 1


def test_an_edited_simulator_goes_on_with_a_warning(file):
    def simulator(factor):
        return lambda x: moo.Evaluation([factor * x["width"], 1], g=0)

    run(simulator(1), file, 10)
    with pytest.warns(UserWarning, match="factor changed since"):
        run(simulator(2), file, 10)


def test_damage_is_refused_and_left_alone_or_does_no_harm(finished, file):
    rng, data, refusals = np.random.default_rng(0), finished.read_bytes(), 0
    whole, used = moo.Journal(finished).to_pandas(), np.flatnonzero(np.frombuffer(data, np.uint8))
    for trial in range(200):
        damaged, at = bytearray(data), rng.choice(used[1:])
        damaged[at] ^= 1 << rng.integers(8)
        file.write_bytes(damaged := damaged if trial % 4 else data[:at])
        try:
            assert moo.Journal(file).to_pandas().equals(whole)
        except ValueError as error:
            assert "damaged" in str(error) or "newer jaxmoo" in str(error)
            refusals += 1
            if refusals % 20 == 0:
                with pytest.raises(ValueError, match=r"damaged|newer"):
                    run(bracket.evaluation, file)
        assert file.read_bytes() == damaged
    assert refusals > 150


def test_other_files_are_refused_and_left_alone(finished, file):
    def edited(statement):
        with closing(sqlite3.connect(shutil.copy(finished, file), isolation_level=None)) as db:
            db.execute(statement)
        return file.read_bytes()

    for content, message in (
        (b"width,mass\n1,2\n", "not a jaxmoo journal"),
        (edited("pragma application_id = 0"), "another kind of file"),
        (edited("pragma user_version = 2"), "newer jaxmoo"),
        (edited("update evaluations set f = '[0,0]' where id = 7"), "evaluation 7 has been changed"),
        (edited("drop table places"), "damaged"),
    ):
        file.write_bytes(content)
        with pytest.raises(ValueError, match=message):
            run(bracket.evaluation, file)
        assert file.read_bytes() == content


def test_wrong_arguments(file):
    with pytest.raises(ValueError, match="journal is for a HostProblem"):
        moo.minimize(TRADEOFF, TEN, 0, generations=1, journal=file)
    with pytest.raises(ValueError, match="retry_failed needs the journal"):
        run(Solver(), None, retry_failed=True)
    with pytest.raises(ValueError, match="need a file each"):
        run(Solver(), file, checkpoint=file)
    with pytest.raises(ValueError, match="has no function"):
        run(None, file)
    with pytest.raises(FileNotFoundError, match="no such journal"):
        moo.Journal(file)
    assert not list(file.parent.iterdir())


def test_a_shared_disk_gets_no_write_ahead_log(file, monkeypatch):
    assert not lock.is_on_shared_disk(file)
    monkeypatch.setattr(lock, "_SHARED_DISKS", ("",))
    seen = []
    run(solver := Solver(lambda x, n: seen.extend(each.name for each in file.parent.iterdir())), file, 20)
    assert set(seen) == {file.name, f"{file.name}-lock"} and len(moo.Journal(file).to_pandas()) == len(solver.calls)


def test_infinite_and_missing_values_are_valid_json(file):
    def simulate(x):
        f = [x["width"], np.inf if x["ribs"] > 6 else 1]
        return moo.Evaluation(f, g=-np.inf, extra={"odd": [np.nan, np.inf], "text": "NaN \udc80"})

    run(simulate, file, 10)
    with closing(sqlite3.connect(file)) as db:
        assert db.execute("select min(json_valid(f) & json_valid(g) & json_valid(extra)) from evaluations").fetchone()[
            0
        ]
    table = moo.Journal(file).to_pandas()
    assert_array_equal(table["status"], np.where(table["ribs"] > 6, "failed", "ok"))
    assert_array_equal(table[["g1", "odd[0]", "odd[1]"]], [[-np.inf, np.nan, np.inf]] * 10)


@pytest.mark.slow
def test_a_batched_simulator_with_a_repair_and_a_checkpoint(file, tmp_path):
    sizes = []

    def batch(xs):
        sizes.append(len(xs))
        return moo.Evaluation(xs[:, :2], extra={"sum": xs.sum(1)})

    problem = moo.HostProblem(batch, moo.Real(0, 1, 3), n_obj=2, batched=True, repair=lambda xs: xs.round(1))
    expected, sizes[:] = moo.minimize(problem, TEN, 0, generations=9), []
    for generations in (4, 9):
        result = moo.minimize(problem, TEN, 0, generations=generations, journal=file, checkpoint=tmp_path / "c.npz")
    assert_same_bits(result, expected)
    assert (
        len(sizes) <= 10 and sum(sizes) == len(moo.Journal(file).to_pandas().drop_duplicates(["x1", "x2", "x3"])) < 100
    )


def started(file, *arguments, seconds=0.01, **options):
    environment = os.environ | bracket.environment(file.parent, seconds)
    return subprocess.Popen([sys.executable, bracket.__file__, file, *arguments], env=environment, **options)


def calls_begun(file):
    return (file.parent / "log").read_text().count("began") if (file.parent / "log").exists() else 0


@pytest.mark.slow
@pytest.mark.process
@pytest.mark.parametrize("mode", ["sync", "async"])
def test_two_real_kills_cost_only_the_calls_in_flight(file, mode):
    for calls in (60, 190):
        with started(file, mode) as process:
            while calls_begun(file) < calls:
                assert process.poll() is None
                time.sleep(0.005)
            process.send_signal(signal.SIGKILL)
        assert calls_begun(file) - len(moo.Journal(file).to_pandas()) <= (4 if calls == 60 else 8)
    assert started(file, mode).wait() == 0
    table, calls = moo.Journal(file).to_pandas(), calls_begun(file)
    assert 280 < len(table) <= 300 and calls <= len(table) + 8
    assert not table.duplicated(list(bracket.SPACE)).any()
    bracket.assert_true_to_physics(table)
    assert started(file, mode).wait() == 0 and calls_begun(file) == calls
    if mode == "sync":
        unbroken = moo.minimize(bracket.problem(), moo.NSGA2(100), 0, evaluations=300)
        np.testing.assert_allclose(moo.load(f"{file}.npz").f, unbroken.f)


@pytest.mark.slow
@pytest.mark.process
def test_a_full_disk_stops_the_run_and_loses_no_stored_row(file, monkeypatch):
    """The kernel refuses to let a file grow, as it does on a full disk."""
    limit = "import resource, runpy, sys; resource.setrlimit(resource.RLIMIT_FSIZE, (400_000,) * 2); del sys.argv[0]"
    command = [
        sys.executable,
        "-c",
        f"{limit}; runpy.run_path(sys.argv[0], run_name='__main__')",
        bracket.__file__,
        file,
    ]
    environment = os.environ | bracket.environment(file.parent, 0.001) | {"JAXMOO_CACHE": "off"}
    environment.pop("JAX_COMPILATION_CACHE_DIR")
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    last = done.stderr.splitlines()[-1]
    assert done.returncode == 1 and "the disk or your quota may be full" in last and "Lost: {" in last
    rows = len(moo.Journal(file).to_pandas())
    assert 10 < rows < 300 and calls_begun(file) <= rows + 4
    assert json.loads(last.partition("Lost: ")[2].partition(" gave")[0]).keys() == bracket.SPACE.keys()
    assert started(file, seconds=0.001).wait() == 0
    assert calls_begun(file) <= len(moo.Journal(file).to_pandas()) + 4 <= 304
