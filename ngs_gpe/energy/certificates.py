"""Show that a point is a minimum, by an operator that is positive.

For convex terms and any v on the sphere, E(v) − E(u) ≥ ⟨v, (H − μ) v⟩. So if H − μ + δ is
positive, no function of the space is lower by more than δ. That holds for most ground states with
no vortex.
"""

import numpy as np

from ..clock import Clock
from ..fem.discretisation import real_product
from ..linalg.vectors import Solver, inner
from .functional import Point
from .metrics import Metric, excess, hamiltonian_coefficient, hessian_coefficient

# A cheap rule may stand in for the exact one if it moves μ by less than this many gaps.
_CHEAP_RULE_SLACK = 10
# Inverse iteration with a shift within a factor of 8 of the gap needs about this many steps.
_INVERSE_ITERATIONS = 25


def smallest_gap(point: Point) -> float:
    """The least δ that round-off lets a proof resolve."""
    return point.round_off + point.functional.discretisation.matrix_round_off(point.densities)


def is_lowest_orbital(point: Point, gap: float) -> bool:
    """Whether H − μ + gap is positive. A cheap rule is tried first, if it is accurate enough."""
    discretisation = point.functional.discretisation
    if point.functional.sphere.groups == 1 and (pairs := discretisation.cheap_values(point)):
        offset = inner(point.u, point.kinetic)
        for rule, values in pairs:
            density = real_product(values, values)
            offset += inner(rule.weights * density, excess(point, rule, density))
        if abs(offset) < _CHEAP_RULE_SLACK * gap and hamiltonian(point, gap - offset, exact=False):
            return True
    return hamiltonian(point, gap) is not None


def hamiltonian(point: Point, shift: float, exact: bool = True) -> Solver | None:
    """The inverse of H − μ + shift; None if that is not positive."""
    coefficient = hamiltonian_coefficient(point, shift)
    return point.functional.discretisation.factor(point, coefficient, exact)


def lowest_orbital(point: Point, gap: float, clock: Clock) -> tuple[np.ndarray, Metric]:
    """The lowest eigenfunction of an H that has one below μ − gap, and H − μ + δ as a metric."""
    while (factor := hamiltonian(point, gap := 8 * gap)) is None:
        pass
    orbital = np.random.default_rng(0).standard_normal(point.u.shape)
    for _ in range(_INVERSE_ITERATIONS):
        mass = point.functional.sample(orbital).mass
        orbital = factor.solve(mass / np.sqrt(inner(orbital, mass)))
    return orbital, Metric(factor, gap)


def hessian_is_positive(point: Point, shift: float) -> bool:
    """Whether one factorisation shows that the Hessian plus `shift` is positive."""
    discretisation = point.functional.discretisation
    unknowns = len(point.u) * (1 + point.is_complex)
    if not (point.model.convex and unknowns > 1 and discretisation.can_couple(unknowns)):
        return False
    return discretisation.factor(point, hessian_coefficient(point, shift), exact=True) is not None
