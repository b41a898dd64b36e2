"""Linear rules on an array of reals: a fixed sum, any others, and a limit on how many elements are not zero."""

import hashlib
from functools import cached_property
from types import ModuleType

import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxmoo._typing import Array
from jaxmoo.core.checks import default_float, is_traced
from jaxmoo.core.population import where
from jaxmoo.core.spaces.levels import listing
from jaxmoo.core.spaces.polytope import ENDLESS, Polytope, conflict, sparse_points, spread_points
from jaxmoo.core.spaces.restriction import Ends, Restriction
from jaxmoo.core.types import AnyArray, Column, Key, Mask
from jaxmoo.kernels.bits import below, uniform, words
from jaxmoo.kernels.platform import gather, repeat
from jaxmoo.kernels.projection import Limits, largest, onto_total, projected, sums
from jaxmoo.kernels.sorting import indices

CONFLICT = "no design keeps these rules together"
ROUNDING = 2e-3  # of the size of a rule's terms: what three digits in a table may cost
_POINTS, _ANCHORS, _HOPS, _TRADES = 128, 8, 4, 32
_STICKY = 1e-3  # how readily a variable leaves a bound


class LinearLimits(Restriction):
    """Without a `polytope`, the total is the only limit. With one, the total is its first row."""

    def __init__(self, polytope: Polytope | None, has_total: bool, at_most: int | None) -> None:
        self.polytope, self.has_total, self.at_most = polytope, has_total, at_most
        self._rows = 0 if polytope is None else len(polytope.A) - has_total
        parts = [] if at_most is None else [f"at_most={at_most}"]
        if polytope is not None:
            digest = hashlib.sha256(np.concatenate([*map(np.ravel, polytope)]) + 0.0).hexdigest()[:12]
            parts.append(f"linear=<{self._rows} rows with hash {digest}>")
            self._check(polytope)
        self.text = ", ".join(parts)

    def __getstate__(self) -> dict[str, object]:
        """Without the points, which follow from the rest, so that a program's name does not depend on having them."""
        return {name: value for name, value in vars(self).items() if name not in ("_points", "_anchors")}

    def _check(self, polytope: Polytope) -> None:
        rows, bounded = conflict(polytope)
        if rows:
            own = [row - self.has_total for row in rows if row >= self.has_total]
            names = [f"row{'s' * (len(own) > 1)} {', '.join(map(str, own))} of linear"] * bool(own)
            if self.has_total and (len(own) < len(rows) or bounded):  # it sets the upper bounds too
                names.append(f"total={polytope.lb[0]:g}")
            names += [f"the bounds of the variables {listing([*bounded])}"] * bool(bounded)
            raise ValueError(f"{CONFLICT}: {'; '.join(names)}")
        if self.at_most is not None and not len(self._anchors):
            names = [f"at_most={self.at_most}", "the total", "the bounds", *["linear"] * bool(self._rows)]
            raise ValueError(f"{CONFLICT}: {'; '.join(names)}")

    @cached_property
    def _points(self) -> np.ndarray:
        assert self.polytope is not None
        return spread_points(self.polytope, _POINTS)

    @cached_property
    def _anchors(self) -> np.ndarray:
        """Designs that keep every rule."""
        assert self.polytope is not None
        return self._points[:_ANCHORS] if self.at_most is None else sparse_points(self.polytope, self.at_most, _ANCHORS)

    def _limits(self, ends: Ends) -> Limits:
        real = default_float()
        lower, upper = (jnp.asarray(end, real)[None] for end in ends[:2])
        if self.polytope is None:
            total = jnp.asarray(ends.total, real).reshape(1, 1)
            return Limits(jnp.ones_like(lower), total, total, lower, upper)
        matrix, lb, ub, *bounds = self.polytope
        sizes = np.abs(matrix * np.abs(bounds).max(0)).max(1)
        scale = 2 ** -np.round(np.log2(np.where(sizes > 0, sizes, 1)))  # so that no square overflows
        scaled = matrix * scale[:, None], (lb * scale)[None], (ub * scale)[None]
        return Limits(*(jnp.asarray(np.clip(each, -1e30, 1e30), real) for each in scaled), lower, upper)  # type: ignore[call-arg]

    def kept(self, ends: Ends, x: Column) -> Column:
        limits = self._limits(ends)
        x = jnp.clip(jnp.where(jnp.isnan(x), limits.lower, x), limits.lower, limits.upper)
        if self.polytope is None:
            return onto_total(x, limits.low, *self._bounds(limits, jnp.abs(x)))
        anchors = jnp.asarray(self._anchors, x.dtype)

        def attempt(carry: tuple[Array, Column, Mask]) -> tuple[Array, Column, Mask]:
            """A row that cannot be mended moves half way to the nearest anchor, and then the whole way."""
            pull, rows, done = carry

            def pulled() -> tuple[Column, Column]:
                anchor = gather(anchors, (sums(x, anchors) - 0.5 * (anchors**2).sum(1)[None]).argmax(1))
                start = jnp.clip((1 - pull) * x + pull * anchor, limits.lower, limits.upper)
                return start, jnp.where(anchor != 0, jnp.inf, jnp.abs(x))

            start, claims = lax.cond(pull > 0, pulled, lambda: (x, jnp.abs(x)))
            moved, converged = self._attempt(limits, *where(done, (rows, jnp.abs(rows)), (start, claims)))
            return (
                pull + 0.5,
                jnp.where(done[:, None], rows, jnp.where(converged[:, None], moved, start)),
                done | converged,
            )

        first = jnp.zeros((), x.dtype), x, jnp.zeros(len(x), bool)
        return lax.while_loop(lambda carry: (carry[0] <= 1) & ~carry[2].all(), attempt, first)[1]

    def _bounds(self, limits: Limits, claims: Column) -> tuple[Column, Column]:
        """Under `at_most`, the elements with the largest claims stay, and the others are held at 0."""
        lower, upper = limits.lower, limits.upper
        if self.at_most is None:
            return lower, upper
        stays = largest(jnp.where((lower > 0) | (upper < 0), jnp.inf, claims), self.at_most, self.at_most)
        return jnp.where(stays, lower, 0), jnp.where(stays, upper, 0)

    def _attempt(self, limits: Limits, x: Column, claims: Column) -> tuple[Column, Mask]:
        (lower, upper), span = self._bounds(limits, claims), limits.upper - limits.lower
        # A variable at a bound starts beyond it, and so stays there for as long as others can serve.
        start = jnp.where(x <= lower, lower - _STICKY * span, jnp.where(x >= upper, upper + _STICKY * span, x))
        weights = jnp.where((lower < x) & (x < upper), span**2, _STICKY * span**2)
        found = projected(start, weights, limits._replace(lower=lower, upper=upper))
        return found.x, found.converged

    def reduced(self, ends: Ends, x: Column, gradient: Column) -> Column:
        """Its negative is projected onto the directions that keep the rules. Past a bound it keeps its sign."""
        matrix, low, high, lower, upper = self._limits(ends)
        span, total, near = upper - lower, sums(x, matrix), 1e-5 * sums(jnp.abs(x), jnp.abs(matrix))
        shut = (x == 0) & ((x != 0).sum(1, keepdims=True) >= (self.at_most or x.shape[1] + 1))
        walls = total <= low + near, total >= high - near, (x <= lower) | shut, (x >= upper) | shut
        free = (jnp.where(wall, 0, end).astype(x.dtype) for wall, end in zip(walls, [-np.inf, np.inf] * 2, strict=True))
        size = jnp.abs(gradient).max(1, keepdims=True) + jnp.finfo(x.dtype).tiny
        found = projected(-gradient / size * span, jnp.broadcast_to(span**2, x.shape), Limits(matrix, *free))
        return jnp.where(shut, 0, -found.unclipped / jnp.where(span > 0, span, 1) * size)

    def excess(self, ends: Ends, x: AnyArray, xp: ModuleType) -> AnyArray:
        rules = (np.ones(x.shape[1]), ends.total, ends.total) if self.polytope is None else self.polytope[:3]
        x, product = xp.asarray(x, float), np.inner if xp is np else sums
        matrix, lb, ub, span = (xp.atleast_2d(xp.asarray(each, x.dtype)) for each in (*rules, ends.upper - ends.lower))
        total, size = product(x, matrix), product(xp.abs(x) + 1e-5 * span, xp.abs(matrix)) + xp.finfo(x.dtype).tiny
        end = xp.clip(total, lb, ub)  # large terms must not hide the miss of a small limit
        share = xp.abs(total - end) / xp.where(end == 0, size, xp.clip(10 * xp.abs(end), 0.005 * size, size))
        many = xp.maximum((x != 0).sum(1).astype(x.dtype) - (self.at_most or x.shape[1]), 0) / x.shape[1]
        return xp.where(share <= ROUNDING, 0, xp.minimum(xp.nan_to_num(share, nan=1), 1e9)).sum(1) + many

    def wanted(self, ends: Ends) -> str:
        rules = [f"sum to {ends.total:g} to within {ROUNDING:.1%}"] if self.has_total else []
        rules += [f"are 0 but for at most {self.at_most}"] * (self.at_most is not None)
        rules += ["keep the rules of linear"] * bool(self._rows)
        return f"values that {', and '.join(rules)}"

    def sample(self, ends: Ends, key: Key, n: int) -> Column:
        limits = self._limits(ends)
        if self.polytope is not None:
            return self.kept(ends, self._walked(self.polytope, limits, key, n))
        # Dirichlet's distribution, but for the upper bounds.
        draws = uniform(words(key, (2, n, limits.lower.size)), limits.lower.dtype)
        shares = -jnp.log(draws[0])
        shares = shares if self.at_most is None else jnp.where(largest(draws[1], self.at_most, self.at_most), shares, 0)
        x = limits.lower + (limits.low - limits.lower.sum()) * shares / shares.sum(1, keepdims=True)
        inside, bounds = self.kept(ends, x), self._bounds(limits, jnp.abs(x))
        return lax.cond(
            (x > limits.upper).any(), lambda: self.kept(ends, _traded(key, inside, *bounds)), lambda: inside
        )

    def _walked(self, polytope: Polytope, limits: Limits, key: Key, n: int) -> Column:
        """From one of the known points, a few hops to anywhere on a line that is parallel to two others."""
        points, draws = jnp.asarray(self._points, limits.lower.dtype), words(key, (_HOPS + 1, 3, n))
        sides = np.hstack([np.eye(len(polytope.lower)), polytope.A.T])
        is_loose = np.ptp(self._points @ sides, 0) > 1e-9 * np.abs(polytope[3:]).max(0) @ np.abs(sides)
        walls = jnp.stack([jnp.hstack([limits.lower, limits.low]), jnp.hstack([limits.upper, limits.high])])

        def hop(i: Array, x: Column) -> Column:
            one, other, along = draws[i + 1]
            line = gather(points, below(one, _POINTS)) - gather(points, below(other, _POINTS))
            place, rate = (jnp.hstack([each, sums(each, limits.matrix)]) for each in (x, line))
            counts = is_loose[None] & (rate != 0)
            reach = (walls - place[None]) / jnp.where(counts, rate, 1)[None]
            back, forth = jnp.where(counts, reach.min(0), -1e3).max(1), jnp.where(counts, reach.max(0), 1e3).min(1)
            return x + (back + (forth - back) * uniform(along, x.dtype))[:, None] * line

        return repeat(_HOPS, hop, gather(points, below(draws[0, 0], _POINTS)))

    def fixed(self, ends: Ends) -> AnyArray:
        if self.polytope is not None:
            return self._anchors[0]
        (lower, upper, total), xp = ends, jnp if is_traced(ends) else np
        assert total is not None
        return lower + xp.diff(xp.minimum(xp.cumsum(upper - lower), total - lower.sum()), prepend=0)

    def described(self, ends: Ends) -> dict[str, object]:
        found: dict[str, object] = {"total": float(np.asarray(ends.total))} if self.has_total else {}
        found |= {} if self.at_most is None else {"at_most": self.at_most}
        if self.polytope is not None and self._rows:  # JSON has no infinity
            parts = (np.clip(part[self.has_total :], -ENDLESS, ENDLESS).tolist() for part in self.polytope[:3])
            found["linear"] = dict(zip(("A", "lb", "ub"), parts, strict=True))
        return found


def _traded(key: Key, x: Column, lower: Column, upper: Column) -> Column:
    """Off the caps and towards an even spread: pairs of shares divide their sum anew, as in Gibbs sampling."""
    d, own = x.shape[1], indices(x.shape[1])
    lower, upper = (jnp.broadcast_to(end, x.shape) for end in (lower, upper))

    def trade(i: Array, x: Column) -> Column:
        other = (below(words(key, (1,), stream=1 + 2 * i), d).astype(jnp.int32) - own) % d
        pair = x + x[:, other]
        least, most = jnp.maximum(lower, pair - upper[:, other]), jnp.minimum(upper, pair - lower[:, other])
        u = uniform(words(key, x.shape, stream=2 + 2 * i), x.dtype)
        drawn = least + (most - least) * jnp.where((own < other)[None], u, 1 - u[:, other])
        return jnp.where((own == other)[None], x, drawn)

    return repeat(_TRADES, trade, x)
