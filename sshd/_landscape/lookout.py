"""End a search early: once it has as good as reached a known point, or is lost."""

from typing import NamedTuple

import numpy as np

from .._base.checks import Array, Vector
from .._catalogue.entry import Entry
from .._geometry.orbits import Symmetry
from .._search.results import Saddle, SearchState, Status

_NEAR = 0.05
"""No second point lies within this share of the features' size, over the Hessian's condition
number: Kantorovich's theorem would allow 2, if the size were known well."""
_NEAR_IN_PART = 1e-3  # The same, if only the lowest eigenvalues are known.
_LIGHT = 2**14  # The most coordinates of known points that travel with a search.
_PATIENCE, _USUAL = 60, 5  # A search may take so many steps, and so many times the usual number.
_UNKNOWN = 1000  # The usual number, until a search has shown it.
_DEAR = 2  # A step that costs over so many times the usual gradients counts as several.


class Patience(NamedTuple):
    """The steps that a search may take, and the gradients that count as one."""

    steps: int
    gradients: float

    @classmethod
    def after(cls, points: list[Saddle]) -> "Patience":
        """Judge by the quicker searches, since a slow one may have wandered before it arrived."""
        if not points:
            return cls(_PATIENCE + _USUAL * _UNKNOWN, np.inf)
        costs = [(p.steps, p.gradients / max(p.steps, 1)) for p in points]
        steps, gradients = np.quantile(costs, 0.25, axis=0)
        return cls(_PATIENCE + _USUAL * int(steps), _DEAR * float(gradients))


class Known(NamedTuple):
    """Points of one index, each with the radius within which a search can only end at it."""

    numbers: list[int]
    x: Array
    keys: Vector
    radii: Vector


def known(entries: list[Entry], index: int, symmetry: Symmetry, dimension: int) -> Known:
    """The points that can be recognised from afar. A custom test of sameness takes no radius."""
    numbers = [n for n, e in enumerate(entries) if e.point.index == index and not e.degenerate]
    numbers = [n for n in numbers if symmetry.name != "custom"]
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


class Ended(Exception):
    """Unlike a callback's True, this spares the check of the last state."""

    def __init__(self, status: Status, gradients: int, target: int | None = None) -> None:
        self.status, self.gradients, self.target = status, gradients, target


class Lookout:
    """A callback for `find_saddle`.

    A search is lost if it has used up its ``patience``, and its residual no longer reaches new
    lows; or if that grows to ``rise`` times both its first value and ``force``, as on a wall.
    """

    def __init__(
        self, symmetry: Symmetry, points: Known, patience: Patience, rise: float, force: float
    ) -> None:
        self.symmetry, self.points = symmetry, points
        self.patience, self.rise, self.force = patience, rise, force
        self._lowest, self._when = np.inf, 0.0

    def __call__(self, state: SearchState) -> None:
        numbers, x, keys, radii = self.points
        if numbers:
            for i in np.flatnonzero(np.abs(keys - (self.symmetry.key(state.x) or 0.0)) <= radii):
                if self.symmetry.same(state.x, x[i], radii[i]):
                    raise Ended(Status.CONVERGED, state.gradients, numbers[i])
        steps = max(state.step, state.gradients / self.patience.gradients)
        if state.residual < self._lowest:
            self._lowest, self._when = state.residual, steps
        if state.step == 1:
            self.force = max(self.force, state.residual)
        if state.tau == 0:  # It was pushed off a stationary point, whose force is no measure.
            self.rise = np.inf
        if state.residual / self.rise > self.force:
            raise Ended(Status.DIVERGED, state.gradients)
        if steps > max(self.patience.steps, self._when + self.patience.steps // 2):
            raise Ended(Status.UNSETTLED, state.gradients)
