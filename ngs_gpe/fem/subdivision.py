"""Approximate a rough function by piecewise polynomials, on subdivided elements.

Only the moments of a potential up to degree 2p enter ∫ V|u|². So a potential that jumps or peaks
inside an element is fitted on ever smaller cells, and that fit is projected back to the element.
The energy kernel then keeps its fixed quadrature rule.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from ..threads import CACHE_SIZE, batches
from . import polynomials

_MAX_DEPTH = 42
# Along a jump, many cells of low degree beat few of high degree.
_LOW_DEGREE = 4
_MANY_POINTS = 1_500_000
_ROUND_OFF = 2e-13

Sampler = Callable[[np.ndarray, np.ndarray], np.ndarray]


class Fit(NamedTuple):
    """A function on k elements."""

    modes: np.ndarray  # (k, size) its L² projection
    misfit: np.ndarray  # (k,) the mean distance between the function and the piecewise fit
    degree: np.ndarray  # (k,) the degree of the function, where it is a polynomial; else inf


@dataclass(eq=False)
class _Generation:
    """Cells that were fitted together."""

    rows: np.ndarray  # (m,) which of the k elements each lies in
    corners: np.ndarray  # (m, d + 1, d + 1)
    modes: np.ndarray  # (m, size)
    misfit: np.ndarray  # (m,) as in `Fit`; 0 once the cell is split
    depth: int
    parent: "_Generation | None"
    origins: np.ndarray  # (m / 2ᵈ,) the cells of `parent` that these are the children of


class Subdivision:
    """A piecewise fit of `degree`, on trees of cells that start as the k `elements`.

    `sample(elements, barycentric)` gives the values (k, n) at points (k, n, d + 1).
    """

    def __init__(self, sample: Sampler, dim: int, elements: np.ndarray, degree: int) -> None:
        self._sample, self._dim, self._elements, self._degree = sample, dim, elements, degree
        self._generations: list[_Generation] = []
        self.points = 0

    def probe(self, depths: np.ndarray) -> None:
        """Fit each element on all its cells at the given depth."""
        count, corners = len(self._elements), np.eye(self._dim + 1)
        roots = self._blank(np.arange(count), np.tile(corners, (count, 1, 1)), 0, None, depths[:0])
        generation, total = roots, int((2.0 ** (self._dim * depths)).sum())
        while True:
            deeper = depths[generation.rows] > generation.depth
            self._fit(generation, np.flatnonzero(~deeper), total)
            if not deeper.any():
                break
            generation = self._split(generation, np.flatnonzero(deeper))
        # The faint skirt of a peak between the points: look closer, however small it is.
        for generation in list(self._generations):
            faint = generation.misfit < 1e-3 * np.abs(generation.modes).max(axis=1)
            low = polynomials.size(self._dim, _LOW_DEGREE)
            spiky = generation.misfit > 0.1 * np.linalg.norm(generation.modes[:, low:], axis=1)
            suspects = np.flatnonzero(faint & spiky & (generation.misfit > 0))
            for _ in range(2 if 0 < len(suspects) <= 64 else 0):
                generation = self._split(generation, suspects)
                self._fit(generation, np.arange(len(generation.rows)), 0)
                suspects = np.argsort(-generation.misfit, kind="stable")[: len(suspects)]

    def improve(self, weights: np.ndarray, target: float, budget: float) -> None:
        """Split cells until Σ weight × misfit ≤ target, or `budget` points were sampled."""
        while True:
            open_ = [g for g in self._generations if g.depth < _MAX_DEPTH and g.misfit.any()]
            errors = [g.misfit * weights[g.rows] / 2.0 ** (self._dim * g.depth) for g in open_]
            ranked = np.sort(np.concatenate([np.zeros(1), *errors]))[::-1]
            room = int((budget - self.points) / (2**self._dim * self._cost(_LOW_DEGREE)))
            if ranked.sum() <= target or room < 1:
                return
            share = min(0.9 * ranked.sum(), 2 * (ranked.sum() - target))
            count = min(int(np.searchsorted(np.cumsum(ranked), share)) + 1, room)
            for generation, error in zip(open_, errors, strict=True):
                if (chosen := np.flatnonzero(error >= ranked[count - 1])).size:
                    children = self._split(generation, chosen)
                    self._fit(children, np.arange(len(children.rows)), count * 2**self._dim)

    def poles(self) -> dict[int, np.ndarray]:
        """The elements in which the function grows without bound, and where it does so."""
        count = len(self._elements)
        depths, typical = np.zeros(count, int), np.zeros(count)
        peaks, places = np.zeros(count), np.zeros((count, self._dim + 1))
        for generation in self._generations:
            np.maximum.at(depths, generation.rows, generation.depth)
            size = np.abs(generation.modes[:, 0])
            ranked = np.argsort(size)
            ranked = ranked[size[ranked] > peaks[generation.rows[ranked]]]
            peaks[generation.rows[ranked]] = size[ranked]
            places[generation.rows[ranked]] = generation.corners[ranked].mean(axis=1)
            if generation.depth <= 5:
                np.maximum.at(typical, generation.rows, size)
        found = np.flatnonzero((depths >= 10) & (peaks > 8 * typical))
        return {int(self._elements[row]): places[row] for row in found}

    def result(self) -> Fit:
        """Project the piecewise fit back to the elements. The object is spent afterwards."""
        dim, count = self._dim, len(self._elements)
        size = polynomials.size(dim, self._degree)
        misfit, lost = np.zeros(count), np.zeros(count)
        while self._generations:
            cells = self._generations.pop()
            misfit += np.bincount(cells.rows, cells.misfit, count) / 2.0 ** (dim * cells.depth)
            if cells.parent is None:
                continue
            known = cells.modes.shape[1]
            maps = np.hstack(
                [polynomials.restriction(self._degree, c)[:, :known] for c in _red(dim)]
            )
            children = cells.modes.reshape(len(cells.origins), -1)
            merged = children @ maps.T / 2**dim
            change = np.abs(merged @ maps - children).max(axis=1)
            np.maximum.at(lost, cells.parent.rows[cells.origins], change)
            cells.parent.modes = _padded(cells.parent.modes, size)
            cells.parent.modes[cells.origins] = merged
        modes = _padded(cells.modes, size)
        noise = _ROUND_OFF * np.abs(modes).max(axis=1)
        degrees = np.sort(polynomials.multi_indices(dim, self._degree).sum(axis=1))
        degree = ((np.abs(modes) > noise[:, None]) * degrees).max(axis=1)
        exact = (misfit == 0) & (lost <= noise) & (degree < self._degree)
        return Fit(modes, misfit, np.where(exact, degree, np.inf))

    def _blank(
        self,
        rows: np.ndarray,
        corners: np.ndarray,
        depth: int,
        parent: _Generation | None,
        origins: np.ndarray,
    ) -> _Generation:
        modes, misfit = np.zeros((len(rows), 1)), np.zeros(len(rows))
        self._generations.append(_Generation(rows, corners, modes, misfit, depth, parent, origins))
        return self._generations[-1]

    def _split(self, cells: _Generation, chosen: np.ndarray) -> _Generation:
        cells.misfit[chosen] = 0
        corners = np.array(_red(self._dim)) @ cells.corners[chosen, None]
        rows = np.repeat(cells.rows[chosen], 2**self._dim)
        return self._blank(
            rows, corners.reshape(-1, *corners.shape[2:]), cells.depth + 1, cells, chosen
        )

    def _cost(self, degree: int) -> int:
        return len(_stencil(self._dim, degree)[0])

    def _fit(self, cells: _Generation, which: np.ndarray, peers: int) -> None:
        """Fit some cells, at a degree that suits a sweep over `peers` cells."""
        many = peers * self._cost(self._degree) > _MANY_POINTS
        degree = min(_LOW_DEGREE, self._degree) if many else self._degree
        points, analysis, synthesis, weights = _stencil(self._dim, degree)
        cells.modes = _padded(cells.modes, len(synthesis))
        self.points += len(which) * len(points)

        for batch in batches(len(which), CACHE_SIZE / 4 / len(points)):
            some = which[batch]
            values = self._sample(self._elements[cells.rows[some]], points @ cells.corners[some])
            modes = cells.modes[some] = values[:, : len(analysis)] @ analysis
            misfit = np.abs(modes @ synthesis - values) @ weights
            cells.misfit[some] = misfit * (misfit > _ROUND_OFF * np.abs(modes).max(axis=1))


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
    width = degree + 1 + (dim == 1)
    rule, facet = polynomials.gauss(dim, width), polynomials.gauss(dim - 1, min(width, 7))
    rim = [np.insert(facet.points * (1 - 1e-9), j, 1e-9, axis=1) for j in range(dim + 1)]
    points = np.vstack([rule.points, *rim])
    synthesis = polynomials.orthonormal(degree, points).T
    analysis = (synthesis[:, : len(rule.weights)] * rule.weights).T
    sliver = np.tile(facet.weights, dim + 1) * 2 * dim / width**2
    return points, analysis, synthesis, np.concatenate([rule.weights, sliver])


def _padded(modes: np.ndarray, size: int) -> np.ndarray:
    return modes if modes.shape[1] >= size else np.pad(modes, ((0, 0), (0, size - modes.shape[1])))
