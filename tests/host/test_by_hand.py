"""Ask and tell through a journal, in Python and on the command line."""

import csv
import io
import sqlite3
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import bracket
import numpy as np
import pandas as pd
import pytest
from helpers import BOX

import jaxmoo as moo
from jaxmoo.cli import main

LAB = bracket.problem(None, constraint_names=["strength"])


@pytest.fixture
def journal(tmp_path):
    return moo.Journal(tmp_path / "lab.sqlite", LAB)


def answered(designs):
    return [design | bracket.physics(design) for design in designs]


def statuses(journal):
    return journal.to_pandas()["status"].tolist()


def test_results_come_in_any_order_or_never_and_only_once(journal):
    rows = answered(journal.ask(6))
    assert list(rows[0])[:5] == ["id", "material", "ribs", "sheet", "width"]
    journal = moo.Journal(journal)  # the file is enough
    results = ["mass", "stiffness", "strength", "stress", "mesh"]
    assert journal.tell(pd.DataFrame(rows[:2:-1])[["id", *results]]) == 3
    assert journal.tell({name: value for name, value in rows[0].items() if name != "id"}) == 1
    assert journal.tell([rows[1] | {"mass": None}, rows[0], rows[4]]) == 0
    assert statuses(journal) == ["ok", "asked", "asked", "ok", "ok", "ok"]
    assert journal.tell([rows[1] | {"mass": "failed"}, {**rows[2], **dict.fromkeys(results), "error": "cracked"}]) == 2
    table = journal.to_pandas()
    assert table["status"].tolist()[1:3] == ["failed", "failed"] and table["error"][2] == "cracked"
    bracket.assert_true_to_physics(table[table["status"] == "ok"])
    journal.to_csv(path := f"{journal.__fspath__()}.csv")
    assert journal.tell(path) == 0


def test_rounding_adjusting_and_correcting(journal, caplog):
    a, b, c = journal.ask(3)
    rows = answered([a, b | {"width": round(b["width"], 1)}, c | {"width": 50.4 - c["width"], "ribs": 14 - c["ribs"]}])
    rows[0] |= {"width": float(f"{a['width']:.9g}")}
    assert journal.tell(rows) == 3 and journal.tell(rows) == 0
    assert journal.to_pandas()["width"].tolist() == [a["width"], rows[1]["width"], c["width"], rows[2]["width"]]
    assert statuses(journal) == ["ok", "ok", "asked", "ok"] and "recorded as new ones" in caplog.text
    assert journal.tell([rows[0] | {"mass": 1.7e9}]) == 1 == journal.tell([rows[0] | {"mass": 1.7e9 + 60}])
    assert journal.to_pandas()["mass"][0] == 1.7e9 + 60 and len(journal.to_pandas()) == 4
    with closing(sqlite3.connect(journal)) as db:
        assert db.execute("select count(*) from evaluations where status = 'replaced'").fetchone() == (2,)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda table: table.drop(columns="strength"), "no column for the result 'strength'"),
        (lambda table: table.drop(columns=["id", "ribs"]), "no column for the variable 'ribs'"),
        (
            lambda table: table.drop(columns="ribs").assign(id=[1, 9]),
            "index 1, column 'id' must be an id that was asked",
        ),
        (lambda table: table.drop(columns="ribs").assign(id=1), "repeats the id 1 with other results"),
        (lambda table: table.assign(sheet=[1.0, 3.0]), "index 1, column 'sheet' must be one of"),
        (lambda table: table.to_numpy(), "tell takes a CSV"),
    ],
)
def test_a_wrong_table_records_nothing(journal, change, message):
    table = pd.DataFrame(answered(journal.ask(2)))
    with pytest.raises(ValueError, match=message):
        journal.tell(change(table))
    assert statuses(journal) == ["asked", "asked"]


def test_a_row_without_an_id_may_be_rounded_and_corrected(journal):
    first, second = answered(journal.ask(2))
    row = {name: value for name, value in first.items() if name != "id"} | {"width": round(first["width"], 1)}
    assert journal.tell(row) == 1 == journal.tell(row | {"mass": 1e6}) and journal.tell(row | {"mass": 1e6}) == 0
    assert journal.tell({"id": second["id"], "error": "cracked"}) == 1
    assert statuses(journal) == ["ok", "failed"] and journal.to_pandas()["mass"][0] == 1e6
    with pytest.raises(ValueError, match=r"index 1 has the design of .*index 0 with other results"):
        journal.tell([row, row | {"mass": 5}])


def test_whole_arrays_in_records_and_grades_that_look_like_numbers(tmp_path):
    space = {"alloy": moo.Choice(["316L", "1.4404"]), "cut": {"depth": moo.Real(0, 1, 2)}}
    journal = moo.Journal(tmp_path / "j", moo.HostProblem(None, space, n_obj=1))
    journal.tell({"alloy": "316L", "cut": {"depth": np.array([0.1, 0.2])}, "f1": 3})
    (tmp_path / "t.csv").write_text("alloy;cut.depth[0];cut.depth[1];f1\n1.4404;0,3;0,4;2,5\n")
    journal.tell(tmp_path / "t.csv")
    assert journal.to_pandas().iloc[:, 1:5].values.tolist() == [["316L", 0.1, 0.2, 3], ["1.4404", 0.3, 0.4, 2.5]]


def test_jobs_may_tell_at_once(journal):
    rows = answered(journal.ask(12))
    with ThreadPoolExecutor(4) as pool:
        assert sum(pool.map(lambda row: moo.Journal(journal).tell([row]), rows)) == 12
    assert statuses(journal) == ["ok"] * 12


@pytest.mark.slow
def test_asking_learns_although_a_third_of_the_results_never_come(tmp_path):
    problem = moo.HostProblem(None, moo.Real([0, *[-1] * 5], 1), n_obj=2, maximize=[False, True])
    journal, rng, gaps = moo.Journal(tmp_path / "j", problem), np.random.default_rng(0), []
    for _ in range(30):
        table = pd.DataFrame(journal.ask(12))
        gaps.append((table.iloc[:, 2:] ** 2).sum(axis=1))
        journal.tell(table.assign(f1=table["x1"], f2=table["x1"] - gaps[-1]).iloc[rng.permutation(12)[:8]])
    assert np.median(gaps[-3:]) < np.median(gaps[:2]) / 5
    assert not journal.to_pandas().duplicated([f"x{i}" for i in range(1, 7)]).any()


@pytest.mark.slow
def test_a_small_space_runs_out_and_a_repair_needs_its_problem(tmp_path):
    problem = moo.HostProblem(None, {"n": moo.Integer(0, 29)}, n_obj=1, repair=lambda x: {"n": x["n"] // 2 * 2})
    journal = moo.Journal(tmp_path / "j", problem)
    journal.tell([row | {"f1": row["n"]} for row in journal.ask(11)])
    with pytest.warns(UserWarning, match="only 4 of 9 new designs"):
        journal.ask(9)
    assert sorted(journal.to_pandas()["n"]) == list(range(0, 30, 2))
    with pytest.raises(ValueError, match="asking needs it"):
        moo.Journal(journal).ask()
    with pytest.raises(ValueError, match="another problem"):
        moo.Journal(journal, moo.HostProblem(None, BOX, n_obj=1))


def test_a_run_and_work_by_hand_share_a_journal(journal):
    journal.tell(answered(designs := bracket.designs(10)))
    problem = bracket.problem(solver := bracket.Solver())
    moo.minimize(problem, bracket.TEN, 0, generations=0, initial=designs, journal=journal)
    assert not solver.calls


SOLVER = """
import sys
material, width = sys.argv[1], float(sys.argv[2])
if width > 45: sys.exit("the mesh tangled")
print("solving ...\\nmass =", width * len(material), "\\nsag =", 1 / width, "\\nfits =", width - 40, "\\nsteps =", 7)
"""
PROBLEMS = """
import sys, jaxmoo as moo
space = {"material": moo.Choice(["oak", "a b; $(c)"]), "width": moo.Real(1, 50, step=0.5)}
outputs = dict(n_obj=2, n_ieq=1, names=["mass", "sag"], constraint_names=["fits"])
solver = moo.HostProblem(moo.Command([sys.executable, "-S", "solver.py", "{material}", "{width}"]), space, **outputs)
lab = moo.HostProblem(None, space, **outputs)
"""


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    (tmp_path / "solver.py").write_text(SOLVER)
    (tmp_path / "beam.py").write_text(PROBLEMS)

    def run(line, code=0):
        assert main(line.split()) == code
        return "".join(capsys.readouterr())

    return run


def test_ask_tell_and_show_on_the_command_line(command, tmp_path):
    assert "pass --problem" in command("ask lab.sqlite", 2)
    command("ask lab.sqlite --problem beam.py:lab -n 4 --out batch.csv")
    assert "may hold results" in command("ask lab.sqlite --out batch.csv", 2)
    assert next(csv.DictReader(io.StringIO(command("ask lab.sqlite"))))["id"] == "5"
    table = pd.read_csv("batch.csv")
    assert list(table) == ["id", "material", "width", "mass", "sag", "fits"] and table["mass"].isna().all()
    table.loc[:2, ["mass", "sag", "fits"]] = [[1.5, 2, -1], [2.5, 1, -1], [3.5, 3, -1]]
    table.to_csv("batch.csv", sep=";", decimal=",", index=False, encoding="utf-16")
    assert "3 succeeded, 2 asked for and still open" in command("tell lab.sqlite batch.csv")
    assert "Front: 2 points" in command(
        "show lab.sqlite --front front.csv --open open.csv --all all.csv --plot front.png"
    )
    assert pd.read_csv("front.csv")["mass"].tolist() == [1.5, 2.5] and pd.read_csv("open.csv")["id"].tolist() == [4, 5]
    assert len(pd.read_csv("all.csv")) == 5 and (tmp_path / "front.png").stat().st_size
    assert "a name of their own" in command("show lab.sqlite --all lab.sqlite", 2)


@pytest.mark.slow
def test_a_program_from_the_command_line(command, tmp_path):
    (tmp_path / "last.csv").write_text("Material;Width;Mass;Sag;Fits\nOak;2,5;7,5;0,4;-37,5\noak;46;;;\n")
    line = "run beam.py:solver --pop-size 10 --evaluations 40 --journal j --initial last.csv --workers 3 --timeout 60"
    assert "40 evaluations" in command(f"{line} --asynchronous")
    table = moo.Journal("j").to_pandas()
    paid = table.query("source == 'run' and status == 'ok'")
    assert (paid["mass"] == paid["width"] * paid["material"].str.len()).all() and set(paid["steps"]) == {7}
    assert "the mesh tangled" in command("show j")
    command(line)
    assert len(moo.Journal("j").to_pandas()) == len(table)
    (tmp_path / "solver.py").write_text(SOLVER.replace("> 45", "> 99"))
    assert "solver.py changed since" in command(f"{line} --retry-failed")
    assert moo.load("out/result.npz").failures == 0
    (tmp_path / "solver.py").write_text("raise SystemExit('no licence')")
    assert "no licence" in command(line.replace("40", "400"), 1)
    assert "are for a HostProblem" in command("run zdt1 --workers 2", 2)
