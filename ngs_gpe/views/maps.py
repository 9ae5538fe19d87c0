"""Figures of a 2D state, or of a plane through a 3D one."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colorbar import Colorbar
from matplotlib.colors import Normalize, to_rgb
from matplotlib.patches import Patch
from matplotlib.patheffects import withStroke

from ..analysis.vortices import Vortex
from ..state import State
from . import colours, outlines
from .framing import AXES, EMPTY, Cloud, Plane
from .raster import raster

_PIXELS = {2: 480, 3: 300}
CHOICES = {
    "kept": colours.NOTHING,
    "split (h)": colours.SPLIT,
    "raised (p)": colours.RAISED,
    "both": colours.BOTH,
}


class Map:
    """Draws on the axes `ax` what lies in `window`, (2, 2)."""

    def __init__(
        self, ax: Axes, state: State, cloud: Cloud, window: np.ndarray, plane: Plane | None
    ) -> None:
        self._ax, self._state, self._cloud = ax, state, cloud
        self._window, self._plane = window, plane
        self._axes = [0, 1] if plane is None else plane.others
        ax.set(xlim=window[0], ylim=window[1], aspect="equal")
        ax.set(xlabel=f"${AXES[self._axes[0]]}$", ylabel=f"${AXES[self._axes[1]]}$")
        if plane is not None:
            ax.set_title(f"${plane}$", loc="right", fontsize="medium")

    def density(self, vortices: bool) -> None:
        """|u|², with a ring at each vortex, or a square if it winds clockwise."""
        density = np.abs(self._raster()) ** 2
        peak = np.nanmax(density, initial=self._cloud.peak)
        image = self._show(density, cmap=colours.DENSITY, vmin=0, vmax=peak)
        self._bar(image, "density $|u|^2$")
        if vortices:
            self._mark_vortices()

    def phase(self, vortices: bool) -> None:
        """arg u, fading out where the cloud ends."""
        values = self._raster()
        inside, values = ~np.isnan(values), np.nan_to_num(values)
        shades = ScalarMappable(Normalize(-np.pi, np.pi), colours.PHASE)
        # Colours are interpolated between pixels, not angles, which jump by 2π.
        pixels = shades.to_rgba(np.angle(values))
        weight = np.clip(np.abs(values) / np.sqrt(EMPTY * self._cloud.peak) - 0.5, 0, 1)[..., None]
        pixels[..., :3] = weight * pixels[..., :3] + (1 - weight) * to_rgb(colours.NOTHING)
        pixels[..., 3] = inside
        self._show(np.clip(pixels, 0, 1))
        bar = self._bar(shades, r"phase $\arg u$")
        bar.set_ticks(list(colours.PHASE_TICKS), labels=list(colours.PHASE_TICKS.values()))
        if vortices:
            self._mark_vortices()

    def mesh(self) -> None:
        """The elements, coloured by order."""
        orders, shades = colours.order_colours(self._state.orders)
        elements, cells = self._cells()
        cells.set(array=self._state.orders[elements], cmap=shades)
        cells.set_clim(orders[0] - 0.5, orders[-1] + 0.5)
        self._bar(cells, "order $p$").set_ticks(orders[:: 1 + len(orders) // 13])

    def choices(self) -> None:
        """The elements, coloured by how this level refines them."""
        elements, cells = self._cells()
        fills = np.array(list(CHOICES.values()))[choice_of(self._state)]
        cells.set_facecolor(fills[elements].tolist())
        choice_legend(self._ax, self._state)

    def _raster(self) -> np.ndarray:
        """(rows, columns): the values at the pixels' centres, and NaN outside the domain."""
        widths = np.ptp(self._window, axis=1)
        counts = np.maximum(_PIXELS[self._state.dim] * widths / widths.max(), 64).astype(int)
        centres = [
            low + width * (np.arange(count) + 0.5) / count
            for low, width, count in zip(self._window[:, 0], widths, counts, strict=True)
        ]
        if self._plane is not None:
            centres.insert(self._plane.axis, np.array([self._plane.offset]))
        return raster(self._state, centres).reshape(counts).T

    def _show(self, pixels: np.ndarray, **style: Any) -> ScalarMappable:
        ax, (left, right, bottom, top) = self._ax, self._window.ravel()
        image = ax.imshow(
            pixels,
            origin="lower",
            extent=(left, right, bottom, top),
            interpolation="bilinear",
            **style,
        )
        if self._plane is None:
            edges = list(outlines.wall(self._state.space.triangulation))
            ax.add_collection(LineCollection(edges, colors="black", linewidths=0.9), autolim=False)
        return image

    def _cells(self) -> tuple[np.ndarray, PolyCollection]:
        elements, shapes = outlines.polygons(self._state.space.triangulation, self._plane)
        # Small elements get thin edges, so that a graded mesh shows at both of its ends.
        sizes = np.array([np.ptp(shape, axis=0).max() for shape in shapes])
        width = np.clip(16 * sizes / np.ptp(self._window, axis=1).max(), 0.15, 0.6).tolist()
        cells = PolyCollection(shapes, edgecolors="#15202b", linewidths=width, snap=False)
        self._ax.add_collection(cells, autolim=False)
        return elements, cells

    def _bar(self, shades: ScalarMappable, label: str) -> Colorbar:
        return self._ax.figure.colorbar(shades, ax=self._ax, label=label, fraction=0.055, pad=0.03)

    def _mark_vortices(self) -> None:
        marks, colour = self._vortices(), colours.VORTEX
        size = float(np.clip(45 / np.sqrt(len(marks) + 1), 3, 7))
        for sign, marker, label in ((1, "o", "vortex"), (-1, "s", "antivortex")):
            points = [point for point, winding in marks if sign * winding > 0]
            if points:
                style: dict[str, Any] = {
                    "mec": colour,
                    "mfc": "none",
                    "mew": 0.9,
                    "ms": size,
                    "label": label,
                    "path_effects": [withStroke(linewidth=1.9, foreground="#15202b")],
                }
                self._ax.plot(*np.transpose(points), marker, scalex=False, scaley=False, **style)
        for (x, y), winding in marks:
            if abs(winding) > 1:
                self._ax.annotate(
                    str(abs(winding)), (x, y), (4, 4), textcoords="offset points", color=colour
                )

    def _vortices(self) -> list[tuple[np.ndarray, int]]:
        """The position and winding of each vortex; in 3D, where its line meets the plane."""
        marks = []
        for vortex in self._state.vortices():
            if isinstance(vortex, Vortex):
                marks.append((np.array(vortex.position), vortex.winding))
                continue
            assert self._plane is not None
            heights = vortex.points[:, self._plane.axis] - self._plane.offset
            steps = np.diff(vortex.points, axis=0)
            if np.ptp(heights) < 0.05 * vortex.length:  # The line lies along the plane.
                continue
            # Seen from +y, the axes x and z are left-handed.
            handedness = -1 if self._plane.axis == 1 else 1
            for i in np.flatnonzero(np.diff(heights > 0)):
                rise = steps[i, self._plane.axis]
                point = vortex.points[i] - heights[i] / rise * steps[i]
                marks.append((point[self._axes], handedness * int(np.sign(rise)) * vortex.winding))
        return marks


def choice_of(state: State) -> np.ndarray:
    """(elements,) the place in `CHOICES` of what happens to each element."""
    return 1 * state.refinement.split + 2 * (state.refinement.raised > 0)


def choice_legend(ax: Axes, state: State) -> None:
    """Name and count the choices that were made, above the axes."""
    counts = np.bincount(choice_of(state), minlength=len(CHOICES))
    handles = [
        Patch(facecolor=colour, edgecolor="#15202b", linewidth=0.5, label=f"{count} {name}")
        for (name, colour), count in zip(CHOICES.items(), counts, strict=True)
        if count
    ]
    ax.legend(
        handles=handles,
        title=None if counts[1:].any() else "the last level marks nothing",
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=2 if len(handles) > 3 or state.dim == 3 else 3,
        frameon=False,
        fontsize="small",
        title_fontsize="small",
        handlelength=1,
        columnspacing=1,
        borderaxespad=0.1,
    )
