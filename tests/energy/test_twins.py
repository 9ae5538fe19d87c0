"""The operators of the core against their dense twins, on both kinds of cell."""

import numpy as np
import pytest
from dense import CASES, PLANAR, Twin, label, problem_of, real, space_of
from scipy.linalg import eigh

import ngs_gpe as gpe
from ngs_gpe.clock import Clock
from ngs_gpe.energy.arc import Arc
from ngs_gpe.energy.certificates import hamiltonian
from ngs_gpe.energy.curvature import lowest_modes
from ngs_gpe.energy.exact import exact_energy
from ngs_gpe.energy.functional import Functional
from ngs_gpe.energy.metrics import hessian_coefficient, hessian_metric, plain_metric


def made(cells, dim, name):
    """A twin, and a random point of the package's functional."""
    twin = Twin(problem_of(dim, name), space_of(cells, dim))
    return twin, gpe.Energy(twin.problem, twin.space).at(3 * twin.random())


@pytest.fixture(scope="module", params=CASES, ids=label)
def pair(request):
    return made(*request.param)


def assert_close(found, expected, within=1e-11):
    assert np.abs(np.ravel(found) - np.ravel(expected)).max() <= within * np.abs(expected).max()


def test_mass_and_kinetic_energy(pair):
    twin, point = pair
    u = point.u.ravel()
    assert_close(u, twin.random())
    assert_close(point.mass, twin.mass @ u)
    assert_close(point.kinetic, twin.kinetic @ u)


def test_energy_its_parts_and_chemical_potentials(pair):
    twin, point = pair
    u, model = point.u.ravel(), point.model
    for found in (point.measured, exact_energy(model, twin.space, 2 * point.u)):
        assert_close(found.u, u)
        assert_close(found.energy, twin.energy(u))
        assert_close(sum(found.parts), twin.energy(u))
        assert_close(found.chemical_potentials, twin.levels(u)[:: twin.space.ndof])
        assert_close(found.parts.potential, np.vdot(u, twin.potential @ u).real)
        assert_close(found.parts.rotation, -model.omega * np.vdot(u, twin.angular @ u).real)
        assert_close(found.parts.interaction, twin.energy(u) - np.vdot(u, twin.linear @ u).real)


def test_residual_and_gradient(pair):
    twin, point = pair
    assert_close(point.residual, twin.shifted(point.u) @ point.u.ravel())
    u, v = point.u * np.arange(2, 2 + twin.count)[:, None], twin.random(1)
    ends = [twin.energy(twin.normalised(u + step * v)) for step in (1e-4, -1e-4)]
    gradient = gpe.Energy(twin.problem, twin.space).gradient(u)
    assert_close(np.vdot(gradient, v).real, (ends[0] - ends[1]) / 2e-4, 1e-6)


def test_hessian(pair):
    twin, point = pair
    u, v = point.u, twin.random(1)
    applied, mass = point.hessian(v)
    assert_close(real(applied), twin.hessian(u) @ real(v))
    assert_close(mass, twin.mass @ v.ravel())
    assert_close(point.hessian(v, frozen=True)[0], twin.shifted(u) @ v.ravel())

    v = point.tangent(v)
    energies = [twin.energy(twin.normalised(u + step * v)) for step in (-1e-3, 0, 1e-3)]
    assert_close(2 * real(v) @ twin.hessian(u) @ real(v), np.diff(energies, 2) / 1e-6, 1e-4)


def test_tangents_change_no_norm_and_no_phase(pair):
    twin, point = pair
    v, w = twin.random(1), twin.random(2)
    tangent = point.tangent(v)
    for part, _ in twin.groups(point.u):
        assert abs(np.vdot(part, twin.mass @ tangent.ravel())) < 1e-13
    assert_close(np.vdot(w, tangent), np.vdot(point.cotangent(w), v))


def test_arc(pair):
    twin, point = pair
    arc = Arc(point, twin.random(1))
    for angle in (1e-3, 0.3, -1.1, 2.5):
        moved = arc.point(angle)
        assert_close(moved.u, twin.normalised(moved.u))
        assert_close(moved.energy, twin.energy(moved.u))
        assert_close(arc.change(angle), twin.energy(moved.u) - twin.energy(point.u), 1e-8)
    best = arc.best()
    assert arc.change(best) < min(0, arc.change(0.98 * best), arc.change(1.02 * best))
    side = np.sign(best) * np.linspace(0, np.pi, 50)
    assert arc.change(arc.best(anywhere=True)) <= min(map(arc.change, side)) + 1e-6


@pytest.mark.parametrize("case", [case for case in CASES if case[0] == "simplex"], ids=label)
def test_factors_invert_and_tell_the_sign(case):
    twin, point = made(*case)
    u, right = point.u, twin.random(1)
    factor = point.functional.discretisation.factor
    mass, frozen = twin.on_reals(twin.mass, u), twin.on_reals(twin.shifted(u), u)
    for matrix, inverse in [
        (twin.hessian(u), lambda shift: factor(point, hessian_coefficient(point, shift), True)),
        (frozen, lambda shift: hamiltonian(point, shift)),
    ]:
        least = -eigh(matrix, mass, eigvals_only=True)[0]
        solved = inverse(least + 1).solve(right)
        assert_close((matrix + (least + 1) * mass) @ real(solved), real(right), 1e-9)
        assert inverse(least + 1e-6) is not None
        assert inverse(least - 1e-6) is None


@pytest.mark.parametrize("case", PLANAR, ids=label)
def test_lowest_modes(case):
    twin, point = made(*case)
    modes = lowest_modes(point, 3, 1e-7, 400, Clock())
    assert modes.converged
    assert modes.values == pytest.approx(twin.curvatures(point.u)[:3], rel=2e-4)
    hessian = twin.hessian(point.u)
    assert [real(v) @ hessian @ real(v) for v in modes.vectors] == pytest.approx(modes.values)


@pytest.mark.parametrize("case", PLANAR, ids=label)
def test_preconditioners_are_symmetric_positive_and_near_the_hessian(case):
    twin, space = made(*case)[0], space_of(*case[:2])
    u = eigh(twin.linear, twin.mass)[1][:, : twin.count].sum(axis=1).reshape(twin.count, -1)
    point = Functional(space, space.discretise(twin.problem.model, exact=False)).at(u)
    u = point.u
    units = np.eye(len(real(u))).view(u.dtype).reshape(-1, *u.shape)
    operator = twin.hessian(u) + twin.on_reals((twin.levels(u)[:, None] + 1) * twin.mass, u)
    for metric in (plain_metric(point), hessian_metric(point, point.energy_scale)):
        inverse = np.array([real(metric.solver.solve(unit)) for unit in units])
        assert_close(inverse, inverse.T, 1e-5)
        ratios = np.linalg.eigvals(inverse @ operator).real
        assert 0.1 < ratios.min() < ratios.max() < 20
