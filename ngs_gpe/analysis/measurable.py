"""The methods with which a state is evaluated and measured."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..fem.space import HpSpace
from ..geometry import fields
from ..geometry.fields import Field
from ..lazy import cached_property
from . import observables
from .observables import ColumnDensity
from .overlaps import Function, overlap


class Measurable:
    """A function of a `space`. Its `coefficients` are a vector, or a row for each component."""

    space: HpSpace
    coefficients: np.ndarray

    def __call__(self, points: ArrayLike, *more: ArrayLike) -> np.ndarray:
        """The n complex values at `points` (n, d); 0 outside the domain. A mixture has (n, k).

        The coordinates may also come one by one, as in `state(X, Y)`. They are broadcast against
        each other, and the values have their shape.
        """
        table, shape = self._points(points, more)
        values = self.space.evaluate(self.coefficients, table)
        return values.T.astype(complex).reshape((*shape, *self.coefficients.shape[:-1]))

    def density(self, points: ArrayLike, *more: ArrayLike) -> np.ndarray:
        """|u|² at points that are given as for calling the state: (n,), or (n, k) for a mixture."""
        return np.abs(self(points, *more)) ** 2

    def velocity(self, points: ArrayLike, *more: ArrayLike) -> np.ndarray:
        """∇ arg u in the laboratory frame: (n, d), or (n, k, d) for a mixture.

        It is 0 where u vanishes, as on the wall and outside, since no current flows there.
        """
        table, shape = self._points(points, more)
        values = observables.velocity(self.space, self._rows, table).swapaxes(0, 1)
        return values.reshape(*shape, *self.coefficients.shape[:-1], self.space.dim)

    @property
    def centre(self) -> np.ndarray:
        """(d,): the centre of mass."""
        return self._centre_and_widths[0].copy()

    @property
    def widths(self) -> np.ndarray:
        """(d,): the root mean square distance from the `centre`, along each axis."""
        return self._centre_and_widths[1].copy()

    def mean(self, f: Field) -> float:
        """∫ f |u|², for a real f that is given like a potential.

        For a component of a mixture, this is not divided by its fraction.
        """
        return self.space.mean("f", fields.as_field("f", f), self._rows)

    def overlap(self, other: Measurable) -> complex:
        """∫ ū v with the state `other` as v, on any two meshes and domains.

        Mixtures sum over their components.
        """
        if not isinstance(other, Measurable):
            raise TypeError(f"other must be a state, not {type(other).__name__}")
        if self.space.dim != other.space.dim:
            raise ValueError(
                f"a {self.space.dim}D state has no overlap with a {other.space.dim}D one"
            )
        if len(self._rows) != len(other._rows):
            raise ValueError(
                f"the states have {len(self._rows)} and {len(other._rows)} components; "
                "take the overlap of their `components`"
            )
        return overlap(Function(self.space, self._rows), Function(other.space, other._rows))

    def column_density(
        self,
        axis: str = "z",
        shape: int | Sequence[int] | None = None,
        bounds: ArrayLike | None = None,
    ) -> ColumnDensity:
        """The density integrated along an axis, as an absorption image shows it.

        The result has `values` and `axes`. A 2D state gives a line density.

        Args:
            axis: The line of sight: "x", "y" or "z".
            shape: The points on every axis that is left, or on each; 256 by default.
            bounds: (low, high) on each of those axes; by default those of the domain. Both ends
                are points.
        """
        return observables.column_density(self.space, self._rows, axis, shape, bounds)

    @property
    def _rows(self) -> np.ndarray:
        return np.atleast_2d(self.coefficients)

    @cached_property
    def _centre_and_widths(self) -> np.ndarray:
        return observables.centre_and_widths(self.space, self._rows)

    def _points(
        self, points: ArrayLike, more: tuple[ArrayLike, ...]
    ) -> tuple[np.ndarray, tuple[int, ...]]:
        """A user's points as a table (n, d), and the shape that they came in."""
        dim, table = self.space.dim, np.asarray(points, float)
        if more:
            table = _stacked([table, *(np.asarray(x, float) for x in more)], dim)
        elif table.ndim < 2 and (dim == 1 or table.size in (0, dim)):
            table = table.reshape(-1, dim)
        elif table.ndim < 2 or table.shape[-1] != dim:
            raise ValueError(f"points must have shape (n, {dim}), not {table.shape}")
        if np.isnan(table).any():
            raise ValueError("points must not be NaN")
        return table.reshape(-1, dim), table.shape[:-1]


def _stacked(coordinates: list[np.ndarray], dim: int) -> np.ndarray:
    if len(coordinates) != dim:
        raise TypeError(f"a {dim}D state takes {dim} coordinates, not {len(coordinates)}")
    try:
        return np.stack(np.broadcast_arrays(*coordinates), axis=-1)
    except ValueError:
        shapes = ", ".join(str(x.shape) for x in coordinates)
        raise ValueError(f"the coordinates' shapes do not broadcast: {shapes}") from None
