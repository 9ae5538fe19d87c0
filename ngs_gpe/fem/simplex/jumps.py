"""Integrate a function over cells that a jump runs through.

The jump parts a cell's vertices into two sets. Every segment from the face of one set to the face
of the other crosses it once. Bisection finds the crossing, and each side gets its own Gauss rule.
Where the jump is a smooth surface, that converges as fast as for a smooth function.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...parallel.threads import CACHE_SIZE, batches
from . import polynomials

# Gives the values (k, n) at barycentric points (k, n, d + 1) of the cells with these numbers.
CellSampler = Callable[[np.ndarray, np.ndarray], np.ndarray]

_INSET = 1e-10


class _Segments(NamedTuple):
    """m segments from one face of the reference simplex to the opposite one."""

    starts: np.ndarray  # (m, d + 1)
    ends: np.ndarray  # (m, d + 1)
    weights: np.ndarray  # (m,)


def across_jumps(
    sample: CellSampler, cells: np.ndarray, dim: int, degree: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Those of the `cells` that hold one clean jump, their modes, and the error of each mode."""
    corners = np.eye(dim + 1) * (1 - (dim + 1) * _INSET) + _INSET
    values = sample(cells, np.broadcast_to(corners, (len(cells), *corners.shape)))
    ranked = np.sort(values, axis=1)
    gap = np.diff(ranked, axis=1).argmax(axis=1)
    sides = (values > ranked[np.arange(len(cells)), gap, None]) @ 2 ** np.arange(dim + 1)

    found, modes = [cells[:0]], [np.zeros((2, 0, polynomials.size(dim, degree)))]
    for side in np.unique(sides[sides > 0]):
        upper, group = (side >> np.arange(dim + 1)) % 2 == 1, cells[sides == side]
        # The jump must cross each edge between the two sets.
        starts, ends = np.broadcast_arrays(corners[~upper, None], corners[upper])
        edges = _Segments(starts.reshape(-1, dim + 1), ends.reshape(-1, dim + 1), np.zeros(0))
        group = group[_crossings(sample, group, edges, 12)[1]]
        if group.size:
            fine, clean = _modes(sample, group, upper, degree // 2 + 3, degree)
            if clean.any():
                coarse, _ = _modes(sample, group[clean], upper, degree // 2 + 2, degree)
                found.append(group[clean])
                modes.append(np.array([fine[clean], fine[clean] - coarse]))
    fine, change = np.concatenate(modes, axis=1)
    return np.concatenate(found), fine, 4 * np.abs(change)


def _crossings(
    sample: CellSampler, cells: np.ndarray, segments: _Segments, halvings: int
) -> tuple[np.ndarray, np.ndarray]:
    """Where (k, m) on each segment the jump lies, and whether (k,) all segments have one."""

    def at(t: np.ndarray) -> np.ndarray:
        return sample(cells, segments.starts + t[..., None] * (segments.ends - segments.starts))

    low = np.zeros((len(cells), len(segments.starts)))
    below, above = at(low + _INSET), at(low + 1 - _INSET)
    height = np.abs(above - below)
    for halving in range(1, halvings + 1):
        middle = at(low + 0.5**halving)
        beyond = np.abs(middle - below) < np.abs(middle - above)
        low += beyond * 0.5**halving
        below, above = np.where(beyond, middle, below), np.where(beyond, above, middle)
    return low + 0.5 ** (halvings + 1), (np.abs(above - below) > 0.2 * height).all(axis=1)


def _modes(
    sample: CellSampler, cells: np.ndarray, upper: np.ndarray, npoints: int, degree: int
) -> tuple[np.ndarray, np.ndarray]:
    """The modes (k, size) by one rule, and whether (k,) the jump is clean enough to trust them."""
    dim, highs, corners = len(upper) - 1, int(upper.sum()), np.eye(len(upper))
    low, high = polynomials.gauss(dim - highs, npoints), polynomials.gauss(highs - 1, npoints)
    starts, ends, weights = segments = _Segments(
        np.repeat(low.points @ corners[~upper], len(high.weights), axis=0),
        np.tile(high.points @ corners[upper], (len(low.weights), 1)),
        np.outer(low.weights, high.weights).ravel(),
    )
    crossings, clean = _crossings(sample, cells, segments, 36)
    line, modes = (
        polynomials.gauss(1, npoints),
        np.empty((len(cells), polynomials.size(dim, degree))),
    )
    for batch in batches(len(cells), 4 * CACHE_SIZE / (modes.shape[1] * 2 * npoints**dim)):
        cut, along = crossings[batch, :, None], line.points[:, 1]
        t = np.concatenate([cut * along, cut + (1 - cut) * along], axis=2)
        lengths = np.concatenate([cut * line.weights, (1 - cut) * line.weights], axis=2)
        density = highs * math.comb(dim, highs) * t ** (highs - 1) * (1 - t) ** (dim - highs)
        points = starts[:, None] + t[..., None] * (ends - starts)[:, None]
        masses = (weights[:, None] * lengths * density).reshape(len(cut), -1)
        masses *= sample(cells[batch], points.reshape(len(cut), -1, dim + 1))
        table = polynomials.orthonormal(degree, points.reshape(-1, dim + 1)).T
        modes[batch] = np.einsum("nkq,kq->kn", table.reshape(len(table), *masses.shape), masses)
    return modes, clean
