"""NGSolve's objects for a product space, against NGSolve's own evaluation and integration."""

import functools
import math

import ngsolve as ng
import numpy as np
import pytest
from numpy.polynomial import legendre
from scipy.linalg import block_diag, null_space

from ngs_gpe.fem.tensor import native
from ngs_gpe.fem.tensor.native import native_function, native_mesh, native_space

each_dim = pytest.mark.parametrize("dim", [1, 2, 3])
BREAKS = [np.array([-1, 0.5, 1, 3]), np.array([0, 1, 1.5]), np.array([2, 2.25, 3, 3.5, 5])]
ORDERS = [
    [[1]],
    [[3, 1, 32, 2, 24]],
    [[1, 1], [1, 1, 1]],
    [[5, 5], [5]],
    [[1, 4, 2], [3, 1]],
    [[32, 3, 7], [2, 24]],
    [[1], [1, 1], [1]],
    [[4, 4], [4, 4], [4, 4]],
    [[1, 4, 2], [3, 1], [5, 2, 1, 6]],
    [[24, 2], [3, 9], [5]],
    [[2], [1], [32]],
]


def random_axes(orders, random):
    return [np.cumsum(random.uniform(0.5, 2, len(along) + 1)) - 2 for along in orders]


def mesh_of(breaks):
    return native_mesh(breaks, [False] * len(breaks))


def legendre_values(breaks, orders, points):
    """(points, modes) on one axis."""
    blocks = []
    for low, high, order in zip(breaks, breaks[1:], orders, strict=False):
        inside = (low <= points) & (points < high)
        mapped = np.where(inside, (2 * points - low - high) / (high - low), 0)
        blocks.append(legendre.legvander(mapped, order) * inside[:, None])
    return np.hstack(blocks)


def continuous_modes(orders, random, kind):
    shape = [sum(along) + len(along) for along in orders]
    modes = random.standard_normal(shape)
    if kind is complex:
        modes = modes + 1j * random.standard_normal(shape)
    for axis, along in enumerate(orders):
        lower = block_diag(*((-1.0) ** np.arange(order + 1) for order in along))
        upper = block_diag(*(np.ones(order + 1) for order in along))
        basis = null_space(upper[:-1] - lower[1:]) if len(along) > 1 else np.eye(shape[axis])
        modes = np.moveaxis(np.tensordot(basis @ basis.T, modes, (1, axis)), 0, axis)
    return modes


@pytest.mark.parametrize("kind", [float, complex])
@pytest.mark.parametrize("orders", ORDERS, ids=str)
def test_the_function_has_the_values_and_the_norm_of_its_modes(orders, kind):
    random, orders = np.random.default_rng(1), [np.array(along) for along in orders]
    breaks, modes = random_axes(orders, random), continuous_modes(orders, random, kind)
    mesh = mesh_of(breaks)
    u = native_function(native_space(mesh, orders), orders, modes)
    assert (u.name, u.space.is_complex) == ("u", True)

    # NGSolve's search may give a point near a face to the hexahedron beyond it, so none is used.
    rule = ng.IntegrationRule(list(map(tuple, random.random((20, len(orders))))), [1.0] * 20)
    mapped = mesh.MapToAllElements(rule, ng.VOL)
    points = ng.CF((ng.x, ng.y, ng.z))(mapped).T[: len(orders)]
    tables = list(map(legendre_values, breaks, orders, points))
    axes = "ijk"[: len(orders)]
    expected = np.einsum(",".join([axes, *(f"n{a}" for a in axes)]) + "->n", modes, *tables)
    assert np.abs(u(mapped).ravel() - expected).max() < 1e-12 * np.abs(expected).max()

    top = max(map(max, orders))
    if top ** len(orders) < 2000:  # NGSolve integrates a hexahedron in a time like p⁶.
        weights = [
            np.concatenate(
                [h / (2 * np.arange(p + 1) + 1) for h, p in zip(np.diff(lines), along, strict=True)]
            )
            for lines, along in zip(breaks, orders, strict=True)
        ]
        norm = np.sum(functools.reduce(np.multiply.outer, weights) * np.abs(modes) ** 2)
        assert ng.Integrate(u * ng.Conj(u), mesh, order=2 * top) == pytest.approx(norm, rel=1e-12)


def test_a_smooth_function_of_order_24_has_its_integral_and_gradient():
    orders = [np.array([24]), np.array([20, 22]), np.array([18])]
    breaks = [np.array([0, 1.0]), np.array([0, 0.3, 1]), np.array([0, 1.0])]
    nodes, factors = legendre.leggauss(40)[0], []
    for rate, lines, along in zip((1, 2, 3), breaks, orders, strict=True):
        pieces = zip(lines, np.diff(lines), along, strict=False)
        fits = [
            legendre.legfit(nodes, np.exp(rate * (a + h * (nodes + 1) / 2)), p)
            for a, h, p in pieces
        ]
        factors.append(np.concatenate(fits))
    mesh = mesh_of(breaks)
    u = native_function(native_space(mesh, orders), orders, np.einsum("i,j,k", *factors))
    integral = math.prod(math.expm1(rate) / rate for rate in (1, 2, 3))
    integrals = ng.Integrate(ng.CF((u, ng.grad(u))), mesh, order=24)
    assert list(integrals) == pytest.approx(integral * np.array([1, 1, 2, 3]), rel=1e-11)


def test_a_line_has_exactly_the_dofs_of_its_orders():
    orders = np.array([3, 1, 32, 2, 24, 1])
    fes = native_space(mesh_of([np.arange(7.0)]), [orders])
    assert fes.FreeDofs().NumSet() == orders.sum() - 1


@pytest.mark.parametrize("dim", [2, 3])
def test_each_entity_has_the_largest_order_of_its_intervals(dim):
    orders = [np.array([1, 4, 2]), np.array([3, 1]), np.array([5, 2, 1, 6])][:dim]
    # The inner entities are the products of inner vertices (0) and intervals.
    inner = np.stack(np.meshgrid(*([*along, *[0] * (len(along) - 1)] for along in orders)))
    count = np.sum((inner.max(axis=0) - 1) ** (inner > 0).sum(axis=0))
    assert native_space(mesh_of(BREAKS[:dim]), orders).FreeDofs().NumSet() == count


@each_dim
def test_cells_are_in_c_order_with_positive_jacobians(dim):
    mesh = mesh_of(BREAKS[:dim])
    points = mesh.MapToAllElements(ng.IntegrationRule([(0.5,) * dim], [1.0]), ng.VOL)
    middles = np.meshgrid(*((b[1:] + b[:-1]) / 2 for b in BREAKS[:dim]), indexing="ij")
    centres = ng.CF((ng.x, ng.y, ng.z))(points).T[:dim]
    np.testing.assert_allclose(centres, np.reshape(middles, (dim, -1)), atol=1e-14)
    jacobians = ng.specialcf.JacobianMatrix(dim)(points).reshape(-1, dim, dim)
    volumes = functools.reduce(np.multiply.outer, map(np.diff, BREAKS[:dim]))
    np.testing.assert_allclose(np.linalg.det(jacobians), volumes.ravel())
    assert mesh.GetMaterials() == ("default",)
    assert set(mesh.GetBoundaries()) == {"wall"}


@pytest.mark.parametrize(
    "periodic",
    [(False,), (True,), (False, True), (True, True), (False, False, False), (True, False, True)],
    ids=str,
)
def test_the_boundary_is_named_and_faces_outwards(periodic):
    dim = len(periodic)
    mesh, sides = native_mesh(BREAKS[:dim], periodic), np.array([np.ptp(b) for b in BREAKS[:dim]])
    for name, axes in (("periodic", np.array(periodic)), ("wall", ~np.array(periodic))):
        area = ng.Integrate(ng.CF(1), mesh, definedon=mesh.Boundaries(name))
        assert area == pytest.approx(np.sum(2 * sides.prod() / sides[axes]))
    if dim > 1:
        flux = ng.CF((ng.x, ng.y, ng.z)[:dim]) * ng.specialcf.normal(dim)
        assert ng.Integrate(flux, mesh, ng.BND) == pytest.approx(dim * sides.prod())
    fes = native_space(mesh, [np.full(len(b) - 1, 2) for b in BREAKS[:dim]])
    free = [2 * len(b) - (1 if wraps else 3) for b, wraps in zip(BREAKS, periodic, strict=False)]
    assert fes.FreeDofs().NumSet() == math.prod(free)


@each_dim
def test_an_unknown_layout_is_noticed(dim, monkeypatch):
    first, second, *others = native._ENTITIES[dim].split()
    monkeypatch.setitem(native._ENTITIES, dim, " ".join([second, first, *others]))
    native._check_layout.cache_clear()
    orders = [np.array([2])] * dim
    fes = native_space(mesh_of([np.array([0, 1.0])] * dim), orders)
    with pytest.raises(RuntimeError, match="unknown way"):
        native_function(fes, orders, np.ones([3] * dim))


def test_arrays_that_do_not_fit_are_refused():
    mesh, orders = mesh_of(BREAKS[:1]), [np.array([2, 3, 2])]
    with pytest.raises(ValueError, match="rise"):
        mesh_of([np.array([0, 1, 1.0])])
    with pytest.raises(ValueError, match="do not fit"):
        native_space(mesh, [np.array([2, 3])])
    with pytest.raises(ValueError, match="at least 1"):
        native_space(mesh, [np.array([2, 0, 2])])
    with pytest.raises(ValueError, match="shape"):
        native_function(native_space(mesh, orders), orders, np.ones(9))
    with pytest.raises(ValueError, match="other orders"):
        native_function(native_space(mesh, orders), [np.array([2, 2, 2])], np.ones(9))
