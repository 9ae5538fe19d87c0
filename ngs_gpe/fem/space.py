"""What every kind of space offers. The algorithms above `fem/` are written against this alone."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, ClassVar, NamedTuple

import ngsolve as ng
import numpy as np
from numpy.typing import ArrayLike

from ..geometry import grids
from ..geometry.domains import Box
from ..geometry.fields import Field
from ..model.model import Model
from .discretisation import Discretisation
from .lattice import Lattice


class Samples(NamedTuple):
    """A cheap quadrature rule on the whole domain, with functions at its n points."""

    points: np.ndarray  # (d, n)
    weights: np.ndarray  # (n,)
    values: np.ndarray  # (k, n)
    potentials: np.ndarray  # (k, n)


class Weighted(NamedTuple):
    """A part of a quadrature rule, with functions at its n points."""

    points: np.ndarray  # (d, n)
    weights: np.ndarray  # (n,)
    values: np.ndarray  # (k, n)


class Projector(ABC):
    """Brings a function into a space, from its values at some groups of points."""

    @property
    @abstractmethod
    def positions(self) -> list[np.ndarray]:
        """The coordinates (d, m, n) of each group."""

    @abstractmethod
    def sample(self, name: str, field: Field) -> list[np.ndarray]:
        """The values (m, n) of a user's field, which errors call `name`."""

    def sample_function(self, space: Space, u: np.ndarray) -> list[np.ndarray]:
        """The values of a function of any space; 0 outside its domain."""
        return self.grouped(space.evaluate(u, self.every_point().T))

    def every_point(self) -> np.ndarray:
        """(d, n): the coordinates of all groups, in a new array."""
        return np.concatenate([x.reshape(len(x), -1) for x in self.positions], axis=1)

    def grouped(self, values: np.ndarray) -> list[np.ndarray]:
        """Cut values (..., all points) into the groups."""
        parts = np.split(values, np.cumsum([x[0].size for x in self.positions])[:-1], axis=-1)
        pairs = zip(parts, self.positions, strict=True)
        return [part.reshape(*values.shape[:-1], *x.shape[1:]) for part, x in pairs]

    @abstractmethod
    def values(self, u: np.ndarray) -> list[np.ndarray]:
        """The values of a function of the space."""

    @abstractmethod
    def turned(self, u: np.ndarray, centre: complex, angle: float) -> list[np.ndarray]:
        """The values of that function, turned anticlockwise about the point x + iy = `centre`."""

    @abstractmethod
    def shifted(self, u: np.ndarray, axis: int, distance: float) -> list[np.ndarray]:
        """The values of that function, moved along an axis."""

    @abstractmethod
    def __call__(self, values: Iterable[np.ndarray]) -> np.ndarray:
        """The function of the space that is closest to these values."""


class Space(ABC):
    """Functions as vectors of `ndof` coefficients, or as arrays with one such row a component."""

    dim: int
    ndof: int

    @property
    @abstractmethod
    def bounds(self) -> np.ndarray:
        """(d, 2): the range of each coordinate."""

    @property
    def periods(self) -> np.ndarray:
        """(d,): the period along each axis; 0 if it is not periodic."""
        return np.zeros(self.dim)

    @property
    def periodic(self) -> tuple[bool, ...]:
        """For each axis, whether its ends are joined instead of being walls."""
        return tuple((self.periods > 0).tolist())

    @abstractmethod
    def evaluate(self, u: np.ndarray, points: np.ndarray) -> np.ndarray:
        """The values of `u` at `points` (n, d); 0 outside the domain."""

    @abstractmethod
    def on_grid(self, u: np.ndarray, axes: Sequence[np.ndarray]) -> np.ndarray:
        """The values on the product of the rising coordinates `axes`; NaN outside the domain."""

    @abstractmethod
    def field_at(self, name: str, field: Field, points: np.ndarray) -> np.ndarray:
        """The values of a user's field at `points` (n, d); NaN outside the domain."""

    @abstractmethod
    def samples(self, model: Model, u: np.ndarray) -> Samples:
        """The rows of `u`, and the potentials, at a few points of each element."""

    @abstractmethod
    def angular_momentum(self, u: np.ndarray) -> float:
        """⟨u, Lu⟩, with L = −i(x∂ᵧ − y∂ₓ), summed over the rows of `u` if it has several."""

    @abstractmethod
    def projector(self) -> Projector:
        """What brings functions into this space."""

    @abstractmethod
    def lattice(self, u: np.ndarray, cutoff: float) -> Lattice:
        """`u` on a mesh that shows its zeros, wherever the density nears `cutoff` of its peak."""


class HpSpace(Space):
    """Continuous piecewise polynomials that vanish on the wall.

    A function in it is a real or complex vector of `ndof` coefficients. A space is never changed:
    `refine` returns a new one.

    Args:
        mesh: A mesh, or any other domain, whose coarse mesh is taken. It is copied. A grid of
            quadrilaterals or hexahedra gives tensor cells, and so does a periodic box.
        orders: One polynomial order, or one for each element.

    Attributes:
        cells: "simplex" or "tensor".
        mesh: The NGSolve mesh.
        orders: (elements,) the order of each element.
        fes: The NGSolve space that holds the functions.
        ndof: The number of free dofs.
    """

    cells: ClassVar[str]
    orders: np.ndarray
    mesh: ng.Mesh
    fes: ng.FESpace

    def __new__(cls, mesh: object = None, *rest: Any, **named: Any) -> HpSpace:
        if cls is HpSpace:
            wanted = "tensor" if _needs_tensor_cells(mesh) else "simplex"
            return super().__new__(next(k for k in cls.__subclasses__() if k.cells == wanted))
        return super().__new__(cls)

    def __init__(self, mesh: object, orders: ArrayLike = 2) -> None:
        """Each kind of space takes these arguments."""

    def __repr__(self) -> str:
        low, high = self.orders.min(), self.orders.max()
        return f"<HpSpace: {len(self.orders)} elements, orders {low} to {high}, {self.ndof} dofs>"

    @property
    def curved(self) -> bool:
        """Whether any element is curved."""
        return False

    @abstractmethod
    def subdivision(self, u: np.ndarray, divisions: int) -> Lattice:
        """`u` on small cells of the elements' own shape, with so many `divisions` of each edge.

        The corners of the cells are in VTK's order.
        """

    @abstractmethod
    def element_integrals(self, u: np.ndarray) -> np.ndarray:
        """(elements,): ∫ u over each."""

    @abstractmethod
    def squared_norm(self, u: np.ndarray) -> float:
        """∫ |u|²"""

    @abstractmethod
    def gradient(self, u: np.ndarray, points: np.ndarray) -> np.ndarray:
        """(k, n, d): that of the rows `u` at `points` (n, d); 0 outside the domain."""

    @abstractmethod
    def quadrature(self, u: np.ndarray, points: int = 0) -> Iterator[Weighted]:
        """A rule that integrates x²|u|² of the rows `u`, and has about so many `points` or more."""

    @abstractmethod
    def mean(self, name: str, field: Field, u: np.ndarray) -> float:
        """∫ f |u|² of the rows `u`, for a user's real field f, which may jump."""

    @abstractmethod
    def column(self, u: np.ndarray, axis: int, across: Sequence[np.ndarray]) -> np.ndarray:
        """∫ |u|² of the rows `u` along `axis`, on the product of the other, rising coordinates."""

    @abstractmethod
    def wall_energy(self, u: np.ndarray, depth: float) -> float:
        """∮ |u|² / 2δ of the rows `u`, at a distance δ from the wall of `depth` or less."""

    @abstractmethod
    def grid_function(self, u: np.ndarray) -> ng.GridFunction:
        """A copy of `u` as a complex NGSolve function."""

    @abstractmethod
    def discretise(
        self, model: Model, like: np.ndarray | None = None, exact: bool = True
    ) -> Discretisation:
        """The operators of `model`.

        Args:
            like: The functions to come are like these rows, which saves work on dipoles.
            exact: The quadrature must be exact for |u|⁴. Otherwise it is the minimiser's own.
        """

    @abstractmethod
    def refined(self, u: np.ndarray, h: np.ndarray, p: np.ndarray) -> tuple[HpSpace, np.ndarray]:
        """See `refine`, which checks the marks (elements,)."""


def _needs_tensor_cells(mesh: object) -> bool:
    if isinstance(mesh, Box):
        return bool(mesh.joined) or mesh.lines is not None
    return grids.is_grid(mesh)


def check_vector(u: np.ndarray, ndof: int) -> None:
    """Raise unless `u`, or each of its rows, is a function of a space with `ndof` dofs."""
    if u.ndim not in (1, 2) or u.shape[-1] != ndof:
        raise ValueError(f"the space has {ndof} dofs, but the vector has shape {u.shape}")


def refine(
    space: HpSpace, u: np.ndarray, h: ArrayLike = False, p: ArrayLike = False
) -> tuple[HpSpace, np.ndarray]:
    """Split the elements marked in `h`, and raise the order of those marked in `p`.

    Children inherit the order of their parent. `p` may also hold by how much to raise each order.
    On simplices, orders are then raised until neighbours differ by at most one, and stop at 20 in
    1D, 16 in 2D and 10 in 3D. On tensor cells the marks hold for the whole slabs through the
    element, and orders stop at 32, or 24 in 3D.

    Returns the new space and `u` in it; the old space stays valid.
    """
    count = len(space.orders)
    for name, marks in (("h", h), ("p", p)):
        if np.shape(marks) not in ((), (count,)) or np.any(np.asarray(marks) < 0):
            raise ValueError(f"{name} must hold one mark for each of the {count} elements")
    return space.refined(u, np.full(count, h, bool), np.full(count, p, int))


def checked_orders(orders: ArrayLike, elements: int, most: int, dim: int) -> np.ndarray:
    """(elements,): a user's orders, read-only."""
    table = np.asarray(orders)
    if table.dtype.kind not in "iu" or table.min() < 1 or table.max() > most:
        raise ValueError(f"orders must be whole numbers from 1 to {most} in {dim}D")
    if table.shape not in ((), (elements,)):
        raise ValueError(f"the mesh has {elements} elements, but orders has shape {table.shape}")
    table = np.full(elements, table, int)
    table.flags.writeable = False
    return table


def turned_back(
    x: np.ndarray, y: np.ndarray, centre: complex, angle: float
) -> tuple[np.ndarray, np.ndarray]:
    """Where the points were before they were turned by `angle` about `centre`."""
    source = centre + (x + 1j * y - centre) * np.exp(-1j * angle)
    return source.real, source.imag
