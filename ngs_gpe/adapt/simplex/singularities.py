"""Find the points at which u is singular, and grade the mesh towards them."""

import math
from typing import NamedTuple

import numpy as np

from ...fem.simplex.refinement import Nesting
from ...fem.simplex.space import SimplexSpace
from ...fem.simplex.subdivision import Peak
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
# The outer layers around a pole hold as little error as so many halvings leave at the pole. From
# one layer to the next, they need so many orders less.
_FREE_HALVINGS, _ORDERS_A_LAYER = 3, 0.5
# A tetrahedron is near a point whose barycentric coordinates in it are no further below zero.
_NEAR = 0.3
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
    peaks = estimate.narrow.items()
    for element, peak in sorted(peaks, key=lambda item: dim == 3 and np.isfinite(item[1].depth)):
        if errors[element] > _PEAK_SHARE * errors.sum() and not taken[element]:
            found.append(_at_peak(grid, element, peak))
            taken[found[-1].elements] = True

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


def _at_peak(grid: Triangulation, element: int, peak: Peak) -> Focus:
    """A pole among tetrahedra also takes in those near it, which its grading cuts anyway."""
    pole, halvings = np.isinf(peak.depth), int(min(peak.depth, _MOST_HALVINGS))
    gain = 2.0**grid.dim if pole else _PEAK_GAIN
    if not pole or grid.dim < 3:
        return Focus(np.array([element]), peak.barycentric[None], gain, halvings)
    around = np.flatnonzero(np.isin(grid.vertices, grid.vertices[element]).any(axis=1))
    corners = grid.points[grid.vertices[around]]
    point = peak.barycentric @ grid.points[grid.vertices[element]]
    edges, offsets = corners[:, 1:] - corners[:, :1], point - corners[:, 0]
    within = np.linalg.solve(edges.swapaxes(1, 2), offsets[..., None])[..., 0]
    within = np.column_stack([1 - within.sum(axis=1), within])
    near = within.min(axis=1) > -_NEAR
    return Focus(around[near], within[near], gain, halvings)


def layer_orders(nesting: Nesting, foci: list[Focus]) -> np.ndarray:
    """(elements,): the orders that the outer layers around poles among tetrahedra need to gain.

    Grading lowers the error at the pole alone, and one more order gains about as much as a halving.
    """
    dim, gained = nesting.triangulation.dim, np.zeros(len(nesting.parents), int)
    depths = -np.log2(np.abs(np.linalg.det(nesting.corners))) / dim
    for focus in (focus for focus in foci if dim == 3 and focus.gain == 2**dim):
        needed = np.ceil(focus.halvings - _FREE_HALVINGS - _ORDERS_A_LAYER * depths - _SLACK)
        gained = np.maximum(gained, needed.astype(int) * np.isin(nesting.parents, focus.elements))
    return gained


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
