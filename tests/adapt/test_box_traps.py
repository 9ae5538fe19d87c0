"""Jumps, kinks, and steep or infinite walls, on both kinds of cell."""

import warnings

import ngsolve as ng
import numpy as np
import pytest
from cases import allowed, square
from netgen import occ
from ngsolve import IfPos, x, y
from ngsolve.meshes import Make1DMesh
from scipy.optimize import brentq
from scipy.special import ai_zeros, jn_zeros

import ngs_gpe as gpe
from ngs_gpe import Problem, box
from ngs_gpe.fem.box_field import BoxField
from ngs_gpe.fem.features import find_features

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
slow = pytest.mark.slow
both = pytest.mark.parametrize("cells", ["simplex", "tensor"])
DRUM = jn_zeros(0, 1)[0] ** 2 / 2


def level(width, height=np.inf, below=np.inf, above=np.inf):
    """The lowest level of a square well in 1D, with walls that are so thick up to the box."""
    if height > 1e40:
        return (np.pi / width) ** 2 / 2

    def phase(k, thickness):
        q = np.sqrt(abs(2 * height - k * k))
        if k * k < 2 * height:
            return np.arctan2(k * np.tanh(q * thickness), q)
        return np.arctan2(k * np.sin(q * thickness), q * np.cos(q * thickness))

    most = min(np.pi / width, np.sqrt(2 * height + (np.pi / max(below, above)) ** 2) * (1 - 1e-14))
    match = lambda k: k * width + phase(k, below) + phase(k, above) - np.pi  # noqa: E731
    return brentq(match, 1e-9, most * (1 + 1e-15), xtol=1e-15) ** 2 / 2


def steps(height, *wells):
    """The sum of one square well for each axis."""
    return lambda *r: sum(
        np.where((low < t) & (t < high), 0, height) for t, (low, high) in zip(r, wells, strict=True)
    )


def solve(problem, exact, tol=1e-8, cells="auto", digit=1e-12, **settings):
    state = gpe.ground_state(problem, tol, options=gpe.Options(cells=cells), **settings)
    assert state.converged
    assert abs(state.energy - exact) <= allowed(state) + digit
    return state


def never_falsely(problem, exact, tol, cells="auto", **settings):
    """Converged or not, the estimate covers the error. Returns the state, and the warnings."""
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always", gpe.ConvergenceWarning)
        state = gpe.ground_state(problem, tol, options=gpe.Options(cells=cells), **settings)
    assert abs(state.energy - exact) <= (
        allowed(state) if state.converged else state.error_estimate
    )
    return state, " ".join(str(warning.message) for warning in seen)


def random_well(dim, seed):
    random = np.random.default_rng([dim, seed])
    height, ranges, wells, exact = 10 ** random.uniform(0, 14), [], [], 0
    for _ in range(dim):
        start, size = random.uniform(-12, 2), random.uniform(4, 20)
        width = size * 10 ** random.uniform(-1.3, -0.02)
        below = (size - width) * random.uniform(0.001, 0.999)
        ranges.append((start, start + size))
        wells.append((start + below, start + below + width))
        exact += level(width, height, below, size - width - below)
    return Problem(box(*ranges), steps(height, *wells)), exact


@pytest.mark.parametrize(
    ("dim", "cells", "quick", "more", "tol"),
    [
        (1, "simplex", range(6), range(6, 60), 1e-10),
        (1, "tensor", range(6), range(6, 60), 1e-10),
        (2, "simplex", range(2), range(2, 24), 1e-8),
        (2, "tensor", range(2), range(2, 24), 1e-8),
        (3, "auto", range(1), range(1, 5), 1e-6),
    ],
)
class TestRandomWells:
    def test_a_few(self, dim, cells, quick, more, tol):
        for seed in quick:
            solve(*random_well(dim, seed), tol, cells)

    @slow
    def test_many(self, dim, cells, quick, more, tol):
        for seed in more:
            solve(*random_well(dim, seed), tol, cells)


@both
@pytest.mark.parametrize("height", [1e10, 1e20, 1e26, 1e300, np.inf])
def test_high_steps(height, cells):
    solve(Problem(box((-10, 10)), steps(height, (-3.7, 3.7))), level(7.4, height), 1e-11, cells)


@both
def test_steps_in_2d(cells):
    problem = Problem(square(6), steps(1e3, (-3.7, 3.7), (-2.9, 2.9)))
    solve(problem, level(7.4, 1e3) + level(5.8, 1e3), cells=cells)


@slow
def test_steps_in_3d():
    problem = Problem(box(*[(-7, 7)] * 3), steps(100.0, *[(-3.7, 3.7)] * 3))
    assert solve(problem, 3 * level(7.4, 100), 1e-7).cells == "tensor"


@slow
def test_steps_on_tetrahedra():
    problem = Problem(box(*[(-5, 5)] * 3), steps(1e12, *[(-3.7, 2.1)] * 3))
    solve(problem, 3 * level(5.8, 1e12), 1e-4, "simplex")


@both
@pytest.mark.parametrize(
    ("potential", "exact"),
    [
        (IfPos(x * x - 9, 1e8, 0) + IfPos(y * y - 4, 1e8, 0), level(6, 1e8) + level(4, 1e8)),
        (  # The corners of a box that is no sum matter only at the order 1/H².
            lambda x, y: np.where((abs(x - 0.4) < 3.7) & (abs(y + 1) < 2.9), 0, 1e14),
            level(7.4, 1e14) + level(5.8, 1e14),
        ),
        (  # The wider of two wells wins, by 2e-3.
            lambda x, y: np.where(
                ((abs(x - 3) < 1) | (abs(x + 2) < 1.001)) & (abs(y) < 2), 0, 1e12
            ),
            level(2.002, 1e12) + level(4, 1e12),
        ),
        (lambda x, y: 1e8 * (abs(x - 1) < 0.02), level(6.98, 1e8, 0) + level(12)),
        (steps(1e12, (2.97, 3.03), (-0.02, 0.02)), level(0.06, 1e12) + level(0.04, 1e12)),
        (lambda x, y: 1e16 * (x > 5.9999), level(11.9999, 1e16, 0) + level(12)),
    ],
    ids=["formula", "no sum", "two wells", "thin barrier", "tiny well", "sliver at the wall"],
)
def test_planar_walls(potential, exact, cells):
    solve(Problem(square(6), potential), exact, cells=cells)


@both
def test_the_corner_of_a_hard_obstacle(cells):
    problem = Problem(square(1), lambda x, y: np.where((x > 0) & (y > 0), np.inf, 0))
    state = solve(problem, 9.6397238440219 / 2, 5e-5, cells)
    assert state.energy - 9.6397238440219 / 2 < state.error_estimate


@both
def test_components_with_walls_of_different_heights_on_one_plane(cells):
    walls = [steps(np.inf, (-3, 3)), steps(1e9, (-1, 3))]
    mixture = gpe.Mixture(box((-5, 5)), walls, np.zeros((2, 2)), fractions=[0.5, 0.5])
    solve(mixture, (level(6) + level(4, 1e9)) / 2, cells=cells)


def test_a_jump_where_a_periodic_axis_is_joined():
    solve(Problem(box((-5, 5), periodic=True), lambda x: 1e10 * (x > 1)), level(6, 1e10))


@both
def test_a_guess_that_lies_in_the_walls(cells):
    problem = Problem(box((-6, 6)), steps(1e20, (-1, 2)))
    solve(problem, level(3, 1e20), cells=cells, initial=1)


@both
def test_kinks_become_grid_lines(cells):
    problem = Problem(box((-13, 14), (-14, 13)), lambda x, y: abs(x - 0.3) + abs(y))
    state = solve(problem, -2 * ai_zeros(1)[1][0] / 2 ** (1 / 3), cells=cells)
    assert state.ndof < 6000


def test_a_low_step_is_found_between_high_walls():
    inner = lambda x: 50.0 * (x > 1 / 3)  # noqa: E731
    exact = gpe.ground_state(Problem(box((0, 1)), inner), 1e-12).energy
    state = solve(Problem(box((-4, 4)), lambda x: inner(x) + steps(1e24, (0, 1))(x)), exact, 1e-10)
    assert np.abs(state.space.triangulation.points - 1 / 3).min() < 1e-14


@both
def test_healing_layers(cells):
    # Each hard wall adds the energy of half a dark soliton; the walls do not feel each other.
    beta, width = 1e4, 6
    root = (1 + np.sqrt(1 + beta * width)) / width  # of μ, from the norm
    exact = (root**4 * width / 2 - 2 * root**3 / 3) / beta
    solve(Problem(box((-6, 6)), steps(1e24, (-2, 4)), beta), exact, 1e-9, cells)


@slow
@both
def test_vortices_in_a_box_trap(cells):
    hard = gpe.ground_state(Problem(square(3), 0, 50, 0.9), 1e-7)
    problem = Problem(square(6), steps(1e16, (-3, 3), (-3, 3)), 50, 0.9)
    assert (
        len(solve(problem, hard.energy, 1e-6, cells, 1e-7).vortices()) == len(hard.vortices()) == 4
    )


@pytest.mark.parametrize("method", ["fast", "paper"])
@pytest.mark.parametrize("domain", [box((0, 1)), Make1DMesh(7)], ids=["box", "mesh"])
def test_every_jump_in_1d_is_a_vertex(domain, method):
    # One of them lies just beside a vertex of the mesh.
    well = 1 / 7 + 1e-5, 0.8
    problem, exact = Problem(domain, steps(1e9, well)), level(np.ptp(well), 1e9)
    state = gpe.ground_state(problem, 1e-11, method=method)
    assert state.converged
    assert state.energy == pytest.approx(exact, rel=1e-9)
    assert np.abs(state.space.triangulation.points - well).min(axis=0).max() < 1e-15


@both
def test_infinity_outside_a_box_is_a_hard_wall(cells, tmp_path):
    problem = Problem(square(6), lambda x, y: np.where((abs(x) < 3.7) & (abs(y) < 2.9), 0, np.inf))
    exact, file = level(7.4) + level(5.8), tmp_path / "solve.gpe"
    solve(problem, exact, 1e-4, cells, checkpoint=file)
    state = solve(problem, exact, 1e-11, cells, checkpoint=file)
    assert not state([(3.7001, 0), (0, -3), (5, 5)]).any()
    assert abs(state([(3.69, 0)])) > 0
    assert state.stability(1).verdict == gpe.load(file).stability(1, problem=problem).verdict
    assert state.stability(1).verdict == "minimum"


def test_a_sweep_between_infinite_walls():
    walled = gpe.sweep(Problem(box((-5, 5)), steps(np.inf, (-1, 9))), beta=[0, 30])
    plain = gpe.sweep(Problem(box((-1, 5))), beta=[0, 30])
    assert [s.energy for s in walled] == pytest.approx([s.energy for s in plain], rel=2e-8)


@pytest.mark.parametrize(
    ("potential", "message"),
    [
        (lambda x, y: np.where(x > 0, -np.inf, 0), "infinite"),
        (lambda x, y: np.where(x > 0, np.nan, np.inf), "NaN"),
        (lambda x, y: np.inf + x, "make the region in which it is finite the domain"),
        (np.inf, "make the region in which it is finite the domain"),
    ],
)
def test_what_is_no_wall(potential, message):
    with pytest.raises(ValueError, match=message):
        gpe.ground_state(Problem(square(1), potential))


@both
def test_power_law_wall_in_1d(cells):
    problem = Problem(box((-10, 10)), lambda x: (x / 4) ** 50, 100)
    assert solve(problem, 6.390210, 1e-7, cells, 5e-7).stability(1).verdict == "minimum"


@slow
@both
def test_power_law_wall_in_2d(cells):
    problem = Problem(square(10), lambda x, y: (np.hypot(x, y) / 5) ** 100, 100)
    solve(problem, 0.919666, 1e-5, cells, 5e-7)


@slow
@both
def test_a_wall_that_overflows(cells):
    near = gpe.ground_state(Problem(box((-1.1, 1.1)), lambda x: x**400), 1e-9)
    solve(Problem(box((-10, 10)), lambda x: x**400), near.energy, 1e-7, cells, 2e-9)


@pytest.mark.parametrize(
    ("domain", "radius", "cells"),
    [
        (square(4), 2.3, "simplex"),
        (square(4), 2.3, "tensor"),
        pytest.param(gpe.disc(1), 0.97, "auto", marks=slow),
        (gpe.disc(1), 0.999, "auto"),
    ],
)
def test_a_round_hard_wall_names_the_remedy(domain, radius, cells):
    problem = Problem(domain, lambda x, y: np.where(np.hypot(x, y) < radius, 0, np.inf))
    state, said = never_falsely(problem, DRUM / radius**2, 1e-5, cells, max_dofs=2000)
    assert not state.converged
    assert "curved" in said
    assert "make that shape the domain" in said


def test_the_remedy_works_with_the_same_potential():
    solve(Problem(gpe.disc(2), lambda x, y: np.where(np.hypot(x, y) < 2, 0, np.inf)), DRUM / 4)


def test_no_remedy_is_named_without_a_jump():
    problem = Problem(square(6), steps(1e3, (-3.7, 3.7), (-2.9, 2.9)))
    with pytest.warns(gpe.ConvergenceWarning) as seen:
        gpe.ground_state(problem, 1e-12, max_dofs=3000)
    assert "shape" not in str(seen[0].message)


@pytest.mark.parametrize("height", [1e6, 1e10, 1e300])
@pytest.mark.parametrize("place", [0.5, 0.5001, 0.4999, 0.61])
def test_a_plane_in_a_mesh_that_does_not_follow_it(place, height):
    mesh = ng.meshes.MakeStructured2DMesh(quads=False, nx=4, ny=2)
    problem = Problem(mesh, lambda x, y: height * (x > place))
    never_falsely(problem, level(place, height, 0) + level(1), 1e-6, max_dofs=1000)


def test_a_high_region_of_a_mesh():
    low = occ.WorkPlane().Rectangle(0.6, 1).Face()
    high = occ.WorkPlane().MoveTo(0.6, 0).Rectangle(0.4, 1).Face()
    low.name, high.name = "low", "high"
    mesh = ng.Mesh(occ.OCCGeometry(occ.Glue([low, high]), dim=2).GenerateMesh(maxh=0.4))
    for height, converges in (1e10, False), (1e24, True):
        problem = Problem(mesh, mesh.MaterialCF({"high": height}, default=0))
        state, _ = never_falsely(problem, level(0.6, height, 0) + level(1), 1e-8, max_dofs=3000)
        assert state.converged == converges


@slow
@both
def test_a_hard_ball(cells):
    wall = lambda *r: np.where(sum(t * t for t in r) < 2.3**2, 0, 1e10)  # noqa: E731
    problem = Problem(box(*[(-3, 3)] * 3), wall)
    state, said = never_falsely(problem, level(2.3), 1e-5, cells, max_dofs=20_000)
    assert not state.converged
    assert "make that shape the domain" in said


@pytest.mark.parametrize(
    ("potential", "planes"),
    [
        (lambda x: 1 - np.cos(np.pi * x / 2), []),
        (lambda x: np.maximum(x * x - 4, 0), [-2, 2]),
        (lambda x: 3 * (x % 8 - 4), [0]),
    ],
)
def test_round_off_beside_a_zero_of_the_potential_is_no_jump(potential, planes):
    found = find_features(BoxField("potential", potential, np.array([[-4.0, 4.0]]))).planes[0]
    assert [plane.position for plane in found] == pytest.approx(planes, abs=1e-9)


@pytest.mark.parametrize(("dim", "gap"), [(1, 1e-6), (1, 1e-9), (2, 1e-8)])
def test_a_thin_cell_within_the_cloud_costs_no_accuracy(dim, gap):
    def ring(shift):
        domain = box(*[(-2, 2)] * dim, periodic=True)
        return Problem(domain, lambda *r: sum(1.0 * (abs(t - 1 + shift) < 1) for t in r))

    solve(ring(gap), gpe.ground_state(ring(0), 1e-12).energy, 1e-10, max_seconds=20)


def test_a_cube_with_round_numbers_has_all_its_walls():
    def cube(*r):
        return np.where(np.abs(r).max(axis=0) < 1, 0, np.inf)

    solve(Problem(box(*[(-2, 2)] * 3), cube), 3 * level(2), 1e-6, max_seconds=20)
