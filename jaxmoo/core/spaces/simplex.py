"""Shares with a fixed sum."""

from collections.abc import Sequence
from typing import Self

import jax.numpy as jnp
import numpy as np

from jaxmoo.core.checks import check_int, is_traced, numbers
from jaxmoo.core.spaces.bounds import Bounded, real_bounds
from jaxmoo.core.spaces.linear import CONFLICT, LinearLimits
from jaxmoo.core.spaces.polytope import Linear, Polytope, parsed
from jaxmoo.core.spaces.real import Real
from jaxmoo.core.spaces.restriction import Ends
from jaxmoo.core.types import ArrayLike, Number


class Simplex(Real):
    """Shares with a fixed sum, such as the weights of a portfolio or the parts of a mixture.

    Every design keeps these rules to within rounding, from the first population on. A share can be exactly 0. Rules
    that nothing can meet are refused.

    Args:
        n: The number of shares.
        total: Their sum.
        lower: The least share, as one number or as an array with one for each. It may be negative.
        upper: The largest share, in the same form. With None, a share may take all that the others leave.
        at_most: If given, at most this many shares are not 0.
        linear: Further linear equalities and inequalities, as for `Real`.

    Attributes:
        lower, upper: The bounds, as arrays of `n`.
        total: The sum.

    >>> Simplex(3, total=10, lower=1).upper.tolist()
    [8.0, 8.0, 8.0]
    """

    total: Number

    def __init__(
        self,
        n: int,
        total: Number = 1,
        lower: ArrayLike = 0,
        upper: ArrayLike | None = None,
        at_most: int | None = None,
        linear: Linear | None = None,
    ) -> None:
        n, rounded = check_int("n", n, 1), numbers("total", total)
        if rounded.ndim:
            raise ValueError(f"total must be one number, got shape {rounded.shape}")
        limit = None if at_most is None or check_int("at_most", at_most, 1) >= n else int(at_most)
        is_known = not is_traced((total, lower, upper))
        least = real_bounds(lower, lower, n)[0]
        xp, total = (np, float(np.asarray(total, float))) if is_known else (jnp, rounded)
        left = total - least.sum()
        most = least + xp.maximum(left, 0)
        if upper is not None:
            if (shape := xp.asarray(upper).shape) not in ((), (1,), (n,)):
                raise ValueError(f"upper must be one number, or one for each of the {n} shares; got shape {shape}")
            most = xp.minimum(real_bounds(lower, xp.where(xp.isposinf(upper), most, upper), n)[1], most)
        bounds = real_bounds(least, most, n)
        if is_known:
            _check_reach(np.asarray(least), np.asarray(most), float(total), limit)
        polytope = None
        # With equal caps and no other bounds, any choice of shares can make up the total.
        are_alike = not (
            isinstance(upper, Sequence) or getattr(upper, "shape", None) or is_traced(lower) or np.asarray(lower).any()
        )
        if linear is not None or (limit is not None and not are_alike):
            if not is_known:
                raise ValueError("with linear, or at_most beside unequal bounds, total and the bounds cannot be traced")
            matrix, lb, ub = parsed(linear, n)
            polytope = Polytope(
                np.vstack([np.ones(n), matrix]), np.r_[total, lb], np.r_[total, ub], *map(np.asarray, bounds)
            )
        Bounded.__init__(self, bounds, log=False, total=rounded, _rule=LinearLimits(polytope, True, limit))
        if is_known:
            vars(self)["_total"] = total

    @property
    def _ends(self) -> Ends:
        return super()._ends._replace(total=vars(self).get("_total", self.total))

    def _in_precision(self, label: str) -> Self:
        space = super()._in_precision(label)
        return space._replace(total=(jnp if is_traced(self) else np).asarray(self._ends.total, space.lower.dtype))


def _check_reach(least: np.ndarray, most: np.ndarray, total: float, at_most: int | None) -> None:
    if least.sum() - total > 1e-7 * np.abs(least).sum():
        raise ValueError(f"{CONFLICT}: the lower bounds sum to {least.sum():g}, which is above total={total:g}")
    held = (least > 0) | (most < 0)
    if at_most is not None and held.sum() > at_most:
        raise ValueError(f"{CONFLICT}: the bounds keep {held.sum()} shares from 0, and at_most={at_most}")
    reach = most[held].sum() + np.sort(most[~held])[::-1][: at_most and at_most - held.sum()].sum()
    if reach < total - 1e-7 * np.abs(most).sum() / len(most):
        which = "the upper bounds" if at_most is None else f"with at_most={at_most}, the upper bounds"
        raise ValueError(f"{CONFLICT}: {which} reach {reach:g}, which is below total={total:g}")
