"""The simplices of a mesh as polygons, with curved edges where the mesh has them."""

import itertools

import numpy as np

from ...fem.simplex.lattice import reference_lattice
from ...fem.simplex.triangulation import Triangulation
from .interface import Cut

_CURVE_STEPS = 16


def polygons(grid: Triangulation, plane: Cut | None) -> tuple[np.ndarray, list[np.ndarray]]:
    """The triangles of a 2D mesh, or the cuts of a 3D one: element numbers and (n, 2) outlines."""
    numbers: list[int] = []
    outlines: list[np.ndarray] = []
    for chosen, steps in ((~grid.curved, 1), (grid.curved, _CURVE_STEPS)):
        elements = np.flatnonzero(chosen)
        if not elements.size:
            continue
        if plane is None:
            loop = np.vstack([_edge(i, (i + 1) % 3, steps)[:-1] for i in range(3)])
            found = dict(zip(elements, _positions(grid, elements, loop), strict=True))
        else:
            found = _cuts(grid, elements, plane, max(steps // 2, 1))
        numbers += found
        outlines += found.values()
    return np.array(numbers, int), outlines


def wall(grid: Triangulation) -> np.ndarray:
    """(edges, n, 2): the boundary of a 2D mesh."""
    steps = _CURVE_STEPS if grid.curved.any() else 1
    elements, opposite = np.nonzero(grid.neighbours < 0)
    edges = np.array([_edge((i + 1) % 3, (i + 2) % 3, steps) for i in range(3)])
    return _positions(grid, elements, edges[opposite])


def _edge(start: int, end: int, steps: int) -> np.ndarray:
    return np.linspace(np.eye(3)[start], np.eye(3)[end], steps + 1)


def _positions(grid: Triangulation, elements: np.ndarray, barycentric: np.ndarray) -> np.ndarray:
    return np.moveaxis(grid.positions(elements, barycentric), 0, -1)


def _cuts(
    grid: Triangulation, elements: np.ndarray, plane: Cut, steps: int
) -> dict[int, np.ndarray]:
    """Join the points at which the plane crosses a net drawn on each tetrahedron's faces."""
    counts, cells = reference_lattice(3, steps)
    pairs = np.sort(cells[:, list(itertools.combinations(range(4), 2))].reshape(-1, 2))
    pairs = np.unique(pairs[(counts[pairs].sum(axis=1) == 0).any(axis=1)], axis=0)
    points, (axis, offset) = _positions(grid, elements, counts / steps), plane
    # A plane along faces of the mesh shows the elements on one side.
    heights = points[..., axis] - offset + 1e-9 * grid.sizes.min()
    found = {}
    for row in np.flatnonzero((heights.min(axis=1) < 0) & (heights.max(axis=1) >= 0)):
        below = heights[row] < 0
        start, end = pairs[below[pairs[:, 0]] != below[pairs[:, 1]]].T
        share = (heights[row, start] / (heights[row, start] - heights[row, end]))[:, None]
        corners = np.delete((1 - share) * points[row, start] + share * points[row, end], axis, 1)
        offsets = corners - corners.mean(axis=0)
        if np.linalg.svd(offsets, compute_uv=False)[-1] > 1e-6 * grid.sizes[elements[row]]:
            found[elements[row]] = corners[np.argsort(np.arctan2(offsets[:, 1], offsets[:, 0]))]
    return found
