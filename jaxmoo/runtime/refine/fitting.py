"""Whether a problem can be refined, and whether a result is its own."""

import jax
import jax.numpy as jnp
import numpy as np

from jaxmoo._typing import Array, Bool
from jaxmoo.core import Population, default_float, is_traced, per_objective, random, tree
from jaxmoo.core.evaluation import outputs_of
from jaxmoo.core.messages import warn
from jaxmoo.core.module import Static
from jaxmoo.core.population import Outputs, kept_outputs, unknown_outputs, with_outputs
from jaxmoo.core.precision import X64
from jaxmoo.core.types import AnyArray, Candidates
from jaxmoo.engine.gradients.box import Box, Rows
from jaxmoo.engine.gradients.merit import Goal, evaluated, limits, with_gradient
from jaxmoo.engine.problem import Problem, check_problem, evaluate, labels, result_shapes
from jaxmoo.engine.result import Result, members_of
from jaxmoo.host.problem import HostProblem
from jaxmoo.runtime.tracing import cache
from jaxmoo.variation import continuous

ANOTHER = "result belongs to another problem"


def check_refinable(problem: Problem) -> None:
    check_problem(problem)
    if isinstance(problem, HostProblem):
        raise ValueError("refine needs gradients, and a HostProblem has none; write the function in JAX as a Problem")
    if not continuous.count(problem.space):
        raise ValueError("refine moves only Real variables without a step, and the space has none")


def warn_if_flat(sloped: Bool[Array, "..."]) -> None:
    if not is_traced(sloped) and not np.any(sloped):
        warn(
            "every gradient was zero, NaN or infinite, so refine had no slope to follow; "
            "rounding, comparisons and stop_gradient have none, and one NaN in a branch of jnp.where spoils it"
        )


def needs_forward_mode(problem: Problem) -> bool:
    """A `while_loop` has derivatives in that mode alone."""
    errors = []
    for forward in (False, True):
        try:
            cache.shapes(_blind_gradient, problem, tree.example(problem.space, 2), Static(forward))
            return forward
        except (TypeError, ValueError, NotImplementedError) as error:
            errors.append(error)
    raise ValueError(
        f"refine needs gradients, and JAX cannot differentiate this problem: {str(errors[0]).splitlines()[0]}"
    ) from errors[0]


def _blind_gradient(problem: Problem, x: Candidates, forward: Static[bool]) -> Rows:
    rows = evaluated(problem, x, key := random.as_key(0))
    point, scores = rows.f[0], rows.violation
    goal = Goal(point, point, rows.f, scores, limits(rows), limits(rows), scores, scores)
    return with_gradient(problem, Box.of(problem.space).places(x), x, goal, key, forward)[2]


def populations(problem: Problem, result: Result) -> tuple[Population, Population | None]:
    """The members and the archive in the problem's types, with one leading axis of runs."""
    told = result_shapes(problem, 2)
    n_obj, names = told.f.shape[1], labels(problem, 2).f
    if result.f.shape[-1] != n_obj:
        raise ValueError(f"{ANOTHER}: it has {result.f.shape[-1]} objectives, and the problem has {n_obj}")
    if result.maximize != (wanted := per_objective(problem.maximize, n_obj)):
        raise ValueError(f"{ANOTHER}: it has maximize={result.maximize}, and the problem has {wanted}")
    if result.names and names and result.names != names:
        raise ValueError(f"{ANOTHER}: its objectives are {result.names}, and the problem's are {names}")
    given, counts = (result.g.shape[-1], result.h.shape[-1]), (told.g.shape[1], told.h.shape[1])
    if any(given) and given != counts:  # the first release kept no constraints
        raise ValueError(f"{ANOTHER}: it has {given} inequalities and equalities, and the problem has {counts}")
    if result.f.dtype.itemsize > default_float().itemsize:
        warn(f"refine rounds this result from float64 to float32; to keep it whole, {X64}")
    members, archive = members_of(result), result.archive
    return _converted(problem, members, outputs_of(told)), archive and _converted(problem, archive, outputs_of(told))


def _converted(problem: Problem, rows: Population, like: Outputs | None) -> Population:
    lead = rows.violation.shape
    places = (int(np.prod(lead[:-1])), lead[-1])
    x = jax.tree.map(lambda leaf: leaf.reshape(places[0] * places[1], *leaf.shape[len(lead) :]), rows.x)
    try:
        typed = tree.as_rows("result.x", problem.space, x)
        if not is_traced((x, problem.space)):
            tree.check_inside("result.x", problem.space, x)
    except ValueError as error:
        raise ValueError(f"{ANOTHER}: {error}") from None

    def known(unknown: Array, given: AnyArray | None) -> Array:
        fits = given is not None and given.shape == (*lead, *unknown.shape[2:])
        return jnp.asarray(given, unknown.dtype).reshape(unknown.shape) if fits else unknown

    kept = {jax.tree_util.keystr(path): leaf for path, leaf in jax.tree.leaves_with_path(kept_outputs(rows))}
    outputs = jax.tree.map_with_path(
        lambda path, leaf: known(leaf, kept.get(jax.tree_util.keystr(path))), unknown_outputs(like, places)
    )
    x = jax.tree.map(lambda leaf: leaf.reshape(*places, *leaf.shape[1:]), typed)
    f, violation = (jnp.asarray(each, default_float()) for each in (rows.f, rows.violation))
    return with_outputs(Population(x, f.reshape(*places, -1), violation.reshape(places)), outputs)


def values_differ(problem: Problem, members: Population, count: int) -> Bool[Array, ""]:
    """Whether most of `count` members evaluate to something else now, by more than rounding."""
    order = jnp.argsort(~members.evaluated, stable=True)
    then = members.take(chosen := order[np.arange(count) % members.size])
    told = evaluate(problem, then.x, None)
    sound = members.evaluated[:, None]
    span = jnp.where(sound, members.f, -jnp.inf).max(0) - jnp.where(sound, members.f, jnp.inf).min(0)
    same = (jnp.abs(told.f - then.f) <= 1e-3 * span[None] + 1e-4 * jnp.abs(then.f)).all(1)
    if (outputs := kept_outputs(members)) is not None and outputs.g is not None:
        g = jnp.asarray(outputs.g)
        size = jnp.where(sound & jnp.isfinite(g), jnp.abs(g), 0).max(0)
        same &= ~(jnp.abs(told.g - g[chosen]) > 0.1 * size[None]).any(1)
    return 2 * (then.evaluated & ~same).sum() > then.evaluated.sum()
