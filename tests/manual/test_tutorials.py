"""The tutorials run, and what their text says of the results is true."""

import re
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pages
import pytest
import scipy.integrate
from helpers import ROOT

import jaxmoo as moo

pytestmark = pytest.mark.slow


@pytest.fixture
def follow(tmp_path, monkeypatch):
    """Runs a tutorial in an empty folder, checks what it prints and saves, and gives its variables."""

    def run(name, again=False):
        reader = pages.Reader(page := ROOT / "docs" / "tutorials" / f"{name}.md")
        for block in pages.blocks(page):
            if block.info == "python":
                reader.run(block)
        if not again:
            reader.check_claims()
        shown = re.findall(r"\]\(images/(.*?)\)", page.read_text("utf-8"))
        assert sorted(path.name for path in tmp_path.glob("*.png")) == sorted(shown)
        return reader.names

    monkeypatch.chdir(tmp_path)
    with pages.users_promotion():
        yield run
    plt.close("all")


@pytest.mark.parametrize("page", sorted(ROOT.glob("docs/tutorials/*.md")), ids=lambda page: page.stem)
def test_all_shown_output_follows_the_code_that_prints_it(page):
    shown = [block.content for block in pages.blocks(page) if block.info == "text"]
    assert set(shown) <= {claim.text for claim in pages.claims(page)}


def test_every_tutorial_is_followed_here():
    assert {page.stem for page in ROOT.glob("docs/tutorials/*.md")} == {"first-front", "simulator", "pipeline"}


def test_first_front(follow):
    page = follow("first-front")
    table, history = page["table"], np.asarray(page["runs"].history)
    aluminium, copper = (table[table["metal"] == metal] for metal in ("aluminium", "copper"))
    assert aluminium["mass"].max() < copper["mass"].min()
    assert aluminium["cooling"].max() == pytest.approx(350, rel=0.03)
    assert -4 < table["too_slender"][table["height"] > 25].median() <= 0
    assert table["mass"].max() < 1300  # the reference point
    assert history[:, 100:].min() > 0.99 * history.max()
    assert page["design"]["metal"] == "aluminium"

    # A grid over the whole space knows the front without any search.
    axes = [0, 1], np.arange(4, 25), np.linspace(10, 60, 101), np.linspace(0.5, 3, 101)
    grid = page["heat_sink"](dict(zip(page["space"], map(np.ravel, np.meshgrid(*axes)), strict=True)))
    mass, cooling = map(np.asarray, grid.f)
    lightest = mass[(np.asarray(grid.g[0]) <= 0) & (cooling >= 250)].min()
    assert page["enough"]["mass"].iloc[0] == pytest.approx(lightest, rel=0.15)

    assert np.array_equal(moo.load("heat-sinks.npz").front()[1], table[["mass", "cooling"]])
    assert len(Path("heat-sinks.csv").read_text().splitlines()) == len(table) + 1
    assert "too_slender" in Path("front.html").read_text("utf-8")


@pytest.mark.heavy
def test_simulator(follow, monkeypatch, tmp_path):
    # Counted in a file, since the journal would take a list that grows for a change of the simulator.
    def counted(*args, solve=scipy.integrate.solve_ivp, log=str(tmp_path / "calls"), **options):
        with open(log, "a") as file:
            file.write(".")
        return solve(*args, **options)

    monkeypatch.setattr(scipy.integrate, "solve_ivp", counted)
    page = follow("simulator")
    table, failed = page["table"], page["failed"]
    assert len((tmp_path / "calls").read_text()) == len(table) == 80
    away = failed["error"].str.contains("ran away")
    assert failed[away]["jacket"].mean() > failed[~away]["jacket"].mean()
    assert failed[away]["catalyst"].mean() > failed[~away]["catalyst"].mean()
    assert failed["details"].str.contains("run_batch").all()
    before, after = (moo.indicators.hypervolume(page[name].front(), [60, 0]) for name in ("halfway", "result"))
    assert after > before

    assert len(follow("simulator", again=True)["table"]) == len((tmp_path / "calls").read_text()) == 80

    assert (page["front"]["purity"] >= 85).any()
    for row in page["front"].itertuples():
        purity, output, hottest = page["run_batch"](row.jacket, row.catalyst, row.feed)
        assert (purity, output) == pytest.approx((row.purity, row.output))
        assert hottest <= 90


def test_pipeline(follow):
    page = follow("pipeline")
    before, after = (
        np.asarray(moo.indicators.hypervolume(page[name].f, [0.5, 8], mask=page[name].optimal))
        for name in ("runs", "refined")
    )
    assert (after > before).all()
    assert np.ptp(after) < np.ptp(before) / 3

    # The smooth end of the front is the straight line of least squares, and the other end reaches the noise.
    inputs, readings, f = page["inputs"], page["readings"], page["f"]
    line = np.polyval(np.polyfit(inputs, readings, 1), inputs)
    assert f[f[:, 1] < 0.1, 0].min() == pytest.approx(np.std(readings - line), rel=0.05)
    assert f[0, 0] < 0.1

    assert page["volumes"]["moes"] > 1.1 * page["volumes"]["nsga2"]
    assert page["roughness"][0] < page["roughness"][2] / 2
    for i, sensor in enumerate(page["sensors"]):
        w = {name: np.asarray(leaf[i]) for name, leaf in page["networks"].items()}
        curve = np.tanh(np.outer(inputs, w["w1"]) + w["b1"]) @ w["w2"] + w["b2"]
        assert page["errors"][i] == pytest.approx(np.sqrt(np.mean((curve - sensor)[1::2] ** 2)), rel=1e-3)
        assert page["errors"][i] < 0.25
