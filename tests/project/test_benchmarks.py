"""The benchmarks' parts run and compare like with like. Nothing here is timed."""

import importlib
from pathlib import Path

import moocore
import numpy as np
import pytest

from benchmarks import paper, sides, speed

pytestmark = pytest.mark.optimised("all")


@pytest.mark.slow
@pytest.mark.parametrize("peer", speed.PEERS + speed.OPTIONAL)
def test_peers_solve_the_same_problem_as_well(peer):
    pytest.importorskip(peer)
    job = speed.ALONE
    ours, theirs = sides.run("jaxmoo", job, None)[0], sides.run(peer, job, None)[0]
    assert moocore.hypervolume(ours, ref=[1.1, 1.1]) == pytest.approx(
        moocore.hypervolume(theirs, ref=[1.1, 1.1]), rel=0.01
    )


@pytest.mark.exhaustive
@pytest.mark.parametrize("name", ["kur", "zdt3"])
def test_the_papers_means_are_reached(name):
    column, scores = paper.PROBLEMS.index(name), paper.scores(name, "real")
    assert np.mean(scores["Υ"]) <= paper.TABLE_II["real"][column]
    assert np.mean(scores["Δ"]) <= paper.TABLE_III["real"][column]


@pytest.mark.parametrize("name", sorted(path.stem for path in Path(paper.__file__).parent.glob("[a-z]*.py")))
def test_every_benchmark_imports(name):
    assert importlib.import_module(f"benchmarks.{name}").__doc__
