"""The fast loop on tensor cells. It minimises by collocation, and reports exact energies."""

from collections.abc import Sequence

import numpy as np

from ...energy.exact import measured
from ...energy.functional import Functional, Measured, Point
from ...energy.weyl import EMPTY, state_density
from ...fem.box_field import BoxField, OnGrid
from ...fem.discretisation import real_product
from ...fem.features import Features
from ...fem.space import HpSpace
from ...fem.tensor.axis import AxisRule
from ...fem.tensor.ceilings import cut_off
from ...fem.tensor.collocation import Collocation
from ...fem.tensor.convolution import Window, windows_for
from ...fem.tensor.galerkin import Galerkin
from ...fem.tensor.slabs import Slab
from ...fem.tensor.space import MAX_ORDER, TensorSpace
from ...records import ErrorParts
from ..adaptation import QUADRATURE, QUADRATURE_SAFETY, Adaptation, Aim, Size
from ..marking import mark_bulk
from ..stage import Task
from .estimate import TensorEstimate, estimate
from .planning import TensorPlan, plan
from .trials import on_tensor_cells
from .walls import cut_errors, out_of_walls, tail_errors

# The quadrature of a smooth potential is checked once the error is within this factor of the goal.
_NEARLY_THERE = 30
# The dipoles' series is cut off at this share of the tolerance.
_DIPOLES = 0.02
# Where the potential is not resolved, the slabs with this share of its error gain so many orders.
_ROUGH_SHARE, _ROUGH_RAISE = 0.9, 4
# At a pole the error of a rule is erratic, so two rules can agree by chance.
_POLE_SAFETY = 3
# In states by Weyl's law: an empty element with more than the first is a well, and needs the last
# number as its order. With more than the second it is split, since it might bind a state.
_WELL, _BINDING, _WELL_ORDER = 1e-3, 0.5, 12
# A level holds about so many vectors, most of them for the p trial; and its time grows with this
# power of the dofs.
_VECTORS, _TIME_POWER = 140, 1.2
# So many real dofs take about a second on a first level.
_DOFS_IN_A_SECOND = 150_000


def affordable_dofs(unknowns: int, seconds: float, free: float) -> float:
    """The most dofs for a first level of so many `seconds` and `free` bytes."""
    in_time = _DOFS_IN_A_SECOND * (seconds / unknowns) ** (1 / _TIME_POWER)
    return min(in_time, free / (8 * _VECTORS * unknowns))


class TensorAdaptation(Adaptation[TensorEstimate, TensorPlan]):
    """Splits and raises whole slabs.

    Args:
        potentials: Those of the components.
        features: Where they are not smooth.
        edges: Their walls jut into the cloud.
    """

    def __init__(
        self,
        task: Task,
        lowest: bool,
        potentials: Sequence[BoxField],
        features: Features,
        edges: bool,
    ) -> None:
        super().__init__(task, lowest)
        self._model, self._fields, self._features = task.problem.model, potentials, features
        self._potentials: list[OnGrid] = [*potentials]
        self._rough, self._edges = len(features.spots) > 0, edges
        self._poles = self._rough and not features.curved_jump
        self._goal = self._error = 0.0
        self._windows: list[Window] = []
        self._misfits: np.ndarray | None = None

    def functional(self, space: TensorSpace) -> Functional:
        """The energy by collocation."""
        return Functional(
            space,
            Collocation(space.axes, self._model, self._potentials, self._windows, self._poles),
        )

    def evaluate(self, space: HpSpace, u: np.ndarray, goal: float) -> Point:
        assert isinstance(space, TensorSpace)
        self._windows = self._windows_for(space, u, max(goal, self._goal))[0]
        self._potentials = cut_off(self._fields, space.axes, self._model, u)
        point, self._misfits = out_of_walls(self.functional(space).at(u)), None
        self._goal = max(goal, self.task.goal(point.energy))
        return point

    def estimate(self, point: Point) -> TensorEstimate:
        seen = estimate(point, self.functional, self.task.clock, self._edges)
        self._error = seen.total
        return seen

    def quadrature_error(self, point: Point) -> float:
        space, cores = on_tensor_cells(point), [field.polynomial for field in self._fields]
        lowest = min(axis.orders.min() for axis in space.axes)
        exact = all(core is not None and max(core.shape) <= 2 * lowest + 2 for core in cores)
        exact &= self._model.is_quartic
        cuts = cut_errors(point, self._potentials)
        due = self._rough or cuts is not None or self._error < _NEARLY_THERE * self._goal
        if self._misfits is None and due and not exact:
            rules = None, space.closer_rules(self._poles)
            first, second = (self._local_energies(point, own) for own in rules)
            noise = point.round_off / 4 * np.abs(first) / max(np.abs(first).sum(), 1e-300)
            self._misfits = QUADRATURE_SAFETY * np.maximum(np.abs(first - second) - noise, 0)
            self._misfits *= _POLE_SAFETY if self._poles else 1
            self._misfits += tail_errors(point, self._potentials) + (0 if cuts is None else cuts)
        left_out = self._windows_for(space, point.u, self._goal)[1]
        return left_out + (0.0 if self._misfits is None else float(self._misfits.sum()))

    def measure(self, point: Point) -> Measured:
        space = on_tensor_cells(point)
        windows = self._windows_for(space, point.u, self._goal)[0]
        return measured(
            space, Galerkin(space.axes, self._model, self._potentials, windows), point.u
        )

    def at_jump(self, point: Point) -> bool:
        return self._features.curved_jump

    @property
    def quadrature_exhausted(self) -> bool:
        return False  # The points come with the space.

    def improve_quadrature(self) -> None:
        """`complete` has refined the space for it."""

    def unexplored(self, point: Point) -> bool:
        return any(np.any(marks) for marks in self._for_wells(point))

    def at_max_order(self, point: Point) -> bool:
        space = on_tensor_cells(point)
        return bool(space.orders.max() >= MAX_ORDER[space.dim])

    def plan(self, point: Point, seen: TensorEstimate, aim: Aim | None) -> TensorPlan:
        return plan(on_tensor_cells(point), seen, aim, self.task.refinement)

    def complete(
        self, point: Point, plan: TensorPlan, errors: ErrorParts, goal: float
    ) -> TensorPlan:
        space, refinement = on_tensor_cells(point), self.task.refinement
        top, (split, orders) = MAX_ORDER[space.dim], self._for_wells(point)
        splits, wanted = space.by_interval(split, np.maximum), space.by_interval(orders, np.maximum)
        if self._misfits is not None and errors.quadrature > max(QUADRATURE * goal, plan.expected):
            for place, misfits in enumerate(space.by_interval(self._misfits, np.add)):
                marked, higher = (
                    mark_bulk(misfits, _ROUGH_SHARE),
                    space.axes[place].orders + _ROUGH_RAISE,
                )
                rises = (refinement == "p") | (
                    (refinement == "hp") & (higher <= top) & (not self._rough)
                )
                splits[place] |= marked & ~rises
                wanted[place] = np.maximum(wanted[place], marked * rises * np.minimum(higher, top))
        return plan._replace(
            split=list(map(np.maximum, plan.split, splits)),
            orders=list(map(np.maximum, plan.orders, wanted)),
        )

    def bytes(self, space: HpSpace, u: np.ndarray) -> float:
        return _VECTORS * u.size * (16 if self._model.is_complex or np.iscomplexobj(u) else 8)

    def size(self, point: Point, plan: TensorPlan) -> Size:
        growth = plan.ndof / point.space.ndof
        return Size(plan.ndof, _VECTORS * growth * point.u.nbytes, growth**_TIME_POWER)

    def refine(self, point: Point, plan: TensorPlan) -> tuple[HpSpace, np.ndarray]:
        finer, ahead = TensorSpace(plan.axes), plan.seen.p_trial
        return finer, finer.interpolate(ahead.space, ahead.u)

    def _windows_for(
        self, space: TensorSpace, u: np.ndarray, goal: float
    ) -> tuple[list[Window], float]:
        """Those of the dipoles' series, and the energy that they may miss."""
        if self._model.dipoles is None:
            return [], 0.0
        weights, density = space.node_weights.ravel(), np.abs(u[0]) ** 2
        norm, strength = weights @ density, np.abs(np.linalg.eigvalsh(self._model.dipoles)).max()
        largest = strength * (weights @ density**2) / norm**2
        windows, missed = windows_for(space.axes, u, _DIPOLES * goal / largest)
        return windows, float(strength * missed / norm**2)

    def _local_energies(self, point: Point, rules: list[AxisRule] | None) -> np.ndarray:
        """(elements,): ∫ V|u|² and the local terms, by these `rules`, or by the exact ones."""
        galerkin = Galerkin(on_tensor_cells(point).axes, self._model, self._potentials, (), rules)
        rules = [*galerkin.axis_rules]

        def integrate(slab: Slab, values: np.ndarray) -> np.ndarray:
            density = real_product(values, values)
            terms = (density * slab.potential).sum(axis=0)
            terms = sum((term.energy(density) for term in self._model.terms), terms) * slab.weights
            terms = terms.reshape(len(terms), *(len(rule.points) for rule in rules[1:]))
            for place, rule in enumerate(rules[1:], 1):
                terms = np.add.reduceat(terms, rule.starts, place)
            return terms

        rows = np.concatenate(galerkin.scan(point.u, integrate))
        return np.add.reduceat(rows, rules[0].starts).ravel()

    def _for_wells(self, point: Point) -> tuple[np.ndarray, np.ndarray]:
        """What to split, and the orders needed, to tell that an empty well stays empty."""
        space, refinement = on_tensor_cells(point), self.task.refinement
        split, orders = np.zeros(len(space.orders), bool), np.zeros(len(space.orders), int)
        single = all(
            field.polynomial is not None and max(field.polynomial.shape) <= 3
            for field in self._fields
        )
        if point.is_complex or not self.lowest or not point.model.convex or single:
            return split, orders
        least = space.by_element([axis.orders for axis in space.axes], np.minimum)
        states = np.concatenate([state_density(point, i) for i in range(len(point.values))], axis=1)
        for count, row in zip(states, point.u, strict=True):
            count, peaks = space.by_cell(count, np.add), space.by_cell(np.abs(row) ** 2, np.maximum)
            empty = (peaks < EMPTY * peaks.max()) & (count > _WELL)
            split |= empty & (count > _BINDING) & (refinement != "p")
            orders[empty & (least < _WELL_ORDER) & (refinement != "h")] = _WELL_ORDER
        return split, orders
