"""The fast method: minimise, estimate, and refine as far as the estimate calls for."""

import math
from collections.abc import Iterator

import numpy as np

from ..energy.functional import Point
from ..fem.simplex.native import count_dofs
from ..fem.simplex.potential import BUDGET
from ..fem.simplex.refinement import Descent
from ..fem.simplex.space import MAX_ORDER, HpSpace
from ..fem.simplex.triangulation import CURVE_ORDERS
from ..minimise.minimiser import Minimiser
from ..minimise.pinning import hidden_energy
from ..minimise.saddles import SaddleKeeper, saddle_ahead
from ..records import ErrorParts, Refinement, StopReason
from .simplex.estimate import Estimate, better_geometry, empty_wells, estimate
from .simplex.planning import Plan, plan
from .stage import Stage, Task, collapses, evaluate

# Shares of the tolerance.
_DISCRETISATION, _MINIMISATION, _QUADRATURE, _GEOMETRY = 0.35, 0.05, 0.05, 0.1
_MOST_BUDGET = 16 * BUDGET


class FastMethod:
    """Iterates over the levels from `u` on `space`.

    Args:
        lowest: Look for the ground state, rather than keep the state that `u` leads to.
        stride: The most by which one level should lower the error.
        degrees: What is known of the potential on `space`; see `Potential`.

    Attributes:
        at_saddle: `u` has led to a saddle, which is being kept.
    """

    def __init__(
        self,
        task: Task,
        space: HpSpace,
        u: np.ndarray,
        lowest: bool,
        stride: float | None = None,
        degrees: np.ndarray | None = None,
    ) -> None:
        self._task, self._start = task, (space, u, degrees)
        self._lowest, self._stride = lowest, stride or 1e7
        self._budget = BUDGET
        self._totals: list[float] = []
        self.at_saddle = False

    def __iter__(self) -> Iterator[Stage]:
        task, (space, u, degrees) = self._task, self._start
        expected, goal = None, task.goal(0)
        while True:
            point = evaluate(task, space, u, _QUADRATURE * goal, degrees, self._budget)
            if expected is None and not self._lowest and (near := saddle_ahead(point, task.clock)):
                point, self.at_saddle = near, True
            minimiser = (SaddleKeeper if self.at_saddle else Minimiser)(point, task.clock)
            minimiser.approach(0.003 * (expected or 1e-4 * point.unit))
            # What is left of the residual would pass for roughness where the error is small.
            minimiser.approach_quickly(1e-3 * goal, 6)
            seen, errors = self._assess(minimiser)
            point, self.at_saddle = minimiser.point, minimiser.holding
            goal = self._reachable(point, errors)

            curve_order = space.triangulation.curve_order
            if space.triangulation.curved.any() and sum(errors) < 30 * goal:
                curve_order, geometry = better_geometry(point, _QUADRATURE * goal)
                errors = errors._replace(geometry=geometry)
            self._totals.append(sum(errors))
            step = self._plan(point, seen, errors, goal)
            stop = self._verdict(point, errors, step)
            if stop is StopReason.RUNNING:
                step, descent, orders = self._affordable(space, seen, step)
                stop = StopReason.MAX_DOFS if descent is None else stop
            going = stop is StopReason.RUNNING
            marks = Refinement(seen.h_decay, seen.p_decay, step.cut & going, step.raised * going)
            yield Stage.at(point, errors, minimiser.steps, task.clock.elapsed, marks, stop)
            if not going or descent is None:
                return

            degrees, expected = point.functional.potential.degrees[descent.parents], step.expected
            fine = descent.triangulation
            if errors.geometry > _GEOMETRY * goal:
                fine = fine.with_curve_order(curve_order)
            finer = HpSpace(fine, orders)
            space, u = finer, descent.transfer(space, point.u, finer)
            del point, minimiser

    def _assess(self, minimiser: Minimiser) -> tuple[Estimate, ErrorParts]:
        """Estimate the error. If it may be small enough, first make sure of the minimum."""

        def errors() -> ErrorParts:
            point = minimiser.point
            quadrature = float(point.functional.potential.errors(point.peaks).sum())
            discretisation = float(seen.errors.sum())
            return ErrorParts(discretisation, minimiser.remaining, quadrature, 0.0, point.round_off)

        seen = estimate(minimiser.point)
        if minimiser.remaining > 0.1 * seen.errors.sum():
            minimiser.approach(0.003 * max(seen.errors.sum(), minimiser.point.round_off))
            seen = estimate(minimiser.point)
        point = minimiser.point
        goal = self._reachable(point, errors())
        if seen.errors.sum() < 0.9 * goal and not collapses(point):
            # Settling further than the space is worth keeps the estimate close to the error.
            target = max(min(_MINIMISATION * goal, 0.2 * seen.errors.sum()), 1e-4 * goal)
            if isinstance(minimiser, SaddleKeeper):
                minimiser.review(float(seen.errors.sum()))
            minimiser.settle(target, self._lowest)
            if abs(
                minimiser.point.energy - point.energy
            ) > 0.03 * seen.errors.sum() + point.round_off or (
                abs(np.vdot(point.mass, minimiser.point.u)) < 1 - 1e-6
            ):
                seen = estimate(minimiser.point)
            if not (minimiser.proven or minimiser.holding):
                error = float(seen.errors.sum())
                minimiser.remaining += hidden_energy(minimiser.point, error, self._task.clock)
        return seen, errors()

    def _reachable(self, point: Point, errors: ErrorParts) -> float:
        """The tolerance, or what round-off and quadrature leave of it."""
        floor = errors.round_off + errors.quadrature * (self._budget >= _MOST_BUDGET)
        goal = self._task.goal(point.energy)
        return goal - floor if floor < 0.8 * goal else floor

    def _plan(self, point: Point, seen: Estimate, errors: ErrorParts, goal: float) -> Plan:
        space, refinement = point.functional.space, self._task.refinement
        excess = errors.discretisation / (_DISCRETISATION * goal)
        # A space can also be too coarse to prove anything on, or to let a soft mode slide.
        if excess > 1.2 or errors.minimisation > 0.4 * goal:
            excess = max(excess, 2.5, min(errors.minimisation / (0.4 * goal), 30))
            levels = math.ceil(math.log(excess) / math.log(self._stride))
            aim = errors.discretisation / excess ** (1 / levels)
            step = plan(space, seen, aim, errors.discretisation / excess, refinement)
        else:
            nothing = np.zeros(len(space.orders), int)
            step = Plan(nothing > 0, nothing, [], errors.discretisation + errors.round_off)
        split, raised = step.split, step.raised
        roomy, lacking = self._unexplored(point, int(np.max(space.orders + raised)))
        split, raised = split | roomy, np.maximum(raised, lacking)
        grid = space.triangulation
        if errors.geometry > _GEOMETRY * goal and grid.curve_order >= CURVE_ORDERS[grid.dim][1]:
            split = split | (grid.curved & (refinement != "p"))
        return step._replace(split=split, raised=raised)

    def _verdict(self, point: Point, errors: ErrorParts, step: Plan) -> StopReason:
        task, totals = self._task, self._totals
        goal, space = task.goal(point.energy), point.functional.space
        idle = not (step.cut.any() or step.raised.any())
        if collapses(point):
            return StopReason.COLLAPSE
        if task.clock.expired:
            return StopReason.MAX_SECONDS
        unexplored = np.any(self._unexplored(point, int(space.orders.max())))
        settled = errors.discretisation < 0.9 * self._reachable(point, errors) and not unexplored
        if settled and sum(errors) <= goal:
            return StopReason.TOLERANCE
        if settled and errors.round_off >= 0.8 * goal and errors.quadrature < errors.round_off:
            return StopReason.ROUND_OFF
        if settled and errors.quadrature > 0.2 * goal and self._budget >= _MOST_BUDGET:
            return StopReason.QUADRATURE
        if errors.quadrature > max(0.1 * goal, 0.3 * errors.discretisation, errors.round_off):
            self._budget = min(4 * self._budget, _MOST_BUDGET)
        elif idle and not settled and space.orders.max() == MAX_ORDER[space.dim]:
            return StopReason.MAX_ORDER
        if len(totals) >= (task.options.max_levels or 100):
            return StopReason.MAX_LEVELS
        if len(totals) > 12 and min(totals[-8:]) > 0.7 * min(totals[:-8]):
            return StopReason.STALLED
        return StopReason.RUNNING

    def _unexplored(self, point: Point, order: int) -> tuple[np.ndarray, np.ndarray]:
        """What to split and what to raise, before one can tell that an empty well stays empty."""
        space, refinement = point.functional.space, self._task.refinement
        if point.is_complex or not self._lowest or point.functional.beta < 0:
            return np.zeros(len(space.orders), bool), np.zeros(len(space.orders), int)
        empty, roomy = empty_wells(point)
        lacking = np.maximum(min(order, 8 if space.dim < 3 else 5) - space.orders, 0)
        return roomy & (refinement != "p"), lacking * empty * (refinement != "h")

    def _affordable(
        self, space: HpSpace, seen: Estimate, step: Plan
    ) -> tuple[Plan, Descent | None, np.ndarray]:
        """Carry out the plan, or a smaller one if it exceeds `max_dofs`; None if all do."""
        total = seen.errors.sum()
        aim = max(step.expected, 1e-8 * total)
        while True:
            descent, orders = step.carry_out(space)
            if count_dofs(descent.triangulation, orders) <= self._task.max_dofs:
                return step, descent, orders
            aim = max(math.sqrt(aim * total) / 3, 1.5 * aim)
            smaller = plan(space, seen, aim, aim, self._task.refinement)
            if aim > 0.7 * total or not (smaller.cut.any() or smaller.raised.any()):
                return step, None, orders
            step = smaller
