"""A uniform periodic grid, on which operators act by Fourier transforms.

It needs the fewest points, and holds no vortex in place. But it has no walls, and it is no
finite element space: its energies are no upper bounds.
"""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy import fft
from scipy.special import erf

from ...linalg.vectors import Solver, inner
from ...model.model import Model
from ..discretisation import Sampled
from .collocation import Nodal
from .convolution import Window
from .product import ProductSpace, outer

# The preconditioner's α is this share of the coefficient's mean over the cloud.
_LEVEL = 0.5
# A function fades out over about so many points at the rim.
_TAPER = 1.5
# Up to so many points in a plane, a matrix product is quicker than the call of an FFT.
_SMALL = 2500
# The dipoles' series takes this share of the waves that the points resolve, by the precision.
_DENSITY_WAVES: dict[object, float] = {np.float32: 0.75, np.float64: 1.0}


class UniformAxis:
    """The trigonometric polynomials through `count` points; 0 beyond the ends unless `periodic`."""

    def __init__(self, low: float, high: float, count: int, periodic: bool = False) -> None:
        self.low, self.high, self.periodic, self.step = low, high, periodic, (high - low) / count
        self.nodes = low + self.step * (np.arange(count) + 0.5)
        self.weights, self.waves = (
            np.full(count, self.step),
            2 * np.pi * fft.fftfreq(count, self.step),
        )

    def __len__(self) -> int:
        return len(self.nodes)

    def table(self, x: np.ndarray, derivative: bool = False) -> np.ndarray:
        """(points, dofs): the functions, or their derivatives, at `x`."""
        inside, waves = (x >= self.low) & (x <= self.high), np.abs(self.waves[: len(self) // 2 + 1])
        phases = np.exp(-1j * np.outer(np.where(inside, x - self.nodes[0], 0), waves))
        phases *= inside[:, None] * (-1j * waves if derivative else 1)
        return fft.irfft(phases, len(self), axis=1)

    def steps(self) -> np.ndarray:
        """Even points from end to end, as dense as the nodes."""
        return np.linspace(self.low, self.high, len(self) + 1)

    def interval_of(self, x: np.ndarray) -> np.ndarray:
        """There is one interval."""
        return np.zeros(len(x), int)

    def local(
        self, place: int, x: np.ndarray, derivative: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """All dofs, and their functions or derivatives at `x`."""
        return np.arange(len(self)), self.table(x, derivative)


class UniformGrid(ProductSpace):
    """The product of uniform axes."""

    axes: Sequence[UniformAxis]

    def angular_momentum(self, u: np.ndarray) -> float:
        return _angular_momentum(self.axes, self.array(np.atleast_2d(u)))

    def tapered(self, u: np.ndarray) -> np.ndarray:
        """`u`, brought smoothly to zero at the ends, beyond which it counts as zero."""
        factors = []
        for axis in self.axes:
            inside = np.minimum(axis.nodes - axis.low, axis.high - axis.nodes) / axis.step
            factors.append(np.where(axis.periodic, 1, erf(inside / _TAPER)) ** 2)
        return u * outer(factors).ravel().astype(u.real.dtype)

    def on_rim(self, u: np.ndarray) -> float:
        """The integral of |u|² over the ends of the axes that are not periodic."""
        masses = np.abs(self.array(u)) ** 2 * self.node_weights
        ends = (
            masses.take([0, -1], i + 1).sum() / a.step
            for i, a in enumerate(self.axes)
            if not a.periodic
        )
        return float(sum(ends))

    def tails(self, u: np.ndarray, shares: np.ndarray | float) -> np.ndarray:
        """(d, ...): the squared norm of `u` beyond these shares of each axis's waves."""
        power, tails = np.abs(fft.fftn(self.array(u), axes=range(-self.dim, 0))) ** 2, []
        for place, axis in enumerate(self.axes):
            marginal = np.moveaxis(power, place + 1, 0).reshape(len(axis), -1).sum(axis=1)
            tails.append(np.less.outer(shares, np.abs(axis.waves) * axis.step / np.pi) @ marginal)
        return np.array(tails) / power.sum()


class Fourier(Nodal):
    """Collocation on a uniform grid, with the `potentials` (k, ...) at its points."""

    def __init__(
        self, axes: Sequence[UniformAxis], model: Model, potentials: np.ndarray, precision: type
    ) -> None:
        share = _DENSITY_WAVES[precision]
        windows = [Window(axis.low, axis.high, round(share * len(axis))) for axis in axes]
        super().__init__(axes, model, potentials, precision, windows)
        self._axes, self._volume = axes, float(np.prod([axis.step for axis in axes]))
        self._every = tuple(range(1, len(axes) + 1))
        masses = model.masses.reshape(-1, *[1] * len(axes))
        waves = np.meshgrid(*(axis.waves for axis in axes), indexing="ij", sparse=True)
        # The operator is a sum of symbols, each diagonal after a transform along some axes.
        self._symbols = [(self._every, sum(k * k for k in waves) / (2 * masses))]
        self._floors: list[np.ndarray | float] = [0.0]
        if model.omega:
            x, y = np.meshgrid(*(axis.nodes for axis in axes), indexing="ij", sparse=True)[:2]
            across = sum(k * k for k in waves[1:]) / (2 * masses) - model.omega * x * waves[1]
            first = waves[0] ** 2 / (2 * masses) + model.omega * y * waves[0]
            self._symbols = [((1,), first), (self._every[1:], across)]
            self._floors = [masses * (model.omega * r) ** 2 / 2 for r in (y, x)]
        self._weighted = [(a, (self._volume * s).astype(precision)) for a, s in self._symbols]

    def sample(self, u: np.ndarray) -> Sampled:
        array = u.reshape(len(u), *self.shape)
        kinetic = filtered(array, *self._weighted[0])
        for axes, symbol in self._weighted[1:]:
            kinetic += filtered(array, axes, symbol)
        return Sampled(u, kinetic.reshape(u.shape), self._volume * u, self.values(u))

    def angular_momentum(self, u: np.ndarray) -> float:
        return _angular_momentum(self._axes, u.reshape(len(u), *self.shape))

    def inverse(self, coefficient: np.ndarray, masses: np.ndarray) -> Solver:
        reduced, every = np.maximum(coefficient - sum(self._floors), 0), self._every
        mean = (reduced * masses).sum(every, keepdims=True) / masses.sum(every, keepdims=True)
        level = _LEVEL * (mean + abs(self.model.omega))
        scale = np.sqrt(2 / (np.maximum(reduced, level) + level) / self._volume).astype(
            self.precision
        )
        pairs = zip(self._symbols, self._floors, strict=True)
        ratios = [(axes, level / (level + symbol + floor)) for (axes, symbol), floor in pairs]
        if len(ratios) == 2:
            # α + Hx + Hy is taken as the product of α + Hx and α + Hy, made symmetric.
            half = ratios[0][0], np.sqrt(ratios[0][1])
            ratios = [half, ratios[1], half]
        return _Filters(scale, [(axes, ratio.astype(self.precision)) for axes, ratio in ratios])


class _Filters:
    """Some filters in turn, between two scalings."""

    def __init__(self, scale: np.ndarray, filters: list[tuple[tuple[int, ...], np.ndarray]]):
        self._scale, self._filters = scale, filters

    def solve(self, right: np.ndarray) -> np.ndarray:
        array = right.reshape(self._scale.shape) * self._scale
        for axes, symbol in self._filters:
            array = filtered(array, axes, symbol, overwrite=True)
        array *= self._scale
        return array.reshape(right.shape)


def filtered(
    array: np.ndarray, axes: tuple[int, ...], symbol: np.ndarray, overwrite: bool = False
) -> np.ndarray:
    """Multiply the transform along `axes` by `symbol`, which must be even for a real array."""
    if not np.iscomplexobj(array):
        spectrum = fft.rfftn(array, axes=axes)
        spectrum *= symbol[..., : spectrum.shape[-1]]
        return fft.irfftn(spectrum, [array.shape[a] for a in axes], axes, overwrite_x=True)
    if len(axes) == 1 and array.ndim > 2 and array.size <= _SMALL:
        (axis,), shape = axes, array.shape
        forward, backward = _fourier_matrices(shape[axis], array.dtype)
        if axis == array.ndim - 1:
            return (array @ forward * symbol) @ backward
        columns = (math.prod(shape[:axis]), shape[axis], -1)
        spectrum = (forward @ array.reshape(columns)).reshape(shape) * symbol
        return (backward @ spectrum.reshape(columns)).reshape(shape)
    if len(axes) == 1:
        spectrum = fft.fft(array, axis=axes[0], overwrite_x=overwrite)
        spectrum *= symbol
        return fft.ifft(spectrum, axis=axes[0], overwrite_x=True)
    spectrum = fft.fftn(array, axes=axes, overwrite_x=overwrite)
    spectrum *= symbol
    return fft.ifftn(spectrum, axes=axes, overwrite_x=True)


@lru_cache(maxsize=16)
def _fourier_matrices(count: int, dtype: np.dtype) -> tuple[np.ndarray, np.ndarray]:
    """The discrete Fourier transform and its inverse, which are both symmetric."""
    forward = fft.fft(np.eye(count))
    return forward.astype(dtype), (forward.conj() / count).astype(dtype)


def _angular_momentum(axes: Sequence[UniformAxis], array: np.ndarray) -> float:
    """⟨u, Lu⟩ with L = x k_y − y k_x, by Parseval's identity along each axis."""
    if len(axes) == 1 or not np.iscomplexobj(array):
        return 0.0
    array, (x, y) = array.reshape(*array.shape[:3], -1), axes[:2]
    powers = [(np.abs(fft.fft(array, axis=a, norm="ortho")) ** 2).sum(axis=(0, 3)) for a in (1, 2)]
    total = inner(np.outer(x.nodes, y.waves), powers[1]) - inner(
        np.outer(x.waves, y.nodes), powers[0]
    )
    return total * float(np.prod([axis.step for axis in axes]))
