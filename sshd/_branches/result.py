"""What `follow` reports: branches, the events on them, and slices through them."""

import textwrap
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
from scipy.optimize import brentq

from .._base import checks, tables
from .._base.checks import Array, Vector
from .._base.errors import Breakdown
from .curve import Curve, Knot
from .family import Family, Saddle

_WIDTH = 88
_NEAR = 0.1  # A guess may be corrected by this share of its distance from the nearer knot.
_DECIMALS = 9  # Of the range. A parameter is printed to no more, so that zero shows as zero.
_DOUBTFUL = 1e-4  # An uncertainty above this share of the range is printed.


@dataclass(frozen=True, eq=False)
class Event:
    """A point of a branch at which the Hessian is singular.

    Attributes
    ----------
    kind : str
        ``"fold"`` where the branch only turns back, and ``"bifurcation"`` where others may meet it.
    parameter : float
    x : ndarray, shape (d,)
    energy : float
        NaN if the problem states none.
    branch : int
        The number of the branch on which it was first met.
    indices : tuple of int
        The index of that branch before the event, and after it.
    uncertainty : float
        The checked points on either side lie this near in the parameter. It is interpolated between
        them, and so is usually far more accurate.
    """

    kind: str
    parameter: float
    x: Vector = field(repr=False)
    energy: float
    branch: int
    indices: tuple[int, int]
    uncertainty: float


class Branch:
    """A curve of stationary points, in the order in which it was followed.

    Its points come very near to each event, but leave out the event itself, which has no index.

    Attributes
    ----------
    parameters, energies, indices : ndarray, shape (n,)
        The parameter, the energy and the checked index at each point. The energies are NaN if the
        problem states none.
    x : ndarray, shape (n, d)
    origin : Event or None
        The bifurcation that the branch leaves; None for the branch of x0.
    complete : bool
        Whether it reached an end of the range, or went on as a branch that was already known.
    ending : str
        Why it ends.
    """

    def __init__(self, origin: Event | None) -> None:
        self.origin, self.complete, self.ending = origin, False, "it was interrupted"
        self._points: list[tuple[Vector, float | None, int]] = []
        self._knots: list[tuple[Knot, Curve]] = []

    @property
    def parameters(self) -> Vector:
        return np.array([z[-1] for z, _, _ in self._points])

    @property
    def x(self) -> Array:
        return np.array([z[:-1] for z, _, _ in self._points])

    @property
    def energies(self) -> Vector:
        return np.array([energy for _, energy, _ in self._points], dtype=float)

    @property
    def indices(self) -> Array:
        return np.array([index for _, _, index in self._points])

    def __repr__(self) -> str:
        return f"<Branch of {len(self._points)} points: {self.ending}>"

    def _crossings(self, p: float) -> Iterator[tuple[Vector, Curve]]:
        """The state and the curve wherever the branch crosses p. Folds are knots too."""
        if self.origin is None and self._knots[0][0].z[-1] == p:
            yield self._points[0][0], self._knots[0][1]
        for (a, _), (b, curve) in pairwise(self._knots):
            if p != a.z[-1] and min(a.z[-1], b.z[-1]) <= p <= max(a.z[-1], b.z[-1]):
                yield _crossing(curve, a, b, p), curve


def _crossing(curve: Curve, a: Knot, b: Knot, p: float) -> Vector:
    """The state between two knots at which the parameter is p.

    Beside an event, Newton's method with p held may end on another branch. Its guess then comes
    from the branch itself, and not from the interpolant.
    """
    if p == b.z[-1]:
        return b.z
    chord, step, z = b.z - a.z, curve.size(b.z - a.z), b.z

    def state(t: float, exact: bool) -> Vector:
        z = b.z if t == 1 else curve.between(a, b, t).z
        return curve.correct(z, chord, step, patient=True)[0] if exact and 0 < t < 1 else z

    for exact in (False, True):
        with suppress(Breakdown):  # If both fail, the check will say so.
            t = brentq(lambda t, exact: state(t, exact)[-1] - p, 0, 1, (exact,), disp=False)
            z = np.append(state(t, exact)[:-1], p)
            corrected = curve.correct(z, None, step, patient=True)[0]
            if curve.size(corrected - z) < _NEAR * min(t, 1 - t) * step:
                return corrected
    return z


class Diagram:
    """The branches that `follow` found. Print it for a table of their events.

    Attributes
    ----------
    branches : list of Branch
        The first is that of x0. Each of the others leaves a bifurcation in one direction.
    events : list of Event
        Each once, up to the problem's symmetry, in the order in which they were met.
    complete : bool
        Whether every branch is complete, and no doubt is printed under the table. Branches that
        never meet these are not sought, and at a multiple eigenvalue some may be missed.
    gradients, hessians : int
        The calls that `follow` made, those of the checks included.
    """

    def __init__(self, family: Family) -> None:
        self.branches: list[Branch] = []
        self.events: list[Event] = []
        self.gradients = self.hessians = 0
        self._family = family
        self._gaps: list[str] = []

    @property
    def complete(self) -> bool:
        return not self._gaps and all(branch.complete for branch in self.branches)

    def at(self, p: float) -> list[Saddle]:
        """A checked `Saddle` for each time that a branch crosses p, in the order of the branches.

        At an event itself the point is degenerate, and its check may fail: test ``converged``.
        """
        family, p = self._family, checks.number("p", p)
        if not family.low <= p <= family.high:
            raise ValueError(f"p must lie between {family.low} and {family.high}, but is {p}")
        with np.errstate(all="ignore"):
            return [curve.check(z) for b in self.branches for z, curve in b._crossings(p)]

    def __str__(self) -> str:
        count, width = len(self.branches), self._family.width
        lines = [f"{count} branch{'es' * (count > 1)}{'' if self.events else ', with no event'}."]
        if self.events:
            rows = [["event", "parameter", "branch", "index"]]
            for e in self.events:
                p = round(e.parameter, _DECIMALS - int(np.log10(width)))
                doubt = f" ± {e.uncertainty:.0e}" * (e.uncertainty > _DOUBTFUL * width)
                rows.append(
                    [e.kind, f"{p:z.7g}{doubt}", str(e.branch), "{} → {}".format(*e.indices)]
                )
            lines.append(tables.text(rows))
        notes = [
            f"Branch {number} is NOT complete. It ends at {b.parameters[-1]:.7g}: {b.ending}."
            for number, b in enumerate(self.branches)
            if not b.complete
        ]
        lines += [textwrap.fill(note, _WIDTH) for note in notes + self._gaps]
        return "\n".join([*lines, f"Gradients: {self.gradients:,}; Hessians: {self.hessians:,}"])

    def _repr_mimebundle_(self, **_: object) -> dict[str, str]:
        return {"text/plain": str(self)}
