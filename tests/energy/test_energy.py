import ngsolve as ng
import numpy as np
import pytest
from cases import TRAP, integrated_parts, mixed_space, square
from ngsolve import x, y

import ngs_gpe as gpe
from ngs_gpe.energy.arc import Arc

DOMAINS = [*(gpe.box(*[(-1, 2)] * dim) for dim in (1, 2, 3)), gpe.disc(2)]


@pytest.fixture(scope="module", params=DOMAINS, ids=repr)
def setting(request):
    domain = request.param
    problem = gpe.Problem(domain, TRAP + ng.sin(2 * x + y), 7, 0.6 * (domain.dim > 1))
    space, u = mixed_space(domain, order=3, rounds=1 if domain.dim == 3 else 2)
    energy = gpe.Energy(problem, space)
    return (
        energy,
        energy.vector(energy.at(u).u),
        np.random.default_rng(5).normal(size=2 * space.ndof).view(complex),
    )


def test_energy_is_that_of_ngsolve(setting):
    energy, u, _ = setting
    norm, *parts = integrated_parts(energy.problem, energy.space.grid_function(u), 32)
    assert norm == pytest.approx(1, abs=1e-12)
    assert energy.parts(u) == pytest.approx(parts, rel=1e-10, abs=1e-12)
    assert sum(energy.parts(u)) == pytest.approx(energy(3j * u), rel=1e-14)


def test_gradient_against_finite_differences(setting):
    energy, u, v = setting
    difference = (energy(2 * u + 1e-5 * v) - energy(2 * u - 1e-5 * v)) / 2e-5
    assert np.vdot(energy.gradient(2 * u), v).real == pytest.approx(difference, rel=1e-7)


def test_hessian_against_finite_differences(setting):
    energy, u, v = setting
    point = energy.at(u)
    (v,) = point.tangent(v[None])
    second = (energy(u + 1e-4 * v) - 2 * energy(u) + energy(u - 1e-4 * v)) / 1e-8
    assert 2 * np.vdot(v, point.hessian(v[None])[0]).real == pytest.approx(second, rel=1e-5)


def test_line_search_is_exact_and_free_of_cancellation(setting):
    energy, u, v = setting
    point = energy.at(u)
    arc = Arc(point, v[None])
    for angle in (0.3, 1.2, -2.0):
        assert arc.change(angle) == pytest.approx(energy(arc.point(angle).u) - energy(u), 1e-10)
    slope = np.vdot(energy.gradient(u), v).real / arc.length
    assert arc.change(1e-18) == pytest.approx(1e-18 * slope, rel=1e-10, abs=0)
    best = arc.best()
    assert arc.change(best) < min(0, arc.change(0.98 * best), arc.change(1.02 * best))


def test_a_positive_vortex_turns_with_a_positive_omega():
    problem = gpe.Problem(square(6), TRAP, omega=0.4)
    space = gpe.HpSpace(problem.domain, 10)
    space, _ = gpe.refine(space, np.zeros(space.ndof), h=True)
    energy = gpe.Energy(problem, space)
    for winding in (1, -1):
        u = energy.project((x + 1j * winding * y) * ng.exp(-TRAP))
        assert space.angular_momentum(u) == pytest.approx(winding, abs=1e-4)
        assert energy.parts(u).rotation == pytest.approx(-0.4 * winding, abs=1e-4)
        assert energy(u) == pytest.approx(2 - 0.4 * winding, abs=1e-3)


def test_gradient_flow_step_is_the_papers():
    problem = gpe.Problem(square(3), TRAP, 20, 0.5)
    space, _ = mixed_space(problem.domain, order=3)
    energy = gpe.Energy(problem, space)
    flow, u = gpe.GradientFlow(energy), energy.project((0.5 + x + 1j * y) * ng.exp(-TRAP))
    w, v = space.fes.TnT()
    dx = ng.dx(bonus_intorder=14)
    for _ in range(3):  # The later steps reuse the first factor.
        old, new = space.grid_function(u), space.grid_function(0 * u)
        form = ng.grad(w) * ng.grad(v) + 2 * (TRAP + 20 * ng.Norm(old) ** 2) * w * v
        form += -2j * 0.5 * v * (ng.CF((y, -x)) * ng.grad(w))
        inverse = ng.BilinearForm(form * dx).Assemble().mat.Inverse(space.fes.FreeDofs(), "umfpack")
        new.vec.data = inverse * ng.LinearForm(old * v * dx).Assemble().vec
        norm = ng.Integrate(ng.Norm(new) ** 2, space.mesh, order=12) ** 0.5
        stepped, gained = flow.step(u)
        miss = ng.Norm(space.grid_function(stepped) - new / norm) ** 2
        assert ng.Integrate(miss, space.mesh, order=12) < 1e-13
        assert gained == pytest.approx(energy(u) - energy(stepped), rel=1e-9)
        assert gained > 0
        u = stepped


def test_a_mixtures_state_is_projected_component_by_component():
    traps = [x * x / 2, 2 * (x - 1) ** 2]
    problem = gpe.Mixture(gpe.box((-6, 6)), traps, np.zeros((2, 2)), fractions=[0.5, 0.5])
    state = gpe.ground_state(problem, 1e-8)
    energy = gpe.Energy(problem, gpe.HpSpace(state.mesh, 14))
    assert energy(energy.project(state)) == pytest.approx(0.75, abs=1e-7)
