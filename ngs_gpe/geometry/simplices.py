"""Simplicial meshes as plain arrays, to and from NGSolve."""

import math
import threading
from collections.abc import Sequence
from typing import NamedTuple

import netgen.meshing
import ngsolve as ng
import numpy as np

# Netgen's mesher and refiner release the interpreter lock but keep global state.
NETGEN_LOCK = threading.RLock()

MAX_ELEMENTS = 1_000_000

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
    dim, source = mesh.dim, mesh.ngmesh
    if dim not in (1, 2, 3) or mesh.ne == 0:
        raise ValueError("the mesh has no elements that fill a domain; is it empty or a surface?")
    table = (source.Elements1D, source.Elements2D, source.Elements3D)[dim - 1]().NumPy()
    if dim > 1 and (other := table["type"][table["type"] != _SIMPLEX_TYPES[dim]]).size:
        kind = _OTHER_TYPES.get(int(other[0]), "elements that are not simplices")
        raise ValueError(f"the mesh has {kind}; use first-order triangles or tetrahedra")
    cells = table["nodes"][:, : dim + 1].astype(np.int64) - 1
    points = np.array(source.Coordinates())[:, :dim]
    regions = table["index"].astype(np.int64) - 1
    if dim == 1:  # The index of a segment need not be its region.
        regions = np.array([element.index for element in mesh.Elements(ng.VOL)])
    return Simplices(points, cells, regions, tuple(mesh.GetMaterials()))


def to_ngsolve(simplices: Simplices) -> ng.Mesh:
    """Build an NGSolve mesh whose whole boundary is named "wall".

    Vertices and elements keep their numbers. Elements are turned to positive orientation.
    """
    points, cells, regions, names = simplices
    dim = points.shape[1]
    cells = cells.copy()
    turned = signed_volumes(points[cells]) * (-1 if dim == 3 else 1) < 0  # Netgen's handedness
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
    partner = partner.reshape(cells.shape)
    return partner // corners, np.where(partner < 0, -1, partner % corners)


def check(simplices: Simplices) -> None:
    """Raise a ValueError that names the fault, unless the mesh is fit to solve on."""
    points, cells = simplices[:2]
    if len(cells) > MAX_ELEMENTS:
        raise ValueError(f"the mesh has {len(cells):,} elements; the limit is {MAX_ELEMENTS:,}")
    corners = points[cells]
    if not np.isfinite(corners).all():
        raise ValueError("the mesh has coordinates that are not finite")
    extent = np.ptp(corners, axis=1).max(axis=1)
    flat = np.abs(signed_volumes(corners)) <= 1e-12 * extent ** points.shape[1]
    if flat.any():
        where = corners[flat.argmax()].mean(axis=0).tolist()
        raise ValueError(f"the mesh has {flat.sum()} degenerate elements, the first at {where}")
    neighbours(cells)


def _facet_corners(dim: int) -> np.ndarray:
    return np.array([[i for i in range(dim + 1) if i != j] for j in range(dim + 1)])
