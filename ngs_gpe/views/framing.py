"""Where to look: the cloud, the domain, a window on them, and a plane through them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .. import checks
from ..fem.simplex import polynomials
from ..fem.simplex.lattice import reference_lattice
from ..fem.simplex.triangulation import Triangulation
from ..state import State
from .measures import AXES, Units

# Below this share of the peak density, the cloud has ended and the phase is mostly error.
EMPTY = 1e-4


class Extent(NamedTuple):
    """The whereabouts of the density."""

    peak: float
    centre: np.ndarray  # (d,) of mass
    box: np.ndarray  # (d, 2) the ranges outside which it is empty
    peaks: np.ndarray  # (elements,) the largest density in each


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


def sample(
    state: State, elements: np.ndarray, barycentric: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The positions (k, n, d) and values (k, n) at the points `barycentric` (n, d + 1)."""
    space = state.space
    table = polynomials.orthonormal(int(space.orders.max()), barycentric)
    positions = space.triangulation.positions(elements, barycentric)
    return np.moveaxis(positions, 0, -1), space.modes(state.coefficients)[elements] @ table.T


def divisions(state: State, elements: int, pieces: float, per_order: float) -> int:
    """Cuts of an edge: `per_order` times the top order, if that makes at most so many `pieces`."""
    wanted = np.ceil(per_order * state.orders.max())
    return max(int(min(wanted, (pieces / elements) ** (1 / state.dim))), 1)


def find_extent(state: State) -> Extent:
    """Survey the density on a few points of each element."""
    if state.coefficients.ndim == 2:
        peak, centres, boxes, peaks = zip(*map(find_extent, state.components), strict=True)
        box = np.column_stack([np.min(boxes, axis=0)[:, 0], np.max(boxes, axis=0)[:, 1]])
        centre = np.average(centres, axis=0, weights=state.fractions)
        return Extent(max(peak), centre, box, np.max(peaks, axis=0))
    grid = state.space.triangulation
    # An element needs d + 1 cuts to have an inner point, and the wall is zero.
    cuts = max(divisions(state, len(grid), 600_000, 2), state.dim + 1)
    nodes = reference_lattice(state.dim, cuts)[0] / cuts
    points, values = sample(state, np.arange(len(grid)), nodes)
    density = np.abs(values) ** 2
    masses = density * grid.volumes[:, None]
    filled = points[density >= EMPTY * density.max()]
    return Extent(
        float(density.max()),
        np.einsum("kn,knd->d", masses, points) / masses.sum(),
        np.column_stack([filled.min(axis=0), filled.max(axis=0)]),
        density.max(axis=1),
    )


def domain_box(grid: Triangulation) -> np.ndarray:
    """(d, 2): the range of each coordinate."""
    points = grid.points[np.unique(grid.vertices)]
    if grid.curved.any():
        nodes = reference_lattice(grid.dim, 8)[0] / 8
        bulges = grid.positions(np.flatnonzero(grid.curved), nodes).reshape(grid.dim, -1).T
        points = np.vstack([points, bulges])
    return np.column_stack([points.min(axis=0), points.max(axis=0)])


def cloud_box(state: State, cloud: Extent) -> np.ndarray:
    """(d, 2): the cloud with a margin, or the domain where that is not much larger."""
    domain = domain_box(state.space.triangulation)
    widths = np.ptp(cloud.box, axis=1, keepdims=True)
    box = cloud.box + 0.05 * widths * [-1, 1]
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
    low, high = domain_box(state.space.triangulation)[axis]
    if offset is None:
        width = units.length * (np.ptp(cloud.box[axis]) or high - low)
        step = 10 ** np.floor(np.log10(width / 20)) / units.length
        return Plane(axis, float(step * np.round(cloud.centre[axis] / step)) + 0.0)
    found = Plane(axis, offset / units.length)
    if not low < found.offset < high:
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
    if isinstance(window, str):
        if checks.one_of("window", window, ("cloud", "domain")) == "cloud":
            return units.length * cloud_box(state, cloud)[axes]
        return units.length * domain_box(state.space.triangulation)[axes]
    try:
        ranges = np.array(window, float).reshape(len(axes), 2)
    except (TypeError, ValueError):
        ranges = np.zeros((1, 2))
    if not (np.isfinite(ranges).all() and (ranges[:, 0] < ranges[:, 1]).all()):
        raise ValueError(
            f'window must be "cloud", "domain" or {len(axes)} (low, high) ranges, not {window!r}'
        )
    return ranges
