"""Problems whose function JAX cannot trace."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from contextlib import closing
from functools import partial

import jax
import numpy as np

from jaxmoo._jax import is_eager
from jaxmoo._typing import PyTree
from jaxmoo.core import Evaluation, Module, Spaces, check_int, field, numbers, tree
from jaxmoo.core.allowed import Gate
from jaxmoo.core.columns import Counts, Labels
from jaxmoo.core.evaluation import EQ_TOL, warn_if_flattened
from jaxmoo.core.messages import warn
from jaxmoo.core.module import FixedFunction
from jaxmoo.core.parallel import check_cpu
from jaxmoo.core.precision import kept_whole
from jaxmoo.core.types import Candidates, Key, Mask, Maximize, Number
from jaxmoo.engine.outputs import Allowed, Objective, Repair
from jaxmoo.engine.problem import Problem, counted_shapes, labelled, repair_function
from jaxmoo.host.callbacks import pure_callback
from jaxmoo.host.readings import External, files_of
from jaxmoo.host.session import KeyData, Session, Simulator


class HostProblem(Problem):
    """A problem whose function is any Python code, such as a simulator that JAX cannot trace.

    The function gets NumPy values in float64 and int64. A call that raises an exception, runs past `timeout` or kills
    its worker counts as a failed evaluation, and the run goes on.

    `minimize` searches in 64 bits even if JAX's x64 mode is off. The result's 64-bit arrays are then NumPy arrays. The
    problem has the methods and attributes of `Problem`.

    Args:
        fn: A Python function, which returns what the function of a `Problem` does, or a `Command`. Pass None if you
            evaluate designs by hand and record the results in a `Journal`.
        n_obj: The number of objectives that `fn` returns.
        n_ieq: The number of inequality constraints that `fn` returns.
        n_eq: The number of equality constraints that `fn` returns.
        executor: Any `concurrent.futures.Executor`, which then runs the calls. With None, they run in this process.
        timeout: The number of seconds that one call may run. With None, there is no limit.
        args: Any object. If it is given, the function is called as `fn(x, args)`.
        stochastic: If true, `fn` also gets the argument `key`. It is a uint32 array, new in every call, with which you
            can seed `numpy.random.default_rng`.
        repair: A function that corrects a candidate, as for `Problem`. Here it may be any Python code.
        allowed: A cheap test of a design, as for `Problem`. Here it may be any Python code.
        constraint_names: The labels of the constraints in tables: first the inequalities, and then the equalities.
        workers: The largest number of calls that run at once. Without an executor they run in threads, which suits a
            `Command`.

    >>> import math
    >>> from jaxmoo import Real
    >>> HostProblem(lambda x: [math.exp(x[0]), -x[0]], Real([0], [1]), n_obj=2).evaluate([[0]]).f.tolist()
    [[1.0, -0.0]]
    """

    _counts: Counts = field(static=True)
    _session: FixedFunction  # opens a Session; host objects cannot be leaves

    def __init__(
        self,
        fn: Objective | None,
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
        constraint_names: Sequence[str] | None = None,
        workers: int | None = None,
        allowed: Allowed | None = None,
    ) -> None:
        super().__init__(
            by_hand if fn is None else fn,
            space,
            maximize=maximize,
            names=names,
            batched=batched,
            stochastic=stochastic,
            eq_tol=eq_tol,
            repair=repair,
            allowed=allowed,
        )
        if executor is not None and not isinstance(executor, Executor):
            hint = "; for a Dask client pass client.get_executor()" if hasattr(executor, "get_executor") else ""
            raise ValueError(f"executor must be a concurrent.futures.Executor, got {executor!r}{hint}")
        counts = (check_int("n_obj", n_obj, 1), check_int("n_ieq", n_ieq, 0), check_int("n_eq", n_eq, 0))
        seconds = _seconds(timeout)
        if isinstance(fn, External) and self.batched:
            raise ValueError("a Command runs one design a call, so it cannot go with batched=True")
        labels = _labels(self.names, constraint_names, counts)
        most = None if workers is None else check_int("workers", workers, 1)
        simulator = Simulator(
            self.fn,
            repair,
            args,
            space,
            counts,
            labels,
            self.batched,
            self.stochastic,
            executor,
            seconds,
            most,
            allowed,
        )
        vars(self).update(_counts=counts, _session=FixedFunction(partial(Session, simulator)))
        self._shapes(1)  # checks names and maximize against n_obj

    def _shapes(self, n: int) -> Evaluation:
        return counted_shapes(self, self._counts, n)

    def _evaluate(self, xs: Candidates, key: Key | None) -> Evaluation:
        words = None if key is None else jax.random.key_data(key)
        check_callable(self)
        if is_eager():
            told = _evaluate_once(self._session, xs, words)
            return labelled(self, _as_arrays(told._replace(extra=None)))._replace(extra=told.extra)
        xs = tree.as_rows("xs", self.space, xs)
        shapes = self._shapes(tree.count(xs))
        tables = _call_host(_tables, self._session, [shapes.f, shapes.g, shapes.h], xs, words)
        return labelled(self, Evaluation(*tables))

    def _passing(self, xs: Candidates) -> Mask:
        if is_eager():
            return self._session().allowed(xs)
        return _on_host(_allowed_once, self._session, tree.as_rows("xs", self.space, xs))

    def _gate(self) -> Gate:
        return _HostGate(open=self._session)

    def _repaired(self, xs: Candidates) -> Candidates:
        if is_eager():
            return _as_arrays(_repair_once(self._session, xs))
        xs = tree.as_rows("xs", self.space, xs)
        shapes = tree.example(self.space, tree.count(xs))
        return xs if repair_function(self) is None else _call_host(_repair_once, self._session, shapes, xs)


class _HostGate(Module):
    open: FixedFunction

    def __call__(self, xs: Candidates) -> Mask:
        return _on_host(_allowed_when_repaired, self.open, xs)


def _on_host(test: Callable[..., np.ndarray], open: Callable[[], Session], xs: Candidates) -> Mask:
    return _call_host(test, open, jax.ShapeDtypeStruct((tree.count(xs),), bool), xs)


def _allowed_once(open: Callable[[], Session], xs: Candidates) -> np.ndarray:
    return open().allowed(xs)


def _allowed_when_repaired(open: Callable[[], Session], xs: Candidates) -> np.ndarray:
    return (session := open()).allowed(session.repair(jax.tree.map(np.asarray, xs)))


def by_hand(*_: object, **__: object) -> Evaluation:
    raise ValueError("this problem has no function; evaluate it by hand, with a Journal's ask and tell")


def check_callable(problem: Problem) -> None:
    if problem.fn is by_hand:
        by_hand()


def _labels(objectives: tuple[str, ...] | None, constraints: Sequence[str] | None, counts: Counts) -> Labels:
    if constraints is None:
        return Labels(objectives)
    names = () if isinstance(constraints, str) else tuple(constraints)
    if not all(isinstance(name, str) for name in names) or not len(set(names)) == len(names) == sum(counts[1:]):
        raise ValueError(
            f"constraint_names must be a list with a different string for each of the n_ieq={counts[1]} inequalities "
            f"and n_eq={counts[2]} equalities, got {constraints!r}"
        )
    return Labels.of([objectives, names[: counts[1]] or None, names[counts[1] :] or None])


def _seconds(timeout: float | None) -> float | None:
    if timeout is not None and not numbers("timeout", timeout, 0, 1e9) > 0:
        raise ValueError(f"timeout must be a positive number of seconds, got {timeout}")
    return None if timeout is None else float(timeout)


def with_limits(problem: HostProblem, workers: int | None, timeout: float | None) -> HostProblem:
    """None keeps the problem's own."""
    old = simulator_of(problem)
    new = old._replace(workers=workers or old.workers, timeout=_seconds(timeout) or old.timeout)
    return problem._replace(_session=FixedFunction(partial(Session, new)))


def simulator_of(problem: HostProblem) -> Simulator:
    return problem._session().simulator


def host_code(problem: Problem) -> dict[str, object]:
    if not isinstance(problem, HostProblem):
        return {}
    return {"fn": problem.fn, "args": simulator_of(problem).args} | files_of(problem.fn)


def counts(problem: HostProblem) -> Counts:
    return problem._counts


def _as_arrays(values: PyTree[np.ndarray]) -> PyTree:
    return jax.device_put(values) if jax.enable_x64.value else kept_whole(values)


def _evaluate_once(open: Callable[[], Session], xs: Candidates, words: KeyData) -> Evaluation:
    with closing(open()) as session:
        return session.evaluate(xs, words)


def _repair_once(open: Callable[[], Session], xs: Candidates) -> Candidates:
    return open().repair(xs)


def _tables(open: Callable[[], Session], xs: Candidates, words: KeyData) -> list[np.ndarray]:
    told = _evaluate_once(open, xs, words)
    warn_if_flattened(told.f, len(told.f))
    if told.extra:
        warn("a simulator's extras are not kept inside jit, vmap or scan, which need their shapes beforehand")
    return [np.asarray(table) for table in (told.f, told.g, told.h)]


def _call_host(fn: Callable[..., PyTree], open: Callable[[], Session], shapes: PyTree, *args: PyTree) -> PyTree:
    check_cpu("a HostProblem inside jit, vmap or scan")
    dtypes = tuple(leaf.dtype for leaf in jax.tree.leaves(shapes))
    return pure_callback(partial(_in_types, dtypes, fn, open), shapes, *args)


def _in_types(dtypes: Sequence[np.dtype], fn: Callable[..., PyTree], *args: PyTree) -> PyTree:
    values, structure = jax.tree.flatten(fn(*args))
    with np.errstate(over="ignore"):  # too large for float32 is infinite, and so a failure
        return jax.tree.unflatten(structure, [value.astype(dtype) for value, dtype in zip(values, dtypes, strict=True)])
