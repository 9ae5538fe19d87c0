"""The equation of motion: a model in a domain, with a drive and damping."""

import contextlib
import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..fem.box_field import BoxField
from ..fem.features import Features, find_features, joined
from ..fem.simplex import polynomials
from ..fem.simplex.space import SimplexSpace
from ..geometry import fields
from ..geometry.domains import Box, Domain
from ..geometry.fields import Field
from ..lazy import cached_property
from ..model.model import Model
from .frame import Frame

Drive = Callable[..., Any]

# A drive's values on broadcast coordinates are compared with those at so many single points.
_COMPARED = 64
# A wall is marked on a grid by so many points along each side of a facet.
_WALL_POINTS = 12


@dataclass(frozen=True, eq=False)
class Equation:
    """(i − γ) ∂ₜu = δE/δū + drive · u, at fixed norm.

    Attributes:
        drives: None, one for all components, or one for each.
        walls: Whether the domain's walls stand. In free flight they do not.
        frame: In free flight, the frame that grows with the cloud.
    """

    model: Model
    domain: Domain
    drives: tuple[Drive, ...] = ()
    damping: float = 0.0
    walls: bool = True
    frame: Frame | None = None

    @property
    def rate(self) -> complex:
        """The c of ∂ₜu = −c Hu."""
        return (1j + self.damping) / (1 + self.damping**2)

    @cached_property
    def outline(self) -> SimplexSpace:
        """A coarse space on the domain, which tells what lies inside."""
        return SimplexSpace(self.domain, 1)

    @cached_property
    def bounds(self) -> np.ndarray:
        """(d, 2): the range of each coordinate in the domain."""
        return np.array(self.domain.ranges) if isinstance(self.domain, Box) else self.outline.bounds

    @cached_property
    def potentials(self) -> list[BoxField]:
        """Those of the components, on the box around the domain."""
        distinct = {id(v): BoxField("potential", v, self.bounds) for v in self.model.potentials}
        return [distinct[id(field)] for field in self.model.potentials]

    @cached_property
    def features(self) -> Features:
        """Where the potentials are not smooth in that box."""
        return joined([find_features(field) for field in set(self.potentials)], self.bounds)

    @cached_property
    def is_smooth(self) -> bool:
        """Whether the potentials are defined and smooth in all of that box."""
        if isinstance(self.domain, Box):
            return self.features.smooth
        nothing = np.zeros((1, self.outline.ndof))
        points, _, _, values = self.outline.samples(self.model, nothing)
        # A potential may be given by region, or fail beyond the wall in any way.
        with contextlib.suppress(Exception):
            extended = [field.at(points) for field in self.potentials]
            return np.allclose(extended, values, 1e-10, 1e-10) and self.features.smooth
        return False

    def inside(self, axes: Sequence[np.ndarray]) -> np.ndarray | None:
        """Which cells of an even grid have their centre in the domain, and no wall; None if all."""
        if isinstance(self.domain, Box) or not self.walls:
            return None
        inside = ~np.isnan(self.outline.on_grid(np.zeros(self.outline.ndof), axes))
        first, steps = np.array([[x[0], x[1] - x[0]] for x in axes]).T
        cells = np.round((self._wall_points - first) / steps).astype(int)
        inside[*cells[((cells >= 0) & (cells < inside.shape)).all(axis=1)].T] = False
        return None if inside.all() else inside

    @cached_property
    def _wall_points(self) -> np.ndarray:
        """(n, d), off the sides of the box. They show holes and slits that are below a cell."""
        grid, dim, found = self.outline.triangulation, self.model.dim, []
        facet = polynomials.gauss(dim - 1, _WALL_POINTS).points
        for corner in range(dim + 1):
            elements = np.flatnonzero(grid.walls[:, corner])
            if len(elements):
                on_facet = np.insert(facet, corner, 0, axis=1)
                found.append(grid.positions(elements, on_facet).reshape(dim, -1).T)
        points = np.concatenate(found)
        gaps = np.abs(points[..., None] - self.bounds) / np.diff(self.bounds)
        return points[gaps.min(axis=(1, 2)) > 1e-12]


class SampledDrive:
    """The `drives` at fixed points, whose `coordinates` broadcast; 0 where not `inside`."""

    def __init__(
        self,
        drives: Sequence[Drive],
        coordinates: Sequence[np.ndarray],
        inside: np.ndarray | None = None,
    ) -> None:
        self._drives, self._inside = drives, inside
        self._shape = np.broadcast_shapes(*(x.shape for x in coordinates))
        if inside is not None:
            coordinates = [np.broadcast_to(x, self._shape)[inside] for x in coordinates]
        self._points = np.array(np.broadcast_arrays(*coordinates))
        self._coordinates = [x.view() for x in coordinates]
        for x in self._coordinates:
            x.flags.writeable = False
        self._compared: set[int] = set()

    def __call__(self, time: float) -> np.ndarray:
        """(drives, ...): the values."""
        rows = np.zeros((len(self._drives), *self._shape))
        for place, row in enumerate(rows):
            values = self._broadcast(place, time)
            if values is None:
                values = self._checked(place, time, self._points)
            row[... if self._inside is None else self._inside] = values
        return rows

    def _broadcast(self, place: int, time: float) -> np.ndarray | None:
        """The quickest way; None if the drive does not take it, or gives something wrong."""
        try:
            with fields.USERS_CODE, np.errstate(all="ignore"):
                values = np.asarray(self._drives[place](time, *self._coordinates))
                if values.dtype.kind not in "biuf" or not math.isfinite(values.sum()):
                    return None
            if values.shape != self._points.shape[1:]:
                values = np.broadcast_to(values, self._points.shape[1:])
        except (TypeError, ValueError, IndexError):
            return None
        if place not in self._compared:
            few = np.linspace(0, values.size - 1, _COMPARED).astype(int)
            few[0] = np.abs(values).argmax()
            points = self._points.reshape(len(self._points), -1)[:, few]
            if not np.allclose(self._checked(place, time, points), values.flat[few]):
                return None
            if values.any():
                self._compared.add(place)
        return values

    def _checked(self, place: int, time: float, points: np.ndarray) -> np.ndarray:
        """The way of a potential, which names what is wrong."""
        name = f"at t = {time:.6g}, the drive"
        with fields.USERS_CODE:
            values = fields.call(name, functools.partial(self._drives[place], time), points)
        fields.require_real(name, values)
        fields.require_finite(name, values.ravel(), points.reshape(len(points), -1))
        return values


def with_potentials(model: Model, potentials: Sequence[Field]) -> Model:
    """`model` in other potentials."""
    return dataclasses.replace(model, potentials=tuple(potentials))
