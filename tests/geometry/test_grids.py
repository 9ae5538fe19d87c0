"""Which meshes are tensor grids."""

import netgen.meshing
import ngsolve as ng
import numpy as np
import pytest
from netgen import occ
from ngsolve.meshes import Make1DMesh, MakeStructured2DMesh, MakeStructured3DMesh

from ngs_gpe.fem.tensor.native import native_mesh
from ngs_gpe.geometry.grids import tensor_breaks

POINTS = [(x, y) for y in (0, 1, 3) for x in (0, 2, 3)]
QUADS = [(4, 5, 8, 7), (1, 4, 3, 0), (3, 6, 7, 4), (1, 2, 5, 4)]


def quadrilaterals(points=POINTS, quads=QUADS, materials="aaaa"):
    mesh = netgen.meshing.Mesh(dim=2)
    mesh.AddPoints(np.pad(np.array(points, float), ((0, 0), (0, 1))))
    for quad, material in zip(quads, materials, strict=False):
        region = mesh.AddRegion(material, dim=2)
        mesh.AddElements(dim=2, index=region, data=np.array([quad], np.int32), base=0)
    return mesh


def assert_cells_hold_their_elements(mesh, shape):
    breaks, cells = tensor_breaks(mesh.ngmesh)
    assert [len(lines) - 1 for lines in breaks] == shape
    for element, place in zip(
        mesh.Elements(), np.transpose(np.unravel_index(cells, shape)), strict=True
    ):
        corners = np.array([mesh[vertex].point for vertex in element.vertices])
        ends = [lines[i : i + 2] for lines, i in zip(breaks, place, strict=True)]
        np.testing.assert_allclose(np.transpose([corners.min(0), corners.max(0)]), ends, atol=1e-13)


@pytest.mark.parametrize("dim", [2, 3])
def test_graded_lines_come_back_exactly(dim):
    graded = np.array([0, 1e-9, 3e-9, 0.1, 1 / 3, 1 - 1e-9, 1])
    breaks = [1000 + 7 * graded, 1e-6 * graded[1:], graded[:-2] - 0.5][:dim]
    found, cells = tensor_breaks(native_mesh(breaks, [False] * dim).ngmesh)
    assert [lines.tolist() for lines in found] == [lines.tolist() for lines in breaks]
    assert cells.tolist() == list(range(len(cells)))


def test_ngsolves_structured_meshes_are_grids():
    flat = MakeStructured2DMesh(True, 3, 4, mapping=lambda s, t: (t * t, -3 * s))
    assert_cells_hold_their_elements(flat, [4, 3])
    solid = MakeStructured3DMesh(True, 2, 3, 4, mapping=lambda s, t, r: (s, 2 * t, r * r))
    assert_cells_hold_their_elements(solid, [2, 3, 4])


def test_numbering_and_round_off_do_not_matter():
    noisy = POINTS + 1e-15 * np.random.default_rng(0).standard_normal((9, 2))
    breaks, cells = tensor_breaks(quadrilaterals([*noisy, (9, 9)]))
    np.testing.assert_allclose(breaks, [[0, 2, 3], [0, 1, 3]], atol=1e-14)
    assert cells.tolist() == [3, 0, 1, 2]


NO_GRIDS = {
    "empty": lambda: netgen.meshing.Mesh(dim=3),
    "segments": lambda: Make1DMesh(3).ngmesh,
    "triangles": lambda: MakeStructured2DMesh(False, 2, 2).ngmesh,
    "tetrahedra": lambda: MakeStructured3DMesh(False, 1).ngmesh,
    "sheared": lambda: MakeStructured2DMesh(True, 2, 2, mapping=lambda s, t: (s + t, t)).ngmesh,
    "bent": lambda: quadrilaterals([*POINTS[:4], (2, 1 + 1e-10), *POINTS[5:]]),
    "not finite": lambda: quadrilaterals([*POINTS[:8], (np.nan, 3)]),
    "L-shaped": lambda: quadrilaterals(quads=QUADS[1:]),
    "doubled": lambda: quadrilaterals(quads=[QUADS[1], *QUADS[1:]]),
    "twisted": lambda: quadrilaterals(quads=[(4, 5, 7, 8), *QUADS[1:]]),
    "slit": lambda: quadrilaterals([*POINTS, POINTS[5]], [(4, 9, 8, 7), *QUADS[1:]]),
    "missing point": lambda: quadrilaterals(POINTS[:8]),
    "two materials": lambda: quadrilaterals(materials="aaab"),
}


@pytest.mark.parametrize("name", NO_GRIDS)
def test_other_meshes_are_no_grids(name):
    assert tensor_breaks(NO_GRIDS[name]()) is None


@pytest.mark.parametrize("bulges", [False, True])
def test_a_curved_cell_is_no_grid(bulges):
    plane = occ.WorkPlane().LineTo(1, 0).LineTo(1, 1).LineTo(0, 1)
    if bulges:
        plane = plane.ArcTo(0, 0, (-0.02, -1))
    geometry = occ.OCCGeometry(plane.Close().Face(), dim=2)
    mesh = ng.Mesh(geometry.GenerateMesh(maxh=10, quad_dominated=True, segmentsperedge=0.2))
    assert_cells_hold_their_elements(mesh, [1, 1])
    mesh.Curve(3)
    area = ng.Integrate(ng.CF(1), mesh)
    assert (tensor_breaks(mesh.ngmesh) is None) == bulges
    assert ng.Integrate(ng.CF(1), mesh) == area
