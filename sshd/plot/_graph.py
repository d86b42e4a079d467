"""A landscape as a graph: a row for each index, and lines that pass between the nodes."""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.patches import FancyArrowPatch
from matplotlib.path import Path
from numpy.typing import NDArray

from .._base.checks import Array
from .._landscape import Landscape
from .._search.results import Saddle
from ._style import GREY, HALO, INK, index_colour, index_style

Thumbnail = Callable[[Axes, Saddle], object]

_ARROWS = 120  # Beyond so many connections, arrowheads hide the picture and take long to draw.
_HEIGHT = 0.6  # A thumbnail's share of its row.
_LANE = 0.02  # Lines that pass a node on the same side lie this share of its room apart,
_LANES = 4  # in up to so many lanes.


def graph(
    ax: Axes, landscape: Landscape, labels: Sequence[str], thumbnail: Thumbnail | None
) -> list[object]:
    """Draw the graph, and return what each call of ``thumbnail`` returned."""
    indices, rows = np.unique([point.index for point in landscape.points], return_inverse=True)
    ax.set(xticks=[], yticks=range(len(indices)), yticklabels=indices, ylabel="index")
    ax.spines[:].set_visible(False)
    ax.tick_params(length=0)
    ax.grid(False)
    if not len(rows):
        return []
    room = 1 / np.bincount(rows).max()
    ax.set(xlim=(-_LANES * _LANE * room, 1), ylim=(-0.4, len(indices) - 0.6))
    places, size = _layout(landscape, rows), float(np.clip(180 * room, 3, 11))
    # A node is in the way from ``left`` to ``right`` of its centre, its label included.
    if thumbnail is None:
        box, left, right = np.array([0, 0.2]), 0.2 * room, (0.5 if any(labels) else 0.2) * room
    else:
        box = np.array([(0.5 if any(labels) else 0.8) * room, _HEIGHT])
        left = box[0] / 2 + _LANE * room
        right = 0.86 * room - left
        places[:, 0] -= (right - left) / 2
    _connect(ax, landscape, places, box, (left, right), room)
    drawn = []
    flat = degenerate_points(landscape)
    for point, place, text in zip(landscape.points, places, labels, strict=True):
        if thumbnail is None:
            (node,) = ax.plot(*place, zorder=3, **index_style(point.index, size))
            beside: dict[str, Any] = {"xycoords": node, "xytext": (4, 0)}
        else:
            inset = ax.inset_axes((*(place - box / 2), *box), transform=ax.transData, zorder=3)
            inset.set(xticks=[], yticks=[], box_aspect=1)
            inset.spines[:].set(visible=True, color=index_colour(point.index), linewidth=1.2)
            drawn.append(thumbnail(inset, point))
            beside = {"xycoords": inset.transAxes, "xytext": (3, 0), "fontsize": "small"}
        text = f"{text}\ndegenerate".strip() if point in flat else text
        if text != "":
            style: dict[str, Any] = {"va": "center", "path_effects": HALO, "zorder": 4}
            ax.annotate(text, (1, 0.5), textcoords="offset points", **beside, **style)
    if thumbnail is None:
        mark_degenerate(ax, places[[point in flat for point in landscape.points]], size)
    return drawn


def degenerate_points(landscape: Landscape) -> set[Saddle]:
    """The points with a zero eigenvalue that no symmetry explains."""
    return {entry.point for entry in landscape._entries if entry.degenerate}


def mark_degenerate(ax: Axes, places: Array, size: float) -> None:
    """Hollow out the marks at these places, so that a flat pass is not taken for a minimum."""
    if len(places):
        hollow: dict[str, Any] = {"markerfacecolor": "white", "markeredgecolor": INK, "zorder": 6}
        ax.plot(*places.T, "o", markersize=0.6 * size, label="degenerate", **hollow)


def share_colours(ax: Axes, drawn: list[object], label: str) -> None:
    """If the thumbnails all map numbers to the same colours, give them one scale and one bar."""
    images = [each for each in drawn if isinstance(each, ScalarMappable)]
    if not images or len(images) < len(drawn) or len({each.cmap.name for each in images}) > 1:
        return
    if any(np.asarray(each.get_array()).ndim not in (1, 2) for each in images):
        return  # Its colours were given directly.
    limits = np.array([each.get_clim() for each in images], dtype=float)
    for each in images:
        each.set_clim(limits.min(), limits.max())
    height = ax.get_position().height * ax.figure.bbox.height / ax.figure.dpi
    ax.figure.colorbar(images[0], ax=ax, label=label, shrink=min(1, 2.5 / height), pad=0.02)


def _layout(landscape: Landscape, rows: NDArray[np.intp]) -> Array:
    """The height is the row. Within a row, each node moves towards its neighbours, a few times."""
    ends = np.array([edge[:2] for edge in landscape.edges], dtype=int).reshape(-1, 2)
    here, there = np.concatenate([ends, ends[:, ::-1]]).T
    across = np.zeros(len(rows))
    pull = np.arange(len(rows), dtype=float)
    for sweep in range(6):
        for k in np.unique(rows):
            if sweep:  # A node's own place has a small weight, which holds one without neighbours.
                total = np.bincount(here, across[there], len(rows)) + 0.01 * across
                pull = total / (np.bincount(here, minlength=len(rows)) + 0.01)
            row = np.flatnonzero(rows == k)
            across[row[np.argsort(pull[row], kind="stable")]] = np.arange(0.5, len(row)) / len(row)
    return np.column_stack([across, rows])


def _connect(
    ax: Axes,
    landscape: Landscape,
    places: Array,
    box: Array,
    extent: tuple[float, float],
    room: float,
) -> None:
    """Join the nodes, each of which fills ``box``. A line runs straight down through a row."""
    arrows = {(edge.source, edge.target) for edge in landscape.edges}
    pairs = sorted({(max(arrow), min(arrow)) for arrow in arrows})
    passing: Counter[tuple[int, int]] = Counter()

    def corners(high: int, low: int) -> Array:
        (x0, top), (x1, bottom) = places[high], places[low]
        line = [(x0, top - box[1] / 2)]
        for row in np.arange(top - 1, bottom, -1):
            x = np.interp(row, [bottom, top], [x1, x0])
            for node in np.flatnonzero(places[:, 1] == row).tolist():
                left, right = places[node, 0] - extent[0], places[node, 0] + extent[1]
                if left < x < right:
                    side = 1 if x > (left + right) / 2 else -1
                    lane = side * _LANE * room * (passing[node, side] % _LANES)
                    x = (right if side > 0 else left) + lane
                    passing[node, side] += 1
            line += [(x, row + box[1] / 2), (x, row - box[1] / 2)]
        points = np.array([*line, (x1, bottom + box[1] / 2)])
        # The ends spread along a picture's edge, so that the arrowheads lie apart.
        points[[0, -1], 0] += 0.3 * box[0] * np.tanh((points[[1, -2], 0] - [x0, x1]) / room)
        return points

    lines = [corners(*pair) for pair in pairs]
    if len(pairs) > _ARROWS:
        ax.add_collection(LineCollection(lines, colors=GREY, linewidths=0.4, alpha=0.6))
        return
    for (high, low), line in zip(pairs, lines, strict=True):
        down = (high, low) in arrows
        arrow = FancyArrowPatch(
            path=Path(line),
            arrowstyle="<|" * ((low, high) in arrows) + "-" + "|>" * down,
            mutation_scale=7,
            linewidth=0.7 if len(line) == 2 else 0.5,
            linestyle="-" if down else ":",
            color="#5f5f5f" if down and len(line) == 2 else GREY,
        )
        ax.add_patch(arrow)
