"""Where to look: the cloud, the domain, a window on them, and a plane through them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .. import checks
from ..snapshot import Snapshot
from ..state import State
from .elements import elements_of
from .measures import AXES, Units

# Below this share of the peak density, the cloud has ended and the phase is mostly error.
EMPTY = 1e-4
# A moving cloud throws off a thin spray. Below this share of the peak no colour scale shows it, so
# the window leaves it out.
_SPRAY = 0.01
# Its window is centred on the domain if it is off by less than this share of its width.
_NEARLY_CENTRED = 0.1
# A density whose first harmonic along a periodic axis is below this share has no centre there.
_EVEN = 0.01


class Extent(NamedTuple):
    """The whereabouts of the density."""

    peak: float
    centre: np.ndarray  # (d,) of mass
    box: np.ndarray  # (d, 2) the ranges outside which it is empty


class Plane(NamedTuple):
    """The plane on which the coordinate number `axis` equals `offset`."""

    axis: int
    offset: float

    @property
    def others(self) -> list[int]:
        """The coordinates that vary on the plane."""
        return [axis for axis in range(3) if axis != self.axis]

    def text(self, units: Units) -> str:
        """Its equation."""
        return f"{AXES[self.axis]} = {units.text(self.offset)}"


def find_extent(state: State) -> Extent:
    """Survey the density on a few points of each element."""
    if state.coefficients.ndim == 2:
        peaks, centres, boxes = zip(*map(find_extent, _filled(state)), strict=True)
        box = np.column_stack([np.min(boxes, axis=0)[:, 0], np.max(boxes, axis=0)[:, 1]])
        weights = [part.fractions[0] for part in _filled(state)]
        return Extent(max(peaks), np.average(centres, axis=0, weights=weights), box)
    points, density, volumes = elements_of(state).survey()
    masses = density * volumes / (density @ volumes)
    centre, periods = masses @ points, state.space.periods
    for axis in np.flatnonzero(periods):
        # A cloud may lie across the seam, so its centre is taken on a circle.
        middle, wave = state.space.bounds[axis].mean(), 2 * np.pi / periods[axis]
        harmonic = masses @ np.exp(1j * wave * (points[:, axis] - middle))
        if abs(harmonic) > _EVEN:
            centre[axis] = middle + np.angle(harmonic) / wave
    filled = points[density >= (_SPRAY if isinstance(state, Snapshot) else EMPTY) * density.max()]
    box = np.column_stack([filled.min(axis=0), filled.max(axis=0)])
    return Extent(float(density.max()), centre, box)


def _filled(mixture: State) -> list[State]:
    return [part for part in mixture.components if part.fractions[0] >= EMPTY**2]


def cloud_box(state: State, cloud: Extent) -> np.ndarray:
    """(d, 2): the cloud with a margin, or the domain where that is not much larger."""
    domain = state.space.bounds
    widths = np.ptp(cloud.box, axis=1, keepdims=True)
    box = cloud.box + 0.05 * widths * [-1, 1]
    if isinstance(state, Snapshot):
        middle = domain.mean(axis=1, keepdims=True)
        centred = middle + np.abs(box - middle).max(axis=1, keepdims=True) * [-1, 1]
        offsets = np.abs(box.mean(axis=1, keepdims=True) - middle)
        box = np.where(offsets < _NEARLY_CENTRED * widths, centred, box)
    near_wall = (domain - box) * [-1, 1] < 0.1 * widths
    return np.where(near_wall | (widths == 0), domain, box)


def check_plane(plane: Any) -> tuple[int, float | None]:
    """The axis and the offset, if one is given, of "z" or ("z", 0.5)."""
    if plane is None:
        return 2, None
    if isinstance(plane, str):
        return AXES.index(checks.one_of("plane", plane, tuple(AXES))), None
    if not isinstance(plane, Sequence) or len(plane) != 2 or not isinstance(plane[0], str):
        raise ValueError(f'plane must be like "z" or ("z", 0.5), not {plane!r}')
    return check_plane(plane[0])[0], checks.finite("the plane's offset", plane[1])


def find_plane(state: State, plane: Any, cloud: Extent, units: Units) -> Plane | None:
    """The plane that the user asks for, by default through the centre of mass; None below 3D."""
    if state.dim < 3:
        if plane is not None:
            raise ValueError(f"only a 3D state has planes, and this one is {state.dim}D")
        return None
    axis, offset = check_plane(plane)
    low, high = state.space.bounds[axis]
    if offset is None:
        width = units.length * (np.ptp(cloud.box[axis]) or high - low)
        step = 10 ** np.floor(np.log10(width / 20)) / units.length
        if state.space.periods[axis] and min(abs(cloud.centre[axis] - [low, high])) < step / 2:
            return Plane(axis, float(high))  # Rounding would lead beside the seam, or past it.
        return Plane(axis, float(step * np.round(cloud.centre[axis] / step)) + 0.0)
    found = Plane(axis, offset / units.length)
    if not (
        low < found.offset < high or (state.space.periods[axis] and found.offset in (low, high))
    ):
        raise ValueError(
            f"the plane {found.text(units)} misses the domain, "
            f"which spans {units.text(low)} to {units.text(high)}"
        )
    return found


def find_window(
    state: State, window: Any, cloud: Extent, plane: Plane | None, units: Units
) -> np.ndarray:
    """The (low, high) range of each axis of a figure, in its `units`."""
    axes = list(range(state.dim)) if plane is None else plane.others
    return find_range(state, window, cloud, axes, units)


def find_range(
    state: State, window: Any, cloud: Extent, axes: list[int], units: Units
) -> np.ndarray:
    """The (low, high) range of each of the coordinates `axes`, in the `units`."""
    if isinstance(window, str):
        if checks.one_of("window", window, ("cloud", "domain")) == "cloud":
            return units.length * cloud_box(state, cloud)[axes]
        return units.length * state.space.bounds[axes]
    return checked_ranges(window, len(axes), '"cloud", "domain"')


def checked_ranges(window: Any, count: int, names: str) -> np.ndarray:
    """(count, 2): a user's window, which is not one of the `names`."""
    try:
        ranges = np.array(window, float).reshape(count, 2)
    except (TypeError, ValueError):
        ranges = np.zeros((1, 2))
    if not (np.isfinite(ranges).all() and (ranges[:, 0] < ranges[:, 1]).all()):
        raise ValueError(f"window must be {names} or {count} (low, high) ranges, not {window!r}")
    return ranges
