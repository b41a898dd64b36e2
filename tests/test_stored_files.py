"""Checkpoints, states and cells of every format version open whole, and go on."""

import json
import pickle
import re
import zipfile
from pathlib import Path

import jax
import numpy as np
import pytest
import stored_calls
from helpers import FLOAT, assert_same_bits, slow_except
from stored_calls import ALGORITHMS, CALLS, GENERATIONS, PROBLEM, STUDIES

import jaxmoo as moo
from jaxmoo.run import loop, plan
from jaxmoo.run.seeds import key_words
from jaxmoo.storage import names
from jaxmoo.storage.checkpoint import Checkpoint


@pytest.fixture(params=range(1, names.VERSION + 1), ids="v{}".format)
def stored(request, tmp_path):
    def unpack(prefix):
        with zipfile.ZipFile(Path(__file__).parent / "data" / f"v{request.param}-{FLOAT.__name__}.zip") as archive:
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
    stored = [
        leaf for path, leaf in jax.tree.leaves_with_path(tree) if not jax.tree_util.keystr(path).endswith("strays")
    ]
    return [jax.random.key_data(leaf) if str(leaf.dtype).startswith("key") else leaf for leaf in stored]


@pytest.mark.parametrize("name", ALGORITHMS)
def test_every_algorithms_checkpoint_and_state_open_whole(stored, name):
    file, job = stored(f"{name}-checkpoint.npz"), plan.job(PROBLEM, ALGORITHMS[name])
    like = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct((2, *leaf.shape), leaf.dtype), loop.shapes_of(job))
    call = plan.identity(job, key_words([0, 1]), None)
    runs, steps, _ = Checkpoint(file, PROBLEM, call, lambda: call, {}).restore(like)
    assert steps == GENERATIONS + 1
    assert_same_bits(arrays(runs), contents(file, "runs")[1])
    fresh = loop.shapes_of(job).state._replace(_space=stored_calls.SPACE)
    file = stored(f"{name}-state.npz")
    assert_same_bits(arrays(moo.load_state(file, like=fresh)), contents(file, "state")[1])


@pytest.mark.parametrize("name", slow_except(CALLS, "host"))
def test_a_checkpoint_gives_its_result_and_goes_on_in_the_newest_format(stored, name):
    file, then = stored(f"{name}-checkpoint.npz"), moo.load(stored(f"{name}-result.npz"))
    assert_same_bits(stored_calls.run(name, checkpoint=file), then)
    longer = stored_calls.run(name, GENERATIONS + 3, checkpoint=file)
    assert longer.generations.tolist() == [GENERATIONS + 3] * 2
    assert (longer.evaluations > then.evaluations).all()
    header = contents(file, "runs")[0]
    assert header["version"] == names.VERSION
    assert not re.search(r"\._", json.dumps(header))
    assert_same_bits(stored_calls.run(name, GENERATIONS + 3, checkpoint=file), longer)


@pytest.mark.slow
@pytest.mark.parametrize("name", ALGORITHMS)
def test_a_state_takes_the_answer_to_its_last_ask(stored, name):
    algorithm, like = ALGORITHMS[name], stored_calls.first_state(name)
    state, x = moo.load_state(stored(f"{name}-state.npz"), like), algorithm.ask(like)[0]
    population = algorithm.tell(state, x, PROBLEM.evaluate(x)).population
    np.testing.assert_allclose(population.f, PROBLEM.evaluate(population.x).f, rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("name", STUDIES)
def test_a_study_finds_its_cells(stored, name, monkeypatch):
    cells = stored("cells")
    monkeypatch.setattr(plan, "runner", lambda *args: pytest.fail("a stored cell ran again"))
    monkeypatch.setattr(moo.Study, "write", lambda *args: None)
    problems, algorithms = STUDIES[name]
    assert len(stored_calls.study(name, cells.parent).results) == len(problems) * len(algorithms)


@pytest.mark.parametrize(
    ("name", "algorithm", "message"),
    [
        ("paes", moo.PAES(6, depth=5), r"algorithm.(divisions was 16|depth was 4)"),
        ("islands", moo.Islands(moo.PAES(6, depth=3), 2, every=3), "algorithm.every was 2"),
    ],
)
def test_other_settings_are_still_refused(stored, name, algorithm, message):
    with pytest.raises(ValueError, match=message):
        moo.minimize(PROBLEM, algorithm, [0, 1], generations=9, checkpoint=stored(f"{name}-checkpoint.npz"))


@pytest.mark.parametrize("name", ALGORITHMS)
def test_the_format_names_every_class_of_ours_in_a_state(name):
    def classes(node):
        children = jax.tree.leaves(node, is_leaf=lambda child: child is not node)
        return {type(node)}.union(*(classes(child) for child in children if child is not node))

    found = classes(loop.shapes_of(plan.job(PROBLEM, ALGORITHMS[name])).state)
    ours = {kind for kind in found if kind.__module__.startswith("jaxmoo") and kind.__name__ not in moo.__all__}
    assert ours and ours <= set(names.NAMES)


def test_a_result_that_the_first_release_pickled_opens():
    data = Path(__file__).parent / "data"
    assert_same_bits(pickle.loads((data / "result-v1.pickle").read_bytes()), moo.load(data / "result-v1.npz"))
