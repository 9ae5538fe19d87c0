"""What the searches for vortex points and vortex lines share."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ..fem.lattice import Lattice
from ..fem.space import Space

# This share of the peak is added to a lattice's values, at an angle with no symmetry. That moves
# zeros off the nodes and edges, and leaves none in round-off.
_NUDGE = 1e-9 * np.exp(1j)
# Newton's method ends at a step of this share of a cell, or after so many steps.
_SETTLED, _NEWTON_STEPS = 1e-7, 12


def nudged(lattice: Lattice) -> Lattice:
    """The same lattice, with its zeros in general position."""
    return lattice._replace(values=lattice.values + _NUDGE * np.abs(lattice.values).max())


def has_both(flags: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """(cells,): whether some corners have the flag (nodes,) and some do not."""
    first = flags[cells[:, 0]]
    return np.any([flags[corner] != first for corner in cells.T[1:]], axis=0)


def crossed_cells(lattice: Lattice) -> np.ndarray:
    """The cells in which both parts of u change sign, as they do around a zero."""
    cells = lattice.cells[has_both(lattice.values.real > 0, lattice.cells)]
    return cells[has_both(lattice.values.imag > 0, cells)]


def windings(values: np.ndarray) -> np.ndarray:
    """The turns of the phase around closed loops of `values` (..., n)."""
    phase = np.angle(values) / (2 * np.pi)
    return -np.round(np.roll(phase, -1, axis=-1) - phase).sum(axis=-1).astype(int)


def mean_offset(values: np.ndarray, circle: np.ndarray) -> np.ndarray:
    """(..., d): where a multiple vortex lies in a `circle` (..., n, d) with the `values` (..., n).

    Inside, u is so small that the error of the space scatters its zeros. Seen from a circle, a
    vortex at z makes the phase grow fastest on the side of z, with a first moment of z / 2.
    """
    turns = np.angle(np.roll(values, -1, axis=-1) * values.conj()) / (2 * np.pi)
    moment = (turns[..., None] * (circle + np.roll(circle, -1, axis=-2))).sum(axis=-2)
    winding = windings(values)[..., None]
    return moment / np.where(winding, winding, np.inf)


def linear_zeros(space: Space, lattice: Lattice, triangles: np.ndarray) -> tuple[np.ndarray, ...]:
    """The zero of the linear interpolant in each triangle, its two sides (n, 2, d) and its size."""
    corners, values = lattice.points[triangles], lattice.values[triangles]
    sides = shortest(space, corners[:, 1:] - corners[:, :1])
    areas = np.abs((np.roll(values, 1, axis=1).conj() * np.roll(values, 2, axis=1)).imag) + 1e-300
    shares = areas[:, 1:] / areas.sum(axis=1, keepdims=True)
    zeros = corners[:, 0] + np.einsum("na,nad->nd", shares, sides)
    return zeros, sides, np.linalg.norm(sides, axis=2).max(axis=1)


def polish(space: Space, u: np.ndarray, starts: np.ndarray, reach: np.ndarray) -> np.ndarray:
    """Newton's method for u = 0. A point that would stray beyond `reach` stays where it is."""
    points, dim, moving = starts.copy(), space.dim, np.arange(len(starts))
    for _ in range(_NEWTON_STEPS):
        if not moving.size:
            break
        here, size = points[moving], reach[moving]
        probes = here[:, None] + 1e-6 * size[:, None, None] * np.eye(dim + 1, dim, -1)
        values = space.evaluate(u, probes.reshape(-1, dim)).reshape(-1, dim + 1)
        slopes = (values[:, 1:] - values[:, :1]) / (1e-6 * size[:, None])
        inverse = np.linalg.pinv(np.stack([slopes.real, slopes.imag], axis=1))
        step = inverse[..., 0] * values[:, :1].real + inverse[..., 1] * values[:, :1].imag
        step[np.linalg.norm(here - step - starts[moving], axis=1) > 2 * size] = 0
        points[moving] -= step
        moving = moving[np.abs(step).max(axis=1) > _SETTLED * size]
    return points


def groups(edges: np.ndarray, nodes: int) -> np.ndarray:
    """(nodes,): the number of each node's connected part."""
    graph = coo_array((np.ones(len(edges), bool), tuple(edges.T)), shape=(nodes, nodes))
    return connected_components(graph, directed=False)[1]


def shortest(space: Space, offsets: np.ndarray) -> np.ndarray:
    """The `offsets` (..., d), less the whole periods in them."""
    periods = space.periods
    if not periods.any():
        return offsets
    return offsets - periods * np.round(offsets / np.where(periods > 0, periods, 1))


def into_box(space: Space, points: np.ndarray) -> np.ndarray:
    """The `points` (..., d), moved into the box by whole periods."""
    if not space.periods.any():
        return points
    middle = space.bounds.mean(axis=1)
    return middle + shortest(space, points - middle)
