"""Projection and orthonormalisation of vectors that are stored as rows."""

import numpy as np
from scipy.linalg import lapack

from .._base.checks import Array, Frame, Vector
from .._linalg.matrices import eigenpairs, norm
from .._linalg.normals import Normals, SparseNormals, tangent_part

TINY = 1e-290
"""Keeps a divisor from zero. It is far enough above underflow to be multiplied by a rounding."""

# A unit row is dropped if projection leaves less than this of it. After the first pass that is
# rounding error; a row that shrinks again in the second was nothing else.
_LEAST_LEFT = (1e-11, 0.1)
_DEPENDENT = 1e-13  # An eigenvalue of the Gram matrix below this is rounding error: a repeated row.
_SAFE = 0.3  # One pass is enough if it leaves this share of every row, since little has cancelled.


def without(rows: Normals, u: Array) -> Array:
    """What is left of a vector or frame without its components along the orthonormal rows."""
    if not len(rows):
        return u
    if isinstance(rows, SparseNormals):
        return tangent_part(rows, u)
    along = u @ rows.T
    part = along * rows[0] if len(rows) == 1 else np.dot(along, rows)  # BLAS is slow for one row.
    return np.subtract(u, part, out=part)


def span(rows: Frame, count: int | None = None) -> Frame:
    """Gram–Schmidt on the rows up to signs, continued to ``count`` rows.

    It is NumPy's QR factorisation without the checks that, for a few rows, take most of its time.
    """
    factors, weights, *_ = lapack.dgeqrf(rows.T)
    columns = np.zeros((rows.shape[1], count or len(rows)), order="F")
    columns[:, : len(rows)] = factors
    return lapack.dorgqr(columns, weights, overwrite_a=True)[0].T


def lengths(rows: Frame) -> Vector:
    return np.array([norm(row) for row in rows])


def orthonormal(rows: Frame, *others: Normals) -> Frame:
    """Orthonormal rows that span what ``rows`` add to the orthonormal ``others``."""
    if not len(rows):
        return rows
    rows = rows * (1 / (lengths(rows)[:, None] + TINY))
    for least in _LEAST_LEFT:  # The second pass removes the rounding errors of the first.
        for other in others:
            rows = without(other, rows)
        if len(rows) == 1:
            size = norm(rows[0])
            rows = rows / size if size > least else rows[:0]
            if not least < size < _SAFE:
                break
            continue
        gram = rows @ rows.T
        sizes = np.sqrt(gram.diagonal())
        scale = np.where(sizes > least, 1 / (sizes + TINY), 0.0)
        weights, mixing = eigenpairs(gram * scale[:, None] * scale)
        keep = weights > _DEPENDENT
        rows = np.dot(mixing[keep] / np.sqrt(weights[keep, None]) * scale, rows)
        if keep.all() and weights.min(initial=1) * sizes.min(initial=1) ** 2 > _SAFE**2:
            break
    return rows
