"""Choose the reader for a file."""

from pathlib import Path

import netgen.meshing
from netgen import occ

from .. import simplices
from . import content, foreign, gmsh, listing, step, vol

_STEP = (".step", ".stp")
SUFFIXES = (".msh", ".msh2", ".msh4", ".vol", *_STEP, *sorted(set(foreign.FORMATS) - {".msh"}))


def read(path: Path, notes: list[str]) -> netgen.meshing.Mesh | occ.TopoDS_Shape:
    """The mesh or shape in a file. What the user should be warned of is added to `notes`."""
    path.stat()  # A missing file is reported as such, whatever its suffix.
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    if suffix not in SUFFIXES and path.is_file():
        raise ValueError(f"the suffix is not that of a known format: {' '.join(SUFFIXES)}")
    data = content.load(path)
    if suffix in _STEP:
        return step.read(data, notes)
    if suffix == ".vol":
        return vol.read(data, notes)
    # Gmsh shares its suffix with ANSYS, whose sections are in parentheses.
    if suffix.startswith(".msh") and not (suffix == ".msh" and data.lstrip().startswith(b"(")):
        listed = gmsh.parse(data, notes)
    else:
        listed = foreign.parse(path, data, suffix, notes)
    return simplices.to_ngsolve(listing.to_simplices(listed, notes)).ngmesh
