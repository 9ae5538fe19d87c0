"""A uniform grid around the cloud, which grows and gets finer as the cloud needs it."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.fft import next_fast_len

from ..fem.tensor.axis import Axis
from ..fem.tensor.space import TensorSpace
from ..geometry.domains import Box
from ..lazy import cached_property
from ..linalg.banded import Banded, along
from .equation import Equation
from .implicit import Lobatto
from .resolution import Held, Propagator, Resolution, TooRough
from .splitting import GridOperator, Splitting
from .start import SURVEY, Start
from .waves import WaveGrid

# The fine grid holds waves this much shorter than the companion's. It grows by the same factor.
_FINER = 1.25
# This share of the window, at an end that is no wall, is to stay empty. The companion has half.
_RIM = 1 / 12
# An end moves out by this share of the window, and on to a wall that is then within the same.
_GROWTH = 0.15
# The fewest and the most points on an axis, which has dense matrices; and in all, by default.
_FEWEST, _MOST, _MOST_POINTS = 12, 4096, {1: 4096, 2: 1_500_000, 3: 8_000_000}
# Of a survey's waves, this share is free enough of aliasing to be believed.
_BELIEVED = 0.8
# A fast packet can pass for a slow one. So the samples must also give the start at so many other
# points an axis, to within this many times what their shortest waves hold.
_PROBES, _ALIASED = {1: 211, 2: 47, 3: 19}, 10
# A spectrum whose tail falls by less than this in an octave is that of a kink or a jump. That is
# judged once the tail is below the second number, and the axis has the third number of points.
_SLOW, _FAINT, _JUDGED = 12, 0.03, {1: 512, 2: 192, 3: 96}
# The short waves of a kink fly far, so that the points of a flight grow with their square. Where
# it needs the first factor times so many waves, all of it beyond these is dropped, up to a norm.
_HOPELESS, _KINK_WAVES, _KINKED = 3, {1: 40, 2: 24, 3: 16}, 0.015
# After a failed attempt, the potential is looked at on so many times the points of an axis. What it
# adds there is no kink or jump if its tail falls by the second factor.
_CLOSER, _SMOOTH = {1: 64, 2: 12, 3: 6}, 100
# Snapshots have intervals of this order.
_ORDER = 16


@dataclass(frozen=True, eq=False)
class Layout:
    """A window (d, 2), and the highest wave number (d,) that the companion holds on each axis."""

    equation: Equation
    window: np.ndarray
    reach: np.ndarray

    @cached_property
    def limits(self) -> np.ndarray:
        """(d, 2): where the window must end."""
        return limits_of(self.equation)

    @cached_property
    def rims(self) -> np.ndarray:
        """(d, 2): the width of the rim at each end."""
        return _RIM * np.diff(self.window) * (self.window != self.limits)

    @cached_property
    def grids(self) -> tuple[WaveGrid, WaveGrid]:
        """The fine one and the companion."""
        inner, periodic = self.window + self.rims * [0.5, -0.5], self.equation.domain.periodic
        lengths, shorter = np.diff(self.window)[:, 0], np.diff(inner)[:, 0]
        few = _fast(self.reach * shorter / np.pi)
        many = _fast(_FINER * few * lengths / shorter)
        return WaveGrid.on(self.window, many, periodic), WaveGrid.on(inner, few, periodic)

    def fits(self, max_dofs: int | None) -> bool:
        """Whether the fine grid is within the limits."""
        grid = self.grids[0]
        return max(grid.shape) <= _MOST and grid.ndof <= (max_dofs or _MOST_POINTS[grid.dim])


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
        start: Start,
        allowed: float,
        max_dofs: int | None,
        stretch: float,
        least_reach: np.ndarray,
    ) -> "OnGrid":
        """The smallest that holds `start` to within `allowed`, and waves up to `least_reach` (d,).

        Its waves reach at most `stretch` times as far as those that stand out from the start's
        own error. Raises TooRough if elements would do better.
        """
        layout, roughness = _survey(equation, start, allowed, max_dofs, stretch)
        layout = replace(layout, reach=np.maximum(layout.reach, least_reach))
        limited = not layout.fits(max_dofs)
        while not layout.fits(max_dofs) and max(layout.grids[1].shape) > _FEWEST:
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
                    if self._equation.frame is None and _is_slow(waves, tail, held, grid.dim):
                        raise TooRough
                    reach[place] = _FINER * held
            if layout.rims[place].any():
                profile, gaps = (
                    grid.profile(array, place),
                    np.abs(axis.nodes - window[place, :, None]),
                )
                full = (gaps < layout.rims[place, :, None]) @ profile > allowed**2
                window[place] += _GROWTH * (axis.high - axis.low) * full * [-1, 1]
        if (window == layout.window).all() and (reach == layout.reach).all():
            return None
        wider = Layout(self._equation, _snapped(window, layout.limits), reach)
        if not wider.fits(self._max_dofs):
            self.limited = True
            return None
        return OnGrid(wider, self._max_dofs, self.roughness)

    def missed_waves(self, u: np.ndarray, time: float, allowed: float) -> np.ndarray | None:
        """A fine lattice passes for a coarse one on the grid. So it is looked at more closely."""
        grid, equation, reach = self._grid, self._equation, np.zeros(self._grid.dim)
        for place, axis in enumerate(grid.axes if equation.frame is None else ()):
            counts, held = np.array(grid.shape), np.pi / self._companion.axes[place].step
            most = min(_MOST, len(axis) * _MOST_POINTS[grid.dim] // grid.ndof)
            counts[place] = min(_CLOSER[grid.dim] * len(axis), most)
            closer = WaveGrid.on(grid.bounds, counts, equation.domain.periodic)
            values = grid.along(grid.array(u), place, closer.axes[place].nodes)
            waves, tail = closer.tail(GridOperator(equation, closer).outer(time)[0] * values, place)
            # A wave takes up the push on it, over its kinetic energy.
            needed = waves[2 * equation.model.masses.max() * tail <= allowed * waves**2]
            first, last = np.interp([held, _BELIEVED * waves[-1]], waves, tail)
            if needed.size and needed[0] > _FINER**2 * held and first > _SMOOTH * last:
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
                error = np.linalg.norm(back - array) * math.sqrt(grid.volume)
                if error <= share or count * _ORDER > 2 * len(own):
                    break
                count = math.ceil(_FINER * count)
            axes.append(axis)
            values, misfit = grid.along(values, place, axis.nodes), math.hypot(misfit, error)
        return Held(TensorSpace(axes), values.reshape(len(u), -1), misfit)

    def _propagator(self, operator: GridOperator) -> Propagator:
        return Lobatto(operator) if self._equation.damping else Splitting(operator)


def limits_of(equation: Equation) -> np.ndarray:
    """(d, 2): the walls, which free flight has not."""
    if equation.frame is None:
        return equation.bounds
    return np.where(np.array(equation.domain.periodic)[:, None], equation.bounds, [-np.inf, np.inf])


def _at(axis: Axis, array: np.ndarray, place: int, x: np.ndarray) -> np.ndarray:
    """`array` on `axis` in that `place`, at the points `x`. A line may be too long for a table."""
    if array.ndim == 2:
        return TensorSpace([axis]).evaluate(array, x[:, None])
    return along(axis.table(x), array, place + 1)


def _survey(
    equation: Equation, start: Start, allowed: float, max_dofs: int | None, stretch: float
) -> tuple[Layout, float]:
    """Sample the start on ever closer and finer grids. Also gives the norm that is left out."""
    dim, limits, periodic = equation.model.dim, limits_of(equation), equation.domain.periodic
    # A margin shows the kink where the start's own wall stood.
    window = np.clip(
        start.bounds + _RIM * np.diff(start.bounds) * [-1, 1], limits[:, :1], limits[:, 1:]
    )
    window = np.where(np.array(periodic)[:, None], limits, window)
    counts, most = np.full(dim, SURVEY[dim] // 2), max_dofs or _MOST_POINTS[dim]
    counts = counts if start.norms is None else 2 * counts
    while True:
        grid = WaveGrid.on(window, counts, periodic)
        projector = grid.projector()
        samples = projector(start.source(projector))
        u = start.unit(samples, grid)
        array = grid.array(u)
        tails = [grid.tail(array, place) for place in range(dim)]
        reach = np.array([_reach(*own, start, allowed, stretch) for own in tails])
        believed = np.array([_BELIEVED * waves[-1] for waves, _ in tails])
        short = (reach > believed) | (not start.is_whole(u, grid))
        reach = np.minimum(reach, believed)
        roughness = max(np.interp(k, *own) for k, own in zip(reach, tails, strict=True))
        closer = _around(grid, array, allowed if short.any() else max(allowed, roughness), limits)
        seen = max(np.interp(k, *own) for k, own in zip(believed, tails, strict=True))
        aliased = not short.any() and _between(grid, samples, start, closer) > max(
            _ALIASED * max(seen, allowed), start.noise(believed.min())
        )
        if aliased:
            short[:], reach = True, believed
        layout = Layout(equation, closer, reach)
        if short.any() and u.any() and (np.diff(closer) < np.diff(window) / 2).any():
            window = closer
            continue
        if not aliased and equation.frame is not None and allowed < _KINKED:
            loose = max(_kink(*own, k, start, dim) for own, k in zip(tails, reach, strict=True))
            if loose > allowed:
                return _survey(equation, start, loose, max_dofs, stretch)
        elif (
            not aliased
            and equation.frame is None
            and any(_is_slow(*tails[i], believed[i], dim) for i in np.flatnonzero(short))
        ):
            raise TooRough
        counts = np.where(short, _fast(1.5 * counts), counts)
        if not short.any() or counts.prod() > 2 * most or counts.max() > 2 * _MOST:
            return layout, roughness


def _between(grid: WaveGrid, samples: np.ndarray, start: Start, window: np.ndarray) -> float:
    """The relative norm by which the `samples` miss the start at other points of `window`."""
    probes = WaveGrid.on(window, np.full(grid.dim, _PROBES[grid.dim]), [False] * grid.dim)
    projector, scale = probes.projector(), np.abs(samples).max()
    found = projector(projector.sample_function(grid, samples / scale))
    gaps = found - projector(start.source(projector)) / scale
    return math.sqrt(probes.squared_norm(gaps) / grid.squared_norm(samples / scale))


def _kink(waves: np.ndarray, tail: np.ndarray, reach: float, start: Start, dim: int) -> float:
    """The norm that a flight drops, if a kink would take too many waves up to `reach`; else 0."""
    excess = np.searchsorted(waves, reach) / _KINK_WAVES[dim]
    before, there = np.interp([reach / 2, reach], waves, tail)
    if excess < _HOPELESS or not start.noise(reach / 2) < before < min(_SLOW * there, _FAINT):
        return 0.0
    # The tail of a kink falls with the power 3/2.
    return float(min(there * excess**1.5, _KINKED))


def _reach(
    waves: np.ndarray, tail: np.ndarray, start: Start, allowed: float, stretch: float
) -> float:
    """The wave number from which on the `tail` is allowed, or is the start's own error."""
    resolved = waves[tail <= allowed].min(initial=np.inf)
    return min(
        resolved,
        stretch * waves[(tail <= start.noise(waves)) & (tail < _FAINT)].min(initial=np.inf),
    )


def _is_slow(waves: np.ndarray, tail: np.ndarray, wave: float, dim: int) -> bool:
    before, there = np.interp([wave / 2, wave], waves, tail)
    return len(waves) >= _JUDGED[dim] and before < min(_SLOW * there, _FAINT)


def _around(grid: WaveGrid, array: np.ndarray, allowed: float, limits: np.ndarray) -> np.ndarray:
    """The window whose rims hold no more than the norm `allowed`."""
    window = limits.copy()
    for place, axis in enumerate(grid.axes):
        if not axis.periodic:
            profile = grid.profile(array, place)
            low = axis.nodes[np.argmax(np.cumsum(profile) > allowed**2 / 4)] - axis.step
            high = (
                axis.nodes[::-1][np.argmax(np.cumsum(profile[::-1]) > allowed**2 / 4)] + axis.step
            )
            rim = (high - low) * _RIM / (1 - 2 * _RIM)
            window[place] = low - rim, high + rim
    return _snapped(window, limits)


def _snapped(window: np.ndarray, limits: np.ndarray) -> np.ndarray:
    """`window`, with each end on its limit if it lies beyond that or near it."""
    gaps = (window - limits) * [1, -1]
    return np.where(gaps < _GROWTH / 2 * np.diff(window), limits, window)


def _fast(counts: np.ndarray) -> np.ndarray:
    """The next lengths that are transformed quickly."""
    return np.array([next_fast_len(max(math.ceil(n - 1e-6), _FEWEST), real=True) for n in counts])
