"""An energy as shaded bands with contours, in any units, and even if it is not always finite."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm
from matplotlib.contour import ContourSet
from matplotlib.ticker import FuncFormatter

from .._base.checks import Array, Vector
from ._style import ENERGY

Energy = Callable[[Vector], Any]

LINES = "#39424e"
_BANDS = 14
_ROUNDING = 1e-13  # An energy that varies by less than this share of its size is constant.


def sample(energy: Energy, points: Array) -> Array:
    """The energy at each point of a mesh; NaN where it is undefined or infinite."""

    def at(x: Vector) -> Any:
        try:
            return energy(x.copy())
        except (ValueError, ArithmeticError):  # The math module raises these outside its domain.
            return np.nan

    with np.errstate(all="ignore"):  # NumPy warns there, and gives NaN.
        values = np.array([np.squeeze(at(x)) for x in points.reshape(-1, points.shape[-1])])
    real = np.isfinite(values) & np.isreal(values)
    return np.where(real, values.real, np.nan).astype(float).reshape(points.shape[:-1])


def _levels(values: Array) -> Array:
    """Levels between which equally many of the values lie, so that one peak hides nothing."""
    finite = values[np.isfinite(values)]
    if finite.size == 0:
        return np.array([-1.0, 1.0])
    if np.ptp(finite) <= _ROUNDING * np.abs(finite).max():
        return finite[0] + np.array([-1.0, 1.0]) * (abs(finite[0]) or 1.0)
    levels = np.unique(np.quantile(finite, np.arange(1, _BANDS) / _BANDS))
    return levels if levels.size > 1 else np.array([finite.min(), finite.max()])


def shade(ax: Axes, page: Array, values: Array, through: Array) -> ContourSet:
    """Shade the mesh `page`, dark where its values are low.

    Contours pass through the energies `through`, each taking the place of the nearest level. A
    saddle shows best by its own contour, which crosses itself there.
    """
    levels = _levels(values)
    for energy in through:
        if levels[0] < energy < levels[-1]:
            levels[np.abs(levels - energy).argmin()] = energy
    data = (page[..., 0], page[..., 1], np.ma.masked_invalid(values), levels)
    ax.contour(*data, colors=LINES, linewidths=0.35, linestyles="solid", alpha=0.55, zorder=1.5)
    norm = BoundaryNorm(levels, ENERGY.N, extend="both")
    return ax.contourf(*data, cmap=ENERGY, norm=norm, extend="both", zorder=1)


def colourbar(ax: Axes, shading: ContourSet, **options: Any) -> None:
    """Add the key to the shading, with just enough digits to tell its ticks apart."""
    levels = np.asarray(shading.levels)
    ticks = levels[:: max(1, (levels.size - 1) // 4)]
    ticks = np.where(np.abs(ticks) < 10 * _ROUNDING * np.ptp(levels), 0, ticks)
    digits = next((n for n in range(2, 17) if len({f"{t:.{n}g}" for t in ticks}) == ticks.size), 17)
    text = FuncFormatter(
        lambda t, _: f"{float(f'{t:.{digits}g}'):.{max(digits, 4)}g}".replace("-", "−")
    )
    options = {"shrink": 0.75, "aspect": 24, "pad": 0.03, "label": "energy", **options}
    bar = ax.figure.colorbar(shading, ax=ax, ticks=ticks, format=text, **options)
    bar.ax.tick_params(labelsize="small", length=2)
    bar.ax.minorticks_off()
