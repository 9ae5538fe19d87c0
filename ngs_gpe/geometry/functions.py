"""Call users' functions of the coordinates: on whole arrays if they can, or else point by point."""

import contextlib
import math
import weakref
from collections.abc import Callable
from typing import Any

import numpy as np

from . import interpolators

Function = Callable[..., Any]

# The living functions that needed single points, by identity. An entry only spares the attempt
# with arrays: it holds no values, and goes when its function dies or fails on single points.
_POINTWISE: weakref.WeakValueDictionary[int, Function] = weakref.WeakValueDictionary()
# Shorter arrays can pass for one number or one point, so they are repeated to this length.
_FEWEST = 4
# From so many points on, one further call to check the result costs little.
_MANY = 100
# How `math` words what NumPy answers with NaN, before and from Python 3.14.
_DOMAIN_ERRORS = ("math domain error", "expected a ")


def evaluate(name: str, function: Function, coordinates: np.ndarray) -> np.ndarray:
    """The n values at `coordinates` (d, n), as numbers of whatever type the function returns."""
    dim, count = coordinates.shape
    label = f"{name}({', '.join('xyz'[:dim])})"
    if not count:
        return np.empty(0)
    if count < _FEWEST:
        return evaluate(name, function, np.tile(coordinates, _FEWEST))[:count]
    if interpolator := interpolators.recognise(function):
        return _interpolated(label, *interpolator, coordinates)
    if _guesses_its_type(function):
        return _point_by_point(label, function.pyfunc, coordinates)  # type: ignore[attr-defined]
    if _POINTWISE.get(id(function)) is function:
        try:
            return _point_by_point(label, function, coordinates)
        except (TypeError, ValueError, AttributeError, IndexError):
            _POINTWISE.pop(id(function), None)
    try:
        return _on_arrays(function, coordinates)
    except (TypeError, ValueError) as error:
        try:
            values = _point_by_point(label, function, coordinates)
        except (TypeError, ValueError) as second:
            if str(error) not in str(second):
                second.args = (f"{second}; and on NumPy arrays: {error}",)
            raise
        except (AttributeError, IndexError):  # It was written for arrays.
            kind = TypeError if isinstance(error, TypeError) else ValueError
            raise kind(f"{label} failed on NumPy arrays: {error}") from error
    with contextlib.suppress(TypeError):  # Not every object can be referred to weakly.
        _POINTWISE[id(function)] = function
    return values


def truncates(function: Function, coordinates: np.ndarray) -> bool:
    """Whether `function` returns integers from `np.vectorize` at some of `coordinates` (d, n).

    That takes the type of all its values from the first. Inside another function it shows as
    values that change with the point that comes first.
    """
    if isinstance(function, np.vectorize):
        if not _guesses_its_type(function):
            return np.asarray(function(*coordinates[:, :1])).dtype.kind in "iu"
        return any(
            isinstance(_at_point("", function.pyfunc, point), int | np.integer)
            for point in coordinates.T.tolist()
        )
    if interpolators.recognise(function) or _POINTWISE.get(id(function)) is function:
        return False
    with contextlib.suppress(TypeError, ValueError):
        values = np.asarray(function(*coordinates.copy()))
        if np.array_equal(values, function(*coordinates.copy())):  # Noise changes them too.
            order = np.argsort(values)
            for first in order[np.linspace(0, len(order) - 1, 8).astype(int)]:
                again = np.roll(function(*np.roll(coordinates, -first, axis=1)), first)
                if not _agree(again, values):
                    return True
    return False


def _guesses_its_type(function: Function) -> bool:
    return isinstance(function, np.vectorize) and function.otypes is None and not function.signature


def _interpolated(
    label: str, dim: int, evaluator: interpolators.Evaluator, coordinates: np.ndarray
) -> np.ndarray:
    if dim != len(coordinates):
        raise ValueError(f"{label} interpolates in {dim}D, but the domain is {len(coordinates)}D")
    try:
        values = np.asarray(evaluator(coordinates))
    except ValueError as error:
        raise ValueError(f"{label}: {error}") from error
    if values.size != coordinates.shape[1]:
        raise ValueError(f"{label} must be scalar, but its values have shape {values.shape[1:]}")
    return values.ravel()


def _on_arrays(function: Function, coordinates: np.ndarray) -> np.ndarray:
    """Raise if the function fails, or mixes the points as `np.linalg.norm([x, y])` does."""
    # The function gets copies, since it may shift them in place.
    values, count = np.asarray(function(*coordinates.copy())), coordinates.shape[1]
    if values.dtype.kind not in "biufc":
        raise TypeError(f"it must return numbers, not {values.dtype}")
    if values.shape != (count,):
        raise ValueError(f"it returned shape {values.shape} for coordinates of shape ({count},)")
    if count >= _MANY:
        few = np.linspace(0, count - 1, _FEWEST + 1).astype(int)
        if not _agree(function(*coordinates[:, few]), values[few]):
            raise ValueError("its value at one point depends on the others")
    return values


def _agree(first: np.ndarray, second: np.ndarray) -> bool:
    """Equal but for rounding, which may be that of single precision."""
    return np.allclose(first, second, rtol=1e-5, atol=1e-9, equal_nan=True)


def _point_by_point(label: str, function: Function, coordinates: np.ndarray) -> np.ndarray:
    with contextlib.suppress(ArithmeticError, TypeError, ValueError):
        values = np.array(list(map(function, *coordinates.tolist())))
        if values.dtype.kind in "biufc" and values.size == coordinates.shape[1]:
            return values.ravel()
    # The slower way, which knows the point at fault.
    return np.array([_at_point(label, function, point) for point in coordinates.T.tolist()])


def _at_point(label: str, function: Function, point: list[float]) -> Any:
    """One number. It is NaN at a singular point, as with NumPy."""
    try:
        return _number(function(*point))
    except ZeroDivisionError:
        return math.nan
    except (OverflowError, TypeError, ValueError) as error:
        if isinstance(error, ValueError) and str(error).startswith(_DOMAIN_ERRORS):
            return math.nan
        kind = TypeError if isinstance(error, TypeError) else ValueError
        where = ", ".join(f"{c:.6g}" for c in point)
        raise kind(f"{label} failed at ({where}): {error}") from error


def _number(value: Any) -> Any:
    array = np.asarray(value)
    if array.size != 1:
        raise ValueError(f"it returned shape {array.shape} for one point")
    if array.dtype.kind in "biufc":
        return array.item()
    if hasattr(type(array.item()), "__float__"):  # huge integers, fractions, SymPy's numbers
        return float(array.item())
    raise TypeError(f"it must return numbers, not {type(array.item()).__name__}")
