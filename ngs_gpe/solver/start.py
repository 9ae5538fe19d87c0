"""The first space of a solve, sized and placed by the cloud."""

import math

import numpy as np

from ..fem.refinement import smooth
from ..fem.space import HpSpace, count_dofs
from ..fem.triangulation import Triangulation
from ..geometry import domains
from .cloud import Cloud

# Cells across the cloud.
_CELLS = {1: 8, 2: 7, 3: 4}
# Wave number × cell size ÷ order, at which vortices move freely through the mesh.
_RESOLUTION = 1.3
_MOST_DOFS = 150_000


def starting_space(cloud: Cloud, order: int, max_dofs: int, uniform: bool = False) -> HpSpace:
    """A space of `order` that resolves the cloud and its vortices, within `max_dofs`.

    Unless it is to be `uniform`, the order falls away from the cloud and on small elements.
    """
    limit, coarseness = min(max_dofs, _MOST_DOFS), 1.0
    while True:
        grid, orders = _candidate(cloud, order, coarseness, limit, uniform)
        count = count_dofs(grid, orders)
        if count <= limit or (coarseness > 30 and count <= max_dofs):
            return HpSpace(grid, orders)
        if coarseness <= 30:
            coarseness *= 1.3
        elif order > 1 and not uniform:
            order -= 1
        else:
            raise ValueError(f"max_dofs is {max_dofs}, but the coarsest space has {count} dofs")


def _candidate(
    cloud: Cloud, order: int, coarseness: float, limit: int, uniform: bool
) -> tuple[Triangulation, np.ndarray]:
    problem, dim = cloud.problem, cloud.problem.dim
    reach = _RESOLUTION * max(order, 3) * coarseness
    if isinstance(problem.domain, domains.Box):
        radius = np.hypot.reduce(cloud.coordinates[:2, cloud.inside], axis=0).max()
        across = reach / cloud.wave_numbers(radius) if cloud.omega else np.inf
        sizes = np.ptp(np.clip(cloud.bounds, *np.array(problem.domain.ranges).T), axis=0)
        sizes *= coarseness / _CELLS[dim]
        sizes[:2] = np.minimum(sizes[:2], across)
        most = (limit * math.factorial(dim) / order**dim) ** (1 / dim) * 2
        ends = zip(problem.domain.ranges, cloud.bounds.T, sizes, strict=True)
        grid = Triangulation(domains.grid([_axis(*end, most) for end in ends]))
    else:
        grid = Triangulation(problem.domain.mesh())

    largest = cloud.volume * coarseness**dim / (_CELLS[dim] / 2.5) ** dim / math.factorial(dim)
    for _ in range(40):
        seen = Cloud(problem, grid)
        occupied = (seen.trap < max(seen.mu, cloud.mu + cloud.zero_point)).any(axis=1)
        excess = grid.volumes / largest
        if cloud.omega:
            cell = (grid.volumes * math.factorial(dim)) ** (1 / dim)
            numbers = cloud.wave_numbers(np.hypot.reduce(grid.centres[:, :2], axis=1))
            excess = np.maximum(excess, (cell * numbers / (1.25 * reach)) ** dim)
        marked = occupied & (excess > 1)
        if order == 1 or dim == 3:  # Too coarse a mesh may have no free dof at all.
            marked |= count_dofs(grid, np.full(len(grid), order)) < 2
        if not marked.any() or np.count_nonzero(occupied) * order**dim > 6 * limit:
            break
        grid = grid.refined(marked)[0]

    orders = np.full(len(grid), order)
    if not uniform and order > 2:
        # On an element four times smaller than needed, half the order does as well.
        orders = np.ceil(order * np.minimum(1, 2 * excess ** (0.5 / dim))).astype(int)
        orders = smooth(grid, np.maximum(np.where(occupied, orders, 0), 2))
    return grid, orders


def _axis(walls: tuple[float, float], core: np.ndarray, size: float, most: float) -> np.ndarray:
    """Grid lines: an even number of equal cells over the `core`, then ever longer ones."""
    low, high = (
        wall if abs(wall - edge) < 0.6 * size else float(edge)
        for wall, edge in zip(walls, np.clip(core, *walls), strict=True)
    )
    cells = 2 * max(1, math.ceil(min((high - low) / size, most) / 2 - 0.25))
    step = (high - low) / cells
    below, above = _outward(low - walls[0], step), _outward(walls[1] - high, step)
    lines = np.concatenate([low - below[::-1], np.linspace(low, high, cells + 1), high + above])
    lines[[0, -1]] = walls
    return lines


def _outward(distance: float, step: float) -> np.ndarray:
    """Offsets up to `distance`, whose gaps grow faster and faster from `step`."""
    if distance <= 0:
        return np.zeros(0)
    offsets = step * np.cumsum(np.cumprod(np.minimum(1.3 * 1.6 ** np.arange(40), 8)))
    offsets = offsets[offsets < distance / 1.6]
    return np.append(offsets, distance)
