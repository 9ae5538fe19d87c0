"""The expected values are worked in SI units, with constants that are typed in here."""

import dataclasses
import warnings
from math import pi, prod, sqrt

import numpy as np
import pytest

import ngs_gpe as gpe

HBAR, MASS, BOHR = 1.054571817e-34, 1.443158e-25, 5.291772e-11
RUBIDIUM = gpe.Condensate(
    mass_u=86.909, scattering_length_bohr=100, atoms=10_000, trap_hz=(100, 100, 100)
)


def rubidium(**changes):
    return dataclasses.replace(RUBIDIUM, **changes)


def coupling(gas):
    """gN in J m³."""
    return 4 * pi * HBAR**2 * gas.scattering_length_bohr * BOHR / MASS * gas.atoms


def ranges(problem):
    return np.array(problem.domain.ranges)


def test_worked_case():
    # mω = 9.067629e-23 kg/s, so ℓ = 1.078428 µm, a / ℓ = 4.906931e-3 and β = 4π × 49.06931.
    gas = rubidium(trap_hz=(100, 150, 400), rotation_hz=-30)
    problem = gas.problem()
    assert (problem.dim, problem.omega) == (3, -0.3)
    assert problem.beta == pytest.approx(616.623, rel=2e-6)
    mesh = problem.domain.mesh()
    assert problem.potential(mesh(1, 2, 0.5)) == pytest.approx((1 + 9 + 4) / 2)
    assert gas.micrometres(2) == pytest.approx(2.156856, rel=2e-6)
    assert gas.hertz(2.5) == 250
    assert gas.nanokelvin(1) == pytest.approx(4.799243, rel=2e-6)


def test_conversions_keep_the_shape():
    assert type(RUBIDIUM.hertz(np.int64(2))) is float
    assert RUBIDIUM.hertz([(1, 2)]).tolist() == [[100, 200]]
    for wrong in ("1", None, np.array([1j])):
        with pytest.raises(TypeError, match="real numbers"):
            RUBIDIUM.micrometres(wrong)


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize("length", [1, -1])
def test_weak_interaction_shifts_the_energy_alike_in_all_dimensions(dim, length):
    gas = rubidium(scattering_length_bohr=length, atoms=100, trap_hz=(50, 80, 120))
    volume = prod(sqrt(2 * pi * HBAR / (MASS * 2 * pi * f)) for f in gas.trap_hz)
    shift = coupling(gas) / (2 * volume) / (2 * pi * HBAR)
    state = gpe.ground_state(gas.problem(dim), 1e-5)
    assert gas.hertz(state.energy) - sum(gas.trap_hz[:dim]) / 2 == pytest.approx(shift, rel=0.01)


@pytest.mark.parametrize(
    ("dim", "atoms", "trap_hz"),
    [(3, 1e6, (60, 80, 100)), (2, 5e4, (4, 6, 5000)), (1, 2000, (2, 2000, 3000))],
)
def test_thomas_fermi_limit(dim, atoms, trap_hz):
    gas = rubidium(atoms=atoms, trap_hz=trap_hz)
    wx, wy, wz = (2 * pi * f for f in trap_hz)
    g = coupling(gas) / prod(sqrt(2 * pi * HBAR / (MASS * w)) for w in (wx, wy, wz)[dim:])
    mu = {
        1: (3 * g * wx * sqrt(MASS / 2) / 4) ** (2 / 3),
        2: sqrt(g * MASS * wx * wy / pi),
        3: (15 * g * wx * wy * wz * (MASS / 2) ** 1.5 / (8 * pi)) ** 0.4,
    }[dim]
    state = gpe.ground_state(gas.problem(dim), 1e-4)
    assert gas.hertz(state.chemical_potential) == pytest.approx(mu / (2 * pi * HBAR), rel=0.005)

    half_radius = 1e6 * sqrt(2 * mu / MASS) / wx / 2
    point = np.eye(dim)[:1] * half_radius / gas.micrometres(1)
    density = abs(state(point)[0]) ** 2 / gas.micrometres(1) ** dim
    assert density == pytest.approx(0.75 * mu / g * 1e-6**dim, rel=0.01)


@pytest.mark.parametrize(
    ("dim", "changes"),
    [
        (1, {"scattering_length_bohr": 0}),
        (1, {"atoms": 2000, "trap_hz": (2, 2000, 3000)}),
        (2, {"atoms": 2000, "trap_hz": (30, 10, 3000)}),
        (2, {"atoms": 20, "trap_hz": (10, 14, 3000), "rotation_hz": 9.5}),
    ],
)
def test_a_wider_box_gives_the_same_energy(dim, changes):
    problem = rubidium(**changes).problem(dim)
    state = gpe.ground_state(problem, 1e-10, initial=1)
    wider = problem.replace(domain=gpe.box(*(1.4 * ranges(problem))))
    narrower = problem.replace(domain=gpe.box(*(0.6 * ranges(problem))))
    assert abs(gpe.ground_state(wider, 1e-10, initial=state).energy / state.energy - 1) < 1e-9
    assert gpe.ground_state(narrower, 1e-10, initial=state).energy / state.energy - 1 > 1e-9


def test_the_box_follows_the_rotating_cloud():
    still, turning = rubidium(atoms=1e7), rubidium(atoms=1e7, rotation_hz=95)
    growth = ranges(turning.problem())[:, 1] / ranges(still.problem())[:, 1]
    assert growth[:2] == pytest.approx((1 - 0.95**2) ** -0.3, rel=0.15)
    assert growth[2] == 1


@pytest.mark.parametrize(
    ("dim", "changes", "words"),
    [
        (2, {}, "100 Hz of the frozen z axis, so use dim=3"),
        (2, {"scattering_length_bohr": -100}, "frozen z axis"),
        (1, {"trap_hz": (10, 50, 9000)}, "frozen y axis, so use dim=2"),
        (1, {"trap_hz": (2000, 2000, 5)}, "frozen z axis"),
        (2, {"scattering_length_bohr": 900, "atoms": 50, "trap_hz": (5, 5, 9000)}, "collisions"),
        (1, {"atoms": 20, "trap_hz": (5, 20_000, 20_000)}, "Lieb–Liniger"),
    ],
)
def test_invalid_reductions_warn(dim, changes, words):
    with pytest.warns(gpe.ReductionWarning, match=words) as caught:
        assert rubidium(**changes).problem(dim).dim == dim
    assert caught[0].filename == __file__


def test_valid_reductions_are_silent():
    with warnings.catch_warnings(action="error"):
        assert rubidium(trap_hz=(10, 10, 2000), rotation_hz=7).problem(2).omega == 0.7
        assert rubidium(atoms=1000, trap_hz=(5, 2000, 2000)).problem(1).dim == 1


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"mass_u": MASS}, "atomic mass units"),
        ({"mass_u": 0.087}, "atomic mass units"),
        ({"scattering_length_bohr": 5.3e-9}, "Bohr radii"),
        ({"scattering_length_bohr": -5.3e-3}, "Bohr radii"),
        ({"scattering_length_bohr": np.nan}, "finite"),
        ({"atoms": 0}, "atoms must be from 1"),
        ({"trap_hz": 100}, "three frequencies"),
        ({"trap_hz": (100, 100)}, "three frequencies"),
        ({"trap_hz": (100, 100, 0)}, "in hertz"),
        ({"trap_hz": 2 * pi * np.array([8.3, 8.3, 5.2])}, "angular frequency; pass 8.3"),
        ({"rotation_hz": -2 * pi * 7}, "angular frequency; pass -7"),
        ({"rotation_hz": 100}, "out of the trap"),
        ({"rotation_hz": -90, "trap_hz": (100, 80, 500)}, "80 Hz"),
    ],
)
def test_wrong_values_are_refused(changes, words):
    with pytest.raises(ValueError, match=words):
        rubidium(**changes)


def test_wrong_calls_are_refused():
    with pytest.raises(TypeError, match="mass_u must be a real number"):
        rubidium(mass_u="Rb")
    with pytest.raises(ValueError, match="dim must be"):
        RUBIDIUM.problem(4)
    with pytest.raises(ValueError, match="rotation_hz must be 0"):
        rubidium(rotation_hz=1).problem(1)


def test_computed_frequencies_and_rotation_above_the_axial_one_are_accepted():
    gas = rubidium(trap_hz=np.array([220 / sqrt(8), 500 / (2 * pi), 10]), rotation_hz=50)
    assert gas.trap_hz == (220 / sqrt(8), 500 / (2 * pi), 10)
    assert gas.problem().omega == pytest.approx(50 * sqrt(8) / 220)
