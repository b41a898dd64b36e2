"""The base of the algorithms that can evaluate their members again during the search."""

from typing import ClassVar, Self

from jaxmoo.algorithms.base.algorithm import Algorithm
from jaxmoo.algorithms.base.state import Memory
from jaxmoo.core import is_traced, numbers, option

USUAL_RESAMPLE = 0.25


def _share(name: str, value: float) -> float:
    share = numbers(name, value, 0, 0.9)
    if is_traced(share) or share.ndim:
        raise ValueError(f"{name} must be one plain number, got {value!r}")
    return float(value)


class Resampling(Algorithm[Memory]):
    """An algorithm with the option `resample`.

    Args:
        resample: For a noisy function, the share of each generation that goes to evaluating members again, at most 0.9.
            A member's objectives then move halfway to the new values, so that luck does not keep it for good.
    """

    resample: float | None = option(default=None, check=_share, static=True)

    _resamples_unasked: ClassVar[bool] = False  # in a run of a stochastic problem

    @property
    def _repeats(self) -> float:
        return self.resample or 0

    def _under_noise(self) -> Self:
        return self._replace(resample=USUAL_RESAMPLE) if self.resample is None and self._resamples_unasked else self
