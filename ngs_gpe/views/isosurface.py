"""A surface of constant density, by marching tetrahedra."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array

from ..fem.lattice import Lattice

# With the corners sorted from outside to inside, the edges that the surface's triangles join,
# by the number of corners inside.
_TRIANGLES = {
    1: [[(0, 3), (1, 3), (2, 3)]],
    2: [[(0, 2), (0, 3), (1, 3)], [(0, 2), (1, 3), (1, 2)]],
    3: [[(0, 1), (0, 2), (0, 3)]],
}


class Surface(NamedTuple):
    """A triangulated surface. Seen from outside, the triangles run anticlockwise."""

    points: np.ndarray  # (n, 3)
    normals: np.ndarray  # (n, 3)
    triangles: np.ndarray  # (m, 3)


def isosurface(lattice: Lattice, density: float) -> Surface:
    """The surface on which |u|² equals `density`."""
    heights = np.abs(lattice.values) - np.sqrt(density)
    inside = (heights > 0)[lattice.cells].sum(axis=1)
    pieces = []
    for count, table in _TRIANGLES.items():
        cells = lattice.cells[inside == count]
        cells = np.take_along_axis(cells, np.argsort(heights[cells], axis=1), axis=1)
        pieces.append(cells[:, table].reshape(-1, 3, 2))
    edges = np.concatenate(pieces)
    keys, triangles = np.unique(edges @ [len(heights), 1], return_inverse=True)
    triangles = triangles.reshape(-1, 3)
    outer, inner = np.divmod(keys, len(heights))
    outwards = lattice.points[outer] - lattice.points[inner]
    share = heights[inner] / (heights[inner] - heights[outer])
    points = lattice.points[inner] + share[:, None] * outwards

    sides = points[triangles[:, 1:]] - points[triangles[:, :1]]
    areas = np.cross(sides[:, 0], sides[:, 1])
    flipped = (areas * outwards[triangles[:, 0]]).sum(axis=1) < 0
    triangles[flipped], areas[flipped] = triangles[flipped, ::-1], -areas[flipped]

    # The triangles are slivers, so normals are averaged over a few rings of them.
    places = triangles.ravel(), np.repeat(np.arange(len(triangles)), 3)
    touching = coo_array((np.ones(triangles.size), places), (len(points), len(triangles))).tocsr()
    normals = touching @ areas
    for _ in range(3):
        normals = touching @ (touching.T @ normals)
    lengths = np.linalg.norm(normals, axis=1, keepdims=True)
    return Surface(points, normals / np.where(lengths > 0, lengths, 1), triangles)
