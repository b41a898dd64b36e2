"""A simulator is never called twice for one design, and a run stops when none is left."""

import itertools
from concurrent.futures import ThreadPoolExecutor

import bracket
import numpy as np
import pytest
from bracket import Solver, wide_fails
from helpers import assert_same_bits
from scheduling import search
from stored_memo import exhausting

import jaxmoo as moo
from jaxmoo.host.scheduling import memo

pytestmark = pytest.mark.filterwarnings("ignore:an evaluation failed")


@pytest.mark.parametrize("asynchronous", [False, True])
@pytest.mark.parametrize("workers", [None, 3])
def test_each_design_is_paid_for_once_without_a_journal(workers, asynchronous):
    problem = bracket.problem(solver := Solver(wide_fails), workers=workers)
    found = search(problem, None, 200, seeds=[0, 1], asynchronous=asynchronous)
    assert len(solver.calls) == len(set(solver.calls)) > 300 and len(found.rows) == 400


def test_a_repeat_is_told_what_a_call_would_give():
    assert search(bracket.problem(), None, 100) == search(bracket.problem(Solver(), stochastic=True), None, 100)


def test_a_batch_gets_only_its_new_designs():
    sizes = []

    def batch(xs):
        sizes.append(len(xs["width"]))
        return moo.Evaluation(np.stack([xs["width"], xs["ribs"]], 1), g=-xs["width"])

    with ThreadPoolExecutor(1) as pool:
        rows = search(bracket.problem(batch, batched=True, executor=pool), None, 30).rows
    assert sizes == [9, 8, 8] and all(width == mass for _, _, width, mass, *_ in rows)


@pytest.mark.parametrize("journal", [None, "j"])
@pytest.mark.parametrize(
    "known", [{"mass": 1.0, "stiffness": 2.0, "g1": 3.0}, {"error": "no mesh"}], ids=["ok", "crash"]
)
def test_a_copy_of_a_known_row_gets_what_is_known(tmp_path, known, journal):
    usual = {"material": "steel", "sheet": 4.0, "ribs": 6, "width": 25.0}
    found = search(bracket.problem(solver := Solver()), journal and tmp_path / journal, initial=[usual | known])
    assert 25.0 not in [width for *_, width in solver.calls]
    assert {row[3:] for row in found.rows if row[2] == 25.0} == {(None,) * 3 if "error" in known else (1, 2, 3)}


def test_a_copy_of_a_marked_row_in_the_journal_is_a_failure_to_the_search(tmp_path):
    row = {"material": "steel", "sheet": 4.0, "ribs": 6, "width": 25.0, "mass": 0, "stiffness": 0, "g1": 0}
    moo.Journal(tmp_path / "j", bracket.problem()).tell(row | {"error": "sensor unplugged"})
    assert search(bracket.problem(), tmp_path / "j").failures == 6


def test_the_oldest_results_are_forgotten_before_memory_runs_out(monkeypatch):
    monkeypatch.setattr(memo, "_BYTES", 1000)
    remembered, keys = memo.Memo(1), memo.digests(np.arange(100.0))
    for key in keys:
        remembered.put([key], np.ones((1, 1)), None)
    assert 7 <= sum(key in remembered for key in keys) == sum(key in remembered for key in keys[-14:])


@pytest.mark.parametrize(
    ("space", "count"),
    [
        ({"a": moo.Integer([0, 5], [2, 9]), "b": moo.Choice(["x", "y"], 2), "c": moo.Real(1, 1)}, 3 * 5 * 4),
        ([moo.Permutation(4), moo.Binary(3), moo.Real(0, 1, step=0.25), moo.Ordered([1, 4])], 24 * 8 * 5 * 2),
        (moo.BinaryCoded(0, 1, 3, shape=2), 64),
        (moo.Real(0, 1), 0),
        (moo.Permutation(10**6), 0),
    ],
)
def test_the_number_of_designs(space, count):
    assert memo.design_count(space) == count


@pytest.mark.slow
def test_a_run_stops_when_it_has_tried_every_design():
    result = exhausting(0, calls := [])
    assert sorted(calls) == sorted(itertools.product(range(1, 5), [8, 16, 32], "xy"))
    assert result.stop_reason == "exhausted" and result.evaluations < 2000


@pytest.mark.slow
def test_a_repeat_keeps_its_extras():
    table = exhausting(0).to_pandas()
    assert table["grade"].tolist() == [m * a for m, a in zip(table["m"], table["a"], strict=True)]


@pytest.mark.slow
def test_a_seed_runs_out_among_others_as_it_does_alone():
    together = exhausting([0, 1, 2])
    assert len({*together.generations.tolist()}) > 1
    for seed, run in enumerate(together):
        assert_same_bits(run, exhausting(seed))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*changed since")
@pytest.mark.parametrize("kept", ["checkpoint", "journal"])
def test_a_resumed_run_remembers_what_it_has_tried(tmp_path, kept):
    calls = []
    for evaluations in (25, 2000, 2000):
        result = exhausting([0, 1], calls, evaluations, **{kept: tmp_path / kept})
    assert len(calls) == 24
    assert_same_bits(result, exhausting([0, 1]))
