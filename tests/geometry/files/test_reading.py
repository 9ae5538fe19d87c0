"""Sound files give the right domain, in every format and however they were saved."""

import gzip

import mesh_samples as samples
import ngsolve as ng
import numpy as np
import pytest
from mesh_samples import GMSH, MESHES, block, lshape, region_volumes, volume, wall_facets
from netgen import csg, geom2d, occ
from pytest import approx

import ngs_gpe as gpe
from ngs_gpe.geometry import simplices
from ngs_gpe.geometry.domains import Shape, read_mesh
from ngs_gpe.geometry.files import isolation

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

ANY_DIMENSION = [
    *[("a.msh", form, {"binary": binary}) for form, binary in GMSH],
    *[(f"a.{suffix}", None, {}) for suffix in ("vol", "vol.gz", "vtk", "vtu", "mesh", "meshb")],
]
SURFACES = [
    *[(f"a.{suffix}", None, {}) for suffix in ("off", "ply", "stl", "xml", "avs", "dat", "mdpa")],
    *[(f"a.{suffix}", None, {}) for suffix in ("bdf", "post", "wkt", "b8.ugrid")],
    ("a.msh", "ansys", {}),
]


@pytest.fixture
def here(monkeypatch):
    monkeypatch.setattr(isolation, "run", samples.run_here)


@pytest.mark.parametrize(("name", "form", "options"), ANY_DIMENSION + SURFACES)
def test_every_format_gives_the_lshape(tmp_path, here, name, form, options):
    mesh = read_mesh(samples.write_any(tmp_path / name, *lshape(), form, **options))
    assert (mesh.dim, mesh.ne) == (2, 12)
    moments = ng.Integrate(ng.CF((1, ng.x, ng.y)), mesh)
    assert list(moments) == approx([3, -0.5, 0.5])
    assert ng.Integrate(1, mesh, ng.BND) == approx(8)


@pytest.mark.parametrize("dim", [1, 3])
@pytest.mark.parametrize(("name", "form", "options"), ANY_DIMENSION)
def test_segments_and_tetrahedra(tmp_path, here, name, form, options, dim):
    path = samples.write_any(tmp_path / name, *block(*[[0, 1, 3]] * dim), form, **options)
    mesh = gpe.Problem(path).domain.mesh()
    assert (mesh.dim, volume(mesh)) == (dim, approx(3**dim))
    assert ng.Integrate(1, mesh, ng.BND) == approx(2 * dim * 3 ** (dim - 1))


def test_tetgen_needs_both_of_its_files(tmp_path):
    path = samples.write(tmp_path / "a.ele", *block([0, 1], [0, 2], [0, 3]))
    assert volume(read_mesh(path)) == approx(6)
    path.with_suffix(".node").unlink()
    with pytest.raises(ValueError, match=r"a\.ele.*needs the file a\.node"):
        read_mesh(path)


def test_a_format_with_no_end_mark_warns(tmp_path, here):
    with pytest.warns(UserWarning, match=r"a\.obj.*does not mark its end") as caught:
        assert volume(read_mesh(samples.write(tmp_path / "a.obj", *lshape()))) == approx(3)
    assert caught[0].filename == __file__


SAVED = {
    "crlf": lambda data: data.replace(b"\n", b"\r\n"),
    "bom": lambda data: b"\xef\xbb\xbf" + data,
    "utf-16": lambda data: data.decode().encode("utf-16"),
    "gzip": gzip.compress,
}


@pytest.mark.parametrize("change", SAVED)
@pytest.mark.parametrize("name", ["lshape.msh", "two_regions.msh", "ring.step", "cylinder.vol.gz"])
def test_files_as_people_save_them(tmp_path, here, name, change):
    path = tmp_path / f"Piège à {name}".upper()
    path.write_bytes(SAVED[change](samples.text_of(name)))
    mesh, plain = read_mesh(str(path)), read_mesh(MESHES / name)
    assert volume(mesh, 3) == approx(volume(plain, 3), rel=1e-12)
    assert mesh.GetMaterials() == plain.GetMaterials()


def test_meshio_formats_from_windows(tmp_path, capfd):
    data = samples.write(tmp_path / "a.vtk", *lshape(), binary=False).read_bytes()
    (tmp_path / "B.VTK").write_bytes(SAVED["bom"](SAVED["crlf"](data)))
    capfd.readouterr()
    assert volume(read_mesh(tmp_path / "B.VTK")) == approx(3)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("dim", [2, 3])
def test_orientation_unused_nodes_and_sparse_numbers(tmp_path, dim):
    points, cells = block(*[[0, 1, 2]] * dim)
    rng = np.random.default_rng(0)
    points = np.vstack([[[9, 9, 9]], samples.padded(points)])
    tags = rng.permutation(len(points)) * 10**9 + 1
    path = samples.write_msh(tmp_path / "a.msh", points, rng.permuted(cells, axis=1) + 1, tags=tags)
    mesh = read_mesh(path)
    assert (mesh.dim, mesh.nv, volume(mesh)) == (dim, 3**dim, approx(2**dim))
    flux = ng.Integrate(ng.x * ng.specialcf.normal(dim)[0], mesh, ng.BND)
    assert flux == approx(2**dim)


def test_regions_keep_their_names(tmp_path):
    assert region_volumes(read_mesh(MESHES / "two_regions.msh")) == approx(
        {"low": 1 / 3, "high": 2 / 3}
    )
    points, cells = block([0, 1, 3, 6, 10])
    names = ["zone à gauche", "Mitte"]
    mesh = read_mesh(samples.write_msh(tmp_path / "a.msh", points, cells, [1, 2, 7, 0], names))
    expected = {"zone à gauche": 1, "Mitte": 2, "7": 3, "default": 4}
    assert region_volumes(mesh) == approx(expected)
    mesh.ngmesh.Save(str(tmp_path / "a.vol"))
    assert region_volumes(read_mesh(tmp_path / "a.vol")) == approx(expected)


def test_vol_materials_in_2d(tmp_path):
    read_mesh(MESHES / "two_regions.msh").ngmesh.Save(str(tmp_path / "a.vol"))
    assert region_volumes(read_mesh(tmp_path / "a.vol")) == approx({"low": 1 / 3, "high": 2 / 3})


@pytest.mark.parametrize("name", ["lshape.msh", "cylinder.vol.gz"])
def test_a_name_in_a_code_page_warns(tmp_path, here, name):
    (tmp_path / name).write_bytes(samples.text_of(name).replace(b"trap", "côté".encode("cp1252")))
    with pytest.warns(UserWarning, match="Windows-1252.*côté"):
        assert read_mesh(tmp_path / name).GetMaterials() == ("côté",)


def test_an_element_in_two_groups_counts_once(tmp_path):
    points, cells = block([0, 1, 3], [0, 1])
    cells, groups = np.vstack([cells, cells[:2, ::-1]]), [1, 1, 1, 1, 2, 2]
    path = samples.write_msh(tmp_path / "a.msh", points, cells, groups, ["all", "left"])
    with pytest.warns(UserWarning, match="'all' also lie in other groups"):
        assert region_volumes(read_mesh(path)) == approx({"left": 1, "all": 2})


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_touching_patches_are_joined(tmp_path, dim):
    points, cells = block(*[[0, 1, 2]] * dim)
    soup = points[cells].reshape(-1, dim)
    soup += np.random.default_rng(0).uniform(-1e-13, 1e-13, soup.shape)
    path = samples.write_msh(tmp_path / "a.msh", soup, np.arange(len(soup)).reshape(cells.shape))
    with pytest.warns(UserWarning, match="were joined"):
        mesh = read_mesh(path)
    assert (mesh.nv, wall_facets(mesh)) == (3**dim, {1: 2, 2: 8, 3: 48}[dim])


def test_a_slit_is_kept(tmp_path):
    points, cells = block([-1, 0, 1], [-1, 0, 1])
    (mouth,) = np.flatnonzero((points == (1, 0)).all(axis=1))
    below = points[cells].mean(axis=1)[:, 1:] < 0
    cells = np.where(below & (cells == mouth), len(points), cells)
    mesh = read_mesh(samples.write_msh(tmp_path / "a.msh", np.vstack([points, (1, 0)]), cells))
    assert ng.Integrate(1, mesh, ng.BND) == approx(10)


def test_a_hanging_node_warns(tmp_path):
    points = [(0, 0), (2, 0), (2, 2), (0, 2), (1, 1), (1.5, 1.5)]
    cells = [(0, 1, 4), (0, 4, 3), (4, 2, 3), (4, 1, 5), (5, 1, 2)]
    with pytest.warns(UserWarning, match="hanging"):
        read_mesh(samples.write_msh(tmp_path / "a.msh", points, cells))


def test_separate_wells_stay_apart(tmp_path):
    wells = samples.together(block([0, 1], [0, 1]), block([1.001, 2], [0, 1]))
    assert wall_facets(read_mesh(samples.write_msh(tmp_path / "a.msh", *wells))) == 8


def test_step_ring_is_round(capfd):
    domain = gpe.Problem(MESHES / "ring.step").domain
    assert isinstance(domain, Shape) and domain.dim == 2
    assert volume(domain.mesh(), 10) == approx(32 * np.pi, rel=1e-9)
    assert capfd.readouterr() == ("", "")


def test_step_lengths_are_in_the_unit_of_the_file(tmp_path, here):
    data = samples.text_of("ring.step")
    assert b".MILLI." in data
    (tmp_path / "a.stp").write_bytes(data.replace(b".MILLI.", b"$"))
    assert volume(read_mesh(tmp_path / "a.stp"), 6) == approx(32 * np.pi)


def test_touching_step_solids_have_no_wall_between_them(tmp_path, here):
    boxes = [occ.Box((0, 0, 0), (1, 1, 1)), occ.Box((1, 0, 0), (2, 1, 1))]
    occ.Compound(boxes).WriteStep(str(tmp_path / "a.step"))
    mesh = read_mesh(tmp_path / "a.step")
    points, cells = simplices.from_ngsolve(mesh)[:2]
    element, corner = np.nonzero(simplices.neighbours(cells)[0] < 0)
    x = points[cells[element], 0]
    x[np.arange(len(x)), corner] = 1
    assert volume(mesh) == approx(2)
    assert not np.isclose(x, 1).all(axis=1).any()


def test_vol_follows_its_saved_geometry(capfd):
    mesh = read_mesh(MESHES / "cylinder.vol.gz")
    mesh.Refine()
    assert mesh.GetMaterials() == ("trap",)
    assert volume(mesh, 6) == approx(12 * np.pi, rel=1e-6)
    assert capfd.readouterr() == ("", "")


def test_vol_follows_saved_csg_surfaces(tmp_path, here):
    geometry = csg.CSGeometry()
    geometry.Add(csg.Sphere(csg.Pnt(0, 0, 0), 1))
    geometry.GenerateMesh(maxh=1).Save(str(tmp_path / "a.vol"))
    assert volume(read_mesh(tmp_path / "a.vol"), 5) == approx(4 * np.pi / 3, rel=1e-5)


def test_vol_that_lost_its_curves_warns(tmp_path):
    path, circle = tmp_path / "a.vol", geom2d.SplineGeometry()
    circle.AddCircle((0, 0), 1)
    circle.GenerateMesh(maxh=0.5).Save(str(path))
    with pytest.warns(UserWarning, match=r"a\.vol.*curved wall"):
        read_mesh(path)
    geom2d.unit_square.GenerateMesh(maxh=0.5).Save(str(path))
    assert volume(read_mesh(path)) == approx(1)


def test_vol_without_surface_parameters_warns(tmp_path):
    gpe.ball(1).mesh().ngmesh.Save(str(tmp_path / "a.vol"))
    with pytest.warns(UserWarning, match="curved wall"):
        mesh = read_mesh(tmp_path / "a.vol")
    assert volume(mesh, 3) == approx(volume(mesh))
