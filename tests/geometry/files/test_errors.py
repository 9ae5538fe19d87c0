"""Unusable files get an error that names the file and the cause."""

import gzip
import re

import mesh_samples as samples
import numpy as np
import pytest
from mesh_samples import GMSH, block, lshape, volume
from netgen import geom2d, occ

import ngs_gpe as gpe
from ngs_gpe.geometry import simplices
from ngs_gpe.geometry.domains import read_mesh
from ngs_gpe.geometry.files import content, isolation

SQUARE = [(0, 0), (1, 0), (1, 1), (0, 1)]


def refused(path, cause):
    with pytest.raises(ValueError, match=f"^{re.escape(str(path))}: .*{cause}"):
        gpe.Problem(path)


def edited(folder, name, old, new):
    data, count = re.subn(old, new, samples.text_of(name), count=1)
    assert count
    path = folder / name.removesuffix(".gz")
    path.write_bytes(data)
    return path


def test_paths_that_are_no_mesh_files(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"gone\.msh"):
        gpe.Problem(tmp_path / "gone.msh")
    refused(tmp_path, "not a regular file")
    (tmp_path / "a.pkl").write_bytes(b"anything")
    refused(tmp_path / "a.pkl", r"known format: \.msh")


@pytest.mark.parametrize("suffix", [".msh", ".vol", ".vol.gz", ".step", ".vtu"])
def test_empty_and_foreign_content(tmp_path, capfd, suffix):
    path = tmp_path / f"a{suffix}"
    path.write_bytes(b"")
    refused(path, "empty")
    path.write_bytes(b"<html>Not found</html>\n")
    refused(path, "damaged")
    assert capfd.readouterr() == ("", "")


@pytest.mark.filterwarnings("ignore:genfromtxt", "ignore:.*lacks the endmesh")
@pytest.mark.parametrize(
    ("name", "form", "options"),
    [
        *[("a.msh", form, {"binary": binary}) for form, binary in GMSH],
        *[(f"a.{end}", None, {"binary": b}) for end in ("vtk", "ply", "stl") for b in (0, 1)],
        *[(f"a.{end}", None, {}) for end in ("vol", "vol.gz", "mesh", "meshb", "off", "dat")],
    ],
)
def test_every_cut_is_refused_or_loses_nothing(tmp_path, monkeypatch, name, form, options):
    monkeypatch.setattr(isolation, "run", samples.run_here)
    path = samples.write_any(tmp_path / name, *block([0, 1.25], [0, 1.75]), form, **options)
    data = path.read_bytes()
    for length in range(len(data)):
        path.write_bytes(data[:length])
        try:
            mesh = read_mesh(path)
        except ValueError as error:
            assert str(error).startswith(str(path))
        else:
            assert (mesh.ne, volume(mesh)) == (2, pytest.approx(1.25 * 1.75)), length


@pytest.mark.parametrize("name", ["ring.step", "cylinder.vol.gz"])
def test_a_cut_geometry_is_refused(tmp_path, name):
    data, path = samples.text_of(name).rstrip(), tmp_path / name.removesuffix(".gz")
    for length in range(len(data) - 2, max(0, data.find(b"TextOutArchive")), -37):
        path.write_bytes(data[:length])
        refused(path, "truncated")


@pytest.mark.parametrize(
    ("name", "old", "new", "cause"),
    [
        ("two_regions.msh", rb"Nodes\n\d+", b"Nodes\n99999999999999", "limit"),
        ("two_regions.msh", rb"Elements\n\d+", b"Elements\n4000000", "fewer elements"),
        ("two_regions.msh", rb"Elements\n\d+", b"Elements\n3", "more numbers"),
        ("two_regions.msh", rb"0\.333", b"0,333", "'0,333.* in place of a number"),
        ("two_regions.msh", rb"0\.333\d+", b"nan", "not finite"),
        ("two_regions.msh", rb"\d+ ?\n\$EndElements", b"999\n$EndElements", "not listed"),
        ("lshape.msh", rb"Nodes\n\d+ \d+", b"Nodes\n9 99999999999", "limit"),
        ("lshape.msh", rb"4\.1", b"4", "format 4 is not supported"),
        ("lshape.msh", rb"(?s)\$Elements.*", b"$Elements 0 0 0 0", "no section"),
        ("lshape.msh", rb"(?s)(\$Elements\n).*", rb"\g<1>0 0 0 0\n$EndElements", "no 2D elements"),
        ("cylinder.vol.gz", rb"\npoints\n\d+", b"\npoints\n99999999999", "limit"),
        ("cylinder.vol.gz", rb"(volumeelements\n\d+\s+\d+\s+4\s+)\d+", rb"\g<1>0", "not listed"),
        ("cylinder.vol.gz", rb"netgen::OCCGeometry", b"netgen::ABCGeometry", "damaged"),
        ("ring.step", rb"#23 = .*\n", b"", "#23 is used but not defined"),
        ("ring.step", rb"\(6\.,0\.,0\.\)", b"(6.,0.,0.", "damaged"),
    ],
)
def test_damage_is_named(tmp_path, capfd, name, old, new, cause):
    refused(edited(tmp_path, name, old, new), cause)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("points", "cells", "cause"),
    [
        ([*SQUARE, (2, 0)], [(0, 1, 2), (0, 1, 4)], r"degenerate elements: 1, .* at \(1, 0\)"),
        (SQUARE, [(0, 1, 2), (0, 2, 2)], "degenerate"),
        (SQUARE, [(0, 1, 2), (0, 1, 3)], "folded"),
        ([(0, 0, 0), (1, 0, 0), (1, 1, 0.01), (0, 1, 0)], [(0, 1, 2), (0, 2, 3)], "not flat"),
        (SQUARE, [(0, 1), (1, 2), (2, 3), (3, 0)], "only the boundary is a physical group"),
        (*samples.together(block([0, 2], [0, 2]), block([1, 3], [0.1, 3])), "overlapping"),
        (*samples.together(block([0, 1], [0, 2]), block([1, 2], [0, 1, 2])), "do not match"),
    ],
)
def test_unfit_meshes(tmp_path, points, cells, cause):
    refused(samples.write_msh(tmp_path / "a.msh", points, cells), cause)


@pytest.mark.parametrize(
    ("shape", "nodes", "cause"),
    [
        ("quad", 4, "quadrilaterals"),
        ("triangle6", 6, "second-order triangles"),
        ("tetra10", 10, "second-order tetrahedra"),
        ("hexahedron", 8, "hexahedra"),
    ],
)
@pytest.mark.parametrize(("name", "form"), [("a.msh", "gmsh"), ("a.vtu", None), ("a.vol", None)])
def test_other_elements_are_refused_by_name(tmp_path, monkeypatch, name, form, shape, nodes, cause):
    monkeypatch.setattr(isolation, "run", samples.run_here)
    points = np.random.default_rng(0).random((nodes, 3))
    refused(samples.write(tmp_path / name, points, [range(nodes)], form, shape), cause)


def test_netgens_own_second_order_file(tmp_path):
    mesh = geom2d.unit_square.GenerateMesh(maxh=1)
    mesh.SecondOrder()
    mesh.Save(str(tmp_path / "a.vol"))
    refused(tmp_path / "a.vol", "second-order triangles")


def test_a_step_surface_must_be_flat(tmp_path):
    occ.Sphere((0, 0, 0), 1).faces[0].WriteStep(str(tmp_path / "a.step"))
    refused(tmp_path / "a.step", "not flat")


def test_abaqus_parts_are_refused(tmp_path):
    path = samples.write(tmp_path / "a.inp", *lshape())
    path.write_bytes(path.read_bytes() * 2)
    refused(path, r"several \*NODE")


def test_size_limits(tmp_path, monkeypatch):
    path = samples.write_msh(tmp_path / "a.msh", *lshape())
    monkeypatch.setattr(simplices, "MAX_ELEMENTS", 11)
    refused(path, "12 elements; the limit is 11")
    with path.open("wb") as file:
        file.truncate(content.MAX_BYTES + 1)
    refused(path, "200,000,001 bytes; the limit")
    (tmp_path / "a.vol.gz").write_bytes(gzip.compress(bytes(10**6)) * 5000)
    refused(tmp_path / "a.vol.gz", "unpacks to more than the limit")


def test_a_huge_count_in_a_meshio_format(tmp_path):
    path = samples.write(tmp_path / "a.vtk", *lshape())
    path.write_bytes(re.sub(rb"POINTS \d+", b"POINTS 99999999999", path.read_bytes()))
    refused(path, "declares")


@pytest.mark.parametrize(
    ("script", "cause"),
    [("import os; os._exit(3)", "crashed with status 3"), ("while True: pass", "did not end")],
)
def test_a_reader_that_dies_or_hangs_is_an_error(tmp_path, monkeypatch, script, cause):
    (tmp_path / "reader.py").write_text(script)
    monkeypatch.setattr(isolation.worker, "__file__", str(tmp_path / "reader.py"))
    monkeypatch.setattr(isolation, "SECONDS", 30 if "exit" in script else 0.1)
    refused(samples.write(tmp_path / "a.vtk", *lshape()), cause)


def test_modules_beside_the_file_are_not_imported(tmp_path):
    (tmp_path / "meshio.py").write_text("raise SystemExit(1)")
    assert read_mesh(samples.write(tmp_path / "a.vtk", *lshape())).ne == 12
