"""Where points fall on the page: the plane, the sphere as a globe, and the sphere as a map."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba_array
from matplotlib.contour import ContourSet
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from .._base import checks
from .._base.checks import Array, Vector
from .._geometry.constraints import Sphere, Spheres, Unconstrained
from .._problem.problem import Problem
from . import _shading
from ._style import HALO, INK, axes, expect, index_style

_MESH = 90  # So many points across a view give smooth contours, for some 8,000 energies.
_CLOSE = 0.7  # Up to this radius, below 1/√2, the corners of a square view are on the sphere.
_CIRCLE = np.column_stack([f(np.linspace(0, 2 * np.pi, 361)) for f in (np.cos, np.sin)])


def camera(centre: ArrayLike) -> Array:
    """Rows right, up and towards the viewer, for one who looks down on `centre`, x₃ upwards."""
    towards = Sphere().start(np.asarray(centre, dtype=float))
    right = np.cross([0, 0, 1] if abs(towards[2]) < 0.999 else [0, 1, 0], towards)
    right /= np.linalg.norm(right)
    return np.array([right, np.cross(towards, right), towards])


def graticule(longitude: Array, latitude: Array) -> Array:
    """The unit vectors at each latitude (rows) and longitude (columns), in radians."""
    east, north = np.meshgrid(longitude, latitude)
    return np.stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)], -1)


class View(ABC):
    """What can be drawn in any projection. Points come singly or as rows."""

    ax: Axes

    @abstractmethod
    def project(self, x: ArrayLike) -> Array:
        """Coordinates on the page of each point, and a third that is negative if it is hidden."""

    @abstractmethod
    def mesh(self, n: int) -> Array:
        """Points that cover what is in view, about `n` of them across."""

    def orient(self, names: Sequence[str]) -> None:  # noqa: B027
        """Show how the view lies in space, given the names of the coordinates."""

    def legend(self) -> None:
        """Explain whatever has been drawn with a label."""
        below: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, 0)}
        below["borderaxespad"] = 3.4 if self.ax.get_xlabel() else 0.5  # In sizes of the font.
        self.ax.legend(ncols=5, frameon=False, handlelength=1.2, columnspacing=1, **below)

    def shade(self, energy: _shading.Energy, saddles: ArrayLike = ()) -> ContourSet:
        """Shade by energy, with a contour through each of the points `saddles`."""
        mesh = self.mesh(_MESH)
        through = _shading.sample(energy, np.reshape(np.asarray(saddles), (-1, mesh.shape[-1])))
        return _shading.shade(self.ax, self.project(mesh), _shading.sample(energy, mesh), through)

    def path(self, x: ArrayLike, colour: str = INK, *, width: float = 1.6, **options: Any) -> None:
        """Draw a path: solid where it is seen, dashed and faint behind the sphere."""
        across, up, depth = self.project(np.atleast_2d(np.asarray(x))).T
        style: dict[str, Any] = {"color": colour, "linewidth": width, "zorder": 3, **options}
        self.ax.plot(across, np.where(depth >= 0, up, np.nan), **style)
        if (depth < 0).any():
            style |= {"linewidth": 0.7 * width, "linestyle": (0, (2, 2)), "alpha": 0.45}
            style.pop("label", None)
            self.ax.plot(across, np.where(depth < 0, up, np.nan), **style)

    def mark(self, x: ArrayLike, **style: Any) -> None:
        """Mark points with ``Axes.plot`` keywords; hidden ones are small, hollow and faint."""
        across, up, depth = self.project(np.atleast_2d(np.asarray(x))).T
        style = {"linestyle": "none", "marker": "o", "markersize": 6, "zorder": 5, **style}
        self.ax.plot(across[depth >= 0], up[depth >= 0], **style)
        if (depth < 0).any():
            face = style.get("markerfacecolor", INK)
            style |= {"markeredgecolor": INK if face == "white" else face, "markeredgewidth": 1}
            style |= {"markerfacecolor": "none", "markersize": 0.8 * style["markersize"]}
            style |= {"alpha": 0.6, "zorder": 2, "label": None}
            self.ax.plot(across[depth < 0], up[depth < 0], **style)

    def points(self, x: ArrayLike, index: ArrayLike, *, size: float = 7.0) -> None:
        """Mark stationary points in the colour and marker of their index (one, or one each)."""
        rows = np.atleast_2d(np.asarray(x))
        indices = np.broadcast_to(index, len(rows))
        for k in np.unique(indices):
            self.mark(rows[indices == k], label=f"index {k}", **index_style(int(k), size))

    def label(self, x: ArrayLike, text: str, offset: tuple[float, float] = (6, 6)) -> None:
        """Write beside a point, `offset` typographic points away; faintly if it is hidden."""
        across, up, depth = self.project(x)
        self.ax.annotate(
            text,
            (across, up),
            xytext=offset,
            textcoords="offset points",
            ha=("right", "center", "left")[int(np.sign(offset[0])) + 1],
            va=("top", "center", "bottom")[int(np.sign(offset[1])) + 1],
            path_effects=HALO if depth >= 0 else [],
            alpha=1.0 if depth >= 0 else 0.55,
            zorder=6,
        )

    def arrows(self, x: ArrayLike, v: ArrayLike, colour: str, *, length: float = 0.22) -> None:
        """Draw unit vectors `v` at the points `x`, `length` times the view's radius."""
        feet = self.project(np.atleast_2d(np.asarray(x)))
        faded = to_rgba_array([colour] * len(feet), alpha=np.where(feet[:, 2] >= 0, 1.0, 0.3))
        self.ax.quiver(
            *feet.T[:2],
            *length * self._spans(np.atleast_2d(np.asarray(v))).T[:2],
            color=faded,
            angles="xy",
            scale_units="xy",
            scale=1,
            units="inches",
            width=0.019,
            headwidth=3.6,
            headlength=4,
            headaxislength=3.6,
            zorder=4,
        )

    def _spans(self, v: Array) -> Array:
        """Unit vectors on the page, lengthened to the view's radius."""
        return self.project(v) * self.ax.get_xlim()[1]


class Plane(View):
    """The part of the plane within `radius` of `centre`, in each of the two coordinates."""

    def __init__(self, ax: Axes, centre: Vector, radius: Vector) -> None:
        self.ax, self._radius = ax, radius
        self._limits = np.column_stack([centre - radius, centre + radius])
        ax.set(xlim=self._limits[0], ylim=self._limits[1])
        # Right angles look right only at equal scales, but coordinates may differ in their units.
        ax.set_aspect("equal" if radius.max() <= 3 * radius.min() else "auto")

    def project(self, x: ArrayLike) -> Array:
        return np.insert(np.asarray(x, dtype=float), 2, 1, axis=-1)

    def mesh(self, n: int) -> Array:
        return np.stack(np.meshgrid(*(np.linspace(low, high, n) for low, high in self._limits)), -1)

    def orient(self, names: Sequence[str]) -> None:
        self.ax.set(xlabel=names[0], ylabel=names[1])
        self.ax.locator_params(nbins=6)

    def _spans(self, v: Array) -> Array:
        if self.ax.get_aspect() == 1:
            return v * self._radius.mean()
        return v / np.hypot(*(v / self._radius).T)[:, None]


class Globe(View):
    """The sphere seen from far above `centre`: whole, or close up if `radius` is small."""

    def __init__(self, ax: Axes, centre: ArrayLike = (1, 1, 1), radius: float = 1.0) -> None:
        self.ax, self._camera, self._close = ax, camera(centre), radius <= _CLOSE
        self.radius = radius if self._close else 1.0
        reach = radius if self._close else 1.06
        ax.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal", xticks=[], yticks=[])
        ax.spines[:].set_visible(self._close)
        if not self._close:
            ax.plot(*_CIRCLE.T, color=INK, linewidth=0.8, zorder=2)

    def project(self, x: ArrayLike) -> Array:
        page = np.asarray(x, dtype=float) @ self._camera.T
        if self._close:  # The far side is no part of a close-up.
            page = np.where(page[..., 2:] < -_CLOSE, np.nan, page)
        return page

    def mesh(self, n: int) -> Array:
        if self._close:
            across, up = np.meshgrid(*2 * [np.linspace(-self.radius, self.radius, n)])
            return np.stack([across, up, np.sqrt(1 - across**2 - up**2)], -1) @ self._camera
        half = np.linspace(-np.pi / 2, np.pi / 2, n)
        return graticule(half, half) @ self._camera[[2, 0, 1]]

    def orient(self, names: Sequence[str]) -> None:
        """A close-up gets a scale bar; a whole globe, the coordinate circles and the axes' ends."""
        if self._close:
            ticks = MaxNLocator(4, steps=[1, 2, 5, 10]).tick_values(0, self.radius)
            length, corner = ticks[1] - ticks[0], -0.9 * self.radius
            self.ax.plot([corner, corner + length], [corner, corner], color=INK, linewidth=1.5)
            self.ax.text(corner, 0.97 * corner, f"{length:g}", va="bottom", path_effects=HALO)
            return
        for i, (axis, name) in enumerate(zip(np.eye(3), names, strict=True)):
            self.path(np.insert(_CIRCLE, i, 0, axis=1), _shading.LINES, width=0.7, zorder=2)
            self.mark(axis, color=INK, markersize=2.5)
            self.label(axis, name, (3, -3))

    def _spans(self, v: Array) -> Array:
        return self.radius * v @ self._camera.T


class WorldMap(View):
    """The whole sphere in Hammer's equal-area projection, with `centre` in the middle."""

    def __init__(self, ax: Axes, centre: ArrayLike = (1, 0, 0)) -> None:
        self.ax = ax
        self._axes = camera(centre)[[2, 0, 1]]
        ax.set(xlim=(-2.1, 2.1), ylim=(-1.2, 1.2), aspect="equal")
        ax.set_axis_off()
        ax.plot(*(_CIRCLE * [2, 1]).T, color=INK, linewidth=0.8, zorder=2)

    def project(self, x: ArrayLike) -> Array:
        front, east, north = np.moveaxis(np.asarray(x, dtype=float) @ self._axes.T, -1, 0)
        half, ring = np.arctan2(east, front) / 2, np.hypot(east, front)
        scale = np.sqrt(1 + ring * np.cos(half))
        return np.stack([2 * ring * np.sin(half) / scale, north / scale, np.ones_like(scale)], -1)

    def mesh(self, n: int) -> Array:
        edge = np.pi - 1e-6  # Just inside the seam, so that rounding cannot cross it.
        longitude, latitude = np.linspace(-edge, edge, 3 * n // 2), np.linspace(-edge, edge, n) / 2
        return graticule(longitude, latitude) @ self._axes


def view_of(
    problem: Problem,
    x: Array,
    ax: Axes | None,
    centre: ArrayLike | None,
    radius: ArrayLike | None,
    *,
    world: bool = False,
) -> View:
    """The view that the user asks for, or else one that holds the points `x`.

    With `world`, the sphere is a map unless a radius is given.
    """
    expect("problem", problem, Problem, "sshd.Problem")
    d, constraint = x.shape[1], problem.constraint
    if problem.dimension not in (None, d):
        raise ValueError(f"problem has {problem.dimension} variables, but these points have {d}")
    flat = d == 2 and isinstance(constraint, Unconstrained)
    if not flat and not (d == 3 and constraint in (Sphere(), Spheres(1))):
        raise ValueError(
            "only the sphere in 3 variables and the unconstrained plane in 2 can be drawn, but "
            f"this problem has {d} and the constraint {type(constraint).__name__}; a run's x can "
            "be plotted against its t, and a landscape is drawn as a graph if problem is left out"
        )
    middle = None if centre is None else checks.vector("view", centre)
    if middle is not None and (len(middle) != d or not (flat or middle.any())):
        kind = "a point of the plane" if flat else "a direction in space"
        raise ValueError(f"view must be {kind}, not {middle.tolist()}")
    reach = None if radius is None else checks.vector("radius", np.atleast_1d(np.asarray(radius)))
    if reach is not None and (len(reach) not in (1, 1 + flat) or (reach <= 0).any()):
        raise ValueError(f"radius must be a positive number{', or two' * flat}, not {radius!r}")

    view: View
    if flat:
        if middle is None:
            middle = (x.min(axis=0) + x.max(axis=0)) / 2
        reach = _box(x, middle) if reach is None else reach * np.ones(2)
        view = Plane(axes(ax, 5.0, 4.3), middle, reach)
    elif world and reach is None:
        # This centre keeps the axes and diagonals, where points often lie, off the map's seam.
        view = WorldMap(axes(ax, 6.2, 3.4), (1, 0.4, 0) if middle is None else middle)
    else:
        middle = _facing(x) if middle is None else middle
        view = Globe(axes(ax, 4.8, 4.0), middle, _cap(x, middle) if reach is None else reach[0])
    view.orient(problem.variables or [f"$x_{i + 1}$" for i in range(d)])
    return view


def _box(x: Array, middle: Vector) -> Vector:
    """Half the sides of a box that holds the points with a margin, even if they lie in a line."""
    reach = 1.5 * np.abs(x - middle).max(axis=0)
    reach[reach <= 1e-12 * np.maximum(np.abs(middle), reach.max())] = (
        0  # So small an extent is rounding.
    )
    if not reach.any():
        return np.full(2, max(np.abs(middle).max() / 2, 1))
    # Sides that differ a hundredfold are taken to have different units. Others share one scale.
    alike = not 0 < reach.min() < reach.max() / 100
    return np.maximum(reach, 0.6 * reach.max()) if alike else reach


def _facing(x: Array) -> Vector:
    """The direction from which most of the points are seen."""
    middle = x.min(axis=0) + x.max(axis=0) if len(x) else np.ones(3)
    return middle if np.linalg.norm(middle) > 0.5 else x[-1]


def _cap(x: Array, middle: Vector) -> float:
    """The radius of a close-up that holds the points with a margin, or 1 if none does."""
    page = x @ camera(middle).T
    radius = 1.9 * float(np.abs(page[:, :2]).max())
    # Around a point that stands still, contours any closer would show only rounding.
    return max(radius, 1e-3) if page[:, 2].min() > 0 else 1.0
