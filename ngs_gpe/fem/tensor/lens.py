"""Tensor cells whose functions carry a quadratic phase, as those of an expanding cloud do."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import ngsolve as ng
import numpy as np
from numpy.polynomial import Polynomial

from ...linalg.banded import along
from ..space import Weighted
from .axis import Axis, gauss
from .space import TensorSpace

# Offsets are cut off here, where every function vanishes, so that their squares do not overflow.
_FAR = 1e100
# A Gauss rule with so many more points integrates a phase that turns by so many radians.
_MORE_POINTS, _RADIANS = 16, 16


class AxisMoments(NamedTuple):
    """Integrals of each row of a function along each axis, (k, d), with p = −i∂."""

    x: np.ndarray
    xx: np.ndarray
    p: np.ndarray
    xp: np.ndarray  # its real part
    pp: np.ndarray


class LensedSpace(TensorSpace):
    """A vector holds an envelope, and stands for it times exp(i Σ curvature (x − centre)² / 2).

    The phase is far too fast for any mesh, so it stays a formula. What goes by the coefficients,
    such as densities, `lattice` and `discretise`, sees the envelope alone.

    Args:
        centre: (d,)
        curvature: (k, d), a row for each component.
    """

    def __init__(self, axes: list[Axis], centre: np.ndarray, curvature: np.ndarray) -> None:
        super().__init__(axes)
        self.centre, self.curvature = centre, curvature

    def __reduce__(self) -> tuple[Any, ...]:
        return LensedSpace, (super().__reduce__()[1][0], self.centre, self.curvature)

    @property
    def envelope(self) -> TensorSpace:
        """The same cells with no phase."""
        return TensorSpace(list(self.axes))

    def component(self, row: int) -> "LensedSpace":
        """The space of one row."""
        return LensedSpace(list(self.axes), self.centre, self.curvature[row : row + 1])

    def evaluate(self, u: np.ndarray, points: np.ndarray) -> np.ndarray:
        return self.envelope.evaluate(u, points) * self._phase(u, points.T)

    def on_grid(self, u: np.ndarray, axes: Sequence[np.ndarray]) -> np.ndarray:
        grid = np.meshgrid(*axes, indexing="ij", sparse=True)
        return super().on_grid(u, axes) * self._phase(u, grid)

    def gradient(self, u: np.ndarray, points: np.ndarray) -> np.ndarray:
        offsets = np.clip(points - self.centre, -_FAR, _FAR)
        flow = 1j * self.envelope.evaluate(u, points)[..., None] * self.curvature[:, None] * offsets
        return (super().gradient(u, points) + flow) * self._phase(u, points.T)[..., None]

    def quadrature(self, u: np.ndarray, points: int = 0) -> Iterator[Weighted]:
        for rule in super().quadrature(u, points):
            yield rule._replace(values=rule.values * self._phase(u, rule.points))

    def angular_momentum(self, u: np.ndarray) -> float:
        total = super().angular_momentum(u)
        if self.dim == 1:
            return total
        (x, y), rows = self.axes[:2], np.atleast_2d(u)
        rest = [axis.mass for axis in self.axes[2:]]
        shifted = [a.moment - c * a.mass for a, c in zip((x, y), self.centre, strict=False)]
        for place, matrices in enumerate([(shifted[0], y.moment), (x.moment, shifted[1])]):
            means = _forms(self.array(rows), self.transformed(rows, [*matrices, *rest])).real
            total += (-1, 1)[place] * float(self.curvature[:, place] @ means)
        return total

    def grid_function(self, u: np.ndarray) -> ng.CoefficientFunction:
        """The envelope as an NGSolve function, times the formula of the phase."""
        terms = zip(
            self.curvature[0].tolist(), self.centre.tolist(), (ng.x, ng.y, ng.z), strict=False
        )
        phase = sum(q / 2 * (x - c) * (x - c) for q, c, x in terms)
        return super().grid_function(u) * ng.exp(1j * phase)

    def _phase(self, u: np.ndarray, coordinates: Iterable[np.ndarray]) -> np.ndarray:
        squares = [
            np.clip(x - c, -_FAR, _FAR) ** 2 for x, c in zip(coordinates, self.centre, strict=True)
        ]
        angles = sum(
            np.multiply.outer(q / 2, s) for q, s in zip(self.curvature.T, squares, strict=True)
        )
        return np.exp(1j * np.asarray(angles))[0 if u.ndim == 1 else slice(None)]


def axis_moments(space: TensorSpace, u: np.ndarray) -> AxisMoments:
    """Those of the rows `u`, with the phase if `space` has one."""
    array, found = space.array(u), []
    for place, axis in enumerate(space.axes):
        others = array
        for other in set(range(space.dim)) - {place}:
            others = along(space.axes[other].mass, others, other + 1)
        points, _, table, _ = axis.exact
        slopes = axis.tested(points[:, None] * axis.table(points, derivative=True))
        squares = axis.tested(points[:, None] ** 2 * table)
        x, xx, p, xp, pp, mass = (
            _forms(array, along(matrix, others, place + 1))
            for matrix in (axis.moment, squares, axis.derivative, slopes, axis.stiffness, axis.mass)
        )
        x, xx, p, xp, pp, mass = x.real, xx.real, p.imag, xp.imag, pp.real, mass.real
        if isinstance(space, LensedSpace):
            q, c = space.curvature[:, place], space.centre[place]
            pp = pp + 2 * q * (xp - c * p) + q * q * (xx - 2 * c * x + c * c * mass)
            p, xp = p + q * (x - c * mass), xp + q * (xx - c * x)
        found.append([x, xx, p, xp, pp])
    return AxisMoments(*np.moveaxis(np.array(found), 0, -1))


def lensed_overlap(
    first: TensorSpace, u: np.ndarray, second: TensorSpace, v: np.ndarray
) -> complex:
    """∫ ū v of two sets of rows, where either space may have a phase."""
    total = 0j
    for row in range(len(u)):
        matrices = []
        for place, (own, other) in enumerate(zip(first.axes, second.axes, strict=True)):
            phase = _axis_phase(second, row, place) - _axis_phase(first, row, place)
            matrices.append(_phased_mass(own, other, phase))
        total += complex(np.vdot(first.array(u[row]), second.transformed(v[row] + 0j, matrices)))
    return total


def _axis_phase(space: TensorSpace, row: int, place: int) -> Polynomial:
    if not isinstance(space, LensedSpace):
        return Polynomial([0.0])
    return Polynomial([-space.centre[place], 1]) ** 2 * float(space.curvature[row, place] / 2)


def _phased_mass(own: Axis, other: Axis, phase: Polynomial) -> np.ndarray:
    """∫ φᵢ exp(i phase) ψⱼ, with the functions of both axes."""
    breaks = np.union1d(own.breaks, other.breaks)
    breaks = breaks[(breaks >= max(own.low, other.low)) & (breaks <= min(own.high, other.high))]
    t, w = gauss(int(own.orders.max() + other.orders.max()) // 2 + _MORE_POINTS)
    matrix = np.zeros((len(own), len(other)), complex)
    for ends in itertools.pairwise(breaks):
        turns = np.abs(phase.deriv()(np.array(ends))).max() * (ends[1] - ends[0])
        cuts = np.linspace(*ends, 2 + int(turns / _RADIANS))
        half = (cuts[1] - cuts[0]) / 2
        x, weights = (cuts[:-1, None] + half * (t + 1)).ravel(), np.tile(half * w, len(cuts) - 1)
        matrix += own.table(x).T * (weights * np.exp(1j * phase(x))) @ other.table(x)
    return matrix


def _forms(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """(k,): the inner product of each pair of rows."""
    return np.array([np.vdot(a, b) for a, b in zip(first, second, strict=True)], complex)
