"""The vortices of a 2D function."""

import numpy as np

from ..fem.lattice import Lattice
from ..fem.space import Space
from . import zeros


def find_points(
    space: Space, u: np.ndarray, lattice: Lattice, level: float
) -> list[tuple[np.ndarray, int]]:
    """The centre and winding of each patch of |u| < `level` that has a winding and is enclosed."""
    cores, size = zeros.crossed_cells(lattice), np.abs(lattice.values)
    turns = zeros.windings(lattice.values[cores])
    cores, turns = cores[turns != 0], turns[turns != 0]
    deepest = cores[np.arange(len(cores)), size[cores].argmin(axis=1)]
    low = size < level
    low[deepest] = True
    patch = _patches(lattice, low)
    enclosed = ~np.isin(patch[deepest], _open_patches(space, lattice, patch, low))
    if not enclosed.any():
        return []
    starts, sides, reach = zeros.linear_zeros(space, lattice, cores[enclosed])
    turns = turns[enclosed] * np.sign(np.linalg.det(sides)).astype(int)
    points, labels = zeros.polish(space, u, starts, reach), patch[deepest[enclosed]]

    found = []
    members, nodes = _by_label(labels), _by_label(np.where(np.isin(patch, labels), patch, -1))
    for label, own in members.items():
        if winding := int(turns[own].sum()):
            first = points[own[0]]
            centre = first + turns[own] @ zeros.shortest(space, points[own] - first) / winding
            if abs(winding) > 1:
                offsets = zeros.shortest(space, lattice.points[nodes[label]] - centre)
                radius = np.linalg.norm(offsets, axis=1).max() + reach[own].max()
                centre = _centre(space, u, centre, radius, winding)
            found.append((zeros.into_box(space, centre), winding))
    return found


def _patches(lattice: Lattice, low: np.ndarray) -> np.ndarray:
    """(nodes,): a label that connected `low` nodes share. Each other node has its own."""
    cells, flags = lattice.cells, low[lattice.cells]
    edges = [cells[flags[:, i] & flags[:, j]][:, [i, j]] for i, j in ((0, 1), (1, 2), (2, 0))]
    return zeros.groups(np.concatenate(edges), len(low))


def _open_patches(space: Space, lattice: Lattice, patch: np.ndarray, low: np.ndarray) -> np.ndarray:
    """Those that no loop encloses: they touch the wall, or span a whole period."""
    found = [patch[lattice.on_wall]]
    for axis in np.flatnonzero(space.periods):
        lines, places = np.unique(lattice.points[:, axis], return_inverse=True)
        met = np.unique(patch[low].astype(int) * len(lines) + places[low]) // len(lines)
        found.append(np.flatnonzero(np.bincount(met) == len(lines)))
    return np.concatenate(found)


def _by_label(labels: np.ndarray) -> dict[int, np.ndarray]:
    """The places of each label that is not negative."""
    places = np.flatnonzero(labels >= 0)
    places = places[np.argsort(labels[places], kind="stable")]
    distinct, starts = np.unique(labels[places], return_index=True)
    return dict(zip(distinct.tolist(), np.split(places, starts[1:]), strict=True))


def _centre(
    space: Space, u: np.ndarray, centre: np.ndarray, radius: float, winding: int
) -> np.ndarray:
    """The centre of a multiple vortex, from the phase on a circle around it."""
    angles = np.linspace(0, 2 * np.pi, 32 * abs(winding), endpoint=False)
    circle = radius * np.column_stack([np.cos(angles), np.sin(angles)])
    for _ in range(3):
        values = space.evaluate(u, centre + circle)
        if not values.all() or zeros.windings(values) != winding:
            break
        centre = centre + zeros.mean_offset(values, circle)
    return centre
