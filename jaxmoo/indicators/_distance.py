"""Indicators made of distances to nearest neighbours."""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import jax
import jax.numpy as jnp

from jaxmoo.indicators._expansions import Expansion, subtract, take
from jaxmoo.indicators._inputs import (
    Inputs,
    Maximize,
    alone,
    in_blocks,
    minimised,
    over_sets,
    unless_broken,
    with_front,
)

Batch = tuple[int, ...]


def gd(f: Any, front: Any, *, mask: Any = None, maximize: Maximize = False) -> jax.Array:
    """Generational distance: the mean Euclidean distance from a row of `f` to the nearest of `front`.

    Lower is better, and an empty set gives inf. This is the plain mean, not the root of the summed
    squares over n of Van Veldhuizen and Lamont (1998), "Evolutionary computation and convergence to
    a Pareto front".

    >>> float(gd([[3, 5], [1, 0]], [[0, 1], [0, 0]]))
    3.0
    """
    return _against(_gd, with_front(f, front, mask, maximize))


def convergence(f: Any, front: Any, *, mask: Any = None, maximize: Maximize = False) -> jax.Array:
    """The convergence metric Υ, which is `gd` under the name that the NSGA-II paper gives it.

    Deb, Pratap, Agarwal and Meyarivan (2002), "A fast and elitist multiobjective genetic algorithm:
    NSGA-II", section IV-B. The paper measures the non-dominated rows, which `mask` can select,
    against 500 evenly spaced points.

    >>> float(convergence([[0, 2], [9, 9]], [[0, 1], [1, 0]], mask=[True, False]))
    1.0
    """
    return gd(f, front, mask=mask, maximize=maximize)


def igd(f: Any, front: Any, *, mask: Any = None, maximize: Maximize = False) -> jax.Array:
    """Inverted generational distance: the mean distance from a row of `front` to the nearest of `f`.

    Lower is better, and an empty set gives inf. Coello Coello and Reyes Sierra (2004), "A study of
    the parallelization of a coevolutionary multi-objective evolutionary algorithm".

    >>> float(igd([[0, 4]], [[0, 4], [3, 0]]))
    2.5
    """
    return _against(_igd, with_front(f, front, mask, maximize))


def igd_plus(f: Any, front: Any, *, mask: Any = None, maximize: Maximize = False) -> jax.Array:
    """IGD+: `igd` over only the objectives in which the row of `f` is the worse one.

    Lower is better, and an empty set gives inf. Unlike `igd`, it never prefers a set to one that
    dominates it. Ishibuchi, Masuda, Tanigaki and Nojima (2015), "Modified distance calculation in
    generational distance and inverted generational distance".

    >>> float(igd_plus([[0, 4]], [[0, 4], [3, 0]]))
    2.0
    """
    return _against(_igd_plus, with_front(f, front, mask, maximize))


def epsilon(f: Any, front: Any, *, mask: Any = None, maximize: Maximize = False) -> jax.Array:
    """Additive epsilon: the least improvement in every objective with which `f` weakly dominates `front`.

    Lower is better, it is negative if `f` is ahead of all of `front`, and an empty set gives inf.
    Zitzler, Thiele, Laumanns, Fonseca and Grunert da Fonseca (2003), "Performance assessment of
    multiobjective optimizers: an analysis and review".

    >>> float(epsilon([[1, 4], [3, 2]], [[0, 4], [3, 0]]))
    2.0
    """
    return _against(_epsilon, with_front(f, front, mask, maximize))


def spacing(f: Any, *, mask: Any = None, maximize: Maximize = False) -> jax.Array:
    """The standard deviation, with divisor n - 1, of each row's L1 distance to its nearest neighbour.

    Lower is more even, and fewer than two rows give NaN. `maximize` changes nothing. Schott (1995),
    "Fault tolerant design using single and multicriteria genetic algorithm optimization".

    >>> float(spacing([[0, 5], [1, 4], [2, 3], [5, 0]]))
    2.0
    """
    return _spacing(alone(f, mask, maximize))


@partial(jax.jit, static_argnums=0)
def _against(measure: Callable[..., jax.Array], inputs: Inputs) -> jax.Array:
    f, front, valid = minimised(inputs)
    batch = valid.shape[:-1]
    value = over_sets(lambda f, valid: measure(f, valid, front, batch), batch)(f, valid)
    return unless_broken(jnp.where(valid.any(-1), value, jnp.inf), front)


def _gd(f: Expansion, valid: jax.Array, front: Expansion, batch: Batch) -> jax.Array:
    return _mean(_nearest(_shortest, f, front, batch), valid)


def _igd(f: Expansion, valid: jax.Array, front: Expansion, batch: Batch) -> jax.Array:
    return _nearest(_shortest, front, _filled(f, valid), batch).mean()


def _igd_plus(f: Expansion, valid: jax.Array, front: Expansion, batch: Batch) -> jax.Array:
    def worse(steps: list[jax.Array]) -> jax.Array:
        return _shortest([jnp.maximum(step, 0) for step in steps])

    return _nearest(worse, front, _filled(f, valid), batch).mean()


def _epsilon(f: Expansion, valid: jax.Array, front: Expansion, batch: Batch) -> jax.Array:
    return _nearest(lambda steps: reduce(jnp.maximum, steps).min(), front, _filled(f, valid), batch).max()


@jax.jit
def _spacing(inputs: Inputs) -> jax.Array:
    f, _, valid = minimised(inputs)
    batch = valid.shape[:-1]

    def one(f: Expansion, valid: jax.Array) -> jax.Array:
        index = jnp.arange(len(valid))

        def neighbour(row: tuple[Expansion, jax.Array]) -> jax.Array:
            lengths = reduce(jnp.add, map(jnp.abs, _steps(row[0], f)))
            return jnp.where(valid & (index != row[1]), lengths, jnp.inf).min()

        n = valid.sum(dtype=f[0].dtype)
        nearest = jnp.where(valid & (n > 1), in_blocks(neighbour, (f, index), f[0].size, batch), 0)
        deviation = jnp.where(valid, nearest - _mean(nearest, valid), 0)
        unit = _unit(jnp.abs(deviation).max())
        return jnp.where(n > 1, unit * _root(jnp.square(deviation / unit).sum() / jnp.maximum(n - 1, 1)), jnp.nan)

    return over_sets(one, batch)(f, valid)


def _nearest(pick: Callable[[list[jax.Array]], jax.Array], rows: Expansion, to: Expansion, batch: Batch) -> jax.Array:
    return in_blocks(lambda row: pick(_steps(row, to)), rows, to[0].size, batch)


def _steps(row: Expansion, to: Expansion) -> list[jax.Array]:
    """`to - row`, an array for each objective: XLA is slow along a short last axis."""
    return [subtract(take(to, (..., k)), take(row, k)) for k in range(len(row[0]))]


def _shortest(steps: list[jax.Array]) -> jax.Array:
    """The least Euclidean length, in units that keep its square from overflow and underflow."""
    unit = _unit(reduce(jnp.maximum, map(jnp.abs, steps)).min())
    return unit * _root(reduce(jnp.add, (jnp.square(step * (1 / unit)) for step in steps)).min())


def _unit(size: jax.Array) -> jax.Array:
    """A power of two near `size`, so that scaling by it rounds nothing."""
    info = jnp.finfo(size.dtype)
    size = jnp.clip(jax.lax.stop_gradient(size), info.tiny, 1 / info.tiny)
    bits = jax.lax.bitcast_convert_type(size, f"int{info.bits}")
    return jax.lax.bitcast_convert_type(bits >> info.nmant << info.nmant, size.dtype)


def _root(square: jax.Array) -> jax.Array:
    """A square root whose gradient at zero is not NaN."""
    return jnp.where(square > 0, jnp.sqrt(jnp.where(square > 0, square, 1)), 0)


def _filled(f: Expansion, valid: jax.Array) -> Expansion:
    """`f` with each row that does not count replaced by one that does, which changes no minimum."""
    return take(f, jnp.where(valid, jnp.arange(len(valid)), jnp.argmax(valid)))


def _mean(values: jax.Array, valid: jax.Array) -> jax.Array:
    return jnp.where(valid, values, 0).sum() / jnp.maximum(valid.sum(dtype=values.dtype), 1)
