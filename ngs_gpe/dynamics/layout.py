"""Where a uniform grid lies and how fine it is, from a survey of the start."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.fft import next_fast_len

from ..lazy import cached_property
from .equation import Equation
from .resolution import TooRough
from .start import SURVEY, InitialValue
from .waves import WaveGrid

# The fine grid holds waves this much shorter than the companion's. It grows by the same factor.
FINER = 1.25
# This share of the window, at an end that is no wall, is to stay empty. The companion has half.
_RIM = 1 / 12
# An end moves out by this share of the window, and on to a wall that is then within the same.
GROWTH = 0.15
# The fewest and the most points on an axis, which has dense matrices; and in all, by default.
FEWEST, MOST, MOST_POINTS = 12, 4096, {1: 4096, 2: 1_500_000, 3: 8_000_000}
# Of a survey's waves, this share is free enough of aliasing to be believed.
BELIEVED = 0.8
# A fast packet can pass for a slow one. So the samples must also give the start at so many other
# points an axis, to within this many times what their shortest waves hold.
_PROBES, _ALIASED = {1: 211, 2: 47, 3: 19}, 10
# A spectrum whose tail falls by less than this in an octave is that of a kink or a jump. That is
# judged once the tail is below the second number, and the axis has the third number of points.
_SLOW, _FAINT, _JUDGED = 12, 0.03, {1: 512, 2: 192, 3: 96}
# The short waves of a kink fly far, so that the points of a flight grow with their square. Where
# it needs the first factor times so many waves, all of it beyond these is dropped, up to a norm.
_HOPELESS, _KINK_WAVES, _KINKED = 3, {1: 40, 2: 24, 3: 16}, 0.015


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
        many = _fast(FINER * few * lengths / shorter)
        return WaveGrid.on(self.window, many, periodic), WaveGrid.on(inner, few, periodic)

    def fits(self, max_dofs: int | None) -> bool:
        """Whether the fine grid is within the limits."""
        grid = self.grids[0]
        return max(grid.shape) <= MOST and grid.ndof <= (max_dofs or MOST_POINTS[grid.dim])


def limits_of(equation: Equation) -> np.ndarray:
    """(d, 2): the walls, which free flight has not."""
    if equation.frame is None:
        return equation.bounds
    return np.where(np.array(equation.domain.periodic)[:, None], equation.bounds, [-np.inf, np.inf])


def survey(
    equation: Equation, start: InitialValue, allowed: float, max_dofs: int | None, stretch: float
) -> tuple[Layout, float]:
    """Sample the start on ever closer and finer grids. Also gives the norm that is left out."""
    dim, limits, periodic = equation.model.dim, limits_of(equation), equation.domain.periodic
    # A margin shows the kink where the start's own wall stood.
    window = np.clip(
        start.bounds + _RIM * np.diff(start.bounds) * [-1, 1], limits[:, :1], limits[:, 1:]
    )
    window = np.where(np.array(periodic)[:, None], limits, window)
    counts, most = np.full(dim, SURVEY[dim] // 2), max_dofs or MOST_POINTS[dim]
    counts = counts if start.norms is None else 2 * counts
    while True:
        grid = WaveGrid.on(window, counts, periodic)
        projector = grid.projector()
        samples = projector(start.source(projector))
        u = start.unit(samples, grid)
        array = grid.array(u)
        tails = [grid.tail(array, place) for place in range(dim)]
        reach = np.array([_reach(*own, start, allowed, stretch) for own in tails])
        believed = np.array([BELIEVED * waves[-1] for waves, _ in tails])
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
                return survey(equation, start, loose, max_dofs, stretch)
        elif (
            not aliased
            and equation.frame is None
            and any(is_slow(*tails[i], believed[i], dim) for i in np.flatnonzero(short))
        ):
            raise TooRough
        counts = np.where(short, _fast(1.5 * counts), counts)
        if not short.any() or counts.prod() > 2 * most or counts.max() > 2 * MOST:
            return layout, roughness


def _between(grid: WaveGrid, samples: np.ndarray, start: InitialValue, window: np.ndarray) -> float:
    """The relative norm by which the `samples` miss the start at other points of `window`."""
    probes = WaveGrid.on(window, np.full(grid.dim, _PROBES[grid.dim]), [False] * grid.dim)
    projector, scale = probes.projector(), np.abs(samples).max()
    found = projector(projector.sample_function(grid, samples / scale))
    gaps = found - projector(start.source(projector)) / scale
    return math.sqrt(probes.squared_norm(gaps) / grid.squared_norm(samples / scale))


def _kink(
    waves: np.ndarray, tail: np.ndarray, reach: float, start: InitialValue, dim: int
) -> float:
    """The norm that a flight drops, if a kink would take too many waves up to `reach`; else 0."""
    excess = np.searchsorted(waves, reach) / _KINK_WAVES[dim]
    before, there = np.interp([reach / 2, reach], waves, tail)
    if excess < _HOPELESS or not start.noise(reach / 2) < before < min(_SLOW * there, _FAINT):
        return 0.0
    # The tail of a kink falls with the power 3/2.
    return float(min(there * excess**1.5, _KINKED))


def _reach(
    waves: np.ndarray, tail: np.ndarray, start: InitialValue, allowed: float, stretch: float
) -> float:
    """The wave number from which on the `tail` is allowed, or is the start's own error."""
    resolved = waves[tail <= allowed].min(initial=np.inf)
    return min(
        resolved,
        stretch * waves[(tail <= start.noise(waves)) & (tail < _FAINT)].min(initial=np.inf),
    )


def is_slow(waves: np.ndarray, tail: np.ndarray, wave: float, dim: int) -> bool:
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
    return snapped(window, limits)


def snapped(window: np.ndarray, limits: np.ndarray) -> np.ndarray:
    """`window`, with each end on its limit if it lies beyond that or near it."""
    gaps = (window - limits) * [1, -1]
    return np.where(gaps < GROWTH / 2 * np.diff(window), limits, window)


def _fast(counts: np.ndarray) -> np.ndarray:
    """The next lengths that are transformed quickly."""
    return np.array([next_fast_len(max(math.ceil(n - 1e-6), FEWEST), real=True) for n in counts])
