"""A conditional variable exists only where its condition holds."""

import itertools

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scheduling import started

import jaxmoo as moo
from jaxmoo.core import tree
from jaxmoo.host.scheduling.memo import design_count
from jaxmoo.io import spaces

SPACE = {
    "layers": moo.Integer(1, 3),
    "optimiser": moo.Choice(["adam", "sgd", "lion"]),
    "sgd": moo.Conditional(
        {
            "style": moo.Choice(["plain", "nesterov"]),
            "momentum": moo.Conditional(moo.Ordered([0.1, 0.9]), {"style": "nesterov"}),
        },
        when={"optimiser": "sgd"},
    ),
    "third": moo.Conditional(moo.Integer(4, 5, 2), when={"layers": 3, "optimiser": ["adam", "sgd"]}),
    "warm": moo.Conditional(moo.Binary(1), when={"sgd.momentum": 0.1}),
}


def every_design():
    for layers, optimiser in itertools.product((1, 2, 3), ("adam", "sgd", "lion")):
        styles = [{"sgd": {"style": "plain"}}, {"sgd": {"style": "nesterov", "momentum": 0.9}}]
        styles += [{"sgd": {"style": "nesterov", "momentum": 0.1}, "warm": [on]} for on in (False, True)]
        thirds = [{"third": [*pair]} for pair in itertools.product((4, 5), repeat=2)]
        for style in styles if optimiser == "sgd" else [{}]:
            for third in thirds if layers == 3 and optimiser != "lion" else [{}]:
                yield {"layers": layers, "optimiser": optimiser} | style | third


DESIGNS = list(every_design())
ROWS = jax.jit(lambda key: tree.decode(SPACE, tree.sample(key, SPACE, 5000)))


def plain(x):
    return jax.tree.map(lambda leaf: np.asarray(leaf).tolist(), x)


def test_a_simulator_gets_just_the_active_variables():
    seen = []
    moo.HostProblem(lambda x: seen.append(repr(plain(x))) or [0.0], SPACE, n_obj=1).evaluate(ROWS(jax.random.key(0)))
    assert {*seen} == {
        repr(plain(jax.tree.map(np.asarray, each, is_leaf=lambda v: type(v) is list))) for each in DESIGNS
    }


def test_designs_that_differ_only_where_they_are_inactive_are_equal_rows():
    table = np.hstack([np.reshape(leaf, (5000, -1)) for leaf in jax.tree.leaves(ROWS(jax.random.key(0)))])
    assert len(np.unique(table, axis=0)) == len(DESIGNS) == design_count(SPACE)


def test_a_traced_function_gets_the_first_value_whatever_is_passed():
    space = {"on": moo.Choice([False, True]), "size": moo.Conditional(moo.Real(2, 9, log=True), {"on": True})}
    rows = {"on": [True, False, False], "size": [5, 5, None]}
    assert moo.Problem(lambda x: [x["size"]], space).evaluate(rows).f.tolist() == [[5], [2], [2]]


def test_a_blank_for_an_active_variable_is_an_error():
    with pytest.raises(ValueError, match=r"row 1 of xs\['third'\] has no value"):
        tree.as_rows("xs", SPACE, {"layers": [1, 3], "optimiser": ["adam", "adam"]})


def test_models_cannot_tell_an_inactive_variables_values_apart():
    x = tree.as_rows("x", SPACE, {"layers": [1, 1], "optimiser": ["lion"] * 2, "third": [[4, 4], [5, 5]]})
    assert_array_equal(*tree.coordinates(SPACE, x))


@pytest.fixture
def journal(tmp_path):
    journal = moo.Journal(tmp_path / "j", moo.HostProblem(None, SPACE, n_obj=2))
    journal.tell([design | {"f1": i, "f2": -i} for i, design in enumerate(DESIGNS)])
    return journal


def test_tables_leave_inactive_variables_blank(journal):
    for table in (journal.to_pandas(), journal.result().to_pandas()):
        assert table["third[1]"].notna().tolist() == ["third" in each for each in DESIGNS]
        assert table["sgd.style"].fillna("").tolist() == [each.get("sgd", {}).get("style", "") for each in DESIGNS]


@pytest.mark.parametrize("way", ["journal", "result", "saved", "front", "csv", "front's csv", "dashes"])
def test_blanks_come_back_by_every_way(journal, tmp_path, way):
    journal.to_csv(tmp_path / "csv"), journal.result().to_csv(tmp_path / "front's csv")
    journal.result().save(tmp_path / "saved.npz")
    journal.to_pandas().iloc[:, 1:10].to_csv(tmp_path / "dashes", index=False, na_rep="-")
    own = {
        "journal": journal,
        "result": journal.result(),
        "front": journal.result().front(),
        "saved": tmp_path / "saved.npz",
    }
    started(moo.HostProblem(None, SPACE, n_obj=2), own.get(way, tmp_path / way), tmp_path / "k")
    pd.testing.assert_frame_equal(*(each.to_pandas().iloc[:, :10] for each in (moo.Journal(tmp_path / "k"), journal)))


def test_a_table_that_lacks_an_active_variable_is_refused(journal):
    with pytest.raises(ValueError, match=r"no column for the variable 'sgd\.style'"):
        journal.tell({"layers": 1, "optimiser": "sgd", "f1": 0, "f2": 0})


def test_asking_gives_just_the_active_variables(tmp_path):
    designs = moo.Journal(tmp_path / "j", moo.HostProblem(None, SPACE, n_obj=2)).ask(len(DESIGNS))
    assert sorted(len(each) - 1 for each in designs) == sorted(len(jax.tree.leaves(each)) for each in DESIGNS)


def test_a_repair_may_switch_a_variable_on_without_giving_it():
    problem = moo.HostProblem(None, SPACE, n_obj=1, repair=lambda x: x | {"optimiser": "sgd"})
    x = problem.repair({"layers": [1, 1], "optimiser": ["lion", "sgd"], "sgd": {"style": [None, "plain"]}})
    assert plain(x["sgd"]["style"]) == [0, 0] and plain(x["optimiser"]) == [1, 1]


def test_a_program_gets_empty_text_for_an_inactive_variable():
    script = 'echo "given = $#"; echo "length = ${#1}"; echo "lines = $(wc -l < in.txt)"'
    solver = moo.Command(["sh", "-c", script, "sh", "{third[0]:3d}", "{layers}"], input="in.txt")
    problem = moo.HostProblem(solver, SPACE, n_obj=3, names=["given", "length", "lines"])
    rows = {"layers": [1, 3], "optimiser": ["adam"] * 2, "third": [[4, 4]] * 2}
    assert problem.evaluate(rows).f.tolist() == [[2, 0, 2], [2, 3, 4]]


def test_conditions_survive_a_file():
    assert repr(spaces.rebuilt(spaces.described(SPACE))["sgd"]["momentum"]) == repr(SPACE["sgd"]["momentum"])


UNIT, TWO = moo.Real(0, 1), moo.Choice(["a", "b"])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: moo.Conditional(UNIT, {"k": "a"}), "needs the variable that it depends on"),
        (lambda: {"k": TWO, "v": moo.Conditional(UNIT, {"kk": "a"})}, "'v' is conditional on 'kk', but the variables"),
        (lambda: {"k": TWO, "v": moo.Conditional(UNIT, {"k": "c"})}, "being c, which is no value of Choice"),
        (lambda: {"k": moo.Integer(1, 3), "v": moo.Conditional(UNIT, {"k": 4})}, "being 4, which is no value"),
        (lambda: {"k": UNIT, "v": moo.Conditional(UNIT, {"k": 1})}, "must be a single Choice, Ordered or Integer"),
        (lambda: {"k": moo.Conditional(TWO, {"v": "a"}), "v": moo.Conditional(TWO, {"k": "a"})}, "form a circle"),
        (lambda: moo.Conditional(UNIT, "k"), "when must be a dict"),
        (lambda: moo.Conditional(UNIT, {"k": []}), "must have from 1 to"),
        (lambda: moo.Conditional(3, {"k": "a"}), "needs a search space"),
    ],
)
def test_a_wrong_condition_is_named(make, message):
    with pytest.raises(ValueError, match=message):
        moo.Problem(lambda x: [0], make())
