"""Preconditioned L-BFGS on the sphere, with an exact line search."""

import enum
import math

from ..clock import Clock
from ..energy.arc import Arc
from ..energy.functional import Point
from ..energy.metrics import Metric
from ..linalg.secants import Secants
from ..linalg.vectors import inner
from .minimiser import Minimiser, Outcome

# So many steps are remembered. Without a factor, a step is so cheap that more than the second
# number cost more than they save.
_MEMORY, _CHEAP_MEMORY = 12, 3
# A large lattice has a continuum of soft modes, and its slope falls only slowly. After so many
# steps, what is left is taken as this many times the gain of the later half of them. That holds
# if the energy falls like the inverse root of the steps, or faster.
_LONG_RUN, _LONG_RUN_SAFETY = 400, 2.5


class Judge(enum.Enum):
    """How to tell the energy that is left to gain."""

    STIFF = enum.auto()  # by the metric alone, which sees no soft mode
    MODEL = enum.auto()  # by the quadratic model, with the soft modes that the steps have met
    SLOPE = enum.auto()  # as if a level valley went on for a unit length


class Lbfgs(Minimiser):
    """Its first approximation of the Hessian is `metric`.

    Args:
        share: It also stops once this share of what seemed left at first is left.
    """

    def __init__(self, metric: Metric, judge: Judge = Judge.MODEL, share: float = 0.0) -> None:
        self._solver, self._shift = metric
        self._judge, self._share = judge, share

    def minimise(self, point: Point, target: float, steps: int, clock: Clock) -> Outcome:
        memory = _MEMORY if point.functional.discretisation.factors else _CHEAP_MEMORY
        secants = Secants(memory, point.residual, self._solver.solve(point.residual))
        gains = [0.0]  # in all, after each step
        for step in range(steps + 1):
            direction = secants.direction()
            if (modelled := -inner(direction, point.residual)) <= 0:
                secants.clear()
                direction = secants.direction()
            remaining = self._left(max(inner(secants.solved, point.residual), 0), modelled, gains)
            target = target if step else max(target, self._share * remaining)
            if remaining <= target or step == steps or clock.expired:
                break
            arc = Arc(point, direction)
            angle = arc.best()
            if not (change := arc.change(angle)) < 0:
                break
            before, point = point.u, arc.point(angle)
            gains.append(gains[-1] - change)
            del arc, direction
            secants.update(before, point.u, point.residual, self._solver.solve(point.residual))
        return Outcome(point, step, remaining)

    def _left(self, stiff: float, modelled: float, gains: list[float]) -> float:
        if self._judge is not Judge.SLOPE:
            return stiff if self._judge is Judge.STIFF else max(stiff, modelled)
        left = 2 * math.sqrt(stiff * self._shift)
        if len(gains) > _LONG_RUN:
            left = min(left, _LONG_RUN_SAFETY * (gains[-1] - gains[len(gains) // 2]))
        return max(left, modelled)
