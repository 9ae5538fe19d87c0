"""The fast method's view of the discretisation error on simplices, element by element."""

from typing import NamedTuple

import numpy as np

from ...energy.functional import Point
from ...fem.simplex.subdivision import Peak
from ...fem.simplex.triangulation import Triangulation
from .parts import on_simplices
from .surplus import Surplus, surplus
from .trials import PatchTrials
from .walls import wall_errors

# On smooth cases the trials see 0.7 to 1.0 of the true error.
_SAFETY = 1.5
# An element is rough if one more order would leave more than this share of its error.
ROUGH = 0.35
# What two more orders leave of an element's error is believed only between these.
_FASTEST, _SLOWEST = 1e-4, 0.5
# On a rough element the error falls like the order to this power, as at a corner of 270°.
_ALGEBRAIC = 2.5
# At a re-entrant corner that is this rough, the error is this factor beyond both trials' reach.
_CORNER_ROUGH, _CORNER_FACTOR = 0.6 * ROUGH, 1.7
# The h trial is costly. It runs on so many elements, each with this share of the error at least,
# and corrects the p trial by the last factor at most.
_MOST_H_TRIALS, _H_TRIAL_SHARE, _MOST_ADVANTAGE = {1: 64, 2: 16, 3: 8}, 0.05, 10
# Each halving towards a narrow peak gains this share of what the trials see, in 2D.
_GAIN_OF_EACH_SCALE = 0.7
# A peak within so many of its own widths from a pole belongs to that pole, and hides no more from
# the trials than a peak of the second number's depth.
_SKIRT_WIDTHS, _SKIRT_DEPTH = 4, 4


class SimplexEstimate(NamedTuple):
    """Each array has one entry for each element."""

    errors: np.ndarray
    rates: np.ndarray  # the factor by which each further order lowers the error
    p_decay: np.ndarray
    h_decay: np.ndarray  # NaN where the h trial was not needed
    narrow: dict[int, Peak]  # see `Potential`

    @property
    def total(self) -> float:
        """The discretisation error."""
        return float(self.errors.sum())


def estimate(point: Point) -> SimplexEstimate:
    """Run the p trial everywhere, and the h trial where slow decay casts doubt on it."""
    return estimate_from(point, surplus(point), h_trials=True)


def estimate_from(point: Point, p_trial: Surplus, h_trials: bool = False) -> SimplexEstimate:
    """The estimate from a p trial. Only that of u itself can be checked by `h_trials`."""
    space, discretisation = on_simplices(point)
    grid, neighbours = space.triangulation, space.triangulation.neighbours
    gain, top = p_trial
    gain = np.maximum(gain, 0)
    # Single elements can be off by a factor of ten, so the neighbours have a say too.
    own = np.log(np.clip(gain / np.maximum(top, 1e-300), _FASTEST, _SLOWEST)) / 2
    around = np.where(neighbours < 0, own[:, None], own[neighbours]).mean(axis=1)
    rates = np.exp((own + around) / 2)
    # What the orders beyond p + 2 hold: a geometric series, or on rough elements a power law.
    power_law = (space.orders / (space.orders + 2)) ** _ALGEBRAIC * (np.exp(own) > ROUGH)
    errors = gain / (1 - np.maximum(np.exp(2 * np.maximum(own, around)), power_law))
    cornered = grid.reentrant_vertices[grid.vertices].any(axis=1) & (np.exp(own) > _CORNER_ROUGH)
    errors[cornered] *= _CORNER_FACTOR

    doubtful = (np.minimum(np.exp(own), rates) > ROUGH) & (gain > _H_TRIAL_SHARE * gain.sum())
    doubtful &= ~cornered
    doubtful[np.argsort(-gain * doubtful)[_MOST_H_TRIALS[space.dim] :]] = False
    h_decay = np.full(len(gain), np.nan)
    if h_trials and doubtful.any():
        h_decay = PatchTrials(point).h(doubtful).decay
        # The h trial's decay is that of the whole patch.
        patch = gain + np.append(gain, 0)[neighbours].sum(axis=1)
        advantage = np.clip(np.nan_to_num(h_decay) / np.maximum(patch, 1e-300), 1, _MOST_ADVANTAGE)
        errors, rates = errors * advantage, rates ** (1 / advantage)
    # A narrow peak acts as a point source, which has energy to gain on every scale down to its own.
    narrow = discretisation.potentials.narrow
    for element, peak in narrow.items():
        if np.isfinite(peak.depth):
            depth = min(peak.depth, _SKIRT_DEPTH if _is_skirt(grid, element, narrow) else np.inf)
            scales = 2.0 ** ((space.dim - 2) * np.arange(max(depth - 2, 1)))
            errors[element] *= max(1, _GAIN_OF_EACH_SCALE * scales.sum())
    # Only smaller elements help against what a wall hides from the trials.
    walls = wall_errors(point)
    errors, rates = errors + walls, np.where(walls > errors, np.sqrt(_SLOWEST), rates)
    return SimplexEstimate(_SAFETY * errors, rates, gain, h_decay, narrow)


def _is_skirt(grid: Triangulation, element: int, narrow: dict[int, Peak]) -> bool:
    """Whether the peak in a tetrahedron is only the flank of a pole that lies just outside it."""

    def place(own: int) -> np.ndarray:
        return narrow[own].barycentric @ grid.points[grid.vertices[own]]

    reach = _SKIRT_WIDTHS * grid.sizes[element] / 2 ** narrow[element].depth
    poles = (own for own, peak in narrow.items() if grid.dim == 3 and np.isinf(peak.depth))
    return any(np.linalg.norm(place(pole) - place(element)) < reach for pole in poles)
