"""SciPy's interpolators, each of which takes its points in a way of its own."""

import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from .tables import Tabulated, within

Evaluator = Callable[[np.ndarray], Any]

# These read a second argument as the order of a derivative, or refuse it.
_OF_ONE_VARIABLE = (
    "interp1d PPoly BPoly BSpline UnivariateSpline KroghInterpolator BarycentricInterpolator "
    "FloaterHormannInterpolator"
)
_OF_SCATTERED_POINTS = "LinearNDInterpolator CloughTocher2DInterpolator NearestNDInterpolator"


def recognise(function: Any) -> tuple[int, Evaluator] | None:
    """For an interpolator: its dimension, and its values as a function of coordinates (d, n)."""
    if isinstance(function, Tabulated):
        return len(function.axes), lambda points: function(*points)
    # The module is slow to import, and whoever has an interpolator has imported it.
    if (scipy := sys.modules.get("scipy.interpolate")) is None:
        return None

    def is_one_of(names: str) -> bool:
        return isinstance(function, tuple(getattr(scipy, name, ()) for name in names.split()))

    if is_one_of("BivariateSpline"):
        return 2, lambda points: function.ev(*_covered(points, function.get_knots()))
    if is_one_of("RegularGridInterpolator"):
        strict, grid = _needs_cover(function), function.grid
        return len(grid), lambda points: function((_covered(points, grid) if strict else points).T)
    if is_one_of("interp1d") and _needs_cover(function):
        return 1, lambda points: function(*_covered(points, [function.x]))
    if is_one_of(_OF_ONE_VARIABLE):
        return 1, lambda points: function(points[0])
    for names, dim in (
        (_OF_SCATTERED_POINTS, lambda: function.points.shape[1]),
        ("RBFInterpolator", lambda: function.y.shape[1]),
        ("NdBSpline", lambda: len(function.t)),
        ("NdPPoly", lambda: len(function.x)),
    ):
        if is_one_of(names):
            return dim(), lambda points: function(points.T)
    return None


def _needs_cover(function: Any) -> bool:
    """Whether the interpolator has no value of its own beyond its table."""
    fill = np.asarray(function.fill_value)
    return function.bounds_error or (fill.dtype.kind == "f" and bool(np.isnan(fill).all()))


def _covered(points: np.ndarray, axes: Any) -> np.ndarray:
    """Rounding puts points of the wall just beyond a table that ends there."""
    lines = zip("xyz", points, axes, strict=False)
    return np.array([within(name, row, np.min(axis), np.max(axis)) for name, row, axis in lines])
