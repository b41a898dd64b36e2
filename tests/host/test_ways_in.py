"""Every way in gives the same table, and nothing that was told is misread, dropped or overwritten."""

import threading
import warnings

import numpy as np
import pandas as pd
import pytest
from scheduling import started

import jaxmoo as moo

SPACE = {"metal": moo.Choice(["steel", "tin"]), "dose": moo.Real(1e-6, 1, log=True)}
ROW = {"metal": "tin", "dose": 0.5, "mass": 1.0, "sag": 2.0}


def problem(space=SPACE, names=("mass", "sag"), **options):
    return moo.HostProblem(None, space, n_obj=len(names), names=names, **options)


@pytest.fixture
def lab(tmp_path):
    return moo.Journal(tmp_path / "lab.sqlite", problem())


@pytest.fixture
def noisy(tmp_path):
    return moo.Journal(tmp_path / "noisy.sqlite", problem(stochastic=True))


@pytest.fixture(params=["tell", "initial"])
def taken(request, tmp_path):
    """The journal's table after `table` has come in."""

    def take(table, to=None, **options):
        journal = moo.Journal(tmp_path / "taken.sqlite", to := to or problem())
        journal.tell(table, **options) if request.param == "tell" else started(to, table, journal, **options)
        return journal.to_pandas()

    return take


OPTIONS = ["steel", "Total", "1.4404", "=A1", "a;b", "Grauguß", "304"]
WAYS = ["records", "frame", "csv", "german", "xlsx", "journal", "result", "saved", "export", "exported frame", "optuna"]


def mixed(rng):
    space = {
        "metal": moo.Choice(rng.permutation(OPTIONS).tolist()),
        "time": moo.Ordered(rng.permutation([0.5, 2.0, 7.25]).tolist()),
        "n": moo.Integer(-3, 2**40),
        "w": moo.Real(1e-9, 10, 2, log=True),
        "on": moo.Binary(2),
    }
    names, limits = rng.permutation(["mass", "sag"]).tolist(), rng.permutation(["fits", "holds"]).tolist()
    return problem(space, names, n_ieq=2, constraint_names=limits, stochastic=True)


def measured(rng, n=12):
    table = pd.DataFrame({"metal": rng.choice(OPTIONS, n), "time": rng.choice([0.5, 2.0, 7.25], n)})
    table["n"] = rng.integers(-3, 2**40, n)
    table[["w[0]", "w[1]"]], table[["on[0]", "on[1]"]] = 10 ** rng.uniform(-9, 1, (n, 2)), rng.integers(2, size=(n, 2))
    table[["mass", "sag", "fits", "holds", "Time (s)"]] = rng.normal(size=(n, 5)) * 10.0 ** rng.integers(-9, 9, 5)
    table["Source"], table["status"] = rng.choice(["rig A", "rig B", None], n), rng.choice(["ok", "ok", "failed"], n)
    table.loc[(table["status"] == "failed") & (rng.random(n) < 0.5), ["mass", "fits"]] = np.nan
    table.loc[0, ["Source", "status"]] = "rig A", "failed"
    return pd.concat([table, table[:2]], ignore_index=True)  # replicates


def by_way(way, table, rng, folder):
    if way in ("journal", "result", "saved", "export", "exported frame"):
        (earlier := moo.Journal(folder / "earlier.sqlite", mixed(rng))).tell(table)
        earlier.to_csv(folder / "export.csv"), earlier.result().save(folder / "saved.npz")
        files = {"journal": earlier, "export": folder / "export.csv", "saved": folder / "saved.npz"}
        return (files | {"result": earlier.result(), "exported frame": earlier.to_pandas().iloc[::-1, ::-1]})[way]
    if way == "optuna":
        prefixes = {"mass": "values_", "sag": "values_", "Source": "user_attrs_", "status": ""}
        table = table.rename(columns=lambda name: prefixes.get(name, "params_" * (name != "Time (s)")) + name)
    if way == "xlsx":
        table.replace("=A1", "'=A1").to_excel(folder / "t.xlsx", index=False)
        return folder / "t.xlsx"
    table.to_csv(folder / "t.csv", index=False, **{"sep": ";", "decimal": ","} if way == "german" else {})
    return {"records": table.to_dict("records"), "frame": table}.get(way, folder / "t.csv")


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("way", WAYS)
def test_whatever_goes_in_comes_out_under_any_order_of_rows_columns_and_options(taken, tmp_path, way, seed):
    def in_order(table):
        return table[[*told]].sort_values(["n"]).reset_index(drop=True)

    told = measured(rng := np.random.default_rng([seed, WAYS.index(way)]))
    shuffled = told.iloc[rng.permutation(len(told)), rng.permutation(told.shape[1])]
    found = taken(by_way(way, shuffled, rng, tmp_path), mixed(rng))
    assert {*found} - {*told} == {"id", "seed", "source", "seconds", "journal.time", "error", "details"}
    found["Source"], told["Source"] = found["Source"].fillna(""), told["Source"].fillna("")
    pd.testing.assert_frame_equal(in_order(found), in_order(told), check_dtype=False, rtol=1e-15, atol=0)


@pytest.mark.parametrize(
    "mark",
    [
        {"error": "sensor unplugged"},
        {"Status": "Abandoned"},
        {"status": "failed"},
        {"state": "PRUNED"},
        {"Error": True},
    ],
    ids=str,
)
def test_a_marked_row_is_a_failure_whatever_its_results(taken, tmp_path, mark):
    table = taken([ROW, ROW | {"dose": 0.1, "mass": 0, "sag": 0} | mark])
    assert table[["mass", "status"]].values.tolist() == [[1, "ok"], [0, "failed"]]
    assert moo.Journal(tmp_path / "taken.sqlite").result().front()[1].tolist() == [[1, 2]]


@pytest.mark.parametrize(
    "cell", [{"error": 0.003}, {"Error": "±0.2 mm"}, {"error": "none"}, {"state": "liquid"}], ids=str
)
def test_a_value_under_such_a_name_marks_nothing(taken, cell):
    table = taken([ROW | cell])
    assert table["status"][0] == "ok" and [*cell.values()] == [table.iloc[0, 5]]


@pytest.mark.parametrize("cell", [{"status": "redo"}, {"status": "RUNNING"}, {"error": 3}], ids=str)
def test_a_mark_that_says_neither_is_reported(taken, cell):
    with pytest.warns(UserWarning, match=r"\(index 0\) count as good, though one has '(redo|RUNNING|3)' in the column"):
        taken([ROW | cell])


def test_a_simulator_that_returns_such_a_mark_is_told_that_it_has_no_effect():
    def simulate(x):
        return moo.Evaluation([0.0, 0.0], extra={"Status": "diverged"})

    with pytest.warns(UserWarning, match="Status = 'diverged' beside its results, and they count as good"):
        moo.HostProblem(simulate, SPACE, n_obj=2).evaluate({"metal": ["tin"], "dose": [1]})


def test_own_columns_with_a_journals_names_are_kept(taken):
    own = {"Time (s)": 912.5, "source": "rig B", "Details": "cracked", "Status": "done", "seed": 7, "id": "A-17"}
    assert {*own.values()} <= {*taken([ROW | own]).iloc[0].dropna()}


def test_two_columns_of_one_name_are_both_kept(taken):
    table = taken(pd.DataFrame([[*ROW.values(), "a", "b"]], columns=[*ROW, "note", "note"]))
    assert table[["note", "extra.note"]].values.tolist() == [["a", "b"]]


def test_optunas_unnamed_values_are_taken_in_order_with_a_remark(taken, caplog):
    trials = {"values_1": [2, None], "values_0": [1, None], "params_dose": [0.5, 0.1], "params_metal": ["tin", None]}
    with pytest.warns(UserWarning, match=r"\(index 1\) have no results and lack a variable"):
        table = taken(pd.DataFrame(trials | {"state": ["COMPLETE", "FAIL"]}))
    assert table[[*ROW]].to_dict("records") == [ROW] and "are taken for 'mass', 'sag', in that order" in caplog.text


def test_an_error_quotes_the_header_and_no_row_of_data(taken, tmp_path):
    (tmp_path / "t.csv").write_text(",a,b\n0,0.29,9\n")
    with pytest.raises(ValueError, match=r"it has 'a', 'b'\."):
        taken(tmp_path / "t.csv")


def test_fill_supplies_empty_cells_and_missing_columns_only(taken):
    table = taken([{"dose": dose, "mass": 1, "sag": 2} for dose in (0.5, None)], fill={"metal": "tin", "dose": 0.25})
    assert table[["metal", "dose"]].values.tolist() == [["tin", 0.5], ["tin", 0.25]]


def test_fill_takes_one_value_for_a_whole_array(taken):
    table = taken(
        [ROW], problem(SPACE | {"w": moo.Real(0, 9, 2), "v": moo.Integer(0, 9, 2)}), fill={"w": 3, "v": [1, 2]}
    )
    assert table[["w[0]", "w[1]", "v[0]", "v[1]"]].values.tolist() == [[3, 3, 1, 2]]


@pytest.mark.parametrize(
    ("fill", "message"),
    [
        (None, r"column 'dose' is empty.*fill=\{'dose': value\}"),
        ({"dose": 7}, r"fill\['dose'\] must be within the bounds"),
        ({"dose": "much"}, r"fill\['dose'\] must be a number"),
        ({"dose": 1, "metal": "oak"}, r"fill\['metal'\] must be one of"),
        ({"does": 1}, "fill has 'does', which is none of the variables"),
        (0.5, "fill must be a dict"),
    ],
)
def test_a_wrong_fill_is_named(taken, fill, message):
    with pytest.raises(ValueError, match=message):
        taken([ROW, ROW | {"dose": None}], fill=fill)


def test_a_row_that_the_repair_would_change_is_reported(taken):
    capped = problem(repair=lambda x: x | {"dose": min(x["dose"], 0.3333333)})
    with pytest.warns(UserWarning, match=r"1 of the rows in .* \(index 1\) have designs that the problem's repair"):
        taken([ROW | {"dose": 0.3334}, ROW], capped)


@pytest.mark.parametrize("dose", [0.03, 1.2e-5])
def test_own_ids_replace_no_other_design(lab, dose):
    lab.tell(ROW | {"dose": 1e-5})
    lab.tell(ROW | {"id": 1, "dose": dose, "mass": 50})
    assert lab.to_pandas()[["dose", "mass"]].values.tolist() == [[1e-5, 1], [dose, 50]]


def test_own_ids_answer_no_open_design_that_is_far_on_a_log_scale(lab):
    small = min(lab.ask(9), key=lambda design: design["dose"])
    lab.tell(ROW | small | {"dose": small["dose"] + 0.01})
    assert lab.to_pandas()["status"].tolist() == ["asked"] * 9 + ["ok"]


def test_a_second_measurement_with_an_id_of_its_own_erases_no_first(lab):
    lab.tell(ROW | {"id": "A"})
    with pytest.warns(UserWarning, match="both are kept"):
        lab.tell(ROW | {"id": "B", "mass": 3})
    assert lab.to_pandas()["mass"].tolist() == [1, 3]


def test_a_partial_design_that_contradicts_its_id_changes_nothing(lab):
    lab.tell(ROW)
    with pytest.warns(UserWarning, match="are not recorded"):
        assert lab.tell({"id": 1, "dose": 0.001, "mass": 7, "sag": 7}) == 0


@pytest.mark.parametrize("cells", [{"sag": 3.0}, {"cost": 8}, {"dose": 0.001}, {"mass": 1.0, "sag": 3.0}], ids=str)
def test_a_correction_changes_only_what_is_told(lab, cells):
    lab.tell([ROW | {"cost": 7, "by": "night shift"}, ROW | {"dose": 0.1, "cost": 1}])
    expected = lab.to_pandas()
    expected.loc[0, [*cells]] = [*cells.values()]
    assert lab.tell({"id": 1} | cells) == 1
    pd.testing.assert_frame_equal(lab.to_pandas(), expected)


def test_a_result_can_be_withdrawn_and_restored(lab):
    lab.tell(ROW)
    seen = []
    for row in ({"id": 1, "error": "doubtful"}, {"id": 1, "sag": 2}, {"id": 1, "status": "ok"}):
        lab.tell(row)
        seen += lab.to_pandas()[["mass", "status"]].values.tolist()
    assert seen == [[1, "failed"], [1, "failed"], [1, "ok"]]


@pytest.mark.parametrize("correction", [{"sag": 3.0}, {"dose": 0.1}, {"error": "loose"}], ids=str)
def test_a_sheet_that_is_told_again_undoes_no_correction(lab, correction):
    lab.tell(row := ROW | {"status": "ok"}), lab.tell({"id": 1} | correction)
    with pytest.warns(UserWarning, match=r"\(index 0\) have what was corrected since"):
        assert lab.tell([row, row | {"metal": "steel"}]) == 1


def test_an_id_that_could_be_the_journals_or_ones_own_changes_nothing(lab):
    lab.tell([ROW | {"id": 0}, ROW | {"id": 1, "dose": 0.1}])
    with pytest.warns(UserWarning, match="the journal's for one design and your own for another"):
        assert lab.tell({"id": 1, "sag": 4.5}) == 0


def test_a_variable_can_be_corrected_under_an_id_of_ones_own(lab):
    lab.tell(ROW | {"id": "A"}), lab.tell(ROW | {"id": "A", "dose": 0.001})
    assert lab.to_pandas()["dose"].tolist() == [0.001]


@pytest.mark.parametrize("later", [{"sample": "S9", "mass": 1.1}, {"mass": "failed"}], ids=str)
def test_another_specimen_erases_no_first(lab, later):
    lab.tell(ROW | {"sample": "S1"})
    with pytest.warns(UserWarning, match="both are kept"):
        lab.tell(ROW | later)
    assert lab.result().front()[1].tolist() == [[1, 2]]


def test_partial_results_of_two_near_designs_stay_apart(lab):
    lab.tell(ROW | {"dose": 0.504, "sag": None}), lab.tell(ROW | {"mass": None})
    assert lab.to_pandas()["status"].tolist() == ["asked", "asked"]


def test_results_under_other_names_are_refused_though_a_row_has_failed(lab):
    row = {"metal": "tin", "dose": 0.5, "weight": 1, "deflection": 2}
    with pytest.raises(ValueError, match="no column for the result 'mass'"):
        lab.tell([row, row | {"dose": 0.1, "status": "failed"}])


@pytest.mark.parametrize("cell", [{"Run status": "failed"}, {"converged": "no"}, {"error message": "no mesh"}], ids=str)
def test_a_failure_under_a_similar_name_is_reported(taken, cell):
    with pytest.warns(UserWarning, match=f"count as good, though one has .* in the column '{min(cell)}'"):
        taken([ROW | cell])


def test_results_may_come_one_at_a_time(lab):
    lab.ask()
    assert [lab.tell({"id": 1, "mass": 1}), lab.tell({"id": 1, "sag": 2})] == [0, 1]
    assert lab.result().f.tolist() == [[1, 2]]


def test_an_array_among_the_extras_survives_its_own_export(tmp_path):
    def simulate(x):
        return moo.Evaluation([1.0, 2.0], extra={"modes": [3.0, 4.0]})

    scheduler = started(
        moo.HostProblem(simulate, SPACE, n_obj=2), None, tmp_path / "j", paying={"metal": [0], "dose": [1]}
    )
    journal = moo.Journal(scheduler.journal.recorder.path)
    assert [journal.tell(journal.to_pandas()), journal.tell({"id": 1, "modes[1]": 5})] == [0, 1]
    assert journal.result().extra["modes"].tolist() == [[3, 5]]


def test_a_growing_sheet_keeps_each_equal_replicate_once(noisy):
    assert [noisy.tell([ROW] * n) for n in (2, 2, 3)] == [2, 0, 1]


def test_an_equal_replicate_that_is_told_later_is_known_by_its_other_columns(noisy):
    assert [noisy.tell(ROW | {"day": day}) for day in (1, 2, 2)] == [1, 1, 0]


def test_replicates_may_share_an_id_in_any_order(noisy):
    noisy.ask()
    rows = [{"id": 1, "mass": mass, "sag": 0} for mass in (1, 2, 3)]
    assert [noisy.tell(rows), noisy.tell(rows[::-1])] == [3, 0]


@pytest.mark.parametrize("stochastic", [False, True])
def test_a_run_goes_by_the_mean_of_a_repeated_design_and_its_journal_has_each(tmp_path, stochastic):
    with warnings.catch_warnings(record=True, action="always") as said:
        known = started(problem(stochastic=stochastic), [ROW | {"mass": m} for m in (1, 8, 3)], tmp_path / "j").known
    assert known.values.tolist() == [[4, 2]] and moo.Journal(tmp_path / "j").to_pandas()["mass"].tolist() == [1, 8, 3]
    assert ["(index 0, 1, 2) repeat a design" in str(each.message) for each in said] == [True] * (not stochastic)


def test_telling_goes_on_while_another_asks(tmp_path):
    def repair(x):
        told.append(None)
        other = threading.Thread(target=lambda: told.append(moo.Journal(tmp_path / "j").tell(ROW)))
        other.start(), other.join()
        return x

    told = []
    assert moo.Journal(tmp_path / "j", problem(repair=repair)).ask()[0]["id"] == 2
    assert told == [None, 1]  # and only the design that is given is repaired
