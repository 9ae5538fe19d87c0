"""Show that a point is a minimum, by an operator that is positive.

For convex terms and any v on the sphere, E(v) − E(u) ≥ ⟨v, (H − μ) v⟩. So if H − μ + δ is
positive, no function of the space is lower by more than δ. That holds for most ground states with
no vortex.
"""

import dataclasses
import itertools
from collections.abc import Callable

import numpy as np

from ..clock import Clock
from ..fem.discretisation import real_product
from ..linalg.eigenvalues import Eigenpairs, lobpcg
from ..linalg.vectors import Solver, inner
from ..parallel.threads import each
from .functional import Point
from .metrics import (
    Metric,
    excess,
    hamiltonian_coefficient,
    hessian_coefficient,
    orbital_metric,
    plain_metric,
)
from .weyl import EMPTY, state_density

# A cheap rule may stand in for the exact one if it moves μ by less than this many gaps.
_CHEAP_RULE_SLACK = 10
# Inverse iteration with a shift within a factor of 8 of the gap needs about this many steps.
_INVERSE_ITERATIONS = 25
# Without a factor, LOBPCG gets so many steps. The first orbital above u is then known well enough
# once its residual is this share of its distance from μ.
_ORBITAL_STEPS, _ORBITAL_ACCURACY = 150, 0.2
# A cloud is in one piece if it is at each of these shares of its peak density, with no more than
# the second share of its peak of the other sign, and no more than so many states in empty places.
_CONTOURS, _OTHER_SIGN, _EMPTY_STATES = (0.2, 1e-2, 1e-3, EMPTY), 1e-2, 0.05
# The pieces of a contour may join at this share of its density, as the sites of a lattice do.
# Tunnelling through such a neck is still far faster than the margin of a proof allows for.
_PATH_SHARE = 0.05


def smallest_gap(point: Point) -> float:
    """The least δ that round-off lets a proof resolve."""
    return point.round_off + point.functional.discretisation.matrix_round_off(point.densities)


def is_lowest_orbital(point: Point, gap: float, clock: Clock) -> bool:
    """Whether H − μ + gap is positive. A cheap rule is tried first, if it is accurate enough."""
    discretisation = point.functional.discretisation
    avoid_factors = discretisation.costly_factors or not discretisation.factors
    if avoid_factors and _is_one_cloud(point) and _has_no_empty_well(point, gap, clock):
        return True
    if not discretisation.factors:
        found = _orbitals(point, gap, clock)
        return found.converged and bool(found.values[0] >= -gap)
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
    if not point.functional.discretisation.factors:
        found = _orbitals(point, gap, clock, decided=False)
        return found.vectors[0], plain_metric(point)._replace(shift=max(-found.values[0], gap))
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


def _is_one_cloud(point: Point) -> bool:
    """A real eigenfunction of one sign is the lowest, unless tunnelling is too weak to tell."""
    if point.is_complex or point.model.coupling is not None:
        return False
    discretisation, peaks = point.functional.discretisation, _peaks(point)
    highest = np.max([values.max(axis=(1, 2, 3)) for values in point.values], axis=0)
    lowest = np.min([values.min(axis=(1, 2, 3)) for values in point.values], axis=0)
    other_sign = np.minimum(highest, -lowest)
    if (other_sign > _OTHER_SIGN * np.sqrt(peaks)).any():
        return False

    def connected(contour: tuple[int, float]) -> bool:
        row, share = contour
        masks, paths = (
            [density[row] > level * peaks[row] for density in point.densities]
            for level in (share, _PATH_SHARE * share)
        )
        return discretisation.in_one_piece(masks, paths)

    return all(
        each(connected, itertools.product(range(len(peaks)), _CONTOURS), discretisation.threaded)
    )


def _peaks(point: Point) -> np.ndarray:
    return np.max([density.max(axis=(1, 2)) for density in point.densities], axis=0)


def _empty_wells(point: Point) -> list[np.ndarray]:
    """For each block: where the trap is below μ, but the cloud is too faint to feel it."""
    peaks = _peaks(point)[:, None, None]
    return [
        (density < EMPTY * peaks) & (potential < point.mu[:, None])
        for density, potential in zip(point.densities, point.potentials, strict=True)
    ]


def _has_no_empty_well(point: Point, gap: float, clock: Clock) -> bool:
    """Whether no state below μ lies in those places."""
    wells, peaks = _empty_wells(point), _peaks(point)[:, None, None]
    states = sum(state_density(point, i)[own].sum() for i, own in enumerate(wells) if own.any())
    if states <= _EMPTY_STATES or point.functional.discretisation.factors:
        return bool(states <= _EMPTY_STATES)
    # Lifting the cloud takes its own orbitals, which lie close together, out of the way.
    lifted = [
        potential + point.energy_scale * (density > _CONTOURS[-2] * peaks)
        for potential, density in zip(point.potentials, point.densities, strict=True)
    ]
    found = _orbitals(dataclasses.replace(point, potentials=lifted), gap, clock, wells_alone=True)
    return found.converged and bool(found.values[0] > gap)


def _orbitals(
    point: Point, gap: float, clock: Clock, decided: bool = True, wells_alone: bool = False
) -> Eigenpairs:
    """The lowest eigenpairs of H − μ: those of u, one more, and one from any empty wells.

    Args:
        decided: Stop as soon as one lies below −gap.
        wells_alone: Seek only the last of these.
    """
    metric, dtype, real = orbital_metric(point), point.u.dtype, point.u.real.dtype
    own = [] if wells_alone else point.functional.sphere.apart(point.u)

    def applied(vectors: list[np.ndarray]) -> np.ndarray:
        table = np.array([(v, *point.hessian(v, frozen=True)) for v in vectors]).swapaxes(0, 1)
        return np.ascontiguousarray(table).reshape(3, len(vectors), -1).view(real)

    def expand(residuals: np.ndarray) -> np.ndarray:
        shaped = residuals.astype(real, copy=False).view(dtype).reshape(-1, *point.u.shape)
        return applied([metric.solver.solve(residual) for residual in shaped])

    def accept(values: np.ndarray, errors: np.ndarray) -> bool:
        residuals, others = np.sqrt(errors[len(own) :] * metric.shift), values[len(own) :]
        allowed = values[0] + gap if values[0] >= -gap else max(gap, -values[0] / 100)
        known = (residuals <= _ORBITAL_ACCURACY * np.maximum(np.abs(others), gap)).all()
        return bool((known and errors[0] <= allowed) or (decided and values[0] < -gap))

    def low(place: int) -> np.ndarray:
        return np.exp(-np.clip((point.potentials[place] - point.mu[:, None]) / metric.shift, 0, 30))

    def noise(where: Callable[[int], np.ndarray]) -> np.ndarray:
        def weighted(place: int) -> np.ndarray:
            weights, u = where(place) * point.functional.rules[place].weights, point.values[place]
            numbers = np.random.default_rng(place).standard_normal(u.view(real).shape).astype(real)
            return (np.sqrt(weights)[:, None] * numbers.view(u.dtype)).astype(u.dtype)

        rough = point.functional.discretisation.moments(weighted)
        return expand(expand(rough.reshape(1, -1).view(real))[2])

    # Smoothing leaves little of the noise in a narrow well, so empty wells get their own.
    wells = _empty_wells(point)
    starts = [] if wells_alone else [applied(own), noise(low)]
    if not point.is_complex and any(mask.any() for mask in wells):
        starts.append(noise(wells.__getitem__))
    start = np.concatenate(starts, axis=1)
    found = lobpcg(expand, start, accept, _ORBITAL_STEPS, lambda: clock.expired, dtype)
    return found._replace(vectors=found.vectors.view(dtype).reshape(-1, *point.u.shape))
