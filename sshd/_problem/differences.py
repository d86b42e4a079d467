"""Directional derivatives by differences, with error bounds, at whatever scale a function has."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import issparse

from .._base.checks import Array, Vector

# Step k is _FIRST / _RATIO**k times the size of x, or of 1 if that is larger. Neither number is
# round, so that no period of a function divides several steps.
_FIRST, _RATIO = math.log(2), 1 + math.e
_SEARCH = 60  # The number of steps tried in search of the function's own length scale.
_QUADRATIC = 0.05  # Within that scale, a parabola explains all but this share of the change.
_STEPS = 20  # The number of steps taken below that scale.
_NOISY = 4  # So many of the shortest steps serve only to measure the noise.
_ELSEWHERE = (0, 13, 26, 39, -40)  # The search also starts at these k before it refutes a claim.


def probe(function: Callable[[Vector], Any], size: int, x: Vector) -> Array:
    """The function's ``size`` entries in a row, in its own precision; NaN outside its domain."""
    try:
        given = function(x.copy())
        value = np.array(given.toarray() if issparse(given) else given).ravel()
    except (ArithmeticError, ValueError):
        return np.full(size, np.nan)
    if value.dtype.kind == "c":
        return np.full(size, np.nan)
    return value if value.dtype.kind == "f" else value.astype(float)


class Line:
    """The length scale of f at x along u. `f` returns a flat array, as `probe` does.

    Attributes
    ----------
    reach
        The longest step tried over which f is nearly quadratic.
    bends
        Whether f was seen to stop being quadratic beyond that step.
    """

    def __init__(
        self, f: Callable[[Vector], Array], x: Vector, u: Vector, start: int | None = None
    ) -> None:
        self._line, self._centre, self._size = (f, x, u), f(x), float(np.abs(x[u != 0]).max())
        self._known: dict[int, tuple[Array, Array]] = {}
        # A small x is a sign of a small length scale only if f bends on that scale.
        own = int(-math.log(self._size, _RATIO)) - 1 if 0 < self._size < _RATIO**-2 else 0
        for top in (own, 0) if start is None else (start,):
            ks = range(top, top + _SEARCH)
            first = next((k for k in ks if self._quadratic(k) and self._quadratic(k + 1)), None)
            self.bends = first is not None and first > top
            if self.bends:
                break
        self._resolved = first is not None
        if first is None:
            first = next((k for k in ks if np.isfinite(self._parts(k)).all()), top)
        self._first, self.reach = first, self._step(first)

    def _step(self, k: int) -> float:
        return _FIRST * max(self._size, 1.0) * _RATIO**-k

    def _parts(self, k: int) -> tuple[Array, Array]:
        """The odd and the even part of the change in f over step k."""
        if k not in self._known:
            (f, x, u), centre = self._line, self._centre.astype(float)
            ahead, behind = f(x + self._step(k) * u) - centre, f(x - self._step(k) * u) - centre
            self._known[k] = ahead / 2 - behind / 2, ahead / 2 + behind / 2
        return self._known[k]

    def _quadratic(self, k: int) -> bool:
        (odd, even), (near_odd, near_even) = self._parts(k), self._parts(k + 1)
        rest = np.abs(odd - _RATIO * near_odd) + np.abs(even - _RATIO**2 * near_even)
        return bool(rest.max() < _QUADRATIC * (np.abs(odd) + np.abs(even)).max())


class Slopes(Line):
    """The derivative of f at x along u, from extrapolated central differences at many steps.

    The error bounds come from the scatter of the estimates, so they allow for cancellation in f.

    Attributes
    ----------
    value, error
        For each entry of f, the best estimate, and its error: infinite if f is never smooth.
    scatter
        The error in one value of each entry of f.
    """

    def __init__(
        self, f: Callable[[Vector], Array], x: Vector, u: Vector, start: int | None = None
    ) -> None:
        super().__init__(f, x, u, start)
        eps, centre = float(np.finfo(self._centre.dtype).eps), self._centre.astype(float)
        ks = range(self._first, self._first + _STEPS)
        odd, even = np.stack([self._parts(k) for k in ks], axis=1)
        h = np.array([[self._step(k)] for k in ks])
        self._known.clear()

        central = odd / h
        values = central[1:] + (central[1:] - central[:-1]) / (_RATIO**2 - 1)
        change = np.abs(odd) + np.abs(even)
        # Noise that shows at a short step is there at the longer ones too.
        noise = np.maximum.accumulate((np.abs(np.diff(values, axis=0)) * h[1:-1])[::-1])[::-1]
        # A function that stops changing at short steps has shown the size of its last digit.
        digit = np.where(change > 0, change, change.max(axis=0)).min(axis=0) * (change[-1] == 0)
        errors = 4 * (noise + digit + 4 * eps * (np.abs(centre) + change[0])) / h[1:-1]
        errors += 8 * eps * self._size * np.abs(even[0]) / h[0] / h[0]  # x itself has been rounded.
        self._flat = ~change.any(axis=0)
        errors[np.isnan(errors) | ~(self._resolved | self._flat)] = np.inf

        self._errors = errors[:-_NOISY]
        self._values = values[: len(self._errors)]
        self._smooth = noise[:-_NOISY] < np.sqrt(eps) * change[0]
        self._best = self._errors.argmin(axis=0)
        self.value = self._values[self._best, np.arange(len(centre))]
        self.error = self._errors.min(axis=0)
        self.scatter = noise[-_NOISY] + digit + eps * (np.abs(centre) + change[0])

    def refutes(self, claimed: Array, slack: Array) -> NDArray[np.bool_]:
        """For each entry, whether a claimed derivative is wrong by more than `slack`.

        A function can look smooth on several scales: above a ripple, and below the last digit of
        one of its terms. So a claim stands if it is sharply confirmed at shorter steps, or is
        within the error on a longer scale on which the function bends.
        """
        gap = np.abs(claimed - self.value)
        shorter = np.arange(len(self._errors))[:, None] > self._best
        confirmed = self._confirms(claimed, slack, gap) & (shorter | self._smooth)
        wrong = (gap > self.error + slack) & ~confirmed.any(axis=0)
        for start in _ELSEWHERE:
            if not wrong.any():
                break
            other = Slopes(*self._line, start)
            if other.reach < self.reach:
                wrong &= ~other._confirms(claimed, slack, gap).any(axis=0)
            elif other.reach > self.reach and other.bends:
                wrong &= ~(np.abs(claimed - other.value) <= other.error + slack)
        return wrong

    def _confirms(self, claimed: Array, slack: Array, gap: Array) -> NDArray[np.bool_]:
        """For each step and entry, whether it agrees with the claim to well within the gap."""
        agrees = np.abs(claimed - self._values) <= self._errors + slack
        return agrees & (4 * self._errors < gap) & ~self._flat
