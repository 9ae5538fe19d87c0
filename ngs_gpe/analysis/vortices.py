"""Find the vortices of a function: points in 2D, lines in 3D."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..fem.space import Space
from ..tables import Columns
from .vortex_lines import find_lines
from .vortex_points import find_points
from .zeros import nudged

CUTOFF = 0.01
# A table shows at most so many vortices.
_MOST_ROWS = 60


@dataclass(frozen=True)
class Vortex:
    """A zero of u in 2D. The phase gains 2π × `winding` on an anticlockwise turn around it."""

    position: tuple[float, float]
    winding: int

    @property
    def x(self) -> float:
        """The first coordinate."""
        return self.position[0]

    @property
    def y(self) -> float:
        """The second coordinate."""
        return self.position[1]

    def __repr__(self) -> str:
        return f"Vortex(position={_point(self.position)}, winding={self.winding})"


@dataclass(frozen=True, eq=False)
class VortexLine:
    """A line of zeros of u in 3D, listed upwards. A ring ends on its first point.

    The phase gains 2π × `winding` on a right-handed turn around the line. In a periodic box the
    points run on across a seam, so that some may lie outside the box.
    """

    points: np.ndarray  # (n, 3)
    winding: int

    @property
    def position(self) -> tuple[float, ...]:
        """The middle point of the line."""
        return tuple(self.points[len(self.points) // 2].tolist())

    @property
    def length(self) -> float:
        """The length of the line."""
        return float(np.linalg.norm(np.diff(self.points, axis=0), axis=1).sum())

    def __repr__(self) -> str:
        shape = "ring" if np.array_equal(self.points[0], self.points[-1]) else "line"
        return (
            f"<VortexLine: a {shape} of length {self.length:.4g} and winding {self.winding} "
            f"through {_point(self.position)}>"
        )


class Vortices(tuple[Any, ...]):
    """A tuple of each `Vortex` or `VortexLine` of a state, which prints as a table.

    Attributes:
        components: For a mixture, the component that each belongs to; otherwise empty.
    """

    components: tuple[int, ...]

    def __new__(cls, found: Iterable[Any] = (), components: Iterable[int] = ()) -> "Vortices":
        vortices = super().__new__(cls, found)
        vortices.components = tuple(components)
        return vortices

    def __repr__(self) -> str:
        return self._table().text() if self else "no vortices"

    def _repr_html_(self) -> str:
        return self._table().html() if self else "no vortices"

    def _table(self) -> Columns:
        rows = [
            {"": str(place)}
            | ({"component": str(self.components[place])} if self.components else {})
            | dict(zip("xyz", map(_coordinate, vortex.position), strict=False))
            | {"winding": f"{vortex.winding:+d}"}
            | ({"length": f"{vortex.length:.4g}"} if isinstance(vortex, VortexLine) else {})
            for place, vortex in enumerate(self[:_MOST_ROWS])
        ]
        notes = [f"and {len(self) - len(rows):,} more"] if len(self) > len(rows) else []
        return Columns([list(rows[0]), *(list(row.values()) for row in rows)], notes)


def find_vortices(space: Space, u: np.ndarray, cutoff: float = CUTOFF) -> Vortices:
    """The zeros of `u` that a loop of density above `cutoff` times the peak density encloses.

    If `u` has rows, those of one row come after another.
    """
    each = [_of_one(space, row, cutoff) for row in np.atleast_2d(u)]
    components = [place for place, own in enumerate(each) for _ in own] if u.ndim == 2 else []
    return Vortices((vortex for own in each for vortex in own), components)


def _of_one(space: Space, u: np.ndarray, cutoff: float) -> list[Vortex | VortexLine]:
    """Those of one component, from the axis outwards."""
    if space.dim == 1 or not u.imag.any():
        return []
    lattice = nudged(space.lattice(u, cutoff))
    level = np.sqrt(cutoff) * np.abs(lattice.values).max()
    found: list[Vortex | VortexLine]
    if space.dim == 2:
        found = [Vortex(tuple(x.tolist()), n) for x, n in find_points(space, u, lattice, level)]
    else:
        found = [VortexLine(*line) for line in find_lines(space, u, lattice, level)]
    return sorted(found, key=lambda vortex: math.hypot(*vortex.position[:2]))


def _coordinate(x: float) -> str:
    return f"{round(x, 5) + 0.0:.5f}"


def _point(position: Iterable[float]) -> str:
    return f"({', '.join(f'{round(x, 5) + 0.0:.10g}' for x in position)})"
