"""A semiclassical picture of the condensate, from which meshes and guesses take their scales."""

import math

import numpy as np
from scipy.optimize import brentq

from ..energy.weyl import STATES_PER_VOLUME
from ..model.model import Model

# The skirt of a cloud reaches this many lengths of its zero-point motion beyond its edge.
_SKIRT = 1.2
# A guess is cut off at this many depths, for a pole; and its edge is this soft, in zero-point
# energies.
_HIGHEST, _SOFTNESS = 4, 0.5
# A computed density has its Thomas–Fermi edge at about this share of its peak.
_EDGE = 0.04
# The scales need no more digits than this.
_ACCURACY = 1e-4
# A cloud enters a wall of this many depths by a hundredth of its healing length.
_HARD_ENOUGH = 1e4


class Cloud:
    """The Thomas–Fermi density (μ − W)₊ / β in the trap W = V − ½mω²(x² + y²).

    Zero-point motion counts as an extra repulsion, which alone would fill the trap to the level
    at which Weyl's law counts half a state. So the picture has the right size for β = 0 too. The
    components of a mixture fill the lowest of their traps, each counted from its own bottom.

    Args:
        coordinates: (d, m, n) the sample points.
        weights: (m, n) the volume that each stands for.
        potentials: (k, m, n) V there.

    Attributes:
        offsets: (k, 1, 1) by how much the bottom of each trap lies above the lowest.
        inside: (m, n) whether a point lies in the cloud.
        masses: (m, n) the share of the cloud at each.
        mu: The level to which the trap is filled.
        zero_point: The energy of the zero-point motion.
        depth: The typical μ − W in the cloud.
        centre: (d,) the centre of mass.
        bounds: (2, d) the lowest and highest coordinates, with a margin for the cloud's skirt.
    """

    def __init__(
        self, model: Model, coordinates: np.ndarray, weights: np.ndarray, potentials: np.ndarray
    ) -> None:
        self.model, self.coordinates, self.weights, dim = model, coordinates, weights, model.dim
        self.potentials = potentials
        self.offsets = np.zeros((len(potentials), 1, 1))
        bottoms = self.traps(potentials, coordinates).min(axis=(1, 2), keepdims=True)
        self.offsets = bottoms - bottoms.min()
        height = self.traps(potentials, coordinates).min(axis=0) - bottoms.min()

        level = self._fill(height, dim / 2, 0.5 / STATES_PER_VOLUME[dim] / 2 ** (dim / 2))
        pressure = float(np.sum(weights * np.maximum(level - height, 0)))
        self.zero_point, repulsion = pressure / weights[height < level].sum(), None
        for _ in range(3):  # The strength of a term other than contact depends on the density.
            if repulsion == (repulsion := model.repulsion(1 / weights[height < level].sum())):
                break
            level = self._fill(height, 1, pressure + repulsion)
        self.mu, self.inside = float(bottoms.min() + level), height < level
        self.masses = weights * np.maximum(level - height, 0)
        self.volume = float(weights[self.inside].sum())
        self.depth = float(self.masses.sum() / self.volume)
        self.masses /= self.masses.sum()
        self.centre = np.tensordot(coordinates, self.masses)

        points = coordinates[:, self.inside]
        margin = np.minimum(_SKIRT / math.sqrt(2 * self.zero_point), np.ptp(points, axis=1) / 2)
        self.bounds = np.array([points.min(axis=1) - margin, points.max(axis=1) + margin])

    def reshaped(
        self, model: Model, coordinates: np.ndarray, weights: np.ndarray, density: np.ndarray
    ) -> "Cloud":
        """The same scales, with the shape of a `density` that was computed at other points."""
        other, scales = object.__new__(Cloud), ("offsets", "mu", "zero_point", "depth", "bounds")
        vars(other).update({name: getattr(self, name) for name in scales}, model=model)
        other.coordinates, other.weights = coordinates, weights
        other.inside = density > _EDGE * density.max()
        other.masses = weights * density / np.sum(weights * density)
        other.volume = float(weights[other.inside].sum())
        other.centre = np.tensordot(coordinates, other.masses)
        return other

    @property
    def healing_length(self) -> float:
        """The size of a vortex core."""
        return 1 / math.sqrt(3 * self.depth)

    @property
    def hard_enough(self) -> float:
        """A potential above which a higher wall changes no ranking of minima."""
        flung = self.spin * self.model.omega * (self.coordinates[:2] ** 2).sum(axis=0).max()
        return float(self.mu + self.offsets.max() + flung + _HARD_ENOUGH * self.depth)

    @property
    def spin(self) -> float:
        """mω for the heaviest component, which has the most vortices."""
        return self.model.omega * float(self.model.masses.max())

    def traps(self, potentials: np.ndarray, coordinates: np.ndarray) -> np.ndarray:
        """(k, m, n): W of each component, from V at the `coordinates`."""
        traps = potentials - self.offsets
        if omega := self.model.omega:
            radii = (coordinates[:2] ** 2).sum(axis=0)
            traps = traps - omega**2 / 2 * self.model.masses[:, None, None] * radii
        return traps

    def amplitude(self, traps: np.ndarray) -> np.ndarray:
        """A guess of |u|, up to a factor, where W = `traps`: √(μ − W), with a soft edge."""
        excess = np.minimum(self.mu - traps, _HIGHEST * self.depth) / (_SOFTNESS * self.zero_point)
        return np.sqrt(np.logaddexp(0, np.maximum(excess, -200)))

    def wave_numbers(self, radii: np.ndarray) -> np.ndarray:
        """What a space must resolve to hold vortices at these distances from the axis."""
        return np.sqrt(3 * self.depth + (self.spin * radii) ** 2)

    def _fill(self, height: np.ndarray, power: float, amount: float) -> float:
        """The level at which ∫ (level − height)₊^power = amount."""

        def excess(logarithm: float) -> float:
            room = math.exp(logarithm) - height
            return float(self.weights[room > 0] @ room[room > 0] ** power) / amount - 1

        least = (amount / self.weights.sum()) ** (1 / power)
        most = 2 * least + height.max()
        return math.exp(brentq(excess, math.log(least / 2), math.log(most), xtol=_ACCURACY))
