"""Recognise a known point from afar, which spares a search its last steps and its check."""

from typing import NamedTuple

import numpy as np

from .._base.checks import Array, Vector
from .._catalogue.entry import Entry
from .._geometry.orbits import Symmetry
from .records import ANY

_NEAR = 0.05
"""No second point lies within this share of the features' size, over the Hessian's condition
number: Kantorovich's theorem would allow 2, if the size were known well."""
_NEAR_IN_PART = 1e-3  # This share is used if only the lowest eigenvalues are known.
_LIGHT = 2**16  # The most coordinates of known points that travel with a search.


class Known(NamedTuple):
    """Points, each with the radius within which a search can only end at it."""

    numbers: list[int]
    x: Array
    keys: Vector
    radii: Vector

    def at(self, symmetry: Symmetry, x: Vector) -> int | None:
        """The number of the point whose radius holds x, if there is one."""
        if self.numbers:
            for i in np.flatnonzero(np.abs(self.keys - (symmetry.key(x) or 0.0)) <= self.radii):
                if symmetry.same(x, self.x[i], self.radii[i]):
                    return self.numbers[i]
        return None


def known(entries: list[Entry], index: int, symmetry: Symmetry, dimension: int) -> Known:
    """The points of one index, or of `ANY`. A custom test of sameness takes no radius."""
    numbers = [n for n, e in enumerate(entries) if index in (e.point.index, ANY)]
    numbers = [n for n in numbers if symmetry.name != "custom" and not entries[n].degenerate]
    numbers = numbers[: _LIGHT // len(entries[0].point.x)] if numbers else []
    usual, radii = np.median([entry.length or 0.0 for entry in entries] or [0.0]), []
    for number in numbers:
        values = entries[number].point.eigenvalues
        sizes = np.abs(values[values != 0])
        share = _NEAR if len(values) == dimension else _NEAR_IN_PART
        ratio = sizes.min() / sizes.max() if len(sizes) else 0.0
        radii.append(share * ratio * min(usual, entries[number].length or 0.0))
    x = np.array([entries[number].point.x for number in numbers])
    return Known(numbers, x, np.array([symmetry.key(row) for row in x], float), np.array(radii))
