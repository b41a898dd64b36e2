"""The calls behind data/rules.zip: a result of version 4, with a journal and a checkpoint of every kind of rule."""

import sys

from bracket import TEN
from ruled_space import SPACE, allowed, objectives
from stored_outputs import write_archive

import jaxmoo as moo


def run(evaluations=20, **options):
    problem = moo.HostProblem(objectives, SPACE, n_obj=2, allowed=allowed)
    return moo.minimize(problem, TEN, 0, evaluations=evaluations, **options)


def store(folder):
    run(journal=folder / "journal.sqlite").save(folder / "result.npz")
    run(checkpoint=folder / "checkpoint.npz")


if __name__ == "__main__":
    write_archive(store, sys.argv[1])
