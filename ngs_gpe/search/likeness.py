"""When two functions are the same minimum, up to a symmetry and their errors."""

import math
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import pdist

from ..records import EnergyParts

# The parts of the energy have the error of u, which is the root of the energy's. Two states are
# the same if the parts agree to this share of that; or to the second, if their vortices lie alike.
_STRICT, _LENIENT = 0.1, 0.5
# Vortices lie alike within this share of the magnetic length, and of the cloud's depth.
_SAME_PLACE = 0.08


class Signature(NamedTuple):
    """What no symmetry changes. What is not known is None."""

    energy: float
    parts: EnergyParts
    vortices: int | None = None
    layout: np.ndarray | None = None

    @property
    def scale(self) -> float:
        """The size of the terms that tell minima apart."""
        return abs(self.parts.kinetic) + sum(map(abs, (self.parts.interaction, *self.parts[4:])))


def layout(places: np.ndarray, heights: np.ndarray, spin: float) -> np.ndarray:
    """Where vortices (n, d) are: the `heights` of the trap in depths, and their distances."""
    return np.concatenate([np.sort(heights), np.sort(pdist(places[:, :2])) * math.sqrt(abs(spin))])


def same_minimum(a: Signature, b: Signature, error: float) -> bool:
    """Whether two states, with energies good to `error`, are the same."""
    if a.vortices != b.vortices or not abs(a.energy - b.energy) <= error:
        return False
    alike = False
    if a.layout is not None and b.layout is not None:
        alike = bool((np.abs(a.layout - b.layout) <= _SAME_PLACE).all())
    allowed = (_LENIENT if alike else _STRICT) * math.sqrt(error * a.scale)
    return bool(np.abs(np.subtract(a.parts, b.parts)).max() <= allowed)
