"""A slow, dense twin of the energy, from the formula in the manual and NGSolve's own evaluation.

Its vectors are the package's rows (k, ndof), flattened. Matrices that are linear over the reals
alone act on `real(u)`, in which real and imaginary parts take turns.
"""

from functools import cache

import ngsolve as ng
import numpy as np
from ngsolve import x, y, z
from scipy.linalg import block_diag, eigh, null_space

import ngs_gpe as gpe
from ngs_gpe.fem.tensor.axis import Axis
from ngs_gpe.fem.tensor.space import TensorSpace

RANGES = [(-2.0, 2.5), (-2.2, 1.9), (-1.0, 1.4)]
TRAPS = [(x * x + 1.3 * y * y + 2 * z * z) / 2 + 0.2 * x * y, (x - 0.3) ** 2 + y * y / 2 + 0.1 * z]
_PAIR = {"potentials": TRAPS, "beta": [[6, 2], [2, 4]], "masses": [1, 1.7]}
MODELS = {
    "single": {"beta": 7},
    "rotating": {"beta": 7, "omega": 0.6},
    "fractions": _PAIR | {"fractions": [0.3, 0.7]},
    "rotating-fractions": _PAIR | {"fractions": [0.3, 0.7], "omega": 0.4},
    "coupling": _PAIR | {"coupling": [[0.2, -0.5], [-0.5, -0.1]]},
    "complex-coupling": _PAIR | {"coupling": [[0.2, 0.3 - 0.4j], [0.3 + 0.4j, 0]], "omega": 0.4},
}
CELLS = ["simplex", "tensor"]
# The kind of cell, the dimension and the model.
PLANAR = [(cells, 2, name) for cells in CELLS for name in MODELS]
CASES = PLANAR + [(c, *rest) for c in CELLS for rest in [(1, "coupling"), (3, "rotating")]]


def label(case):
    return "-".join(map(str, case))


def problem_of(dim, name):
    domain, arguments = gpe.box(*RANGES[:dim]), MODELS[name]
    if "potentials" in arguments:
        return gpe.Mixture(domain, **arguments)
    return gpe.Problem(domain, TRAPS[0], **arguments)


@cache
def space_of(cells, dim):
    """A few dozen dofs, on unequal cells of mixed orders."""
    if cells == "tensor":
        orders = {1: [[7, 9]], 2: [[4, 5], [5, 3]], 3: [[2, 3], [3, 2], [2, 2]]}[dim]
        breaks = [np.array([low, 0.6 * low + 0.4 * high, high]) for low, high in RANGES]
        return TensorSpace([Axis(b, np.array(p)) for b, p in zip(breaks, orders, strict=False)])
    space = gpe.HpSpace(gpe.box(*RANGES[:dim]), {1: 7, 2: 3, 3: 2}[dim])
    numbers = np.arange(len(space.orders))
    marks = {"h": (numbers == 0) & (dim < 3), "p": numbers < len(numbers) / (2 if dim < 3 else 8)}
    return gpe.refine(space, np.zeros(space.ndof), **marks)[0]


@cache
def tables(space):
    """The points, weights, and each basis function with its gradient (1 + d, points, ndof)."""
    mesh, dim = space.mesh, space.dim
    # NGSolve's order is for each axis on tensor cells, and for all together on simplices.
    rule = ng.IntegrationRule(mesh[ng.ElementId(ng.VOL, 0)].type, 4 * int(space.orders.max()))
    points = mesh.MapToAllElements(rule, ng.VOL)
    jacobians = ng.specialcf.JacobianMatrix(dim)(points).reshape(-1, dim, dim)
    weights = np.abs(np.linalg.det(jacobians)) * np.tile(rule.weights, mesh.ne)
    functions = map(space.grid_function, np.eye(space.ndof))
    values = np.array([ng.CF((f, ng.grad(f)))(points).real for f in functions])
    return points, weights, np.ascontiguousarray(values.T)


def real(u):
    return np.ascontiguousarray(u).ravel().view(float)


class Twin:
    """`linear` is the part of H that does not depend on u, and `kinetic` its derivatives."""

    def __init__(self, problem, space):
        self.problem, self.space, arguments = problem, space, problem.arguments
        self.beta = np.atleast_2d(problem.beta)
        self.count = count = len(self.beta)
        self.fractions, coupling = arguments.get("fractions"), arguments.get("coupling")
        self.is_complex = bool(problem.omega) or np.iscomplexobj(coupling)
        points, self.weights, (self.table, *slopes) = tables(space)

        mass = self.weighted(1)
        stiffness = sum(slope.T * self.weights @ slope for slope in slopes)
        self.mass = np.kron(np.eye(count), mass)
        self.kinetic = np.kron(np.diag(0.5 / arguments.get("masses", np.ones(1))), stiffness)
        self.angular = 0 * self.mass
        if problem.omega:
            turned = x(points) * slopes[1] - y(points) * slopes[0]
            self.angular = np.kron(np.eye(count), -1j * self.table.T * self.weights @ turned)
            self.kinetic = self.kinetic - problem.omega * self.angular
        traps = arguments.get("potentials") or [problem.potential]
        self.potential = block_diag(*(self.weighted(trap(points)[:, 0]) for trap in traps))
        self.linear = self.kinetic + self.potential
        if coupling is not None:
            self.linear = self.linear + np.kron(coupling, mass)

    def weighted(self, coefficient):
        return self.table.T * (self.weights * coefficient) @ self.table

    def densities(self, u):
        return np.abs(u.reshape(self.count, -1) @ self.table.T) ** 2

    def groups(self, u):
        """The parts of `u` that each have a fixed norm, and their squared norms."""
        if self.fractions is None:
            return [(u.ravel(), 1.0)]
        masks = np.repeat(np.eye(self.count), self.space.ndof, axis=1)
        return list(zip(masks * u.ravel(), self.fractions, strict=True))

    def normalised(self, u):
        parts = (v * np.sqrt(n / np.vdot(v, self.mass @ v).real) for v, n in self.groups(u))
        return sum(parts).reshape(self.count, -1)

    def random(self, seed=0):
        numbers = np.random.default_rng(seed).normal(size=(2, len(self.mass)))
        return self.normalised(numbers[0] + 1j * numbers[1] if self.is_complex else numbers[0])

    def energy(self, u):
        u, density = u.ravel(), self.densities(u)
        quartic = np.einsum("ij,iq,jq,q", self.beta, density, density, self.weights) / 2
        return np.vdot(u, self.linear @ u).real + quartic

    def hamiltonian(self, u):
        return self.linear + block_diag(*map(self.weighted, self.beta @ self.densities(u)))

    def levels(self, u):
        """μ for each entry of `u`."""
        matrix = self.hamiltonian(u)
        mu = [np.vdot(v, matrix @ v).real / norm for v, norm in self.groups(u)]
        return np.repeat(mu, u.size // len(mu))

    def shifted(self, u):
        """H − μ"""
        return self.hamiltonian(u) - self.levels(u)[:, None] * self.mass

    def on_reals(self, matrix, like):
        if not np.iscomplexobj(like):
            return matrix.real
        return np.kron(matrix.real, np.eye(2)) + np.kron(matrix.imag, [[0, -1], [1, 0]])

    def hessian(self, u):
        """Half the second derivative of E − μ‖u‖², on the reals."""
        values = u.reshape(self.count, -1) @ self.table.T
        # Half the change of each density with each of its unknowns.
        halves = [v.real[:, None] * self.table for v in values]
        if np.iscomplexobj(u):
            halves = [(v[:, None] * self.table).view(float) for v in values]
        blocks = [[a.T * self.weights @ b for b in halves] for a in halves]
        strengths = np.kron(self.beta, np.ones_like(blocks[0][0]))
        return self.on_reals(self.shifted(u), u) + 2 * strengths * np.block(blocks)

    def curvatures(self, u):
        """The eigenvalues of the Hessian on the tangents that change no norm and no phase."""
        factors = [1, 1j] if np.iscomplexobj(u) else [1]
        normals = [real(f * self.mass @ v) for v, _ in self.groups(u) for f in factors]
        tangents = null_space(np.array(normals))
        pencil = self.hessian(u), self.on_reals(self.mass, u)
        return eigh(*(tangents.T @ matrix @ tangents for matrix in pencil), eigvals_only=True)
