"""Meshes and shapes that are passed as objects."""

import pickle

import netgen.meshing
import ngsolve as ng
import numpy as np
import pytest
from mesh_samples import MESHES, region_volumes, volume, wall_facets
from netgen import csg, geom2d, occ
from ngsolve.meshes import Make1DMesh, MakeStructured2DMesh, MakeStructured3DMesh

import ngs_gpe as gpe


def sheared(x, y, *z):
    """Only a grid along the axes gives tensor cells."""
    return x + y / 2, y, *z


def rectangle(x=0):
    return occ.MoveTo(x, 0).Rectangle(1, 1).Face()


def spline_disc():
    geometry = geom2d.SplineGeometry()
    geometry.AddCircle((0, 0), 1)
    return geometry.GenerateMesh(maxh=0.5)


def second_order(geometry):
    mesh = geometry.GenerateMesh(maxh=1)
    mesh.SecondOrder()
    return mesh


def scaled():
    mesh = spline_disc()
    mesh.Scale(2)
    return mesh


def folded():
    mesh = MakeStructured2DMesh(quads=False, nx=2, ny=2).ngmesh
    mesh.Coordinates()[4] = (1.3, 0.6)
    return mesh


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: MakeStructured2DMesh(quads=True, nx=2, ny=2, mapping=sheared), "quadrilaterals"),
        (lambda: MakeStructured3DMesh(hexes=True, nx=2, mapping=sheared), "hexahedra"),
        (lambda: second_order(geom2d.unit_square), "second-order triangles"),
        (lambda: second_order(csg.unit_cube), "second-order tetrahedra"),
        (lambda: occ.OCCGeometry(rectangle()).GenerateMesh(), "only a surface"),
        (lambda: netgen.meshing.Mesh(dim=2), "empty"),
        (folded, "folded"),
        (scaled, "does not fit its geometry"),
        (lambda: occ.Circle((0, 0), 1).Wire(), "neither faces nor solids"),
        (lambda: rectangle() * rectangle(5), "neither faces nor solids"),
        (lambda: occ.Sphere((0, 0, 0), 1).faces[0], "not flat"),
        (lambda: occ.HalfSpace((0, 0, 0), (0, 0, 1)), "could not mesh"),
    ],
)
def test_unfit_domains_are_refused(make, cause):
    domain = make()
    with pytest.raises(ValueError, match=cause):
        gpe.Problem(domain)


def test_touching_faces_are_glued_and_keep_their_names():
    left, right = rectangle(), rectangle(1)
    left.name, right.name = "left", "right"
    mesh = gpe.Problem(occ.Compound([left, right])).domain.mesh()
    assert region_volumes(mesh) == pytest.approx({"left": 1, "right": 1})
    assert wall_facets(mesh) < mesh.GetNE(ng.BND)


@pytest.mark.parametrize(
    "make",
    [
        lambda: gpe.box((0, 1), (0, 2)),
        lambda: gpe.disc(1e-3),
        lambda: occ.Cylinder((0, 0, 0), occ.Z, r=1, h=1),
        lambda: Make1DMesh(3),
        spline_disc,
        lambda: MESHES / "two_regions.msh",
        lambda: MESHES / "cylinder.vol.gz",
    ],
)
def test_a_pickled_domain_refines_as_before(make):
    domain = gpe.Problem(make()).domain
    twin = pickle.loads(pickle.dumps(domain))
    assert (type(twin), repr(twin), twin.dim) == (type(domain), repr(domain), domain.dim)
    mesh, copy = domain.mesh(), twin.mesh()
    for each in (mesh, copy) if domain.dim > 1 else ():
        for _ in range(2):
            each.SetRefinementFlags([element % 3 == 0 for element in range(each.ne)])
            each.Refine()
    assert copy.GetMaterials() == mesh.GetMaterials()
    np.testing.assert_allclose(copy.ngmesh.Coordinates(), mesh.ngmesh.Coordinates(), atol=1e-14)
    assert volume(copy, 2) == pytest.approx(volume(mesh, 2), rel=1e-12, abs=0)
