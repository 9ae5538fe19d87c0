"""Approximate a rough function by piecewise polynomials, on subdivided elements.

Only the moments of a potential up to degree 2p enter ∫ V|u|². So a potential that jumps or peaks
inside an element is fitted on ever smaller cells, and that fit is projected back to the element.
The energy kernel then keeps its fixed quadrature rule.
"""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from ...parallel.threads import CACHE_SIZE, batches, each
from . import polynomials
from .jumps import across_jumps

_MAX_DEPTH = 42
# Along a kink, many cells of low degree beat few of high degree.
_LOW_DEGREE = 4
_MANY_POINTS = 1_500_000
_ROUND_OFF = 2e-13
_MOST_JUMPS = {1: 20_000, 2: 20_000, 3: 8_000}
# A misfit below the first share of the function is faint. It may be the skirt of a narrow peak if
# it exceeds the second share of the higher modes, and so many such cells get a closer look.
_FAINT, _SPIKY, _MOST_SUSPECTS = 1e-3, 0.1, 64
# One sweep aims at this share of the target, but at no less than the second share of the error.
_SWEEP_AIM, _SWEEP_LEAST = 0.3, 0.01
# From so many cells on, their errors are believed to cancel: to the second number times what was
# seen, and no further than to the third share.
_MANY_CELLS, _CANCELLATION_SAFETY, _MOST_CANCELLED = 64, 6, 0.03
# A peak or a jump stands out by this share of the function's range.
_STANDS_OUT = 0.1
# An element is smooth if its own polynomials lose less than this share of the variation.
_SMOOTH_LOSS = 1e-3

# The degree of a function that is no polynomial, but has nothing that a Gauss rule could miss.
SMOOTH = 1000

Sampler = Callable[[np.ndarray, np.ndarray], np.ndarray]


class Fit(NamedTuple):
    """A function on k elements."""

    modes: np.ndarray  # (k, size) its L² projection
    misfit: np.ndarray  # (k,) the mean error of the piecewise fit, as far as it can affect ∫ V|u|²
    degree: np.ndarray  # (k,) the degree of the function if it is a polynomial; else SMOOTH or inf


class Peak(NamedTuple):
    """A narrow feature in an element."""

    barycentric: np.ndarray  # (d + 1,)
    value: float
    depth: float  # after so many halvings a cell is about as small as the peak; inf at a pole


@dataclass(eq=False)
class _Generation:
    """Cells that were fitted together."""

    rows: np.ndarray  # (m,) which of the k elements each lies in
    corners: np.ndarray  # (m, d + 1, d + 1)
    modes: np.ndarray  # (m, size)
    misfit: np.ndarray  # (m,) as in `Fit`; 0 once the cell is split
    depth: int
    origins: list[tuple["_Generation", np.ndarray]]  # the cells that these are the children of


class Subdivision:
    """A piecewise fit of `degree`, on trees of cells that start as the k `elements`.

    `sample(elements, barycentric)` gives the values (k, n) at points (k, n, d + 1). `walls`
    (k, d + 1) marks the facets at which u vanishes, so that the fit matters less near them.

    Attributes:
        means, lows, highs: (k,) of the function on each element, as far as it was seen.
        summits: (k, d + 1) the middle of the points at which it was highest.
        broken: (k,) whether a jump was found inside.
    """

    def __init__(
        self, sample: Sampler, dim: int, elements: np.ndarray, degree: int, walls: np.ndarray
    ) -> None:
        self._sample, self._dim, self._elements, self._degree = sample, dim, elements, degree
        self._generations: list[_Generation] = []
        self._walls, self._cancellation = walls, np.ones(len(elements))
        self.broken = np.zeros(len(elements), bool)
        self.points, self.summits = 0, np.zeros((len(elements), dim + 1))
        self.means, self.lows, self.highs = np.outer([1, 1, -1], np.full(len(elements), np.inf))

    def probe(self, depths: np.ndarray, least: int) -> None:
        """Fit each element on all its cells at the given depth, to degree `least` or more."""
        count, corners = len(self._elements), np.eye(self._dim + 1)
        roots = self._blank(np.arange(count), np.tile(corners, (count, 1, 1)), 0, [])
        generation, total = roots, int((2.0 ** (self._dim * depths)).sum())
        self.means = np.zeros(count)
        while True:
            deeper = depths[generation.rows] > generation.depth
            self._fit(generation, np.flatnonzero(~deeper), total, max(least, _LOW_DEGREE))
            volume = 0.5 ** (self._dim * generation.depth)
            self.means += volume * np.bincount(generation.rows, generation.modes[:, 0], count)
            if not deeper.any():
                break
            generation = self._split([(generation, np.flatnonzero(deeper))])
        # The faint skirt of a peak between the points: look closer, however small it is.
        for generation in list(self._generations):
            faint = generation.misfit < _FAINT * np.abs(generation.modes).max(axis=1)
            low = polynomials.size(self._dim, _LOW_DEGREE)
            spiky = generation.misfit > _SPIKY * np.linalg.norm(generation.modes[:, low:], axis=1)
            suspects = np.flatnonzero(faint & spiky & (generation.misfit > 0))
            for _ in range(2 if 0 < len(suspects) <= _MOST_SUSPECTS else 0):
                generation = self._split([(generation, suspects)])
                self._fit(generation, np.arange(len(generation.rows)), 0)
                suspects = np.argsort(-generation.misfit, kind="stable")[: len(suspects)]

    def improve(self, weights: Callable[[], np.ndarray], target: float, budget: float) -> None:
        """Split cells until Σ weight × misfit ≤ target, or `budget` points were sampled."""
        while True:
            open_ = [g for g in self._generations if g.depth < _MAX_DEPTH and g.misfit.any()]
            scaled = weights() * self._cancellation
            errors = [g.misfit * scaled[g.rows] / 2.0 ** (self._dim * g.depth) for g in open_]
            ranked = np.sort(np.concatenate([np.zeros(1), *errors]))[::-1]
            room = int((budget - self.points) / (2**self._dim * self._cost(_LOW_DEGREE)))
            if ranked.sum() <= target or room < 1:
                return
            share = ranked.sum() - max(_SWEEP_AIM * target, _SWEEP_LEAST * ranked.sum())
            count = min(int(np.searchsorted(np.cumsum(ranked), share)) + 1, room)
            by_depth = defaultdict(list)
            for generation, error in zip(open_, errors, strict=True):
                if (chosen := np.flatnonzero(error >= ranked[count - 1])).size:
                    by_depth[generation.depth].append((generation, chosen))
            self._sweep(list(by_depth.values()), count * 2**self._dim)

    def _sweep(self, groups: list[list[tuple[_Generation, np.ndarray]]], peers: int) -> None:
        """Split cells, and learn how far the errors of many cells cancel in an element."""
        tallies = np.zeros((4, len(self._elements)))
        for origins in groups:
            means = np.concatenate([cells.modes[chosen, 0] for cells, chosen in origins])
            misfits = np.concatenate([cells.misfit[chosen] for cells, chosen in origins])
            children = self._split(origins)
            self._fit(children, np.arange(len(children.rows)), peers)
            volume = 0.5 ** (self._dim * (children.depth - 1))
            change = volume * (children.modes[:, 0].reshape(len(means), -1).mean(axis=1) - means)
            for tally, terms in zip(
                tallies, (None, change, change**2, volume * misfits), strict=True
            ):
                tally += np.bincount(children.rows[:: 2**self._dim], terms, len(tally))
        self.means += tallies[1]
        many = tallies[0] >= _MANY_CELLS
        _, total, squares, misfit = tallies[:, many]
        seen = (np.abs(total) + np.sqrt(squares)) / misfit
        self._cancellation[many] = np.clip(_CANCELLATION_SAFETY * seen, _MOST_CANCELLED, 1)

    def peaks(self) -> dict[int, Peak]:
        """For each element whose function is roughest on some small cell, that place."""
        count, dim = len(self._elements), self._dim
        shape = count, 1 + max(generation.depth for generation in self._generations)
        heights, means, places = np.zeros(shape), np.zeros(shape), np.zeros((*shape, dim + 1))
        lowest, highest = np.full(count, np.inf), np.full(count, -np.inf)
        for cells in self._generations:
            size = np.linalg.norm(cells.modes[:, dim + 1 :], axis=1)  # what no plane explains
            ranked = np.flatnonzero(size)[np.argsort(size[size > 0])]
            np.minimum.at(lowest, cells.rows[ranked], cells.modes[ranked, 0])
            np.maximum.at(highest, cells.rows[ranked], cells.modes[ranked, 0])
            ranked = ranked[size[ranked] > heights[cells.rows[ranked], cells.depth]]
            where = cells.rows[ranked], cells.depth
            heights[where], means[where] = size[ranked], cells.modes[ranked, 0]
            places[where] = cells.corners[ranked].mean(axis=1)
        found, depths = {}, heights.argmax(axis=1)
        tall = heights.max(axis=1) > _STANDS_OUT * (highest - lowest)
        for row in np.flatnonzero((depths >= 3) & tall):
            depth = int(depths[row])
            found[int(self._elements[row])] = Peak(places[row, depth], means[row, depth], depth)
        return found

    def result(self) -> Fit:
        """Project the piecewise fit back to the elements. The object is spent afterwards."""
        dim, count = self._dim, len(self._elements)
        size = polynomials.size(dim, self._degree)
        misfit, lost = np.zeros(count), np.zeros(count)
        while self._generations:
            cells = self._generations.pop()
            misfit += np.bincount(cells.rows, cells.misfit, count) / 2.0 ** (dim * cells.depth)
            if not cells.origins:
                continue
            known = cells.modes.shape[1]
            maps = np.hstack(
                [polynomials.restriction(self._degree, c)[:, :known] for c in _red(dim)]
            )
            children = cells.modes.reshape(-1, maps.shape[1])
            merged = children @ maps.T / 2**dim
            np.maximum.at(lost, cells.rows[:: 2**dim], np.abs(merged @ maps - children).max(axis=1))
            for parent, chosen in cells.origins:
                parent.modes = _padded(parent.modes, size)
                parent.modes[chosen], merged = merged[: len(chosen)], merged[len(chosen) :]
        modes = _padded(cells.modes, size)
        noise = _ROUND_OFF * np.abs(modes).max(axis=1)
        degrees = polynomials.degrees(dim, self._degree)
        degree = ((np.abs(modes) > noise[:, None]) * degrees).max(axis=1)
        exact = (misfit == 0) & (lost <= noise) & (degree < self._degree)
        smooth = (misfit == 0) & (lost <= _SMOOTH_LOSS * np.abs(modes[:, 1:]).max(axis=1))
        degree = np.where(exact, degree, np.where(smooth, SMOOTH, np.inf))
        return Fit(modes, misfit * self._cancellation, degree)

    def _blank(
        self,
        rows: np.ndarray,
        corners: np.ndarray,
        depth: int,
        origins: list[tuple[_Generation, np.ndarray]],
    ) -> _Generation:
        modes, misfit = np.zeros((len(rows), 1)), np.zeros(len(rows))
        self._generations.append(_Generation(rows, corners, modes, misfit, depth, origins))
        return self._generations[-1]

    def _split(self, origins: list[tuple[_Generation, np.ndarray]]) -> _Generation:
        """The children of the chosen cells, which are all of one depth."""
        for cells, chosen in origins:
            cells.misfit[chosen] = 0
        corners = np.concatenate([cells.corners[chosen] for cells, chosen in origins])
        corners = (np.array(_red(self._dim)) @ corners[:, None]).reshape(-1, *corners.shape[1:])
        rows = np.concatenate([cells.rows[chosen] for cells, chosen in origins])
        return self._blank(np.repeat(rows, 2**self._dim), corners, origins[0][0].depth + 1, origins)

    def _cost(self, degree: int) -> int:
        return len(_stencil(self._dim, degree)[0])

    def _fit(
        self, cells: _Generation, which: np.ndarray, peers: int, least: int = _LOW_DEGREE
    ) -> None:
        """Fit some cells, at a degree that suits a sweep over `peers` cells."""
        many = peers * self._cost(self._degree) > _MANY_POINTS
        degree = min(least, self._degree) if many else self._degree
        points, analysis, synthesis, weights = _stencil(self._dim, degree)
        cells.modes = _padded(cells.modes, len(synthesis))
        self.points += len(which) * len(points)
        (lows, highs), tops = np.empty((2, len(which))), np.empty((len(which), self._dim + 1))

        def sample(some: np.ndarray, where: np.ndarray) -> np.ndarray:
            return self._sample(self._elements[cells.rows[some]], where @ cells.corners[some])

        def fit(batch: slice) -> np.ndarray:
            some = which[batch]
            values = sample(some, points)
            lows[batch], highs[batch] = values.min(axis=1), values.max(axis=1)
            highest = values == highs[batch, None]
            tops[batch] = highest @ points
            modes = values[:, : len(analysis)] @ analysis
            misses = np.abs(modes @ synthesis - values)
            misfit, noise = misses @ weights, _ROUND_OFF * np.abs(modes).max(axis=1)
            cells.modes[some, : len(synthesis)], cells.misfit[some] = (
                modes,
                misfit * (misfit > noise),
            )
            # A polynomial misses a jump by a good part of its height.
            return some[
                (misfit > noise) & (misses.max(axis=1) > _STANDS_OUT * (highs[batch] - lows[batch]))
            ]

        broken = [which[:0], *each(fit, batches(len(which), CACHE_SIZE / 2 / len(points)))]
        self._note_range(cells, which, lows, highs, tops)
        if 0 < len(suspects := np.concatenate(broken)) <= _MOST_JUMPS[self._dim]:
            # On a small cell, |u|² has next to nothing in its higher modes.
            degree = min(self._degree, max(6, 2 * self._degree // (1 + cells.depth)))
            found, modes, errors = across_jumps(sample, suspects, self._dim, degree)
            errors = errors @ 0.5 ** ((1 + cells.depth) * polynomials.degrees(self._dim, degree))
            self.points += 5 * len(found) * self._cost(degree)
            self.broken[cells.rows[found]] = True
            better = errors < cells.misfit[found]
            found, cells.modes = found[better], _padded(cells.modes, modes.shape[1])
            cells.modes[found] = _padded(modes[better], cells.modes.shape[1])
            cells.misfit[found] = errors[better]
        reach = np.where(self._walls[cells.rows[which]], cells.corners[which].max(axis=1), 1)
        cells.misfit[which] *= np.minimum(1, 100 * reach.min(axis=1)) ** 2

    def _note_range(
        self,
        cells: _Generation,
        which: np.ndarray,
        lows: np.ndarray,
        highs: np.ndarray,
        tops: np.ndarray,
    ) -> None:
        rows = cells.rows[which]
        np.minimum.at(self.lows, rows, lows)
        np.maximum.at(self.highs, rows, highs)
        best = highs == self.highs[rows]
        sums, seen = np.zeros_like(self.summits), np.unique(rows[best])
        np.add.at(sums, rows[best], (tops[best, None] @ cells.corners[which[best]])[:, 0])
        self.summits[seen] = sums[seen] / sums[seen].sum(axis=1, keepdims=True)


@cache
def _red(dim: int) -> list[polynomials.Corners]:
    vertices, children = polynomials.red_refinement(dim)
    return [polynomials.as_corners(corners) for corners in vertices[children]]


@cache
def _stencil(dim: int, degree: int) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Sample points, the maps from values to modes and back, and the weights of the misfit.

    Besides a Gauss rule there are points just inside each facet. They catch a jump that runs
    between the facet and the outermost Gauss points, and weigh as much as that sliver.
    """
    npoints = degree + 1 + (dim == 1)
    rule, facet = polynomials.gauss(dim, npoints), polynomials.gauss(dim - 1, min(npoints, 7))
    rim = [np.insert(facet.points * (1 - 1e-9), j, 1e-9, axis=1) for j in range(dim + 1)]
    points = np.vstack([rule.points, *rim])
    synthesis = polynomials.orthonormal(degree, points).T
    analysis = (synthesis[:, : len(rule.weights)] * rule.weights).T
    sliver = np.tile(facet.weights, dim + 1) * 2 * dim / npoints**2
    return points, analysis, synthesis, np.concatenate([rule.weights, sliver])


def _padded(modes: np.ndarray, size: int) -> np.ndarray:
    return modes if modes.shape[1] >= size else np.pad(modes, ((0, 0), (0, size - modes.shape[1])))
