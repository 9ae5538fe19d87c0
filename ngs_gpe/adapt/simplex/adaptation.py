"""The fast loop on simplices."""

import numpy as np

from ...energy.functional import Functional, Point
from ...fem.simplex.discretisation import SimplexDiscretisation
from ...fem.simplex.potential import BUDGET, Potentials
from ...fem.simplex.refinement import Nesting
from ...fem.simplex.space import MAX_ORDER, SimplexSpace
from ...fem.simplex.triangulation import CURVE_ORDERS
from ...fem.space import HpSpace
from ...records import ErrorParts
from ..adaptation import GEOMETRY, PREPARATION, QUADRATURE, QUADRATURE_SAFETY, Adaptation, Aim, Size
from ..stage import Task
from .costs import level_bytes, next_size
from .curving import geometry_error
from .estimate import SimplexEstimate, estimate
from .parts import on_simplices
from .planning import SimplexPlan, plan
from .walls import out_of_walls
from .wells import empty_wells

# Beyond this, more points on a rough potential take longer than all else.
_MOST_BUDGET = 16 * BUDGET
# So much of a budget is spent in about a second on a curved jump.
_BUDGET_IN_A_SECOND = {1: 2e6, 2: 2e6, 3: 4e5}
# At these orders an element resolves the lowest state of a well that it could hold a tenth of.
_WELL_ORDER = {1: 8, 2: 8, 3: 5}


class SimplexAdaptation(Adaptation[SimplexEstimate, SimplexPlan]):
    """Bisects with Netgen, grades towards singular points, and fits the potential anew each time.

    Attributes:
        degrees: What is known of the potentials on the next space; see `Potentials`.
    """

    def __init__(self, task: Task, lowest: bool, degrees: np.ndarray | None = None) -> None:
        super().__init__(task, lowest)
        self.degrees, self._budget = degrees, BUDGET
        self._next: tuple[SimplexPlan, Nesting, np.ndarray] | None = None

    def evaluate(self, space: HpSpace, u: np.ndarray, goal: float) -> Point:
        assert isinstance(space, SimplexSpace)
        model, peaks = self.task.problem.model, space.peaks(u)
        room = space.headroom(model, peaks)
        seconds = PREPARATION * max(self.task.clock.left, 0)
        budget = min(self._budget, _BUDGET_IN_A_SECOND[space.dim] * seconds)
        potentials = Potentials(
            model.potentials, space, QUADRATURE * goal, peaks, self.degrees, budget, room
        )
        u = out_of_walls(space, potentials, u)
        return Functional(space, SimplexDiscretisation(space, model, potentials)).at(u)

    def sketch(self, space: HpSpace, u: np.ndarray) -> Point:
        self._budget = 0
        return super().sketch(space, u)

    def estimate(self, point: Point) -> SimplexEstimate:
        return estimate(point)

    def quadrature_error(self, point: Point) -> float:
        _, discretisation = on_simplices(point)
        error = discretisation.potentials.error(discretisation.peaks(point.densities))
        if not point.model.is_quartic:
            closer = discretisation.closer_term_energies(point.u)
            error += QUADRATURE_SAFETY * float(np.abs(closer - point.term_energies).sum())
        return error

    def geometry_error(self, point: Point, goal: float) -> float:
        return geometry_error(point)

    def at_jump(self, point: Point) -> bool:
        discretisation = on_simplices(point)[1]
        broken = np.any([row.broken for row in discretisation.potentials.rows], axis=0)
        if not broken.any():
            return False
        peaks = discretisation.peaks(point.densities)
        return bool(peaks[broken].max() > self.task.tol * peaks.max())

    @property
    def quadrature_exhausted(self) -> bool:
        return self._budget >= _MOST_BUDGET

    def improve_quadrature(self) -> None:
        self._budget = min(4 * self._budget, _MOST_BUDGET)

    def unexplored(self, point: Point) -> bool:
        return bool(np.any(self._for_wells(point, int(on_simplices(point)[0].orders.max()))))

    def at_max_order(self, point: Point) -> bool:
        space = on_simplices(point)[0]
        return bool(space.orders.max() == MAX_ORDER[space.dim])

    def plan(self, point: Point, seen: SimplexEstimate, aim: Aim | None) -> SimplexPlan:
        if aim is None:
            nothing = np.zeros(len(on_simplices(point)[0].orders), int)
            return SimplexPlan(nothing > 0, nothing, [], seen.total + point.round_off)
        return plan(on_simplices(point)[0], seen, aim, self.task.refinement)

    def complete(
        self, point: Point, plan: SimplexPlan, errors: ErrorParts, goal: float
    ) -> SimplexPlan:
        grid = on_simplices(point)[0].triangulation
        split, raised = self._for_wells(
            point, int(np.max(on_simplices(point)[0].orders + plan.raised))
        )
        recurve = errors.geometry > GEOMETRY * goal
        if recurve and grid.curve_order >= CURVE_ORDERS[grid.dim][1]:
            split, recurve = split | (grid.curved & (self.task.refinement != "p")), False
        raised = np.maximum(raised, plan.raised)
        return plan._replace(split=split | plan.split, raised=raised, recurve=recurve)

    def bytes(self, space: HpSpace, u: np.ndarray) -> float:
        unknowns = len(u) * (1 + (self.task.problem.model.is_complex or np.iscomplexobj(u)))
        assert isinstance(space, SimplexSpace)
        return level_bytes(space.triangulation, space.ndof, space.orders, unknowns)

    def size(self, point: Point, plan: SimplexPlan) -> Size:
        nesting, orders = self._carried_out(point, plan)
        return next_size(point, nesting.triangulation, orders)

    def refine(self, point: Point, plan: SimplexPlan) -> tuple[HpSpace, np.ndarray]:
        space, discretisation = on_simplices(point)
        nesting, orders = self._carried_out(point, plan)
        self.degrees, self._next = discretisation.potentials.degrees[:, nesting.parents], None
        grid = nesting.triangulation
        finer = SimplexSpace(
            grid.with_curve_order(grid.curve_order + 2) if plan.recurve else grid, orders
        )
        return finer, nesting.transfer(space, point.u, finer)

    def _carried_out(self, point: Point, plan: SimplexPlan) -> tuple[Nesting, np.ndarray]:
        if self._next is None or self._next[0] is not plan:
            self._next = plan, *plan.carry_out(on_simplices(point)[0])
        return self._next[1:]

    def _for_wells(self, point: Point, order: int) -> tuple[np.ndarray, np.ndarray]:
        """What to split and what to raise, before one can tell that an empty well stays empty."""
        space, refinement = on_simplices(point)[0], self.task.refinement
        if point.is_complex or not self.lowest or not point.model.convex:
            return np.zeros(len(space.orders), bool), np.zeros(len(space.orders), int)
        empty, binding = empty_wells(point)
        lacking = np.maximum(min(order, _WELL_ORDER[space.dim]) - space.orders, 0)
        return binding & (refinement != "p"), lacking * empty * (refinement != "h")
