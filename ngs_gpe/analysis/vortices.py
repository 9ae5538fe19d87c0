"""Find the vortices of a function: points in 2D, lines in 3D."""

import itertools
import math
from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components, depth_first_order
from scipy.spatial import KDTree

from ..fem.lattice import Lattice
from ..fem.space import Space

CUTOFF = 0.01


@dataclass(frozen=True)
class Vortex:
    """A zero of u in 2D. The phase gains 2π × `winding` on an anticlockwise turn around it."""

    position: tuple[float, float]
    winding: int

    @property
    def x(self) -> float:
        """The first coordinate."""
        return self.position[0]

    @property
    def y(self) -> float:
        """The second coordinate."""
        return self.position[1]


@dataclass(frozen=True, eq=False)
class VortexLine:
    """A line of zeros of u in 3D, listed upwards. A ring ends on its first point.

    The phase gains 2π × `winding` on a right-handed turn around the line.
    """

    points: np.ndarray  # (n, 3)
    winding: int

    @property
    def position(self) -> tuple[float, ...]:
        """The middle point of the line."""
        return tuple(self.points[len(self.points) // 2].tolist())

    @property
    def length(self) -> float:
        """The length of the line."""
        return float(np.linalg.norm(np.diff(self.points, axis=0), axis=1).sum())


def find_vortices(
    space: Space, u: np.ndarray, cutoff: float = CUTOFF
) -> tuple[Vortex, ...] | tuple[VortexLine, ...]:
    """The zeros of `u` that a loop of density above `cutoff` times the peak density encloses."""
    if space.dim == 1 or not np.iscomplexobj(u):
        return ()
    lattice = space.lattice(u, cutoff)
    level = np.sqrt(cutoff) * np.abs(lattice.values).max()
    return (_points if space.dim == 2 else _lines)(space, u, lattice, level)


def _points(space: Space, u: np.ndarray, lattice: Lattice, level: float) -> tuple[Vortex, ...]:
    """One vortex for each connected patch of low density that has a winding and no wall."""
    cells, size = lattice.cells, np.abs(lattice.values)
    windings = _windings(lattice.values[cells])
    cores, windings = cells[windings != 0], windings[windings != 0]
    sides = lattice.points[cores[:, 1:]] - lattice.points[cores[:, :1]]
    windings = windings * np.sign(np.linalg.det(sides))
    deepest = cores[np.arange(len(cores)), size[cores].argmin(axis=1)]

    low = size < level
    low[deepest] = True
    edges = cells[:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2)
    _, patch = connected_components(_graph(edges[low[edges].all(axis=1)], len(low)), directed=False)
    enclosed = ~np.isin(patch[deepest], patch[lattice.on_wall])
    cores, windings, labels = cores[enclosed], windings[enclosed], patch[deepest[enclosed]]
    if not len(cores):
        return ()
    reach = np.linalg.norm(sides[enclosed], axis=2).max(axis=1)
    zeros = _polish(space, u, lattice.points[cores].mean(axis=1), reach)
    found = []
    for label in np.unique(labels):
        own = labels == label
        if winding := round(windings[own].sum()):
            centre = windings[own] @ zeros[own] / winding
            if abs(winding) > 1:
                radius = np.linalg.norm(lattice.points[patch == label] - centre, axis=1).max()
                centre = _centre(space, u, centre, radius + reach[own].max(), winding)
            found.append(Vortex(tuple(centre.tolist()), winding))
    return tuple(sorted(found, key=lambda vortex: math.hypot(*vortex.position)))


def _centre(
    space: Space, u: np.ndarray, centre: np.ndarray, radius: float, winding: int
) -> np.ndarray:
    """The centre of a multiple vortex, from the phase on a circle around it.

    Inside, u is so small that the error of the space scatters its zeros. Seen from a circle, a
    vortex at z makes the phase grow fastest on the side of z, with a first moment of z / 2.
    """
    angles = np.linspace(0, 2 * np.pi, 32 * abs(winding) + 1)
    circle = radius * np.column_stack([np.cos(angles), np.sin(angles)])
    for _ in range(3):
        values = space.evaluate(u, centre + circle)
        turns = np.angle(values[1:] * values[:-1].conj()) / (2 * np.pi)
        if not values.all() or round(turns.sum()) != winding:
            break
        centre = centre + turns @ (circle[1:] + circle[:-1]) / winding
    return centre


def _lines(space: Space, u: np.ndarray, lattice: Lattice, level: float) -> tuple[VortexLine, ...]:
    """Chain the faces that zeros pierce, and keep the stretches that lie within the cloud."""
    corner_values = lattice.values[lattice.cells]
    crossed = np.ones(len(corner_values), bool)
    for part in (corner_values.real, corner_values.imag):
        crossed &= (part.min(axis=1) <= 0) & (part.max(axis=1) >= 0)
    faces = np.sort(lattice.cells[crossed][:, list(itertools.combinations(range(4), 3))], axis=2)
    pierced = _windings(lattice.values[faces]) != 0
    passed = pierced.sum(axis=1) == 2
    if not passed.any():
        return ()
    faces, links = np.unique(faces[passed][pierced[passed]], axis=0, return_inverse=True)
    corners, links = lattice.points[faces], links.reshape(-1, 2)
    reach = np.ptp(corners, axis=1).max(axis=1)
    points = _polish(space, u, corners.mean(axis=1), reach)

    steps = np.linalg.norm(np.diff(lattice.points[lattice.cells[:, :2]], axis=1)[:, 0], axis=1)
    core = (
        np.abs(lattice.values).max() / (np.abs(np.diff(corner_values[:, :2])[:, 0]) / steps).max()
    )
    tangents, windings, radii = _surroundings(space, u, points, links, core, level)
    graph = _graph(links[(windings[links] != 0).all(axis=1)], len(points))
    degrees = np.bincount(np.concatenate(graph.coords), minlength=len(points))
    _, labels = connected_components(graph, directed=False)

    lines: list[VortexLine] = []
    for label in np.argsort(-np.bincount(labels), kind="stable"):
        members = np.flatnonzero(labels == label)
        if len(members) < 3:
            break
        order = depth_first_order(graph, members[degrees[members].argmin()], directed=False)[0]
        if degrees[members].min() == 2:
            order = np.append(order, order[0])
        elif points[order[-1], 2] < points[order[0], 2]:
            order = order[::-1]
        along = np.sign((np.gradient(points[order], axis=0) * tangents[order]).sum(axis=1))
        line = VortexLine(points[order], round(np.median(along * windings[order])))
        # The strands of a multiple vortex, and wisps at its ends, are that same vortex.
        radius = np.median(radii[order])
        repeated = any(
            np.median(KDTree(other.points).query(line.points)[0]) < radius for other in lines
        )
        if line.winding and line.length > 2 * radius and not repeated:
            lines.append(line)
    return tuple(sorted(lines, key=lambda line: math.hypot(*line.position[:2])))


def _surroundings(
    space: Space, u: np.ndarray, points: np.ndarray, links: np.ndarray, core: float, level: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The tangent at each zero, and the winding and radius of the least loop above `level`."""
    graph = _graph(links, len(points)).tocsr()
    _, strands = connected_components(graph, directed=False)
    tangents = np.empty_like(points)
    for place, near in enumerate(KDTree(points).query_ball_point(points, core)):
        near = [
            *(i for i in near if strands[i] == strands[place]),
            *links[(links == place).any(1)].ravel(),
        ]
        tangents[place] = np.linalg.svd(points[near] - points[near].mean(axis=0))[2][0]
    first = np.cross(tangents, np.eye(3)[np.abs(tangents).argmin(axis=1)])
    first /= np.linalg.norm(first, axis=1, keepdims=True)
    angles = np.linspace(0, 2 * np.pi, 24, endpoint=False)[:, None]
    circle = np.cos(angles) * first[:, None] + np.sin(angles) * np.cross(tangents, first)[:, None]
    windings, radii = np.zeros(len(points), int), np.zeros(len(points))
    for radius in core * np.array([0.25, 0.5, 1, 1.5, 2.2]):
        open_ = np.flatnonzero(radii == 0)
        loops = points[open_, None] + radius * circle[open_]
        values = space.evaluate(u, loops.reshape(-1, 3)).reshape(-1, len(angles))
        dense = np.abs(values).min(axis=1) >= level
        windings[open_[dense]], radii[open_[dense]] = _windings(values[dense]), radius
    return tangents, windings, radii


def _windings(values: np.ndarray) -> np.ndarray:
    """The turns of the phase around closed loops of `values` (..., n)."""
    phase = np.angle(values) / (2 * np.pi)
    return -np.round(np.roll(phase, -1, axis=-1) - phase).sum(axis=-1).astype(int)


def _graph(edges: np.ndarray, nodes: int) -> coo_array:
    return coo_array((np.ones(len(edges), np.int8), tuple(edges.T)), shape=(nodes, nodes))


def _polish(space: Space, u: np.ndarray, starts: np.ndarray, reach: np.ndarray) -> np.ndarray:
    """Newton's method for u = 0. A point that would stray beyond `reach` stays where it is."""
    points, dim = starts.copy(), space.dim
    offsets = 1e-6 * reach[:, None, None] * np.eye(dim + 1, dim, -1)
    for _ in range(12):
        values = space.evaluate(u, (points[:, None] + offsets).reshape(-1, dim)).reshape(
            -1, dim + 1
        )
        slopes = (values[:, 1:] - values[:, :1]) / (1e-6 * reach[:, None])
        inverse = np.linalg.pinv(np.stack([slopes.real, slopes.imag], axis=1))
        step = inverse[..., 0] * values[:, :1].real + inverse[..., 1] * values[:, :1].imag
        step[np.linalg.norm(points - step - starts, axis=1) > 2 * reach] = 0
        points -= step
        if (np.abs(step) <= 1e-9 * reach[:, None]).all():
            break
    return points
