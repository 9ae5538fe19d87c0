"""The fast method's view of the discretisation error, element by element."""

from typing import NamedTuple

import numpy as np

from ...energy.functional import Energy, Point
from ...fem.simplex.potential import Potential
from ...fem.simplex.space import HpSpace
from ...fem.simplex.subdivision import Peak
from ...fem.simplex.triangulation import CURVE_ORDERS
from ...search.cloud import STATE_DENSITY
from .surplus import surplus
from .trials import CompetitiveTrials

# On smooth cases the trials see 0.7 to 1.0 of the true error.
_SAFETY = 1.5
# An element is rough if one more order would leave more than this share of its error.
ROUGH = 0.35
_MOST_H_TRIALS = {1: 64, 2: 16, 3: 8}


class Estimate(NamedTuple):
    """Each array has one entry for each element."""

    errors: np.ndarray
    rates: np.ndarray  # the factor by which each further order lowers the error
    p_decay: np.ndarray
    h_decay: np.ndarray  # NaN where the h trial was not needed
    narrow: dict[int, Peak]  # see `Potential`


def estimate(point: Point) -> Estimate:
    """Run the p trial everywhere, and the h trial where slow decay casts doubt on it."""
    space = point.functional.space
    gain, top = surplus(point)
    gain = np.maximum(gain, 0)
    # Single elements can be off by a factor of ten, so the neighbours have a say too.
    own = np.log(np.clip(gain / np.maximum(top, 1e-300), 1e-4, 0.5)) / 2
    neighbours = space.triangulation.neighbours
    around = np.where(neighbours < 0, own[:, None], own[neighbours]).mean(axis=1)
    rates = np.exp((own + around) / 2)
    # What the orders beyond p + 2 hold: a geometric series, or on rough elements a power law.
    power_law = (space.orders / (space.orders + 2)) ** 2.5 * (np.exp(own) > ROUGH)
    errors = gain / (1 - np.maximum(np.exp(2 * np.maximum(own, around)), power_law))

    # At a re-entrant corner, much of the error lies beyond the reach of both trials.
    grid = space.triangulation
    cornered = grid.reentrant_vertices[grid.vertices].any(axis=1) & (np.exp(own) > 0.6 * ROUGH)
    errors[cornered] *= 1.7

    doubtful = (np.minimum(np.exp(own), rates) > ROUGH) & (gain > 0.05 * gain.sum()) & ~cornered
    doubtful[np.argsort(-gain * doubtful)[_MOST_H_TRIALS[space.dim] :]] = False
    h_decay = np.full(len(gain), np.nan)
    if doubtful.any():
        h_decay = CompetitiveTrials(point.functional, point).h(doubtful).decay
        # The h trial's decay is that of the whole patch.
        patch = gain + np.append(gain, 0)[neighbours].sum(axis=1)
        advantage = np.clip(np.nan_to_num(h_decay) / np.maximum(patch, 1e-300), 1, 10)
        errors, rates = errors * advantage, rates ** (1 / advantage)
    # A narrow peak acts as a point source, which has energy to gain on every scale down to its own.
    narrow = point.functional.potential.narrow
    for element, peak in narrow.items():
        if np.isfinite(peak.depth):
            scales = 2.0 ** ((space.dim - 2) * np.arange(max(peak.depth - 2, 1)))
            errors[element] *= max(1, 0.7 * scales.sum())
    return Estimate(_SAFETY * errors, rates, gain, h_decay, narrow)


def empty_wells(point: Point) -> tuple[np.ndarray, np.ndarray]:
    """Nearly empty elements in which the trap lies below μ, and those that could hold a state.

    No trial sees the error there, as u is tiny. But on a finer space such a well might take over.
    """
    functional, dim = point.functional, point.functional.space.dim
    states = []
    for rule, density in zip(functional.rules, point.densities, strict=True):
        room = point.mu - rule.potential - max(functional.beta, 0) * density
        states.append((rule.weights * (2 * np.maximum(room, 0)) ** (dim / 2)).sum(axis=1))
    count = STATE_DENSITY[dim] * functional.by_element(states)
    grid = functional.space.triangulation
    # Next to the wall and at the tip of a corner, u is small because it has to be.
    empty = (point.peaks < 1e-4 * point.peaks.max()) & (count > 1e-3)
    empty &= ~grid.wall_vertices[grid.vertices].any(axis=1) | (count > 0.05)
    return empty, empty & (count > 0.1)


def better_geometry(point: Point, target: float) -> tuple[int, float]:
    """A better order for the curved walls, and the error of the present one.

    u is stationary, so to first order its change of energy is that of the minimum.
    """
    functional, space = point.functional, point.functional.space
    grid = space.triangulation
    step = 2 if grid.curve_order < CURVE_ORDERS[grid.dim][1] else -2
    other = HpSpace(grid.with_curve_order(grid.curve_order + step), space.orders)
    u, problem = other.from_modes(space.modes(point.u)), functional.problem
    potential = Potential(
        problem.potential, other, target, point.peaks, functional.potential.degrees
    )
    return grid.curve_order + max(step, 0), 1.5 * abs(
        Energy(problem, other, potential)(u) - point.energy
    )
