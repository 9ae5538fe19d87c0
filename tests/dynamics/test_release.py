"""Free flight."""

import pickle

import numpy as np
import pytest
from moving import assert_within, at, bell, cube, distance, trap, trapped
from scipy.integrate import solve_ivp

import ngs_gpe as gpe

slow = pytest.mark.slow


def expanded(state, t):
    """The exact flight from a round 2D trap. A rotating state has μ + ωL in the laboratory."""
    size, mu = np.hypot(1, t), state.chemical_potential + state.omega * state.angular_momentum

    def function(x, y):
        angle = t / size**2 * trap(x, y) - mu * np.arctan(t)
        return at(state, x / size, y / size) / size * np.exp(1j * angle)

    return function


def as_state(function, problem):
    return gpe.evolve(function, 0, problem, tol=1e-9)[0]


@pytest.fixture(scope="module")
def flown():
    return gpe.release(trapped(2, 50), 30)


@pytest.mark.parametrize("tol", [1e-4, pytest.param(1e-6, marks=slow)])
@pytest.mark.parametrize("omega", [0, 0.6])
def test_a_round_cloud_grows_thirtyfold(tol, omega):
    state = trapped(2, 30 if omega else 50, omega)
    snapshot = gpe.release(state, 30, tol)
    assert_within(snapshot, expanded(state, 30), 240, start_error=1e-7)
    assert snapshot.ndof < 50_000
    assert len(snapshot.vortices()) == len(state.vortices()) == (omega > 0)
    assert snapshot.angular_momentum == pytest.approx(float(omega > 0), abs=tol)
    parts = state.energy_parts
    assert snapshot.energy == pytest.approx(parts.kinetic + parts.interaction, abs=tol)


def test_it_measures_at_the_large_scale(flown):
    state, size, points = trapped(2, 50), np.hypot(1, 30), np.array([[20.0, -7], [-40, 33]])
    assert flown.time == 30
    assert flown.widths == pytest.approx(size * state.widths, rel=1e-5)
    assert flown.velocity(points) == pytest.approx(30 / size**2 * points, abs=1e-5)
    column, before = (
        flown.column_density("y", 9, (-90, 90)),
        state.column_density("y", 9, (-90 / size, 90 / size)),
    )
    assert column.values == pytest.approx(before.values / size, abs=1e-7)
    assert flown.u(flown.mesh(20.0, -7.0)) == pytest.approx(flown(points)[0], abs=1e-12)


def test_overlaps_know_the_phase():
    state = as_state(bell, gpe.Problem(cube(9, 1), trap))
    early, late = gpe.release(state, 10, 1e-6), gpe.release(state, 13, 1e-6)
    # Free flight is unitary, and a Gaussian's overlap with itself a time t later is known.
    assert early.overlap(late) == pytest.approx((1 + 1.5j) ** -0.5, abs=2e-6)
    assert state.overlap(late) == pytest.approx((1 + 6.5j) ** -0.5, abs=2e-6)
    assert late.overlap(state) == pytest.approx((1 - 6.5j) ** -0.5, abs=2e-6)
    solved = gpe.ground_state(gpe.Problem(cube(9, 1), trap), 1e-12)
    assert late.overlap(solved) == pytest.approx((1 - 6.5j) ** -0.5, abs=3e-6)


def test_files_and_pickles_keep_the_phase_and_the_time(flown, tmp_path):
    flown.save(tmp_path / "flown.gpe")
    for copy in (gpe.load(tmp_path / "flown.gpe"), pickle.loads(pickle.dumps(flown))):
        assert isinstance(copy, gpe.Snapshot)
        assert (copy.time, copy.energy, repr(copy)) == (30, flown.energy, repr(flown))
        assert distance(copy, flown, 200, 30) == 0
    flown.export(tmp_path / "flown.npz", shape=8)
    with np.load(tmp_path / "flown.npz") as file:
        assert file["u"] == pytest.approx(at(flown, file["x"][:, None], file["y"]), abs=1e-12)


def test_a_flight_goes_on_from_a_snapshot():
    state = trapped(2, 50)
    later = gpe.release(gpe.release(state, 4, 1e-5), 16)
    assert distance(later, expanded(state, 20), 160) < 1e-4


def test_moving_components_of_two_masses():
    def packet(t, mass, centre, speed):
        def function(x):
            spread, x = 1 + 1j * t / mass, x - centre
            exponent = 1j * mass * speed * (x - speed * t / 2) - x * x / 2
            return np.exp(exponent / spread) / np.sqrt(2 * spread) / np.pi**0.25

        return function

    mixture = gpe.Mixture(cube(14, 1), 0, np.zeros((2, 2)), fractions=[0.5, 0.5], masses=[1, 2])
    own = [(1, 3, 1.0), (2, -1, -0.5)]
    last = gpe.release(as_state([packet(0, *row) for row in own], mixture), 20, 1e-6)
    assert_within(last, lambda x: [packet(20, *row)(x) for row in own], 160, start_error=1e-9)
    assert distance(last.components[1], packet(20, *own[1]), 160) < 1e-6
    assert last.energy == pytest.approx((0.75 + 0.375) / 2, abs=1e-6)


def test_a_soliton_does_not_spread():
    state = as_state(lambda x: 1 / np.cosh(2 * x), gpe.Problem(cube(15, 1), 0, -4))
    assert_within(gpe.release(state, 5), lambda x: np.exp(10j) / np.cosh(2 * x), 15)


def test_a_periodic_axis_stays_periodic():
    problem = gpe.Problem(cube(8, 2, periodic=(False, True)), lambda x, y: x * x / 2)
    last = gpe.release(as_state(lambda x, y: bell(x) * np.exp(1j * np.pi * y / 8), problem), 10)
    assert last.widths[0] == pytest.approx(np.sqrt(101 / 2), rel=1e-4)
    assert last([3, 17]) == pytest.approx(last([3, 1]))


def test_a_flight_that_is_cut_short_says_how_far_it_got():
    with pytest.warns(gpe.ConvergenceWarning, match="max_seconds"):
        snapshot = gpe.release(trapped(2, 50), 30, max_seconds=1e-9)
    assert (snapshot.time, snapshot.converged) == (0, False)


@slow
def test_a_cigar_turns_into_a_pancake_as_thomas_and_fermi_say():
    frequencies, misfits = np.array([1, 1, 0.25]), []
    sizes = solve_ivp(
        lambda t, v: [*v[3:], *(frequencies**2 / v[:3] / v[:3].prod())],
        (0, 20),
        [1, 1, 1, 0, 0, 0],
        rtol=1e-9,
    ).y[:3, -1]
    for beta in (200, 2000, 20_000):
        radii = (15 * beta * frequencies.prod() / (4 * np.pi)) ** 0.2 / frequencies
        domain = gpe.box(*((-half, half) for half in radii + 4 / np.sqrt(frequencies)))
        problem = gpe.Problem(domain, lambda x, y, z: trap(x, y, z / 4), beta)
        state = gpe.ground_state(problem, 1e-7)
        flown = gpe.release(state, 20, 1e-2)
        assert flown.converged
        assert state.widths[2] > 2 * state.widths[0]
        assert flown.widths[2] < 0.8 * flown.widths[0]
        misfits.append(np.abs(flown.widths / (sizes * radii / np.sqrt(7)) - 1).max())
    assert misfits[0] > 2 * misfits[1] > 4 * misfits[2]
    assert misfits[2] < 0.02


@slow
def test_dipoles_fly_as_they_do_on_a_fixed_grid():
    terms = [gpe.Dipolar(15, (1, 0, 1)), gpe.PowerLaw(10, 2.5)]
    problem = gpe.Problem(cube(14, 3), 0, 20, 0, terms)
    state = gpe.evolve(lambda x, y, z: bell(x, y, 1.3 * z), 0, problem, tol=1e-5)[0]
    flown, (fixed,) = gpe.release(state, 1, 2e-3), gpe.evolve(state, 1, tol=2e-3)
    assert_within(flown, fixed, 10, start_error=fixed.error_estimate)
    assert flown.energy == pytest.approx(state.energy, abs=1e-4)


def test_a_cloud_from_a_box_is_smoothed_and_says_so():
    state = gpe.ground_state(gpe.Problem(cube(1, 1)), 1e-12)
    with pytest.warns(gpe.ConvergenceWarning, match="rougher than the tolerance"):
        last = gpe.release(state, 3)
    y, weights = np.polynomial.legendre.leggauss(200)

    def exact(x):
        kernel = np.exp(1j * (x[:, None] - y) ** 2 / 6) / np.sqrt(6j * np.pi)
        return kernel @ (weights * np.cos(np.pi * y / 2))

    assert distance(last, exact, 300) < last.error_estimate < 0.05
