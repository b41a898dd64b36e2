"""What a journal costs, and how busy asynchronous workers are."""

import multiprocessing
import sqlite3
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import Executor, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path

import numpy as np

import jaxmoo as moo
from benchmarks import measure

WORKERS, SHORTEST, ROWS = 8, 0.1, 1_000_000
SPACE = {"material": moo.Choice(["steel", "aluminium"]), "size": moo.Real([0, *[-1] * 7], 1)}


def instant(x: dict) -> moo.Evaluation:
    gap = float((x["size"][1:] ** 2).sum()) + 0.1 * (x["material"] == "steel")
    return moo.Evaluation([x["size"][0], 1 - x["size"][0] + gap], g=[gap - 5], extra={"gap": gap})


def in_batches(xs: dict) -> moo.Evaluation:
    gap = (xs["size"][:, 1:] ** 2).sum(1) + 0.1 * (xs["material"] == "steel")
    return moo.Evaluation([xs["size"][:, 0], 1 - xs["size"][:, 0] + gap], g=[gap - 5], extra={"gap": gap})


def waiting(x: dict, seconds: float | None = None) -> moo.Evaluation:
    """From SHORTEST to ten times that, evenly in the logarithm."""
    began, told = time.time(), instant(x)
    time.sleep(seconds or SHORTEST * 10 ** np.random.default_rng(x["size"].view(np.uint64)).random())
    return moo.Evaluation(told.f, told.g, extra={"began": began, "ended": time.time()})


def problem(fn: object, **options: object) -> moo.HostProblem:
    return moo.HostProblem(fn, SPACE, n_obj=2, n_ieq=1, **options)


def row_costs(folder: Path) -> Iterator[list[str]]:
    for label, fn, calls in (("instant", instant, 20_000), ("60 ms", partial(waiting, seconds=0.06), 300)):
        run = partial(moo.minimize, problem(fn), moo.NSGA2(), 0, evaluations=calls)
        run(generations=1)
        without = measure.timed(run)[0] / calls
        seconds, _ = measure.timed(partial(run, journal=folder / label))
        paid = len(moo.Journal(folder / label).result().f)
        yield [f"a row, when a call is {label}", f"{1000 * (seconds / paid - without):.2f} ms"]
    try:
        import optuna
    except ImportError:
        return
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study = optuna.create_study(
        storage=f"sqlite:///{folder}/optuna", directions=["minimize"] * 2, sampler=optuna.samplers.RandomSampler(0)
    )

    def trial(trial: optuna.Trial) -> list[float]:
        size = np.array([trial.suggest_float(f"size{i}", -1, 1) for i in range(8)])
        return instant({"size": size, "material": trial.suggest_categorical("material", ["steel", "aluminium"])}).f

    seconds, _ = measure.timed(lambda: study.optimize(trial, 300))
    yield [f"a trial of Optuna {optuna.__version__} in SQLite, with random sampling", f"{1000 * seconds / 300:.0f} ms"]


def large_journal(folder: Path) -> Iterator[list[str]]:
    file, batched = folder / "large", problem(in_batches, batched=True)
    run = partial(moo.minimize, batched, moo.NSGA2(1000), 0, journal=file)
    run(evaluations=int(ROWS * 1.04))
    with closing(sqlite3.connect(file)) as db:
        rows = db.execute("select count(*) from evaluations").fetchone()[0]
    yield [f"the file of {rows:,} rows", f"{file.stat().st_size / 2**20:.0f} MiB"]
    journal = moo.Journal(file)
    for label, action in {
        "checking it, before a run": lambda: run(generations=0),
        "resuming its run": lambda: run(evaluations=int(ROWS * 1.04)),
        "`to_pandas()`": journal.to_pandas,
        "`result().front()`": lambda: journal.result().front(),
        "`ask(8)`": lambda: journal.ask(8),
    }.items():
        yield [label, f"{measure.timed(action)[0]:.0f} s"]


def executor(stack: ExitStack, kind: str) -> Executor:
    if kind == "threads":
        return stack.enter_context(ThreadPoolExecutor(WORKERS))
    if kind == "processes":
        return stack.enter_context(ProcessPoolExecutor(WORKERS, multiprocessing.get_context("spawn")))
    from distributed import Client, LocalCluster

    here = "127.0.0.1:0"
    addresses = {"scheduler_kwargs": {"dashboard_address": here}, "worker_dashboard_address": here}
    cluster = LocalCluster(
        host="127.0.0.1", dashboard_address=None, n_workers=WORKERS, threads_per_worker=1, **addresses
    )
    return stack.enter_context(Client(stack.enter_context(cluster))).get_executor()


def busy(folder: Path) -> Iterator[list[str]]:
    """From the first call's start to the last one's end, on workers that have started."""
    for kind in ("threads", "processes", "Dask"):
        with ExitStack() as stack:
            run = partial(moo.minimize, problem(waiting, executor=executor(stack, kind)), moo.NSGA2(20))
            for _ in range(2):
                run(9, evaluations=60, asynchronous=True)
            cells = []
            for asynchronous in (False, True):
                run(0, evaluations=300, asynchronous=asynchronous, journal=(file := folder / f"{kind}{asynchronous}"))
                began, ended = (moo.Journal(file).result().extra[name] for name in ("began", "ended"))
                cells.append(f"{(ended - began).sum() / (WORKERS * (ended.max() - began.min())):.0%}")
        yield [kind, *cells]


def quality() -> Iterator[list[str]]:
    quick = problem(lambda x: waiting(x, 0.002 * 10 ** np.random.default_rng().random()), workers=WORKERS)
    cells = []
    for asynchronous in (False, True):
        runs = (
            moo.minimize(quick, moo.NSGA2(20), seed, evaluations=300, asynchronous=asynchronous) for seed in range(21)
        )
        cells.append(f"{np.median([moo.indicators.hypervolume(run.front(), [1.1, 2]) for run in runs]):.3f}")
    yield ["hypervolume to (1.1, 2), median of 21 seeds", *cells]


def main() -> None:
    measure.describe_machine()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        measure.table("Busy workers", ["", "By generations", "Asynchronous"], [*busy(folder), *quality()])
        measure.table("The journal", ["", "Cost"], [*row_costs(folder), *large_journal(folder)])


if __name__ == "__main__":
    main()
