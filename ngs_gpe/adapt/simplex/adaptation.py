"""The fast loop on simplices."""

import numpy as np

from ...energy.functional import Functional, Point
from ...fem.simplex.discretisation import SimplexDiscretisation
from ...fem.simplex.native import count_dofs
from ...fem.simplex.potential import BUDGET, Potentials
from ...fem.simplex.refinement import Nesting
from ...fem.simplex.space import MAX_ORDER, SimplexSpace
from ...fem.simplex.triangulation import CURVE_ORDERS
from ...fem.space import HpSpace
from ...records import ErrorParts
from ..adaptation import GEOMETRY, QUADRATURE, QUADRATURE_SAFETY, Adaptation, Aim, Size
from ..stage import Task
from .estimate import SimplexEstimate, estimate
from .parts import on_simplices
from .planning import SimplexPlan, plan
from .walls import out_of_walls
from .wells import empty_wells

# Beyond this, more points on a rough potential take longer than all else.
_MOST_BUDGET = 16 * BUDGET
# At these orders an element resolves the lowest state of a well that it could hold a tenth of.
_WELL_ORDER = {1: 8, 2: 8, 3: 5}
# Curving the walls by two more orders removes at least two thirds of their error.
_GEOMETRY_SAFETY = 1.5
# A large level of one real component takes so many bytes for each dof, and its time grows with
# this power of the dofs.
_BYTES_PER_DOF, _TIME_POWER = {1: 1_000, 2: 4_500, 3: 24_000}, {1: 1.0, 2: 1.15, 3: 1.45}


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
        potentials = Potentials(
            model.potentials, space, QUADRATURE * goal, peaks, self.degrees, self._budget, room
        )
        u = out_of_walls(space, potentials, u)
        return Functional(space, SimplexDiscretisation(space, model, potentials)).at(u)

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
        """u is stationary, so to first order its change of energy is that of the minimum."""
        space, discretisation = on_simplices(point)
        grid, model = space.triangulation, point.model
        if not grid.curved.any():
            return 0.0
        step = 2 if grid.curve_order < CURVE_ORDERS[grid.dim][1] else -2
        other = SimplexSpace(grid.with_curve_order(grid.curve_order + step), space.orders)
        peaks, degrees = discretisation.peaks(point.densities), discretisation.potentials.degrees
        room = discretisation.potentials.rows[0].headroom
        potentials = Potentials(
            model.potentials, other, QUADRATURE * goal, peaks, degrees, headroom=room
        )
        functional = Functional(other, SimplexDiscretisation(other, model, potentials))
        energy = functional.at(other.from_modes(space.modes(point.u))).energy
        return _GEOMETRY_SAFETY * abs(energy - point.energy)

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

    def size(self, point: Point, plan: SimplexPlan) -> Size:
        nesting, orders = self._carried_out(point, plan)
        ndof, dim = count_dofs(nesting.triangulation, orders), point.space.dim
        unknowns = len(point.u) * (1 + point.is_complex)
        memory = _BYTES_PER_DOF[dim] * unknowns ** (1 + (dim < 3) / 3) * ndof
        return Size(ndof, memory, (ndof / point.space.ndof) ** _TIME_POWER[dim])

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
