"""The operators of a model on simplices, as batched matrix products."""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.linalg import LinAlgError

from ...lazy import cached_property
from ...linalg.cholesky import Cholesky
from ...linalg.vectors import Solver
from ...model.model import Model
from ...parallel.threads import each
from ..discretisation import Coefficient, Discretisation, Rule, Sampled, real_product
from . import polynomials
from .forms import join, product, split, weighted_mass
from .numbering import ElementBlock, Numbering
from .pieces import in_one_piece
from .potential import Potentials

# With fewer dofs, the blocks are done before a second thread would help.
_THREADED_DOFS = 8_000
# A factor of more operations than this takes longer than the steps that it saves.
_MOST_COUPLED_OPERATIONS = 1.2e11
# With more dofs than this on tetrahedra, factors take longer than all else.
_COSTLY_DOFS = 5_000
# Single precision has room for the products of diagonal entries within these bounds.
_SINGLE_RANGE = 1e-15, 1e15
# The round-off of an entry of the stiffness matrix, relative to its size.
_ENTRY_ROUND_OFF = 2e-15


@dataclass(frozen=True, eq=False)
class GaussRule:
    """The rule on one block of m elements, with n points each."""

    block: ElementBlock
    npoints: int  # along each axis of the collapsed rule
    table: np.ndarray  # (shape functions, n)
    weights: np.ndarray
    potential: np.ndarray

    @property
    def coordinates(self) -> list[np.ndarray]:
        return list(self.block.cells.coordinates(self.npoints))

    @cached_property
    def radii(self) -> np.ndarray:
        return (self.block.cells.coordinates(self.npoints)[:2] ** 2).sum(axis=0)


class SimplexDiscretisation(Discretisation):
    """|u|⁴ is integrated exactly, and the potentials as well as they were prepared.

    Args:
        rough: Integrate only to degree 3p, which is faster but gives no upper bound.
    """

    factors = True
    rules: list[GaussRule]

    def __init__(
        self, space: Numbering, model: Model, potentials: Potentials, rough: bool = False
    ) -> None:
        self._space, self.model, self.potentials = space, model, potentials
        self.threaded = space.ndof > _THREADED_DOFS
        self.curved = bool(space.triangulation.curved.any())

        def rule(block: ElementBlock) -> GaussRule:
            order = block.shapes.order
            npoints = max(
                3 * order // 2 + 1 if rough else 2 * order + 1, block.cells.npoints(order)
            )
            values = potentials.values(block.elements, min(order, (npoints - 1) // 2), npoints)
            return _rule(block, npoints, values)

        self.rules = each(rule, space.blocks, self.threaded)

    def sample(self, u: np.ndarray) -> Sampled:
        locals_, model = self._space.gather(u), self.model

        def apply(place: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            rule, parts = self.rules[place], split(locals_[place])
            forms = rule.block.forms
            kinetic, mass = forms.kinetic(model.masses, model.omega, parts), forms.mass.apply(parts)
            return join(kinetic), join(mass), product(parts, rule.table)

        kinetic, mass, values = zip(*self.each_block(apply), strict=True)
        return Sampled(u, self._space.scatter(kinetic), self._space.scatter(mass), list(values))

    def values(self, u: np.ndarray) -> list[np.ndarray]:
        locals_ = self._space.gather(u)
        return self.each_block(lambda i: product(split(locals_[i]), self.rules[i].table))

    def moments(self, weighted: Callable[[int], np.ndarray]) -> np.ndarray:
        parts = self.each_block(lambda i: join(product(weighted(i), self.rules[i].table.T)))
        return self._space.scatter(parts)

    def angular_momentum(self, u: np.ndarray) -> float:
        return self._space.angular_momentum(u)

    def preconditioner(self, u: Sampled, coefficient: Coefficient) -> Solver:
        pairs = self._cheap_values(u)
        if self.costly_factors:
            with contextlib.suppress(LinAlgError), np.errstate(over="ignore", invalid="ignore"):
                return _Rounded(self._factor(pairs, coefficient, single=True))
        return self._factor(pairs, coefficient)

    @cached_property
    def costly_factors(self) -> bool:  # type: ignore[override]
        return self._space.dim == 3 and self._space.ndof > _COSTLY_DOFS

    def factor(self, u: Sampled, coefficient: Coefficient, exact: bool) -> Solver | None:
        pairs = list(zip(self.rules, u.values, strict=True)) if exact else self._cheap_values(u)
        try:
            return self._factor(pairs, coefficient)
        except LinAlgError:
            return None

    def can_couple(self, unknowns: int) -> bool:
        return unknowns**3 * self._space.dissection.operations <= _MOST_COUPLED_OPERATIONS

    def cheap_values(self, u: Sampled) -> list[tuple[Rule, np.ndarray]] | None:
        return [*self._cheap_values(u)] if self.potentials.is_smooth else None

    def in_one_piece(self, masks: list[np.ndarray], paths: list[np.ndarray]) -> bool:
        blocks = [(rule.block.elements, rule.npoints) for rule in self.rules]
        return in_one_piece(self._space.triangulation, blocks, masks, paths)

    def matrix_round_off(self, densities: list[np.ndarray]) -> float:
        grid = self._space.triangulation
        slopes = np.abs(np.linalg.inv(np.diff(grid.points[grid.vertices], axis=1))).max(axis=(1, 2))
        return _ENTRY_ROUND_OFF * float(np.sum(self.peaks(densities) * grid.volumes * slopes**2))

    def closer_term_energies(self, u: np.ndarray) -> np.ndarray:
        """(terms,): their energies by a rule with more points."""
        locals_ = self._space.gather(u)

        def integrate(place: int) -> list[float]:
            block, npoints = self.rules[place].block, self.rules[place].npoints + 3
            values = product(split(locals_[place]), block.shapes.values(npoints))
            density, weights = real_product(values, values), block.cells.weights(npoints)
            return [float(np.sum(weights * term.energy(density))) for term in self.model.terms]

        return np.sum(self.each_block(integrate), axis=0)

    def peaks(self, densities: list[np.ndarray]) -> np.ndarray:
        """(elements,): the largest total density on each."""
        return self.by_element([density.max(axis=2).sum(axis=0) for density in densities])

    def by_element(self, parts: list[np.ndarray]) -> np.ndarray:
        """Put results (m,) for each block into the order of the elements."""
        table = np.empty(len(self._space.orders))
        for rule, part in zip(self.rules, parts, strict=True):
            table[rule.block.elements] = part
        return table

    @cached_property
    def _cheap_rules(self) -> list[GaussRule]:
        """Rules with a third of the points or fewer, which are good enough for preconditioners."""

        def coarsen(place: int) -> GaussRule:
            rule, dim = self.rules[place], self._space.dim
            order = rule.block.shapes.order
            npoints = max(order + 2, rule.block.cells.npoints(order))
            degree = min(npoints, rule.npoints) - 1
            modes = polynomials.project(rule.potential, dim, degree, rule.npoints)
            return _rule(rule.block, npoints, modes @ polynomials.tabulated(dim, degree, npoints).T)

        return self.each_block(coarsen)

    def _cheap_values(self, u: Sampled) -> list[tuple[GaussRule, np.ndarray]]:
        pairs = zip(self._cheap_rules, self._space.gather(u.u), strict=True)
        return [(rule, product(split(local), rule.table)) for rule, local in pairs]

    def _factor(
        self,
        pairs: list[tuple[GaussRule, np.ndarray]],
        coefficient: Coefficient,
        single: bool = False,
    ) -> Solver:
        model, dissection = self.model, self._space.dissection
        coefficients = self.each_block(lambda i: coefficient(*pairs[i]) * pairs[i][0].weights)
        rules = [rule for rule, _ in pairs]
        if coefficients[0].ndim == 4:
            return _Coupled(
                Cholesky(
                    dissection,
                    lambda i: _coupled_matrices(model, rules[i], coefficients[i]),
                    len(coefficients[0]),
                )
            )

        def factor(row: int) -> Cholesky:
            def matrices(place: int) -> np.ndarray:
                rule = rules[place]
                kinetic = rule.block.forms.kinetic_matrices(model.masses[row], model.omega)
                if single:
                    return _in_single_precision(kinetic, rule.table, coefficients[place][row])
                return kinetic + weighted_mass(rule.table, coefficients[place][row])

            return Cholesky(dissection, matrices)

        return _Separate([factor(row) for row in range(model.components)])


@dataclass(frozen=True)
class _Separate:
    """A factor for each component."""

    factors: list[Cholesky]

    def solve(self, right: np.ndarray) -> np.ndarray:
        return np.array([f.solve(row) for f, row in zip(self.factors, right, strict=True)])


@dataclass(frozen=True)
class _Rounded:
    """A factor in single precision, for vectors of any size in double precision."""

    factor: Solver

    def solve(self, right: np.ndarray) -> np.ndarray:
        scale = np.abs(right).max() or 1.0
        solved = self.factor.solve(right / scale)
        return scale * solved.astype(np.result_type(solved, right))


@dataclass(frozen=True)
class _Coupled:
    """A real factor whose unknowns go by dof, then by component, then by part."""

    factor: Cholesky

    def solve(self, right: np.ndarray) -> np.ndarray:
        unknowns = np.ascontiguousarray(right.T).view(float)
        solved = self.factor.solve(unknowns.ravel()).reshape(unknowns.shape)
        return np.ascontiguousarray(solved.view(right.dtype).T)


def _rule(block: ElementBlock, npoints: int, potential: np.ndarray) -> GaussRule:
    table, weights = block.shapes.values(npoints), block.cells.weights(npoints)
    return GaussRule(block, npoints, table, weights, potential)


def _in_single_precision(kinetic: np.ndarray, table: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Positive element matrices. Raises `LinAlgError` if they leave the range of that type."""
    matrices = kinetic.astype(np.complex64 if np.iscomplexobj(kinetic) else np.float32)
    matrices += weighted_mass(table.astype(np.float32), weights.astype(np.float32))
    diagonal = np.diagonal(matrices, axis1=1, axis2=2).real
    if not _SINGLE_RANGE[0] < diagonal.min() <= diagonal.max() < _SINGLE_RANGE[1]:
        raise LinAlgError("the entries are beyond single precision")
    return matrices


def _coupled_matrices(model: Model, rule: GaussRule, weighted: np.ndarray) -> np.ndarray:
    """The element matrices for the symmetric coefficient (r, r, m, n), times the weights."""
    unknowns, (count, size) = len(weighted), rule.block.dofs.shape
    first, second = np.triu_indices(unknowns)
    masses = weighted_mass(rule.table, weighted[first, second].reshape(len(first) * count, -1))
    result = np.empty((count, size, unknowns, size, unknowns))
    for a, b, mass in zip(first, second, masses.reshape(-1, count, size, size), strict=True):
        result[:, :, a, :, b] = result[:, :, b, :, a] = mass
    parts = unknowns // model.components
    for row, mass in enumerate(model.masses):
        kinetic, real = rule.block.forms.kinetic_matrices(mass, model.omega), parts * row
        for own in range(real, real + parts):
            result[:, :, own, :, own] += kinetic.real
        if model.omega:
            result[:, :, real, :, real + 1] -= kinetic.imag
            result[:, :, real + 1, :, real] += kinetic.imag
    return result.reshape(count, size * unknowns, size * unknowns)
