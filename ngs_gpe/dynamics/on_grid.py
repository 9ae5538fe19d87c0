"""A uniform grid around the cloud, which grows and gets finer as the cloud needs it."""

import math
from dataclasses import replace

import numpy as np

from ..fem.tensor.axis import Axis
from ..fem.tensor.space import TensorSpace
from ..geometry.domains import Box
from ..linalg.banded import Banded, along
from .equation import Equation
from .implicit import Lobatto
from .layout import (
    BELIEVED,
    FEWEST,
    FINER,
    GROWTH,
    MOST,
    MOST_POINTS,
    Layout,
    is_slow,
    snapped,
    survey,
)
from .resolution import Held, Propagator, Resolution, TooRough
from .splitting import GridOperator, Splitting
from .start import InitialValue
from .waves import WaveGrid

# After a failed attempt, the potential is looked at on so many times the points of an axis. What it
# adds there is no kink or jump if its tail falls by the second factor.
_CLOSER, _SMOOTH = {1: 64, 2: 12, 3: 6}, 100
# Snapshots have intervals of this order, and at most about so many nodes for each point of an axis.
_ORDER, _MOST_NODES = 16, {1: 4, 2: 3, 3: 2}
# A snapshot's misfit is seen at the points of the grid, and may be this many times larger between.
_BETWEEN = 1.5


class OnGrid(Resolution):
    """The companion has longer waves, and a smaller window."""

    def __init__(self, layout: Layout, max_dofs: int | None, roughness: float = 0.0) -> None:
        self._layout, self._max_dofs, self.roughness = layout, max_dofs, roughness
        self._equation, (self._grid, self._companion) = layout.equation, layout.grids
        self._operators = [GridOperator(self._equation, grid) for grid in layout.grids]
        self.fine, self.coarse = map(self._propagator, self._operators)
        self._lifts = list(map(Banded, self._companion.tables([a.nodes for a in self._grid.axes])))

    @classmethod
    def fitted(
        cls,
        equation: Equation,
        start: InitialValue,
        allowed: float,
        max_dofs: int | None,
        stretch: float,
        least_reach: np.ndarray,
    ) -> "OnGrid":
        """The smallest that holds `start` to within `allowed`, and waves up to `least_reach` (d,).

        Its waves reach at most `stretch` times as far as those that stand out from the start's
        own error. Raises TooRough if elements would do better.
        """
        layout, roughness = survey(equation, start, allowed, max_dofs, stretch)
        layout = replace(layout, reach=np.maximum(layout.reach, least_reach))
        limited = not layout.fits(max_dofs)
        while not layout.fits(max_dofs) and max(layout.grids[1].shape) > FEWEST:
            layout = replace(layout, reach=layout.reach / 1.1)
        if not layout.fits(max_dofs):
            raise ValueError(f"max_dofs must be at least {layout.grids[0].ndof}, not {max_dofs}")
        own = cls(layout, max_dofs, roughness * (roughness > allowed))
        own.limited = limited
        return own

    def lifted(self, v: np.ndarray) -> np.ndarray:
        array = self._companion.array(v)
        for place, matrix in enumerate(self._lifts, 1):
            array = matrix.along(array, place)
        return array.reshape(len(v), -1)

    def confined(self, v: np.ndarray) -> np.ndarray:
        inside = self._operators[1].inside
        return v if inside is None else v * inside.ravel()

    def improved(self, u: np.ndarray, allowed: float) -> "OnGrid | None":
        grid, layout, operator = self._grid, self._layout, self._operators[0]
        array, window, reach = grid.array(u), layout.window.copy(), layout.reach.copy()
        if operator.inside is not None and self.fine.norm(u * ~operator.inside.ravel()) > allowed:
            raise TooRough
        for place, axis in enumerate(grid.axes):
            held = np.pi / self._companion.axes[place].step
            gauged = [array * operator.gauges[place]] if place in operator.gauges else []
            for waves, tail in (grid.tail(own, place) for own in (array, *gauged)):
                if np.interp(held, waves, tail) > allowed:
                    if self._equation.frame is None and is_slow(waves, tail, held, grid.dim):
                        raise TooRough
                    reach[place] = FINER * held
            if layout.rims[place].any():
                profile, gaps = (
                    grid.profile(array, place),
                    np.abs(axis.nodes - window[place, :, None]),
                )
                full = (gaps < layout.rims[place, :, None]) @ profile > allowed**2
                window[place] += GROWTH * (axis.high - axis.low) * full * [-1, 1]
        if (window == layout.window).all() and (reach == layout.reach).all():
            return None
        wider = Layout(self._equation, snapped(window, layout.limits), reach)
        if not wider.fits(self._max_dofs):
            self.limited = True
            return None
        return OnGrid(wider, self._max_dofs, self.roughness)

    def missed_waves(self, u: np.ndarray, time: float, allowed: float) -> np.ndarray | None:
        """A fine lattice passes for a coarse one on the grid. So it is looked at more closely."""
        grid, equation, reach = self._grid, self._equation, np.zeros(self._grid.dim)
        for place, axis in enumerate(grid.axes if equation.frame is None else ()):
            counts, held = np.array(grid.shape), np.pi / self._companion.axes[place].step
            most = min(MOST, len(axis) * MOST_POINTS[grid.dim] // grid.ndof)
            counts[place] = min(_CLOSER[grid.dim] * len(axis), most)
            closer = WaveGrid.on(grid.bounds, counts, equation.domain.periodic)
            values = grid.along(grid.array(u), place, closer.axes[place].nodes)
            waves, tail = closer.tail(GridOperator(equation, closer).outer(time)[0] * values, place)
            # A wave takes up the push on it, over its kinetic energy.
            needed = waves[2 * equation.model.masses.max() * tail <= allowed * waves**2]
            first, last = np.interp([held, BELIEVED * waves[-1]], waves, tail)
            if needed.size and needed[0] > FINER**2 * held and first > _SMOOTH * last:
                reach[place] = needed[0]
        return reach if reach.any() else None

    def held(self, u: np.ndarray, allowed: float) -> Held:
        """On tensor cells, which reach to the walls of a box."""
        grid, equation, axes = self._grid, self._equation, []
        walled = isinstance(equation.domain, Box) and equation.frame is None
        ends = equation.bounds if walled else grid.bounds
        misfit, share = 0.0, allowed / math.sqrt(grid.dim)
        array = values = grid.array(u)
        for place, own in enumerate(grid.axes):
            count = math.ceil(len(own) / _ORDER)
            while True:
                inner = np.linspace(own.low, own.high, count + 1)
                breaks = np.union1d(inner, ends[place])
                orders = np.where((breaks[:-1] < own.low) | (breaks[1:] > own.high), 1, _ORDER)
                axis = Axis(breaks, orders, own.periodic)
                back = _at(axis, grid.along(array, place, axis.nodes), place, own.nodes)
                error = _BETWEEN * np.linalg.norm(back - array) * math.sqrt(grid.volume)
                if error <= share or count * _ORDER > _MOST_NODES[grid.dim] * len(own):
                    break
                count = math.ceil(FINER * count)
            axes.append(axis)
            values, misfit = grid.along(values, place, axis.nodes), math.hypot(misfit, error)
        return Held(TensorSpace(axes), values.reshape(len(u), -1), misfit)

    def _propagator(self, operator: GridOperator) -> Propagator:
        return Lobatto(operator) if self._equation.damping else Splitting(operator)


def _at(axis: Axis, array: np.ndarray, place: int, x: np.ndarray) -> np.ndarray:
    """`array` on `axis` in that `place`, at the points `x`. A line may be too long for a table."""
    if array.ndim == 2:
        return TensorSpace([axis]).evaluate(array, x[:, None])
    return along(axis.table(x), array, place + 1)
