"""What the plots draw."""

import io
import os
import subprocess
import sys

import matplotlib
import numpy as np
import pytest
from helpers import DATA, ROOT
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

import jaxmoo as moo
from jaxmoo import plot
from jaxmoo.cli.run import save_front
from jaxmoo.core.population import Population

STORED = moo.load(DATA / "result-v1.npz")  # two runs; minimises cost, maximises gain
HOPELESS = STORED._replace(optimal=STORED.optimal & False, violation=STORED.violation + 2, archive=None)
HOSTILE = ["<b>cost", "=1+1", "50%_a", "$x^$"]
F = np.random.default_rng(0).random((12, 4))


def axes(projection=None):
    return Figure(figsize=(4, 3), dpi=40).add_subplot(projection=projection)


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def rendered(figure):
    """An SVG, whose text is whole only if it was not read as mathematics."""
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        figure.savefig(stream := io.StringIO(), format="svg")
    return stream.getvalue().replace("&lt;", "<").replace("&gt;", ">").replace("\N{ZERO WIDTH SPACE}", "")


def test_a_front_keeps_names_and_signs_and_has_the_true_front_once():
    ax = axes()
    assert plot.front(STORED, true_front=F[:, :2], ax=ax) is ax
    plot.front(STORED[1].front(), true_front=F[:, :2], ax=ax, label="one")
    plot.front([[1, 2], [np.nan, 0], [3, 4]], ax=ax)
    for dots, f in zip(
        ax.collections, [F[:, :2], STORED.front()[1], STORED[1].front()[1], [[1, 2], [3, 4]]], strict=True
    ):
        assert_array_equal(dots.get_offsets(), f)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("cost", "gain (max)")
    assert legend(ax) == ["true front", "found", "one"]


def test_a_front_in_three_dimensions():
    ax = plot.front(F[:, :3], ax=axes("3d"), maximize=[False, False, True])
    assert_array_equal(np.transpose(ax.collections[0]._offsets3d), F[:, :3])
    assert ax.get_zlabel() == "f3 (max)"


def test_the_matrix_has_a_front_in_each_triangle_on_shared_ranges():
    first, second = F[:, :3], np.array([[-1, 2, 63_843], [5, -3, -0.5]])
    grid = plot.matrix(first, second, axes=Figure().subplots(3, 3), names=list("abc"))
    for (i, j), ax in np.ndenumerate(grid):
        assert (ax.get_xlim(), ax.get_ylim()) == (grid[j, j].get_xlim(), grid[i, i].get_xlim())
        if i != j:
            assert_array_equal(ax.collections[0].get_offsets(), (first if i < j else second)[:, [j, i]])
    assert [text.get_text() for text in grid[2, 2].texts] == ["c", "-0.5\nto 63,840"]


def test_parallel_calls_share_their_scales():
    ax = plot.parallel([[0, 10, 7], [1, 30, 7]], ax=axes(), names=list("abc"))
    plot.parallel([4, 20, 7], ax=ax)
    heights = [segment[:, 1] for lines in ax.collections for segment in lines.get_segments()]
    assert_allclose(heights, [[0, 0, 0.5], [0.25, 1, 0.5], [1, 0.5, 0.5]])
    assert [text.get_text() for text in ax.texts] == ["0", "4", "10", "30", "7", "7"]
    assert [text.get_text() for text in ax.get_xticklabels()] == list("abc")


def test_close_ends_of_a_range_read_differently():
    ax = plot.parallel([[1e6, 0], [1e6 + 1, 1]], ax=axes())
    assert [text.get_text() for text in ax.texts[:2]] == ["1,000,000", "1,000,001"]


def test_convergence_is_a_median_in_a_band():
    ax = plot.convergence(F, x=[10, 20, 30, 40], band=(10, 90), ax=axes())
    assert_allclose(ax.lines[0].get_xydata(), np.c_[[10, 20, 30, 40], np.median(F, 0)])
    assert_allclose(
        np.unique(ax.collections[0].get_paths()[0].vertices[:, 1]), np.unique(np.percentile(F, [10, 90], 0))
    )
    ax = plot.convergence(STORED._replace(history=F[:2]), band=None, ax=axes())
    assert_allclose(ax.lines[0].get_xydata(), np.c_[1:5, F[:2].mean(0)])
    assert (ax.get_xlabel(), len(ax.collections)) == ("generation", 0)


def test_a_seed_with_an_infinite_score_still_counts():
    ax = plot.convergence([[np.inf, np.inf, 3], [np.inf, 2, 2], [1, 1, 1]], ax=axes())
    assert_array_equal(ax.lines[0].get_ydata(), [np.nan, 2, 2])
    assert legend(plot.convergence(np.full((3, 2), np.inf), ax=axes())) == ["no finite median to draw"]


def test_a_single_seed_says_so():
    ax = plot.convergence(STORED._replace(history=F[:2])[0], ax=axes(), label="a")
    assert (legend(ax), len(ax.collections)) == (["a: one seed, so no band"], 0)
    ax = plot.attainment(STORED[0], ax=axes())
    assert (legend(ax), len(ax.lines), len(ax.patches)) == (["one run, so one surface"], 1, 0)
    assert_array_equal(ax.lines[0].get_xydata()[1::2], STORED[0].front()[1])


@pytest.mark.parametrize("empty", [0, 3])
@pytest.mark.parametrize(("percentile", "count"), [(0, 1), (25, 3), (50, 5), (70, 7), (100, 10)])
def test_attainment_agrees_with_counting(percentile, count, empty):
    rng, sign = np.random.default_rng(0), np.array([1, -1])
    runs = [rng.integers(20, size=(0 if i < empty else 2 + i, 2)) for i in range(10)]
    ax = plot.attainment([run * sign for run in runs], percentiles=[percentile], maximize=[False, True], ax=axes())
    goals = np.stack(np.mgrid[:20, :20], -1).reshape(-1, 1, 2)
    reached = sum((run <= goals).all(-1).any(-1) for run in runs)
    assert_array_equal((ax.lines[0].get_xydata() * sign <= goals).all(-1).any(-1), reached >= count)
    assert legend(ax) == ["3 of 10 fronts empty" if empty else "10 runs"]


def test_attainment_draws_the_median_first_and_leaves_out_what_is_not_optimal():
    f = np.array([[[0, 3], [-9, 9]], [[1, 2], [-9, 9]], [[2, 1], [-9, 9]]])
    ax = plot.attainment(STORED._replace(f=f, optimal=f[..., 0] >= 0, archive=None), ax=axes())
    assert [line.get_xydata()[1::2].tolist() for line in ax.lines] == [[[1, 2]], [[0, 3]], [[2, 1]]]


@pytest.mark.parametrize("draw", [plot.front, plot.parallel, plot.attainment, plot.convergence])
def test_calls_take_successive_colours_and_labels_stay_text(draw):
    ax, before = axes(), dict(matplotlib.rcParams.copy())
    options = {"ylabel": "$x^$"} if draw is plot.convergence else {"names": HOSTILE[::3]}
    labels = ["_first", "$a^$ \\$", "50%_a"]
    for label in labels:
        draw(F.reshape(4, 6, 2) if draw is plot.attainment else F[:, :2], ax=ax, label=label, **options)
    handles = ax.get_legend_handles_labels()[0]
    colors = [to_hex(each.get_facecolor() if draw is plot.front else each.get_color()) for each in handles]
    assert colors == ["#0072b2", "#d55e00", "#009e73"]
    assert legend(ax) == labels
    for _ in range(2):
        svg = rendered(ax.figure)
        assert all(f">{text}<" in svg for text in [*labels, "$x^$"])
        ax.legend()  # the user's own
    assert dict(matplotlib.rcParams.copy()) == before


def test_names_stay_text_in_a_matrix_and_in_three_dimensions():
    grid = plot.matrix(F, F, axes=Figure().subplots(4, 4), names=HOSTILE, labels=["_a", "$b^$"])
    svg = rendered(grid[0, 0].figure)
    assert all(f"{text}<" in svg for text in [*HOSTILE, "_a", "$b^$"])
    assert ">$x^$<" in rendered(plot.front(F[:, :3], ax=axes("3d"), names=HOSTILE[1:]).figure)


@pytest.mark.parametrize("draw", [plot.front, plot.parallel, plot.attainment])
def test_an_empty_front_is_a_message_until_there_is_more_to_draw(draw):
    with pytest.warns(UserWarning, match="the front is empty: no feasible point"):
        ax = draw(HOPELESS, ax=axes(), label="a")
    assert not ax.axison
    assert "a: the front is empty" in rendered(ax.figure)
    draw(STORED, ax=ax, label="b")
    assert (ax.axison, legend(ax)) == (True, ["a: the front is empty", "b"])


def test_an_empty_matrix_says_so():
    with pytest.warns(UserWarning, match="the front is empty"):
        grid = plot.matrix(np.empty((0, 2)), axes=Figure().subplots(2, 2))
    assert "is empty" in rendered(grid[0, 0].figure)


def test_an_animation_shows_each_generation_within_still_limits(tmp_path):
    f, violation = F.reshape(3, 8, 2), np.tile([0, 0, 0, 0, 1, 1, np.inf, np.nan], (3, 1))
    ax, seen = axes(), []
    film = plot.animate(STORED[0]._replace(history=Population(None, f, violation)), ax=ax)

    def watch(frame, total):
        assert ax.get_title("left") == f"generation {frame + 1}"
        assert_array_equal(ax.lines[0].get_xydata(), f[frame, :4])
        assert_array_equal(ax.lines[1].get_xydata(), f[frame, 4:6])
        seen.append(ax.axis())

    film.save(tmp_path / "run.gif", writer="pillow", progress_callback=watch)
    ((left, right, bottom, top),) = set(seen)
    assert ((f[:, :6] > [left, bottom]) & (f[:, :6] < [right, top])).all()
    with Image.open(tmp_path / "run.gif") as image:
        assert image.n_frames == 3


def test_an_animation_pools_runs_and_ends_with_the_last_generation(tmp_path):
    plot.animate(STORED, ax=(ax := axes()), frames=1).save(tmp_path / "a.gif", writer="pillow")
    assert_array_equal(ax.lines[0].get_xydata(), STORED.history["f"][:, -1].reshape(-1, 2))
    plot.animate(F.reshape(4, 4, 3), ax=(ax := axes("3d")), frames=2).save(tmp_path / "b.gif", writer="pillow")
    assert_array_equal(np.transpose(ax.lines[0].get_data_3d()), F.reshape(4, 4, 3)[-1])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: plot.front(F), "2 or 3 objectives, got 4; try plot.matrix"),
        (lambda: plot.front(F[:, :3], ax=axes()), "with projection='3d'"),
        (lambda: plot.front(STORED, ax=axes("3d")), "without projection"),
        (lambda: plot.front(STORED, true_front=F), "true_front has 4"),
        (lambda: plot.front(STORED, names="ab"), "names must"),
        (lambda: plot.front(STORED, maximize=True), "contradicts"),
        (lambda: plot.front([]), "even if empty"),
        (lambda: plot.front("zdt1"), "array of numbers"),
        (lambda: plot.matrix(F[:, :1]), "at least 2"),
        (lambda: plot.matrix(F, STORED), "other has 2"),
        (lambda: plot.matrix(F, axes=axes()), "4 x 4"),
        (lambda: plot.matrix(F, F, labels=["a"]), "labels must"),
        (lambda: plot.parallel(F, ax=plot.parallel(STORED, ax=axes())), "already holds"),
        (lambda: plot.attainment(F), "needs 2 objectives, got 4"),
        (lambda: plot.attainment([]), "at least one run"),
        (lambda: plot.attainment(STORED, percentiles=[101]), "between 0 and 100"),
        (lambda: plot.convergence(STORED), "one number per generation"),
        (lambda: plot.convergence(STORED._replace(history=None)), "no history"),
        (lambda: plot.convergence(F[:, :0]), "not be empty"),
        (lambda: plot.convergence(F, x=[1]), "each of the 4 steps"),
        (lambda: plot.convergence(F, band=50), "two different percentiles"),
        (lambda: plot.animate(STORED._replace(history=F[:2])), "must hold objectives"),
        (lambda: plot.animate(F[None]), "2 or 3 objectives"),
        (lambda: plot.animate(np.full((2, 2, 2), np.nan)), "nothing to animate"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize("n_obj", [1, 4])
def test_the_command_line_has_a_picture_where_a_scatter_cannot_be(n_obj, tmp_path):
    result = STORED._replace(f=F[:8, :n_obj].reshape(2, 4, -1), archive=None, names=None, maximize=(False,) * n_obj)
    save_front(tmp_path / "front.png", result, None, "$x^$")
    assert (tmp_path / "front.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.process
@pytest.mark.slow
def test_imports_wait_and_no_display_is_needed():
    script = """
import io, sys, numpy as np
from jaxmoo import plot
assert "matplotlib" not in sys.modules
from matplotlib.figure import Figure
f = np.eye(2)
for draw in plot.front, plot.parallel, plot.attainment, plot.convergence:
    draw(f, ax=Figure().add_subplot())
plot.matrix(f, axes=Figure().subplots(2, 2))
film = plot.animate(f[None], ax=Figure().add_subplot())
assert "matplotlib.pyplot" not in sys.modules
assert plot.matrix(f).shape == (2, 2)
plot.front(np.eye(3)).figure.savefig(io.BytesIO())
"""
    environment = {k: v for k, v in os.environ.items() if k not in ("DISPLAY", "WAYLAND_DISPLAY", "MPLBACKEND")}
    done = subprocess.run([sys.executable, "-c", script], cwd=ROOT, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
