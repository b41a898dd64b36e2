"""Checkpoints, states and cells of every format version open whole, and go on."""

import json
import pickle
import re
import zipfile

import bracket
import corrected_calls
import jax
import numpy as np
import pytest
import ruled_space
import stored_calls
import stored_memo
import stored_methods
import stored_outputs
import stored_release
import stored_rules
from helpers import DATA, FLOAT, assert_same_bits
from stored_calls import ALGORITHMS, CALLS, GENERATIONS, PROBLEM, STUDIES
from tiers import sampled, slow_except

import jaxmoo as moo
from jaxmoo.engine import loop
from jaxmoo.engine.seeds import key_words
from jaxmoo.io import names
from jaxmoo.runtime import identity, plan
from jaxmoo.runtime.checkpoint import CHECKPOINT_VERSION, Checkpoint

EVERY = ALGORITHMS | {name: moo.algorithms.get(name, pop_size=6) for name in moo.algorithms.names()[27:]}
unsorted_space = pytest.mark.filterwarnings("ignore:.*only if it reads them by position")


@pytest.fixture(params=range(1, names.VERSION + 1), ids="v{}".format)
def stored(request, tmp_path):
    def unpack(prefix):
        with zipfile.ZipFile(DATA / f"v{request.param}-{FLOAT.__name__}.zip") as archive:
            archive.extractall(tmp_path, [name for name in archive.namelist() if name.startswith(prefix)])
        return tmp_path / prefix

    return unpack


def contents(path, field):
    """The header, and the arrays of one field in their order, read without jaxmoo."""
    with np.load(path) as archive:
        header = json.loads(archive["header"].tobytes())
        leaves = (item["items"][0] if item["type"] == "key" else item for item in header["fields"][field]["items"])
        return header, [archive[leaf["name"]] for leaf in leaves]


def arrays(tree):
    """Without those that these versions did not store."""
    paths = jax.tree.leaves_with_path(tree)
    stored = [leaf for path, leaf in paths if not re.search(r"left_space$|_outputs", jax.tree_util.keystr(path))]
    return [jax.random.key_data(leaf) if str(leaf.dtype).startswith("key") else leaf for leaf in stored]


def shapes_of(job):
    return jax.eval_shape(lambda: loop.start(job, np.zeros(2, np.uint32)))


def without_outputs(result):
    return result._replace(_outputs=None, archive=result.archive and result.archive._replace(_outputs=None))


@pytest.mark.parametrize("name", slow_except(ALGORITHMS, "nsga2", "islands", "own"))
def test_every_algorithms_checkpoint_and_state_open_whole(stored, name):
    file, job = stored(f"{name}-checkpoint.npz"), plan.job(PROBLEM, ALGORITHMS[name])
    like = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct((2, *leaf.shape), leaf.dtype), shapes_of(job))
    call = identity.settings(job, key_words([0, 1]), None)
    runs, steps, _ = Checkpoint(file, PROBLEM, call, lambda: call, {}).restore(like)
    assert steps == GENERATIONS + 1
    assert_same_bits(arrays(runs), contents(file, "runs")[1])
    fresh = shapes_of(job).state._replace(_space=stored_calls.SPACE)
    file = stored(f"{name}-state.npz")
    assert_same_bits(arrays(moo.load_state(file, like=fresh)), contents(file, "state")[1])


@unsorted_space
@pytest.mark.parametrize("name", sampled(CALLS, ["host"], ["nsga2", "own"]))
def test_a_checkpoint_gives_its_result_and_goes_on_in_the_newest_format(stored, name):
    file, then = stored(f"{name}-checkpoint.npz"), moo.load(stored(f"{name}-result.npz"))
    now = stored_calls.run(name, checkpoint=file)
    if now.f.dtype != then.f.dtype:  # a simulator's run of version 1 has been widened
        then = jax.tree.map(lambda old, new: old.astype(new.dtype), then, without_outputs(now))
    assert np.isnan(now.g).all() and now.g.shape[-1] == 2  # these versions did not keep the constraints
    assert_same_bits(without_outputs(now), then)
    longer = stored_calls.run(name, GENERATIONS + 3, checkpoint=file)
    assert longer.generations.tolist() == [GENERATIONS + 3] * 2
    assert (longer.evaluations > then.evaluations).all()
    header = contents(file, "runs")[0]
    assert header["version"] == CHECKPOINT_VERSION
    assert not re.search(r"\._", json.dumps([header["fields"], header["settings"]["settings"]]))
    assert_same_bits(stored_calls.run(name, GENERATIONS + 3, checkpoint=file), longer)


def unpacked(name, folder, only_float32=False):
    if only_float32 and FLOAT is np.float64:
        pytest.skip("these were stored without x64")
    with zipfile.ZipFile(DATA / name) as archive:
        archive.extractall(folder)
    return folder


@pytest.fixture
def corrected(tmp_path):
    return unpacked("v1-corrected.zip", tmp_path, only_float32=True)


@unsorted_space
@pytest.mark.parametrize("name", sampled(corrected_calls.HOSTS))
def test_a_simulators_float32_run_goes_on_in_float64_within_the_declared_bounds(corrected, name):
    algorithm = corrected_calls.HOSTS[name]
    for generations in (1, 3, 3):
        result = corrected_calls.host(algorithm, generations=generations, checkpoint=corrected / f"{name}.npz")
        assert result.evaluations == algorithm.pop_size * (generations + 1)
        for x, f in (result.front(), (result.x, result.f)):
            assert f.dtype == np.float64 and 0.1 <= x["x"].min() <= x["x"].max() <= 0.3 and x["y"].min() >= 0.7
            np.testing.assert_allclose(np.transpose(corrected_calls.simulate(x)), f, rtol=1e-6)
        assert result.front()[0]["x"].max() == 0.3


@pytest.mark.slow
@pytest.mark.parametrize("kind", [moo.Problem, moo.HostProblem])
def test_a_run_that_began_with_sorted_variables_goes_on_with_one_warning(corrected, kind):
    with pytest.warns(UserWarning, match="alphabetical order"):
        corrected_calls.by_position(kind, corrected, 2)
    assert corrected_calls.by_position(kind, corrected, 3).generations == 3


@pytest.mark.slow
def test_a_run_that_began_with_an_archives_empty_places_keeps_its_budget(corrected):
    for evaluations in (48, 60, 60):
        result = corrected_calls.from_archive(corrected, evaluations=evaluations, checkpoint=corrected / "archive.npz")
        assert (result.evaluations, result.generations) == (evaluations, (evaluations - 36) // 6)


@pytest.mark.parametrize("name", sampled(ALGORITHMS, full=["nsga2"]))
def test_a_state_takes_the_answer_to_its_last_ask(stored, name):
    algorithm, like = ALGORITHMS[name], stored_calls.first_state(name)
    state, x = moo.load_state(stored(f"{name}-state.npz"), like), algorithm.ask(like)[0]
    population = algorithm.tell(state, x, PROBLEM.evaluate(x)).population
    np.testing.assert_allclose(population.f, PROBLEM.evaluate(population.x).f, rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("name", STUDIES)
@pytest.mark.slow
def test_a_study_finds_its_cells(stored, name, monkeypatch):
    cells = stored("cells")
    monkeypatch.setattr("jaxmoo.analysis.study.cells.driver_for", lambda *args: pytest.fail("a stored cell ran again"))
    monkeypatch.setattr(moo.Study, "write", lambda *args: None)
    problems, algorithms = STUDIES[name]
    assert len(stored_calls.study(name, cells.parent).results) == len(problems) * len(algorithms)


@pytest.mark.parametrize(
    ("name", "algorithm", "message"),
    [
        ("paes", moo.PAES(6, depth=5), r"algorithm.(divisions was 16|depth was 4)"),
        ("islands", moo.Islands(moo.PAES(6, depth=3), 2, every=3), "algorithm.every was 2"),
        ("nsga2", moo.NSGA2(6, keep_worst=False), "keep_worst"),
        ("moead", moo.MOEAD(6, constraints="penalty", normalize=True), "algorithm.normalize was"),
    ],
)
def test_other_settings_are_still_refused(stored, name, algorithm, message):
    with pytest.raises(ValueError, match=message):
        moo.minimize(PROBLEM, algorithm, [0, 1], generations=9, checkpoint=stored(f"{name}-checkpoint.npz"))


@pytest.mark.parametrize("name", slow_except(EVERY, "nsga2"))
def test_the_format_names_every_class_of_ours_in_a_state(name):
    def classes(node):
        children = jax.tree.leaves(node, is_leaf=lambda child: child is not node)
        return {type(node)}.union(*(classes(child) for child in children if child is not node))

    found = classes(shapes_of(plan.job(PROBLEM, EVERY[name])).state)
    ours = {kind for kind in found if kind.__module__.startswith("jaxmoo") and kind.__name__ not in moo.__all__}
    assert ours and ours <= set(names.NAMES)


@pytest.fixture
def outputs(tmp_path):
    return unpacked("outputs.zip", tmp_path)


def test_results_and_a_journal_with_outputs_open_whole(outputs):
    table = moo.Journal(outputs / "journal.sqlite").to_pandas()
    assert dict(table["status"].value_counts()) == {"ok": 35, "outage": 11, "failed": 1, "asked": 1}
    assert table["error"][2] == "ConnectionError: no licence"
    bracket.assert_true_to_physics(table[table["status"] == "ok"])
    stopped = moo.load(outputs / "host-result.npz")
    assert stopped.stop_reason == "outage"
    bracket.assert_true_to_physics(stopped.to_pandas())
    table = moo.load(outputs / "traced-result.npz").to_pandas()
    np.testing.assert_allclose(
        table["f1"], table["material"].map(bracket.DENSITY) * table["sheet"] * table["width"], 1e-6
    )
    np.testing.assert_allclose(table[["thin", "pairs"]], np.transpose([1.2 - table["sheet"], table["ribs"] // 2]), 1e-6)


@pytest.mark.filterwarnings("ignore:.*changed since")  # the tests' own helpers may be edited
@pytest.mark.parametrize("files", [{"journal": "journal.sqlite"}, {"checkpoint": "host-checkpoint.npz"}], ids=str)
def test_a_stored_run_goes_on_after_its_outage(outputs, files):
    result = stored_outputs.simulated(
        solver := bracket.Solver(), **{name: outputs / file for name, file in files.items()}
    )
    assert (result.evaluations, result.stop_reason) == (60, "budget") and 15 < len(solver.calls) <= 25
    bracket.assert_true_to_physics(result.to_pandas())


@pytest.mark.slow
@pytest.mark.skipif(FLOAT is np.float64, reason="it was stored without x64")
def test_a_traced_checkpoint_with_outputs_gives_its_result(outputs):
    now = stored_outputs.traced(generations=3, checkpoint=outputs / "traced-checkpoint.npz")
    assert_same_bits(now, moo.load(outputs / "traced-result.npz"))


def test_a_result_that_the_first_release_pickled_opens():
    assert_same_bits(pickle.loads((DATA / "result-v1.pickle").read_bytes()), moo.load(DATA / "result-v1.npz"))


@pytest.fixture
def methods(tmp_path):
    return unpacked(
        "methods.zip",
        unpacked("swarms.zip", unpacked("adaptive.zip", unpacked("noise.zip", tmp_path, only_float32=True))),
    )


@pytest.mark.parametrize("name", sampled(stored_methods.ALGORITHMS, full=["rnsga2", "moes", "optax", "adaptive"]))
def test_a_later_algorithms_files_open_whole_and_go_on(methods, name):
    file = methods / f"{name}-checkpoint.npz"
    assert_same_bits(stored_methods.run(name, checkpoint=file), moo.load(methods / f"{name}-result.npz"))
    assert stored_methods.run(name, 5, checkpoint=file).generations == 5
    file = methods / f"{name}-state.npz"
    assert_same_bits(arrays(moo.load_state(file, stored_methods.first_state(name))), contents(file, "state")[1])


def test_a_reevaluated_result_and_a_journal_of_weights_open_whole(methods):
    front = moo.load(methods / "reevaluated.npz").front()[1]
    np.testing.assert_array_equal(front, np.load(methods / "reevaluated-front.npy"))
    assert np.any(moo.non_dominated_rank(front))  # it was chosen by other values than these
    x, f = moo.Journal(methods / "weights.sqlite").result().front()
    assert x["w"].dtype == stored_methods.WEIGHTS["w"].dtype
    np.testing.assert_allclose(x["w"].astype(float) * [1, -1] + x["b"][:, None], f)


@pytest.fixture
def release(tmp_path):
    return unpacked("297e27b.zip", tmp_path, only_float32=True)


def test_the_second_releases_result_pickle_and_state_open_whole(release):
    result = moo.load(release / "result.npz")
    assert_same_bits(pickle.loads((release / "result.pickle").read_bytes()), result)
    np.testing.assert_allclose(result.to_pandas().eval("mass - width * ribs"), 0, atol=1e-6)
    file, like = release / "state.npz", stored_release.FOUR.init(0, stored_release.SPACE)
    assert_same_bits(arrays(moo.load_state(file, like)), contents(file, "state")[1])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*changed since")  # the tests' own helpers may be edited
def test_the_second_releases_checkpoint_journal_and_cell_are_taken_up(release, caplog):
    assert_same_bits(stored_release.traced(checkpoint=release / "checkpoint.npz"), moo.load(release / "result.npz"))
    assert stored_release.traced(3, checkpoint=release / "checkpoint.npz").generations.tolist() == [3, 3]
    assert stored_release.simulated(journal=release / "journal.sqlite").evaluations == 8
    stored_release.studied(release)
    assert "resuming from the" in caplog.text and "1 of 1 cells were not run" in caplog.text


def test_a_journal_knows_a_table_in_args_by_its_values(tmp_path):
    stored_release.simulated(journal=tmp_path / "journal.sqlite")
    assert stored_release.simulated(stored_release.PRICES.copy(), journal=tmp_path / "journal.sqlite").evaluations == 8
    with pytest.raises(ValueError, match=r"another problem: args.values was \[\[2.0\], \[3.0\]\]"):
        stored_release.simulated(2 * stored_release.PRICES, journal=tmp_path / "journal.sqlite")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*changed since")  # the tests' own helpers may be edited
def test_a_checkpoint_of_version_4_remembers_the_designs_that_were_paid_for(tmp_path):
    file = unpacked("checkpoint-v4.zip", tmp_path) / "checkpoint.npz"
    paid = {*map(tuple, json.loads((tmp_path / "calls.json").read_text()))}
    result = stored_memo.exhausting(0, calls := [], checkpoint=file)
    assert result.stop_reason == "exhausted" and len(calls) == 24 - len(paid) and paid.isdisjoint(calls)


def test_a_result_of_version_4_and_a_journal_with_rules_open_whole(tmp_path):
    journal = moo.Journal(unpacked("rules.zip", tmp_path) / "journal.sqlite")
    for source in (journal, moo.load(tmp_path / "result.npz")):
        table = source.to_pandas()
        ruled_space.assert_kept(ruled_space.columns(table), 1e-14)
        assert table["momentum"].isna().tolist() == (table["optimiser"] == "adam").tolist()
    assert journal.to_pandas()["momentum"].isna().nunique() == 2


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*changed since")  # the tests' own helpers may be edited
@pytest.mark.parametrize("files", [{"journal": "journal.sqlite"}, {"checkpoint": "checkpoint.npz"}], ids=str)
def test_a_stored_run_with_rules_goes_on(tmp_path, files):
    result = stored_rules.run(30, **{name: unpacked("rules.zip", tmp_path) / file for name, file in files.items()})
    assert result.evaluations == 30
    ruled_space.assert_kept(result.x, 1e-14)
