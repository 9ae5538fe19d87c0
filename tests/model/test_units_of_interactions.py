"""Dipoles and mixtures against values worked in SI units, with constants that are typed in here."""

import dataclasses
import math
import pickle

import numpy as np
import pytest

import ngs_gpe as gpe
from ngs_gpe.model.units import dipoles
from ngs_gpe.model.units.traps import Trap

HBAR, AMU, BOHR = 1.054571817e-34, 1.66053907e-27, 5.29177211e-11
MU_0, MU_B, PLANCK = 1.25663706e-6, 9.27401008e-24, 6.62607015e-34

DYSPROSIUM = gpe.Condensate(
    mass_u=163.929,
    scattering_length_bohr=140,
    atoms=5000,
    trap_hz=(40, 60, 90),
    magnetic_moment_bohr=9.93,
)
RB_K = gpe.CondensateMixture(
    mass_u=[86.909, 40.962],
    scattering_length_bohr=[[100, 30], [30, 60]],
    atoms=[300, 100],
    trap_hz=[(20, 900, 2000), (31, 1300, 3100)],
)
SPINS = gpe.CondensateMixture(
    mass_u=22.99,
    scattering_length_bohr=[[54, 50], [50, 54]],
    atoms=500,
    trap_hz=(20, 2000, 2000),
    rabi_hz=40,
    detuning_hz=30,
)


def length(mass_u, hertz):
    return math.sqrt(HBAR / (mass_u * AMU * 2 * math.pi * hertz))


def widened(problem, factor=1.4):
    ranges = factor * np.array(problem.domain.ranges)
    return problem.replace(domain=gpe.box(*map(tuple, ranges)))


def test_a_magnetic_moment_gives_the_dipolar_strength():
    ell, quantum = length(163.929, 40), PLANCK * 40
    (term,) = dataclasses.replace(DYSPROSIUM, dipole_axis=[1, 0, 1]).problem().interactions
    # μ₀μ² (1 − 3cos²θ) / 4πr³ has the transform μ₀μ² (3cos²θ − 1) / 3.
    assert term.strength == pytest.approx(5000 * MU_0 * (9.93 * MU_B) ** 2 / 3 / quantum / ell**3)
    assert term.axis == (1, 0, 1)
    # The dipolar length of ¹⁶⁴Dy is known as 130.8 Bohr radii.
    same = dataclasses.replace(DYSPROSIUM, magnetic_moment_bohr=None, dipolar_length_bohr=130.8)
    assert same.problem().interactions[0].strength == pytest.approx(term.strength, rel=1e-3)
    assert pickle.loads(pickle.dumps(same)) == same


@pytest.mark.parametrize("epsilon", [0, 0.5, 1, 1.4])
def test_the_lee_huang_yang_coefficient(epsilon):
    gas = dataclasses.replace(
        DYSPROSIUM, magnetic_moment_bohr=None, dipolar_length_bohr=140 * epsilon, lhy=True
    )
    a, ell, t = 140 * BOHR, length(163.929, 40), (np.arange(20_000) + 0.5) / 20_000
    q5 = np.mean((1 + epsilon * (3 * t * t - 1) + 0j) ** 2.5).real
    # Lima and Pelster: the shift of μ is (32/3) g √(a³/π) Q₅ n^(3/2).
    g = 4 * math.pi * HBAR**2 * a / (163.929 * AMU)
    shift = 32 / 3 * g * math.sqrt(a**3 / math.pi) * q5 * (5000 / ell**3) ** 1.5
    term = gas.problem().interactions[-1]
    assert term.s == 2.5
    assert gas.hertz(term.field(np.ones((1, 1)))[0, 0]) == pytest.approx(shift / PLANCK, rel=1e-6)


@pytest.mark.parametrize("axis", [0, 2])
def test_the_gaussian_has_nearly_the_widths_of_the_dipolar_cigar(axis):
    """Those of a Fourier code are 1.0347 and 2.0141."""
    along = np.eye(3)[axis]
    trap, matrix = Trap(3, 1 - along / 2, 0), gpe.Dipolar(33.146, along).matrix
    widths = dipoles._gaussian_widths(trap, 207.16, matrix, 0, np.ones(3))
    assert widths == pytest.approx(np.where(along, 2.0141, 1.0347), rel=0.04)
    assert widths[axis] / widths[1] == pytest.approx(2.0141 / 1.0347, rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes",
    [
        {"trap_hz": (50, 50, 50)},
        {"dipole_axis": (1, 0, 1)},
    ],
    ids=["stretched", "tilted"],
)
def test_the_box_holds_a_dipolar_cloud(changes):
    problem = dataclasses.replace(DYSPROSIUM, **changes).problem()
    wider = gpe.ground_state(widened(problem, 1.2), 1e-5)
    halves = np.array(problem.domain.ranges)[:, 1]
    peak = abs(wider([0, 0, 0])[0]) ** 2
    assert (np.abs(wider(np.diag(halves))) ** 2 < 1e-7 * peak).all()
    assert (np.abs(wider(np.diag(halves / 3))) ** 2 > 1e-2 * peak).all()


@pytest.mark.parametrize(
    ("changes", "error", "words"),
    [
        ({"dipolar_length_bohr": 130}, ValueError, "not both"),
        ({"magnetic_moment_bohr": 9.93 * MU_B}, ValueError, "Bohr magnetons"),
        ({"magnetic_moment_bohr": None, "dipolar_length_bohr": 7e-9}, ValueError, "Bohr radii"),
        ({"dipole_axis": (0, 0, 0)}, ValueError, "axis is zero"),
        ({"lhy": 1.5}, TypeError, "True or False"),
        ({"lhy": True, "scattering_length_bohr": -5}, ValueError, "negative scattering length"),
    ],
)
def test_bad_dipoles(changes, error, words):
    with pytest.raises(error, match=words):
        dataclasses.replace(DYSPROSIUM, **changes)


@pytest.mark.parametrize("dim", [1, 2])
def test_only_contact_is_reduced(dim):
    with pytest.raises(ValueError, match=f"dipoles have no reduction to {dim}D"):
        DYSPROSIUM.problem(dim)
    with pytest.raises(ValueError, match=f"Yang correction has no reduction to {dim}D"):
        dataclasses.replace(DYSPROSIUM, magnetic_moment_bohr=0, lhy=True).problem(dim)


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_the_interactions_of_two_species(dim):
    masses, ell = AMU * np.array(RB_K.mass_u), length(86.909, 20)
    reduced = np.outer(masses, masses) / np.add.outer(masses, masses)
    g = 2 * math.pi * HBAR**2 * BOHR * np.array([[100, 30], [30, 60]]) / reduced
    x, step = np.linspace(-5e-6, 5e-6, 4001, retstep=True)
    for axis in range(dim, 3):
        widths = [length(m, trap[axis]) for m, trap in zip(RB_K.mass_u, RB_K.trap_hz, strict=True)]
        densities = np.array([np.exp(-((x / w) ** 2)) / (w * math.sqrt(math.pi)) for w in widths])
        g *= densities @ densities.T * step
    problem = RB_K.problem(dim)
    assert problem.beta == pytest.approx(400 * g / (PLANCK * 20 * ell**dim), rel=1e-6)
    assert problem.fractions.tolist() == [0.75, 0.25]
    assert RB_K.micrometres(1) == pytest.approx(ell * 1e6)


def test_ideal_species_have_their_own_oscillators():
    gas = dataclasses.replace(RB_K, scattering_length_bohr=np.zeros((2, 2)))
    state = gpe.ground_state(gas.problem(1), 1e-10)
    assert gas.hertz(np.array(state.chemical_potentials)) == pytest.approx([10, 15.5], rel=1e-6)
    peaks = gas.total_atoms / gas.micrometres(1) * np.abs(state([0])[0]) ** 2
    widths = np.array([length(86.909, 20), length(40.962, 31)]) * 1e6
    assert peaks == pytest.approx([300, 100] / (widths * math.sqrt(math.pi)), rel=1e-4)
    assert gas.nanokelvin(1) == pytest.approx(PLANCK * 20 / 1.380649e-23 * 1e9)


def test_equal_species_are_one_condensate():
    shared = {"mass_u": 86.909, "trap_hz": (10, 12, 2000), "rotation_hz": 6}
    one = gpe.Condensate(scattering_length_bohr=100, atoms=900, **shared).problem(2)
    lengths = np.full((2, 2), 100)
    two = gpe.CondensateMixture(scattering_length_bohr=lengths, atoms=[900, 0], **shared).problem(2)
    assert two.beta == pytest.approx(np.full((2, 2), one.beta))
    assert (two.omega, two.domain.ranges) == (one.omega, one.domain.ranges)


def test_rabi_coupling_dresses_the_atoms():
    gas = dataclasses.replace(SPINS, scattering_length_bohr=np.zeros((2, 2)))
    state = gpe.ground_state(gas.problem(1), 1e-10)
    # The generalised Rabi frequency is √(40² + 30²) = 50 Hz.
    assert gas.hertz(state.energy) == pytest.approx(10 - 25, abs=1e-7)
    assert state.fractions == pytest.approx([(1 - 0.6) / 2, (1 + 0.6) / 2], abs=1e-5)
    spelled = dataclasses.replace(gas, rabi_hz=[[0, 40], [40, 0]], detuning_hz=[15, -15])
    assert spelled == gas == pickle.loads(pickle.dumps(gas))


def test_frozen_traps_that_differ_detune_and_weaken_the_coupling():
    gas = dataclasses.replace(SPINS, trap_hz=[(20, 20, 2000), (20, 20, 3000)])
    x = np.linspace(-5e-6, 5e-6, 4001)
    a, b = (np.exp(-((x / length(22.99, hertz)) ** 2) / 2) for hertz in (2000, 3000))
    rabi = 20 * (a @ b) / math.sqrt((a @ a) * (b @ b))
    expected = np.array([[15, rabi], [rabi, -15 + 500]])
    assert gas.hertz(gas.problem(2).coupling) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"scattering_length_bohr": [[100, 120], [120, 60]], "atoms": [300, 10]},
        {"trap_hz": [(20, 900, 2000), (5, 1300, 3100)]},
    ],
    ids=["miscible", "expelled", "weak trap"],
)
def test_the_box_holds_every_component(changes):
    problem = dataclasses.replace(RB_K, **changes).problem(1)
    state = gpe.ground_state(problem, 1e-10)
    wider = gpe.ground_state(widened(problem), 1e-10, initial=state)
    assert wider.energy == pytest.approx(state.energy, rel=1e-9)


def test_a_bad_reduction_names_the_component():
    with pytest.warns(
        gpe.ReductionWarning, match="component 1, the interaction.* y axis"
    ) as caught:
        dataclasses.replace(RB_K, trap_hz=[(20, 900, 2000), (31, 35, 3100)]).problem(1)
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("gas", "changes", "words"),
    [
        (RB_K, {"scattering_length_bohr": [[1, 2], [3, 1]]}, "must be symmetric"),
        (RB_K, {"scattering_length_bohr": [100, 60]}, "square matrix"),
        (RB_K, {"scattering_length_bohr": np.full((2, 2), 5e-9)}, "Bohr radii"),
        (RB_K, {"mass_u": [87, 41, 23]}, "mass_u has 3"),
        (RB_K, {"mass_u": [87, 41 * AMU]}, "atomic mass units"),
        (RB_K, {"atoms": 400}, "a number for each of the 2"),
        (RB_K, {"atoms": [0.6, 0.4]}, "single atoms"),
        (RB_K, {"atoms": [0, 0]}, "single atoms"),
        (RB_K, {"trap_hz": [(20, 30), (20, 30, 40)]}, "three frequencies"),
        (RB_K, {"trap_hz": [(20, 30, 40), (9, 30, 40)], "rotation_hz": 10}, "out of the trap"),
        (RB_K, {"detuning_hz": 5}, "needs rabi_hz"),
        (RB_K, {"rabi_hz": 5}, "their total"),
        (RB_K, {"rabi_hz": 5, "atoms": 400}, "one species"),
        (SPINS, {"rabi_hz": 2 * math.pi * 40}, "angular frequency"),
        (SPINS, {"rabi_hz": [[0, 1j], [1j, 0]]}, "Hermitian"),
        (SPINS, {"rabi_hz": [[1, 1], [1, 0]]}, "diagonal"),
        (SPINS, {"detuning_hz": [1, 2, 3]}, "an energy for each"),
    ],
)
def test_bad_mixtures_in_the_laboratory(gas, changes, words):
    with pytest.raises(ValueError, match=words):
        dataclasses.replace(gas, **changes)
