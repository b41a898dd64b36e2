"""Calls whose meaning a later release corrected. Run with the first release, this stored data/v1-corrected.zip."""

import tempfile
import zipfile
from pathlib import Path

import numpy as np
from helpers import DATA

import jaxmoo as moo

SPACE = {"x": moo.Real(0.1, 0.3), "y": moo.Real(0.7, 60, log=True), "n": moo.Integer(0, 5)}
KNOWN = {"x": np.array([0.3, 0.1]), "y": np.array([50.1, 0.7]), "n": np.array([0, 5])}


def simulate(x):
    return [-x["x"], x["x"] + x["y"] + x["n"]]


def violation(population):
    return population.violation


def host(algorithm, **options):
    problem = moo.HostProblem(simulate, SPACE, n_obj=2, eq_tol=1e-3)
    stop = moo.stop.NoProgress(50, 1e-3)
    return moo.minimize(problem, algorithm, 0, initial=KNOWN, stop=stop, record=violation, archive=4, **options)


def from_archive(folder, **options):
    earlier = moo.load(folder / "earlier.npz")
    return moo.minimize(moo.problems.get("sch"), moo.NSGA2(6), 0, initial=earlier, **options)


def by_position(kind, folder, generations):
    options = {"n_obj": 2} if kind is moo.HostProblem else {}
    problem = kind(lambda x: list(x.values()), {"width": moo.Real(0, 1), "height": moo.Real(10, 20)}, **options)
    return moo.minimize(problem, moo.NSGA2(6), 0, generations=generations, checkpoint=folder / f"{kind.__name__}.npz")


HOSTS = {"nsga2": moo.NSGA2(6, crossover=moo.SBX(10, 0.7)), "islands": moo.Islands(moo.MOEAD(6), 2)}

if __name__ == "__main__":
    target = DATA / "v1-corrected.zip"
    with tempfile.TemporaryDirectory() as scratch, zipfile.ZipFile(target, "x", zipfile.ZIP_DEFLATED) as archive:
        folder = Path(scratch)
        for name, algorithm in HOSTS.items():
            host(algorithm, generations=1, checkpoint=folder / f"{name}.npz")
        moo.minimize(moo.problems.get("sch"), moo.NSGA2(6), 0, generations=1, archive=30).save(folder / "earlier.npz")
        from_archive(folder, evaluations=48, checkpoint=folder / "archive.npz")
        for kind in (moo.Problem, moo.HostProblem):
            by_position(kind, folder, 1)
        for file in sorted(folder.iterdir()):
            archive.write(file, file.name)
