"""Make a state stationary. Frequencies feel its residual to first order, unlike the energy."""

import numpy as np

from ...clock import Clock
from ...energy.functional import Point
from ...energy.metrics import Metric, plain_metric
from ...linalg.vectors import inner
from ...minimise.relaxation import Relaxation
from ...minimise.saddles import stationary

# A descent that gains more than this many times the error of the state has left it, as from a saddle.
_SAME_STATE = 10
# Where Newton's method fails, each further attempt is content with this many times the slope.
_RETREAT = 100


def settle(point: Point, target: float, error: float, clock: Clock) -> tuple[Point, float]:
    """The stationary point close by, to a slope of `target` if possible; and the slope reached.

    Newton's method holds on to saddles. It fails where the mesh tilts a soft mode, whose minimum
    then lies far off. Descent follows that, for as long as it stays within the energy's `error`.
    """
    metric = plain_metric(point)
    if outcome := stationary(point, metric, target, clock):
        return outcome.point, _slope(outcome.point, metric)
    relaxation = Relaxation(point, clock)
    gain = max(target**2 / point.energy_scale, point.round_off)
    relaxation.approach(gain)
    relaxation.settle(gain, lowest=False)
    if relaxation.point.energy > point.energy - _SAME_STATE * (error + point.round_off):
        relaxation.approach_quickly(target**2 / point.energy_scale, 30)
        point, metric = relaxation.point, plain_metric(relaxation.point)
    while target < (slope := _slope(point, metric)):
        if outcome := stationary(point, metric, target, clock):
            return outcome.point, _slope(outcome.point, metric)
        target *= _RETREAT
    return point, slope


def _slope(point: Point, metric: Metric) -> float:
    size = inner(metric.gradient(point, point.residual), point.residual)
    return float(np.sqrt(max(size, 0) * metric.shift))
