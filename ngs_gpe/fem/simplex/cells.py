"""Batches of simplices, straight or curved, and their geometry."""

import math
from dataclasses import dataclass

import numpy as np

from ...lazy import cached_property
from . import polynomials
from .basis import basis
from .polynomials import Corners


@dataclass(frozen=True, eq=False)
class Cells:
    """k simplices, each the image of the reference simplex under a polynomial of `order`."""

    modes: np.ndarray  # (k, d, size) the modes of the coordinates
    order: int

    @classmethod
    def straight(cls, vertices: np.ndarray) -> "Cells":
        """The simplices with `vertices` (k, d + 1, d)."""
        return cls(vertices.swapaxes(1, 2) @ basis(vertices.shape[2], 1).modes, 1)

    def __len__(self) -> int:
        return len(self.modes)

    def __getitem__(self, which: slice | np.ndarray) -> "Cells":
        return Cells(self.modes[which], self.order)

    @property
    def dim(self) -> int:
        """The number of space dimensions."""
        return self.modes.shape[1]

    def straightened(self) -> "Cells":
        """The straight cells closest to these."""
        return Cells(self.modes[..., : self.dim + 1], 1)

    def part(self, corners: Corners) -> "Cells":
        """The same sub-simplex of each cell."""
        return Cells(self.modes @ polynomials.restriction(self.order, corners), self.order)

    def coordinates(self, npoints: int) -> np.ndarray:
        """(d, k, n): where the points of the Gauss rule lie."""
        return self.modes.swapaxes(0, 1) @ polynomials.tabulated(self.dim, self.order, npoints).T

    def weights(self, npoints: int) -> np.ndarray:
        """(k, n): the weights of the Gauss rule on each cell."""
        weights = polynomials.gauss(self.dim, npoints).weights
        if self.order == 1:
            return self.volumes[:, None] * weights
        return np.abs(_determinant(self._jacobians(npoints))) * weights / math.factorial(self.dim)

    @cached_property
    def volumes(self) -> np.ndarray:
        """(k,)"""
        if self.order == 1:
            return np.abs(_determinant(self._jacobians(1))[:, 0]) / math.factorial(self.dim)
        return self.weights(self.order + 1).sum(axis=1)

    def inverse_jacobians(self, npoints: int) -> np.ndarray:
        """(d, d, k, n): ∂λₐ/∂xᵢ at [a, i], at the points of the Gauss rule."""
        adjugate, determinant = adjugates(self._jacobians(npoints))
        return adjugate / determinant

    def npoints(self, order: int) -> int:
        """The Gauss rule for products of two polynomials of `order` with the cell's geometry."""
        return order + 1 if self.order == 1 else order + 2 + self.order // self.dim

    def _jacobians(self, npoints: int) -> np.ndarray:
        """(d, d, k, n): ∂xᵢ/∂λₐ at [i, a]."""
        shapes = basis(self.dim, self.order)
        # The first mode is the position, which would only add round-off.
        coefficients = self.modes[..., 1:].swapaxes(0, 1) @ shapes.from_modes[1:]
        rows = coefficients.reshape(-1, shapes.size) @ shapes.slopes(npoints)
        return rows.reshape(self.dim, self.dim, len(self), -1).swapaxes(0, 1)


def adjugates(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The adjugates and determinants of matrices (d, d, ...)."""
    if len(matrix) == 1:
        adjugate = np.ones_like(matrix)
    elif len(matrix) == 2:
        adjugate = np.array([[matrix[1, 1], -matrix[0, 1]], [-matrix[1, 0], matrix[0, 0]]])
    else:
        adjugate = np.array([[_cofactor(matrix, i, a) for i in range(3)] for a in range(3)])
    return adjugate, (adjugate[0] * matrix[:, 0]).sum(axis=0)


def _determinant(matrix: np.ndarray) -> np.ndarray:
    if len(matrix) < 3:
        return adjugates(matrix)[1]
    return np.sum([_cofactor(matrix, i, 0) * matrix[i, 0] for i in range(3)], axis=0)


def _cofactor(matrix: np.ndarray, i: int, a: int) -> np.ndarray:
    return matrix[i - 2, a - 2] * matrix[i - 1, a - 1] - matrix[i - 1, a - 2] * matrix[i - 2, a - 1]
