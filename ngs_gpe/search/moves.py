"""The ways in which a search makes one candidate from another."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..minimise.symmetries import boost
from .cloud import Cloud
from .shapes import Gathered, Shape

# Dividing a vortex out is softened within this share of its core.
_REMOVAL_CORE = 0.1

# For each component, the places x + iy of some vortices, which run along z in 3D.
Vortices = Sequence[np.ndarray]


class Move(NamedTuple):
    """How to make a candidate."""

    base: np.ndarray | None = None  # the function to change; by default the cloud's profile
    add: Vortices = ()
    remove: Vortices = ()
    shape: Shape | None = None
    turn: float = 0.0  # the angle to turn the function by, about the centre of the cloud

    @property
    def is_new(self) -> bool:
        """Whether this is a new start, and not just more steps from `base`."""
        return bool(self.base is None or self.add or self.remove or self.shape or self.turn)

    def imprint(self, cloud: Cloud, values: np.ndarray, x: Sequence[np.ndarray]) -> np.ndarray:
        """The `values` (k, ...) at the points with the coordinates `x`, changed by this move."""
        for vortices, sign in ((self.add, 1), (self.remove, -1)):
            if vortices:
                values = values * np.array(
                    [_wound(cloud, own, sign, x[0], x[1]) for own in vortices]
                )
        if self.shape is not None:
            values = values * self.shape.factor(x)
        if isinstance(self.shape, Gathered) and cloud.spin:
            shift = complex(*(self.shape.centre - cloud.centre)[:2])
            values = values * boost(cloud.model, shift, x[0], x[1])
        return values


def _wound(
    cloud: Cloud, vortices: np.ndarray, sign: int, x: np.ndarray, y: np.ndarray
) -> np.ndarray:
    """The factor that adds these vortices, or with a negative `sign` removes them."""
    core, sense = cloud.healing_length**2, sign * (1j if cloud.spin > 0 else -1j)
    factor = np.ones(np.broadcast_shapes(x.shape, y.shape), np.result_type(x, 1j))
    for vortex in vortices.tolist():
        dx, dy = x - vortex.real, y - vortex.imag
        square = dx * dx + dy * dy
        factor *= dx + sense * dy
        if sign > 0:
            factor *= 1 / np.sqrt(square + core)
        else:
            factor *= np.sqrt(square + core) / (square + _REMOVAL_CORE**2 * core)
    return factor
