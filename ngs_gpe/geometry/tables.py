"""Potentials from tables of values."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import checks

# A point may lie beyond the table by this share of its span, as those of a curved wall's
# polynomial and of axes in single precision do. It gets the value at the table's edge.
_MARGIN = 1e-5
# Beside a jump the spline dips by a tenth of its height. A dip below the whole table by this share
# of the table's range is reported, since the cloud would gather there.
_DIP = 0.01


class Tabulated:
    """A spline through values on a tensor grid, called with the coordinates. See `tabulated`."""

    __name__ = "tabulated"

    def __init__(self, values: np.ndarray, axes: Sequence[np.ndarray]) -> None:
        from scipy.interpolate import make_interp_spline  # slow to import

        self.axes = tuple(axes)
        self._degrees = tuple(min(3, len(axis) - 1) for axis in axes)
        self._knots = []
        for axis, degree in zip(axes, self._degrees, strict=True):
            spline = make_interp_spline(axis, values, degree)
            self._knots.append(spline.t)
            values = np.moveaxis(spline.c, 0, -1)
        self._coefficients = np.ascontiguousarray(values)

    def __call__(self, *coordinates: ArrayLike) -> np.ndarray:
        """The values at points, given by one array for each axis; the arrays broadcast."""
        from scipy.interpolate import BSpline, NdBSpline

        inside = np.broadcast_arrays(*self._inside(coordinates))
        if len(inside) > 1:
            spline = NdBSpline(tuple(self._knots), self._coefficients, self._degrees)
            return spline(np.stack(inside, axis=-1))
        # SciPy walks from one point's interval to the next, which is slow on a long table.
        points = inside[0].ravel()
        order, values = np.argsort(points), np.empty(points.size, self._coefficients.dtype)
        values[order] = BSpline(self._knots[0], self._coefficients, self._degrees[0])(points[order])
        return values.reshape(inside[0].shape)

    def on_grid(self, axes: Sequence[ArrayLike]) -> np.ndarray:
        """The values on the tensor grid of `axes`, far quicker than point by point."""
        from scipy.interpolate import BSpline

        values = self._coefficients
        for axis, knots, degree in zip(self._inside(axes), self._knots, self._degrees, strict=True):
            values = np.moveaxis(BSpline(knots, values, degree)(axis.ravel()), 0, -1)
        return values

    def __repr__(self) -> str:
        ranges = (f"{len(axis)} from {axis[0]:g} to {axis[-1]:g}" for axis in self.axes)
        return f"tabulated({' by '.join(ranges)})"

    def _inside(self, coordinates: Sequence[ArrayLike]) -> list[np.ndarray]:
        if len(coordinates) != len(self.axes):
            raise ValueError(
                f"the table is {len(self.axes)}D, but its points are {len(coordinates)}D"
            )
        return [
            within(name, np.asarray(given, float), axis[0], axis[-1])
            for name, given, axis in zip("xyz", coordinates, self.axes, strict=False)
        ]


def tabulated(values: ArrayLike, *axes: ArrayLike) -> Tabulated:
    """A potential from measured values: the cubic spline through values[i, j] at x[i], y[j].

    There is one axis for each of one to three dimensions. An axis rises or falls, in steps that
    need not be equal. The table must cover the domain.
    """
    table = _numbers("the values", values, "biufc")
    if not 1 <= table.ndim <= 3:
        raise ValueError(f"the values must have one, two or three dimensions, not {table.ndim}")
    if len(axes) != table.ndim:
        call = ", ".join(["values", *"xyz"[: table.ndim]])
        raise ValueError(f"values of shape {table.shape} need one axis each way: tabulated({call})")
    lines = [_axis(name, axis) for name, axis in zip("xyz", axes, strict=False)]
    if (lengths := tuple(map(len, lines))) != table.shape:
        hint = "; the first index goes with x, so pass values.T" * (lengths == table.shape[::-1])
        raise ValueError(f"the values have shape {table.shape}, but the axes {lengths}{hint}")
    if not np.isfinite(table).all():
        index = np.argwhere(~np.isfinite(table))[0].tolist()
        raise ValueError(f"values{index} is {table[tuple(index)]}; a table must be finite")
    falling = tuple(number for number, line in enumerate(lines) if line[0] > line[-1])
    table = np.flip(table, falling)
    spline = Tabulated(table, [np.sort(line) for line in lines])
    if np.isrealobj(table) and (dip := _false_dip(spline, table)) is not None:
        checks.warn(
            f"the table has a jump, beside which its spline dips to {dip:.4g}, though its least "
            f"value is {table.min():.4g}; a cloud would gather in that dip. Smooth the table, "
            "write the jump with np.where, or use SciPy's linear RegularGridInterpolator"
        )
    return spline


def _false_dip(spline: Tabulated, table: np.ndarray) -> float | None:
    """The lowest value between two samples that lies below the table, and is not due to its bend.

    A parabola dips below the ends of an interval by at most an eighth of its second difference.
    """
    floor, dips = table.min() - _DIP * np.ptp(table), []
    for place, axis in enumerate(spline.axes):
        if len(axis) < 4 or not np.ptp(table):
            continue
        axes = [*spline.axes[:place], (axis[1:-2] + axis[2:-1]) / 2, *spline.axes[place + 1 :]]
        middles, values = (np.moveaxis(own, place, -1) for own in (spline.on_grid(axes), table))
        steps = np.diff(axis)
        bends = np.abs(np.diff(np.diff(values) / steps)) * 2 / (steps[:-1] + steps[1:])
        bends = np.minimum(bends[..., :-1], bends[..., 1:]) * steps[1:-1] ** 2
        dips += middles[middles < floor - bends].tolist()
    return min(dips, default=None)


def within(name: str, coordinates: np.ndarray, low: float, high: float) -> np.ndarray:
    """`coordinates` along the axis `name`, clipped to a table that must all but cover them."""
    clipped = np.clip(coordinates, low, high)
    beyond = np.abs(coordinates - clipped)
    if (beyond > _MARGIN * (high - low)).any():
        raise ValueError(
            f"the domain reaches {name} = {coordinates.flat[np.nanargmax(beyond)]:.6g}, beyond the "
            f"table, which covers {name} from {low:.6g} to {high:.6g}; "
            "shrink the domain or extend the table"
        )
    return clipped


def _numbers(what: str, given: Any, kinds: str) -> np.ndarray:
    """An array of floats or complex numbers, with NaN where `given` is masked."""
    try:
        array = np.ma.asarray(given)
    except ValueError:
        raise ValueError(f"{what} must be an array, with rows of one length") from None
    if array.dtype.kind not in kinds:
        raise TypeError(f"{what} must be real numbers, not {array.dtype}")
    return np.array(
        np.ma.filled(array.astype(complex if array.dtype.kind == "c" else float), np.nan)
    )


def _axis(name: str, given: Any) -> np.ndarray:
    axis = _numbers(f"the {name} axis", given, "iuf")
    if axis.ndim != 1 or len(axis) < 2:
        raise ValueError(
            f"the {name} axis must be a 1D array of at least two coordinates, "
            f"not one of shape {axis.shape}"
        )
    if not np.isfinite(axis).all():
        raise ValueError(f"the {name} axis must be finite")
    if (wrong := np.diff(axis) * np.sign(axis[-1] - axis[0]) <= 0).any():
        first, second = axis[wrong.argmax() :][:2]
        raise ValueError(
            f"the {name} axis must rise or fall throughout, but {second:g} follows {first:g}"
        )
    return axis
