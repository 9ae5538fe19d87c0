"""One species in its harmonic trap, and the room that its cloud needs."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import ngsolve as ng
import numpy as np

from ...geometry.domains import Box, box

# The wall stands where u has fallen by e⁻¹² from the edge of the cloud.
_TAIL_DECAY = 12.0
_UNIT_BALL = {1: 2, 2: math.pi, 3: 4 * math.pi / 3}


@dataclass(frozen=True, eq=False)
class Trap:
    """A trap in the units of a problem that keeps the first `dim` axes.

    Attributes:
        ratios: (3,) its frequencies.
        omega: Its rate of rotation.
        mass: That of the atoms in it.
    """

    dim: int
    ratios: np.ndarray
    omega: float
    mass: float = 1.0

    @property
    def potential(self) -> ng.CoefficientFunction:
        """V on the axes that are kept."""
        pairs = zip(self.ratios[: self.dim].tolist(), (ng.x, ng.y, ng.z), strict=False)
        return sum(self.mass * ratio**2 / 2 * axis * axis for ratio, axis in pairs)

    @property
    def weakened(self) -> np.ndarray:
        """(dim,): the frequencies that hold a vortex lattice, which turns like a rigid body."""
        return np.sqrt(self.ratios**2 - self.omega**2 * np.array([1, 1, 0]))[: self.dim]

    @property
    def frozen(self) -> np.ndarray:
        """(3 − dim,): the κ of the ground state exp(−κx²/2) on each frozen axis."""
        return self.mass * self.ratios[self.dim :]

    def peak(self, beta: float) -> float:
        """The density at the centre: the lower of the Thomas–Fermi and the ideal-gas value."""
        ideal = float(np.prod(np.sqrt(self.mass * self.ratios[: self.dim] / math.pi)))
        return min(ideal, self._mu(beta, self.weakened) / beta) if beta > 0 else ideal

    def radii(self, beta: float) -> np.ndarray:
        """(dim,): the Thomas–Fermi radii, which suit every slower rotation too."""
        mu = np.full(self.dim, self._mu(beta, self.weakened))
        # Rotation flattens the cloud, so its height is taken at rest.
        mu[2:] = self._mu(beta, self.ratios[: self.dim])
        return np.sqrt(2 * mu / self.mass) / self.weakened

    def reach(self, radii: np.ndarray) -> np.ndarray:
        """(dim,): where the tail of a cloud with these `radii` has died away."""
        # At x = radius · cosh t, u has decayed by ∫√(2m(V − μ)) dx = ¼ κ radius² (sinh 2t − 2t).
        t, kappas = np.geomspace(1e-4, 3, 1000), self.mass * self.weakened
        widened = np.sqrt(radii**2 + 1 / kappas)  # by the zero-point motion
        decays = np.outer(kappas * widened**2, np.sinh(2 * t) - 2 * t) / 4
        return widened * np.cosh([np.interp(_TAIL_DECAY, decay, t) for decay in decays])

    def _mu(self, beta: float, frequencies: np.ndarray) -> float:
        """The μ for which the density (μ − V)₊ / β has unit mass."""
        stiffness = float(frequencies.prod()) * self.mass ** (self.dim / 2)
        power = (self.dim + 2) * max(beta, 0) * stiffness / _UNIT_BALL[self.dim]
        return power ** (2 / (self.dim + 2)) / 2


def box_around(reach: Iterable[float]) -> Box:
    """The box about the origin with these half widths, rounded up to two digits."""
    return box(*((-half, half) for half in map(_rounded_up, reach)))


def _rounded_up(length: float) -> float:
    digits = 1 - math.floor(math.log10(length))
    return round(math.ceil(length * 10.0**digits) / 10.0**digits, digits)
