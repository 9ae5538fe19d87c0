"""Quadrature at the nodes, which makes the mass matrix diagonal and the values the coefficients."""

from abc import abstractmethod
from collections.abc import Callable, Sequence

import numpy as np
from scipy.ndimage import label

from ...lazy import cached_property
from ...linalg.banded import Banded, along
from ...linalg.vectors import Solver, inner
from ...model.model import Model
from ..box_field import OnGrid
from ..discretisation import Coefficient, Discretisation, Sampled
from .axis import Axis
from .convolution import Convolution, Window
from .diagonalisation import Diagonalisation, Eigenbases
from .patches import PatchSolvers
from .product import ProductAxis
from .slabs import Slab, slabs

# With an interval below this share of its axis, the stiffness matrix's round-off moves the minimum.
_THIN = 1e-5
# A component with less of the norm has no shape to go by, and takes that of the whole cloud.
_EMPTY = 1e-25


class Nodal(Discretisation):
    """Collocation on any product of axes, with the `potentials` (k, ...) at the nodes.

    Dipoles need `windows`.
    """

    rules: list[Slab]

    def __init__(
        self,
        axes: Sequence[ProductAxis],
        model: Model,
        potentials: np.ndarray,
        precision: type,
        windows: Sequence[Window],
    ) -> None:
        self.model, self.precision, self.shape = model, precision, tuple(map(len, axes))
        nodes, weights = [axis.nodes for axis in axes], [axis.weights for axis in axes]
        self.rules = slabs(nodes, weights, lambda rows: potentials[:, rows], precision)
        self.threaded, self.least_energy = len(self.rules) > 1, least_energy(axes, model)
        if model.dipoles is not None:
            tables = [
                w.at_nodes(a) if isinstance(a, Axis) else w.table(a.nodes)
                for w, a in zip(windows, axes, strict=True)
            ]
            self.convolution = Convolution(model.dipoles, windows, tables, self.rules, precision)

    def values(self, u: np.ndarray) -> list[np.ndarray]:
        array = u.reshape(len(u), 1, self.shape[0], -1)
        return [array[:, :, slab.rows] for slab in self.rules]

    def values_in(self, u: np.ndarray) -> list[np.ndarray]:
        return self.values(u)

    def moments(self, weighted: Callable[[int], np.ndarray]) -> np.ndarray:
        parts = self.each_block(weighted)
        joined = parts[0] if len(parts) == 1 else np.concatenate(parts, axis=2)
        return joined.reshape(len(joined), -1)

    def preconditioner(self, u: Sampled, coefficient: Coefficient) -> Solver:
        parts = self.each_block(lambda i: coefficient(self.rules[i], u.values[i]))
        table = np.concatenate(parts, axis=1).reshape(len(u.u), *self.shape)
        masses = (u.u.conj() * u.mass).real.reshape(table.shape)
        if len(masses) > 1:
            masses[masses.reshape(len(masses), -1).sum(axis=1) < _EMPTY] = masses.sum(axis=0)
        return self.inverse(table, masses)

    def in_one_piece(self, masks: list[np.ndarray], paths: list[np.ndarray]) -> bool:
        pieces = label(np.concatenate(paths).reshape(self.shape))[0].ravel()
        return bool(np.ptp(pieces[np.concatenate(masks).ravel()]) == 0)

    @abstractmethod
    def inverse(self, coefficient: np.ndarray, masses: np.ndarray) -> Solver:
        """The preconditioner, from its coefficient and the cloud's share at each node (k, ...)."""


class Collocation(Nodal):
    """The Gauss–Lobatto rule of each axis. It is not exact, so it gives no upper bound.

    Args:
        poles: The potentials may be singular at a node.
    """

    def __init__(
        self,
        axes: Sequence[Axis],
        model: Model,
        potentials: Sequence[OnGrid],
        windows: Sequence[Window] = (),
        poles: bool = False,
    ) -> None:
        points, means = zip(*(axis.sampling for axis in axes), strict=True)
        table = np.array([potential(points) for potential in potentials])
        for place, matrix in enumerate(means):
            table = table if matrix is None else along(matrix, table, place + 1)
        for values, potential in zip(table, potentials, strict=True) if poles else ():
            _average_at_poles(values, axes, potential)
        super().__init__(axes, model, table, np.float64, windows)
        self._axes, self._bases = axes, Eigenbases(axes, model.masses)
        self._laplacians = [_laplacian(axis) for axis in axes]

    def sample(self, u: np.ndarray) -> Sampled:
        array, model = u.reshape(len(u), *self.shape), self.model
        kinetic, mass = (
            np.empty((len(u), self.shape[0], u[0].size // self.shape[0]), u.dtype) for _ in range(2)
        )

        def apply(place: int) -> None:
            slab = self.rules[place]
            own, total = array[:, slab.rows], self._laplacians[0].rows_along(slab.rows, array)
            for axis, laplacian in enumerate(self._laplacians[1:], 2):
                total += laplacian.along(own, axis)
            total = total.reshape(len(u), own.shape[1], -1)
            if len(u) > 1 or model.masses[0] != 1:
                total /= model.masses[:, None, None]
            if model.omega:
                total += self._rotated(slab, array, -model.omega)
            np.multiply(total, slab.weights, out=kinetic[:, slab.rows])
            np.multiply(own.reshape(total.shape), slab.weights, out=mass[:, slab.rows])

        self.each_block(apply)
        return Sampled(u, kinetic.reshape(u.shape), mass.reshape(u.shape), self.values(u))

    def angular_momentum(self, u: np.ndarray) -> float:
        array, values = u.reshape(len(u), *self.shape), self.values(u)

        def integrate(place: int) -> float:
            slab = self.rules[place]
            return inner(values[place] * slab.weights, self._rotated(slab, array, 1.0))

        return sum(self.each_block(integrate))

    def inverse(self, coefficient: np.ndarray, masses: np.ndarray) -> Solver:
        # A patch has one coefficient, and so cannot hold a wall.
        walled = any(axis.jumps.size for axis in self._axes)
        if (
            self.model.omega
            and not walled
            and (patches := self._patches.solver(coefficient, masses))
        ):
            return patches
        return Diagonalisation(self._bases, coefficient, masses)

    @cached_property
    def _patches(self) -> PatchSolvers:
        return PatchSolvers(self._axes, self.model)

    @cached_property
    def _derivatives(self) -> list[Banded]:
        return [Banded(axis.derivative / axis.weights[:, None]) for axis in self._axes[:2]]

    def _rotated(self, slab: Slab, array: np.ndarray, factor: float) -> np.ndarray:
        """`factor` times Lu = i(y∂ₓ − x∂ᵧ)u on one slab."""
        (x, y, *_), shape = slab.coordinates, (len(array), len(slab.coordinates[0]), -1)
        result = self._derivatives[0].rows_along(slab.rows, array).reshape(shape)
        result *= 1j * factor * y
        other = self._derivatives[1].along(array[:, slab.rows], 2).reshape(shape)
        other *= 1j * factor * x
        result -= other
        return result


class _InTwoSteps:
    """The product of two matrices, applied like a `Banded` one."""

    def __init__(self, second: np.ndarray, first: np.ndarray) -> None:
        self._matrix, self._second, self._first = second, Banded(second), Banded(first)

    def along(self, array: np.ndarray, axis: int) -> np.ndarray:
        return self._second.along(self._first.along(array, axis), axis)

    def rows_along(self, rows: slice, array: np.ndarray) -> np.ndarray:
        second = self._matrix[rows]
        used = np.flatnonzero(second.any(axis=0))
        needed = slice(int(used[0]), int(used[-1]) + 1)
        return along(second[:, needed], self._first.rows_along(needed, array), 1)


def _laplacian(axis: Axis) -> Banded | _InTwoSteps:
    """−½ d²/dx², on the values at the nodes."""
    if axis.lengths.min() > _THIN * (axis.high - axis.low):
        return Banded(axis.stiffness / (2 * axis.weights[:, None]))
    slopes = axis.slope_modes[0]
    return _InTwoSteps(slopes.T / (2 * axis.weights[:, None]), slopes)


def _average_at_poles(values: np.ndarray, axes: Sequence[Axis], potential: OnGrid) -> None:
    """Replace each value that lies beyond all those between the nodes by the mean about its node.

    A node on a pole would otherwise bind the whole cloud.
    """
    rules = [axis.rule(axis.orders, np.ones_like(axis.orders)) for axis in axes]
    between = potential([rule.points for rule in rules])
    beyond = (values < between.min()) | (values > between.max())
    for place, (axis, rule) in enumerate(zip(axes, rules, strict=True)):
        between = along(rule.table.T * rule.weights / axis.weights[:, None], between, place)
    values[beyond] = between[beyond]


def least_energy(axes: Sequence[ProductAxis], model: Model) -> float:
    """A share of the kinetic energy of the longest wave, which any function with walls exceeds."""
    return 1 / (max(axis.high - axis.low for axis in axes) ** 2 * float(model.masses.max()))
