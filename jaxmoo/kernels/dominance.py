"""Who dominates whom. Smaller is better."""

import operator
from functools import reduce

from jaxtyping import Array, Bool, Num

from jaxmoo.kernels.types import Points


def dominates(a: Points, b: Points) -> Bool[Array, "..."]:
    """Whether `a` is no worse than `b` in every objective and better in one. Objectives come first."""
    pairs = list(zip(a, b, strict=True))
    no_worse = reduce(operator.and_, (x <= y for x, y in pairs))
    return no_worse & reduce(operator.or_, (x < y for x, y in pairs))


def beats(a: tuple[Points, Num[Array, "..."]], b: tuple[Points, Num[Array, "..."]]) -> Bool[Array, "..."]:
    """Deb's constrained domination, between pairs of objectives and a penalty that is 0 for the feasible."""
    return (a[1] < b[1]) | ((a[1] == 0) & (b[1] == 0) & dominates(a[0], b[0]))
