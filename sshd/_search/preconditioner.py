"""Positive definite approximations to the inverse of a shifted tangent Hessian."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import LinearOperator, splu

from .._base.checks import Frame, Vector
from .._base.errors import Breakdown
from .._linalg.matrices import Matrix, bands
from .._linalg.solvers import Inverse
from .._problem.model import Model
from .hessian import Errors, Hessian
from .tangent import TangentSpace

Preconditioner = Callable[[Frame], Frame]
"""It maps tangent rows to tangent rows."""

LEAST_SPREAD = 1e3
"""In units of an eigenvalue's error: a shift nearer to the spectrum gives singular factors."""
SPREAD_FACTOR = 6
"""The ratio of one spread to the next, where several must be tried."""
_REUSE = 4  # Factors serve for any spread within this factor of their own.
_LEAST_SHARE = 20  # The spread is at least |λ₁| over this, for a cluster that has no width.


@dataclass
class Tally:
    """What one search has spent, beside the calls that its `Model` counts."""

    solves: int = 0


class Preconditioners:
    """Makes the preconditioners at one point, and keeps the ``last``; at first, the identity."""

    def __init__(
        self, model: Model, space: TangentSpace, hessian: Hessian, errors: Errors, tally: Tally
    ) -> None:
        self._model, self._space, self._hessian = model, space, hessian
        self._errors, self._tally = errors, tally
        self.last: Preconditioner = np.asarray
        self._spread = 0.0

    def shifted(self, lowest: float, spread: float) -> Preconditioner:
        """A positive definite stand-in for the inverse of H − lowest + spread.

        It must be definite: with a shift inside the spectrum, an iteration can converge past an
        eigenvalue far below the shift and never see it.
        """
        spread = max(spread, LEAST_SPREAD * self._errors.floor)
        if not spread / _REUSE < self._spread < _REUSE * spread:
            self.last, self._spread = np.asarray, spread  # Free the old factors first.
            if (inverse := self._inverse(lowest, spread)) is not None:
                self.last = _counted(self._space.restrict(inverse), self._tally)
        return self.last

    def suited_to(self, values: Vector) -> Preconditioner:
        """The one that suits the eigenvectors whose eigenvalues are about ``values``."""
        spread = max((values[-1] - values[0]) / 2, abs(values[0]) / _LEAST_SHARE)
        return self.shifted(values[0], spread)

    def _inverse(self, lowest: float, spread: float) -> Inverse | None:
        model = self._model
        if not self._hessian.is_operator:
            matrix = self._hessian.matrix
        else:
            matrix, lowest, spread = model.linear, 0.0, abs(lowest) + spread
            if model.problem.preconditioner is not None:
                given = model.preconditioner(1 / spread)
                return given and (lambda columns: np.array([given(u) for u in columns.T]).T)
            if matrix is None or isinstance(matrix, LinearOperator):
                return None
        if (matrix := self._space.to_factor(matrix, self._errors.hessian_norm + spread)) is None:
            return None
        while (inverse := _definite_inverse(matrix, spread - lowest)) is None:
            spread *= SPREAD_FACTOR
            if spread == np.inf:
                raise Breakdown("the hessian is too large to be factored")
        return inverse


def _counted(preconditioner: Preconditioner, tally: Tally) -> Preconditioner:
    def apply(rows: Frame) -> Frame:
        tally.solves += len(rows)
        return preconditioner(rows)

    return apply


def _definite_inverse(matrix: Matrix, shift: float) -> Inverse | None:
    """Factor matrix + shift·I without pivoting, or return None if it is not positive definite."""
    d = matrix.shape[0]
    if isinstance(matrix, np.ndarray):
        upper, info = lapack.dpotrf(matrix + shift * np.eye(d))
        return None if info else lambda b: lapack.dpotrs(upper, b)[0]
    if three := bands(matrix):
        on, above, info = lapack.dpttrf(three[1] + shift, three[2])
        return None if info else lambda b: lapack.dpttrs(on, above, b)[0]
    if (matrix.diagonal() + shift).min() <= 0:
        return None
    system = sparse.csc_array(matrix + shift * sparse.eye_array(d))
    try:
        lu = splu(system, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    except RuntimeError:
        return None
    definite = np.array_equal(lu.perm_r, lu.perm_c) and lu.U.diagonal().min() > 0
    return lu.solve if definite else None
