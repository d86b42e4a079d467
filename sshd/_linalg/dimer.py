"""Second derivatives from first ones: differences across a dimer, a short segment centred on x."""

import math
from collections.abc import Callable

import numpy as np
from scipy.sparse.linalg import LinearOperator

from .._base.checks import EPS, Array, Vector, positive
from .._base.errors import Breakdown
from .matrices import Matrix, norm, rough

FLOOR = EPS ** (1 / 3)
"""The half-length at which truncation and rounding errors balance, for x of order one."""
DENSE_UP_TO = 12
"""Up to this dimension, one dimer along each axis costs fewer calls than a Krylov solve."""

_RUNG, _RUNGS = 4, 24  # `fitted` tries lengths this far apart, over fourteen powers of ten.
_RESOLVED = 1e3  # A dimer spans at least so many roundings of x.
_EXACT, _AGREED = 1e-8, 0.25  # Relative errors: not worth lessening, and small enough to believe.
_LONGEST = 0.25  # Where `fitted` begins if the gradient is noisy.


def unit(x: Vector) -> float:
    """The unit of a dimer's length, unless the problem shows that it has smaller features."""
    return max(1.0, np.abs(x).max())


def fitted(gradient: Callable[[Vector], Vector], x: Vector, eps: float, noise: float) -> float:
    """The longest half-length at which the errors of the gradient outweigh those of truncation.

    A gradient has the relative rounding error ``eps``, and ``noise`` in each entry. No length is
    assumed of the problem: shorter and shorter differences are compared, until two agree.
    """
    way = rough(len(x)) / norm(rough(len(x)))

    def product(half_length: float) -> Vector:
        try:
            with np.errstate(all="ignore"):
                return difference(gradient, x, way, half_length)
        except Breakdown:
            return np.full(len(x), np.nan)

    best = half_length = _LONGEST if noise else eps ** (1 / 3)
    least, long = _AGREED, product(half_length)
    for _ in range(_RUNGS):
        reach = half_length / _RUNG * unit(x)
        if reach < _RESOLVED * EPS * np.abs(x).max():
            break
        short = product(half_length / _RUNG)
        size, change = norm(short), norm(long - short)
        expected = (eps * size * norm(x) + noise * math.sqrt(len(x))) / reach
        if size and change <= least * size:  # Both are zero if they reach past all features.
            best, least = half_length, change / size
            if change <= max(expected, _EXACT * size):
                break
        half_length, long = half_length / _RUNG, short
    return best


def first_length(tau: float, given: float | None = None) -> float:
    """The half-length at t = 0. By default its square, the dimer's error, vanishes with τ."""
    return 0.01 * math.sqrt(min(tau, 1.0)) if given is None else positive("dimer_length", given)


def length(first: float, t: float, floor: float = FLOOR) -> float:
    """The half-length at time t: dℓ/dt = −ℓ, down to the floor."""
    return max(first * math.exp(-t), floor)


def difference(f: Callable[[Vector], Array], x: Vector, u: Vector, half_length: float) -> Array:
    """(f(x + ℓu) − f(x − ℓu)) / 2ℓ for unit u, with ℓ in the `unit` of x."""
    size, reach = norm(u), half_length * unit(x)
    arm = reach * (u / (size or 1.0))
    return (f(x + arm) - f(x - arm)) * (size / (2 * reach))


class Dimer(LinearOperator):
    """The Hessian at x as an operator. Each product costs two gradients."""

    def __init__(
        self, gradient: Callable[[Vector], Vector], x: Vector, half_length: float, eps: float = EPS
    ) -> None:
        super().__init__(np.float64, (len(x), len(x)))
        self.gradient, self.x, self.half_length = gradient, x.copy(), half_length
        self.precision = eps / half_length  # The relative rounding error of one product.

    def _matvec(self, u: Vector) -> Vector:
        u = np.asarray(u, dtype=np.float64).ravel()
        return difference(self.gradient, self.x, u, self.half_length) if u.any() else u.copy()

    def _adjoint(self) -> "Dimer":
        return self


def differences(
    gradient: Callable[[Vector], Vector], x: Vector, half_length: float, eps: float = EPS
) -> Matrix:
    """The derivative of ``gradient`` at x: a dense matrix if it is small, or else a `Dimer`.

    ``eps`` is the relative rounding error of one value of ``gradient``.
    """
    if len(x) > DENSE_UP_TO:
        return Dimer(gradient, x, half_length, eps)
    rows = np.array([difference(gradient, x, axis, half_length) for axis in np.eye(len(x))])
    return (rows + rows.T) / 2
