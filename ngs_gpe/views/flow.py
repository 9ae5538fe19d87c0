"""Figures of the velocity."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, Normalize

from . import colours, maps, profiles
from .framing import EMPTY
from .marks import mark_vortices
from .scales import Colours, Heights
from .subject import Subject

# The arrows along the longer side, and the share of the way to the next that the longest takes.
_ARROWS, _LONGEST = 23, 0.95
# Arrows stand where the density is above this share of its peak. The speed has no bound in a
# vortex core, so the scale ends at this quantile of the speeds.
_FILLED, _QUANTILE = 0.01, 0.95
# A speed below this many ħ/m over the window's length is the error of a cloud at rest.
_AT_REST = 1e-3
# The pale end of the map would not show on white.
_SPEEDS = ListedColormap(colormaps["plasma"](np.linspace(0, 0.8, 256)))


def curve(ax: Axes, subject: Subject) -> Heights:
    """The velocity of a 1D state, as far as the cloud reaches."""
    state, units = subject.state, subject.units
    low, high = subject.window[0] / units.length
    x = np.linspace(low, high, profiles.POINTS)
    density, velocity = _flow(subject, x[:, None])
    heights = np.where(density >= EMPTY * subject.cloud.peak, units.speed * velocity[:, 0], np.nan)
    ax.plot(units.length * x, heights)
    ax.set(xlim=subject.window[0], xlabel=units.axis_label(0), ylabel=units.speed_label("velocity"))
    most = np.nanmax(np.abs(heights), initial=0)
    most = 1.05 * most if most > _at_rest(subject) else units.speed / state.widths[0]
    return Heights(ax, -most, most)


def arrows(ax: Axes, subject: Subject) -> Colours:
    """The flow within the plane as arrows, coloured by its speed, over the density in grey."""
    units, centres = subject.units, maps.pixel_centres(subject)
    stride = max(map(len, centres)) // _ARROWS
    places = [x[(len(x) - 1) % stride // 2 :: stride] for x in centres]
    points = _grid(subject, places)
    density, velocity = _flow(subject, points)
    filled = density >= _FILLED * subject.cloud.peak
    positions, velocity = points[filled][:, subject.axes], velocity[filled][:, subject.axes]
    speeds = units.speed * np.linalg.norm(velocity, axis=1)
    moving = speeds > _at_rest(subject)
    top = float(np.quantile(speeds[moving], _QUANTILE)) if moving.any() else units.speed

    pixels = subject.state.density(_grid(subject, centres)).T
    maps.show_image(ax, subject, pixels, cmap="Greys", vmin=0, vmax=3 * subject.cloud.peak)
    # Directions follow the stretch of the window. Lengths go by the root of the speed, so that slow
    # arrows still show their direction.
    shown = (velocity * [1, subject.stretch])[moving]
    shown *= np.sqrt(np.minimum(speeds[moving] / top, 1))[:, None] / np.hypot(*shown.T)[:, None]
    quiver = ax.quiver(
        *(units.length * positions[moving].T),
        *shown.T,
        speeds[moving],
        cmap=subject.look.colours(_SPEEDS),
        norm=Normalize(0, top),
        pivot="middle",
        scale_units="width",
        scale=len(centres[0]) / stride / _LONGEST,
        width=0.13 * stride / len(centres[0]),
        headwidth=3.5,
        headlength=3.5,
        headaxislength=3.2,
    )
    if not moving.any():
        text = "no flow" if subject.plane is None else "no flow in this plane"
        ax.text(0.5, 0.04, text, ha="center", transform=ax.transAxes, color=colours.INK)
    mark_vortices(ax, subject)
    return Colours(quiver, units.speed_label("speed"), 0, top)


def _flow(subject: Subject, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    if subject.state.coefficients.ndim > 1:
        raise ValueError("each component of a mixture has its own velocity; plot its `components`")
    return subject.state.density(points), subject.state.velocity(points)


def _at_rest(subject: Subject) -> float:
    length = np.ptp(subject.window, axis=1).max() / subject.units.length
    return float(_AT_REST * subject.units.speed / length)


def _grid(subject: Subject, axes: list[np.ndarray]) -> np.ndarray:
    """(columns, rows, d): the points with these coordinates on the plane."""
    points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
    plane = subject.plane
    return points if plane is None else np.insert(points, plane.axis, plane.offset, axis=-1)
