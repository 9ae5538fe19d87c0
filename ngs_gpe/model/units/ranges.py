"""The values that a laboratory can mean. Others are most likely in the wrong unit."""

import math
from typing import Any

import numpy as np

from ... import checks


def within(name: str, value: Any, low: float, high: float, unit: str) -> float:
    """`value`, if it lies from `low` to `high`."""
    if not low <= checks.finite(name, value) <= high:
        raise ValueError(f"{name} must be from {low:g} to {high:g}, in {unit}, not {value:g}")
    return float(value)


def zero_or_within(name: str, value: Any, low: float, high: float, unit: str) -> float:
    """Like `within`, but 0 will do too."""
    return within(name, value, low, high, unit) if checks.finite(name, value) else 0.0


def mass(value: Any) -> float:
    """That of one atom."""
    return within("mass_u", value, 1, 1000, "atomic mass units (⁸⁷Rb: 86.909)")


def atoms(value: Any) -> float:
    """The number of all atoms."""
    return within("atoms", value, 1, 1e12, "single atoms")


def length(name: str, value: Any) -> float:
    """A length of collisions, which is not negative."""
    return zero_or_within(name, value, 0.01, 1e5, "Bohr radii (1 nm is 18.9 of them)")


def scattering_length(value: Any) -> float:
    """One of either sign."""
    name = "scattering_length_bohr"
    length(f"the size of {name}", abs(checks.finite(name, value)))
    return float(value)


def trap(values: Any) -> tuple[float, ...]:
    """The frequencies along x, y and z."""
    if np.shape(values) != (3,):
        raise ValueError(f"trap_hz must be three frequencies, along x, y and z, not {values!r}")
    return tuple(not_angular("trap_hz", within("trap_hz", f, 0.01, 1e7, "hertz")) for f in values)


def rotation(value: Any, weakest: float) -> float:
    """A rate that the `weakest` trap frequency in x and y withstands."""
    if abs(turns := not_angular("rotation_hz", value)) >= weakest:
        raise ValueError(
            f"rotation_hz = {turns:g} throws the atoms out of the trap: its size "
            f"must be below the lower trap frequency in x and y, {weakest:g} Hz"
        )
    return turns


def dimension(dim: Any, rotation_hz: float) -> int:
    """The number of axes that a problem keeps."""
    if checks.whole("dim", dim, 1, 3) == 1 and rotation_hz:
        raise ValueError(f"nothing can rotate in 1D: rotation_hz must be 0, not {rotation_hz:g}")
    return int(dim)


def not_angular(name: str, value: Any) -> float:
    """Refuse 2π times a number of at most five digits, which no measurement gives by chance."""
    turns = checks.finite(name, value) / (2 * math.pi)
    if turns and math.isclose(turns, float(f"{turns:.5g}"), rel_tol=1e-14):
        raise ValueError(
            f"{name} is in hertz, but {value:g} is 2π × {turns:g}, an angular frequency; "
            f"pass {turns:g}"
        )
    return float(value)
