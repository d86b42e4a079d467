"""The string method of E, Ren and Vanden-Eijnden: where to look for saddles between two minima.

The images of a curve slide downhill across it, and are then spread evenly along it again. The
result need only be rough, since a search refines its summits.
"""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
from scipy.interpolate import make_interp_spline

from .._base.checks import Array, Vector
from .._base.errors import Breakdown
from .._geometry.constraints import Geometry
from .._linalg.matrices import norm
from .._problem.model import Model
from .._search.results import Saddle
from .._search.spectrum import Spectrum
from .flow import Flow, Slid

# Successive strings across one gap have so many images between the ends, and start off the straight
# way by this share of its length. The first is cheap, and the others try harder and elsewhere.
_STRINGS = ((5, 0.02), (9, 0.2), (15, 0.5), (15, 1.0))
_HALVINGS = 4  # The first curve is a polygon of 16 sides, which follows the constraint closely.
_SWEEPS = (
    2  # The most sweeps for each image. Each image may then move as far as the string is long.
)
_STRIDE = 0.5  # The longest move of an image in one sweep, in spacings.
_SETTLED = 0.1  # The string is at rest once a sweep moves no image by more spacings than this.
_ROUGH = 0.5  # In a sweep, an image slides until its residual is this share of the force on it.
_MOST_MOVES = 100  # A slide is cut short after so many moves, as when the force is all noise.


def summits(
    model: Model, a: Saddle, b: Saddle, trial: int, rng: np.random.Generator
) -> Iterator[tuple[Vector, Vector, Spectrum | None]]:
    """Each summit of a relaxed string from a to b, with its unit tangent and a rough Hessian.

    The string starts bent in a random direction. That joins antipodes, and frees the string from a
    ridge on which a symmetry would hold it.
    """
    count, bend = _STRINGS[trial % len(_STRINGS)]
    flows = [Flow(model, a if 2 * i < count else b) for i in range(count)]
    # An image may leave the energy's domain. The model tests every value that it gets back.
    try:
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
            x, slopes = _relax(flows, _first_curve(model.geometry, a.x, b.x, bend, rng))
    except Breakdown:
        return
    # Both ends are minima, so the force beside each points back to it.
    slopes[[0, -1]] = -abs(slopes[1]), abs(slopes[-2])
    for i in np.flatnonzero((slopes[:-1] < 0) & (slopes[1:] >= 0)):
        share, chord = slopes[i] / (slopes[i] - slopes[i + 1]), x[i + 1] - x[i]
        with suppress(Breakdown):
            top = model.geometry.retraction(x[i] + share * chord)
            tangent = model.geometry.projection(top, chord)
            if norm(tangent) > norm(chord) / 2:  # Else it has torn across a hole in the constraint.
                nearer = flows[np.clip(i - (share < 0.5), 0, count - 1)]
                yield top, tangent / norm(tangent), nearer.hessian()


def _first_curve(
    geometry: Geometry, a: Vector, b: Vector, bend: float, rng: np.random.Generator
) -> Array:
    aside = geometry.projection(a, rng.standard_normal(len(a)))
    aside *= bend * norm(b - a) / norm(aside)
    x = np.array([a, b])
    for halving in range(_HALVINGS):
        middles = (x[:-1] + x[1:]) / 2 + aside / 4**halving  # Without a constraint, a parabola.
        x = np.insert(x, range(1, len(x)), [geometry.retraction(y) for y in middles], axis=0)
    return x


def _relax(flows: list[Flow], x: Array) -> tuple[Array, Vector]:
    """The images as the last sweep left them, and the force along the string at each."""
    slopes, residuals, forces = np.full((3, len(flows) + 2), np.nan)
    slides: dict[int, Iterator[Slid]] = {}

    def advance(i: int) -> None:
        try:
            x[i], slopes[i], forces[i], residuals[i] = next(slides[i])
        except (Breakdown, StopIteration):  # Its neighbours may yet draw the image back.
            residuals[i] = 0

    for _ in range(_SWEEPS * len(flows)):
        even, spacing = _spread(flows[0].geometry, x, len(slopes))
        x = even.copy()
        for i, flow in enumerate(flows, 1):
            slides[i] = flow.slide(even[i], _STRIDE * spacing, even[i + 1] - even[i - 1])
            advance(i)
            enough = _ROUGH * forces[i]
            for _ in range(_MOST_MOVES):
                if residuals[i] > enough:
                    advance(i)
        if np.linalg.norm(x - even, axis=1).max() < _SETTLED * spacing:
            break
    # In a soft valley the force across the string would still hide the force along it.
    for _ in range(_MOST_MOVES):
        for i in np.flatnonzero(residuals > np.fmax.reduce(np.abs(slopes))).tolist():
            advance(i)
    return x, slopes


def _spread(geometry: Geometry, x: Array, count: int) -> tuple[Array, float]:
    """So many points at equal distances along the polygon x, and that distance."""
    lengths = np.cumsum([0.0, *np.linalg.norm(np.diff(x, axis=0), axis=1)])
    knots, kept = np.unique(lengths, return_index=True)
    inner = make_interp_spline(knots, x[kept], k=1)(np.linspace(0, lengths[-1], count)[1:-1])
    return np.array([x[0], *map(geometry.retraction, inner), x[-1]]), lengths[-1] / (count - 1)
