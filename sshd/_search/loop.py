"""The search for a saddle, from top to bottom, and its private entry."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from .._base.checks import Frame, Vector
from .._base.errors import Breakdown
from .._problem.model import Model
from .ending import Ending
from .monitor import arrived
from .point import Point
from .remedies import Remedies, first_fade
from .results import SearchState, Status
from .spectrum import Spectrum
from .walk import Walk


def search(
    model: Model,
    x: Vector,
    index: int | None,
    frame: Frame | None = None,
    *,
    tolerance: float = 1e-8,
    max_steps: int = 2000,
    stop: Callable[[Vector], bool] | None = None,
    persistent: bool = True,
    hessian: Spectrum | None = None,
    length: float | None = None,
    eigenvalues: int = 0,
    callback: Callable[[SearchState], bool] | None = None,
) -> Ending:
    """Search from x, which lies on the constraint. ``model`` counts the calls.

    ``frame`` is orthonormal and tangent at x. The search ends as STOPPED once ``stop(x)`` is true.
    Unless it is ``persistent``, it gives up the first time that it runs away or is lost.
    ``hessian`` holds rough eigenpairs near x, or only their values, and ``length`` is the size of
    the energy's features, if the caller knows them. The rest is as for `find_saddle`.

    Raises `Breakdown` if the problem is not finite at x.
    """
    calls = model.gradients, model.hessians
    fade = first_fade(model.geometry.is_compact or index is None, persistent, frame is not None)
    walk = Walk(Point.first(model, x), index, frame, hessian, tolerance, length, eigenvalues, fade)
    remedies, event = Remedies(walk, index, frame, persistent), None
    while walk.steps < max_steps:
        steps = walk.steps
        walk.measures |= 2 * steps >= max_steps  # Steps on a model must not use them all up.
        try:
            # A trial may leave the energy's domain. The model tests every value that it gets back.
            with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
                if event is not None:
                    if status := remedies.apply(event):
                        return Ending(walk, status, calls)
                    event = None
                elif walk.polished:
                    event = walk.check().verdict(index)
                elif arrived((local := walk.linearise()).distance, tolerance * walk.length):
                    walk.polish(local)
                else:
                    event = walk.step(local)
        except Breakdown:
            return Ending(walk, Status.BREAKDOWN, calls)
        if walk.steps > steps and (
            (stop and stop(walk.here.x)) or (callback and callback(walk.state))
        ):
            return Ending(walk, Status.STOPPED, calls)
    with suppress(Breakdown):
        if walk.check().verdict(index) is Status.CONVERGED:
            return Ending(walk, Status.CONVERGED, calls)
    return Ending(walk, Status.MAX_STEPS, calls)
