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
from .tracing import HUGE, ORDER, ROUND_OFF, SAME_PLANE, differences_of, trace

# The order of the differences that the highest are compared with.
_LOWER = 8
# A difference above the first share of the potential is not resolved. Above round-off, it is a
# faint skirt of something narrow if it has the second share of the lower one.
_UNRESOLVED, _SPIKY = 1e-4, 0.3
# A feature that is unresolved at more than this share of the probes is a pattern, not a spot.
_WIDESPREAD = 0.05
# So many places on an axis are looked at in each of so many rounds.
_CANDIDATES, _ROUNDS = 128, 5
# As shares of a hard wall: what lies wholly above the first is never reached, and a smooth rise
# above the second is the flank of a wall and not of a narrow peak.
_SOLID, _FLANK = 1e-17, 1e-29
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
            planes[axis] = _merged(planes[axis] + new, SAME_PLANE * np.ptp(field.bounds[axis]))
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
        (low, high), (first, last) = field.within[axis], field.bounds[1 - axis]
        axes = [probe_points(first, last, count // _QUICK_STRIDE, 1 - axis)]
        axes.insert(axis, np.linspace(low, high, count))
        values = np.maximum(np.moveaxis(field(axes), axis, -1), -HUGE)
        worst = max(worst, np.abs(np.diff(values, ORDER)).max() / 2**ORDER)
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
    heights = np.clip(values.ravel()[:: 1 + values.size // 5000] - values.min(), 0, HUGE)
    rise = max((max(plane.rises) for own in planes for plane in own), default=0) or np.inf
    heights = heights[heights < min(rise / 2, _SOLID * hard_wall(field.extent))]
    return float(np.median(heights)) if heights.size else 0.0


def _between(field: BoxField, axis: int, planes: list[Interface], count: int) -> list[np.ndarray]:
    ends = [field.bounds[axis, 0], *(plane.position for plane in planes), field.bounds[axis, 1]]
    spacing = (ends[-1] - ends[0]) / count
    return [
        probe_points(low, high, max(round((high - low) / spacing), ORDER + 2), axis)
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
        rough *= minimum_filter1d(values, ORDER + 1)[..., starts + ORDER // 2] < solid
    lines, table = rough.reshape(-1, len(starts)), values.reshape(-1, values.shape[-1])
    worst = lines.max(axis=0)
    padded = np.pad(worst, 1)
    windows = np.flatnonzero((worst > 0) & (worst >= padded[:-2]) & (worst >= padded[2:]))
    windows = windows[np.argsort(-worst[windows], kind="stable")[:_CANDIDATES]]

    def through(rows: np.ndarray) -> np.ndarray:
        places = iter(np.unravel_index(rows, values.shape[:-1] or (1,)))
        return np.array([x[0 * rows if i == axis else next(places)] for i, x in enumerate(axes)])

    x, rows, first = axes[axis], lines[:, windows].argmax(axis=0), starts[windows]
    seen = trace(field, through(rows), axis, x[first], x[first + ORDER], typical)
    own = table[rows[:, None], first[:, None] + np.arange(ORDER + 1)]
    flank = (np.abs(np.sign(np.diff(own)).sum(axis=1)) == ORDER) & (
        own.max(axis=1) > values.min() + _FLANK * hard_wall(field.extent)
    )
    rare = np.count_nonzero(rough) < _WIDESPREAD * rough.size
    spots = ~seen.planar & (seen.singular | (rare & ~flank))

    # No probe lies between a wall and the first one, and a single one may have hit a thin barrier.
    (low, high), points = field.within[axis], through(table[:, [0, -1]].argmin(axis=0))
    traces = [
        seen,
        trace(field, points, axis, np.array([low, x[-3]]), np.array([x[2], high]), typical),
    ]
    gap, reach = 2 * SAME_PLANE * (high - low), (high - low) / len(x) * ORDER
    points = np.hstack([own.points[:, own.planar] for own in traces])
    for side in (-1, 1):
        ends = np.sort(np.clip(points[axis] + side * np.array([[gap], [reach]]), low, high), axis=0)
        traces.append(trace(field, points, axis, ends[0], ends[1], typical))
    planes = [
        Interface(position, (max(-rise, 0.0), max(rise, 0.0)))
        for t in traces
        for position, rise in zip(
            t.points[axis, t.planar].tolist(), t.rises[t.planar].tolist(), strict=True
        )
        if min(position - low, high - position) > (0 if rise else gap)
    ]
    return planes, seen.points[:, spots].T, bool((seen.rises[spots] != 0).any())


def _roughness(
    pieces: list[np.ndarray], values: np.ndarray, typical: float
) -> tuple[np.ndarray, np.ndarray]:
    """The high differences along the last axis, 0 where harmless; and where each starts."""
    ends = np.cumsum([len(piece) for piece in pieces])
    starts = np.concatenate(
        [np.arange(e - len(p), e - ORDER) for p, e in zip(pieces, ends, strict=True)]
    )
    values = np.maximum(values, -HUGE)
    high = np.abs(_windowed(differences_of(ORDER), values, starts))
    if high.max() <= ROUND_OFF * typical:
        return np.zeros_like(high), starts
    size = _windowed(np.abs(differences_of(ORDER)), np.abs(values), starts) + (typical + 1e-300)
    high /= size
    if (worst := high.max()) > _UNRESOLVED:
        return high * (high > _UNRESOLVED), starts
    lower = (
        np.abs(_windowed(np.pad(differences_of(_LOWER), (ORDER - _LOWER) // 2), values, starts))
        / size
    )
    faint = worst > max(ROUND_OFF, _SPIKY * lower.max())
    return high * (faint & (high > worst / 10)), starts


def _windowed(stencil: np.ndarray, values: np.ndarray, starts: np.ndarray) -> np.ndarray:
    if values.ndim == 1:
        return np.correlate(values, stencil)[starts]
    matrix = np.zeros((len(starts), values.shape[-1]))
    matrix[np.arange(len(starts))[:, None], starts[:, None] + np.arange(len(stencil))] = stencil
    return along(matrix, values, -1)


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
            [plane for own in features for plane in own.planes[axis]], SAME_PLANE * np.ptp(ends)
        )
        for axis, ends in enumerate(bounds)
    ]
    spots = np.vstack([own.spots for own in features])
    return _affordable(Features(planes, spots, any(own.curved_jump for own in features)), bounds)
