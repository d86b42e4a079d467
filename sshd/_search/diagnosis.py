"""What only the gradient itself can show: noise that was not stated, and a curl."""

from contextlib import suppress

import numpy as np

from .._base.checks import Frame, Vector
from .._base.errors import Breakdown
from .._linalg import dimer
from .._linalg.matrices import norm
from .point import Point

_NEARBY = 1e-3  # In dimer lengths: so near, a smooth gradient's third difference is negligible.
_UNEXPECTED = 100  # Scatter above so many times the expected error is noise that was not stated.
_HARMFUL = 0.01  # Noise harms from this share of the residual, or of a difference across the dimer.

_CURL = 0.01  # A Jacobian whose skew part has this share of its size is no Hessian.
_AGREEMENT = 0.05  # Noise and kinks mimic a curl, but not the same one at another place and length.
_ELSEWHERE, _OTHER_LENGTH = 30, 3  # That place and that length, in dimer lengths.


def is_noisy(point: Point) -> bool:
    """Whether the gradient scatters more than the problem says, and enough to spoil the search."""
    reach = point.hessian.reach
    way = point.space.random(1, 0)[0]
    way *= reach / (norm(way) or 1.0)
    with suppress(Breakdown), np.errstate(all="ignore"):
        line = np.array([point.model.gradient(point.x + (1 + i * _NEARBY) * way) for i in range(4)])
        scatter = norm(np.diff(line, 3, axis=0)[0]) / np.sqrt(20)  # 1 + 3² + 3² + 1 = 20.
        needed = point.residual
        if point.model.problem.hessian is None:
            needed = min(needed, reach * point.errors.hessian_norm)
        smooth = _NEARBY * norm(line[1] - line[0])
        return scatter > max(_UNEXPECTED * point.errors.noise, _HARMFUL * needed, smooth)
    return False


def require_gradient(point: Point, rows: Frame) -> None:
    """Refuse a field whose Jacobian is not symmetric, in a plane within the span of ``rows``.

    Only tangent directions count, so the gradient may have been projected on the constraint.
    """
    pair = point.space.random(2, 1)
    pair = point.space.orthonormal(pair @ rows.T @ rows if len(rows) > 1 else pair)
    if len(pair) < 2:
        return
    x, length = point.x, point.resolution.dimer_length
    reach, gradient = point.hessian.reach, point.model.gradient

    def skew(products: Frame) -> float:
        return float(pair[0] @ products[1] - pair[1] @ products[0])

    def central(at: Vector, half_length: float) -> float:
        return skew(np.array([dimer.difference(gradient, at, u, half_length) for u in pair]))

    with suppress(Breakdown), np.errstate(all="ignore"):
        if point.model.problem.hessian is None:  # One gradient for each is enough to suspect.
            products = np.array([gradient(x + reach * u) - point.full for u in pair]) / reach
        else:
            products = point.hessian.times(pair)
        least = _CURL * np.abs(products @ pair.T).max() + point.errors.noise / reach
        if abs(skew(products)) > least and abs(here := central(x, length)) > least:
            other = central(x + _ELSEWHERE * reach * pair[0], _OTHER_LENGTH * length)
            if abs(other - here) < _AGREEMENT * abs(here):
                raise ValueError(
                    "gradient is not the gradient of any energy: its derivative is not symmetric. "
                    "sshd serves gradient systems only; check_derivatives names the entries"
                )
