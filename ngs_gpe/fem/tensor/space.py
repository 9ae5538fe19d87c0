"""The hp space on a box: the product of one 1D hp space for each axis."""

import functools
from collections.abc import Sequence

import ngsolve as ng
import numpy as np
from numpy.typing import ArrayLike

from ...geometry import grids
from ...geometry.domains import Box
from ...lazy import cached_property
from ...linalg.vectors import inner
from ...model.model import Model
from ..box_field import PROBES, BoxField
from ..lattice import Lattice, grid_cells, grid_points, grid_rim
from ..space import HpSpace, checked_orders
from .axis import Axis, AxisRule
from .ceilings import cut_off
from .collocation import Collocation
from .convolution import whole_windows, windows_for
from .galerkin import Galerkin, rotated
from .measures import TensorMeasures
from .native import native_function, native_mesh, native_space
from .product import ProductSpace

# Beyond these orders the nodes crowd the ends of an interval, and splitting does as well.
MAX_ORDER = {1: 32, 2: 32, 3: 24}
# With no tolerance to go by, the dipoles' series leaves out this share of the squared density.
_ROUND_OFF = 1e-13
# The corners of VTK's hexahedron, of which the first are those of its quadrilateral and line.
_CORNERS = np.array([(x, y, z) for z in (0, 1) for x, y in ((0, 0), (1, 0), (1, 1), (0, 1))])


class TensorSpace(TensorMeasures, HpSpace):
    """See `HpSpace`. An element is a product of intervals, and counts as their highest order.

    `mesh` may also be a list of axes. The NGSolve objects are made when they are first asked for.
    """

    cells = "tensor"
    axes: Sequence[Axis]

    def __init__(self, mesh: object, orders: ArrayLike = 2) -> None:
        super().__init__(mesh if isinstance(mesh, list) else _axes(mesh, orders))
        self.cell_shape = tuple(len(axis.orders) for axis in self.axes)
        self.orders = self.by_element([axis.orders for axis in self.axes], np.maximum)
        self.orders.flags.writeable = False

    def __reduce__(self) -> tuple[type, tuple[list[Axis]]]:
        return TensorSpace, ([axis.changed(axis.breaks, axis.orders) for axis in self.axes],)

    @cached_property
    def mesh(self) -> ng.Mesh:  # type: ignore[override]
        return native_mesh([a.breaks for a in self.axes], [a.periodic for a in self.axes])

    @cached_property
    def fes(self) -> ng.FESpace:  # type: ignore[override]
        return native_space(self.mesh, [axis.orders for axis in self.axes])

    def by_element(self, values: Sequence[np.ndarray], combine: np.ufunc) -> np.ndarray:
        """(elements,): the `values` of each element's intervals, combined."""
        return functools.reduce(combine.outer, values).flatten()

    def by_interval(self, values: np.ndarray, combine: np.ufunc) -> list[np.ndarray]:
        """For each axis, the `values` (elements,) of each interval's slab, combined."""
        return _by_interval(values.reshape(self.cell_shape), combine)

    def by_cell(self, values: np.ndarray, combine: np.ufunc) -> np.ndarray:
        """(elements,): the `values` at the nodes of each, which are not negative, combined."""
        table = values.reshape(self.shape)
        for place, axis in enumerate(self.axes):
            starts = np.searchsorted(axis.nodes, axis.breaks[:-1])
            table = combine.reduceat(table, np.minimum(starts, len(axis) - 1), place)
        return table.ravel()

    def subdivision(self, u: np.ndarray, divisions: int) -> Lattice:
        lines = [axis.divided(divisions) for axis in self.axes]
        shape, elements = tuple(map(len, lines)), np.arange(len(self.orders), dtype=np.int32)
        intervals = np.ix_(*(np.arange(count - 1) // divisions for count in shape))
        return Lattice(
            grid_points(lines),
            self.on_grid(u, lines).reshape(*u.shape[:-1], -1),
            grid_cells(shape, _CORNERS[: 2**self.dim, : self.dim]),
            elements.reshape(self.cell_shape)[intervals].ravel(),
            grid_rim(shape, np.flatnonzero(self.periods).tolist()),
        )

    def element_integrals(self, u: np.ndarray) -> np.ndarray:
        return self.transformed(u, [axis.integrals for axis in self.axes]).reshape(
            *u.shape[:-1], -1
        )

    def angular_momentum(self, u: np.ndarray) -> float:
        if self.dim == 1 or not np.iscomplexobj(u):
            return 0.0
        return inner(u, rotated(self.axes, np.atleast_2d(u)))

    def squared_norm(self, u: np.ndarray) -> float:
        return inner(self.array(u), self.transformed(u, [axis.mass for axis in self.axes]))

    def grid_function(self, u: np.ndarray) -> ng.GridFunction:
        modes = self.transformed(u, [axis.modes for axis in self.axes])
        return native_function(self.fes, [axis.orders for axis in self.axes], modes)

    def discretise(
        self, model: Model, like: np.ndarray | None = None, exact: bool = True
    ) -> Galerkin | Collocation:
        fields = [BoxField("potential", field, self.bounds) for field in model.potentials]
        potentials = fields if like is None else cut_off(fields, self.axes, model, like)
        windows = []
        if model.dipoles is not None:
            windows = (
                whole_windows(self.axes)
                if like is None
                else windows_for(self.axes, like, _ROUND_OFF)[0]
            )
        return (Galerkin if exact else Collocation)(self.axes, model, potentials, windows)

    def closer_rules(self, poles: bool = False) -> list[AxisRule]:
        """Other points than those of the exact rules, and no further apart than the probes.

        Args:
            poles: The error of a rule may fall only like the size of its pieces.
        """
        rules = []
        for axis in self.axes:
            counts = 2 * axis.orders + 2
            wanted = PROBES[self.dim] ** (1 / self.dim) * axis.lengths / (axis.high - axis.low)
            pieces = np.clip(np.round(wanted / counts), 1 + poles, 8).astype(int)
            rules.append(axis.rule(counts, pieces))
        return rules

    def refined(
        self, u: np.ndarray, h: np.ndarray, p: np.ndarray
    ) -> tuple["TensorSpace", np.ndarray]:
        marks = zip(self.by_interval(h, np.maximum), self.by_interval(p, np.maximum), strict=True)
        fine = TensorSpace(
            [
                halved(axis, split, np.minimum(axis.orders + raised, MAX_ORDER[self.dim]))
                for axis, (split, raised) in zip(self.axes, marks, strict=True)
            ]
        )
        return fine, fine.interpolate(self, u)

    def interpolate(self, space: ProductSpace, u: np.ndarray) -> np.ndarray:
        """A function of another product `space` in this one; the same, if this one holds it."""
        tables = space.tables([axis.nodes for axis in self.axes])
        return np.ascontiguousarray(space.transformed(u, tables)).reshape(*u.shape[:-1], -1)


def halved(axis: Axis, split: np.ndarray, orders: np.ndarray) -> Axis:
    """`axis` with new `orders`, which both halves of each `split` interval take."""
    middles = (axis.breaks[:-1] + axis.lengths / 2)[split]
    return axis.changed(
        np.sort(np.concatenate([axis.breaks, middles])), np.repeat(orders, 1 + split)
    )


def _by_interval(table: np.ndarray, combine: np.ufunc) -> list[np.ndarray]:
    every = set(range(table.ndim))
    return [combine.reduce(table, axis=tuple(every - {axis})) for axis in range(table.ndim)]


def _axes(mesh: object, orders: ArrayLike) -> list[Axis]:
    """The least orders of the intervals that give each element of a grid its order."""
    breaks, places, periodic = (
        (mesh.breaks, slice(None), mesh.periodic)
        if isinstance(mesh, Box)
        else grids.read_grid(mesh)
    )
    table = np.empty([len(lines) - 1 for lines in breaks], int)
    table.flat[places] = checked_orders(orders, table.size, MAX_ORDER[table.ndim], table.ndim)
    least = _by_interval(table, np.minimum)
    lacking = _by_interval(table * (functools.reduce(np.maximum.outer, least) < table), np.maximum)
    return [
        Axis(*own) for own in zip(breaks, map(np.maximum, least, lacking), periodic, strict=True)
    ]
