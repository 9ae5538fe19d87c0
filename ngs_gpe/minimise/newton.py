"""A damped Newton method that follows soft modes, such as the turning of a vortex lattice.

A soft mode is a long, curved, nearly level valley. A straight step along it climbs the valley's
side, so a line search allows only tiny steps. Here the full step is taken even if it goes uphill,
the stiff modes relax again, and only then are the energies compared.
"""

import numpy as np

from ..clock import Clock
from ..energy.arc import Arc
from ..energy.functional import Point, inner
from ..energy.metrics import Metric, hessian_metric
from .lbfgs import Outcome, descend

_LONGEST_STEP = 0.3
_CG_STEPS = 300


def newton(point: Point, target: float, steps: int, clock: Clock, thorough: bool = True) -> Outcome:
    """Minimise until the energy left to gain is below `target`, in at most `steps` long steps.

    If `thorough`, that is judged by the slope alone, as if a level valley went on for a unit
    length. Otherwise it is judged by the gain of the next step.
    """
    shift = 0.02 * point.unit
    metric, anchor = hessian_metric(point, shift), point
    radius, count, noise = 0.1, 0, 4e-15 * (abs(point.mu) + point.unit)
    for _ in range(steps):
        gradient = metric.gradient(point, point.residual)
        slope = np.sqrt(max(inner(gradient, point.residual), 0) * metric.shift)
        remaining = 2 * slope
        if remaining <= max(target, noise) or clock.expired:
            break
        step, gain, used = _newton_step(point, metric, gradient, slope / radius, radius)
        count += used
        arc = Arc(point, step)
        angle = np.arctan(arc.length)
        if arc.change(angle) < -0.5 * gain or gain < 10 * noise:
            point = arc.point(arc.best())
            radius = min(2 * radius, _LONGEST_STEP) if arc.length > radius / 3 else radius
        else:
            trial = arc.point(angle)
            far = _distance(trial, anchor) > 0.08
            there = hessian_metric(trial, shift + 4 * point.unit * angle**2) if far else metric
            relaxed = descend(trial, there, 0.003 * gain, 40, clock)
            count += relaxed.steps
            ratio = (point.energy - relaxed.point.energy) / gain
            if ratio > 0:
                point, metric, anchor = relaxed.point, there, trial if far else anchor
            else:
                point = arc.point(arc.best())
            if ratio < 0.25:
                radius = min(radius, arc.length) / 2.5
            elif ratio > 0.6:
                radius = min(2 * radius, _LONGEST_STEP)
        if not thorough and (remaining := gain) <= target:
            break
        if _distance(point, anchor) > 0.08 or (used > 20 and metric.shift > 2 * shift):
            metric, anchor = hessian_metric(point, max(shift, metric.shift / 25)), point
    return Outcome(point, count, remaining)


def _newton_step(
    point: Point, metric: Metric, gradient: np.ndarray, damping: float, radius: float
) -> tuple[np.ndarray, float, int]:
    """Solve (Hessian + damping) step = −residual by conjugate gradients, within `radius`.

    Returns the step, the gain that the undamped model predicts for it, and the iterations used.
    """
    step, step_mass, applied = (np.zeros_like(point.u) for _ in range(3))
    residual, way = -point.residual, -gradient
    size = first = inner(residual, way)
    count = 0
    while (count := count + 1) < _CG_STEPS:
        bent, mass = point.hessian(way)
        bent -= np.vdot(point.u, bent) * point.mass
        curvature = inner(way, bent) + damping * inner(way, mass)
        a, b, c = inner(way, mass), inner(step, mass), inner(step, step_mass) - radius**2
        to_edge = (np.sqrt(max(b * b - a * c, 0)) - b) / a
        length = min(size / curvature, to_edge) if curvature > 0 else to_edge
        step += length * way
        step_mass += length * mass
        applied += length * bent
        if length == to_edge:
            break
        residual = residual - length * (bent + damping * mass)
        solved = metric.gradient(point, residual)
        size, before = inner(residual, solved), size
        if size < 1e-4 * first:
            break
        way = solved + size / before * way
    return step, max(-2 * inner(step, point.residual) - inner(step, applied), 1e-300), count


def _distance(a: Point, b: Point) -> float:
    return float(np.sqrt(max(inner(a.u - b.u, a.mass - b.mass), 0)))
