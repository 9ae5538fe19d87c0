"""The element matrices of the energy's quadratic terms, for a batch of cells.

Complex data (..., m, n) is "split" here into (..., parts, m, n): the real and the imaginary part,
or the real part alone, so that all products are real.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...lazy import cached_property
from ...parallel.threads import CACHE_SIZE, batches
from .basis import Basis, basis
from .cells import Cells


def split(array: np.ndarray) -> np.ndarray:
    """One part for a real array, and two for a complex one."""
    if np.iscomplexobj(array):
        return np.stack([array.real, array.imag], axis=-3)
    return array[..., None, :, :]


def join(parts: np.ndarray) -> np.ndarray:
    """The inverse of `split`."""
    if parts.shape[-3] == 1:
        return parts[..., 0, :, :]
    array = np.empty(parts.shape[:-3] + parts.shape[-2:], complex)
    array.real, array.imag = parts[..., 0, :, :], parts[..., 1, :, :]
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

    def apply(self, rows: np.ndarray) -> np.ndarray:
        """Each element's row vectors (..., k, n) times its matrix."""
        m, n, _ = self.references.shape
        scaled = (self.factors[:, :, None] * rows[..., None, :]).reshape(-1, m * n)
        return (scaled @ self.references.reshape(-1, n)).reshape(rows.shape)


@dataclass(frozen=True)
class Integrated:
    """Element matrices Σₐᵦ ∫ leftₐ(i) factorsₐᵦ rightᵦ(j), on a quadrature rule of q points."""

    left: np.ndarray  # (a, n, q)
    factors: np.ndarray  # (a, b, k, q), weights included
    right: np.ndarray  # (b, n, q)

    def matrices(self) -> np.ndarray:
        """(k, n, n)"""
        return self._entries

    def apply(self, rows: np.ndarray) -> np.ndarray:
        """Each element's row vectors (..., k, n) times its matrix."""
        sampled = [product(rows, table) for table in self.left]
        values = np.einsum("a...kq,abkq->b...kq", sampled, self.factors)
        return np.sum([product(v, t.T) for v, t in zip(values, self.right, strict=True)], axis=0)

    @cached_property
    def _entries(self) -> np.ndarray:
        count, n = self.factors.shape[2], self.left.shape[1]
        entries = np.zeros((count, n, n))
        for batch in batches(count, CACHE_SIZE / self.left[0].size):
            for place, table in enumerate(self.right):
                scaled = np.einsum("akq,anq->knq", self.factors[:, place, batch], self.left)
                entries[batch] += product(scaled, table.T)
        return entries


class Forms:
    """The mass, stiffness and rotation matrices of `shapes` on `cells`."""

    def __init__(self, cells: Cells, shapes: Basis) -> None:
        self._cells, self._shapes, self._npoints = cells, shapes, cells.npoints(shapes.order)

    def __setstate__(self, state: dict[str, Any]) -> None:
        Forms.__init__(self, state["_cells"], state["_shapes"])

    @cached_property
    def mass(self) -> Combined | Integrated:
        """∫ φᵢ φⱼ"""
        cells, shapes = self._cells, self._shapes
        if cells.order == 1:
            return Combined(cells.volumes[:, None], shapes.mass[None])
        values = shapes.values(self._npoints)[None]
        return Integrated(values, cells.weights(self._npoints)[None, None], values)

    @cached_property
    def stiffness(self) -> Combined | Integrated:
        """∫ ∇φᵢ · ∇φⱼ"""
        cells, shapes = self._cells, self._shapes
        npoints = 1 if cells.order == 1 else self._npoints
        inverse = cells.inverse_jacobians(npoints)
        metric = np.einsum("aikq,bikq->abkq", inverse, inverse * cells.weights(npoints))
        if cells.order == 1:
            return Combined(metric[*np.triu_indices(cells.dim), :, 0].T.copy(), shapes.stiffness)
        return Integrated(shapes.slopes(npoints), metric, shapes.slopes(npoints))

    @cached_property
    def rotation(self) -> Combined | Integrated:
        """R, the antisymmetric part of ∫ φᵢ (y∂ₓ − x∂ᵧ) φⱼ. The angular momentum is iR.

        The symmetric part cancels between elements.
        """
        cells, shapes = self._cells, self._shapes
        if cells.order == 1:
            inverse = cells.inverse_jacobians(1)[..., 0] * cells.volumes
            x, y = (cells.modes @ basis(cells.dim, 1).from_modes).transpose(1, 2, 0)[:2, :, None]
            drift = y * inverse[:, 0] - x * inverse[:, 1]
            return Combined(drift.reshape(-1, len(cells)).T.copy(), shapes.transport)
        inverse = cells.inverse_jacobians(self._npoints) * cells.weights(self._npoints)
        x, y = cells.coordinates(self._npoints)[:2]
        factors = np.zeros((cells.dim + 1, cells.dim + 1, *x.shape))
        factors[0, 1:] = (y * inverse[:, 0] - x * inverse[:, 1]) / 2
        factors[1:, 0] = -factors[0, 1:]
        tables = np.concatenate([shapes.values(self._npoints)[None], shapes.slopes(self._npoints)])
        return Integrated(tables, factors, tables)

    def kinetic(self, masses: np.ndarray, omega: float, parts: np.ndarray) -> np.ndarray:
        """Apply −Δ/2m − ωL to split coefficients (components, parts, k, n)."""
        # Without its constant part, u leaves no round-off of size u² / h² on a tiny element.
        varying = parts.copy()
        varying[..., : self._cells.dim + 1] -= parts[..., :1]
        result = self.stiffness.apply(varying)
        result *= 0.5 / masses[:, None, None, None]
        if omega:
            rotated = self.rotation.apply(parts)
            result[:, 0] -= omega * rotated[:, 1]
            result[:, 1] += omega * rotated[:, 0]
        return result

    def kinetic_matrices(self, mass: float, omega: float) -> np.ndarray:
        """(k, n, n): −Δ/2m − ωL, real if ω = 0."""
        kinetic = 0.5 / mass * self.stiffness.matrices()
        if not omega:
            return kinetic
        matrices = np.empty(kinetic.shape, complex)
        matrices.real, matrices.imag = kinetic, -omega * self.rotation.matrices()
        return matrices


def weighted_mass(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """(k, n, n): Σ w φᵢ φⱼ, from a table of `values` (n, points) and `weights` (k, points)."""
    count, n = len(weights), len(values)
    if n * values.size <= 2 * CACHE_SIZE and count > 2 * n:
        return (weights @ (values[:, None] * values).reshape(n * n, -1).T).reshape(count, n, n)
    matrices = np.empty((count, n, n), values.dtype)
    for batch in batches(count, CACHE_SIZE / values.size):
        scaled = (weights[batch, None] * values).reshape(-1, values.shape[1])
        np.matmul(scaled, values.T, out=matrices[batch].reshape(-1, n))
    return matrices
