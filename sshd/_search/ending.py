"""How a search ended, and the likeliest cause if it failed."""

from typing import Any

import numpy as np

from .._base.errors import Breakdown
from .diagnosis import is_noisy, require_gradient
from .modes import are_false
from .results import Saddle, Status
from .walk import Walk

_UNEXPLAINED = (  # Failures for which noise or a false symmetry may be the real cause.
    Status.STALLED,
    Status.UNSETTLED,
    Status.DIVERGED,
    Status.WRONG_INDEX,
    Status.UNRESOLVED,
    Status.NONE_NEAR,
    Status.NOT_SOFT,
)


class Ending:
    """How and where a search ended. A failed search is checked only if `saddle` is called."""

    def __init__(self, walk: Walk, status: Status, calls: tuple[int, int]) -> None:
        self.status, self.x, self.steps = status, walk.here.x, walk.steps
        self._walk, self._before = walk, calls

    def saddle(self) -> Saddle:
        """The last state with its check, and the cause of a failure if one can be found."""
        status, x = self.status, self.x
        found: dict[str, Any]
        try:
            check = self._walk.check()
        except Breakdown:
            found = {"index": -1, "nullity": -1, "nullity_exact": False}
            found |= {"eigenvalues": np.empty(0), "eigenvectors": np.empty((0, len(x)))}
        else:
            here = self._walk.here
            require_gradient(here, check.vectors)
            index, modes = check.negative, check.modes
            values = np.insert(check.values, index, np.zeros(len(modes.rows)))
            found = {
                "index": index,
                "nullity": int((values == 0).sum()),
                "nullity_exact": check.complete,
                "eigenvalues": values,
                "eigenvectors": np.insert(check.vectors, index, modes.rows, axis=0),
                "uncertainty": check.uncertainty,
                "mode_forces": modes.forces,
                "mode_curvatures": modes.curvatures,
            }
            released = len(modes.rows) < len(here.space.modes) and status is Status.STALLED
            if status in _UNEXPLAINED and status is not Status.DIVERGED and is_noisy(here):
                status = Status.STALLED
            elif status in _UNEXPLAINED and (released or are_false(here)):
                status = Status.NOT_SOFT
        here = self._walk.here
        model = here.model
        try:
            energy = None if model.problem.energy is None else model.energy(x)
        except Breakdown:
            energy = np.nan
        return Saddle(
            x=x,
            energy=energy,
            residual=self._walk.state.residual,
            status=status,
            steps=self.steps,
            gradients=model.gradients - self._before[0],
            hessians=model.hessians - self._before[1],
            solves=here.tally.solves,
            **found,
        )
