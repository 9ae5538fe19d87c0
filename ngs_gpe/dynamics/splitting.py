"""The equation on a uniform grid, and steps that split it into parts with exact flows."""

import functools
import math
from collections.abc import Callable

import numpy as np
from scipy.linalg import expm

from ..fem.tensor.convolution import Convolution, Window
from ..fem.tensor.slabs import slabs
from ..lazy import cached_property
from ..parallel.threads import heed_watch
from .equation import Equation, SampledDrive
from .implicit import BESIDE, Operator, Solve
from .resolution import Propagator
from .waves import WaveGrid

# The fourth-order method S6 of Blanes and Moan (2002): the shares of the potential's flows, and
# of the kinetic flows between them.
_A = [0.0792036964311957, 0.353172906049774, -0.0420650803577195]
_B = [0.209515106613362, -0.143851773179818]
_KICKS = np.array([*_A, 1 - 2 * sum(_A), *_A[::-1]])
_DRIFTS = np.array([*_B, 0.5 - sum(_B), 0.5 - sum(_B), *_B[::-1]])
_REACHED = np.cumsum([0, *_DRIFTS])
_TIMES = np.clip(_REACHED, BESIDE, 1 - BESIDE)
# It composes a first-order step with its adjoint, so it serves any number of parts: each drift
# goes through them with these shares, and back with the rest.
_OUTWARD = (np.cumsum(_KICKS) - _REACHED)[:-1]
# Up to so many points on an axis, one matrix product is quicker than two transforms.
_DENSE = 128
# The relative error of the dipoles' field in single precision. The density is kept above the second
# share of its peak, since subnormal numbers are slow.
_SINGLE, _FLOOR = 1e-6, 1e-20


class GridOperator(Operator):
    """H on a grid.

    With rotation, the kinetic part along x is (p + mωy)²/2m less a potential. The factor
    exp(imωxy) turns that into p²/2m, which keeps the walls. Likewise along y.

    Attributes:
        inside: Which points lie in the domain; None if all do.
    """

    space: WaveGrid

    def __init__(self, equation: Equation, grid: WaveGrid) -> None:
        self.equation, self.space, self.model = equation, grid, equation.model
        self._grid, self._x = grid, grid.coordinates
        self.masses = self.model.masses.reshape(-1, *[1] * grid.dim)
        nodes = [axis.nodes for axis in grid.axes]
        self.inside = equation.inside(nodes)
        self._drive = (
            SampledDrive(equation.drives, self._x, self.inside) if equation.drives else None
        )
        self.symbols = [grid.waves(i) ** 2 / (2 * self.masses) for i in range(grid.dim)]
        self.gauges: dict[int, np.ndarray] = {}
        self._static: np.ndarray | float = 0.0
        if equation.frame is None:
            self._static = np.array([potential(nodes) for potential in equation.potentials])
        if omega := self.model.omega:
            x, y = self._x[:2]
            gauge = np.exp(1j * omega * self.masses * x * y)
            self.gauges = {0: gauge, 1: gauge.conj()}
            self._static = self._static - omega**2 / 2 * self.masses * (x * x + y * y)
        self.outer = functools.lru_cache(8)(self._outer)
        self._convolutions = functools.lru_cache(2)(self._convolution)

    def squares(self, u: np.ndarray) -> np.ndarray:
        return np.array([self._grid.squared_norm(row) for row in u])

    def potential(self, array: np.ndarray, time: float, slack: float = 0.0) -> np.ndarray:
        """All that multiplies `array`: trap, drive and mean field, to within `slack`."""
        outer, sizes = self.outer(time)
        if not self.model.interacting:
            return outer
        density = array.real**2
        density += array.imag**2
        if sizes is not None:
            density /= sizes.prod()
        total = self.model.field(density) + outer
        if self.model.dipoles is not None:
            total += self._far_field(density, sizes, slack)
        return total

    def filtered(self, array: np.ndarray, place: int, factors: np.ndarray) -> np.ndarray:
        """Multiply the waves along one axis by `factors`. It may overwrite `array`."""
        if place in self.gauges:
            array *= self.gauges[place]
        array = self._grid.forward(array, place, overwrite=True)
        array *= factors
        array = self._grid.backward(array, place)
        if place in self.gauges:
            array *= self.gauges[1 - place]
        return array

    def apply(self, u: np.ndarray, time: float) -> tuple[np.ndarray, np.ndarray]:
        array = self._grid.array(u)
        total = self.potential(array, time) * array
        for place, symbol in enumerate(self.symbols):
            total += self.filtered(array.copy(), place, symbol)
        total = total.reshape(u.shape)
        if self.model.coupling is not None:
            total += self.model.coupling @ u
        return total, u

    def solvers(
        self, shifts: np.ndarray, u: np.ndarray, time: float, mu: np.ndarray
    ) -> list[Solve]:
        grid = self._grid
        excess = self.potential(grid.array(u), time) - mu.reshape(-1, *[1] * grid.dim)

        def solve(scale: np.ndarray, factors: np.ndarray, right: np.ndarray) -> np.ndarray:
            array = grid.array(right) * scale
            for place in range(grid.dim):
                array = grid.forward(array, place, overwrite=True)
            array *= factors
            for place in range(grid.dim):
                array = grid.backward(array, place)
            return array.reshape(right.shape)

        return [
            functools.partial(
                solve, 1 / (1 + z * np.maximum(excess, 0)), 1 / (1 + z * sum(self.symbols))
            )
            for z in shifts
        ]

    def _outer(self, time: float) -> tuple[np.ndarray, np.ndarray | None]:
        """The potential that does not depend on u; and the sizes of the frame, if it grows."""
        if (frame := self.equation.frame) is not None:
            sizes, _, forces, _ = frame.at(time)
            axes = zip(sizes * forces, self._x, frame.centre, strict=True)
            lens = sum(strength / 2 * (x - centre) ** 2 for strength, x, centre in axes)
            return self.masses * lens, sizes
        assert isinstance(self._static, np.ndarray)
        return self._static if self._drive is None else self._static + self._drive(time), None

    def _far_field(self, density: np.ndarray, sizes: np.ndarray | None, slack: float) -> np.ndarray:
        """That of the dipoles; in single precision if that will do, which takes half the time."""
        assert self.model.dipoles is not None
        peak = density.max()
        single = _SINGLE * np.abs(self.model.dipoles).max() * peak <= slack
        precision = np.float32 if single else np.float64
        stretch = (1.0,) * 3 if sizes is None else tuple(sizes.tolist())
        convolution = self._convolutions(stretch, precision)
        rows = (density / peak + _FLOOR).astype(precision).reshape(density.shape[1], -1)
        reduced = [convolution.reduced(rows[slab.rows]) for slab in self._slabs]
        field = np.concatenate(convolution.field(convolution.coefficients(reduced)), axis=1)
        return field.reshape(density.shape) * (peak * self._grid.volume * np.prod(stretch))

    @cached_property
    def _slabs(self) -> list:
        axes = self._grid.axes
        return slabs([a.nodes for a in axes], [a.weights for a in axes], lambda rows: np.zeros(1))

    def _convolution(self, sizes: tuple[float, ...], precision: type) -> Convolution:
        """On the grid as it lies in space, stretched by `sizes`."""
        assert self.model.dipoles is not None
        pairs = list(zip(self._grid.axes, sizes, strict=True))
        windows = [Window(b * axis.low, b * axis.high, len(axis) - 1) for axis, b in pairs]
        tables = [w.table(b * axis.nodes) for w, (axis, b) in zip(windows, pairs, strict=True)]
        return Convolution(self.model.dipoles, windows, tables, self._slabs, precision)


class Splitting(Propagator):
    """Unitary steps of order four. Some parts run backwards, which damping would not allow."""

    order = 4
    inertia = 1.1

    def __init__(self, operator: GridOperator) -> None:
        self._operator, self.space, self._frame = operator, operator.space, operator.equation.frame
        self._coupling, dim = operator.model.coupling, operator.space.dim
        flows = [functools.partial(self._kinetic, place) for place in range(dim)]
        # The parts that commute with each other go once; each other part goes out and back.
        self._around: list[Callable[[np.ndarray, float, float], np.ndarray]] = []
        if self._coupling is not None:
            self._around.append(self._coupled)
        if operator.gauges:
            self._around.append(flows.pop(0))
        self._middle = flows
        self._matrix = functools.lru_cache(48)(self._flow_matrix)
        if self._frame is not None:
            # A flight takes some dozen steps that grow in proportion to the time.
            self.least_share = 0.03

    def squares(self, u: np.ndarray) -> np.ndarray:
        return self._operator.squares(u)

    def step(self, u: np.ndarray, time: float, length: float, slack: float) -> np.ndarray:
        array = u.reshape(len(u), *self._operator.space.shape).copy()
        times = (time + length * _TIMES).tolist()
        for stage, kick in enumerate(length * _KICKS):
            heed_watch()
            array *= _turns(-kick * self._operator.potential(array, times[stage], slack / length))
            if stage < len(_DRIFTS):
                now = time + length * _REACHED[stage]
                array = self._drift(array, now, length * _DRIFTS[stage], length * _OUTWARD[stage])
        return array.reshape(u.shape)

    def _drift(self, array: np.ndarray, time: float, length: float, outward: float) -> np.ndarray:
        for flow in self._around:
            array = flow(array, time, outward)
        for flow in self._middle:
            array = flow(array, time, length)
        for flow in reversed(self._around):
            array = flow(array, time + outward, length - outward)
        return array

    def _kinetic(self, place: int, array: np.ndarray, time: float, length: float) -> np.ndarray:
        operator, count = self._operator, array.shape[place + 1]
        if self._frame is not None:
            length = (self._frame.at(time + length).clocks - self._frame.at(time).clocks)[place]
        if self._frame is not None or count > _DENSE or array.ndim == 2:
            return operator.filtered(array, place, _turns(-length * operator.symbols[place]))
        if place in operator.gauges:
            array *= operator.gauges[place]
        # Equal steps differ by round-off.
        matrix, shape = self._matrix(place, float(f"{length:.12e}")), array.shape
        if place == array.ndim - 2:
            array = array.reshape(len(array), -1, count) @ matrix
        else:
            array = matrix[:, None] @ array.reshape(
                len(array), -1, count, math.prod(shape[place + 2 :])
            )
        array = array.reshape(shape)
        if place in operator.gauges:
            array *= operator.gauges[1 - place]
        return array

    def _flow_matrix(self, place: int, length: float) -> np.ndarray:
        """(k, n, n): the kinetic flow along one axis, which is symmetric."""
        line = WaveGrid([self._operator.space.axes[place]])
        turns = _turns(-length * self._operator.symbols[place]).reshape(-1, 1, line.ndof)
        spectra = line.forward(np.eye(line.ndof, dtype=complex), 0) * turns
        return line.backward(spectra.reshape(-1, line.ndof), 0).reshape(spectra.shape)

    def _coupled(self, array: np.ndarray, time: float, length: float) -> np.ndarray:
        assert self._coupling is not None
        return np.tensordot(expm(-1j * length * self._coupling), array, 1)


def _turns(angles: np.ndarray) -> np.ndarray:
    """exp(i angles), from the tangent of the half angle, which is quicker than sine and cosine."""
    tangent = np.tan(angles / 2)
    scale = 2 / (1 + tangent * tangent)
    result = np.empty(angles.shape, complex)
    np.subtract(scale, 1, out=result.real)
    np.multiply(scale, tangent, out=result.imag)
    return result
