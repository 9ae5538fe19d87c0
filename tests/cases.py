"""Problems with known answers, and independent evaluations of the energy."""

import ngsolve as ng
import numpy as np
from netgen import occ
from ngsolve import x, y, z

import ngs_gpe as gpe

TRAP = (x * x + y * y + z * z) / 2

# From a Legendre–Galerkin solver; good to the last digit given.
SPECTRAL = {
    "harmonic": 11.986051146673,
    "lattice": 30.387414573607,
    "nonsymmetric": 5.850587113515,
    "rotating-0.5": 1.592319024681,
}
L_SHAPE = 9.6397238440219 / 2


def square(half):
    return gpe.box((-half, half), (-half, half))


def l_shape():
    outline = occ.WorkPlane().MoveTo(-1, -1)
    for corner in [(0, -1), (0, 0), (1, 0), (1, 1), (-1, 1)]:
        outline = outline.LineTo(*corner)
    return outline.Close().Face()


def allowed(state):
    return state.tol * max(1, abs(state.energy))


def integrated_parts(problem, u, order):
    """The norm and the four terms of the energy, by NGSolve's own quadrature."""
    mesh, gradient, density = u.space.mesh, ng.grad(u), ng.Norm(u) ** 2
    turn = (-1j * ng.Conj(u) * (y * gradient[0] - x * gradient[1])).real if mesh.dim > 1 else 0 * x
    terms = [
        density,
        ng.Norm(gradient) ** 2 / 2,
        problem.potential * density,
        problem.beta / 2 * density**2,
        problem.omega * turn,
    ]
    return np.array(ng.Integrate(ng.CF(tuple(terms)), mesh, order=int(order)))


def confirm(state, within=1e-11):
    """Assert that the reported energy is that of `state.u`."""
    norm, *parts = integrated_parts(state.problem, state.u, 4 * state.orders.max() + 6)
    assert abs(norm - 1) < within
    assert abs(sum(parts) - state.energy) < within * max(1, abs(state.energy))


def mixed_space(domain, seed=0, order=2, rounds=2):
    """A locally refined space of mixed orders, and a random complex function in it."""
    random = np.random.default_rng(seed)
    space = gpe.HpSpace(domain, order)
    for _ in range(rounds):
        count = len(space.orders)
        marks = random.random(count) < 0.15, random.random(count) < 0.3
        space, _ = gpe.refine(space, np.zeros(space.ndof), *marks)
    return space, random.normal(size=2 * space.ndof).view(complex)
