"""A Bose–Einstein condensate: the Gross–Pitaevskii energy on a grid."""

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import eval_hermite

from .._base import checks
from .._base.checks import MAX_BYTES, Array, Vector
from .._linalg.matrices import as_matrix
from .._problem.problem import Problem

_WIDEST = 1e100  # The square of a length between this and its inverse does not overflow.


class Condensate(Problem):
    """The problem that `condensate` returns, with what is needed to start and to read a search.

    Attributes
    ----------
    grid : ndarray, shape (n,)
        The interior points of each axis.
    """

    def __init__(self, beta: float, grid: Vector, spacing: float, potential: Array) -> None:
        n, dim = len(grid), potential.ndim
        line = sparse.diags_array([-1.0, 2.0, -1.0], offsets=(-1, 0, 1), shape=(n, n)) / spacing**2
        laplacian = reduce(sparse.kronsum, [line] * dim)
        self.grid, self._shape, self._cell = grid, potential.shape, spacing**dim
        self._coupling = beta / self._cell
        self._matrix = matrix = sparse.csr_array(laplacian)
        rows = np.repeat(np.arange(potential.size), np.diff(matrix.indptr))
        self._diagonal = np.flatnonzero(matrix.indices == rows)  # Its places among the entries.
        matrix.data[self._diagonal] += 2 * potential.ravel()
        super().__init__(
            self._gradient,
            self._hessian,
            energy=self._energy,
            linear=self._matrix,
            symmetry="sign",
            dimension=potential.size,
        )

    def guess(self, *nodes: int) -> Vector:
        """Return a start with so many nodes along each axis; by default, none.

        It is an oscillator's state at the bottom of the trap, of the width that has least energy.
        """
        counts = [checks.whole("nodes", count) for count in nodes or [0] * len(self._shape)]
        if len(counts) != len(self._shape) or max(counts) >= len(self.grid):
            raise ValueError(
                f"nodes must be one number below n = {len(self.grid)} for each of the "
                f"{len(self._shape)} axes, not {nodes}"
            )
        axes = np.meshgrid(*[self.grid] * len(counts), indexing="ij")
        scaled = [(axis - self.grid[i]) for axis, i in zip(axes, self._bottom(), strict=True)]

        def bump(width: float) -> Vector:
            x = np.ones(self._shape)
            for r, count in zip(scaled, counts, strict=True):
                x *= np.exp(-((r / width) ** 2) / 2) * eval_hermite(count, r / width)
            return x.ravel() / np.linalg.norm(x)

        widths = np.geomspace(2 * (self.grid[1] - self.grid[0]), np.ptp(self.grid) / 2, 16)
        return min(map(bump, widths), key=self._energy)

    def wavefunction(self, x: Any) -> Array:
        """Return φ on the grid, with one axis for each dimension."""
        return self._state(x).reshape(self._shape) / np.sqrt(self._cell)

    def chemical_potential(self, x: Any) -> float:
        """Return μ = E + (β/2) ∫ φ⁴."""
        state = self._state(x)
        return float(state @ self._gradient(state) / 2)

    def _state(self, x: Any) -> Vector:
        state = checks.vector("x", x)
        if len(state) != self.dimension:
            raise ValueError(f"x must have {self.dimension} entries, but has {len(state)}")
        return state

    def _bottom(self) -> tuple[Any, ...]:
        """Where the trap is lowest; the middle, if that is in several places."""
        depth = self._matrix.diagonal().reshape(self._shape)
        return tuple(np.rint(np.argwhere(depth <= depth.min() * (1 + 1e-14)).mean(0)).astype(int))

    def _energy(self, x: Vector) -> float:
        density = np.square(x)
        return float(x @ (self._matrix @ x) + self._coupling * density @ density) / 2

    def _gradient(self, x: Vector) -> Vector:
        return self._matrix @ x + 2 * self._coupling * np.square(x) * x

    def _hessian(self, x: Vector) -> Any:
        hessian = as_matrix("linear", self._matrix)  # A copy.
        hessian.data[self._diagonal] += 6 * self._coupling * np.square(x)
        return hessian


def condensate(
    beta: float = 100.0,
    n: int | None = None,
    *,
    dim: int = 1,
    half_width: float | None = None,
    trap: Callable[..., Any] | None = None,
    max_bytes: float = MAX_BYTES,
) -> Condensate:
    """The Gross–Pitaevskii energy E(φ) = ∫ ½|∇φ|² + Vφ² + (β/2)φ⁴, for real φ with ∫ φ² = 1.

    It is discretised by second-order differences with spacing h and zero boundary values. The
    unknown is x = h^(dim/2) φ, which lies on the unit sphere. The Hessian is sparse, and the linear
    part is −Δ + 2V.

    Parameters
    ----------
    beta
        The strength of the interaction; positive if the atoms repel.
    n
        The interior points on each axis; by default 1,023 in one dimension and 127 in two.
    dim
        1 or 2.
    half_width
        Each axis runs from minus this to plus this; by default 16 in one dimension and 8 in two.
    trap
        The potential ``V(x)`` or ``V(x, y)``, called with arrays of coordinates; by default r²/2.
    max_bytes
        The limit on the sparse matrix; by default 1 GiB.

    Returns
    -------
    Problem
        It also has ``grid``, the points of one axis; ``guess(*nodes)``, a start with so many nodes
        along each axis; ``wavefunction(x)``, φ on the grid; and ``chemical_potential(x)``.
    """
    beta, dim = checks.number("beta", beta), checks.whole("dim", dim, least=1)
    if dim > 2:
        raise ValueError(f"dim must be 1 or 2, not {dim}")
    n = (1023, 127)[dim - 1] if n is None else checks.whole("n", n, least=2)
    half_width = box_half_width(16 / dim if half_width is None else half_width)
    checks.fits("the condensate's matrix", 2 * (2 * dim + 1) * n**dim, max_bytes, "lower n")
    spacing = 2 * half_width / (n + 1)
    grid = spacing * (np.arange(n) - (n - 1) / 2)
    axes = np.meshgrid(*[grid] * dim, indexing="ij")
    if trap is not None:
        checks.function("trap", trap)
    values = sum(axis**2 for axis in axes) / 2 if trap is None else trap(*axes)
    potential = checks.finite_array("trap", values)
    if potential.shape not in ((), axes[0].shape):
        raise ValueError(f"trap must give shape {axes[0].shape}, but gave {potential.shape}")
    return Condensate(beta, grid, spacing, np.broadcast_to(potential, axes[0].shape))


def box_half_width(value: Any) -> float:
    """The argument ``half_width``, checked."""
    if not 1 / _WIDEST <= checks.positive("half_width", value) <= _WIDEST:
        raise ValueError(
            f"half_width must lie between {1 / _WIDEST:g} and {_WIDEST:g}, not {value}"
        )
    return float(value)
