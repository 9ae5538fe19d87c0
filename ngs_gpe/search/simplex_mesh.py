"""The first space of simplices, sized and placed by the cloud."""

import math

import numpy as np

from ..fem.simplex.native import count_dofs
from ..fem.simplex.refinement import smooth
from ..fem.simplex.space import SimplexSpace
from ..fem.simplex.triangulation import Triangulation
from ..geometry import domains
from .box import BoxSurvey
from .cloud import Cloud
from .interval import with_jumps
from .start import Sizing
from .survey import MeshedCloud
from .walls import with_planes

# The most cells across a cloud with no vortices.
_CELLS = {1: 8, 2: 8, 3: 6}
# Wave number × cell size ÷ order, at which vortices move freely through the mesh.
_RESOLUTION = 1.3
# Low orders rank vortex states rightly only with more dofs, as if they were lower still.
_EFFECTIVE_ORDER = {1: 0.5, 2: 1.3}
# A first space of more dofs would take longer than the levels after it.
_MOST_DOFS = 150_000
# A space that is too large is coarsened by the first factor at a time, up to the second in all.
_COARSENING, _COARSEST = 1.3, 30
# A cell may be this much larger than vortices need before it is bisected.
_TOLERATED = 1.25
# The cloud counts as centred, and two widths as equal, within these shares of the width.
_CENTRED, _EQUAL = 0.04, 0.08
# The edge of a cloud is about so many lengths of its zero-point motion wide, however large it is.
_EDGE = 1.8
# A wall within this share of a cell from the cloud is its edge.
_AT_WALL = 0.6
# Beyond the cloud, the first cell grows by this factor, the factor by the second, up to the third.
_GROWTH = 1.3, 1.35, 8


def starting_space(
    cloud: Cloud, domain: domains.Domain, survey: BoxSurvey | None, sizing: Sizing
) -> SimplexSpace:
    """A space that resolves the cloud and its vortices. A box has a `survey`."""
    order, max_dofs, uniform, searched = sizing[:4]
    assert order is not None
    limit, coarseness = int(min(max_dofs, _MOST_DOFS, sizing.affordable)), 1.0
    while True:
        effective = _EFFECTIVE_ORDER.get(order, order) if searched else max(order, 3)
        reach = _RESOLUTION * effective * coarseness
        grid, orders = _candidate(cloud, domain, survey, order, reach, coarseness, limit, sizing)
        count = count_dofs(grid, orders)
        most = max_dofs if order == 1 or uniform else min(max_dofs, sizing.affordable)
        if count <= limit or (coarseness > _COARSEST and count <= most):
            return SimplexSpace(grid, orders)
        if coarseness <= _COARSEST:
            coarseness *= _COARSENING
        elif order > 1 and not uniform:
            order -= 1
        else:
            raise ValueError(f"max_dofs is {max_dofs}, but the coarsest space has {count} dofs")


def _candidate(
    cloud: Cloud,
    domain: domains.Domain,
    survey: BoxSurvey | None,
    order: int,
    reach: float,
    coarseness: float,
    limit: int,
    sizing: Sizing,
) -> tuple[Triangulation, np.ndarray]:
    dim = domain.dim
    if survey is not None:
        most = (limit * math.factorial(dim) / order**dim) ** (1 / dim) * 2
        grid = _box_grid(cloud, survey, reach, coarseness, most, sizing.softened)
    elif dim == 1:
        grid = with_jumps(Triangulation(domain.mesh()), cloud)
    else:
        grid = Triangulation(domain.mesh())

    largest = cloud.volume * coarseness**dim / 2.0**dim / math.factorial(dim)
    for _ in range(40 * dim):
        seen = MeshedCloud(cloud.model, grid)
        occupied = seen.inside.any(axis=1)
        excess = grid.volumes / largest
        if cloud.spin:
            cell = (grid.volumes * math.factorial(dim)) ** (1 / dim)
            numbers = cloud.wave_numbers(np.hypot.reduce(grid.centres[:, :2], axis=1))
            excess = np.maximum(excess, (cell * numbers / (_TOLERATED * reach)) ** dim)
        marked = occupied & (excess > 1)
        if order == 1 or dim == 3:  # Too coarse a mesh may have no free dof at all.
            marked |= count_dofs(grid, np.full(len(grid), order)) < 2
        if not marked.any() or np.count_nonzero(occupied) * order**dim > 6 * limit:
            break
        grid = grid.refined(marked)[0]

    orders = np.full(len(grid), order)
    if not sizing.uniform and order > 2:
        # On an element four times smaller than needed, half the order does as well.
        orders = np.ceil(order * np.minimum(1, 2 * excess ** (0.5 / dim))).astype(int)
        skirt = np.isin(grid.vertices, grid.vertices[occupied]).any(axis=1)
        orders = smooth(grid, np.maximum(orders * skirt, max(2, order - 1 - dim)))
    return grid, orders


def _box_grid(
    cloud: Cloud, survey: BoxSurvey, reach: float, coarseness: float, most: float, softened: bool
) -> Triangulation:
    """A tensor grid on the planes, with at `most` so many other cells an axis in the cloud."""
    walls, mass = survey.bounds.T, float(cloud.model.masses.max())
    low, high = np.clip(cloud.bounds, *walls)
    # A symmetric problem should get a symmetric mesh, whatever the sample points were.
    centre, widths = (low + high) / 2, high - low
    centre = np.where(
        np.abs(centre - walls.mean(axis=0)) < _CENTRED * widths, walls.mean(axis=0), centre
    )
    widths = np.array([widths[np.abs(widths / width - 1) < _EQUAL].mean() for width in widths])
    edge = _EDGE / math.sqrt(2 * cloud.zero_point)
    sizes = coarseness * np.clip(edge, widths / _CELLS[len(widths)], widths / 4)
    if cloud.spin:
        radius = np.hypot.reduce(cloud.coordinates[:2, cloud.inside], axis=0).max()
        sizes[:2] = np.minimum(sizes[:2], reach / cloud.wave_numbers(radius))
    cores = centre[:, None] + np.outer(widths, [-0.5, 0.5])
    axes = [_axis(*axis, most) for axis in zip(walls.T, cores, sizes, strict=True)]
    healing = cloud.healing_length / math.sqrt(mass)
    for place, planes in enumerate(survey.planes(softened)):
        axes[place] = with_planes(axes[place], planes, mass, healing, [])
    return Triangulation(domains.grid(axes))


def _axis(walls: np.ndarray, core: np.ndarray, size: float, most: float) -> np.ndarray:
    """Grid lines: an even number of equal cells over the `core`, then ever longer ones."""
    low, high = (
        wall if abs(wall - edge) < _AT_WALL * size else float(edge)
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
    first, faster, most = _GROWTH
    offsets = step * np.cumsum(np.cumprod(np.minimum(first * faster ** np.arange(60), most)))
    offsets = offsets[: 1 + np.abs(np.log(offsets / distance)).argmin()]
    return offsets * (distance / offsets[-1])
