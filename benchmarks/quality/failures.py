"""Regions in which a function crashes or returns a placeholder: `Surrogate` against random points and a rival."""

from collections.abc import Callable
from functools import cache

import jax
import jax.numpy as jnp
import moocore
import numpy as np

import jaxmoo as moo
from benchmarks import measure
from benchmarks.quality.scoring import fronts_of, share
from jaxmoo.core import Population, Spaces, tree
from jaxmoo.selection import promise

Design = dict[str, jax.Array]
BUDGET, RUNS = 60, 20
SPACE = {"x": moo.Real(0, 1, 4), "kind": moo.Choice(3)}


def _luck(x: jax.Array) -> jax.Array:
    return (1e3 * jnp.sin((x * jnp.array([129.9, 782.3, 377.1, 531.7])).sum())) % 1


def _from_box(x: jax.Array) -> jax.Array:
    return jnp.maximum(jnp.abs(x[1] - 0.7), jnp.abs(x[2] - 0.3)) - 0.28


def _from_centre(x: jax.Array) -> jax.Array:
    return jnp.sqrt(((x - jnp.array([0.5, 0.7, 0.3, 0.4])) ** 2 * jnp.array([2.0, 1, 1, 1])).sum())


# Where a call crashes. The surrogate's settings were chosen on the first five after "nowhere", with the bowls.
REGIONS: dict[str, Callable[[jax.Array, jax.Array], jax.Array]] = {
    "nowhere": lambda x, kind: kind < 0,
    "a half space that cuts the front": lambda x, kind: x[0] + 0.5 * x[1] > 1,
    "a ball on the front": lambda x, kind: _from_centre(x) < 0.35,
    "a fifth, scattered": lambda x, kind: _luck(x) < 0.2,
    "two fifths, scattered": lambda x, kind: _luck(x) < 0.4,
    "all but a box": lambda x, kind: _from_box(x) > 0,
    "a half space beside the front": lambda x, kind: x[2] + x[3] > 1.05,
    "a region that borders the whole front": lambda x, kind: x[1] - x[2] > 0.2 + 0.1 * jnp.sin(5 * x[0]),
    "one option of a Choice": lambda x, kind: kind == 1,
    "all but a slanted slab": lambda x, kind: jnp.abs(x[1] + x[2] - x[3] - 0.5) > 0.2,
}
# What is returned outside the box, given the honest objectives and the distance to the box.
PLACEHOLDERS: dict[str, Callable[[jax.Array, jax.Array], jax.Array]] = {
    "NaN": lambda f, far: f * jnp.nan,
    "1e10": lambda f, far: jnp.full(2, 1e10),
    "9999": lambda f, far: jnp.full(2, 9999.0),
    "99": lambda f, far: jnp.full(2, 99.0),
    "1e6 plus a violation": lambda f, far: jnp.full(2, 1e6 + 100 * far),
    "the objectives plus 1e6 times a violation": lambda f, far: f + 1e6 * far,
    "1e10 in one objective": lambda f, far: f.at[1].set(1e10),
    "9999 in one objective": lambda f, far: f.at[1].set(9999),
    "99 in one objective": lambda f, far: f.at[1].set(99),
}


def bowls(design: Design) -> jax.Array:
    x = design["x"]
    off = 2 * ((x[1:] - jnp.array([0.7, 0.3, 0.4])) ** 2).sum() + jnp.array([0.15, 0, 0.05])[design["kind"]]
    return jnp.array([x[0] ** 2 + off, (1 - x[0]) ** 2 + off])


def ramp(design: Design) -> jax.Array:
    """Like ZDT1: the best designs lie on bounds."""
    x = design["x"]
    g = 1 + (1 - x[1]) + x[2] + x[3] + jnp.array([0.3, 0, 0.1])[design["kind"]]
    return jnp.array([x[0], g - jnp.sqrt(g * x[0])])


FUNCTIONS = (bowls, ramp)
CASES = [(bowls, region) for region in REGIONS] + [(ramp, region) for region in list(REGIONS)[1:6]]


def _evaluate(design: Design, case: jax.Array) -> jax.Array:
    """Every case is an argument, so that all share one program."""
    (function, region, placeholder), x = case, design["x"]
    f = jnp.stack([each(design) for each in FUNCTIONS])[function]
    crashes = jnp.stack([each(x, design["kind"]) for each in REGIONS.values()])[region]
    return jnp.where(crashes, jnp.stack([each(f, _from_box(x)) for each in PLACEHOLDERS.values()])[placeholder], f)


def problem(function: Callable[[Design], jax.Array], region: str, placeholder: str = "NaN") -> moo.Problem:
    case = FUNCTIONS.index(function), list(REGIONS).index(region), list(PLACEHOLDERS).index(placeholder)
    return moo.Problem(_evaluate, SPACE, args=np.array(case, np.int32))


@cache
def truth(function: Callable[[Design], jax.Array], region: str) -> np.ndarray:
    runs = moo.minimize(problem(function, region), moo.NSGA2(), range(4), generations=1000)
    return moocore.filter_dominated(np.vstack(fronts_of(runs)))


class WorstValue(moo.Surrogate):
    """The obvious rival: a failure counts as the worst value seen in each objective."""

    def _data(self, space: Spaces, members: Population) -> promise.Data:
        good = members.evaluated[:, None]
        f = jnp.where(good, members.f, jnp.nan_to_num(jnp.where(good, members.f, -jnp.inf).max(0)[None], neginf=0))
        return super()._data(space, members._replace(f=f, violation=jnp.where(members.occupied, 0.0, jnp.nan)))


def _designs(task: moo.Problem, algorithm: moo.Surrogate | None) -> Design:
    """All that each run tried, which are random points without an algorithm."""
    if algorithm is None:
        return tree.sample(jax.random.key(0), SPACE, RUNS * BUDGET)
    tried = moo.minimize(task, algorithm, range(RUNS), evaluations=BUDGET).x
    return jax.tree.map(lambda leaf: leaf.reshape(RUNS * BUDGET, *leaf.shape[2:]), tried)


def outcome(
    function: Callable[[Design], jax.Array], region: str, algorithm: moo.Surrogate | None, placeholder: str = "NaN"
) -> str:
    """The mean share of the hypervolume, and the part of the calls that went into the region."""
    designs = _designs(problem(function, region, placeholder), algorithm)
    f = np.asarray(problem(function, region).evaluate(designs).f).reshape(RUNS, BUDGET, 2)
    shares = [share(run[~np.isnan(run[:, 0])], truth(function, region)) for run in f]
    return f"{np.mean(shares):.3f} ({np.isnan(f).mean():.0%})"


def tables() -> None:
    ours = moo.Surrogate(BUDGET)
    rivals = ours, WorstValue(BUDGET), None
    rows = ([fn.__name__, region, *(outcome(fn, region, each) for each in rivals)] for fn, region in CASES)
    header = ["Function", "Where it crashes", "Surrogate", "Worst value", "Random points"]
    measure.table(f"Mean share (failed calls) after {BUDGET} evaluations", header, rows)
    rows = ([each, outcome(bowls, "all but a box", ours, each)] for each in PLACEHOLDERS)
    measure.table("Mean share (calls outside the box)", ["Outside the box it returns", "Surrogate"], rows)
