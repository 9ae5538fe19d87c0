"""Find the cloud in a domain, and whether rotation throws it against the wall."""

import dataclasses
import math
from typing import TypeVar

import numpy as np

from ..fem.simplex import polynomials
from ..fem.simplex.potential import sample_potential
from ..fem.simplex.triangulation import Triangulation
from ..geometry.domains import Domain
from ..geometry.fields import hard_wall
from ..model.model import Model
from .cloud import Cloud

# A survey takes about so many points, and zooms in until the second number lie in the cloud.
SAMPLES, LEAST_INSIDE = {1: 2_000, 2: 12_000, 3: 40_000}, {1: 40, 2: 160, 3: 360}
# A wall is sampled this far inside its element, where the potential is surely defined.
_INSET = 1e-6

Seen = TypeVar("Seen", bound=Cloud)


class MeshedCloud(Cloud):
    """The cloud as a Gauss rule on each element of `grid` sees it."""

    def __init__(self, model: Model, grid: Triangulation) -> None:
        dim, self.grid, every = grid.dim, grid, np.arange(len(grid))
        rule = polynomials.gauss(dim, 2 * math.ceil((SAMPLES[dim] / len(grid)) ** (1 / dim) / 2))
        super().__init__(
            model,
            grid.positions(every, rule.points),
            grid.volumes[:, None] * rule.weights,
            _potentials(model, grid, every, rule.points),
        )


def meshed_cloud(model: Model, domain: Domain) -> MeshedCloud:
    """Find the cloud, zooming in on it until enough sample points lie inside."""
    cloud = MeshedCloud(model, Triangulation(domain.mesh()))
    for _ in range(40 * model.dim):
        if np.count_nonzero(cloud.inside) >= LEAST_INSIDE[model.dim]:
            break
        cloud = MeshedCloud(model, cloud.grid.refined(cloud.inside.any(axis=1))[0])
    return require_room(cloud)


def require_room(cloud: Seen) -> Seen:
    """`cloud`, unless all its sample points lie inside hard walls."""
    size = float(np.ptp(cloud.coordinates, axis=(1, 2)).max())
    if cloud.potentials.min(axis=(1, 2)).max() >= hard_wall(2 * size):
        raise ValueError(
            "potential is infinite, or as good as that, wherever it was sampled; "
            "make the region in which it is finite the domain"
        )
    return cloud


def thrown_against_wall(cloud: Cloud, domain: Domain) -> bool:
    """Whether the cloud touches the wall where the trap would keep it off, were it at rest."""
    grid = cloud.grid if isinstance(cloud, MeshedCloud) else Triangulation(domain.mesh())
    elements, facets = np.nonzero(grid.walls)
    rule = polynomials.gauss(grid.dim - 1, 5).points * (1 - _INSET)
    points = np.array([np.insert(rule, j, _INSET, axis=1) for j in range(grid.dim + 1)])[facets]
    potentials = _potentials(cloud.model, grid, elements, points)
    positions = grid.positions(elements, points)
    if not (touching := cloud.traps(potentials, positions) < cloud.mu).any():
        return False
    resting = meshed_cloud(dataclasses.replace(cloud.model, omega=0.0), domain)
    return bool((resting.traps(potentials, positions)[touching] > resting.mu).all())


def _potentials(
    model: Model, grid: Triangulation, elements: np.ndarray, points: np.ndarray
) -> np.ndarray:
    return np.array([sample_potential(field, grid, elements, points) for field in model.potentials])
