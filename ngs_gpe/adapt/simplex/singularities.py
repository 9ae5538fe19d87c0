"""Find the points at which u is singular, and grade the mesh towards them."""

import math
from typing import NamedTuple

import numpy as np

from ...fem.simplex.refinement import Nesting
from ...fem.simplex.space import SimplexSpace
from ...fem.simplex.triangulation import Triangulation
from .estimate import ROUGH, SimplexEstimate

# More halvings on one level would outrun what the estimate can predict.
_MOST_HALVINGS = 18
# A peak, and a vertex, are looked at if they hold these shares of the error.
_PEAK_SHARE, _VERTEX_SHARE = 1e-3, 0.01
# A halving towards a peak of finite width gains only this factor, until it is resolved.
_PEAK_GAIN = 1.5
# The elements at a singular vertex converge slower than this, and hold this many times the error
# of the next ring. If one of them holds nearly half, the trouble lies inside that one instead.
_SLOW, _ISOLATED, _LOPSIDED = 0.7 * ROUGH, 10, 0.48
# A corner is smooth if its exponent π/θ is this close to a whole number.
_WHOLE = 0.02
# Coordinates cannot tell the vertices of an element apart below this share of their size.
_RESOLVED = 1e-11
# The slack of comparisons in barycentric coordinates.
_SLACK = 0.01


class Focus(NamedTuple):
    """A point, as each of the k elements that touch it sees it."""

    elements: np.ndarray  # (k,)
    barycentric: np.ndarray  # (k, d + 1)
    gain: float  # by how much one halving of those elements lowers their error
    halvings: int  # the most that can help; once aimed, those to carry out

    def aimed_at(self, errors: np.ndarray, goal: float) -> "Focus":
        """With as many halvings as should lower the error around the point to `goal`."""
        needed = math.log(max(errors[self.elements].sum() / goal, 1)) / math.log(self.gain)
        return self._replace(halvings=min(math.ceil(needed), self.halvings))


def find_singularities(space: SimplexSpace, estimate: SimplexEstimate) -> list[Focus]:
    """Poles and narrow peaks of the potential, and vertices such as re-entrant corners.

    The elements at such a point converge slowly, and hold far more error than the next ring.
    """
    grid, errors, dim = space.triangulation, estimate.errors, space.dim
    found, taken = [], np.zeros(len(grid), bool)
    for element, peak in estimate.narrow.items():
        if errors[element] > _PEAK_SHARE * errors.sum():
            gain = 2.0**dim if np.isinf(peak.depth) else _PEAK_GAIN
            halvings = int(min(peak.depth, _MOST_HALVINGS))
            found.append(Focus(np.array([element]), peak.barycentric[None], gain, halvings))
            taken[element] = True

    totals = np.bincount(grid.vertices.ravel(), np.repeat(errors, dim + 1))
    corners = _corners(grid)
    heavy = np.flatnonzero(totals > _VERTEX_SHARE * errors.sum() if dim > 1 else [])
    for vertex in heavy[np.lexsort((-totals[heavy], ~corners[heavy]))]:
        star = (grid.vertices == vertex).any(axis=1)
        ring = np.isin(grid.vertices, grid.vertices[star]).any(axis=1) & ~star
        slow = errors[star] @ estimate.rates[star] > _SLOW * totals[vertex]
        isolated = totals[vertex] > _ISOLATED * errors[ring].sum()
        if corners[vertex] and (isolated or (slow and grid.reentrant_vertices[vertex])):
            # At an angle θ, u ~ r^(π/θ), and its error falls by 4^(π/θ) with each halving.
            gain, most = min(2 ** (1 / grid.openings[vertex]), 16), _MOST_HALVINGS
        elif (
            slow
            and isolated
            and errors[star].max() < _LOPSIDED * totals[vertex]
            and not taken[star].any()
        ):
            gain, most = 2**dim, 3
        else:
            continue
        found.append(Focus(np.flatnonzero(star), 1.0 * (grid.vertices[star] == vertex), gain, most))
        taken |= star
    return found


def _corners(grid: Triangulation) -> np.ndarray:
    """(vertices,) the corners of a 2D wall at which u is singular: all but angles near π/k."""
    if grid.dim != 2:
        return np.zeros(len(grid.points), bool)
    exponent = 0.5 / grid.openings
    curved = np.isin(np.arange(len(exponent)), grid.vertices[grid.curved])
    singular = (np.abs(exponent - np.round(exponent)) > _WHOLE) & (exponent < 2) & ~curved
    return grid.wall_vertices & singular | grid.reentrant_vertices


def grade(nesting: Nesting, foci: list[Focus]) -> Nesting:
    """Bisect the elements that touch each focus, until they are as small as it asks."""
    dim = nesting.triangulation.dim
    for _ in range(dim * max((focus.halvings for focus in foci), default=0)):
        marked = np.zeros(len(nesting.parents), bool)
        for focus in foci:
            children = np.flatnonzero(np.isin(nesting.parents, focus.elements))
            point = focus.barycentric[np.searchsorted(focus.elements, nesting.parents[children])]
            corners = nesting.corners[children]
            within = np.linalg.solve(corners.swapaxes(1, 2), point[..., None])[..., 0]
            large = np.abs(np.linalg.det(corners)) > (1 + _SLACK) / 2.0 ** (dim * focus.halvings)
            marked[children] |= large & (within.min(axis=1) > -_SLACK)
        grid = nesting.triangulation
        nesting = nesting.bisect(
            marked & (grid.sizes > _RESOLVED * np.abs(grid.centres).max(axis=1))
        )
    return nesting
