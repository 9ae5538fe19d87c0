"""Netgen meshes that follow a geometry.

Such a mesh knows where on the curves and surfaces its nodes lie. Pickling drops those parameters,
and so does saving a copy; refinement then silently puts new nodes in the wrong places.
"""

import tempfile
from pathlib import Path
from typing import NamedTuple

import netgen.meshing
import ngsolve as ng
import numpy as np

from . import simplices
from .simplices import NETGEN_LOCK


class Packed(NamedTuple):
    """A mesh and its geometry in a form that survives pickling."""

    text: bytes  # in the .vol format
    points: np.ndarray  # in full precision
    geometry: netgen.meshing.NetgenGeometry


def has_geometry(mesh: netgen.meshing.Mesh) -> bool:
    """Whether `mesh` follows a geometry when it is refined or curved."""
    return type(mesh.GetGeometry()) not in (netgen.meshing.NetgenGeometry, type(None))


def pack(mesh: netgen.meshing.Mesh) -> Packed:
    """Everything that `unpack` needs to make a mesh that refines as `mesh` does."""
    with NETGEN_LOCK, tempfile.TemporaryDirectory() as scratch:
        bare, path = mesh.Copy(), Path(scratch, "mesh.vol")
        bare.SetGeometry(None)
        bare.Save(str(path))
        lines = path.read_bytes().splitlines()
    title = lines.index(b"surfaceelements")
    lines[title] += b"uv"
    for row, element in enumerate(mesh.Elements2D(), title + 2):
        lines[row] += "".join(f" {u!r} {v!r}" for u, v in element.uv).encode()
    return Packed(b"\n".join(lines), np.array(mesh.Coordinates()), mesh.GetGeometry())


def unpack(packed: Packed) -> netgen.meshing.Mesh:
    """The mesh that was packed."""
    mesh = load(packed.text)
    mesh.Coordinates()[:] = packed.points
    mesh.SetGeometry(packed.geometry)
    return mesh


def load(text: bytes) -> netgen.meshing.Mesh:
    """Run Netgen's loader on the text of a .vol file. It crashes on text that is not sound."""
    with NETGEN_LOCK, tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "mesh.vol")
        path.write_bytes(text)
        mesh = netgen.meshing.Mesh()
        mesh.Load(str(path))
    return mesh


def check(mesh: netgen.meshing.Mesh) -> None:
    """Raise if the curved wall is far from its flat facets, or changes when it is refined."""
    if mesh.dim == 1 or not has_geometry(mesh):
        return
    cells = simplices.from_netgen(mesh).cells
    at_wall = np.flatnonzero((simplices.neighbours(cells)[0] < 0).any(axis=1))
    marked = np.zeros(len(cells), bool)
    marked[at_wall[:: 1 + len(at_wall) // 200]] = True
    with NETGEN_LOCK:
        coarse, fine = ng.Mesh(mesh.Copy()), ng.Mesh(mesh.Copy())
        coarse.Curve(3)
        fine.SetRefinementFlags(marked.tolist())
        fine.Refine()
        flat = _facet_sizes(fine)
        fine.Curve(3)
        bent, before = _facet_sizes(fine), _facet_sizes(coarse).sum()
    # Even a half circle is less than twice as long as its chord.
    if not (bent < 2 * flat).all() or abs(bent.sum() - before) > 0.1 * before:
        raise ValueError(
            "the mesh does not fit its geometry, as happens once it is scaled, moved or pickled; "
            "mesh the geometry again, or drop it with SetGeometry(None)"
        )


def _facet_sizes(mesh: ng.Mesh) -> np.ndarray:
    return np.array(ng.Integrate(1, mesh, ng.BND, order=4, element_wise=True))
