"""Problems whose function JAX cannot trace."""

import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from contextlib import closing
from functools import partial
from typing import TypeAlias

import jax
import numpy as np
from jaxtyping import Array, PyTree, UInt32

from jaxmoo.core import Evaluation, Function, Spaces, default_float, field, is_traced, numbers, tree, whole
from jaxmoo.core.evaluation import EQ_TOL, check_numbers
from jaxmoo.core.types import AnyArray, Candidates, Key, Maximize, Number
from jaxmoo.evaluation.dispatch import Dispatcher
from jaxmoo.evaluation.problem import Objective, Problem, Repair, bound_repair, call_objective
from jaxmoo.evaluation.worker import Failure

Counts: TypeAlias = tuple[int, int, int]
Call: TypeAlias = tuple[int, int | slice]  # a group of candidates, and the row or rows of it that one call gets
Words: TypeAlias = UInt32[AnyArray, "2"] | None  # of the key for noise
_COUNT_NAMES = ("n_obj", "n_ieq", "n_eq")


class HostProblem(Problem):
    """A problem whose function is any Python code. It gets NumPy values, with reals in float64.

    A call that raises, runs past `timeout` or kills its worker is a failed evaluation, and the run
    goes on. The other arguments are those of `Problem`, except that `args` may be anything, `repair`
    is host code too, and `key=` is a uint32 array for `numpy.random.default_rng`.

    Args:
        n_obj, n_ieq, n_eq: How many objectives, inequalities and equalities `fn` returns.
        executor: Any `concurrent.futures.Executor`. None calls `fn` in this process.
        timeout: Seconds that one call may run.

    >>> import math
    >>> from jaxmoo import Real
    >>> HostProblem(lambda x: [math.exp(x[0]), -x[0]], Real([0], [1]), n_obj=2).evaluate([[0]]).f.tolist()
    [[1.0, -0.0]]
    """

    _counts: Counts = field(static=True)
    _session: Function | None  # opens a Session; host objects cannot be leaves

    def __init__(
        self,
        fn: Objective,
        space: Spaces,
        *,
        n_obj: int,
        n_ieq: int = 0,
        n_eq: int = 0,
        executor: Executor | None = None,
        timeout: float | None = None,
        args: object = None,
        maximize: Maximize = False,
        names: Sequence[str] | None = None,
        batched: bool = False,
        stochastic: bool = False,
        eq_tol: Number = EQ_TOL,
        repair: Repair | None = None,
    ) -> None:
        super().__init__(
            fn,
            space,
            maximize=maximize,
            names=names,
            batched=batched,
            stochastic=stochastic,
            eq_tol=eq_tol,
            repair=repair,
        )
        if executor is not None and not isinstance(executor, Executor):
            hint = "; for a Dask client pass client.get_executor()" if hasattr(executor, "get_executor") else ""
            raise ValueError(f"executor must be a concurrent.futures.Executor, got {executor!r}{hint}")
        if timeout is not None and not numbers("timeout", timeout, 0, 1e9) > 0:
            raise ValueError(f"timeout must be a positive number of seconds, got {timeout}")
        counts = (whole("n_obj", n_obj, 1), whole("n_ieq", n_ieq, 0), whole("n_eq", n_eq, 0))
        session = partial(Session, args=args, executor=executor, timeout=None if timeout is None else float(timeout))
        vars(self).update(_counts=counts, _session=Function(session))
        self._shapes(1)  # checks names and maximize against n_obj

    def _shapes(self, n: int) -> Evaluation:
        tables: list[PyTree] = [jax.ShapeDtypeStruct((n, count), default_float()) for count in self._counts]
        return self._labelled(*tables)

    def _evaluate(self, xs: Candidates, key: Key | None) -> Evaluation:
        def on_host(xs: Candidates, words: Words) -> list[AnyArray]:
            with closing(open_session(self)) as session:
                told = session.evaluate([xs], [words])[0]
            return [told.f, told.g, told.h]

        words = None if key is None else jax.random.key_data(key)
        shapes = self._shapes(tree.count(xs))
        return self._labelled(*_call_host(on_host, [shapes.f, shapes.g, shapes.h], xs, words))

    def _repaired(self, xs: Candidates) -> Candidates:
        return _call_host(lambda xs: open_session(self).repair(xs), tree.example(self.space, tree.count(xs)), xs)


def open_session(problem: HostProblem) -> "Session":
    assert problem._session is not None
    return problem._session(problem)


def counts(problem: HostProblem) -> Counts:
    return problem._counts


def without_functions(problem: HostProblem) -> HostProblem:
    """What compiled code needs to know. All simulators of one shape then share a compilation."""
    return problem._replace(_fn=None, _repair=None, _session=None)


def _call_host(fn: Callable[..., PyTree[np.ndarray]], shapes: PyTree, *args: PyTree[Array]) -> PyTree[Array]:
    if is_traced(args):
        return jax.pure_callback(fn, shapes, *args, vmap_method="sequential")
    return jax.device_put(fn(*args))


class Session:
    """The evaluations of one call: it owns any replacement pool, and shows only the first failure."""

    def __init__(self, problem: HostProblem, args: object, executor: Executor | None, timeout: float | None) -> None:
        self._problem, self.args = problem, args
        self._dispatcher = Dispatcher(executor, timeout)
        self._warned = False

    def close(self) -> None:
        self._dispatcher.close()

    def repair(self, xs: Candidates) -> Candidates:
        problem = self._problem
        if problem._repair is None:
            return xs
        fix, given = bound_repair(problem._repair.fn, self.args), _for_user(xs)
        if problem.batched:
            fixed = fix(given)
        else:
            rows = [tree.matching("repair(x)", problem.space, fix(_rows(given, i))) for i in range(tree.count(xs))]
            fixed = tree.each(lambda _, *values: np.array(values), problem.space, *rows)
        return jax.device_get(tree.as_rows("repair(x)", problem.space, fixed))

    def evaluate(self, groups: Sequence[Candidates], keys: Sequence[Words], first: bool = False) -> list[Evaluation]:
        """The values of each group of candidates. All groups share the executor at once.

        With `first`, a simulator that fails on every candidate has its error raised.
        """
        groups = [_for_user(xs) for xs in groups]
        counts, batched = self._problem._counts, self._problem.batched
        tables = [np.full((tree.count(xs), sum(counts)), np.nan) for xs in groups]
        calls: list[Call] = [(g, slice(0, len(table))) for g, table in enumerate(tables)]
        if batched:
            # A batch that fails runs again row by row, so that only the guilty rows are lost.
            calls = [call for call, _ in self._fill(tables, groups, keys, calls)]
        calls = [(g, slice(i, i + 1) if batched else i) for g, _ in calls for i in range(len(tables[g]))]
        failures = [failure for _, failure in self._fill(tables, groups, keys, calls)]
        if failures:
            self._report(failures[0], fatal=first and len(failures) == sum(map(len, tables)))
        with np.errstate(over="ignore"):  # too large for float32 is infinite, and so a failure
            parts: list[PyTree] = [np.split(each.astype(default_float()), np.cumsum(counts[:2]), 1) for each in tables]
        return [self._problem._labelled(*each) for each in parts]

    def _fill(
        self, tables: list[np.ndarray], groups: Sequence[Candidates], keys: Sequence[Words], calls: list[Call]
    ) -> list[tuple[Call, Failure]]:
        simulate = partial(_simulate, self._problem.fn, self.args, self._problem._counts)
        tasks = [partial(simulate, _rows(groups[g], rows), _key(keys[g], rows), rows) for g, rows in calls]
        failed = []
        for (g, rows), outcome in zip(calls, self._dispatcher.run(tasks), strict=True):
            if isinstance(outcome, Failure):
                failed.append(((g, rows), outcome))
            else:
                tables[g][rows] = outcome
        return failed

    def _report(self, failure: Failure, fatal: bool) -> None:
        if fatal:
            error = failure.error()
            error.add_note(f"The simulator failed on the whole first population. The first failure:\n{failure.text}")
            raise error
        if not self._warned:
            self._warned = True
            message = f"an evaluation failed; the run goes on, and later failures are only counted.\n{failure.text}"
            warnings.warn(message, stacklevel=2)


def _for_user(xs: Candidates) -> Candidates:
    return jax.tree.map(lambda leaf: np.array(leaf, np.float64 if leaf.dtype.kind == "f" else leaf.dtype), xs)


def _rows(xs: Candidates, rows: int | slice) -> PyTree[np.ndarray]:
    return jax.tree.map(lambda leaf: leaf[rows].copy(), xs)  # simulators may write to their input


def _key(words: Words, rows: int | slice) -> np.ndarray | None:
    if words is None:
        return None
    row = rows.start if isinstance(rows, slice) else rows
    return np.random.SeedSequence(np.asarray(words).tolist(), spawn_key=(row,)).generate_state(2)


def _simulate(fn: Objective, args: object, counts: Counts, x: PyTree, key: Words, rows: int | slice) -> np.ndarray:
    """One call, as a row of f, g and h; or as a row for each of a batch's `rows`."""
    blocks, n = [], rows.stop - rows.start if isinstance(rows, slice) else None
    for (name, value), count, count_name in zip(call_objective(fn, x, args, key), counts, _COUNT_NAMES, strict=True):
        parts = map(np.asarray, value if isinstance(value, list | tuple) else () if value is None else [value])
        block = np.concatenate([np.empty((n or 1, 0)), *(_columns(name, part, n) for part in parts)], axis=1)
        if block.shape[1] != count:
            raise ValueError(f"fn returned {block.shape[1]} values in {name}, but {count_name}={count}")
        blocks.append(block)
    table = np.concatenate(blocks, axis=1)
    return table[0] if n is None else table


def _columns(name: str, part: np.ndarray, n: int | None) -> np.ndarray:
    check_numbers(name, [part.dtype])
    if n is not None and part.shape[:1] != (n,):
        raise ValueError(f"{name} must have a row for each of the {n} candidates, got shape {part.shape}")
    return part.astype(np.float64).reshape(n or 1, -1)
