"""Test boxes and halve those that stay undecided; then enclose each point once, and tightly."""

from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from .._base.checks import EPS
from .domain import Domain
from .intervals import Interval, join
from .krawczyk import Verdict, examine, negative_eigenvalues
from .result import Point, Proof, regions
from .system import System

_BATCH = 2**21  # Intervals computed at once: enough to hide Python's overhead, in some 50 MB.
_MOST_KEPT = 2**23  # The sides of all the boxes that wait or stay undecided, which take 128 MiB.
_SMALL = 2.0**-20  # Below this share of the whole, a box that rounding dominates is given up.
_STALLED = 0.999  # A side that keeps this share of its length has met the limit of rounding.
_MOST_REFINEMENTS = 50  # Convergence is quadratic, so about six are needed.


class Subdivision:
    """The boxes that wait, those that hold exactly one point, and those that were given up."""

    def __init__(self, system: System, domain: Domain) -> None:
        self.system, self.domain = system, domain
        self.tested, self.kept = 0, 1  # Counts of the boxes tested so far, and of those undecided.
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
        spent = "max_boxes" if self.tested >= max_boxes else "memory"
        left, verdicts = zip(*self._given_up, *self._waiting, strict=True)
        undecided = regions(join(left), np.concatenate(verdicts), self.domain.box)
        box = None if self.domain.is_whole else np.column_stack(list(self.domain.box))
        variables = self.system.variables
        return Proof(points, undecided, self.tested, box, variables, spent if self._waiting else "")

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
        reasons = np.where(padded.within(self.domain.inner), Verdict.DEGENERATE, Verdict.WALL)
        reasons = np.where(verdicts == Verdict.OPEN, reasons, verdicts)
        self._given_up.append((boxes[hopeless], reasons[hopeless]))
        split = undecided & ~hopeless
        self.kept += int(2 * split.sum() + hopeless.sum()) - len(boxes)
        if split.any():
            self._waiting.append((self.domain.halves(boxes[split]), np.tile(verdicts[split], 2)))

    def _points(self) -> list[Point]:
        """The points of the boxes that hold exactly one, without repeats."""
        wide, domain = join(self._unique), self.domain
        if not len(wide):
            return []
        parts = [self._refined(wide[i : i + self._batch]) for i in range(0, len(wide), self._batch)]
        tight = join([part[0] for part in parts])
        energies, indices = (np.concatenate([part[k] for part in parts]) for k in (1, 2))
        verdicts = np.where(indices < 0, Verdict.DEGENERATE, Verdict.UNIQUE)
        verdicts[~tight.within(domain.inner)] = Verdict.WALL

        # Boxes overlap. Two hold the same point if that of one lies in the other.
        reach = 4 * tight.radius.max()
        i, j = KDTree(tight.middle).query_pairs(reach, p=np.inf, output_type="ndarray").T
        same = tight[i].within(wide[j]) | tight[j].within(wide[i])
        verdicts[j[~tight[i].misses(tight[j])]] = Verdict.DEGENERATE
        verdicts[j[same]] = Verdict.EMPTY

        undecided, proved = verdicts > Verdict.UNIQUE, verdicts == Verdict.UNIQUE
        self._given_up.append((tight[undecided], verdicts[undecided]))
        radii = tight.radius.sum(axis=1) * (1 + 2.0**-40)  # Above the Euclidean length, rounded up.
        numbers = (column[proved].tolist() for column in (radii, indices, energies))
        points = map(Point, tight.middle[proved], *numbers)
        return sorted(points, key=lambda point: (point.index, point.energy))

    def _refined(self, boxes: Interval) -> tuple[Interval, Any, Any]:
        """Repeat the test while the boxes shrink. Then give their energies and indices."""
        for _ in range(_MOST_REFINEMENTS):
            before = boxes.radius
            _, boxes, jacobians, _ = examine(self.system, boxes)
            if (boxes.radius > _STALLED * before - EPS * self.domain.resolution).all():
                break
        # Each equation adds one negative eigenvalue to those of the tangent Hessian.
        indices = negative_eigenvalues(jacobians) - self.system.m
        return boxes, self.system(boxes, 0).orders[0].middle[:, 0], indices
