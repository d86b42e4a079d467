"""A problem's energy and equations, with their derivatives, as functions of boxes."""

from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np

from .._geometry.constraints import Periodic, Sphere, Spheres, Unconstrained
from .._geometry.equalities import Equalities
from .._problem.expression import Formula, derivatives
from .._problem.expression.program import Function
from .._problem.problem import Problem
from .exact import ExactGraph
from .functions import constant, enclose, undefined
from .intervals import Interval

MAX_VARIABLES = 20  # Merely halving each side of such a box gives a million boxes.


class Enclosure(NamedTuple):
    """What is known of the energy (function 0) and the m equations over each of N boxes."""

    orders: list[Interval]
    """Values, gradients and Hessians, of the shapes (N, 1 + m), (N, 1 + m, d) and so on."""
    outside: Any
    """Whether the box lies wholly outside the formula's domain."""
    kinked: Any


class System:
    """The exact graph of a problem. Each sphere is one more equation, ‖x‖² − 1 = 0."""

    def __init__(self, problem: Problem) -> None:
        self._graph = graph = ExactGraph()
        names, _, energy, sides = _formula(problem).read(graph)
        self.variables, self.d, constraint = tuple(names.values()), len(names), problem.constraint
        if self.d > MAX_VARIABLES:
            raise ValueError(f"prove takes at most {MAX_VARIABLES} variables, not {self.d}")
        equations = [node for node, _ in sides] if isinstance(constraint, Equalities) else []
        self.on_spheres = isinstance(constraint, Sphere | Spheres)
        if self.on_spheres:
            n = constraint.n if isinstance(constraint, Spheres) else 1
            if self.d % n or self.d < 2 * n:
                raise ValueError(f"{self.d} variables do not give {n} spheres two or more each")
            squares = [graph.apply("multiply", *2 * [graph.variable(i)]) for i in range(self.d)]
            for part in np.reshape(squares, (n, -1)).tolist():
                equations.append(reduce(partial(graph.apply, "add"), part, graph.number(-1)))
        self.m = len(equations)
        self._outputs = [entries for _, entries in derivatives(graph, [energy, *equations], self.d)]
        roots = [
            [n for entries in self._outputs[: k + 1] for n in entries.values()] for k in range(3)
        ]
        self._needed = [graph.below(nodes) for nodes in roots]
        self.cost = len(self._needed[2]) + 10 * (self.d + self.m) ** 2
        """About how many intervals the test of one box computes."""

    def __call__(self, boxes: Interval, order: int) -> Enclosure:
        """Enclose the functions and their derivatives up to an order."""
        found: dict[int, Interval] = {}
        outside, on_edge, kinked = np.zeros((3, len(boxes)), bool)
        columns, typed = Interval(*(end.T.copy() for end in boxes)), set(self._needed[0])
        for node in self._needed[order]:
            operation, first, *_ = self._graph.nodes[node]
            if arguments := [found[argument] for argument in self._graph.arguments(node)]:
                u = arguments[0]
                if node in typed:
                    outside |= undefined(operation, *arguments)
                if operation == "abs":
                    kinked |= u.smallest == 0
                if operation == "sqrt":  # Its values can still show that an equation fails.
                    on_edge |= u.low < 0
                    arguments = [Interval(np.maximum(u.low, 0), u.high)]
                found[node] = enclose(operation, *arguments)
            else:
                found[node] = columns[first] if operation == "variable" else constant(first)
        orders: list[Interval] = []
        for k, entries in enumerate(self._outputs[: order + 1]):
            ends = np.zeros((2, (1 + self.m) * self.d**k, len(boxes)))
            for place, node in entries.items():
                ends[0, place], ends[1, place] = found[node]
            if k:  # The derivative of log(x) is finite at x = −1, and that of sign(x) at 0.
                ends[..., ~orders[-1].finite.reshape(len(boxes), -1).all(axis=1)] = np.nan
                ends[..., on_edge | (kinked & (k == 2))] = np.nan
            orders.append(Interval(*ends.swapaxes(1, 2).reshape(2, len(boxes), -1, *[self.d] * k)))
        return Enclosure(orders, outside, kinked)


def _formula(problem: Problem) -> Formula:
    """The formula behind a problem, if that is still what the problem's functions compute."""
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be an sshd.Problem, not {type(problem).__name__}")
    gradient, constraint = problem.gradient, problem.constraint
    reason = (
        "A Python function gives values at single points, and a proof needs bounds over whole "
        "boxes. Pass the energy and any equations as text to one call of Problem.from_expression"
    )
    if not isinstance(gradient, Function) or gradient.shape != (gradient.dimension,):
        raise ValueError(f"prove needs a formula, but this gradient is not that of one. {reason}")
    # Each part is known by its formula and its number of axes.
    parts: list[tuple[str, Any, int]] = [("energy", problem.energy, 0)] if problem.energy else []
    if type(constraint) is Equalities:
        parts += [("constraint", constraint.c, 1), ("constraint", constraint.jacobian, 2)]
    elif type(constraint) not in (Sphere, Spheres, Unconstrained, Periodic):
        raise ValueError(f"prove does not know the constraint {type(constraint).__name__}")
    for name, part, axes in parts:
        ours = isinstance(part, Function) and part.formula == gradient.formula
        if not ours or len(part.shape) != axes or part.shape[:1] == gradient.shape:
            raise ValueError(f"the {name} does not come from the gradient's formula. {reason}")
    return gradient.formula
