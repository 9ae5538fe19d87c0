"""Frequencies against exact ones, and against those of Bessel bases at two sizes."""

import itertools

import numpy as np
import pytest
from netgen import occ
from scipy.optimize import linear_sum_assignment

import ngs_gpe as gpe

pytestmark = pytest.mark.filterwarnings("ignore::ngs_gpe.SaddleWarning")
slow = pytest.mark.slow
BOTH_CELLS = pytest.mark.parametrize("cells", ["tensor", pytest.param("simplex", marks=slow)])
# The references have eight decimals.
ROUNDING = 1e-8


def trap(*x):
    return sum(c * c for c in x) / 2


def cube(half, dim=2, **more):
    return gpe.box(*[(-half, half)] * dim, **more)


def solve(problem, cells="auto", tol=1e-8, **more):
    return gpe.ground_state(problem, tol, options=gpe.Options(cells=cells), **more)


def vortex(winding):
    return lambda x, y: (x + 1j * y) ** winding * np.exp(-(x * x + y * y) / 4)


def check(found, exact, rounding=1e-13):
    """Each exact frequency has its own among those found, within an estimate that meets tol."""
    assert found.converged
    assert (found.error_estimates <= found.tol * np.maximum(1, abs(found.frequencies))).all()
    assert (np.diff(abs(found.frequencies)) >= 0).all()
    distances = abs(found.frequencies[:, None] - exact)
    rows, columns = linear_sum_assignment(distances**2)
    assert len(columns) == len(exact)
    assert (distances[rows, columns] <= found.error_estimates[rows] + rounding).all()


def momenta(found):
    return [mode.angular_momentum for mode in found]


def kinetic_energies(dim):
    """Those of the plane waves in a periodic box of side 2π, rising."""
    return np.sort([np.dot(k, k) / 2 for k in itertools.product(range(-5, 6), repeat=dim)])


@BOTH_CELLS
def test_a_large_round_cloud(cells):
    found = solve(gpe.Problem(cube(11), trap, 2490.841933), cells).excitations(11)
    surface = [1, 1.41758330, 1.74504845, 2.03118442, 2.29579152]
    check(found, [*surface, *surface, 2], ROUNDING)
    assert momenta(found) == pytest.approx([1, -1, 2, -2, 3, -3, 0, 4, -4, 5, -5], abs=1e-4)
    assert found.stable and found.state.cells == cells


@slow
def test_the_second_breathing_mode():
    found = solve(gpe.Problem(cube(11), trap, 2490.841933), "tensor").excitations(34)
    check(found, [2, 3.47028221], ROUNDING)
    assert np.count_nonzero(np.abs(momenta(found)) < 0.01) == 2


@slow
def test_a_disc():
    found = solve(gpe.Problem(gpe.disc(1), 0, 100)).excitations(7)
    check(found, 2 * [12.94129327, 21.32003122, 29.60973095] + [28.87047057], ROUNDING)
    assert momenta(found) == pytest.approx([1, -1, 2, -2, 0, 3, -3], abs=1e-4)


@BOTH_CELLS
def test_a_vortex_in_a_rotating_trap(cells):
    found = solve(gpe.Problem(cube(8), trap, 100, 0.5), cells, initial=vortex(1)).excitations(6)
    check(found, [0.15804441, 0.5, 0.68532639, 0.69787940, 0.72216525, 0.78154095], ROUNDING)
    assert momenta(found) == pytest.approx([-1, 1, 2, 3, 4, 5], abs=1e-4)


@BOTH_CELLS
def test_a_vortex_at_rest_has_an_anomalous_mode(cells):
    found = solve(gpe.Problem(cube(8), trap, 100), cells, initial=vortex(1)).excitations(6)
    check(found, [-0.34195559, 1, 1, 1.15756608, 1.52652415, 1.68532639], ROUNDING)
    assert [mode.kind for mode in found] == ["anomalous"] + 5 * ["normal"]
    assert [mode.norm for mode in found] == pytest.approx(6 * [1])
    assert found.stable and found[0].kicked().energy < found.state.energy < found[1].kicked().energy


@BOTH_CELLS
def test_a_double_vortex_is_unstable(cells):
    found = solve(gpe.Problem(cube(7), trap, 20), cells, initial=vortex(2)).excitations(12)
    check(found, [1, 1, 2, 2.04268429 + 0.1472693j], 5e-8)
    # The error of a complex frequency is of second order too, like those of its neighbours.
    assert found.error_estimates[10] < 30 * found.error_estimates[[8, 9, 11]].max()
    (growing,) = (mode for mode in found if mode.kind == "unstable")
    assert not found.stable
    assert (growing.norm, growing.angular_momentum) == pytest.approx((0, 2), abs=1e-4)


@pytest.mark.parametrize("cells", ["tensor", "simplex"])
def test_an_excited_oscillator_has_frequencies_of_both_signs(cells):
    state = solve(gpe.Problem(cube(9, 1), trap), cells, initial=lambda x: x * np.exp(-x * x / 2))
    check(state.excitations(5), [-1, 1, 2, 3, 4])


@pytest.mark.parametrize(
    ("dim", "count"), [(1, 1), (1, 9), (2, 14), pytest.param(3, 7, marks=slow)]
)
def test_a_periodic_box(dim, count):
    problem = gpe.Problem(cube(np.pi, dim, periodic=True), 0, 1.5 * (2 * np.pi) ** dim)
    energies = kinetic_energies(dim)[1 : count + 1]
    check(solve(problem).excitations(count), np.sqrt(energies * (energies + 3)))


def test_a_power_law():
    problem = gpe.Problem(cube(np.pi, 1, periodic=True), 0, 3, interactions=[gpe.PowerLaw(20, 2.5)])
    density, energies = 1 / (2 * np.pi), kinetic_energies(1)[1:7]
    stiffness = 3 * density + 20 * 2.5 * 1.5 * density**1.5
    check(solve(problem).excitations(6), np.sqrt(energies * (energies + 2 * stiffness)))


def test_a_uniform_mixture_that_would_separate_is_unstable():
    beta = [[10, 10 + 2 * np.pi], [10 + 2 * np.pi, 10]]
    problem = gpe.Mixture(cube(np.pi, 1, periodic=True), 0, beta, fractions=[0.5, 0.5])
    found, energies = solve(problem, initial=1).excitations(4), kinetic_energies(1)[1:5]
    check(found, np.sqrt(energies * (energies - 1) + 0j))
    assert [mode.kind for mode in found] == ["unstable", "unstable", "normal", "normal"]
    # At the wrong phase, u and v̄ of such a mode would cancel.
    for mode in found.modes[:2]:
        distance = np.sqrt(1 - abs(mode.kicked(0.01).overlap(found.state)) ** 2)
        assert 0.0099 < distance < 0.0142


def test_both_branches_of_a_miscible_mixture():
    beta, fractions = np.array([[20, 10], [10, 15]]), np.array([0.6, 0.4])
    problem = gpe.Mixture(cube(np.pi, 1, periodic=True), 0, beta, fractions=fractions)
    stiffness = np.linalg.eigvalsh(beta * np.sqrt(np.outer(fractions, fractions))) / (2 * np.pi)
    energies = kinetic_energies(1)[1:, None]
    found = solve(problem).excitations(10)
    check(found, np.sort(np.sqrt(energies * (energies + 2 * stiffness)).ravel())[:10])
    assert found[0].u([0.0, 1.0, 2.0]).shape == (3, 2)
    assert found[0].kicked().fractions == pytest.approx(fractions)


@pytest.mark.parametrize("rabi", [-0.3, 0.3j])
def test_both_branches_of_a_rabi_coupled_gas(rabi):
    coupling, density = [[0, rabi], [np.conj(rabi), 0]], 1 / (2 * np.pi)
    domain = cube(np.pi, 1, periodic=True)
    problem = gpe.Mixture(domain, 0, [[20, 12], [12, 20]], coupling=coupling)
    free, gapped = kinetic_energies(1)[1:], kinetic_energies(1) + 0.6
    squares = np.concatenate([free * (free + 32 * density), gapped * (gapped + 8 * density)])
    check(solve(problem).excitations(9), np.sqrt(np.sort(squares)[:9]))


def test_kohn_mode_of_a_trapped_mixture_on_simplices():
    problem = gpe.Mixture(cube(10, 1), trap, [[40, 20], [20, 30]], fractions=[0.6, 0.4])
    check(solve(problem, "simplex").excitations(4), [1])


def test_a_corner_is_graded_for_the_modes_too():
    shape = occ.WorkPlane().MoveTo(-1, -1).Rectangle(2, 2).Face()
    shape -= occ.WorkPlane().MoveTo(0, -1).Rectangle(1, 1).Face()
    # The eigenvalues of the L-shaped membrane, by Trefethen and Betcke.
    levels = np.array([15.197251926, 2 * np.pi**2, 29.521481114, 31.912635957]) - 9.6397238440
    check(solve(gpe.Problem(shape), tol=1e-3).excitations(4), levels / 2, 1e-9)


@slow
def test_a_pole_with_modes_far_beyond_the_cloud():
    problem = gpe.Problem(gpe.disc(30), lambda x, y: -1 / np.hypot(x, y))
    check(solve(problem, tol=1e-4).excitations(3, 1e-5), 3 * [2 - 2 / 9])


@pytest.mark.parametrize("cells", ["tensor", "simplex"])
def test_a_mode_in_an_empty_well_is_found(cells):
    def wells(x):
        return np.minimum((x + 10) ** 2 / 2, 8 * (x - 10) ** 2 - 0.2)

    check(solve(gpe.Problem(cube(20, 1), wells), cells).excitations(3), [1, 1.3, 2])


@pytest.mark.parametrize("cells", ["tensor", "simplex"])
def test_a_free_soliton_has_a_zero_mode(cells):
    state = solve(gpe.Problem(cube(20, 1), 0, -4), cells, initial=lambda x: 1 / np.cosh(2 * x))
    check(found := state.excitations(2, 1e-4), [0])
    assert found.stable and [mode.kind for mode in found] == ["zero", "normal"]
    with pytest.warns(gpe.ConvergenceWarning, match="cannot be told from zero"):
        found = state.excitations(2, 1e-8)
    assert not found.converged and found.stable
    assert abs(found.frequencies[0]) <= found.error_estimates[0] < 1e-4
    assert found.error_estimates[1] <= 1e-8 * found.frequencies[1].real


@slow
def test_a_lattice_that_turns_freely():
    problem = gpe.Problem(gpe.disc(7), trap, 100, 0.7)
    found = solve(problem, tol=1e-5).excitations(4, 1e-3)
    check(found, [0, 0.3])
    assert found.stable and found[0].kind == "zero"


@slow
def test_kohn_modes_of_the_rubidium_cloud():
    domain = gpe.box((-9.3, 9.3), (-9.3, 9.3), (-5.5, 5.5))
    problem = gpe.Problem(domain, lambda x, y, z: trap(x, y, 2 * z), 4360.183608902786)
    check(solve(problem, tol=1e-6).excitations(8, 1e-5), [1, 1, 2])


@slow
def test_kohn_modes_of_a_dipolar_cigar():
    domain, dipoles = gpe.box((-6, 6), (-6, 6), (-11, 11)), [gpe.Dipolar(33.146)]
    problem = gpe.Problem(domain, lambda x, y, z: trap(x, y, z / 2), 207.16, interactions=dipoles)
    check(solve(problem, tol=1e-6).excitations(4, 1e-5), [0.5, 1, 1])


@slow
def test_tetrahedra():
    found = solve(gpe.Problem(gpe.box(*3 * [(0, np.pi)])), "simplex", 1e-3).excitations(3, 1e-3)
    check(found, 3 * [1.5])
