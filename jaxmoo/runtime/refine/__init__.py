"""The front door for gradients."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxmoo._typing import Array, Bool
from jaxmoo.core import Count, Mask, Population, Ranks, check_int, is_traced, random, where
from jaxmoo.core.messages import warn
from jaxmoo.core.module import Static
from jaxmoo.core.order import in_order
from jaxmoo.core.pareto import non_dominated_rank
from jaxmoo.engine.gradients import rounds
from jaxmoo.engine.gradients.merit import flipped
from jaxmoo.engine.problem import Problem, labels, prepared, result_shapes, variable_order
from jaxmoo.engine.result import Result, labelled, with_members
from jaxmoo.host import calls
from jaxmoo.runtime.refine import fitting, noisy
from jaxmoo.runtime.tracing import cache
from jaxmoo.variation import continuous


class _Given(NamedTuple):
    members: Population
    archive: Population | None
    rank: Ranks
    optimal: Mask
    evaluations: Count


class _Refined(NamedTuple):
    members: Population
    archive: Population | None
    rank: Ranks
    optimal: Mask
    failures: Count
    sloped: Bool[Array, ""]
    foreign: Bool[Array, ""]  # the problem does not give the result's values


def refine(problem: Problem, result: Result, *, evaluations: int) -> Result:
    """Improve the front of a result by gradient descent, and return a new `Result`.

    Descents start from points of the front, and move towards its ends and into its gaps. Only `Real` variables without
    a step move. The function is pure, so it also works inside `jit` and `vmap`.

    The new result keeps all the old rows and adds 100 places for new points, and so does its archive. The front
    therefore never gets worse: each old point is still on it, or is dominated by a point that is.

    Each descent minimises a smooth Tchebycheff function (Lin et al. 2024) with optax's L-BFGS, and stays within the
    bounds. Constraints are handled by the method of multipliers (Rockafellar 1973).

    A stochastic problem is trained instead, as on minibatches. Ten descents take a new key for every step, and find
    their own learning rates. The result gains ten places. About a fifth of the budget at most goes to evaluating all
    its designs afresh, as `reevaluate=` does, and those values decide the front.

    Args:
        problem: The problem that gave `result`. JAX must be able to differentiate its function and its repair.
        result: A result of one run or many, from `minimize`, `refine` or `load`.
        evaluations: The largest number of evaluations for each run. A gradient with its value counts as three.
    """
    fitting.check_refinable(problem)
    if not isinstance(result, Result):
        raise ValueError(f"result must be a Result, from minimize or load, got {type(result).__name__}")
    evaluations = check_int("evaluations", evaluations, 1)
    with calls.call():
        problem = prepared(problem)
        known, told = fitting.populations(problem, result), result_shapes(problem, 2)
        forward = fitting.needs_forward_mode(problem)
        price = rounds.GRADIENT * (continuous.count(problem.space) if forward else 1)
        if forward and price > rounds.GRADIENT:
            warn(
                f"JAX differentiates this problem only in forward mode, so a gradient counts as {price:,} evaluations "
                f"and not {rounds.GRADIENT}; give each loop a fixed length, as lax.scan has"
            )
        constrained = told.g.shape[1] + told.h.shape[1] > 0
        if problem.stochastic:
            return _labelled(problem, noisy.refined(problem, result, known, evaluations, price, constrained, forward))
        width, plan, spent = rounds.planned(evaluations, price, constrained)
        rank, optimal = (each.reshape(known[0].violation.shape) for each in (result.rank, result.optimal))
        given = _Given(*known, rank, optimal, jnp.asarray(result.evaluations, jnp.int32).reshape(-1))
        done = cache.compiled(_refine, problem, given, rounds.Plan(*np.array(plan, np.int32)), Static((width, forward)))
        if not is_traced(done):
            _explain(done)

        runs = result.f.shape[:-2]
        done = jax.tree.map(lambda leaf: leaf.reshape((*runs, *leaf.shape[1:])), done)
        members, archive = (
            rows and rows._replace(x=in_order(variable_order(problem), rows.x)) for rows in (done.members, done.archive)
        )
        result = with_members(result, members)._replace(
            archive=archive,
            rank=done.rank,
            optimal=done.optimal,
            evaluations=given.evaluations.reshape(runs) + spent,
            failures=jnp.asarray(result.failures, jnp.int32) + done.failures,
        )
        return _labelled(problem, result)


def _labelled(problem: Problem, result: Result) -> Result:
    names = labels(problem, 2)
    return labelled(result, names._replace(f=names.f or result.names), problem.space)


def _explain(done: _Refined) -> None:
    if np.any(done.foreign):
        raise ValueError(
            f"{fitting.ANOTHER}: this one gives other values for its designs. If the function or its args have "
            "changed, evaluate them again with minimize(problem, algorithm, seed, generations=0, initial=result)"
        )
    fitting.warn_if_flat(done.sloped)


def _refine(problem: Problem, runs: _Given, plan: rounds.Plan, fixed: Static[tuple[int, bool]]) -> _Refined:
    # One run at a time, since a backward pass holds all that its evaluations computed.
    return jax.lax.map(lambda run: _one_run(problem, run, plan, *fixed.value), runs)


def _one_run(problem: Problem, run: _Given, plan: rounds.Plan, width: int, forward: bool) -> _Refined:
    foreign = fitting.values_differ(problem, run.members, width)
    members, archive = flipped(problem, run.members), run.archive and flipped(problem, run.archive)
    known, front = members, jnp.where(run.optimal.any(), run.optimal, (run.rank == 0) & members.evaluated)
    if archive is not None:
        known, front = members.join(archive), jnp.concatenate([front & ~archive.feasible.any(), archive.feasible])
    key = jax.random.fold_in(random.as_key(0), run.evaluations)  # a second call aims elsewhere
    found, _, failures, sloped = rounds.search(problem, key, known, front, plan, width, Static(forward))

    rows = members.join(where(found.occupied, found, members.take(jnp.zeros(found.size, jnp.int32))))
    # Compiled code cannot raise, so there the rows of another problem count as failed.
    rows = rows._replace(violation=jnp.where(foreign, jnp.inf, rows.violation))
    rank = non_dominated_rank(jnp.where(jnp.isfinite(rows.f), rows.f, jnp.nan), rows.violation)
    optimal = (rank == 0) & rows.feasible & jnp.concatenate([run.optimal, found.occupied])
    if archive is not None:
        archive = archive.join(found)
        kept = archive.feasible & ~rounds.beaten(archive, found) & ~foreign
        archive = flipped(problem, archive._replace(f=jnp.where(kept[:, None], archive.f, jnp.nan)).only(kept))
    return _Refined(flipped(problem, rows), archive, rank, optimal, failures, sloped, foreign)
