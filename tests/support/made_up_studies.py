"""Studies of results that were never run, so that nothing compiles."""

import numpy as np

import jaxmoo as moo


def unit_front(n_obj=2, points=20, seed=0):
    """Points whose objectives sum to 1."""
    if n_obj == 2:
        return np.linspace([0, 1], [1, 0], points)
    return np.concatenate([np.eye(n_obj), np.random.default_rng(seed).dirichlet(np.ones(n_obj), points - n_obj)])


def result_of(f, maximize=None):
    """`f` has the shape (seeds, points, objectives), with NaN for points that are not optimal."""
    seeds, optimal = len(f), ~np.isnan(f).any(-1)
    maximize = tuple(maximize or [False] * f.shape[-1])
    earlier = np.array([0.5, 0.1, 0])[None, :, None, None] * np.where(maximize, -1, 1)
    return moo.Result(
        x=np.broadcast_to(np.arange(f.shape[1], dtype=float)[:, None], (*f.shape[:2], 1)),
        f=np.nan_to_num(f),
        violation=1.0 * ~optimal,
        rank=1 * ~optimal,
        optimal=optimal,
        generations=np.full(seeds, 2),
        evaluations=np.full(seeds, 300),
        failures=np.zeros(seeds, int),
        history={"f": f[:, None] + earlier, "evaluations": np.tile([100, 200, 300], (seeds, 1))},
        archive=None,
        stop_code=np.zeros(seeds, int),
        names=None,
        maximize=maximize,
        _reasons=("budget",),
    )


def problem_of(n_obj=2, **options):
    return moo.HostProblem(abs, moo.Real(0, 1, 1), n_obj=n_obj, **options)


def study_of(lags, seeds=8, n_obj=2, scatter=0.01, **options):
    """`lags[problem][algorithm]` is how far its runs end behind `unit_front`: NaN if infeasible, None if it failed."""
    front, offsets = unit_front(n_obj), np.linspace(0, scatter, seeds)[:, None, None]
    outcomes = {
        (problem, name): OSError("no licence") if lag is None else result_of(front + lag + offsets)
        for problem, row in lags.items()
        for name, lag in row.items()
    }
    problems, algorithms = dict.fromkeys(lags, problem_of(n_obj)), {name: "auto" for _, name in outcomes}
    return moo.Study(problems, algorithms, list(range(seeds)), 300, outcomes, **options)
