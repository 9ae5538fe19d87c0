import math

import ngsolve as ng
import numpy as np
import pytest
from cases import mixed_space

import ngs_gpe as gpe
from ngs_gpe.fem.simplex import polynomials
from ngs_gpe.fem.simplex.locate import locate
from ngs_gpe.fem.simplex.native import count_dofs
from ngs_gpe.linalg.cholesky import Cholesky

BOXES = [gpe.box(*[(0.1, 1.2)] * dim) for dim in (1, 2, 3)]
DOMAINS = [*BOXES, gpe.disc(1.5), gpe.ball(1.5)]


def inner_points(dim, count=60):
    return np.random.default_rng(1).uniform(0.11, 0.8, (count, dim))


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_gauss_rule_integrates_monomials(dim):
    rule = polynomials.gauss(dim, 4)
    for powers in polynomials.multi_indices(dim + 1, 7):
        exact = math.prod(map(math.factorial, [dim, *powers])) / math.factorial(dim + powers.sum())
        assert rule.weights @ np.prod(rule.points**powers, axis=1) == pytest.approx(exact, 1e-13)


@pytest.mark.parametrize("domain", DOMAINS, ids=repr)
def test_values_and_dofs_are_those_of_ngsolve(domain):
    space, u = mixed_space(domain, order=4, rounds=1 if domain.dim == 3 else 3)
    points = inner_points(space.dim)
    native = space.grid_function(u)(space.mesh(*points.T)).ravel()
    # NGSolve inverts the map of a curved element less accurately.
    slack = 1e-6 if space.triangulation.curved.any() else 1e-12
    assert np.abs(space.evaluate(u, points) - native).max() < slack
    assert space.fes.is_complex
    assert space.ndof == space.fes.FreeDofs().NumSet()
    assert space.ndof == count_dofs(space.triangulation, space.orders)
    assert ng.Integrate(ng.Norm(space.grid_function(u)), space.mesh, ng.BND) < 1e-12


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("domain", BOXES, ids=repr)
def test_refinement_keeps_the_function_and_the_old_space(domain, seed):
    space, u = mixed_space(domain, seed, order=3, rounds=1)
    random, points, count = np.random.default_rng(seed), inner_points(space.dim), len(space.orders)
    before = space.evaluate(u, points)
    split, raised = np.arange(count) % 5 == 0, random.integers(0, 3, count)
    fine, moved = gpe.refine(space, u, split, raised)
    assert np.abs(before).max() > 0.1
    assert np.abs(fine.evaluate(moved, points) - before).max() < 1e-12
    assert np.array_equal(space.evaluate(u, points), before)
    assert space.mesh.ne == count
    assert fine.mesh.ne >= count + split.sum() * (2**space.dim - 1)
    across = fine.triangulation.neighbours
    assert np.abs(fine.orders[across] - fine.orders[:, None])[across >= 0].max() <= 1


@pytest.mark.parametrize("domain", DOMAINS[3:], ids=repr)
def test_points_next_to_a_curved_wall_are_found(domain):
    space, _ = mixed_space(domain, seed=5, rounds=1)
    directions = np.random.default_rng(0).normal(size=(1500, space.dim))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    for radius in (1.3, 1.49, 1.4999):
        elements, barycentric = locate(space.triangulation, radius * directions)
        assert (elements >= 0).all()
        mapped = space.triangulation.positions(elements, barycentric[:, None])[..., 0].T
        assert np.abs(mapped - radius * directions).max() < 1e-11
    assert (locate(space.triangulation, 1.5001 * directions)[0] < 0).all()


def test_children_inherit_their_order():
    space = gpe.HpSpace(BOXES[1], np.array([3, 3, 3, 3, 4, 4, 4, 4]))
    fine, _ = gpe.refine(space, np.zeros(space.ndof), h=True)
    assert sorted(fine.orders) == [3] * 16 + [4] * 16


@pytest.mark.parametrize("kind", ["real", "hermitian", "paired"])
@pytest.mark.parametrize("domain", BOXES[1:], ids=repr)
def test_cholesky_solves_and_sees_an_indefinite_matrix(domain, kind):
    space, u = mixed_space(domain, order=4, rounds=5 - domain.dim - (domain.dim == 3))

    def matrices(place, shift=0.0):
        forms = space.blocks[place].forms
        kinetic = forms.kinetic_matrices(1, 0 if kind == "real" else 0.7)
        return kinetic + shift * forms.mass.matrices()

    def factor(shift):
        if kind != "paired":
            return Cholesky(space.dissection, lambda place: matrices(place, shift))

        def paired(place):
            matrix = matrices(place, shift)
            return np.kron(matrix.real, np.eye(2)) + np.kron(matrix.imag, [[0, -1], [1, 0]])

        return Cholesky(space.dissection, paired, unknowns=2)

    products = [(matrices(i) @ c[..., None])[..., 0] for i, c in enumerate(space.gather(u))]
    right = space.scatter(products)
    if kind == "paired":
        right, u = right.view(float), u.view(float)
    assert np.abs(factor(0).solve(right) - u).max() < 1e-9
    with pytest.raises(np.linalg.LinAlgError):
        factor(-1.1 * space.dim * np.pi**2 / 2 / 1.1**2)


@pytest.mark.parametrize("orders", [0, 99, 2.5, [1, 2]])
def test_bad_orders_are_refused(orders):
    with pytest.raises(ValueError, match="orders"):
        gpe.HpSpace(BOXES[1], orders)
