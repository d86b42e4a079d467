"""Arrays of intervals, with arithmetic that rounds outwards.

It assumes only that +, −, × and ÷ are rounded as IEEE 754 prescribes. A bound that is NaN is
unknown, so every conclusion must come from a comparison that NaN makes false.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from .._base.checks import EPS, Array

TINY = 2.0**-1000  # Far above all that underflow can lose in one operation or matrix product.


def outward(low: Any, high: Any, error: float = EPS) -> "Interval":
    """Widen computed bounds by their relative error. EPS moves each by at least one float."""
    return Interval(low - (abs(low) * error + TINY), high + (abs(high) * error + TINY))


def exactly(x: Any) -> "Interval":
    """The intervals that hold only these floats."""
    return x if isinstance(x, Interval) else Interval(x, x)


def hull(values: list[Any], error: float = EPS) -> "Interval":
    """The intervals that hold all of these computed values."""
    return outward(reduce(np.minimum, values), reduce(np.maximum, values), error)


def join(parts: Iterable["Interval"], axis: int = 0) -> "Interval":
    return Interval(*(np.concatenate(ends, axis) for ends in zip(*parts, strict=True)))


@dataclass(frozen=True, eq=False, slots=True)
class Interval:
    """Lower and upper bounds of one shape. The right operand may also be plain floats."""

    low: Any
    high: Any

    def __iter__(self) -> Any:
        return iter((self.low, self.high))

    def __len__(self) -> int:
        return len(self.low)

    def __getitem__(self, key: Any) -> "Interval":
        return Interval(self.low[key], self.high[key])

    @property
    def transposed(self) -> "Interval":
        return Interval(self.low.swapaxes(-1, -2), self.high.swapaxes(-1, -2))

    @property
    def middle(self) -> Array:
        return self.low / 2 + self.high / 2

    @property
    def radius(self) -> Array:
        """An upper bound on the distance from `middle` to either end."""
        return (self - self.middle).largest

    @property
    def largest(self) -> Array:
        """The largest absolute value."""
        return np.maximum(-self.low, self.high)

    @property
    def smallest(self) -> Array:
        """The smallest absolute value."""
        return np.maximum(np.maximum(self.low, -self.high), 0.0)

    @property
    def finite(self) -> Any:
        return np.isfinite(self.low) & np.isfinite(self.high)

    def only(self, known: Any) -> "Interval":
        """These intervals where ``known`` is true, and unknown bounds elsewhere."""
        return Interval(np.where(known, self.low, np.nan), np.where(known, self.high, np.nan))

    def widened(self, margin: Any) -> "Interval":
        return self + Interval(-margin, margin)

    def misses(self, other: Any) -> Any:
        """Whether two boxes certainly share no point. The last axis holds their coordinates."""
        low, high = exactly(other)
        return ((self.high < low) | (high < self.low)).any(axis=-1)

    def within(self, other: "Interval") -> Any:
        """Whether a box certainly lies in the interior of another."""
        return ((other.low < self.low) & (self.high < other.high)).all(axis=-1)

    def __and__(self, other: "Interval") -> "Interval":
        """The common part, to which an unknown bound contributes nothing."""
        return Interval(np.fmax(self.low, other.low), np.fmin(self.high, other.high))

    def __neg__(self) -> "Interval":
        return Interval(-self.high, -self.low)

    def __add__(self, other: Any) -> "Interval":
        low, high = exactly(other)
        return outward(self.low + low, self.high + high)

    def __sub__(self, other: Any) -> "Interval":
        low, high = exactly(other)
        return outward(self.low - high, self.high - low)

    def __mul__(self, other: Any) -> "Interval":
        low, high = exactly(other)
        return hull([a * b for a in self for b in ([low] if low is high else [low, high])])

    def __truediv__(self, other: "Interval") -> "Interval":
        return hull([a / b for a in self for b in other]).only(other.smallest > 0)

    def __matmul__(self, other: Any) -> "Interval":
        """A product of stacked matrices, from their middles and radii.

        In whatever order it is summed, a float product of n terms errs by less than n·EPS·|A||B|.
        """
        other = exactly(other)
        a, b, error = self.middle, other.middle, (self.low.shape[-1] + 4) * EPS
        radius = abs(a) @ (other.radius + error * abs(b)) + self.radius @ other.largest
        return exactly(a @ b).widened(radius * (1 + error))
