"""Choose the reader for a file."""

from pathlib import Path

import netgen.meshing
from netgen import occ

from .. import simplices
from . import content, foreign, freefem, gmsh, listing, step, unread, vol, vtu

_STEP = (".step", ".stp")
_OWN = (".msh", ".msh2", ".msh4", ".vol", ".vtu", *_STEP)
SUFFIXES = (*_OWN, *sorted(set(foreign.FORMATS) - set(_OWN)))


def read(path: Path, notes: list[str]) -> netgen.meshing.Mesh | occ.TopoDS_Shape:
    """The mesh or shape in a file. What the user should be warned of is added to `notes`."""
    path.stat()  # A missing file is reported as such, whatever its suffix.
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    if suffix not in SUFFIXES and path.is_file():
        raise ValueError(
            f"the suffix is not that of a known format: {' '.join(SUFFIXES)}; "
            "Gmsh and ParaView convert most others to .msh or .vtu"
        )
    data = content.load(path)
    unread.check(data, suffix)
    if suffix in _STEP:
        return step.read(data, notes)
    if suffix == ".vol":
        return vol.read(data, notes)
    listed = _listing(path, data, suffix, notes)
    return simplices.to_ngsolve(listing.to_simplices(listed, notes)).ngmesh


def _listing(path: Path, data: bytes, suffix: str, notes: list[str]) -> listing.Listing:
    if suffix == ".vtu":
        return vtu.parse(data)
    # Gmsh shares its suffix with FreeFem++, and with ANSYS, whose sections are in parentheses.
    if suffix == ".msh" and freefem.is_freefem(data):
        return freefem.parse(data)
    if suffix.startswith(".msh") and not (suffix == ".msh" and data.lstrip().startswith(b"(")):
        return gmsh.parse(data, notes)
    return foreign.parse(path, data, suffix, notes)
