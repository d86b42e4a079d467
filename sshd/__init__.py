"""Sphere-constrained high-index saddle dynamics: a companion to arXiv:2307.01012."""

import importlib as _importlib
import typing as _typing

from . import paper, problems
from ._base.results import StepError, Trajectory
from ._branches.follow import follow
from ._branches.result import Branch, Diagram, Event
from ._convergence import Convergence, convergence
from ._defects import defects
from ._geometry.constraints import Periodic, Sphere, Spheres, Unconstrained
from ._geometry.equalities import Equalities
from ._geometry.group import Group
from ._integrate import integrate
from ._landscape import Landscape, explore
from ._paths.find import connect, descend
from ._paths.result import Path
from ._problem.derivatives import check_derivatives
from ._problem.problem import Problem
from ._proof import prove
from ._proof.result import Proof
from ._reference import reference
from ._search.find import find_saddle
from ._search.results import Saddle, SearchState, Status
from ._step import dynamics, step

__all__ = [
    "Convergence",
    "Branch",
    "Diagram",
    "Equalities",
    "Event",
    "Group",
    "Landscape",
    "Periodic",
    "Path",
    "Problem",
    "Proof",
    "Saddle",
    "SearchState",
    "Sphere",
    "Spheres",
    "Status",
    "StepError",
    "Trajectory",
    "Unconstrained",
    "check_derivatives",
    "connect",
    "convergence",
    "defects",
    "descend",
    "dynamics",
    "explore",
    "find_saddle",
    "follow",
    "integrate",
    "paper",
    "problems",
    "prove",
    "reference",
    "step",
]

if _typing.TYPE_CHECKING:
    from . import plot as plot
else:

    def __getattr__(name: str) -> object:
        """``sshd.plot`` is imported when it is first used, since Matplotlib is optional."""
        if name != "plot":
            raise AttributeError(f"module 'sshd' has no attribute {name!r}")
        return _importlib.import_module("sshd.plot")
