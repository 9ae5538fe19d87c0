"""Netgen meshes that follow a geometry.

Such a mesh knows where on the curves and surfaces its nodes lie. Pickling drops those parameters,
and so does saving a copy; refinement then silently puts new nodes in the wrong places.
"""

import re
from typing import NamedTuple

import netgen.meshing
import numpy as np

from . import fit, scratch
from .simplices import NETGEN_LOCK

_EDGE_ROWS = re.compile(rb"(?m)^edgedescriptors\s+\d+[ \t]*\n(?:-?\d.*\n)*")
_UNNAMED_EDGE = re.compile(rb"(?m)^(?:[-+.\de]+ ){7}-?\d+(?= ?$)")


class Packed(NamedTuple):
    """A mesh and its geometry in a form that survives pickling."""

    text: bytes  # in the .vol format
    points: np.ndarray  # in full precision
    geometry: netgen.meshing.NetgenGeometry
    edge_names: tuple[str, ...] = ()  # The text keeps only one word of each.


def trusted_copy(source: netgen.meshing.Mesh, notes: list[str]) -> netgen.meshing.Mesh:
    """A copy that keeps the geometry only if it fits. A curved wall's loss is added to `notes`."""
    with NETGEN_LOCK:
        mesh, generated = source.Copy(), fit.was_generated(source)
    if not fit.has_geometry(mesh) or fit.fits(mesh, generated):
        return mesh
    if generated and fit.can_follow(mesh):
        raise ValueError(
            "the mesh does not fit its geometry, as happens once it is scaled or moved; "
            "mesh the geometry again, or drop it with SetGeometry(None)"
        )
    if mesh.dim > 1 and fit.bends(mesh):
        cause = (
            "the mesh's geometry is a triangulated surface, which cannot be followed"
            if generated
            else "the mesh has no geometry that fits it, as happens once it is saved or pickled"
        )
        notes.append(f"{cause}, so any curved wall is replaced by the mesh's flat facets")
    mesh.SetGeometry(None)
    return mesh


def pack(mesh: netgen.meshing.Mesh) -> Packed:
    """Everything that `unpack` needs to make a mesh that refines as `mesh` does."""
    with NETGEN_LOCK, scratch.folder() as folder:
        bare, path = mesh.Copy(), folder / "mesh.vol"
        for edge in bare.EdgeDescriptors():
            edge.name = "default"
        bare.SetGeometry(None)
        bare.Save(str(path))
        lines = path.read_bytes().splitlines()
    title = lines.index(b"surfaceelements")
    lines[title] += b"uv"
    for row, element in enumerate(mesh.Elements2D(), title + 2):
        lines[row] += "".join(f" {u!r} {v!r}" for u, v in element.uv).encode()
    names = tuple(edge.name for edge in mesh.EdgeDescriptors())
    return Packed(b"\n".join(lines), np.array(mesh.Coordinates()), mesh.GetGeometry(), names)


def unpack(packed: Packed) -> netgen.meshing.Mesh:
    """The mesh that was packed."""
    mesh = load(packed.text)
    mesh.Coordinates()[:] = packed.points
    for edge, name in zip(mesh.EdgeDescriptors(), packed.edge_names, strict=False):
        edge.name = name
    mesh.SetGeometry(packed.geometry)
    return mesh


def load(text: bytes) -> netgen.meshing.Mesh:
    """Run Netgen's loader on the text of a .vol file. It crashes on text that is not sound."""
    with NETGEN_LOCK, scratch.folder() as folder:
        path = folder / "mesh.vol"
        path.write_bytes(with_edge_names(text))
        mesh = netgen.meshing.Mesh()
        mesh.Load(str(path))
    return mesh


def with_edge_names(text: bytes) -> bytes:
    """Name the unnamed edges of a .vol file. Netgen would take the next row's number for a name."""
    return _EDGE_ROWS.sub(lambda rows: _UNNAMED_EDGE.sub(rb"\g<0> default", rows[0]), text)
