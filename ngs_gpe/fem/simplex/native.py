"""NGSolve's H1 space with an order for each element, and where its dofs lie."""

import itertools
from collections.abc import Iterator
from functools import cache

import ngsolve as ng
import numpy as np

from . import polynomials
from .basis import ENTITIES, Basis, basis, entity_vertices
from .triangulation import Triangulation


def entity_orders(grid: Triangulation, orders: np.ndarray) -> np.ndarray:
    """(elements, entities): the lowest order among the elements that share each entity."""
    table = np.repeat(orders[:, None], len(ENTITIES[grid.dim]), axis=1)
    if orders.min() < orders.max():
        lowest = np.full(grid.entities.max() + 1, orders.max())
        np.minimum.at(lowest, grid.entities.ravel(), table.ravel())
        table = lowest[grid.entities]
    return table


def count_dofs(grid: Triangulation, orders: np.ndarray) -> int:
    """The number of free dofs of `HpSpace(grid, orders)`, without building it."""
    counts = np.zeros(grid.entities.max() + 1, int)
    counts[grid.entities] = _entity_dofs(grid.dim, entity_orders(grid, orders))
    counts[grid.entities[grid.walls @ ~entity_vertices(grid.dim).T]] = 0
    return int(counts.sum())


def native_space(grid: Triangulation, orders: np.ndarray) -> ng.FESpace:
    """NGSolve's H1 space with the `orders` (elements, entities)."""
    mesh, dim, top = grid.mesh, grid.dim, int(orders.max())
    fes = ng.H1(mesh, order=top, complex=True, dirichlet=_wall(grid), autoupdate=False)
    ranked = _in_native_order(grid, orders)[:, dim + 1 :]
    # Each entity is set once, by the first element that has it.
    pending = np.zeros(orders.size, bool)
    pending[np.unique(grid.entities, return_index=True)[1] if orders.min() < top else []] = True
    pending = _in_native_order(grid, pending.reshape(orders.shape))[:, dim + 1 :] & (ranked < top)
    for number in np.flatnonzero(pending.any(axis=1)).tolist():
        element = mesh[ng.ElementId(ng.VOL, number)]
        # In 2D, an order set on a FACE is ignored.
        nodes = [*(element.edges if dim > 1 else ()), *(element.faces if dim > 2 else ())]
        nodes.append(ng.NodeId(ng.ELEMENT, number))
        for place in np.flatnonzero(pending[number]).tolist():
            fes.SetOrder(nodes[place], int(ranked[number, place]))
    if pending.any():
        fes.UpdateDofTables()
    return fes


def native_dofs(
    grid: Triangulation, fes: ng.FESpace, orders: np.ndarray
) -> Iterator[tuple[np.ndarray, Basis, np.ndarray]]:
    """For each kind of element: its members, its basis, and their dofs in `fes` (-1 for none)."""
    lists = (fes.GetDofNrs(ng.ElementId(ng.VOL, number)) for number in range(len(grid)))
    flat = np.fromiter(itertools.chain.from_iterable(lists), int)
    counts = _in_native_order(grid, _entity_dofs(grid.dim, orders))
    if counts.sum() != len(flat):
        raise RuntimeError("this NGSolve lays out its H1 space in an unknown way")
    starts = (np.cumsum(counts) - counts.ravel()).reshape(counts.shape)
    starts = np.take_along_axis(starts, _native_entities(grid), axis=1)
    kinds = 2 * orders[:, -1] + grid.curved
    for kind in np.unique(kinds):
        elements, shapes = np.flatnonzero(kinds == kind), basis(grid.dim, int(kind // 2))
        limits = orders[elements][:, shapes.entity]
        places = starts[elements][:, shapes.entity] + shapes.ranks[limits, np.arange(shapes.size)]
        yield (
            elements,
            shapes,
            np.where(shapes.degree <= limits, flat.take(places, mode="clip"), -1),
        )


def _native_entities(grid: Triangulation) -> np.ndarray:
    """(elements, entities): where NGSolve's element lists each entity."""
    members = entity_vertices(grid.dim)
    by_bits = np.zeros(2 ** (grid.dim + 1), int)
    by_bits[members @ 2 ** np.arange(grid.dim + 1)] = np.arange(len(members))
    return by_bits[2**grid.places @ members.T]


def _in_native_order(grid: Triangulation, table: np.ndarray) -> np.ndarray:
    ranked = np.empty_like(table)
    np.put_along_axis(ranked, _native_entities(grid), table, axis=1)
    return ranked


def _entity_dofs(dim: int, orders: np.ndarray) -> np.ndarray:
    counts = np.array(
        [
            [polynomials.size(len(entity) - 1, order - len(entity)) for entity in ENTITIES[dim]]
            for order in range(orders.max() + 1)
        ]
    )
    return counts[orders, np.arange(orders.shape[1])]


def _wall(grid: Triangulation) -> list[int]:
    """The boundary regions (counted from 1) that are wall throughout, not inner interfaces."""
    if len(set(grid.simplices.regions.tolist())) == 1:
        return list(range(1, len(grid.mesh.GetBoundaries()) + 1))
    elements, opposite = np.nonzero(grid.walls)
    facets = {
        frozenset(row[:j] + row[j + 1 :])
        for row, j in zip(grid.vertices[elements].tolist(), opposite.tolist(), strict=True)
    }
    inner = {
        facet.index
        for facet in grid.mesh.Elements(ng.BND)
        if frozenset(vertex.nr for vertex in facet.vertices) not in facets
    }
    return [index + 1 for index in range(len(grid.mesh.GetBoundaries())) if index not in inner]


@cache
def reordering(shapes: Basis, places: tuple[int, ...]) -> np.ndarray:
    """From interior coefficients for sorted vertices to those for NGSolve's vertex order."""
    corners = polynomials.as_corners(np.eye(len(places))[np.argsort(places)])
    inner = slice(shapes.skeleton, None)
    change = polynomials.restriction(shapes.order, corners)
    return shapes.modes[inner] @ change @ shapes.from_modes[:, inner]
