"""The ways in which a search makes one candidate from another."""

from typing import NamedTuple

import numpy as np

from ..minimise.turning import boost
from .cloud import Cloud

# Dividing a vortex out is softened within this share of its core.
_REMOVAL_CORE = 0.1


class Move(NamedTuple):
    """How to make a candidate. Vortices are given as x + iy, and run along z in 3D."""

    base: np.ndarray | None = None  # the function to change; by default the cloud's profile
    add: np.ndarray = np.zeros(0, complex)
    remove: np.ndarray = np.zeros(0, complex)
    focus: np.ndarray | None = None  # (d,) gather the cloud around this point
    turn: float = 0.0  # the angle to turn the function by, about the centre of the cloud

    @property
    def is_new(self) -> bool:
        """Whether this is a new start, and not just more steps from `base`."""
        return bool(self.base is None or len(self.add) or len(self.remove) or self.turn)

    def imprint(self, cloud: Cloud, values: np.ndarray, x: np.ndarray) -> np.ndarray:
        """The `values` (k, m, n) at the points `x`, with the vortices and the focus."""
        core, sense = cloud.healing_length, np.sign(cloud.spin)
        for vortex in self.add:
            dx, dy = x[0] - vortex.real, x[1] - vortex.imag
            values = values * ((dx + 1j * sense * dy) / np.sqrt(dx * dx + dy * dy + core**2))
        for vortex in self.remove:
            dx, dy = x[0] - vortex.real, x[1] - vortex.imag
            square = dx * dx + dy * dy + (_REMOVAL_CORE * core) ** 2
            values = values * ((dx - 1j * sense * dy) * np.sqrt(square + core**2) / square)
        if self.focus is not None:
            square = ((x - self.focus[:, None, None]) ** 2).sum(axis=0)
            values = values * np.exp(-np.minimum(np.sqrt(1 + 8 * cloud.zero_point * square), 60))
            if cloud.spin:
                shift = complex(*(self.focus - cloud.centre)[:2])
                values = values * boost(cloud.model, shift, x[0], x[1])
        return values
