"""Name sound files of formats that are not read, and say how to convert them."""

import re

WITH_GMSH = "convert it with Gmsh: gmsh FILE -0 -o mesh.msh"
WITH_PARAVIEW = (
    "open it in ParaView, apply Merge Blocks if it has blocks and then Tetrahedralize, "
    "and save it as .vtu with zlib or no compression"
)
FROM_ITS_PROGRAM = "export it from the program that wrote it as Gmsh's .msh or as .vtu"
FILL_THE_SURFACE = "mesh the inside first, or pass the solid as a STEP file"
FILL_THE_STL = (
    "an STL file holds no inside, so mesh that first: "
    "Problem(netgen.stl.STLGeometry(path).GenerateMesh())"
)
_FROM_TRIANGLE = (
    "convert it in Python: "
    "n, e = (numpy.loadtxt(name + end, skiprows=1, ndmin=2) for end in ('.node', '.ele')); "
    "meshio.write_points_cells(name + '.vtu', n[:, 1:3], "
    "[('triangle', (e[:, 1:4] - n[0, 0]).astype(int))])"
)
_COMMENTS = rb"\A(?:[ \t\r]*+(?:#.*+)?\n)*+[ \t]*"

# The suffixes, a pattern in the first bytes, the format's name, and the way to convert it.
_KNOWN = [
    (".msh", rb"\A\s*\$NOD\s", "Gmsh's format 1", WITH_GMSH),
    (".msh", _COMMENTS + rb"(?i:mesh\s.*dimension)", "GiD's format", FROM_ITS_PROGRAM),
    (".mesh", rb"\AMFEM ", "MFEM's format", "write it from MFEM with Mesh::PrintVTU"),
    (".mesh", rb"\A\s*\d+\s*\n\s*[-+.\d]", "Netgen's neutral format", "save it as .vol"),
    (".mesh", rb"(?m)^(hVertices|AngleOfCornerBound)", "BAMG's format", "use FreeFem++'s savemesh"),
    (".ele", _COMMENTS + rb"\d+[ \t]+[36]\s", "Triangle's 2D format", _FROM_TRIANGLE),
    (".node", _COMMENTS + rb"\d+[ \t]+2\s", "Triangle's 2D format", _FROM_TRIANGLE),
    (".vtk", rb"(?im)^DATASET\s+POLYDATA", "VTK's POLYDATA format", WITH_PARAVIEW),
    (".dat", rb"\A\s*\(-+Tochnog", "Tochnog's format", FROM_ITS_PROGRAM),
    (".dat", rb"\A\s*\d+ \d+\s*\n\s*1 ", "SALOME's DAT format", "export it as .med"),
    (".dat", rb"(?m)^(BEGIN BULK|GRID[ *,])", "Nastran's format, as .dat", "rename it to .bdf"),
    (".dat .tec", rb"\A#!TDV", "Tecplot's binary format", WITH_PARAVIEW),
    (".inp", _COMMENTS + rb"(?:\d+\s+){5}", "the AVS UCD format, as .inp", "rename it to .avs"),
    (".inp .dat", rb"(?im)^(/PREP7|NBLOCK,)", "ANSYS's APDL format", FROM_ITS_PROGRAM),
    (".off", _COMMENTS + rb"(?:ST|C|N)+OFF\s", "OFF with colours or normals", WITH_GMSH),
    (".xml", rb"<(VTKFile|NEKTAR|gmsh|Xdmf)\b", "an XML format not DOLFIN's", FROM_ITS_PROGRAM),
]


def error(form: str, remedy: str) -> ValueError:
    """The error for a sound file of the format `form`."""
    return ValueError(f"the file is in {form}, which is not read; {remedy}")


def check(data: bytes, suffix: str) -> None:
    """Raise if `data` is known to be of a format that shares its suffix with one that is read."""
    for suffixes, pattern, form, remedy in _KNOWN:
        if suffix in suffixes.split() and re.search(pattern, data[:10_000]):
            raise error(form, remedy)
    # meshio reads only its own layout of CGNS, with these names.
    is_cgns = suffix == ".cgns" and (data.startswith(b"\x89HDF") or b"ADF Database" in data[:32])
    if is_cgns and not (b"GridElements" in data and b"Zone1" in data):
        raise error("the CGNS format", WITH_GMSH)
