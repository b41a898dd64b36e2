import os
import re
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import moocore
import numpy as np
import pandas as pd
import pytest
import ruled_space
from helpers import ROOT
from tiers import exhaustive

import jaxmoo as moo
from jaxmoo.cli import compare, main

USER_FILE = """# Coût
import jaxmoo as moo
import numpy as np
from helpers import BOX, tradeoff

problem = moo.Problem(tradeoff, BOX, names=["$cost_", "=loss"])
hopeless = moo.Problem(lambda x: moo.Evaluation(x[:2], g=1), BOX)
untraceable = moo.Problem(lambda x: np.sin(x), BOX)
misspelt = moo.Problem(lambda x: y, BOX)

def build():
    return problem
"""


@pytest.fixture
def jaxmoo(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("mine.py").write_text(USER_FILE, "utf-8")
    Path("wide.py").write_text(USER_FILE, "utf-16")
    Path("cut.py").write_text("def (")

    def call(line):
        try:
            code = main(line.split())
        except SystemExit as stop:
            code = stop.code
        return code, *capsys.readouterr()

    return call


def test_compare_exits_with_1_when_a_cell_fails(jaxmoo):
    code, _, err = jaxmoo(
        "compare --problems mine.py:problem,mine.py:misspelt --algorithms nsga2 --pop-size 20 --seeds 1"
    )
    assert code == 1 and "failed on" in err


def test_run_writes_a_summary_and_three_files(jaxmoo):
    code, out, err = jaxmoo("run zdt1 --seeds 3 --out a/b")
    assert (code, err) == (0, "")
    assert "25,000 evaluations" in out
    assert "Hypervolume to (1.1, 1.1): 0.86" in out
    table = np.loadtxt("a/b/front.csv", delimiter=",", skiprows=1)
    np.testing.assert_allclose(table, np.hstack(moo.load("a/b/result.npz").front()), rtol=1e-6)
    assert Path("a/b/front.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("name", ["mine.py:problem", "mine.py:build", "wide.py:problem"])
def test_a_problem_from_a_file(jaxmoo, name):
    assert jaxmoo(f"run {name} --pop-size 20 --generations 5")[0] == 0
    assert moo.load("out/result.npz").f.shape == (20, 2)


@pytest.mark.slow
@pytest.mark.parametrize("name", [exhaustive("dtlz2"), "water"])
def test_more_objectives(jaxmoo, name):
    code, out, _ = jaxmoo(f"run {name} --generations 2")
    assert code == 0
    assert "IGD+" in out


@pytest.mark.slow
def test_an_empty_front_is_one_warning(jaxmoo):
    code, out, err = jaxmoo("run mine.py:hopeless --pop-size 20 --generations 1")
    assert (code, err.count("\n")) == (0, 1)
    assert "no feasible point" in err
    assert "0 points" in out


@pytest.mark.slow
def test_stopping_and_checkpoints(jaxmoo):
    rules = "--stall 20 --target-igd-plus 0.01 --wall-time 600 --archive 50"
    line = f"run sch {rules} --seeds 2 --checkpoint run.npz --checkpoint-every 5"
    assert jaxmoo(f"{line} --generations 2")[0] == 0
    assert moo.load("out/result.npz").stop_reason == ["budget", "budget"]
    assert "stopped by" in jaxmoo(line)[1]
    assert moo.load("out/result.npz").generations.max() < 249
    assert "other settings" in jaxmoo(line.replace("--seeds 2", "--seeds 3"))[2]


def test_names_are_taken_as_the_papers_write_them():
    found = [type(moo.algorithms.get(name)) for name in ("NSGA-II", "NSGA-III", "PESA-II", "MOEA/D")]
    assert found == [type(moo.algorithms.get(name)) for name in ("nsga2", "nsga3", "pesa2", "moead")]


@pytest.mark.slow
def test_list_names_everything(jaxmoo):
    code, out, _ = jaxmoo("list")
    assert code == 0
    assert {*moo.problems.names(), *moo.algorithms.names()} <= set(out.split())


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("", "COMMAND"),
        ("run zdt9", "unknown problem 'zdt9'"),
        ("run zdt1 --algorithm none", "unknown algorithm"),
        ("run zdt1 --seeds 0", "--seeds"),
        ("run zdt1 --pop-size many", "--pop-size"),
        ("run zdt1 --generations 1 --evaluations 500", "not allowed with"),
        ("run zdt1 --evaluations 5", "less than the first population"),
        ("run zdt1 --out mine.py", "cannot write"),
        ("run zdt1 --checkpoint-every 5", "pass --checkpoint"),
        ("run zdt1 --checkpoint o/result.npz --out o", "would overwrite --checkpoint"),
        ("run zdt1 --checkpoint .", ". is a folder"),
        ("run zdt1 --wall-time -1", "--wall-time: must be a number of at least 0"),
        ("run mine.py:problem --target-igd-plus 1", "needs a built-in"),
        ("run absent.py:problem", "no such file"),
        ("run mine.py", "mine.py:problem"),
        ("run mine.py:other", "its problems are: problem"),
        ("run mine.py:tradeoff", "must be a jaxmoo.Problem"),
        ("run mine.py:untraceable", "jax.numpy"),
        ("run mine.py:misspelt", "mine.py, line 9: NameError"),
        ("run cut.py:problem", "not valid Python"),
    ],
)
def test_a_mistake_is_one_line_and_exit_2(jaxmoo, line, message):
    code, out, err = jaxmoo(line)
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert message in err


@pytest.mark.slow
@pytest.mark.process
@pytest.mark.parametrize("source", ["wheel", exhaustive("git")])
def test_installed_outside_the_checkout(tmp_path, source):
    def run(*command, **options):
        return subprocess.run(command, cwd=tmp_path, check=True, capture_output=True, text=True, **options).stdout

    copy = tmp_path / "copy"
    shutil.copytree(ROOT / "jaxmoo", copy / "jaxmoo", ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, copy)
    pip, offline = (sys.executable, "-m", "pip"), ("--no-deps", "--no-build-isolation", "--no-index")
    if source == "wheel":
        run(*pip, "wheel", *offline, str(copy))
        target = str(next(tmp_path.glob("*.whl")))
    else:
        for command in ("init", "add .", "-c user.name=test -c user.email=test@example.com commit -m test"):
            run("git", "-C", "copy", *command.split())
        target = f"git+{copy.as_uri()}"
    run(*pip, "install", *offline, "--target", "site", target)
    shutil.rmtree(copy)

    # -S skips the hooks that would find the checkout.
    paths = os.pathsep.join([str(tmp_path / "site"), sysconfig.get_path("purelib")])
    entry = ("-m", "jaxmoo") if source == "wheel" else ("site/bin/jaxmoo",)
    out = run(sys.executable, "-S", *entry, "run", "sch", "--generations", "3", env=os.environ | {"PYTHONPATH": paths})
    assert "Wrote front.csv" in out
    assert (tmp_path / "site/jaxmoo/py.typed").exists()


OWN_FILE = """
import jax.numpy as jnp
import jaxmoo as moo
from helpers import BOX, tradeoff

print("the file ran")
problem = moo.Problem(lambda x: [x[0], -tradeoff(x)[1]], BOX, names=["cost", "gain"], maximize=[False, True])
tuned = moo.NSGA2(20)

class Greedy(moo.Algorithm):
    def choose_parents(self, key, space, members, memory):
        return jnp.arange(self.ask_size)

    def survive(self, key, space, members, children, memory):
        merged = self.merge(space, children, members)
        return merged.take(jnp.argsort(merged.f[:, 0])[: self.pop_size]), memory

def nsga2(pop_size=10):
    return moo.NSGA2(pop_size)

def fixed():
    return tuned

def needy(rate):
    return tuned

def broken():
    return moo.NSGA2(-1)
"""


@pytest.fixture
def own(jaxmoo):
    Path("own.py").write_text(OWN_FILE)
    Path("front.csv").write_text("gain,cost\n" + "".join(f"{i / 50 - 1},{i / 50}\n" for i in range(51)))
    return jaxmoo


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["tuned", "fixed", "tuned --pop-size 20", "nsga2 --pop-size 20", "Greedy --pop-size 20"]
)
def test_an_algorithm_from_the_problems_file(own, name):
    code, out, _ = own(f"run own.py:problem --generations 2 --algorithm own.py:{name}")
    assert (code, out.count("the file ran")) == (0, 1)
    assert moo.load("out/result.npz").f.shape == (20, 2)


@pytest.mark.slow
def test_run_measures_and_stops_by_a_given_front_in_the_users_signs(own):
    line = "run own.py:problem --algorithm own.py:tuned --true-front"
    code, out, err = own(f"{line} front.csv --target-igd-plus 0.03")
    result, truth = moo.load("out/result.npz"), np.linspace([0, 1], [1, 0], 51)
    expected = moocore.igd_plus(result.front()[1] * [1, -1], truth)
    assert (code, err, result.stop_reason) == (0, "", "target") and 0.01 < expected <= 0.03
    assert float(re.search(r"IGD\+ to the true front: (.*)", out)[1]) == pytest.approx(expected, rel=1e-3)
    np.savetxt("poor.txt", (truth + 0.2) * [1, -1])
    assert "warning: The runs clearly beat" in own(f"{line} poor.txt --generations 30")[2]


@pytest.mark.slow
def test_a_study_of_a_files_algorithms_runs_again_only_what_was_edited(own, caplog):
    line = "compare --problems own.py:problem --algorithms nsga2,own.py:nsga2,own.py:Greedy --pop-size 20 --seeds 2"
    code, out, _ = own(f"{line} --evaluations 100")
    assert (code, out.count("the file ran")) == (0, 1)
    assert "| Problem | nsga2 | own.py:nsga2 | Greedy |" in out
    Path("own.py").write_text(OWN_FILE.replace("merged.f[:, 0]", "merged.f[:, 1]"))
    code, out, _ = own(f"{line} --evaluations 100 --indicators epsilon --true-front own.py:problem=front.csv")
    assert "Greedy runs again" in caplog.text and "2 of 3 cells were not run" in caplog.text
    assert code == 0 and "Additive epsilon, lower" in out and "pooled" not in out


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("run sch --algorithm own.py", "own.py:algorithm"),
        ("run sch --algorithm own.py:other", "its algorithms are: tuned, Greedy"),
        ("run sch --algorithm own.py:problem", "must be an algorithm"),
        ("run sch --algorithm own.py:needy", "missing a required argument: 'rate'"),
        ("run sch --algorithm own.py:broken", "own.py, line 28"),
        ("run sch --algorithm own.py:tuned --pop-size 30", "already built"),
        ("run sch --algorithm own.py:fixed --pop-size 30", "does not take"),
        ("run sch --algorithm own.py:Greedy --aspiration 1 1", "--aspiration is passed as aspirations="),
        ("run sch --true-front front.csv", "none of the columns 'f1'"),
        ("run own.py:problem --true-front front.csv --out .", "would overwrite --true-front"),
        ("compare --problems sch,tnk --algorithms nsga2 --true-front front.csv", "PROBLEM=FILE"),
        ("compare --problems sch --algorithms nsga2 --true-front a --true-front sch=b", "twice"),
        ("compare --problems sch --algorithms nsga2 --indicators hv", "names from hypervolume"),
    ],
)
def test_a_mistake_in_an_algorithm_or_a_front_is_one_line(own, line, message):
    code, _, err = own(line)
    assert (code, err.count("\n")) == (2, 1)
    assert message in err


def test_labels_in_front_of_names(tmp_path):
    (file := tmp_path / "n=3.py").touch()
    given = ["α = 1.5=own.py:tuned", "nsga2", "own.py:Greedy", f"{file}:odd"]
    wanted = {"α = 1.5": "own.py:tuned", "nsga2": "nsga2", "Greedy": "own.py:Greedy", "odd": f"{file}:odd"}
    assert compare._labelled(given, shorten=True) == wanted
    with pytest.raises(ValueError, match="'a' is given twice"):
        compare._labelled(["a=zdt1", "a=zdt2"])


@pytest.mark.slow
def test_every_rule_holds_from_a_run_through_its_files_to_work_by_hand(jaxmoo):
    Path("ruled.py").write_text(
        "import jaxmoo as moo\nfrom ruled_space import *\n"
        "problem = moo.HostProblem(objectives, SPACE, n_obj=2, allowed=allowed)"
    )
    assert jaxmoo("run ruled.py:problem --pop-size 10 --evaluations 20 --journal j")[0] == 0
    assert jaxmoo("show j --all all.csv")[0] == 0
    assert jaxmoo("ask k --problem ruled.py:problem -n 1 --out first.csv")[0] == 0
    assert jaxmoo("tell k all.csv")[0] == 0
    assert "needs it" in jaxmoo("ask k -n 9 --out next.csv")[2]
    assert jaxmoo("ask k --problem ruled.py:problem -n 9 --out next.csv")[0] == 0
    for table in map(pd.read_csv, ("all.csv", "next.csv")):
        ruled_space.assert_kept(ruled_space.columns(table), 1e-12)
        assert table["momentum"].isna().tolist() == (table["optimiser"] == "adam").tolist()
