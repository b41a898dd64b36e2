"""The moves that suit a space, and what they learn from the chains: slopes, steps and past designs."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxmoo._typing import Array, Float, Int, Shaped
from jaxmoo.algorithms.adaptive import chains
from jaxmoo.algorithms.adaptive.constants import Constants
from jaxmoo.algorithms.adaptive.plans import Plans
from jaxmoo.core import Binary, Choice, Permutation, Population, Spaces, default_float, random, tree, where
from jaxmoo.core.types import Genes, Indices, Key, Mask, Number, Objectives, Scores
from jaxmoo.models import slopes
from jaxmoo.selection import order
from jaxmoo.variation import local, vectors
from jaxmoo.variation.continuous import Vectors
from jaxmoo.variation.groups import Group
from jaxmoo.variation.local import is_any
from jaxmoo.variation.vectors import UnitBox

OPERATORS = ("operators", "operators nearby")
STEPS = (
    "cross", "cross nearby", "differ", "differ nearby", "line",
    "kick", "nudge", "redraw", "bound", "gaussian", "learnt", "downhill",
)  # fmt: skip
_LOCAL = {Permutation: local.REORDERINGS, Binary: local.FLIPS, Choice: local.REASSIGNMENTS}
_DEPTH, _MIXED = 16, 3  # the steps or designs that a chain remembers, and the steps that a learnt one is made of
_SLOPE_FADING = 0.05


class Experience(NamedTuple):
    slopes: slopes.Slopes  # of the objectives, at each chain
    steps: Float[Array, "chains depth variables"]  # the latest that each took, of length 1
    past: list[Shaped[Array, "depth chains genes"]]  # for each of the `_discrete` groups


def _discrete(space: Spaces) -> list[tuple[type, Group]]:
    """Each permutation is a group of its own."""
    orders = [(Permutation, Group(space, [i])) for i in Group.of(space, Permutation).places]
    return [*orders, *((kind, group) for kind in (Binary, Choice) if (group := Group.of(space, kind)).places)]


def names(space: Spaces, has_operators: bool) -> tuple[str, ...]:
    """Plain numbers need no operators, since the steps cross and mutate them."""
    kinds = dict(_discrete(space))
    uses_operators = has_operators or bool(kinds) or any(map(tree.rule_of, tree.leaves(space)))
    return (
        OPERATORS * uses_operators + STEPS * (UnitBox.of(space) is not None) + sum((_LOCAL[kind] for kind in kinds), ())
    )


def inexperience(space: Spaces, rows: Population) -> Experience:
    (count, n_obj), width = rows.f.shape, 0 if (box := UnitBox.of(space)) is None else box.width
    past = [jnp.tile(group.joined(rows.genes)[None], (_DEPTH, 1, 1)) for _, group in _discrete(space)]
    flat, still = (jnp.zeros((count, each, width), default_float()) for each in (n_obj, _DEPTH))
    return Experience(flat, still, past)


def of_all_densities(key: Key, space: Spaces, genes: Genes) -> Genes:
    """Half of the strings are sparse or dense, with odds that are spread evenly over the powers of ten."""
    if not (bits := Group.of(space, Binary)).places:
        return genes
    (odds, draws), n, x = random.split(key), tree.count(genes), bits.joined(genes)
    density = jax.nn.sigmoid(float(np.log(bits.width)) * (2 * random.uniform(odds, (n, 1)) - 1))
    x = where(order.indices(n) % 2 == 0, random.uniform(draws, x.shape) < density, x)
    return tree.on_rules(space, bits.placed(genes, x))


def _memories(lots: Array, home: Indices, known: Experience, c: Constants) -> tuple[Array, Array]:
    """A chain at or near home, and a place in its memory."""
    count, n_obj = known.slopes.shape[:2]
    nearness = jnp.minimum((-c.reach * jnp.log(lots)).astype(jnp.int32), count - 1)
    chain = order.gather(chains.neighbours(n_obj, count).ravel(), jnp.broadcast_to(home * count, lots.shape) + nearness)
    return chain, (lots * 2**16).astype(jnp.int32) % _DEPTH


def steps(
    key: Key,
    box: UnitBox,
    every: tuple[str, ...],
    plan: Plans,
    rows: Float[Array, "3 n variables"],
    length: Scores,
    weights: Objectives,
    known: Experience,
    c: Constants,
) -> Vectors:
    """`rows` are the parents and their two mates, and `weights` tell which way is downhill."""

    def of(amount: Number, *wanted: str) -> Scores:
        return jnp.where(is_any(plan.move, every, *wanted), amount, jnp.zeros_like(length))

    (scalars, entries), n = random.split(key), box.width
    lots = random.uniform(scalars, (7 + 2 * _MIXED, len(length)))
    side, size, rate, one, kicked, kick, kicks = lots[:7]
    # Halves and wholes of a difference keep to the lattice on which local optima often lie.
    scale = of(jnp.where(side < 0.7, 0.5, 1), "differ") + of(0.2 + 0.6 * size, "differ nearby")
    chance = of(c.kicks, "cross", "cross nearby") + of(1, "kick", "nudge")
    reach = jnp.where(
        is_any(plan.move, every, "nudge"),
        length,
        0.5 * 10 ** (-size * (of(c.decades, "kick") + of(c.cross_decades, "cross", "cross nearby"))),
    )
    terms = vectors.Terms(
        to_first=scale + of(1, "cross", "cross nearby") + of(2 * side - 1, "line"),
        to_second=-scale,
        blur=of(c.blur, "cross", "cross nearby"),
        noise=of(length, "gaussian") + of(c.isotropic * length, "learnt"),
        pull=of(1.3 * size, "bound") + of(1, "redraw"),
        goal=of(jnp.round(side), "bound") + of(side, "redraw"),
        rate=of(c.cross_rate, "cross", "cross nearby") + of((2.0 * n) ** -rate * 2, "differ", "bound")
        + of(1, "differ nearby", "line", "gaussian", "learnt", "downhill"),
        one=(one * n).astype(jnp.int32),
        kick=jnp.where(kicks < chance, jnp.sign(kick - 0.5) * reach, 0),
        kicked=(kicked * n).astype(jnp.int32),
    )  # fmt: skip
    # A random mix of remembered steps has their covariance, without a matrix.
    chain, place = _memories(lots[7 : 7 + _MIXED], plan.home, known, c)
    taken = order.gather(known.steps.reshape(-1, n), chain * _DEPTH + place)
    learnt = sum(step * (2 * lot - 1)[:, None] for step, lot in zip(taken, lots[7 + _MIXED :], strict=True))
    uphill = jnp.nan_to_num(
        sum(order.gather(known.slopes[:, k], plan.home) * weights[:, k, None] for k in range(weights.shape[1]))
    )
    is_barred = jnp.where(uphill > 0, rows[0] <= box.low, rows[0] >= box.low + 1)
    uphill = jnp.where(is_barred, 0, jnp.clip(uphill, -1e15, 1e15))
    descent = of(length, "downhill") * jax.lax.rsqrt((uphill**2).sum(1) + 1e-30)
    return vectors.steps(
        entries,
        box,
        terms,
        rows[0],
        rows[1],
        rows[2],
        of(length, "learnt")[:, None] * learnt - descent[:, None] * uphill,
    )


def changed(
    key: Key,
    space: Spaces,
    every: tuple[str, ...],
    plan: Plans,
    genes: Genes,
    mates: Genes,
    known: Experience,
    c: Constants,
) -> Genes:
    """The local moves. A chain's donor is a past design of it or a neighbour, and a member's is mostly its mate."""
    groups, (count, _, _) = _discrete(space), known.slopes.shape
    if not groups:
        return genes
    scalars, *keys = random.split(key, 1 + len(groups))
    memory, source, which = random.uniform(scalars, (3, len(plan.move)))
    chain, place = _memories(memory, plan.home, known, c)
    from_mate, orders = (
        (plan.parent >= count) & (source < c.mate_donors),
        sum(kind is Permutation for kind, _ in groups),
    )
    for i, ((kind, group), past) in enumerate(zip(groups, known.past, strict=True)):
        x, move = group.joined(genes), plan.move - every.index(_LOCAL[kind][0])
        donor = where(
            from_mate, group.joined(mates), order.gather(past.reshape(-1, group.width), place * count + chain)
        )
        if kind is Permutation:
            x = local.reordered(keys[i], jnp.where((which * orders).astype(jnp.int32) == i, move, -1), x, donor)
        elif kind is Binary:
            x = local.flipped(keys[i], move, x, donor)
        else:
            options = [np.full(tree.variable_count(leaf), leaf.n, x.dtype) for leaf in group.leaves]  # type: ignore[attr-defined]
            x = local.reassigned(keys[i], move, x, donor, jnp.asarray(np.concatenate(options)[None]))
        genes = group.placed(genes, x)
    return genes


def with_secants(
    known: Experience, home: Indices, steps: Vectors, changes: Objectives, usual: Number, c: Constants
) -> Experience:
    """A step tells the chains near its home, and tells less the more it is longer than `usual`."""
    (count, n_obj, _), size = known.slopes.shape, (steps**2).sum(1)
    errors = changes - (order.gather(known.slopes, home) * steps[:, None]).sum(2)
    weights = order.gather(jnp.exp(-chains.gaps(n_obj, count) / c.slope_reach**2), home).T
    weights *= jnp.where(size > 0, 1 / (1 + size / (c.slope_local * usual**2)), 0)[None]
    weights /= 1 + c.slope_damping * weights.sum(1, keepdims=True)
    learnt = slopes.corrected((1 - _SLOPE_FADING * min(len(home) / 100, 1)) * known.slopes, steps, errors, weights)
    return known._replace(slopes=jnp.where(jnp.isfinite(learnt), learnt, 0))


def with_steps(known: Experience, steps: Vectors, took: Mask) -> Experience:
    """A step for each chain, which counts where it `took` one."""
    size = (steps**2).sum(1, keepdims=True)
    latest = jnp.concatenate([(steps * jax.lax.rsqrt(size + 1e-30))[:, None], known.steps[:, :-1]], 1)
    return known._replace(steps=where(took & (size[:, 0] > 0), latest, known.steps))


def with_designs(
    key: Key, space: Spaces, known: Experience, genes: Genes, generation: Number, c: Constants
) -> Experience:
    """The chains' designs are kept ever more rarely, so that the past spans a fixed share of the run."""
    if not known.past:
        return known
    place: Int[Array, ""] = (random.uniform(key, ()) * jnp.maximum(_DEPTH, c.memory * generation)).astype(jnp.int32)
    groups = zip(_discrete(space), known.past, strict=True)
    return known._replace(past=[past.at[place].set(group.joined(genes), mode="drop") for (_, group), past in groups])
