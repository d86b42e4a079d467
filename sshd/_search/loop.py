"""The private entry to the search, for landscapes, paths and branches."""

from collections.abc import Callable
from copy import copy
from dataclasses import replace

from .._base.checks import Frame, Vector
from .._base.errors import Breakdown
from .._problem.model import Model
from .find import _report
from .results import Saddle, Status
from .run import Run
from .spectrum import Spectrum


class Ending:
    """How and where a search ended. A failed search is checked only if `saddle` is called."""

    def __init__(self, run: Run, status: Status, before: tuple[int, int]) -> None:
        self.status, self.x, self.steps = status, run.walker.here.x, run.walker.steps
        self._run, self._before = run, before

    def saddle(self) -> Saddle:
        """The last state with its check, and the calls that this search has made."""
        found, (gradients, hessians) = _report(self._run, self.status), self._before
        return replace(
            found, gradients=found.gradients - gradients, hessians=found.hessians - hessians
        )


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
) -> Ending:
    """Search from x, which lies on the constraint. ``model`` counts the calls.

    ``frame`` is orthonormal and tangent at x. The search ends as STOPPED once ``stop(x)`` is true.
    Unless it is ``persistent``, it gives up the first time that it runs away or is lost.
    ``hessian`` holds rough eigenpairs near x, from which a learned Hessian starts.

    Raises `Breakdown` if the problem is not finite at x.
    """
    before, own = (model.gradients, model.hessians), copy(model)
    model.start = x
    run, status = Run(model, index, frame, tolerance), None
    while status is None and run.walker.steps < max_steps:
        if 2 * run.walker.steps >= max_steps or index is None:
            run.walker.measure_steps()
        try:
            status = run.advance()
        except Breakdown:
            status = Status.BREAKDOWN
        if status is None and stop is not None and stop(run.walker.here.x):
            status = Status.STOPPED
    model.start = own.start
    ending = Ending(run, status or Status.MAX_STEPS, before)
    if not max_steps:
        ending.status = ending.saddle().status
    return ending
