"""The first axes of tensor cells, sized and placed by the cloud."""

import math

import numpy as np

from ..fem.tensor.axis import Axis
from ..geometry.domains import Box
from .box import BoxSurvey
from .start import Sizing
from .walls import between, with_layers, with_planes

# The orders over the cloud, in its skirt, and where there is nothing. About half the final
# resolution makes a cheap first level from which the rates still reach the tolerance.
_CORE_ORDER, _SKIRT_ORDER, _EMPTY_ORDER = {1: 16, 2: 14, 3: 10}, {1: 10, 2: 8, 3: 5}, 2
# The core ends, and the skirt, where u has fallen by these exponents.
_CORE_DECAY, _SKIRT_DECAY = 2.5, 14.0
# A cell over the cloud spans so many widths of its edge, and there are at most so many.
_EDGES_PER_CELL, _MOST_CELLS = {1: 14, 2: 16, 3: 13}, {1: 16, 2: 10, 3: 7}
# A stretch up to the wall gets no cell of its own below this share of the cell before it.
_SLIVER = 0.25
# The cloud counts as centred within this share of its width.
_CENTRED = 0.04
# To rank vortex states, a space has this many times the points of a uniform grid that holds them.
_OVERSAMPLING, _SEARCH_ORDER = 2.25, 16
# At a lower order than the default, an axis keeps this share of its dofs.
_KEPT_DOFS = 0.6
# Lines stand at these shares of a cell to either side of a pole or a narrow peak, and so many such
# places get them.
_GRADING, _MOST_SPOTS = (0.0, 0.03, 0.2), 4
# A space that is too large is coarsened by this factor at a time.
_COARSENING = 1.3


def starting_axes(survey: BoxSurvey, box: Box, sizing: Sizing) -> list[Axis]:
    """Axes that resolve the cloud, and if the space is searched its vortices."""
    coarseness = 1.0
    while True:
        axes = [_axis(survey, box, place, sizing, coarseness) for place in range(box.dim)]
        count, coarseness = math.prod(map(len, axes)), _COARSENING * coarseness
        if count <= sizing.max_dofs and (count <= sizing.affordable or coarseness > 100):
            return axes
        if coarseness > 100:
            raise ValueError(
                f"max_dofs is {sizing.max_dofs}, but the coarsest space has {count} dofs"
            )


def _axis(survey: BoxSurvey, box: Box, place: int, sizing: Sizing, coarseness: float) -> Axis:
    cloud, dim, planes = survey.cloud, box.dim, survey.planes(sizing.softened)[place]
    (low, high), tails, walls = survey.wells[place], survey.tails[place], survey.bounds[place]
    core = np.array([min(low, tails[0].at(_CORE_DECAY)), max(high, tails[1].at(_CORE_DECAY))])
    skirt = core + [tail.at(_SKIRT_DECAY) - tail.at(_CORE_DECAY) for tail in tails]
    if box.periodic[place]:
        core = skirt = walls
    if abs(core.mean() - walls.mean()) < _CENTRED * np.ptp(core):
        # A symmetric problem should get a symmetric mesh, whatever the sample points were.
        core, skirt = (walls.mean() + np.ptp(e) * np.array([-0.5, 0.5]) for e in (core, skirt))

    order = _CORE_ORDER[dim]
    edge = math.inf if planes else min(tail.edge for tail in tails)
    cells = float(np.clip(np.ptp(core) / edge / _EDGES_PER_CELL[dim], 2, _MOST_CELLS[dim]))
    if sizing.searched:
        radius = np.hypot.reduce(cloud.coordinates[:2, cloud.inside], axis=0).max()
        waves = cloud.wave_numbers(radius * (place < 2)) * (1 if place < 2 else 0.5)
        order = _SEARCH_ORDER
        cells = max(cells, _OVERSAMPLING * waves * np.ptp(core) / np.pi / order)
    if sizing.order:
        order, cells = sizing.order, cells * max(1, _KEPT_DOFS * order / max(sizing.order, 2))
    cells = max(round(cells / coarseness), 2 if order == 1 else 1)

    lines = (
        _lines(walls, core, np.clip(skirt, *walls), cells)
        if box.lines is None
        else between(box.lines[place], walls)
    )
    lines = (
        _graded(lines, survey.features.spots[:, place])
        if not survey.features.curved_jump
        else lines
    )
    hard = [wall for wall, tail in zip(walls, tails, strict=True) if math.isinf(tail.edge)]
    mass = float(cloud.model.masses.max())
    healing = cloud.healing_length / math.sqrt(mass)
    lines = with_planes(lines, planes, mass, healing, [] if box.periodic[place] else hard)
    if box.periodic[place]:
        lines = with_layers(lines, survey.seam(place, sizing.softened), mass, healing, [])

    orders = np.full(len(lines) - 1, order)
    if not sizing.uniform:
        slack = 1e-6 * np.ptp(core)
        beyond = lambda ends: (lines[1:] <= ends[0] + slack) | (lines[:-1] >= ends[1] - slack)  # noqa: E731
        orders[beyond(core)] = min(order, _SKIRT_ORDER[dim])
        orders[beyond(skirt) & (np.diff(lines) > np.ptp(core) / 20)] = min(order, _EMPTY_ORDER)
        orders = np.maximum(
            np.round(orders / coarseness**0.5).astype(int), min(order, 2 if coarseness < 30 else 1)
        )
    jumps = np.array([plane.position for plane in planes if any(plane.rises)])
    return Axis(lines, orders, box.periodic[place], jumps)


def _lines(walls: np.ndarray, core: np.ndarray, skirt: np.ndarray, cells: int) -> np.ndarray:
    """Equal cells over the `core`, then the `skirt`, then the rest."""
    sliver = _SLIVER * np.ptp(core) / cells
    core = np.where(np.abs(walls - core) < sliver / 2, walls, np.clip(core, *walls))
    far = np.abs(walls - skirt) > np.maximum(np.abs(skirt - core), sliver)
    far &= np.abs(skirt - core) > sliver / 10
    return np.unique(np.concatenate([walls, skirt[far], np.linspace(core[0], core[1], cells + 1)]))


def _graded(lines: np.ndarray, spots: np.ndarray) -> np.ndarray:
    """`lines`, with more of them around a few `spots`."""
    size = float(np.median(np.diff(lines)))
    groups = np.split(
        np.sort(spots), np.flatnonzero(np.diff(np.sort(spots)) > _GRADING[-1] * size) + 1
    )
    if not len(spots) or len(groups) > _MOST_SPOTS:
        return lines
    for group in groups:
        more = np.median(group) + size * np.concatenate([np.negative(_GRADING[1:]), _GRADING])
        apart = np.abs(more[:, None] - lines).min(axis=1) > _GRADING[1] * size / 2
        lines = np.union1d(lines, more[apart & (more > lines[0]) & (more < lines[-1])])
    return lines
