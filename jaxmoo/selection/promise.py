"""How much a design promises, by models of the objectives, of the constraints and of failure."""

from typing import NamedTuple

import jax.numpy as jnp
from jax.lax import erfc

from jaxmoo._typing import Array, Bool, Float
from jaxmoo.core import Population, random
from jaxmoo.core.types import Key, Mask, Objectives, Point, Scores
from jaxmoo.kernels.pairs import column_any, dominates, every_pair
from jaxmoo.kernels.platform import gather
from jaxmoo.kernels.sorting import indices
from jaxmoo.models import gaussian_process as gp
from jaxmoo.selection import order
from jaxmoo.selection.expected_gain import Boxes, expected_gain, free_boxes, shortfall
from jaxmoo.selection.placeholders import placeholders

_LARGEST = 1e4  # times an output's typical size; one huge value would flatten all else
# A failure teaches the objectives' models nothing, so the gain expected there stays large while it shrinks elsewhere.
_CAUTION = 12  # the highest power of the chance that a design works


class Data(NamedTuple):
    """The outputs are the objectives, the constraints, and last whether the evaluation failed.

    The rows are evaluated, then failed, then empty.
    """

    points: gp.Points
    values: gp.Values
    observed: gp.Observed
    feasible: Mask


def observations(points: gp.Points, rows: Population, limits: Float[Array, "n constraints"]) -> Data:
    """Each objective counts from its best value, and a placeholder counts as a failure."""
    rows = Population(points, rows.f, jnp.where(placeholders(rows, limits), jnp.inf, rows.violation))
    ordered = order.by_group(jnp.where(rows.evaluated, 0, jnp.where(rows.occupied, 1, 2)), 3)
    rows, limits = rows.take(ordered), gather(limits, ordered)
    good = rows.evaluated
    costs = 0.5 * rows.f - 0.5 * jnp.where(good[:, None], rows.f, jnp.inf).min(0, keepdims=True)
    values = jnp.where(good[None], jnp.concatenate([costs, limits], 1).T, 0)
    sizes = jnp.sort(jnp.where(values != 0, jnp.abs(values), jnp.inf), 1)
    middle = (jnp.isfinite(sizes).sum(1, keepdims=True, dtype=jnp.int32) - 1) // 2
    unit = jnp.where(indices(rows.size)[None] == middle, sizes, 0).max(1, keepdims=True)
    values = jnp.clip(values / jnp.where(unit > 0, unit, 1), -_LARGEST, _LARGEST)
    # A violation that no constraint explains comes from a repair that left the space.
    fails = ~good | (~rows.feasible & ~(limits > 0).any(1))
    values = jnp.concatenate([values, jnp.where(fails, 1, -1).astype(values.dtype)[None]])
    return Data(rows.x, values, jnp.stack([good] * (len(values) - 1) + [rows.occupied]), rows.feasible)


def varies(data: Data) -> Bool[Array, ""]:
    """Whether any two evaluated rows differ, without which the models have nothing to go by."""
    return (data.observed & (data.values != data.values[:, :1]))[:-1].any()


def fitted(logs: gp.Logs, data: Data, steps: int) -> gp.Logs:
    """Without noise, only tiny lengths follow the jump to failure. But noise would explain rare successes away."""
    mostly_works = jnp.where(data.observed[-1], data.values[-1], 0).sum() <= 0
    noisy = mostly_works & (indices(len(logs)) == len(logs) - 1)
    return gp.fit(logs, data.points, data.values, data.observed, steps, noisy)


class Outlook(NamedTuple):
    """What is known and believed, from which designs are scored."""

    model: gp.Posterior
    used: Mask  # the model's rows that are evaluated, failed or pending
    boxes: Boxes
    caution: Float[Array, ""]  # the power of the chance that a design works


def outlook(key: Key, data: Data, logs: gp.Logs, pending: gp.Points, m: int) -> Outlook:
    """The rows of `pending` before its NaNs are believed to turn out as predicted (Ginsbourger et al. 2010)."""
    known, own = data.observed[-1].sum(dtype=jnp.int32), indices(len(data.points) + len(pending))
    count = known + (~jnp.isnan(pending[:, 0])).sum(dtype=jnp.int32)
    rows = jnp.where(own < known, own, jnp.minimum(own - known + len(data.points), len(own) - 1))
    points = jnp.concatenate([data.points, jnp.nan_to_num(pending)])[rows]
    values, observed = (jnp.pad(each, ((0, 0), (0, len(pending)))) for each in (data.values, data.observed))
    model = gp.condition(logs, points, values, observed, count)
    # The models' values, not the observed ones, so that a lucky draw of noise does not block its surroundings.
    mean = gp.predict(model, points)[0]
    f = gp.knee(logs)[:m] * jnp.where(mean[:m] > 0, jnp.sinh(mean[:m]), jnp.where(observed[:m], 0, mean[:m]))
    feasible = jnp.where(own < known, jnp.pad(data.feasible, (0, len(pending))), (own < count) & (mean[m:] <= 0).all(0))
    columns = list(jnp.where(feasible[None], f, jnp.inf))
    best = feasible & ~column_any(every_pair(dominates, columns, columns))
    region = _region(key, data.values[:m], data.observed[0], f.T, jnp.where(best.any(), best, observed[0]))
    # Caution grows as failures prove predictable, since those that strike at random must not steer the search.
    caution = jnp.clip(20 * (gp.explained(model, values, observed)[-1] - 0.2), 1, _CAUTION)
    has_failed = (observed[-1] & (values[-1] > 0)).any()
    return Outlook(model, own < count, free_boxes(f.T, best, *region), jnp.where(has_failed, caution, 0))


def _region(key: Key, costs: gp.Values, evaluated: Mask, f: Objectives, front: Mask) -> tuple[Point, Point]:
    """The reference point and the floor, between which gains count. They are drawn anew for each design."""
    far, coin = random.uniform(key, (2,))
    low, high = jnp.where(front[:, None], f, jnp.inf).min(0), jnp.where(front[:, None], f, -jnp.inf).max(0)
    # Mostly just past the front's ends, which fills it in, and now and then far out, which extends it.
    reference = high + 0.1 * (high - low) + jnp.minimum(costs.max(1), 30) * far**3 + 1e-4
    # Where several designs tie for the best value, it is most likely a bound such as zero, and hopes past it are vain.
    is_bound = ((evaluated[None] & (costs < 1e-4)).sum(1) >= 3) & (coin < 0.85)
    return reference, jnp.where(is_bound, 0, -_LARGEST).astype(f.dtype)


def gaps(view: Outlook, candidates: gp.Points) -> Scores:
    """The squared distance to the nearest design that was tried."""
    return jnp.where(view.used[:, None], gp.squared_gaps(view.model.points, candidates).sum(0), jnp.inf).min(0)


def log_promise(view: Outlook, candidates: gp.Points) -> Scores:
    """The expected gain in hypervolume, times the chances that the design is feasible and that it works."""
    m = len(view.boxes.levels)
    mean, deviation = gp.predict(view.model, candidates)
    # The warp is undone above the best value. Below it, its growth would promise far too much.
    levels = view.boxes.levels / gp.knee(view.model.logs)[:m]
    levels = jnp.where(levels > 0, jnp.arcsinh(levels), levels)[:, :, None]
    short = shortfall(levels, mean[:m, None], deviation[:m, None])
    bent = jnp.minimum(short, jnp.maximum(levels, 0))
    grown = jnp.expm1(bent)
    short += 0.5 * grown * (jnp.exp(levels) / (1 + grown) + jnp.exp(-jnp.abs(levels))) - bent
    # The logarithm of each chance, which goes on as a parabola where it would underflow.
    t = mean[m:] / deviation[m:] * 0.5**0.5
    chances = jnp.log(0.5 * erfc(jnp.minimum(t, 8))) - jnp.maximum(t, 8) ** 2 + 64
    return expected_gain(view.boxes, short) + chances[:-1].sum(0) + view.caution * chances[-1]
