"""Pictures' view of tensor cells. All samples lie on products of lines, which is quick."""

import itertools
from collections.abc import Sequence

import numpy as np

from ...fem.lattice import Lattice, grid_lattice, grid_points
from ...fem.tensor.product import outer
from ...fem.tensor.space import TensorSpace
from .. import patches
from .interface import NEAR_SURFACE, Cut, Elements, Patches, Skin, Survey, joined

_SURVEY_POINTS, _ISOSURFACE_POINTS = 600_000, 300_000
# The cut is what is seen of a volume, so a layer along it gets this share of the tetrahedra, and
# is this thin for the depth of the cloud.
_LAYER_SHARE, _LAYER_DEPTH = 0.6, 1e-3
# The work of the h trial for each point of its quadrature, over all its steps.
_TRIAL_WORK = 60


class Boxes(Elements):
    """The webgui gets each small box as simplices, but only the edges of the elements."""

    def __init__(self, space: TensorSpace, u: np.ndarray) -> None:
        super().__init__(space, u)
        self._space, self._breaks = space, [axis.breaks for axis in space.axes]

    def survey(self) -> Survey:
        lines = self._space.lines(self._space.bounds, 4, _SURVEY_POINTS)
        density = np.abs(self._space.on_grid(self._u, lines).ravel()) ** 2
        shares = [np.convolve(np.diff(x), [0.5, 0.5]) for x in lines]
        return Survey(grid_points(lines), density, outer(shares).ravel())

    def intervals(self) -> np.ndarray:
        return np.column_stack([self._breaks[0][:-1], self._breaks[0][1:]])

    def polygons(self, cut: Cut | None) -> tuple[np.ndarray, list[np.ndarray]]:
        numbers = np.arange(len(self._space.orders)).reshape(self._space.cell_shape)
        breaks = list(self._breaks)
        if cut is not None:
            axis, offset = cut
            layer = self._space.axes[axis].interval_of(self._space.wrapped(axis, np.array(offset)))
            numbers = numbers.take(layer, axis)
            del breaks[axis]
        i, j = np.indices(numbers.shape).reshape(2, -1, 1)
        corners = np.dstack(
            [breaks[0][i + np.array([0, 1, 1, 0])], breaks[1][j + np.arange(4) // 2]]
        )
        return numbers.ravel(), list(corners)

    def wall(self) -> np.ndarray:
        corners = np.stack(np.meshgrid(*self._space.bounds, indexing="ij"), axis=-1)
        sides = np.array([corners, corners.swapaxes(0, 1)])
        return sides[self._space.periods == 0].reshape(-1, 2, 2)

    def sheet(self, triangles: float) -> Skin:
        wanted = [np.ceil(2 / 3 * axis.orders) for axis in self._space.axes]
        share = min(1, np.sqrt(triangles / 2 / np.prod([own.sum() for own in wanted])))
        lines = [
            axis.divided(np.maximum(share * own, 1).astype(int))
            for axis, own in zip(self._space.axes, wanted, strict=True)
        ]
        edges = [self._edges(lines, self._breaks, along) for along in range(2)]
        ends = [x[[0, -1]] for x in lines]
        wall = joined([self._edges(lines, ends, along) for along in range(2)])
        across = np.ptp(wall.points, axis=1).argmin(axis=1)
        walled = self._space.periods[across] == 0
        return Skin(self._patches(lines, [0, 1]), joined(edges), wall.only(walled))

    def behind(self, cut: Cut, direction: int) -> Skin:
        (axis, offset), breaks = cut, list(self._breaks)
        depths = (offset - (breaks[axis][1:] + breaks[axis][:-1]) / 2) * direction
        kept = np.flatnonzero(depths <= max(0, depths.min()))
        breaks[axis] = breaks[axis][kept[0] : kept[-1] + 2]
        faces, edges = [], []
        for normal, end in itertools.product(range(3), (0, -1)):
            side = [x[[end]] if i == normal else x for i, x in enumerate(breaks)]
            within = [i for i in range(3) if i != normal]
            face = self._patches(side, within)
            centres = face.points.mean(axis=1)
            centres[:, normal] = breaks[normal][[end, -2 if end else 1]].mean()
            faces.append(face._replace(elements=self._elements_at(centres)))
            edges += [self._patches(side, [along]) for along in within]
        return Skin(joined(faces), joined(edges), edges[0].only(np.arange(0)))

    def tetrahedra(self, density: float, cut: Cut, count: float) -> Patches:
        (axis, offset), ranges = cut, self._reaching(density)
        # A box makes six tetrahedra, and a cloud does not fill all of its boxes.
        boxes, (low, high) = count / 5, ranges[axis]
        lines = self._space.lines(ranges, 1.5, (1 - _LAYER_SHARE) * boxes)
        layer = offset + _LAYER_DEPTH * (high - low) * np.array([-1, 1])
        if not low < layer[0] < layer[1] < high:
            return self._patches(lines, [0, 1, 2])
        ranges[axis], x = offset, lines[axis]
        fine = self._space.lines(ranges, 1.5, _LAYER_SHARE * boxes)
        blocks = [
            (lines, np.append(x[x < layer[0]], layer[0])),
            (fine, layer),
            (lines, np.append(layer[1], x[x > layer[1]])),
        ]
        return joined(
            [self._patches([*own[:axis], z, *own[axis + 1 :]], [0, 1, 2]) for own, z in blocks]
        )

    def lattice(self, density: float, detail: float) -> Lattice:
        lines = self._space.lines(self._reaching(density), 3, detail * _ISOSURFACE_POINTS)
        return grid_lattice(lines, self._space.on_grid(self._u, lines))

    def affordable_trials(self, queue: np.ndarray, work: float) -> np.ndarray:
        # One trial on the whole space serves all elements.
        return queue if _TRIAL_WORK * 4**self._space.dim * self._space.ndof < work else queue[:0]

    def _reaching(self, density: float) -> np.ndarray:
        """(3, 2): the ranges in which the density may reach `density`."""
        return self._space.extent(self._u, NEAR_SURFACE * density)

    def _edges(
        self, lines: Sequence[np.ndarray], places: Sequence[np.ndarray], along: int
    ) -> Patches:
        """The lines `along` one axis of a 2D mesh, at the `places` on the other."""
        return self._patches([lines[i] if i == along else places[i] for i in range(2)], [along])

    def _patches(self, lines: Sequence[np.ndarray], within: list[int]) -> Patches:
        """The simplices between the `lines` of the axes `within`, at each line of the others."""
        dim, nodes = len(lines), patches.nodes(len(within), 1)
        degree = 2 if len(within) == 3 else 3
        steps = np.array([degree if i in within else 1 for i in range(dim)])
        fine = [
            np.interp(np.arange(step * (len(x) - 1) + 1) / step, np.arange(len(x)), x)
            for x, step in zip(lines, steps, strict=True)
        ]
        paths = np.eye(dim + 1, dim, -1)[
            [[0, *np.add(p, 1)] for p in itertools.permutations(within)]
        ]
        offsets = np.rint(degree * nodes @ paths.cumsum(axis=1)).astype(int)
        lowest = np.indices([len(x) - (i in within) for i, x in enumerate(lines)]).reshape(dim, -1)
        places = ((lowest.T * steps)[:, None, None] + offsets).reshape(-1, len(nodes), dim)
        indices = tuple(np.moveaxis(places, -1, 0))
        points = np.dstack([x[own] for x, own in zip(fine, indices, strict=True)])
        values = self._space.on_grid(self._u, fine)[indices]
        return Patches(points, values, self._elements_at(points.mean(axis=1)))

    def _elements_at(self, points: np.ndarray) -> np.ndarray:
        places = [axis.interval_of(x) for axis, x in zip(self._space.axes, points.T, strict=True)]
        return np.ravel_multi_index(places, self._space.cell_shape)
