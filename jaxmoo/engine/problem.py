"""A user's function, its search space, and what its outputs mean."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeVar

import jax
import numpy as np
from jax.sharding import Mesh

from jaxmoo._jax import is_eager
from jaxmoo._typing import Array, PyTree
from jaxmoo.core import (
    Evaluation,
    Function,
    Module,
    Spaces,
    default_float,
    field,
    flag,
    numbers,
    per_objective,
    ports,
    tree,
)
from jaxmoo.core.allowed import Gate, substituted
from jaxmoo.core.checks import maximize_flags
from jaxmoo.core.columns import Labels
from jaxmoo.core.eager import without_nan_checks
from jaxmoo.core.evaluation import EQ_TOL, labels_of, signs, with_meaning
from jaxmoo.core.module import as_function
from jaxmoo.core.order import Order, in_order, order_of, rows_of
from jaxmoo.core.parallel import on_each_device, padded
from jaxmoo.core.precision import in_default_float
from jaxmoo.core.random import as_key
from jaxmoo.core.staging import jit, retraced
from jaxmoo.core.types import ArrayLike, Candidates, Key, KeyLike, Mask, Maximize, Number, Objectives
from jaxmoo.engine import traced
from jaxmoo.engine.args import traceable, warn_of_losses
from jaxmoo.engine.outputs import Allowed, Objective, Repair, call_objective

T = TypeVar("T")
P = TypeVar("P", bound="Problem")


class Problem(Module):
    """A problem to optimise, made of a function that JAX can trace and the space of its variables.

    Write the function with `jax.numpy`. For any other code, use `HostProblem`.

    Args:
        fn: The function to optimise. It is called as `fn(x)` with one candidate, or as `fn(x, args)` if `args` is
            given. It returns the objectives as an array, a list, a tuple or a dict by name. To add constraints, it
            returns an `Evaluation`. If you edit the function, the next call uses the new code.
        space: The values that `x` can take: a space such as `Real`, or a dict or another pytree of spaces.
        args: Data for `fn`, as any pytree of arrays or pandas tables. It is traced, so new values of the same shapes
            and types do not compile again.
        maximize: Which objectives to maximise, as one bool for all or a bool for each. Results keep the signs that `fn`
            returns.
        names: A label for each objective, which tables and plots use.
        batched: If true, `fn` takes a whole population at once. It returns a row for each candidate, or a list with a
            column for each objective.
        stochastic: If true, `fn` also gets the argument `key`, which is a new JAX random key in every call.
        shared_noise: If true, all designs that are evaluated together get the same `key`, as those of one generation
            do. They then meet the same minibatch or episode. It needs `stochastic=True`.
        eq_tol: The tolerance of equality constraints. One of them holds when `abs(h) <= eq_tol`.
        repair: A function that corrects a candidate, called as `repair(x)` or `repair(x, args)`. What it returns is
            evaluated and kept in place of `x`. With `batched`, it takes a whole population too.
        allowed: A cheap test of a design, called like `repair` and after it, which returns a bool. `fn` never gets a
            design that fails it. A run draws such a design again, at no cost to its budget.

    Attributes:
        space, args, maximize, names, batched, stochastic, shared_noise, eq_tol: These hold those arguments.

    >>> from jaxmoo import Real
    >>> problem = Problem(lambda x: [x[0], 1 - x[0] * x[1]], Real(0, 1, shape=2))
    >>> problem.evaluate([[0.5, 1.0]]).f.tolist()
    [[0.5, 0.5]]
    """

    _fn: Function
    space: Spaces
    args: PyTree[ArrayLike]
    maximize: bool | tuple[bool, ...] = field(static=True)
    names: tuple[str, ...] | None = field(static=True)
    batched: bool = field(static=True)
    stochastic: bool = field(static=True)
    eq_tol: Number
    _repair: Function | None
    _orders: traced.Orders = field(static=True)
    _allowed: Function | None = field(None)
    shared_noise: bool = field(False, static=True)

    def __init__(
        self,
        fn: Objective,
        space: Spaces,
        *,
        args: PyTree[ArrayLike] = None,
        maximize: Maximize = False,
        names: Sequence[str] | None = None,
        batched: bool = False,
        stochastic: bool = False,
        eq_tol: Number = EQ_TOL,
        repair: Repair | None = None,
        allowed: Allowed | None = None,
        shared_noise: bool = False,
    ) -> None:
        if flag("shared_noise", shared_noise) and not stochastic:
            raise ValueError("shared_noise=True needs stochastic=True, and a function that takes key=")
        if names is not None and (isinstance(names, str) or not all(isinstance(name, str) for name in names)):
            raise ValueError(f"names must be a list with one string per objective, got {names!r}")
        super().__init__(
            _fn=as_function("fn", fn),
            space=tree.checked(space),
            args=traceable(args),
            maximize=maximize_flags(maximize),
            names=None if names is None else tuple(map(str, names)),
            batched=flag("batched", batched),
            stochastic=flag("stochastic", stochastic),
            shared_noise=bool(shared_noise),
            eq_tol=numbers("eq_tol", eq_tol, 0),
            _repair=None if repair is None else as_function("repair", repair),
            _allowed=None if allowed is None else as_function("allowed", allowed),
            _orders=traced.Orders(order_of(space), order_of(args)),
        )
        if self.args is not args:  # its tables were copied
            vars(self)["_given_args"] = args

    @property
    def fn(self) -> Objective:
        """The function that the problem was given."""
        return self._fn.fn

    @property
    def n_obj(self) -> int:
        """The number of objectives. For a traced function, it is found by tracing `fn`."""
        return self._shapes(2).f.shape[1]

    def _shapes(self, n: int) -> Evaluation:
        return ports.shapes(evaluate_blind, self, tree.example(self.space, n))

    def evaluate(self, xs: Candidates, key: KeyLike | None = None) -> Evaluation:
        """Evaluate candidates, and return an `Evaluation` with a row for each. One that is not `allowed` gets NaN.

        Args:
            xs: The candidates. They are shaped like the space, with one more leading axis that has a row for each.
            key: A JAX random key or an integer. Only a stochastic problem needs it.
        """
        if self.stochastic and key is None:
            raise ValueError("a stochastic problem needs a key: evaluate(xs, key=jax.random.key(0))")
        noise = as_key(key) if self.stochastic and key is not None else None
        return self._evaluate(xs, noise)

    def repair(self, xs: Candidates) -> Candidates:
        """Apply the problem's repair function to candidates, and return the repaired ones.

        `minimize` does this before it evaluates them. Call it yourself only in your own ask and tell loop.

        Args:
            xs: The candidates, with a row for each.
        """
        return in_order(self._orders.x, self._repaired(xs))

    def allowed(self, xs: Candidates) -> Mask:
        """Return a bool for each candidate, which is true if it passes the problem's `allowed` or there is none.

        Args:
            xs: The candidates, with a row for each.
        """
        return self._passing(xs)

    def _passing(self, xs: Candidates) -> Mask:
        xs = tree.as_rows("xs", self.space, xs)
        return jax.numpy.ones(tree.count(xs), bool) if self._allowed is None else _run(_passing, self, xs)

    def _gate(self) -> Gate:
        return _TracedGate(problem=self._replace(_fn=self._allowed))  # edits to `fn` do not concern it

    def _repaired(self, xs: Candidates) -> Candidates:
        xs = tree.as_rows("xs", self.space, xs)
        return xs if self._repair is None else _run(_repaired, self, xs)

    def _evaluate(self, xs: Candidates, key: Key | None) -> Evaluation:
        xs = tree.as_rows("xs", self.space, xs)
        told = _run(_evaluated, self, xs, key)
        if (jax.debug_nans.value or jax.debug_infs.value) and is_eager():
            _raise_for_debugging(self, xs, key, told)
        return told

    def _callee(self, fn: Function) -> traced.Callee:
        return traced.Callee(fn=fn, orders=self._orders, batched=self.batched, names=self.names)

    def _labelled(self, told: Evaluation) -> Evaluation:
        n_obj = told.f.shape[1]
        if n_obj == 0:
            raise ValueError("fn returned no objectives")
        if self.names is not None and len(self.names) != n_obj:
            raise ValueError(f"names has {len(self.names)} entries, but there are {n_obj} objectives")
        return with_meaning(told, self.eq_tol, per_objective(self.maximize, n_obj))


class _TracedGate(Module):
    problem: Problem

    def __call__(self, xs: Candidates) -> Mask:
        repaired = repair(self.problem, xs)
        return self.problem.allowed(xs if repaired is None else tree.nearest(self.problem.space, repaired)[0])


def screens(problem: Problem) -> bool:
    return problem._allowed is not None


def allowed_function(problem: Problem) -> Function | None:
    return problem._allowed


def gate_of(problem: Problem) -> Gate | None:
    return problem._gate() if screens(problem) else None


class ProblemSpec(Problem):
    """A problem as the engine knows it: a space, and the shapes and signs of its values."""

    _counts: tuple[int, ...] = field(static=True)
    _extra: tuple[tuple[str, tuple[int, ...], np.dtype], ...] = field(static=True)

    def _shapes(self, n: int) -> Evaluation:
        extra = {name: jax.ShapeDtypeStruct((n, *shape), dtype) for name, shape, dtype in self._extra}
        return counted_shapes(self, self._counts, n)._replace(extra=extra or None)


def spec_of(problem: Problem, n: int) -> Problem:
    """What evaluating `n` candidates shows of `problem`."""
    told = result_shapes(problem, n)
    counts = tuple(table.shape[1] for table in (told.f, told.g, told.h))
    gone = dict.fromkeys(["_fn", "_repair", "_allowed", "args", "names", "eq_tol"])
    known = {"space": problem.space, "stochastic": problem.stochastic, "batched": False, "_counts": counts}
    meaning = {"maximize": per_objective(problem.maximize, counts[0]), "_orders": problem._orders._replace(args=None)}
    extra = tuple((name, rows.shape[1:], rows.dtype) for name, rows in sorted((told.extra or {}).items()))
    return object.__new__(ProblemSpec)._replace(**gone, **known, **meaning, _extra=extra)


def counted_shapes(problem: Problem, counts: Sequence[int], n: int) -> Evaluation:
    tables: list[PyTree] = [jax.ShapeDtypeStruct((n, count), default_float()) for count in counts]
    return problem._labelled(Evaluation(*tables))


def labelled(problem: Problem, told: Evaluation) -> Evaluation:
    """With the problem's signs and tolerance."""
    return problem._labelled(told)


def costs(problem: Problem, f: Objectives) -> Objectives:
    """From the user's signs to costs, or back."""
    return f * signs(per_objective(problem.maximize, f.shape[1])).astype(f.dtype)[None]


def labels(problem: Problem, n: int) -> Labels:
    return Labels(problem.names).over(labels_of(result_shapes(problem, n)))


def check_problem(problem: object) -> None:
    if not isinstance(problem, Problem):
        raise ValueError(f"problem must be a Problem, as in Problem(fn, space) or problems.get(name), got {problem!r}")


def prepared(problem: P) -> P:
    """In the precision that is set now, with a warning or an error for what does not fit it."""
    if "_given_args" in vars(problem):
        problem = problem._replace(args=traceable(vars(problem)["_given_args"]))
        del vars(problem)["_given_args"]
    warn_of_losses(problem.args)
    return problem._replace(space=tree.in_precision(problem.space), eq_tol=in_default_float(problem.eq_tol))


def result_shapes(problem: Problem, n: int) -> Evaluation:
    """What evaluating `n` candidates returns, without running anything."""
    return problem._shapes(n)


def repair_function(problem: Problem) -> Function | None:
    return problem._repair


def variable_order(problem: Problem) -> Order:
    return problem._orders.x


def in_sorted_order(problem: P) -> P:
    """With its dicts as the first release gave them to `fn`."""
    return problem._replace(_orders=traced.Orders(None, None))


def evaluate_blind(problem: Problem, xs: Candidates) -> Evaluation:
    return evaluate(problem, xs, as_key(0))


def evaluate(problem: Problem, xs: Candidates, key: Key | None) -> Evaluation:
    """`problem.evaluate` inside a program. A user's subclass may have its own."""
    return _own_evaluate(problem, xs, key) if _is_subclassed(problem) else problem.evaluate(xs, key)


def repairs(problem: Problem) -> bool:
    return problem._repair is not None or type(problem).repair is not Problem.repair


def repair(problem: Problem, xs: Candidates) -> Candidates | None:
    """Likewise `problem.repair`; None if that does nothing."""
    if type(problem).repair is not Problem.repair:
        return _own_repair(problem, xs)
    return None if problem._repair is None else problem.repair(xs)


def _is_subclassed(problem: Problem) -> bool:
    return type(problem).evaluate is not Problem.evaluate


@retraced
def _own_evaluate(problem: Problem, xs: Candidates, key: Key | None) -> Evaluation:
    return problem.evaluate(xs, key)


@retraced
def _own_repair(problem: Problem, xs: Candidates) -> Candidates:
    return problem.repair(xs)


def _run(fn: Callable[..., T], problem: Problem, *args: PyTree[Array]) -> T:
    with without_nan_checks():
        return fn(prepared(problem) if is_eager() else problem, *args)


def _raise_for_debugging(problem: Problem, xs: Candidates, key: Key | None, told: Evaluation) -> None:
    """Run the first row with a NaN again, step by step, so that JAX's error shows the user's own line."""
    nans, infs = jax.debug_nans.value, jax.debug_infs.value
    values = np.hstack([told.f, told.g, told.h])
    if len(bad := np.flatnonzero((nans & np.isnan(values) | infs & np.isinf(values)).any(1))):
        rows = slice(None) if problem.batched else bad[0]
        key = key if key is None or _has_one_key(problem) else jax.random.split(key, len(values))[rows]
        args = in_order(problem._orders.args, jax.tree.map(jax.numpy.asarray, problem.args))
        with jax.disable_jit(), jax.debug_nans(nans), jax.debug_infs(infs):
            call_objective(problem.fn, rows_of(in_order(problem._orders.x, xs), rows), args, key)
        raise FloatingPointError(f"{problem._fn!r} returned {values[bad[0]]} for {rows_of(xs, bad[0])}")


@jit
def _evaluated(problem: Problem, xs: Candidates, key: Key | None) -> Evaluation:
    keys = key if key is None or _has_one_key(problem) else jax.random.split(key, tree.count(xs))
    return problem._labelled(_values(problem, xs, keys))


def _has_one_key(problem: Problem) -> bool:
    return problem.batched or problem.shared_noise


def _values(problem: Problem, xs: Candidates, keys: Array | None) -> Evaluation:
    def of(xs: Candidates) -> Evaluation:
        return traced.evaluated(problem._callee(problem._fn), xs, problem.args, keys)

    if problem._allowed is None:
        return of(xs)
    passes = _passing(problem, xs)
    blank = partial(jax.tree.map, jax.numpy.zeros_like, jax.eval_shape(of, xs))
    told = jax.lax.cond(passes.any(), lambda: of(substituted(passes, xs)), blank)
    return told._replace(**{name: jax.numpy.where(passes[:, None], getattr(told, name), np.nan) for name in "fgh"})


@jit
def _passing(problem: Problem, xs: Candidates) -> Mask:
    assert problem._allowed is not None
    return traced.passing(problem._callee(problem._allowed), xs, jax.tree.map(jax.numpy.asarray, problem.args))


@jit
def _repaired(problem: Problem, xs: Candidates) -> Candidates:
    assert problem._repair is not None
    args = jax.tree.map(jax.numpy.asarray, problem.args)
    return traced.repaired(problem._callee(problem._repair), problem.space, xs, args)


def evaluate_across(mesh: Mesh, problem: Problem, xs: Candidates, key: Key | None) -> Evaluation:
    """`problem.evaluate`, with the rows divided among the devices of `mesh`."""
    if _is_subclassed(problem):  # its own method may need all rows at once
        return evaluate(problem, xs, key)
    n = tree.count(xs)
    keys = None if key is None else jax.numpy.broadcast_to(key, n) if problem.shared_noise else jax.random.split(key, n)

    def local(problem: Problem, rows: tuple[Candidates, Array | None]) -> Evaluation:
        xs, keys = rows
        keys = keys[0] if keys is not None and _has_one_key(problem) else keys
        return _values(problem, xs, keys)

    told = on_each_device(mesh, local, problem, padded((xs, keys), mesh.size))
    return problem._labelled(jax.tree.map(lambda table: table[:n], told))
