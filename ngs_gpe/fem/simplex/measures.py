"""Derivatives and integrals of a function on simplices, given by its rows `u` (k, ndof)."""

from collections.abc import Iterator

import numpy as np

from ...geometry import fields
from ...geometry.fields import Field
from ...parallel.threads import CACHE_SIZE, batches
from ..space import Weighted
from . import polynomials, series
from .basis import basis
from .cells import Cells
from .locate import locate
from .numbering import Numbering
from .potential import Potential

# The error to aim at in the mean of a rough field, as a share of its typical size, by dimension.
_MEAN_ERROR = {1: 1e-12, 2: 1e-11, 3: 1e-8}
# So many points may go into its rough places.
_MEAN_POINTS = 300_000
# Points beside the wall stay within this share of their element's height.
_DEEPEST = 0.4


def gradient(space: Numbering, u: np.ndarray, points: np.ndarray) -> np.ndarray:
    """See `HpSpace.gradient`."""
    grid, dim, modes = space.triangulation, space.dim, space.modes(u).swapaxes(0, 1)
    elements, barycentric = locate(grid, points)
    result = np.zeros((len(points), dim, len(u)), modes.dtype)
    kinds = np.where(elements < 0, 0, 2 * space.orders[elements] + grid.curved[elements])
    for kind in np.unique(kinds[kinds > 0]):
        rows = np.flatnonzero(kinds == kind)
        distinct, which = np.unique(elements[rows], return_inverse=True)
        cells, at = grid.cells(distinct), (which, barycentric[rows])
        jacobians = _slopes(cells.modes, cells.order, *at)
        result[rows] = np.linalg.solve(jacobians, _slopes(modes[distinct], int(kind // 2), *at))
    return result.transpose(2, 0, 1)


def _slopes(
    modes: np.ndarray, order: int, which: np.ndarray, barycentric: np.ndarray
) -> np.ndarray:
    """(n, d, c): like `series.evaluate`, for the derivatives in the barycentric coordinates."""
    shapes = basis(barycentric.shape[1] - 1, order)
    slopes = modes[:, None, :, 1 : shapes.size] @ (shapes.from_modes[1:] @ shapes.gradient)
    values = series.evaluate(slopes.reshape(len(modes), -1, shapes.size), order, which, barycentric)
    return values.reshape(len(which), shapes.dim, -1)


def quadrature(space: Numbering, u: np.ndarray, points: int) -> Iterator[Weighted]:
    """See `HpSpace.quadrature`. Elements are halved the more often, the more of `u` they hold."""
    dim, modes = space.dim, space.modes(u)
    shares = np.sqrt(masses(space, modes))
    wanted = points * shares / (shares.sum() or 1)
    for block in space.blocks:
        order, local = block.shapes.order, modes[:, block.elements, : block.shapes.size]
        npoints = block.cells.npoints(order) + 1
        depths = np.round(np.log2(np.maximum(wanted[block.elements] / npoints**dim, 1)) / dim)
        for cells, own in _subdivided(block.cells, local, order, depths):
            yield Weighted(
                cells.coordinates(npoints).reshape(dim, -1),
                cells.weights(npoints).ravel(),
                (own @ polynomials.tabulated(dim, order, npoints).T).reshape(len(u), -1),
            )


def _subdivided(
    cells: Cells, modes: np.ndarray, order: int, depths: np.ndarray
) -> Iterator[tuple[Cells, np.ndarray]]:
    """The pieces that `depths` halvings make of the cells, with the function's modes on them."""
    vertices, children = polynomials.red_refinement(cells.dim)
    corners = [polynomials.as_corners(vertices[child]) for child in children]
    while True:
        done = np.flatnonzero(depths == 0)
        for some in batches(len(done), CACHE_SIZE / modes.shape[-1] / 4):
            yield cells[done[some]], modes[:, done[some]]
        if not (rest := depths > 0).any():
            return
        cells = Cells(np.concatenate([cells[rest].part(c).modes for c in corners]), cells.order)
        modes = np.hstack([modes[:, rest] @ polynomials.restriction(order, c) for c in corners])
        depths = np.tile(depths[rest] - 1, len(corners))


def masses(space: Numbering, modes: np.ndarray) -> np.ndarray:
    """(elements,): ∫ |u|² on each, as if it were straight."""
    return (np.abs(modes) ** 2).sum(axis=(0, 2)) * space.triangulation.volumes


def mean(space: Numbering, name: str, field: Field, u: np.ndarray) -> float:
    """See `HpSpace.mean`. The field is integrated as a potential is."""
    grid, dim, modes = space.triangulation, space.dim, space.modes(u)
    rough = grid.sample(name, field, np.arange(len(grid)), polynomials.gauss(dim, 3).points)
    fields.require_real(name, rough)
    shares = masses(space, modes)
    target = _MEAN_ERROR[dim] * (float(shares @ np.abs(rough).mean(axis=1)) or shares.sum() or 1)
    prepared, total = (
        Potential(field, space, target, shares / grid.volumes, None, _MEAN_POINTS),
        0.0,
    )
    for block in space.blocks:
        order = block.shapes.order
        npoints = max(2 * order + 1, block.cells.npoints(order))
        table = polynomials.tabulated(dim, order, npoints)
        density = np.abs(modes[:, block.elements, : block.shapes.size] @ table.T) ** 2
        weights = block.cells.weights(npoints) * prepared.values(block.elements, order, npoints)
        total += float(np.sum(weights * density))
    return total


def wall_energy(space: Numbering, u: np.ndarray, depth: float) -> float:
    """See `HpSpace.wall_energy`. Curved facets count as flat."""
    grid, dim, order = space.triangulation, space.dim, int(space.orders.max())
    rule, modes, total = polynomials.gauss(dim - 1, order + 1), space.modes(u).swapaxes(0, 1), 0.0
    for vertex in range(dim + 1):
        elements = np.flatnonzero(grid.walls[:, vertex])
        corners = grid.points[grid.vertices[elements]]
        edges = np.delete(corners, vertex, axis=1) - corners[:, vertex, None]
        heights = 1 / np.linalg.norm(np.linalg.inv(edges).sum(axis=2), axis=1)
        shares = np.minimum(depth / heights, _DEEPEST)
        facet = np.insert(rule.points, vertex, 0, axis=1)
        points = facet + shares[:, None, None] * (np.eye(dim + 1)[vertex] - facet)
        which = np.repeat(elements, len(facet))
        values = series.evaluate(modes, order, which, points.reshape(-1, dim + 1))
        means = (np.abs(values) ** 2).sum(axis=1).reshape(-1, len(facet)) @ rule.weights
        total += float(np.sum(dim * grid.volumes[elements] * means / (2 * shares * heights**2)))
    return total
