"""Landscapes: as a graph with a row for each index, or as points over the energy."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from .._base import checks
from .._base.checks import Array
from .._landscape import Landscape
from .._problem.problem import Problem
from ._graph import Thumbnail, degenerate_points, graph, mark_degenerate, share_colours
from ._shading import colourbar
from ._style import HALO, axes, expect
from ._views import View, view_of

_NUMBERED = 20  # Beyond so many points of one index, their numbers overlap.
_EMPTY = "no stationary point was found"


def landscape(
    landscape: Landscape,
    thumbnail: Thumbnail | None = None,
    ax: Axes | None = None,
    *,
    labels: Sequence[str] | bool | None = None,
    problem: Problem | None = None,
    view: ArrayLike | None = None,
    radius: ArrayLike | None = None,
    colorbar: bool | str = True,
    legend: bool = True,
) -> Axes:
    """Draw a landscape as a graph with a row for each index, or as points over the energy.

    In the graph, an arrowhead shows where a search ended, and a line is dotted if searches only
    went up it. Beyond 120 connections the lines are plain. A degenerate point is hollow.

    Parameters
    ----------
    landscape
        What `sshd.explore` returns, in any dimension.
    thumbnail
        ``thumbnail(ax, point)`` draws one node of the graph, a `Saddle`, on small square axes.
        If it returns its image, as ``ax.imshow`` does, all share one scale and one colour bar.
    ax
        The axes to draw on, which are returned. By default, those of a new pyplot figure.
    labels
        A text for each point; True for its number in ``landscape.points``; or False. By default,
        points are numbered unless more than 20 share an index.
    problem
        If it is given, the points are marked over its energy, on an equal-area map of the sphere in
        three variables, or in the plane.
    colorbar
        Whether to draw the colour bar of the thumbnails or of the energy; or the former's label.
    view, radius, legend
        With ``problem``, as for `trajectory`. A ``radius`` turns the map into a globe.

    Raises
    ------
    ValueError
        If ``problem`` is given, and has any other dimension or constraint.
    """
    expect("landscape", landscape, Landscape, "sshd.explore")
    if isinstance(thumbnail, Axes):
        raise TypeError("the second argument is thumbnail; pass the axes by name, as ax=ax")
    if thumbnail is not None:
        checks.function("thumbnail", thumbnail)
    points = landscape.points
    index = np.array([point.index for point in points], dtype=int)
    widest = int(np.bincount(index, minlength=1).max())
    if labels is None or isinstance(labels, bool):
        numbered = widest <= _NUMBERED if labels is None else labels
        labels = [str(number) if numbered else "" for number in range(len(points))]
    elif isinstance(labels, str) or len(labels) != len(points):
        raise ValueError(f"labels must be a list of {len(points)} texts, one for each point")

    if problem is None:
        if view is not None or radius is not None:
            raise ValueError("view and radius need problem: a graph has no close-up")
        rows = len(set(index)) or 1
        node = 1.8 if thumbnail is not None else 0.5 if any(labels) else 0.2  # inches
        width = np.clip(widest * node, 4.8, 16)
        ax = axes(ax, width, min(0.4 + rows * (0.9 if thumbnail is None else 1.3), 16))
        drawn = graph(ax, landscape, labels, thumbnail)
        if colorbar:
            share_colours(ax, drawn, colorbar if isinstance(colorbar, str) else "")
    else:
        if thumbnail is not None:
            raise ValueError("thumbnails belong to the graph: give thumbnail or problem, not both")
        x0 = np.array(landscape._record.settings.x0)
        x = np.reshape([point.x for point in points], (-1, len(x0)))
        # A lone point gives the plane no scale, but its distance from the start does.
        held = np.vstack([x0, 2 * x - x0]) if len(x) < 2 and len(x0) == 2 else x
        picture = view_of(problem, held, ax, view, radius, world=True)
        ax = picture.ax
        if problem.energy is not None:
            shading = picture.shade(problem.energy, x[index == 1])
            if colorbar:
                colourbar(ax, shading)
        picture.points(x, index)
        flat = degenerate_points(landscape)
        mark_degenerate(ax, picture.project(x[[point in flat for point in points]])[:, :2], 7)
        _label_apart(picture, x, labels)
        if legend and points:
            picture.legend()
    if not points:
        ax.text(0.5, 0.5, _EMPTY, transform=ax.transAxes, ha="center", path_effects=HALO)
    return ax


def _label_apart(picture: View, x: Array, labels: Sequence[str]) -> None:
    """Write each label on the side of its point that faces away from the nearest neighbours."""
    sides = np.diff([picture.ax.get_xlim(), picture.ax.get_ylim()]).ravel()
    page = picture.project(x)[:, :2] / sides
    for number, text in enumerate(labels):
        if text != "" and np.isfinite(page[number]).all():
            gaps = page[number] - page
            pushes = gaps / (1e-9 + (gaps**2).sum(axis=1, keepdims=True)) ** 2
            away = np.nansum(pushes, axis=0) + 1e-9  # A lone point's label goes up and right.
            across, up = np.round(away / np.linalg.norm(away))
            picture.label(x[number], text, (5 * across, 5 * up))
