"""A function sampled on a conforming, regular subdivision of every element."""

import itertools
from functools import cache

import numpy as np

from ..lattice import Lattice
from . import polynomials
from .numbering import Numbering


def sample_lattice(
    space: Numbering, u: np.ndarray, divisions: int, elements: np.ndarray | None = None
) -> Lattice:
    """Cut each edge of the `elements` (by default all) into `divisions`, and evaluate `u`."""
    grid = space.triangulation
    elements = np.arange(len(grid)) if elements is None else elements
    counts, cells = reference_lattice(grid.dim, divisions)
    barycentric = counts / divisions
    shapes = polynomials.orthonormal(space.orders.max(), barycentric)
    values = (space.modes(u)[..., elements, :] @ shapes.T).reshape(*u.shape[:-1], -1)
    points = grid.positions(elements, barycentric).reshape(grid.dim, -1).T

    # A node is a whole-number combination of vertices, which random 64-bit labels identify.
    labels = np.random.default_rng(0).integers(2**63, size=len(grid.points), dtype=np.uint64)
    keys = labels[grid.vertices[elements]] @ counts.T.astype(np.uint64)
    _, first, nodes = np.unique(keys.ravel(), return_index=True, return_inverse=True)
    nodes, on_wall = nodes.reshape(keys.shape), np.zeros(len(first), bool)
    on_wall[nodes[grid.walls[elements] @ (counts == 0).T]] = True
    table = nodes[:, cells].reshape(-1, grid.dim + 1)
    owners = np.repeat(elements, len(cells))
    return Lattice(points[first], values[..., first], table, owners, on_wall)


@cache
def reference_lattice(dim: int, divisions: int) -> tuple[np.ndarray, np.ndarray]:
    """Freudenthal's subdivision: barycentric nodes times `divisions`, and the cells."""
    free = polynomials.multi_indices(dim, divisions)
    # In running sums of the coordinates, the cells are those of a cubic grid cut into simplices.
    sums = np.cumsum(free, axis=1)
    numbers = np.full((divisions + 2,) * dim, -1)
    numbers[tuple(sums.T)] = np.arange(len(free))
    cells = []
    for path in itertools.permutations(range(dim)):
        steps = np.vstack([np.zeros(dim, int), np.eye(dim, dtype=int)[list(path)].cumsum(axis=0)])
        corners = numbers[tuple(np.moveaxis(sums[:, None] + steps, 2, 0))]
        cells.append(corners[(corners >= 0).all(axis=1)])
    return np.column_stack([free, divisions - free.sum(axis=1)]), np.vstack(cells)
