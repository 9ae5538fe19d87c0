"""The hp space: NGSolve's complex H1 space, with an order for each element."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property

import ngsolve as ng
import numpy as np
from numpy.typing import ArrayLike

from ..geometry.domains import as_domain
from ..threads import CACHE_SIZE, batches
from . import polynomials
from .basis import ENTITIES, Basis, basis, entity_vertices
from .cells import Cells
from .dissection import Dissection
from .forms import Forms
from .locate import locate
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
                native[dofs] = native[dofs] @ _reordering(block.shapes, tuple(places))
        function = ng.GridFunction(self.fes, name="u", autoupdate=False)
        function.vec.FV().NumPy()[self._free] = native[:-1]
        return function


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
    counts[grid.entities[(grid.neighbours < 0) @ ~entity_vertices(grid.dim).T]] = 0
    return int(counts.sum())


def native_space(grid: Triangulation, orders: np.ndarray) -> ng.FESpace:
    """NGSolve's H1 space with the `orders` (elements, entities)."""
    mesh, dim, top = grid.mesh, grid.dim, int(orders.max())
    fes = ng.H1(mesh, order=top, complex=True, dirichlet=_wall(grid), autoupdate=False)
    ranked = _in_native_order(grid, orders)[:, dim + 1 :]
    lowered = np.flatnonzero(ranked.min(axis=1) < top)
    for number, row in zip(lowered.tolist(), ranked[lowered].tolist(), strict=True):
        element = mesh[ng.ElementId(ng.VOL, number)]
        # In 2D, an order set on a FACE is ignored.
        nodes = [*(element.edges if dim > 1 else ()), *(element.faces if dim > 2 else ())]
        for node, order in zip([*nodes, ng.NodeId(ng.ELEMENT, number)], row, strict=True):
            fes.SetOrder(node, order)
    if lowered.size:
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
    elements, opposite = np.nonzero(grid.neighbours < 0)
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


@cache
def _reordering(shapes: Basis, places: tuple[int, ...]) -> np.ndarray:
    """From interior coefficients for sorted vertices to those for NGSolve's vertex order."""
    corners = polynomials.as_corners(np.eye(len(places))[np.argsort(places)])
    inner = slice(shapes.skeleton, None)
    change = polynomials.restriction(shapes.order, corners)
    return shapes.modes[inner] @ change @ shapes.from_modes[:, inner]
