"""The vortex lines of a 3D function: chains of the lattice's faces that zeros pierce."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from ..fem.lattice import Lattice
from ..fem.space import Space
from . import zeros

# Lengths are in cores: the distance over which the steepest slope of u would reach its peak.
# These are the radii of the loops that are tried around a zero, and the step along a line.
_RADII, _STEP = (0.25, 0.5, 1, 1.5, 2.2), 0.25
# A loop has so many points. Most loops fail, so each of the second number is looked at first.
_LOOP_POINTS, _FIRST_LOOK = 24, 8
# The steepest slope is taken over about so many edges.
_SLOPES = 500_000


class Chain(NamedTuple):
    """Zeros in their order, with no jump at a periodic seam."""

    points: np.ndarray  # (n, 3); if closed, the last is the first, or that moved by a period
    reach: np.ndarray  # (n,) the size of the lattice's cells
    closed: bool


class Loops(NamedTuple):
    """The least loop of high density around each of n zeros."""

    points: np.ndarray  # (n, 3) the zeros
    turns: np.ndarray  # (n,) of the phase; 0 where there is no such loop
    radii: np.ndarray  # (n,)
    centres: np.ndarray  # (n, 3) the mean of the zeros that it encloses


class Stretch(NamedTuple):
    """A part of a chain that lies within the cloud."""

    points: np.ndarray
    winding: int
    radius: float  # of the loops that show the winding


def find_lines(
    space: Space, u: np.ndarray, lattice: Lattice, level: float
) -> list[tuple[np.ndarray, int]]:
    """The points and winding of each line that loops of |u| ≥ `level` surround."""
    core = _core(space, lattice)
    chains = [_thinned(chain, _STEP * core) for chain in _chains(space, lattice, level, core)]
    chains = [c for c in chains if len(c.points) > 2 and _arc(c.points)[-1] > 2 * _RADII[0] * core]
    if not chains:
        return []
    starts, reach = (np.concatenate([chain[part] for chain in chains]) for part in (0, 1))
    tangents = np.concatenate([_tangents(chain.points, core) for chain in chains])
    loops = _loops(space, u, zeros.polish(space, u, starts, reach), tangents, core, level)
    ends = np.cumsum([len(chain.points) for chain in chains])[:-1]
    stretches = [
        stretch
        for chain, *own in zip(chains, *(np.split(part, ends) for part in loops), strict=True)
        for stretch in _stretches(space, chain.closed, Loops(*own))
    ]
    return [_upwards(space, stretch) for stretch in _distinct(space, stretches)]


def _core(space: Space, lattice: Lattice) -> float:
    # A stride that is prime to 6 meets all kinds of tetrahedra in a cube.
    start, end = lattice.cells[:: 6 * (len(lattice.cells) // (6 * _SLOPES)) + 1, :2].T
    lengths = np.linalg.norm(
        zeros.shortest(space, lattice.points[end] - lattice.points[start]), axis=1
    )
    slope = (np.abs(lattice.values[end] - lattice.values[start]) / lengths).max()
    return float(np.abs(lattice.values).max() / slope) if slope else np.inf


def _chains(space: Space, lattice: Lattice, level: float, core: float) -> Iterator[Chain]:
    """The lines of the linear interpolant's zeros, as far as they are near the cloud."""
    cells = _near_cloud(space, lattice, level, _RADII[-1] * core)
    faces = np.sort(cells[:, list(itertools.combinations(range(4), 3))], axis=2)
    faces = faces[zeros.windings(lattice.values[faces]) != 0]
    if not len(faces):
        return
    # What enters a tetrahedron leaves it, so these faces come in pairs.
    faces, links = np.unique(faces, axis=0, return_inverse=True)
    points, _, reach = zeros.linear_zeros(space, lattice, faces)
    for path in _paths(links.reshape(-1, 2), len(faces)):
        yield Chain(_unwrapped(space, points[path]), reach[path], path[0] == path[-1])


def _near_cloud(space: Space, lattice: Lattice, level: float, distance: float) -> np.ndarray:
    """The crossed cells within `distance` of |u| ≥ `level`. The tail may be full of others."""
    cells, dense = zeros.crossed_cells(lattice), np.abs(lattice.values) >= level
    if not len(cells):
        return cells
    shore = np.zeros(len(dense), bool)
    shore[cells], shore[lattice.cells[zeros.has_both(dense, lattice.cells)]] = True, True
    tree = _tree(space, lattice.points[shore & dense])
    nodes, corners = np.unique(cells, return_inverse=True)
    near = tree.query(lattice.points[nodes], distance_upper_bound=distance)[0] < np.inf
    return cells[near[corners.reshape(cells.shape)].any(axis=1)]


def _paths(links: np.ndarray, count: int) -> Iterator[list[int]]:
    """The paths of a graph whose nodes have one or two `links`. A cycle ends on its first node."""
    neighbours: list[list[int]] = [[] for _ in range(count)]
    for a, b in links.tolist():
        neighbours[a].append(b)
        neighbours[b].append(a)
    for start in np.argsort(np.bincount(links.ravel()), kind="stable").tolist():
        path = [start]
        while neighbours[path[-1]]:
            path.append(neighbours[path[-1]].pop())
            neighbours[path[-1]].remove(path[-2])
        if len(path) > 2:
            yield path


def _thinned(chain: Chain, step: float) -> Chain:
    """The ends of `chain`, and between them no two points much closer than `step`."""
    arc = _arc(chain.points)
    marks = np.linspace(0, arc[-1], int(arc[-1] / step) + 2)
    kept = np.unique(np.rint(np.interp(marks, arc, np.arange(len(arc)))).astype(int))
    kept[[0, -1]] = 0, len(arc) - 1
    return Chain(chain.points[kept], chain.reach[kept], chain.closed)


def _tangents(points: np.ndarray, core: float) -> np.ndarray:
    """The directions of chords, which pass over the wiggles of a multiple vortex's strands."""
    arc = _arc(points)
    half = min(core, arc[-1] / 8)
    chords = np.transpose(
        [np.interp(arc + half, arc, x) - np.interp(arc - half, arc, x) for x in points.T]
    )
    return chords / np.linalg.norm(chords, axis=1, keepdims=True)


def _loops(
    space: Space, u: np.ndarray, points: np.ndarray, tangents: np.ndarray, core: float, level: float
) -> Loops:
    """Try ever wider loops across the `tangents`, until |u| stays above `level` on them."""
    first = np.cross(tangents, np.eye(3)[np.abs(tangents).argmin(axis=1)])
    first /= np.linalg.norm(first, axis=1, keepdims=True)
    angles = np.linspace(0, 2 * np.pi, _LOOP_POINTS, endpoint=False)[:, None]
    circle = np.cos(angles) * first[:, None] + np.sin(angles) * np.cross(tangents, first)[:, None]
    turns, radii, centres = np.zeros(len(points), int), np.zeros(len(points)), points.copy()
    for radius in core * np.array(_RADII):
        open_ = np.flatnonzero(radii == 0)
        for stride in (_FIRST_LOOK, 1):
            loops = points[open_, None] + radius * circle[open_, ::stride]
            values = space.evaluate(u, loops.reshape(-1, 3)).reshape(loops.shape[:2])
            dense = np.abs(values).min(axis=1) >= level
            open_, values = open_[dense], values[dense]
        turns[open_], radii[open_] = zeros.windings(values), radius
        centres[open_] += zeros.mean_offset(values, radius * circle[open_])
    return Loops(points, turns, radii, centres)


def _stretches(space: Space, closed: bool, loops: Loops) -> Iterator[Stretch]:
    """The runs of a chain's points that have a winding."""
    points, turns, radii, centres = loops
    order = np.arange(len(points))
    if closed:
        # It begins at a gap if it has one, and otherwise low down.
        heights = zeros.into_box(space, points[:-1])[:, 2]
        order = (order + np.lexsort((heights, turns[:-1] != 0))[0]) % (len(points) - 1)
    flags = np.concatenate([[False], turns[order] != 0, [False]])
    for start, end in np.flatnonzero(np.diff(flags)).reshape(-1, 2):
        own = order[start:end]
        winding, radius = round(np.median(turns[own])), float(np.median(radii[own]))
        line = _unwrapped(space, (centres if abs(winding) > 1 else points)[own])
        if winding and len(own) > 2 and _arc(line)[-1] > 2 * radius:
            yield Stretch(line, winding, radius)


def _distinct(space: Space, stretches: list[Stretch]) -> Iterator[Stretch]:
    """The strands of a multiple vortex, and wisps at its ends, count as the longest of them."""
    if not stretches:
        return
    stretches = sorted(stretches, key=lambda stretch: -_arc(stretch.points)[-1])
    tree = _tree(space, np.concatenate([stretch.points for stretch in stretches]))
    taken, start = np.zeros(tree.n, bool), 0
    for stretch in stretches:
        around = tree.query_ball_point(stretch.points, stretch.radius)
        if np.mean([taken[near].any() for near in around]) < 0.5:
            taken[start : start + len(around)] = True
            yield stretch
        start += len(around)


def _upwards(space: Space, stretch: Stretch) -> tuple[np.ndarray, int]:
    """List a line upwards, or a ring so that it winds positively, with its middle in the box."""
    points, winding, _ = stretch
    if (points[-1, 2] - points[0, 2] or winding) < 0:
        points, winding = points[::-1], -winding
    middle = points[len(points) // 2]
    return points + (zeros.into_box(space, middle) - middle), winding


def _arc(points: np.ndarray) -> np.ndarray:
    """The length along a line up to each of its points."""
    return np.append(0, np.cumsum(np.linalg.norm(np.diff(points, axis=0), axis=1)))


def _unwrapped(space: Space, points: np.ndarray) -> np.ndarray:
    """The same line, moved by whole periods wherever it jumps across the box."""
    points = points.copy()
    for axis, period in enumerate(space.periods):
        if period:
            points[1:, axis] -= period * np.cumsum(np.round(np.diff(points[:, axis]) / period))
    return points


def _tree(space: Space, points: np.ndarray) -> KDTree:
    """A tree whose distances cross the periodic seams."""
    periods, points = space.periods, points.copy()
    for _ in range(2):  # The first remainder of a tiny negative number rounds to the period.
        points[:, periods > 0] %= periods[periods > 0]
    return KDTree(points, boxsize=periods if periods.any() else None, balanced_tree=False)
