"""Positive operators near the Hessian, whose inverses precondition the minimisers."""

from typing import NamedTuple

import numpy as np

from ..fem.discretisation import Coefficient, Rule, real_product
from ..linalg.vectors import Constrained, Solver
from .functional import Point

# In units of the energy scale: what the plain metric adds to stay well away from singular, where
# the Hessian's own metric starts, and beyond which that is no better than the plain one.
PLAIN_SHIFT, HESSIAN_SHIFT, _MOST_SHIFT = 0.3, 0.02, 3.0


class Metric(NamedTuple):
    """The inverse of an approximation of the Hessian, plus `shift` times the mass matrix."""

    solver: Solver
    shift: float

    def gradient(self, point: Point, residual: np.ndarray) -> np.ndarray:
        """The tangent vector that stands for `residual` in this metric."""
        return point.tangent(self.solver.solve(residual))


def excess(point: Point, rule: Rule, density: np.ndarray) -> np.ndarray:
    """(k, m, n): V + mean field − μ, the part of H − μ on each component without derivatives."""
    model, level = point.model, point.mu
    if model.coupling is not None:
        level = level - np.diag(model.coupling).real[:, None]
    return rule.potential + model.field(density) - level.astype(density.dtype)[:, None]


def stiffening(point: Point, rule: Rule, density: np.ndarray) -> np.ndarray:
    """(k, m, n): a positive stand-in for the part of the Hessian that has no derivatives.

    A change of the density feels twice the stiffness, and one of the phase none; for complex
    functions it takes their mean. It never falls below the centrifugal term.
    """
    stiffness = np.maximum(point.model.stiffness(density), 0) * (1 if point.is_complex else 2)
    return np.maximum(excess(point, rule, density) + stiffness, point.functional.centrifugal(rule))


def plain_metric(point: Point) -> Metric:
    """−Δ/2m − ωL + `stiffening`: always positive, cheap, and blind to the phase of u."""
    shift = PLAIN_SHIFT * point.energy_scale

    def coefficient(rule: Rule, values: np.ndarray) -> np.ndarray:
        return stiffening(point, rule, real_product(values, values)) + shift

    return _metric(point, point.functional.discretisation.preconditioner(point, coefficient), shift)


def orbital_metric(point: Point) -> Metric:
    """The same without the stiffness, and so near H − μ, which is far softer than the Hessian."""
    shift = PLAIN_SHIFT * point.energy_scale

    def coefficient(rule: Rule, values: np.ndarray) -> np.ndarray:
        own = excess(point, rule, real_product(values, values))
        return np.maximum(own, point.functional.centrifugal(rule)) + shift

    return Metric(point.functional.discretisation.preconditioner(point, coefficient), shift)


def hessian_metric(point: Point, shift: float) -> Metric:
    """The Hessian, with `shift` raised until it is positive; or a plain metric if that is costly.

    Where the terms are not convex, the Hessian may be negative along u. Then only the positive
    stiffness of each component is added to H − μ.
    """
    model, discretisation = point.model, point.functional.discretisation
    unknowns = model.components * (1 + point.is_complex)
    coupled = model.convex and bool(model.terms or model.coupling is not None) and unknowns > 1
    affordable = discretisation.can_couple(unknowns) if coupled else discretisation.factors
    while affordable and shift < _MOST_SHIFT * point.energy_scale:
        coefficient = hessian_coefficient(point, shift) if coupled else _uncoupled(point, shift)
        if (factor := discretisation.factor(point, coefficient, exact=False)) is not None:
            return _metric(point, factor, shift)
        shift *= 5
    return plain_metric(point)


def hamiltonian_coefficient(point: Point, shift: float) -> Coefficient:
    """That of H − μ + shift."""
    if point.model.coupling is not None:
        return hessian_coefficient(point, shift, frozen=True)
    return lambda rule, values: excess(point, rule, real_product(values, values)) + shift


def hessian_coefficient(point: Point, shift: float, frozen: bool = False) -> Coefficient:
    """That of the Hessian plus `shift`, on the real unknowns; see `Point.hessian`."""
    model = point.model

    def coefficient(rule: Rule, values: np.ndarray) -> np.ndarray:
        density, (count, parts, *shape) = real_product(values, values), values.shape
        result = np.zeros((count, parts, *values.shape))
        for row, part in () if frozen else np.ndindex(count, parts):
            change = np.zeros_like(density)
            change[row] = 2 * values[row, part]
            result[row, part] = model.response(density, change)[:, None] * values
        result = result.reshape(count * parts, count * parts, *shape)
        diagonal = np.repeat(excess(point, rule, density) + shift, parts, axis=0)
        result[np.diag_indices(count * parts)] += diagonal
        if model.coupling is not None:
            off = model.coupling - np.diag(np.diag(model.coupling))
            turn = np.array([[0, -1], [1, 0]])[:parts, :parts]
            result += (np.kron(off.real, np.eye(parts)) + np.kron(off.imag, turn))[..., None, None]
        return result

    return coefficient


def _metric(point: Point, solver: Solver, shift: float) -> Metric:
    held = point.functional.held
    return Metric(Constrained(solver, held) if held else solver, shift)


def _uncoupled(point: Point, shift: float) -> Coefficient:
    def coefficient(rule: Rule, values: np.ndarray) -> np.ndarray:
        density = real_product(values, values)
        stiffness = np.maximum(point.model.stiffness(density), 0) * (1 if point.is_complex else 2)
        return excess(point, rule, density) + stiffness + shift

    return coefficient
