"""What a mesh file lists, and how that becomes a mesh of simplices."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from .. import simplices
from ..simplices import Simplices
from . import seams
from .content import damaged

# The most nodes, or elements of all dimensions together, that a file may declare.
MAX_ENTRIES = 5 * simplices.MAX_ELEMENTS

# meshio's name of a shape: its dimension, its name here, and its nodes at orders one and two.
_SHAPES = {
    "vertex": (0, "points", 1, ()),
    "line": (1, "segments", 2, (3,)),
    "triangle": (2, "triangles", 3, (6, 7)),
    "quad": (2, "quadrilaterals", 4, (6, 8, 9)),
    "polygon": (2, "polygons", 0, ()),
    "tetra": (3, "tetrahedra", 4, (10,)),
    "pyramid": (3, "pyramids", 5, (13, 14)),
    "wedge": (3, "prisms", 6, (12, 15, 18)),
    "hexahedron": (3, "hexahedra", 8, (20, 27)),
    "polyhedron": (3, "polyhedra", 0, ()),
}
_SIMPLICES = ("points", "segments", "triangles", "tetrahedra")

NO_CELLS_HINT = (
    "if only the boundary is a physical group, Gmsh saves nothing else: "
    "make the domain one too, or set Mesh.SaveAll = 1"
)


class Block(NamedTuple):
    """Elements of one shape."""

    shape: str  # as meshio names it
    nodes: np.ndarray  # (elements, nodes of each) rows of the points
    groups: np.ndarray  # (elements,) the number of a region; 0 for none

    @property
    def dim(self) -> int:
        return _describe(self)[0]


class Listing(NamedTuple):
    """The nodes and elements of a file, in all dimensions and unchecked."""

    points: np.ndarray  # (nodes, 1 to 3)
    blocks: Sequence[Block]
    names: Mapping[tuple[int, int], str]  # by dimension and group
    hint: str = NO_CELLS_HINT  # what to do if the elements are only a boundary


def declared(count: int, what: str) -> int:
    """Return a count that a file declares, if it is within the limit."""
    if count < 0:
        raise damaged(f"it declares {count} {what}")
    if count > MAX_ENTRIES:
        raise ValueError(f"the file declares {count:,} {what}; the limit is {MAX_ENTRIES:,}")
    return int(count)


def to_simplices(listing: Listing, notes: list[str]) -> Simplices:
    """The checked mesh of the elements of highest dimension. Doubts are added to `notes`."""
    blocks = [block for block in listing.blocks if len(block.nodes)]
    dim = max((block.dim for block in blocks), default=0)
    if dim == 0:
        raise ValueError("the file has no segments, triangles or tetrahedra")
    blocks = [block for block in blocks if block.dim == dim]
    for block in blocks:
        if (kind := _describe(block)[1]) != _SIMPLICES[dim]:
            raise ValueError(f"the mesh has {kind}; use first-order {_SIMPLICES[dim]}")
    cells = np.concatenate([block.nodes for block in blocks]).astype(np.int64)
    if cells.min() < 0 or cells.max() >= len(listing.points):
        raise damaged("an element refers to a node that is not listed")

    groups = np.concatenate([block.groups for block in blocks])
    cells, groups, shared = _once_each(cells, groups)
    simplices.check_size(len(cells))

    def name(group: int) -> str:
        return listing.names.get((dim, group)) or (str(group) if group else "default")

    if len(shared):
        listed = ", ".join(repr(name(group)) for group in shared[:5].tolist())
        notes.append(
            f"elements of the groups {listed} also lie in other groups; "
            "each element's region is the smallest group that holds it"
        )
    tags, regions = np.unique(groups, return_inverse=True)
    points, cells = seams.used_points(listing.points, cells)
    points = _flatten(points, dim, listing.hint)
    mesh = Simplices(points, cells, regions, [name(tag) for tag in tags.tolist()])
    simplices.check(mesh)
    return seams.mend(mesh, notes)


def _describe(block: Block) -> tuple[int, str]:
    """The dimension of a block's elements, and what they are called."""
    shape = re.sub(r"\d+$", "", block.shape)
    if shape not in _SHAPES:
        raise ValueError(f"the mesh has elements of type {block.shape}; use first-order simplices")
    dim, plural, first, second = _SHAPES[shape]
    count = block.nodes.shape[1]
    if count < first:
        raise damaged(f"its {plural} have {count} nodes")
    if first in (0, count):
        return dim, plural
    return dim, f"{'second' if count in second else 'higher'}-order {plural}"


def _once_each(cells: np.ndarray, groups: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Keep a repeated element in its smallest group only; also return the groups that lose."""
    _, group, sizes = np.unique(groups, return_inverse=True, return_counts=True)
    corners = np.sort(cells, axis=1)
    order = np.lexsort((groups, sizes[group], groups == 0, *corners.T))
    first = np.append(True, (np.diff(corners[order], axis=0) != 0).any(axis=1))
    winners = order[first][first.cumsum() - 1]
    losers = groups[order][groups[order] != groups[winners]]
    kept = np.sort(order[first])
    return cells[kept], groups[kept], np.unique(losers[losers != 0])


def _flatten(points: np.ndarray, dim: int, hint: str) -> np.ndarray:
    """Drop the coordinates beyond the first `dim`, which must be constant."""
    simplices.check_coordinates(points)
    if points.shape[1] < dim:
        raise damaged(f"its {_SIMPLICES[dim]} have nodes with {points.shape[1]} coordinates")
    spans = np.ptp(points, axis=0)
    if (spans[dim:] > 1e-9 * spans.max()).any():
        fault = (
            "segments that do not lie along the x axis"
            if dim == 1
            else "a surface that is not flat in a plane z = constant"
        )
        raise ValueError(f"the mesh is only {fault}; {hint}")
    return points[:, :dim]
