"""Derivatives and integrals of a function on tensor cells, given by its rows `u` (k, ndof)."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from ...geometry.fields import Field, require_real
from ...linalg.banded import along
from ...linalg.vectors import inner
from ...parallel.threads import CACHE_SIZE, batches
from ..box_field import BoxField
from ..features import find_features
from ..space import Weighted
from .axis import Axis, gauss
from .product import ProductSpace, outer

# The points and weights of a rule on one axis.
LineRule = tuple[np.ndarray, np.ndarray]

# The mean of a field that is no polynomial takes about so many points.
_MEAN_POINTS = {1: 4_000, 2: 2_000_000, 3: 6_000_000}
# Points beside the wall stay within this share of the box.
_DEEPEST = 0.25


class TensorMeasures(ProductSpace):
    """The methods of `HpSpace` that measure a function."""

    axes: Sequence[Axis]

    def gradient(self, u: np.ndarray, points: np.ndarray) -> np.ndarray:
        array = np.moveaxis(self.array(u), 0, -1)
        return np.array([self.evaluate_leading(array, points, i) for i in range(self.dim)]).T

    def quadrature(self, u: np.ndarray, points: int = 0) -> Iterator[Weighted]:
        for axes, weights, values in self._slabs(u, self._rules(u, points, 2)):
            grid = np.array(np.meshgrid(*axes, indexing="ij", copy=False))
            yield Weighted(grid.reshape(self.dim, -1), weights.ravel(), values.reshape(len(u), -1))

    def mean(self, name: str, field: Field, u: np.ndarray) -> float:
        sampler = BoxField(name, field, self.bounds)
        require_real(name, sampler.at(self.bounds @ [[0.6], [0.4]]))
        if sampler.polynomial is not None:
            rules = self._rules(u, 0, (max(sampler.polynomial.shape) + 2) // 2)
        else:
            planes = [[plane.position for plane in own] for own in find_features(sampler).planes]
            rules = self._rules(u, _MEAN_POINTS[self.dim], 4, planes)
        return sum(
            float(np.sum(weights * sampler.sample(axes) * _density(values)))
            for axes, weights, values in self._slabs(u, rules)
        )

    def column(self, u: np.ndarray, axis: int, across: Sequence[np.ndarray]) -> np.ndarray:
        # After a factor of the mass matrix, the integral is a sum of squares.
        root = np.linalg.cholesky(self.axes[axis].mass).T
        array = np.moveaxis(along(root, self.array(u), axis + 1), axis + 1, -1)
        others = [other for other in range(self.dim) if other != axis]
        tables = [
            self.axes[i].table(self.wrapped(i, x)) for i, x in zip(others, across, strict=True)
        ]
        slabs = _in_slabs(np.ascontiguousarray(array), tables)
        return np.concatenate([_density(values).sum(axis=-1) for _, values in slabs])

    def wall_energy(self, u: np.ndarray, depth: float) -> float:
        total = 0.0
        for place, axis in enumerate(self.axes):
            if not axis.periodic:
                inside = min(depth, _DEEPEST * (axis.high - axis.low))
                table = axis.table(np.array([axis.low + inside, axis.high - inside]))
                weighted = values = along(table, self.array(u), place + 1)
                for other in set(range(self.dim)) - {place}:
                    weighted = along(self.axes[other].mass, weighted, other + 1)
                total += inner(values, weighted) / (2 * inside)
        return total

    def overlap(self, u: np.ndarray, space: "TensorMeasures", v: np.ndarray) -> complex:
        """∫ ū v over the part that the two boxes share, exactly."""
        matrices = []
        for own, other in zip(self.axes, space.axes, strict=True):
            breaks = np.union1d(own.breaks, other.breaks)
            count = (own.orders.max() + other.orders.max()) // 2 + 1
            x, weights = _gauss_between(breaks, np.full(len(breaks) - 1, count))
            matrices.append(own.table(x).T * weights @ other.table(x))
        return complex(np.vdot(self.array(u), space.transformed(v, matrices)))

    def _rules(
        self, u: np.ndarray, points: int, extra: int, planes: Sequence[Sequence[float]] = ()
    ) -> list[LineRule]:
        """Gauss rules of `extra` more points than the order, on pieces of the intervals.

        There are about `points` in all, most of them where `u` is, and the `planes` end pieces.
        """
        masses, rules = _density(self.array(u)) * self.node_weights, []
        for place, axis in enumerate(self.axes):
            marginal = np.moveaxis(masses, place, 0).reshape(len(axis), -1).sum(axis=1)
            shares = np.sqrt(np.bincount(axis.interval_of(axis.nodes), marginal, len(axis.orders)))
            wanted = points ** (1 / self.dim) * shares / (shares.sum() or 1)
            pieces = np.maximum(np.round(wanted / (axis.orders + extra)), 1).astype(int)
            cuts = map(np.linspace, axis.breaks[:-1], axis.breaks[1:], pieces + 1)
            breaks = np.unique(np.concatenate([*cuts, planes[place] if planes else []]))
            rules.append(_gauss_between(breaks, axis.orders[axis.interval_of(breaks[:-1])] + extra))
        return rules

    def _slabs(
        self, u: np.ndarray, rules: list[LineRule]
    ) -> Iterator[tuple[list[np.ndarray], np.ndarray, np.ndarray]]:
        """The axes, weights and values of the product of the `rules`, a few planes at a time."""
        (x, *points), (w, *weights) = zip(*rules, strict=True)
        for rows, values in _in_slabs(self.array(u), self.tables([x, *points])):
            yield [x[rows], *points], outer([w[rows], *weights]), values


def _in_slabs(array: np.ndarray, tables: list[np.ndarray]) -> Iterator[tuple[slice, np.ndarray]]:
    """`array` (k, ...) with `tables` applied to its leading axes, for some rows of the first."""
    plane = math.prod([*map(len, tables[1:]), *array.shape[len(tables) + 1 :]])
    for rows in batches(len(tables[0]), 3 * CACHE_SIZE / plane):
        values = array
        for place, table in enumerate([tables[0][rows], *tables[1:]]):
            values = along(table, values, place + 1)
        yield rows, values


def _gauss_between(breaks: np.ndarray, counts: np.ndarray) -> LineRule:
    t, w = np.hstack([gauss(count) for count in counts.tolist()])
    halves = np.repeat(np.diff(breaks) / 2, counts)
    return np.repeat(breaks[:-1], counts) + halves * (t + 1), halves * w


def _density(values: np.ndarray) -> np.ndarray:
    return (np.abs(values) ** 2).sum(axis=0)
