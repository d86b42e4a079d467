"""The range of each operation of a formula over intervals.

Where an operation may be undefined or jump somewhere in its intervals, both bounds are NaN.
"""

import operator
from fractions import Fraction
from typing import Any

import numpy as np

from .._base.checks import EPS
from .._problem.expression.graph import NUMERIC
from .intervals import Interval, exactly, hull, outward

LIBRARY_ERROR = 16 * EPS
"""The assumed bound on the relative error of NumPy's elementary functions and SciPy's erf."""

_PI = outward(np.pi, np.pi)
_ARITHMETIC: dict[str, Any] = {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "negative": operator.neg,
}
_DOMAINS = {
    **dict.fromkeys(["sqrt", "log", "log2", "log10", "power"], (0, np.inf)),
    **dict.fromkeys(["arcsin", "arccos", "arctanh"], (-1, 1)),
    "log1p": (-1, np.inf),
    "arccosh": (1, np.inf),
}


def constant(value: float | Fraction) -> Interval:
    """A fraction, or any number that rounds to a float."""
    nearest = np.float64(value)
    is_float = isinstance(value, Fraction) and value == float(value)
    return exactly(nearest) if is_float else outward(nearest, nearest)


def enclose(operation: str, *arguments: Interval) -> Interval:
    """Bounds on the values that an operation takes."""
    u, w = arguments[0], arguments[-1]
    if operation == "multiply" and u is w:
        return _whole_power(u, 2)
    if operation in _ARITHMETIC:
        return _ARITHMETIC[operation](*arguments)
    result = _function(operation, u, w)
    return result.only(u.finite & w.finite & result.finite)


def undefined(operation: str, *arguments: Interval) -> Any:
    """Whether an operation certainly has no value anywhere in its intervals."""
    if operation not in _DOMAINS:
        return False
    low, high = _DOMAINS[operation]
    outside = (arguments[0].high < low) | (arguments[0].low > high)
    return outside & ~_may_be_whole(arguments[1]) if operation == "power" else outside


def _function(name: str, u: Interval, w: Interval) -> Interval:
    if name == "divide":
        return u / w
    if name == "abs":
        return Interval(u.smallest, u.largest)
    if name == "sign":  # At a kink this holds every slope between those of the two sides.
        return Interval(np.where(u.low > 0, 1.0, -1.0), np.where(u.high < 0, -1.0, 1.0))
    if name == "power" and w.low is w.high and np.ndim(w.low) == 0 and w.low % 1 == 0:
        power = _whole_power(u, abs(int(w.low)))
        return power if w.low >= 0 else exactly(1.0) / power
    if name in ("power", "arctan2"):  # Both take their extremes at corners.
        smooth = u.low > 0 if name == "power" else (u.smallest > 0) | (w.low > 0)
        return hull([NUMERIC[name](a, b) for a in u for b in w], LIBRARY_ERROR).only(smooth)

    ends = (u.smallest, u.largest) if name == "cosh" else u
    values = hull([NUMERIC[name](end) for end in ends], EPS if name == "sqrt" else LIBRARY_ERROR)
    if name == "tan":
        return values.only(~_may_be_whole(u / _PI - 0.5))
    if name in ("sin", "cos"):
        turns = (u / _PI - (0.5 if name == "sin" else 0.0)) * 0.5  # Counted from a maximum.
        low = np.where(_may_be_whole(turns - 0.5), -1.0, values.low)
        return Interval(low, np.where(_may_be_whole(turns), 1.0, values.high))
    return values  # All the others are monotone.


def _may_be_whole(u: Interval) -> Any:
    return ~(np.floor(u.high) < u.low)


def _whole_power(u: Interval, n: int) -> Interval:
    """By repeated multiplication, so that a polynomial relies on no library."""
    if n < 2:
        return u if n else exactly(1.0)
    if n % 2:  # An odd power rises, so it takes its extremes at the ends.
        low, high = (_whole_power(exactly(end), n - 1) * end for end in u)
        return Interval(low.low, high.high)
    return _whole_power(outward(u.smallest * u.smallest, u.largest * u.largest), n // 2)
