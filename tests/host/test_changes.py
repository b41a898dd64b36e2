"""A problem changes while the work goes on, and every evaluation that was paid for stays."""

import numpy as np
import pandas as pd
import pytest
from scheduling import started

import jaxmoo as moo
from jaxmoo.engine.initial import initial_rows
from jaxmoo.engine.points import of_points
from jaxmoo.engine.result import Labels, labelled

FIRST = {"metal": moo.Choice(["steel", "tin"]), "width": moo.Real(0, 1)}
ROWS = [
    {"metal": "steel", "width": 0.1, "mass": 1.0, "sag": 9.0, "time": 5.0},
    {"metal": "tin", "width": 0.9, "mass": 2.0, "sag": 8.0, "time": 6.0},
    {"metal": "tin", "width": 0.5, "error": "no mesh"},
]


def problem(space=FIRST, names=("mass", "sag"), **options):
    return moo.HostProblem(None, space, n_obj=len(names), names=names, **options)


@pytest.fixture
def first(tmp_path):
    (journal := moo.Journal(tmp_path / "first", problem())).tell(ROWS)
    return journal


@pytest.mark.parametrize("form", ["journal", "to_pandas", "result"])
@pytest.mark.parametrize("way", ["tell", "initial"])
def test_nothing_is_lost_in_five_changes_in_a_row(first, tmp_path, way, form):
    wider = FIRST | {"width": moo.Real(0, 2)}
    oak = wider | {"metal": moo.Choice(["oak", "tin", "steel"])}
    ribs = oak | {"ribs": moo.Integer(0, 4)}
    changes = [problem(wider), problem(oak), problem(ribs), problem(ribs, ["time", "mass", "sag"])]
    journal = first
    for i, changed in enumerate([*changes, problem(ribs, ["mass", "time"])]):
        earlier, journal = journal, moo.Journal(tmp_path / str(i), changed)
        if i == 4:
            earlier.tell({"id": 2, "mass": 2.5})
        given, fill = earlier if form == "journal" else getattr(earlier, form)(), {"ribs": 0} if i == 2 else None
        journal.tell(given, fill=fill) if way == "tell" else started(changed, given, journal, fill)
    table, expected = journal.to_pandas(), pd.DataFrame(ROWS).assign(mass=[1, 2.5, None], ribs=0).drop(columns="error")
    pd.testing.assert_frame_equal(table[[*expected]], expected)
    assert table["status"].tolist() == ["ok", "ok", "failed"]
    assert table["error"][2] == ("told as failed" if form == "result" else "no mesh")


def test_open_designs_keep_their_ids_in_the_next_journal(first, tmp_path):
    first.tell({"id": 1, "mass": 1.5})  # the old value takes an id
    (asked,) = first.ask()
    (later := moo.Journal(tmp_path / "later", problem(FIRST | {"width": moo.Real(0, 2)}))).tell(first)
    later.tell({"id": asked["id"], "mass": 3, "sag": 3})
    assert later.to_pandas().iloc[-1][[*asked, "mass"]].tolist() == [*asked.values(), 3]


def test_another_journals_ids_correct_nothing(tmp_path):
    ours, theirs = (moo.Journal(tmp_path / name, problem(stochastic=True)) for name in "ab")
    ours.tell(ROWS[0]), theirs.tell(ROWS[0] | {"mass": 1.5})
    ours.tell(theirs)
    assert ours.to_pandas()["mass"].tolist() == [1, 1.5]


def test_rows_outside_a_narrower_space_are_reported(first, caplog):
    assert started(problem(FIRST | {"metal": moo.Choice(["tin", "oak"])}), first).known.values.tolist() == [[2, 8]]
    assert "(row 1) lie outside this space" in caplog.text


def test_a_new_variable_needs_its_value(first):
    with pytest.raises(ValueError, match=r"no column for the variable 'seed'.*fill=\{'seed': value\}"):
        started(problem(FIRST | {"seed": moo.Integer(0, 4)}), first)


def test_a_variable_that_is_gone_is_refused(first):
    with pytest.raises(ValueError, match="has the variable 'metal', which this space lacks"):
        started(problem({"width": FIRST["width"]}), first)


def test_a_front_takes_a_new_variable_and_a_new_objective(first):
    space = {"metal": moo.Choice(["tin", "steel"]), "width": FIRST["width"], "ribs": moo.Integer(0, 4)}
    known = started(problem(space, ["time", "mass"]), first.result().front(), None, {"ribs": 2}).known
    assert (known.x["metal"].tolist(), known.x["ribs"].tolist()) == ([1, 0], [2, 2])
    assert known.values.tolist() == [[5, 1], [6, 2]]


def test_a_fronts_constraints_go_by_name(tmp_path):
    def limited(names):
        return problem(n_ieq=2, constraint_names=names)

    (earlier := moo.Journal(tmp_path / "j", limited(["fits", "holds"]))).tell(ROWS[0] | {"fits": -1, "holds": -2})
    assert started(limited(["holds", "fits"]), earlier.result().front()).known.values.tolist() == [[1, 9, -2, -1]]


def test_unnamed_results_of_another_number_are_not_guessed(tmp_path):
    (earlier := moo.Journal(tmp_path / "j", moo.HostProblem(None, FIRST, n_obj=1, n_ieq=2))).tell(
        {"metal": "tin", "width": 1, "f1": 1, "g1": 2, "g2": 3}
    )
    later = moo.HostProblem(lambda x: moo.Evaluation([1], g=[3]), FIRST, n_obj=1, n_ieq=1)
    with pytest.warns(UserWarning, match="no column for 'g1'"):
        assert not len(started(later, earlier).known.values)


def test_the_options_of_a_runs_result_go_by_their_text():
    result = of_points({"metal": np.array([0, 1]), "width": np.ones(2)}, np.eye(2), np.zeros(2), (False, False))
    result = labelled(result, Labels(), FIRST)
    rows = initial_rows(result, FIRST | {"metal": moo.Choice(["oak", "tin", "steel"])}, 1)
    assert rows["metal"].tolist() == [[2, 1]]
