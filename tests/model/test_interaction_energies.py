"""Mixtures, further terms and periodic boxes meet exact values and those of a Fourier code."""

import math

import numpy as np
import pytest
from mixture_cases import COUPLING, harmonic, pair, single
from scipy.optimize import brentq
from scipy.special import mathieu_a

import ngs_gpe as gpe

SQUARE, HALVES = gpe.box((-9, 9), (-9, 9)), [0.5, 0.5]
MIXTURES = {
    "miscible": (
        {"beta": [[200, 100], [100, 150]], "fractions": [0.6, 0.4]},
        4.65033806324,
        {"chemical_potentials": (7.2548416, 6.1940261), "fractions": (0.6, 0.4)},
    ),
    "coupled": (
        {"beta": [[200, 150], [150, 180]], "coupling": COUPLING},
        4.48528593818,
        {"fractions": (0.3206379, 0.6793621)},
    ),
    "masses": (
        {
            "potentials": [harmonic, lambda x, y: x * x + y * y],
            "beta": [[100, 40], [40, 60]],
            "fractions": HALVES,
            "masses": [1, 2],
        },
        3.55203504430,
        {"chemical_potentials": (4.888549, 5.3894554)},
    ),
}


def solved(problem, energy, tol, **settings):
    state = gpe.ground_state(problem, tol, **settings)
    assert state.converged
    assert state.energy == pytest.approx(energy, rel=tol, abs=tol)
    assert sum(state.energy_parts) == pytest.approx(state.energy, rel=1e-13)
    return state


@pytest.mark.parametrize("name", MIXTURES)
@pytest.mark.parametrize(
    ("domain", "cells"),
    [
        (SQUARE, "tensor"),
        pytest.param(SQUARE, "simplex", marks=pytest.mark.slow),
        pytest.param(gpe.disc(9), "auto", marks=pytest.mark.slow),
    ],
    ids=["tensor", "simplex", "disc"],
)
def test_mixtures(name, domain, cells):
    arguments, energy, others = MIXTURES[name]
    problem = gpe.Mixture(domain, **{"potentials": harmonic} | arguments)
    state = solved(problem, energy, 1e-9, options=gpe.Options(cells=cells))
    for quantity, values in others.items():
        assert getattr(state, quantity) == pytest.approx(values, abs=3e-5)
    assert ("coupling" in state.energy_parts._fields) == ("coupling" in arguments)


@pytest.mark.parametrize("cells", ["simplex", "tensor"])
@pytest.mark.parametrize(
    "coupling",
    [
        COUPLING,
        [[0, 0.2], [0.2, 0]],
        [[0.3, 0.2 - 0.4j], [0.2 + 0.4j, 0]],
        [[0.4, 0], [0, -0.1]],
        [[0.1, 0.5, 0.3], [0.5, 0, 0.4], [0.3, 0.4, -0.2]],
        [[0, 0.5j, 0.3], [-0.5j, 0.2, 0.4], [0.3, 0.4, 0]],
    ],
    ids=["real", "resonant", "complex", "diagonal", "frustrated", "three complex"],
)
def test_equal_components_take_the_lowest_state_of_the_coupling(coupling, cells):
    levels, vectors = np.linalg.eigh(coupling)
    one = gpe.ground_state(single(beta=30), 1e-12)
    problem = pair(beta=np.full(np.shape(coupling), 30), coupling=coupling)
    state = solved(problem, one.energy + levels[0], 1e-9, options=gpe.Options(cells=cells))
    assert state.energy_parts.coupling == pytest.approx(levels[0], abs=1e-7)
    lowest = vectors[:, 0]
    first = lowest[np.abs(lowest) > 1e-3][0]
    assert state([0.3])[0] == pytest.approx(one([0.3]) * lowest * abs(first) / first, abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("omega", [0, 0.6])
def test_equal_components_in_the_plane(omega):
    one = gpe.ground_state(single(dim=2, beta=50).replace(omega=omega), 1e-10)
    coupling = [[1, 2 - 2j], [2 + 2j, -1]]
    problem = pair(2, beta=np.full((2, 2), 50), coupling=coupling, omega=omega)
    state = solved(problem, one.energy - 3, 1e-9)
    assert len(state.vortices()) == 2 * len(one.vortices())


@pytest.mark.parametrize("cells", ["simplex", "tensor"])
@pytest.mark.parametrize("fractions", [[1, 0], [0, 1]])
def test_an_empty_component_changes_nothing(fractions, cells):
    full = fractions.index(1)
    problem = pair(fractions=fractions)
    one = gpe.ground_state(single(beta=problem.beta[full, full]), 1e-12)
    state = solved(problem, one.energy, 1e-9, options=gpe.Options(cells=cells))
    assert state.fractions == pytest.approx(fractions, abs=1e-14)
    assert state.chemical_potential == pytest.approx(one.chemical_potential, abs=1e-4)
    # The empty one has the chemical potential of a single atom in the field of the other.
    probe = single(beta=0).replace(potential=lambda x: x * x / 2 + 10 * abs(one(x.ravel())) ** 2)
    impurity = gpe.ground_state(probe, 1e-7).energy
    assert state.chemical_potentials[1 - full] == pytest.approx(impurity, abs=1e-3)


@pytest.mark.parametrize("initial", [None, [lambda x: -np.exp(-x * x), lambda x: 1j / np.cosh(x)]])
def test_each_component_of_a_real_ground_state_is_positive(initial):
    values = gpe.ground_state(pair(), 1e-8, initial=initial)(np.linspace(-2, 2, 9))
    assert values.real.min() > 0.05
    assert np.abs(values.imag).max() < 1e-4


def virial(parts):
    quadratic = parts.interaction + getattr(parts, "dipolar", 0)
    lhy = getattr(parts, "power_law", 0)
    return 2 * parts.kinetic - 2 * parts.potential + 3 * quadratic + 4.5 * lhy


def test_the_lee_huang_yang_term():
    state = solved(single(gpe.PowerLaw(200, 2.5), dim=3, beta=100), 3.25123426066, 1e-7)
    assert state.chemical_potential == pytest.approx(4.346927, abs=1e-4)
    assert state.energy_parts.power_law > 0.1
    assert virial(state.energy_parts) == pytest.approx(0, abs=1e-4)


def test_the_dipolar_cigar():
    problem = gpe.Problem(
        gpe.box((-6, 6), (-6, 6), (-11, 11)),
        lambda x, y, z: (x * x + y * y + z * z / 4) / 2,
        207.16,
        interactions=[gpe.Dipolar(33.146)],
    )
    state = solved(problem, 2.7280992305, 1e-7)
    assert state.chemical_potential == pytest.approx(3.5822636, abs=1e-4)
    assert state.energy_parts.dipolar < -0.01
    assert virial(state.energy_parts) == pytest.approx(0, abs=1e-4)


@pytest.mark.parametrize("cells", ["simplex", "tensor"])
@pytest.mark.parametrize("atoms", [1, 3])
def test_the_droplet_on_a_line(atoms, cells):
    """Petrov and Astrakharchik, Phys. Rev. Lett. 117, 100401."""
    s = brentq(lambda s: 4 / 3 * (math.atanh(s) - s) - atoms, 0, 1 - 1e-12, xtol=1e-15)
    term = gpe.PowerLaw(-2 / 3 * math.sqrt(atoms), 1.5)
    problem = gpe.Problem(gpe.box((-40, 40)), 0, atoms, interactions=[term])
    state = gpe.ground_state(problem, 1e-9, options=gpe.Options(cells=cells))
    assert state.converged
    assert state.chemical_potential == pytest.approx(-2 * s * s / 9, abs=1e-6)
    # N E = ∫ μ dN
    assert state.energy == pytest.approx(-2 / 9 * (1 - 4 / 9 * s**3 / atoms), abs=1e-9)


@pytest.mark.parametrize("sides", [(5,), (3, 4), (2, 3, 4)])
def test_a_periodic_box_is_filled_evenly(sides):
    domain, volume = gpe.box(*((1, 1 + side) for side in sides), periodic=True), math.prod(sides)
    state = solved(gpe.Problem(domain, 0, 12), 6 / volume, 1e-9)
    assert state([[1.0] * len(sides)]) == pytest.approx(volume**-0.5, abs=1e-5)
    mixture = gpe.Mixture(domain, 0, [[12, 4], [4, 8]], fractions=[0.25, 0.75])
    solved(mixture, (12 / 16 + 8 * 3 / 16 + 8 * 9 / 16) / 2 / volume, 1e-9)


@pytest.mark.parametrize(
    "periodic", [(True, False), (False, True), (True, False, True)], ids=["x", "y", "xz"]
)
def test_periodic_axes_only_dilute_the_gas(periodic):
    across = periodic.index(False)
    domain = gpe.box(*((0, 3) if flag else (-7, 7) for flag in periodic), periodic=periodic)
    line = gpe.ground_state(single(beta=45 / 3 ** sum(periodic)), 1e-12)
    solved(gpe.Problem(domain, lambda *x: x[across] ** 2 / 2, 45), line.energy, 1e-9)


def test_a_periodic_lattice_has_mathieus_energy():
    problem = gpe.Problem(gpe.box((0, math.pi), periodic=True), lambda x: 3 * np.cos(2 * x))
    solved(problem, mathieu_a(0, 3) / 2, 1e-9)


@pytest.mark.parametrize("dim", [1, 2])
def test_a_uniform_gas_with_weak_attraction_does_not_collapse(dim):
    domain = gpe.box(*[(0, 2)] * dim, periodic=True)
    solved(gpe.Problem(domain, 0, -2), -1 / 2**dim, 1e-9, initial=1)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("initial", [None, [0, lambda x: np.exp(-x * x)]])
def test_a_component_with_a_free_fraction_may_be_empty(initial):
    line, trap = gpe.box((-6, 6)), lambda x: x * x / 2
    problem = gpe.Mixture(line, trap, [[40, 60], [60, 30]], coupling=[[0, 0], [0, 0.1]])
    alone = gpe.ground_state(gpe.Problem(line, trap, 30), 1e-11)
    solved(problem, alone.energy + 0.1, 1e-8, initial=initial, options=gpe.Options(cells="tensor"))


@pytest.mark.parametrize(
    ("trap", "periodic", "verdict"),
    [(0, False, "flat"), (0, True, "flat"), (0.1, False, "minimum")],
)
def test_a_soliton_slides_freely_unless_it_is_trapped(trap, periodic, verdict):
    problem = gpe.Problem(gpe.box((-10, 10), periodic=periodic), lambda x: trap * x * x, -4)
    assert gpe.ground_state(problem, 1e-8).stability().verdict == verdict
