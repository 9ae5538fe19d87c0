"""A function sampled on a fine mesh of straight simplices."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

# A lattice for vortices ends where the density stays below this share of their cutoff.
SKIRT = 0.02


class Lattice(NamedTuple):
    """Elements share the nodes on their common facets."""

    points: np.ndarray  # (nodes, d)
    values: np.ndarray  # (nodes,)
    cells: np.ndarray  # (cells, d + 1)
    elements: np.ndarray  # (cells,) the element that each cell lies in, where that is known
    on_wall: np.ndarray  # (nodes,)


def grid_lattice(axes: Sequence[np.ndarray], values: np.ndarray) -> Lattice:
    """The product of `axes`, with each of its cubes cut into simplices. Its rim counts as wall."""
    dim, numbers = len(axes), np.arange(values.size, dtype=np.int32).reshape(values.shape)
    strides = np.array(numbers.strides) // numbers.itemsize
    paths = [np.cumsum([0, *strides[list(path)]]) for path in itertools.permutations(range(dim))]
    lowest = numbers[(slice(-1),) * dim].reshape(-1, 1, 1)
    cells = (lowest + np.array(paths, np.int32)).reshape(-1, dim + 1)
    on_wall = np.ones(values.shape, bool)
    on_wall[(slice(1, -1),) * dim] = False
    points = np.stack(np.meshgrid(*axes, indexing="ij", copy=False), axis=-1).reshape(-1, dim)
    return Lattice(points, values.ravel(), cells, np.zeros(len(cells), np.int32), on_wall.ravel())
