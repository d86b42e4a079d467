"""A rotating Bose–Einstein condensate: a complex wave function, and its vortices."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import fft, ndimage
from scipy.sparse.linalg import LinearOperator

from .._base import checks
from .._base.checks import MAX_BYTES, Array, Vector
from .._problem.problem import Problem
from ._condensate import box_half_width
from ._round_trap import Field, Grid, RoundTrap, multiply

# With this share of the cloud in the shortest waves or at the edge, E is off by about 10⁻⁴.
_UNRESOLVED = 3e-6
_FIELDS = 16  # The real arrays of the grid's size that the problem and one gradient hold.

# Starts.
_PATCH = 0.7  # The vortices take up at most this share of the cloud's radius,
_RING = 0.7  # and a ring of them lies at this share of theirs.
_CENTRED, _SPIRAL = 6, 10  # From so many on, one is at the centre; and one ring no longer does.
_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))  # It spreads points evenly, as in a sunflower.

# Finding vortices.
_EDGE = 0.05  # The cloud ends at this share of its peak density. Beyond, zeros leave no hole.
_OFF_CENTRE = 0.21 + 0.37j  # In cells. No symmetry puts a zero on the sides of cells so shifted.
_FLAT = 1e-3  # Where ψ changes so much less one way than the other, a zero is a line, no vortex.


class RotatingCondensate(Problem):
    """The problem that `rotating_condensate` returns, with the means to start and read a search."""

    def __init__(self, beta: float, omega: float, grid: Grid) -> None:
        self.grid, self._grid, self._omega = grid.points, grid, omega
        self._coupling = beta / grid.spacing**2
        # Twice the kinetic and the rotational energy, as one multiplier for each axis.
        self._along_x = grid.waves[:, None] ** 2 + 2 * omega * grid.y_px
        self._along_y = grid.waves**2 - 2 * omega * grid.x_py
        self._trap = grid.radii**2
        # Thomas and Fermi's estimates of the cloud's radius and of μ, or else the oscillator's.
        self._radius = (4 * max(beta, 0) / np.pi / (1 - omega**2)) ** 0.25
        self._mu = max((1 - omega**2) * self._radius**2 / 2, 1.0)
        super().__init__(
            self._gradient,
            self._hessian,
            energy=self._energy,
            linear=self._operator(self._linear),
            preconditioner=self._preconditioner,
            symmetry=RoundTrap(grid),
            dimension=2 * grid.n**2,
        )

    def guess(self, vortices: int = 0) -> Vector:
        """Return a start with so many vortices, which turn with the trap."""
        count, grid = checks.whole("vortices", vortices), self._grid
        if count > (most := grid.n**2 // 16):
            raise ValueError(f"vortices must be at most {most} on this grid, not {count}; raise n")
        radius = max(self._radius, np.sqrt(2 * count))
        psi = np.sqrt(np.logaddexp(0, radius**2 - grid.radii**2)).astype(complex)
        # Feynman's rule gives each vortex the area π/Ω.
        patch = _PATCH * min(radius, grid.half_width)
        patch = min(patch, np.sqrt(count / abs(self._omega))) if self._omega else patch
        places = np.add.outer(grid.points, 1j * grid.points)
        for centre in patch * _pattern(count):
            psi *= (places - centre) / np.sqrt(np.abs(places - centre) ** 2 + 1 / self._mu)
        psi = ndimage.gaussian_filter(psi, 1)  # The cloud's edge is too sharp for a grid.
        return grid.vector(psi.conj() if self._omega < 0 else psi) / np.linalg.norm(psi)

    def wavefunction(self, x: Any) -> Field:
        """Return ψ on the grid, with x along the first axis and y along the second."""
        return self._state(x) / self._grid.spacing

    def chemical_potential(self, x: Any) -> float:
        """Return μ = E + (β/2) ∫ |ψ|⁴."""
        state = self._grid.vector(self._state(x))
        return float(state @ self._gradient(state) / 2)

    def angular_momentum(self, x: Any) -> float:
        """Return ∫ ψ̄ L ψ, the angular momentum of one atom."""
        psi = self._state(x)
        return float(np.vdot(psi, self._grid.angular_momentum(psi)).real)

    def vortices(self, x: Any) -> Array:
        """Return a row (x, y, winding) for each vortex in the cloud, the innermost first."""
        return _vortices(self._grid, self._state(x))

    def _state(self, x: Any) -> Field:
        """Check a state that the user reads. A search passes through many that no grid resolves."""
        state = checks.vector("x", x)
        if len(state) != self.dimension:
            raise ValueError(f"x must have {self.dimension} entries, but has {len(state)}")
        psi = self._grid.field(state)
        faults = (
            "the grid does not resolve this state, whose shortest waves hold too much; raise n",
            "the box does not resolve this state, which reaches its edge; raise half_width and n",
        )
        for share, fault in zip(self._grid.spills(psi), faults, strict=True):
            if share > _UNRESOLVED:
                warnings.warn(fault, RuntimeWarning, stacklevel=3)
        return psi

    def _one_atom(self, psi: Field, potential: Array) -> Field:
        """(−Δ − 2ΩL + potential) ψ."""
        result = multiply(self._along_x, psi, 0)
        result += multiply(self._along_y, psi, 1)
        result += potential * psi
        return result

    def _energy(self, x: Vector) -> float:
        return float(x @ self._mean_field(x, self._coupling) / 2)

    def _gradient(self, x: Vector) -> Vector:
        return self._mean_field(x, 2 * self._coupling)

    def _mean_field(self, x: Vector, coupling: float) -> Vector:
        psi = self._grid.field(x)
        potential = self._trap + coupling * (psi.real**2 + psi.imag**2)
        return self._grid.vector(self._one_atom(psi, potential))

    def _linear(self, x: Vector) -> Vector:
        return self._grid.vector(self._one_atom(self._grid.field(x.ravel()), self._trap))

    def _hessian(self, x: Vector) -> LinearOperator:
        psi = self._grid.field(x)
        potential = self._trap + 4 * self._coupling * np.abs(psi) ** 2
        pairing = 2 * self._coupling * psi**2

        def product(v: Vector) -> Vector:
            u = self._grid.field(v.ravel())
            result = self._one_atom(u, potential)
            result += pairing * u.conj()
            return self._grid.vector(result)

        return self._operator(product)

    def _preconditioner(self, tau: float) -> Callable[[Vector], Vector]:
        """Invert the kinetic energy between two scalings for the trap.

        That form is from Antoine, Levitt and Tang (arXiv:1611.02045). Within the cloud the
        repulsion levels the trap, and μ stands for both.
        """
        grid, shift = self._grid, 1 / tau + self._mu
        outside = np.maximum(self._trap - self._radius**2, 0)
        trap = 1 / np.sqrt(1 + outside / shift)
        kinetic = 1 / (tau * (shift + grid.wave_numbers**2))

        def apply(v: Vector) -> Vector:
            waves = fft.fft2(trap * grid.field(v), overwrite_x=True)
            waves *= kinetic
            return grid.vector(trap * fft.ifft2(waves, overwrite_x=True))

        return apply

    def _operator(self, product: Callable[[Vector], Vector]) -> LinearOperator:
        return LinearOperator((2 * self._grid.n**2,) * 2, product, product, dtype=float)


def _pattern(count: int) -> Field:
    """Places x + iy for so many vortices in the unit disc."""
    if count >= _SPIRAL:
        steps = np.arange(count)
        return np.sqrt((steps + 0.5) / count) * np.exp(1j * _GOLDEN_ANGLE * steps)
    centred = int(count == 1 or count >= _CENTRED)
    angles = np.linspace(0, 2 * np.pi, count - centred, endpoint=False)
    return np.append(np.zeros(centred), _RING * np.exp(1j * angles))


def _vortices(grid: Grid, psi: Field) -> Array:
    """Find the cells around which the phase winds, and in each the zero of a linear fit."""
    size, density = grid.spacing / 2, np.abs(psi) ** 2
    line = size * np.arange(1 - grid.n, grid.n - 1)
    places = np.add.outer(line, 1j * line) + size * _OFF_CENTRE
    values = grid.at(psi, places)
    corners = np.array([values[:-1, :-1], values[1:, :-1], values[1:, 1:], values[:-1, 1:]])
    winding = np.rint(np.angle(np.roll(corners, -1, 0) * corners.conj()).sum(0) / (2 * np.pi))
    cells = winding != 0
    a, b, c, d = corners[:, cells]
    middle, along_x, along_y = (a + b + c + d) / 4, (b + c - a - d) / 2, (c + d - a - b) / 2
    area = (along_x.conj() * along_y).imag
    point = np.abs(area) > _FLAT * (np.abs(along_x) ** 2 + np.abs(along_y) ** 2)
    moves = (
        np.array([along_y.conj() * middle, middle.conj() * along_x]).imag[:, point] / area[point]
    )
    x, y = size * (0.5 + np.clip(moves, -1, 1))
    zeros = places[:-1, :-1][cells][point] + x + 1j * y
    order = np.argsort(np.abs(zeros))
    inside = np.abs(zeros[order]) < grid.radii[density >= _EDGE * density.max()].max()
    return np.column_stack([zeros.real, zeros.imag, winding[cells][point]])[order[inside]]


def rotating_condensate(
    beta: float = 500.0,
    omega: float = 0.5,
    n: int = 128,
    half_width: float = 10.0,
    *,
    max_bytes: float = MAX_BYTES,
) -> RotatingCondensate:
    """A condensate in a round trap that rotates, in two dimensions.

    The energy is E(ψ) = ∫ ½|∇ψ|² + ½r²ρ + (β/2)ρ² − Ω ψ̄ L ψ, with L = −i(x ∂/∂y − y ∂/∂x), for
    complex ψ whose density ρ = ψ̄ψ has ∫ ρ = 1. It is discretised by Fourier differences with
    spacing h. The unknown x holds the real and imaginary parts of hψ in turn, and lies on the unit
    sphere. The Hessian and the linear part are operators, with a preconditioner.

    States that differ by a phase, a rotation, or a reflection with complex conjugation count as
    one. So a state has nullity 2, or 1 if a rotation only changes its phase.

    Parameters
    ----------
    beta
        The strength of the interaction; positive if the atoms repel.
    omega
        The speed of rotation Ω, between −1 and 1. At a higher speed the trap does not confine.
    n
        The points on each axis.
    half_width
        Each axis runs from minus this to plus this, and is periodic.
    max_bytes
        The limit on the problem's own arrays; by default 1 GiB.

    Returns
    -------
    Problem
        It also has ``grid``, the points of one axis, and ``guess(vortices)``, a start with so many
        vortices. Four methods read a state: ``wavefunction(x)``, the complex ψ on the grid, with x
        along the first axis; ``chemical_potential(x)``; ``angular_momentum(x)``; and
        ``vortices(x)``, a row (x, y, winding) for each vortex in the cloud. The winding is ±1, so
        a double vortex is listed twice.

    Warns
    -----
    RuntimeWarning
        From those four methods, if the grid or the box does not resolve the state. A search does
        not warn: its result is a true stationary point of the discrete energy.
    """
    beta, omega = checks.number("beta", beta), checks.number("omega", omega)
    if abs(omega) >= 1:
        raise ValueError(
            f"omega must lie between -1 and 1, not {omega}: "
            "at that speed the trap no longer confines the cloud"
        )
    n, half_width = checks.whole("n", n, least=4), box_half_width(half_width)
    checks.fits("the condensate's grid", _FIELDS * n**2, max_bytes, "lower n")
    return RotatingCondensate(beta, omega, Grid(n, half_width))
