"""`initial=` reads tables by name, and known results cost nothing."""

import bracket
import numpy as np
import pandas as pd
import pytest
from bracket import TEN, Solver
from helpers import SMALL, TRADEOFF, assert_same_bits
from numpy.testing import assert_array_equal

import jaxmoo as moo

RECORDS = [row | bracket.physics(row) for row in bracket.designs(71)]
TABLE = pd.DataFrame(RECORDS)


def run(initial, solver=None, declared=True, **options):
    problem = bracket.problem(solver or Solver(), constraint_names=["strength"] if declared else None)
    return moo.minimize(problem, TEN, 0, initial=initial, **{"generations": 1} | options)


def untidy(path):
    table = (
        TABLE.iloc[:, ::-1]
        .assign(Prüfer="AB")
        .rename(columns={"mass": "Mass (kg)", "sheet": " SHEET", "stress": "Stress"})
    )
    table["material"] = table["material"].str.title()
    lines = table.to_csv(sep=";", decimal=",", index=False).splitlines()
    path.write_bytes("\r\n".join(["Läufe im November", "", *lines[:9], ";;;", *lines[9:], ""]).encode("cp1252"))


@pytest.mark.parametrize("form", ["csv", "untidy", "xlsx", "frame", "columns"])
@pytest.mark.slow
def test_71_known_designs_cost_no_call_in_any_form(tmp_path, form):
    initial = {"frame": TABLE, "columns": TABLE.to_dict("list")}.get(form, tmp_path / f"last.{form}")
    match form:
        case "csv":
            TABLE.to_csv(initial)
        case "xlsx":
            TABLE.to_excel(initial)
        case "untidy":
            untidy(initial)
    first = run(initial, solver := Solver(), generations=0)
    assert (solver.calls, first.evaluations) == ([], 0)
    assert set(np.asarray(first.f)[:, 0].round(9)) <= set(TABLE["mass"].round(9))
    result, expected = run(initial, solver), run(RECORDS)
    assert len(solver.calls) == result.evaluations == 10
    pd.testing.assert_frame_equal(result.to_pandas(), expected.to_pandas(), rtol=1e-12)
    bracket.assert_true_to_physics(result.to_pandas())


def test_the_budget_is_spent_whole_on_new_designs_and_can_grow(tmp_path):
    known = TABLE[:71].copy()
    known.loc[[3, 5, 8], "mass"] = np.nan
    expected = run(known, whole := Solver(), generations=None, evaluations=50)
    assert [call[3] for call in whole.calls[:3]] == known["width"][[3, 5, 8]].tolist()
    free = set(TABLE[list(bracket.SPACE)].drop([3, 5, 8]).itertuples(index=False))
    assert 40 < len(whole.calls) == len(set(whole.calls) - free)
    for kept in ("checkpoint", "journal"):
        calls = []
        for evaluations in (35, 35, 50):
            result = run(
                known, solver := Solver(), generations=None, evaluations=evaluations, **{kept: tmp_path / kept}
            )
            calls += solver.calls
            assert len(calls) <= result.evaluations == evaluations
        assert calls == whole.calls
        assert_same_bits(result, expected)
    assert moo.Journal(tmp_path / "journal").to_pandas()["source"].value_counts()["initial"] == 68


@pytest.mark.slow
def test_what_a_run_gave_starts_another_for_nothing(tmp_path):
    earlier = run(None, declared=False, generations=20, journal=tmp_path / "j")
    earlier.to_csv(tmp_path / "front.csv")
    moo.Journal(tmp_path / "j").to_csv(tmp_path / "all.csv")
    for initial in (
        earlier.front(),
        tmp_path / "j",
        moo.Journal(tmp_path / "j"),
        moo.Journal(tmp_path / "j").result(),
        tmp_path / "front.csv",
        tmp_path / "all.csv",
    ):
        result = run(initial, solver := Solver(), generations=0)
        assert not solver.calls and result.f[:, 0].min() == earlier.f[:, 0].min()
    # The function alone knows what its constraint is called, so one call asks it.
    for calls in (11, 0):
        result = run(tmp_path / "front.csv", solver := Solver(), False, journal=tmp_path / "probed")
        assert calls - 2 <= len(solver.calls) <= calls and result.evaluations == 11
        bracket.assert_true_to_physics(result.to_pandas())
    run(earlier.front()[0], solver := Solver(), generations=0)
    assert len(solver.calls) == 10


@pytest.mark.slow
def test_a_journal_can_be_its_own_start_and_outlive_its_bounds(tmp_path, caplog):
    run(None, journal=(file := tmp_path / "j"), generations=2)
    for most in (20, 0):
        moo.minimize(bracket.problem(solver := Solver()), TEN, 5, evaluations=20, journal=file, initial=file)
        assert most - 4 <= len(solver.calls) <= most
    narrow = bracket.SPACE | {"width": moo.Real(10, 30), "material": moo.Choice(["steel", "aluminium", "oak"])}
    result = moo.minimize(
        bracket.problem(lambda x: moo.Evaluation([1e9, 0], g=0), narrow), TEN, 0, generations=0, initial=file
    )
    assert "lie outside this space" in caplog.text and 10 <= result.x["width"].min() <= result.x["width"].max() <= 30


def test_a_missing_result_is_said_and_paid_for():
    with pytest.warns(UserWarning, match="no column for 'strength', so its 71 designs are evaluated again"):
        run(TABLE.drop(columns="strength"), solver := Solver(), generations=0)
    assert len(solver.calls) == 71
    run(TABLE[list(bracket.SPACE)], solver := Solver(), generations=0)
    assert [call[1] for call in solver.calls] == TABLE["sheet"].tolist() and 4.0 in TABLE["sheet"].values


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("sheet", 3.0, r"row 7, column 'sheet' must be one of .*1\.5.*got 3"),
        ("material", 1, "row 7, column 'material' must be one of .*aluminium.*got '1'"),
        ("ribs", 5, "row 7, column 'ribs' must be .*got 5"),
        ("width", 51, r"row 7, column 'width' must be within the bounds \(0.3 to 50.1\), got 51"),
        ("width", None, "row 7, column 'width' is empty"),
        ("mass", "12 kg", "row 7, column 'mass'"),
    ],
)
def test_a_wrong_cell_is_named_and_nothing_runs(tmp_path, column, value, message):
    pd.DataFrame([*RECORDS[:5], RECORDS[5] | {column: value}, *RECORDS[6:]]).to_csv(tmp_path / "last.csv", index=False)
    with pytest.raises(ValueError, match=message):
        run(tmp_path / "last.csv", solver := Solver())
    assert not solver.calls


def test_a_missing_variable_is_named():
    with pytest.raises(ValueError, match="no column for the variable 'ribs'"):
        run(TABLE.drop(columns="ribs"))


@pytest.mark.slow
def test_a_traced_problem_reads_the_same_forms_and_a_frame_without_names_by_position(tmp_path):
    earlier = moo.minimize(TRADEOFF, SMALL, 0, generations=30)
    earlier.to_csv(tmp_path / "front.csv")
    x, f = earlier.front()
    expected = moo.minimize(TRADEOFF, SMALL, 1, generations=0, initial=x)
    for initial in (
        tmp_path / "front.csv",
        earlier.front(),
        (x.copy(), f.copy()),
        earlier.to_pandas().iloc[:, ::-1],
        pd.DataFrame(x),
    ):
        assert_array_equal(moo.minimize(TRADEOFF, SMALL, 1, generations=0, initial=initial).x, expected.x)


def test_the_words_of_a_failed_row_make_no_column_text(tmp_path):
    rows = [*RECORDS[:70], RECORDS[70] | dict.fromkeys(["mass", "stiffness", "stress"], "failed")]
    run(rows, journal=tmp_path / "j")
    assert moo.Journal(tmp_path / "j").to_pandas()["stress"].dtype == float


def test_a_design_without_results_may_fail_without_ending_the_run():
    def fn(x):
        if x["width"] == RECORDS[70]["width"]:
            raise ArithmeticError("no mesh")
        return Solver()(x)

    with pytest.warns(UserWarning, match="no mesh"):
        result = run([*RECORDS[:70], RECORDS[70] | {"mass": "-", "stiffness": "n/a"}], fn)
    assert (result.evaluations, result.failures) == (11, 1)


@pytest.mark.slow
def test_an_edited_table_is_noticed_beside_a_journal(tmp_path, caplog):
    run(RECORDS[:70], journal=tmp_path / "j")
    with pytest.warns(UserWarning, match=r"keeps the old.* in its row 1$"):
        run([RECORDS[0] | {"mass": 1.0}, *RECORDS[1:70]], journal=tmp_path / "j")
    assert "budget of its own" not in caplog.text
    run(RECORDS, journal=tmp_path / "j")
    assert "budget of its own" in caplog.text
