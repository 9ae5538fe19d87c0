"""Preconditioned L-BFGS on the unit sphere, with an exact line search."""

from collections import deque
from typing import NamedTuple

import numpy as np

from ..clock import Clock
from ..energy.arc import Arc
from ..energy.functional import Point, inner
from ..energy.metrics import Metric

_MEMORY = 12


class Outcome(NamedTuple):
    """Where a minimiser ended."""

    point: Point
    steps: int
    remaining: float  # an estimate of the energy that is still to be gained on this space


def descend(point: Point, metric: Metric, target: float, steps: int, clock: Clock) -> Outcome:
    """Take at most `steps` steps, until the energy left to gain seems below `target`."""
    # Each pair holds a step s, the change y of the residual, P⁻¹y, and 1 / ⟨s, y⟩.
    pairs: deque[tuple[np.ndarray, np.ndarray, np.ndarray, float]] = deque(maxlen=_MEMORY)
    solved, scale = metric.factor.solve(point.residual), 1.0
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
        after = arc.point(angle)
        solved_after = metric.factor.solve(after.residual)
        s, y, solved_y = after.u - point.u, after.residual - point.residual, solved_after - solved
        if (curvature := inner(s, y)) > 0 and (size := inner(y, solved_y)) > 0:
            pairs.append((s, y, solved_y, 1 / curvature))
            scale = curvature / size
        point, solved = after, solved_after
    return Outcome(point, step, remaining)


def _quasi_newton(
    residual: np.ndarray,
    solved: np.ndarray,
    pairs: deque[tuple[np.ndarray, np.ndarray, np.ndarray, float]],
    scale: float,
) -> np.ndarray:
    """The two-loop recursion. It carries P⁻¹ of its vector along, and so needs no solve."""
    residual, direction, factors = residual.copy(), solved.copy(), []
    for s, y, solved_y, inverse in reversed(pairs):
        factors.append(inverse * inner(s, residual))
        residual -= factors[-1] * y
        direction -= factors[-1] * solved_y
    direction *= scale
    for (s, y, _, inverse), factor in zip(pairs, reversed(factors), strict=True):
        direction += (factor - inverse * inner(y, direction)) * s
    return direction
