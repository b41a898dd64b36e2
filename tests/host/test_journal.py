"""A journal loses no evaluation, and none is paid for twice."""

import shutil
import sqlite3
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import bracket
import numpy as np
import oracles
import pytest
from bracket import Solver, interrupted_at, wide_fails
from matplotlib.figure import Figure
from numpy.testing import assert_array_equal
from scheduling import search

import jaxmoo as moo
from jaxmoo.host.journal import lock
from jaxmoo.host.journal.file import Writer

pytestmark = pytest.mark.filterwarnings("ignore:an evaluation failed")


@pytest.fixture
def file(tmp_path):
    return tmp_path / "brä cket #1?.sqlite"


def run(solver, file, evaluations=60, problem=None, **options):
    return search(bracket.problem(solver, **problem or {}), file, evaluations, **options)


@pytest.fixture
def calls(file):
    """Those of a search that has filled `file`, and in which wide designs failed."""
    run(solver := Solver(wide_fails), file, seeds=[0, 5])
    return solver.calls


@pytest.fixture
def table(file, calls):
    return moo.Journal(file).to_pandas()


def test_it_changes_nothing_that_is_told(file):
    assert run(Solver(wide_fails), file, seeds=[0, 5]) == run(Solver(wide_fails), None, seeds=[0, 5])


def test_a_finished_journal_is_one_file(file, calls):
    assert [each.name for each in file.parent.iterdir()] == [file.name]


def test_its_columns_have_the_problems_names(table):
    assert " ".join(table) == f"id {' '.join(bracket.COLUMNS)} seed status source seconds time error details"


def test_it_has_every_call_in_its_order(table, calls):
    assert [tuple(row) for row in table[list(bracket.SPACE)].to_numpy()] == calls


def test_it_has_the_values_of_each_call(table):
    bracket.assert_true_to_physics(table[table["width"] <= 40])


def test_it_has_the_time_of_each_call(table):
    assert (table["seconds"] > 0).all()


def test_a_failure_has_its_first_line_with_its_traceback(table):
    bad = table[table["width"] > 40]
    assert set(bad["error"]) == {"ArithmeticError: the mesh"} and bad["details"].str.contains("wide_fails").all()


def test_its_result_is_the_front_of_all_its_rows(file, table):
    feasible, result = table[table["strength"] <= 0][["mass", "stiffness"]].to_numpy(), moo.Journal(file).result()
    assert_array_equal(result.front()[1], np.unique(feasible[oracles.ranks(feasible * [1, -1]) == 0], axis=0))
    bracket.assert_true_to_physics(result.to_pandas())


def test_a_design_can_be_chosen_from_it(file, table):
    lightest = table[table["strength"] <= 0]["mass"].min()
    assert moo.choose.pseudo_weights(moo.Journal(file), [1, 0])[1][0] == lightest


def test_its_plot_has_the_problems_labels(file, calls):
    assert moo.plot.front(moo.Journal(file), ax=Figure().add_subplot()).get_ylabel() == "stiffness (max)"


def test_plain_sql_reads_its_designs(file, calls):
    with closing(sqlite3.connect(file)) as db:
        assert db.execute("select json_extract(design, '$.material') from evaluations").fetchone() == calls[0][:1]


@pytest.mark.parametrize("stochastic", [False, True])
@pytest.mark.parametrize("number", [1, 4, 9, 10, 23, 40])
def test_an_interrupted_search_goes_on_as_an_unbroken_one(file, tmp_path, number, stochastic):
    problem = {"stochastic": stochastic}
    expected = run(whole := Solver(), tmp_path / "whole.sqlite", problem=problem)
    with pytest.raises(KeyboardInterrupt):
        run(first := interrupted_at(number), file, problem=problem)
    assert run(second := Solver(), file, problem=problem) == expected
    assert first.calls[:-1] + second.calls == whole.calls


def test_a_larger_budget_pays_only_for_the_rest(file, tmp_path):
    run(whole := Solver(), tmp_path / "whole.sqlite")
    solver = Solver()
    assert [len(run(solver, file, evaluations).rows) for evaluations in (44, 60, 60)] == [44, 60, 60]
    assert solver.calls == whole.calls


def test_a_design_is_paid_for_once_whichever_seed_or_worker_wants_it(file):
    with ThreadPoolExecutor(3) as pool:
        found = run(solver := Solver(), file, 200, {"executor": pool}, seeds=[0, 1])
    assert len(solver.calls) == len(set(solver.calls)) == 2 * 160 + 1
    assert sorted(found.rows) == sorted(run(Solver(), None, 200, seeds=[0, 1]).rows)


def test_a_stochastic_problem_pays_for_its_repeats(file):
    run(solver := Solver(), file, 200, {"stochastic": True})
    assert len(set(solver.calls)) < len(solver.calls) == 200


def test_failures_are_not_tried_again_unasked(file, calls):
    assert run(solver := Solver(), file, seeds=[0, 5]).failures > 0 and not solver.calls


def test_a_retry_pays_for_just_the_failures_and_only_once(file, table):
    solver = Solver()
    for _ in range(2):
        assert run(solver, file, seeds=[0, 5], retry=True).failures == 0
    assert [width for *_, width in solver.calls] == table.query("status == 'failed'")["width"].tolist()


def test_each_row_can_be_read_before_the_next_call_begins(file):
    stored = []
    run(Solver(lambda x, n: stored.append(len(moo.Journal(file).to_pandas()))), file, 20)
    assert stored == list(range(17))


def test_each_costly_row_is_flushed_against_a_power_cut(file, monkeypatch):
    levels = []

    def put_entries(self, entries, put=Writer.put_entries):
        levels.extend(self._db.execute("pragma synchronous").fetchone() * len(entries))
        put(self, entries)

    monkeypatch.setattr(Writer, "put_entries", put_entries)
    run(Solver(lambda x, n: time.sleep(0.06)), file, 5, size=5)
    assert levels == [3] * 5  # SQLite's "extra", at which a commit waits for the disk


def test_a_reader_that_never_lets_go_costs_no_row(file):
    readers = []

    def look(x, n):
        if n == 5:
            readers.append(reader := sqlite3.connect(file, isolation_level=None))
            reader.execute("begin").execute("select * from evaluations").fetchone()

    run(solver := Solver(look), file)
    readers[0].close()
    assert len(moo.Journal(file).to_pandas()) == len(solver.calls)


def test_a_second_writer_is_refused(file):
    def intrude(step):
        run(Solver(), file)

    with pytest.raises(ValueError, match="is in use: another run is writing"):
        run(Solver(), file, stop=intrude)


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
        search(bracket.problem(**changes), finished)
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
        valid = db.execute("select json_valid(f) & json_valid(g) & json_valid(extra) from evaluations").fetchall()
    assert valid == [(1,)] * 9  # one of the ten is a copy
    table = moo.Journal(file).to_pandas()
    assert_array_equal(table["status"], np.where(table["ribs"] > 6, "failed", "ok"))
    assert_array_equal(table[["g1", "odd[0]", "odd[1]"]], [[-np.inf, np.nan, np.inf]] * len(table))
