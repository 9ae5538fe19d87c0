"""The fast method's view of the discretisation error on tensor cells, interval by interval."""

from typing import NamedTuple

import numpy as np

from ...clock import Clock
from ...energy.functional import Point
from ...fem.tensor.space import halved
from .trials import Discretiser, Gains, on_tensor_cells, spectrum, trial

# On smooth cases the trial and its tail are 0.8 to 1.1 of the true error.
_SAFETY = 1.5
# The p trial adds so many orders, or half as many to a lower order than the second number. Both
# are even, since a symmetric function lacks every other degree.
_MORE, _LOW_ORDER = 4, 6
# What one more order leaves of an interval's error is believed only between these.
_FASTEST, _SLOWEST = 0.02, 0.9
# An interval is rough if its error falls slower than the order to the first power. It is then
# taken to fall like the second, as at a curved jump.
_ROUGH_POWER, _ALGEBRAIC = 6, 2.5
# The h trial runs on rough intervals with this share of the error, and corrects the p trial by the
# second factor at most.
_H_TRIAL_SHARE, _MOST_ADVANTAGE = 0.1, 10


class TensorEstimate(NamedTuple):
    """The lists have an array for each axis, with an entry for each interval."""

    errors: list[np.ndarray]
    rates: list[np.ndarray]  # the factor by which each further order lowers the error
    h_wins: list[np.ndarray]  # where splitting gains more for each dof than higher orders
    h_decay: np.ndarray
    p_decay: np.ndarray
    p_trial: Gains

    @property
    def total(self) -> float:
        """The discretisation error."""
        return float(sum(errors.sum() for errors in self.errors))


def estimate(
    point: Point, discretise: Discretiser, clock: Clock, edges: bool = False
) -> TensorEstimate:
    """Run the p trial everywhere, and the h trial where slow decay casts doubt on it.

    Args:
        edges: Walls jut into the cloud, so that u is singular on the planes of their jumps.
    """
    space = on_tensor_cells(point)
    more = [np.where(axis.orders < _LOW_ORDER, _MORE // 2, _MORE) for axis in space.axes]
    raised = [a.changed(a.breaks, a.orders + m) for a, m in zip(space.axes, more, strict=True)]
    p_trial = trial(point, raised, discretise, clock, edges)
    # What the quadrature at the nodes adds has no place of its own, and goes with the rest.
    gains = [slab + 1e-300 for slab in p_trial.slabs]
    scale = max(p_trial.total / sum(gain.sum() for gain in gains), 1)

    errors, rates, doubtful = [], [], []
    for place, (axis, gain, added) in enumerate(zip(space.axes, gains, more, strict=True)):
        energies = spectrum(p_trial.space, p_trial.u, place, 2 * _MORE)
        beyond = np.arange(energies.shape[1]) - axis.orders[:, None]
        top = (energies * ((beyond <= 0) & (beyond > -added[:, None]))).sum(axis=1)
        left = (energies * (beyond > 0)).sum(axis=1) / (top + 1e-300)
        rates.append(np.clip(left ** (1 / added), _FASTEST, _SLOWEST))
        ratio = axis.orders / (axis.orders + added)
        singular = np.isin(axis.breaks, axis.jumps) & edges
        rough = (left > ratio**_ROUGH_POWER) | singular[1:] | singular[:-1]
        errors.append(
            scale * gain / (1 - np.maximum(rates[-1] ** added, rough * ratio**_ALGEBRAIC))
        )
        doubtful.append(
            rough & (axis.orders >= _LOW_ORDER) & (gain > _H_TRIAL_SHARE * p_trial.total)
        )

    h_decay, h_wins = np.full(len(space.orders), np.nan), doubtful
    if any(marks.any() for marks in doubtful) and not clock.expired:
        split = [halved(a, marks, a.orders) for a, marks in zip(space.axes, doubtful, strict=True)]
        h_trial, h_wins = trial(point, split, discretise, clock, edges), []
        h_decay = np.where(space.by_element(doubtful, np.maximum), h_trial.elements, np.nan)
        for place, (axis, gain) in enumerate(zip(space.axes, h_trial.slabs, strict=True)):
            errors[place] *= np.clip(gain / errors[place], 1, _MOST_ADVANTAGE)
            h_wins.append(doubtful[place] & (gain / axis.orders > gains[place] / more[place]))
    errors = [_SAFETY * own for own in errors]
    return TensorEstimate(errors, rates, h_wins, h_decay, p_trial.elements, p_trial)
