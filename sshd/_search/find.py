"""Find a saddle of a given index: the public entry, which checks the arguments."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from .._base import checks
from .._base.checks import MAX_BYTES
from .._base.progress import Progress
from .._problem.model import Model
from .._problem.problem import Problem
from .loop import search
from .results import Saddle, SearchState
from .spectrum import BLOCKS, GUARDS
from .tangent import tangent_dimension

_QUIET_SECONDS = 3.0
_LOOSEST_TOLERANCE = 1e-2  # Farther from a stationary point, the Hessian does not tell its index.


def find_saddle(
    problem: Problem,
    x0: Any,
    index: int | None = 1,
    *,
    v0: Any = None,
    tolerance: float = 1e-8,
    max_steps: int = 2000,
    callback: Callable[[SearchState], Any] | None = None,
    progress: bool = True,
    max_bytes: float = MAX_BYTES,
    eigenvalues: int | str | None = None,
) -> Saddle:
    """Find a stationary point with ``index`` directions of descent, and check it.

    The search follows the saddle dynamics in steps as long as its linearisation allows. They
    become Newton steps only where the Hessian has the right index and predicts the gradient well.
    The last point is then checked apart from the search. Nothing depends on the energy's scale,
    and the same call gives the same result.

    Parameters
    ----------
    problem
        The energy and the constraint. Only the gradient is required.
    x0
        The start, of shape (d,). It is moved onto the constraint: on the sphere, normalised.
    index
        The number of negative eigenvalues wanted of the Hessian on the tangent space: 0 for a
        minimum, 1 for a mountain pass. None refines x0 to the stationary point near it, whatever
        its index.
    v0
        The ``index`` directions along which to climb at first, as rows. By default, the lowest
        eigenvectors at the start.
    tolerance
        The distance from the stationary point that is good enough, relative to the size of x. One
        more Newton step follows, so most results are exact to rounding. If the gradient is noisy,
        state the problem's ``noise``.
    max_steps
        The most steps to take. With 0, the start is only checked.
    callback
        Called with a `SearchState` after each step. If it returns True, the search stops.
    progress
        Whether a search that lasts more than a few seconds shows its progress on standard error.
    max_bytes
        The limit on one dense matrix and on the block of directions; by default 1 GiB.
    eigenvalues
        Return at least so many of the lowest eigenvalues, or ``"all"``, as a harmonic rate needs.
        By default a large problem gets only those up to the first positive one.

    Returns
    -------
    Saddle
        Test its ``converged``: a search that fails returns its last state and a ``status``.

    Raises
    ------
    ValueError
        For bad input, or a request above ``max_bytes``, before any step; and at the end, if the
        gradient has proved not to be the gradient of any energy.
    """
    index = None if index is None else checks.whole("index", index)
    max_steps = checks.whole("max_steps", max_steps)
    if checks.positive("tolerance", tolerance) > _LOOSEST_TOLERANCE:
        raise ValueError(f"tolerance must be at most {_LOOSEST_TOLERANCE}, not {tolerance}")
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be a function, not {type(callback).__name__}")
    model = Model(problem, x0, max_bytes)
    room = tangent_dimension(model.geometry, model.start)
    if index is not None and index > room:
        raise ValueError(f"index must be at most {room}, the tangent dimension, not {index}")
    if index is None and v0 is not None:
        raise ValueError("v0 needs an index: with index=None the Hessian chooses the directions")
    frame = None if v0 is None else model.frame(v0)
    if frame is not None and len(frame) != index:
        raise ValueError(f"v0 must have index = {index} rows, but has {len(frame)}")
    count = _eigenvalue_count(eigenvalues, room)
    for name, rows in (("index", index or 0), ("eigenvalues", count)):
        block = min(BLOCKS * (rows + GUARDS), model.d) * model.d
        checks.fits(f"the block of directions for {name}={rows}", block, max_bytes, f"lower {name}")

    with Progress("find_saddle", "steps", _QUIET_SECONDS, progress) as report:

        def after_step(state: SearchState) -> bool:
            report.show(state.step, f"residual {state.residual:.1e}")
            answer = None if callback is None else callback(state)
            return isinstance(answer, bool | np.bool_) and bool(answer)

        found = search(
            model,
            model.start,
            index,
            frame,
            tolerance=float(tolerance),
            max_steps=max_steps,
            eigenvalues=count,
            callback=after_step,
        ).saddle()
    return replace(found, gradients=model.gradients, hessians=model.hessians)


def _eigenvalue_count(eigenvalues: int | str | None, room: int) -> int:
    if isinstance(eigenvalues, str):
        checks.choice("eigenvalues, if it is not a number,", eigenvalues, ["all"])
        return room
    count = 0 if eigenvalues is None else checks.whole("eigenvalues", eigenvalues)
    if count > room:
        raise ValueError(f"eigenvalues must be at most {room}, the tangent dimension, not {count}")
    return count
