"""The marks of the vortices on a map."""

import itertools
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke

from ..analysis.vortices import Vortex
from . import colours
from .subject import Subject

# In a window of more periods than this along a side, marks would hide the picture.
_MOST_PERIODS = 20


def mark_vortices(ax: Axes, subject: Subject) -> None:
    """A ring at each vortex, or a square if it winds clockwise, unless they are not wanted."""
    if not subject.look.vortices:
        return
    marks = [
        (image, winding)
        for point, winding in _vortices(subject)
        for image in _images(subject, point)
    ]
    colour = colours.VORTEX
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
                "path_effects": [withStroke(linewidth=1.9, foreground=colours.INK)],
            }
            ax.plot(*np.transpose(points), marker, scalex=False, scaley=False, **style)
    for (x, y), winding in marks:
        if abs(winding) > 1:
            ax.annotate(str(abs(winding)), (x, y), (4, 4), textcoords="offset points", color=colour)


def _images(subject: Subject, point: np.ndarray) -> list[tuple[float, ...]]:
    """Where a point is drawn: along a periodic axis, once for each period in the window."""
    length, places = subject.units.length, []
    periods = length * subject.state.space.periods[subject.axes]
    for x, period, (low, high) in zip(length * point, periods, subject.window, strict=True):
        if period and high - low > _MOST_PERIODS * period:
            return []
        places.append(np.arange(low + (x - low) % period, high, period) if period else [x])
    return list(itertools.product(*places))


def _vortices(subject: Subject) -> list[tuple[np.ndarray, int]]:
    """The position and winding of each vortex; in 3D, where its line meets the plane."""
    marks, plane = [], subject.plane
    for vortex in subject.state.vortices():
        if isinstance(vortex, Vortex):
            marks.append((np.array(vortex.position), vortex.winding))
            continue
        assert plane is not None
        heights = vortex.points[:, plane.axis] - plane.offset
        steps = np.diff(vortex.points, axis=0)
        if np.ptp(heights) < 0.05 * vortex.length:  # The line lies along the plane.
            continue
        # Seen from +y, the axes x and z are left-handed.
        handedness = -1 if plane.axis == 1 else 1
        period = subject.state.space.periods[plane.axis]
        sides = np.floor(heights / period) if period else heights > 0
        for i in np.flatnonzero(np.diff(sides)):
            rise, image = steps[i, plane.axis], period * sides[i : i + 2].max()
            point = vortex.points[i] - (heights[i] - image) / rise * steps[i]
            marks.append((point[subject.axes], handedness * int(np.sign(rise)) * vortex.winding))
    return marks
