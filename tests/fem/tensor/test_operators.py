"""The axes and the three quadratures on their products, against NGSolve and exact formulas."""

from functools import reduce

import ngsolve as ng
import numpy as np
import pytest
from cases import integrated_parts
from dense import CASES, RANGES, label, problem_of, real, space_of
from ngsolve.meshes import Make1DMesh
from scipy.linalg import eigh

import ngs_gpe as gpe
from ngs_gpe.energy.exact import exact_energy
from ngs_gpe.energy.functional import Functional
from ngs_gpe.energy.metrics import plain_metric
from ngs_gpe.fem.tensor import patches, slabs
from ngs_gpe.fem.tensor.axis import Axis
from ngs_gpe.fem.tensor.space import TensorSpace
from ngs_gpe.fem.tensor.uniform import Fourier, UniformAxis, UniformGrid

BREAKS, ORDERS = np.array([-1, -0.2, 0.1, 2]), np.array([4, 1, 7])
TENSOR_CASES = [case for case in CASES if case[0] == "tensor"]


def random_rows(seed, model, ndof):
    numbers = np.random.default_rng(seed).normal(size=(model.components, 2 * ndof))
    return numbers.view(complex) if model.is_complex else numbers[:, :ndof].copy()


def nodes_of(axes):
    """x, y and z on the product of the axes; 0 for those that it lacks."""
    grid = np.meshgrid(*(axis.nodes for axis in axes), indexing="ij")
    return [*grid, 0 * grid[0], 0 * grid[0]][:3]


@pytest.mark.parametrize("periodic", [False, True])
def test_an_axis_is_ngsolves_space(periodic):
    mesh = Make1DMesh(3, mapping=lambda t: BREAKS[round(3 * t)], periodic=periodic)
    space = ng.Periodic(ng.H1(mesh, order=7)) if periodic else ng.H1(mesh, order=7, dirichlet=".*")
    # NGSolve's basis is hierarchical, so an element's first functions are those of a lower order.
    used = {dof for cell in space.Elements() for dof in cell.dofs[: ORDERS[cell.nr] + 1]}
    free = sorted(dof for dof in used if space.FreeDofs()[dof])
    axis, function = Axis(BREAKS, ORDERS, periodic), ng.GridFunction(space)
    points, nodal = np.linspace(-0.97, 1.99, 17), []
    for dof in free:
        function.vec.FV().NumPy()[:] = np.arange(space.ndof) == dof
        nodal.append(function(mesh(axis.nodes))[:, 0])
        for derivative, expected in enumerate([function, ng.grad(function)]):
            found = axis.table(points, bool(derivative)) @ nodal[-1]
            assert found == pytest.approx(expected(mesh(points))[:, 0], abs=1e-12)
        integrals = ng.Integrate(function, mesh, order=8, element_wise=True).NumPy()
        assert axis.integrals @ nodal[-1] == pytest.approx(integrals, abs=1e-13)
    assert len(free) == len(axis) == np.linalg.matrix_rank(nodal)

    (u, v), nodal = space.TnT(), np.array(nodal)
    for matrix, form in [
        (axis.mass, u * v),
        (axis.stiffness, ng.grad(u) * ng.grad(v)),
        (axis.moment, ng.x * u * v),
        (axis.derivative, ng.grad(u)[0] * v),
    ]:
        assembled = ng.BilinearForm(form * ng.dx(bonus_intorder=16)).Assemble().mat
        expected = assembled.ToDense().NumPy()[np.ix_(free, free)]
        np.testing.assert_allclose(nodal @ matrix @ nodal.T, expected, atol=1e-12)
    np.testing.assert_allclose(axis.weights, axis.integrals.sum(axis=0), atol=1e-14)


@pytest.mark.parametrize("dim", [2, 3])
def test_galerkin_in_slabs_gives_ngsolves_integrals(dim, monkeypatch):
    monkeypatch.setattr(slabs, "CACHE_SIZE", 100)
    problem, space = problem_of(dim, "rotating"), space_of("tensor", dim)
    energy = gpe.Energy(problem, space)
    assert len(energy.functional.rules) > 2
    point = energy.at(random_rows(0, problem.model, space.ndof))
    norm, *parts = integrated_parts(problem, space.grid_function(point.u[0]), 22)
    assert norm == pytest.approx(1, abs=1e-12)
    assert point.parts == pytest.approx(parts, rel=1e-11)
    assert exact_energy(problem.model, space, point.u).parts == pytest.approx(parts, rel=1e-11)
    assert point.energy == pytest.approx(sum(parts), rel=1e-11)


@pytest.mark.parametrize("case", TENSOR_CASES, ids=label)
def test_collocation_is_the_product_of_its_axes(case, monkeypatch):
    monkeypatch.setattr(slabs, "CACHE_SIZE", 12)
    space, model = space_of(*case[:2]), problem_of(*case[1:]).model
    (x, y, z), weights = map(np.ravel, nodes_of(space.axes)), space.node_weights.ravel()

    def on_axis(place, name):
        own = [np.diag(axis.weights) for axis in space.axes]
        return reduce(np.kron, [*own[:place], getattr(space.axes[place], name), *own[place + 1 :]])

    point = Functional(space, space.discretise(model, exact=False)).at(
        random_rows(0, model, space.ndof)
    )
    u, density = point.u, np.abs(point.u) ** 2
    kinetic = u @ sum(on_axis(i, "stiffness") for i in range(space.dim)) / 2 / model.masses[:, None]
    turned = 0 * u
    if model.omega:
        turned = 1j * (y * (u @ on_axis(0, "derivative").T) - x * (u @ on_axis(1, "derivative").T))
    np.testing.assert_allclose(point.kinetic, kinetic - model.omega * turned, atol=1e-12)
    np.testing.assert_allclose(point.mass, weights * u, atol=1e-14)
    traps = [(x * x + 1.3 * y * y + 2 * z * z) / 2 + 0.2 * x * y, (x - 0.3) ** 2 + y * y / 2]
    expected = [
        np.vdot(u, kinetic).real,
        np.sum(weights * density * traps[: len(u)]),
        np.sum(weights * density * (model.terms[0].beta @ density)) / 2,
        -model.omega * np.vdot(u, turned).real,
    ]
    assert point.parts[:4] == pytest.approx(expected, rel=1e-11)


@pytest.mark.parametrize("periodic", [False, True])
def test_a_node_on_a_jump_weighs_both_sides(periodic):
    space = TensorSpace([Axis(BREAKS, ORDERS, periodic, BREAKS[2:3])])
    problem = gpe.Problem(gpe.box((-1, 2), periodic=periodic), lambda x: np.where(x < 0.1, 2.0, 5))
    (rule,), integrals = space.discretise(problem.model, exact=False).rules, space.axes[0].integrals
    assert (rule.weights * rule.potential).ravel() == pytest.approx([2, 2, 5] @ integrals)


def on_fourier_grid(model, counts, half, precision=np.float64):
    axes = [UniformAxis(-half, half + 0.5, count) for count in counts]
    x, y, z = nodes_of(axes)
    squares = x * x + y * y + z * z
    potentials = np.array([mass * squares / 2 for mass in model.masses])
    functional = Functional(UniformGrid(axes), Fourier(axes, model, potentials, precision))
    return functional, (x + 1j * y).ravel(), squares.ravel()


@pytest.mark.parametrize("precision", [np.float64, np.float32])
@pytest.mark.parametrize(("dim", "omega"), [(1, 0), (2, 0), (2, 0.6), (3, 0), (3, -0.6)])
def test_fourier_has_the_oscillators_eigenfunctions(dim, omega, precision):
    masses, domain = np.array([1, 1.3]), gpe.box(*RANGES[:dim])
    model = gpe.Mixture(domain, 0, np.zeros((2, 2)), omega, fractions=[0.4, 0.6], masses=masses)
    functional, w, squares = on_fourier_grid(model.model, [40, 39, 38][:dim], 7, precision)
    factors = np.array([w, w.conj() ** 2] if omega else [w.real, 1 + 0 * squares])
    point = functional.at(factors * np.exp(-masses[:, None] * squares / 2))
    levels = dim / 2 + np.array([1 - omega, 2 + 2 * omega] if omega else [1, 0])
    within = 1e-8 if precision is np.float64 else 1e-5
    assert point.u.real.dtype == precision
    assert point.mu[:, 0] == pytest.approx(levels, abs=within)
    assert np.abs(point.residual).max() < within
    assert point.parts.rotation == pytest.approx(-omega * (0.4 - 2 * 0.6), abs=within)
    points = np.random.default_rng(0).uniform(-1, 1, (5, dim))
    shape = functional.space.evaluate(point.u[0], points) * np.exp((points**2).sum(axis=1) / 2)
    ratios = shape / (points[:, 0] + (1j * points[:, 1] if omega else 0))
    assert ratios == pytest.approx(np.full(5, ratios[0]), rel=100 * within)


def preconditioned_spectrum(point):
    """The eigenvalues of H + 1 against the plain metric, which must be Hermitian and positive."""
    solver, units = plain_metric(point).solver, np.eye(point.u.size, dtype=point.u.dtype)[:, None]
    inverse = np.array([solver.solve(unit)[0] for unit in units]).T
    assert np.abs(inverse - inverse.conj().T).max() < 1e-5 * np.abs(inverse).max()
    pairs = (point.hessian(unit, frozen=True) for unit in units)
    operator = np.array([(applied + (point.mu + 1) * mass)[0] for applied, mass in pairs]).T
    root = np.linalg.cholesky(inverse)
    return solver, eigh(root.conj().T @ operator @ root, eigvals_only=True)


@pytest.mark.parametrize("omega", [0, 0.9])
def test_the_fourier_preconditioner(omega):
    model = gpe.Problem(gpe.box(*RANGES[:2]), 0, 30, omega).model
    functional, _, squares = on_fourier_grid(model, [14, 15], 5)
    ratios = preconditioned_spectrum(functional.at(np.exp(-squares / 6)[None]))[1]
    assert 0.05 < ratios[0] < ratios[-1] < 20


@pytest.mark.parametrize("dim", [2, 3])
def test_the_preconditioner_on_patches(dim, monkeypatch):
    monkeypatch.setattr(patches, "_LEAST_NODES", 6)
    axes = [Axis(np.linspace(-4, 4, 3), np.array([7, 7 + i])) for i in range(2)]
    space = TensorSpace([*axes, Axis(np.array([-1.0, 1]), np.array([3]))][:dim])
    problem = gpe.Problem(gpe.box(*space.bounds), (ng.x**2 + ng.y**2) / 2, 10, 0.95)
    x, y, _ = nodes_of(space.axes)
    functional = Functional(space, space.discretise(problem.model, exact=False))
    point = functional.at(np.exp(-(x * x + y * y) / 16).reshape(1, -1))
    solver, ratios = preconditioned_spectrum(point)
    assert all(len(cover.nodes) > 1 for cover in solver._covers[:2])
    assert 0.1 < ratios[0] < ratios[-1] < 20


def test_patches_follow_the_phase_far_from_the_axis(monkeypatch):
    monkeypatch.setattr(patches, "_LEAST_NODES", 6)

    def condition(centre):
        """Moving the box changes only the phase, if the trap cancels the centrifugal force."""
        space = TensorSpace([Axis(c + np.linspace(-2, 2, 3), np.array([8, 8])) for c in centre])
        problem = gpe.Problem(gpe.box(*space.bounds), (ng.x**2 + ng.y**2) / 2, 0, 1)
        x, y, _ = (own - c for own, c in zip(nodes_of(space.axes), [*centre, 0], strict=True))
        u = (4 - x * x) * (4 - y * y) * np.exp(1j * (centre[0] * y - centre[1] * x))
        functional = Functional(space, space.discretise(problem.model, exact=False))
        ratios = preconditioned_spectrum(functional.at(u.reshape(1, -1)))[1]
        return ratios[-1] / ratios[0]

    assert condition([3, -2]) < 2 * condition([0, 0])


def test_values_and_moments_are_each_others_transposes():
    space, model = space_of("tensor", 3), problem_of(3, "rotating-fractions").model
    u, v = random_rows(0, model, space.ndof), random_rows(1, model, space.ndof)
    for exact in (True, False):
        rule = space.discretise(model, exact=exact)
        first, second = rule.values(u), rule.values(v)
        expected = sum(np.vdot(a, b).real for a, b in zip(first, second, strict=True))
        assert real(u) @ real(rule.moments(second.__getitem__)) == pytest.approx(expected)
