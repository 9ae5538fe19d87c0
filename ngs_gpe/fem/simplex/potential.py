"""The potential at the quadrature points of a space, with the error of that quadrature."""

from collections.abc import Sequence

import numpy as np

from ...geometry import fields
from ...geometry.fields import Field
from ..box_field import PROBES
from . import polynomials
from .numbering import Numbering
from .polynomials import Corners
from .subdivision import Peak, Subdivision
from .triangulation import Triangulation

# Besides the probes, so many points may go into rough places on one level, unless they are what
# limits the accuracy.
BUDGET = 4_000_000
_LEAST_DEGREE = {1: 12, 2: 12, 3: 8}
# With no tolerance to go by, the quadrature aims at the round-off of the energy.
_DEFAULT_TARGET = 1e-13
# A well with no condensate yet may attract it, so it counts as this share of the peak density.
_LEAST_DENSITY = 1e-5
# Modes beyond the cheap rules that stay below this share of the largest do not spoil a proof.
_SMOOTH_TAIL = 1e-3
# A few cells away a bump has died down, but a pole keeps this share of its height.
_POLE_SKIRT = 0.02


class Potential:
    """A potential, prepared so that the fixed rule of each block integrates V|u|² well.

    Args:
        target: The error of ∫ V|u|² to aim at.
        peaks: (elements,) the largest |u|² to expect on each element.
        degrees: (elements,) what is known of the degree of V; see `Fit`.
        budget: The most points to spend on rough places.

    Attributes:
        degrees: As above, with what was learned here; children of an element can inherit it.
        narrow: The poles and narrow peaks of V, by the element that they lie in.
    """

    def __init__(
        self,
        field: Field,
        space: Numbering,
        target: float,
        peaks: np.ndarray | None,
        degrees: np.ndarray | None,
        budget: float,
    ) -> None:
        grid, dim = space.triangulation, space.dim
        self._field, self._grid = field, grid
        if not callable(field):
            degrees = np.zeros(len(grid))
        self.degrees = np.full(len(grid), np.inf) if degrees is None else degrees.copy()
        self._direct = self.degrees <= 2 * space.orders
        self.narrow: dict[int, Peak] = {}
        self._misfits = np.zeros(len(grid))
        self._fitted = np.maximum(2 * space.orders, _LEAST_DEGREE[dim])
        self._modes: dict[int, tuple[np.ndarray, np.ndarray]] = {}

        peaks = np.full(len(grid), 1 / grid.volumes.sum()) if peaks is None else peaks
        weights = grid.volumes * np.maximum(peaks, _LEAST_DENSITY * peaks.max()) / 2
        shares = np.maximum(grid.volumes / grid.volumes.sum(), 0.25 / len(grid))
        for degree in np.unique(self._fitted[~self._direct]).tolist():
            elements = np.flatnonzero(~self._direct & (self._fitted == degree))
            cells = np.maximum(PROBES[dim] * shares[elements] / (degree + 1) ** dim, 1)
            depths = np.round(np.log2(cells) / dim).astype(int) * np.isinf(self.degrees[elements])
            tree = Subdivision(self._sample, dim, elements, degree, grid.walls[elements])
            tree.probe(depths, 2 * int(space.orders[elements].max()))
            share = len(elements) / np.count_nonzero(~self._direct)
            share = (share + weights[elements].sum() / weights[~self._direct].sum()) / 2
            tree.improve(
                weights[elements],
                target * share,
                tree.points + budget * share * max(1, 4 * (dim - 2)),
            )
            for element, peak in tree.peaks().items():
                self._note(element, peak)
            modes, self._misfits[elements], found = tree.result()
            self.degrees[elements] = np.minimum(self.degrees[elements], found)
            self._modes[degree] = elements, modes

    @property
    def is_smooth(self) -> bool:
        """Whether the modes of V beyond degree p + 1 are small on every element."""
        for degree, (_, modes) in self._modes.items():
            tail = np.abs(modes[:, polynomials.size(self._grid.dim, degree // 2 + 1) :]).max(axis=1)
            if (tail > _SMOOTH_TAIL * np.abs(modes).max(axis=1)).any():
                return False
        return True

    def values(
        self, elements: np.ndarray, order: int, npoints: int, part: Corners | None = None
    ) -> np.ndarray:
        """(k, n): the values for a Gauss rule on `elements`, or on a `part` of each.

        They have the moments of V against products of two polynomials of `order`.
        """
        dim = self._grid.dim
        points = polynomials.gauss(dim, npoints).points
        values = np.empty((len(elements), len(points)))
        if (direct := self._direct[elements]).any():
            within = points if part is None else points @ np.array(part)
            values[direct] = self._sample(elements[direct], within)
        for degree in np.unique(self._fitted[elements[~direct]]).tolist():
            rows = ~direct & (self._fitted[elements] == degree)
            members, modes = self._modes[degree]
            modes = modes[np.searchsorted(members, elements[rows])]
            if part is not None:
                modes = modes @ polynomials.restriction(degree, part)
            table = polynomials.tabulated(dim, min(degree, 2 * order), npoints)
            values[rows] = modes[:, : table.shape[1]] @ table.T
        return values

    def errors(self, peaks: np.ndarray) -> np.ndarray:
        """(elements,): the error of ∫ V|u|², where |u|² is at most `peaks`."""
        # The misfit changes sign within each cell, which cancels at least half of it.
        return self._misfits * self._grid.volumes * peaks / 2

    def _note(self, element: int, peak: Peak) -> None:
        """Keep a peak that stands out from all elements around, as the rim of a step does not."""
        grid = self._grid
        around = np.flatnonzero(np.isin(grid.vertices, grid.vertices[element]).any(axis=1))
        middle = np.full((1, grid.dim + 1), 1 / (grid.dim + 1))
        levels = self._sample(around, middle)
        height = abs(peak.value - np.median(levels))
        if np.abs(levels - peak.value).min() > 0.5 * height:
            nearby = peak.barycentric + min(1, 8 / 2**peak.depth) * (middle - peak.barycentric)
            skirt = abs(self._sample(np.array([element]), nearby)[0, 0] - np.median(levels))
            pole = skirt > _POLE_SKIRT * height and peak.depth > 5
            self.narrow[element] = peak._replace(depth=np.inf) if pole else peak

    def _sample(self, elements: np.ndarray, barycentric: np.ndarray) -> np.ndarray:
        return sample_potential(self._field, self._grid, elements, barycentric)


class Potentials:
    """A `Potential` for each component. Those that are one object are prepared once.

    Attributes:
        degrees: (k, elements); children of an element can inherit them.
        narrow: The poles and narrow peaks of any of them.
    """

    def __init__(
        self,
        fields: Sequence[Field],
        space: Numbering,
        target: float = _DEFAULT_TARGET,
        peaks: np.ndarray | None = None,
        degrees: np.ndarray | None = None,
        budget: float = BUDGET,
    ) -> None:
        prepared: dict[int, Potential] = {}
        for row, field in enumerate(fields):
            if id(field) not in prepared:
                known = None if degrees is None else degrees[row]
                prepared[id(field)] = Potential(field, space, target, peaks, known, budget)
        self._rows = [prepared[id(field)] for field in fields]
        self.degrees = np.array([row.degrees for row in self._rows])
        self.narrow = {element: peak for row in self._rows for element, peak in row.narrow.items()}

    @property
    def is_smooth(self) -> bool:
        """Whether each is."""
        return all(row.is_smooth for row in self._rows)

    def values(
        self, elements: np.ndarray, order: int, npoints: int, part: Corners | None = None
    ) -> np.ndarray:
        """(k, elements, n); see `Potential.values`."""
        return np.array([row.values(elements, order, npoints, part) for row in self._rows])

    def error(self, peaks: np.ndarray) -> float:
        """The error of the potential energy, where the total density is at most `peaks`."""
        return float(np.max([row.errors(peaks) for row in self._rows], axis=0).sum())


def sample_potential(
    field: Field, grid: Triangulation, elements: np.ndarray, barycentric: np.ndarray
) -> np.ndarray:
    """(k, n): the potential itself at barycentric points of `elements`."""
    values = grid.sample("potential", field, elements, barycentric)
    fields.require_real("potential", values)
    return values
