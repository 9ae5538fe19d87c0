"""What makes tetrahedra cheap: a rounded preconditioner, one cloud as proof, and graded poles."""

import numpy as np
import pytest
from cases import TRAP

import ngs_gpe as gpe
from ngs_gpe.adapt.simplex.curving import geometry_error
from ngs_gpe.clock import Clock
from ngs_gpe.energy import certificates
from ngs_gpe.energy.functional import Functional
from ngs_gpe.energy.metrics import plain_metric
from ngs_gpe.fem.simplex.space import SimplexSpace
from ngs_gpe.geometry import domains

SIMPLEX = gpe.Options(cells="simplex")


def point_at(space, problem, function):
    projector = space.projector()
    u = projector([function(*x) for x in projector.positions])[None]
    return Functional(space, space.discretise(problem.model)).at(u)


def cube(half, cells, order):
    return SimplexSpace(domains.grid([np.linspace(-half, half, cells + 1)] * 3), order)


@pytest.mark.parametrize(("omega", "strength"), [(0, 1), (0.5, 1), (0, 1e60)])
def test_the_rounded_preconditioner_agrees_with_the_exact_one(omega, strength):
    problem = gpe.Problem(gpe.box(*[(-4, 4)] * 3), strength * TRAP, 10, omega)
    point = point_at(cube(4, 4, 3), problem, lambda x, y, z: np.exp(-x * x - y * y - z * z))
    right = 1e-60 * (1 + 2j) * point.residual
    exact = plain_metric(point).solver.solve(right)
    point.functional.discretisation.costly_factors = True
    rounded = plain_metric(point).solver.solve(right)
    difference = np.abs(rounded - exact).max() / np.abs(exact).max()
    assert rounded.dtype == complex and difference < 1e-4
    assert (difference > 1e-10) == (strength == 1)  # Huge entries need double precision.


@pytest.mark.parametrize(
    ("function", "one"),
    [
        (lambda x, y, z: np.exp(-((x - 0.3) ** 2 + y * y + z * z) / 2), True),
        (lambda x, y, z: np.exp(-((np.hypot(x, y) - 2) ** 2) - z * z), True),
        (lambda x, y, z: np.exp(-((np.abs(x) - 2) ** 2) - y * y - z * z), False),
        (lambda x, y, z: (x - 0.7) ** 2 * np.exp(-((x - 0.7) ** 2 + y * y + z * z) / 2), False),
        (lambda x, y, z: x * np.exp(-(x * x + y * y + z * z) / 2), False),
    ],
    ids=["ball", "ring", "two wells", "a barrier inside elements", "two signs"],
)
def test_whether_a_cloud_is_in_one_piece(function, one):
    problem = gpe.Problem(gpe.box(*[(-5, 5)] * 3), 0.0, 0)
    point = point_at(cube(5, 6, 5), problem, function)
    discretisation, peak = point.functional.discretisation, max(map(np.max, point.densities))
    masks, paths = ([d[0] > share * peak for d in point.densities] for share in (0.01, 0.005))
    assert discretisation.in_one_piece(masks, paths) == one


def test_a_state_in_the_higher_of_two_wells_is_not_proven_lowest():
    def wells(x, y, z):
        return 2 * ((np.abs(x) - 3) ** 2 + y * y + z * z) - 0.3 * np.sign(x)

    problem = gpe.Problem(gpe.box(*[(-6, 6)] * 3), wells, 0)
    point = point_at(
        cube(6, 6, 4), problem, lambda x, y, z: np.exp(-((x + 3) ** 2) - y * y - z * z)
    )
    assert point.functional.discretisation.costly_factors
    assert not certificates.is_lowest_orbital(point, 1e-2, Clock())


def test_the_walls_error_is_the_change_of_the_whole_energy():
    problem = gpe.Problem(gpe.disc(2), TRAP, 30)
    grid = SimplexSpace(gpe.disc(2), 2).triangulation
    coarse, fine = (SimplexSpace(grid.with_curve_order(order), 5) for order in (2, 4))
    point = point_at(coarse, problem, lambda x, y: 4 - x * x - y * y)
    other = Functional(fine, fine.discretise(problem.model)).at(point.u)
    assert geometry_error(point) == pytest.approx(1.5 * abs(other.energy - point.energy), rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("domain", "shift"), [(gpe.box(*[(-14, 14)] * 3), 0), (gpe.ball(14), 0.4)], ids=["box", "ball"]
)
def test_hydrogen(domain, shift, monkeypatch):
    monkeypatch.delattr(certificates, "hamiltonian")  # The proof needs no factor.
    problem = gpe.Problem(domain, lambda x, y, z: -(((x - shift) ** 2 + y * y + z * z) ** -0.5), 0)
    state = gpe.ground_state(problem, 1e-4, options=SIMPLEX)
    assert state.converged and state.ndof < 60_000
    for level in state.history:
        assert 0 < level.energy + 0.5 < level.error_estimate
