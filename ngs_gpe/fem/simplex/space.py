"""The hp space on simplices: NGSolve's complex H1 space, with an order for each element."""

from collections.abc import Iterator, Sequence

import ngsolve as ng
import numpy as np
from numpy.typing import ArrayLike

from ...geometry import simplices
from ...geometry.domains import as_domain
from ...geometry.fields import Field
from ...model.model import Model
from ...parallel.threads import batches
from ..ceilings import headroom
from ..lattice import SKIRT, Lattice
from ..space import HpSpace, Samples, Weighted, checked_orders
from . import columns, measures, polynomials, series
from .discretisation import SimplexDiscretisation
from .forms import split
from .lattice import reference_lattice, sample_lattice
from .locate import locate, locate_grid
from .native import reordering
from .numbering import Numbering
from .potential import Potentials, sample_potential
from .projection import SimplexProjector
from .refinement import Nesting, smooth
from .triangulation import Triangulation

MAX_ORDER = {1: 20, 2: 16, 3: 10}

# Points are located in batches of this many, which bounds the memory.
_LOCATED_AT_ONCE = 200_000
# Zeros are looked for on at most so many small simplices.
_LATTICE_CELLS = 3_000_000
# The peak density of an element is at most about this many times its mean.
_PEAK_OVER_MEAN = 5


class SimplexSpace(Numbering, HpSpace):
    """See `HpSpace`. NGSolve numbers the dofs and defines the basis."""

    cells = "simplex"

    def __init__(self, mesh: object, orders: ArrayLike = 2) -> None:
        grid = mesh if isinstance(mesh, Triangulation) else Triangulation(as_domain(mesh).mesh())
        super().__init__(grid, checked_orders(orders, len(grid), MAX_ORDER[grid.dim], grid.dim))

    @property
    def bounds(self) -> np.ndarray:
        grid = self.triangulation
        points = grid.points[np.unique(grid.vertices)]
        if grid.curved.any():
            nodes = reference_lattice(grid.dim, 8)[0] / 8
            bulges = grid.positions(np.flatnonzero(grid.curved), nodes).reshape(grid.dim, -1).T
            points = np.vstack([points, bulges])
        return np.column_stack([points.min(axis=0), points.max(axis=0)])

    def evaluate(self, u: np.ndarray, points: np.ndarray) -> np.ndarray:
        modes = self.modes(u)
        parts = [
            self._values(modes, *locate(self.triangulation, points[part]))
            for part in batches(len(points), _LOCATED_AT_ONCE)
        ]
        return np.concatenate([modes[..., :0, 0], *parts], axis=-1)

    def on_grid(self, u: np.ndarray, axes: Sequence[np.ndarray]) -> np.ndarray:
        modes, shape = self.modes(u), tuple(map(len, axes))
        values = np.full((*u.shape[:-1], np.prod(shape)), np.nan, modes.dtype)
        for places, elements, barycentric in locate_grid(self.triangulation, axes):
            values[..., places] = self._values(modes, elements, barycentric)
        return values.reshape(*u.shape[:-1], *shape)

    def field_at(self, name: str, field: Field, points: np.ndarray) -> np.ndarray:
        elements, barycentric = locate(self.triangulation, points)
        if not (inside := elements >= 0).any():
            return np.full(len(points), np.nan)
        found = self.triangulation.sample(name, field, elements[inside], barycentric[inside, None])
        values = np.full(len(points), np.nan, found.dtype)
        values[inside] = found[:, 0]
        return values

    def samples(self, model: Model, u: np.ndarray) -> Samples:
        grid, rule = self.triangulation, polynomials.gauss(self.dim, 6 - self.dim)
        every = np.arange(len(grid))
        values = self.modes(u) @ polynomials.orthonormal(self.orders.max(), rule.points).T
        return Samples(
            grid.positions(every, rule.points).reshape(self.dim, -1),
            (grid.volumes[:, None] * rule.weights).ravel(),
            values.reshape(len(u), -1),
            np.array(
                [sample_potential(v, grid, every, rule.points).ravel() for v in model.potentials]
            ),
        )

    @property
    def curved(self) -> bool:
        return bool(self.triangulation.curved.any())

    def subdivision(self, u: np.ndarray, divisions: int) -> Lattice:
        lattice = sample_lattice(self, u, divisions)
        mirrored = simplices.signed_volumes(lattice.points[lattice.cells]) < 0
        lattice.cells[mirrored, :2] = lattice.cells[mirrored, 1::-1]
        return lattice

    def element_integrals(self, u: np.ndarray) -> np.ndarray:
        return self.modes(u)[..., 0] * self.triangulation.volumes

    def squared_norm(self, u: np.ndarray) -> float:
        pairs = zip(self.blocks, map(split, self.gather(u)), strict=True)
        return float(sum(np.vdot(parts, block.forms.mass.apply(parts)) for block, parts in pairs))

    def gradient(self, u: np.ndarray, points: np.ndarray) -> np.ndarray:
        parts = batches(len(points), _LOCATED_AT_ONCE) or [slice(0)]
        return np.hstack([measures.gradient(self, u, points[part]) for part in parts])

    def quadrature(self, u: np.ndarray, points: int = 0) -> Iterator[Weighted]:
        return measures.quadrature(self, u, points)

    def mean(self, name: str, field: Field, u: np.ndarray) -> float:
        return measures.mean(self, name, field, u)

    def column(self, u: np.ndarray, axis: int, across: Sequence[np.ndarray]) -> np.ndarray:
        return columns.column(self, self.evaluate, u, axis, across)

    def wall_energy(self, u: np.ndarray, depth: float) -> float:
        return measures.wall_energy(self, u, depth)

    def grid_function(self, u: np.ndarray) -> ng.GridFunction:
        native = np.append(u, 0).astype(complex)
        for block in self.blocks if self.dim == 3 else ():
            # NGSolve's functions inside a tetrahedron ignore the vertex numbers.
            inner = block.dofs[:, block.shapes.skeleton :]
            for dofs, places in zip(inner, self.triangulation.places[block.elements], strict=True):
                native[dofs] = native[dofs] @ reordering(block.shapes, tuple(places))
        function = ng.GridFunction(self.fes, name="u", autoupdate=False)
        function.vec.FV().NumPy()[self._free] = native[:-1]
        return function

    def lattice(self, u: np.ndarray, cutoff: float) -> Lattice:
        means = (np.abs(self.modes(u)) ** 2).sum(axis=1)
        elements = np.flatnonzero(means >= (0 if self.dim == 2 else SKIRT * cutoff * means.max()))
        divisions = min(
            2 * self.orders.max() + 1, (_LATTICE_CELLS / len(elements)) ** (1 / self.dim)
        )
        divisions = max(int(divisions if self.dim == 2 else 0.7 * divisions), 1)
        return sample_lattice(self, u, divisions, elements)

    def projector(self, blur: float = 0.0) -> SimplexProjector:
        """The L² projection, which blurs over the length `blur` if that is given."""
        return SimplexProjector(self, self.evaluate, blur)

    def discretise(
        self, model: Model, like: np.ndarray | None = None, exact: bool = True
    ) -> SimplexDiscretisation:
        if model.dipoles is not None:
            raise ValueError("Dipolar needs tensor cells, but this space has simplices")
        if like is None:
            return SimplexDiscretisation(self, model, Potentials(model.potentials, self))
        peaks = self.peaks(like)
        room = self.headroom(model, peaks)
        potentials = Potentials(model.potentials, self, peaks=peaks, headroom=room)
        return SimplexDiscretisation(self, model, potentials)

    def peaks(self, u: np.ndarray) -> np.ndarray:
        """(elements,): about the largest total density on each, were the rows `u` normalised."""
        means = (np.abs(self.modes(u)) ** 2).sum(axis=(0, 2))
        return _PEAK_OVER_MEAN * means / (means @ self.triangulation.volumes)

    def headroom(self, model: Model, peaks: np.ndarray) -> float:
        """That of a cloud with these `peaks`; see `fem.ceilings`."""
        points = self.triangulation.points
        bounds = np.column_stack([points.min(axis=0), points.max(axis=0)])
        return headroom(model, float(peaks.max()) / _PEAK_OVER_MEAN, bounds)

    def refined(
        self, u: np.ndarray, h: np.ndarray, p: np.ndarray
    ) -> tuple["SimplexSpace", np.ndarray]:
        nesting = Nesting.start(self.triangulation).split(h)
        orders = np.minimum(self.orders + p, MAX_ORDER[self.dim])[nesting.parents]
        fine = SimplexSpace(nesting.triangulation, smooth(nesting.triangulation, orders))
        return fine, nesting.transfer(self, u, fine)

    def _values(
        self, modes: np.ndarray, elements: np.ndarray, barycentric: np.ndarray
    ) -> np.ndarray:
        """The values at one point of each of the `elements`; 0 where that is -1."""
        values = np.zeros((*modes.shape[:-2], len(elements)), modes.dtype)
        orders = np.where(elements < 0, 0, self.orders[elements])
        by_element = modes.reshape(-1, *modes.shape[-2:]).swapaxes(0, 1)
        for order in np.unique(orders[orders > 0]).tolist():
            rows = np.flatnonzero(orders == order)
            found = series.evaluate(by_element, order, elements[rows], barycentric[rows])
            values[..., rows] = found.T.reshape(*modes.shape[:-2], -1)
        return values
