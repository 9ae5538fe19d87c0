"""Meshes of quadrilaterals or hexahedra that are tensor grids."""

import math
from typing import Any

import netgen.meshing
import ngsolve as ng
import numpy as np

from .simplices import NETGEN_LOCK

# The corners of a segment, a quadrilateral and a hexahedron, in the order of their vertices.
_SQUARE = [(0, 0), (1, 0), (1, 1), (0, 1)]
CORNERS = {
    1: np.array([(0,), (1,)]),
    2: np.array(_SQUARE),
    3: np.array([(*corner, height) for height in (0, 1) for corner in _SQUARE]),
}
_CELL_TYPES = {2: 11, 3: 25}

# Coordinates that differ by this share of the box lie on one grid line. That is far above the
# round-off of a mesh generator, and far below the thinnest graded layer.
SAME_LINE = 1e-12


def tensor_breaks(mesh: netgen.meshing.Mesh) -> tuple[list[np.ndarray], np.ndarray] | None:
    """The grid lines on each axis, and the C-order index of each element's cell.

    The answer is None unless `mesh` is a whole grid of straight, axis-parallel quadrilaterals or
    hexahedra of one material. Segments are simplices too, so they count only with periodic ends.
    """
    vertices = _cell_vertices(mesh)
    if vertices is None:
        return None
    corners = np.array(mesh.Coordinates())[vertices, : mesh.dim]
    if not np.isfinite(corners).all():
        return None
    breaks, indices = zip(*map(_grid_lines, np.moveaxis(corners, 2, 0)), strict=True)
    places, shape = np.stack(indices, axis=2), [len(lines) - 1 for lines in breaks]
    if len(vertices) != math.prod(shape) or not _are_cells(places):
        return None
    cells = np.ravel_multi_index(tuple(places.min(axis=1).T), shape)
    whole = len(np.unique(cells)) == len(cells)
    # Two vertices at one place would make a slit.
    joined = len(np.unique(vertices)) == math.prod(map(len, breaks))
    return (list(breaks), cells) if whole and joined and _is_straight(mesh, corners) else None


def _cell_vertices(mesh: netgen.meshing.Mesh) -> np.ndarray | None:
    """(elements, corners), if all are quadrilaterals, or all hexahedra, of one material."""
    dim = mesh.dim
    if dim == 1 and "periodic" in mesh.GetRegionNames(dim=0):
        return np.array([[vertex.nr - 1 for vertex in cell.vertices] for cell in mesh.Elements1D()])
    if dim not in _CELL_TYPES:
        return None
    elements = mesh.Elements2D() if dim == 2 else mesh.Elements3D()
    if not len(elements):
        return None
    table, names = elements.NumPy(), dict(enumerate(mesh.GetRegionNames(dim=dim), 1))
    materials = {names.get(index) or "default" for index in np.unique(table["index"]).tolist()}
    if (table["type"] != _CELL_TYPES[dim]).any() or len(materials) > 1:
        return None
    vertices = table["nodes"][:, : 2**dim].astype(np.int64) - 1
    return vertices if vertices.min() >= 0 and vertices.max() < len(mesh.Points()) else None


def _blur(coordinates: np.ndarray) -> float:
    """By how much coordinates along an axis may differ, and be the same."""
    return max(SAME_LINE * np.ptp(coordinates), 4 * np.spacing(np.abs(coordinates).max()))


def _grid_lines(coordinates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct `coordinates`, and the place of each among them."""
    values = np.unique(coordinates)
    lines = values[np.diff(values, prepend=-np.inf) > _blur(values)]
    return lines, np.searchsorted(lines, coordinates, side="right") - 1


def _are_cells(places: np.ndarray) -> bool:
    """Whether the corners (elements, corners, d) on the grid each make one cell, untwisted."""
    dim = places.shape[2]
    steps = places - places[:, :1]
    sides = steps[:, [1, 3, 4][:dim]]
    one_step_on_each_axis = (np.abs(sides).sum(axis=1) == 1) & (np.abs(sides).sum(axis=2) == 1)
    return bool(one_step_on_each_axis.all() and (CORNERS[dim] @ sides == steps).all())


def _is_straight(mesh: netgen.meshing.Mesh, corners: np.ndarray) -> bool:
    """Whether a point inside each cell lies where the cell's corners put it."""
    if mesh.GetCurveOrder() <= 1:
        return True
    dim = mesh.dim
    inside = np.array([0.31, 0.43, 0.23][:dim])  # It is on no line of symmetry.
    with NETGEN_LOCK:
        view = ng.Mesh(mesh)
        points = view.MapToAllElements(ng.IntegrationRule([tuple(inside)], [1.0]), ng.VOL)
        found = ng.CF((ng.x, ng.y, ng.z))(points)[:, :dim]
    expected = np.where(CORNERS[dim], inside, 1 - inside).prod(axis=1) @ corners
    return bool(np.abs(found - expected).max() <= 10 * _blur(corners))


def is_grid(mesh: object) -> bool:
    """Whether `mesh` is an NGSolve or Netgen mesh that `read_grid` takes."""
    source = mesh.ngmesh if isinstance(mesh, ng.Mesh) and mesh.deformation is None else mesh
    return isinstance(source, netgen.meshing.Mesh) and tensor_breaks(source) is not None


def read_grid(mesh: object) -> tuple[list[np.ndarray], np.ndarray, tuple[bool, ...]]:
    """What `tensor_breaks` gives, and for each axis whether its ends are named "periodic"."""
    source: Any = mesh.ngmesh if isinstance(mesh, ng.Mesh) else mesh
    found = tensor_breaks(source)
    assert found is not None
    dim, points = source.dim, np.array(source.Coordinates())
    periodic = [False] * dim
    if "periodic" in source.GetRegionNames(dim=dim - 1):
        with NETGEN_LOCK:
            view = ng.Mesh(source)
        for facet in view.Boundaries("periodic").Elements():
            corners = points[[vertex.nr for vertex in facet.vertices], :dim]
            periodic[int(np.ptp(corners, axis=0).argmin())] = True
    return *found, tuple(periodic)
