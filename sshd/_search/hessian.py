"""The Hessian on the tangent space at one point, and the errors that its size implies."""

from functools import cached_property

import numpy as np
from scipy.sparse.linalg import LinearOperator

from .._base.checks import Frame, Vector
from .._base.errors import Breakdown
from .._linalg import dimer
from .._linalg.matrices import Matrix, norm, rough, with_entries
from .._problem.model import Model
from .rows import TINY
from .tangent import TangentSpace

DENSE_UP_TO = 400
"""Up to this dimension, all the eigenvectors of a dense matrix cost less than an iteration."""
_WHOLE_UP_TO = 64  # The same, for a matrix that must first be made dense.
_ROOM = 4  # LOBPCG holds three blocks of rows, so it needs a space of more than this many.

_GRADIENT_ROUNDINGS = 4  # The gradient errs by so many roundings of the terms that cancel in it.
_EIGENVALUE_ROUNDINGS = 32  # An eigenvalue errs by so many roundings of ‖H‖.
_SIGMAS = 3  # Stated noise is allowed for up to so many standard deviations.


class Hessian:
    """The Hessian of the Lagrangian at ``space.x``, where the energy's gradient is ``full``.

    Attributes
    ----------
    reach
        The half-length of the dimer.
    is_costly
        Whether each product costs gradients. A very small matrix is formed at once instead.
    one_sided
        Whether that small matrix may be formed from one-sided differences, at half the cost.
    """

    def __init__(
        self, model: Model, space: TangentSpace, full: Vector, dimer_length: float
    ) -> None:
        self._model, self._space, self._full = model, space, full
        self._dimer_length, self.reach = dimer_length, dimer_length * dimer.unit(space.x)
        self.is_costly = model.problem.hessian is None and len(full) > dimer.DENSE_UP_TO
        self.one_sided = False

    @cached_property
    def matrix(self) -> Matrix:
        """In the whole space. It is evaluated only when it is first needed."""
        x, model = self._space.x, self._model
        if self.one_sided and model.problem.hessian is None and not self.is_costly:
            ends = x + self.reach * np.eye(len(x))
            changes = np.array([model.gradient(end) for end in ends]) - self._full
            of_energy = changes / (ends.diagonal() - x)[:, None]
        else:
            of_energy = model.hessian(x, self._dimer_length)
        return model.geometry.lagrangian_hessian(x, of_energy, self._full)

    @property
    def is_operator(self) -> bool:
        return self.is_costly or isinstance(self.matrix, LinearOperator)

    @cached_property
    def size(self) -> float:
        """About the norm. For an operator, two steps of the power method give its order."""
        if not self.is_operator:
            return float((self._magnitudes @ np.ones(len(self._full))).max())
        probe = rough(len(self._full))
        for _ in range(2):
            if self.is_costly:
                probe = self._model.geometry.projection(self._space.x, probe)
            probe = self.cheap_times(probe[None] / (norm(probe) or 1.0))[0]
        return norm(probe)

    @property
    def terms(self) -> float:
        """The size of the terms of Hx, which may cancel in the gradient."""
        x = self._space.x
        return self.size * norm(x) if self.is_operator else norm(self._magnitudes @ np.abs(x))

    def size_along(self, rows: Frame) -> float:
        """The size of the terms in the products with ``rows``."""
        return self.size if self.is_operator else norm(self._magnitudes @ np.abs(rows).sum(axis=0))

    def product(self, rows: Frame) -> Frame:
        """The tangent Hessian times each of the tangent ``rows``."""
        return self._space.project(self.times(rows))

    def times(self, rows: Frame) -> Frame:
        """The same products, before they are made tangent."""
        if isinstance(self.matrix, np.ndarray):
            return rows @ self.matrix.T
        products, is_operator = np.empty_like(rows), self.is_operator
        for i, row in enumerate(rows):  # An operator may know only flat vectors, and reuse them.
            products[i] = self.matrix @ (row.copy() if is_operator else row)
        if is_operator and not np.isfinite(products).all():
            raise Breakdown("a product with the hessian is not finite")
        return products

    def cheap_times(self, rows: Frame, share: float = 1.0) -> Frame:
        """As `times` for unit rows, with one gradient each, this share of a dimer away."""
        if not self.is_costly:
            return self.times(rows)
        x, along, reach = self._space.x, self._model.geometry.projection, share * self.reach
        ends = np.array([along(end, self._model.gradient(end)) for end in x + reach * rows])
        return (ends - along(x, self._full)) / reach

    def check_times(self, rows: Frame) -> Frame:
        """As `cheap_times`, but as accurate as one side allows; or with both, if there is noise."""
        if self._model.problem.noise:
            return self.times(rows)
        # The best one-sided difference is ε^(1/2) long, where the best central one is ε^(1/3).
        return self.cheap_times(rows, self._model.precision ** (1 / 2 - 1 / 3))

    def is_small(self, rows: int) -> bool:
        """Whether the whole space is better examined than a block of so many rows."""
        dense = not self.is_costly and isinstance(self.matrix, np.ndarray)
        return self._space.dimension <= max(DENSE_UP_TO if dense else _WHOLE_UP_TO, _ROOM * rows)

    @cached_property
    def _magnitudes(self) -> Matrix:
        if isinstance(self.matrix, np.ndarray):
            return np.abs(self.matrix)
        return with_entries(self.matrix, np.abs(self.matrix.data))


class Errors:
    """The errors to expect at ``space.x``, where the energy's gradient is ``full``."""

    def __init__(
        self, model: Model, space: TangentSpace, full: Vector, hessian: Hessian, rounding: float
    ) -> None:
        self._model, self._space, self._full = model, space, full
        self._hessian, self._precision = hessian, rounding
        self._deviation = model.problem.noise or 0.0

    @cached_property
    def hessian_norm(self) -> float:
        """About ‖H‖, with the part that the constraint's multipliers add."""
        return self._hessian.size + self._multipliers / (norm(self._space.x) or 1.0)

    @cached_property
    def rounding(self) -> float:
        """The length of the gradient's rounding error."""
        inside = self._precision * (self._hessian.terms + self._multipliers)
        return _GRADIENT_ROUNDINGS * (inside + self._model.precision * norm(self._full)) + TINY

    @property
    def slope(self) -> float:
        """The error of the gradient along one direction: rounding, and the stated noise."""
        return self.rounding + _SIGMAS * self._deviation

    @cached_property
    def noise(self) -> float:
        """The length of the gradient's whole error. Noise of deviation σ adds about σ√d."""
        return self.slope + self._deviation * (np.sqrt(self._space.dimension) - 1)

    @cached_property
    def floor(self) -> float:
        """The error of an eigenvalue."""
        floor = _EIGENVALUE_ROUNDINGS * self._precision * self.hessian_norm + TINY
        if self._model.problem.hessian is None or self._model.geometry.uses_differences:
            floor += self.noise / self._hessian.reach
        return floor

    def is_noisy(self, length: float) -> bool:
        """Whether the stated noise outweighs rounding, anywhere within this length of x."""
        return self._deviation > self.rounding + self._precision * self.hessian_norm * length

    @cached_property
    def _multipliers(self) -> float:
        return self._space.normal_size(self._full)
