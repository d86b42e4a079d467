"""The bifurcation diagram: a measure of each branch against the parameter."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from .._base import checks
from .._base.checks import Vector
from .._branches.result import Diagram
from ._style import INK, axes, expect, index_colour

_MARKS: dict[str, dict[str, Any]] = {
    "fold": {"marker": "o", "markerfacecolor": "white"},
    "bifurcation": {"marker": "o"},
    "not complete": {"marker": "x"},
}


def diagram(
    diagram: Diagram, measure: Callable[[Vector], float] | None = None, ax: Axes | None = None
) -> Axes:
    """Draw the branches in the colours of their indices: minima solid, and the rest dashed.

    A ring marks a fold, a dot a bifurcation, and a cross the end of a branch that is not complete.

    Parameters
    ----------
    diagram
        What `sshd.follow` returns.
    measure
        ``measure(x)`` is the ordinate; by default the energy. If the problem declares a symmetry,
        choose a measure that it leaves unchanged, since each branch stands for all its images.
    ax
        The axes to draw on, which are returned. By default, those of a new pyplot figure.

    Raises
    ------
    ValueError
        If there is no measure, and the problem states no energy.
    """
    expect("diagram", diagram, Diagram, "sshd.follow")
    if isinstance(measure, Axes):
        raise TypeError("the second argument is measure; pass the axes by name, as ax=ax")
    branches = diagram.branches
    if measure is None:
        heights = [branch.energies for branch in branches]
        if np.isnan(heights[0]).all():
            raise ValueError("the problem states no energy; give it one, or give a measure(x)")
    else:
        checks.function("measure", measure)
        heights = [
            np.array([checks.number("measure(x)", measure(x)) for x in b.x]) for b in branches
        ]

    ax = axes(ax, 5.6, 3.8)
    marks: dict[str, list[tuple[float, float]]] = {name: [] for name in _MARKS}
    for branch, height in zip(branches, heights, strict=True):
        p, indices = branch.parameters, branch.indices
        for run in np.split(np.arange(len(p)), np.flatnonzero(np.diff(indices)) + 1):
            index = int(indices[run[0]])
            line, label = "--" if index else "-", _once(ax, f"index {index}")
            ax.plot(p[run], height[run], line, color=index_colour(index), label=label)
        if not branch.complete:
            marks["not complete"].append((p[-1], height[-1]))
    for event in diagram.events:
        level = event.energy if measure is None else measure(event.x.copy())
        marks[event.kind].append((event.parameter, level))
    for name, places in marks.items():
        if places:
            dots = {"color": INK, "linestyle": "none", "markersize": 4.5, **_MARKS[name]}
            ax.plot(*np.transpose(places), label=_once(ax, name), zorder=3, **dots)
    ax.set(xlabel="parameter", ylabel="energy" if measure is None else "")
    above: dict[str, Any] = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "frameon": False}
    entries = sorted(ax.get_legend_handles_labels()[0], key=_place_in_legend)
    ax.legend(
        handles=entries,
        ncols=len(entries) if len(entries) < 6 else 4,
        fontsize="small",
        columnspacing=1,
        **above,
    )
    return ax


def _once(ax: Axes, label: str) -> str:
    """Several diagrams may share the axes. A legend skips a label that begins with "_"."""
    return "_" * (label in ax.get_legend_handles_labels()[1]) + label


def _place_in_legend(entry: Artist) -> float:
    name, _, number = str(entry.get_label()).partition(" ")
    return int(number) if name == "index" and number.isdigit() else np.inf
