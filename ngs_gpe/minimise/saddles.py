"""Hold on to a saddle that the user's guess leads to, such as a vortex in a trap at rest.

Exact descent from a symmetric guess would stay on it. But no mesh is quite symmetric, and the
minimisers magnify that. So Newton's method, which seeks any stationary point, takes over.
"""

import numpy as np
from scipy.sparse.linalg import LinearOperator, minres

from ..clock import Clock
from ..energy.curvature import lowest_modes
from ..energy.functional import Point
from ..energy.metrics import Metric, plain_metric
from ..linalg.vectors import inner
from .lbfgs import Lbfgs
from .minimiser import Outcome
from .relaxation import Relaxation

# A saddle that is flatter than this, in units of the energy scale, is a soft mode to slide along.
_STEEP = 1e-3
# A mesh can bend a soft mode by this many times its error.
_MESH_CURVATURE = 10
# A descent that comes this close to stationary, in units of the energy scale, has met a saddle
# before the asymmetry of the mesh could grow.
_ALMOST_STATIONARY = 1e-6
# A Newton step longer than this, in the L² norm, leads to some other stationary point.
_NEAR = 0.05
# Each Newton step gains five digits.
_SOLVED = 1e-5


def saddle_ahead(point: Point, clock: Clock) -> Point | None:
    """The point to which a short descent leads, if that is all but a steep saddle."""
    for _ in range(4):
        target, metric = _ALMOST_STATIONARY * point.energy_scale, plain_metric(point)
        point, _, remaining = Lbfgs(metric).minimise(point, target, 10, clock)
        if remaining <= target:
            # What is left of the residual can make a soft mode look steep, so look twice.
            if _steep(point, clock) and (near := stationary(point, metric, target, clock)):
                return near.point if _steep(near.point, clock) else None
            break
    return None


class SaddleRelaxation(Relaxation):
    """Converges to the saddle that it starts at. If that is gone, it minimises after all."""

    at_saddle = True

    def approach(self, target: float) -> None:
        if not self._hold(np.sqrt(target * self.point.energy_scale)):
            super().approach(target)

    def approach_quickly(self, target: float, steps: int) -> None:
        if not self._hold(np.sqrt(target * self.point.energy_scale)):
            super().approach_quickly(target, steps)

    def settle(self, target: float, lowest: bool, error: float, room: float) -> None:
        if self._hold(error):
            self.at_saddle = _steep(self.point, self._clock, _MESH_CURVATURE * error)
        if self._hold(target):
            self.remaining = target
        else:
            super().settle(target, lowest, error, room)

    def _hold(self, slope: float) -> bool:
        if self.at_saddle and (outcome := stationary(self.point, self._metric, slope, self._clock)):
            self._take(outcome)
        else:
            self.at_saddle = False
        return self.at_saddle


def stationary(point: Point, metric: Metric, target: float, clock: Clock) -> Outcome | None:
    """The stationary point close by, with a slope below `target`; None if there is none."""
    target = max(target, point.round_off)
    for steps in range(10):
        size = inner(metric.gradient(point, point.residual), point.residual)
        slope = float(np.sqrt(max(size, 0) * metric.shift))
        if slope <= target or clock.expired:
            return Outcome(point, steps, size)
        step = newton_step(point, metric)
        if inner(step, point.functional.sample(step).mass) > _NEAR**2:
            break
        point = point.functional.at(point.u + step)
    return None


def _steep(point: Point, clock: Clock, least: float = 0.0) -> bool:
    least = max(least, _STEEP * point.energy_scale)
    values = lowest_modes(point, 1, least, 15, clock).values
    return bool(values.size and values[0] < -least)


def newton_step(point: Point, metric: Metric) -> np.ndarray:
    """The tangent that leads to a stationary point of the quadratic model."""

    def function(flat: np.ndarray) -> np.ndarray:
        return flat.view(point.u.dtype).reshape(point.u.shape)

    def hessian(flat: np.ndarray) -> np.ndarray:
        applied, _ = point.hessian(point.tangent(function(flat)))
        return point.cotangent(applied).ravel().view(float)

    def precondition(flat: np.ndarray) -> np.ndarray:
        return metric.solver.solve(function(flat)).ravel().view(float)

    right = -point.residual.ravel().view(float)
    shape = (len(right), len(right))
    operator, inverse = (LinearOperator(shape, f, dtype=float) for f in (hessian, precondition))
    step, _ = minres(operator, right, M=inverse, rtol=_SOLVED, maxiter=300)
    return point.tangent(function(step))
