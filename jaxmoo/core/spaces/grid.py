"""Numbers from a lower bound in equal steps, which come out as they would be typed."""

import math
from fractions import Fraction
from functools import cached_property, lru_cache
from types import ModuleType
from typing import NamedTuple

import numpy as np

from jaxmoo.core.checks import first, is_traced
from jaxmoo.core.module import option
from jaxmoo.core.spaces.bounds import Bounded, Bounds, Shape, as_shape, broadcast_bounds, integers
from jaxmoo.core.spaces.levels import Levels, beyond_32_bits, half_gap, listing, looked_up, spread
from jaxmoo.core.types import AnyArray, ArrayLike

_TABULATED = 2**12  # values in all, up to which a program looks them up
_REACH = 3  # places by which a division in 32 bits can miss on the finest grid


class _Line(NamedTuple):
    """One variable's values are `(start + place * stride) / scale`, up to `last` at the place `top`."""

    top: int
    last: float
    start: int
    stride: int
    scale: int


class Grid(Levels):
    """Static pytree data. Its arrays have the variables' shape, or no axes if all variables are alike."""

    def __init__(self, lower: np.ndarray, upper: np.ndarray, step: np.ndarray) -> None:
        self.shape, self.dtype, self._given = lower.shape, lower.dtype, (lower, upper, step)
        alike = all((each == each.flat[0]).all() for each in self._given)
        parts = [np.asarray(each.flat[0]) if alike else each for each in self._given]
        self.least, self._upper, self._step = parts
        self._key = (self.shape, self.dtype.kind, *(each.tobytes() for each in parts))
        self._lines = [_line(*each) for each in zip(*(part.ravel().tolist() for part in parts), strict=True)]
        if max(line.top for line in self._lines) >= 2**52:
            raise ValueError("step is too small: there must be fewer than 2**52 steps between the bounds")
        self.top, self.most = self._column("top", np.dtype(np.int64)), self._column("last", self.dtype)
        self._size = np.maximum(np.abs(self.least.astype(float)), np.abs(self.most.astype(float)))
        if self.dtype.kind == "f" and (fine := self._too_fine(np.dtype(np.float64))):
            raise ValueError(fine)

    @property
    def bounds(self) -> Bounds:
        """As declared, in the variables' shape."""
        return self._given[:2]

    @property
    def step(self) -> float | np.ndarray:
        return self._step if np.ptp(self._step) else self._step.flat[0].item()

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Grid) and self._key == other._key

    def __reduce__(self) -> tuple[type["Grid"], tuple[np.ndarray, ...]]:
        return Grid, tuple(np.array(each) for each in self._given)

    def __repr__(self) -> str:
        """The same in every process, and another for another grid."""
        return "from {} to {} in steps of {}".format(*map(_text, (self.least, self._upper, self._step)))

    @property
    def wanted(self) -> str:
        if self.top.ndim or self.top > 11:
            return f"one of the values {self!r}"
        return f"one of {self.at(np, np.arange(self.top + 1)).tolist()}"

    @cached_property
    def harm(self) -> str | None:
        reals = self.dtype.kind == "f"
        if beyond := beyond_32_bits(np.stack([self.least, self._upper, *([self._step] if reals else [])])):
            return beyond
        if self.top.max() >= 2**23:  # operators work on the genes as floats
            return f"there are {self.top.max():,} steps between the bounds, and 32 bits allow fewer than 2**23"
        return self._too_fine(np.dtype(np.float32)) if reals else None

    def _too_fine(self, dtype: np.dtype) -> str | None:
        exact = self._divides(dtype) | (dtype == np.float32 and self._is_small)
        least = np.spacing(self._size.astype(dtype)) * np.where(exact, 1, 4)
        if not (fine := (self.top > 0) & (self._step <= least)).any():
            return None
        index, at = first(fine)
        return f"{dtype} cannot tell values apart that are step{at} = {self._step[index]} apart at {self._size[index]}"

    def _column(self, name: str, dtype: np.dtype, kept: np.ndarray | None = None) -> np.ndarray:
        values = np.array([getattr(line, name) for line in self._lines], object).reshape(self.least.shape)
        return (values if kept is None else np.where(kept, values, 1)).astype(dtype)

    def _divides(self, dtype: np.dtype) -> np.ndarray:
        """Where `dtype` holds all the whole numbers, so that the division is the only rounding."""
        digits = np.finfo(dtype).nmant + 1

        def fits(line: _Line) -> bool:
            span, odd = max(line.top, 1) * line.stride, line.scale // (line.scale & -line.scale)
            return max(abs(line.start), span, abs(line.start + span), odd) <= 2**digits and line.scale < 2**100

        return np.reshape([fits(line) for line in self._lines], self.least.shape)

    @property
    def _is_small(self) -> bool:
        return (int(self.top.max()) + 1) * self.top.size <= _TABULATED

    def at(self, xp: ModuleType, places: AnyArray) -> AnyArray:
        dtype, ndim = self.working_type(xp), places.ndim
        if dtype.kind != "f":
            return spread(self.least, ndim, dtype) + places.astype(dtype) * spread(self._step, ndim, dtype)
        if xp is not np and self._is_small:  # exact for any step, and on a GPU, whose division is approximate
            table = self.at(np, np.arange(self.top.max() + 1).reshape(-1, *(1,) * self.top.ndim))
            variables = spread(np.arange(self.top.size).reshape(self.top.shape), ndim, places.dtype)
            return looked_up(xp, np.asarray(table, dtype).ravel(), places * self.top.size + variables)
        exact = self._divides(dtype)
        start, stride, scale = (
            spread(np.where(exact, self._column(name, dtype, exact), otherwise), ndim, dtype)
            for name, otherwise in (("start", self.least), ("stride", self._step), ("scale", 1))
        )
        # XLA would multiply by a constant's reciprocal, which rounds twice. No place is negative.
        values = (start + places.astype(dtype) * stride) / xp.where(places < 0, 1, scale)
        last = spread(self.most, ndim, dtype)
        return xp.where(places >= spread(self.top, ndim, places.dtype), last, xp.minimum(values, last))

    def _around(self, xp: ModuleType, x: AnyArray) -> AnyArray:
        whole, least = np.dtype(f"i{x.dtype.itemsize}"), spread(self.least, x.ndim, x.dtype)
        gap = half_gap(xp, xp.clip(x, least, spread(self.most, x.ndim, x.dtype)), least)
        guess = xp.round(gap / spread(self._step, x.ndim, gap.dtype) * 2).astype(whole)
        near = np.arange(-_REACH, _REACH + 1, dtype=whole).reshape(-1, *(1,) * x.ndim)
        return xp.clip(guess[None] + near, 0, spread(self.top, x.ndim + 1, whole))

    def _slack(self, xp: ModuleType, values: AnyArray, share: float) -> AnyArray:
        # On a fine grid that would cover every number. Only values that are computed roughly need so much.
        rough = ~self._divides(np.dtype(np.float32)) & (self.dtype.kind == "f")
        return spread(np.minimum(share * self._size, self._step / np.where(rough, 2, 8)), values.ndim, values.dtype)


class Stepped(Bounded):
    """Bounds that may have a grid between them."""

    _grid: Grid | None = option(default=None, static=True, init=False)

    @property
    def step(self) -> float | np.ndarray | None:
        """The distance between neighbouring values, if one was given."""
        return None if self._grid is None else self._grid.step

    @property
    def _levels(self) -> Grid | None:
        return self._grid

    def _declared_bounds(self) -> Bounds:
        return super()._declared_bounds() if self._grid is None else self._grid.bounds

    def _text(self) -> str:
        text = super()._text()
        return text if self._grid is None else f"{text[:-1]}, step={_text(np.asarray(self.step))})"


def grid(lower: ArrayLike, upper: ArrayLike, step: ArrayLike, shape: Shape | None, whole: bool) -> Grid:
    if is_traced((lower, upper, step)):
        raise ValueError("with step, the bounds and the step set the number of values, so they cannot be traced")
    convert = integers if whole else _reals
    low, high = broadcast_bounds(convert("lower", lower), convert("upper", upper), shape)
    steps = np.asarray(convert("step", step))
    if (wrong := steps <= 0).any():
        index, at = first(wrong)
        raise ValueError(f"step{at} must be positive, got {steps[index]}")
    try:
        common = np.broadcast_shapes(low.shape, steps.shape) if shape is None else as_shape(shape)
        parts = [np.broadcast_to(each, as_shape(common)) for each in (low, high, steps)]
    except ValueError:
        raise ValueError(f"step has shape {steps.shape}, which does not fit the bounds' {low.shape}") from None
    return Grid(*parts)


def _reals(name: str, value: ArrayLike) -> np.ndarray:
    try:
        given = np.asarray(value)
        # Through its shortest text, float32's 0.1 is 0.1 again.
        array = (given.astype(str) if given.dtype == np.float32 else given).astype(np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be a number or a regular array of numbers, got {value!r}") from error
    if (wrong := ~np.isfinite(array)).any():
        index, at = first(wrong)
        raise ValueError(f"{name}{at} must be a finite number, got {given[index]}")
    return array


def _meant(number: float) -> Fraction:
    """The decimal that was typed, or a simple fraction such as 1 / 3."""
    typed, simple = Fraction(repr(number)), Fraction(number).limit_denominator(10**4)
    return simple if float(f"{number:.15g}") != number and float(simple) == number else typed


@lru_cache(maxsize=256, typed=True)
def _line(lower: float, upper: float, step: float) -> _Line:
    if isinstance(lower, int):
        top = int((upper - lower) // step)
        return _Line(top, lower + top * step, lower, int(step), 1)
    low, high, stride = map(_meant, (lower, upper, step))
    # A computed step such as pi / 7 reaches the bound only to within its rounding.
    slack = min(Fraction(max(-lower, upper)) / 2**50, stride / 1000)
    top = (high - low + slack) // stride
    last = upper if top and abs(low + top * stride - high) <= slack else float(low + top * stride)
    scale = math.lcm(low.denominator, stride.denominator)
    return _Line(top, last, int(low * scale), int(stride * scale), scale)


def _text(values: np.ndarray) -> str:
    return listing(values.ravel().tolist(), hashed=True) if (values != values.flat[0]).any() else str(values.flat[0])
