"""One axis of a product space: continuous piecewise polynomials, by their values at nodes."""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh_tridiagonal

from ...lazy import cached_property
from ...linalg.banded import along

# A potential is taken this many rounding errors to either side of a jump.
BESIDE = 64 * np.finfo(float).eps


class Reference(NamedTuple):
    """The Lagrange polynomials at the p + 1 Gauss–Lobatto nodes of (−1, 1)."""

    nodes: np.ndarray
    weights: np.ndarray
    modes: np.ndarray  # (p + 1, p + 1) from values at the nodes to Legendre coefficients
    slopes: np.ndarray  # (p + 1, p + 1) from values to derivatives, both at the nodes
    barycentric: np.ndarray  # the weights of the barycentric formula

    def table(self, t: np.ndarray) -> np.ndarray:
        """(points, p + 1): their values at `t`."""
        gaps = t[:, None] - self.nodes
        gaps[gaps == 0] = 1e-100
        terms = np.divide(self.barycentric, gaps, out=gaps)
        terms /= terms.sum(axis=1, keepdims=True)
        return terms


def legendre(t: np.ndarray, degree: int) -> np.ndarray:
    """(points, degree + 1): the Legendre polynomials."""
    return np.polynomial.legendre.legvander(t, degree)


@cache
def reference(order: int) -> Reference:
    """The reference interval of `order`."""
    k = np.arange(1, order - 1)
    inner = np.zeros(order - 1)
    if order > 2:
        couplings = np.sqrt(k * (k + 2) / ((2 * k + 1) * (2 * k + 3)))
        inner = eigh_tridiagonal(inner, couplings, eigvals_only=True, check_finite=False)
    nodes = np.concatenate([[-1], (inner - inner[::-1]) / 2, [1]])
    table = legendre(nodes, order)
    weights = 2 / (order * (order + 1) * table[:, -1] ** 2)
    gaps = nodes[:, None] - nodes + np.eye(order + 1)
    barycentric = 1 / gaps.prod(axis=1)
    slopes = barycentric / barycentric[:, None] / gaps
    slopes -= np.diag(slopes.sum(axis=1))
    modes = table.T * weights / (weights @ table**2)[:, None]
    return Reference(nodes, weights, modes, slopes, barycentric)


@cache
def gauss(count: int) -> tuple[np.ndarray, np.ndarray]:
    """The Gauss rule of `count` points on (−1, 1)."""
    k = np.arange(1, count)
    points, vectors = eigh_tridiagonal(np.zeros(count), k / np.sqrt(4 * k * k - 1))
    return (points - points[::-1]) / 2, vectors[0] ** 2 + vectors[0, ::-1] ** 2


class AxisRule(NamedTuple):
    """A Gauss rule on each interval of an axis."""

    points: np.ndarray
    weights: np.ndarray
    table: np.ndarray  # (points, dofs)
    starts: np.ndarray  # (intervals,) where each interval's points begin


class Axis:
    """The functions of NGSolve's 1D H1 space with `orders` between `breaks`, in the nodal basis.

    They vanish at both ends, unless the axis is `periodic`.

    Args:
        jumps: The breaks across which the potential jumps.

    Attributes:
        nodes, weights: The Gauss–Lobatto rule, with one point for each dof.
    """

    def __init__(
        self,
        breaks: np.ndarray,
        orders: np.ndarray,
        periodic: bool = False,
        jumps: np.ndarray = np.zeros(0),  # noqa: B008
    ) -> None:
        self.breaks, self.orders, self.periodic, self.jumps = breaks, orders, periodic, jumps
        self.low, self.high, self.lengths = float(breaks[0]), float(breaks[-1]), np.diff(breaks)
        self._starts = np.concatenate([[0], np.cumsum(orders)])
        self.size = int(self._starts[-1]) - (not periodic)
        nodes, weights = np.empty(self._starts[-1] + 1), np.zeros(self._starts[-1] + 1)
        for place, (own, shapes, half) in enumerate(self._intervals()):
            nodes[own] = breaks[place] + half * (shapes.nodes + 1)
            weights[own] += half * shapes.weights
        nodes[self._starts] = breaks
        self.nodes, self.weights = nodes[1 - periodic : -1], self._free(weights)

    def __len__(self) -> int:
        return self.size

    def changed(self, breaks: np.ndarray, orders: np.ndarray) -> "Axis":
        """The same range with other intervals."""
        return Axis(breaks, orders, self.periodic, self.jumps)

    @cached_property
    def stiffness(self) -> np.ndarray:
        """∫ φᵢ′ φⱼ′

        Its rows sum to round-off over the length of their interval, which in a thin one acts like
        a potential. Applying the matrix of `slope_modes` and then its transpose avoids that.
        """
        return self._assembled(
            [r.slopes.T * r.weights @ r.slopes / h for _, r, h in self._intervals()]
        )

    @cached_property
    def derivative(self) -> np.ndarray:
        """∫ φᵢ φⱼ′, which is antisymmetric."""
        matrix = self._assembled([r.weights[:, None] * r.slopes for _, r, _ in self._intervals()])
        return (matrix - matrix.T) / 2

    @cached_property
    def exact(self) -> AxisRule:
        """The rule that integrates |u|⁴."""
        return self.rule(2 * self.orders + 1, np.ones_like(self.orders))

    @cached_property
    def mass(self) -> np.ndarray:
        """∫ φᵢ φⱼ"""
        return self.tested(self.exact.table)

    @cached_property
    def moment(self) -> np.ndarray:
        """∫ x φᵢ φⱼ"""
        return self.tested(self.exact.points[:, None] * self.exact.table)

    def tested(self, values: np.ndarray) -> np.ndarray:
        """∫ φᵢ fⱼ, for the `values` (points, n) of functions at the points of the exact rule."""
        return along(self.exact.table.T * self.exact.weights, values, 0)

    def rule(self, counts: np.ndarray, pieces: np.ndarray) -> AxisRule:
        """Gauss rules of `counts` points, on so many equal `pieces` of each interval."""
        starts = np.concatenate([[0], np.cumsum(counts * pieces)])
        points, weights = np.empty((2, starts[-1]))
        table = np.zeros((starts[-1], self._starts[-1] + 1))
        for place, (own, shapes, half) in enumerate(self._intervals()):
            (t, w), parts = gauss(int(counts[place])), int(pieces[place])
            t = ((t + 1 + 2 * np.arange(parts)[:, None]) / parts - 1).ravel()
            rows = slice(*starts[place : place + 2])
            points[rows], table[rows, own] = self.breaks[place] + half * (t + 1), shapes.table(t)
            weights[rows] = np.tile(half / parts * w, parts)
        return AxisRule(points, weights, self._free(table), starts[:-1])

    def divided(self, pieces: np.ndarray | int) -> np.ndarray:
        """The points, both ends included, that cut each interval into so many equal `pieces`."""
        starts = np.append(0, np.cumsum(np.broadcast_to(pieces, len(self.orders))))
        return np.interp(np.arange(starts[-1] + 1), starts, self.breaks)

    def steps(self) -> np.ndarray:
        """Points from end to end, as dense as the nodes but even within each interval."""
        return self.divided(self.orders)

    def interval_of(self, x: np.ndarray) -> np.ndarray:
        """The interval that holds each point; the nearest for one outside."""
        return np.searchsorted(self.breaks[1:-1], x, "right")

    def dofs(self, place: int) -> np.ndarray:
        """Those of one interval, from its lower end."""
        return self.local(place, np.zeros(0))[0]

    def local(
        self, place: int, x: np.ndarray, derivative: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """The dofs of one interval, and their functions or derivatives at `x`: (points, dofs)."""
        t = 2 * (x - self.breaks[place]) / self.lengths[place] - 1
        dofs = np.arange(self._starts[place], self._starts[place + 1] + 1) - (not self.periodic)
        kept = (dofs >= 0) & (dofs < self.size + self.periodic)
        shapes = reference(int(self.orders[place]))
        table = shapes.table(t)
        if derivative:
            table = table @ shapes.slopes * (2 / self.lengths[place])
        return dofs[kept] % max(self.size, 1), table[:, kept]

    def table(self, x: np.ndarray, derivative: bool = False) -> np.ndarray:
        """(points, dofs): the functions, or their derivatives, at `x`; 0 outside the axis."""
        table, places = np.zeros((len(x), self._starts[-1] + 1)), self.interval_of(x)
        places[(x < self.low) | (x > self.high)] = -1
        for place, (own, shapes, half) in enumerate(self._intervals()):
            if (rows := np.flatnonzero(places == place)).size:
                values = shapes.table((x[rows] - self.breaks[place]) / half - 1)
                table[rows, own] = values @ shapes.slopes / half if derivative else values
        return self._free(table)

    @cached_property
    def modes(self) -> np.ndarray:
        """From dofs to the Legendre coefficients on one interval after another."""
        matrix = np.zeros((self._starts[-1] + len(self.orders), self._starts[-1] + 1))
        for place, (own, shapes, _) in enumerate(self._intervals()):
            matrix[own.start + place : own.stop + place, own] = shapes.modes
        return self._free(matrix)

    @cached_property
    def slope_modes(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """From dofs to the derivative's orthonormal coefficients; each one's interval and degree.

        The degree is that of the function, from 1 up.
        """
        matrix = np.zeros((self._starts[-1], self._starts[-1] + 1))
        for own, shapes, half in self._intervals():
            norms = np.sqrt(2 / (2 * np.arange(len(shapes.nodes) - 1) + 1) / half)
            matrix[own.start : own.stop - 1, own] = (
                norms[:, None] * shapes.modes[:-1] @ shapes.slopes
            )
        intervals = np.repeat(np.arange(len(self.orders)), self.orders)
        return self._free(matrix), intervals, np.arange(len(matrix)) + 1 - self._starts[intervals]

    @cached_property
    def integrals(self) -> np.ndarray:
        """(intervals, dofs): the integral of each function over each interval."""
        return self.modes[self._starts[:-1] + np.arange(len(self.orders))] * self.lengths[:, None]

    @cached_property
    def sampling(self) -> tuple[np.ndarray, np.ndarray | None]:
        """Where to sample a potential, and the matrix that then gives its values at the nodes.

        A node on a jump takes the mean of both sides, by their weights. Without one the points
        are the nodes, and there is no matrix.
        """
        broken = np.flatnonzero(np.isin(self.breaks[1:-1], self.jumps)) + 1
        if not broken.size and not self.periodic:
            return self.nodes, None
        shares = self.lengths / (self.orders * (self.orders + 1))
        points, beside = self.nodes.copy(), BESIDE * np.abs(self.breaks).max()
        broken = np.append(broken, [0] * self.periodic).astype(int)
        dofs = self._starts[broken] - (not self.periodic)
        left = np.where(broken, self.breaks[broken], self.high) - beside
        points[dofs] += beside
        matrix = np.eye(self.size, self.size + len(dofs))
        matrix[dofs, dofs] = right = shares[broken] / (shares[broken] + shares[broken - 1])
        matrix[dofs, self.size + np.arange(len(dofs))] = 1 - right
        return np.concatenate([points, left]), matrix

    def _intervals(self) -> Iterator[tuple[slice, Reference, float]]:
        """For each: its nodes among all, the ends included; its shapes; half its length."""
        for start, order, length in zip(
            self._starts.tolist(), self.orders.tolist(), self.lengths.tolist(), strict=False
        ):
            yield slice(start, start + order + 1), reference(order), length / 2

    def _assembled(self, blocks: list[np.ndarray]) -> np.ndarray:
        matrix = np.zeros((self._starts[-1] + 1,) * 2)
        for start, block in zip(self._starts.tolist(), blocks, strict=False):
            matrix[start : start + len(block), start : start + len(block)] += block
        return self._free(self._free(matrix).T).T

    def _free(self, table: np.ndarray) -> np.ndarray:
        """From a last axis over all nodes to one over the dofs."""
        if not self.periodic:
            return table[..., 1:-1].copy()
        free = table[..., :-1].copy()
        free[..., 0] += table[..., -1]
        return free
