"""The fast method: minimise, estimate, and refine as far as the estimate calls for."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..energy.functional import Point
from ..fem.space import HpSpace
from ..linalg.vectors import overlap
from ..minimise.relaxation import HOLD, Relaxation
from ..minimise.saddles import SaddleRelaxation, saddle_ahead
from ..records import ErrorParts, Refinement, StopReason
from .adaptation import DISCRETISATION, MINIMISATION, Adaptation, Aim, Estimate, Plan
from .guard import Guard
from .stage import Stage
from .stopping import SETTLED, Stopping

# The most by which one level should lower the error. Rates hold over about seven decades.
_STRIDE = 1e7
# Before the first estimate, the error is taken to be this share of the energy scale.
_FIRST_ERROR = 1e-4
# The trials are run once this share of the expected error is left to gain. If more than the
# second share of the estimate is left, the estimate is mostly that, and is made again.
_APPROACHED, _SPOILED = 0.003, 0.1
# A few cheap steps then aim at this share of the tolerance, since what is left of the residual
# would pass for roughness where the error is small.
_SMOOTHED, _SMOOTHING_STEPS = 1e-3, 6
# The last level settles to this share of its own error, which keeps the estimate close to the
# error. Where the energy is not convex that is slow, and ends at the second share of the tolerance.
_SETTLED_OF_ERROR, _SETTLED_AT_MOST = 0.2, 1e-4
# Soft modes take many steps, and may keep this share of the tolerance.
_SOFT = 0.3
# Settling calls for new trials if it gains this share of the error, or leaves less overlap.
_MOVED, _SAME_OVERLAP = 0.03, 1 - 1e-6
# The walls are checked once the error is within this factor of the tolerance.
_NEARLY_THERE = 30
# A space is refined if it misses its share by this factor, and then by at least the second.
_MISSED, _LEAST_GAIN = 1.2, 2.5
# It is also refined if it is too coarse to prove anything on, or to let a soft mode slide, which
# shows as this share of the tolerance that minimising cannot remove.
_STUCK = 0.4
# A plan that must shrink to fit is dropped if it would leave this share of the error.
_FUTILE = 0.7


class Known(NamedTuple):
    """What a search knows of the minimum that a solve starts near."""

    floor: float = -math.inf  # what its exact energy exceeds
    vortices: bool = False  # whether it has any, so that its modes are soft and no proof holds
    stride: float = _STRIDE


class FastMethod:
    """Iterates over the levels from `u` on `space`.

    Attributes:
        at_saddle: `u` has led to a saddle, which is being kept.
    """

    def __init__(
        self,
        adaptation: Adaptation[Any, Any],
        space: HpSpace,
        u: np.ndarray,
        known: Known | None = None,
    ) -> None:
        self._adaptation, self._task, self._start = adaptation, adaptation.task, (space, u)
        self._known, self._stopping = known or Known(), Stopping(adaptation)
        self.at_saddle = False
        self._guard = Guard(adaptation, space, u)

    def __iter__(self) -> Iterator[Stage]:
        return self._guard.follow(self._levels())

    def _levels(self) -> Iterator[Stage]:
        (space, u), adaptation = self._start, self._adaptation
        expected, goal = None, self._task.goal(0)
        while True:
            relaxation = self._minimise(self._prepare(space, u, goal), expected, goal)

            seen, errors = self._estimate(relaxation)
            point, self.at_saddle = relaxation.point, relaxation.at_saddle
            goal = self._stopping.reachable(point, errors)

            plan = self._mark(point, seen, errors, goal)
            stop = self._stopping.reason(point, errors, plan)
            if stop is StopReason.RUNNING:
                plan, stop = self._within_limits(point, seen, plan)
            going = stop is StopReason.RUNNING
            marks = Refinement(seen.h_decay, seen.p_decay, plan.cut & going, plan.raised * going)
            result, steps = adaptation.measure(point), relaxation.steps
            at_jump = adaptation.at_jump(point)
            yield Stage(result, errors, steps, self._task.clock.elapsed, marks, stop, at_jump)
            if not going:
                return

            space, u = adaptation.refine(point, plan)
            expected = plan.expected
            del point, relaxation, seen, result, plan

    def _prepare(self, space: HpSpace, u: np.ndarray, goal: float) -> Point:
        self._stopping.begin_level()
        point = self._adaptation.evaluate(space, u, goal)
        self._stopping.end_preparation()
        return point

    def _minimise(self, point: Point, expected: float | None, goal: float) -> Relaxation:
        """Come close enough to the minimum for the trials, on a space with the `expected` error."""
        clock, self._guard.best = self._task.clock, lambda: point
        if (
            expected is None
            and not self._adaptation.lowest
            and (near := saddle_ahead(point, clock))
        ):
            point, self.at_saddle = near, True
        relaxation = (SaddleRelaxation if self.at_saddle else Relaxation)(point, clock)
        relaxation.soft = self._known.vortices
        relaxation.approach(_APPROACHED * (expected or _FIRST_ERROR * point.energy_scale))
        self._guard.best = lambda: relaxation.point
        relaxation.approach_quickly(_SMOOTHED * goal, _SMOOTHING_STEPS)
        return relaxation

    def _estimate(self, relaxation: Relaxation) -> tuple[Estimate, ErrorParts]:
        """Estimate the error. If it may be small enough, first make sure of the minimum."""
        adaptation = self._adaptation
        seen = adaptation.estimate(relaxation.point)
        if relaxation.remaining > _SPOILED * seen.total:
            relaxation.approach(_APPROACHED * max(seen.total, relaxation.point.round_off))
            seen = adaptation.estimate(relaxation.point)
        self._guard.errors = self._errors(relaxation, seen)
        goal = self._stopping.reachable(relaxation.point, self._guard.errors)
        if seen.total < SETTLED * goal and not relaxation.point.collapses:
            seen = self._settle(relaxation, seen, goal)
        errors = self._errors(relaxation, seen)
        if sum(errors) < _NEARLY_THERE * goal:
            errors = errors._replace(geometry=adaptation.geometry_error(relaxation.point, goal))
        return seen, errors

    def _settle(self, relaxation: Relaxation, seen: Estimate, goal: float) -> Estimate:
        before, target = relaxation.point, min(MINIMISATION * goal, _SETTLED_OF_ERROR * seen.total)
        target = max(target, _SETTLED_AT_MOST * goal * (not before.model.convex))
        room = min(_SOFT * goal, (goal - seen.total) / 2)
        if (above := before.energy - self._known.floor - seen.total) <= room:
            relaxation.remaining = max(above, 0)
            return seen
        relaxation.settle(target, self._adaptation.lowest, seen.total, room)
        point = relaxation.point
        gained = abs(point.energy - before.energy) > _MOVED * seen.total + before.round_off
        if gained or abs(overlap(before.mass, point.u)) < _SAME_OVERLAP:
            seen = self._adaptation.estimate(point)
        return seen

    def _errors(self, relaxation: Relaxation, seen: Estimate) -> ErrorParts:
        quadrature = self._adaptation.quadrature_error(relaxation.point)
        round_off = relaxation.point.round_off
        return ErrorParts(seen.total, float(relaxation.remaining), quadrature, 0.0, round_off)

    def _mark(self, point: Point, seen: Estimate, errors: ErrorParts, goal: float) -> Plan:
        excess = errors.discretisation / (DISCRETISATION * goal)
        stuck, aim = errors.minimisation / (_STUCK * goal), None
        if excess > _MISSED or stuck > 1:
            excess = max(excess, _LEAST_GAIN, min(stuck, HOLD))
            levels = math.ceil(math.log(excess) / math.log(self._known.stride))
            aim = Aim(seen.total / excess ** (1 / levels), seen.total / excess)
        plan = self._adaptation.plan(point, seen, aim)
        return self._adaptation.complete(point, plan, errors, goal)

    def _within_limits(self, point: Point, seen: Estimate, plan: Plan) -> tuple[Plan, StopReason]:
        """The plan, or a smaller one if it exceeds a limit; or why none is worth it."""
        aim = max(plan.expected, seen.total / 1e8)
        while limit := self._stopping.exceeded(self._adaptation.size(point, plan)):
            aim = max(math.sqrt(aim * seen.total) / 3, 1.5 * aim)
            smaller = self._adaptation.plan(point, seen, Aim(aim, aim))
            if aim > _FUTILE * seen.total or not (smaller.cut.any() or smaller.raised.any()):
                return plan, limit
            plan = smaller
        return plan, StopReason.RUNNING
