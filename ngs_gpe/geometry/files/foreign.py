"""The formats that meshio reads."""

import re
import tempfile
from pathlib import Path

from . import content, isolation
from .content import damaged
from .listing import Block, Listing, declared

# meshio's name of the format, by suffix.
FORMATS = {
    suffix: form
    for form, suffixes in {
        "abaqus": ".inp",
        "ansys": ".msh",
        "avsucd": ".avs",
        "cgns": ".cgns",
        "dolfin-xml": ".xml",
        "exodus": ".e .exo .ex2",
        "flac3d": ".f3grid",
        "h5m": ".h5m",
        "hmf": ".hmf",
        "mdpa": ".mdpa",
        "med": ".med",
        "medit": ".mesh .meshb",
        "nastran": ".bdf .fem .nas",
        "obj": ".obj",
        "off": ".off",
        "permas": ".post .dato",
        "ply": ".ply",
        "stl": ".stl",
        "su2": ".su2",
        "tecplot": ".dat .tec",
        "tetgen": ".ele .node",
        "ugrid": ".ugrid",
        "vtk": ".vtk",
        "vtu": ".vtu",
        "wkt": ".wkt",
        "xdmf": ".xdmf .xmf",
    }.items()
    for suffix in suffixes.split()
}

# What closes a text file of the format. Any other must end with a line break, for its last
# number to be known whole.
_ENDINGS = {
    "ansys": rb"\)\s*\Z",
    "dolfin-xml": rb">",
    "mdpa": rb"(?m)^End \w+\s*\Z",
    "medit": rb"(?m)^[ \t]*End\s*\Z",
    "nastran": rb"(?m)^ENDDATA",
    "permas": rb"(?m)^\$(FIN|END STRUCTURE)",
    "stl": rb"(?m)^[ \t]*endsolid.*\s*\Z",
    "vtu": rb">",
    "wkt": rb"\)\s*\)\s*\)\s*\Z",
    "xdmf": rb">",
}
# Counts of elements that meshio reads but does not compare with what follows them.
_COUNTS = {"ply": rb"element\s+face\s+(\d{1,30})", "su2": rb"NELEM\s*=\s*(\d{1,30})"}
# These neither count their elements nor mark their end.
_OPEN_ENDED = ("abaqus", "flac3d", "obj")


def parse(path: Path, data: bytes, suffix: str, notes: list[str]) -> Listing:
    """List the file at `path`, whose content is `data`."""
    form = FORMATS[suffix]
    with tempfile.TemporaryDirectory() as scratch:
        # A UGRID file says in its name how its numbers are stored.
        variant = re.search(r"(\.l?[br][48]l?)\.ugrid", path.name.lower())
        copy = Path(scratch, "mesh" + (variant[1] if variant else "") + suffix)
        copy.write_bytes(_cleaned(data, form))
        if form == "tetgen":
            other = ".node" if suffix == ".ele" else ".ele"
            copy.with_suffix(other).write_bytes(_cleaned(_companion(path, other), form))
        # XDMF finds its HDF5 files from where it lies itself.
        source = path if form == "xdmf" and b"HDF" in data else copy
        points, arrays, names = isolation.run("meshio_arrays", source, path.parent, form=form)

    declared(len(points), "nodes")
    count = declared(sum(len(nodes) for _, nodes, _ in arrays), "elements")
    blocks = [Block(*entry) for entry in arrays]
    if form in _COUNTS and count < (due := sum(map(int, re.findall(_COUNTS[form], data)))):
        raise damaged(f"it holds {count} of the {due} elements that it declares")
    if form in _OPEN_ENDED and b"\0" not in data:
        notes.append(
            f"the {form} format does not mark its end, so a file that was cut short between two "
            "lines cannot be told from a whole one; check that the mesh is complete"
        )
    return Listing(points, blocks, {(d, n): name for n, name in names.items() for d in (1, 2, 3)})


def _cleaned(data: bytes, form: str) -> bytes:
    """Text with plain line ends, once it is seen to end properly; binary data as it is."""
    if b"\0" in data or re.match(rb"ply\s+format binary", data):
        return data
    data = content.unix_lines(data)
    if form in _ENDINGS:
        if not re.search(_ENDINGS[form], data[-10_000:]):
            raise damaged(f"it lacks the closing mark of the {form} format")
    elif not data[-1:].isspace():
        raise damaged("its last line has no line break; add one if the line is whole")
    if form == "abaqus":
        _check_abaqus(data)
    # Gmsh, among others, writes these two in ways that are valid but that meshio refuses.
    if form == "nastran" and b"BEGIN BULK" not in data:
        return b"BEGIN BULK\n" + data
    return re.sub(rb"\AOFF[ \t]+(?=\d)", b"OFF\n", data) if form == "off" else data


def _check_abaqus(data: bytes) -> None:
    """Refuse what meshio misreads: it keeps only the last nodes, and mixes up partial sets."""
    if len(re.findall(rb"(?im)^\*NODE[ \t]*(?:,|$)", data)) > 1:
        raise ValueError("the file has several *NODE sections; save it as one part")
    headers = re.findall(rb"(?im)^\*ELEMENT[ \t]*,.*", data)
    sets = set(re.findall(rb"(?i)ELSET\s*=\s*([^,\n]+)", b"\n".join(headers)))
    if 0 < len(sets) < len(headers):
        raise ValueError("each *ELEMENT section must have an ELSET of its own, or none may")


def _companion(path: Path, suffix: str) -> bytes:
    for candidate in (path.with_suffix(suffix), path.with_suffix(suffix.upper())):
        if candidate.exists():
            try:
                return content.load(candidate)
            except ValueError as error:
                raise ValueError(f"in {candidate.name}, {error}") from None
    raise ValueError(f"a TetGen mesh also needs the file {path.with_suffix(suffix).name}")
