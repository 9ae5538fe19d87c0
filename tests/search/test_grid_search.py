"""The search on a uniform grid, and over energies that are not convex."""

import itertools
import multiprocessing
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import ngsolve as ng
import numpy as np
import pytest
from cases import TRAP, square
from ngsolve import x, y, z
from threadpoolctl import threadpool_limits

import ngs_gpe as gpe
from benchmarks import experiments, models
from ngs_gpe.clock import Clock
from ngs_gpe.energy.functional import Functional
from ngs_gpe.fem.tensor.uniform import Fourier, UniformAxis, UniformGrid
from ngs_gpe.minimise.relaxation import Relaxation
from ngs_gpe.search import grid

slow = pytest.mark.slow
LITTLE = gpe.Search(effort=0.3)
STRETCH = 1.0


def stretched(x, y):
    return (x * x + STRETCH * y * y) / 2


@pytest.mark.parametrize(
    ("domain", "potential", "used"),
    [
        (square(7), TRAP, True),
        (gpe.disc(7), TRAP, True),
        (
            gpe.disc(7),
            lambda x, y: np.where(np.hypot(x, y) <= 7.001, (x * x + y * y) / 2, np.nan),
            False,
        ),
        (square(3), TRAP, False),
        (gpe.disc(3), TRAP, False),
        (square(7), TRAP + ng.IfPos(x, 1, 0), False),
    ],
    ids=["box", "disc", "undefined outside", "tight box", "tight disc", "jump"],
)
def test_the_grid_is_used_for_smooth_clouds_clear_of_the_walls(
    domain, potential, used, monkeypatch
):
    made = []
    monkeypatch.setattr(
        "ngs_gpe.opening.grid_landscape", lambda *a: made.append(grid.grid_landscape(*a)) or made[0]
    )
    state = gpe.ground_state(
        gpe.Problem(domain, potential, 30, 0.65), 1e-3, search=gpe.Search(effort=0.1)
    )
    assert state.converged
    assert (made[0] is not None) == used


def test_a_sign_of_life_at_least_once_a_second(monkeypatch):
    # Each look at the clock takes 10 ms here, and a step looks once.
    ticks, shown = itertools.count(), []
    monkeypatch.setattr(
        "ngs_gpe.clock.time", type("Time", (), {"perf_counter": lambda: next(ticks) / 100})
    )
    for name in ("say", "refresh"):
        monkeypatch.setattr(
            f"ngs_gpe.progress.Progress.{name}", lambda *_: shown.append(next(ticks) / 100)
        )
    with threadpool_limits(1):
        gpe.ground_state(gpe.Problem(square(7), TRAP, 60, 0.7), 1e-4, search=LITTLE)
    assert shown[-1] > 5
    assert np.diff([0, *shown]).max() < 1


@pytest.mark.parametrize("half", [3, 7], ids=["on the mesh", "on a grid"])
@pytest.mark.parametrize("kind", ["threads", "forks"])
def test_workers_follow_a_global_of_the_potential(kind, half, monkeypatch):
    if kind == "forks" and "fork" not in multiprocessing.get_all_start_methods():
        pytest.skip("needs fork")
    fork = kind == "forks" and multiprocessing.get_context("fork")
    problem, search = gpe.Problem(square(half), stretched, 20, 0.7), gpe.Search(effort=0.1)
    with ProcessPoolExecutor(1, fork) if fork else ThreadPoolExecutor(1) as pool:
        before = gpe.ground_state(problem, 1e-3, search=search, executor=pool)
        monkeypatch.setattr(sys.modules[__name__], "STRETCH", 1.3)
        there, here = (
            gpe.ground_state(problem, 1e-3, search=search, executor=e) for e in (pool, None)
        )
    assert there.minima == here.minima
    assert there.energy > before.energy + 0.05


@pytest.mark.parametrize(
    ("domain", "cells"),
    [(square(9), "simplex"), (square(9), "tensor"), pytest.param(gpe.disc(9), "auto", marks=slow)],
)
def test_immiscible_gases_lie_side_by_side(domain, cells):
    mixture = gpe.Mixture(domain, TRAP, [[200, 300], [300, 190]], fractions=[0.5, 0.5])
    state = gpe.ground_state(mixture, 1e-9, options=gpe.Options(cells=cells))
    assert state.converged
    assert state.energy == pytest.approx(5.6324425195, abs=state.allowed_error)
    assert any(abs(minimum.energy - 5.7714748926) < 1e-3 for minimum in state.minima)


def test_equal_components_rotate_like_one_or_lower():
    # With equal interactions the components may also share out a vortex, which costs less.
    for omega, coupling in ((0.3, None), (0.7, [[0, 2], [2, 0]])):
        given = {"fractions": [0.5, 0.5]} if coupling is None else {"coupling": coupling}
        mixture = gpe.Mixture(square(7), TRAP, np.full((2, 2), 8.0), omega, **given)
        one = gpe.ground_state(gpe.Problem(square(7), TRAP, 8, omega), 1e-7, search=LITTLE)
        state = gpe.ground_state(mixture, 1e-7, search=LITTLE)
        assert state.converged
        assert state.energy == pytest.approx(one.energy - 2 * bool(coupling), abs=3e-7)


@pytest.mark.parametrize(("half", "tol"), [(100, 1e-5), (14, 1e-7)])
@pytest.mark.slow
def test_a_free_droplet(half, tol):
    box = gpe.box(*[(-half, half)] * 3)
    state = gpe.ground_state(gpe.Problem(box, 0, -300, interactions=[gpe.PowerLaw(1000, 2.5)]), tol)
    assert state.converged
    assert not state.metastable
    assert 0 < state.energy + 0.1980313395 <= state.error_estimate
    assert state.widths == pytest.approx([1.5362503] * 3, abs=3 * tol**0.5)


def test_a_frustrated_ring_of_couplings():
    coupling = 0.4 * (np.ones((3, 3)) - np.eye(3))
    mixture = gpe.Mixture(gpe.box((-8, 8)), TRAP, 10 * np.eye(3), coupling=coupling)
    # The phases stand 120° apart, so that each component holds a third.
    third = gpe.ground_state(gpe.Problem(gpe.box((-8, 8)), TRAP, 10 / 3), 1e-9)
    state = gpe.ground_state(mixture, 1e-8)
    assert state.converged
    assert state.energy == pytest.approx(third.energy - 0.4, abs=2e-8)


@pytest.mark.slow
def test_dipoles_that_are_too_strong_collapse():
    box = gpe.box((-5, 5), (-5, 5), (-8, 8))
    problem = gpe.Problem(box, TRAP - 3 * z * z / 8, 5, interactions=[gpe.Dipolar(100)])
    with pytest.warns(gpe.ConvergenceWarning, match="collapses"):
        state = gpe.ground_state(problem, 1e-3, search=LITTLE)
    assert state.stop_reason is gpe.StopReason.COLLAPSE


@slow
def test_a_metastable_dipolar_gas():
    box, potential = gpe.box((-11, 11), (-6, 6), (-6, 6)), (x * x / 4 + y * y + 2.25 * z * z) / 2
    problem = gpe.Problem(
        box, potential, 332.4918, interactions=[gpe.Dipolar(105.33272 * 4 * np.pi / 3)]
    )
    state = gpe.ground_state(problem, 1e-7)
    assert state.converged
    assert state.energy == pytest.approx(4.33919285, abs=state.allowed_error)
    assert state.metastable
    assert "metastable" in str(state)


@slow
def test_a_supersolid_of_four_droplets():
    make, tol = models.TIMED["supersolid"]
    state = gpe.ground_state(make(), tol)
    assert state.converged
    # The known 21.85561 is from a periodic grid. The halo reaches the ends of that box, so walls
    # there raise the energy. Without them, the same state must meet the known value.
    assert 21.85561 < state.energy < 21.85561 + 2e-3
    axes = [
        UniformAxis(*ends, n, True)
        for ends, n in zip(state.space.bounds, (96, 32, 64), strict=True)
    ]
    space, model = UniformGrid(axes), state.problem.model
    projector = space.projector()
    potential = projector(projector.sample("potential", model.potentials[0]))
    periodic = Functional(space, Fourier(axes, model, space.array(potential[None]), np.float64))
    u = projector(projector.sample_function(state.space, state.coefficients[None]))
    relaxation = Relaxation(periodic.at(u), Clock())
    relaxation.approach(1e-6)
    assert relaxation.point.energy == pytest.approx(21.85561, abs=state.allowed_error)
    density = state.density(np.outer(np.linspace(-7, 7, 400), [1, 0, 0]))
    peaks = (density[1:-1] > np.maximum(density[:-2], density[2:])) & (
        density[1:-1] > density.max() / 10
    )
    assert peaks.sum() == 4


@slow
@pytest.mark.parametrize("name", models.SEARCHED)
def test_the_search_is_as_low_as_random_starts(name):
    problem = models.SEARCHED[name]()
    state = gpe.ground_state(problem, 1e-6)
    assert state.converged
    assert state.energy <= models.best_of_random_starts(problem, 1e-6, 6) + state.allowed_error


@slow
@pytest.mark.parametrize(
    "name", [n for n, case in experiments.CASES.items() if case.omega and n != "rotating-0.9"]
)
def test_rotating_experiments(name):
    case = experiments.CASES[name]
    state = gpe.ground_state(case.problem(), case.tol)
    assert (state.cells, state.converged) == ("tensor", True)
    assert case.energy - 1e-3 * abs(case.energy) < state.energy <= case.energy + state.allowed_error


@pytest.mark.parametrize(
    ("half", "cells", "tol"), [(400, "simplex", 1e-8), (5000, "tensor", 1e-11)]
)
def test_a_soliton_in_a_huge_box(half, cells, tol):
    problem = gpe.Problem(gpe.box((-half, half)), 0, -4)
    state = gpe.ground_state(problem, tol, options=gpe.Options(cells=cells))
    assert state.converged
    assert -1e-13 < state.energy + 2 / 3 <= state.error_estimate


@slow
def test_a_self_bound_dipolar_droplet_hardly_feels_a_weak_trap():
    def hertz(frequency):
        gas = gpe.Condensate(
            mass_u=163.93,
            scattering_length_bohr=75,
            atoms=8000,
            trap_hz=(frequency,) * 3,
            magnetic_moment_bohr=9.93,
            lhy=True,
        )
        state = gpe.ground_state(gas.problem(), 1e-4)
        assert state.converged
        return gas.hertz(state.energy), gas.hertz(state.energy_parts.potential)

    # The energy is concave in the square of the frequency, whose slope is the potential energy's.
    (weak, least), (strong, most) = hertz(2), hertz(30)
    assert weak < strong < 0
    assert most * (1 - 2**2 / 30**2) < strong - weak < least * (30**2 / 2**2 - 1)
