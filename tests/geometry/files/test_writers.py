"""Files as programs other than meshio write them.

Those in data/writers come from Gmsh 4.15 and VTK 9.7. Each holds the box [0, 3] × [0, 1], or its
3D form of height 1, with one region on each side of x = 1.
"""

import re
import warnings
from pathlib import Path

import mesh_samples as samples
import meshio
import ngsolve as ng
import numpy as np
import pytest
from mesh_samples import block, lshape, region_volumes, volume
from netgen import csg
from pytest import approx

from ngs_gpe import read_mesh
from ngs_gpe.geometry.files import isolation

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

WRITERS = Path(__file__).parents[2] / "data" / "writers"
NODES = "4 2 0 0\n1 0 0\n2 2 0\n3 2 1\n4 0 1\n"
ZONE = "ZONE N=3, E=1, F=FEPOINT, ET=TRIANGLE\n0 0\n1 0\n0 1\n1 2 3\n"
SU2 = "NDIME= 2\nNELEM= 1\n5 0 1 2\nNPOIN= 3\n0 0\n1 0\n0 1\n"
GRIDS = "GRID,1,{},0.,0.,0.\nGRID,2,,1.,0.,0.\nGRID,3,,0.,1.,0.\nCTRIA3,1,1,1,2,3\nENDDATA\n"


@pytest.fixture(autouse=True)
def here(monkeypatch):
    monkeypatch.setattr(isolation, "run", samples.run_here)


def written(path, text):
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return path


def check_box(mesh, left, right):
    assert region_volumes(mesh) == approx({left: 1, right: 2})
    assert ng.Integrate(1, mesh, ng.BND) == approx({2: 8, 3: 14}[mesh.dim])


def freefem(points, cells, facets=1):
    regions = 3 + (points[cells, 0].mean(axis=1) > 1)
    rows = [(len(points), len(cells), facets), *((*point, 0) for point in points.tolist())]
    rows += np.column_stack([cells + 1, regions]).tolist() + [[*cells[0, 1:] + 1, 1]] * facets
    return "".join(" ".join(map(str, row)) + "\n" for row in rows)


@pytest.mark.parametrize("encoding", ["text", "raw", "zlib", "lzma"])
def test_the_pieces_of_a_vtu_are_joined_without_their_ghosts(encoding):
    with pytest.warns(UserWarning, match="were joined"):
        check_box(read_mesh(WRITERS / f"vtk-pieces-{encoding}.vtu"), "1", "2")


@pytest.mark.parametrize(
    ("name", "regions"),
    [("vtk-big-endian.vtu", "12"), ("vtk-binary.vtk", "12"), ("gmsh-binary.vtk", "57")],
)
def test_binary_vtk_keeps_its_regions(name, regions):
    check_box(read_mesh(WRITERS / name), *regions)


@pytest.mark.parametrize("encoding", ["text", "raw", "zlib", "lzma"])
def test_a_spoilt_vtu_gives_a_plain_error(tmp_path, encoding):
    data, random = (WRITERS / f"vtk-pieces-{encoding}.vtu").read_bytes(), np.random.default_rng(0)
    for place in random.integers(len(data) - 2, size=60):
        with pytest.raises(ValueError, match="damaged"):
            read_mesh(written(tmp_path / "a.vtu", data[: place + 1]))
        spoilt = data[:place] + bytes([random.choice(list(b"09-A\xff"))]) + data[place + 1 :]
        try:
            with warnings.catch_warnings(action="ignore"):
                assert read_mesh(written(tmp_path / "a.vtu", spoilt)).ne
        except ValueError as error:
            assert str(error).startswith(str(tmp_path))


def test_med_groups_are_regions():
    pytest.importorskip("h5py")
    check_box(read_mesh(WRITERS / "gmsh-groups.med.gz"), "left", "right")
    with pytest.warns(UserWarning, match="dropped as regions"):
        assert region_volumes(read_mesh(WRITERS / "gmsh-families.med.gz")) == approx({"default": 3})


def test_su2_warns_of_its_regions():
    with pytest.warns(UserWarning, match="no regions.*dropped"):
        assert volume(read_mesh(WRITERS / "gmsh.su2")) == approx(3)


@pytest.mark.parametrize("facets", [0, 1])
@pytest.mark.parametrize("dim", [2, 3])
def test_freefem_whole_and_cut(tmp_path, dim, facets):
    text = freefem(*block([0, 1, 3], *[[0, 1]] * (dim - 1)), facets)
    for form in (text, text.replace("\n", " \r\n\r\n "), text.replace(".0", ".0D+00")):
        check_box(read_mesh(written(tmp_path / "a.msh", form)), "3", "4")
    for length in range(1, len(text) - 1):
        with pytest.raises(ValueError, match="damaged"):
            read_mesh(written(tmp_path / "a.msh", text[:length]))


def test_a_flat_surface_mesh_of_freefem(tmp_path):
    points, cells = block([0, 1, 3], [0, 1])
    path = written(tmp_path / "a.msh", freefem(samples.padded(points), cells))
    check_box(read_mesh(path), "3", "4")


@pytest.mark.parametrize(
    ("name", "text"),
    [
        (
            "a.off",
            "# by hand\nOFF 4\t2  0\n0 0 0\n2 0 0\n2 1 0 # far\n0 1 0\n3 0 1 2 9 9 9\n3 0 2 3\n",
        ),
        (
            "a.mesh",
            "MeshVersionFormatted 2\nDimension 2\nVertices\n4\n0 0 0\n2 0 0\n2 1 0\n0 1 0\n"
            "RequiredVertices\n1\n1\nTriangles\n2\n1 2 3 0\n1 3 4 0\nEnd\n",
        ),
    ],
)
def test_optional_parts_of_a_format(tmp_path, name, text):
    assert volume(read_mesh(written(tmp_path / name, text))) == approx(2)


def test_tetgen_with_tabs_and_comments(tmp_path):
    written(tmp_path / "a.node", "4\t3\t0\t0\n1 0 0 0 # origin\n2 6 0 0\n3 0 1 0\n4 0 0 1\n")
    path = written(tmp_path / "a.ele", "1\t4\t0\n# elements\n1 1 2 3 4\n# Generated by tetgen\n")
    assert volume(read_mesh(path)) == approx(1)


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("gmsh.cgns.gz", None, "CGNS.*gmsh FILE"),
        ("vtk-lz4.vtu", None, "LZ4.*ParaView"),
        ("vtk-polydata.vtk", None, "POLYDATA.*ParaView"),
        ("a.node", NODES, "Triangle"),
        ("a.msh", "$NOD\n1\n1 0 0 0\n$ENDNOD\n", "format 1.*gmsh FILE"),
        ("a.msh", "MESH dimension 2 ElemType Triangle Nnode 3\nCoordinates\n", "GiD"),
        ("a.mesh", "MFEM mesh v1.0\n\ndimension\n2\n", "MFEM"),
        ("a.inp", "# UCD\n3 1 0 0 0\n1 0 0 0\n", r"AVS.*\.avs"),
        ("a.dat", "BEGIN BULK\n" + GRIDS.format(""), r"Nastran.*\.bdf"),
        ("a.obj", "v 0 0 0\nv 1 0 0\nv 0 1 0\nf -3 -2 -1\n", "relative indices"),
        ("a.off", "OFF\n4 1 0\n0 0 0\n1 0 0\n1 1 0\n0 1 0\n4 0 1 2 3\n", "quadrilaterals"),
        ("a.stl", "solid empty\nendsolid empty\n", "no segments, triangles"),
        ("a.dat", 'VARIABLES = "X", "Y"\n' + 2 * ZONE, "several zones"),
        ("a.su2", "NZONE= 2\n" + 2 * SU2, "several zones"),
        ("a.inp", "*Instance, name=a, part=p\n*Instance, name=b, part=p\n", "several instances"),
        ("a.bdf", "INCLUDE 'rest.bdf'\n" + GRIDS.format(""), "includes others"),
        ("a.bdf", "CORD2C,5\n" + GRIDS.format(5), "local coordinates"),
        ("a.xdmf", "<Xdmf Version='9.0'></Xdmf>", "xdmf format.*export it"),
    ],
)
def test_what_is_not_read_is_named_and_not_called_damaged(tmp_path, name, text, cause):
    path = WRITERS / name if text is None else written(tmp_path / name, text)
    with pytest.raises(ValueError, match=cause) as caught:
        read_mesh(path)
    assert "damaged" not in str(caught.value).removeprefix(str(path))


def test_the_stl_of_a_solid_names_the_way_to_fill_it(tmp_path):
    faces = [(0, 2, 1), (0, 1, 3), (1, 2, 3), (0, 3, 2)]
    with pytest.raises(ValueError, match=r"STL file holds no inside.*STLGeometry"):
        read_mesh(samples.write(tmp_path / "a.stl", np.eye(4, 3), faces))


def test_the_recipe_for_triangles_files_works(tmp_path):
    written(tmp_path / "a.node", NODES)
    with pytest.raises(ValueError, match="Triangle's 2D format") as caught:
        read_mesh(written(tmp_path / "a.ele", "2 3 0\n1 1 2 3\n2 1 3 4\n# by triangle\n"))
    recipe = str(caught.value).partition("in Python: ")[2]
    exec(recipe, {"numpy": np, "meshio": meshio, "name": str(tmp_path / "a")})
    assert volume(read_mesh(tmp_path / "a.vtu")) == approx(2)


def test_a_vol_file_without_endmesh(tmp_path):
    path = samples.write_any(tmp_path / "a.vol", *lshape())
    text = path.read_text().partition("endmesh")[0]
    with pytest.warns(UserWarning, match="lacks the endmesh"):
        assert region_volumes(read_mesh(written(path, text))) == approx({"trap": 3})
    older = text[text.index("mesh3d") :]
    assert region_volumes(read_mesh(written(path, older))) == approx({"trap": 3})


def test_an_older_vol_file_with_a_curved_wall_warns(tmp_path):
    ball = csg.CSGeometry()
    ball.Add(csg.Sphere(csg.Pnt(0, 0, 0), 1))
    mesh, path = ball.GenerateMesh(maxh=1, parallel_meshing=False), tmp_path / "a.vol"
    mesh.Save(str(path))
    text = re.search(r"(?s)(mesh3d.*)endmesh", path.read_text())[1]
    with pytest.warns(UserWarning, match="flat facets"):
        assert volume(read_mesh(written(path, text))) == approx(volume(ng.Mesh(mesh)))


def test_an_older_vol_file_with_segments_on_two_lines(tmp_path):
    text = (
        "mesh3d\ndimension\n3\nvolumeelements\n1\n1 4 1 2 3 4\n  surf1 surf2 p1 p2\n"
        "edgesegmentsgi2\n1\n"
        "1 0 1 2 -1 -1\n1 2 1 0 0 0\npoints\n4\n0 0 0\n6 0 0\n0 1 0\n0 0 1\n"
    )
    assert volume(read_mesh(written(tmp_path / "a.vol", text))) == approx(1)


def test_a_vol_file_that_does_not_fit_its_surfaces_keeps_flat_facets(tmp_path):
    path = tmp_path / "a.vol"
    csg.unit_cube.GenerateMesh(maxh=1, parallel_meshing=False).Save(str(path))
    text = re.sub(r"(?<=plane 6\n)1\S* 1\S* 1\S*", "2 2 2", path.read_text())
    with pytest.warns(UserWarning, match="flat facets"):
        mesh = read_mesh(written(path, text))
    mesh.Refine()
    assert volume(mesh, 3) == approx(1)
