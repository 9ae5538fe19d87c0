"""Preconditioned L-BFGS on the sphere, with an exact line search."""

from collections import deque
from typing import NamedTuple

import numpy as np

from ..clock import Clock
from ..energy.arc import Arc
from ..energy.functional import Point
from ..energy.metrics import Metric
from ..linalg.vectors import combination, inner
from .minimiser import Minimiser, Outcome

# More pairs than this save no further steps.
_MEMORY = 12


class _Pair(NamedTuple):
    """A step s, the change y of the residual, P⁻¹y, and ⟨s, y⟩."""

    s: np.ndarray
    y: np.ndarray
    solved: np.ndarray
    curvature: float


class Lbfgs(Minimiser):
    """Its first approximation of the Hessian is `metric`."""

    def __init__(self, metric: Metric) -> None:
        self._solver = metric.solver

    def minimise(self, point: Point, target: float, steps: int, clock: Clock) -> Outcome:
        pairs: deque[_Pair] = deque(maxlen=_MEMORY)
        solved, scale = self._solver.solve(point.residual), 1.0
        for step in range(steps + 1):
            direction = point.tangent(_quasi_newton(point.residual, solved, pairs, scale))
            remaining = inner(direction, point.residual)
            if remaining <= 0:
                pairs.clear()
                direction = point.tangent(solved)
            remaining = max(remaining, inner(solved, point.residual))
            if remaining <= target or step == steps or clock.expired:
                break
            arc = Arc(point, -direction)
            angle = arc.best()
            if not arc.change(angle) < 0:
                break
            moved = arc.point(angle)
            solved, before = self._solver.solve(moved.residual), solved
            s, y, solved_y = moved.u - point.u, moved.residual - point.residual, solved - before
            if (curvature := inner(s, y)) > 0 and (size := inner(y, solved_y)) > 0:
                pairs.append(_Pair(s, y, solved_y, curvature))
                scale = curvature / size
            point = moved
        return Outcome(point, step, remaining)


def _quasi_newton(
    residual: np.ndarray, solved: np.ndarray, pairs: deque[_Pair], scale: float
) -> np.ndarray:
    """The two-loop recursion. It carries P⁻¹ of its vector along, and so needs no solve."""
    residual, direction, factors = residual.copy(), solved.copy(), []
    for pair in reversed(pairs):
        factors.append(inner(pair.s, residual) / pair.curvature)
        residual -= factors[-1] * pair.y
        direction -= factors[-1] * pair.solved
    direction *= scale
    for pair, factor in zip(pairs, reversed(factors), strict=True):
        factor -= inner(pair.y, direction) / pair.curvature
        combination((1, direction), (factor, pair.s), out=direction)
    return direction
