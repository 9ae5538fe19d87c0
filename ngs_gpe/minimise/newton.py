"""A damped Newton method that follows soft modes, such as the turning of a vortex lattice.

A soft mode is a long, curved, nearly level valley. A straight step along it climbs the valley's
side, so a line search allows only tiny steps. Here the full step is taken even if it goes uphill,
the stiff modes relax again, and only then are the energies compared.
"""

import math

import numpy as np

from ..clock import Clock
from ..energy.arc import Arc
from ..energy.functional import Point
from ..energy.metrics import HESSIAN_SHIFT, Metric, hessian_metric
from ..linalg.vectors import inner
from .lbfgs import Lbfgs
from .minimiser import Minimiser, Outcome

# The trust region, in the L² norm. A step of 0.3 moves a vortex by about its core.
_FIRST_RADIUS, _LARGEST_RADIUS = 0.1, 0.3
# The usual rules of a trust region, on the gain over the predicted gain.
_POOR, _FAIR, _GOOD = 0.25, 0.5, 0.6
# A metric has gone stale at this distance from where it was made, or at so many iterations.
_STALE_DISTANCE, _STALE_ITERATIONS = 0.08, 20
# The stiff modes relax until this share of the predicted gain is left, in at most so many steps.
_RELAXED, _RELAXATION_STEPS = 0.003, 40
# Conjugate gradients stop at this share of the squared residual, or after so many iterations.
_SOLVED, _CG_STEPS = 1e-4, 300
# The round-off of a slope, as a share of the size of H.
_NOISE = 4e-15


class Newton(Minimiser):
    """Its `steps` are long ones, and it reports the iterations within them.

    Args:
        thorough: Judge what is left to gain by the slope alone, as if a level valley went on for
            a unit length. Otherwise it is judged by the gain of the last step.
    """

    def __init__(self, thorough: bool = True) -> None:
        self._thorough = thorough

    def minimise(self, point: Point, target: float, steps: int, clock: Clock) -> Outcome:
        shift = HESSIAN_SHIFT * point.energy_scale
        metric, anchor = hessian_metric(point, shift), point
        radius, count = _FIRST_RADIUS, 0
        noise = _NOISE * (float(np.abs(point.mu).max()) + point.energy_scale)
        for _ in range(steps):
            gradient = metric.gradient(point, point.residual)
            slope = math.sqrt(max(inner(gradient, point.residual), 0) * metric.shift)
            remaining = 2 * slope
            if remaining <= max(target, noise) or clock.expired:
                break
            step, gain, used = _step(point, metric, gradient, slope / radius, radius, clock)
            count += used
            arc = Arc(point, step)
            angle = math.atan(arc.length)
            if arc.change(angle) < -_FAIR * gain or gain < 10 * noise:
                point = arc.point(arc.best())
                radius = min(2 * radius, _LARGEST_RADIUS) if arc.length > radius / 3 else radius
            else:
                trial, there = arc.point(angle), metric
                if far := trial.distance(anchor) > _STALE_DISTANCE:
                    there = hessian_metric(trial, shift + 4 * point.energy_scale * angle**2)
                relaxed = Lbfgs(there).minimise(trial, _RELAXED * gain, _RELAXATION_STEPS, clock)
                count += relaxed.steps
                if (ratio := (point.energy - relaxed.point.energy) / gain) > 0:
                    point, metric, anchor = relaxed.point, there, trial if far else anchor
                else:
                    point = arc.point(arc.best())
                if ratio < _POOR:
                    radius = min(radius, arc.length) / 2.5
                elif ratio > _GOOD:
                    radius = min(2 * radius, _LARGEST_RADIUS)
            if not self._thorough and (remaining := gain) <= target:
                break
            sluggish = used > _STALE_ITERATIONS and metric.shift > 2 * shift
            if sluggish or point.distance(anchor) > _STALE_DISTANCE:
                metric, anchor = hessian_metric(point, max(shift, metric.shift / 25)), point
        return Outcome(point, count, remaining)


def _step(
    point: Point, metric: Metric, gradient: np.ndarray, damping: float, radius: float, clock: Clock
) -> tuple[np.ndarray, float, int]:
    """Solve (Hessian + damping) step = −residual by conjugate gradients, within `radius`.

    Returns the step, the gain that the undamped model predicts for it, and the iterations used.
    """
    step, step_mass, step_applied = (np.zeros_like(point.u) for _ in range(3))
    residual, direction = -point.residual, -gradient
    size = first = inner(residual, direction)
    for count in range(1, _CG_STEPS):  # noqa: B007
        applied, mass = point.hessian(direction)
        applied = point.cotangent(applied)
        a, b, c = inner(direction, mass), inner(step, mass), inner(step, step_mass) - radius**2
        curvature = inner(direction, applied) + damping * a
        to_edge = (math.sqrt(max(b * b - a * c, 0)) - b) / a
        length = min(size / curvature, to_edge) if curvature > 0 else to_edge
        step += length * direction
        step_mass += length * mass
        step_applied += length * applied
        if length == to_edge or clock.expired:
            break
        residual = residual - length * (applied + damping * mass)
        solved = metric.gradient(point, residual)
        size, before = inner(residual, solved), size
        if size < _SOLVED * first:
            break
        direction = solved + size / before * direction
    return step, max(-2 * inner(step, point.residual) - inner(step, step_applied), 1e-300), count
