"""A user's function, its search space, and what its outputs mean."""

import inspect
from collections.abc import Callable, Sequence
from typing import TypeAlias

import jax
import jax.numpy as jnp
from jax.sharding import Mesh
from jaxtyping import Array, PyTree

from jaxmoo.core import Evaluation, Function, Module, Spaces, field, flag, numbers, per_objective, tree
from jaxmoo.core.checks import check_traceable, explain_tracing_errors, maximize_flags
from jaxmoo.core.evaluation import EQ_TOL, Table, as_row, as_table, with_meaning
from jaxmoo.core.module import as_function
from jaxmoo.core.parallel import on_each_device, padded
from jaxmoo.core.random import as_key
from jaxmoo.core.types import AnyArray, ArrayLike, Candidates, Key, KeyLike, Maximize, Number

Objective: TypeAlias = Callable[..., Evaluation | ArrayLike]
Repair: TypeAlias = Callable[..., Candidates]


class Problem(Module):
    """What to optimise: a function that JAX can trace, and the space of its argument.

    Args:
        fn: `fn(x)`, or `fn(x, args)` when `args` is given. Returns the objectives as an array,
            list or tuple, or an `Evaluation` with constraints.
        space: The search space.
        args: Any pytree of arrays. It is traced, so new values do not recompile.
        maximize: One bool, or one per objective. Results keep the signs that `fn` returns.
        names: A label for each objective.
        batched: `fn` takes a population, and returns a row per candidate or a list of columns.
        stochastic: `fn` also gets `key=`, a new one for every call.
        eq_tol: An equality constraint holds when `abs(h) <= eq_tol`.
        repair: `repair(x)`, or `repair(x, args)`, returns the candidate to evaluate and keep in
            place of `x`. With `batched` it takes a population too.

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
    ) -> None:
        if names is not None and (isinstance(names, str) or not all(isinstance(name, str) for name in names)):
            raise ValueError(f"names must be a list with one string per objective, got {names!r}")
        check_traceable("args", args, "bind other settings to fn with functools.partial")
        super().__init__(
            _fn=as_function("fn", fn),
            space=tree.checked(space),
            args=args,
            maximize=maximize_flags(maximize),
            names=None if names is None else tuple(map(str, names)),
            batched=flag("batched", batched),
            stochastic=flag("stochastic", stochastic),
            eq_tol=numbers("eq_tol", eq_tol, 0),
            _repair=None if repair is None else as_function("repair", repair),
        )

    @property
    def fn(self) -> Objective:
        return self._fn.fn

    @property
    def n_obj(self) -> int:
        """The number of objectives, found by tracing `fn`."""
        return self._shapes(2).f.shape[1]

    def _shapes(self, n: int) -> Evaluation:
        return jax.eval_shape(_evaluate_blind, self, tree.example(self.space, n))

    def evaluate(self, xs: Candidates, key: KeyLike | None = None) -> Evaluation:
        """Evaluate a row per candidate. A stochastic problem needs `key`."""
        if self.stochastic and key is None:
            raise ValueError("a stochastic problem needs a key: evaluate(xs, key=jax.random.key(0))")
        noise = as_key(key) if self.stochastic and key is not None else None
        return self._evaluate(tree.as_rows("xs", self.space, xs), noise)

    def repair(self, xs: Candidates) -> Candidates:
        """Repair a row per candidate. `minimize` does this between ask and evaluate."""
        xs = tree.as_rows("xs", self.space, xs)
        return xs if self._repair is None else self._repaired(xs)

    def _repaired(self, xs: Candidates) -> Candidates:
        assert self._repair is not None
        fix = bound_repair(self._repair.fn, jax.tree.map(jnp.asarray, self.args))
        with explain_tracing_errors("the repair function", self._repair):
            return tree.as_rows("repair(x)", self.space, fix(xs) if self.batched else jax.vmap(fix)(xs))

    def _evaluate(self, xs: Candidates, key: Key | None) -> Evaluation:
        return _evaluate(self, xs, key)

    def _labelled(self, f: Table, g: Table, h: Table) -> Evaluation:
        n_obj = f.shape[1]
        if n_obj == 0:
            raise ValueError("fn returned no objectives")
        if self.names is not None and len(self.names) != n_obj:
            raise ValueError(f"names has {len(self.names)} entries, but there are {n_obj} objectives")
        return with_meaning(Evaluation(f, g, h), self.eq_tol, per_objective(self.maximize, n_obj))


def result_shapes(problem: Problem, n: int) -> Evaluation:
    """What evaluating `n` candidates returns, without running anything."""
    return problem._shapes(n)


def repair_function(problem: Problem) -> Function | None:
    return problem._repair


def _evaluate_blind(problem: Problem, xs: Candidates) -> Evaluation:
    return problem.evaluate(xs, 0)


@jax.jit
def _evaluate(problem: Problem, xs: Candidates, key: Key | None) -> Evaluation:
    keys = key if key is None or problem.batched else jax.random.split(key, tree.count(xs))
    return problem._labelled(*_tables(problem, xs, keys))


def evaluate_across(mesh: Mesh, problem: Problem, xs: Candidates, key: Key | None) -> Evaluation:
    """`problem.evaluate`, with the rows divided among the devices of `mesh`."""
    n = tree.count(xs)
    keys = None if key is None else jax.random.split(key, n)

    def local(problem: Problem, rows: tuple[Candidates, Array | None]) -> list[Table]:
        xs, keys = rows
        return _tables(problem, xs, keys[0] if keys is not None and problem.batched else keys)

    tables = on_each_device(mesh, local, problem, padded((xs, keys), mesh.size))
    return problem._labelled(*(table[:n] for table in tables))


def _tables(problem: Problem, xs: Candidates, keys: Array | None) -> list[Table]:
    if not problem.batched:
        return jax.vmap(_one, (None, 0, None, 0))(problem._fn, xs, problem.args, keys)
    parts = _call(problem._fn, xs, problem.args, keys)
    return [as_table(name, part, tree.count(xs), lists_are_columns=True) for name, part in parts]


@jax.jit  # so that fn is traced once, whatever the population's size
def _one(fn: Function, x: PyTree[Array], args: PyTree[Array], key: Key | None) -> list[Array]:
    return [as_row(name, part) for name, part in _call(fn, x, args, key)]


def _call(fn: Function, x: PyTree[Array], args: PyTree[Array], key: Key | None) -> list[tuple[str, ArrayLike | None]]:
    with explain_tracing_errors("the objective function", fn, "; or run the code as it is with HostProblem"):
        return call_objective(fn, x, args, key)


def call_objective(fn: Objective, x: PyTree, args: object, key: AnyArray | None) -> list[tuple[str, ArrayLike | None]]:
    """Call `fn` with what it takes, and name the three parts of what it returns."""
    out = fn(x, *(() if args is None else (args,)), **({} if key is None else {"key": key}))
    if out is None:
        raise ValueError(f"the objective function {fn!r} returned None; it must return the objectives")
    out = out if isinstance(out, Evaluation) else Evaluation(out)
    return [("f", out.f), ("g", out.g), ("h", out.h)]


def bound_repair(repair: Repair, args: object) -> Repair:
    """`repair` as a function of the candidate alone. It gets `args` if it has room for them."""
    if args is None:
        return repair
    try:
        inspect.signature(repair).bind(None, args)
    except (TypeError, ValueError):
        return repair
    return lambda x: repair(x, args)
