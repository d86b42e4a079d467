"""One search of an exploration, and what it finds.

The outcome depends on the problem and the move alone, so any worker may compute it.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._base.checks import Vector
from .._catalogue.entry import STATIONARY, Entry, describe
from .._linalg.matrices import norm
from .._paths.descent import descent
from .._problem.model import Model
from .._problem.problem import Problem
from .._search.loop import search
from .._search.results import Saddle, Status
from .._search.spectrum import Spectrum
from .known import Known
from .records import ANY, Task
from .starts import leave


class Move(NamedTuple):
    """A task, with all that a worker needs for it."""

    task: Task
    seed: int
    tolerance: float
    known: Known
    x: Vector
    """A place where the problem is known to be finite: a start of the user's, or a known point."""
    start: Vector | None = None
    """A random place at which the search begins."""
    origin: Entry | None = None
    """The known point that it leaves."""


class Outcome(NamedTuple):
    status: Status
    entry: Entry | None = None
    target: int | None = None
    """In place of an entry, the number of a point that was recognised."""
    gradients: int = 0


def run(problem: Problem, move: Move) -> Outcome:
    """Raises `Breakdown` if the problem is no longer finite at ``move.x``, where it once was."""
    model = Model(problem, move.x, tried=())
    # Searches go far, and may leave the energy's domain. The model tests every value that it gets.
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        try:
            outcome = (_descend if move.task.kind == "descend" else _search)(model, move)
        except ArithmeticError:
            outcome = Outcome(Status.BREAKDOWN)
        if outcome.status not in STATIONARY:
            check_domain(Model(problem, move.x, tried=()), model.start)
            model.gradients += 1
    return outcome._replace(gradients=model.gradients)


def check_domain(model: Model, x: Vector) -> None:
    """Raise `Breakdown` where `find_saddle` would refuse x as a start."""
    model.gradient(x), model.energy(x)
    if model.problem.hessian is not None:
        model.hessian(x)


def _descend(model: Model, move: Move) -> Outcome:
    assert move.origin is not None
    branch = descent(model, move.origin.point, (-1.0) ** move.task.trial, move.tolerance)
    entry = None if branch.end is None else _entry(model, branch.end, move.x)
    return Outcome(branch.status, entry)


def _search(model: Model, move: Move) -> Outcome:
    task, symmetry = move.task, model.problem._symmetry
    if move.origin is None:
        x = model.start if move.start is None else model.geometry.retraction(move.start)
        frame, hessian = None, None
    else:
        x, frame = leave(model, move.origin, task, task.random(move.seed))
        hessian = Spectrum(move.origin.point.eigenvalues, move.origin.point.eigenvectors)
    ending = search(
        model,
        x,
        None if task.kind == "refine" or task.sought == ANY else task.sought,
        frame,
        tolerance=move.tolerance,
        stop=lambda y: move.known.at(symmetry, y) is not None,
        persistent=task.kind == "start" and task.sought < 2,  # The user chose this start.
        hessian=hessian,
    )
    if ending.status is Status.STOPPED:
        return Outcome(Status.CONVERGED, target=move.known.at(symmetry, ending.x))
    if ending.status not in STATIONARY:
        return Outcome(ending.status)
    found = ending.saddle()
    entry = _entry(model, found, move.x, x) if found.status in STATIONARY else None
    return Outcome(found.status, entry)


def _entry(model: Model, found: Saddle, *starts: Vector) -> Entry:
    """The entry of a point, which is brought to within half a period of zero."""
    way = max(norm(found.x - start) for start in starts)
    x = model.geometry.nearest(np.zeros(model.d), found.x)
    return describe(model.problem, replace(found, x=x), way)
