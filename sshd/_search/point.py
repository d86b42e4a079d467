"""What a search knows at one point, and how accurately."""

from dataclasses import dataclass, replace

from .._base.checks import EPS, Frame, Vector
from .._linalg.matrices import norm
from .._problem.model import Model
from .hessian import Errors, Hessian
from .preconditioner import Preconditioners, Tally
from .rows import TINY
from .tangent import TangentSpace

_MISFIT = 10  # The dimer is changed only if its length is off by this factor.
_COARSER = 16  # Single precision is allowed for in two stages, this factor apart.


@dataclass(frozen=True)
class Resolution:
    """How finely a search takes its problem to be known."""

    dimer_length: float
    """The half-length of a difference of gradients, in units of max(1, max |xᵢ|)."""
    rounding: float = EPS
    """The precision assumed of the arithmetic inside the gradient."""


class Point:
    """The tangent space, the gradient, the Hessian and their errors at x.

    ``full`` is the energy's gradient, and ``gradient`` its part in the tangent space. That space
    leaves out ``modes``: by default, the zero modes of the problem's symmetry. No part refers back
    to the point, so its matrices are freed as soon as the search moves on.
    """

    def __init__(
        self,
        model: Model,
        resolution: Resolution,
        tally: Tally,
        x: Vector,
        full: Vector,
        modes: Frame | None = None,
    ) -> None:
        self.model, self.resolution, self.tally = model, resolution, tally
        self.x, self.full = x, full
        modes = model.problem._symmetry.modes(x) if modes is None else modes
        self.space = space = TangentSpace(model.geometry, x, modes)
        slope = model.geometry.projection(x, full)
        self.gradient = space.project(slope)  # This also removes the rounding errors.
        self.residual = norm(self.gradient if len(space.modes) else slope)
        self.hessian = Hessian(model, space, full, resolution.dimer_length)
        self.errors = Errors(model, space, full, self.hessian, resolution.rounding)
        self.preconditioners = Preconditioners(model, space, self.hessian, self.errors, tally)

    @classmethod
    def first(cls, model: Model, x: Vector) -> "Point":
        """The start of a search. Every later point inherits its resolution and its counts."""
        full = model.gradient(x)
        return cls(model, Resolution(model.dimer_floor), Tally(), x, full)

    def at(self, x: Vector) -> "Point":
        """Another point of the same search."""
        return Point(self.model, self.resolution, self.tally, x, self.model.gradient(x))

    def revised(self, modes: Frame | None = None, resolution: Resolution | None = None) -> "Point":
        """The same x and gradient, with the Hessian yet to be measured."""
        resolution = resolution or self.resolution
        return Point(self.model, resolution, self.tally, self.x, self.full, modes)

    def fitted(self) -> "Point":
        """The same point, with a dimer that suits the size of the energy's features here."""
        if self.model.problem.hessian is not None:
            return self
        length = self.model.fitted_dimer(self.x)
        if 1 / _MISFIT < length / self.resolution.dimer_length < _MISFIT:
            return self
        return self.revised(resolution=replace(self.resolution, dimer_length=length))

    def coarser(self) -> "Point":
        """The same point, with larger errors if the gradient may compute in single precision."""
        rounding, precision = self.resolution.rounding, self.model.precision
        if max(rounding, EPS) >= precision:
            return self
        rounding = max(_COARSER * rounding, precision / _COARSER)
        return self.revised(resolution=replace(self.resolution, rounding=rounding))

    def finer(self, flat: Frame) -> "Point":
        """The same point, with smaller errors if no large entry of H acts on the rows ``flat``.

        Variables of very different sizes make ‖H‖ large, but not the rounding in the others.
        """
        share = self.hessian.size_along(flat) / (self.errors.hessian_norm + TINY)
        if not 0 < share < 1 / _COARSER or self.resolution.rounding != EPS:
            return self
        return self.revised(resolution=replace(self.resolution, rounding=share * EPS))

    def slope_at(self, x: Vector) -> Vector:
        """The gradient along the constraint at another x, for less than a whole point costs."""
        return self.model.geometry.projection(x, self.model.gradient(x))

    def moved(self, step: Vector) -> Vector:
        """x + step, brought back to the constraint."""
        return self.model.geometry.retraction(self.x + step)
