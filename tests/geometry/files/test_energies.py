"""Ground states on the sample meshes, against energies that are known exactly."""

import mesh_samples as samples
import numpy as np
import pytest
from mesh_samples import GMSH, MESHES
from netgen import occ
from scipy import optimize, special

import ngs_gpe as gpe
from ngs_gpe.geometry.domains import read_mesh

LSHAPE = 9.6397238440219 / 2


def assert_energy(problem, exact, tol):
    state = gpe.ground_state(problem, tol=tol)
    assert state.converged
    assert state.energy == pytest.approx(exact, abs=tol * max(1, exact))


@pytest.mark.parametrize(
    ("name", "form", "options"),
    [("a.msh", form, {"binary": binary}) for form, binary in GMSH]
    + [(f"a.{suffix}", None, {}) for suffix in ("vol.gz", "vtu", "stl")],
)
def test_lshape_from_each_format(tmp_path, name, form, options):
    points, cells = samples.lshape()
    cells[::2] = cells[::2, ::-1]
    path = samples.write_any(tmp_path / name, points, cells, form, **options)
    assert_energy(gpe.Problem(path), LSHAPE, 1e-5)


def test_lshape_from_step(tmp_path):
    face = occ.MoveTo(-1, -1).Rectangle(2, 2).Face() - occ.MoveTo(0, -1).Rectangle(1, 1).Face()
    face.WriteStep(str(tmp_path / "a.step"))
    assert_energy(gpe.Problem(tmp_path / "a.step"), LSHAPE, 1e-5)


def test_lshape_sample():
    assert_energy(gpe.Problem(MESHES / "lshape.msh"), LSHAPE, 1e-8)


def test_ring_sample():
    def cross(k):
        return special.j0(2 * k) * special.y0(6 * k) - special.j0(6 * k) * special.y0(2 * k)

    assert_energy(gpe.Problem(MESHES / "ring.step"), optimize.brentq(cross, 0.5, 1) ** 2 / 2, 1e-7)


def test_cylinder_sample():
    exact = ((special.jn_zeros(0, 1)[0] / 2) ** 2 + (np.pi / 3) ** 2) / 2
    assert_energy(gpe.Problem(MESHES / "cylinder.vol.gz"), exact, 1e-3)


def test_step_potential_by_region():
    mesh = read_mesh(MESHES / "two_regions.msh")
    problem = gpe.Problem(mesh, potential=mesh.MaterialCF({"low": 0, "high": 50}))
    assert_energy(problem, 29.923664483546, 1e-9)
