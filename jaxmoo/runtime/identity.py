"""What stored work must share with a call to belong to it."""

import hashlib

import jax
import numpy as np

from jaxmoo.core import default_float, tree
from jaxmoo.core.evaluation import maximized
from jaxmoo.core.staging import has_user_code
from jaxmoo.engine import loop
from jaxmoo.engine.initial import Initial, Known, initial_rows
from jaxmoo.engine.job import Job
from jaxmoo.engine.problem import allowed_function, repair_function, result_shapes, screens
from jaxmoo.host import calls
from jaxmoo.host.problem import HostProblem, host_code, simulator_of
from jaxmoo.io.settings import Identity
from jaxmoo.kernels.jaxprs import calls_out
from jaxmoo.runtime import plan
from jaxmoo.runtime.programs import keys
from jaxmoo.runtime.tracing import cache, patches


def settings(job: Job, seeds: np.ndarray, initial: Initial) -> Identity:
    """The keys are part of the formats."""
    problem, on_host = job.problem, job.problem if isinstance(job.problem, HostProblem) else None
    return {
        "precision": default_float().name,
        "space": problem.space,
        "args": simulator_of(on_host).args if on_host else problem.args,
        "maximize": maximized(result_shapes(problem, job.algorithm.pop_size)),
        "eq_tol": problem.eq_tol,
        "repair": repair_function(problem),
        "fn": on_host and problem.fn,  # other functions are known by their values, which a new name does not change
        "seed": seeds,
        "algorithm": job.algorithm,
        "initial": initial,
        "stop": job.rules,
        "archive": job.archive_size,
        "record": job.record,
    } | ({"allowed": allowed_function(problem)} if screens(problem) else {})


def first_release_settings(given: Job, seeds: np.ndarray, initial: Known = None) -> Identity:
    """That release ran a simulator in the caller's precision, and started from an archive's empty places too."""
    with calls.as_caller():
        return settings(given, seeds, initial_rows(initial, given.problem.space, len(seeds), every_place=True))


def code(job: Job) -> dict[str, object]:
    """The user's code, for a warning if it looks changed. A traced objective is known by its values instead."""
    parts = {
        "repair": repair_function(job.problem),
        "allowed": allowed_function(job.problem),
        "algorithm": job.algorithm,
        "record": job.record,
        "stop": job.rules,
    }
    own = {name: part for name, part in parts.items() if has_user_code(part)}
    return own | host_code(job.problem) | {"the list of patches": patches.names()}


def traces(job: Job) -> dict[str, str]:
    """A digest of what the user's problem and algorithm compute, where tracing shows that.

    Other versions of JAX or jaxmoo trace the same code otherwise, so each digest starts with the versions.
    """
    found, problem = {}, job.problem
    if (has_user_code(problem) or patches.names()) and not isinstance(problem, HostProblem):
        asked = tree.example(problem.space, job.algorithm.pop_size), jax.eval_shape(jax.random.key, 0)
        found["problem"] = cache.trace(loop.evaluating, job.evaluation_only(), None, asked)
    if has_user_code(job.algorithm):
        found["algorithm"] = cache.trace(plan.blind_step, job.search_only())
    if patches.names():
        found["patch"] = cache.trace(plan.blind_step, job.search_only())
    texts = {
        name: keys.whole_text(each.lowered(), each.jaxpr) for name, each in found.items() if not calls_out(each.jaxpr)
    }
    return {name: f"{keys.versions()}:{hashlib.sha256(text.encode()).hexdigest()[:16]}" for name, text in texts.items()}
