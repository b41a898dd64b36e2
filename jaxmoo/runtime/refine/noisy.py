"""`refine` for a stochastic problem: training, and then fresh values for old and new designs alike."""

import jax
import jax.numpy as jnp
import numpy as np

from jaxmoo._typing import Array, Bool
from jaxmoo.core import Count, Population, random
from jaxmoo.core.module import Static
from jaxmoo.core.order import in_order
from jaxmoo.engine import noise
from jaxmoo.engine.gradients import training
from jaxmoo.engine.gradients.merit import flipped
from jaxmoo.engine.job import Job
from jaxmoo.engine.problem import Problem, variable_order
from jaxmoo.engine.result import Result
from jaxmoo.runtime.refine import fitting
from jaxmoo.runtime.tracing import cache

Known = tuple[Population, Population | None]  # the members and the archive


def refined(
    problem: Problem, result: Result, known: Known, evaluations: int, price: int, constrained: bool, forward: bool
) -> Result:
    old = sum(rows.size for rows in known if rows is not None)
    steps, rounds, spent = training.planned(evaluations, price, constrained, old)
    verdict, sloped = cache.compiled(_refine, problem, known, np.int32(steps), Static((rounds, forward)))
    fitting.warn_if_flat(sloped)
    verdict = jax.tree.map(lambda leaf: leaf.reshape((*result.f.shape[:-2], *leaf.shape[1:])), verdict)
    counts = {name: jnp.asarray(getattr(result, name), jnp.int32) for name in ("evaluations", "failures")}
    result = result._replace(x=in_order(variable_order(problem), verdict.members.x), **counts)
    return verdict._replace(evaluations=verdict.evaluations + spent).applied(result)


def _refine(
    problem: Problem, runs: Known, steps: Count, fixed: Static[tuple[int, bool]]
) -> tuple[noise.Verdict, Bool[Array, " runs"]]:
    rounds, forward = fixed.value
    job = Job(problem=problem, algorithm=None, record=None, rules=(), archive_size=None, reevaluate=rounds)  # type: ignore[arg-type]

    def one_run(run: Known) -> tuple[noise.Verdict, Bool[Array, ""]]:
        members, archive = run
        # `refine` takes no seed. The noise in the result's values gives each run, and each further call, its own.
        salt = jnp.nan_to_num(members.f).astype(jnp.float32).view(jnp.uint32).sum(dtype=jnp.uint32)
        key, fresh = random.split(jax.random.fold_in(random.as_key(0), salt))
        known = flipped(problem, members if archive is None else members.join(archive))
        found, failures, sloped = training.train(problem, key, known, steps, rounds, Static(forward))
        found = flipped(problem, found._replace(violation=jnp.zeros_like(found.violation)))
        survivors = noise.Survivors(members.join(found), archive, steps)
        verdict = noise.reevaluate(job, (jax.random.key_data(fresh), survivors))
        return verdict._replace(failures=verdict.failures + failures), sloped

    return jax.lax.map(one_run, runs)
