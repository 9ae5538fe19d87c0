"""Arrangements of vortices to start a search from. Positions are complex numbers x + iy."""

import math

import numpy as np
from scipy.optimize import minimize

from .cloud import Cloud

# A cloud counts as no thinner than this, in the ratio of its variances.
_THINNEST = 1e-4
# A cloud is a ring if its hole has this share of its radius.
_HOLLOW = 0.15
# In a trap, vortices stand this much further apart than at Feynman's density.
_SPACING = 1.04
# The disorder of a start, in magnetic lengths.
_JITTER = 0.02
# Points have settled when a step gains this share of their energy.
_REPELLED = 1e-6


class Patterns:
    """Arrangements that suit a cloud: at Feynman's density |ω|/π, within the cloud's ellipse.

    Attributes:
        capacity: How many vortices the ellipse holds at that density.
        hollow: Whether the cloud is empty at its centre, like a ring.
    """

    def __init__(self, cloud: Cloud, random: np.random.Generator) -> None:
        self._random, self._omega = random, abs(cloud.spin)
        self._centre = complex(*cloud.centre[:2])
        offsets = cloud.coordinates[:2, cloud.inside] - cloud.centre[:2, None]
        spread = (offsets * cloud.masses[cloud.inside]) @ offsets.T
        variances, axes = np.linalg.eigh(spread)
        variances = np.maximum(variances, _THINNEST * variances.max())
        # Maps a disc to an ellipse of the cloud's shape and the same area.
        self._stretch = axes * (variances / np.sqrt(variances.prod())) ** 0.5 @ axes.T
        self._tilt = complex(*axes[:, 1])
        radii = np.linalg.norm(np.linalg.solve(self._stretch, offsets), axis=0)
        self.capacity = self._omega * radii.max() ** 2
        self.hollow = bool(radii.min() > _HOLLOW * radii.max())
        self._ring_radius = float(radii @ cloud.masses[cloud.inside])

    def lattice(self, count: int, centring: int, square: bool = False) -> np.ndarray:
        """The inner sites of a triangular or square lattice, centred on a site, bond or cell."""
        side, third = math.ceil(3 * math.sqrt(count)) + 2, 1j if square else np.exp(1j * np.pi / 3)
        m, n = np.mgrid[-side : side + 1, -side : side + 1].reshape(2, -1)
        sites = m + n * third - (0, 0.5, (1 + third) / (3 - square))[centring % 3]
        # Rows along an axis of the cloud are likely, and any other angle is possible.
        angle = self._random.choice([0, np.pi / 2, self._random.uniform(0, 2 * np.pi)])
        spacing = _SPACING * math.sqrt(math.pi / (third.imag * self._omega))
        sites = sites * spacing * self._tilt * np.exp(1j * angle) + self._jitter(len(sites))
        radii = np.linalg.norm(np.linalg.solve(self._stretch, [sites.real, sites.imag]), axis=0)
        return self._centre + sites[np.argsort(radii)[:count]]

    def shells(self, count: int) -> np.ndarray:
        """Random points that have settled under the logarithmic repulsion of vortices."""
        return self._placed(repelled(count, self._random) * _SPACING / math.sqrt(self._omega))

    def interlaced(self, points: np.ndarray, copies: int, share: float) -> list[np.ndarray]:
        """Copies of a pattern, each moved by this `share` of the way into the gaps of the last."""
        near = points[np.argsort(np.abs(points - points[0]))[:5]] - points[0]
        gap = 1 / math.sqrt(self._omega) + 0j
        if len(near) > 2:
            # The centre of the circle through a point and two neighbours that are not in line.
            a, b = near[1], near[2 + np.abs((near[2:] / near[1]).imag).argmax()]
            if abs((b / a).imag) > 0.5:
                gap = 1j * (abs(b) ** 2 * a - abs(a) ** 2 * b) / (2 * (a.conjugate() * b).imag)
        steps = share * gap * (np.arange(copies) - (copies - 1) / 2)
        return [points + step + self._jitter(len(points)) for step in steps]

    def necklace(self, count: int, beads: int) -> np.ndarray:
        """One multiple vortex at the centre, and `beads` single ones around the ring."""
        angles = self._random.uniform(0, 2 * np.pi) + np.arange(beads) * 2 * np.pi / max(beads, 1)
        return self._placed(
            np.append(np.zeros(count - beads), self._ring_radius * np.exp(1j * angles))
        )

    def necklace_beads(self) -> int:
        """How many beads stand one lattice spacing apart."""
        return round(self._ring_radius * math.sqrt(2 * math.pi * math.sqrt(3) * self._omega))

    def scattered(self, count: int) -> np.ndarray:
        """Independent random points."""
        radii = np.sqrt(self._random.random(count) * count / self._omega)
        return self._placed(radii * np.exp(2j * np.pi * self._random.random(count)))

    def _placed(self, points: np.ndarray) -> np.ndarray:
        x, y = self._stretch @ [points.real, points.imag]
        return self._centre + x + 1j * y + self._jitter(len(points))

    def _jitter(self, count: int) -> np.ndarray:
        """Enough disorder that no start sits on a symmetric saddle."""
        return self._random.normal(0, _JITTER / math.sqrt(self._omega), 2 * count).view(complex)


def repelled(count: int, random: np.random.Generator) -> np.ndarray:
    """Random points that have settled under logarithmic repulsion, within about √count of 0."""

    def energy(flat: np.ndarray) -> tuple[float, np.ndarray]:
        z = flat.view(complex)
        gaps = z[:, None] - z + np.eye(count)
        force = 2 * z - 2 * (1 / gaps.conj() - np.eye(count)).sum(axis=1)
        return float(np.sum(np.abs(z) ** 2) - np.log(np.abs(gaps)).sum()), force.view(float)

    start = random.normal(0, math.sqrt(count) / 2, 2 * count)
    settings = {"maxiter": 150, "ftol": _REPELLED}
    return minimize(energy, start, jac=True, method="L-BFGS-B", options=settings).x.view(complex)
