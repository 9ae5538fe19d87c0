"""Hold on to a saddle that the user's guess leads to, such as a vortex in a trap at rest.

Exact descent from a symmetric guess would stay on it. But no mesh is quite symmetric, and the
minimisers magnify that. So Newton's method, which seeks any stationary point, takes over.
"""

import numpy as np
from scipy.sparse.linalg import LinearOperator, minres

from ..clock import Clock
from ..energy.curvature import lowest_modes
from ..energy.functional import Point, inner
from ..energy.metrics import Metric, plain_metric
from .lbfgs import Outcome, descend
from .minimiser import Minimiser

# A saddle that is flatter than this, in units of the kinetic energy, is a soft mode to slide along.
_STEEP = 1e-3
_NEAR = 0.05


def saddle_ahead(point: Point, clock: Clock) -> Point | None:
    """The point to which a short descent leads, if that is all but a steep saddle."""
    for _ in range(4):
        target = 1e-6 * point.unit
        metric = plain_metric(point)
        point, _, remaining = descend(point, metric, target, 10, clock)
        if remaining <= target:
            # What is left of the residual can make a soft mode look steep, so look twice.
            if _steep(point, clock) and (near := _stationary(point, metric, target, clock)):
                return near.point if _steep(near.point, clock) else None
            break
    return None


class SaddleKeeper(Minimiser):
    """Converges to the saddle that it starts at. If that is gone, it minimises after all."""

    holding = True

    def approach(self, target: float) -> None:
        if not self._hold(np.sqrt(target * self.point.unit)):
            super().approach(target)

    def approach_quickly(self, target: float, steps: int) -> None:
        if not self._hold(np.sqrt(target * self.point.unit)):
            super().approach_quickly(target, steps)

    def review(self, error: float) -> None:
        """Let go if the saddle is no steeper than a mesh with this `error` can make a soft mode."""
        if self._hold(error):
            self.holding = _steep(self.point, self._clock, 10 * error)

    def settle(self, target: float, lowest: bool) -> None:
        if self._hold(target):
            self.remaining = target
        else:
            super().settle(target, lowest)

    def _hold(self, slope: float) -> bool:
        if self.holding and (outcome := _stationary(self.point, self._metric, slope, self._clock)):
            self._take(outcome)
        else:
            self.holding = False
        return self.holding


def _steep(point: Point, clock: Clock, least: float = 0.0) -> bool:
    least = max(least, _STEEP * point.unit)
    values = lowest_modes(point, 1, least, 15, clock).values
    return bool(values.size and values[0] < -least)


def _stationary(point: Point, metric: Metric, target: float, clock: Clock) -> Outcome | None:
    """The stationary point close by, with a slope below `target`; None if there is none."""
    target = max(target, point.round_off)
    for steps in range(10):
        size = inner(metric.gradient(point, point.residual), point.residual)
        slope = float(np.sqrt(max(size, 0) * metric.shift))
        if slope <= target or clock.expired:
            return Outcome(point, steps, size)
        step = _newton_step(point, metric)
        if inner(step, point.hessian(step)[1]) > _NEAR**2:
            break
        point = point.functional.at(point.u + step)
    return None


def _newton_step(point: Point, metric: Metric) -> np.ndarray:
    dtype, right = point.u.dtype, -point.residual.view(float)

    def hessian(flat: np.ndarray) -> np.ndarray:
        bent, _ = point.hessian(point.tangent(flat.view(dtype)))
        return (bent - np.vdot(point.u, bent) * point.mass).view(float)

    shape = (len(right), len(right))
    solve = LinearOperator(
        shape, lambda r: metric.factor.solve(r.view(dtype)).view(float), dtype=float
    )
    step, _ = minres(
        LinearOperator(shape, hessian, dtype=float), right, M=solve, rtol=1e-5, maxiter=300
    )
    return point.tangent(step.view(dtype))
