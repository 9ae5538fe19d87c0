"""The dofs of NGSolve's H1 space with an order for each element, in blocks of like elements."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...lazy import cached_property
from ...linalg.dissection import Dissection
from ...parallel.threads import CACHE_SIZE, batches
from ..space import check_vector
from . import polynomials
from .basis import Basis
from .cells import Cells
from .forms import Forms
from .native import entity_orders, native_dofs, native_space
from .triangulation import Triangulation


@dataclass(frozen=True, eq=False)
class ElementBlock:
    """m elements of one order, all straight or all curved, that are computed on together."""

    elements: np.ndarray  # (m,)
    shapes: Basis
    cells: Cells
    dofs: np.ndarray  # (m, n); `ndof` stands for a function that is not in the space

    @cached_property
    def forms(self) -> Forms:
        """The element matrices."""
        return Forms(self.cells, self.shapes)


class Numbering:
    """Moves between vectors and elements. Arrays may have a leading axis for the components.

    An edge or face has the lowest order of its elements.
    """

    def __init__(self, grid: Triangulation, orders: np.ndarray) -> None:
        self.triangulation, self.mesh, self.dim, self.orders = grid, grid.mesh, grid.dim, orders
        self.entity_orders = entity_orders(grid, orders)
        self.fes = native_space(grid, self.entity_orders)
        tables = list(native_dofs(grid, self.fes, self.entity_orders))

        free = np.zeros(self.fes.ndof + 1, bool)
        for _, _, dofs in tables:
            free[dofs] = True
        for elements, shapes, dofs in tables:
            free[dofs[grid.walls[elements] @ ~shapes.touches.T]] = False
        free[-1] = False
        self._free = np.flatnonzero(free)
        self.ndof = len(self._free)
        numbers = np.where(free, np.cumsum(free) - 1, self.ndof)
        self.blocks = [
            ElementBlock(elements[some], shapes, grid.cells(elements[some]), numbers[dofs[some]])
            for elements, shapes, dofs in tables
            for some in batches(len(elements), _block_size(shapes))
        ]
        self._all_dofs = np.concatenate([block.dofs.ravel() for block in self.blocks])

    def __setstate__(self, state: dict[str, Any]) -> None:
        # NGSolve's pickles lose variable orders, and number a refined mesh's edges anew.
        vars(self).update(state)
        vars(self).pop("dissection", None)  # Released pickles hold it in another form.
        self.fes = native_space(self.triangulation, self.entity_orders)
        native = np.zeros(self.ndof + 1, int)
        for elements, _, dofs in native_dofs(self.triangulation, self.fes, self.entity_orders):
            for block in self.blocks:
                if block.elements[0] in elements:
                    native[block.dofs] = dofs[np.searchsorted(elements, block.elements)]
        self._free = native[:-1]

    @cached_property
    def dissection(self) -> Dissection:
        """The order in which matrices on this space are factored."""
        grid, blocks = self.triangulation, self.blocks
        tables = [(block.elements, block.dofs, block.shapes.skeleton) for block in blocks]
        return Dissection(grid.centres, grid.neighbours, tables, self.ndof)

    def gather(self, u: np.ndarray) -> list[np.ndarray]:
        """The coefficients (..., m, n) of `u` on the elements of each block."""
        check_vector(u, self.ndof)
        padded = np.concatenate([u, np.zeros((*u.shape[:-1], 1), u.dtype)], axis=-1)
        return [padded.take(block.dofs, axis=-1) for block in self.blocks]

    def scatter(self, parts: Sequence[np.ndarray]) -> np.ndarray:
        """Add up element vectors, (..., m, n) for each block."""
        rows = parts[0].shape[:-2]
        entries = np.concatenate([part.reshape(*rows, -1) for part in parts], axis=-1)
        total = np.zeros((*rows, self.ndof + 1), entries.dtype)
        for row in np.ndindex(rows):
            np.add.at(total[row], self._all_dofs, entries[row])
        return np.ascontiguousarray(total[..., :-1])

    def angular_momentum(self, u: np.ndarray) -> float:
        """⟨u, Lu⟩, summed over the rows of `u`."""
        if self.dim == 1 or not np.iscomplexobj(u):
            return 0.0
        pairs = zip(self.blocks, self.gather(u), strict=True)
        return float(sum(2 * np.vdot(b.forms.rotation.apply(c.imag), c.real) for b, c in pairs))

    def modes(self, u: np.ndarray) -> np.ndarray:
        """(..., elements, n): the modes of `u`, padded with zeros to the top order."""
        size = polynomials.size(self.dim, self.orders.max())
        table = np.zeros((*u.shape[:-1], len(self.orders), size), np.result_type(u, float))
        for block, local in zip(self.blocks, self.gather(u), strict=True):
            table[..., block.elements, : block.shapes.size] = local @ block.shapes.modes
        return table

    def from_modes(self, modes: np.ndarray) -> np.ndarray:
        """The vector of the function that has `modes` (..., elements, n), and lies in the space."""
        u = np.zeros((*modes.shape[:-2], self.ndof + 1), modes.dtype)
        for block in self.blocks:
            shared = min(block.shapes.size, modes.shape[-1])
            local = modes[..., block.elements, :shared]
            u[..., block.dofs] = local @ block.shapes.from_modes[:shared]
        return np.ascontiguousarray(u[..., :-1])


def _block_size(shapes: Basis) -> float:
    """Few enough elements to stay in the cache, but enough for fast matrix products."""
    return max(24, 0.4 * CACHE_SIZE / (2 * shapes.order + 1) ** shapes.dim)
