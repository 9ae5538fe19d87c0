"""NGSolve's H1 shape functions, tabulated once for each dimension and order.

The shape functions of an element depend on the order of its vertex numbers. Here every element
lists its vertices in rising order, so one table serves them all.
"""

from functools import cache, lru_cache

import numpy as np
from ngsolve.fem import ET, H1FE

from ...lazy import cached_property
from . import polynomials

# The vertices, edges, faces and interior of NGSolve's reference elements, in its order.
ENTITIES: dict[int, list[tuple[int, ...]]] = {
    1: [(0,), (1,), (0, 1)],
    2: [(0,), (1,), (2,), (0, 2), (1, 2), (0, 1), (0, 1, 2)],
    3: [
        *[(0,), (1,), (2,), (3,)],
        *[(0, 3), (1, 3), (2, 3), (0, 1), (0, 2), (1, 2)],
        *[(1, 2, 3), (0, 2, 3), (0, 1, 3), (0, 1, 2)],
        (0, 1, 2, 3),
    ],
}


class Basis:
    """The n shape functions of one order. Derivatives are in the first d barycentric coordinates.

    Attributes:
        entity: (n,) the place in `ENTITIES` of what each function belongs to.
        degree: (n,) its degree. Those up to a lower degree form the basis of that order.
        touches: (n, d + 1) whether its entity has that vertex.
        skeleton: How many functions come before the interior ones.
        modes: (n, n) the modes of each function, one to a row.
        gradient: (d, n, n) the modes of their derivatives.
    """

    def __init__(self, dim: int, order: int) -> None:
        self.dim, self.order, self.size = dim, order, polynomials.size(dim, order)
        degrees = [_degrees(len(entity), order) for entity in ENTITIES[dim]]
        self.entity = np.repeat(np.arange(len(degrees)), [len(d) for d in degrees])
        self.degree = np.concatenate(degrees)
        self.touches = entity_vertices(dim)[self.entity]
        self.skeleton = self.size - len(degrees[-1])

        element = H1FE((ET.SEGM, ET.TRIG, ET.TET)[dim - 1], order)
        points = polynomials.gauss(dim, order + 1).points[:, :dim].tolist()
        shapes = np.array([element.CalcShape(*point).NumPy() for point in points])
        slopes = np.array([element.CalcDShape(*point).NumPy() for point in points])
        self.modes = polynomials.project(shapes.T, dim, order, order + 1)
        self.gradient = polynomials.project(slopes.T, dim, order, order + 1)

    @cached_property
    def from_modes(self) -> np.ndarray:
        """(n, n): `modes @ from_modes` are coefficients of the shape functions."""
        return np.linalg.inv(self.modes)

    @cached_property
    def mass(self) -> np.ndarray:
        """(n, n): the mean of φᵢ φⱼ."""
        return self.modes @ self.modes.T

    @cached_property
    def stiffness(self) -> np.ndarray:
        """(pairs a ≤ b, n, n): the mean of ∂ₐφᵢ ∂ᵦφⱼ, plus its transpose if a < b."""
        first, second = np.triu_indices(self.dim)
        products = self.gradient[first] @ self.gradient[second].swapaxes(1, 2)
        return (products + products.swapaxes(1, 2)) / (1 + (first == second))[:, None, None]

    @cached_property
    def transport(self) -> np.ndarray:
        """((d + 1) d, n, n): the mean of λₖ (φᵢ ∂ₐφⱼ − ∂ₐφᵢ φⱼ) / 2."""
        dim, npoints = self.dim, self.order + 1
        barycentric = polynomials.gauss(dim, npoints).points.T[:, None]
        moments = polynomials.project(barycentric * self.values(npoints), dim, self.order, npoints)
        products = moments[:, None] @ self.gradient[None].swapaxes(2, 3)
        return ((products - products.swapaxes(2, 3)) / 2).reshape(-1, self.size, self.size)

    @cached_property
    def ranks(self) -> np.ndarray:
        """(order + 1, n): each function's place in its entity, were that of a lower order."""
        counts = np.cumsum(self.degree <= np.arange(self.order + 1)[:, None], axis=1)
        counts = np.pad(counts, ((0, 0), (1, 0)))
        return counts[:, :-1] - counts[:, np.searchsorted(self.entity, self.entity)]

    def values(self, npoints: int) -> np.ndarray:
        """(n, points): the functions at the points of `gauss(dim, npoints)`."""
        return _values(self, npoints)

    def slopes(self, npoints: int) -> np.ndarray:
        """(d, n, points): their derivatives there."""
        return _slopes(self, npoints)


@cache
def basis(dim: int, order: int) -> Basis:
    """The shape functions of `order` on the simplex of dimension `dim`."""
    return Basis(dim, int(order))


@cache
def entity_vertices(dim: int) -> np.ndarray:
    """(entities, d + 1): whether each entity has each vertex."""
    return np.array([[i in entity for i in range(dim + 1)] for entity in ENTITIES[dim]])


@lru_cache(maxsize=96)
def _values(shapes: Basis, npoints: int) -> np.ndarray:
    return shapes.modes @ polynomials.tabulated(shapes.dim, shapes.order, npoints).T


@lru_cache(maxsize=24)
def _slopes(shapes: Basis, npoints: int) -> np.ndarray:
    return shapes.gradient @ polynomials.tabulated(shapes.dim, shapes.order, npoints).T


def _degrees(vertices: int, order: int) -> np.ndarray:
    if vertices == 1:
        return np.ones(1, int)
    return polynomials.multi_indices(vertices - 1, order - vertices).sum(axis=1) + vertices
