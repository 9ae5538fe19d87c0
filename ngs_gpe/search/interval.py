"""Give a user's 1D mesh a vertex on each jump and kink of the potential."""

import itertools
import math

import numpy as np

from ..fem.box_field import BoxField
from ..fem.features import find_features, joined
from ..fem.simplex.triangulation import Triangulation
from ..geometry import simplices
from ..geometry.fields import Field
from .cloud import Cloud
from .walls import THINNEST, with_layers


class _OnMesh(BoxField):
    """A potential that may go by the regions of `grid`. In a gap it keeps the value before it."""

    def __init__(self, field: Field, grid: Triangulation) -> None:
        self._grid, self._ends = grid, grid.points[grid.vertices, 0]
        self._rising = np.argsort(self._ends.min(axis=1))
        super().__init__("potential", field, np.array([[self._ends.min(), self._ends.max()]]))

    def at(self, coordinates: np.ndarray) -> np.ndarray:
        starts = self._ends[self._rising].min(axis=1)
        elements = self._rising[np.searchsorted(starts[1:], coordinates[0], "right")]
        first, second = self._ends[elements].T
        share = np.clip((coordinates[0] - first) / (second - first), 0, 1)
        barycentric = np.column_stack([1 - share, share])[:, None]
        return self._grid.sample("potential", self.field, elements, barycentric)[:, 0]


def with_jumps(grid: Triangulation, cloud: Cloud) -> Triangulation:
    """`grid`, with its elements cut at the planes and their layers. It keeps all its vertices."""
    fields = [_OnMesh(field, grid) for field in {id(f): f for f in cloud.model.potentials}.values()]
    planes = joined([find_features(field) for field in fields], fields[0].bounds).planes[0]
    if not planes:
        return grid
    x, mass = grid.points[:, 0], float(cloud.model.masses.max())
    lines, least = np.unique(x), THINNEST * np.abs(x).max()
    for place, plane in enumerate(planes):
        if (
            abs((nearest := lines[np.abs(lines - plane.position).argmin()]) - plane.position)
            < least
        ):
            planes[place] = plane._replace(position=float(nearest))
    lines = np.union1d(lines, [plane.position for plane in planes])
    lines = with_layers(lines, planes, mass, cloud.healing_length / math.sqrt(mass), [])

    points, cells, regions = list(x), list[tuple[int, int]](), list[int]()
    for ends, region in zip(grid.vertices, grid.simplices.regions, strict=True):
        low, high = ends[np.argsort(x[ends])]
        inner = lines[np.searchsorted(lines, x[low], "right") : np.searchsorted(lines, x[high])]
        chain = [low, *range(len(points), len(points) + len(inner)), high]
        points.extend(inner)
        cells.extend(itertools.pairwise(chain))
        regions.extend([region] * (len(chain) - 1))
    arrays = np.array(points)[:, None], np.array(cells), np.array(regions)
    return Triangulation(simplices.to_ngsolve(simplices.Simplices(*arrays, grid.simplices.names)))
