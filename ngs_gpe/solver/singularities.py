"""Find the points at which u is singular, and grade the mesh towards them."""

import math
from typing import NamedTuple

import numpy as np

from ..fem.refinement import Descent
from ..fem.space import HpSpace
from .estimate import ROUGH, Estimate

_MOST_HALVINGS = 18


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


def find_singularities(space: HpSpace, estimate: Estimate) -> list[Focus]:
    """Poles and narrow peaks of the potential, and vertices such as re-entrant corners.

    The elements at such a point converge slowly, and hold far more error than the next ring.
    """
    grid, errors, dim = space.triangulation, estimate.errors, space.dim
    found, taken = [], np.zeros(len(grid), bool)
    for element, peak in estimate.narrow.items():
        if errors[element] > 1e-3 * errors.sum():
            gain = 2.0**dim if np.isinf(peak.depth) else 1.5
            halvings = int(min(peak.depth, _MOST_HALVINGS))
            found.append(Focus(np.array([element]), peak.barycentric[None], gain, halvings))
            taken[element] = True

    totals = np.bincount(grid.vertices.ravel(), np.repeat(errors, dim + 1))
    for vertex in np.argsort(-totals)[: 24 * (dim > 1)]:
        if totals[vertex] < 0.01 * errors.sum():
            break
        star = (grid.vertices == vertex).any(axis=1)
        ring = np.isin(grid.vertices, grid.vertices[star]).any(axis=1) & ~star
        slow = errors[star] @ estimate.rates[star] > 0.7 * ROUGH * totals[vertex]
        alone = errors[star].max() < 0.48 * totals[vertex] and not taken[star].any()
        if slow and alone and totals[vertex] > 10 * errors[ring].sum():
            # The corner of an L gains 2^(4/3). Away from the wall, the evidence is weaker.
            gain, most = (
                (2 ** (dim - 2 / 3), _MOST_HALVINGS) if grid.wall_vertices[vertex] else (2**dim, 3)
            )
            corners = 1.0 * (grid.vertices[star] == vertex)
            found.append(Focus(np.flatnonzero(star), corners, gain, most))
    return found


def grade(descent: Descent, foci: list[Focus]) -> Descent:
    """Bisect the elements that touch each focus, until they are as small as it asks."""
    dim = descent.triangulation.dim
    for _ in range(dim * max((focus.halvings for focus in foci), default=0)):
        marked = np.zeros(len(descent.parents), bool)
        for focus in foci:
            children = np.flatnonzero(np.isin(descent.parents, focus.elements))
            point = focus.barycentric[np.searchsorted(focus.elements, descent.parents[children])]
            corners = descent.corners[children]
            within = np.linalg.solve(corners.swapaxes(1, 2), point[..., None])[..., 0]
            large = np.abs(np.linalg.det(corners)) > 1.01 / 2.0 ** (dim * focus.halvings)
            marked[children] |= large & (within.min(axis=1) > -0.01)
        # Coordinates cannot tell the vertices of a much smaller element apart.
        grid = descent.triangulation
        descent = descent.bisect(marked & (grid.sizes > 1e-11 * np.abs(grid.centres).max(axis=1)))
    return descent
