"""Exact quadrature on a product of hp axes, by sum factorisation."""

from collections.abc import Callable, Sequence

import numpy as np

from ...lazy import cached_property
from ...linalg.banded import Banded, along
from ...linalg.vectors import Solver, inner
from ...model.model import Model
from ..box_field import OnGrid
from ..discretisation import Coefficient, Discretisation, Result, Sampled
from .axis import Axis, AxisRule
from .collocation import Collocation, least_energy
from .convolution import Convolution, Window
from .slabs import Slab, slabs


class Galerkin(Discretisation):
    """The Gauss rule that integrates |u|⁴, or other `rules` on each axis."""

    rules: list[Slab]
    convolution: Convolution | None

    def __init__(
        self,
        axes: Sequence[Axis],
        model: Model,
        potentials: Sequence[OnGrid],
        windows: Sequence[Window] = (),
        rules: Sequence[AxisRule] | None = None,
    ) -> None:
        self._axes, self.model, self._potentials = axes, model, potentials
        self.axis_rules = rules = rules or [axis.exact for axis in axes]
        self._shape, points = tuple(map(len, axes)), [rule.points for rule in rules]

        def potential(rows: slice) -> np.ndarray:
            tables = [field([points[0][rows], *points[1:]]) for field in potentials]
            return tables[0][None] if len(tables) == 1 else np.array(tables)

        self.rules = slabs(points, [rule.weights for rule in rules], potential)
        self._tables, self.threaded = [Banded(rule.table) for rule in rules], len(self.rules) > 1
        self._windows, self.least_energy = windows, least_energy(axes, model)
        if model.dipoles is not None and windows:
            tables = [w.at_gauss_points(a) for w, a in zip(windows, axes, strict=True)]
            self.convolution = Convolution(model.dipoles, windows, tables, self.rules)

    def sample(self, u: np.ndarray) -> Sampled:
        return Sampled(u, *self.linear(u), self.values(u))

    def linear(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The kinetic and the mass operator applied to `u`."""
        mass, kinetic = u.reshape(len(u), *self._shape), None
        for place, axis in enumerate(self._axes, 1):
            slopes = axis.slope_modes[0]
            term = along(slopes.T / 2, along(slopes, mass, place), place)
            kinetic = term if kinetic is None else along(axis.mass, kinetic, place) + term
            mass = along(axis.mass, mass, place)
        assert kinetic is not None
        kinetic = kinetic.reshape(u.shape) / self.model.masses[:, None]
        if self.model.omega:
            kinetic -= self.model.omega * rotated(self._axes, u)
        return kinetic, mass.reshape(u.shape)

    def values(self, u: np.ndarray) -> list[np.ndarray]:
        return self.scan(u, lambda slab, values: values, keep=True)

    def scan(
        self, u: np.ndarray, visit: Callable[[Slab, np.ndarray], Result], keep: bool = False
    ) -> list[Result]:
        """Call `visit` with each slab and the values there, in little memory."""
        parts = np.stack([u.real, u.imag], axis=1) if np.iscomplexobj(u) else u[:, None]
        array = parts.reshape(-1, *self._shape)

        def expand(place: int) -> Result:
            slab = self.rules[place]
            values = self._tables[0].rows_along(slab.rows, array)
            for axis, table in enumerate(self._tables[1:], 2):
                values = table.along(values, axis)
            result = visit(slab, values.reshape(*parts.shape[:2], values.shape[1], -1))
            if not keep:
                slab.forget()
            return result

        return self.each_block(expand)

    def moments(self, weighted: Callable[[int], np.ndarray]) -> np.ndarray:
        def reduce(place: int) -> np.ndarray:
            values = weighted(place)
            values = values.reshape(*values.shape[:3], *(t.shape[0] for t in self._tables[1:]))
            for axis, table in reversed(list(enumerate(self._transposed[1:], 3))):
                values = table.along(values, axis)
            return values

        parts = self._transposed[0].along(np.concatenate(self.each_block(reduce), axis=2), 2)
        joined = parts[:, 0] if parts.shape[1] == 1 else parts[:, 0] + 1j * parts[:, 1]
        return joined.reshape(len(joined), -1)

    def angular_momentum(self, u: np.ndarray) -> float:
        return inner(u, rotated(self._axes, u))

    def preconditioner(self, u: Sampled, coefficient: Coefficient) -> Solver:
        return self._collocation.preconditioner(self._collocation.sample(u.u), coefficient)

    @cached_property
    def _collocation(self) -> Collocation:
        return Collocation(self._axes, self.model, self._potentials, self._windows)

    @cached_property
    def _transposed(self) -> list[Banded]:
        return [Banded(rule.table.T) for rule in self.axis_rules]


def rotated(axes: Sequence[Axis], u: np.ndarray) -> np.ndarray:
    """Lu = i(y∂ₓ − x∂ᵧ)u, tested with each shape function, for rows (k, ndof)."""
    array, (x, y) = u.reshape(len(u), *map(len, axes)), axes[:2]
    for axis in axes[2:]:
        array = along(axis.mass, array, 3)
    result = along(x.derivative, along(y.moment, array, 2), 1)
    result -= along(x.moment, along(y.derivative, array, 2), 1)
    return 1j * result.reshape(u.shape)
