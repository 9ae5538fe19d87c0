"""The element matrices of the energy's quadratic terms, for a batch of cells.

Complex data is "split" here: a leading axis holds the real and the imaginary part, or the real
part alone, so that all products are real.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..threads import CACHE_SIZE, batches
from .basis import Basis, basis
from .cells import Cells


def split(array: np.ndarray) -> np.ndarray:
    """(1, ...) for a real array, (2, ...) for a complex one."""
    return np.stack([array.real, array.imag]) if np.iscomplexobj(array) else array[None]


def join(parts: np.ndarray) -> np.ndarray:
    """The inverse of `split`."""
    if len(parts) == 1:
        return parts[0]
    array = np.empty(parts.shape[1:], complex)
    array.real, array.imag = parts
    return array


def product(parts: np.ndarray, table: np.ndarray) -> np.ndarray:
    """`parts @ table`, as one matrix product."""
    return (parts.reshape(-1, len(table)) @ table).reshape(*parts.shape[:-1], -1)


@dataclass(frozen=True)
class Combined:
    """Element matrices that are combinations of m reference matrices."""

    factors: np.ndarray  # (k, m)
    references: np.ndarray  # (m, n, n)

    def matrices(self) -> np.ndarray:
        """(k, n, n)"""
        m, n, _ = self.references.shape
        return (self.factors @ self.references.reshape(m, -1)).reshape(-1, n, n)

    def after(self, rows: np.ndarray) -> np.ndarray:
        """Each element's split row vector (parts, k, n) times its matrix."""
        m, n, _ = self.references.shape
        scaled = (self.factors[:, :, None] * rows[:, :, None]).reshape(-1, m * n)
        return (scaled @ self.references.reshape(-1, n)).reshape(rows.shape)


@dataclass(frozen=True)
class Stored:
    """Element matrices that were integrated one by one."""

    entries: np.ndarray  # (k, n, n)

    def matrices(self) -> np.ndarray:
        """(k, n, n)"""
        return self.entries

    def after(self, rows: np.ndarray) -> np.ndarray:
        """Each element's split row vector (parts, k, n) times its matrix."""
        return (rows.swapaxes(0, 1) @ self.entries).swapaxes(0, 1)


class Forms:
    """The mass, stiffness and rotation matrices of `shapes` on `cells`."""

    def __init__(self, cells: Cells, shapes: Basis) -> None:
        self._cells, self._shapes, self._width = cells, shapes, cells.width(shapes.order)

    @cached_property
    def mass(self) -> Combined | Stored:
        """∫ φᵢ φⱼ"""
        cells, shapes = self._cells, self._shapes
        if cells.order == 1:
            return Combined(cells.volumes[:, None], shapes.mass[None])
        return Stored(weighted_mass(shapes.values(self._width), cells.weights(self._width)))

    @cached_property
    def stiffness(self) -> Combined | Stored:
        """∫ ∇φᵢ · ∇φⱼ"""
        cells, shapes = self._cells, self._shapes
        if cells.order == 1:
            inverse = cells.inverse_jacobians(1)[..., 0]
            metric = np.einsum("aik,bik,k->kab", inverse, inverse, cells.volumes)
            return Combined(metric[:, *np.triu_indices(cells.dim)], shapes.stiffness)
        slopes = shapes.slopes(self._width)
        inverse = cells.inverse_jacobians(self._width) * np.sqrt(cells.weights(self._width))
        entries = np.zeros((len(cells), shapes.size, shapes.size))
        for batch in batches(len(cells), CACHE_SIZE / slopes[0].size):
            for axis in range(cells.dim):
                along = np.einsum("akq,anq->knq", inverse[:, axis, batch], slopes)
                entries[batch] += along @ along.swapaxes(1, 2)
        return Stored(entries)

    @cached_property
    def rotation(self) -> Combined | Stored:
        """R, the antisymmetric part of ∫ φᵢ (y∂ₓ − x∂ᵧ) φⱼ. The angular momentum is iR.

        The symmetric part cancels between elements.
        """
        cells, shapes = self._cells, self._shapes
        if cells.order == 1:
            inverse = cells.inverse_jacobians(1)[..., 0] * cells.volumes
            x, y = (cells.modes @ basis(cells.dim, 1).from_modes).transpose(1, 2, 0)[:2, :, None]
            drift = y * inverse[:, 0] - x * inverse[:, 1]
            return Combined(drift.reshape(-1, len(cells)).T.copy(), shapes.transport)
        slopes, values = shapes.slopes(self._width), shapes.values(self._width)
        inverse = cells.inverse_jacobians(self._width) * cells.weights(self._width)
        x, y = cells.coordinates(self._width)[:2]
        drift = y * inverse[:, 0] - x * inverse[:, 1]
        entries = np.empty((len(cells), shapes.size, shapes.size))
        for batch in batches(len(cells), CACHE_SIZE / values.size):
            products = np.einsum("akq,anq->knq", drift[:, batch], slopes) @ values.T
            entries[batch] = (products.swapaxes(1, 2) - products) / 2
        return Stored(entries)

    def motion(self, omega: float, parts: np.ndarray) -> np.ndarray:
        """Apply −½Δ − ωL to split coefficients (parts, k, n)."""
        result = 0.5 * self.stiffness.after(parts)
        if omega:
            real, imaginary = self.rotation.after(parts)
            result[0] -= omega * imaginary
            result[1] += omega * real
        return result

    def motion_matrices(self, omega: float) -> np.ndarray:
        """(k, n, n): −½Δ − ωL, real if ω = 0."""
        kinetic = 0.5 * self.stiffness.matrices()
        return join(np.stack([kinetic, -omega * self.rotation.matrices()])) if omega else kinetic


def weighted_mass(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """(k, n, n): Σ w φᵢ φⱼ, from a table of `values` (n, points) and `weights` (k, points)."""
    count, n = len(weights), len(values)
    if n * values.size <= 2 * CACHE_SIZE and count > 2 * n:
        return (weights @ (values[:, None] * values).reshape(n * n, -1).T).reshape(count, n, n)
    matrices = np.empty((count, n, n))
    for batch in batches(count, CACHE_SIZE / values.size):
        scaled = (weights[batch, None] * values).reshape(-1, values.shape[1])
        np.matmul(scaled, values.T, out=matrices[batch].reshape(-1, n))
    return matrices
