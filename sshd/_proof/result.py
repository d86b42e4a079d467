"""What `prove` returns."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from .._base.checks import Array, Vector
from .intervals import Interval

_GAP = 1 / 32  # Undecided boxes closer than this share of the whole box form one region.
_SHOWN = 8  # The printed result lists this many regions.


class Verdict(IntEnum):
    """What a test showed of a box. All but the first two leave it undecided."""

    EMPTY = 0
    UNIQUE = 1
    UNDEFINED = 2
    KINK = 3
    SINGULAR = 4
    OPEN = 5
    DEGENERATE = 6
    WALL = 7


_REASONS = {
    Verdict.UNDEFINED: "the formula may be undefined, or may overflow",
    Verdict.KINK: "the formula may have a kink",
    Verdict.SINGULAR: "the equations may be singular",
    Verdict.DEGENERATE: "a point may be degenerate, or rounding hides the gradient",
    Verdict.WALL: "a stationary point may lie on the wall of the box",
    Verdict.OPEN: "the budget ran out",
}


@dataclass(frozen=True, eq=False)
class Point:
    """A stationary point that is proved to exist. It serves wherever a start is asked for."""

    x: Vector
    radius: float
    index: int
    energy: float

    def __array__(self, dtype: Any = None, copy: Any = None) -> Vector:
        return np.array(self.x, dtype)


class Region(NamedTuple):
    """The smallest box around some neighbouring boxes that are undecided for one reason."""

    box: Array
    reason: str


@dataclass(frozen=True, eq=False, repr=False)
class Proof:
    """What `prove` showed. Print it to see where and why it is incomplete.

    Attributes
    ----------
    points : list
        Distinct stationary points, sorted by index and then by energy. Each has ``x``, ``radius``,
        ``index`` and ``energy``. The true point lies within ``radius`` of ``x``, is not degenerate,
        and has that index. The radius is as small as rounding allows: about 10⁻¹⁴ for a
        well-conditioned point with coordinates near 1.
    undecided : list of (box, reason)
        Named tuples. Every stationary point that is not listed lies in one of these boxes, each of
        which has a row (low, high) for each variable.
    complete : bool
        True if nothing is undecided, so that ``points`` is the whole list.
    boxes : int
        How many boxes were tested.
    box : ndarray, shape (d, 2), or None
        Where all this holds. None stands for the whole of the spheres or the torus.
    """

    points: list[Point]
    undecided: list[Region]
    boxes: int
    box: Array | None
    _variables: tuple[str, ...]
    _spent: str

    @property
    def complete(self) -> bool:
        return not self.undecided

    def __repr__(self) -> str:
        return "\n".join(self._report())

    def _report(self) -> Iterator[str]:
        counts, n = Counter(point.index for point in self.points), len(self.points)
        found = f"{n:,} stationary point{'s' * (n != 1)}"
        if self.box is not None:
            found += f" with {self._place(self.box)}"
        yield f"Proved: exactly {found}." if self.complete else f"NOT complete: {found} so far."
        if counts:
            yield (
                ", ".join(f"{counts[k]:,} of index {k}" for k in sorted(counts))
                + f"; the largest radius is {max(point.radius for point in self.points):.1e}."
            )
        yield f"Boxes tested: {self.boxes:,}."
        if self._spent:
            yield (
                f"The budget of {self._spent} ran out. More may help, but none suffices along a "
                "continuum of stationary points or the edge of the formula's domain."
            )
        for box, reason in self.undecided[:_SHOWN]:
            yield f"Undecided at {self._place(box)}: {reason}."
        if len(self.undecided) > _SHOWN:
            yield f"There are {len(self.undecided):,} undecided regions in all."

    def _place(self, box: Array) -> str:
        sides = [
            (name, f"{low:.6g}", f"{high:.6g}")
            for name, (low, high) in zip(self._variables, box, strict=True)
        ]
        return ", ".join(f"{x} ≈ {a}" if a == b else f"{x} in [{a}, {b}]" for x, a, b in sides)


def regions(boxes: Interval, verdicts: Any, whole: Interval) -> list[Region]:
    """Gather the undecided boxes by their reason, and then by their place."""
    found, gaps = [], 2 * _GAP * whole.radius
    for verdict, reason in _REASONS.items():
        groups = [boxes[verdicts == verdict]] if verdict in verdicts else []
        while groups:
            group = groups.pop()
            for axis, gap in enumerate(gaps):
                order = group.low[:, axis].argsort()
                low, high = group[order, axis]
                cuts = 1 + np.flatnonzero(low[1:] > np.maximum.accumulate(high)[:-1] + gap)
                if cuts.size:
                    groups += [group[part] for part in reversed(np.split(order, cuts))]
                    break
            else:
                found.append(Region(np.column_stack([group.low.min(0), group.high.max(0)]), reason))
    return found
