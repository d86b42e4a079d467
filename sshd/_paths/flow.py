"""The gradient flow dx/dt = F(x) on the constraint: its force, an implicit step, and its work.

On a path of steepest descent the force is parallel to the tangent. A point is brought onto such a
path by sliding it across the tangent. L-BFGS does that with the gradient alone, however stiff the
energy is, and what it learns of the Hessian is passed on to the next step or search.
"""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dtrtrs
from scipy.sparse.linalg import LinearOperator

from .._base.checks import Array, Vector
from .._base.errors import Breakdown
from .._linalg.matrices import eigenpairs, norm
from .._linalg.solvers import Inverse, factor
from .._problem.model import Model
from .._search.results import Saddle
from .._search.spectrum import Spectrum

MEMORY = 48
"""The moves that L-BFGS remembers. With ten it forgets a soft mode within one slide."""
_STIFF = 10  # Once a slide takes so many moves, a preconditioner is worth its cost.
_MOST_MOVES = 2000  # Enough for a condition number of about 10⁶ with no preconditioner.
_OVERSHOOT = 0.9  # A move that reverses this much of the slope along it has gained no energy.
_INDEPENDENT = (
    1e-2  # Unit moves tell nothing of a direction along which they extend less than this.
)

# Lobatto's five nodes on [0, 1]. The matrix takes a curve's points at those nodes to its tangents
# there, each times its weight in Lobatto's rule.
_NODES = (1 + np.sqrt(3 / 7) * np.array([-np.sqrt(7 / 3), -1, 0, 1, np.sqrt(7 / 3)])) / 2
_POWERS = np.vander(_NODES, increasing=True)
_TANGENTS = np.diag([9, 49, 64, 49, 9]) / 180 @ _POWERS @ np.diag([1, 2, 3, 4], 1)
_TANGENTS = _TANGENTS @ np.linalg.inv(_POWERS)


class Slid(NamedTuple):
    """How far a slide has come."""

    x: Vector
    """The best estimate of its end. It is one move beyond the point last evaluated."""
    slope: float
    """The force along the tangent at that point."""
    force: float
    """The length of the whole force there."""
    residual: float
    """The length of the force across the tangent that the slide has yet to balance."""


class Flow:
    """Slides points onto one curve. It starts from the eigenpairs of a checked point ``near``."""

    def __init__(self, model: Model, near: Saddle, memory: int = MEMORY) -> None:
        self.model, self.geometry = model, model.geometry
        self._secants = _Secants(memory, model.d)
        for value, vector in zip(near.eigenvalues[:memory], near.eigenvectors, strict=False):
            if value > 0:
                self._secants.add(vector, value * vector)
        self._last: tuple[Vector, Vector] | None = None
        self._stiff = False

    def force(self, x: Vector) -> Vector:
        """F(x). Its change since the last call is one more fact about the Hessian."""
        force = -self.geometry.projection(x, self.model.gradient(x))
        if self._last is not None and (move := x - self._last[0]).any():
            self._secants.add(move, self.geometry.transport(x, self._last[1]) - force)
        self._last = x, force
        return force

    def slide(self, start: Vector, reach: float, tangent: Vector | None = None) -> Iterator[Slid]:
        """Move y until F(y) points away from start − reach·tangent, and yield after each call.

        That is an implicit step of the flow, whose time is reach/‖F(y)‖. It minimises
        E(y) + shift·‖y − start‖²/2 with shift = ‖F(y)‖/reach: across the tangent, if one is given.
        """
        geometry, y, stretch, inverse = self.geometry, start, 1.0, None
        force, along = self.force(y), np.zeros(len(y))
        for moves in range(_MOST_MOVES):
            if tangent is not None:
                along = geometry.projection(y, tangent)
                along = along / norm(along)
            shift = norm(force) / reach
            residual = force - shift * geometry.projection(y, y - start)
            residual -= (residual @ along) * along
            if not residual.any():
                yield Slid(y, float(force @ along), norm(force), 0.0)
                return
            if moves == (0 if self._stiff else _STIFF):
                self._stiff, inverse = True, self._preconditioner(y, 1 / shift)
            if inverse is not None and inverse(residual) @ residual <= 0:
                inverse = None  # It is indefinite, and would lead uphill.
            move = self._secants.solve(residual, shift, inverse)
            if tangent is not None:
                drift = self._secants.solve(along, shift, inverse)
                move = move - (move @ along) / (drift @ along) * drift
            move = stretch * geometry.projection(y, move)
            move *= reach / max(norm(move), reach)
            trial = geometry.retraction(y + move)
            yield Slid(trial, float(force @ along), norm(force), norm(residual))
            if np.array_equal(trial, y):
                return
            new = self.force(trial)
            curvature = move @ (shift * move + force - new)
            if curvature > (1 + _OVERSHOOT) * (move @ residual):
                stretch = min(stretch, 1.0) / 2
            else:
                y, force, stretch = trial, new, 1.0 if curvature > 0 else 4 * stretch
        raise Breakdown("the gradient is too rough or too stiff to follow")

    def hessian(self, x: Vector, known: Spectrum | None = None) -> Spectrum:
        """The learned Hessian at x within the span of the moves, after any ``known`` eigenpairs."""
        values, vectors = known or (np.empty(0), np.empty((0, len(x))))
        moves = self.geometry.projection(x, self._secants.moves)
        _, sizes, axes = np.linalg.svd(moves - moves @ vectors.T @ vectors, full_matrices=False)
        if len(basis := axes[sizes > _INDEPENDENT]) and self._secants.is_convex:
            inverses, mixing = eigenpairs(
                basis @ np.transpose([self._secants.solve(u, 0) for u in basis])
            )
            values = np.append(values, 1 / inverses[inverses > 0][::-1])
            vectors = np.vstack([vectors, mixing[inverses > 0][::-1] @ basis])
        return Spectrum(values, vectors)

    def _preconditioner(self, x: Vector, tau: float) -> Inverse | None:
        """The user's own; or else the factors of the linear part, or of the Hessian."""
        model = self.model
        if model.problem.preconditioner is not None:
            return model.preconditioner(tau)
        if model.linear is not None and not isinstance(model.linear, LinearOperator):
            # I + τA resembles I + τ∇²E only until τ times the rest of the Hessian is about 1.
            move, change = self._secants.last
            rest = norm(change - self.geometry.projection(x, model.linear @ move)) / norm(move)
            return model.preconditioner(tau / (1 + tau * rest))
        if model.problem.hessian is None:
            return None
        hessian = self.geometry.lagrangian_hessian(x, model.hessian(x), model.gradient(x))
        return None if isinstance(hessian, LinearOperator) else factor(hessian, tau)


def energies(model: Model, curve: Array) -> Vector:
    """The energy along a curve; if the problem states none, the work done against the force."""
    values = np.full(len(curve), np.nan)  # What lies beyond the energy's domain stays so.
    with suppress(Breakdown), np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        for i, x in enumerate(curve):
            if model.problem.energy is not None:
                values[i] = model.energy(x)
            else:
                values[i] = values[i - 1] + _work(model, curve[i - 1], x) if i else 0.0
    return values


def _work(model: Model, a: Vector, b: Vector) -> float:
    """Lobatto's rule of order eight, along the polynomial through five points of the constraint."""
    x = np.array([a, *(model.geometry.retraction(a + s * (b - a)) for s in _NODES[1:-1]), b])
    slopes = [model.geometry.projection(y, model.gradient(y)) for y in x]
    return float(np.vdot(slopes, _TANGENTS @ (x - a)))


class _Secants:
    """The last moves and the change of the gradient over each: what L-BFGS knows of the Hessian."""

    def __init__(self, memory: int, d: int) -> None:
        self._moves, self._changes = np.empty((2, memory, d))
        self._overlaps, self._curvatures = np.zeros((2, memory, memory))
        self._count = 0

    @property
    def moves(self) -> Array:
        return self._moves[: self._count]

    @property
    def is_convex(self) -> bool:
        return bool((self._curvatures.diagonal() > 0).any())

    def add(self, move: Vector, change: Vector) -> None:
        memory, self.last = len(self._moves), (move, change)
        slot, self._count = self._count % memory, self._count + 1
        self._moves[slot], self._changes[slot] = move / norm(move), change / norm(move)
        moves = self._moves[: self._count]
        self._overlaps[: len(moves), slot] = moves @ self._moves[slot]
        self._curvatures[: len(moves), slot] = moves @ self._changes[slot]

    def solve(self, u: Vector, shift: float, precondition: Inverse | None = None) -> Vector:
        """Apply the estimate of (∇²E + shift)⁻¹: the two-loop recursion, by triangular solves."""
        moves, changes = self._moves[: self._count], self._changes[: self._count]
        precondition = precondition or np.asarray
        order = np.arange(self._count - len(moves), self._count) % len(self._moves)
        order = order[self._curvatures[order, order] > 0]
        if not len(order):
            return precondition(u) / shift
        pairs, weights = np.ix_(order, order), np.zeros(len(moves))
        upper = self._curvatures[pairs] + shift * self._overlaps[pairs]
        weights[order] = first = dtrtrs(upper, (moves @ u)[order])[0]
        u = precondition(u - weights @ changes - shift * (weights @ moves))
        newest = changes[order[-1]] + shift * moves[order[-1]]
        u = u * (upper[-1, -1] / (newest @ precondition(newest)))
        rest = upper.diagonal() * first - (changes @ u + shift * (moves @ u))[order]
        weights[order] = dtrtrs(upper, rest, trans=1)[0]
        return u + weights @ moves
