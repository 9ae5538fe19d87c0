"""Native H1 spaces on the reference pieces that every trial patch is made of.

A patch is an element and its neighbours across facets. In a p trial each of them is a whole
simplex. In an h trial the element is red-refined, and each neighbour is green-refined towards it.
"""

from functools import cache

import numpy as np

from ...geometry import simplices
from . import polynomials
from .basis import entity_vertices
from .native import entity_orders, native_dofs, native_space
from .triangulation import Triangulation


class Piece:
    """A subdivided reference simplex, with its H1 space of one order.

    Its dofs are numbered: first the interior ones, then those inside each open facet. Two pieces
    that share a facet number its dofs alike. All other dofs vanish on the patch's boundary.

    Args:
        split: Whether the open facets have their edges halved.
        facet: The one open facet of a neighbour; None for the element, which has all open.

    Attributes:
        parts: The corners of each sub-simplex.
        dofs: (parts, n) the dofs of each sub-simplex; `size` stands for one that vanishes.
        interior: The number of interior dofs.
        per_facet: The number of dofs inside a facet.
    """

    def __init__(self, dim: int, order: int, split: bool, facet: int | None) -> None:
        vertices, cells = _subdivision(dim, split, facet)
        used, cells = np.unique(cells, return_inverse=True)
        vertices, cells = vertices[used], cells.reshape(-1, dim + 1)
        arrays = simplices.Simplices(vertices[:, :dim], cells, np.zeros(len(cells), int), ["piece"])
        grid = Triangulation(simplices.to_ngsolve(arrays), curve_order=1)
        orders = entity_orders(grid, np.full(len(grid), order))
        ((_, shapes, native),) = native_dofs(grid, native_space(grid, orders), orders)
        self.parts = [polynomials.as_corners(corners) for corners in vertices[grid.vertices]]

        facets = list(range(dim + 1)) if facet is None else [facet]
        keys = {}
        for cell, row in zip(grid.vertices, native, strict=True):
            for dof, entity, rank in zip(row, shapes.entity, shapes.ranks[order], strict=True):
                own = cell[entity_vertices(dim)[entity]]
                absent = np.flatnonzero(vertices[own].sum(axis=0) == 0)
                if len(absent) == 0 or (len(absent) == 1 and absent[0] in facets):
                    keys[dof] = (absent[0] if len(absent) else -1, own.tolist(), rank)
        self.size = len(keys)
        numbers = np.full(native.max() + 1, self.size)
        numbers[sorted(keys, key=keys.__getitem__)] = np.arange(self.size)
        self.dofs = numbers[native]
        self.interior = sum(key[0] < 0 for key in keys.values())
        self.per_facet = (self.size - self.interior) // len(facets)


piece = cache(Piece)


def _subdivision(dim: int, split: bool, facet: int | None) -> tuple[np.ndarray, np.ndarray]:
    vertices, children = polynomials.red_refinement(dim)
    if not split:
        return vertices, np.arange(dim + 1)[None]
    if facet is None:
        return vertices, children
    on_facet = vertices[children, facet] == 0
    bases = [child[on] for child, on in zip(children, on_facet, strict=True) if on.sum() == dim]
    return vertices, np.array([[facet, *base] for base in bases])
