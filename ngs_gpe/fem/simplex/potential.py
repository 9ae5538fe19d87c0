"""The potential at the quadrature points of a space, with the error of that quadrature."""

from collections.abc import Sequence

import numpy as np

from ...geometry import fields
from ...geometry.fields import Field
from ..box_field import PROBES, formula_degree
from ..ceilings import FOLLOWED, trap_floor
from . import polynomials
from .numbering import Numbering
from .polynomials import Corners
from .subdivision import SMOOTH, Peak, Subdivision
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
# Samples stay this share of the coordinates inside an element, lest rounding move them across a
# jump at its facet. That matters only if it is more than the second share of the element.
_BESIDE, _LEAST_INSET = 16 * np.finfo(float).eps, 1e-11
# Round-off alone makes a flat wall uneven by less than this share of its height.
_UNEVEN = 1e-9


class Potential:
    """A potential, prepared so that the fixed rule of each block integrates V|u|² well.

    Args:
        target: The error of ∫ V|u|² to aim at.
        peaks: (elements,) the largest |u|² to expect on each element.
        degrees: (elements,) what is known of the degree of V; see `Fit`.
        budget: The most points to spend on rough places.
        headroom: The lowest cut through a wall, above the floor; see `fem.ceilings`.

    Attributes:
        degrees: As above, with what was learned here; children of an element can inherit it.
        narrow: The poles and narrow peaks of V, by the element that they lie in.
        broken: (elements,) whether V jumps inside.
        floor: V under the cloud.
        heights: (elements,) by how much the least V on each lies above that.
        ceilings: (elements,) where V is cut off; infinite unless a wall runs through the element.
        summits: (elements, d + 1) where V is highest on those.
        filled: (elements,) the share of those that the wall would fill at its full height.
    """

    def __init__(
        self,
        field: Field,
        space: Numbering,
        target: float,
        peaks: np.ndarray | None,
        degrees: np.ndarray | None,
        budget: float,
        headroom: float = np.inf,
    ) -> None:
        grid, dim = space.triangulation, space.dim
        self._field, self._grid, self._orders, self.headroom = field, grid, space.orders, headroom
        if not callable(field):
            degrees = np.zeros(len(grid))
        elif degrees is None and (known := formula_degree(field)) < _LEAST_DEGREE[dim]:
            degrees = np.where(grid.curved, np.inf, known)
        self.degrees = np.full(len(grid), np.inf) if degrees is None else degrees.copy()
        self._direct = self.degrees <= 2 * space.orders
        self.narrow: dict[int, Peak] = {}
        self.broken = np.zeros(len(grid), bool)
        self._misfits, self.filled = np.zeros((2, len(grid)))
        self._fitted = np.maximum(2 * space.orders, _LEAST_DEGREE[dim])
        self._modes: dict[int, tuple[np.ndarray, np.ndarray]] = {}
        self.ceilings, self.summits = np.full(len(grid), np.inf), np.zeros((len(grid), dim + 1))

        peaks = np.full(len(grid), 1 / grid.volumes.sum()) if peaks is None else peaks
        self._insets = _BESIDE * np.abs(grid.points).max()
        self._insets *= np.abs(grid.barycentric_gradients).max(axis=(1, 2))
        lows = self._sample(np.arange(len(grid)), polynomials.gauss(dim, 2).points).min(axis=1)
        self.floor = trap_floor(lows, peaks * grid.volumes)
        # A polynomial rises gently, however high it gets; only a constant can be a solid wall.
        self.heights = (lows - self.floor) * (self.degrees == 0)

        weights = grid.volumes * np.maximum(peaks, _LEAST_DENSITY * peaks.max()) / 2
        for degree in np.unique(self._fitted[~self._direct]).tolist():
            elements = np.flatnonzero(~self._direct & (self._fitted == degree))
            share = len(elements) / np.count_nonzero(~self._direct)
            share = (share + weights[elements].sum() / weights[~self._direct].sum()) / 2
            points = budget * share * max(1, 4 * (dim - 2))
            self._fit(elements, degree, weights[elements], target * share, points)
        self._direct |= self.steep

    @property
    def steep(self) -> np.ndarray:
        """(elements,) whether V is cut off. Such an element takes V at its Gauss points."""
        return np.isfinite(self.ceilings)

    @property
    def solid(self) -> np.ndarray:
        """(elements,) whether all of the element lies in a wall."""
        return self.heights > self.headroom

    @property
    def is_smooth(self) -> bool:
        """Whether the modes of V beyond degree p + 1 are small on every element."""
        for degree, (_, modes) in self._modes.items():
            tail = np.abs(modes[:, polynomials.size(self._grid.dim, degree // 2 + 1) :]).max(axis=1)
            if (tail > _SMOOTH_TAIL * np.abs(modes).max(axis=1)).any():
                return False
        return not self.steep.any()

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
            ceilings = self.ceilings[elements[direct], None]
            values[direct] = np.minimum(self._sample(elements[direct], within), ceilings)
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

    def _fit(
        self, elements: np.ndarray, degree: int, weights: np.ndarray, target: float, budget: float
    ) -> None:
        """Fit V on some elements, and give up on those that turn out to hold a wall."""
        grid, dim, orders = self._grid, self._grid.dim, self._orders[elements]
        shares = np.maximum(grid.volumes[elements] / grid.volumes.sum(), 0.25 / len(grid))
        cells = np.maximum(PROBES[dim] * shares / (degree + 1) ** dim, 1)
        depths = np.round(np.log2(cells) / dim).astype(int) * np.isinf(self.degrees[elements])
        tree = Subdivision(self._sample, dim, elements, degree, grid.walls[elements])
        tree.probe(depths, 2 * int(orders.max()))
        room = np.maximum(FOLLOWED * (orders / grid.sizes[elements]) ** 2, self.headroom)

        def ceilings() -> np.ndarray:
            return np.maximum(tree.lows, self.floor) + room + _UNEVEN * np.abs(tree.lows)

        tree.improve(lambda: weights * (tree.means < ceilings()), target, tree.points + budget)
        peaks = tree.peaks()
        modes, misfits, found = tree.result()
        self._modes[degree], self.broken[elements] = (elements, modes), tree.broken
        gentle = found < _LEAST_DEGREE[dim]
        self.heights[elements] = (tree.lows - self.floor) * (~gentle | (found == 0))

        steep = (modes[:, 0] + misfits > ceilings()) & (tree.highs > ceilings()) & ~gentle
        found[steep] = np.maximum(found[steep], SMOOTH)
        self.degrees[elements] = np.minimum(self.degrees[elements], found)
        self._misfits[elements], walled = misfits * ~steep, elements[steep]
        self.ceilings[walled], self.summits[walled] = ceilings()[steep], tree.summits[steep]
        self.filled[walled] = (modes[:, 0] + misfits - tree.lows)[steep] / (tree.highs - tree.lows)[
            steep
        ]
        for element in peaks.keys() - set(walled.tolist()):
            self._note(element, peaks[element])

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
        if (insets := self._insets[elements]).max(initial=0) > _LEAST_INSET:
            barycentric = np.maximum(barycentric, insets[:, None, None])
            barycentric /= barycentric.sum(axis=2, keepdims=True)
        return sample_potential(self._field, self._grid, elements, barycentric)


class Potentials:
    """A `Potential` for each component. Those that are one object are prepared once.

    Args:
        highest: The values end here, for a search that needs no harder walls.

    Attributes:
        rows: The `Potential` of each component.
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
        headroom: float = np.inf,
        highest: float = np.inf,
    ) -> None:
        prepared: dict[int, Potential] = {}
        for row, field in enumerate(fields):
            if id(field) not in prepared:
                known = None if degrees is None else degrees[row]
                prepared[id(field)] = Potential(
                    field, space, target, peaks, known, budget, headroom
                )
        self.rows, self._highest = [prepared[id(field)] for field in fields], highest
        self.degrees = np.array([row.degrees for row in self.rows])
        self.narrow = {element: peak for row in self.rows for element, peak in row.narrow.items()}

    @property
    def is_smooth(self) -> bool:
        """Whether each is."""
        return all(row.is_smooth for row in self.rows)

    def values(
        self, elements: np.ndarray, order: int, npoints: int, part: Corners | None = None
    ) -> np.ndarray:
        """(k, elements, n); see `Potential.values`."""
        values = np.array([row.values(elements, order, npoints, part) for row in self.rows])
        return np.minimum(values, self._highest, out=values)

    def error(self, peaks: np.ndarray) -> float:
        """The error of the potential energy, where the total density is at most `peaks`."""
        return float(np.max([row.errors(peaks) for row in self.rows], axis=0).sum())


def sample_potential(
    field: Field, grid: Triangulation, elements: np.ndarray, barycentric: np.ndarray
) -> np.ndarray:
    """(k, n): the potential itself at barycentric points of `elements`."""
    values = grid.sample("potential", field, elements, barycentric)
    fields.require_real("potential", values)
    return values
