"""The call behind data/checkpoint-v4.zip: a simulator on 24 designs. Run this file with a new archive's name."""

import json
import sys

from bracket import TEN
from stored_outputs import write_archive

import jaxmoo as moo

FEW = {"a": moo.Integer(1, 4), "b": moo.Ordered([8, 16, 32]), "m": moo.Choice(["x", "y"])}


def simulate(x, notes):
    notes.send((int(x["a"]), int(x["b"]), str(x["m"])))
    return moo.Evaluation([x["a"] * x["b"], -x["a"] * x["b"]], extra={"grade": x["m"] * int(x["a"])})


def noting(calls):
    """Unlike a list in `args`, it looks the same to a checkpoint however much it has."""
    while True:
        calls.append((yield))


def exhausting(seed, calls=None, evaluations=2000, **options):
    next(notes := noting([] if calls is None else calls))
    problem = moo.HostProblem(simulate, FEW, n_obj=2, args=notes)
    return moo.minimize(problem, TEN, seed, evaluations=evaluations, **options)


def store(folder):
    exhausting(0, calls := [], 20, checkpoint=folder / "checkpoint.npz")
    (folder / "calls.json").write_text(json.dumps(calls))


if __name__ == "__main__":
    write_archive(store, sys.argv[1])
