"""A semiclassical picture of the condensate, from which meshes and guesses take their scales."""

import math

import numpy as np
from scipy.optimize import brentq

from ..fem.simplex import polynomials
from ..fem.simplex.potential import sample_potential
from ..fem.simplex.triangulation import Triangulation
from ..model.problem import Problem

_SAMPLES = {1: 2_000, 2: 12_000, 3: 40_000}
# A unit ball of wave vectors holds this many states per volume.
STATE_DENSITY = {1: 1 / math.pi, 2: 1 / (4 * math.pi), 3: 1 / (6 * math.pi**2)}


class Cloud:
    """The Thomas–Fermi density (μ − W)₊ / β in the trap W = V − ½ω²(x² + y²).

    Zero-point motion counts as an extra repulsion, which alone would fill the trap to the level
    at which Weyl's law counts half a state. So the picture has the right size for β = 0 too.

    Attributes:
        coordinates: (d, elements, n) the sample points.
        weights: (elements, n) the volume that each stands for.
        inside: (elements, n) whether it lies in the cloud.
        masses: (elements, n) the share of the cloud at each.
        mu: The level to which the trap is filled.
        zero_point: The energy of the zero-point motion.
        depth: The typical μ − W in the cloud.
        centre: (d,) the centre of mass.
        bounds: (2, d) the lowest and highest coordinates, with a margin for the cloud's skirt.
    """

    def __init__(self, problem: Problem, grid: Triangulation, omega: float | None = None) -> None:
        self.problem, self.grid, dim = problem, grid, grid.dim
        self.omega = problem.omega if omega is None else omega
        rule = polynomials.gauss(dim, 2 * math.ceil((_SAMPLES[dim] / len(grid)) ** (1 / dim) / 2))
        every = np.arange(len(grid))
        self.coordinates = grid.positions(every, rule.points)
        self.weights = grid.volumes[:, None] * rule.weights
        self.trap = self.trap_at(grid, every, rule.points)

        bottom = self.trap.min()
        height = self.trap - bottom
        level = self._fill(height, dim / 2, 0.5 / STATE_DENSITY[dim] / 2 ** (dim / 2))
        pressure = float(np.sum(self.weights * np.maximum(level - height, 0)))
        self.zero_point = pressure / self.weights[height < level].sum()
        level = self._fill(height, 1, pressure + max(problem.beta, 0))
        self.mu, self.inside = bottom + level, height < level
        self.masses = self.weights * np.maximum(level - height, 0)
        self.volume = float(self.weights[self.inside].sum())
        self.depth = float(self.masses.sum() / self.volume)
        self.masses /= self.masses.sum()
        self.centre = np.tensordot(self.coordinates, self.masses)

        points = self.coordinates[:, self.inside]
        self.margin = np.minimum(1.2 / math.sqrt(2 * self.zero_point), np.ptp(points, axis=1) / 2)
        self.bounds = np.array([points.min(axis=1) - self.margin, points.max(axis=1) + self.margin])

    @property
    def healing_length(self) -> float:
        """The size of a vortex core."""
        return 1 / math.sqrt(3 * self.depth)

    def trap_at(self, grid: Triangulation, elements: np.ndarray, points: np.ndarray) -> np.ndarray:
        """(k, n): W at barycentric points."""
        trap = sample_potential(self.problem.potential, grid, elements, points)
        if self.omega:
            trap = trap - self.omega**2 / 2 * (grid.positions(elements, points)[:2] ** 2).sum(
                axis=0
            )
        return trap

    def amplitude(self, trap: np.ndarray) -> np.ndarray:
        """A guess of |u|, up to a factor, where W = `trap`: √(μ − W), with a soft edge."""
        excess = np.minimum(self.mu - trap, 4 * self.depth) / (0.5 * self.zero_point)
        return np.sqrt(np.logaddexp(0, np.maximum(excess, -200)))

    def wave_numbers(self, radii: np.ndarray) -> np.ndarray:
        """What a space must resolve to hold vortices at these distances from the axis."""
        return np.sqrt(3 * self.depth + (self.omega * radii) ** 2)

    def _fill(self, height: np.ndarray, power: float, amount: float) -> float:
        """The level at which ∫ (level − height)₊^power = amount."""

        def excess(logarithm: float) -> float:
            room = math.exp(logarithm) - height
            return float(self.weights[room > 0] @ room[room > 0] ** power) / amount - 1

        least = (amount / self.weights.sum()) ** (1 / power)
        most = 2 * least + height.max()
        return math.exp(brentq(excess, math.log(least / 2), math.log(most), xtol=1e-4))


def survey(problem: Problem, omega: float | None = None) -> Cloud:
    """Find the cloud, zooming in on it until enough sample points lie inside."""
    cloud = Cloud(problem, Triangulation(problem.domain.mesh()), omega)
    for _ in range(40 * problem.dim):
        if np.count_nonzero(cloud.inside) >= 40 * problem.dim**2:
            break
        cloud = Cloud(problem, cloud.grid.refined(cloud.inside.any(axis=1))[0], omega)
    return cloud


def thrown_against_wall(cloud: Cloud) -> bool:
    """Whether the cloud touches the wall where the trap would keep it off, were it at rest."""
    grid = cloud.grid
    elements, facets = np.nonzero(grid.neighbours < 0)
    rule = polynomials.gauss(grid.dim - 1, 5).points * (1 - 1e-6)
    points = np.array([np.insert(rule, j, 1e-6, axis=1) for j in range(grid.dim + 1)])[facets]
    touching = cloud.trap_at(grid, elements, points) < cloud.mu
    if not touching.any():
        return False
    potential = sample_potential(cloud.problem.potential, grid, elements, points)
    return bool((potential[touching] > survey(cloud.problem, 0.0).mu).all())
