"""What a figure is asked to show, and where that lies for a given state."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import Colormap

from .. import checks
from ..state import State
from .framing import Extent, Plane, find_extent, find_plane, find_window
from .measures import Units

# A window that is longer than this for its width is stretched, since its short side would have
# no room for ticks, and nothing could be seen across it.
THINNEST = 4.0


@dataclass(frozen=True)
class Look:
    """The arguments of `State.plot` that all the panels of a figure share."""

    window: Any = None
    plane: Any = None
    vortices: bool = True
    cmap: str | Colormap | None = None
    vmin: float | None = None
    vmax: float | None = None
    colorbar: bool = True
    axis: Any = None
    line: Any = None

    def __post_init__(self) -> None:
        if not isinstance(self.cmap, str | Colormap | None):
            raise TypeError(f"cmap must be a Colormap or its name, not {type(self.cmap).__name__}")
        if isinstance(self.cmap, str) and self.cmap not in colormaps:
            raise ValueError(
                f'cmap must name a colour map of matplotlib, such as "viridis", not {self.cmap!r}'
            )
        for name in ("vmin", "vmax"):
            if getattr(self, name) is not None:
                checks.finite(name, getattr(self, name))
        if self.vmin is not None and self.vmax is not None:
            self.limits(self.vmin, self.vmax)
        if not isinstance(self.colorbar, bool | np.bool_):
            raise TypeError(f"colorbar must be True or False, not {self.colorbar!r}")

    def colours(self, default: Colormap) -> Colormap:
        """The user's colour map, or the `default`."""
        return default if self.cmap is None else colormaps.get_cmap(self.cmap)

    def limits(self, low: float, high: float) -> tuple[float, float]:
        """The ends of a scale for values from `low` to `high`."""
        low = low if self.vmin is None else self.vmin
        high = high if self.vmax is None else self.vmax
        if low >= high:
            raise ValueError(f"vmin must be below vmax, but they are {low:g} and {high:g}")
        return low, high


@dataclass(frozen=True)
class Subject:
    """A state as one panel shows it. Only the `window` is in the `units` of the figure."""

    state: State
    look: Look
    units: Units
    cloud: Extent
    plane: Plane | None
    window: np.ndarray  # (axes, 2)

    @classmethod
    def find(cls, state: State, look: Look, units: Units, default_window: str) -> "Subject":
        """Find the cloud, the plane and the window."""
        cloud = find_extent(state)
        plane = find_plane(state, look.plane, cloud, units)
        window = default_window if look.window is None else look.window
        ranges = find_window(state, window, cloud, plane, units)
        return cls(state, look, units, cloud, plane, ranges)

    @property
    def axes(self) -> list[int]:
        """The coordinates along the sides of the window."""
        return list(range(self.state.dim)) if self.plane is None else self.plane.others

    @property
    def shape(self) -> float | None:
        """The height of the panel over its width; None for a curve, which takes any shape."""
        if len(self.window) < 2:
            return None
        width, height = np.ptp(self.window, axis=1)
        return float(np.clip(height / width, 1 / THINNEST, THINNEST))

    @property
    def stretch(self) -> float:
        """How much longer a length looks upwards than across: 1, unless the window is thin."""
        width, height = np.ptp(self.window, axis=1)
        return (self.shape or 1) / float(height / width)
