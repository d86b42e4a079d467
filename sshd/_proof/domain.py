"""The box in which a proof is made, and how its parts are halved."""

from typing import Any

import numpy as np

from .._base import checks
from .._base.checks import EPS
from .._geometry.constraints import Geometry, Periodic
from .intervals import Interval, exactly, join, outward
from .system import System

_RESOLUTION = 16 * EPS  # No side is halved below this share of the largest coordinate on its axis.
_OVERLAP = 1 / 64  # A box is tested with this margin, so that a point on its face lies inside.
_SEAM = 0.00073  # A period is cut this share of it beside the round numbers, where points may lie.
_SAMPLES = 64  # A period is tested at this many points.


class Domain:
    """The user's box. It holds the whole of a sphere or a period unless it says otherwise."""

    def __init__(self, system: System, constraint: Geometry, box: Any) -> None:
        periods = constraint.periods if isinstance(constraint, Periodic) else (None,) * system.d
        if len(periods) != system.d:
            raise ValueError(f"there are {len(periods)} periods for {system.d} variables")
        given = [None] * system.d if box is None else box
        if not isinstance(given, list | tuple | np.ndarray) or len(given) != system.d:
            raise ValueError(
                f"box must list (low, high) for each of {', '.join(system.variables)}, "
                f"not {box!r:.60}"
            )
        sides = [
            _side(*each, system.on_spheres)
            for each in zip(system.variables, given, periods, strict=True)
        ]
        self.box = Interval(*np.transpose(sides))
        self.is_whole = all(side is None for side in given)
        self.resolution = _RESOLUTION * self.box.largest
        # Between these two lies the wall, which rounding leaves uncertain where it is a seam.
        self.outer = self.box.widened(self.resolution)
        self.inner = self.box.widened(-self.resolution)
        for i, period in enumerate(periods):
            if period:
                self._require_period(system, i, period)

    def _require_period(self, system: System, i: int, period: float) -> None:
        spread = np.random.default_rng(0).uniform(-1, 1, (_SAMPLES, system.d))
        x, shift = exactly(self.box.middle + self.box.radius * spread), period * np.eye(system.d)[i]
        shifted = x + outward(shift, shift, 2 * EPS)  # The true period was rounded to this one.
        if system(x, 1).orders[1].misses(system(shifted, 1).orders[1]).any():
            raise ValueError(
                f"{period!r} is not a period of {system.variables[i]}: the gradient does not "
                "repeat. A proof needs the period to full precision, as 2*pi gives it"
            )

    def padded(self, boxes: Interval) -> Interval:
        """The boxes with a margin in proportion to the longest side, so that none is too thin."""
        size = (boxes.radius / self.box.radius).max(axis=1, keepdims=True)
        return boxes.widened(_OVERLAP * size * self.box.radius + self.resolution) & self.outer

    def sizes(self, boxes: Interval) -> Any:
        """Each side as a share of the whole box's, or zero if it is too short to be halved."""
        return np.where(boxes.radius > self.resolution, boxes.radius / self.box.radius, 0.0)

    def halves(self, boxes: Interval) -> Interval:
        """Cut each box across its longest side."""
        cut = self.sizes(boxes).argmax(axis=1)[:, None] == np.arange(len(self.box))
        lower = Interval(boxes.low, np.where(cut, boxes.middle, boxes.high))
        return join([lower, Interval(np.where(cut, boxes.middle, boxes.low), boxes.high)])


def _side(name: str, given: Any, period: float | None, on_sphere: bool) -> tuple[float, float]:
    if given is None:
        if not (period or on_sphere):
            raise ValueError(
                f"box must give (low, high) for {name}: only a sphere or a period bounds a variable"
            )
        given = (-1, 1) if period is None else np.add((-0.5, 0.5), 2 * _SEAM) * period
    ends = checks.finite_array(f"the box of {name}", given)
    if ends.shape != (2,) or not ends[0] < ends[1]:
        raise ValueError(f"the box of {name} must be (low, high), low < high, not {given!r:.60}")
    low, high = ends
    if period and high - low >= (1 - _RESOLUTION) * period:
        return low - _SEAM * period, low - _SEAM * period + period
    if on_sphere:  # A wall that only touches the sphere is moved clear of its pole.
        low = -1 - _OVERLAP if low <= -1 < high else low
        high = 1 + _OVERLAP if low < 1 <= high else high
    return low, high
