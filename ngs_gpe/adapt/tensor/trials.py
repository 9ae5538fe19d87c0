"""The competitive trials on tensor cells: what each interval of each axis would gain in its slab.

A trial takes a few steps on a finer space. Along each axis, the correction c has a part that the
present space does not hold. With r the residual, −Re⟨r, that part⟩ over the slab of an interval is
the energy that it gains, and is never a difference of two energies.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...clock import Clock
from ...energy.functional import Functional, Point
from ...energy.metrics import plain_metric
from ...fem.discretisation import real_product
from ...fem.tensor.axis import Axis
from ...fem.tensor.product import outer
from ...fem.tensor.space import TensorSpace, halved
from ...linalg.banded import along
from ...linalg.vectors import combination, inner
from ...minimise.lbfgs import Lbfgs
from ..decays import Trial

# A trial ends when this share of its first gain is left, or after so many steps.
_LEFT, _STEPS = 0.03, 12
# The preconditioner does not know of an obstacle, so a trial then goes on for longer.
_PATIENT_LEFT, _PATIENT_STEPS = 0.003, 60

# Gives the energy on a space.
Discretiser = Callable[[TensorSpace], Functional]


class Gains(NamedTuple):
    """The outcome of one trial.

    Attributes:
        total: All that it gains, with what the present quadrature and minimiser have left.
        slabs: For each axis, what each interval gains.
        elements: The same, shared out among the elements of each slab.
        space, u: The finer space, and the function there.
    """

    total: float
    slabs: list[np.ndarray]
    elements: np.ndarray
    space: TensorSpace
    u: np.ndarray


def on_tensor_cells(point: Point) -> TensorSpace:
    """The space of `point`, with its own type."""
    assert isinstance(point.space, TensorSpace)
    return point.space


def trial(
    point: Point, axes: list[Axis], discretise: Discretiser, clock: Clock, patient: bool = False
) -> Gains:
    """Minimise on the product of `axes`, which holds the space of `point`."""
    space, finer = on_tensor_cells(point), TensorSpace(axes)
    start = discretise(finer).at(finer.interpolate(space, point.u))
    share, steps = (_PATIENT_LEFT, _PATIENT_STEPS) if patient else (_LEFT, _STEPS)
    minimiser, before, residual = Lbfgs(plain_metric(start), share=share), start.u, start.residual
    end, _, left = minimiser.minimise(start, 0.0, steps, clock)
    u, correction = end.u, combination((1, end.u), (-1, before))
    del start, end, minimiser
    slabs, elements = [], np.zeros(space.cell_shape)
    for place, (old, new) in enumerate(zip(space.axes, axes, strict=True)):
        beyond = np.eye(len(new)) - old.table(new.nodes) @ new.table(old.nodes)
        surplus = along(beyond * (np.abs(beyond) > 1e-14), finer.array(correction), place + 1)
        others = tuple(set(range(space.dim)) - {place})
        gains = -_pointwise(surplus, finer.array(residual)).sum(axis=others)
        slabs.append(np.maximum(np.bincount(old.interval_of(new.nodes), gains, len(old.orders)), 0))
        shares = _by_cell(space, finer, _pointwise(surplus, surplus)) + 1e-300
        elements += shares * np.expand_dims(slabs[-1] / shares.sum(axis=others), others)
    return Gains(max(-inner(residual, correction), 0) + left, slabs, elements.ravel(), finer, u)


class SlabTrials:
    """See `CompetitiveTrials`. An element gets its share of what its intervals gain."""

    def __init__(self, point: Point) -> None:
        self._point, self._space = point, on_tensor_cells(point)

    def h(self, where: np.ndarray | bool = True) -> Trial:
        """Halve the intervals of the elements in `where`."""
        return self._trial(where, lambda axis, marked: halved(axis, marked, axis.orders), 2, 0)

    def p(self, where: np.ndarray | bool = True) -> Trial:
        """Raise their orders by one."""
        return self._trial(where, lambda axis, m: axis.changed(axis.breaks, axis.orders + m), 1, 1)

    def _trial(
        self,
        where: np.ndarray | bool,
        refine: Callable[[Axis, np.ndarray], Axis],
        pieces: int,
        more: int,
    ) -> Trial:
        space, model = self._space, self._point.model
        chosen = np.full(len(space.orders), where)
        dofs = space.by_element([pieces * axis.orders + more for axis in space.axes], np.multiply)
        if not chosen.any():
            return Trial(np.full(len(chosen), np.nan), 0 * dofs)
        axes = list(map(refine, space.axes, space.by_interval(chosen, np.maximum)))
        gains = trial(
            self._point,
            axes,
            lambda s: Functional(s, s.discretise(model, s.interpolate(space, self._point.u))),
            Clock(),
        )
        return Trial(np.where(chosen, gains.elements, np.nan), dofs * chosen)


def _pointwise(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Re(āb), summed over the components."""
    product = real_product(a[:, None], b[:, None])
    return product[0] if len(product) == 1 else product.sum(axis=0)


def _by_cell(space: TensorSpace, finer: TensorSpace, values: np.ndarray) -> np.ndarray:
    """The integral over each cell of `space`, of `values` at the nodes of `finer`."""
    for place, (old, new) in enumerate(zip(space.axes, finer.axes, strict=True)):
        members = old.interval_of(new.nodes) == np.arange(len(old.orders))[:, None]
        values = along(members * new.weights, values, place)
    return values


def spectrum(space: TensorSpace, u: np.ndarray, place: int, top: int | None = None) -> np.ndarray:
    """(intervals, degrees): ½∫|∂u|² along one axis that each degree adds in each slab.

    Args:
        top: Fill in only so many of the highest degrees of each interval.
    """
    axis = space.axes[place]
    matrix, intervals, degrees = axis.slope_modes
    if top is not None:
        kept = degrees > axis.orders[intervals] - top
        matrix, intervals, degrees = matrix[kept], intervals[kept], degrees[kept]
    modes = along(matrix, space.array(u), place + 1)
    weights = outer([other.weights for i, other in enumerate(space.axes) if i != place])
    squares = np.moveaxis(_pointwise(modes, modes), place, 0).reshape(len(matrix), -1)
    table = np.zeros((len(axis.orders), axis.orders.max() + 1))
    table[intervals, degrees] = squares @ weights.ravel() / 2
    return table
