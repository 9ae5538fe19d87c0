"""Pictures' view of intervals, triangles and tetrahedra."""

import numpy as np

from ...fem.lattice import Lattice
from ...fem.simplex import polynomials
from ...fem.simplex.lattice import reference_lattice, sample_lattice
from ...fem.simplex.space import SimplexSpace
from ...lazy import cached_property
from .. import patches
from . import outlines
from .interface import NEAR_SURFACE, Cut, Elements, Patches, Skin, Survey, joined

_SURVEY_CELLS, _ISOSURFACE_CELLS = 600_000, 700_000


class SimplexElements(Elements):
    """Each element is sampled on a regular subdivision of its own."""

    def __init__(self, space: SimplexSpace, u: np.ndarray) -> None:
        super().__init__(space, u)
        self._space, self._grid = space, space.triangulation
        self._every = np.arange(len(self._grid))

    def survey(self) -> Survey:
        points, values, _ = self._surveyed
        volumes = np.repeat(self._grid.volumes, values.shape[1])
        return Survey(points.reshape(len(volumes), -1), np.abs(values.ravel()) ** 2, volumes)

    def intervals(self) -> np.ndarray:
        return np.sort(self._grid.points[self._grid.vertices, 0])

    def polygons(self, cut: Cut | None) -> tuple[np.ndarray, list[np.ndarray]]:
        return outlines.polygons(self._grid, cut)

    def wall(self) -> np.ndarray:
        return outlines.wall(self._grid)

    def sheet(self, triangles: float) -> Skin:
        cuts = max(self._cuts(len(self._every), triangles, 2 / 3), 1 + self._space.curved)
        edges, wall = [], []
        for opposite, side in enumerate(_sides(cuts)):
            lines, neighbours = self._sample(self._every, side, 4), self._grid.neighbours
            beyond = neighbours[lines.elements, opposite]
            edges.append(lines.only(beyond < lines.elements))
            wall.append(lines.only(beyond < 0))
        faces = self._sample(self._every, patches.nodes(2, cuts), 10)
        return Skin(faces, joined(edges), joined(wall))

    def behind(self, cut: Cut, direction: int) -> Skin:
        grid, cuts = self._grid, 1 + self._space.curved
        depths = (cut[1] - grid.centres[:, cut[0]]) * direction
        kept = depths <= max(0, depths.min())
        exposed = kept[:, None] & ((grid.neighbours < 0) | ~kept[grid.neighbours])
        faces, edges = [], []
        for opposite in np.flatnonzero(exposed.any(axis=0)):
            members, face = np.flatnonzero(exposed[:, opposite]), np.delete(np.eye(4), opposite, 0)
            faces.append(self._sample(members, patches.nodes(2, cuts) @ face, 10))
            edges += [self._sample(members, side @ face, 4) for side in _sides(cuts)]
        return Skin(joined(faces), joined(edges), edges[0].only(np.arange(0)))

    def tetrahedra(self, density: float, cut: Cut, count: float) -> Patches:
        elements = self._reaching(density)
        return self._sample(elements, patches.nodes(3, self._cuts(len(elements), count, 1.5)), 10)

    def lattice(self, density: float, detail: float) -> Lattice:
        elements = self._reaching(density)
        cuts = self._cuts(len(elements), detail * _ISOSURFACE_CELLS, 3)
        return sample_lattice(self._space, self._u, cuts, elements)

    def affordable_trials(self, queue: np.ndarray, work: float) -> np.ndarray:
        # A trial costs its matrices, and an overhead.
        dim = self._space.dim
        costs = 1e4 * dim**2 + (self._space.orders[queue] + 1.0) ** (3 * dim) / dim**2
        return queue[np.cumsum(costs) - costs < work]

    @cached_property
    def _modes(self) -> np.ndarray:
        return self._space.modes(self._u)

    @cached_property
    def _surveyed(self) -> Patches:
        # An element needs d + 1 cuts to have an inner point, and the wall is zero.
        cuts = max(self._cuts(len(self._every), _SURVEY_CELLS, 2), self._space.dim + 1)
        nodes = reference_lattice(self._space.dim, cuts)[0] / cuts
        return self._sample(self._every, nodes, len(nodes))

    def _reaching(self, density: float) -> np.ndarray:
        """The elements in which the density may reach `density`."""
        peaks = np.abs(self._surveyed.values).max(axis=1) ** 2
        return np.flatnonzero(peaks > NEAR_SURFACE * density)

    def _cuts(self, elements: int, pieces: float, per_order: float) -> int:
        """Cuts of an edge: `per_order` times the top order, if that makes at most `pieces`."""
        wanted = np.ceil(per_order * self._space.orders.max())
        return max(int(min(wanted, (pieces / elements) ** (1 / self._space.dim))), 1)

    def _sample(self, elements: np.ndarray, barycentric: np.ndarray, nodes: int) -> Patches:
        """The points `barycentric` of each of the `elements`, as patches of so many `nodes`."""
        table = polynomials.orthonormal(int(self._space.orders.max()), barycentric)
        points = np.moveaxis(self._grid.positions(elements, barycentric), 0, -1)
        return Patches(
            points.reshape(-1, nodes, self._space.dim),
            (self._modes[elements] @ table.T).reshape(-1, nodes),
            np.repeat(elements, len(barycentric) // nodes),
        )


def _sides(cuts: int) -> list[np.ndarray]:
    """The nodes of the lines on the side opposite each corner of a triangle."""
    return [patches.nodes(1, cuts) @ np.delete(np.eye(3), i, axis=0) for i in range(3)]
