"""`importance` against closed forms, and what it says when the evaluations cannot tell."""

import csv
from itertools import combinations

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from tiers import sampled

import jaxmoo as moo
from benchmarks.importance import CASES, ours, sample
from jaxmoo.core.population import Outputs
from jaxmoo.engine.points import of_points


def result(x, *f, g=None):
    f = np.column_stack(f).astype(float)
    outputs = None if g is None else Outputs(g[:, None], None, None)
    return of_points(x, f, np.where(np.isfinite(f).all(1), 0, np.inf), (False,) * f.shape[1], outputs)


def cloud(n=60, d=3):
    return np.random.default_rng(0).random((n, d))


def shares(*variances):
    return np.divide(variances, sum(variances))


@pytest.mark.parametrize("seed", sampled(range(100), [0, 1], range(5)))
def test_ishigami_is_within_the_promised_error(seed):
    case = CASES["Ishigami"]
    total = ours(case, *sample(case, 200, seed))
    assert total[:3] == pytest.approx([0.5576, 0.4424, 0.2437], abs=0.05)
    assert total[3] < 0.02


@pytest.mark.parametrize("name", ["Sobol's g", "linear", "with a Choice"])
def test_other_closed_forms_are_met(name):
    case = CASES[name]
    assert ours(case, *sample(case, 200, 0)) == pytest.approx(case.exact, abs=0.05)


def test_a_pure_interaction_has_no_first_order_effect():
    x = 2 * cloud() - 1
    found = moo.importance(result(x, x[:, 0] * x[:, 1]), space=moo.Real(-1, 1, 3))
    assert np.c_[found.first_order, found.total] == pytest.approx(np.array([[0, 1], [0, 1], [0, 0]]), abs=0.01)


def test_a_journal_of_every_kind_of_variable_has_its_closed_form(tmp_path):
    space = {
        "a": moo.Real(1e-4, 1, log=True),
        "b": moo.Integer(1, 4),
        "c": moo.Choice(["x", "y", "z"]),
        "d": moo.Ordered([4, 1, 2]),
        "e": moo.Binary(2),
        "f": moo.Permutation(3),
        "g": moo.Real(0, 2.5, step=1),
    }
    journal, rng = (
        moo.Journal(tmp_path / "j", moo.HostProblem(None, space, n_obj=1, names=["y"])),
        np.random.default_rng(0),
    )

    def row():
        a, b, c, d = rng.uniform(-4, 0), rng.integers(1, 5), rng.choice([*"xyz"]), rng.choice([4, 1, 2])
        e, f, g = rng.integers(0, 2, 2), rng.permutation(3), rng.integers(3)
        arrays = {f"{name}[{i}]": each for name, own in (("e", e), ("f", f)) for i, each in enumerate(own)}
        y = a + b + 2 * (c == "y") + d + 2 * e[0] + f.argmin() + g
        return {"a": 10**a, "b": b, "c": c, "d": d, "g": g, **arrays, "y": y}

    journal.tell([row() for _ in range(100)])
    found = moo.importance(tmp_path / "j")
    assert found.variables == ("a", "b", "c", "d", "e[0]", "e[1]", "f", "g")
    assert found.total[:, 0] == pytest.approx(shares(4 / 3, 5 / 4, 8 / 9, 14 / 9, 1, 0, 2 / 3, 2 / 3), abs=0.015)


def test_a_cluster_among_100_000_rows_does_not_bend_the_indices():
    x = cloud(100_000)
    x[200:, 1:] *= 1e-3
    found = moo.importance(result(x, x[:, 0] + 2 * x[:, 1]), space=moo.Real(0, 1, 3))
    assert found.total[:, 0] == pytest.approx(shares(1, 4, 0), abs=0.01)


def test_a_narrower_space_is_what_the_indices_are_taken_over():
    x = cloud(200, 2)
    found = moo.importance(result(x, x.sum(1)), space=moo.Real(0, [1, 0.5]))
    assert found.total[:, 0] == pytest.approx(shares(4, 1), abs=0.01)
    assert f"{(x[:, 1] > 0.5).sum()} lie outside" in repr(found)


def test_the_fit_is_the_share_that_is_not_noise():
    x = cloud(400, 2)
    y = x[:, 0] + np.random.default_rng(1).normal(0, 12**-0.5, 400)
    with pytest.warns(UserWarning, match="fit is poor for f1"):
        assert moo.importance(result(x, y)).fit[0] == pytest.approx(0.5, abs=0.15)


def test_noise_in_many_variables_does_not_pass_for_a_fit():
    x = cloud(60, 21)
    with pytest.warns(UserWarning, match="fit is poor"):
        assert moo.importance(result(x[:, 1:], x[:, 0])).fit[0] < 0.2


def test_near_copies_do_not_flatter_the_fit():
    x = np.repeat(cloud(15), 6, axis=0) + 1e-6 * cloud(90)
    with pytest.warns(UserWarning, match="fit is poor"):
        assert moo.importance(result(x, np.sin(300 * x.sum(1)))).fit[0] < 0.5


@pytest.mark.filterwarnings("ignore:The held-out fit")
@pytest.mark.parametrize("third", [lambda x: 0.3 * x[:, 2], lambda x: x[:, 0]], ids=["narrow", "tied"])
def test_a_variable_that_was_not_explored_is_named(third):
    x = cloud()
    x[:, 2] = third(x)
    with pytest.warns(UserWarning, match="x3 untried"):
        moo.importance(result(x, x.sum(1)), space=moo.Real(0, 1, 3))


@pytest.mark.filterwarnings("ignore:The (held-out fit|evaluations leave)")
def test_a_variable_that_never_changed_has_no_index():
    x = cloud() * [1, 1, 0]
    assert np.isnan(moo.importance(result(x, x.sum(1)), space=moo.Real(0, 1, 3)).total[:, 0]).tolist() == [0, 0, 1]


def test_a_logarithmic_scale_is_not_guessed():
    x = 10 ** (cloud() * [1e-3, 1e-3, 4])
    with pytest.warns(UserWarning, match="values of x3 bunch"):
        moo.importance(result(x, x[:, 0]))


def test_a_last_population_is_warned_of():
    x = cloud()
    with pytest.warns(UserWarning, match="last population"):
        moo.importance(result(x, x[:, 0])._replace(generations=np.int32(5)))


def test_failed_rows_are_left_out():
    x = cloud(80)
    with pytest.warns(UserWarning, match="20 evaluations failed"):
        found = moo.importance(result(x, np.where(np.arange(80) < 20, np.nan, x[:, 0])))
    assert found.total[:, 0] == pytest.approx([1, 0, 0], abs=0.01)


def test_nothing_moves_a_constant_constraint():
    found = moo.importance(result(x := cloud(), x[:, 0], g=np.ones(60)))
    assert (found.outputs, found.total[:, 1].tolist()) == (("f1", "g1"), [0, 0, 0])


@pytest.mark.parametrize("unit", [1e-200, 1e200])
def test_units_do_not_matter(unit):
    x = cloud()
    found = moo.importance(result(x * unit, unit * (x[:, 0] + 1e4)))
    assert found.total[:, 0] == pytest.approx([1, 0, 0], abs=0.01)


def test_the_table_has_a_row_for_each_output_and_variable(tmp_path):
    found = moo.importance(result(x := cloud(d=2), x[:, 1], x[:, 0]))
    found.to_csv(tmp_path / "t.csv")
    rows = [*csv.DictReader((tmp_path / "t.csv").read_text().splitlines())]
    assert [(row["output"], row["variable"]) for row in rows if float(row["total"]) > 0.5] == [
        ("f1", "x2"),
        ("f2", "x1"),
    ]
    assert found.to_pandas().columns.tolist() == [*rows[0]]


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (cloud(), "must be a Journal, a Result or the path"),
        (result(cloud(5), np.arange(5)), "at least 8 different designs"),
        (result(np.zeros((20, 2)), np.arange(20)), "got 1"),
        (result(cloud(), np.full(60, np.nan)), r"got 0 \(60 failed\)"),
        (result(cloud(20, 3000), np.arange(20)), "at most 200 variables"),
    ],
)
def test_bad_input_names_its_cause(source, message):
    with pytest.raises(ValueError, match=message):
        moo.importance(source)


def test_a_space_of_other_variables_is_refused():
    with pytest.raises(ValueError, match="structure of the designs"):
        moo.importance(result({"a": cloud()}, np.arange(60)), space=moo.Real(0, 1, 3))


def drawn(variables, outputs):
    total = cloud(len(variables), len(outputs))
    FigureCanvasAgg(figure := Figure(layout="constrained"))
    found = moo.Importance(variables, outputs, total, total, np.ones(len(outputs)), (), ())
    ax = moo.plot.importance(found, ax=figure.add_subplot())
    figure.canvas.draw()
    return ax, total


def test_the_plot_shows_each_index_beside_its_name():
    ax, total = drawn(("a", "b", "c"), ("y",))
    shown = {name.get_text(): float(text.get_text()) for name, text in zip(ax.get_yticklabels(), ax.texts, strict=True)}
    assert shown == pytest.approx(dict(zip("abc", total[:, 0], strict=True)) | {"held-out fit": 1}, abs=0.005)


def test_many_long_names_do_not_overlap():
    names = tuple(f"the thickness of the outer flange of the $left$ bracket, number {i}" for i in range(100))
    ax, _ = drawn(names, names[:8])
    boxes = [text.get_window_extent() for text in (*ax.get_xticklabels(), *ax.get_yticklabels(), *ax.texts)]
    assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))
