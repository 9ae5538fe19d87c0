"""Follow a rough place of a potential along a line, by ever closer samples."""

import math
from typing import NamedTuple

import numpy as np

from .box_field import BoxField

# The order of the differences, and the share of the potential below which they are round-off.
ORDER, ROUND_OFF = 12, 1e-13
# Each look takes samples this much closer. A smooth feature's differences then fall by more than
# the second factor, while a jump's stay and a kink's fall by 4.
_ZOOM, _SMOOTH_FALL = 4, 300
# A plane stays put, to this share of the box, when the line through it moves aside by the second.
SAME_PLANE, _ASIDE = 1e-9, 1e-4
# Differences are taken of values cut off here, so that they cannot overflow.
HUGE = 1e200
# A place within this share of the coordinates from the end of a stretch lies at that end.
_AT_END = 1e-13
# Near a zero, as of 1 − cos x, the round-off of a potential is not relative to its value. It is up
# to this share of the usual height, and of the change that rounding the coordinate makes.
_NOISE = 8 * np.finfo(float).eps


class Trace(NamedTuple):
    """The roughest place on each of n stretches of lines."""

    points: np.ndarray  # (d, n)
    singular: np.ndarray
    planar: np.ndarray
    rises: np.ndarray


def trace(
    field: BoxField,
    points: np.ndarray,
    axis: int,
    low: np.ndarray,
    high: np.ndarray,
    typical: float,
) -> Trace:
    """Look from `low` to `high` on the lines along `axis` through `points`, and beside them.

    Args:
        typical: The usual height of the potential.
    """
    aside = points + _ASIDE * np.sqrt([[2], [3], [5]])[: field.dim] * (field.bounds[:, :1] - points)
    found = _zoom(
        field, np.hstack([points, aside]), axis, np.tile(low, 2), np.tile(high, 2), typical
    )
    (place, moved), (singular, also), (rises, _) = (part.reshape(2, -1) for part in found)
    planar = singular & also & (np.abs(moved - place) < SAME_PLANE * np.ptp(field.bounds[axis]))
    # Where a function only gets steeper towards an end, as beside a pole, the search ends there.
    planar &= np.minimum(place - low, high - place) > _AT_END * np.abs(field.bounds[axis]).max()
    points = points.copy()
    points[axis] = place
    return Trace(points, singular, planar, rises)


def differences_of(order: int) -> np.ndarray:
    """The weights of the difference of this order, whose sizes sum to one."""
    return np.array([(-1) ** i * math.comb(order, i) for i in range(order + 1)]) / 2**order


def _zoom(
    field: BoxField,
    points: np.ndarray,
    axis: int,
    low: np.ndarray,
    high: np.ndarray,
    typical: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Follow the roughest place of each line: its position, whether it is singular, its jump."""
    count, resolution = len(low), 4 * np.finfo(float).eps * np.abs(field.bounds[axis]).max()
    singular, before, rises = np.ones(count, bool), np.zeros(count), np.zeros(count)
    active, steps = np.arange(count), np.linspace(0, 1, _ZOOM * ORDER + 1)
    noise = None
    while active.size:
        x = low[active, None] + (high - low)[active, None] * steps
        where = np.repeat(points[:, active], len(steps), axis=1)
        where[axis] = x.ravel()
        values = np.clip(field.at(where).real, -HUGE, HUGE).reshape(x.shape)
        windows = np.lib.stride_tricks.sliding_window_view(values, ORDER + 1, axis=1)
        differences, rows = np.abs(windows @ differences_of(ORDER)), np.arange(len(active))
        best = differences.argmax(axis=1)
        size, own = differences[rows, best], windows[rows, best]
        if noise is None:
            slopes = np.median(np.abs(np.diff(values)), axis=1) / steps[1]
            slopes /= np.maximum(high - low, resolution)
            noise = _NOISE * (typical + np.abs(x).max(axis=1) * slopes)
        lost = size <= ROUND_OFF * np.abs(own).max(axis=1) + noise[active]
        singular[active] = size > before[active] / _SMOOTH_FALL
        singular[active[lost & (before[active] == 0)]] = False
        kept = ~lost & singular[active]
        low[active[kept]], high[active[kept]] = x[rows, best][kept], x[rows, best + ORDER][kept]
        done = (high - low)[active] <= ORDER * resolution
        rises[active] = (own[:, -1] - own[:, 0]) * (done & kept & (size > before[active] / 2))
        # The last samples are neighbouring numbers, or nearly, and a jump lies between two.
        jumps, step = rises[active] != 0, np.abs(np.diff(values)).argmax(axis=1)
        low[active[jumps]], high[active[jumps]] = x[rows, step][jumps], x[rows, step + 1][jumps]
        before[active], active = size, active[kept & ~done]
    return (low + high) / 2, singular, rises
