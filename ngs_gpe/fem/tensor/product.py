"""What all spaces share whose functions are their values on a product of axes."""

import math
from collections.abc import Iterable, Sequence
from typing import Protocol

import numpy as np

from ...geometry.fields import Field
from ...lazy import cached_property
from ...linalg.banded import along
from ...model.model import Model
from ...parallel.threads import CACHE_SIZE, batches, each
from ..box_field import BoxField
from ..lattice import SKIRT, Lattice, grid_lattice
from ..space import Projector, Samples, Space, check_vector, turned_back

# A survey of a function takes about so many of its nodes.
_SAMPLES = 30_000
# Zeros are looked for on this many points for each dof of an axis. A large space gets fewer, but
# its budget grows with it, since too few points would show zeros where the phase merely runs fast.
_POINTS_PER_DOF = 1.5
_LATTICE_POINTS, _LATTICE_POINTS_PER_DOF = 1_000_000, 2
# However few its dofs, a range is sampled at so many points.
_FEWEST_POINTS = 9
# From so many points on, a grid that holds them is used if it is at most so many times larger.
_LEAST_GRID, _SPARSEST = 4096, 4


class ProductAxis(Protocol):
    """One axis. A function on it is its values at the `nodes`."""

    low: float
    high: float
    periodic: bool
    nodes: np.ndarray
    weights: np.ndarray

    def __len__(self) -> int: ...

    def table(self, x: np.ndarray, derivative: bool = False) -> np.ndarray:
        """(points, dofs): the functions, or their derivatives, at `x`; 0 outside the axis."""

    def steps(self) -> np.ndarray:
        """Points from end to end, as dense as the nodes but even within each interval."""

    def interval_of(self, x: np.ndarray) -> np.ndarray:
        """The interval that holds each point."""

    def local(
        self, place: int, x: np.ndarray, derivative: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """The dofs of one interval, and their functions or derivatives at `x`: (points, dofs)."""


class ProductSpace(Space):
    """A vector lists the values at the nodes, the last axis fastest."""

    def __init__(self, axes: Sequence[ProductAxis]) -> None:
        self.axes, self.dim, self.shape = axes, len(axes), tuple(map(len, axes))
        self.ndof = math.prod(self.shape)

    @property
    def bounds(self) -> np.ndarray:
        return np.array([[axis.low, axis.high] for axis in self.axes])

    @property
    def periods(self) -> np.ndarray:
        return np.array([axis.periodic * (axis.high - axis.low) for axis in self.axes], float)

    @property
    def node_weights(self) -> np.ndarray:
        """The volume that each node stands for, as an array."""
        return outer([axis.weights for axis in self.axes])

    def plane(self) -> "ProductSpace":
        """The space of the same kind on the first two axes."""
        return type(self)(list(self.axes[:2]))

    def array(self, u: np.ndarray) -> np.ndarray:
        """`u` with an array axis for each axis."""
        check_vector(u, self.ndof)
        return u.reshape(*u.shape[:-1], *self.shape)

    def transformed(self, u: np.ndarray, matrices: Iterable[np.ndarray]) -> np.ndarray:
        """The array of `u`, with a matrix applied along each axis, those that shrink it first."""
        array = self.array(u)
        for axis, matrix in sorted(enumerate(matrices), key=lambda m: len(m[1]) / m[1].shape[1]):
            array = along(matrix, array, axis - self.dim)
        return array if np.iscomplexobj(u) else array.real

    def wrapped(self, axis: int, x: np.ndarray) -> np.ndarray:
        """The coordinates `x`, brought into the box if the axis is periodic."""
        own = self.axes[axis]
        with np.errstate(invalid="ignore"):
            return own.low + (x - own.low) % (own.high - own.low) if own.periodic else x

    def tables(self, axes: Sequence[np.ndarray]) -> list[np.ndarray]:
        """For each axis, the matrix that gives the values at these coordinates."""
        return [self.axes[i].table(self.wrapped(i, x)) for i, x in enumerate(axes)]

    def on_grid(self, u: np.ndarray, axes: Sequence[np.ndarray]) -> np.ndarray:
        values = self.transformed(u, self.tables(axes))
        for place, x in enumerate(axes):
            np.moveaxis(values, place - self.dim, 0)[~self._inside(place, x)] = np.nan
        return values

    def evaluate(self, u: np.ndarray, points: np.ndarray) -> np.ndarray:
        if (axes := _grid_of(points)) is not None:
            places = tuple(np.searchsorted(axis, x) for axis, x in zip(axes, points.T, strict=True))
            flat = np.ravel_multi_index(places, tuple(map(len, axes)))
            values = self.on_grid(u, axes).reshape(*u.shape[:-1], -1)[..., flat]
            return np.where(np.isnan(values), 0, values)
        array = self.array(np.atleast_2d(u))
        return self.evaluate_leading(np.moveaxis(array, 0, -1), points).T.reshape(
            *u.shape[:-1], len(points)
        )

    def evaluate_leading(
        self, array: np.ndarray, points: np.ndarray, slope: int | None = None
    ) -> np.ndarray:
        """(n, ...): `array` at `points` (n, c) of its first c axes, which are the space's.

        With a `slope`, it is the derivative along that axis.
        """
        count, rest = points.shape[1], array.shape[points.shape[1] :]
        x = [self.wrapped(i, points[:, i]) for i in range(count)]
        inside = np.flatnonzero(np.all([self._inside(i, x[i]) for i in range(count)], axis=0))
        places = np.array([self.axes[i].interval_of(x[i][inside]) for i in range(count)])
        keys = np.ravel_multi_index(tuple(places), tuple(places.max(axis=1, initial=0) + 1))
        order = np.argsort(keys, kind="stable")
        values = np.zeros((len(points), *rest), np.result_type(array, float))

        def fill(members: np.ndarray) -> None:
            cell, block = places[:, members[0]], array
            for i in range(count):
                block = block.take(self.axes[i].local(cell[i], np.zeros(0))[0], axis=i)
            flat = np.ascontiguousarray(block, values.dtype).reshape(len(block), -1)
            for batch in batches(len(members), 4 * CACHE_SIZE / flat.shape[1] if flat.size else 0):
                some = inside[members[batch]]
                tables = [
                    self.axes[i].local(cell[i], x[i][some], i == slope)[1] for i in range(count)
                ]
                values[some] = _contract(tables, flat).reshape(-1, *rest)

        if order.size and array.size:
            each(
                fill, np.split(order, np.flatnonzero(np.diff(keys[order])) + 1), len(order) > 20_000
            )
        return values

    def field_at(self, name: str, field: Field, points: np.ndarray) -> np.ndarray:
        x = np.array([self.wrapped(i, points[:, i]) for i in range(self.dim)])
        inside = np.all([self._inside(i, x[i]) for i in range(self.dim)], axis=0)
        found = self.field_inside(name, field, x[:, inside]) if inside.any() else np.zeros(0)
        values = np.full(len(points), np.nan, found.dtype)
        values[inside] = found
        return values

    def field_inside(self, name: str, field: Field, coordinates: np.ndarray) -> np.ndarray:
        """The values of a user's field at points (d, n) of the box."""
        return BoxField(name, field, self.bounds).at(coordinates)

    def samples(self, model: Model, u: np.ndarray) -> Samples:
        stride = max(1, round((self.ndof / _SAMPLES) ** (1 / self.dim)))
        starts = [np.arange(0, len(axis), stride) for axis in self.axes]
        picks = [
            np.minimum(own + stride // 2, n - 1) for own, n in zip(starts, self.shape, strict=True)
        ]
        nodes = [axis.nodes[own] for axis, own in zip(self.axes, picks, strict=True)]
        points = np.array(np.meshgrid(*nodes, indexing="ij")).reshape(self.dim, -1)
        shares = [np.add.reduceat(a.weights, own) for a, own in zip(self.axes, starts, strict=True)]
        values = self.array(u)[(slice(None), *np.ix_(*picks))].reshape(len(u), -1)
        potentials = [self.field_inside("potential", field, points) for field in model.potentials]
        return Samples(points, outer(shares).ravel(), values, np.array(potentials))

    def projector(self) -> "Interpolator":
        return Interpolator(self)

    def lattice(self, u: np.ndarray, cutoff: float) -> Lattice:
        ranges = self.extent(u, SKIRT * cutoff * np.abs(u).max() ** 2)
        most = max(_LATTICE_POINTS, _LATTICE_POINTS_PER_DOF * self.ndof)
        lines = self.lines(ranges, _POINTS_PER_DOF, most)
        joined = np.flatnonzero(np.ptp(ranges, axis=1) == self.periods).tolist()
        lines = [x[:-1] if place in joined else x for place, x in enumerate(lines)]
        return grid_lattice(lines, self.transformed(u, self.tables(lines)), joined)

    def extent(self, u: np.ndarray, density: float) -> np.ndarray:
        """(d, 2): the ranges beyond which all nodes are below `density`, or below their peak.

        On a periodic axis, a cloud that touches the seam takes the whole period.
        """
        squares, ranges = np.abs(self.array(u)) ** 2, self.bounds.astype(float)
        for place, axis in enumerate(self.axes):
            profile = squares.max(axis=tuple(set(range(self.dim)) - {place}))
            filled = profile >= min(density, profile.max())
            if not (axis.periodic and (filled[0] or filled[-1])):
                first, last = np.flatnonzero(filled)[[0, -1]]
                padded = np.concatenate([[axis.low], axis.nodes, [axis.high]])
                ranges[place] = padded[first], padded[last + 2]
        return ranges

    def lines(self, ranges: np.ndarray, per_dof: float, most: float) -> list[np.ndarray]:
        """Points across each of the `ranges` (d, 2), which crowd where the dofs do.

        There are `per_dof` for each dof, if their product has no more than about `most`. A range
        of no length gets one.
        """
        steps = [axis.steps() for axis in self.axes]
        spans = [np.interp(own, x, np.arange(len(x))) for own, x in zip(ranges, steps, strict=True)]
        wanted = per_dof * np.ptp(spans, axis=1)
        counts = np.ones(self.dim, int)
        # The shortest goes first, since the others pay for what it needs beyond its share.
        waiting = [axis for axis in np.argsort(wanted) if wanted[axis] > 0]
        while waiting:
            share = min(1, (most / counts.prod() / wanted[waiting].prod()) ** (1 / len(waiting)))
            axis = waiting.pop(0)
            counts[axis] = max(share * wanted[axis] + 1, _FEWEST_POINTS)
        return [
            np.interp(np.linspace(first, last, count), np.arange(len(x)), x)
            for (first, last), count, x in zip(spans, counts, steps, strict=True)
        ]

    def _inside(self, axis: int, x: np.ndarray) -> np.ndarray:
        own = self.axes[axis]
        return np.isfinite(x) & (own.periodic | ((x >= own.low) & (x <= own.high)))


class Interpolator(Projector):
    """Takes the values at the nodes, as one group with a row for each node of the first axis."""

    def __init__(self, space: ProductSpace) -> None:
        self._space, self._nodes = space, [axis.nodes for axis in space.axes]

    @cached_property
    def positions(self) -> list[np.ndarray]:  # type: ignore[override]
        grid = np.array(np.meshgrid(*self._nodes, indexing="ij", copy=False))
        return [grid.reshape(*grid.shape[:2], -1)]

    def sample(self, name: str, field: Field) -> list[np.ndarray]:
        coordinates = self.positions[0].reshape(self._space.dim, -1)
        return self.values(self._space.field_inside(name, field, coordinates))

    def sample_function(self, space: Space, u: np.ndarray) -> list[np.ndarray]:
        values = np.nan_to_num(space.on_grid(u, self._nodes), copy=False)
        return self.values(values.reshape(*u.shape[:-1], -1))

    def values(self, u: np.ndarray) -> list[np.ndarray]:
        return [u.reshape(*u.shape[:-1], self._space.shape[0], -1)]

    def turned(self, u: np.ndarray, centre: complex, angle: float) -> list[np.ndarray]:
        x, y = np.meshgrid(*self._nodes[:2], indexing="ij")
        points = np.column_stack(turned_back(x.ravel(), y.ravel(), centre, angle))
        values = self._space.evaluate_leading(np.moveaxis(self._space.array(u), 0, -1), points)
        return self.values(np.moveaxis(values, -1, 0).reshape(u.shape))

    def shifted(self, u: np.ndarray, axis: int, distance: float) -> list[np.ndarray]:
        space = self._space
        table = space.axes[axis].table(space.wrapped(axis, self._nodes[axis] - distance))
        return self.values(along(table, space.array(u), axis + 1).reshape(u.shape))

    def __call__(self, values: Iterable[np.ndarray]) -> np.ndarray:
        (group,) = values
        return group.reshape(*group.shape[:-2], -1)


def outer(factors: Sequence[np.ndarray]) -> np.ndarray:
    """The product of one factor for each axis."""
    result = np.ones(())
    for factor in factors:
        result = np.multiply.outer(result, factor)
    return result


def _grid_of(points: np.ndarray) -> list[np.ndarray] | None:
    """The coordinates on each axis, if many `points` (n, d) fill much of their product."""
    if len(points) < _LEAST_GRID or points.shape[1] == 1:
        return None
    axes = []
    for x in points.T:
        axes.append(np.unique(x))
        if len(axes[-1]) > _LEAST_GRID or math.prod(map(len, axes)) > _SPARSEST * len(points):
            return None
    return axes


def _contract(tables: list[np.ndarray], flat: np.ndarray) -> np.ndarray:
    """(n, rest): Σ over all axes of each point's table row, with the block (first axis, rest)."""
    if np.iscomplexobj(tables[0]):
        partial = tables[0] @ flat
    else:
        partial = (tables[0] @ flat.view(float)).view(flat.dtype)
    for table in tables[1:]:
        partial = (table[:, None] @ partial.reshape(*table.shape, -1))[:, 0]
    return partial
