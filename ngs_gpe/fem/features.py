"""Where a potential in a box is not smooth: planes that it jumps or bends across, and the rest.

High differences of evenly spaced samples are tiny where a function is resolved. Where they are not,
closer samples tell a singularity, at which they fall slowly, from a fine but smooth feature.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from ..linalg.banded import along
from .box_field import BoxField, probe_points

# The order of the differences, and a lower one to compare with.
_ORDER, _LOWER = 12, 8
# As shares of the potential: a difference above the first is not resolved. Above the second,
# round-off, it is a faint skirt of something narrow if it has the third share of the lower one.
_UNRESOLVED, _ROUND_OFF, _SPIKY = 1e-4, 1e-13, 0.3
# Each look takes samples this much closer. A smooth feature's differences then fall by more than
# the second factor, while a jump's stay and a kink's fall by 4.
_ZOOM, _SMOOTH_FALL = 4, 300
# A feature that is unresolved at more than this share of the probes is a pattern, not a spot.
_WIDESPREAD = 0.05
# So many places on an axis are looked at in each of so many rounds.
_CANDIDATES, _ROUNDS = 128, 5
# A plane stays put, to this share of the box, when the line through it moves aside by the second.
_SAME_PLANE, _ASIDE = 1e-9, 1e-4
# Differences are taken of values cut off here, so that they cannot overflow.
_HUGE = 1e200


class Interface(NamedTuple):
    """A plane x = const, across which the potential or its slope jumps."""

    position: float
    rises: tuple[float, float]  # the most by which it is higher just below, and just above


class Features(NamedTuple):
    """What is not smooth.

    Attributes:
        planes: For each axis, in rising order.
        spots: (n, d) points near poles, narrow peaks, and curved jumps or kinks.
        curved_jump: Whether one of them is a jump.
    """

    planes: list[list[Interface]]
    spots: np.ndarray
    curved_jump: bool = False

    @property
    def smooth(self) -> bool:
        """Whether there is nothing."""
        return not (any(self.planes) or len(self.spots))


def find_features(field: BoxField) -> Features:
    """Probe the potential, and again between the planes that were found."""
    planes: list[list[Interface]] = [[] for _ in range(field.dim)]
    if field.polynomial is not None:
        return Features(planes, np.zeros((0, field.dim)))
    axes, values = field.probes
    pieces = [[axis] for axis in axes]
    for _ in range(_ROUNDS):
        found = [_look(field, pieces, values.real, axis) for axis in range(field.dim)]
        before = sum(map(len, planes))
        for axis, (new, _, _) in enumerate(found):
            planes[axis] = _merged(planes[axis] + new, _SAME_PLANE * np.ptp(field.bounds[axis]))
        if sum(map(len, planes)) == before:
            break
        pieces = [_between(field, i, own, len(axes[i])) for i, own in enumerate(planes)]
        values = field.sample([np.concatenate(parts) for parts in pieces])
    return Features(planes, np.vstack([f[1] for f in found]), any(f[2] for f in found))


def _between(field: BoxField, axis: int, planes: list[Interface], count: int) -> list[np.ndarray]:
    ends = [field.bounds[axis, 0], *(plane.position for plane in planes), field.bounds[axis, 1]]
    spacing = (ends[-1] - ends[0]) / count
    return [
        probe_points(low, high, max(round((high - low) / spacing), _ORDER + 2), axis)
        for low, high in itertools.pairwise(ends)
    ]


def _look(
    field: BoxField, pieces: list[list[np.ndarray]], values: np.ndarray, axis: int
) -> tuple[list[Interface], np.ndarray, bool]:
    """The planes across `axis`, the other rough places, and whether one of those is a jump."""
    axes = [np.concatenate(parts) for parts in pieces]
    rough, starts = _roughness(pieces[axis], np.moveaxis(values, axis, -1))
    lines = rough.reshape(-1, len(starts))
    worst = lines.max(axis=0)
    padded = np.pad(worst, 1)
    windows = np.flatnonzero((worst > 0) & (worst >= padded[:-2]) & (worst >= padded[2:]))
    windows = windows[np.argsort(-worst[windows], kind="stable")[:_CANDIDATES]]
    if not windows.size:
        return [], np.zeros((0, field.dim)), False

    others = [other for other in range(field.dim) if other != axis]
    places = np.unravel_index(lines[:, windows].argmax(axis=0), rough.shape[:-1] or (1,))
    points = np.zeros((field.dim, len(windows)))
    for other, place in zip(others, places, strict=False):
        points[other] = axes[other][place]
    ends = axes[axis][starts[windows]], axes[axis][starts[windows] + _ORDER]
    aside = points + _ASIDE * np.sqrt([[2], [3], [5]])[: field.dim] * (field.bounds[:, :1] - points)
    found, singular, rises = _zoom(field, np.hstack([points, aside]), axis, *np.tile(ends, 2))
    (points[axis], moved), (singular, also) = found.reshape(2, -1), singular.reshape(2, -1)
    rises = rises[: len(windows)]
    planar = (
        singular & also & (np.abs(moved - points[axis]) < _SAME_PLANE * np.ptp(field.bounds[axis]))
    )

    planes = [
        Interface(float(position), (max(-rise, 0.0), max(rise, 0.0)))
        for position, rise in zip(points[axis, planar], rises[planar].tolist(), strict=True)
    ]
    spots = ~planar & (singular | (np.count_nonzero(rough) < _WIDESPREAD * rough.size))
    return planes, points[:, spots].T, bool((rises[spots] != 0).any())


def _roughness(pieces: list[np.ndarray], values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The high differences along the last axis, 0 where harmless; and where each starts."""
    ends = np.cumsum([len(piece) for piece in pieces])
    starts = np.concatenate(
        [np.arange(e - len(p), e - _ORDER) for p, e in zip(pieces, ends, strict=True)]
    )
    values = np.clip(values, -_HUGE, _HUGE)
    typical = np.median(values.ravel()[:: 1 + values.size // 5000] - values.min())
    size = _windowed(np.abs(_stencil(_ORDER)), np.abs(values), starts) + (typical + 1e-300)
    high = np.abs(_windowed(_stencil(_ORDER), values, starts)) / size
    if (worst := high.max()) > _UNRESOLVED:
        return high * (high > _UNRESOLVED), starts
    lower = (
        np.abs(_windowed(np.pad(_stencil(_LOWER), (_ORDER - _LOWER) // 2), values, starts)) / size
    )
    faint = worst > max(_ROUND_OFF, _SPIKY * lower.max())
    return high * (faint & (high > worst / 10)), starts


def _windowed(stencil: np.ndarray, values: np.ndarray, starts: np.ndarray) -> np.ndarray:
    if values.ndim == 1:
        return np.correlate(values, stencil)[starts]
    matrix = np.zeros((len(starts), values.shape[-1]))
    matrix[np.arange(len(starts))[:, None], starts[:, None] + np.arange(len(stencil))] = stencil
    return along(matrix, values, -1)


def _stencil(order: int) -> np.ndarray:
    return np.array([(-1) ** i * math.comb(order, i) for i in range(order + 1)]) / 2**order


def _zoom(
    field: BoxField, points: np.ndarray, axis: int, low: np.ndarray, high: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Follow the roughest place of each line: its position, whether it is singular, its jump."""
    count, resolution = len(low), 4 * np.finfo(float).eps * np.abs(field.bounds[axis]).max()
    singular, before, rises = np.ones(count, bool), np.zeros(count), np.zeros(count)
    active, steps = np.arange(count), np.linspace(0, 1, _ZOOM * _ORDER + 1)
    while active.size:
        x = low[active, None] + (high - low)[active, None] * steps
        where = np.repeat(points[:, active], len(steps), axis=1)
        where[axis] = x.ravel()
        values = np.clip(field.at(where).real, -_HUGE, _HUGE).reshape(x.shape)
        windows = np.lib.stride_tricks.sliding_window_view(values, _ORDER + 1, axis=1)
        differences, rows = np.abs(windows @ _stencil(_ORDER)), np.arange(len(active))
        best = differences.argmax(axis=1)
        size, own = differences[rows, best], windows[rows, best]
        lost = size <= _ROUND_OFF * np.abs(own).max(axis=1)
        singular[active] = size > before[active] / _SMOOTH_FALL
        singular[active[lost & (before[active] == 0)]] = False
        kept = ~lost & singular[active]
        low[active[kept]], high[active[kept]] = x[rows, best][kept], x[rows, best + _ORDER][kept]
        done = (high - low)[active] <= _ORDER * resolution
        rises[active] = (own[:, -1] - own[:, 0]) * (done & kept & (size > before[active] / 2))
        before[active], active = size, active[kept & ~done]
    return (low + high) / 2, singular, rises


def _merged(planes: list[Interface], distance: float) -> list[Interface]:
    """One plane for those that coincide; a jump's position is the more exact."""
    merged: list[Interface] = []
    for plane in sorted(planes):
        if merged and plane.position - merged[-1].position < distance:
            last = merged.pop()
            rises = max(plane.rises[0], last.rises[0]), max(plane.rises[1], last.rises[1])
            plane = Interface((last if any(last.rises) else plane).position, rises)
        merged.append(plane)
    return merged


def joined(features: list[Features], bounds: np.ndarray) -> Features:
    """The features of several potentials."""
    planes = [
        _merged(
            [plane for own in features for plane in own.planes[axis]], _SAME_PLANE * np.ptp(ends)
        )
        for axis, ends in enumerate(bounds)
    ]
    return Features(
        planes, np.vstack([f.spots for f in features]), any(f.curved_jump for f in features)
    )
