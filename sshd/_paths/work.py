"""The searches and descents of one call, on one model that counts their gradients."""

from copy import copy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.interpolate import make_interp_spline

from .._base.checks import Array, Vector
from .._geometry.constraints import Geometry
from .._problem.model import Model
from .._search.loop import Ending, search
from .._search.results import Saddle, Status
from .descent import Known, descent
from .flow import energies
from .result import Path, backwards, joined

_SEGMENTS = 16  # No segment of a descent's curve is longer than the whole over this.


@dataclass(frozen=True)
class Work:
    model: Model
    tolerance: float

    def search(self, x: Vector, index: int, **options: Any) -> Ending:
        ending = search(self.model, x, index, tolerance=self.tolerance, **options)
        symmetry, failed = self.model.problem._symmetry, ending.status is not Status.CONVERGED
        exact = symmetry.name in ("atoms", "charges") or not len(symmetry.modes(x))
        if index and failed and not exact:
            # Modes that are soft at the minima may be stiff here: a grid pins a collapsing core.
            plain = copy(self.model)
            plain.problem = copy(plain.problem)
            plain.problem.symmetry = None
            ending = search(plain, x, index, tolerance=self.tolerance, **options)
            self.model.gradients = plain.gradients
        return ending

    def transition(self, saddle: Saddle, known: Known = lambda *_: None) -> Path:
        """The path over one saddle, with the lower end first."""
        halves, status = [], Status.CONVERGED
        for side in (1.0, -1.0):
            branch = descent(self.model, saddle, side, self.tolerance, known)
            curve = _filled(self.model.geometry, branch.curve, side * saddle.eigenvectors[0])
            heights = energies(self.model, curve)
            # In a very narrow valley a point may lie on the wall, above the one before it.
            keep = np.append(heights[:-1] <= np.minimum.accumulate(heights[:-1]), True)
            curve, heights = curve[keep], heights[keep]
            if branch.end is None:
                halves.append(Path((saddle,), (0,), curve, heights))
                status = branch.status
            else:
                halves.append(Path((saddle, branch.end), (0, len(curve) - 1), curve, heights))
        low, high = sorted(halves, key=lambda half: (-len(half.points), half.energies[-1]))
        return replace(joined(backwards(low), high), status=status)

    def report(self, path: Path, status: Status) -> Path:
        return replace(path, status=status, gradients=self.model.gradients)


def _filled(geometry: Geometry, x: Array, direction: Vector) -> Array:
    """A descent's steps are too long to draw or measure, so a spline adds points between them."""
    knots = np.cumsum([0.0, *np.linalg.norm(np.diff(x[:-1], axis=0), axis=1)])
    if len(knots) < 4 or not np.diff(knots).all():
        return x
    spline, longest = make_interp_spline(knots, x[:-1]), knots[-1] / _SEGMENTS
    rows = [x[0], geometry.retraction(x[0] + min(knots[1], longest) / 4 * direction)]
    for start, end, last in zip(knots, knots[1:], x[1:], strict=False):
        between = np.linspace(start, end, int((end - start) / longest) + 2)[1:-1]
        rows += [*map(geometry.retraction, spline(between)), last]
    return np.array([*rows, x[-1]])  # The last step was a search's, and follows no curve.
