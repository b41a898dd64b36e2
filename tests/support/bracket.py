"""An engineer's problem for the tests of costly runs. They share its shapes, since each new one is compiled."""

import os
import sys
import threading
import time
from collections import deque
from contextlib import suppress
from pathlib import Path

import numpy as np
from numpy.testing import assert_allclose

import jaxmoo as moo

DENSITY = {"steel": 7.8, "aluminium": 2.7, "Grauguß": 7.2}
SPACE = {
    "material": moo.Choice(list(DENSITY)),
    "sheet": moo.Ordered([1.0, 1.5, 2.0, 4.0, 6.0]),
    "ribs": moo.Integer(2, 12, step=2),
    "width": moo.Real(0.3, 50.1),
}
_COUNTING = threading.Lock()
TEN = moo.NSGA2(10)
COLUMNS = ["material", "ribs", "sheet", "width", "mass", "stiffness", "strength", "stress", "mesh"]


def physics(x):
    mass = DENSITY[x["material"]] * x["sheet"] * (x["width"] + x["ribs"])
    stress = 900 / (x["sheet"] * (x["width"] + 3 * x["ribs"]))
    stiffness = DENSITY[x["material"]] ** 0.5 * x["sheet"] ** 2 * x["ribs"] + x["width"]
    return {"mass": mass, "stiffness": stiffness, "strength": stress - 20, "stress": stress, "mesh": f"m{x['ribs']}"}


def evaluation(x):
    out = physics(x)
    extra = {"stress": out["stress"], "mesh": out["mesh"]}
    return moo.Evaluation([out["mass"], out["stiffness"]], g={"strength": out["strength"]}, extra=extra)


class Solver:
    """It notes its calls. `trouble(x, number)` may raise or wait."""

    def __init__(self, trouble=None):
        self._kept = deque([[], trouble])  # where the check for changed code does not look

    calls = property(lambda self: self._kept[0])

    def __call__(self, x, key=None):
        with _COUNTING:
            self.calls.append(tuple(x.values()))
            number = len(self.calls)
        if self._kept[1] is not None:
            self._kept[1](x, number)
        return evaluation(x)


def down_after(number):
    def trouble(x, n):
        if n > number:
            raise ConnectionError("no licence")

    return Solver(trouble)


def interrupted_at(number):
    def trouble(x, n):
        if n == number:
            raise KeyboardInterrupt

    return Solver(trouble)


def wide_fails(x, n):
    if x["width"] > 40:
        raise ArithmeticError("the mesh\ntangled")


def problem(fn=evaluation, space=SPACE, **options):
    usual = {"n_obj": 2, "n_ieq": 1, "names": ["mass", "stiffness"], "maximize": [False, True]}
    return moo.HostProblem(fn, space, **usual | options)


def designs(n, seed=0):
    rng = np.random.default_rng(seed)
    choices = {"material": list(DENSITY), "sheet": [1.0, 1.5, 2.0, 4.0, 6.0], "ribs": range(2, 13, 2)}
    rows = [{name: rng.choice(values).item() for name, values in choices.items()} for _ in range(n)]
    return [row | {"width": round(rng.uniform(0.3, 50.1), 3)} for row in rows]


def assert_true_to_physics(table):
    assert len(table)
    for row in table.to_dict("records"):
        truth = physics(row)
        assert row["mesh"] == truth.pop("mesh")
        assert_allclose([row[name] for name in truth], list(truth.values()), rtol=1e-12)


def logged(x):
    """For other processes: it notes when each call begins and ends, and takes 1 to 10 times BRACKET_SECONDS."""
    began = time.time()
    with open(os.environ["BRACKET_LOG"], "a") as log:
        log.write(f"began {began}\n")
    time.sleep(float(os.environ["BRACKET_SECONDS"]) * 10 ** (x["width"] * 1000 % 1))
    with open(os.environ["BRACKET_LOG"], "a") as log:
        log.write(f"ended {time.time()}\n")
    return evaluation(x)


def one_waits(x):
    """Its first call ends only when several generations' worth of others have."""
    log = Path(os.environ["BRACKET_LOG"])
    with suppress(FileExistsError):
        log.with_name("first").mkdir()
        for _ in range(6000):
            if log.exists() and log.read_text().count("ended") > 35:
                log.with_name("overtaken").touch()
                break
            time.sleep(0.01)
    return logged(x)


def environment(folder, seconds):
    here = Path(__file__).resolve().parent
    paths = os.pathsep.join([str(here), str(here.parents[1])])
    return {"BRACKET_LOG": str(folder / "log"), "BRACKET_SECONDS": str(seconds), "PYTHONPATH": paths}


if __name__ == "__main__":
    result = moo.minimize(problem(logged, workers=4), moo.NSGA2(100), 0, evaluations=300, journal=sys.argv[1])
    result.save(f"{sys.argv[1]}.npz")
