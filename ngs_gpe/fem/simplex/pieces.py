"""Tell whether marked quadrature points hang together across a mesh of simplices."""

from functools import cache

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.csgraph import connected_components

from . import polynomials
from .triangulation import Triangulation

# Two elements are joined at so many places along each edge of their common facet.
_JOINTS = 6


def in_one_piece(
    grid: Triangulation,
    blocks: list[tuple[np.ndarray, int]],
    masks: list[np.ndarray],
    paths: list[np.ndarray],
) -> bool:
    """Whether steps between neighbouring points of `paths` join all points of `masks`.

    Args:
        blocks: The elements (m,) of each block, and the points along each axis of their rule.
        masks, paths: (m, n) for each block. The second includes the first.
    """
    dim, count, marked = grid.dim, 0, []
    steps = np.zeros((3,) * (dim + 1), bool)
    steps[1] = ndimage.generate_binary_structure(dim, 1)
    joints = np.zeros((len(grid), *_nearest_to_facets(dim, 1).shape), int)
    for (elements, npoints), mask, path in zip(blocks, masks, paths, strict=True):
        labels, found = ndimage.label(path.reshape(-1, *[npoints] * dim), steps)
        labels = (labels.reshape(path.shape) + count) * path
        joints[elements] = labels[:, _nearest_to_facets(dim, npoints)]
        marked.append(labels[mask])
        count += found
    # Both elements list the vertices of their facet in rising order, so their joints match.
    inner = grid.neighbours >= 0
    here, there = joints[inner], joints[grid.neighbours[inner], grid.far_vertices[inner]]
    joined = (here > 0) & (there > 0)
    links = sparse.coo_array(
        (np.ones(joined.sum()), (here[joined], there[joined])), shape=(count + 1, count + 1)
    )
    pieces = connected_components(links, directed=False)[1][np.concatenate(marked)]
    return bool(pieces.size and (pieces == pieces[0]).all())


@cache
def _nearest_to_facets(dim: int, npoints: int) -> np.ndarray:
    """(d + 1, joints): the point of the Gauss rule that is nearest to each joint of each facet."""
    indices = polynomials.multi_indices(dim - 1, _JOINTS - 1)
    facet = np.column_stack([indices, _JOINTS - 1 - indices.sum(axis=1)]) / (_JOINTS - 1)
    joints = np.array([np.insert(facet, vertex, 0, axis=1) for vertex in range(dim + 1)])
    offsets = joints[:, :, None] - polynomials.gauss(dim, npoints).points
    return (offsets**2).sum(axis=-1).argmin(axis=-1)
