"""A function sampled on a fine mesh of straight cells."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

# A lattice for vortices ends where the density stays below this share of their cutoff.
SKIRT = 0.02


class Lattice(NamedTuple):
    """Elements share the nodes on their common facets."""

    points: np.ndarray  # (nodes, d)
    values: np.ndarray  # (nodes,), with a row for each component if the function has rows
    cells: np.ndarray  # (cells, corners): simplices, except in a `subdivision` of tensor cells
    elements: np.ndarray  # (cells,) the element that each cell lies in, where that is known
    on_wall: np.ndarray  # (nodes,)


def grid_lattice(
    axes: Sequence[np.ndarray], values: np.ndarray, joined: Sequence[int] = ()
) -> Lattice:
    """The product of `axes`, with each of its cubes cut into simplices. Its rim counts as wall.

    Args:
        joined: The axes that have no rim, since cells lead from their last point to their first.
    """
    dim = len(axes)
    steps = np.eye(dim + 1, dim, -1, int)
    paths = [steps[[0, *path]].cumsum(axis=0) for path in itertools.permutations(range(1, dim + 1))]
    cells = grid_cells(values.shape, np.vstack(paths), joined).reshape(-1, dim + 1)
    points, on_wall = grid_points(axes), grid_rim(values.shape, joined)
    return Lattice(points, values.ravel(), cells, np.zeros(len(cells), np.int32), on_wall)


def grid_points(axes: Sequence[np.ndarray]) -> np.ndarray:
    """(nodes, d): the product of `axes`, the last one fastest."""
    return np.stack(np.meshgrid(*axes, indexing="ij", copy=False), axis=-1).reshape(-1, len(axes))


def grid_cells(shape: Sequence[int], corners: np.ndarray, joined: Sequence[int] = ()) -> np.ndarray:
    """(cubes, n): the nodes at the `corners` (n, d), of zeros and ones, of each cube of a grid."""
    numbers = np.arange(np.prod(shape), dtype=np.int32).reshape(shape)
    numbers = np.pad(numbers, [(0, int(axis in joined)) for axis in range(len(shape))], "wrap")
    sides = slice(-1), slice(1, None)
    columns = [numbers[tuple(sides[step] for step in corner)] for corner in corners]
    return np.stack(columns, axis=-1).reshape(-1, len(corners))


def grid_rim(shape: Sequence[int], joined: Sequence[int] = ()) -> np.ndarray:
    """(nodes,): whether each is at an end of an axis that is not `joined`."""
    rim = np.ones(shape, bool)
    rim[tuple(slice(None) if axis in joined else slice(1, -1) for axis in range(rim.ndim))] = False
    return rim.ravel()
