"""One search of an exploration: where it starts, with which frame, and what it finds.

The outcome depends on the problem and the move alone, so any worker may compute it.
"""

from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from typing import NamedTuple

import numpy as np

from .._base.checks import Frame, Vector
from .._base.errors import Breakdown
from .._catalogue.entry import STATIONARY, Entry, describe, flat_axes
from .._geometry.constraints import orthonormal_frame
from .._linalg.matrices import norm
from .._paths.descent import one_way
from .._problem.model import Model
from .._problem.problem import Problem
from .._search.find import find_saddle
from .._search.results import Saddle, Status
from .lookout import Ended, Known, Lookout, Patience
from .records import KINDS, Task

AXES = 16
"""At most this many eigenvectors are tried from a point each way, and indices from a start."""
_TILT = 0.02  # A search along an exact eigenvector could be trapped among symmetric points.
_LINEAR = 0.15  # The slope is linear while doubling the distance doubles it, to within this share.
_WALL = 15  # A force of so many times what the Hessian of the point left foresees is a wall's.
_RISE = 1e3  # Elsewhere it may grow by this factor: in a search that succeeds it hardly does.
_RUNGS = 50  # The most times that a distance is doubled or halved.
_OUTWARD = (0.03, 0.37, 1.0, 2.7)  # Where a tail is tested, in units of the way back.


class Move(NamedTuple):
    """A task, with all that a worker needs for it."""

    task: Task
    seed: int
    tolerance: float
    patience: Patience
    known: Known
    x: Vector
    """Where it begins: at a known point, at a start, or at the centre of a random start."""
    origin: Entry | None = None
    """The known point."""
    spread: float = 0.0
    """How far a random start lies from the centre, in each coordinate."""


class Outcome(NamedTuple):
    status: Status
    gradients: int
    entry: Entry | None = None
    target: int | None = None
    """In place of an entry, the number of a point that was recognised."""


def run(problem: Problem, move: Move) -> Outcome:
    """Raises `Breakdown` if the problem is no longer finite at ``move.x``, where it once was."""
    kind, source, sought, trial = move.task
    rng = np.random.default_rng([move.seed, KINDS.index(kind), source or 0, sought, trial])
    model = Model(problem, move.x, tried=())
    # Searches go far, and may leave the energy's domain. The model tests every value that it gets.
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        try:
            status, entry = _search(model, move, rng)
        except Ended as end:
            return Outcome(end.status, model.gradients + end.gradients, target=end.target)
        except (ArithmeticError, ValueError) as error:
            # `find_saddle` turns a `Breakdown` at its start into a `ValueError`.
            if isinstance(error, ValueError) and not isinstance(error.__context__, Breakdown):
                raise
            status, entry = Status.BREAKDOWN, None
        if entry is None:
            check_domain(Model(problem, move.x, tried=()), model.start)
    return Outcome(status, model.gradients + (entry is None), entry)


def check_domain(model: Model, x: Vector) -> None:
    """Raise `Breakdown` where `find_saddle` would refuse x as a start."""
    model.gradient(x), model.energy(x)
    if model.problem.hessian is not None:
        model.hessian(x)


def in_tail(model: Model, point: Saddle, flat: Frame, homes: Iterable[Vector]) -> bool:
    """Whether the gradient has merely faded below rounding, as far out on a Gaussian.

    There the slope comes back on the way in, to one of the ``homes``, but nowhere on the way out.
    """
    if len(model.geometry.normals(point.x)):
        return False

    def slope(offset: Vector, undefined: float) -> float:
        try:
            return float(np.abs(flat @ model.gradient(point.x + offset)).max())
        except ArithmeticError:
            return undefined

    for home in homes:
        inward = flat @ (home - point.x) @ flat
        outside = max(slope(-share * inward, np.inf) for share in _OUTWARD)
        level = 1e-8 * np.abs(point.eigenvalues).max() * norm(inward) + 1e8 * outside
        if any(slope((1 - 4.0**-k) * inward, 0.0) > level for k in range(1, 21)):
            return True
    return False


def _search(model: Model, move: Move, rng: np.random.Generator) -> tuple[Status, Entry | None]:
    problem, (kind, _, sought, trial) = model.problem, move.task
    x, frame, found = model.start, None, None
    if kind == "descend":
        assert move.origin is not None
        branch = one_way(problem, move.origin.point, (-1.0) ** trial, move.tolerance)
        found, status, gradients = branch.end, branch.status, branch.gradients
    else:
        if move.origin is not None:
            x, frame = _leave(model, move.origin, move.task, rng)
        elif move.spread:
            x = model.geometry.retraction(x + move.spread * rng.standard_normal(model.d))
        found = find_saddle(
            problem,
            x,
            None if kind == "refine" else sought,
            v0=frame,
            tolerance=move.tolerance,
            callback=Lookout(problem._symmetry, move.known, move.patience, *_wall(model, move, x)),
            progress=False,
        )
        status, gradients = found.status, found.gradients
    model.gradients += gradients
    if found is None or status not in STATIONARY:
        return status, None
    flat = flat_axes(problem._symmetry, found)
    if len(flat) and in_tail(model, found, flat, (move.x, x, np.zeros(model.d))):
        return Status.DIVERGED, None
    return status, describe(problem, found, max(norm(found.x - y) for y in (x, move.x)))


def _wall(model: Model, move: Move, x: Vector) -> tuple[float, float]:
    """By what factor the force may grow before a search from x is on a wall, and from what."""
    if move.origin is None:
        spared = move.task.kind != "scatter" and move.task.sought < 2  # The user chose this start.
        return np.inf if spared else _RISE, 0.0
    closed = model.geometry.euler_characteristic(model.d) is not None  # Only poles are walls.
    values = move.origin.point.eigenvalues
    whole = len(values) + len(model.geometry.normals(x)) == model.d
    return _WALL if whole and not closed else _RISE, np.abs(values).max() * norm(x - move.x)


def _leave(
    model: Model, origin: Entry, task: Task, rng: np.random.Generator
) -> tuple[Vector, Frame | None]:
    """Step off a known point, and choose the frame of the search from its eigenvectors.

    The first trials take each eigenvector in turn, in both senses. Later ones take a random
    direction, as do all that seek an index other than the next.
    """
    point, length, (_, _, sought, trial) = origin.point, origin.length or 1.0, task
    unstable, down = point.eigenvectors[: point.index], sought < point.index
    stable = point.eigenvectors[point.index + point.nullity :]
    flat = flat_axes(model.problem._symmetry, point)
    axes = unstable if down else np.vstack([flat, stable])
    axis = trial // 2 if abs(sought - point.index) == 1 else AXES
    if along_axis := axis < min(len(axes), AXES):
        way = (-1) ** trial * axes[axis] + _TILT * _mixture(axes, rng)
    elif down:
        way = _mixture(axes, rng)
    else:
        way = _kick(model, point, rng)
        way = way - unstable @ way @ unstable
    way /= norm(way)

    distance = 2 * length  # Along a flat direction the slope tells nothing.
    if np.linalg.norm(flat @ way) < 1 - _TILT:
        distance = _distance(model, point.x, way, length / 4, gently=down and along_axis)
    if not along_axis:
        distance *= 2 ** rng.uniform(-1, 1.5)
    x = model.geometry.retraction(point.x + distance * way)
    if sought == point.index:
        return x, None
    if down:  # Climb along other unstable directions.
        frame = np.linalg.svd(unstable @ way[:, None])[0][:, 1 : sought + 1].T @ unstable
    else:
        frame = np.vstack([unstable, way])
    return x, orthonormal_frame(model.geometry, x, frame)


def _kick(model: Model, point: Saddle, rng: np.random.Generator) -> Vector:
    """A random direction that may move all coordinates, or only a few, as of one or two atoms."""
    size = 1 if model.d % 3 or model.d < 9 else 3
    blocks = model.d // size
    moved = rng.permutation(blocks) < round(blocks ** rng.uniform())
    weights = np.repeat(np.where(moved, 1.0, _TILT), size)
    way = model.geometry.projection(point.x, weights * rng.standard_normal(model.d))
    modes = model.problem._symmetry.modes(point.x)
    return way - modes @ way @ modes


def _distance(model: Model, x: Vector, way: Vector, guess: float, gently: bool) -> float:
    """How far along ``way`` the slope stops growing; or, ``gently``, how far it stays linear.

    These are the problem's own lengths, so no step size has to be guessed. Beyond the first, the
    curvature along ``way`` has changed sign, as it must on the way to a point of the next index.
    """

    @cache
    def slope(t: float) -> np.float64:
        with suppress(ArithmeticError):
            y = model.geometry.retraction(x + t * way)
            return np.float64(model.geometry.projection(y, model.gradient(y)) @ way)
        return np.float64(np.nan)

    def quadratic(t: float) -> bool:
        return bool(abs(slope(t) / slope(t / 2) / 2 - 1) < _LINEAR)

    rungs = 2.0 ** np.arange(_RUNGS)
    bend = next((t for t in guess / rungs if quadratic(t / 2)), None)
    bend = bend and next((t for t in bend * rungs if not quadratic(t)), None)
    if bend is None:
        return guess
    if gently or np.isnan(slope(bend)):
        return float(bend / 2)
    for t in bend * rungs[:5]:
        if not slope(2 * t) / slope(t) > 1:
            return float(t * (1.4 if slope(2 * t) / slope(bend / 2) > 0 else 1.0))
    return float(bend)


def _mixture(axes: Frame, rng: np.random.Generator) -> Vector:
    weights = rng.standard_normal(len(axes))
    return weights @ axes / np.linalg.norm(weights)
