"""The disconnectivity graph of Becker and Karplus: at which energies the minima become joined."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from scipy.cluster.hierarchy import DisjointSet

from .._landscape import Landscape
from ._graph import degenerate_points, mark_degenerate
from ._style import HALO, INK, axes, expect, index_style

_NUMBERED = 20  # Beyond so many minima, their numbers overlap.
_HEADROOM = 0.08  # The trunk rises above the last saddle by this share of the range of energies.


def disconnectivity(
    landscape: Landscape, ax: Axes | None = None, *, labels: bool | None = None
) -> Axes:
    """Draw a landscape's minima as the tips of a tree, with the energy as the height.

    Two branches meet at the summit of the lowest `Landscape.route` between their minima. Minima
    that no known transitions join stand in separate trees. The horizontal axis means nothing.

    Parameters
    ----------
    landscape
        What `sshd.explore` returns.
    ax
        The axes to draw on, which are returned. By default, those of a new pyplot figure.
    labels
        Whether points show their numbers in ``landscape.points``. By default, for up to 20 minima.

    Raises
    ------
    ValueError
        If the problem states no energy.
    """
    expect("landscape", landscape, Landscape, "sshd.explore")
    energies = landscape._energies("a disconnectivity graph")
    minima = [number for number, point in enumerate(landscape.points) if point.index == 0]
    forks, roots = _forks(landscape, energies, minima)
    across: dict[int, float] = {}
    unplaced, tips = [(root, False) for root in reversed(roots)], 0
    while unplaced:  # Each fork stands in the gap between its branches, so no two coincide.
        node, in_gap = unplaced.pop()
        if in_gap:
            across[node] = tips - 0.5
        elif node in forks:
            unplaced += [(forks[node][1], False), (node, True), (forks[node][0], False)]
        else:
            across[node], tips = tips, tips + 1

    heights = [energies[node] for node in across] or [0.0]
    top = max(heights) + _HEADROOM * (np.ptp(heights) or abs(heights[0]) or 1.0)
    lines = [[(across[root], energies[root]), (across[root], top)] for root in roots]
    for saddle, ends in forks.items():
        for end in ends:
            corner = across[end], energies[saddle]
            lines.append([(across[end], energies[end]), corner, (across[saddle], energies[saddle])])

    ax = axes(ax, float(np.clip(0.3 * len(minima), 4.8, 12)), 3.6)
    ax.add_collection(LineCollection(lines, colors=INK, linewidths=1.0))
    style: dict[str, Any] = {"textcoords": "offset points", "ha": "center", "path_effects": HALO}
    few = len(minima) <= _NUMBERED
    for index, nodes, offset in ((0, minima, (0, -14)), (1, list(forks), (9, 4))):
        places = [across[node] for node in nodes], [energies[node] for node in nodes]
        ax.plot(*places, zorder=3, **index_style(index, 7 if few else 3))
        for node, x, y in zip(nodes, *places, strict=True):
            if few if labels is None else labels:
                ax.annotate(str(node), (x, y), offset, **style)
    flat = degenerate_points(landscape)
    if hollow := [(across[n], energies[n]) for n in across if landscape.points[n] in flat]:
        mark_degenerate(ax, np.array(hollow), 7 if few else 3)
        ax.legend(frameon=False, fontsize="small")
    if not minima:
        ax.text(0.5, 0.5, "no minimum was found", transform=ax.transAxes, ha="center")
    ax.margins(y=0.1)
    ax.set(xlim=(-0.6, max(len(minima), 1) - 0.4), xticks=[], ylabel="energy")
    ax.spines[["top", "right", "bottom"]].set_visible(False)
    return ax


def _forks(
    landscape: Landscape, energies: list[float], minima: list[int]
) -> tuple[dict[int, tuple[int, int]], list[int]]:
    """The saddles that join two branches, from the lowest up; and the top of each tree."""
    basins, tops, forks = DisjointSet(minima), {number: number for number in minima}, {}
    for saddle, a, b in sorted(landscape.transitions, key=lambda each: energies[each.saddle]):
        if not basins.connected(a, b):
            deeper, other = sorted((a, b), key=lambda number: min(basins.subset(number)))
            forks[saddle] = tops.pop(basins[deeper]), tops.pop(basins[other])
            basins.merge(a, b)
            tops[basins[a]] = saddle
    return forks, [tops[key] for key in sorted(tops, key=lambda key: min(basins.subset(key)))]
