"""The rigid motions of a free molecule, recognised where no symmetry has been declared.

Walking from a molecule to its turned copy takes thousands of calls, and fitting a rotation none.
"""

import numpy as np

from .._base.checks import Vector
from .._catalogue.entry import flat_axes
from .._geometry.constraints import Unconstrained
from .._geometry.orbits import Map
from .._geometry.symmetry import Atoms
from .._linalg.matrices import norm
from .._problem.model import Model
from .._search.results import Saddle


class Rigid(Atoms):
    """Translations and proper rotations. The atoms may differ, so none is relabelled."""

    def same(self, x: Vector, y: Vector, tolerance: float) -> bool:
        return norm(self.alignment(x, y)(y) - x) <= tolerance

    def alignment(self, x: Vector, y: Vector) -> Map:
        """Kabsch's rotation: the best orthogonal fit, with any reflection undone."""
        left, _, right = np.linalg.svd(self._centred(y).T @ self._centred(x))
        turn = left * [1, 1, np.linalg.det(left @ right)] @ right
        shift = self._centre(x) - self._centre(y) @ turn
        return lambda u: (u.reshape(-1, 3) @ turn + shift).reshape(u.shape)


def is_free_molecule(model: Model, point: Saddle) -> bool:
    """Whether the zero modes at a point are exactly the rigid motions of atoms in space."""
    if model.d % 3 or not point.nullity or type(model.geometry) is not Unconstrained:
        return False
    return point.nullity == len(Rigid().modes(point.x)) and not len(flat_axes(Rigid(), point))
