"""The hp space: NGSolve's complex H1 space, with an order for each element."""

from collections.abc import Sequence
from dataclasses import dataclass

import ngsolve as ng
import numpy as np
from numpy.typing import ArrayLike

from ...geometry.domains import as_domain
from ...lazy import cached_property
from ...linalg.dissection import Dissection
from ...parallel.threads import CACHE_SIZE, batches
from . import polynomials
from .basis import Basis
from .cells import Cells
from .forms import Forms
from .locate import locate
from .native import entity_orders, native_dofs, native_space, reordering
from .triangulation import Triangulation

MAX_ORDER = {1: 20, 2: 16, 3: 10}


@dataclass(frozen=True, eq=False)
class Block:
    """k elements of one order, all straight or all curved, that are computed on together."""

    elements: np.ndarray  # (k,)
    shapes: Basis
    cells: Cells
    dofs: np.ndarray  # (k, n); `ndof` stands for a function that is not in the space

    @cached_property
    def forms(self) -> Forms:
        """The element matrices."""
        return Forms(self.cells, self.shapes)

    @property
    def width(self) -> int:
        """The Gauss rule that integrates |u|⁴."""
        return max(2 * self.shapes.order + 1, self.cells.width(self.shapes.order))


class HpSpace:
    """Continuous piecewise polynomials that vanish on the wall.

    A function in it is a real or complex vector of `ndof` coefficients. An edge or face has the
    lowest order of its elements. A space is never changed: `refine` returns a new one.

    Args:
        mesh: A mesh, or any other domain, whose coarse mesh is taken. It is copied.
        orders: One polynomial order, or one for each element.

    Attributes:
        mesh: The NGSolve mesh.
        orders: (elements,) the order of each element.
        fes: The NGSolve space, which numbers the dofs and defines the basis.
        ndof: The number of free dofs.
    """

    def __init__(self, mesh: object, orders: ArrayLike = 2) -> None:
        grid = mesh if isinstance(mesh, Triangulation) else Triangulation(as_domain(mesh).mesh())
        self.triangulation, self.mesh, self.dim = grid, grid.mesh, grid.dim
        self.orders = _checked(orders, grid)
        self.entity_orders = entity_orders(grid, self.orders)
        self.fes = native_space(grid, self.entity_orders)
        tables = list(native_dofs(grid, self.fes, self.entity_orders))

        free = np.zeros(self.fes.ndof + 1, bool)
        for _, _, dofs in tables:
            free[dofs] = True
        for elements, shapes, dofs in tables:
            free[dofs[(grid.neighbours[elements] < 0) @ ~shapes.touches.T]] = False
        free[-1] = False
        self._free = np.flatnonzero(free)
        self.ndof = len(self._free)
        numbers = np.where(free, np.cumsum(free) - 1, self.ndof)
        self.blocks = [
            Block(elements[batch], shapes, grid.cells(elements[batch]), numbers[dofs[batch]])
            for elements, shapes, dofs in tables
            for batch in batches(len(elements), _block_size(shapes))
        ]
        self._all_dofs = np.concatenate([block.dofs.ravel() for block in self.blocks])

    def __repr__(self) -> str:
        low, high = self.orders.min(), self.orders.max()
        return f"<HpSpace: {len(self.orders)} elements, orders {low} to {high}, {self.ndof} dofs>"

    @cached_property
    def dissection(self) -> Dissection:
        """The order in which matrices on this space are factored."""
        skeletons = [(b.elements, b.dofs[:, : b.shapes.skeleton]) for b in self.blocks]
        return Dissection(self.triangulation, skeletons, self.ndof)

    def gather(self, u: np.ndarray) -> list[np.ndarray]:
        """The coefficients (k, n) of `u` on the elements of each block."""
        if u.shape != (self.ndof,):
            raise ValueError(f"the space has {self.ndof} dofs, but the vector has shape {u.shape}")
        padded = np.append(u, 0)
        return [padded[block.dofs] for block in self.blocks]

    def scatter(self, parts: Sequence[np.ndarray]) -> np.ndarray:
        """Add up element vectors, (k, n) for each block."""
        entries = np.concatenate([part.ravel() for part in parts])
        total = np.zeros(self.ndof + 1, entries.dtype)
        np.add.at(total, self._all_dofs, entries)
        return total[:-1]

    def modes(self, u: np.ndarray) -> np.ndarray:
        """(elements, n): the modes of `u` on each element, padded with zeros to the top order."""
        size = polynomials.size(self.dim, self.orders.max())
        table = np.zeros((len(self.orders), size), np.result_type(u, float))
        for block, local in zip(self.blocks, self.gather(u), strict=True):
            table[block.elements, : block.shapes.size] = local @ block.shapes.modes
        return table

    def from_modes(self, modes: np.ndarray) -> np.ndarray:
        """The vector of the function that has `modes` (elements, n), and lies in the space."""
        u = np.zeros(self.ndof + 1, modes.dtype)
        for block in self.blocks:
            shared = min(block.shapes.size, modes.shape[1])
            u[block.dofs] = modes[block.elements, :shared] @ block.shapes.from_modes[:shared]
        return u[:-1]

    def evaluate(self, u: np.ndarray, points: np.ndarray) -> np.ndarray:
        """The values of `u` at `points` (n, d); 0 outside the domain."""
        modes = self.modes(u)
        values = np.zeros(len(points), modes.dtype)
        for part in batches(len(points), 200_000):
            elements, barycentric = locate(self.triangulation, points[part])
            orders = np.where(elements < 0, 0, self.orders[elements])
            for order in np.unique(orders[orders > 0]):
                rows, size = np.flatnonzero(orders == order), polynomials.size(self.dim, order)
                for batch in batches(len(rows), CACHE_SIZE / size):
                    some = rows[batch]
                    table = polynomials.orthonormal(order, barycentric[some])
                    values[part][some] = np.einsum("kn,kn->k", modes[elements[some], :size], table)
        return values

    def angular_momentum(self, u: np.ndarray) -> float:
        """⟨u, Lu⟩, with L = −i(x∂ᵧ − y∂ₓ)."""
        if self.dim == 1 or not np.iscomplexobj(u):
            return 0.0
        pairs = zip(self.blocks, self.gather(u), strict=True)
        return float(
            sum(2 * np.vdot(b.forms.rotation.after(c.imag[None]), c.real) for b, c in pairs)
        )

    def grid_function(self, u: np.ndarray) -> ng.GridFunction:
        """A copy of `u` as a complex NGSolve function."""
        native = np.append(u, 0).astype(complex)
        for block in self.blocks if self.dim == 3 else ():
            # NGSolve's functions inside a tetrahedron ignore the vertex numbers.
            inner = block.dofs[:, block.shapes.skeleton :]
            for dofs, places in zip(inner, self.triangulation.places[block.elements], strict=True):
                native[dofs] = native[dofs] @ reordering(block.shapes, tuple(places))
        function = ng.GridFunction(self.fes, name="u", autoupdate=False)
        function.vec.FV().NumPy()[self._free] = native[:-1]
        return function


def _checked(orders: ArrayLike, grid: Triangulation) -> np.ndarray:
    table, most = np.asarray(orders), MAX_ORDER[grid.dim]
    if table.dtype.kind not in "iu" or table.min() < 1 or table.max() > most:
        raise ValueError(f"orders must be whole numbers from 1 to {most} in {grid.dim}D")
    if table.shape not in ((), (len(grid),)):
        raise ValueError(f"the mesh has {len(grid)} elements, but orders has shape {table.shape}")
    table = np.full(len(grid), table, int)
    table.flags.writeable = False
    return table


def _block_size(shapes: Basis) -> float:
    """Few enough elements to stay in the cache, but enough for fast matrix products."""
    return max(24, 0.4 * CACHE_SIZE / (2 * shapes.order + 1) ** shapes.dim)
