"""Grid lines that a potential's planes and the box's walls call for, on any kind of cell."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from ..fem.features import Interface

# In a wall of height H, u falls like exp(−√(2H) x). Its layers end at so many of those lengths.
_LAYERS = 4.0, 20.0
# Next to a hard wall, the density heals within so many healing lengths.
_HEALED = 7.0
# A layer is worth a line if it takes less than this share of the cell that it lies in. A line that
# is closer to a plane than the second share of its cell gives way to it.
_THIN, _GIVES_WAY = 0.4, 0.3
# No cell is thinner than this share of the coordinates. The estimate counts a thinner tail.
THINNEST = 4e-12


def with_planes(
    lines: np.ndarray,
    planes: Sequence[Interface],
    mass: float,
    healing: float,
    walls: Sequence[float],
) -> np.ndarray:
    """`lines`, with one on each plane, and with layers."""
    positions = np.array([plane.position for plane in planes])
    if planes:
        sizes = np.minimum(np.diff(lines[:-1]), np.diff(lines[1:]))
        close = np.abs(lines[1:-1, None] - positions).min(axis=1) < _GIVES_WAY * sizes
        lines = np.union1d(np.delete(lines, 1 + np.flatnonzero(close)), positions)
    return with_layers(lines, planes, mass, healing, walls)


def with_layers(
    lines: np.ndarray,
    planes: Sequence[Interface],
    mass: float,
    healing: float,
    walls: Sequence[float],
) -> np.ndarray:
    """`lines`, with layers inside the high side of each plane, and beside hard `walls`."""
    least = THINNEST * np.abs(lines).max()
    wanted = [(wall, side, _HEALED * healing) for wall in walls for side in (-1, 1)]
    for plane, (end, side) in itertools.product(planes, enumerate((-1, 1))):
        for rise in sorted({own[end] for own in (plane.rises, *plane.lesser)} - {0}):
            depth = 1 / math.sqrt(2 * mass * rise)
            resolved = bool(_LAYERS[0] * depth > least)
            wanted += [(plane.position, side, layer * depth) for layer in _LAYERS] * resolved
            wanted += [(plane.position, -side, _HEALED * healing)] * (depth < healing)
    layers = []
    for position, side, thickness in wanted:
        place = int(np.searchsorted(lines, position)) + side
        if 0 <= place < len(lines) and thickness < _THIN * abs(lines[place] - position):
            layers.append(position + side * thickness)
    for layer in layers:
        if np.abs(lines - layer).min() > least / 2:
            lines = np.union1d(lines, [layer])
    return lines


def between(lines: Sequence[float], walls: np.ndarray) -> np.ndarray:
    """A user's grid `lines`, for a box that ends at these `walls`."""
    slack = THINNEST * np.abs(walls).max()
    return np.array(
        [walls[0], *(x for x in lines if walls[0] + slack < x < walls[1] - slack), walls[1]]
    )
