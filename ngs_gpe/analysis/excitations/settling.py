"""Make a state stationary. Frequencies feel its residual to first order, unlike the energy."""

from dataclasses import replace

import numpy as np

from ...clock import Clock
from ...energy.functional import Point
from ...energy.metrics import Metric, plain_metric
from ...linalg.vectors import inner
from ...minimise.relaxation import Relaxation
from ...minimise.saddles import newton_step, stationary

# A descent that gains this many times the error of the state has left it, as from a saddle.
_SAME_STATE = 10
# Modes that are softer than this, in units of the energy scale, are left where they are at first.
_SOFT = 1e-3
# Those steps go on while each leaves less than this share of the slope, and are so many at most.
_PROGRESS, _MOST_STEPS = 0.7, 12


def settle(point: Point, target: float, error: float, clock: Clock) -> tuple[Point, float]:
    """The stationary point close by, to a slope of `target` if possible; and the slope reached.

    Newton's method holds on to saddles. It fails where the mesh tilts a soft mode, whose minimum
    then lies far off. Descent follows that, for as long as it stays within the energy's `error`.
    """
    point, slope = steady(point, target, clock)
    if slope <= max(target, point.round_off) or clock.expired:
        return point, slope
    if outcome := stationary(point, plain_metric(point), target, clock):
        return steady(outcome.point, target, clock)
    relaxation = Relaxation(point, clock)
    gain = max(target**2 / point.energy_scale, point.round_off)
    relaxation.settle(gain, lowest=False, error=0.0, room=gain)
    if relaxation.point.energy < point.energy - _SAME_STATE * (error + point.round_off):
        return point, slope
    return steady(relaxation.point, target, clock)


def steady(point: Point, target: float, clock: Clock) -> tuple[Point, float]:
    """Like `settle`, for the stiff modes alone: Newton's method with a shifted Hessian."""
    metric = plain_metric(point)
    slope = _slope(point, metric)
    for _ in range(_MOST_STEPS):
        if slope <= max(target, point.round_off) or clock.expired:
            break
        shifted = replace(point, mu=point.mu - _SOFT * point.energy_scale)
        moved, before = point.functional.at(point.u + newton_step(shifted, metric)), slope
        if (after := _slope(moved, metric)) < before:
            point, slope = moved, after
        if after > _PROGRESS * before:
            break
    return point, slope


def _slope(point: Point, metric: Metric) -> float:
    size = inner(metric.gradient(point, point.residual), point.residual)
    return float(np.sqrt(max(size, 0) * metric.shift))
