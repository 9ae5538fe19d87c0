"""The fast method on tensor cells: its energies, its estimate, and when it is chosen."""

import ngsolve as ng
import numpy as np
import pytest
from cases import SPECTRAL, TRAP, confirm, square
from ngsolve import x, y, z

import ngs_gpe as gpe

TENSOR, SIMPLEX = gpe.Options(cells="tensor"), gpe.Options(cells="simplex")
slow = pytest.mark.slow


def cuboid(*halves):
    return gpe.box(*[(-half, half) for half in halves])


def trap(*frequencies):
    return sum(f * f / 2 * t * t for f, t in zip(frequencies, (x, y, z), strict=False))


# From a Legendre–Galerkin solver, and from one on tensor meshes that were picked by hand.
CLOUDS = {
    "cuboid": (cuboid(8, 6, 4), trap(1, 2, 4), 200, 8.3344987245),
    "rubidium": (cuboid(9.3, 9.3, 5.5), trap(1, 1, 2), 4360.183608902786, 14.6669964068),
    "sodium": (cuboid(9.4, 9.4, 91), trap(1, 1, 18 / 230), 125053.01040579555, 15.2104189035),
}


@pytest.mark.parametrize("name", CLOUDS)
def test_large_clouds_at_the_default_tolerance(name):
    *arguments, energy = CLOUDS[name]
    state = gpe.ground_state(gpe.Problem(*arguments))
    assert (state.cells, state.converged) == ("tensor", True)
    assert state.error_estimate / 5 < state.energy - energy <= state.error_estimate


@pytest.mark.parametrize("tol", [1e-4, 1e-7, 1e-10])
@pytest.mark.parametrize("name", SPECTRAL)
def test_the_estimate_covers_the_error_closely(name, tol):
    state = gpe.ground_state(gpe.examples.get(name), tol, options=TENSOR)
    error = state.energy - SPECTRAL[name]
    assert state.converged
    assert -2e-12 < error <= state.error_estimate + 2e-12
    assert state.error_estimate <= 5 * error + 2e-11


def test_a_cigar_is_refined_at_its_tips_alone():
    state = gpe.ground_state(gpe.Problem(cuboid(8, 80), trap(1, 0.08), 3000), 1e-9, options=TENSOR)
    along = state.space.axes[1]
    resolution, middles = along.orders / along.lengths, np.abs(along.breaks[1:] - along.lengths / 2)
    assert middles[resolution.argmax()] > 35
    assert resolution.max() > 1.5 * resolution[middles.argmin()]


def test_a_pole_on_tensor_cells_is_graded_and_never_falsely_converged():
    problem = gpe.Problem(square(12), lambda x, y: -1 / np.hypot(x, y))
    state = gpe.ground_state(problem, 1e-3, options=TENSOR)
    assert state.converged
    assert abs(state.energy + 2) <= state.allowed_error


@pytest.mark.parametrize("depth", [1e-3, 1e-6])
def test_an_empty_well_is_found(depth):
    # The right well is lower by `depth`, and tunnelling is far weaker than that.
    wells = lambda x, y: (np.abs(x) - 7) ** 2 / 2 + y * y / 2 - depth * np.tanh(5 * x) / 2  # noqa: E731
    left = ng.exp(-((x + 7) ** 2 + y * y) / 2)
    for initial in (None, left):
        state = gpe.ground_state(
            gpe.Problem(cuboid(14, 7), wells), 1e-8, initial=initial, options=TENSOR
        )
        assert state.converged
        assert state.energy == pytest.approx(1 - depth / 2, abs=1e-8)


@pytest.mark.parametrize(
    ("problem", "cells"),
    [
        (gpe.Problem(cuboid(6), TRAP, 10), "simplex"),
        (gpe.examples.get("lattice"), "simplex"),
        (gpe.examples.get("rotating-0.75"), "simplex"),
        (gpe.examples.get("rotating-0.9"), "tensor"),
        (gpe.Problem(gpe.disc(12), TRAP, 1000, 0.9), "simplex"),
        (gpe.Problem(cuboid(5, 5, 5), TRAP + ng.sin(3 * x) * ng.exp(-y * y), 10), "tensor"),
        (gpe.Problem(cuboid(9, 9, 9), -1 / ng.sqrt(2 * TRAP)), "simplex"),
        (gpe.Problem(cuboid(5, 5, 5), ng.IfPos(TRAP - 4, 50, 0)), "simplex"),
        (gpe.Problem(gpe.ball(5), TRAP), "simplex"),
    ],
    ids=["1D", "2D", "few vortices", "many", "disc", "3D", "pole", "curved jump", "ball"],
)
def test_the_choice_of_cells(problem, cells):
    with pytest.warns(gpe.ConvergenceWarning):
        state = gpe.ground_state(problem, 1e-12, initial=1, max_seconds=1e-9, max_dofs=3000)
    assert state.cells == cells


def test_cells_that_cannot_be_had():
    with pytest.raises(ValueError, match="cells must be one of"):
        gpe.Options(cells="hex")
    with pytest.raises(ValueError, match="needs a box"):
        gpe.ground_state(gpe.Problem(gpe.disc(1)), options=TENSOR)
    with pytest.raises(ValueError, match="runs on simplices"):
        gpe.ground_state(gpe.Problem(square(1)), method="paper", options=TENSOR)


def random_problem(seed):
    """A tilted trap off the centre, with two wells or a lattice, at rest or turning slowly."""
    random, dim = np.random.default_rng(seed), 3 if seed % 5 in (1, 4) and seed < 25 else 2
    frame = np.linalg.qr(random.normal(size=(dim, dim)))[0] * random.uniform(0.9, 1.6, dim)
    centre, wave = random.uniform(-0.8, 0.8, dim), random.uniform(1, 4 - dim / 2, dim)
    offsets = [t - c for t, c in zip((x, y, z), centre.tolist(), strict=False)]
    along = [sum(a * t for a, t in zip(row, offsets, strict=True)) for row in frame.T.tolist()]
    potential, height = sum(t * t for t in along) / 2, random.uniform(1, 6)
    if seed % 3 == 1:
        potential += height * ng.exp(-along[0] * along[0])
    elif seed % 3 == 2:
        potential += (
            height
            / 2
            * sum(ng.sin(k * t) ** 2 for k, t in zip(wave.tolist(), offsets, strict=True))
        )
    omega = random.uniform(0.05, 0.2) * (seed % 4 == 3)
    box = gpe.box(*np.column_stack([-random.uniform(5, 7, dim), random.uniform(5, 7, dim)]))
    tol = 10 ** -random.uniform(*((5, 9) if dim == 2 else (3.5, 4.5)))
    return gpe.Problem(box, potential, 10 ** random.uniform(0, 2.3), omega), tol


@pytest.mark.parametrize(
    "seed", [pytest.param(s, marks=[slow] * (s not in (0, 2, 7))) for s in range(30)]
)
def test_both_kinds_of_cell_agree_on_random_problems(seed):
    problem, tol = random_problem(seed)
    exact = gpe.ground_state(problem, max(tol / 1000, 1e-12), options=TENSOR)
    for options in (TENSOR, SIMPLEX):
        state = gpe.ground_state(problem, tol, options=options)
        assert state.converged
        assert -exact.error_estimate <= state.energy - exact.energy <= state.error_estimate
        if problem.dim == 2 or (options is TENSOR and seed < 5):
            confirm(state, within=1e-11 + state.error_parts.quadrature)
