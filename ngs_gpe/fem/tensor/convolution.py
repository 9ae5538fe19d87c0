"""The dipolar field of a density in a box, in free space.

U = −λδ − 3λ(n·∇)² G with G = 1/4πr. Cut off beyond the diagonal of a window that holds the cloud, G
has a smooth transform (Vico, Greengard and Ferrando). Its values at all differences of two points
of the window then make a series in cosines and sines of twice the window's length, with no images.
The density's coefficients in that series come from the quadrature, by one product for each axis.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.special import spherical_jn

from ...lazy import cached_property
from ...linalg.banded import Banded, along
from ...linalg.vectors import inner
from ...parallel.threads import each
from .axis import Axis, gauss, legendre
from .product import outer
from .slabs import Slab

# A window's series has at most so many waves, and this many for each dof that the window holds.
_MOST_WAVES, _WAVES_PER_DOF = 160, 1.5
# Counts of waves are multiples of this, so that one kernel serves several levels.
_ROUNDING = 4

# The parts of a kernel, each with the axes along which it is odd.
_Parts: TypeAlias = list[tuple[tuple[int, ...], np.ndarray]]


class Window(NamedTuple):
    """The part of an axis that holds the cloud, with waves up to `waves` π / its length."""

    low: float
    high: float
    waves: int

    def table(self, x: np.ndarray) -> np.ndarray:
        """(2 (waves + 1), points): all cosines, then all sines; 0 outside the window."""
        angles = np.outer(
            np.arange(self.waves + 1), np.pi * (x - self.low) / (self.high - self.low)
        )
        return np.vstack([np.cos(angles), np.sin(angles)]) * ((x >= self.low) & (x <= self.high))

    def at_nodes(self, axis: Axis) -> np.ndarray:
        """The same table for an axis's nodes, with which their rule integrates each wave exactly.

        Plain values would fold the waves that the nodes do not resolve onto those that they do.
        """
        moments = [
            self._legendre(axis, place, order) * length / (2 * np.arange(order + 1) + 1)
            for place, (order, length) in enumerate(zip(axis.orders, axis.lengths, strict=True))
        ]
        return np.hstack(moments) @ axis.modes / axis.weights

    def at_gauss_points(self, axis: Axis) -> np.ndarray:
        """Likewise, for the axis's exact rule."""
        return np.hstack(
            [
                self._legendre(axis, place, degree) @ legendre(gauss(degree + 1)[0], degree).T
                for place, degree in enumerate((2 * axis.orders).tolist())
            ]
        )

    def _legendre(self, axis: Axis, place: int, degree: int) -> np.ndarray:
        """(2 (waves + 1), degree + 1): the waves' Legendre coefficients on one interval."""
        half, n = axis.lengths[place] / 2, np.arange(degree + 1)
        middle = axis.breaks[place] + half
        k = np.pi / (self.high - self.low) * np.arange(self.waves + 1)[:, None]
        waves = (
            np.exp(1j * k * (middle - self.low)) * (2 * n + 1) * 1j**n * spherical_jn(n, k * half)
        )
        return np.vstack([waves.real, waves.imag]) * (self.low < middle < self.high)


def whole_windows(axes: Sequence[Axis]) -> list[Window]:
    """Windows for any function of the space."""
    counts = [np.median(axis.orders / axis.lengths) * axis.lengths.sum() for axis in axes]
    counts = [
        min(max(round(n), len(a)) * 5 // 4, _MOST_WAVES) for n, a in zip(counts, axes, strict=True)
    ]
    return [Window(axis.low, axis.high, count) for axis, count in zip(axes, counts, strict=True)]


def windows_for(axes: Sequence[Axis], u: np.ndarray, share: float) -> tuple[list[Window], float]:
    """Windows that leave out about `share` of ∫|u|⁴; and how much of it they do leave out."""
    array, windows, missed = u.reshape(*map(len, axes)), [], 0.0
    for place, axis in enumerate(axes):
        _, weights, table, starts = axis.exact
        roots = np.sqrt(outer([a.weights for i, a in enumerate(axes) if i != place])).ravel()
        density = (
            np.abs(np.moveaxis(along(table, array, place), place, 0).reshape(len(table), -1)) ** 2
        )
        masses = np.add.reduceat(weights * (density @ roots**2), starts)
        # Atoms outside the window miss a field that is of the size of the mean density.
        below, above = np.cumsum(masses) / masses.sum(), np.cumsum(masses[::-1]) / masses.sum()
        first, last = (
            np.count_nonzero(below < share / 20),
            len(masses) - np.count_nonzero(above < share / 20),
        )
        most = min(round(_WAVES_PER_DOF * axis.orders[first:last].sum()), _MOST_WAVES)
        window = Window(float(axis.breaks[first]), float(axis.breaks[last]), most)
        density *= roots
        gram = (density @ density.T) * np.outer(weights, weights)
        waves, total = window.at_gauss_points(axis), float(np.diag(gram) @ (1 / weights))
        power = ((waves @ gram) * waves).sum(axis=1).reshape(2, -1).sum(axis=0)
        left = np.abs(
            1 - np.cumsum(power * _multiplicity(most)) / (2 * (window.high - window.low) * total)
        )
        count = int(np.argmax(left <= max(share / len(axes), left.min())))
        count = min(_ROUNDING * math.ceil((count + 1) / _ROUNDING), most)
        windows.append(window._replace(waves=count))
        missed += (
            left[count] * total + (masses.sum() - masses[first:last].sum()) / masses.sum() * total
        )
    return windows, float(missed)


class Convolution:
    """With the kernel whose transform is kᵀAk / k², for the matrix `anisotropy` A.

    Args:
        tables: For each axis, the waves of its window at the points of a rule.
        slabs: The blocks of that rule.
    """

    def __init__(
        self,
        anisotropy: np.ndarray,
        windows: Sequence[Window],
        tables: Sequence[np.ndarray],
        slabs: Sequence[Slab],
        precision: type = np.float64,
    ) -> None:
        self._given, self._precision = (anisotropy, windows, tables, slabs), precision
        self._forward = [Banded(table, precision) for table in tables]
        self._backward = [Banded(table.T, precision) for table in tables]
        self._slabs, self._shape = slabs, tuple(table.shape[1] for table in tables)
        sizes = tuple((window.high - window.low, window.waves) for window in windows)
        parts = _kernel(sizes, tuple(anisotropy.ravel().tolist()))
        self._kernels: _Parts = [
            (pair, kernel.astype(precision, copy=False)) for pair, kernel in parts
        ]

    def reduced(self, masses: np.ndarray) -> np.ndarray:
        """The weighted density (m, n) of one slab, transformed along all axes but the first."""
        masses = masses.astype(self._precision, copy=False)
        array = masses.reshape(len(masses), *self._shape[1:])
        return self._forward[1].along(self._forward[2].along(array, 2), 1)

    def coefficients(self, reduced: Sequence[np.ndarray]) -> np.ndarray:
        """Those of the density, from all its `reduced` slabs."""
        return self._forward[0].along(np.concatenate(reduced), 0)

    def of(self, density: Callable[[int], np.ndarray]) -> np.ndarray:
        """The coefficients of the density (1, m, n) that is given for each slab."""
        places = range(len(self._slabs))
        return self.coefficients(
            each(lambda i: self.reduced(density(i)[0] * self._slabs[i].weights), places)
        )

    def convolved(self, coefficients: np.ndarray) -> np.ndarray:
        """The coefficients of the field. Their product with the density's is ∫ (U∗ρ) ρ."""
        split = coefficients.reshape(*(n for size in coefficients.shape for n in (2, size // 2)))
        result = split * self._kernels[0][1]
        for pair, kernel in self._kernels[1:]:
            # An odd part of the kernel turns cosines into sines, and sines into minus cosines.
            term = np.flip(split, tuple(2 * axis for axis in pair)) * kernel
            for axis in pair:
                np.moveaxis(term, 2 * axis, 0)[0] *= -1
            result += term
        return result.reshape(coefficients.shape)

    def form(self, first: np.ndarray, second: np.ndarray) -> float:
        """∫ (U∗ρ) σ, from the coefficients of both."""
        return inner(self.convolved(first), second)

    def gram(self, densities: Sequence[Callable[[int], np.ndarray]]) -> np.ndarray:
        """∫ (U∗ρᵢ) ρⱼ of densities that are given as for `of`, to single precision."""
        single = self if self._precision is np.float32 else self._single
        coefficients = [single.of(density) for density in densities]
        fields = map(single.convolved, coefficients)
        return np.array([[inner(field, other) for other in coefficients] for field in fields])

    @cached_property
    def _single(self) -> "Convolution":
        return Convolution(*self._given, np.float32)

    def field(self, coefficients: np.ndarray) -> list[np.ndarray]:
        """U∗ρ on each slab, (1, m, n)."""
        rows = self._backward[0].along(self.convolved(coefficients), 0)

        def expand(slab: Slab) -> np.ndarray:
            values = self._backward[2].along(self._backward[1].along(rows[slab.rows], 1), 2)
            return values.reshape(1, len(values), -1)

        return each(expand, self._slabs)


def _multiplicity(count: int) -> np.ndarray:
    """How often each of the waves 0 to `count` stands in a series that runs both ways."""
    return np.concatenate([[1], np.full(count, 2)])


@lru_cache(maxsize=4)
def _kernel(sizes: tuple[tuple[float, int], ...], anisotropy: tuple[float, ...]) -> _Parts:
    """The part that is even along all axes, then those that are odd along a pair of them."""
    matrix, reach = np.reshape(anisotropy, (3, 3)), math.hypot(*(length for length, _ in sizes))
    waves, even, odd = (list[np.ndarray]() for _ in range(3))
    for length, count in sizes:
        # One more point than waves, so that the highest wave has a sine as well.
        points = count + 1
        step, half = length / points, math.ceil(points * (length + reach) / length / 2)
        k, x = np.pi / (half * step) * np.arange(half + 1), step * np.arange(points + 1)
        ends = [np.concatenate([[1], np.full(n - 1, 2), [1]]) for n in (half, points)]
        series = np.pi / length * np.arange(count + 1)
        scale = _multiplicity(count)[:, None] / (4 * half * length)
        waves.append(k)
        for tables, wave in ((even, np.cos), (odd, np.sin)):
            tables.append(
                scale * (wave(np.outer(series, x)) * ends[1]) @ (wave(np.outer(x, k)) * ends[0])
            )
    grid = np.meshgrid(*waves, indexing="ij", sparse=True)
    modulus = np.sqrt(sum(k * k for k in grid))
    green = reach**2 / 2 * np.sinc(reach * modulus / (2 * np.pi)) ** 2  # (1 − cos kR) / k²

    def transformed(symbol: np.ndarray, pair: tuple[int, ...]) -> np.ndarray:
        for axis in range(3):
            symbol = along((odd if axis in pair else even)[axis], symbol, axis)
        return symbol.reshape([n for size in symbol.shape for n in (1, size)])

    parts: _Parts = [
        ((), transformed(green * sum(matrix[a, a] * grid[a] ** 2 for a in range(3)), ()))
    ]
    for a, b in itertools.combinations(range(3), 2):
        if matrix[a, b]:
            parts.append(
                ((a, b), transformed(-2 * matrix[a, b] * green * grid[a] * grid[b], (a, b)))
            )
    return parts
