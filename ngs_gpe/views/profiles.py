"""Curves along a straight line through a state: a cut, or the line density of a 2D state."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from .. import checks
from ..state import State
from .framing import find_extent, find_range
from .measures import AXES, Units
from .scales import Heights
from .subject import Look, Subject
from .text import add_legend

POINTS = 1201
_HEADROOM = 1.05


@dataclass(frozen=True)
class Profile(Subject):
    """A state along the line `origin` + s `direction`. The window is a range of s."""

    origin: np.ndarray
    direction: np.ndarray
    label: str  # of s
    note: str

    @classmethod
    def along(cls, state: State, look: Look, units: Units, axis: int, note: str = "") -> "Profile":
        """The line through the centre of mass on which s is the coordinate `axis`."""
        cloud, direction = find_extent(state), np.eye(state.dim)[axis]
        window = "cloud" if look.window is None else look.window
        ranges = find_range(state, window, cloud, [axis], units)
        # The centre is rounded to what the note shows of it.
        steps = 10 ** np.floor(np.log10(units.length * state.widths / 20)) / units.length
        origin = steps * np.round(state.centre / steps) * (1 - direction) + 0.0
        places = (f"{AXES[i]} = {units.text(x)}" for i, x in enumerate(origin) if i != axis)
        label, note = units.axis_label(axis), note or ", ".join(places)
        return cls(state, look, units, cloud, None, ranges, origin, direction, label, note)

    @property
    def steps(self) -> np.ndarray:
        """Values of s across the window, in the problem's units."""
        low, high = self.window[0] / self.units.length
        return np.linspace(low, high, POINTS)


def find_cut(state: State, look: Look, units: Units, default_window: str) -> Profile:
    """The line that the user asks for."""
    if look.plane is not None:
        raise ValueError("a cut has no plane; line says where it runs")
    if isinstance(look.line, str | None):
        name = checks.one_of("line", "x" if look.line is None else look.line, [*AXES[: state.dim]])
        return Profile.along(state, look, units, AXES.index(name))
    start, end = _ends(look.line, state.dim)
    cloud, length = find_extent(state), float(np.linalg.norm(end - start))
    window = (0, length) if look.window is None else look.window
    if isinstance(window, str):
        raise ValueError(f"between two points, window is a range of the distance, not {window!r}")
    texts = ["(" + ", ".join(f"{x:.4g}" for x in point) + ")" for point in (start, end)]
    return Profile(
        *(state, look, units, cloud, None, find_range(state, window, cloud, [0], units)),
        origin=start / units.length,
        direction=(end - start) / length,
        label="distance along the line" + (f" ({units.name})" if units.name else ""),
        note=f"from {texts[0]} to {texts[1]} {units.name}".strip(),
    )


def cut(ax: Axes, subject: Subject) -> Heights:
    """|u|² along the line."""
    assert isinstance(subject, Profile)
    state, units = subject.state, subject.units
    values = state.density(subject.origin + subject.steps[:, None] * subject.direction)
    return draw_profile(
        ax, subject, units.density(state.dim) * values, units.density_label(state.dim)
    )


def draw_profile(ax: Axes, subject: Profile, heights: np.ndarray, label: str) -> Heights:
    """A filled curve over the `steps`, or one for each column of `heights`."""
    x, curves = subject.units.length * subject.steps, np.atleast_2d(heights.T)
    for place, curve in enumerate(curves):
        (line,) = ax.plot(x, curve, label=f"component {place}" if len(curves) > 1 else None)
        ax.fill_between(x, curve, color=line.get_color(), alpha=0.15, linewidth=0)
    ax.set(xlim=subject.window[0], xlabel=subject.label, ylabel=label)
    if len(curves) > 1 and subject.look.colorbar:
        add_legend(ax)
    # The axes may hold earlier curves, which stay in view.
    return Heights(ax, 0, _HEADROOM * ax.dataLim.ymax or 1)


def note(subject: Subject) -> str:
    """Where the line runs."""
    assert isinstance(subject, Profile)
    return subject.note


def _ends(line: Any, dim: int) -> np.ndarray:
    try:
        ends = np.array(line, float).reshape(2, dim)
    except (TypeError, ValueError):
        ends = np.zeros((2, dim))
    if not np.isfinite(ends).all() or (ends[0] == ends[1]).all():
        raise ValueError(f"line must name an axis, or be two different {dim}D points, not {line!r}")
    return ends
