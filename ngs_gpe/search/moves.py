"""The ways in which a search makes one candidate from another."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..minimise.symmetries import boost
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

    def imprint(self, cloud: Cloud, values: np.ndarray, x: Sequence[np.ndarray]) -> np.ndarray:
        """The `values` (k, ...) at the points with the coordinates `x`, changed by this move."""
        if len(self.add) or len(self.remove):
            values = values * self._vortices(cloud, x[0], x[1])
        if self.focus is not None:
            square = sum((own - middle) ** 2 for own, middle in zip(x, self.focus, strict=True))
            values = values * np.exp(-np.minimum(np.sqrt(1 + 8 * cloud.zero_point * square), 60))
            if cloud.spin:
                shift = complex(*(self.focus - cloud.centre)[:2])
                values = values * boost(cloud.model, shift, x[0], x[1])
        return values

    def _vortices(self, cloud: Cloud, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        core, sense = cloud.healing_length**2, 1j if cloud.spin > 0 else -1j
        factor = np.ones(np.broadcast_shapes(x.shape, y.shape), np.result_type(x, 1j))
        for vortex in self.add.tolist():
            dx, dy = x - vortex.real, y - vortex.imag
            factor *= dx + sense * dy
            factor *= 1 / np.sqrt(dx * dx + (dy * dy + core))
        for vortex in self.remove.tolist():
            dx, dy = x - vortex.real, y - vortex.imag
            square = dx * dx + dy * dy + _REMOVAL_CORE**2 * core
            factor *= (dx - sense * dy) * np.sqrt(square + core) / square
        return factor
