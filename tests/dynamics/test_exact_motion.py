"""Motions that are known exactly, or from other codes."""

from pathlib import Path

import numpy as np
import pytest
from moving import TOLERANCES, assert_within, at, bell, coherent, cube, distance, trap, trapped
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from scipy.optimize import brentq
from scipy.special import jn_zeros, jv

import ngs_gpe as gpe
from ngs_gpe.dynamics.on_elements import _TENSOR_ORDER

slow = pytest.mark.slow
BOTH = [1e-4, pytest.param(1e-6, marks=slow)]
# The L² error of the ground states that the exact motions are built from.
OWN = 5e-8


def shifted(state, shift, t):
    """Kohn's motion in a trap that is moved by `shift` along x."""
    centre, speed = shift * (1 - np.cos(t)), shift * np.sin(t)
    angle = state.chemical_potential * t + speed * shift * (1 - np.cos(t) / 2)
    return lambda x, *rest: at(state, x - centre, *rest) * np.exp(1j * (speed * x - angle))


@pytest.mark.parametrize("tol", BOTH)
def test_a_cloud_in_a_shifted_trap_moves_rigidly(tol):
    state = trapped(2, 50)
    run = gpe.evolve(
        state, [1, 2], state.problem.replace(potential=lambda x, y: trap(x - 0.5, y)), tol=tol
    )
    for snapshot in run:
        assert_within(snapshot, shifted(state, 0.5, snapshot.time), 9, start_error=OWN)
        assert snapshot.energy == pytest.approx(state.energy + 0.125, abs=tol)
        assert snapshot.centre == pytest.approx([0.5 * (1 - np.cos(snapshot.time)), 0], abs=tol)
        assert snapshot.fractions == pytest.approx([1], abs=1e-12)


@pytest.mark.parametrize("tol", BOTH)
def test_a_driven_round_trap_scales_the_cloud(tol):
    state, squared = trapped(2, 50), lambda t: 1 + 0.5 * np.sin(2 * t)
    size, speed, clock = solve_ivp(
        lambda t, v: [v[1], v[0] ** -3 - squared(t) * v[0], v[0] ** -2],
        (0, 2), [1, 0, 0], "DOP853", rtol=1e-12, atol=1e-12,
    ).y[:, -1]  # fmt: skip

    def exact(x, y):
        angle = speed / size * trap(x, y) - state.chemical_potential * clock
        return at(state, x / size, y / size) / size * np.exp(1j * angle)

    (last,) = gpe.evolve(state, 2, drive=lambda t, x, y: (squared(t) - 1) * trap(x, y), tol=tol)
    assert_within(last, exact, 9, start_error=OWN)


@pytest.mark.parametrize("tol", TOLERANCES)
def test_a_soliton_keeps_its_shape(tol):
    def soliton(t):
        return lambda x: np.exp(2j * x) / np.cosh(2 * (x + 2 - 2 * t))

    (last,) = gpe.evolve(soliton(0), 2, gpe.Problem(cube(20, 1), 0, -4), tol=tol)
    assert_within(last, soliton(2), 20)


def spoon(t, x, y):
    return 10 * np.exp(-2 * ((x + 1.5 - t) ** 2 + (y - 0.3) ** 2))


@pytest.mark.parametrize(
    ("shape", "tol"),
    [
        ("box", 1e-4),
        *(
            pytest.param(*own, marks=slow)
            for own in [("box", 1e-6), ("disc", 1e-4), ("disc", 1e-6)]
        ),
    ],
)
def test_stirring(shape, tol):
    problem = gpe.Problem(cube(9, 2) if shape == "box" else gpe.disc(9), trap, 200)
    stirred = problem.replace(potential=lambda x, y: trap(x, y) + spoon(0, x, y))
    start = gpe.ground_state(stirred, tol**2)
    (last,) = run = gpe.evolve(start, 3, problem, drive=spoon, tol=tol)
    assert run.converged
    assert last.energy == pytest.approx(5.91596255, abs=tol)
    assert last.centre == pytest.approx([-0.04610786, -0.02403416], abs=tol)
    assert abs(last.overlap(start)) == pytest.approx(0.86751863, abs=tol)


def test_a_round_wall_and_rotation_against_bessel_functions():
    def exact(t):
        def function(x, y):
            r, total = np.hypot(x, y), 0
            for m in (0, 1):
                (j,) = jn_zeros(m, 1)
                angle = m * np.arctan2(y, x) - (j * j / 2 - 0.7 * m) * t
                total += jv(m, j * r) / abs(jv(m + 1, j)) * np.exp(1j * angle)
            return (r < 1) * total / np.sqrt(2 * np.pi)

        return function

    (last,) = gpe.evolve(exact(0), 0.5, gpe.Problem(gpe.disc(1), 0, 0, 0.7))
    assert last.cells == "simplex"
    assert_within(last, exact(0.5), 1, 60)


def test_a_packet_is_reflected_by_the_wall_of_a_box():
    def free(t, x):
        return (
            np.exp((6j * x - x * x / 2 - 18j * t) / (1 + 1j * t))
            / np.sqrt(1 + 1j * t)
            / np.pi**0.25
        )

    (last,) = gpe.evolve(lambda x: free(0, x), 2, gpe.Problem(gpe.box((-30, 8))))
    assert_within(last, lambda x: (x < 8) * (free(2, x) - free(2, 16 - x)), 30)
    assert last.centre[0] < 4.1


def test_a_step_in_the_potential_against_its_eigenfunctions():
    def mode(energy, x):
        k, q = np.sqrt(2 * energy), np.sqrt(2 * energy - 20 + 0j)
        return np.where(
            x < 0.3,
            np.sin(k * (x + 1)) / np.sin(1.3 * k),
            (np.sin(q * (1 - x)) / np.sin(0.7 * q)).real,
        )

    def mismatch(energy):
        k, q = np.sqrt(2 * energy), np.sqrt(2 * energy - 20 + 0j)
        return (k * np.cos(1.3 * k) * np.sin(0.7 * q) / q + np.sin(1.3 * k) * np.cos(0.7 * q)).real

    energies = [brentq(mismatch, *ends, xtol=1e-14) for ends in ((1, 4), (4, 9.9))]
    x = (2 * np.arange(20_000) + 1) / 20_000 - 1
    norm = np.sqrt(2 * np.mean(sum(mode(e, x) for e in energies) ** 2))

    def exact(t):
        return lambda x: sum(mode(e, x) * np.exp(-1j * e * t) for e in energies) / norm

    (last,) = gpe.evolve(exact(0), 1, gpe.Problem(cube(1, 1), lambda x: 10.0 * (x > 0.3)))
    assert_within(last, exact(1), 1, start_error=1e-8)


def test_a_plane_wave_in_a_periodic_box_with_a_power_law():
    problem = gpe.Problem(cube(np.pi, 2, periodic=True), 0, 30, 0, [gpe.PowerLaw(50, 2.5)])
    density = 1 / (2 * np.pi) ** 2
    frequency = 6.5 + 30 * density + 125 * density**1.5

    def wave(t):
        return lambda x, y: np.sqrt(density) * np.exp(1j * (3 * x - 2 * y - frequency * t))

    (last,) = gpe.evolve(wave(0), 1, problem)
    assert_within(last, wave(1), np.pi, start_error=1e-12)


def test_a_rotating_frame_sees_the_cloud_turn():
    def exact(t):
        cosine, sine = np.cos(0.6 * t), np.sin(0.6 * t)
        return lambda x, y: (
            coherent(t)(cosine * x - sine * y) * coherent(t, 0)(sine * x + cosine * y)
        )

    (last,) = gpe.evolve(exact(0), 2, gpe.Problem(cube(9, 2), trap, 0, 0.6))
    assert_within(last, exact(2), 9)


@pytest.mark.parametrize("domain", [cube(9, 1), cube(3, 1)], ids=["grid", "kinked"])
def test_rabi_oscillations(domain):
    potential = trap if domain.ranges[0][1] == 9 else np.abs
    state = gpe.ground_state(gpe.Problem(domain, potential, 20), 1e-13)
    coupling = np.array([[0.4, 1 + 0.5j], [1 - 0.5j, -0.4]])
    mixture = gpe.Mixture(domain, potential, np.full((2, 2), 20), coupling=coupling)
    for snapshot in gpe.evolve([state, 0], [0, 0.7, 1.4], mixture, tol=1e-5):
        t = snapshot.time
        shares = expm(-1j * t * coupling)[:, 0] * np.exp(-1j * state.chemical_potential * t)
        assert_within(snapshot, lambda x: [a * at(state, x) for a in shares], 9, start_error=OWN)  # noqa: B023
        assert snapshot.fractions == pytest.approx(abs(shares) ** 2, abs=1e-5)


def test_components_have_their_own_masses_and_drives():
    mixture = gpe.Mixture(
        cube(9, 1),
        [trap, lambda x: 4 * trap(x)],
        np.zeros((2, 2)),
        fractions=[0.36, 0.64],
        masses=[1, 4],
    )
    starts = [coherent(0), lambda x: coherent(0)(2 * x)]
    (last,) = gpe.evolve(starts, 2, mixture, drive=[lambda t, x: 0, lambda t, x: t])
    heavy = 0.8 * np.sqrt(2) * np.exp(-2j)
    assert_within(last, lambda x: [0.6 * coherent(2)(x), heavy * coherent(2)(2 * x)], 9)


@pytest.mark.parametrize("damping", [0, 1e-12])
def test_a_drive_may_jump_at_any_time(damping):
    problem = gpe.Problem(cube(9, 1), trap)
    (last,) = gpe.evolve(
        coherent(0), 1, problem, drive=lambda t, x: 3.0 * (t > 0.4321), damping=damping, tol=1e-5
    )
    assert_within(last, lambda x: coherent(1)(x) * np.exp(-3j * (1 - 0.4321)), 9)


def test_damping_against_the_modes_of_the_oscillator():
    def exact(t):
        a, b = np.exp(-(1j + 0.3) / 1.09 * np.array([0.5, 1.5]) * t)
        return lambda x: (a + b * np.sqrt(2) * x) * bell(x) / np.hypot(abs(a), abs(b))

    (last,) = gpe.evolve(exact(0), 3, gpe.Problem(cube(9, 1), trap), damping=0.3)
    assert_within(last, exact(3), 9)


def test_damping_leads_to_the_ground_state():
    state = trapped(1, 20)
    run = gpe.evolve(bell, np.linspace(0, 18, 7), state.problem, damping=1, tol=1e-4)
    assert run.converged
    assert (np.diff(run.table()["energy"])[:4] < 0).all()
    assert run[-1].energy == pytest.approx(state.energy, abs=1e-7)
    assert abs(run[-1].overlap(state)) == pytest.approx(1, abs=1e-7)


@slow
def test_kohns_motion_with_dipoles():
    terms = [gpe.Dipolar(8, (1, 0, 1))]
    state = gpe.ground_state(gpe.Problem(cube(6.5, 3), trap, 20, 0, terms), 1e-9)
    moved = state.problem.replace(potential=lambda x, y, z: trap(x - 0.3, y, z))
    (last,) = gpe.evolve(state, 1, moved, tol=1e-3)
    assert_within(last, shifted(state, 0.3, 1), 6.5, start_error=1e-5)


@slow
def test_a_doubly_wound_vortex_splits_at_the_rate_of_its_unstable_mode():
    with pytest.warns(gpe.SaddleWarning):
        vortex = gpe.ground_state(
            gpe.Problem(cube(7, 2), trap, 20),
            initial=lambda x, y: (x + 1j * y) ** 2 * bell(x, y),
            options=gpe.Options(cells="tensor"),
        )
    (mode,) = (mode for mode in vortex.excitations(11, 1e-4) if mode.kind == "unstable")
    run = gpe.evolve(mode.kicked(2e-3), np.arange(17), tol=1e-3)
    assert run.converged
    # The mode has a part with no winding, which alone fills the core.
    cores = [abs(snapshot([0, 0])[0]) for snapshot in run]
    rate = np.polyfit(run.times, np.log(cores), 1)[0]
    assert [rate, rate] == pytest.approx([mode.frequency.imag, 0.1472693], abs=5e-4)
    assert [v.winding for v in run[-1].vortices(1e-5) if np.hypot(v.x, v.y) < 1] == [1, 1]


def test_an_unstable_flow_is_repeated_until_its_error_is_within_the_tolerance():
    # Akhmediev's breather grows out of a ripple on a uniform gas, here by a factor of 400.
    def breather(t):
        def function(x):
            ripple = np.cosh(t - 7) + 1j * np.sinh(t - 7)
            envelope = ripple / (np.cosh(t - 7) - np.cos(np.sqrt(2) * x) / np.sqrt(2)) - 1
            return envelope * np.exp(1j * t) / np.sqrt(2 * half)

        return function

    half = np.pi / np.sqrt(2)
    problem = gpe.Problem(cube(half, 1, periodic=True), 0, -2 * half)
    (last,) = gpe.evolve(breather(0), 7, problem, tol=1e-4)
    assert_within(last, breather(7), half)
    assert distance(last, breather(0), half) > 1


@slow
def test_the_estimate_holds_at_a_corner():
    domain = Path(__file__).parents[2] / "meshes" / "lshape.msh"
    state = gpe.ground_state(gpe.Problem(domain), 1e-12)
    (last,) = gpe.evolve(state, 0.3, tol=1e-3)
    assert_within(last, lambda x, y: at(state, x, y) * np.exp(-0.3j * 4.819861922011), 1)


@slow
def test_damping_on_a_disc_in_a_rotating_frame():
    # The lowest two modes with no nodes in r decay at rates that rotation shifts.
    def exact(t):
        def function(x, y):
            r, zeros = np.hypot(x, y), np.array([jn_zeros(m, 1)[0] for m in (0, 1)])
            weights = np.exp(-(1j + 0.2) / 1.04 * (zeros**2 / 2 - [0, 2]) * t)
            modes = [
                jv(m, j * r) / abs(jv(m + 1, j)) * np.exp(1j * m * np.arctan2(y, x))
                for m, j in enumerate(zeros)
            ]
            return (r < 1) * np.tensordot(weights, modes, 1) / np.linalg.norm(weights) / np.pi**0.5

        return function

    (last,) = gpe.evolve(exact(0), 1, gpe.Problem(gpe.disc(1), 0, 0, 2), damping=0.2)
    assert_within(last, exact(1), 1, 60)


def test_a_state_kicked_along_a_mode_oscillates_at_its_frequency():
    mode, x = (
        gpe.ground_state(gpe.Problem(cube(9, 1), trap, 20)).excitations(2)[1],
        np.linspace(-9, 9, 400),
    )
    run = gpe.evolve(mode.kicked(1e-3), np.linspace(0, 6, 9))
    assert run.converged
    # With the state's own phase taken out, this is the mode's complex amplitude.
    amplitudes = []
    for snapshot in run:
        change = snapshot(x) / snapshot.overlap(mode.state).conjugate() - mode.state(x)
        amplitudes.append(np.vdot(mode.u(x), change) - np.vdot(mode.v(x), change.conj()))
    assert np.abs(amplitudes) * (x[1] - x[0]) == pytest.approx(8e-4, abs=2e-4)
    frequency = -np.polyfit(run.times, np.unwrap(np.angle(amplitudes)), 1)[0]
    assert frequency == pytest.approx(mode.frequency.real, abs=5e-4)


@pytest.mark.parametrize("periodic", [False, True])
def test_a_fast_packet_does_not_pass_for_a_slow_one(periodic):
    def packet(t):
        def function(x):
            exponent = (20j * x - x * x / 800 - 200j * t) / (1 + 1j * t / 400)
            return np.exp(exponent) / np.sqrt(20 + 1j * t / 20) / np.pi**0.25

        return function

    (last,) = gpe.evolve(packet(0), 0.1, gpe.Problem(cube(190, 1, periodic=periodic)))
    assert_within(last, packet(0.1), 190)
    assert last.energy == pytest.approx(200 + 1 / 1600, abs=1e-6)


def test_a_bragg_pulse_is_finer_than_the_cloud():
    waves = 20 * np.arange(-4, 5)
    # In the frame that moves with the lattice, the Hamiltonian of its plane waves is constant.
    matrix = np.diag(waves**2 / 2 - 10 * waves) + 2.5 * (np.eye(9, k=1) + np.eye(9, k=-1))
    shares = expm(-0.1j * matrix)[:, 4]
    (last,) = gpe.evolve(
        1,
        0.1,
        gpe.Problem(cube(np.pi, 1, periodic=True)),
        drive=lambda t, x: 5 * np.cos(20 * x - 200 * t),
        tol=1e-4,
    )
    assert_within(
        last, lambda x: np.exp(1j * np.outer(x - 1, waves)) @ shares / np.sqrt(2 * np.pi), np.pi
    )


@slow
def test_dipoles_on_elements_keep_their_ground_state():
    def wedge(x, y, z):
        return 3 * np.abs(z)

    state = gpe.ground_state(
        gpe.Problem(cube(1, 3), wedge, 6, 0, [gpe.Dipolar(5, (1, 0, 1))]), 1e-7
    )
    (last,) = gpe.evolve(state, 0.1, tol=1e-3)
    assert last.space.orders.max() == _TENSOR_ORDER
    turn = np.exp(-0.1j * state.chemical_potential)
    assert_within(last, lambda *x: at(state, *x) * turn, 1, start_error=1e-4)
    assert last.energy_parts.dipolar == pytest.approx(state.energy_parts.dipolar, abs=1e-4)
    assert abs(state.energy_parts.dipolar) > 0.01
