"""Uniform grids whose functions are sums of sines between walls, or of plane waves."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import fft

from ..fem.tensor.product import ProductSpace
from ..fem.tensor.uniform import UniformAxis
from ..linalg.banded import along


class SineAxis(UniformAxis):
    """The sums of `count` sines that vanish at both ends."""

    def __init__(self, low: float, high: float, count: int) -> None:
        super().__init__(low, high, count)
        self.waves = np.pi / (high - low) * np.arange(1, count + 1)

    def table(self, x: np.ndarray, derivative: bool = False) -> np.ndarray:
        inside = (x >= self.low) & (x <= self.high)
        angles = np.outer(np.where(inside, x - self.low, 0), self.waves)
        sines = self.waves * np.cos(angles) * inside[:, None] if derivative else np.sin(angles)
        sines[:, -1] /= np.sqrt(2)
        return np.sqrt(2 / len(self)) * fft.idst(sines, axis=1, norm="ortho")


class WaveGrid(ProductSpace):
    """The product of such axes. An array on it has a leading axis for the components."""

    axes: Sequence[UniformAxis]

    @classmethod
    def on(cls, window: np.ndarray, counts: np.ndarray, periodic: Sequence[bool]) -> "WaveGrid":
        """The grid of `counts` (d,) points within `window` (d, 2)."""
        rows = zip(window.tolist(), counts.tolist(), periodic, strict=True)
        return cls(
            [UniformAxis(a, b, n, True) if p else SineAxis(a, b, n) for (a, b), n, p in rows]
        )

    @property
    def volume(self) -> float:
        """That of one cell."""
        return float(np.prod([axis.step for axis in self.axes]))

    @property
    def coordinates(self) -> list[np.ndarray]:
        """d arrays that broadcast to the grid."""
        return list(np.meshgrid(*(a.nodes for a in self.axes), indexing="ij", sparse=True))

    def waves(self, place: int) -> np.ndarray:
        """The wave numbers of an axis, in a shape that broadcasts to the grid."""
        return self.axes[place].waves.reshape(-1, *[1] * (self.dim - 1 - place))

    def forward(self, array: np.ndarray, place: int, overwrite: bool = False) -> np.ndarray:
        """The unitary transform along one axis."""
        if self.axes[place].periodic:
            return fft.fft(array, axis=place + 1, norm="ortho", overwrite_x=overwrite)
        parts = fft.dst(_parts(array), axis=place + 1, norm="ortho", overwrite_x=overwrite)
        return parts.view(complex)[..., 0]

    def backward(self, array: np.ndarray, place: int) -> np.ndarray:
        """Its inverse, which may overwrite `array`."""
        if self.axes[place].periodic:
            return fft.ifft(array, axis=place + 1, norm="ortho", overwrite_x=True)
        parts = fft.idst(_parts(array), axis=place + 1, norm="ortho", overwrite_x=True)
        return parts.view(complex)[..., 0]

    def along(self, array: np.ndarray, place: int, x: np.ndarray) -> np.ndarray:
        """`array` with its values at the points `x` of one axis; 0 beyond the ends."""
        axis = self.axes[place]
        if self.dim > 1:
            return along(axis.table(x), array, place + 1)
        # A line may be long, and has few rows to share the cost of a table.
        count, spectrum = len(axis), self.forward(array, 0) / np.sqrt(len(axis))
        if axis.periodic:
            origin, unit = axis.nodes[0], 2 * np.pi / (axis.high - axis.low)
            series = fft.fftshift(spectrum, 1)
            if count % 2 == 0:
                series[:, 0] /= 2
                series = np.hstack([series, series[:, :1]])
        else:
            origin, unit = axis.low, axis.waves[0]
            spectrum[:, :-1] *= np.sqrt(2)
            series = np.hstack([-spectrum[:, ::-1], 0 * spectrum[:, :1], spectrum]) / 2j
        return _summed(series, unit * (x - origin)) * ((x >= axis.low) & (x <= axis.high))

    def on_grid(self, u: np.ndarray, axes: Sequence[np.ndarray]) -> np.ndarray:
        if self.dim > 1:
            return super().on_grid(u, axes)
        values = self.along(np.atleast_2d(u), 0, self.wrapped(0, axes[0]))
        return np.where(self._inside(0, axes[0]), values, np.nan).reshape(*u.shape[:-1], -1)

    def squared_norm(self, u: np.ndarray) -> float:
        """∫ |u|²"""
        return self.volume * float(np.vdot(u, u).real)

    def profile(self, array: np.ndarray, place: int) -> np.ndarray:
        """The squared norm in each plane across an axis."""
        others = tuple(axis for axis in range(self.dim + 1) if axis != place + 1)
        return self.volume * (array.real**2 + array.imag**2).sum(axis=others)

    def tail(self, array: np.ndarray, place: int) -> tuple[np.ndarray, np.ndarray]:
        """The rising wave numbers of an axis, and the norm in the waves from each one on."""
        waves, power = (
            np.abs(self.axes[place].waves),
            self.profile(self.forward(array, place), place),
        )
        order = np.argsort(waves)
        return waves[order], np.sqrt(np.cumsum(power[order][::-1])[::-1])

    def angular_momentum(self, u: np.ndarray) -> float:
        raise NotImplementedError("a function leaves this grid before it is measured")


def _summed(series: np.ndarray, angles: np.ndarray) -> np.ndarray:
    """(k, points): Σ cₘ exp(i m angles) for the rows c, whose m run from −n to n.

    With m = a + b, in strides a and rests b, it takes few exponentials and one matrix product.
    """
    size = series.shape[1]
    width = math.isqrt(size) + 1
    blocks = np.pad(series, ((0, 0), (0, width * width - size))).reshape(-1, width, width)
    rests = np.exp(1j * np.outer(np.arange(width), angles))
    strides = np.exp(1j * np.outer(width * np.arange(width) - size // 2, angles))
    return ((blocks @ rests) * strides).sum(axis=1)


def _parts(array: np.ndarray) -> np.ndarray:
    """A real view, with the real and the imaginary part on a last axis."""
    return np.ascontiguousarray(array, complex)[..., None].view(float)
