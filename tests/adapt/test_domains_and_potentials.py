"""Other dimensions, curved walls, corners, rough potentials and odd scales."""

import ngsolve as ng
import numpy as np
import pytest
from cases import L_SHAPE, TRAP, allowed, confirm, l_shape, square
from netgen import occ
from ngsolve import x, y, z
from scipy.interpolate import RectBivariateSpline, RegularGridInterpolator
from scipy.linalg import eigh_tridiagonal
from scipy.optimize import brentq
from scipy.special import j0, j1, jn_zeros, jv, k0, k1

import ngs_gpe as gpe
from ngs_gpe import Problem, box

slow = pytest.mark.slow
STEP = 29.923664483546


def solve(problem, exact, error, digit=1e-12, **settings):
    """Ask for an absolute `error`, and hold the state to it."""
    state = gpe.ground_state(problem, error / max(1, abs(exact)), **settings)
    assert state.converged
    assert abs(state.energy - exact) <= allowed(state) + digit
    return state


def radial_energy(potential, radius, cells=40_000):
    """The lowest level of a radial 2D potential: finite volumes, extrapolated."""

    def level(n):
        edges = radius * np.linspace(0, 1, n + 1) ** 2
        r, areas = (edges[1:] + edges[:-1]) / 2, np.diff(edges**2) / 2
        flux = edges[1:] / np.diff(np.append(r, radius)) / 2
        diagonal = (flux + np.append(0, flux[:-1])) / areas + potential(r)
        off = -flux[:-1] / np.sqrt(areas[1:] * areas[:-1])
        return eigh_tridiagonal(diagonal, off, select="i", select_range=(0, 0), tol=1e-14)[0][0]

    return (4 * level(cells // 10) - level(cells // 20)) / 3


@pytest.mark.parametrize(
    ("problem", "exact", "error", "digit"),
    [
        (Problem(box((-16, 16)), TRAP, 400), 21.360069696058, 1e-9, 1e-12),
        (Problem(box((-8, 8)), TRAP, -5), -0.9800535026, 1e-9, 1e-10),
        (
            Problem(box((-8, 8), (-4, 4)), (x * x + 16 * y * y) / 2, 200),
            11.156019420103,
            1e-9,
            1e-12,
        ),
        (Problem(gpe.disc(1)), jn_zeros(0, 1)[0] ** 2 / 2, 1e-9, 0),
        (Problem(gpe.disc(1)), jn_zeros(0, 1)[0] ** 2 / 2, 1e-11, 0),
        (Problem(gpe.disc(12), -1 / ng.sqrt(x * x + y * y)), -2, 1e-8, 0),
        (Problem(square(12), lambda x, y: -1 / np.hypot(x - 0.3, y + 0.17)), -2, 1e-8, 0),
        (Problem(box((0, 40)), -1 / x), -0.5, 1e-9, 0),
        (Problem(gpe.ball(1)), np.pi**2 / 2, 1e-6, 0),
        pytest.param(
            Problem(box(*[(-6, 6)] * 3), TRAP, 100), 2.8679204105, 1e-6, 1e-10, marks=slow
        ),
        pytest.param(
            Problem(box((-8, 8), (-6, 6), (-4, 4)), (x * x + 4 * y * y + 16 * z * z) / 2, 200),
            *(8.33449872, 1e-6, 1e-8),
            marks=slow,
        ),
    ],
)
def test_reference_energies(problem, exact, error, digit):
    solve(problem, exact, error, digit)


def test_chemical_potential_in_1d():
    state = gpe.ground_state(Problem(box((-16, 16)), TRAP, 400), 1e-13)
    assert state.chemical_potential == pytest.approx(35.57746089, abs=1e-7)
    assert state.vortices() == ()
    confirm(state)


@pytest.mark.parametrize("error", [1e-3, 1e-5, 1e-7, 1e-9])
def test_corner(error):
    state = solve(Problem(l_shape()), L_SHAPE, error)
    assert state.ndof <= 12_000
    assert state.energy - L_SHAPE <= 1.5 * state.error_estimate


@pytest.mark.parametrize("error", [1e-2, 1e-4, 1e-5, 1e-6])
def test_a_corner_that_is_nearly_a_slit(error):
    wedge = occ.WorkPlane().LineTo(2, 0).LineTo(2, 0.4).Close().Face()
    order = np.pi / (2 * np.pi - np.arctan(0.2))
    exact = brentq(lambda k: jv(order, k), 2.5, 4, xtol=1e-14) ** 2 / 2
    solve(Problem(occ.Circle((0, 0), 1).Face() - wedge), exact, error)


def test_geometry_error_is_counted():
    state = gpe.ground_state(Problem(gpe.ball(1)), 1e-3)
    assert state.error_parts.geometry > 0
    confirm(state, 1e-5)


def test_step_on_a_region_boundary():
    low = occ.WorkPlane().Rectangle(1 / 3, 1).Face()
    high = occ.WorkPlane().MoveTo(1 / 3, 0).Rectangle(2 / 3, 1).Face()
    low.name, high.name = "low", "high"
    mesh = ng.Mesh(occ.OCCGeometry(occ.Glue([low, high]), dim=2).GenerateMesh(maxh=0.4))
    confirm(solve(Problem(mesh, mesh.MaterialCF({"high": 50}, default=0)), STEP, 1e-9))


@pytest.mark.parametrize("error", [1e-2, 1e-4, 1e-6])
def test_step_that_the_mesh_does_not_know(error):
    solve(Problem(box((0, 1), (0, 1)), ng.IfPos(x - 1 / 3, 50, 0)), STEP, error)


def test_step_in_1d():
    solve(Problem(box((0, 1)), lambda x: 50.0 * (x > 1 / 3)), STEP - np.pi**2 / 2, 1e-9)


@pytest.mark.parametrize("cells", ["simplex", "tensor"])
def test_step_in_3d(cells):
    problem = Problem(box(*[(0, 1)] * 3), ng.IfPos(x - 1 / 3, 50, 0))
    solve(problem, STEP + np.pi**2 / 2, 1e-2, options=gpe.Options(cells=cells))


@pytest.mark.slow
def test_round_well_in_a_square_mesh():
    def mismatch(energy):
        k, kappa = np.sqrt(2 * energy), np.sqrt(2 * (20 - energy))
        return k * j1(k) / j0(k) - kappa * k1(kappa) / k0(kappa)

    problem = Problem(square(4), lambda x, y: 20.0 * (np.hypot(x - 0.2, y + 0.1) > 1))
    solve(problem, brentq(mismatch, 1, 2.8), 1e-5)


@slow
def test_an_unreachable_quadrature_is_reported():
    # A sawtooth that no affordable quadrature resolves; only its mean affects the energy.
    problem = Problem(box((0, 1), (0, 1)), lambda x, y: (1e5 * (x + np.pi * y)) % 1)
    with pytest.warns(gpe.ConvergenceWarning, match="too rough"):
        state = gpe.ground_state(problem)
    assert state.stop_reason is gpe.StopReason.QUADRATURE
    assert abs(state.energy - np.pi**2 - 0.5) <= state.error_estimate < 2


@pytest.mark.parametrize(("height", "width"), [(500, 0.01), (-3000, 0.02), (2e4, 0.003)])
def test_a_narrow_feature_is_not_missed(height, width):
    def radial(r):
        return r * r / 2 + height * np.exp(-((r / width) ** 2) / 2)

    exact = radial_energy(radial, 6.5)
    assert abs(exact - 1) > 0.01
    solve(Problem(square(7), lambda x, y: radial(np.hypot(x - 0.37, y + 0.21))), exact, 1e-5, 1e-7)


def test_a_narrow_well_far_from_the_cloud_takes_over():
    def well(r):
        return -3000 * np.exp(-((r / 0.03) ** 2) / 2)

    problem = Problem(
        square(7), lambda x, y: np.minimum((x * x + y * y) / 2, 8) + well(np.hypot(x - 5, y - 4.1))
    )
    solve(problem, 8 + radial_energy(well, 1), 1e-3)


def test_the_deeper_of_two_distant_wells_is_found():
    # The narrow well is lower by 1e-4, which a coarse mesh cannot show.
    problem = Problem(
        square(12),
        lambda x, y: np.minimum(((x + 6) ** 2 + y * y) / 2, 8 * ((x - 6) ** 2 + y * y) - 3.0001),
    )
    solve(problem, 0.9999, 1e-8)


@pytest.mark.slow
def test_potentials_from_arrays():
    axis = np.linspace(-6, 6, 121)
    table = (axis[:, None] ** 2 + axis**2) / 2
    solve(Problem(square(6), RectBivariateSpline(axis, axis, table).ev), 1, 1e-9)
    linear = RegularGridInterpolator((axis, axis), table)
    # Between the nodes, each axis adds a parabolic arch whose mean is h²/12.
    solve(Problem(square(6), lambda x, y: linear((x, y))), 1 + 0.1**2 / 6, 1e-6)


@pytest.mark.parametrize(
    ("problem", "exact"),
    [
        (Problem(box((0, 1e-6), (0, 1e-6))), np.pi**2 * 1e12),
        (Problem(box((0, 1e6), (0, 1e6))), np.pi**2 * 1e-12),
        (Problem(box((0, 1000), (0, 1))), np.pi**2 / 2 * (1 + 1e-6)),
        (Problem(square(1e4), TRAP), 1),
        (Problem(box((-1e5, 1e5)), TRAP), 0.5),
        (Problem(gpe.disc(500), TRAP), 1),
        (Problem(square(100), ((x - 31) ** 2 + (y + 77) ** 2) / 2), 1),
        (Problem(box((1000, 1014), (-7, 7)), ((x - 1007) ** 2 + y * y) / 2), 1),
        (Problem(square(7), TRAP - 1e6), 1 - 1e6),
        (Problem(square(7), 1e8 * TRAP), 1e4),
        (Problem(square(7), (x * x + 1e4 * y * y) / 2), 50.5),
        (Problem(gpe.disc(1e-3)), jn_zeros(0, 1)[0] ** 2 / 2 * 1e6),
    ],
)
def test_scales_and_positions(problem, exact):
    state = solve(problem, exact, 1e-9 * max(1, abs(exact)))
    assert state.energy == pytest.approx(exact, rel=1e-6)
    assert state.ndof < 40_000


def test_a_healing_layer_far_thinner_than_the_mesh():
    # Thomas–Fermi, the tanh layer along the walls, and an allowance for the corners.
    beta = 1e5
    estimate = beta / 2 + 8 / 3 * np.sqrt(beta)
    state = gpe.ground_state(Problem(box((0, 1), (0, 1)), 0, beta), 1e-2)
    assert state.converged
    assert -20 < state.energy - estimate < allowed(state) + 20


@pytest.mark.parametrize("cells", ["simplex", "tensor"])
@pytest.mark.slow
def test_a_small_cloud_in_a_big_3d_box(cells):
    problem = Problem(box(*[(-200, 200)] * 3), TRAP)
    assert solve(problem, 1.5, 1e-3, options=gpe.Options(cells=cells)).ndof < 100_000


def test_a_bright_soliton_breaks_the_symmetry_of_a_double_well():
    problem = Problem(box((-8, 8)), (x * x - 4) ** 2 / 4, -2)
    state = gpe.ground_state(problem)
    left, right = np.abs(state([-2, 2]))
    assert state.converged
    assert max(left, right) > 10 * min(left, right)
    assert state.stability().verdict == "minimum"
    with pytest.warns(gpe.SaddleWarning):
        symmetric = gpe.ground_state(problem, initial=ng.exp(-((x * x - 4) ** 2) / 8))
    assert symmetric.energy > state.energy + 0.1
    assert symmetric.stability().verdict == "saddle"


def test_a_narrow_free_soliton():
    solve(Problem(box((-5, 5)), 0, -40), -(40**2) / 24, 1e-7)


@pytest.mark.parametrize("method", ["fast", "paper"])
@pytest.mark.parametrize(("dim", "beta"), [(2, -5.9), (2, -100), (3, -30)])
def test_collapse_is_reported(dim, beta, method):
    with pytest.warns(gpe.ConvergenceWarning, match="collapses"):
        state = gpe.ground_state(Problem(box(*[(-5, 5)] * dim), TRAP, beta), 1e-4, method=method)
    assert not state.converged
    assert state.stop_reason is gpe.StopReason.COLLAPSE


@pytest.mark.parametrize(
    ("dim", "beta", "tol"), [(2, -5.5, 1e-9), pytest.param(3, -5, 1e-4, marks=slow)]
)
def test_attraction_short_of_collapse_obeys_the_virial_theorem(dim, beta, tol):
    state = gpe.ground_state(Problem(box(*[(-5, 5)] * dim), TRAP, beta), tol)
    kinetic, potential, interaction, _ = state.energy_parts
    assert state.converged
    assert abs(2 * kinetic - 2 * potential + dim * interaction) < 100 * tol
