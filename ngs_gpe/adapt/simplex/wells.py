"""Wells that hold no condensate yet. No trial sees the error there, as u is tiny."""

import numpy as np

from ...energy.functional import Point
from ...energy.weyl import EMPTY, state_density
from .parts import on_simplices

# In states by Weyl's law: an element with fewer than the first is no well. Next to the wall and at
# the tip of a corner, where u has to be small, it needs the second. With the third it might bind
# a state of its own on a finer space.
_WELL, _WELL_AT_WALL, _BINDING = 1e-3, 0.05, 0.1


def empty_wells(point: Point) -> tuple[np.ndarray, np.ndarray]:
    """Nearly empty elements in which the trap lies below μ, and those that could bind a state."""
    space, discretisation = on_simplices(point)
    grid, blocks = space.triangulation, range(len(discretisation.rules))
    empty, binding = np.zeros((2, len(grid)), bool)
    at_wall = grid.wall_vertices[grid.vertices].any(axis=1)
    states = [state_density(point, place).sum(axis=2) for place in blocks]
    for row in range(len(point.u)):
        count = discretisation.by_element([part[row] for part in states])
        peaks = discretisation.by_element([part[row].max(axis=1) for part in point.densities])
        own = (peaks < EMPTY * peaks.max()) & (count > np.where(at_wall, _WELL_AT_WALL, _WELL))
        empty, binding = empty | own, binding | (own & (count > _BINDING))
    return empty, binding
