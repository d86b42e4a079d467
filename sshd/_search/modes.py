"""Whether the modes that a problem declares are soft: a symmetry, or nearly one.

A grid keeps translations and rotations only approximately, so a mode is judged against the softest
direction across the modes, not against rounding.
"""

from typing import NamedTuple

import numpy as np

from .._base.checks import Frame, Vector
from .._linalg.matrices import eigenpairs
from .point import Point
from .rows import lengths
from .spectrum import Spectrum, truncated_cg

_ROUNDINGS = 1e3  # Within so many rounding errors, a force or a curvature is that of an exact mode.
_ACCURACY = 1e-4  # The relaxation across a mode has this error, and the curvature its square.
_ROUGH = 0.1  # This error will do for a mode that is soft even before it relaxes.
_SOFT_CURVATURE = 0.03  # A soft mode has less than this share of the softest eigenvalue across.
_SOFT_FORCE = 0.01  # Its force is below this share of what that eigenvalue gives over one length.


class Modes(NamedTuple):
    """The declared modes, recombined so that each has its own curvature."""

    rows: Frame
    forces: Vector
    curvatures: Vector
    soft: Frame
    """The rows whose curvature is negligible."""
    at_rest: bool
    """Whether the forces are negligible too."""


def weigh(point: Point, across: Spectrum, length: float) -> Modes:
    """Measure the modes at a point, given the lowest eigenpairs across them."""
    rows, errors = point.space.modes, point.errors
    if not len(rows):
        return Modes(rows, np.empty(0), np.empty(0), rows, True)
    firm = np.abs(across.values) > errors.floor
    values, vectors = across.values[firm], across.vectors[firm]
    gap = max(np.abs(values).min() if len(values) else 0.0, point.model.problem._symmetry.stiffness)
    margin = 1 + _ROUNDINGS * errors.rounding / errors.noise  # Stated noise needs no guessing.
    exact = margin * (errors.floor + point.residual / length)

    # As x moves along a mode it relaxes across it, so the curvature is a Schur complement. That
    # also removes the error of a mode that is itself a difference on the grid.
    images = point.hessian.check_times(rows)
    pulls = point.space.project(images)
    relaxation = -(pulls @ vectors.T / values) @ vectors
    if len(across.values) < point.space.dimension:
        for i in np.flatnonzero(lengths(pulls) > exact):
            inverse = point.preconditioners.suited_to(across.values)
            accuracy = _ROUGH if abs(images[i] @ rows[i]) <= _SOFT_CURVATURE * gap else _ACCURACY
            solved = truncated_cg(point, pulls[i], across.vectors, errors.floor, inverse, accuracy)
            relaxation[i] += solved.step
    curvatures, mixing = eigenpairs(images @ (rows + relaxation).T)
    rows = mixing @ rows
    forces = -rows @ point.full
    soft = np.abs(curvatures) <= max(exact, _SOFT_CURVATURE * gap)
    at_rest = np.abs(forces).max() <= max(margin * errors.noise, _SOFT_FORCE * gap * length)
    return Modes(rows, forces, curvatures, rows[soft], bool(at_rest))


def are_false(point: Point) -> bool:
    """Whether much of the force lies along the modes. A symmetry has none, stationary or not."""
    along = np.linalg.norm(point.space.modes @ point.full)
    scale = point.errors.hessian_norm * np.linalg.norm(point.x)
    return bool(along > _SOFT_FORCE * max(point.residual, _SOFT_FORCE * scale) + point.errors.noise)
