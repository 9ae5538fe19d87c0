"""Simplicial meshes as plain arrays, to and from NGSolve."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import netgen.meshing
import ngsolve as ng
import numpy as np

from ..parallel.locks import ProcessLock

# Netgen's mesher and refiner release the interpreter lock but keep global state.
NETGEN_LOCK = ProcessLock()

MAX_ELEMENTS = 1_000_000

# Netgen's options for a starting mesh. Its threads spin for seconds where they must share a core.
COARSE = {"curvaturesafety": 1.5, "grading": 0.6, "parallel_meshing": False}

_SIMPLEX_TYPES = {2: 10, 3: 20}
_OTHER_TYPES = {
    11: "quadrilaterals",
    12: "second-order triangles",
    13: "second-order quadrilaterals",
    14: "second-order quadrilaterals",
    21: "second-order tetrahedra",
    22: "pyramids",
    23: "prisms",
    25: "hexahedra",
}


class Simplices(NamedTuple):
    """A mesh of segments, triangles or tetrahedra."""

    points: np.ndarray  # (vertices, d)
    cells: np.ndarray  # (elements, d + 1) vertex numbers
    regions: np.ndarray  # (elements,) places in `names`
    names: Sequence[str]


def from_ngsolve(mesh: ng.Mesh) -> Simplices:
    """Copy the arrays of `mesh`; elements and their vertices keep NGSolve's order."""
    points, cells, regions, _ = from_netgen(mesh.ngmesh)
    if mesh.dim == 1:  # The index of a segment need not be its region.
        regions = np.array([element.index for element in mesh.Elements(ng.VOL)])
    return Simplices(points, cells, regions, tuple(mesh.GetMaterials()))


def from_netgen(source: netgen.meshing.Mesh) -> Simplices:
    """Copy the arrays of `source`, without names. This is safe on a mesh that NGSolve is not."""
    dim = source.dim
    lists = (source.Elements1D, source.Elements2D, source.Elements3D)
    if dim not in (1, 2, 3) or not len(lists[dim - 1]()):
        if dim == 3 and len(source.Elements2D()):
            raise ValueError("the mesh is only a surface in 3D; make it with dim=2, or fill it")
        raise ValueError(f"the mesh is empty: it has no {dim}D elements")
    table = lists[dim - 1]().NumPy()
    if dim > 1 and (other := table["type"][table["type"] != _SIMPLEX_TYPES[dim]]).size:
        kind = _OTHER_TYPES.get(int(other[0]), "elements that are not simplices")
        raise ValueError(f"the mesh has {kind}; use first-order triangles or tetrahedra")
    cells = table["nodes"][:, : dim + 1].astype(np.int64) - 1
    if cells.min() < 0 or cells.max() >= len(source.Points()):
        raise ValueError("an element of the mesh refers to a point that it does not have")
    points = np.array(source.Coordinates())[:, :dim]
    return Simplices(points, cells, table["index"].astype(np.int64) - 1, ())


def to_ngsolve(simplices: Simplices, orient: bool = True) -> ng.Mesh:
    """Build an NGSolve mesh whose whole boundary is named "wall".

    Vertices and elements keep their numbers. With `orient`, elements are turned to positive
    orientation.
    """
    points, cells, regions, names = simplices
    dim = points.shape[1]
    cells = cells.copy()
    turned = signed_volumes(points[cells]) * (-1 if dim == 3 else 1) < 0  # Netgen's handedness
    turned &= orient
    cells[turned, :2] = cells[turned, 1::-1]

    mesh = netgen.meshing.Mesh(dim=dim)
    padded = np.zeros((len(points), 3))
    padded[:, :dim] = points
    mesh.AddPoints(padded)
    indices = [mesh.AddRegion(name, dim=dim) for name in names]
    starts = np.flatnonzero(np.diff(regions, prepend=-1))
    for start, run in zip(starts, np.split(cells.astype(np.int32), starts[1:]), strict=True):
        mesh.AddElements(dim=dim, index=indices[regions[start]], data=run, base=0)

    elements, opposite = np.nonzero(neighbours(cells)[0] < 0)
    facets = cells[elements[:, None], _facet_corners(dim)[opposite]]
    if dim == 1:
        mesh.SetBCName(0, "wall")
        for (vertex,) in facets:
            mesh.Add(netgen.meshing.Element0D(netgen.meshing.PointId(int(vertex) + 1), index=1))
    else:
        inward = (opposite + dim) % 2 == 1
        facets[inward, :2] = facets[inward, 1::-1]
        wall = mesh.AddRegion("wall", dim=dim - 1)
        mesh.AddElements(dim=dim - 1, index=wall, data=facets.astype(np.int32), base=0)
    return ng.Mesh(mesh)


def signed_volumes(corners: np.ndarray) -> np.ndarray:
    """The volumes of simplices with corners (n, d + 1, d), negative where they are mirrored."""
    return np.linalg.det(corners[:, 1:] - corners[:, :1]) / math.factorial(corners.shape[2])


def neighbours(cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For the facet opposite each vertex: the element across it, and that element's far vertex.

    Both arrays have the shape of `cells`, and hold -1 at the wall.
    """
    corners = cells.shape[1]
    facets = np.sort(cells[:, _facet_corners(corners - 1)], axis=2).reshape(-1, corners - 1)
    order = np.lexsort(facets.T)
    same = np.flatnonzero((facets[order[1:]] == facets[order[:-1]]).all(axis=1))
    if (np.diff(same) == 1).any():
        raise ValueError("the mesh has overlapping elements: more than two share one facet")
    partner = np.full(len(facets), -1)
    partner[order[same]], partner[order[same + 1]] = order[same + 1], order[same]
    table = partner.reshape(cells.shape)
    return table // corners, np.where(table < 0, -1, table % corners)


def check(simplices: Simplices) -> None:
    """Raise a ValueError that names the fault, unless the mesh is fit to solve on."""
    points, cells = simplices.points, np.sort(simplices.cells, axis=1)
    check_size(len(cells))
    corners = points[cells]
    check_coordinates(corners)
    volumes, extent = signed_volumes(corners), np.ptp(corners, axis=1).max(axis=1)
    # Rounding the coordinates moves a corner by this much.
    blur = 1e-15 * np.abs(corners).max(axis=(1, 2))
    flat = np.abs(volumes) <= (1e-12 * extent + blur) * extent ** (points.shape[1] - 1)
    if flat.any():
        where = place(corners[flat.argmax()])
        raise ValueError(f"the mesh has degenerate elements: {flat.sum()}, the first at {where}")
    # With vertices in rising order, this sign tells on which side of a facet its element lies.
    sides = np.sign(volumes)[:, None] * (-1) ** np.arange(cells.shape[1])
    across, far = neighbours(cells)
    if (folded := ((across >= 0) & (sides == sides[across, far])).any(axis=1)).any():
        where = place(corners[folded.argmax()])
        raise ValueError(f"the mesh has folded, overlapping elements, the first at {where}")


def check_size(elements: int) -> None:
    """Raise if a mesh with so many elements is beyond the limit."""
    if elements > MAX_ELEMENTS:
        raise ValueError(f"the mesh has {elements:,} elements; the limit is {MAX_ELEMENTS:,}")


def check_coordinates(coordinates: np.ndarray) -> None:
    """Raise unless volumes can be computed from `coordinates`."""
    if not np.isfinite(coordinates).all():
        raise ValueError("the mesh has coordinates that are not finite")
    if np.abs(coordinates).max() > 1e40:
        raise ValueError("the mesh has coordinates beyond 1e40; change the units")


def place(corners: np.ndarray) -> str:
    """The centre of a simplex, for a message."""
    return "(" + ", ".join(f"{c:.6g}" for c in corners.mean(axis=0)) + ")"


def _facet_corners(dim: int) -> np.ndarray:
    return np.array([[i for i in range(dim + 1) if i != j] for j in range(dim + 1)])
