"""When the fast loop ends, and why."""

from typing import Any

from ..energy.functional import Point
from ..parallel.memory import fits
from ..records import ErrorParts, StopReason
from .adaptation import PREPARATION, Adaptation, Plan, Size

# Below this share of the tolerance, the space is fine enough to make sure of the minimum on.
SETTLED = 0.9
# Errors that nothing can lower leave no room for the others above this share of the tolerance.
_FLOOR = 0.8
# The potential gets more points if its error exceeds these shares of the tolerance and of the
# discretisation error. With no more to give, the third share of the tolerance ends the solve.
_ROUGH_OF_GOAL, _ROUGH_OF_ERROR, _TOO_ROUGH = 0.1, 0.3, 0.2
# A solve has stalled if so many levels leave this share of the best estimate before them.
_STALLED_LEVELS, _STALLED_SHARE = 8, 0.7
_MOST_LEVELS = 100
# A level is begun if it should end within this share beyond the time limit. One that is shorter
# than the second number is begun without a look at the clock.
_OVERRUN, _SHORT_SECONDS = 0.1, 1.0


class Stopping:
    """Judges the levels of one solve, in turn."""

    def __init__(self, adaptation: Adaptation[Any, Any]) -> None:
        self._adaptation, self._task = adaptation, adaptation.task
        self._totals: list[float] = []
        self._began = self._prepared = 0.0

    def begin_level(self) -> None:
        """Note the time, from which that of the next level is predicted."""
        self._began = self._task.clock.elapsed

    def end_preparation(self) -> None:
        """Note when the level's quadrature was ready. That part can be cut to the time left."""
        self._prepared = self._task.clock.elapsed

    def exceeded(self, size: Size) -> StopReason | None:
        """The limit that a next level of this `size` would break."""
        clock = self._task.clock
        if size.ndof > self._task.max_dofs:
            return StopReason.MAX_DOFS
        if not fits(size.bytes):
            return StopReason.MEMORY
        preparation = min(size.time * (self._prepared - self._began), PREPARATION * clock.left)
        seconds = preparation + size.time * (clock.elapsed - self._prepared)
        if seconds > max(clock.left + _OVERRUN * clock.limit, _SHORT_SECONDS):
            return StopReason.MAX_SECONDS
        return None

    def reachable(self, point: Point, errors: ErrorParts) -> float:
        """The tolerance, or what round-off and quadrature leave of it."""
        floor = errors.round_off + errors.quadrature * self._adaptation.quadrature_exhausted
        goal = self._task.goal(point.energy)
        return goal - floor if floor < _FLOOR * goal else floor

    def reason(self, point: Point, errors: ErrorParts, plan: Plan) -> StopReason:
        """Why to stop on this level; `RUNNING` to go on with `plan`."""
        task, adaptation, goal = self._task, self._adaptation, self._task.goal(point.energy)
        self._totals.append(sum(errors))
        if point.collapses:
            return StopReason.COLLAPSE
        if task.clock.expired:
            return StopReason.MAX_SECONDS
        settled = errors.discretisation < SETTLED * self.reachable(point, errors)
        settled = settled and not adaptation.unexplored(point)
        if settled and sum(errors) <= goal:
            return StopReason.TOLERANCE
        if settled and errors.round_off >= _FLOOR * goal and errors.quadrature < errors.round_off:
            return StopReason.ROUND_OFF
        if settled and errors.quadrature > _TOO_ROUGH * goal and adaptation.quadrature_exhausted:
            return StopReason.QUADRATURE
        idle = not (settled or plan.cut.any() or plan.raised.any())
        bearable = _ROUGH_OF_GOAL * goal, _ROUGH_OF_ERROR * errors.discretisation, errors.round_off
        if errors.quadrature > max(bearable):
            adaptation.improve_quadrature()
        elif idle and adaptation.at_max_order(point):
            return StopReason.MAX_ORDER
        if len(self._totals) >= (task.options.max_levels or _MOST_LEVELS):
            return StopReason.MAX_LEVELS
        return StopReason.STALLED if self._stalled() else StopReason.RUNNING

    def _stalled(self) -> bool:
        earlier, latest = self._totals[:-_STALLED_LEVELS], self._totals[-_STALLED_LEVELS:]
        return 2 * len(earlier) > _STALLED_LEVELS and min(latest) > _STALLED_SHARE * min(earlier)
