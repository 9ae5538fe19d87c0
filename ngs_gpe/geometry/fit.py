"""Whether a Netgen mesh lies on the geometry that it points to.

A mesh that is loaded from a file without a geometry gets the last one that Netgen meshed. Curving
or refining it then bends it towards that shape, or crashes.
"""

import re
from typing import Any

import netgen.meshing
import ngsolve as ng
import numpy as np
from netgen import csg, geom2d, occ

from . import scratch, simplices
from .simplices import NETGEN_LOCK

# A node lies on the geometry within this share of the domain's size. CAD files are no more exact.
_ON_GEOMETRY = 1e-5
# So many halvings take a facet well below that size.
_HALVINGS = 24
# About so many nodes are tested, and at least two on each curve and surface.
_NODES = 100


def has_geometry(mesh: netgen.meshing.Mesh) -> bool:
    """Whether `mesh` follows a geometry when it is refined or curved."""
    return type(mesh.GetGeometry()) not in (netgen.meshing.NetgenGeometry, type(None))


def can_follow(mesh: netgen.meshing.Mesh) -> bool:
    """Whether the geometry is of a kind to follow. Refining on an STL geometry can crash."""
    kinds = {2: (occ.OCCGeometry, geom2d.SplineGeometry), 3: (occ.OCCGeometry, csg.CSGeometry)}
    return isinstance(mesh.GetGeometry(), kinds.get(mesh.dim, ()))


def was_generated(mesh: netgen.meshing.Mesh) -> bool:
    """Whether `mesh` comes straight from a mesher, so that its geometry is its own."""
    return mesh.GetLocalH(1) is not None


def fits(mesh: netgen.meshing.Mesh, generated: bool = False) -> bool:
    """Whether the wall of `mesh` lies on its geometry, and stays there when it is refined."""
    with NETGEN_LOCK:
        return (
            can_follow(mesh)
            and (generated or _has_the_parts(mesh))
            and all(_nodes_lie_on_it(mesh, dim) for dim in range(1, mesh.dim))
            and _curves_steadily(mesh)
        )


def bends(mesh: netgen.meshing.Mesh) -> bool:
    """Whether the facets of one curve in 2D, or one surface in 3D, point different ways."""
    table = _facets(mesh, mesh.dim - 1).NumPy()
    if not len(table):
        return False
    corners = mesh.Coordinates()[table["nodes"][:, : mesh.dim].astype(int) - 1, : mesh.dim]
    return facets_bend(corners, table["index"])


def facets_bend(corners: np.ndarray, parts: np.ndarray) -> bool:
    """Whether facets with `corners` (n, d, d) leave the plane of the first in their part."""
    _, first, part = np.unique(parts, return_index=True, return_inverse=True)
    normals = np.linalg.svd(corners[first, 1:] - corners[first, :1])[2][:, -1]
    heights = np.einsum("nci,ni->nc", corners - corners[first, :1][part], normals[part])
    return bool(np.abs(heights).max() > _ON_GEOMETRY * np.ptp(corners, axis=(0, 1)).max())


def _facets(mesh: netgen.meshing.Mesh, dim: int) -> Any:
    return mesh.Elements1D() if dim == 1 else mesh.Elements2D()


def _has_the_parts(mesh: netgen.meshing.Mesh) -> bool:
    """Whether the geometry has each curve and surface that the mesh names; Netgen never asks."""
    geometry, edges = mesh.GetGeometry(), list(mesh.EdgeDescriptors())
    if (_facets(mesh, 1).NumPy()["index"] > len(edges)).any():
        return False
    if isinstance(geometry, geom2d.SplineGeometry):
        return all(1 <= edge.edgenr <= geometry.GetNSplines() for edge in edges)
    surfaces = [face.surfnr for face in mesh.FaceDescriptors()]
    if isinstance(geometry, csg.CSGeometry):
        surfaces += [number for edge in edges for number in edge.surfnr]
        count = _surface_count(geometry)
        return all(0 <= number < count for number in surfaces)
    curves, faces = len(geometry.edges), len(geometry.faces)
    return all(edge.edgenr <= curves for edge in edges) and max(surfaces, default=0) <= faces


def _surface_count(geometry: csg.CSGeometry) -> int:
    """Netgen tells this only in a saved mesh."""
    empty = netgen.meshing.Mesh()
    empty.SetGeometry(geometry)
    with scratch.folder() as folder:
        try:
            empty.Save(str(folder / "mesh.vol"))
        except netgen.meshing.NgException:
            return 0
        count = re.search(rb"csgsurfaces (\d+)", (folder / "mesh.vol").read_bytes())
    return int(count[1]) if count else 0


def _nodes_lie_on_it(mesh: netgen.meshing.Mesh, dim: int) -> bool:
    """Halve facets of dimension `dim` again and again, towards one corner of each.

    Netgen puts each new node on the geometry, so they close in on the corner only if it is too.
    """
    table = _facets(mesh, dim).NumPy()
    parts = [np.flatnonzero(table["index"] == index) for index in np.unique(table["index"])]
    steps = [max(1, len(rows) // max(2, _NODES // len(parts))) for rows in parts]
    chosen = [row for rows, step in zip(parts, steps, strict=True) for row in rows[::step].tolist()]
    watched = table["nodes"][chosen, 0]
    reach = _ON_GEOMETRY * np.ptp(mesh.Coordinates(), axis=0).max()
    for _ in range(_HALVINGS):
        if not chosen:
            return True
        mesh = _only(mesh, dim, set(chosen))
        mesh.Refine()
        nodes = _facets(mesh, dim).NumPy()["nodes"][:, : dim + 1].astype(int)
        small = np.ptp(mesh.Coordinates()[nodes - 1], axis=1).max(axis=1) <= reach
        chosen = np.flatnonzero(np.isin(nodes, watched).any(axis=1) & ~small).tolist()
    return not chosen


def _only(mesh: netgen.meshing.Mesh, dim: int, rows: set[int]) -> netgen.meshing.Mesh:
    """A mesh of some facets alone, which keep their places on the geometry."""
    part = netgen.meshing.Mesh(dim=mesh.dim)
    part.AddPoints(np.pad(mesh.Coordinates(), ((0, 0), (0, 3 - mesh.dim))))
    for descriptor in (*mesh.FaceDescriptors(), *mesh.EdgeDescriptors()):
        part.Add(descriptor)
    for row, facet in enumerate(_facets(mesh, dim)):
        if row in rows:
            part.Add(facet)
    part.SetGeometry(mesh.GetGeometry())
    return part


def _curves_steadily(mesh: netgen.meshing.Mesh) -> bool:
    """Whether the curved wall is near its flat facets, and keeps its size when it is refined."""
    cells = simplices.from_netgen(mesh).cells
    at_wall = np.flatnonzero((simplices.neighbours(cells)[0] < 0).any(axis=1))
    marked = np.zeros(len(cells), bool)
    marked[at_wall[:: 1 + len(at_wall) // 200]] = True
    coarse, fine = ng.Mesh(mesh.Copy()), ng.Mesh(mesh.Copy())
    coarse.Curve(3)
    fine.SetRefinementFlags(marked.tolist())
    fine.Refine()
    flat = _facet_sizes(fine)
    fine.Curve(3)
    bent, before = _facet_sizes(fine), _facet_sizes(coarse).sum()
    # Even a half circle is less than twice as long as its chord.
    return bool((bent < 2 * flat).all() and abs(bent.sum() - before) <= 0.1 * before)


def _facet_sizes(mesh: ng.Mesh) -> np.ndarray:
    return np.array(ng.Integrate(1, mesh, ng.BND, order=4, element_wise=True))
