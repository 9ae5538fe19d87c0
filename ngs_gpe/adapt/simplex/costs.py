"""What a level on simplices takes, in memory and in time."""

import numpy as np

from ...energy.functional import Point
from ...fem.simplex import polynomials
from ...fem.simplex.native import count_dofs
from ...fem.simplex.triangulation import Triangulation
from ..adaptation import Size

# From measured peaks: the bytes for each dof of one real component, the power with which they grow
# with its unknowns, and the bytes for each element.
_BYTES_PER_DOF, _UNKNOWNS_POWER = {1: 1_000, 2: 4_000, 3: 18_000}, {1: 1.33, 2: 1.33, 3: 0.9}
_BYTES_PER_ELEMENT = {1: 2_000, 2: 5_000, 3: 8_000}
# So many tables of polynomials up to degree 2p at the points of an element are held at once.
# Curved elements add tables of slopes, which weigh as much as the second number.
_TABLES, _CURVED_TABLES = 4, 10
# The time of a level grows with this power of the dofs.
_TIME_POWER = {1: 1.0, 2: 1.15, 3: 1.3}
# So many real dofs take about a second on a first level.
_DOFS_IN_A_SECOND = {1: 50_000, 2: 25_000, 3: 9_000}


def level_bytes(grid: Triangulation, ndof: int, orders: np.ndarray, unknowns: int) -> float:
    """The peak of a level, with so many real `unknowns` for each dof."""
    dim, degree = grid.dim, 2 * int(orders.max())
    count = _TABLES + _CURVED_TABLES * bool(grid.curved.any())
    tables = 8 * count * (degree + 1) ** dim * polynomials.size(dim, degree)
    return _dof_bytes(dim, unknowns) * ndof + _BYTES_PER_ELEMENT[dim] * len(orders) + tables


def next_size(point: Point, grid: Triangulation, orders: np.ndarray) -> Size:
    """That of the level after the one of `point`."""
    ndof, unknowns = count_dofs(grid, orders), len(point.u) * (1 + point.is_complex)
    memory = level_bytes(grid, ndof, orders, unknowns)
    return Size(ndof, memory, (ndof / point.space.ndof) ** _TIME_POWER[grid.dim])


def affordable_dofs(dim: int, unknowns: int, seconds: float, free: float) -> float:
    """The most dofs for a first level of so many `seconds` and `free` bytes."""
    in_time = _DOFS_IN_A_SECOND[dim] * (seconds / unknowns) ** (1 / _TIME_POWER[dim])
    return min(in_time, free / _dof_bytes(dim, unknowns))


def _dof_bytes(dim: int, unknowns: int) -> float:
    return _BYTES_PER_DOF[dim] * unknowns ** _UNKNOWNS_POWER[dim]
