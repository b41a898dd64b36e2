import csv
import io
import json
import zipfile
from collections import namedtuple

import jax
import jax.numpy as jnp
import numpy as np
import oracles
import pytest
from helpers import DATA, SMALL, TRADEOFF, assert_same_bits, assert_survives_damage
from numpy.testing import assert_array_equal

import jaxmoo as moo
from jaxmoo.core.population import Population


@pytest.fixture(scope="module")
def result():
    return moo.minimize(TRADEOFF, SMALL, range(3), generations=10)


@pytest.mark.slow
def test_the_pooled_front_is_what_no_run_dominates_each_once_and_sorted(result):
    x, f = result[[0, 1, 2, 0]].front()
    every = np.asarray(result.f).reshape(-1, 2)
    assert_array_equal(f, np.unique(every[oracles.ranks(every) == 0], axis=0))
    assert_array_equal(x[:, 0], f[:, 0])


def test_indexing(result):
    assert len(result) == len(list(result)) == 3
    assert_array_equal(result[-1].f, result.f[2])
    assert len(result[1:]) == 2
    assert_array_equal(jax.jit(lambda result, i: result[i].f)(result, 1), result.f[1])
    with pytest.raises(IndexError):
        result[3]
    with pytest.raises(TypeError, match="single run"):
        result[0][0]


def test_the_repr_is_a_summary(result):
    assert repr(result).startswith("Result(3 runs, 20 members, 2 objectives, 10 generations, 220 evaluations")
    assert len(repr(result[0])) < 120


def test_csv_holds_the_front_exactly_and_keeps_names_as_text(result, tmp_path):
    result._replace(names=("=1+1", 'coût, "net"')).to_csv(tmp_path / "front.csv")
    header, *rows = csv.reader(io.StringIO((tmp_path / "front.csv").read_text("utf-8")))
    assert header == ["x1", "x2", "x3", "'=1+1", 'coût, "net"']
    assert_array_equal(np.array(rows, result.f.dtype), np.hstack(result.front()))


def test_save_and_load_keep_everything(result, tmp_path):
    history = {
        "all": Population(result.x, result.f, result.violation),
        "nested": ([np.arange(3, dtype=np.float64) / 3], None, {4: jnp.ones(3, jnp.bfloat16)}),
    }
    whole = result._replace(history=history, names=("a", "<b>"), maximize=(False, True))
    whole.save(tmp_path / "no_suffix")
    assert_same_bits(moo.load(tmp_path / "no_suffix"), whole)
    assert_array_equal(np.load(tmp_path / "no_suffix")["f"], result.f)
    assert [path.name for path in tmp_path.iterdir()] == ["no_suffix"]


def test_named_tuples_keys_and_custom_nodes_are_saved(result, tmp_path):
    pair = namedtuple("Pair", "key operator")(jax.random.key(7), moo.SBX(eta=3))
    result._replace(history=pair).save(tmp_path / "r.npz")
    history = moo.load(tmp_path / "r.npz").history
    assert history.key == pair.key
    assert history.operator["eta"] == 3


def test_a_failed_save_keeps_the_old_file(result, tmp_path):
    result.save(tmp_path / "r.npz")
    with pytest.raises((ValueError, TypeError)):
        result._replace(history=np.array([object()])).save(tmp_path / "r.npz")
    assert_same_bits(moo.load(tmp_path / "r.npz"), result)
    assert len(list(tmp_path.iterdir())) == 1


def test_a_stored_version_1_result_opens_whole():
    stored = moo.load(DATA / "result-v1.npz")
    assert (stored.names, stored.maximize) == (("cost", "gain"), (False, True))
    assert stored.evaluations.tolist() == [16, 16]
    assert_array_equal(stored.f, np.stack([stored.x[..., 0], stored.x.sum(-1)], -1))
    assert_array_equal(stored.history["f"][:, -1], stored.f)
    assert_array_equal(stored.rank[0], oracles.ranks(stored.f[0] * [1, -1]))
    assert stored.stop_reason == ["budget", "budget"]
    assert len(stored[1].front()[1]) == stored.archive.feasible[1].sum() == 3


def rewritten(tmp_path, header=None, **members):
    """The stored result with parts replaced, and valid checksums."""
    arrays = dict(np.load(DATA / "result-v1.npz"))
    text = json.dumps(json.loads(arrays["header"].tobytes()) | (header or {}))
    arrays["header"] = np.frombuffer(text.encode(), np.uint8)
    with zipfile.ZipFile(tmp_path / "r.npz", "w") as archive:
        for name, value in (arrays | members).items():
            with archive.open(f"{name}.npy", "w") as member:
                if isinstance(value, dict):
                    np.lib.format.write_array_header_1_0(member, value)
                else:
                    np.save(member, value)
    return tmp_path / "r.npz"


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"header": {"version": 99}}, "newer jaxmoo"),
        ({"header": {"format": "other"}}, "not a jaxmoo result"),
        ({"header": {"fields": {}}}, "damaged"),
        ({"f": np.array([{}])}, "needs pickle"),
        ({"f": {"descr": "<f4", "fortran_order": False, "shape": (10**9, 10**9)}}, "claims the shape"),
        ({"rank": np.zeros(1)}, "do not fit"),
    ],
)
def test_wrong_files_are_refused(tmp_path, changes, message):
    with pytest.raises(ValueError, match=message):
        moo.load(rewritten(tmp_path, **changes))


def test_foreign_files_are_refused(tmp_path):
    np.savez(tmp_path / "arrays.npz", f=np.zeros(3))
    (tmp_path / "text.npz").write_text("f1,f2")
    for name in ("arrays.npz", "text.npz"):
        with pytest.raises(ValueError, match="not a jaxmoo result"):
            moo.load(tmp_path / name)


def test_a_damaged_result_is_refused_or_unharmed(tmp_path):
    whole = moo.load(DATA / "result-v1.npz")
    assert_survives_damage(DATA / "result-v1.npz", tmp_path, lambda path: assert_same_bits(moo.load(path), whole))
