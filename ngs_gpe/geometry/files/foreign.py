"""The formats that meshio reads."""

import re
from pathlib import Path

from .. import scratch
from . import content, isolation, unread
from .content import damaged
from .listing import NO_CELLS_HINT, Block, Listing, declared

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
    "wkt": rb"\)\s*\)\s*\)\s*\Z",
    "xdmf": rb">",
}
# Counts of elements that meshio reads but does not compare with what follows them.
_COUNTS = {"ply": rb"element\s+face\s+(\d{1,30})", "su2": rb"NELEM\s*=\s*(\d{1,30})"}
# These neither count their elements nor mark their end.
_OPEN_ENDED = ("abaqus", "flac3d", "obj")
# What opens a part of a file, where meshio would keep only one part or mix them up.
_PARTS = {
    "abaqus": ("instances", rb"(?im)^\*INSTANCE\b"),
    "su2": ("zones", rb"(?m)^[ \t]*NELEM\s*="),
    "tecplot": ("zones", rb"(?im)^[ \t]*ZONE\b"),
}
# A Nastran node that names a coordinate system, in the free, short or long layout.
_LOCAL_NODE = rb"(?m)^GRID(?:\*? *,[^,\n]*, *| {4}.{8} {0,7}|\* {3}.{16} {0,15})[1-9]"
# What to do about a file that holds only a boundary, where Gmsh is not the likely writer.
_HINTS = {
    "ansys": "Fluent's format, which lists faces in place of cells, is not read; "
    + unread.WITH_PARAVIEW,
    "stl": unread.FILL_THE_STL,
} | dict.fromkeys(("obj", "off", "ply", "wkt"), unread.FILL_THE_SURFACE)


def parse(path: Path, data: bytes, suffix: str, notes: list[str]) -> Listing:
    """List the file at `path`, whose content is `data`."""
    form = FORMATS[suffix]
    with scratch.folder() as folder:
        # A UGRID file says in its name how its numbers are stored.
        variant = re.search(r"(\.l?[br][48]l?)\.ugrid", path.name.lower())
        copy = folder / ("mesh" + (variant[1] if variant else "") + suffix)
        copy.write_bytes(_cleaned(data, form))
        if form == "tetgen":
            other = ".node" if suffix == ".ele" else ".ele"
            copy.with_suffix(other).write_bytes(_cleaned(_companion(path, other), form))
        # XDMF finds its HDF5 files from where it lies itself.
        source = path if form == "xdmf" and b"HDF" in data else copy
        points, arrays, names, doubts = isolation.run(
            "meshio_arrays", source, path.parent, form=form
        )

    notes += doubts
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
    if form == "su2":
        notes.append("the su2 format holds no regions, so any that the mesh had are dropped")
    named = {(dim, group): name for group, name in names.items() for dim in (1, 2, 3)}
    return Listing(points, blocks, named, _HINTS.get(form, NO_CELLS_HINT))


def _cleaned(data: bytes, form: str) -> bytes:
    """Text with plain line ends, once it is seen to end properly; binary data as it is."""
    if b"\0" in data or re.match(rb"ply\s+format binary", data):
        # Gmsh ends a binary VTK file without the line break that meshio insists on.
        return data + b"\n" if form == "vtk" and b"Created by Gmsh" in data[:400] else data
    data = content.unix_lines(data)
    if form in _ENDINGS:
        if not re.search(_ENDINGS[form], data[-10_000:]):
            raise damaged(f"it lacks the closing mark of the {form} format")
    elif not data[-1:].isspace():
        raise damaged("its last line has no line break; add one if the line is whole")
    if form in _PARTS and len(re.findall(_PARTS[form][1], data)) > 1:
        raise ValueError(f"the file has several {_PARTS[form][0]}; save it as one mesh")
    return _for_meshio(data, form)


def _for_meshio(data: bytes, form: str) -> bytes:
    """Rewrite what is valid in a text format, but what meshio refuses or misreads."""
    if form == "abaqus":
        _check_abaqus(data)
    if form in ("off", "tetgen"):
        data = re.sub(rb"\A\s*OFF(?= ?\d)", b"OFF\n", _plain_rows(data))
    if form == "off":
        return _off_triangles(data)
    if form == "obj" and re.search(rb"(?m)^f .*-\d", data):
        raise unread.error("OBJ with relative indices", unread.WITH_PARAVIEW)
    if form == "nastran":
        # meshio skips both, and would lose elements or misplace nodes.
        if re.search(rb"(?im)^INCLUDE\b", data):
            raise ValueError("the file includes others; save it as one mesh")
        if re.search(rb"(?m)^CORD[12]", data) and re.search(_LOCAL_NODE, data):
            raise ValueError("the nodes have local coordinates; save them in the basic system")
        return data if b"BEGIN BULK" in data else b"BEGIN BULK\n" + data
    return data


def _plain_rows(data: bytes) -> bytes:
    """Rows of words with one blank between them, and no comments."""
    rows = (b" ".join(line.partition(b"#")[0].split()) for line in data.splitlines())
    return b"".join(row + b"\n" for row in rows if row)


def _off_triangles(data: bytes) -> bytes:
    """Drop the colours that may follow each face, and refuse faces that are not triangles."""
    if not (head := re.match(rb"OFF\s+(\d{1,9}) \d+.*\n", data)):
        return data
    rows = data[head.end() :].splitlines()
    faces = [row.split()[:4] for row in rows[int(head[1]) :]]
    if any(face[0].isdigit() and int(face[0][:9]) > 3 for face in faces):
        raise ValueError("the mesh has quadrilaterals or polygons; use first-order triangles")
    return head[0] + b"\n".join([*rows[: int(head[1])], *map(b" ".join, faces), b""])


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
