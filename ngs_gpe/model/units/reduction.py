"""Freeze the last axes of a trap in its Gaussian ground state φ."""

import math
import warnings
from collections.abc import Iterable, Iterator

import numpy as np

from .traps import Trap


class ReductionWarning(UserWarning):
    """A condensate is reduced to 2D or 1D, although that does not describe it."""


def density_overlap(a: Trap, b: Trap) -> float:
    """∫ φₐ² φᵦ² over the frozen axes, which scales the contact interaction."""
    return float(np.prod(np.sqrt(a.frozen * b.frozen / (math.pi * (a.frozen + b.frozen)))))


def amplitude_overlap(a: Trap, b: Trap) -> float:
    """∫ φₐ φᵦ over the frozen axes, which scales the Rabi coupling."""
    return float(np.prod(np.sqrt(2 * np.sqrt(a.frozen * b.frozen) / (a.frozen + b.frozen))))


def faults(
    trap: Trap, unit_hz: float, mean_field: float, scattering: float, correlation: float
) -> Iterator[str]:
    """What speaks against the reduction for one species.

    Args:
        mean_field: The size of the interaction energy at the centre.
        scattering: The size of its largest scattering length.
        correlation: The Lieb–Liniger parameter at the centre, which counts in 1D.
    """
    dim, frequencies = trap.dim, trap.ratios[trap.dim :]
    if mean_field > frequencies.min() / 2:
        yield (
            f"the interaction energy at the centre, about {unit_hz * mean_field:.0f} Hz, is not "
            f"well below the {unit_hz * frequencies.min():g} Hz of the frozen "
            f"{'xyz'[dim + frequencies.argmin()]} axis, so use dim={dim + 1}"
        )
    if (share := scattering * math.sqrt(trap.frozen.max())) > 0.1:
        yield (
            f"the scattering length is {share:.2g} times the tightest oscillator length, "
            "so the trap changes the collisions"
        )
    if dim == 1 and correlation > 0.1:
        yield (
            f"the Lieb–Liniger parameter is {correlation:.2g}, so the atoms are too strongly "
            "correlated for a mean field"
        )


def warn_of(found: Iterable[str], dim: int) -> None:
    """Warn the caller of `problem(dim)`, if any fault was `found`."""
    if text := "; ".join(found):
        warnings.warn(f"the reduction to {dim}D is not valid: {text}", ReductionWarning, 3)
