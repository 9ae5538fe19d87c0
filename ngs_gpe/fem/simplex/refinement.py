"""Refine a triangulation, and move functions to the finer space."""

from dataclasses import dataclass

import numpy as np

from ...parallel.threads import CACHE_SIZE, batches
from . import polynomials
from .numbering import Numbering
from .triangulation import Triangulation

# For so few children that lie alike in their parents, a matrix of their own does not pay.
_FEW = 4


@dataclass(frozen=True, eq=False)
class Nesting:
    """A triangulation, and where its elements lie in an earlier one."""

    triangulation: Triangulation
    parents: np.ndarray  # (elements,)
    corners: np.ndarray  # (elements, d + 1, d + 1), barycentric in the parent

    @classmethod
    def start(cls, grid: Triangulation) -> "Nesting":
        """Every element as its own child."""
        corners = np.broadcast_to(np.eye(grid.dim + 1), (len(grid), grid.dim + 1, grid.dim + 1))
        return cls(grid, np.arange(len(grid)), corners)

    def split(self, marked: np.ndarray) -> "Nesting":
        """Cut the `marked` elements of the earlier triangulation into at least 2ᵈ children.

        Netgen can do that in one call, but then refines three to eight times as many others.
        """
        nesting, dim = self, self.triangulation.dim
        for _ in range(dim):
            large = np.abs(np.linalg.det(nesting.corners)) > 1.01 / 2**dim
            nesting = nesting.bisect(marked[nesting.parents] & large)
        return nesting

    def bisect(self, marked: np.ndarray) -> "Nesting":
        """Bisect the `marked` elements of `triangulation` once."""
        if not marked.any():
            return self
        fine, parents, corners = self.triangulation.refined(marked)
        return Nesting(fine, self.parents[parents], corners @ self.corners[parents])

    def transfer(self, coarse: Numbering, u: np.ndarray, fine: Numbering) -> np.ndarray:
        """`u` as a function of the space `fine`; the same function, where elements are straight."""
        if u.ndim == 2:
            return np.array([self.transfer(coarse, row, fine) for row in u])
        modes, orders = coarse.modes(u)[self.parents], coarse.orders[self.parents]
        moved = np.flatnonzero((self.corners != np.eye(coarse.dim + 1)).any(axis=(1, 2)))
        kinds = self.corners[moved].reshape(len(moved), (coarse.dim + 1) ** 2)
        _, kind, counts = np.unique(kinds, axis=0, return_inverse=True, return_counts=True)
        kind, shared = kind.ravel(), counts > _FEW
        for same in (moved[kind == each] for each in np.flatnonzero(shared)):
            corners = polynomials.as_corners(self.corners[same[0]])
            matrix = polynomials.restriction(int(orders[same].max()), corners)
            modes[same, : len(matrix)] = modes[same, : len(matrix)] @ matrix
        rare = moved[~shared[kind]]
        for order in np.unique(orders[rare]).tolist():
            self._resample(modes, rare[orders[rare] == order], order)
        return fine.from_modes(modes)

    def _resample(self, modes: np.ndarray, elements: np.ndarray, order: int) -> None:
        """Replace the parent's `modes` on `elements` by their own, through values at points."""
        dim = self.triangulation.dim
        points, size = polynomials.gauss(dim, order + 1).points, polynomials.size(dim, order)
        for batch in batches(len(elements), 2 * CACHE_SIZE / size / len(points)):
            some = elements[batch]
            table = polynomials.orthonormal(
                order, (points @ self.corners[some]).reshape(-1, dim + 1)
            )
            values = np.einsum(
                "kn,nkq->kq", modes[some, :size], table.T.reshape(size, len(some), -1)
            )
            modes[some, :size] = polynomials.project(values, dim, order, order + 1)


def smooth(grid: Triangulation, orders: np.ndarray, gap: int = 1) -> np.ndarray:
    """Raise orders until those of neighbours differ by at most `gap`."""
    while True:
        raised = np.maximum(orders, np.append(orders, 0)[grid.neighbours].max(axis=1) - gap)
        if (raised == orders).all():
            return orders
        orders = raised
