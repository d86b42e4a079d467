"""Test boxes and halve those that stay undecided; then enclose each point once, and tightly."""

from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from .domain import Domain
from .intervals import Interval, join
from .krawczyk import Verdict, examine, negative_eigenvalues
from .result import Point, Proof, regions
from .system import System

_BATCH = 2**21  # Intervals computed at once: enough to hide Python's overhead, in some 50 MB.
_MOST_KEPT = 2**23  # The sides of all the boxes that wait or stay undecided, which take 128 MiB.
_SMALL = 2.0**-20  # Below this share of the whole, a box that rounding dominates is given up.
_MOST_REFINEMENTS = 50  # Convergence is quadratic, so about six are needed.


class Subdivision:
    """The boxes that wait, those that hold exactly one point, and those that were given up."""

    def __init__(self, system: System, domain: Domain) -> None:
        self.system, self.domain, self.tested = system, domain, 0
        self._batch = max(1, _BATCH // system.cost)
        self._waiting = deque([(domain.outer[None], np.array([Verdict.OPEN]))])
        self._unique: list[Interval] = []
        self._given_up: list[tuple[Interval, Any]] = []

    def run(self, max_boxes: int, watch: Callable[[Interval], None]) -> Proof:
        """Test the largest boxes first, so that a hopeless spot cannot starve the others."""
        while self._waiting and self.tested < max_boxes and self.kept * self.system.d < _MOST_KEPT:
            boxes = self._take(min(self._batch, max_boxes - self.tested))
            self._test(boxes)
            watch(boxes)
        points = self._points()
        stop = "max_boxes" if self.tested >= max_boxes else "memory"
        left = [*self._given_up, *self._waiting]
        undecided = regions(
            join([b for b, _ in left]), np.concatenate([v for _, v in left]), self.domain.box
        )
        box = None if self.domain.is_whole else np.column_stack(list(self.domain.box))
        return Proof(
            points,
            undecided,
            self.tested,
            box,
            self.system.variables,
            stop if self._waiting else None,
        )

    @property
    def kept(self) -> int:
        """How many boxes are undecided at present."""
        return sum(len(boxes) for boxes, _ in (*self._waiting, *self._given_up))

    def _take(self, count: int) -> Interval:
        parts = []
        while self._waiting and count:
            boxes, verdicts = self._waiting.popleft()
            if len(boxes) > count:
                self._waiting.appendleft((boxes[count:], verdicts[count:]))
            parts.append(boxes[:count])
            count -= len(parts[-1])
        return join(parts)

    def _test(self, boxes: Interval) -> None:
        self.tested += len(boxes)
        padded = self.domain.padded(boxes)
        verdicts, image, _, at_rounding = examine(self.system, padded)
        self._unique.append(padded[verdicts == Verdict.UNIQUE])
        undecided = (verdicts > Verdict.UNIQUE) & ~image.misses(boxes)
        size, boxes = self.domain.sizes(boxes).max(axis=1), image & boxes
        hopeless = undecided & ((size == 0) | (at_rounding & (size < _SMALL)))
        reasons = np.where(verdicts == Verdict.OPEN, Verdict.DEGENERATE, verdicts)
        self._given_up.append((boxes[hopeless], reasons[hopeless]))
        if (split := undecided & ~hopeless).any():
            self._waiting.append((self.domain.halves(boxes[split]), np.tile(verdicts[split], 2)))

    def _points(self) -> list[Point]:
        """The points of the boxes that hold exactly one, without repeats or those beyond a wall."""
        wide, domain = join(self._unique), self.domain
        if not len(wide):
            return []
        parts = [self._refined(wide[i : i + self._batch]) for i in range(0, len(wide), self._batch)]
        tight, energies = join([part[0] for part in parts]), join([part[1] for part in parts])
        indices = np.concatenate([part[2] for part in parts])
        verdicts = np.where(indices < 0, Verdict.DEGENERATE, Verdict.UNIQUE)
        verdicts[~tight.within(domain.inner)] = Verdict.WALL
        verdicts[tight.misses(domain.outer)] = Verdict.EMPTY

        # Boxes overlap. Two hold the same point if that of one lies in the other.
        reach = 4 * tight.radius.max()
        i, j = KDTree(tight.middle).query_pairs(reach, p=np.inf, output_type="ndarray").T
        same = tight[i].within(wide[j]) | tight[j].within(wide[i])
        verdicts[j[~tight[i].misses(tight[j])]] = Verdict.DEGENERATE
        verdicts[j[same]] = Verdict.EMPTY

        undecided, proved = verdicts > Verdict.UNIQUE, verdicts == Verdict.UNIQUE
        self._given_up.append((tight[undecided], verdicts[undecided]))
        radii = tight.radius.sum(axis=1) * (1 + 2.0**-40)  # Above the Euclidean length, rounded up.
        columns = (
            tight.middle[proved],
            *(c[proved].tolist() for c in (radii, indices, energies.middle)),
        )
        return sorted(map(Point, *columns), key=lambda point: (point.index, point.energy))

    def _refined(self, boxes: Interval) -> tuple[Interval, Interval, Any]:
        """Repeat the test while the boxes shrink. Then give their energies and indices."""
        for _ in range(_MOST_REFINEMENTS):
            before = self.domain.sizes(boxes)
            _, boxes, jacobians, _ = examine(self.system, boxes)
            if (self.domain.sizes(boxes) >= 0.99 * before).all():
                break
        # Each equation adds one negative eigenvalue to those of the tangent Hessian.
        indices = negative_eigenvalues(jacobians) - self.system.m
        return boxes, self.system(boxes, 0).orders[0][:, 0], indices
