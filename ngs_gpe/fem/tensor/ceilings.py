"""Cut off walls that run through tensor cells; see `fem.ceilings`."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...model.model import Model
from ..box_field import BoxField, OnGrid
from ..ceilings import FOLLOWED, headroom, trap_floor
from .axis import BESIDE, Axis


@dataclass(frozen=True, eq=False)
class CutOff:
    """`field`, no further above the `floor` than the `axes` can follow, or than the `headroom`."""

    field: BoxField
    axes: Sequence[Axis]
    floor: float
    headroom: float

    def __call__(self, points: Sequence[np.ndarray]) -> np.ndarray:
        return np.minimum(self.field(points), self.floor + self.heights(points))

    def heights(self, points: Sequence[np.ndarray]) -> np.ndarray:
        """Those of the cut above the floor, on the product of `points`."""
        waves = [
            FOLLOWED * (axis.orders / axis.lengths)[axis.interval_of(x)] ** 2
            for axis, x in zip(self.axes, points, strict=True)
        ]
        return np.maximum(functools.reduce(np.add.outer, waves), self.headroom)


def cut_off(
    fields: Sequence[BoxField], axes: Sequence[Axis], model: Model, u: np.ndarray
) -> list[OnGrid]:
    """The potentials for functions like `u`. Only one that is steep within a cell is cut."""
    if all(field.polynomial is not None for field in fields):
        return [*fields]
    weights = functools.reduce(np.multiply.outer, [axis.weights for axis in axes])
    density = (np.abs(u) ** 2).sum(axis=0).reshape(weights.shape)
    room = headroom(model, density.max() / np.sum(density * weights), fields[0].bounds)
    starts = [np.minimum(np.searchsorted(a.nodes, a.breaks[:-1]), len(a) - 1) for a in axes]
    shares = _by_cell(density * weights, starts, np.add)
    points, own = zip(*map(_across_intervals, axes), strict=True)

    def prepared(field: BoxField) -> OnGrid:
        values = field(points)
        lows, highs = _by_cell(values, own, np.minimum), _by_cell(values, own, np.maximum)
        cut = CutOff(field, axes, trap_floor(lows.ravel(), shares.ravel()), room)
        heights = cut.heights([axis.breaks[:-1] + axis.lengths / 2 for axis in axes])
        # Round-off alone makes a very high, flat wall uneven.
        steep = highs - np.maximum(lows, cut.floor) > heights + np.abs(lows)
        return cut if steep.any() else field

    made = {id(f): prepared(f) for f in dict.fromkeys(fields) if f.polynomial is None}
    return [made.get(id(field), field) for field in fields]


def _across_intervals(axis: Axis) -> tuple[np.ndarray, np.ndarray]:
    """Even points from just inside one end of each interval to the other, and where each starts."""
    inset, counts = BESIDE * np.abs(axis.breaks).max(), axis.orders + 2
    parts = map(np.linspace, axis.breaks[:-1] + inset, axis.breaks[1:] - inset, counts)
    return np.concatenate([*parts]), np.cumsum(counts) - counts


def _by_cell(table: np.ndarray, starts: Sequence[np.ndarray], combine: np.ufunc) -> np.ndarray:
    for place, own in enumerate(starts):
        table = combine.reduceat(table, own, place)
    return table
