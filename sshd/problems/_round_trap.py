"""Complex fields on a periodic square grid, and the symmetries of a round trap on it."""

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage
from scipy.optimize import minimize_scalar

from .._base.checks import Array
from .._geometry.orbits import Map, Symmetry
from .._linalg.matrices import norm

Field = NDArray[np.complex128]
"""Values on the grid: the last two axes are those of x and y."""

_RIM = 0.9  # What lies beyond this share of the box, or of the wave numbers, measures their error.
_ROUND = 0.01  # A state whose angular momentum is this sharp only changes its phase when turned.
_ERRORS = 3  # Two images of one state differ by less than so many times the grid's error,
_MOST_ERROR = 0.05  # but however coarse the grid, states farther apart than this are two.
_ANGLES = 2**14  # The angles at which two states are compared before the best is refined.


class Grid:
    """n × n points, placed so that quarter turns and reflections map the grid to itself."""

    def __init__(self, n: int, half_width: float) -> None:
        self.n, self.half_width, self.spacing = n, half_width, 2 * half_width / n
        self.points = self.spacing * (np.arange(n) - (n - 1) / 2)
        self.waves = 2 * np.pi * fft.fftfreq(n, self.spacing)
        # The shortest wave has no direction, so its first derivative is zero.
        self.odd_waves = np.where(2 * np.arange(n) == n, 0.0, self.waves)
        self.radii = np.hypot.outer(self.points, self.points)
        self.wave_numbers = np.hypot.outer(self.waves, self.waves)
        self.y_px = np.outer(self.odd_waves, self.points)
        self.x_py = np.outer(self.points, self.odd_waves)

    def field(self, x: Array) -> Field:
        """Read a real vector, or each of several rows, as pairs of real and imaginary parts."""
        pairs = np.ascontiguousarray(x, dtype=float)
        return pairs.view(complex).reshape(*x.shape[:-1], self.n, self.n)

    def vector(self, psi: Field) -> Array:
        return np.ascontiguousarray(psi).reshape(*psi.shape[:-2], self.n**2).view(float)

    def angular_momentum(self, psi: Field) -> Field:
        """L ψ = (x p_y − y p_x) ψ."""
        return multiply(self.x_py, psi, -1) - multiply(self.y_px, psi, -2)

    def turned(self, psi: Field, angle: float) -> Field:
        """Turn anticlockwise: by quarter turns, and then by three shears, which keep the norm."""
        quarters = round(angle / (np.pi / 2))
        psi, rest = np.rot90(psi, quarters, (-2, -1)), angle - quarters * np.pi / 2
        along_x = np.exp(1j * np.tan(rest / 2) * self.y_px)
        along_y = np.exp(-1j * np.sin(rest) * self.x_py)
        return multiply(along_x, multiply(along_y, multiply(along_x, psi, -2), -1), -2)

    def at(self, psi: Field, places: Field) -> Field:
        """Interpolate ψ at the places x + iy."""
        indices = (np.array([places.real, places.imag]) - self.points[0]) / self.spacing
        return ndimage.map_coordinates(psi, indices, order=5, mode="grid-wrap")

    def spills(self, psi: Field) -> tuple[float, float]:
        """The shares of ∫|ψ|² in the shortest waves, and at the edge of the box."""
        power, density = np.abs(fft.fft2(psi, norm="ortho")) ** 2, np.abs(psi) ** 2
        short = power[self.wave_numbers > _RIM * np.pi / self.spacing].sum()
        far, total = density[self.radii > _RIM * self.half_width].sum(), density.sum() or 1.0
        return short / total, far / total


def multiply(symbol: Array | Field, psi: Field, axis: int) -> Field:
    """Multiply by ``symbol`` between a Fourier transform along one axis and its inverse."""
    waves = fft.fft(psi, axis=axis)
    waves *= symbol
    return fft.ifft(waves, axis=axis, overwrite_x=True)


class RoundTrap(Symmetry):
    """A change of phase, a rotation, and a reflection with complex conjugation.

    The grid keeps rotations only as well as it resolves the state, and `same` allows for that.
    """

    name = "custom"
    stiffness = 1.0  # The trap's own. A lattice of vortices bends too easily to serve as the scale.

    def __init__(self, grid: Grid) -> None:
        self.grid = grid

    def modes(self, x: Array) -> Array:
        psi = self.grid.field(x / norm(x))
        spun = self.grid.angular_momentum(psi)
        spun -= np.vdot(psi, spun) * psi
        spread = np.linalg.norm(spun)
        return self.grid.vector(1j * np.array([psi, spun / spread] if spread > _ROUND else [psi]))

    def same(self, x: Array, y: Array, tolerance: float) -> bool:
        p, q = self.grid.field(x), self.grid.field(y)
        error = np.sqrt(sum(self.grid.spills(p) + self.grid.spills(q)))
        reach = tolerance + min(_ERRORS * error, _MOST_ERROR)
        # All images have the same share of the cloud at each distance, which is quick to compare.
        weights = self.grid.radii**2 / self.grid.radii.max() ** 2
        if abs(np.linalg.norm(weights * p) - np.linalg.norm(weights * q)) > reach:
            return False
        return norm(self.alignment(x, y)(y) - x) <= reach

    def alignment(self, x: Array, y: Array) -> Map:
        grid = self.grid
        p, q = grid.field(x), grid.field(y)
        mirrored, rough = self._orientation(p, q)

        def image(psi: Field, angle: float) -> Field:
            return grid.turned(psi[..., ::-1].conj() if mirrored else psi, angle)

        step = 2 * np.pi / _ANGLES
        offset = minimize_scalar(
            lambda offset: -abs(np.vdot(image(q, rough + offset), p)),
            bounds=(-4 * step, 4 * step),
            options={"xatol": 1e-8},  # An overlap is flat at its peak, so this is rounding level.
        ).x
        angle = rough + offset
        phase = np.exp(1j * np.angle(np.vdot(image(q, angle), p)))
        return lambda u: grid.vector(phase * image(grid.field(u), angle))

    def key(self, x: Array) -> float:
        """No number that tells states apart survives a rotation on the grid exactly."""
        return 0.0

    def images(self, x: Array, tolerance: float) -> None:
        return None

    def _orientation(self, p: Field, q: Field) -> tuple[bool, float]:
        """Whether to mirror q, and the angle by which to turn it then, to overlap p the most.

        On rings about the centre a rotation is a shift, so one transform tries every angle.
        """
        grid = self.grid
        radii = np.arange(grid.spacing / 2, grid.half_width, grid.spacing)[:, None]
        rings: Field = radii * np.exp(2j * np.pi * np.arange(2 * grid.n) / (2 * grid.n))
        a, b = (fft.fftshift(fft.fft(grid.at(psi, rings)), axes=-1) for psi in (p, q))
        harmonics = [(radii * a.conj() * other).sum(axis=0) for other in (b, b.conj())]
        overlaps = np.abs(fft.fft(harmonics, _ANGLES))
        mirrored, place = divmod(int(overlaps.argmax()), _ANGLES)
        return bool(mirrored), 2 * np.pi * place / _ANGLES
