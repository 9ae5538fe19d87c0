"""Factored operators that precondition the minimisers, or prove something by being positive."""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.linalg import LinAlgError

from ..fem.cholesky import Cholesky
from ..fem.forms import weighted_mass
from .energy import Point

# Above this many operations for a real factor, the Hessian (eight times as many) is not factored.
_HESSIAN_OPERATIONS = 1.5e10


class Metric(NamedTuple):
    """An approximation of the Hessian, plus `shift` times the mass matrix."""

    factor: Cholesky
    shift: float

    def gradient(self, point: Point, residual: np.ndarray) -> np.ndarray:
        """The tangent vector that stands for `residual` in this metric."""
        return point.tangent(self.factor.solve(residual))


def stiffening(point: Point, place: int) -> np.ndarray:
    """(k, q): a positive stand-in for the part of the Hessian that has no derivatives.

    It is V + 3βρ − μ for real functions. For complex ones the phase feels 2βρ less than the
    density does, and it takes their mean. It never falls below the centrifugal term.
    """
    functional = point.functional
    rule, beta = functional.rules[place], functional.beta
    strength = beta if beta < 0 else (2 if point.is_complex else 3) * beta
    floor = functional.omega**2 / 2 * rule.radii if functional.omega else 0.0
    return np.maximum(rule.potential + strength * point.densities[place] - point.mu, floor)


def plain_metric(point: Point) -> Metric:
    """−½Δ − ωL + `stiffening`: always positive, cheap, and blind to the phase of u."""
    functional, shift = point.functional, 0.3 * point.unit

    def matrices(place: int) -> np.ndarray:
        rule = functional.rules[place]
        block, weight = rule.block, stiffening(point, place) + shift
        width = block.cells.width(block.shapes.order)
        centrifugal = 0.0
        if functional.omega:  # This term must be exact, to outweigh −ωL far from the axis.
            weight -= functional.omega**2 / 2 * rule.radii
            width = max(width, block.shapes.order + 2)
            centrifugal = functional.omega**2 / 2 * (block.cells.coordinates(width)[:2] ** 2).sum(0)
        weight = weight[:, _nearest(block.shapes.dim, rule.width, width)] + centrifugal
        mass = weighted_mass(block.shapes.values(width), weight * block.cells.weights(width))
        return block.forms.motion_matrices(functional.omega) + mass

    return Metric(Cholesky(functional.space, matrices), shift)


def hamiltonian(point: Point, shift: float, density_weight: float = 1.0) -> Cholesky | None:
    """The factor of H + shift, or None if that is not positive. βρ counts `density_weight` times."""
    functional = point.functional

    def matrices(place: int) -> np.ndarray:
        rule = functional.rules[place]
        weight = rule.potential + density_weight * functional.beta * point.densities[place] + shift
        mass = weighted_mass(rule.table, rule.weights * weight)
        return rule.block.forms.motion_matrices(functional.omega) + mass

    try:
        return Cholesky(functional.space, matrices)
    except LinAlgError:
        return None


def hessian_metric(point: Point, shift: float) -> Metric:
    """The Hessian, with `shift` raised until it is positive; or a plain metric if that is dear."""
    functional = point.functional
    attractive = functional.beta <= 0  # The Hessian is then negative along u; H − μ is not.
    paired = point.is_complex and not attractive
    if paired and not can_pair(point):
        return plain_metric(point)
    while shift < 3 * point.unit:
        if paired:
            factor = paired_hessian(point, shift)
        else:
            factor = hamiltonian(point, shift - point.mu, 1 if attractive else 3)
        if factor is not None:
            return Metric(factor, shift)
        shift *= 5
    return plain_metric(point)


def can_pair(point: Point) -> bool:
    """Whether the Hessian of a complex function is cheap enough to factor."""
    return point.functional.space.dissection.operations <= _HESSIAN_OPERATIONS


def paired_hessian(point: Point, shift: float) -> Cholesky | None:
    """The factor of the Hessian plus `shift` at a complex point; None if that is not positive."""
    functional = point.functional

    def matrices(place: int) -> np.ndarray:
        rule, (real, imaginary) = functional.rules[place], point.values[place]
        common = rule.potential + functional.beta * point.densities[place] + (shift - point.mu)
        extra = (
            2 * functional.beta * np.array([real * real, imaginary * imaginary, real * imaginary])
        )
        extra[:2] += common
        count, n = rule.block.dofs.shape
        masses = weighted_mass(rule.table, (extra * rule.weights).reshape(3 * count, -1))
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


@cache
def _nearest(dim: int, fine: int, coarse: int) -> np.ndarray:
    """For each point of the coarse Gauss rule, a point of the fine one close to it."""
    along = np.minimum(((np.arange(coarse) + 0.5) * fine / coarse).astype(int), fine - 1)
    return np.arange(fine**dim).reshape((fine,) * dim)[np.ix_(*[along] * dim)].ravel()
