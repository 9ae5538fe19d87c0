"""Figures of a 2D state, or of a plane through a 3D one."""

import dataclasses
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import Normalize, to_rgb
from matplotlib.ticker import MaxNLocator

from . import colours
from .canvas import TALL, WIDE
from .choices import choice_colours, choice_legend
from .elements import elements_of
from .framing import EMPTY
from .marks import mark_vortices
from .measures import AXES
from .scales import Colours, Orders
from .subject import Subject

_PIXELS = {2: 480, 3: 300}


def density(ax: Axes, subject: Subject) -> Colours:
    """|u|² of all components together, with the vortices."""
    dim, units = subject.state.dim, subject.units
    parts = (dataclasses.replace(subject, state=part) for part in subject.state.components)
    values = np.sum([np.abs(_raster(part)) ** 2 for part in parts], axis=0)
    peak = units.density(dim) * float(np.nanmax(values, initial=subject.cloud.peak))
    cmap = subject.look.colours(colours.DENSITY)
    image = show_image(ax, subject, units.density(dim) * values, cmap=cmap)
    mark_vortices(ax, subject)
    return Colours(image, units.density_label(dim), 0, peak)


def phase(ax: Axes, subject: Subject) -> Colours:
    """arg u, fading out where the cloud ends."""
    values = _raster(subject)
    inside, values = ~np.isnan(values), np.nan_to_num(values)
    shades = ScalarMappable(Normalize(-np.pi, np.pi), subject.look.colours(colours.PHASE))
    # Colours are interpolated between pixels, not angles, which jump by 2π.
    pixels = shades.to_rgba(np.angle(values))
    weight = np.clip(np.abs(values) / np.sqrt(EMPTY * subject.cloud.peak) - 0.5, 0, 1)[..., None]
    pixels[..., :3] = weight * pixels[..., :3] + (1 - weight) * to_rgb(colours.NOTHING)
    pixels[..., 3] = inside
    show_image(ax, subject, np.clip(pixels, 0, 1))
    mark_vortices(ax, subject)
    return Colours(shades, r"phase $\arg u$", -np.pi, np.pi, colours.PHASE_TICKS)


def mesh(ax: Axes, subject: Subject) -> Orders:
    """The elements, coloured by order."""
    orders = subject.state.orders
    elements, cells = _show_cells(ax, subject)
    cells.set_array(orders[elements])
    return Orders(cells, int(orders.min()), int(orders.max()), subject.look.cmap)


def choices(ax: Axes, subject: Subject) -> None:
    """The elements, coloured by how this level refines them."""
    elements, cells = _show_cells(ax, subject)
    cells.set_facecolor(choice_colours(subject.state)[elements].tolist())
    choice_legend(ax, subject)


def note(subject: Subject) -> str:
    """What the axes do not tell: the plane, and that a thin window is stretched."""
    parts = [] if subject.plane is None else [subject.plane.text(subject.units)]
    if (factor := max(subject.stretch, 1 / subject.stretch)) > 1.005:
        axis = AXES[subject.axes[subject.stretch > 1]]
        parts.append(f"{axis} stretched ×{float(f'{factor:.3g}'):g}")
    return ", ".join(parts)


def pixel_centres(subject: Subject) -> list[np.ndarray]:
    """The coordinates of the columns and of the rows of an image, in the problem's units."""
    sides = np.array([1, subject.shape])
    counts = np.rint(_PIXELS[subject.state.dim] * sides / sides.max()).astype(int)
    return [
        low + (high - low) * (np.arange(count) + 0.5) / count
        for (low, high), count in zip(subject.window / subject.units.length, counts, strict=True)
    ]


def show_image(ax: Axes, subject: Subject, pixels: np.ndarray, **style: Any) -> ScalarMappable:
    """Fill the window with `pixels` (rows, columns), and outline a 2D domain."""
    left, right, bottom, top = subject.window.ravel()
    image = ax.imshow(
        pixels, origin="lower", extent=(left, right, bottom, top), interpolation="bilinear", **style
    )
    if subject.plane is None:
        edges = list(subject.units.length * elements_of(subject.state).wall())
        ax.add_collection(LineCollection(edges, colors="black", linewidths=0.9), autolim=False)
    set_up_axes(ax, subject)
    return image


def set_up_axes(ax: Axes, subject: Subject) -> None:
    """The limits, shape and labels of the window."""
    across, upwards = map(subject.units.axis_label, subject.axes)
    ax.set(xlim=subject.window[0], ylim=subject.window[1], xlabel=across, ylabel=upwards)
    ax.set_aspect(subject.stretch)
    if not WIDE <= (shape := subject.shape or 1) <= TALL:
        short = ax.xaxis if shape > 1 else ax.yaxis
        short.set_major_locator(MaxNLocator("auto", steps=[1, 2, 4, 5, 10], min_n_ticks=2))


def _raster(subject: Subject) -> np.ndarray:
    """(rows, columns): the values at the pixels' centres, and NaN outside the domain."""
    centres = pixel_centres(subject)
    counts = [len(centre) for centre in centres]
    if subject.plane is not None:
        centres.insert(subject.plane.axis, np.array([subject.plane.offset]))
    return subject.state.space.on_grid(subject.state.coefficients, centres).reshape(counts).T


def _show_cells(ax: Axes, subject: Subject) -> tuple[np.ndarray, PolyCollection]:
    elements, shapes = elements_of(subject.state).polygons(subject.plane)
    shapes = [subject.units.length * shape for shape in shapes]
    # Small elements get thin edges, so that a graded mesh shows at both of its ends.
    sizes = np.array([np.ptp(shape, axis=0).max() for shape in shapes])
    width = np.clip(16 * sizes / np.ptp(subject.window, axis=1).max(), 0.15, 0.6).tolist()
    cells = PolyCollection(shapes, edgecolors=colours.INK, linewidths=width, snap=False)
    ax.add_collection(cells, autolim=False)
    set_up_axes(ax, subject)
    return elements, cells
