"""A mesh follows a geometry only if it lies on it, in any order of events, thread or process."""

import multiprocessing
import os
import pickle
import subprocess
import sys
import threading
import warnings

import mesh_samples as samples
import ngsolve as ng
import numpy as np
import pytest
from mesh_samples import MESHES, volume
from netgen import csg, geom2d, occ, stl
from ngsolve.meshes import Make1DMesh
from pytest import approx

import ngs_gpe as gpe
from ngs_gpe.geometry import attached, scratch
from ngs_gpe.geometry.simplices import NETGEN_LOCK

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def splines(method, *arguments):
    geometry = geom2d.SplineGeometry()
    getattr(geometry, method)(*arguments)
    return geometry.GenerateMesh(maxh=0.5)


def solid(body):
    geometry = csg.CSGeometry()
    geometry.Add(body)
    return geometry.GenerateMesh(maxh=1, parallel_meshing=False)


def shape(body, dim):
    return occ.OCCGeometry(body, dim=dim).GenerateMesh(maxh=1, parallel_meshing=False)


def unnamed_disc():
    geometry = geom2d.CSG2d()
    geometry.Add(geom2d.Circle(center=(0, 0), radius=1))
    return geometry.GenerateMesh(maxh=0.5)


def hexagon():
    corners = [(np.cos(k * np.pi / 3), np.sin(k * np.pi / 3)) for k in range(6)]
    geometry = geom2d.CSG2d()
    geometry.Add(geom2d.Solid2d(corners))
    return geometry.GenerateMesh(maxh=0.5)


def cylinder():
    side = csg.Cylinder(csg.Pnt(0, 0, 0), csg.Pnt(0, 0, 1), 1)
    return solid(side * csg.OrthoBrick(csg.Pnt(-2, -2, 0), csg.Pnt(2, 2, 1)))


FLAT = {
    "square": lambda: splines("AddRectangle", (-1, -1), (1, 1)),
    "hexagon": hexagon,
    "OpenCascade square": lambda: shape(occ.MoveTo(-0.7, -0.7).Rectangle(1.4, 1.4).Face(), 2),
    "brick": lambda: solid(csg.OrthoBrick(csg.Pnt(0, 0, 0), csg.Pnt(1, 1, 2))),
    "OpenCascade brick": lambda: shape(occ.Box((0, 0, 0), (1, 2, 1)), 3),
    "interval": lambda: Make1DMesh(3).ngmesh,
}
CURVED = {
    "disc": (lambda: splines("AddCircle", (0, 0), 1), np.pi),
    "unnamed disc": (unnamed_disc, np.pi),
    "OpenCascade disc": (lambda: shape(occ.Circle((0, 0), 1).Face(), 2), np.pi),
    "ball": (lambda: solid(csg.Sphere(csg.Pnt(0, 0, 0), 1)), 4 * np.pi / 3),
    "OpenCascade ball": (lambda: shape(occ.Sphere((0, 0, 0), 1), 3), 4 * np.pi / 3),
    "cylinder": (cylinder, np.pi),
}


def saved_bare(mesh, folder):
    bare = mesh.Copy()
    bare.SetGeometry(None)
    bare.Save(str(folder / "bare.vol"))
    return str(folder / "bare.vol")


def refined_volume(domain):
    mesh = domain.mesh()
    if mesh.dim > 1:
        mesh.Refine()
    return volume(mesh, 5 if mesh.dim > 1 else 1)


@pytest.mark.parametrize("name", FLAT)
def test_a_loaded_polygon_ignores_the_geometry_that_was_meshed_last(tmp_path, name):
    mesh = FLAT[name]()
    path, size = saved_bare(mesh, tmp_path), volume(ng.Mesh(mesh))
    for other, _ in CURVED.values():
        geometry = other().GetGeometry()
        loaded = ng.Mesh(path)
        assert refined_volume(gpe.Problem(loaded).domain) == approx(size, rel=1e-12)
        assert loaded.ngmesh.GetGeometry() is geometry


@pytest.mark.parametrize("radius", [1.001, 2])
def test_a_loaded_disc_is_not_bent_towards_another(tmp_path, radius):
    mesh = splines("AddCircle", (0, 0), 1)
    path, size = saved_bare(mesh, tmp_path), volume(ng.Mesh(mesh))
    splines("AddCircle", (0, 0), radius)
    with pytest.warns(UserWarning, match="flat facets") as caught:
        assert refined_volume(gpe.Problem(ng.Mesh(path)).domain) == approx(size, rel=1e-12)
    assert caught[0].filename == __file__


def test_a_loaded_disc_follows_the_circle_that_it_lies_on(tmp_path):
    path = saved_bare(splines("AddCircle", (0, 0), 1), tmp_path)
    assert refined_volume(gpe.Problem(ng.Mesh(path)).domain) == approx(np.pi)


@pytest.mark.parametrize("name", CURVED)
def test_a_mesh_follows_its_own_geometry_also_when_pickled(capfd, name):
    make, size = CURVED[name]
    domain = gpe.Problem(make()).domain
    twin = pickle.loads(pickle.dumps(domain))
    for each in (domain, twin, gpe.Problem(domain.mesh()).domain):
        assert refined_volume(each) == approx(size, rel=1e-4)
    assert twin.mesh().GetBoundaries() == domain.mesh().GetBoundaries()
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("name", ["disc", "ball", "OpenCascade ball"])
def test_a_slightly_scaled_mesh_is_refused(name):
    mesh = CURVED[name][0]()
    mesh.Scale(1.001)
    with pytest.raises(ValueError, match="does not fit its geometry"):
        gpe.Problem(mesh)


@pytest.mark.parametrize("other", ["ball", "OpenCascade ball", "disc"])
def test_a_file_that_was_saved_with_an_inherited_geometry(tmp_path, other):
    path = saved_bare(FLAT["brick"](), tmp_path)
    CURVED[other][0]()
    ng.Mesh(path).ngmesh.Save(path)
    with warnings.catch_warnings(action="ignore"):
        assert refined_volume(gpe.Problem(path).domain) == approx(2, rel=1e-12)


def test_saved_text_with_unnamed_edges_loads(tmp_path):
    mesh = unnamed_disc()
    mesh.Save(str(tmp_path / "a.vol"))
    loaded = attached.load((tmp_path / "a.vol").read_bytes())
    assert [edge.edgenr for edge in loaded.EdgeDescriptors()] == [1, 2, 3, 4]


def test_a_mesh_of_an_stl_surface_keeps_its_flat_facets(tmp_path):
    surface = shape(occ.Sphere((0, 0, 0), 1), 3)
    triangles = surface.Elements2D().NumPy()["nodes"][:, :3] - 1
    path = samples.write(tmp_path / "a.stl", surface.Coordinates(), triangles)
    mesh = stl.STLGeometry(str(path)).GenerateMesh(
        maxh=1, yangle=80, contyangle=80, parallel_meshing=False
    )
    with pytest.warns(UserWarning, match="flat facets"):
        domain = gpe.Problem(mesh).domain
    twin = pickle.loads(pickle.dumps(domain))
    assert refined_volume(twin) == approx(volume(ng.Mesh(mesh)), rel=1e-12)


@pytest.mark.parametrize("name", ["Zoë", pytest.param("Zo\udceb", id="not UTF-8")])
def test_a_temporary_folder_that_is_not_ascii(tmp_path, monkeypatch, name):
    try:
        (tmp_path / name).mkdir()
    except OSError:
        pytest.skip("the file system refuses this name")
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path / name))
    with scratch.folder() as folder:
        assert str(folder).isascii()
    assert not folder.exists()
    domain = pickle.loads(pickle.dumps(gpe.Problem(MESHES / "cylinder.vol.gz").domain))
    assert refined_volume(domain) == approx(12 * np.pi, rel=1e-4)


def test_pickling_beside_building_does_not_deadlock():
    script = """
import pickle, threading, ngs_gpe as gpe
thread = threading.Thread(target=lambda: [pickle.dumps(gpe.disc(1 + i)) for i in range(40)])
thread.start()
dims = [gpe.Problem(gpe.disc(2 + i)).dim for i in range(40)]
thread.join()
print(sum(dims))
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, timeout=120)
    assert (run.returncode, run.stdout.strip()) == (0, b"80")


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_worker_forked_while_another_thread_holds_netgen():
    held, done = threading.Event(), threading.Event()

    def hold():
        with NETGEN_LOCK:
            held.set()
            done.wait()

    thread = threading.Thread(target=hold)
    thread.start()
    held.wait()
    worker = multiprocessing.get_context("fork").Process(target=lambda: gpe.Problem(gpe.disc(1)))
    try:
        worker.start()
        worker.join(60)
        assert worker.exitcode == 0
    finally:
        done.set()
        worker.kill()
        thread.join()


def test_the_lock_keeps_other_threads_out():
    entered = threading.Event()

    def enter():
        with NETGEN_LOCK:
            entered.set()

    thread = threading.Thread(target=enter)
    with NETGEN_LOCK, NETGEN_LOCK:
        thread.start()
        assert not entered.wait(0.05)
    assert entered.wait(60)
