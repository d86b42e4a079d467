"""The graph of a formula as it was typed, in which no constant is rounded."""

import operator
from fractions import Fraction
from typing import Any

from .._problem.expression.graph import Graph

_RATIONAL: dict[str, Any] = {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "power": operator.pow,
    "negative": operator.neg,
}
_MOST_BITS = 1000  # A longer fraction stays an operation, so no number outgrows the floats.


class ExactGraph(Graph):
    """Numbers are fractions, and an operation with an irrational result stays an operation.

    A node ``("rounded", value, serial)`` is an unknown number that rounds to the float ``value``.
    """

    def number(self, value: float | Fraction) -> int:
        """A float such as 2.5 is taken at its word. One such as 0.1 or π has been rounded."""
        if isinstance(value, float) and not (abs(value) < 2**53 and Fraction(str(value)) == value):
            return self._node("rounded", value, len(self.nodes))
        return self._node("number", Fraction(value))

    def apply(self, operation: str, *arguments: int) -> int:
        if operation == "power" and self.nodes[arguments[0]][0] == "abs":
            exponent = self.value(arguments[1])
            if exponent is not None and exponent % 2 == 0:  # An even power of |u| has no kink.
                arguments = (*self.arguments(arguments[0]), arguments[1])
        return super().apply(operation, *arguments)

    def _fold(self, operation: str, values: list[Any]) -> Fraction | None:
        if operation not in _RATIONAL or (operation == "power" and values[1].denominator > 1):
            return None
        try:
            result = _RATIONAL[operation](*values)
        except ZeroDivisionError:
            return None
        return result if max(map(int.bit_length, result.as_integer_ratio())) <= _MOST_BITS else None
