"""A journal loses no stored row when its process is killed, or its disk is full."""

import json
import os
import signal
import subprocess
import sys
import time

import bracket
import numpy as np
import pytest
import scheduling

import jaxmoo as moo

pytestmark = [pytest.mark.slow, pytest.mark.process]


@pytest.fixture
def file(tmp_path):
    return tmp_path / "run.sqlite"


def started(script, file, *arguments, seconds=0.005):
    environment = os.environ | bracket.environment(file.parent, seconds)
    return subprocess.Popen([sys.executable, script.__file__, file, *arguments], env=environment)


def calls_begun(file):
    return (file.parent / "log").read_text().count("began") if (file.parent / "log").exists() else 0


def kill_twice_and_finish(script, file, *arguments):
    """Each kill may cost the four calls that are under way."""
    for kills, calls in enumerate((60, 190), 1):
        with started(script, file, *arguments) as process:
            while calls_begun(file) < calls:
                assert process.poll() is None
                time.sleep(0.005)
            process.send_signal(signal.SIGKILL)
        assert calls_begun(file) - len(moo.Journal(file).to_pandas()) <= 4 * kills
    assert started(script, file, *arguments).wait() == 0
    table = moo.Journal(file).to_pandas()
    assert 280 < len(table) <= 300 and calls_begun(file) <= len(table) + 8
    assert not table.duplicated(list(bracket.SPACE)).any()
    bracket.assert_true_to_physics(table)


def test_a_run_that_is_killed_twice_ends_as_an_unbroken_one(file):
    kill_twice_and_finish(bracket, file)
    unbroken = moo.minimize(bracket.problem(), moo.NSGA2(100), 0, evaluations=300)
    np.testing.assert_allclose(moo.load(f"{file}.npz").f, unbroken.f)


@pytest.mark.exhaustive
def test_killing_asynchronous_workers_costs_only_the_calls_under_way(file):
    kill_twice_and_finish(scheduling, file, "async")


def test_a_full_disk_stops_the_run_and_loses_no_stored_row(file):
    """The kernel refuses to let a file grow, as it does on a full disk."""
    limit = "import resource, runpy, sys; resource.setrlimit(resource.RLIMIT_FSIZE, (400_000,) * 2); del sys.argv[0]"
    command = [
        sys.executable,
        "-c",
        f"{limit}; runpy.run_path(sys.argv[0], run_name='__main__')",
        scheduling.__file__,
        file,
    ]
    environment = os.environ | bracket.environment(file.parent, 0.001) | {"PYTHONDONTWRITEBYTECODE": "1"}
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    last = done.stderr.splitlines()[-1]
    assert done.returncode == 1 and "the disk or your quota may be full" in last and "Lost: {" in last
    rows = len(moo.Journal(file).to_pandas())
    assert 10 < rows < 300 and calls_begun(file) <= rows + 4
    assert json.loads(last.partition("Lost: ")[2].partition(" gave")[0]).keys() == bracket.SPACE.keys()
    assert started(scheduling, file, seconds=0.001).wait() == 0
    assert calls_begun(file) <= len(moo.Journal(file).to_pandas()) + 4 <= 304
