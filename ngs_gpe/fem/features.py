"""Where a potential in a box is not smooth: planes that it jumps or bends across, and the rest.

High differences of evenly spaced samples are tiny where a function is resolved. Where they are not,
closer samples tell a singularity, at which they fall slowly, from a fine but smooth feature.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy.ndimage import minimum_filter1d

from ..geometry.fields import hard_wall
from ..linalg.banded import along
from .box_field import PROBES, BoxField, probe_points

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
# As shares of a hard wall: what lies wholly above the first is never reached, and a smooth rise
# above the second is the flank of a wall and not of a narrow peak.
_SOLID, _FLANK = 1e-17, 1e-29
# A place within this share of the coordinates from the end of a stretch lies at that end.
_AT_END = 1e-13
# Rises that differ by this factor call for layers of their own.
_APART = 10
# A quick look takes one line in so many, and finds nothing if the differences there stay below the
# second share of the potential.
_QUICK_STRIDE, _PLAINLY_SMOOTH = 12, 1e-11
# More grid lines than this on an axis would make too large a first space.
_MOST_PLANES = {1: 500, 2: 32, 3: 16}


class Interface(NamedTuple):
    """A plane x = const, across which the potential or its slope jumps."""

    position: float
    rises: tuple[float, float]  # the most by which it is higher just below, and just above
    lesser: tuple[tuple[float, float], ...] = ()  # far lower rises, elsewhere or for others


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
        typical = _typical(field, values.real, planes)
        found = [_look(field, pieces, values.real, typical, axis) for axis in range(field.dim)]
        before = sum(map(len, planes))
        for axis, (new, _, _) in enumerate(found):
            planes[axis] = _merged(planes[axis] + new, _SAME_PLANE * np.ptp(field.bounds[axis]))
        if sum(map(len, planes)) == before or max(map(len, planes)) > _MOST_PLANES[field.dim]:
            break
        pieces = [_between(field, i, own, len(axes[i])) for i, own in enumerate(planes)]
        values = field.sample([np.concatenate(parts) for parts in pieces])
    return _affordable(
        Features(planes, np.vstack([f[1] for f in found]), any(f[2] for f in found)), field.bounds
    )


def may_have_planes(field: BoxField) -> bool:
    """A quick look at a 2D potential: along some of the probes' lines, and from wall to wall."""
    if field.dim != 2 or field.polynomial is not None or field.has_probes:
        return field.polynomial is None
    count, heights, worst = round(math.sqrt(PROBES[2])), [], 0.0
    for axis in range(2):
        axes = [probe_points(*field.bounds[1 - axis], count // _QUICK_STRIDE, 1 - axis)]
        axes.insert(axis, np.linspace(*field.within[axis], count))
        values = np.maximum(np.moveaxis(field(axes), axis, -1), -_HUGE)
        worst = max(worst, np.abs(np.diff(values, _ORDER)).max() / 2**_ORDER)
        heights.append(_typical(field, values, []))
    return bool(worst > _PLAINLY_SMOOTH * min(heights))


def _affordable(features: Features, bounds: np.ndarray) -> Features:
    """With too many planes on an axis, its kinks become spots; and if need be, its jumps."""
    planes, spots, most = [], [features.spots], _MOST_PLANES[len(bounds)]
    for axis, own in enumerate(features.planes):
        jumps = [plane for plane in own if any(plane.rises)]
        planes.append(next(kept for kept in (own, jumps, []) if len(kept) <= most))
        spots.append(np.tile(bounds.mean(axis=1), (len(own) - len(planes[-1]), 1)))
        spots[-1][:, axis] = [plane.position for plane in set(own) - set(planes[-1])]
    return features._replace(planes=planes, spots=np.vstack(spots))


def _typical(field: BoxField, values: np.ndarray, planes: list[list[Interface]]) -> float:
    """The usual height of the potential, leaving out its walls, which would hide all else."""
    heights = np.clip(values.ravel()[:: 1 + values.size // 5000] - values.min(), 0, _HUGE)
    rise = max((max(plane.rises) for own in planes for plane in own), default=0) or np.inf
    heights = heights[heights < min(rise / 2, _SOLID * hard_wall(field.extent))]
    return float(np.median(heights)) if heights.size else 0.0


def _between(field: BoxField, axis: int, planes: list[Interface], count: int) -> list[np.ndarray]:
    ends = [field.bounds[axis, 0], *(plane.position for plane in planes), field.bounds[axis, 1]]
    spacing = (ends[-1] - ends[0]) / count
    return [
        probe_points(low, high, max(round((high - low) / spacing), _ORDER + 2), axis)
        for low, high in itertools.pairwise(ends)
    ]


def _look(
    field: BoxField, pieces: list[list[np.ndarray]], values: np.ndarray, typical: float, axis: int
) -> tuple[list[Interface], np.ndarray, bool]:
    """The planes across `axis`, the other rough places, and whether one of those is a jump."""
    axes, values = [np.concatenate(parts) for parts in pieces], np.moveaxis(values, axis, -1)
    solid = values.min() + _SOLID * hard_wall(field.extent)
    rough, starts = _roughness(pieces[axis], values, typical)
    if values.max() > solid:
        rough *= minimum_filter1d(values, _ORDER + 1)[..., starts + _ORDER // 2] < solid
    lines, table = rough.reshape(-1, len(starts)), values.reshape(-1, values.shape[-1])
    worst = lines.max(axis=0)
    padded = np.pad(worst, 1)
    windows = np.flatnonzero((worst > 0) & (worst >= padded[:-2]) & (worst >= padded[2:]))
    windows = windows[np.argsort(-worst[windows], kind="stable")[:_CANDIDATES]]

    def through(rows: np.ndarray) -> np.ndarray:
        places = iter(np.unravel_index(rows, values.shape[:-1] or (1,)))
        return np.array([x[0 * rows if i == axis else next(places)] for i, x in enumerate(axes)])

    x, rows, first = axes[axis], lines[:, windows].argmax(axis=0), starts[windows]
    seen = _trace(field, through(rows), axis, x[first], x[first + _ORDER])
    own = table[rows[:, None], first[:, None] + np.arange(_ORDER + 1)]
    flank = (np.abs(np.sign(np.diff(own)).sum(axis=1)) == _ORDER) & (
        own.max(axis=1) > values.min() + _FLANK * hard_wall(field.extent)
    )
    rare = np.count_nonzero(rough) < _WIDESPREAD * rough.size
    spots = ~seen.planar & (seen.singular | (rare & ~flank))

    # No probe lies between a wall and the first one, and a single one may have hit a thin barrier.
    (low, high), points = field.within[axis], through(table[:, [0, -1]].argmin(axis=0))
    traces = [seen, _trace(field, points, axis, np.array([low, x[-3]]), np.array([x[2], high]))]
    gap, reach = 2 * _SAME_PLANE * (high - low), (high - low) / len(x) * _ORDER
    points = np.hstack([trace.points[:, trace.planar] for trace in traces])
    for side in (-1, 1):
        ends = np.sort(np.clip(points[axis] + side * np.array([[gap], [reach]]), low, high), axis=0)
        traces.append(_trace(field, points, axis, *ends))
    planes = [
        Interface(position, (max(-rise, 0.0), max(rise, 0.0)))
        for t in traces
        for position, rise in zip(
            t.points[axis, t.planar].tolist(), t.rises[t.planar].tolist(), strict=True
        )
        if min(position - low, high - position) > (0 if rise else gap)
    ]
    return planes, seen.points[:, spots].T, bool((seen.rises[spots] != 0).any())


class _Trace(NamedTuple):
    """The roughest place on each of n stretches of lines."""

    points: np.ndarray  # (d, n)
    singular: np.ndarray
    planar: np.ndarray
    rises: np.ndarray


def _trace(
    field: BoxField, points: np.ndarray, axis: int, low: np.ndarray, high: np.ndarray
) -> _Trace:
    """Look from `low` to `high` on the lines along `axis` through `points`, and beside them."""
    aside = points + _ASIDE * np.sqrt([[2], [3], [5]])[: field.dim] * (field.bounds[:, :1] - points)
    found = _zoom(field, np.hstack([points, aside]), axis, np.tile(low, 2), np.tile(high, 2))
    (place, moved), (singular, also), (rises, _) = (part.reshape(2, -1) for part in found)
    planar = singular & also & (np.abs(moved - place) < _SAME_PLANE * np.ptp(field.bounds[axis]))
    # Where a function only gets steeper towards an end, as beside a pole, the search ends there.
    planar &= np.minimum(place - low, high - place) > _AT_END * np.abs(field.bounds[axis]).max()
    points = points.copy()
    points[axis] = place
    return _Trace(points, singular, planar, rises)


def _roughness(
    pieces: list[np.ndarray], values: np.ndarray, typical: float
) -> tuple[np.ndarray, np.ndarray]:
    """The high differences along the last axis, 0 where harmless; and where each starts."""
    ends = np.cumsum([len(piece) for piece in pieces])
    starts = np.concatenate(
        [np.arange(e - len(p), e - _ORDER) for p, e in zip(pieces, ends, strict=True)]
    )
    values = np.maximum(values, -_HUGE)
    high = np.abs(_windowed(_stencil(_ORDER), values, starts))
    if high.max() <= _ROUND_OFF * typical:
        return np.zeros_like(high), starts
    size = _windowed(np.abs(_stencil(_ORDER)), np.abs(values), starts) + (typical + 1e-300)
    high /= size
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
        # The last samples are neighbouring numbers, or nearly, and a jump lies between two.
        jumps, step = rises[active] != 0, np.abs(np.diff(values)).argmax(axis=1)
        low[active[jumps]], high[active[jumps]] = x[rows, step][jumps], x[rows, step + 1][jumps]
        before[active], active = size, active[kept & ~done]
    return (low + high) / 2, singular, rises


def _merged(planes: list[Interface], distance: float) -> list[Interface]:
    """One plane for those that coincide; a jump's position is the more exact."""
    merged: list[Interface] = []
    for plane in sorted(planes):
        if merged and plane.position - merged[-1].position < distance:
            last = merged.pop()
            rises = max(plane.rises[0], last.rises[0]), max(plane.rises[1], last.rises[1])
            lesser = {last.rises, plane.rises, *last.lesser, *plane.lesser}
            apart = [own for own in sorted(lesser) if (np.multiply(own, _APART) < rises).any()]
            position = (last if any(last.rises) else plane).position
            plane = Interface(position, rises, tuple(filter(any, apart)))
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
    spots = np.vstack([own.spots for own in features])
    return _affordable(Features(planes, spots, any(own.curved_jump for own in features)), bounds)
