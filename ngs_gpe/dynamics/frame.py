"""A frame that grows with a released cloud.

With x = b(t) ξ on each axis, both measured from the cloud's centre, the substitution
u = φ(ξ, t) exp(i Σ m ḃ b ξ² / 2) / √Πb turns free flight into

    i ∂ₜφ = Σ (−∂²/2mb² + m b b̈ ξ² / 2) φ + (the mean field of |φ|² / Πb) φ.

That holds for any b. This one follows the cloud's widths as if it kept its shape.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.integrate import solve_ivp

# The scales, their rates and the clocks must agree to this, far below any tolerance.
_CONSISTENT = 1e-13


class Moments(NamedTuple):
    """What decides how fast a cloud spreads. The arrays have an entry for each axis."""

    centre: np.ndarray
    inertia: np.ndarray  # ∫ m (x − centre)² ρ
    rates: np.ndarray  # of the logarithm of the width
    motion: np.ndarray  # twice the kinetic energy that is neither drift nor that spreading
    pressures: Sequence[tuple[float, float]]  # of each term: ∫ (ρ e′ − e), and its power less 1


class Scales(NamedTuple):
    """The frame at one time, with an entry for each axis."""

    sizes: np.ndarray  # b
    speeds: np.ndarray  # ḃ
    forces: np.ndarray  # b̈
    clocks: np.ndarray  # ∫ dt / b²


class Frame:
    """The frame up to `duration`. Only the axes marked in `growing` do so, and none shrinks."""

    def __init__(self, moments: Moments, growing: np.ndarray, duration: float) -> None:
        self._moments, self._growing = moments, growing
        self.centre, dim = moments.centre * growing, len(growing)
        self.first_speeds = np.maximum(moments.rates, 0) * growing
        start = np.concatenate([np.ones(dim), self.first_speeds, np.zeros(dim)])
        self._path = solve_ivp(
            self._slopes,
            (0, duration or 1.0),
            start,
            "DOP853",
            dense_output=True,
            rtol=_CONSISTENT,
            atol=_CONSISTENT,
        ).sol

    def at(self, time: float) -> Scales:
        """The scales at `time`."""
        sizes, speeds, clocks = self._path(time).reshape(3, -1)
        return Scales(sizes, speeds, self._forces(sizes), clocks)

    def _forces(self, sizes: np.ndarray) -> np.ndarray:
        """From the virial theorem for each axis."""
        moments, volume = self._moments, sizes.prod()
        pressure = sum(value / volume**power for value, power in moments.pressures)
        forces = (moments.motion / sizes**2 + pressure) / (moments.inertia * sizes)
        return np.maximum(forces, 0) * self._growing

    def _slopes(self, time: float, values: np.ndarray) -> np.ndarray:
        sizes, speeds, _ = values.reshape(3, -1)
        return np.concatenate([speeds, self._forces(sizes), sizes**-2])
