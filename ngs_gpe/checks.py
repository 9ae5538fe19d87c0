"""Checks of the numbers and choices that users pass in."""

import itertools
import math
import numbers
import sys
import traceback
import warnings
from collections.abc import Collection
from typing import Any

import numpy as np


def scalar(value: Any) -> Any:
    """The number in an array of no dimensions, as `np.load` gives; anything else as it is."""
    return value[()] if isinstance(value, np.ndarray) and not value.ndim else value


def finite(name: str, value: Any) -> float:
    """Return `value` as a float, if it is a finite real number."""
    value = scalar(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a real number, not {value!r}")
    if not math.isfinite(value):
        raise ValueError(f"{name} must be finite, not {value!r}")
    return float(value)


def positive(name: str, value: Any) -> float:
    """Return `value` as a float, if it is finite and above zero."""
    if finite(name, value) <= 0:
        raise ValueError(f"{name} must be positive, not {value!r}")
    return float(value)


def whole(name: str, value: Any, least: int, most: float = math.inf) -> int:
    """Return `value` as an int, if it is a whole number from `least` to `most`."""
    if finite(name, value) != int(value) or not least <= value <= most:
        span = f"of at least {least}" if math.isinf(most) else f"from {least} to {most}"
        raise ValueError(f"{name} must be a whole number {span}, not {value!r}")
    return int(value)


def one_of(name: str, value: Any, choices: Collection[str]) -> str:
    """Return `value`, if it is among `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")
    return value


def warn(message: str) -> None:
    """Give a UserWarning that points at the line which called the package."""
    package, frames = __name__.partition(".")[0], traceback.walk_stack(sys._getframe())
    owners = (frame.f_globals.get("__name__", "").partition(".")[0] for frame, _ in frames)
    inside = itertools.takewhile({package, "dataclasses"}.__contains__, owners)
    warnings.warn(message, stacklevel=1 + len(list(inside)))
