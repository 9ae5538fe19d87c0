"""Factored operators that precondition the minimisers, or prove something by being positive."""

from typing import NamedTuple

import numpy as np
from numpy.linalg import LinAlgError

from ..fem.simplex.forms import product, split, weighted_mass
from ..linalg.cholesky import Cholesky
from .functional import Point, Quadrature, inner, pointwise_inner

# Above this many operations for a real factor, the Hessian (eight times as many) is not factored.
_HESSIAN_OPERATIONS = 1.5e10


class Metric(NamedTuple):
    """An approximation of the Hessian, plus `shift` times the mass matrix."""

    factor: Cholesky
    shift: float

    def gradient(self, point: Point, residual: np.ndarray) -> np.ndarray:
        """The tangent vector that stands for `residual` in this metric."""
        return point.tangent(self.factor.solve(residual))


def stiffening(point: Point, rule: Quadrature, density: np.ndarray) -> np.ndarray:
    """(k, q): a positive stand-in for the part of the Hessian that has no derivatives.

    It is V + 3βρ − μ for real functions. For complex ones the phase feels 2βρ less than the
    density does, and it takes their mean. It never falls below the centrifugal term.
    """
    beta, omega = point.functional.beta, point.functional.omega
    strength = beta if beta < 0 else (2 if point.is_complex else 3) * beta
    floor = omega**2 / 2 * rule.radii if omega else 0.0
    return np.maximum(rule.potential + strength * density - point.mu, floor)


def plain_metric(point: Point) -> Metric:
    """−½Δ − ωL + `stiffening`: always positive, cheap, and blind to the phase of u."""
    functional, shift, samples = point.functional, 0.3 * point.unit, _samples(point, exact=False)

    def matrices(place: int) -> np.ndarray:
        rule, values = samples[place]
        weight = stiffening(point, rule, pointwise_inner(values, values)) + shift
        mass = weighted_mass(rule.table, rule.weights * weight)
        return rule.block.forms.motion_matrices(functional.omega) + mass

    return Metric(Cholesky(functional.space, matrices), shift)


def hessian_metric(point: Point, shift: float) -> Metric:
    """The Hessian, with `shift` raised until it is positive; or a plain metric if that is dear."""
    attractive = point.functional.beta <= 0  # The Hessian is then negative along u; H − μ is not.
    paired = point.is_complex and not attractive
    while shift < 3 * point.unit and (can_pair(point) or not paired):
        if paired:
            factor = paired_hessian(point, shift, exact=False)
        else:
            factor = hamiltonian(point, shift - point.mu, 1 if attractive else 3, exact=False)
        if factor is not None:
            return Metric(factor, shift)
        shift *= 5
    return plain_metric(point)


def hamiltonian(
    point: Point, shift: float, strength: float = 1.0, exact: bool = True
) -> Cholesky | None:
    """The factor of H + shift, with βρ counted `strength` times; None if that is not positive."""
    functional, samples = point.functional, _samples(point, exact)

    def matrices(place: int) -> np.ndarray:
        rule, values = samples[place]
        weight = rule.potential + strength * functional.beta * pointwise_inner(values, values)
        mass = weighted_mass(rule.table, rule.weights * (weight + shift))
        return rule.block.forms.motion_matrices(functional.omega) + mass

    try:
        return Cholesky(functional.space, matrices)
    except LinAlgError:
        return None


def is_lowest_orbital(point: Point, gap: float) -> bool:
    """Whether H − μ + gap is positive. The coarse rule is tried first, if it is accurate enough."""
    functional, shift = point.functional, gap - point.mu
    if functional.potential.is_smooth:
        level = inner(point.u, point.motion)
        for rule, values in _samples(point, exact=False):
            density = pointwise_inner(values, values)
            level += inner(rule.weights * density, rule.potential + functional.beta * density)
        if abs(level - point.mu) < 10 * gap and hamiltonian(point, gap - level, exact=False):
            return True
    return hamiltonian(point, shift) is not None


def can_pair(point: Point) -> bool:
    """Whether the Hessian of a complex function is cheap enough to factor."""
    return point.functional.space.dissection.operations <= _HESSIAN_OPERATIONS


def paired_hessian(point: Point, shift: float, exact: bool = True) -> Cholesky | None:
    """The factor of the Hessian plus `shift` at a complex point; None if that is not positive."""
    functional, samples = point.functional, _samples(point, exact)

    def matrices(place: int) -> np.ndarray:
        rule, (a, b) = samples[place]
        weights = 2 * functional.beta * np.array([a * a, b * b, a * b])
        weights[:2] += rule.potential + (weights[0] + weights[1]) / 2 + (shift - point.mu)
        count, n = rule.block.dofs.shape
        masses = weighted_mass(rule.table, (weights * rule.weights).reshape(3 * count, -1))
        first, second, mixed = masses.reshape(3, count, n, n)
        motion = rule.block.forms.motion_matrices(functional.omega)
        result = np.empty((count, 2 * n, 2 * n))
        result[:, ::2, ::2], result[:, 1::2, 1::2] = motion.real + first, motion.real + second
        result[:, ::2, 1::2], result[:, 1::2, ::2] = mixed - motion.imag, mixed + motion.imag
        return result

    try:
        return Cholesky(functional.space, matrices, paired=True)
    except LinAlgError:
        return None


def _samples(point: Point, exact: bool) -> list[tuple[Quadrature, np.ndarray]]:
    """For each block, a rule and the split values of u at its points."""
    functional = point.functional
    if exact:
        return list(zip(functional.rules, point.values, strict=True))
    pairs = zip(functional.coarse_rules, functional.space.gather(point.u), strict=True)
    return [(rule, product(split(local), rule.table)) for rule, local in pairs]
